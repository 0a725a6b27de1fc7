/* How connections open and close, and what may end them. */
#include "net/tcp/tcp.h"
#include "rig.h"

#define PEER_ANSWERS_ARP INBOUND ARP_REPLY PEER_MAC PEER_IP4 OUR_MAC OUR_IP4

/* Without a connection, an ACK draws a reset. */
static void assert_forgotten(struct rig *rig)
{
    rig_discard(rig);
    PEER_SENDS(.flags = ACK, .seq = 2, .ack = 2);
    WE_SEND(.flags = RST, .seq = 2);
}

RIG_TEST(our_syn_offers_mss_sack_and_scaling)
{
    rig->config.receive_window = 1 << 20;
    rig_restart_settled(rig);
    rig_connect(rig, "192.0.2.2", NULL);
    rig_discard(rig);
    rig_input(rig, PEER_ANSWERS_ARP);
    WE_SEND(.flags = SYN, .window = 65535, .options = "020405b4 01010402 01030305");
    PEER_SENDS(.flags = SYN | ACK, .ack = 1, .window = 100, .options = "01030302");
    WE_SEND(.flags = ACK, .seq = 1, .ack = 1, .window = 1 << 15, .options = "");

    /* A SYN's window is not scaled, later ones are; and the default MSS is 536. */
    rig_write(rig, 1, 2000);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 1, .length = 100);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 101, .window = 150);
    WE_SEND(.flags = ACK, .seq = 101, .ack = 1, .length = 536);
    rig_expect_nothing(rig);
}

RIG_TEST(the_initial_sequence_number_follows_the_clock_and_the_ports)
{
    uint32_t isns[3];

    rig_listen(rig);
    for (size_t i = 0; i < ARRAY_SIZE(isns); i++) {
        rig->peer_port += i == 2;
        PEER_SENDS(.flags = SYN);
        WE_SEND(.flags = SYN | ACK, .ack = 1);
        isns[i] = rig->our_isn;
        PEER_SENDS(.flags = RST, .seq = 1);
        rig_wait(rig, 4);
    }
    assert_int_equal(isns[1] - isns[0], 1000);
    assert_true(isns[2] - isns[1] > 1000000);
}

RIG_TEST(local_ports_steer_to_this_worker_and_serve_many_remotes)
{
    const unsigned ports = (65536 - 1024) / 16;
    enum stream_end why;

    rig->config.max_connections = ports + 1;
    rig->steered_remainder = 5;
    rig_restart_settled(rig);
    for (unsigned i = 0; i < ports; i++)
        assert_non_null(rig_connect(rig, "192.0.2.9", NULL));
    assert_null(rig_connect(rig, "192.0.2.9", &why));
    assert_int_equal(why, STREAM_END_NO_RESOURCES);
    rig_send_syn(rig);
    assert_int_equal(rig->our_port % 16, 5);
    assert_null(rig_connect(rig, "192.0.2.10", &why));
    assert_counted(rig, tcp_refused, 2);
}

RIG_TEST(only_a_reset_that_acknowledges_our_syn_refuses_whatever_its_ttl)
{
    rig_send_syn(rig);
    PEER_SENDS(.flags = RST);
    PEER_SENDS(.flags = RST | ACK, .ack = 2);
    assert_int_equal(rig->ended, 0);
    PEER_SENDS(.flags = RST | ACK, .ack = 1, .ttl = 64);
    rig_assert_ended(rig, STREAM_END_REFUSED);
    rig_expect_nothing(rig);
}

RIG_TEST(a_syn_ack_for_another_connection_is_reset)
{
    rig_send_syn(rig);
    PEER_SENDS(.flags = SYN | ACK, .ack = 77);
    WE_SEND(.flags = RST, .seq = 77);
    assert_int_equal(rig->connected + rig->ended, 0);
}

RIG_TEST(an_unanswered_syn_is_repeated_for_over_a_minute)
{
    rig_send_syn(rig);
    for (unsigned second = 0; second < 300 && !rig->ended; second++) {
        rig_input(rig, PEER_ANSWERS_ARP);
        rig_wait(rig, 1000);
        assert_true(second >= 60 || !rig->ended);
    }
    rig_assert_ended(rig, STREAM_END_TIMED_OUT);
    assert_counted(rig, tcp_retransmit_timeouts, 7);
}

RIG_TEST(both_sides_may_open_at_once)
{
    rig_send_syn(rig);
    PEER_SENDS(.flags = SYN);
    WE_SEND(.flags = SYN | ACK, .ack = 1);
    PEER_SENDS(.flags = SYN | ACK, .ack = 1);
    assert_int_equal(rig->connected, 1);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .length = 5);
    assert_int_equal(rig->received, 5);
}

RIG_TEST(a_listener_gets_the_connection_with_its_first_data)
{
    rig_listen(rig);
    for (unsigned i = 0; i < 2; i++) {
        PEER_SENDS(.flags = SYN);
        WE_SEND(.flags = SYN | ACK, .ack = 1, .options = "020405b4");
    }
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 9);
    WE_SEND(.flags = RST, .seq = 9);
    assert_null(rig->stream);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .length = 5);
    assert_int_equal(rig->received, 5);
    assert_int_equal(rig->connected, 0);
}

RIG_TEST(a_listener_may_refuse)
{
    rig_listen(rig);
    rig->refuse = true;
    PEER_SENDS(.flags = SYN);
    WE_SEND(.flags = SYN | ACK, .ack = 1);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .length = 5);
    WE_SEND(.flags = RST, .seq = 1);
    rig_expect_nothing(rig);
}

RIG_TEST(a_listener_ignores_a_syn_with_a_low_ttl_or_broken_options)
{
    rig_listen(rig);
    PEER_SENDS(.flags = SYN, .ttl = 254);
    PEER_SENDS(.flags = SYN, .options = "02000000");
    PEER_SENDS(.flags = SYN, .options = "01010204");
    PEER_SENDS(.flags = SYN, .options = "01010102");
    rig_expect_nothing(rig);
    assert_counted(rig, drop_low_ttl, 1);
    assert_counted(rig, drop_bad_tcp, 3);
}

RIG_TEST(half_open_connections_give_way_to_newer_ones)
{
    rig->config.max_connections = 2 * TCP_HALF_OPEN_MAX;
    rig_restart_settled(rig);
    rig_listen(rig);
    for (unsigned i = 0; i < TCP_HALF_OPEN_MAX + 3; i++) {
        rig->peer_port++;
        PEER_SENDS(.flags = SYN);
        WE_SEND(.flags = SYN | ACK, .ack = 1);
        rig_expect_nothing(rig);
    }
    assert_counted(rig, tcp_half_open_dropped, 3);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1);
    assert_non_null(rig->stream);
    rig->no_buffers = true; /* for the resets at the end */
}

RIG_TEST(a_closed_port_resets_at_a_limited_rate)
{
    rig->our_port = rig->peer_port = 9;
    PEER_SENDS(.flags = RST);
    rig_expect_nothing(rig);
    PEER_SENDS(.flags = SYN, .ttl = 64);
    WE_SEND(.flags = RST | ACK, .ack = 1);
    for (unsigned i = 0; i < 1100; i++)
        PEER_SENDS(.flags = SYN);
    assert_counted(rig, tcp_resets_out, 1000);
}

RIG_TEST(only_an_exact_reset_ends_a_connection_whatever_its_ttl)
{
    rig_establish(rig);
    PEER_SENDS(.flags = RST, .seq = 100000);
    PEER_SENDS(.flags = RST, .seq = 2, .ttl = 64);
    rig_expect_nothing(rig);
    PEER_SENDS(.flags = RST, .seq = 2);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 1);
    assert_int_equal(rig->ended, 0);
    PEER_SENDS(.flags = RST, .seq = 1, .ttl = 64);
    rig_assert_ended(rig, STREAM_END_RESET);
}

RIG_TEST(blind_segments_draw_challenges_at_a_limited_rate)
{
    static const struct tcp_segment blind[] = {
        {.flags = SYN, .seq = 1},
        {.flags = ACK, .seq = 1, .ack = 2, .length = 5},
        {.flags = ACK, .seq = 1, .ack = -60000, .length = 5},
        {.flags = ACK, .seq = 100000, .ack = 1, .length = 5},
    };

    rig_establish(rig);
    for (size_t i = 0; i < ARRAY_SIZE(blind); i++) {
        rig_tcp_input(rig, blind[i]);
        rig_tcp_input(rig, blind[i]);
        WE_SEND(.flags = ACK, .seq = 1, .ack = 1);
        rig_wait(rig, 100);
        rig_expect_nothing(rig);
    }
    PEER_SENDS(.seq = 1, .length = 5);
    assert_int_equal(rig->received + rig->ended, 0);
}

RIG_TEST(a_low_ttl_ends_a_connection_only_in_an_acceptable_segment)
{
    rig_establish(rig);
    PEER_SENDS(.flags = ACK, .seq = 100000, .ack = 1, .length = 5, .ttl = 254);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 2, .length = 5, .ttl = 254);
    PEER_SENDS(.flags = SYN, .seq = 1, .ttl = 254);
    rig_expect_nothing(rig);
    assert_counted(rig, drop_low_ttl, 3);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .length = 5, .ttl = 254);
    WE_SEND(.flags = RST, .seq = 1);
    rig_assert_ended(rig, STREAM_END_LOW_TTL);
    assert_int_equal(rig->received, 0);
}

RIG_TEST(a_low_ttl_in_the_syn_ack_ends_the_connection_unless_it_is_allowed)
{
    rig_send_syn(rig);
    PEER_SENDS(.flags = SYN | ACK, .ack = 2, .ttl = 64);
    rig_expect_nothing(rig);
    PEER_SENDS(.flags = SYN | ACK, .ack = 1, .ttl = 64);
    WE_SEND(.flags = RST, .seq = 1);
    rig_assert_ended(rig, STREAM_END_LOW_TTL);

    rig->any_ttl = true;
    rig_send_syn(rig);
    PEER_SENDS(.flags = SYN | ACK, .ack = 1, .ttl = 64);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .length = 5, .ttl = 64);
    assert_int_equal(rig->received, 5);
}

RIG_TEST(the_peers_fin_ends_the_stream_after_its_data_and_we_close_too)
{
    rig_establish(rig);
    PEER_SENDS(.flags = ACK | FIN, .seq = 1, .ack = 1, .length = 5);
    assert_int_equal(rig->received, 5);
    rig_assert_ended(rig, STREAM_END_CLOSED);
    WE_SEND(.flags = ACK | FIN, .seq = 1, .ack = 7);
    PEER_SENDS(.flags = ACK, .seq = 7, .ack = 2, .ttl = 64);
    rig_expect_nothing(rig);
    assert_false(net_lingering(rig->net));
    assert_forgotten(rig);
}

RIG_TEST(a_close_sends_the_backlog_and_waits_a_bounded_time)
{
    rig_establish(rig);
    assert_true(stream_write(rig->stream, "\1\2", 2));
    stream_close(rig->stream);
    rig_wait(rig, 0);
    WE_SEND(.flags = ACK | PSH | FIN, .seq = 1, .ack = 1, .length = 2);
    assert_true(net_lingering(rig->net));
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 4, .length = 5);
    WE_SEND(.flags = ACK, .seq = 4, .ack = 6);
    assert_false(net_lingering(rig->net));
    rig_wait(rig, 30000);
    WE_SEND(.flags = RST, .seq = 4);
    assert_int_equal(rig->received + rig->drained + rig->ended, 0);
}

static void close_at_once(struct rig *rig)
{
    stream_close(rig->stream);
    rig_wait(rig, 0);
    WE_SEND(.flags = ACK | FIN, .seq = 1, .ack = 1);
    PEER_SENDS(.flags = ACK | FIN, .seq = 1, .ack = 1);
    WE_SEND(.flags = ACK, .seq = 2, .ack = 2);
    PEER_SENDS(.flags = ACK, .seq = 2, .ack = 2);
}

RIG_TEST(time_wait_lasts_a_minute_despite_resets)
{
    rig_establish(rig);
    close_at_once(rig);
    PEER_SENDS(.flags = RST, .seq = 2);
    rig_wait(rig, 59000);
    PEER_SENDS(.flags = ACK | FIN, .seq = 1, .ack = 2);
    WE_SEND(.flags = ACK, .seq = 2, .ack = 2);
    rig_wait(rig, 1000);
    rig_expect_nothing(rig);
    assert_forgotten(rig);
}

RIG_TEST(time_wait_gives_way_when_room_is_short)
{
    rig_establish(rig);
    close_at_once(rig);
    for (unsigned i = 0; i < rig->config.max_connections; i++)
        assert_non_null(rig_connect(rig, "192.0.2.9", NULL));
    assert_forgotten(rig);
}

RIG_TEST(a_peer_that_never_finishes_closing_gives_way_when_room_is_short)
{
    rig->config.max_connections = 1;
    rig_restart_settled(rig);
    rig_establish(rig);
    stream_close(rig->stream);
    rig_wait(rig, 0);
    WE_SEND(.flags = ACK | FIN, .seq = 1, .ack = 1);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 2);
    assert_non_null(rig_connect(rig, "192.0.2.9", NULL));
    WE_SEND(.flags = RST, .seq = 2);
    assert_null(rig_connect(rig, "192.0.2.9", &(enum stream_end){0}));
    rig_discard(rig);
}

RIG_TEST(time_wait_gives_way_to_a_later_syn)
{
    rig_listen(rig);
    PEER_SENDS(.flags = SYN);
    WE_SEND(.flags = SYN | ACK, .ack = 1);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1);
    close_at_once(rig);
    PEER_SENDS(.flags = SYN, .seq = 1000);
    WE_SEND(.flags = SYN | ACK, .ack = 1001);
}

RIG_TEST(a_handler_may_abort_and_connect_again_in_the_middle_of_a_segment)
{
    rig->config.max_connections = 1;
    rig_restart_settled(rig);
    rig_establish(rig);
    rig->abort_on_data = true;
    PEER_SENDS(.flags = ACK, .seq = 256, .ack = 1, .length = 5);
    rig_discard(rig);
    /* This FIN is number zero on the wire, which is what a blank connection expects. */
    PEER_SENDS(.flags = ACK | FIN, .seq = 1, .ack = 1, .length = 255);
    WE_SEND(.flags = RST, .seq = 1);
    WE_SEND(.flags = SYN);
    rig_expect_nothing(rig);
    assert_int_equal(rig->received, 255);
    assert_int_equal(rig->ended, 0);
}

RIG_TEST(the_rest_of_a_burst_does_not_reach_an_aborted_connections_successor)
{
    rig_establish(rig);

    struct frame frame =
        rig_tcp_frame(rig, (struct tcp_segment){.flags = ACK, .seq = 1, .ack = 1, .length = 5});
    struct net_frame once = {frame.data, frame.length, false};

    rig->abort_on_data = true;
    net_input(rig->net, rig->interface.port, (struct net_frame[]){once, once}, 2);
    assert_counted(rig, drop_closed_port, 1);
}

RIG_TEST(connections_that_come_and_go_between_flushes_crowd_out_no_other)
{
    rig_establish(rig);
    assert_true(stream_write(rig->stream, "\1", 1));
    for (unsigned i = 0; i < 100; i++)
        stream_abort(rig_connect(rig, "192.0.2.2", NULL));
    rig_wait(rig, 0);
    WE_SEND(.flags = ACK | PSH, .seq = 1, .ack = 1, .length = 1);
    rig_expect_nothing(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_unit_test(our_syn_offers_mss_sack_and_scaling),
        rig_unit_test(the_initial_sequence_number_follows_the_clock_and_the_ports),
        rig_unit_test(local_ports_steer_to_this_worker_and_serve_many_remotes),
        rig_unit_test(only_a_reset_that_acknowledges_our_syn_refuses_whatever_its_ttl),
        rig_unit_test(a_syn_ack_for_another_connection_is_reset),
        rig_unit_test(an_unanswered_syn_is_repeated_for_over_a_minute),
        rig_unit_test(both_sides_may_open_at_once),
        rig_unit_test(a_listener_gets_the_connection_with_its_first_data),
        rig_unit_test(a_listener_may_refuse),
        rig_unit_test(a_listener_ignores_a_syn_with_a_low_ttl_or_broken_options),
        rig_unit_test(half_open_connections_give_way_to_newer_ones),
        rig_unit_test(a_closed_port_resets_at_a_limited_rate),
        rig_unit_test(only_an_exact_reset_ends_a_connection_whatever_its_ttl),
        rig_unit_test(blind_segments_draw_challenges_at_a_limited_rate),
        rig_unit_test(a_low_ttl_ends_a_connection_only_in_an_acceptable_segment),
        rig_unit_test(a_low_ttl_in_the_syn_ack_ends_the_connection_unless_it_is_allowed),
        rig_unit_test(the_peers_fin_ends_the_stream_after_its_data_and_we_close_too),
        rig_unit_test(a_close_sends_the_backlog_and_waits_a_bounded_time),
        rig_unit_test(time_wait_lasts_a_minute_despite_resets),
        rig_unit_test(time_wait_gives_way_when_room_is_short),
        rig_unit_test(a_peer_that_never_finishes_closing_gives_way_when_room_is_short),
        rig_unit_test(time_wait_gives_way_to_a_later_syn),
        rig_unit_test(a_handler_may_abort_and_connect_again_in_the_middle_of_a_segment),
        rig_unit_test(the_rest_of_a_burst_does_not_reach_an_aborted_connections_successor),
        rig_unit_test(connections_that_come_and_go_between_flushes_crowd_out_no_other),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
