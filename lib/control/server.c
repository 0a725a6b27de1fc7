#include "control/server.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "control/dialog.h"
#include "feed/dlepfeed.h"

#define SOCKET_MODE 0660
#define READ_BYTES (16 * KIB)
#define ACCEPT_RETRY_NS (100 * NS_PER_MS)

struct client {
    int fd;
    bool finished_sending;
    uint64_t active_ns;
    struct dialog dialog;
};

struct server {
    struct gateway *gateway;
    struct sockaddr_un address;
    int listener;
    bool bound;
    uint64_t accept_ns; /* not before: the process ran out of descriptors */
    uint32_t last_number;
    size_t count;
    struct client *clients[SERVER_MAX_CLIENTS];
};

static void answered(void *context, const struct request *request)
{
    struct server *server = context;

    for (size_t i = 0; i < server->count; i++)
        if (server->clients[i]->dialog.ticket == request->ticket)
            dialog_answered(&server->clients[i]->dialog, request);
}

static bool listen_on_path(struct server *server)
{
    const char *path = server->address.sun_path;

    server->listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (server->listener < 0 || (unlink(path) != 0 && errno != ENOENT))
        return false;
    server->bound =
        bind(server->listener, (struct sockaddr *)&server->address, sizeof(server->address)) == 0;
    /* Nobody can connect before `listen`, so the mode is right in time. */
    return server->bound && lchown(path, (uid_t)-1, server->gateway->group) == 0 &&
           chmod(path, SOCKET_MODE) == 0 && listen(server->listener, SOMAXCONN) == 0;
}

struct server *server_open(struct gateway *gateway, struct error *error)
{
    struct server *server = malloc(sizeof(*server));

    if (!server) {
        error_format(error, "out of memory");
        return NULL;
    }
    *server = (struct server){.gateway = gateway, .address.sun_family = AF_UNIX, .listener = -1};
    if (dlepfeed_path(gateway_settings(gateway)->name, "sock", server->address.sun_path,
                      sizeof(server->address.sun_path)) != 0) {
        error_format(error, "the control socket's path is too long; shorten $DLEPGW_DIR or --name");
    } else if (!listen_on_path(server)) {
        error_format(error, "cannot make the control socket %s: %s", server->address.sun_path,
                     strerror(errno));
    } else {
        gateway->answered = answered;
        gateway->answered_context = server;
        return server;
    }
    server_close(server);
    return NULL;
}

bool server_give(struct server *server, uid_t user, struct error *error)
{
    const char *path = server->address.sun_path;

    return lchown(path, user, (gid_t)-1) == 0 ||
           error_set(error, "cannot give %s to user %u: %m", path, user);
}

/* The last client takes its place. */
static void drop(struct server *server, size_t at)
{
    struct client *client = server->clients[at];

    server->clients[at] = server->clients[--server->count];
    close(client->fd);
    dialog_free(&client->dialog);
    free(client);
}

void server_close(struct server *server)
{
    if (!server)
        return;
    server->gateway->answered = NULL;
    while (server->count > 0)
        drop(server, 0);
    if (server->bound)
        unlink(server->address.sun_path);
    if (server->listener >= 0)
        close(server->listener);
    free(server);
}

static void drop_idlest(struct server *server)
{
    size_t idlest = 0;

    for (size_t i = 1; i < server->count; i++)
        if (server->clients[i]->active_ns < server->clients[idlest]->active_ns)
            idlest = i;
    drop(server, idlest);
    counter_inc(&server->gateway->control_counters.control_clients_dropped);
}

static void accept_client(struct server *server, uint64_t now_ns)
{
    int fd = accept4(server->listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    struct client *client = fd < 0 ? NULL : malloc(sizeof(*client));

    if (!client) {
        server->accept_ns = now_ns + ACCEPT_RETRY_NS;
        if (fd >= 0)
            close(fd);
        return;
    }
    if (server->count == SERVER_MAX_CLIENTS)
        drop_idlest(server);
    *client = (struct client){.fd = fd, .active_ns = now_ns};
    dialog_init(&client->dialog, server->gateway, ++server->last_number);
    server->clients[server->count++] = client;
}

/* False when the client is gone. */
static bool receive(struct client *client, uint64_t now_ns)
{
    uint8_t bytes[READ_BYTES];
    ssize_t length = recv(client->fd, bytes, sizeof(bytes), 0);
    struct queue *input = &client->dialog.input;

    if (length < 0)
        return errno == EAGAIN || errno == EINTR;
    client->active_ns = now_ns;
    if (length > 0)
        return queue_append(input, bytes, length);
    client->finished_sending = true;
    /* The end of its input ends a last line too. */
    return input->length == 0 || queue_data(input)[input->length - 1] == '\n' ||
           queue_append(input, "\n", 1);
}

static bool transmit(struct client *client, uint64_t now_ns)
{
    struct queue *output = &client->dialog.output;
    ssize_t length = send(client->fd, queue_data(output), output->length, MSG_NOSIGNAL);

    if (length < 0)
        return errno == EAGAIN || errno == EINTR;
    queue_consume(output, length);
    client->active_ns = now_ns;
    return true;
}

void server_input(struct server *server, const struct pollfd *fds, uint64_t now_ns)
{
    bool incoming = fds[server->count].revents;

    for (size_t i = server->count; i-- > 0;) {
        bool gone = fds[i].revents & POLLIN ? !receive(server->clients[i], now_ns)
                                            : fds[i].revents & (POLLHUP | POLLERR);

        if (gone)
            drop(server, i);
    }
    if (incoming)
        accept_client(server, now_ns);
}

/* False when the conversation is over. */
static bool serve(struct server *server, struct client *client, uint64_t now_ns,
                  uint64_t *deadline_ns)
{
    struct dialog *dialog = &client->dialog;
    bool more = dialog_step(dialog);

    if (dialog->output.length > 0) {
        uint32_t before = dialog->output.length;

        if (!transmit(client, now_ns))
            return false;
        more |= dialog->output.length < before;
    } else if (dialog_is_busy(dialog)) {
        client->active_ns = now_ns;
    }
    if (more)
        *deadline_ns = now_ns;
    if (dialog->output.length == 0)
        return !dialog->broken && (more || dialog_is_busy(dialog) || !client->finished_sending);
    *deadline_ns = min_u64(*deadline_ns, client->active_ns + SERVER_STUCK_NS);
    if (now_ns < client->active_ns + SERVER_STUCK_NS)
        return true;
    counter_inc(&server->gateway->control_counters.control_clients_dropped);
    return false;
}

size_t server_step(struct server *server, uint64_t now_ns, struct pollfd *fds,
                   uint64_t *deadline_ns)
{
    for (size_t i = server->count; i-- > 0;)
        if (!serve(server, server->clients[i], now_ns, deadline_ns))
            drop(server, i);
    for (size_t i = 0; i < server->count; i++) {
        const struct client *client = server->clients[i];
        bool reads = !client->finished_sending && client->dialog.input.length < DIALOG_LINE_MAX;

        fds[i] = (struct pollfd){
            .fd = client->fd,
            .events = (reads ? POLLIN : 0) | (client->dialog.output.length > 0 ? POLLOUT : 0),
        };
    }
    if (now_ns < server->accept_ns)
        *deadline_ns = min_u64(*deadline_ns, server->accept_ns);
    fds[server->count] =
        (struct pollfd){.fd = server->listener, .events = now_ns < server->accept_ns ? 0 : POLLIN};
    return server->count + 1;
}
