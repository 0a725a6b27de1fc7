/* The gate's queues, on virtual time. */
#include "shaping/backlog.h"
#include "unit.h"

#define FRAME_BYTES 1000
#define VOICE 46
#define VIDEO 34

struct gate {
    struct route_settings settings;
    struct backlog backlog;
    enum dlepfeed_verdict verdicts[DSCP_COUNT];
    uint64_t charged;
};

static enum dlepfeed_verdict spend(void *context, struct dlepfeed_packet packet, uint64_t bytes)
{
    struct gate *gate = context;

    gate->charged += gate->verdicts[packet.dscp] == DLEPFEED_SEND ? bytes : 0;
    return gate->verdicts[packet.dscp];
}

static void open_gate(struct gate *gate)
{
    *gate = (struct gate){0};
    route_settings_init(&gate->settings);
    backlog_init(&gate->backlog);
}

/* An IPv4 frame whose last byte is its label. A queue holds four. */
static void add(struct gate *gate, unsigned dscp, const char *labels)
{
    uint8_t frame[FRAME_BYTES] = {[12] = 0x08, 0x00, 0x45, dscp << 2};

    for (; *labels; labels++) {
        frame[FRAME_BYTES - 1] = *labels;
        backlog_add(&gate->backlog, &gate->settings.shaping, (struct span){frame, FRAME_BYTES},
                    4 * FRAME_BYTES);
    }
}

static void expect(struct gate *gate, uint64_t rate_bps, uint64_t now_ms, const char *labels)
{
    char taken[32] = "";
    struct frame *frame;

    while ((frame = backlog_take(&gate->backlog, rate_bps, now_ms * NS_PER_MS, spend, gate))) {
        taken[strlen(taken)] = frame->bytes[FRAME_BYTES - 1];
        free(frame);
    }
    assert_string_equal(taken, labels);
}

TEST(bands_go_by_priority_and_the_queues_of_a_band_take_turns)
{
    struct gate gate;

    open_gate(&gate);
    add(&gate, 0, "abc");
    add(&gate, 8, "xy");
    add(&gate, VIDEO, "V");
    add(&gate, VOICE, "12");
    expect(&gate, 0, 0, "12Vaxbyc");
    assert_int_equal(gate.charged, 8 * (FRAME_BYTES + 4));
    assert_int_equal(gate.backlog.bytes + gate.backlog.queue_count, 0);
}

TEST(a_held_queue_keeps_its_order_and_its_limit_and_blocks_no_other)
{
    struct gate gate;

    open_gate(&gate);
    gate.verdicts[VOICE] = DLEPFEED_PAUSED;
    gate.verdicts[VIDEO] = DLEPFEED_NO_CREDIT;
    gate.verdicts[8] = DLEPFEED_NO_WINDOW;
    add(&gate, VOICE, "123456");
    add(&gate, VIDEO, "V");
    add(&gate, 8, "x");
    add(&gate, 0, "a");
    expect(&gate, 0, 0, "a");
    assert_int_equal(gate.backlog.dropped, 3);
    gate.verdicts[VOICE] = DLEPFEED_SEND;
    expect(&gate, 0, 0, "1234");
    backlog_clear(&gate.backlog);
    assert_int_equal(gate.backlog.bytes + gate.backlog.queue_count, 0);
}

TEST(frames_leave_at_the_rate_and_a_rest_saves_up_no_burst)
{
    const uint64_t rate_bps = 800000; /* a frame in 10 ms */
    struct gate gate;

    open_gate(&gate);
    add(&gate, 0, "abcd");
    expect(&gate, rate_bps, 1000, "a");
    expect(&gate, rate_bps, 1007, "");
    expect(&gate, rate_bps, 1009, "b");
    add(&gate, VOICE, "1");
    expect(&gate, rate_bps, 1017, "");
    expect(&gate, rate_bps, 1018, "1");
    expect(&gate, rate_bps, 9000, "c");
    backlog_clear(&gate.backlog);
}

TEST(a_frame_is_classified_by_its_tag_and_either_ip_header_however_short)
{
    const uint8_t tagged6[] = {[12] = 0x81, 0x00, 0xa0, 0x07, 0x86, 0xdd, 0x6b, 0x80};
    struct dlepfeed_packet packet = classify_frame((struct span){tagged6, sizeof(tagged6)});

    assert_true(packet.dscp == VOICE && packet.pcp == 5 && packet.vlan == 7);
    for (size_t length = 14; length < sizeof(tagged6); length++)
        assert_int_equal(classify_frame((struct span){tagged6, length}).dscp, DLEPFEED_NO_DSCP);
    assert_int_equal(frame_wire_bytes(42), 64);
}

TEST(any_reported_rate_gives_a_usable_one)
{
    struct gate gate;

    open_gate(&gate);
    assert_int_equal(shaped_rate_bps(&gate.settings.shaping, 0), 0);
    assert_int_equal(shaped_rate_bps(&gate.settings.shaping, 1), 8000);
    assert_int_equal(shaped_rate_bps(&gate.settings.shaping, UINT64_MAX), 900000000000);
    assert_int_equal(queue_limit_bytes(&gate.settings.shaping, 8000, 1500), 4 * 1514);
    assert_int_equal(queue_limit_bytes(&gate.settings.shaping, 8000000, 1500), 100000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(bands_go_by_priority_and_the_queues_of_a_band_take_turns),
        cmocka_unit_test(a_held_queue_keeps_its_order_and_its_limit_and_blocks_no_other),
        cmocka_unit_test(frames_leave_at_the_rate_and_a_rest_saves_up_no_burst),
        cmocka_unit_test(a_frame_is_classified_by_its_tag_and_either_ip_header_however_short),
        cmocka_unit_test(any_reported_rate_gives_a_usable_one),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
