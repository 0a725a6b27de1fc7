/*
 * What the parts of the session share. Private to lib/dlep.
 *
 *   receive.c   cuts the stream into messages, and stages the reports
 *   shortcut.h  reads an Update of which only values are to be stored
 *   shortcut.c  derives from the rules where such an Update has them
 *   dispatch.c  judges every other message and acts on it
 *   request.c   keeps our own transactions
 *   session.c   sends, keeps time, and changes state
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

struct dlep_request {
    struct map_node node;
    uint64_t cookie;
    struct link_key key; /* zero for a Session Update */
    uint8_t type;
    bool overtaken; /* by the peer's Down: already answered, and kept to know its late response */
    bool given_up;  /* overtaken by its ACK Timer instead, so its response still comes first */
    bool in_doubt;  /* unless that may have come already: see dlep_request_doubt */
    bool up_again;  /* the destination came back after that */
};

/* The request that this response answers, one given up, else an open one, else any; or NULL. */
struct dlep_request *dlep_request_find(const struct dlep_session *session,
                                       const struct dlep_message *response);

/* Frees the request, and tells the owner unless it was overtaken. */
void dlep_request_close(struct dlep_session *session, struct dlep_request *request,
                        const struct dlep_message *response);

/*
 * A response was taken for a request that was given up. If the modem had dropped that one, it was
 * the open one's, which must not then claim the next response, and so on for ever.
 */
void dlep_request_doubt(struct dlep_session *session, const struct link_key *key);

/* The peer's Up or Down, which the owner accepted, may have crossed requests of ours. */
void dlep_request_cross(struct dlep_session *session, const struct dlep_message *message);

/* Forgets every request, and if `tell`, answers the open ones with NULL. */
void dlep_request_cancel_all(struct dlep_session *session, bool tell);
