/* The kernel back end on both ends of a veth. */
#include <linux/capability.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/clock.h"
#include "behaviours.h"
#include "io/kernel/kernel.h"

static void expect_refusal(const struct io_config *config, const char *words)
{
    struct error error;

    assert_null(io_system_open(config, &error));
    if (!strstr(error.text, words))
        fail_msg("%s", error.text);
}

static void a_wrong_interface_or_address_is_explained(void **state)
{
    struct rig *rig = *state;
    struct io_interface_config interface = rig->gateway.interface;
    struct io_config config = rig->gateway.config;

    rig_enter(&rig->gateway);
    config.interfaces = &interface;
    interface.addresses[0].addr = rig_addr("192.0.2.77");
    expect_refusal(&config, "ip address add 192.0.2.77/24 dev g0");
    interface.vlan = 100;
    expect_refusal(&config, "no Linux interface g0.100");
    interface = (struct io_interface_config){.port = "lo"};
    expect_refusal(&config, "ip link set lo up");
    config.workers = IO_MAX_WORKERS + 1;
    expect_refusal(&config, "workers");
}

static void past_the_limit_only_a_closing_stream_gives_way(void **state)
{
    struct rig *rig = *state;

    rig_reopen(rig, &rig->gateway);
    RIG_UNTIL(rig, rig_is_up(rig));
    for (unsigned i = 0; i < RIG_STREAMS; i++)
        assert_non_null(rig_connect(rig, i, MODEM4, RIG_PORT, false)->stream);
    assert_null(rig_connect(rig, RIG_STREAMS, MODEM4, RIG_PORT, false)->stream);
    assert_int_equal(rig->clients[RIG_STREAMS].why, STREAM_END_NO_RESOURCES);
    assert_int_equal(rig_counter(rig->gateway.system, "tcp_no_resources"), 1);
    RIG_UNTIL(rig, rig->accepted == RIG_STREAMS && rig->clients[0].connected);
    probe_close(&rig->clients[0]);
    assert_non_null(rig_connect(rig, RIG_STREAMS, MODEM4, RIG_PORT, false)->stream);
    assert_null(rig_connect(rig, 0, MODEM4, RIG_PORT, false)->stream);
}

static void a_flood_is_read_a_bounded_piece_at_a_time(void **state)
{
    struct rig *rig = *state;
    struct probe *client = &rig->clients[0];

    rig_pair(rig, MODEM4);
    assert_true(probe_write(&rig->servers[0], 4 * MIB));
    for (size_t before = 0; before < 4 * MIB; before = client->received) {
        RIG_UNTIL(rig, client->received > before);
        assert_true(client->received - before <= 64 * KIB);
    }
}

static void a_wake_ends_the_next_wait_even_after_a_poll(void **state)
{
    struct rig *rig = *state;
    struct io *io = rig->gateway.workers[0].io;
    uint64_t deadline_ns = clock_now_ns() + RIG_PATIENCE_NS;

    io_wake(io);
    while (io_poll(io, clock_now_ns()) > 0)
        io_flush(io);
    io_wait(io, deadline_ns);
    assert_true(clock_now_ns() < deadline_ns);
}

static void linux_is_told_when_to_give_up_on_an_unwatched_stream(void **state)
{
    struct rig *rig = *state;
    struct probe *probe = &rig->clients[0];
    const struct io_connect connect = {.remote = {rig_addr(MODEM4), RIG_PORT},
                                       .events = &probe_events,
                                       .owner = probe,
                                       .is_unwatched = true};
    int limit_ms = 0;

    rig_enter(&rig->gateway);
    *probe = (struct probe){0};
    probe->stream = io_connect(rig->gateway.workers[0].io, &connect, &probe->why);
    RIG_UNTIL(rig, probe->connected && rig->accepted == 1);
    getsockopt(container_of(probe->stream, struct kernel_stream, stream)->source.fd, IPPROTO_TCP,
               TCP_USER_TIMEOUT, &limit_ms, &(socklen_t){sizeof(limit_ms)});
    assert_int_equal(limit_ms, 160000);
}

static int with_a_packet_socket(void **state)
{
    return !(*state = rig_on_veth(IO_BACKEND_KERNEL, "g0", 1));
}

static int without_a_packet_socket(void **state)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];
    struct rig *rig = *state = rig_on_veth(IO_BACKEND_KERNEL, "g0", 2);

    assert_int_equal(syscall(SYS_capget, &header, sets), 0);
    sets[0].effective &= ~CAP_TO_MASK(CAP_NET_RAW);
    assert_int_equal(syscall(SYS_capset, &header, sets), 0);
    rig_reopen(rig, &rig->gateway);
    RIG_UNTIL(rig, rig_is_up(rig));
    return 0;
}

#define KERNEL_BEHAVIOURS(X)                                \
    ANY_LINK_BEHAVIOURS(X)                                  \
    VETH_BEHAVIOURS(X)                                      \
    X(a_wrong_interface_or_address_is_explained)            \
    X(a_flood_is_read_a_bounded_piece_at_a_time)            \
    X(a_wake_ends_the_next_wait_even_after_a_poll)          \
    X(linux_is_told_when_to_give_up_on_an_unwatched_stream) \
    X(past_the_limit_only_a_closing_stream_gives_way)

#define UNPRIVILEGED_BEHAVIOURS(X)         \
    X(many_streams_reach_their_own_owners) \
    X(a_closed_port_refuses)               \
    X(a_low_ttl_in_the_handshake_is_reported)

int main(void)
{
    const struct CMUnitTest tests[] = {KERNEL_BEHAVIOURS(RIG_TEST)};
    const struct CMUnitTest unprivileged[] = {UNPRIVILEGED_BEHAVIOURS(RIG_TEST)};

    if (!rig_unshare()) {
        puts("Skipped: this user cannot make a network namespace.");
        return RIG_SKIPPED;
    }
    return cmocka_run_group_tests(tests, with_a_packet_socket, rig_close) +
           cmocka_run_group_tests(unprivileged, without_a_packet_socket, rig_close);
}
