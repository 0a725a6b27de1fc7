/* A request over NATS, whose answer is fetched a part at a time as it is read. */
#include <stdlib.h>

#include "base/clock.h"
#include "base/text.h"
#include "nats/members.h"
#include "nats/requests.h"
#include "remote/connection.h"
#include "remote/remote.h"

#define DEFAULT_PATIENCE_MS 60000 /* with no socket to close, a gateway can vanish unseen */

struct asking {
    struct connection connection;
    const char *gateway;
    uint64_t patience_ns;
    struct error *error;
    bool is_awaited, has_failed;
    struct queue part;
    char more[NATS_SUBJECT_MAX]; /* where to ask for the next part, or empty */
    char subject[NATS_SUBJECT_MAX];
};

static bool take_more(struct asking *asking, struct span reply)
{
    struct span token = reply;

    snprintf(asking->more, sizeof(asking->more), "%.*s", NATS_TEXT(reply));
    return reply.length == 0 ||
           (nats_skip(&token, asking->subject) && nats_skip(&token, ".") &&
            nats_name_check(asking->more + reply.length - token.length, &(struct error){0}));
}

static void take_part(void *context, const struct nats_message *message)
{
    struct asking *asking = context;

    if (!asking->is_awaited)
        return;
    asking->is_awaited = false;
    asking->has_failed = true;
    if (message->status)
        error_format(asking->error,
                     "gateway %s takes no requests: its dlep-nats is not connected, or has "
                     "requests.allow off; see `show gateways`",
                     asking->gateway);
    else if (message->reply.length >= sizeof(asking->more) || !take_more(asking, message->reply))
        error_format(asking->error, "gateway %s names a foreign subject", asking->gateway);
    else if (!queue_append(&asking->part, message->body.data, message->body.length))
        error_format(asking->error, "out of memory");
    else
        asking->has_failed = false;
}

static bool fetch(struct asking *asking, const char *subject, const char *body)
{
    struct nats_client *client = &asking->connection.client;
    uint64_t deadline_ns = clock_now_ns() + asking->patience_ns;
    struct error cause;

    if (strlen(body) > client->max_payload)
        return error_set(asking->error, "the request is over the server's max_payload");
    nats_publish(client, subject, asking->connection.inbox, NULL, span_of_string(body));
    asking->more[0] = '\0';
    for (asking->is_awaited = true; asking->is_awaited;) {
        if (clock_now_ns() >= deadline_ns)
            return error_set(asking->error, "gateway %s has not answered for %s", asking->gateway,
                             text_duration(asking->patience_ns).text);
        if (!connection_wait(&asking->connection, deadline_ns, &cause))
            return error_set(asking->error, "%s", cause.text);
    }
    return !asking->has_failed;
}

static ssize_t read_answer(void *context, char *bytes, size_t capacity)
{
    struct asking *asking = context;

    if (asking->part.length == 0 && asking->more[0] && !fetch(asking, asking->more, ""))
        asking->more[0] = '\0';

    size_t length = min_u64(capacity, asking->part.length);

    if (length > 0) {
        memcpy(bytes, queue_data(&asking->part), length);
        queue_consume(&asking->part, length);
    }
    return (ssize_t)length;
}

static int close_answer(void *context)
{
    struct asking *asking = context;

    if (asking->more[0] && !asking->has_failed)
        nats_publish(&asking->connection.client, asking->more, NULL, NULL,
                     span_of_string(REQUESTS_STOP));
    connection_close(&asking->connection);
    queue_clear(&asking->part);
    free(asking);
    return 0;
}

FILE *remote_ask(const struct options *options, struct json_object *request, uint64_t patience_ms,
                 struct error *error)
{
    const char *command = json_text_at(request, "command");
    struct asking *asking = calloc(1, sizeof(*asking));
    FILE *stream = NULL;

    if (!asking) {
        error_format(error, "out of memory");
        return NULL;
    }
    asking->gateway = options->gateway;
    asking->patience_ns = (patience_ms ?: DEFAULT_PATIENCE_MS) * NS_PER_MS;
    asking->error = error;
    snprintf(asking->subject, sizeof(asking->subject), "%s.%s.%s.%s",
             options->prefix ?: REQUESTS_DEFAULT_PREFIX, options->gateway, requests_kind(command),
             command);
    if (connection_open(&asking->connection, options, error)) {
        nats_subscribe(&asking->connection.client, asking->connection.inbox, take_part, asking);
        if (fetch(asking, asking->subject, row_json(request)) &&
            !(stream =
                  fopencookie(asking, "r",
                              (cookie_io_functions_t){.read = read_answer, .close = close_answer})))
            error_format(error, "out of memory");
    }
    if (!stream)
        close_answer(asking);
    return stream;
}
