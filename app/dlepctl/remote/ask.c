/* A request over NATS, whose answer is fetched a part at a time as it is read. */
#include <stdlib.h>

#include "base/clock.h"
#include "base/text.h"
#include "nats/members.h"
#include "nats/requests.h"
#include "remote/connection.h"
#include "remote/remote.h"

#define DEFAULT_PATIENCE_MS 60000 /* with no socket to close, a gateway can vanish unseen */

struct remote_request {
    struct connection connection;
    const char *gateway;
    uint64_t patience_ns;
    struct error *error;
    bool is_awaited, has_failed;
    struct queue part;
    char more[NATS_SUBJECT_MAX]; /* where to ask for the next part, or empty */
    char subject[NATS_SUBJECT_MAX];
};

/* Across accounts, the server puts a subject of its own, _R_, in the place of the gateway's. */
static bool take_more(struct remote_request *remote, struct span reply)
{
    struct span token = reply;

    snprintf(remote->more, sizeof(remote->more), "%.*s", NATS_TEXT(reply));
    return reply.length == 0 || nats_skip(&token, "_R_.") ||
           (nats_skip(&token, remote->subject) && nats_skip(&token, ".") &&
            nats_name_check(remote->more + reply.length - token.length, &(struct error){0}));
}

static void take_part(void *context, const struct nats_message *message)
{
    struct remote_request *remote = context;

    if (!remote->is_awaited)
        return;
    remote->is_awaited = false;
    remote->has_failed = true;
    if (message->status)
        error_format(remote->error,
                     "gateway %s takes no requests: its dlep-nats is not connected, or has "
                     "requests.allow off; see `show gateways`",
                     remote->gateway);
    else if (message->reply.length >= sizeof(remote->more) || !take_more(remote, message->reply))
        error_format(remote->error, "gateway %s names a foreign subject", remote->gateway);
    else if (!queue_append(&remote->part, message->body.data, message->body.length))
        error_format(remote->error, "out of memory");
    else
        remote->has_failed = false;
}

static bool fetch(struct remote_request *remote, const char *subject, const char *body)
{
    struct nats_client *client = &remote->connection.client;
    uint64_t deadline_ns = clock_now_ns() + remote->patience_ns;
    struct error cause;

    if (strlen(body) > client->max_payload)
        return error_set(remote->error, "the request is over the server's max_payload");
    nats_publish(client, subject, remote->connection.inbox, NULL, span_of_string(body));
    remote->more[0] = '\0';
    for (remote->is_awaited = true; remote->is_awaited;) {
        if (clock_now_ns() >= deadline_ns)
            return error_set(remote->error, "gateway %s has not answered for %s", remote->gateway,
                             text_duration(remote->patience_ns).text);
        if (!connection_wait(&remote->connection, deadline_ns, &cause))
            return error_set(remote->error, "%s", cause.text);
    }
    return !remote->has_failed;
}

static ssize_t read_answer(void *context, char *bytes, size_t capacity)
{
    struct remote_request *remote = context;

    if (remote->part.length == 0 && remote->more[0] && !fetch(remote, remote->more, ""))
        remote->more[0] = '\0';

    size_t length = min_u64(capacity, remote->part.length);

    if (length > 0) {
        memcpy(bytes, queue_data(&remote->part), length);
        queue_consume(&remote->part, length);
    }
    return (ssize_t)length;
}

static int close_answer(void *context)
{
    struct remote_request *remote = context;

    if (remote->more[0] && !remote->has_failed)
        nats_publish(&remote->connection.client, remote->more, NULL, NULL,
                     span_of_string(REQUESTS_STOP));
    connection_close(&remote->connection);
    queue_clear(&remote->part);
    free(remote);
    return 0;
}

FILE *remote_ask(const struct options *options, struct json_object *request, uint64_t patience_ms,
                 struct error *error)
{
    const char *command = json_text_at(request, "command");
    struct remote_request *remote = calloc(1, sizeof(*remote));
    FILE *stream = NULL;

    if (!remote) {
        error_format(error, "out of memory");
        return NULL;
    }
    remote->gateway = options->gateway;
    remote->patience_ns = (patience_ms ?: DEFAULT_PATIENCE_MS) * NS_PER_MS;
    remote->error = error;
    snprintf(remote->subject, sizeof(remote->subject), "%s.%s.%s.%s",
             options->prefix ?: REQUESTS_DEFAULT_PREFIX, options->gateway, requests_kind(command),
             command);
    if (connection_open(&remote->connection, options, error)) {
        nats_subscribe(&remote->connection.client, remote->connection.inbox, take_part, remote);
        if (fetch(remote, remote->subject, row_json(request)) &&
            !(stream =
                  fopencookie(remote, "r",
                              (cookie_io_functions_t){.read = read_answer, .close = close_answer})))
            error_format(error, "out of memory");
    }
    if (!stream)
        close_answer(remote);
    return stream;
}
