/* The back end over lib/net on a wire: the shared behaviours, steering, and back-pressure. */
#include "behaviours.h"
#include "io/frames/rss.h"
#include "io/wire.h"

/* From Microsoft's "Verifying the RSS Hash Calculation". Nothing is sent to these addresses. */
TEST(toeplitz_matches_the_published_vectors)
{
    static const struct {
        const char *source, *destination;
        uint32_t hash;
    } vectors[] = {
        {"66.9.149.187:2794", "161.142.100.80:1766", 0x51ccc178},
        {"199.92.111.2:14230", "65.69.140.83:4739", 0xc626b0ea},
        {"24.19.198.95:12898", "12.22.207.184:38024", 0x5c2b394a},
        {"38.27.205.30:48228", "209.142.163.6:2217", 0xafc7327f},
        {"153.39.163.191:44251", "202.188.127.2:1303", 0x10e828a2},
        {"[3ffe:2501:200:1fff::7]:2794", "[3ffe:2501:200:3::1]:1766", 0x40207d3d},
        {"[3ffe:501:8::260:97ff:fe40:efab]:14230", "[ff02::1]:4739", 0xdde51bbf},
        {"[3ffe:1900:4545:3:200:f8ff:fe21:67cf]:44251", "[fe80::200:f8ff:fe21:67cf]:38024",
         0x02d1feef},
    };

    for (size_t i = 0; i < ARRAY_SIZE(vectors); i++) {
        struct ip_endpoint source, destination;

        assert_true(ip_endpoint_parse(vectors[i].source, 0, &source));
        assert_true(ip_endpoint_parse(vectors[i].destination, 0, &destination));
        assert_int_equal(rss_hash(&source, &destination), vectors[i].hash);
    }
}

static void segments_cross_between_workers_only_without_rss(void **state)
{
    struct rig *rig = *state;
    struct io_system *system = rig->gateway.system;
    bool one_queue = rig->gateway.config.workers == 3;

    /* The first round resolves the neighbours, whose answers go to every worker. */
    many_streams_reach_their_own_owners(state);
    rig_tidy(state);

    uint64_t before = rig_counter(system, "port_handovers");

    many_streams_reach_their_own_owners(state);
    assert_int_equal(rig_counter(system, "port_handovers") > before, one_queue);
    assert_int_equal(rig_counter(system, "port_handover_drops"), 0);
}

static void a_full_send_ring_delays_frames_and_loses_none(void **state)
{
    struct rig *rig = *state;
    struct io_datagram datagram = {.destination = {rig_addr("224.0.0.117"), RIG_PORT}};
    unsigned taken = 0;

    rig_pair(rig, MODEM4);
    rig->jammed = true;
    assert_true(probe_write(&rig->clients[0], 100 * KIB));
    for (unsigned i = 0; i < 1000; i++)
        taken += io_socket_send(rig->gateway.socket, &datagram);
    assert_in_range(taken, 1, 999);
    rig_run_for(rig, 20 * NS_PER_MS);
    assert_int_equal(rig->modem.heard, 0);
    assert_true(rig_counter(rig->gateway.system, "port_send_stalls") > 0);

    rig->jammed = false;
    RIG_UNTIL(rig, rig->servers[0].received == 100 * KIB);
    assert_int_equal(rig->modem.heard, taken);
    assert_int_equal(rig_counter(rig->gateway.system, "net_tcp_retransmit_timeouts"), 0);
}

static void a_link_that_flaps_between_two_polls_still_ends_streams(void **state)
{
    struct rig *rig = *state;

    rig_pair(rig, MODEM4);
    rig_set_link(rig, false);
    rig_set_link(rig, true);
    rig_turn(rig);
    assert_true(rig->clients[0].ended);
    assert_int_equal(rig->clients[0].why, STREAM_END_LINK_DOWN);
    RIG_UNTIL(rig, rig_is_up(rig));
}

static void an_overrun_is_counted(void **state)
{
    struct rig *rig = *state;
    const uint8_t frame[60] = {0};

    rig_run_for(rig, 5 * NS_PER_S);
    for (unsigned i = 0; i < WIRE_QUEUE_FRAMES + 7; i++)
        wire_deliver(rig->gateway.system, 0, frame, sizeof(frame));
    assert_int_equal(rig_counter(rig->gateway.system, "port_overruns"), 7);
}

static int one_worker(void **state)
{
    return !(*state = rig_on_wire(1, false));
}

static int three_workers_on_one_queue(void **state)
{
    return !(*state = rig_on_wire(3, false));
}

static int four_workers_with_rss(void **state)
{
    return !(*state = rig_on_wire(4, true));
}

#define WIRE_BEHAVIOURS(X)                                    \
    X(segments_cross_between_workers_only_without_rss)        \
    X(a_full_send_ring_delays_frames_and_loses_none)          \
    ANY_LINK_BEHAVIOURS(X)                                    \
    X(a_link_that_flaps_between_two_polls_still_ends_streams) \
    X(an_overrun_is_counted)

int main(void)
{
    const struct CMUnitTest hashing[] = {cmocka_unit_test(toeplitz_matches_the_published_vectors)};
    const struct CMUnitTest tests[] = {WIRE_BEHAVIOURS(RIG_TEST)};

    return cmocka_run_group_tests(hashing, NULL, NULL) +
           cmocka_run_group_tests(tests, one_worker, rig_close) +
           cmocka_run_group_tests(tests, three_workers_on_one_queue, rig_close) +
           cmocka_run_group_tests(tests, four_workers_with_rss, rig_close);
}
