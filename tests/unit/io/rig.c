/* The rig's two links, and its loop. */
#include "rig.h"

#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "io/wire.h"

struct ip_addr rig_addr(const char *text)
{
    struct ip_addr addr;

    assert_true(ip_addr_parse(text, &addr));
    return addr;
}

static bool on_wire(const struct rig *rig)
{
    return rig->gateway.namespace < 0;
}

void rig_enter(const struct side *side)
{
    if (side->namespace >= 0)
        assert_int_equal(setns(side->namespace, CLONE_NEWNET), 0);
}

void rig_shell(const struct side *side, const char *command)
{
    char line[1024];

    rig_enter(side);
    snprintf(line, sizeof(line), "PATH=$PATH:/usr/sbin:/sbin; set -e; %s", command);
    assert_int_equal(system(line), 0);
}

static void interface_changed(void *context, unsigned interface UNUSED, bool up)
{
    ((struct side_worker *)context)->up = up;
}

static void heard(void *context, unsigned interface UNUSED, const struct io_datagram *datagram)
{
    struct side *side = context;

    side->heard++;
    side->last = *datagram;
}

static bool accept_stream(void *context, struct stream *stream, const struct ip_endpoint *local,
                          const struct ip_endpoint *remote)
{
    struct rig *rig = context;

    if (rig->refusing || rig->accepted == RIG_STREAMS)
        return false;
    probe_adopt(&rig->servers[rig->accepted++], stream);
    rig->accepted_local = *local;
    rig->accepted_remote = *remote;
    return true;
}

static void close_loops(struct side *side)
{
    for (unsigned i = 0; i < side->config.workers; i++) {
        io_close(side->workers[i].io);
        side->workers[i].up = false;
    }
}

void rig_reopen(struct rig *rig, struct side *side)
{
    static const struct io_events events = {interface_changed};
    struct ip_addr group4 = rig_addr("224.0.0.117"), group6 = rig_addr("ff02::1:7");
    struct error error;

    rig_enter(side);
    close_loops(side);
    for (unsigned i = 0; i < side->config.workers; i++) {
        struct side_worker *worker = &side->workers[i];

        timers_init(&worker->timers, rig->now_ns);
        worker->io = io_open(side->system, i, &worker->timers, &events, worker, &error);
        assert_non_null(worker->io);
    }
    side->socket = io_socket_open(side->workers[0].io, 0, RIG_PORT, heard, side, &error);
    if (!side->socket || !io_socket_join(side->socket, &group4, &error) ||
        !io_socket_join(side->socket, &group6, &error) ||
        (side == &rig->modem &&
         !io_listen(side->workers[0].io, 0, RIG_PORT, accept_stream, rig, &error)))
        fail_msg("%s", error.text);
}

static void configure(struct side *side, const char *port, const char *address, unsigned workers)
{
    snprintf(side->interface.name, IO_NAME_MAX, "%s", port);
    snprintf(side->interface.port, IO_PORT_MAX, "%s", port);
    side->interface.addresses[side->interface.address_count++] =
        (struct ip_prefix){rig_addr(address), 24};
    side->config = (struct io_config){
        .backend = IO_BACKEND_KERNEL,
        .name = "rig",
        .workers = workers,
        .interfaces = &side->interface,
        .interface_count = 1,
        .max_streams = RIG_STREAMS,
    };
    side->namespace = -1;
}

static struct rig *rig_new(const char *port, unsigned workers)
{
    struct rig *rig = calloc(1, sizeof(*rig));
    struct io_interface_config *modem = &rig->modem.interface;

    configure(&rig->gateway, port, GATEWAY4, workers);
    configure(&rig->modem, "m0", MODEM4, 1);
    modem->addresses[modem->address_count++] = (struct ip_prefix){rig_addr(MODEM6), 64};
    modem->host_count = RIG_HOSTS;
    /* Room for the streams that the last test left to linger. */
    rig->modem.config.max_streams = 4 * RIG_STREAMS;
    return rig;
}

static struct rig *start(struct rig *rig)
{
    rig_reopen(rig, &rig->gateway);
    rig_reopen(rig, &rig->modem);
    RIG_UNTIL(rig, rig_is_up(rig));
    return rig;
}

static bool to_modem(void *context, unsigned port, const uint8_t *frame, size_t length)
{
    struct rig *rig = context;

    return !rig->jammed &&
           (!rig->modem.system || wire_deliver(rig->modem.system, port, frame, length));
}

static bool to_gateway(void *context, unsigned port, const uint8_t *frame, size_t length)
{
    struct rig *rig = context;

    return !rig->gateway.system || wire_deliver(rig->gateway.system, port, frame, length);
}

struct rig *rig_on_wire(unsigned workers, bool rss)
{
    struct rig *rig = rig_new("g0", workers);
    struct error error;

    rig->now_ns = NS_PER_S;
    rig->gateway.system =
        wire_open(&rig->gateway.config, &(struct wire_config){1, rss, to_modem, rig}, &error);
    rig->modem.system =
        wire_open(&rig->modem.config, &(struct wire_config){2, false, to_gateway, rig}, &error);
    assert_true(rig->gateway.system && rig->modem.system);
    return start(rig);
}

static bool write_file(const char *path, const char *text)
{
    FILE *file = fopen(path, "we");

    return file && fputs(text, file) >= 0 && fclose(file) == 0;
}

bool rig_unshare(void)
{
    char users[32], groups[32];

    snprintf(users, sizeof(users), "0 %u 1", getuid());
    snprintf(groups, sizeof(groups), "0 %u 1", getgid());
    return unshare(CLONE_NEWNET) == 0 ||
           (unshare(CLONE_NEWUSER | CLONE_NEWNET) == 0 &&
            write_file("/proc/self/setgroups", "deny") && write_file("/proc/self/uid_map", users) &&
            write_file("/proc/self/gid_map", groups));
}

static int new_namespace(void)
{
    assert_true(rig_unshare());
    assert_true(write_file("/proc/sys/net/ipv6/conf/default/accept_dad", "0"));
    return open("/proc/thread-self/ns/net", O_RDONLY);
}

void rig_make_veth(struct rig *rig)
{
    char command[256];

    snprintf(command, sizeof(command),
             "ip link add g0 numrxqueues 1 type veth peer m0 netns /proc/self/fd/%d; %s"
             "ip link set g0 up",
             rig->modem.namespace,
             rig->gateway.config.backend == IO_BACKEND_KERNEL ? "ip address add " GATEWAY4
                                                                "/24 dev g0; "
                                                              : "");
    rig_shell(&rig->gateway, command);
    rig_shell(&rig->modem, "ip link set lo up; ip link set m0 addrgenmode none; "
                           "ip address add " MODEM4 "/24 dev m0; "
                           "ip address add " MODEM6 "/64 dev m0; ip link set m0 up; "
                           "ip route add local 192.0.2.16/28 dev m0");
}

struct rig *rig_on_veth(enum io_backend backend, const char *port, unsigned workers)
{
    struct rig *rig = rig_new(port, workers);
    struct error error;

    rig->gateway.config.backend = backend;
    rig->gateway.namespace = new_namespace();
    rig->modem.namespace = new_namespace();
    rig_make_veth(rig);
    rig->modem.system = io_system_open(&rig->modem.config, &error);
    rig_enter(&rig->gateway);
    if (rig->modem.system)
        rig->gateway.system = io_system_open(&rig->gateway.config, &error);
    if (!rig->gateway.system)
        fail_msg("%s", error.text);
    rig->now_ns = clock_now_ns();
    return start(rig);
}

static void close_side(struct side *side)
{
    rig_enter(side);
    close_loops(side);
    io_system_close(side->system);
    side->system = NULL;
    if (side->namespace >= 0)
        close(side->namespace);
}

int rig_close(void **state)
{
    struct rig *rig = *state;

    if (rig) {
        close_side(&rig->gateway);
        close_side(&rig->modem);
    }
    free(rig);
    return 0;
}

int rig_tidy(void **state)
{
    struct rig *rig = *state;

    rig->jammed = rig->refusing = false;
    for (size_t i = 0; i < ARRAY_SIZE(rig->clients); i++)
        probe_abort(&rig->clients[i]);
    for (size_t i = 0; i < ARRAY_SIZE(rig->servers); i++)
        probe_abort(&rig->servers[i]);
    rig->accepted = rig->gateway.heard = rig->modem.heard = 0;
    rig_turn(rig);
    return 0;
}

void rig_set_link(struct rig *rig, bool up)
{
    if (on_wire(rig)) {
        wire_set_link(rig->gateway.system, 0, up);
        wire_set_link(rig->modem.system, 0, up);
    } else {
        rig_shell(&rig->gateway, up ? "ip link set g0 up" : "ip link set g0 down");
    }
}

bool rig_is_up(const struct rig *rig)
{
    bool up = rig->modem.workers[0].up;

    for (unsigned i = 0; i < rig->gateway.config.workers; i++)
        up &= rig->gateway.workers[i].up;
    return up;
}

static unsigned run_side(struct side *side, uint64_t now_ns)
{
    unsigned handled = 0;

    rig_enter(side);
    for (unsigned i = 0; i < side->config.workers; i++) {
        handled += io_poll(side->workers[i].io, now_ns);
        timers_run(&side->workers[i].timers, now_ns);
        io_flush(side->workers[i].io);
    }
    return handled;
}

void rig_turn(struct rig *rig)
{
    unsigned handled = run_side(&rig->modem, rig->now_ns) + run_side(&rig->gateway, rig->now_ns);

    if (on_wire(rig)) {
        rig->now_ns += handled ? NS_PER_US : NS_PER_MS;
        return;
    }
    if (handled == 0)
        io_wait(rig->gateway.workers[0].io, rig->now_ns + NS_PER_MS);
    rig->now_ns = clock_now_ns();
}

void rig_run_for(struct rig *rig, uint64_t duration_ns)
{
    for (uint64_t end_ns = rig->now_ns + duration_ns; rig->now_ns < end_ns;)
        rig_turn(rig);
}

struct probe *rig_connect(struct rig *rig, unsigned number, const char *address, uint16_t port,
                          bool any_ttl)
{
    struct probe *probe = &rig->clients[number];
    struct io_connect connect = {
        0, {rig_addr(address), port}, any_ttl, &probe_events, .owner = probe};
    /* From the last worker down, so that a lone client is not on the one that has the queue. */
    unsigned workers = rig->gateway.config.workers, worker = workers - 1 - number % workers;

    rig_enter(&rig->gateway);
    *probe = (struct probe){0};
    probe->stream = io_connect(rig->gateway.workers[worker].io, &connect, &probe->why);
    return probe;
}

void rig_pair(struct rig *rig, const char *address)
{
    struct probe *client = &rig->clients[0];

    /* Linux gives an interface its link-local address a moment after its carrier. */
    RIG_UNTIL(rig, rig_connect(rig, 0, address, RIG_PORT, false)->stream);
    RIG_UNTIL(rig, client->ended || (client->connected && rig->accepted == 1));
    if (client->ended)
        fail_msg("%s %s", stream_end_text(client->why), client->detail.text);
}

struct wanted {
    const char *name;
    uint64_t value;
    bool found;
};

static void match_counter(void *context, const struct counter_info *info, uint64_t value)
{
    struct wanted *wanted = context;

    if (strcmp(info->name, wanted->name) == 0)
        *wanted = (struct wanted){info->name, value, true};
}

uint64_t rig_counter(struct io_system *system, const char *name)
{
    struct wanted wanted = {.name = name};

    io_system_counters(system, match_counter, &wanted);
    assert_true(wanted.found);
    return wanted.value;
}
