/* The handshake is the server's INFO, then TLS, then our CONNECT and PING, and its PONG. */
#include "nats/client.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/hash.h"
#include "base/text.h"
#include "nats/members.h"

#define DEFAULT_MAX_PAYLOAD MIB
#define BACKLOG_MAX \
    (64 * MIB) /* callers keep far below it, unless the server pings and never reads */
#define HEADER_START "NATS/1.0\r\n"
#define HEADER_END "\r\n\r\n"

static void put(struct nats_client *client, struct span bytes)
{
    client->out_of_memory |= !queue_append(&client->transport.output, bytes.data, bytes.length);
}

static void put_text(struct nats_client *client, const char *text)
{
    put(client, span_of_string(text));
}

/* The handshake */

static struct json_object *compose_connect(struct nats_client *client, const char *nonce,
                                           struct error *error)
{
    struct json_object *connect = json_tokener_parse(
        "{\"verbose\":false,\"pedantic\":false,\"protocol\":1,\"headers\":true,"
        "\"no_responders\":true,\"lang\":\"C\",\"version\":\"" DLEPGW_VERSION "\"}");

    if (!connect) {
        error_format(error, "out of memory");
        return NULL;
    }
    json_object_object_add(connect, "name", json_object_new_string(client->name));
    if (nats_access_sign_in(client->access, &client->url, &client->secrets, nonce, connect, error))
        return connect;
    json_object_put(connect);
    return NULL;
}

bool nats_init(struct nats_client *client, struct error *error)
{
    struct json_object *trial = compose_connect(client, "", error);

    json_object_put(trial);
    client->deadline_ns = NEVER;
    client->server = hash_key_random().k0 % client->access->server_count;
    return trial &&
           (!client->access->tls || transport_load_tls(&client->transport, client->access, error));
}

void nats_free(struct nats_client *client)
{
    transport_free(&client->transport);
    explicit_bzero(&client->secrets, sizeof(client->secrets));
}

static bool fail(struct nats_client *client, struct error *error)
{
    client->rejected |= client->transport.rejected;
    return error_prefix(error, "%s NATS at %s port %u",
                        client->phase == NATS_CONNECTED ? "lost" : "cannot connect to",
                        client->url.host, client->url.port);
}

bool nats_connect(struct nats_client *client, uint64_t now_ns, struct error *error)
{
    client->now_ns = now_ns;
    client->deadline_ns = now_ns + client->patience_ns;
    client->max_payload = DEFAULT_MAX_PAYLOAD;
    client->rejected = false;
    client->phase = NATS_AWAITING_INFO;
    client->server = nats_next_server(client);
    return (nats_access_url(client->access, client->server, &client->url, error) &&
            transport_open(&client->transport, &client->url, error)) ||
           fail(client, error);
}

void nats_disconnect(struct nats_client *client)
{
    transport_close(&client->transport, true);
    memset(client->subscriptions, 0, sizeof(client->subscriptions));
    client->phase = NATS_DISCONNECTED;
    client->deadline_ns = NEVER;
    client->out_of_memory = false;
}

static bool secure(struct nats_client *client, struct json_object *info, struct error *error)
{
    bool required = json_flag_at(info, "tls_required");

    if (!required && !client->access->tls)
        return true;
    if (!required && !json_flag_at(info, "tls_available")) {
        client->rejected = true;
        return error_set(error, "a secure connection is wanted, and the server has no TLS");
    }
    return transport_load_tls(&client->transport, client->access, error) &&
           transport_start_tls(&client->transport, client->url.host, error);
}

static bool sign_in(struct nats_client *client, struct json_object *info, struct error *error)
{
    struct json_object *connect = compose_connect(client, json_text_at(info, "nonce"), error);

    if (!connect)
        return false;
    put_text(client, "CONNECT ");
    put_text(client, json_object_to_json_string_ext(connect, JSON_C_TO_STRING_PLAIN) ?: "");
    put_text(client, "\r\nPING\r\n");
    json_object_put(connect);
    client->phase = NATS_AWAITING_PONG;
    client->deadline_ns = client->now_ns + client->patience_ns;
    return true;
}

/* A later INFO may bring an account's own max_payload. */
static bool take_info(struct nats_client *client, struct span text, struct error *error)
{
    struct json_object *info = json_object_of(text);
    uint64_t max_payload = json_number_at(info, "max_payload");
    bool good = info || error_set(error, "its INFO is no JSON object");

    if (max_payload > 0)
        client->max_payload = min_u64(max_payload, NATS_PAYLOAD_MAX);
    if (good && client->phase == NATS_AWAITING_INFO)
        good = secure(client, info, error) && sign_in(client, info, error);
    json_object_put(info);
    return good;
}

/* Input */

static bool take_error(struct nats_client *client, struct span text, struct error *error)
{
    if (nats_skip(&text, "'") && text.length > 0)
        text.length--;
    if (client->phase == NATS_CONNECTED && nats_contains(text, "Permissions Violation")) {
        client->denied(client->context, text);
        return true;
    }
    client->rejected = nats_contains(text, "Authorization Violation") ||
                       nats_contains(text, "Authentication Expired") ||
                       nats_contains(text, "Authentication Revoked");
    return error_set(error, "%.*s", NATS_TEXT(text));
}

static struct nats_subscription *find_subscription(struct nats_client *client, uint64_t number)
{
    for (size_t i = 0; i < NATS_MAX_SUBSCRIPTIONS; i++)
        if (client->subscriptions[i].number == number)
            return &client->subscriptions[i];
    return NULL;
}

static void deliver(struct nats_client *client, const struct nats_message *message)
{
    const struct nats_subscription *subscription = find_subscription(client, message->subscription);

    if (subscription && subscription->number != 0)
        subscription->handle(subscription->context, message);
}

static bool take_operation(struct nats_client *client, enum nats_verb verb,
                           const struct nats_operation *operation, struct error *error)
{
    if (verb == NATS_ERROR)
        return take_error(client, operation->text, error);
    if (verb == NATS_INFO)
        return take_info(client, operation->text, error);
    if (verb == NATS_MALFORMED || client->phase == NATS_AWAITING_INFO)
        return error_set(error, "what it sends is not the NATS protocol");
    if (verb == NATS_MESSAGE)
        deliver(client, &operation->message);
    if (verb == NATS_PING)
        put_text(client, "PONG\r\n");
    if (verb == NATS_PONG && client->phase == NATS_AWAITING_PONG) {
        client->round_trip_ns = client->now_ns - (client->deadline_ns - client->patience_ns);
        client->phase = NATS_CONNECTED;
        client->deadline_ns = NEVER;
    }
    return true;
}

static bool take_input(struct nats_client *client, struct error *error)
{
    struct queue *input = &client->transport.input;
    struct nats_operation operation;

    while (input->length > 0) {
        enum nats_verb verb =
            nats_parse((struct span){queue_data(input), input->length}, &operation);

        if (verb == NATS_INCOMPLETE)
            break;
        if (!take_operation(client, verb, &operation, error))
            return false;
        queue_consume(input, min_u64(operation.length, input->length)); /* TLS empties it */
    }
    return true;
}

static bool time_out(struct nats_client *client, struct error *error)
{
    static const char *const steps[] = {
        [TRANSPORT_RESOLVING] = "the look-up of its name",
        [TRANSPORT_CONNECTING] = "the TCP handshake",
        [TRANSPORT_SECURING] = "the TLS handshake",
        [TRANSPORT_OPEN] = "the NATS handshake",
    };
    struct transport *transport = &client->transport;

    error_format(error, "%s did not end within %s", steps[transport->phase],
                 text_duration(client->patience_ns).text);
    client->deadline_ns = client->now_ns + client->patience_ns;
    return transport->phase == TRANSPORT_CONNECTING && transport_try_next(transport, error);
}

bool nats_receive(struct nats_client *client, uint64_t now_ns, struct error *error)
{
    enum transport_phase before = client->transport.phase;
    bool is_open = transport_receive(&client->transport, error);

    client->now_ns = now_ns;
    if (client->transport.phase != before)
        client->deadline_ns = now_ns + client->patience_ns;
    /* A server says why before it hangs up. */
    return (take_input(client, error) && is_open &&
            (now_ns < client->deadline_ns || time_out(client, error))) ||
           fail(client, error);
}

/* Output */

bool nats_flush(struct nats_client *client, struct error *error)
{
    if (client->out_of_memory || nats_backlog(client) > BACKLOG_MAX)
        error_format(error, "no memory for what it has yet to read");
    else if (transport_send(&client->transport, error))
        return true;
    return fail(client, error);
}

uint64_t nats_subscribe(struct nats_client *client, const char *subject, nats_handler *handle,
                        void *context)
{
    struct nats_subscription *vacant = find_subscription(client, 0);
    char end[sizeof(" 18446744073709551615\r\n")];

    if (!vacant) {
        client->out_of_memory = true;
        return 0;
    }
    *vacant = (struct nats_subscription){++client->last_subscription, handle, context};
    snprintf(end, sizeof(end), " %" PRIu64 "\r\n", vacant->number);
    put_text(client, "SUB ");
    put_text(client, subject);
    put_text(client, end);
    return vacant->number;
}

void nats_unsubscribe(struct nats_client *client, uint64_t number)
{
    struct nats_subscription *subscription = number ? find_subscription(client, number) : NULL;
    char line[sizeof("UNSUB 18446744073709551615\r\n")];

    if (!subscription)
        return;
    subscription->number = 0;
    snprintf(line, sizeof(line), "UNSUB %" PRIu64 "\r\n", number);
    put_text(client, line);
}

void nats_publish(struct nats_client *client, const char *subject, const char *reply,
                  const char *header, struct span body)
{
    size_t header_bytes = header ? strlen(HEADER_START HEADER_END) + strlen(header) : 0;
    char sizes[2 * sizeof(" 18446744073709551615") + sizeof("\r\n" HEADER_START)];

    if (client->phase != NATS_CONNECTED)
        return;
    if (header)
        snprintf(sizes, sizeof(sizes), " %zu %zu\r\n" HEADER_START, header_bytes,
                 header_bytes + body.length);
    else
        snprintf(sizes, sizeof(sizes), " %zu\r\n", body.length);
    put_text(client, header ? "HPUB " : "PUB ");
    put_text(client, subject);
    if (reply) {
        put_text(client, " ");
        put_text(client, reply);
    }
    put_text(client, sizes);
    if (header) {
        put_text(client, header);
        put_text(client, HEADER_END);
    }
    put(client, body);
    put_text(client, "\r\n");
}
