/* Receive windows keep many senders within a port's ring, and share it fairly. */
#include "crowd.h"
#include "unit.h"

#define ENDLESS (UINT64_C(1) << 40)
#define TURNS_PER_S (NS_PER_S / CROWD_TURN_NS)
#define FRAMES_PER_TURN 64
#define FULL_WINDOW 65535
#define DOWN_BYTES 14

static void assert_nothing_lost(const struct crowd *crowd)
{
    assert_int_equal(crowd_counter(crowd, "port_overruns"), 0);
    assert_int_equal(crowd_counter(crowd, "port_handover_drops"), 0);
}

/* Nothing holds back a first window, so the modems begin at a pace that a worker can read. */
static void start_flood(struct crowd *crowd, unsigned first)
{
    for (unsigned i = first; i < crowd->config.modems; i++) {
        unsigned frames = modem_window(&crowd->modems[i]) / crowd->config.segment_bytes;

        modem_send(&crowd->modems[i], ENDLESS);
        crowd_run(crowd, 1 + frames / (FRAMES_PER_TURN / 4));
    }
}

/* Returns the frames that were read in each turn. */
static uint64_t assert_all_are_served_alike(struct crowd *crowd, unsigned turns)
{
    uint64_t least = UINT64_MAX, total = 0;

    for (unsigned i = 0; i < crowd->config.modems; i++)
        crowd->modems[i].delivered = 0;
    crowd_run(crowd, turns);
    for (unsigned i = 0; i < crowd->config.modems; i++) {
        least = min_u64(least, crowd->modems[i].delivered);
        total += crowd->modems[i].delivered;
    }
    assert_nothing_lost(crowd);
    assert_in_range(3 * least * crowd->config.modems, total + 1, UINT64_MAX);
    return total / crowd->config.segment_bytes / turns;
}

TEST(modems_flat_out_fill_no_ring_and_keep_the_worker_busy)
{
    static const struct crowd_config configs[] = {
        {.modems = 1, .ring_frames = 256},
        {.modems = 30, .ring_frames = 256},
        {.modems = 1000, .ring_frames = 256},
        {.modems = 1000, .ring_frames = 2048},
        {.modems = 1000, .ring_frames = 8192},
        {.modems = 1000, .ring_frames = 2048, .delay_turns = 10},
        {.modems = 300, .ring_frames = 2048, .segment_bytes = 536},
        {.modems = 20, .ring_frames = 4096, .segment_bytes = 55},
        {.modems = 1000, .ring_frames = 2048, .segment_bytes = 55},
        {.modems = 1000, .ring_frames = 1024, .ports = 2},
        {.modems = 1000, .ring_frames = 1024, .workers = 3, .rss = true},
        {.modems = 1000, .ring_frames = 1024, .workers = 3},
    };

    for (size_t i = 0; i < ARRAY_SIZE(configs); i++) {
        struct crowd *crowd = crowd_open(configs[i]);

        start_flood(crowd, 0);
        assert_in_range(assert_all_are_served_alike(crowd, TURNS_PER_S), FRAMES_PER_TURN / 3,
                        UINT16_MAX);
        crowd_close(crowd);
    }
}

TEST(fifty_thousand_modems_take_turns)
{
    struct crowd *crowd = crowd_open((struct crowd_config){.modems = 50000, .ring_frames = 2048});

    for (unsigned i = 0; i < crowd->config.modems; i++) {
        modem_send(&crowd->modems[i], ENDLESS);
        crowd_run(crowd, i % 8 == 0);
    }
    assert_in_range(assert_all_are_served_alike(crowd, TURNS_PER_S), FRAMES_PER_TURN / 3,
                    FRAMES_PER_TURN);
    assert_true(crowd_counter(crowd, "net_tcp_window_waits") > 50000);
    crowd_close(crowd);
}

TEST(a_ring_with_room_for_all_holds_their_first_flights_at_once)
{
    struct crowd *crowd = crowd_open((struct crowd_config){.modems = 1000, .ring_frames = 4096});

    /* Each is busy by itself, and then leaves its window open. */
    for (unsigned i = 0; i < crowd->config.modems; i++) {
        modem_send(&crowd->modems[i], 55000);
        crowd_run(crowd, 10);
    }
    crowd_run(crowd, TURNS_PER_S);
    for (unsigned i = 0; i < crowd->config.modems; i++)
        modem_send(&crowd->modems[i], ENDLESS);
    assert_all_are_served_alike(crowd, TURNS_PER_S);
    crowd_close(crowd);
}

TEST(a_worker_that_stands_still_loses_nothing)
{
    for (unsigned modems = 100; modems <= 10000; modems *= 10) {
        struct crowd *crowd =
            crowd_open((struct crowd_config){.modems = modems, .ring_frames = 8192, .workers = 2});

        start_flood(crowd, 0);
        for (unsigned worker = 0; worker < 2; worker++) {
            crowd->stalled[worker] = true;
            crowd_run(crowd, TURNS_PER_S / 10);
            crowd->stalled[worker] = false;
            crowd_run(crowd, 500);
        }
        assert_nothing_lost(crowd);
        crowd_close(crowd);
    }
}

TEST(a_ring_with_a_whole_window_for_each_makes_nobody_wait)
{
    struct crowd *crowd = crowd_open((struct crowd_config){.modems = 100, .ring_frames = 8192});

    start_flood(crowd, 0);
    assert_all_are_served_alike(crowd, TURNS_PER_S / 10);
    assert_int_equal(crowd_counter(crowd, "net_tcp_window_waits"), 0);
    crowd_close(crowd);
}

/* No one of them looks busy, but together they send twice what the worker reads. */
TEST(many_senders_of_lone_small_segments_are_slowed_down)
{
    struct crowd *crowd = crowd_open(
        (struct crowd_config){.modems = 1000, .ring_frames = 65536, .segment_bytes = 200});

    for (unsigned sent = 0; sent < 400000; sent++) {
        modem_send(&crowd->modems[sent % crowd->config.modems], 200);
        crowd_run(crowd, sent % (2 * FRAMES_PER_TURN) == 0);
    }
    assert_nothing_lost(crowd);
    crowd_close(crowd);
}

TEST(idle_modems_leave_the_ring_to_a_busy_one)
{
    struct crowd *crowd = crowd_open((struct crowd_config){.modems = 20000, .ring_frames = 2048});
    struct modem *last = &crowd->modems[crowd->config.modems - 1];

    assert_int_equal(modem_window(last), 2 * CROWD_MSS);
    modem_send(last, 100 * CROWD_MSS);
    crowd_run(crowd, 50);
    assert_in_range(modem_window(last), FULL_WINDOW * 3 / 4, FULL_WINDOW);
    crowd_close(crowd);
}

TEST(windows_that_were_left_open_do_not_starve_the_next_busy_modem)
{
    struct crowd *crowd = crowd_open((struct crowd_config){.modems = 200, .ring_frames = 1024});
    struct modem *last = &crowd->modems[crowd->config.modems - 1];

    for (struct modem *modem = crowd->modems; modem <= last; modem++) {
        if (modem == last)
            crowd_run(crowd, 3 * TURNS_PER_S);
        modem_send(modem, 100 * CROWD_MSS);
        crowd_run(crowd, 50);
    }
    assert_in_range(modem_window(last), 7 * CROWD_MSS, FULL_WINDOW);
    crowd_close(crowd);
}

TEST(a_quiet_modem_is_heard_at_once_beside_a_flood)
{
    struct crowd *crowd = crowd_open((struct crowd_config){.modems = 3000, .ring_frames = 512});
    struct modem *quiet = &crowd->modems[0];
    const unsigned turns_for_a_ring = 512 / FRAMES_PER_TURN;

    start_flood(crowd, 1);
    /* They add up to more than its window, which has to be renewed in time. */
    for (uint64_t sent = 0; sent < 3 * CROWD_MSS; sent += 4 * DOWN_BYTES) {
        modem_send(quiet, 4 * DOWN_BYTES);
        crowd_run(crowd, turns_for_a_ring);
        assert_int_equal(quiet->delivered, sent + 4 * DOWN_BYTES);
        crowd_run(crowd, 50);
    }
    /* A burst of Downs takes a small part of the half second that a round of the others does. */
    crowd_run(crowd, TURNS_PER_S);
    modem_send(quiet, 2000 * DOWN_BYTES);
    crowd_run(crowd, TURNS_PER_S / 50);
    assert_int_equal(quiet->unsent, 0);
    assert_nothing_lost(crowd);
    crowd_close(crowd);
}

TEST(heartbeats_to_all_leave_no_faster_than_their_acknowledgements_are_read)
{
    struct crowd *crowd = crowd_open((struct crowd_config){.modems = 10000, .ring_frames = 512});

    for (unsigned i = 0; i < crowd->config.modems; i++)
        assert_true(stream_write(crowd->modems[i].stream, "beat", 4));
    crowd_run(crowd, 400);
    for (unsigned i = 0; i < crowd->config.modems; i++)
        assert_int_equal(crowd->modems[i].heard, 4);
    assert_nothing_lost(crowd);
    crowd_close(crowd);
}

TEST(a_paused_stream_gives_up_its_turn_and_gets_another)
{
    struct crowd *crowd = crowd_open((struct crowd_config){.modems = 1000, .ring_frames = 256});
    struct modem *modem = &crowd->modems[500];

    start_flood(crowd, 0);
    stream_pause(modem->stream, true);
    crowd_run(crowd, 200);
    modem->delivered = 0;
    crowd_run(crowd, 200);
    assert_int_equal(modem->delivered, 0);
    stream_pause(modem->stream, false);
    assert_all_are_served_alike(crowd, TURNS_PER_S);
    crowd_close(crowd);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(modems_flat_out_fill_no_ring_and_keep_the_worker_busy),
        cmocka_unit_test(fifty_thousand_modems_take_turns),
        cmocka_unit_test(a_ring_with_room_for_all_holds_their_first_flights_at_once),
        cmocka_unit_test(a_worker_that_stands_still_loses_nothing),
        cmocka_unit_test(a_ring_with_a_whole_window_for_each_makes_nobody_wait),
        cmocka_unit_test(many_senders_of_lone_small_segments_are_slowed_down),
        cmocka_unit_test(idle_modems_leave_the_ring_to_a_busy_one),
        cmocka_unit_test(windows_that_were_left_open_do_not_starve_the_next_busy_modem),
        cmocka_unit_test(a_quiet_modem_is_heard_at_once_beside_a_flood),
        cmocka_unit_test(heartbeats_to_all_leave_no_faster_than_their_acknowledgements_are_read),
        cmocka_unit_test(a_paused_stream_gives_up_its_turn_and_gets_another),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
