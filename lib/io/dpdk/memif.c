/*
 * memif ports, and the monitor that makes their driver safe.
 *
 * When a peer leaves, the driver unmaps the rings on the EAL's interrupt thread, whatever a worker
 * is doing in them. So the monitor, an alarm callback, keeps that thread to itself and watches the
 * driver's control sockets. When one has news, it shuts every port's gate, returns to let the
 * driver run, and opens the gates when its next alarm fires. A worker that finds its gate shut
 * sees an empty or a full ring, and never waits.
 *
 * The monitor also connects clients, which the driver tries only once.
 */
#include "io/dpdk/dpdk.h"

#include <dirent.h>
#include <rte_alarm.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/text.h"

#define DEFAULT_SOCKET "/run/memif.sock"
#define DEFAULT_RING ",rsize=13"
/* An odd number of cache lines, so that the heads of the buffers spread over the cache's sets. */
#define DEFAULT_BUFFER ",bsize=1600"
#define DRIVER_TURN_US 100
#define GATE_RETRY_US 20
#define CONNECT_RETRY_NS (100 * NS_PER_MS)
#define HANDSHAKE_NS NS_PER_S
/* How long other drivers' interrupts and alarms may have to wait. */
#define OTHERS_WAIT_NS (100 * NS_PER_MS)
#define MAX_SOCKETS (4 * FRAME_MAX_PORTS)

struct memif_port {
    struct dpdk_port base;
    char socket[sizeof(((struct sockaddr_un *)NULL)->sun_path)];
    bool client;
    uint64_t connect_ns;     /* the monitor's: when a client without a link tries again */
    bool gate CACHE_ALIGNED; /* set by whoever is in the driver: worker 0 or the monitor */
};

struct memif_monitor {
    unsigned port_count;
    struct memif_port *ports[FRAME_MAX_PORTS];
    bool has_others;
    DIR *descriptors; /* the process's: the driver does not tell which sockets are its own */
    struct waker waker;
    bool stopping;
    sem_t stopped;
};

static bool enter(struct memif_port *port)
{
    return !__atomic_exchange_n(&port->gate, true, __ATOMIC_ACQUIRE);
}

static void leave(struct memif_port *port)
{
    __atomic_store_n(&port->gate, false, __ATOMIC_RELEASE);
}

typedef unsigned burst_fn(struct frame_port *port, unsigned queue, void **buffers, unsigned count);

static inline unsigned gated(burst_fn *burst, struct frame_port *common, void **buffers,
                             unsigned count)
{
    struct memif_port *port = container_of(common, struct memif_port, base.port);

    if (unlikely(!enter(port)))
        return 0;
    count = likely(frame_port_is_up(common)) ? burst(common, 0, buffers, count) : 0;
    leave(port);
    return count;
}

static unsigned port_receive(struct frame_port *port, unsigned queue UNUSED, void **buffers,
                             unsigned max)
{
    return gated(dpdk_port_receive, port, buffers, max);
}

static unsigned port_transmit(struct frame_port *port, unsigned queue UNUSED, void **buffers,
                              unsigned count)
{
    return gated(dpdk_port_transmit, port, buffers, count);
}

static void shut_gates(struct memif_monitor *monitor)
{
    for (unsigned i = 0; i < monitor->port_count; i++) {
        while (!enter(monitor->ports[i]))
            usleep(GATE_RETRY_US);
    }
}

static bool is_memif_socket(const struct memif_monitor *monitor, int fd)
{
    struct sockaddr_un names[2] = {0};
    int type;

    if (getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &(socklen_t){sizeof(type)}) < 0 ||
        type != SOCK_SEQPACKET)
        return false;
    getsockname(fd, (struct sockaddr *)&names[0], &(socklen_t){sizeof(*names) - 1});
    getpeername(fd, (struct sockaddr *)&names[1], &(socklen_t){sizeof(*names) - 1});
    for (unsigned i = 0; i < monitor->port_count * ARRAY_SIZE(names); i++) {
        const char *path = names[i % ARRAY_SIZE(names)].sun_path;

        if (strcmp(*path ? path : path + 1, monitor->ports[i / ARRAY_SIZE(names)]->socket) == 0)
            return true;
    }
    return false;
}

/* Behind the shut gate. Returns when the port next needs the monitor. */
static uint64_t tend(struct memif_port *port, uint64_t now_ns)
{
    struct rte_eth_link link;
    bool up = rte_eth_link_get_nowait(port->base.id, &link) == 0 && link.link_status;

    frame_port_set_link(&port->base.port, up);
    if (up || !port->client) {
        port->connect_ns = 0;
        return NEVER;
    }
    if (now_ns >= port->connect_ns) {
        rte_eth_dev_stop(port->base.id);
        port->connect_ns =
            now_ns + (rte_eth_dev_start(port->base.id) == 0 ? HANDSHAKE_NS : CONNECT_RETRY_NS);
    }
    return port->connect_ns;
}

/* Entered and left with the gates shut. */
static void keep(void *argument)
{
    struct memif_monitor *monitor = argument;
    uint64_t now_ns = clock_now_ns();
    uint64_t deadline_ns = monitor->has_others ? now_ns + OTHERS_WAIT_NS : NEVER;
    struct pollfd fds[MAX_SOCKETS + 1];
    unsigned count = 0;

    for (unsigned i = 0; i < monitor->port_count; i++) {
        deadline_ns = min_u64(deadline_ns, tend(monitor->ports[i], now_ns));
        leave(monitor->ports[i]);
    }
    rewinddir(monitor->descriptors);
    for (const struct dirent *entry;
         count < MAX_SOCKETS && (entry = readdir(monitor->descriptors));) {
        uint64_t fd;

        if (text_parse_u64(entry->d_name, &fd) && is_memif_socket(monitor, fd))
            fds[count++] = (struct pollfd){.fd = fd, .events = POLLIN};
    }
    waker_sleep(&monitor->waker, fds, count, deadline_ns);
    shut_gates(monitor);
    if (!__atomic_load_n(&monitor->stopping, __ATOMIC_RELAXED)) {
        while (rte_eal_alarm_set(DRIVER_TURN_US, keep, monitor) < 0)
            usleep(GATE_RETRY_US);
        return;
    }
    for (unsigned i = 0; i < monitor->port_count; i++)
        dpdk_port_remove(&monitor->ports[i]->base);
    sem_post(&monitor->stopped);
}

bool dpdk_memif_start(struct dpdk *dpdk, struct error *error)
{
    const struct frame_system *system = dpdk->system;
    struct memif_monitor found = {0};

    for (unsigned i = 0; i < system->port_count; i++) {
        struct dpdk_port *port = dpdk_port_of(system->ports[i]);

        if (port->kind == DPDK_MEMIF)
            found.ports[found.port_count++] = container_of(port, struct memif_port, base);
        found.has_others |= port->kind >= DPDK_PCI;
    }
    if (found.port_count == 0)
        return true;
    found.descriptors = opendir("/proc/self/fd");
    if (!found.descriptors)
        return error_set(error, "a memif port needs /proc/self/fd: %m");
    if (!waker_open(&found.waker, error)) {
        closedir(found.descriptors);
        return false;
    }
    dpdk->monitor = malloc(sizeof(found));
    if (dpdk->monitor) {
        *dpdk->monitor = found;
        sem_init(&dpdk->monitor->stopped, 0, 0);
        if (rte_eal_alarm_set(DRIVER_TURN_US, keep, dpdk->monitor) == 0)
            return true;
    }
    waker_close(&found.waker);
    closedir(found.descriptors);
    free(dpdk->monitor);
    dpdk->monitor = NULL;
    return error_set(error, "out of memory");
}

void dpdk_memif_stop(struct dpdk *dpdk)
{
    struct memif_monitor *monitor = dpdk->monitor;

    if (!monitor)
        return;
    __atomic_store_n(&monitor->stopping, true, __ATOMIC_RELAXED);
    waker_wake(&monitor->waker);
    while (sem_wait(&monitor->stopped) < 0)
        continue;
    waker_close(&monitor->waker);
    closedir(monitor->descriptors);
    free(monitor);
}

/* The driver ignores all of its arguments if it does not know one of them. */
static bool check_keys(const char *devargs, struct error *error)
{
    static const char keys[] =
        "role=, id=, socket=, socket-abstract=, mac=, secret=, rsize=, bsize=";

    for (const char *at = strchr(devargs, ','); at; at = strchr(at + 1, ',')) {
        int length = (int)strcspn(at + 1, "=,");
        const char *key = keys;

        while (key && strncmp(key, at + 1, length + 1) != 0)
            key = (key = strchr(key, ' ')) ? key + 1 : NULL;
        if (!key || at[length + 1] != '=')
            return error_set(error, "\"%.*s\" is not one of %s", length, at + 1, keys);
    }
    return true;
}

/* A server that was killed leaves its file in the way. */
static void remove_stale_socket(const struct memif_port *port)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    struct stat status;

    memcpy(address.sun_path, port->socket, sizeof(port->socket));
    if (lstat(port->socket, &status) == 0 && S_ISSOCK(status.st_mode) &&
        connect(fd, (struct sockaddr *)&address, sizeof(address)) < 0 && errno == ECONNREFUSED)
        unlink(port->socket);
    close(fd);
}

static bool probe(struct memif_port *port, const char *name, struct error *error)
{
    char devargs[DPDK_DEVARGS_MAX], value[IO_PORT_MAX] = DEFAULT_SOCKET;

    dpdk_argument(name, "socket", value, sizeof(value));
    if (strlen(value) == 0 || strlen(value) > sizeof(port->socket) - 3)
        return error_set(error, "the socket's name must have 1 to %zu characters",
                         sizeof(port->socket) - 3);
    memcpy(port->socket, value, strlen(value));
    port->client = !dpdk_argument(name, "role", value, sizeof(value)) ||
                   !(strstr(value, "server") || strstr(value, "master"));
    if (!port->client && dpdk_argument(name, "socket-abstract", value, sizeof(value)) &&
        strstr(value, "no"))
        remove_stale_socket(port);
    snprintf(devargs, sizeof(devargs), "%s%s%s", name,
             dpdk_argument(name, "rsize", value, sizeof(value)) ? "" : DEFAULT_RING,
             dpdk_argument(name, "bsize", value, sizeof(value)) ? "" : DEFAULT_BUFFER);
    return check_keys(name, error) && dpdk_port_probe(&port->base, devargs, error) &&
           (port->client || dpdk_port_start(&port->base, error));
}

struct frame_port *dpdk_memif_open(struct dpdk *dpdk, const char *name, struct error *error)
{
    static const struct frame_port_ops ops = {
        .receive = port_receive,
        .describe = dpdk_describe,
        .allocate = dpdk_allocate,
        .transmit = port_transmit,
        .release = dpdk_release,
        .close = dpdk_port_close,
    };
    struct memif_port *port = dpdk_port_new(dpdk, name, sizeof(*port), &ops);

    if (!port)
        return NULL;
    port->gate = true;
    if (!probe(port, name, error)) {
        dpdk_port_close(&port->base.port);
        return NULL;
    }
    return &port->base.port;
}
