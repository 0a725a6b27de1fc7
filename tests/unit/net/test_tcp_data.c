/* An established connection: acknowledgements, windows, reassembly and retransmission. */
#include <stdlib.h>

#include "net/stack.h"
#include "rig.h"

/* Returns the peer's next sequence number. */
static uint32_t use_up_quick_acks(struct rig *rig)
{
    for (uint32_t seq = 1; seq <= TCP_QUICK_ACKS; seq++) {
        PEER_SENDS(.flags = ACK, .seq = seq, .ack = 1, .length = 1);
        WE_SEND(.flags = ACK, .seq = 1, .ack = seq + 1);
    }
    return TCP_QUICK_ACKS + 1;
}

static void expect_full_segment(struct rig *rig, uint32_t seq)
{
    WE_SEND(.flags = ACK, .seq = seq, .ack = 1, .length = RIG_MSS);
}

/* Returns the peer's next sequence number. */
static uint32_t send_flight(struct rig *rig, uint32_t seq, unsigned segments)
{
    for (unsigned i = 0; i < segments; i++, seq += RIG_MSS) {
        struct frame frame = rig_tcp_frame(
            rig, (struct tcp_segment){.flags = ACK, .seq = seq, .ack = 1, .length = RIG_MSS});

        rig_input_quietly(rig, &frame);
    }
    rig_wait(rig, 0);
    return seq;
}

RIG_TEST(every_second_segment_of_a_burst_is_acknowledged)
{
    rig_establish(rig);
    send_flight(rig, 1, 20);
    assert_int_equal(rig->received, 20000);
    for (uint32_t ack = 2001; ack <= 20001; ack += 2000)
        WE_SEND(.flags = ACK, .seq = 1, .ack = ack, .window = 65535);
    rig_expect_nothing(rig);
}

RIG_TEST(in_a_flood_a_burst_gets_one_acknowledgement)
{
    uint32_t seq = 1;

    rig_establish(rig);
    for (unsigned i = 0; i < 10; i++)
        seq = send_flight(rig, seq, 40);
    rig_discard(rig);
    seq = send_flight(rig, seq, 40);
    WE_SEND(.flags = ACK, .seq = 1, .ack = seq);
    rig_wait(rig, 10);
    send_flight(rig, seq, 40);
    assert_int_equal(rig_discard(rig), 20);
}

RIG_TEST(a_segment_of_an_offload_is_taken_whole)
{
    rig_establish(rig);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .length = 65000);
    assert_int_equal(rig->received, 65000);
}

RIG_TEST(a_lone_small_segment_waits_two_milliseconds_or_for_our_data)
{
    rig_establish(rig);

    uint32_t seq = use_up_quick_acks(rig);

    PEER_SENDS(.flags = ACK, .seq = seq, .ack = 1, .length = 55);
    rig_wait(rig, 1);
    rig_expect_nothing(rig);
    rig_wait(rig, 1);
    WE_SEND(.flags = ACK, .seq = 1, .ack = seq + 55);
    PEER_SENDS(.flags = ACK, .seq = seq + 55, .ack = 1, .length = 55);
    rig_write(rig, 1, 10);
    WE_SEND(.flags = ACK | PSH, .seq = 1, .ack = seq + 110, .length = 10);
    rig_wait(rig, 100);
    rig_expect_nothing(rig);
}

RIG_TEST(two_full_segments_or_eight_small_ones_do_not_wait)
{
    rig_establish(rig);

    uint32_t seq = use_up_quick_acks(rig);

    for (unsigned i = 0; i < 10; i++) {
        size_t length = i < 2 ? RIG_MSS : 55;

        rig_expect_nothing(rig);
        PEER_SENDS(.flags = ACK, .seq = seq, .ack = 1, .length = length);
        seq += length;
        if (i == 1 || i == 9)
            WE_SEND(.flags = ACK, .seq = 1, .ack = seq);
    }
}

RIG_TEST(old_bytes_are_acknowledged_again_and_delivered_once)
{
    rig_establish(rig);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .length = 10);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .length = 10);
    PEER_SENDS(.flags = ACK, .seq = 6, .ack = 1, .length = 10);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 11);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 11);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 16);
    assert_int_equal(rig->received, 15);
}

/* The peer's sequence numbers wrap: 0x100 is zero on the wire. */
RIG_TEST(gaps_are_described_newest_first_and_filled)
{
    rig_establish(rig);
    PEER_SENDS(.flags = ACK, .seq = 0x0f0, .ack = 1, .length = 0x20);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 1, .options = "0101050a fffffff0 00000010");
    PEER_SENDS(.flags = ACK, .seq = 0x200, .ack = 1, .length = 0x10);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 1,
            .options = "01010512 00000100 00000110 fffffff0 00000010");
    PEER_SENDS(.flags = ACK, .seq = 0x110, .ack = 1, .length = 0x10);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 1,
            .options = "01010512 fffffff0 00000020 00000100 00000110");
    assert_int_equal(rig->received, 0);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .length = 0xf8);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 0x120, .options = "0101050a 00000100 00000110");
    PEER_SENDS(.flags = ACK, .seq = 0x120, .ack = 1, .length = 0xe0);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 0x210, .options = "");
    assert_int_equal(rig->received, 0x20f);
}

RIG_TEST(each_pool_holds_segments_within_a_limit_of_its_own)
{
    rig->pool = STREAM_POOL_SIDE;
    rig_establish(rig);
    rig->net->tcp.reassembly_bytes[STREAM_POOL_MAIN] = REASSEMBLY_BYTES_MAX;
    PEER_SENDS(.flags = ACK, .seq = 11, .ack = 1, .length = 5);
    assert_counted(rig, tcp_out_of_order, 1);
    assert_int_equal(rig->net->tcp.reassembly_bytes[STREAM_POOL_SIDE], sizeof(struct piece) + 5);
    rig_discard(rig);
}

RIG_TEST(sending_starts_with_ten_segments_and_doubles)
{
    rig_establish(rig);
    rig_write(rig, 1, 40000);
    for (uint32_t i = 0; i < 10; i++)
        expect_full_segment(rig, 1 + i * RIG_MSS);
    rig_expect_nothing(rig);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 10001);
    assert_int_equal(rig_discard(rig), 20);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 30001);
    assert_int_equal(stream_backlog(rig->stream), 10000);
    assert_int_equal(rig->drained, 0);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 40001);
    assert_int_equal(rig->drained, 1);
}

RIG_TEST(the_backlog_is_bounded)
{
    uint8_t *bytes = calloc(1, STREAM_BACKLOG_MAX);

    rig_establish(rig);
    assert_true(stream_write(rig->stream, bytes, STREAM_BACKLOG_MAX));
    assert_false(stream_write(rig->stream, bytes, 1));
    assert_int_equal(stream_backlog(rig->stream), STREAM_BACKLOG_MAX);
    free(bytes);
}

RIG_TEST(retransmissions_start_at_200_ms_double_and_give_up)
{
    rig_establish(rig);
    rig_write(rig, 1, 10);
    for (uint64_t i = 0; i < 9; i++) {
        rig_wait(rig, (200 << i) - 1);
        assert_counted(rig, tcp_retransmit_timeouts, i);
        rig_discard(rig);
        rig_wait(rig, 1);
        rig->sent_taken = rig->sent_count - 1; /* ARP may come first */
        WE_SEND(.flags = ACK | PSH, .seq = 1, .ack = 1, .length = 10);
    }
    assert_int_equal(rig->ended, 0);
    rig_wait(rig, 60000);
    rig_assert_ended(rig, STREAM_END_TIMED_OUT);
}

RIG_TEST(the_time_out_follows_the_round_trip)
{
    rig_send_syn(rig);
    rig_wait(rig, 300);
    PEER_SENDS(.flags = SYN | ACK, .ack = 1);
    rig_write(rig, 1, 10);
    rig_wait(rig, 899); /* RFC 6298 section 2.2: R + 4 * R / 2 */
    assert_counted(rig, tcp_retransmit_timeouts, 0);
    rig_wait(rig, 1);
    assert_counted(rig, tcp_retransmit_timeouts, 1);
}

RIG_TEST(a_retransmitted_segment_gives_no_round_trip_sample)
{
    rig_establish(rig);
    rig_write(rig, 1, 10);
    rig_wait(rig, 200);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 11);
    rig_write(rig, 11, 10);
    rig_wait(rig, 399);
    assert_counted(rig, tcp_retransmit_timeouts, 1);
    rig_wait(rig, 1);
    assert_counted(rig, tcp_retransmit_timeouts, 2);
}

RIG_TEST(three_duplicates_and_then_each_partial_ack_retransmit)
{
    rig_establish(rig);
    rig_write(rig, 1, 8000);
    rig_discard(rig);
    for (unsigned i = 0; i < 3; i++) {
        rig_expect_nothing(rig);
        PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1);
    }
    expect_full_segment(rig, 1);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 3001);
    expect_full_segment(rig, 3001);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 8001);
    rig_expect_nothing(rig);
    assert_counted(rig, tcp_fast_retransmits, 2);

    /* RFC 6582 section 3.2: with nothing in flight, the window restarts at two segments. */
    rig_write(rig, 8001, 8000);
    assert_int_equal(rig_discard(rig), 2);
}

RIG_TEST(what_found_no_buffer_is_sent_by_a_timer)
{
    rig_establish(rig);
    rig->no_buffers = true;
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 1, .length = 5);
    rig_write(rig, 1, 10);
    rig_wait(rig, 1000);
    rig->no_buffers = false;
    timers_run(&rig->timers, rig->now_ns += NS_PER_MS);
    WE_SEND(.flags = ACK | PSH, .seq = 1, .ack = 6, .length = 10);
    assert_counted(rig, tcp_retransmit_timeouts, 0);
}

static struct tcp_segment random_segment(struct rig *rig, struct rand *rand)
{
    static const uint8_t flags[] = {ACK | FIN, ACK | SYN, ACK | RST, SYN, RST, FIN, 0};
    static const char *const options[] = {"", "", "", "02040001", "0103030f", "0101ff09"};

    return (struct tcp_segment){
        .flags = rand_below(rand, 8) ? ACK : flags[rand_below(rand, sizeof(flags))],
        .seq = 1 + rig->received + (rand_below(rand, 3) ? rand_below(rand, 400) - 150 : 0),
        .ack = 1 + (rand_below(rand, 2) ? rand_below(rand, 600) : 0),
        .window = rand_below(rand, 3) * 100,
        .closed = true,
        .length = rand_below(rand, 2) * rand_below(rand, 200),
        .options = options[rand_below(rand, ARRAY_SIZE(options))],
    };
}

/* The rig checks each byte that is delivered. */
RIG_TEST(a_peer_that_sends_nonsense_corrupts_nothing_and_leaves_nothing)
{
    struct rand rand = {4};
    size_t received = 0;

    rig->config.receive_window = 300;
    for (unsigned round = 0; round < 300; round++) {
        rig_restart_settled(rig);
        rig_establish(rig);
        for (unsigned step = 0; step < 60; step++) {
            rig_tcp_input(rig, random_segment(rig, &rand));
            if (rig->stream) {
                rig_write(rig, 0, rand_below(&rand, 30));
                stream_pause(rig->stream, rand_below(&rand, 4) == 0);
            }
            if (rig->stream && (step == 59 || rand_below(&rand, 60) == 0)) {
                stream_close(rig->stream);
                rig->stream = NULL;
            }
            rig_wait(rig, rand_below(&rand, 100));
            rig_discard(rig);
        }
        rig_wait(rig, 100000);
        assert_int_equal(rig->net->tcp.count + rig->net->tcp.reassembly_bytes[STREAM_POOL_MAIN], 0);
        assert_int_equal(rig->net->tcp.send_cache.backlog[STREAM_POOL_MAIN], 0);
        assert_in_range(rig->ended, 0, 1);
        received += rig->received;
    }
    assert_true(received > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_unit_test(every_second_segment_of_a_burst_is_acknowledged),
        rig_unit_test(in_a_flood_a_burst_gets_one_acknowledgement),
        rig_unit_test(a_segment_of_an_offload_is_taken_whole),
        rig_unit_test(a_lone_small_segment_waits_two_milliseconds_or_for_our_data),
        rig_unit_test(two_full_segments_or_eight_small_ones_do_not_wait),
        rig_unit_test(old_bytes_are_acknowledged_again_and_delivered_once),
        rig_unit_test(gaps_are_described_newest_first_and_filled),
        rig_unit_test(each_pool_holds_segments_within_a_limit_of_its_own),
        rig_unit_test(sending_starts_with_ten_segments_and_doubles),
        rig_unit_test(the_backlog_is_bounded),
        rig_unit_test(retransmissions_start_at_200_ms_double_and_give_up),
        rig_unit_test(the_time_out_follows_the_round_trip),
        rig_unit_test(a_retransmitted_segment_gives_no_round_trip_sample),
        rig_unit_test(three_duplicates_and_then_each_partial_ack_retransmit),
        rig_unit_test(what_found_no_buffer_is_sent_by_a_timer),
        rig_unit_test(a_peer_that_sends_nonsense_corrupts_nothing_and_leaves_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
