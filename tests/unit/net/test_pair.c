/* Two of our stacks exchange seeded byte streams, which must arrive exactly and leave nothing. */
#include <inttypes.h>
#include <stdlib.h>

#include "net/stack.h"
#include "pair.h"
#include "unit.h"

#define WRITE_MAX 14000
#define TIME_LIMIT_NS (3600 * NS_PER_S)

struct party {
    struct run *run;
    struct stream *stream; /* from when it is connected until it ends */
    uint64_t written, received;
    uint32_t host;
    bool paused, done;
};

struct run {
    struct pair_config config;
    struct faults faults;
    uint64_t bytes; /* each way */
    bool pauses;

    struct pair *pair;
    struct party (*parties)[SIDES];
    struct stream **connecting;
    uint32_t done;
};

static uint8_t byte_at(uint32_t host, uint64_t offset)
{
    return (offset + host) * UINT64_C(0x9e3779b97f4a7c15) >> 56;
}

static void finish(struct party *party)
{
    party->stream = NULL;
    party->done = true;
    party->run->done++;
}

static void on_connected(void *owner)
{
    struct party *party = owner;

    party->stream = party->run->connecting[party->host];
}

static void on_received(void *owner, const uint8_t *data, size_t length)
{
    struct party *party = owner;

    assert_false(party->done);
    for (size_t i = 0; i < length; i++)
        if (data[i] != byte_at(party->host, party->received++))
            fail_msg("seed %" PRIu64 ": a wrong byte", party->run->config.seed);
}

static void on_ended(void *owner, enum stream_end why, UNUSED const char *detail)
{
    struct party *party = owner;

    assert_false(party->done);
    if (why != STREAM_END_CLOSED || party->received != party->run->bytes)
        fail_msg("seed %" PRIu64 ": %s after %" PRIu64 " bytes", party->run->config.seed,
                 stream_end_text(why), party->received);
    finish(party);
}

static const struct stream_events events = {on_connected, on_received, NULL, on_ended};

static bool on_accept(void *context, struct stream *stream, const struct ip_endpoint *local,
                      UNUSED const struct ip_endpoint *remote)
{
    struct run *run = context;
    uint64_t host = be64toh(local->addr.words[1]) - be64toh(run->pair->server.words[1]);
    struct party *party = &run->parties[host][SERVER];

    assert_true(!party->stream && !party->done);
    party->stream = stream;
    stream->events = &events;
    stream->owner = party;
    return true;
}

static void act(struct party *party)
{
    struct run *run = party->run;
    struct rand *rand = &run->pair->rand;
    uint8_t data[WRITE_MAX];
    size_t length = 1 + rand_below(rand, rand_below(rand, 2) ? 55 : WRITE_MAX);

    length = min_u64(length, run->bytes - party->written);
    for (size_t i = 0; i < length; i++)
        data[i] = byte_at(party->host, party->written++);
    assert_true(stream_write(party->stream, data, length));
    if (run->pauses && rand_below(rand, 20) == 0)
        stream_pause(party->stream, party->paused = !party->paused);
    /* Either side may close first, or both at once, once nothing more is on its way. */
    if (party->received == run->bytes && party->written == run->bytes &&
        stream_backlog(party->stream) == 0) {
        stream_close(party->stream);
        finish(party);
    }
}

static void start(struct run *run)
{
    uint32_t count = run->config.connections;

    run->config.accept = on_accept;
    run->config.context = run;
    run->pair = pair_open(&run->config);
    run->parties = calloc(count, sizeof(*run->parties));
    run->connecting = calloc(count, sizeof(*run->connecting));
    run->done = 0;
    for (uint32_t host = 0; host < count; host++) {
        for (unsigned side = 0; side < SIDES; side++)
            run->parties[host][side] = (struct party){.run = run, .host = host};
        run->connecting[host] = pair_connect(run->pair, host, &events, &run->parties[host][CLIENT]);
        if (host % 1000 == 0)
            pair_step(run->pair, 0);
    }
    /* Three lost solicitations would rightly end a connection, so the faults start after them. */
    pair_step(run->pair, 0);
    run->pair->faults = run->faults;
}

static void assert_nothing_is_left(const struct net *net)
{
    assert_false(net_lingering(net));
    assert_int_equal(net->tcp.count, 0);
    assert_int_equal(net->tcp.half_open_count, 0);
    assert_int_equal(net->tcp.reassembly_bytes[STREAM_POOL_MAIN], 0);
    assert_int_equal(net->tcp.send_cache.backlog[STREAM_POOL_MAIN], 0);
}

/* Short steps while frames fly, long ones while all wait for a timer. */
static uint64_t next_step_ns(struct pair *pair)
{
    net_flush(pair->hosts[CLIENT].net);
    net_flush(pair->hosts[SERVER].net);

    bool quiet = list_empty(&pair->hosts[CLIENT].sent) && list_empty(&pair->hosts[SERVER].sent);

    return rand_below(&pair->rand, quiet ? 50 * NS_PER_MS : NS_PER_MS);
}

/* Adds both sides' counters to `total`, and returns the last initial sequence number. */
static uint32_t exchange(struct run *run, struct net_counters *total)
{
    start(run);

    struct pair *pair = run->pair;

    while (run->done < SIDES * run->config.connections) {
        if (pair->now_ns - run->config.start_ns > TIME_LIMIT_NS)
            fail_msg("seed %" PRIu64 ": stuck", run->config.seed);
        for (uint32_t host = 0; host < run->config.connections; host++)
            for (unsigned side = 0; side < SIDES; side++)
                if (run->parties[host][side].stream)
                    act(&run->parties[host][side]);
        pair_step(pair, next_step_ns(pair));
    }
    for (unsigned step = 0; step < 10; step++)
        pair_step(pair, NS_PER_MS);
    for (unsigned second = 0; second < 200; second++)
        pair_step(pair, NS_PER_S);
    for (unsigned side = 0; side < SIDES; side++) {
        assert_nothing_is_left(pair->hosts[side].net);
#define ADD(name, help) total->name += net_counters(pair->hosts[side].net)->name;
        NET_COUNTERS(ADD)
    }

    uint32_t isn = pair->client_isn;

    pair_close(pair);
    free(run->parties);
    free(run->connecting);
    return isn;
}

/* NET_TEST_SEEDS asks for a longer run. */
static struct net_counters exchange_with_seeds(struct run run)
{
    static const uint32_t windows[] = {0, 1000, 9000, 1 << 20};
    const char *asked = getenv("NET_TEST_SEEDS");
    uint64_t seeds = asked ? strtoull(asked, NULL, 10) : 48;
    struct net_counters total = {0};

    for (uint64_t seed = 0; seed < seeds; seed++) {
        run.config = (struct pair_config){
            .seed = seed,
            .ip6 = seed & 1,
            .vlan = seed & 2 ? 100 : 0,
            .window = windows[seed / 4 % ARRAY_SIZE(windows)],
            .connections = 3,
        };
        exchange(&run, &total);
    }
    return total;
}

TEST(a_clean_wire_needs_no_retransmission)
{
    struct net_counters total = exchange_with_seeds((struct run){.bytes = 100000});

    assert_int_equal(total.net_tcp_retransmit_timeouts + total.net_tcp_fast_retransmits, 0);
    assert_int_equal(total.net_tcp_resets_out + total.net_drop_sequence, 0);
}

TEST(a_port_without_buffers_loses_nothing)
{
    struct net_counters total =
        exchange_with_seeds((struct run){.bytes = 100000, .faults.no_buffer = 200});

    assert_true(total.net_no_buffer > 0);
    assert_int_equal(total.net_tcp_out_of_order + total.net_tcp_fast_retransmits, 0);
}

TEST(streams_survive_a_bad_wire)
{
    struct net_counters total =
        exchange_with_seeds((struct run){.bytes = 100000, .faults = {30, 30, 100, 10, 30}});

    assert_true(total.net_tcp_retransmit_timeouts > 0 && total.net_tcp_fast_retransmits > 0);
    assert_true(total.net_tcp_out_of_order > 0 && total.net_drop_checksum > 0);
}

TEST(streams_survive_closed_windows_on_a_bad_wire)
{
    struct net_counters total = exchange_with_seeds(
        (struct run){.bytes = 100000, .faults = {30, 30, 100, 10, 30}, .pauses = true});

    assert_true(total.net_tcp_window_probes > 0);
}

TEST(sequence_numbers_wrap)
{
    const uint64_t isn_tick_ns = 4000;

    for (uint64_t seed = 0; seed < 16; seed++) {
        struct run run = {.config = {.seed = seed, .connections = 1}, .bytes = 100000};
        struct net_counters total = {0};
        /* Across both the unsigned and the signed limit. */
        uint32_t wanted = (seed & 1 ? UINT32_MAX : INT32_MAX) - seed * 6000;

        run.config.start_ns = (uint32_t)(wanted - exchange(&run, &total)) * isn_tick_ns;
        run.faults = (struct faults){30, 30, 100, 0, 0};
        assert_int_equal(exchange(&run, &total), wanted);
    }
}

TEST(fifty_thousand_hosts_behind_one_mac_each_get_a_connection)
{
    struct run run = {.config.connections = 50000, .bytes = 55};
    struct net_counters total = {0};

    exchange(&run, &total);
    assert_int_equal(total.net_tcp_opened, 2 * 50000);
    assert_int_equal(total.net_tcp_retransmit_timeouts + total.net_neighbours_evicted, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_clean_wire_needs_no_retransmission),
        cmocka_unit_test(a_port_without_buffers_loses_nothing),
        cmocka_unit_test(streams_survive_a_bad_wire),
        cmocka_unit_test(streams_survive_closed_windows_on_a_bad_wire),
        cmocka_unit_test(sequence_numbers_wrap),
        cmocka_unit_test(fifty_thousand_hosts_behind_one_mac_each_get_a_connection),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
