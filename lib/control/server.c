#include "control/server.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "control/client.h"
#include "libdlepfeed/dlepfeed.h"

#define SOCKET_MODE 0660
#define READ_BYTES (16 * KIB)
#define ACCEPT_RETRY_NS (100 * NS_PER_MS)
#define ACCEPTS_PER_TURN 256
/* Among more clients than this, a listing gets only one slice ahead of its reader. */
#define CROWD 128
/* One in so many connections is kept from requests that wait for modems. */
#define RESERVE 8
/* A process may have so many requests waiting for each that there is still room for. */
#define SHARE 4
/* A client that leaves output unread for this long is no longer taken to await it. */
#define STALLED_NS NS_PER_S

struct connection {
    struct server *server;
    int fd;
    pid_t process;
    bool finished_sending;
    uint64_t active_ns;
    struct client client;
};

struct server {
    struct gateway *gateway;
    struct sockaddr_un address;
    int listener;
    bool bound;
    uint64_t accept_ns; /* not before: the process ran out of descriptors */
    uint32_t last_number;
    size_t count, capacity;
    struct connection *connections[SERVER_MAX_CLIENTS];
};

static void answered(void *context, const struct request *request)
{
    struct server *server = context;

    for (size_t i = 0; i < server->count; i++)
        if (server->connections[i]->client.ticket == request->ticket)
            client_answered(&server->connections[i]->client, request);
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
    struct rlimit files;

    if (!server) {
        error_format(error, "out of memory");
        return NULL;
    }
    *server = (struct server){.gateway = gateway, .address.sun_family = AF_UNIX, .listener = -1};
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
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
    struct connection *connection = server->connections[at];

    server->connections[at] = server->connections[--server->count];
    close(connection->fd);
    client_free(&connection->client);
    free(connection);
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

/* No process can take all the room, and one that has no request waiting gets any that is left. */
static bool may_wait(const struct client *client)
{
    const struct connection *asker = container_of(client, struct connection, client);
    const struct server *server = asker->server;
    size_t room = server->capacity - server->capacity / RESERVE, own = 0;

    for (size_t i = 0; i < server->count && room > 0; i++) {
        if (server->connections[i]->client.awaited > 0) {
            room--;
            own += server->connections[i]->process == asker->process;
        }
    }
    return own < SHARE * room;
}

/* The process that has more than half of the connections, or -1. This is Boyer and Moore's vote. */
static pid_t find_greedy(const struct server *server)
{
    pid_t leader = -1;
    size_t lead = 0, held = 0;

    for (size_t i = 0; i < server->count; i++) {
        if (lead == 0)
            leader = server->connections[i]->process;
        lead = server->connections[i]->process == leader ? lead + 1 : lead - 1;
    }
    for (size_t i = 0; i < server->count; i++)
        held += server->connections[i]->process == leader;
    return held > server->count / 2 ? leader : -1;
}

static bool awaits_answer(const struct connection *connection, uint64_t now_ns)
{
    const struct client *client = &connection->client;

    if (client->output.length > 0)
        return now_ns < connection->active_ns + STALLED_NS;
    return client_is_busy(client) ||
           (client->input.length > 0 &&
            memchr(queue_data(&client->input), '\n', client->input.length));
}

/* Among the connections of that process, or with -1 among all. `count` if each awaits an answer. */
static size_t find_idlest(const struct server *server, pid_t process, uint64_t now_ns)
{
    size_t idlest = server->count;

    for (size_t i = 0; i < server->count; i++) {
        const struct connection *each = server->connections[i];

        if ((process < 0 || each->process == process) && !awaits_answer(each, now_ns) &&
            (idlest == server->count || each->active_ns < server->connections[idlest]->active_ns))
            idlest = i;
    }
    return idlest;
}

/* The last line on a connection answers whatever request is on its way, and is true of it. */
static void turn_away(int fd)
{
    static const char line[] = "{\"ok\":false,\"code\":\"refused\",\"error\":\"the gateway has "
                               "too many control connections; nothing was sent\"}\n";

    send(fd, line, sizeof(line) - 1, MSG_NOSIGNAL);
}

/* A greedy process gives way first, and displaces no other. */
static bool make_room(struct server *server, pid_t newcomer, uint64_t now_ns)
{
    pid_t greedy = find_greedy(server);
    size_t idlest = find_idlest(server, greedy, now_ns);

    if (idlest == server->count && newcomer != greedy)
        idlest = find_idlest(server, -1, now_ns);
    counter_inc(&server->gateway->control_counters.control_clients_dropped);
    if (idlest == server->count)
        return false;
    if (server->connections[idlest]->client.output.length == 0)
        turn_away(server->connections[idlest]->fd);
    drop(server, idlest);
    return true;
}

/* False when the client is gone. */
static bool receive(struct connection *connection, uint64_t now_ns)
{
    uint8_t bytes[READ_BYTES];
    ssize_t length = recv(connection->fd, bytes, sizeof(bytes), 0);
    struct queue *input = &connection->client.input;

    if (length < 0)
        return errno == EAGAIN || errno == EINTR;
    connection->active_ns = now_ns;
    if (length > 0)
        return queue_append(input, bytes, length);
    connection->finished_sending = true;
    /* The end of its input ends a last line too. */
    return input->length == 0 || queue_data(input)[input->length - 1] == '\n' ||
           queue_append(input, "\n", 1);
}

static bool transmit(struct connection *connection, uint64_t now_ns)
{
    struct queue *output = &connection->client.output;
    ssize_t length = send(connection->fd, queue_data(output), output->length, MSG_NOSIGNAL);

    if (length < 0)
        return errno == EAGAIN || errno == EINTR;
    queue_consume(output, length);
    connection->active_ns = now_ns;
    return true;
}

/* False when no more can be accepted now. */
static bool accept_connection(struct server *server, uint64_t now_ns)
{
    int fd = accept4(server->listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    struct connection *connection = fd < 0 ? NULL : malloc(sizeof(*connection));
    struct ucred peer = {0};

    if (!connection) {
        if (errno != EAGAIN)
            server->accept_ns = now_ns + ACCEPT_RETRY_NS;
        if (fd >= 0)
            close(fd);
        return false;
    }
    getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof(peer)});
    if (server->count >= server->capacity && !make_room(server, peer.pid, now_ns)) {
        turn_away(fd);
        close(fd);
        free(connection);
        return true;
    }
    *connection =
        (struct connection){.server = server, .fd = fd, .process = peer.pid, .active_ns = now_ns};
    client_init(&connection->client, server->gateway, ++server->last_number);
    connection->client.may_wait = may_wait;
    server->connections[server->count++] = connection;
    /* At once, or the next newcomer would find it idle. */
    if (!receive(connection, now_ns))
        drop(server, server->count - 1);
    return true;
}

static void accept_connections(struct server *server, uint64_t now_ns)
{
    struct rlimit files = {.rlim_cur = RLIM_INFINITY};

    getrlimit(RLIMIT_NOFILE, &files);
    server->capacity = min_u64(SERVER_MAX_CLIENTS, files.rlim_cur / 2);
    for (int i = 0; i < ACCEPTS_PER_TURN && accept_connection(server, now_ns); i++)
        continue;
}

void server_input(struct server *server, const struct pollfd *fds, uint64_t now_ns)
{
    bool incoming = fds[server->count].revents;

    for (size_t i = server->count; i-- > 0;) {
        bool gone = fds[i].revents & POLLIN ? !receive(server->connections[i], now_ns)
                                            : fds[i].revents & (POLLHUP | POLLERR);

        if (gone)
            drop(server, i);
    }
    if (incoming)
        accept_connections(server, now_ns);
}

/* False when the conversation is over. */
static bool serve(struct server *server, struct connection *connection, uint64_t now_ns,
                  uint64_t *deadline_ns)
{
    struct client *client = &connection->client;
    bool more = (server->count <= CROWD || client->output.length == 0) && client_step(client);

    if (client->output.length > 0) {
        uint32_t before = client->output.length;

        if (!transmit(connection, now_ns))
            return false;
        more |= client->output.length < before;
    } else if (client_is_busy(client)) {
        connection->active_ns = now_ns;
    }
    if (more)
        *deadline_ns = now_ns;
    if (client->output.length == 0)
        return !client->broken && (more || client_is_busy(client) || !connection->finished_sending);
    *deadline_ns = min_u64(*deadline_ns, connection->active_ns + SERVER_STUCK_NS);
    if (now_ns < connection->active_ns + SERVER_STUCK_NS)
        return true;
    counter_inc(&server->gateway->control_counters.control_clients_dropped);
    return false;
}

size_t server_step(struct server *server, uint64_t now_ns, struct pollfd *fds,
                   uint64_t *deadline_ns)
{
    for (size_t i = server->count; i-- > 0;)
        if (!serve(server, server->connections[i], now_ns, deadline_ns))
            drop(server, i);
    for (size_t i = 0; i < server->count; i++) {
        const struct connection *connection = server->connections[i];
        bool reads =
            !connection->finished_sending && connection->client.input.length < CLIENT_LINE_MAX;

        fds[i] = (struct pollfd){
            .fd = connection->fd,
            .events = (reads ? POLLIN : 0) | (connection->client.output.length > 0 ? POLLOUT : 0),
        };
    }
    if (now_ns < server->accept_ns)
        *deadline_ns = min_u64(*deadline_ns, server->accept_ns);
    fds[server->count] =
        (struct pollfd){.fd = server->listener, .events = now_ns < server->accept_ns ? 0 : POLLIN};
    return server->count + 1;
}
