/*
 * A worker's side of one connection: it joins a stream, a DLEP session and a modem in the links.
 *
 *   session.c    its life, from the SYN to the last Down
 *   record.c     what the modem says of itself, put into the link model
 *   reports.c    the same for its destinations
 *   flow.c       the same for pause and credit
 *   draft14.c    what only draft 14 has
 *   requests.c   what the control thread asks of it
 */
#pragma once

#include "modules/dlep/worker.h"

#define SESSION_NO_ROOM "the gateway's memory, or the feed's file system, is full"

enum session_warning {
    SESSION_WARNING_SUBNETS,
    SESSION_WARNING_ADDRESSES,
    SESSION_WARNING_DESTINATIONS,
    SESSION_WARNING_UNREAD,
    SESSION_WARNING_HOG,
    SESSION_WARNING_ATTRIBUTES,
    SESSION_WARNING_OVERWRITES,
};

struct session {
    /* What an update touches comes first, where the stream's provider prefetches. */
    struct links_modem modem; /* handle.modem is NULL unless it is in the table */
    struct dlep_session dlep; /* all zero until `connected` */

    struct time_account account;
    struct dlep_worker *worker;
    struct peer_connection *connection;
    struct stream *stream; /* NULL once given up */
    struct list node;
    struct list changed;
    struct timer timer;
    bool connected;
    bool ending;
    bool is_output_blocked; /* it leaves our responses unread */
    bool has_left_out;      /* something of the message in hand */
    uint8_t overwrites;     /* Session Updates that replaced its destinations' own metrics */
    uint16_t numbers_size;  /* of its numeric private items, as attributes */
    uint8_t warned;         /* a bit for each enum session_warning */
    uint64_t *declined;     /* a Bloom filter of the keys whose Up we turned down, or NULL */
    const char *last_limit; /* at which a destination was denied */
    struct modem_request *terminations;
    uint64_t record_due_ns; /* when its modem's record must be published again, or NEVER */
    uint64_t paid_ns;       /* when its rate has paid for the records that it published */
} CACHE_ALIGNED;

_Static_assert(offsetof(struct session, dlep.shape.others[2]) <= STREAM_OWNER_HOT_BYTES,
               "the usual update touches nothing of its session that is not prefetched");

extern const struct dlep_handlers session_handlers;
extern const struct links_events session_links_events;
extern const struct scheduler_ops session_scheduler_ops;

/* Handles connection.connect. */
mail_handler session_connect;

/* Logs the first of each kind in a session. */
void session_warn(struct session *session, enum session_warning kind, const char *what,
                  const char *why);

/* Ends it in good order. Harmless if it is ending already. */
void session_terminate(struct session *session, enum dlep_status status, const char *reason);

/* Moves its time-outs on by the time for which the worker did not run. */
void session_extend_timeouts(struct session *session, uint64_t stalled_ns);

/* Has session_settle called at the end of this turn. */
void session_note_change(struct session *session);

/* Acts on its new state, outside the DLEP session's own calls. It may free the session. */
void session_settle(struct session *session);

/* Frees it at once, as its worker closes. */
void session_drop(struct session *session);

static inline struct session *session_of(struct dlep_session *dlep)
{
    return container_of(dlep, struct session, dlep);
}

static inline uint64_t session_now_ns(const struct session *session)
{
    return session->worker->links.now_ns;
}

static inline struct modem_text session_name(const struct session *session)
{
    return modem_name(&session->connection->point.endpoint,
                      worker_port_name(session->worker->loop, session->connection->interface));
}

/* The worker's scratch for attributes, less the room that the session's numbers may take. */
static inline struct writer session_attribute_list(const struct session *session)
{
    return writer_on(session->worker->loop->attributes, ATTRIBUTE_LIST_MAX - session->numbers_size);
}

/* record.c: first the handlers of the same names */

void session_opened(struct dlep_session *dlep, const struct dlep_message *message);
enum dlep_status session_update(struct dlep_session *dlep, const struct dlep_message *message);

/*
 * Publishes the modem's record, or ends the session. Past the modem's rate that is put off, and
 * session_settle calls again when it is due.
 */
void session_publish_record(struct session *session);

/* reports.c: first the handlers and the links' events of the same names */

enum dlep_status session_destination_up(struct dlep_session *dlep,
                                        const struct dlep_message *message,
                                        struct dlep_message *response);
enum dlep_status session_destination_update(struct dlep_session *dlep,
                                            const struct dlep_message *message,
                                            struct dlep_message *response);
enum dlep_status session_destination_down(struct dlep_session *dlep,
                                          const struct dlep_message *message);
void session_unknown(struct links_modem *modem, const struct link_key *key);
bool session_judge(struct links_modem *modem, const struct link_report *report);

/* Whether access.min-prefix leaves the subnet out, which this counts. */
bool session_finds_too_large(struct session *session, const struct link_address *address);

/* The attributes, numbers aside, that the message makes of `before`: in the worker's scratch. */
struct span session_annotate(struct session *session, const struct dlep_message *message,
                             struct span before);

/* Whether the modem has reported this destination with its link identifier, now or earlier. */
bool session_knows_link_id(const struct session *session, const struct link_key *key);

/* flow.c: first the two handlers. False means that memory is out, or sets the fault. */

void session_flow_changed(struct dlep_session *dlep);
void session_flow_ignored(struct dlep_session *dlep, const char *why);

/* Stores the modem's queues and windows in the table. */
bool session_store_flow(struct session *session);

/* The attachment that the message makes of a destination's `before`, which may be empty. */
struct span session_link_flow(const struct session *session, const struct dlep_message *message,
                              struct span before, struct flow_link *storage);

/* Publishes that for a destination that is up. */
bool session_refresh_flow(struct session *session, uint32_t slot,
                          const struct dlep_message *message);
bool session_report_credit(struct session *session, const struct modem_request *request,
                           struct dlep_fault *fault);

/* draft14.c */

/* Brings the attributes of a modem or a destination up to date. False if one had no room. */
bool session_annotate_draft14(struct session *session, const struct dlep_message *message,
                              struct writer *list);

/* Gives the request's message the draft's own items, which it writes to `items`. */
void session_prepare_draft14(struct session *session, struct modem_request *request,
                             struct writer *items);

/* Takes a consumer's report about one destination's window. False with the fault. */
bool session_report_window(struct session *session, const struct modem_request *request,
                           struct dlep_fault *fault);

/* requests.c */

/* Handles a struct modem_request. */
mail_handler session_take_request;
void session_answered(struct dlep_session *dlep, uint64_t cookie,
                      const struct dlep_message *response);
