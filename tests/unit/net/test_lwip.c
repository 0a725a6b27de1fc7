/* Our stack against a TCP that is neither ours nor Linux's: see radio.h. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/rand.h"
#include "net/net.h"
#include "radio.h"
#include "unit.h"

#define BYTES 40000
#define RADIO_RING 4 /* frames in a millisecond; more are lost */
#define LIMIT_MS (30 * 60 * 1000)

struct frame {
    struct list node;
    size_t length;
    uint8_t data[];
};

struct link {
    struct radio radio;
    unsigned loss_percent;
    uint64_t seed;

    struct rand rand;
    struct net *net;
    struct stream *stream;
    bool connected, ended;
    uint64_t now_ns, written, received;
    struct list to_radio, to_us;
    struct timers timers;
};

static uint8_t *add_frame(struct list *queue, size_t length)
{
    struct frame *frame = malloc(sizeof(*frame) + length);

    assert_non_null(frame);
    frame->length = length;
    list_append(queue, &frame->node);
    return frame->data;
}

static uint8_t *lend(void *context, UNUSED unsigned port, size_t length)
{
    return add_frame(&((struct link *)context)->to_radio, length);
}

static void from_radio(void *context, const uint8_t *data, size_t length)
{
    memcpy(add_frame(&((struct link *)context)->to_us, length), data, length);
}

static void deliver(struct link *link, struct list *queue)
{
    for (unsigned count = 0; !list_empty(queue); count++) {
        struct frame *frame = container_of(list_pop(queue), struct frame, node);
        bool lost = link->connected && rand_below(&link->rand, 100) < link->loss_percent;

        if (!lost && queue == &link->to_us)
            net_input(link->net, 0, &(struct net_frame){frame->data, frame->length, false}, 1);
        else if (!lost && (count < RADIO_RING || !link->connected))
            radio_input(&link->radio, frame->data, frame->length);
        free(frame);
    }
}

static void run(struct link *link, unsigned ms)
{
    while (ms-- > 0) {
        link->now_ns += NS_PER_MS;
        if (link->now_ns > LIMIT_MS * NS_PER_MS)
            fail_msg("seed %" PRIu64 ": stalled, with %" PRIu64 " bytes here and %" PRIu64 " there",
                     link->seed, link->received, link->radio.received);
        net_set_time(link->net, link->now_ns);
        deliver(link, &link->to_us);
        net_drained(link->net, 0);
        timers_run(&link->timers, link->now_ns);
        net_flush(link->net);
        deliver(link, &link->to_radio);
        radio_tick(&link->radio);
        assert_false(link->radio.failed);
    }
}

static void on_connected(void *owner)
{
    ((struct link *)owner)->connected = true;
}

static void on_received(void *owner, const uint8_t *data, size_t length)
{
    struct link *link = owner;

    for (size_t i = 0; i < length; i++)
        assert_int_equal(data[i], radio_byte(link->received++));
}

static void on_ended(void *owner, enum stream_end why, UNUSED const char *detail)
{
    if (why != STREAM_END_CLOSED)
        fail_msg("seed %" PRIu64 ": %s", ((struct link *)owner)->seed, stream_end_text(why));
    ((struct link *)owner)->ended = true;
}

/* The bits of the seed pick the kind of radio. */
static struct link *link_open(uint64_t seed, uint32_t our_window)
{
    static const struct stream_events events = {on_connected, on_received, NULL, on_ended};
    struct link *link = calloc(1, sizeof(*link));
    bool ip6 = seed & 1;
    struct net_interface_config interface = {
        .mac = 0x020000000001, .room.frames = seed & 2 ? 16 : 2048, .address_count = 1};
    struct net_config config = {.interfaces = &interface,
                                .interface_count = 1,
                                .key = {seed, 1},
                                .max_connections = 1,
                                .receive_window = our_window};
    struct net_connect connect = {.events = &events, .owner = link};
    enum stream_end why;

    assert_non_null(link);
    link->seed = link->rand.state = seed;
    link->radio.config = (struct radio_config){
        .mtu = ip6 ? 1280 : 576,
        .window = ip6 ? 2440 : 2144,
        .send_buffer = ip6 ? 2440 : 1072,
        .shrinks = seed & 4,
        .updates_window = seed & 8,
        .transmit = from_radio,
        .context = link,
    };
    list_init(&link->to_radio);
    list_init(&link->to_us);
    timers_init(&link->timers, 0);
    radio_start(&link->radio);
    assert_true(ip_prefix_parse(ip6 ? "2001:db8::1/64" : "192.0.2.1/24", &interface.addresses[0]));
    assert_true(ip_endpoint_parse(ip6 ? RADIO_IP6 : RADIO_IP4, RADIO_PORT, &connect.remote));
    link->net = net_create(&config, &(struct net_hooks){.lend = lend}, link, &link->timers, 0);
    assert_non_null(link->net);
    net_set_link(link->net, 0, true);
    link->stream = net_connect(link->net, &connect, &why);
    assert_non_null(link->stream);
    while (!link->connected)
        run(link, 1);
    return link;
}

static void send_both_ways(struct link *link)
{
    for (unsigned i = 0; i < BYTES; i++)
        assert_true(stream_write(link->stream, &(uint8_t){radio_byte(link->written++)}, 1));
    link->radio.unwritten = BYTES;
}

static bool all_arrived(const struct link *link)
{
    return link->received == BYTES && link->radio.received == BYTES;
}

/* Either side may finish first, and the other must hear of it. */
static void link_close(struct link *link)
{
    link->loss_percent = 0;
    link->radio.reading = true;
    run(link, 1);
    if (link->seed & 16) {
        stream_close(link->stream);
        while (!link->radio.finished)
            run(link, 1);
    }
    radio_close(&link->radio);
    while (net_lingering(link->net) || !(link->ended || link->seed & 16))
        run(link, 1);
    assert_int_equal(net_counters(link->net)->net_tcp_resets_in, 0);
    assert_int_equal(net_counters(link->net)->net_tcp_resets_out, 0);
    net_destroy(link->net);
    radio_stop(&link->radio);
    list_splice(&link->to_us, &link->to_radio);
    while (!list_empty(&link->to_us))
        free(container_of(list_pop(&link->to_us), struct frame, node));
    free(link);
}

#define KINDS 32

TEST(a_radio_that_keeps_to_its_window_needs_no_retransmission)
{
    for (uint64_t seed = 8; seed < KINDS; seed++) {
        if ((seed & 12) != 8)
            continue;

        struct link *link = link_open(seed, 0);

        link->radio.reading = true;
        send_both_ways(link);
        while (!all_arrived(link))
            run(link, 1);
        assert_int_equal(net_counters(link->net)->net_tcp_retransmit_timeouts, 1); /* the SYN */
        assert_int_equal(net_counters(link->net)->net_tcp_fast_retransmits, 0);
        link_close(link);
    }
}

/* As a session does while its responses pile up, we read on only once the radio has taken them. */
TEST(both_sides_resume_after_probing_each_others_closed_window)
{
    for (uint64_t seed = 0; seed < KINDS; seed++) {
        struct link *link = link_open(seed, 4000);

        stream_pause(link->stream, true);
        send_both_ways(link);
        run(link, 10000);
        assert_true(net_counters(link->net)->net_tcp_window_probes > 0);
        assert_in_range(link->received, 1, 4000);
        link->radio.reading = true;
        while (stream_backlog(link->stream) > 0)
            run(link, 1);
        stream_pause(link->stream, false);
        while (!all_arrived(link))
            run(link, 1);
        link_close(link);
    }
}

/* NET_TEST_SEEDS asks for a longer run. */
TEST(every_byte_arrives_through_loss_and_pauses_on_both_sides)
{
    const char *asked = getenv("NET_TEST_SEEDS");

    for (uint64_t seed = 0; seed < (asked ? strtoull(asked, NULL, 10) : 2 * KINDS); seed++) {
        struct link *link = link_open(seed, seed & KINDS ? 3000 : 0);

        link->loss_percent = 5;
        send_both_ways(link);
        while (!all_arrived(link)) {
            stream_pause(link->stream, rand_below(&link->rand, 3) == 0);
            link->radio.reading = rand_below(&link->rand, 3) > 0;
            run(link, 1 + rand_below(&link->rand, rand_below(&link->rand, 4) ? 10 : 2000));
        }
        stream_pause(link->stream, false);
        link_close(link);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_radio_that_keeps_to_its_window_needs_no_retransmission),
        cmocka_unit_test(both_sides_resume_after_probing_each_others_closed_window),
        cmocka_unit_test(every_byte_arrives_through_loss_and_pauses_on_both_sides),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
