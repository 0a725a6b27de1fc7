/* What a back end does against plain Linux sockets on a veth. */
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "behaviours.h"

#define PLAIN_PORT 4854
#define LOW_TTL 64

static void set_ttl(int fd, int ttl)
{
    assert_int_equal(setsockopt(fd, IPPROTO_IP, IP_TTL, &ttl, sizeof(ttl)), 0);
    assert_int_equal(setsockopt(fd, IPPROTO_IPV6, IPV6_UNICAST_HOPS, &ttl, sizeof(ttl)), 0);
}

/* Starts client 0 towards a listener of both families with that TTL, and returns the listener. */
static int call(struct rig *rig, const char *address, int ttl, bool any_ttl)
{
    struct sockaddr_in6 any = {.sin6_family = AF_INET6, .sin6_port = htons(PLAIN_PORT)};

    rig_enter(&rig->modem);

    int fd = socket(AF_INET6, SOCK_STREAM | SOCK_NONBLOCK, 0);

    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    set_ttl(fd, ttl);
    assert_int_equal(bind(fd, (struct sockaddr *)&any, sizeof(any)), 0);
    assert_int_equal(listen(fd, 1), 0);
    RIG_UNTIL(rig, rig_connect(rig, 0, address, PLAIN_PORT, any_ttl)->stream);
    return fd;
}

/* Returns the modem's end. */
static int establish(struct rig *rig, const char *address, int ttl, bool any_ttl)
{
    int listener = call(rig, address, ttl, any_ttl), fd;

    RIG_UNTIL(rig, rig->clients[0].connected);
    RIG_UNTIL(rig, (fd = accept(listener, NULL, NULL)) >= 0);
    close(listener);
    assert_int_equal(write(fd, "\0\1\2", 3), 3);
    RIG_UNTIL(rig, rig->clients[0].received == 3);
    return fd;
}

static const char *const modems[] = {MODEM4, MODEM6};

void a_low_ttl_in_the_handshake_is_reported(void **state)
{
    struct rig *rig = *state;

    for (size_t i = 0; i < ARRAY_SIZE(modems); i++) {
        int listener = call(rig, modems[i], LOW_TTL, false);

        RIG_UNTIL(rig, rig->clients[0].ended);
        close(listener);
        assert_int_equal(rig->clients[0].why, STREAM_END_LOW_TTL);
        assert_false(rig->clients[0].connected);
    }
}

void a_low_ttl_later_is_reported(void **state)
{
    struct rig *rig = *state;
    struct probe *client = &rig->clients[0];

    for (size_t i = 0; i < ARRAY_SIZE(modems); i++) {
        int fd = establish(rig, modems[i], 255, false);

        /* Far enough in for the numbers of the handshake to be of no use. */
        assert_true(probe_write(client, 200 * KIB));
        for (size_t got = 0; got < client->sent; rig_turn(rig)) {
            uint8_t data[16 * KIB] = {0};
            ssize_t length = recv(fd, data, sizeof(data), MSG_DONTWAIT);

            got += length > 0 ? length : 0;
            assert_false(client->ended);
        }
        set_ttl(fd, 254);
        assert_int_equal(write(fd, "\3", 1), 1);
        RIG_UNTIL(rig, client->ended);
        close(fd);
        assert_int_equal(client->why, STREAM_END_LOW_TTL);
        assert_int_equal(client->received, 3);
    }
}

void a_low_ttl_can_be_tolerated(void **state)
{
    struct rig *rig = *state;

    close(establish(rig, MODEM4, LOW_TTL, true));
    RIG_UNTIL(rig, rig->clients[0].ended);
    assert_int_equal(rig->clients[0].why, STREAM_END_CLOSED);
}

/* The right ports and a TTL of 64, with made-up numbers. Linux fills the checksum in. */
static void send_out_of_sequence(struct rig *rig, int fd, uint8_t flags)
{
    struct sockaddr_in6 peer = {0};
    int checksum_at = offsetof(struct tcphdr, th_sum), ttl = LOW_TTL;

    rig_enter(&rig->modem);
    assert_int_equal(getpeername(fd, (struct sockaddr *)&peer, &(socklen_t){sizeof(peer)}), 0);

    int raw = socket(AF_INET6, SOCK_RAW, IPPROTO_TCP);
    struct tcphdr header = {.th_sport = htons(PLAIN_PORT), .th_dport = peer.sin6_port};

    header.th_off = sizeof(header) / sizeof(uint32_t);
    header.th_flags = flags;
    peer.sin6_port = 0;
    setsockopt(raw, IPPROTO_IPV6, IPV6_CHECKSUM, &checksum_at, sizeof(checksum_at));
    setsockopt(raw, IPPROTO_IPV6, IPV6_UNICAST_HOPS, &ttl, sizeof(ttl));
    assert_int_equal(
        sendto(raw, &header, sizeof(header), 0, (struct sockaddr *)&peer, sizeof(peer)),
        sizeof(header));
    close(raw);
}

void a_low_ttl_segment_out_of_sequence_is_ignored(void **state)
{
    struct rig *rig = *state;
    const char *counter = rig->gateway.config.backend == IO_BACKEND_KERNEL ? "tcp_low_ttl_ignored"
                                                                           : "net_drop_low_ttl";
    int fd = establish(rig, MODEM6, 255, false);
    uint64_t before = rig_counter(rig->gateway.system, counter);

    send_out_of_sequence(rig, fd, TH_ACK);
    send_out_of_sequence(rig, fd, TH_RST);
    RIG_UNTIL(rig, rig_counter(rig->gateway.system, counter) >= before + 2);
    assert_int_equal(write(fd, "\3", 1), 1);
    RIG_UNTIL(rig, rig->clients[0].received == 4);
    probe_abort(&rig->clients[0]);
    close(fd);
}

void an_interface_may_vanish_and_return(void **state)
{
    struct rig *rig = *state;

    rig_pair(rig, MODEM4);
    rig_shell(&rig->gateway, "ip link del g0");
    RIG_UNTIL(rig, rig->clients[0].ended && rig->servers[0].ended);
    assert_int_equal(rig->clients[0].why, STREAM_END_LINK_DOWN);
    rig_tidy(state);

    rig_make_veth(rig);
    RIG_UNTIL(rig, rig_is_up(rig));
    bytes_arrive_in_order_both_ways(state);
    rig_tidy(state);
    every_host_of_a_range_is_ours(state);
}
