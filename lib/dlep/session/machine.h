/*
 * What the parts of the session share. Private to lib/dlep.
 *
 *   receive.c    cuts the stream into messages, and stages the reports
 *   shortcut.h   reads an Update of which only values are to be stored
 *   shortcut.c   derives from the rules where such an Update has them
 *   dispatch.c   validates every other message
 *   process.c    acts on it, and responds
 *   addresses.c  keeps the two peers' own addresses
 *   request.c    keeps our own transactions
 *   matching.c   finds the one that a response answers
 *   session.c    sends, keeps time, and changes state
 *
 * Any handler may end the session, so whoever calls one looks at the state afterwards.
 */
#pragma once

#include "dlep/draft14/translate.h"

static inline bool dlep_session_is_live(const struct dlep_session *session)
{
    return session->state < DLEP_STATE_TERMINATING;
}

/* Whether its reports go to the handler of that name. */
static inline bool dlep_session_stages(const struct dlep_session *session)
{
    return session->state == DLEP_STATE_IN_SESSION && session->config->room;
}

/* Has the owner take the reports that it has put off. */
static inline void dlep_session_sync(struct dlep_session *session)
{
    if (dlep_session_stages(session))
        session->config->handlers->sync(session);
}

static inline unsigned dlep_counted_type(unsigned type)
{
    return type < DLEP_COUNTED_TYPES ? type : 0;
}

/* For a message of that type from `sender`. */
static inline struct dlep_decoding dlep_session_decoding(const struct dlep_session *session,
                                                         unsigned type, enum dlep_role sender)
{
    return (struct dlep_decoding){
        .rule = dlep_message_rule(type) ? &session->rules[type] : NULL,
        .sender = sender,
        .type = type,
        .declared = session->declared,
        .mac_length = session->mac_length,
        .terms = session->terms,
    };
}

/* Valid messages of one type came (section 7.3.1). */
static inline void dlep_session_hear(struct dlep_session *session, unsigned type, size_t count,
                                     uint64_t now_ns)
{
    session->heard_ns = now_ns;
    counter_add(&session->config->counters->messages_in, count);
    counter_add(&session->config->counters->in_by_type[dlep_counted_type(type)], count);
}

/* Each of these aborts the session when the message cannot be sent. */
void dlep_session_write(struct dlep_session *session, const uint8_t *data, size_t length);
void dlep_session_send(struct dlep_session *session, const struct dlep_message *message);

/* Enters In-Session on the peer's valid first message, which a modem answers. */
void dlep_session_open(struct dlep_session *session, const struct dlep_message *message,
                       const struct dlep_terms *terms, uint64_t now_ns);

/* Enters Terminating, with the fault's status and `text` in the Termination. */
void dlep_session_end(struct dlep_session *session, enum dlep_cause cause,
                      const struct dlep_fault *fault, struct span text, uint64_t now_ns);

/* The same, with the fault's own text. */
static inline void dlep_session_fail(struct dlep_session *session, enum dlep_cause cause,
                                     const struct dlep_fault *fault, uint64_t now_ns)
{
    dlep_session_end(session, cause, fault, span_of_string(fault->text), now_ns);
}

/*
 * For a fault that only the session's state shows. True if the session has that tolerance and goes
 * on, which is counted and told. Either way the fault names the tolerance afterwards.
 */
bool dlep_session_tolerates(struct dlep_session *session, enum dlep_tolerance tolerance,
                            struct dlep_fault *fault);

/* Enters Reset from any state, after a last message of this type without items, unless zero. */
void dlep_session_reset(struct dlep_session *session, enum dlep_cause cause,
                        const struct dlep_fault *fault, unsigned last_type);

/* Takes one whole message, in any state but Reset, once the owner has taken all before it. */
void dlep_session_dispatch(struct dlep_session *session, const uint8_t *data, uint64_t now_ns);

/* addresses.c */

/* Sections 13.8.1 to 13.11.1. All changes apply, or none and it is false, with the fault. */
bool dlep_peer_addresses_apply(struct dlep_session *session, const struct dlep_decoding *decoding,
                               const struct dlep_message *message, struct dlep_fault *fault);

/* False, with the fault, for a router's Session Update over which the modem would end the session.
 */
bool dlep_own_addresses_check(struct dlep_session *session, const struct dlep_message *update,
                              struct dlep_fault *fault);

/* The modem has accepted the Session Update with these items. */
void dlep_own_addresses_apply(struct dlep_session *session, struct span items);

/* request.c and matching.c */

/* The last two do not hold up another request, and are kept only to know a late response. */
enum dlep_request_state {
    DLEP_REQUEST_OPEN,
    DLEP_REQUEST_OVERTAKEN, /* by the peer's Down */
    DLEP_REQUEST_TIMED_OUT,
};

struct dlep_request {
    struct map_node node;
    uint64_t cookie;
    uint64_t serial;     /* in the order of sending */
    struct link_key key; /* zero for a Session Update */
    enum dlep_request_state state;
    uint8_t type;
    bool is_awaited; /* the owner is yet to get its `answered` */
    bool is_held;    /* it goes out once our Session Update has its response */
    bool in_doubt;   /* its response may have been taken for that of another request */
    bool up_again;   /* the destination came back after the Down that overtook it */
    uint16_t items_length;
    uint8_t bytes[]; /* the message */
};

static inline struct span dlep_request_items(const struct dlep_request *request)
{
    return (struct span){request->bytes + DLEP_HEADER_LENGTH, request->items_length};
}

/* The keys are our owner's choice, not the peer's, so the hash needs no secret. */
static inline uint64_t dlep_request_hash(const struct link_key *key)
{
    return link_key_hash(&(struct hash_key){0, UINT64_MAX / 3}, key);
}

static inline bool dlep_request_expects(const struct dlep_request *request,
                                        const struct dlep_message *response)
{
    return !request->is_held && dlep_message_rules[request->type].response == response->type;
}

/* The next request with that key; `after` is NULL for the first. */
struct dlep_request *dlep_request_next(const struct dlep_session *session,
                                       const struct link_key *key, struct dlep_request *after);

/* Whether a Session Update of ours awaits its response, during which no request may go out. */
bool dlep_request_holds_session(const struct dlep_session *session);

/* The request that this response answers, or NULL. */
struct dlep_request *dlep_request_find(const struct dlep_session *session,
                                       const struct dlep_message *response);

/* Whether the response changes anything: not all that are denied or late do. */
bool dlep_request_takes_effect(const struct dlep_session *session,
                               const struct dlep_request *request,
                               const struct dlep_message *response);

/* Frees the request, and tells the owner if that awaits it. */
void dlep_request_close(struct dlep_session *session, struct dlep_request *request,
                        const struct dlep_message *response);

/* The same for a successful Announce that we cannot keep. The modem gets a Destination Down. */
void dlep_request_withdraw(struct dlep_session *session, struct dlep_request *announce,
                           const struct dlep_message *response, enum dlep_status why);

/* The peer's Up or Down, which the owner accepted, may have crossed requests of ours. */
void dlep_request_cross(struct dlep_session *session, const struct dlep_message *message);

/* Forgets every request, and if `tell`, answers the awaited ones with NULL. */
void dlep_request_cancel_all(struct dlep_session *session, bool tell);
