/* Windows that close or shrink, ours and the peer's, and the probes of them. */
#include "rig.h"

/* Both windows are closed, and we have ten bytes to send. The peer's next number is 1001. */
static void close_both_windows(struct rig *rig)
{
    rig->config.receive_window = 1000;
    rig_restart_settled(rig);
    rig_establish(rig);
    stream_pause(rig->stream, true);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .length = 1000, .closed = true);
    rig_write(rig, 1, 10);
    rig_discard(rig);
}

RIG_TEST(a_paused_stream_lets_its_window_close_and_answers_probes)
{
    rig->config.receive_window = 1000;
    rig_restart_settled(rig);
    rig_establish(rig);
    stream_pause(rig->stream, true);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .length = 600);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 601, .window = 400);
    PEER_SENDS(.flags = ACK | FIN, .seq = 601, .ack = 1, .length = 600);
    PEER_SENDS(.flags = ACK, .seq = 1001, .ack = 1, .length = 1); /* the RFC's probe */
    PEER_SENDS(.flags = ACK, .seq = 1000, .ack = 1);              /* Linux's */
    for (unsigned i = 0; i < 3; i++)
        WE_SEND(.flags = ACK, .seq = 1, .ack = 1001, .closed = true);
    assert_int_equal(rig->received, 1000);
    stream_pause(rig->stream, false);
    rig_wait(rig, 0);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 1001, .window = 1000);
}

RIG_TEST(a_closed_window_is_probed_for_as_long_as_the_peer_answers)
{
    rig_establish(rig);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .closed = true);
    rig_write(rig, 1, 10);
    for (uint64_t i = 0; i < 20; i++) {
        rig_expect_nothing(rig);
        rig_wait(rig, min_u64(200 << i, 60000));
        WE_SEND(.flags = ACK, .seq = 1, .ack = 1, .length = 1);
        PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .closed = true);
    }
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1);
    WE_SEND(.flags = ACK | PSH, .seq = 1, .ack = 1, .length = 10);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 11, .closed = true);
    rig_write(rig, 11, 10);
    rig_wait(rig, 300000);
    rig_assert_ended(rig, STREAM_END_TIMED_OUT);
}

RIG_TEST(what_we_send_stays_inside_a_window_that_has_shrunk)
{
    rig_establish(rig);
    rig_write(rig, 1, 3000);
    rig_discard(rig);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1001, .window = 500, .length = 5);
    WE_SEND(.flags = ACK, .seq = 1501, .ack = 6);
    PEER_SENDS(.flags = ACK, .seq = 6, .ack = 1501, .closed = true, .length = 5);
    WE_SEND(.flags = ACK, .seq = 1501, .ack = 11);
    rig_wait(rig, 200);
    WE_SEND(.flags = ACK, .seq = 1501, .ack = 11, .length = 1);
    stream_abort(rig->stream);
    WE_SEND(.flags = RST, .seq = 1501);
    assert_counted(rig, tcp_retransmit_timeouts, 0);
}

RIG_TEST(what_a_shrunk_window_dropped_goes_again_as_soon_as_it_opens)
{
    rig_establish(rig);
    rig_write(rig, 1, 1500);
    for (unsigned i = 0; i < 20; i++) {
        PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .closed = true);
        rig_wait(rig, 20000);
    }
    rig_discard(rig);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 1, .length = 1000);
    WE_SEND(.flags = ACK | PSH, .seq = 1001, .ack = 1, .length = 500);
    rig_wait(rig, 200); /* not the minute that the probes had come to */
    assert_counted(rig, tcp_retransmit_timeouts, 1);
}

RIG_TEST(a_window_that_closes_only_briefly_costs_no_time_out)
{
    rig_establish(rig);
    rig_write(rig, 1, 10);
    rig_discard(rig);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .closed = true);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1);
    WE_SEND(.flags = ACK | PSH, .seq = 1, .ack = 1, .length = 10);
}

RIG_TEST(a_probe_that_is_taken_is_not_sent_again)
{
    close_both_windows(rig);
    rig_wait(rig, 200);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 1001, .length = 1);
    PEER_SENDS(.flags = ACK, .seq = 1001, .ack = 2);
    WE_SEND(.flags = ACK | PSH, .seq = 2, .ack = 1001, .length = 9);
}

RIG_TEST(acknowledgements_past_our_closed_window_count)
{
    close_both_windows(rig);
    PEER_SENDS(.flags = ACK, .seq = 1001, .ack = 1, .length = 1, .closed = true);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 1001, .closed = true);
    PEER_SENDS(.flags = ACK, .seq = 1002, .ack = 1, .window = 4, .length = 7);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 1001, .length = 4);
    PEER_SENDS(.flags = ACK, .seq = 1002, .ack = 5, .closed = true);
    /* Its numbers go back to the probe's, and that update is not taken for an old one. */
    PEER_SENDS(.flags = ACK, .seq = 1001, .ack = 5, .length = 1);
    WE_SEND(.flags = ACK | PSH, .seq = 5, .ack = 1001, .length = 6);
    assert_int_equal(rig->received, 1000);
    assert_counted(rig, tcp_out_of_order, 0);
    PEER_SENDS(.flags = ACK, .seq = 30000, .ack = 11);
    assert_int_equal(stream_backlog(rig->stream), 6);
}

RIG_TEST(probes_that_cross_and_whose_answers_are_lost_do_not_stall)
{
    close_both_windows(rig);
    stream_pause(rig->stream, false);
    rig_wait(rig, 200);
    PEER_SENDS(.flags = ACK, .seq = 1001, .ack = 1, .length = 1, .closed = true);
    rig_discard(rig);
    PEER_SENDS(.flags = ACK, .seq = 1001, .ack = 2);
    WE_SEND(.flags = ACK | PSH, .seq = 2, .ack = 1002, .length = 9);
}

RIG_TEST(half_of_a_small_window_is_not_held_back)
{
    rig_send_syn(rig);
    PEER_SENDS(.flags = SYN | ACK, .ack = 1, .window = 600, .options = "020403e8");
    rig_write(rig, 1, 10);
    rig_discard(rig);
    rig_write(rig, 11, 2000);
    WE_SEND(.flags = ACK, .seq = 11, .ack = 1, .length = 590);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_unit_test(a_paused_stream_lets_its_window_close_and_answers_probes),
        rig_unit_test(a_closed_window_is_probed_for_as_long_as_the_peer_answers),
        rig_unit_test(what_we_send_stays_inside_a_window_that_has_shrunk),
        rig_unit_test(what_a_shrunk_window_dropped_goes_again_as_soon_as_it_opens),
        rig_unit_test(a_window_that_closes_only_briefly_costs_no_time_out),
        rig_unit_test(a_probe_that_is_taken_is_not_sent_again),
        rig_unit_test(acknowledgements_past_our_closed_window_count),
        rig_unit_test(probes_that_cross_and_whose_answers_are_lost_do_not_stall),
        rig_unit_test(half_of_a_small_window_is_not_held_back),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
