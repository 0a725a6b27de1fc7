#include "remote/connection.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/hash.h"

#define PATIENCE_NS (10 * NS_PER_S) /* for each step of the handshake, and for JetStream */

static void take_denial(void *context, struct span text)
{
    struct connection *connection = context;

    /* A consumer that may not be deleted expires. */
    if (!nats_contains(text, ".CONSUMER.DELETE."))
        error_format(&connection->denial, "NATS says: %.*s", NATS_TEXT(text));
}

bool connection_wait(struct connection *connection, uint64_t due_ns, struct error *error)
{
    struct nats_client *client = &connection->client;
    /* Only here, since a closed pipe should still end the program's output quietly. */
    sighandler_t before = signal(SIGPIPE, SIG_IGN);
    bool good = nats_flush(client, error);

    if (good) {
        struct pollfd server = nats_pollfd(client);
        struct timespec timeout = clock_timespec(due_ns - min_u64(due_ns, clock_now_ns()));

        ppoll(&server, 1, &timeout, NULL);
        good = nats_receive(client, clock_now_ns(), error);
    }
    signal(SIGPIPE, before);
    return good && (!connection->denial.text[0] || error_set(error, "%s", connection->denial.text));
}

static bool try_server(struct connection *connection, struct error *error)
{
    struct nats_client *client = &connection->client;
    bool good = nats_connect(client, clock_now_ns(), error);

    while (good && client->phase != NATS_CONNECTED)
        good = connection_wait(connection, client->deadline_ns, error);
    if (!good)
        nats_disconnect(client);
    return good;
}

bool connection_open(struct connection *connection, const struct options *options,
                     struct error *error)
{
    struct hash_key random = hash_key_random();
    struct error cause;

    *connection = (struct connection){
        .access = options->nats,
        .client = {.access = &connection->access,
                   .name = "dlepctl",
                   .patience_ns = PATIENCE_NS,
                   .denied = take_denial,
                   .context = connection},
    };
    snprintf(connection->inbox, sizeof(connection->inbox), "_INBOX.%016" PRIx64 "%016" PRIx64,
             random.k0, random.k1);
    if (!nats_access_complete(&connection->access, error) || !nats_init(&connection->client, error))
        return false;
    for (unsigned i = 0; i < connection->access.server_count; i++)
        if (try_server(connection, &cause))
            return true;
    *error = cause;
    return false;
}

void connection_close(struct connection *connection)
{
    struct error ignored;

    if (connection->client.phase == NATS_CONNECTED)
        connection_wait(connection, 0, &ignored);
    nats_free(&connection->client);
}
