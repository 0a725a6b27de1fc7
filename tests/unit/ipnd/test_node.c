/* A node on virtual time: its neighbours, their expiry, its limits, and its own beacons. */
#include <stdio.h>
#include <stdlib.h>

#include "hex.h"
#include "ipnd/node.h"

#define TWO "07 69706e3a322e30"   /* ipn:2.0 */
#define THREE "07 69706e3a332e30" /* ipn:3.0 */
#define FOUR "07 69706e3a342e30"  /* ipn:4.0 */
#define US "08 64746e3a2f2f6777"  /* dtn://gw */
#define TCP "40 08 04 c0000202 03 11cc"
#define NBF(bits) "7e 03 09 01 01  7f 32 09 30" bits
#define NOBODY                                         \
    "000000000000000000000000000000000000000000000000" \
    "000000000000000000000000000000000000000000000000"

struct rig {
    struct ipnd_node node;
    struct timers timers;
    uint64_t now_ns;
    bool refuses;
    char events[512];
};

static bool note(struct rig *rig, const char *what, const struct ipnd_neighbor *neighbor)
{
    size_t length = strlen(rig->events);

    snprintf(rig->events + length, sizeof(rig->events) - length, "%s %s@%u%s%s;", what,
             neighbor->eid, ip_addr_bytes4(&neighbor->address)[3],
             neighbor->bidirectional ? " both" : "", neighbor->services.length ? " serves" : "");
    return !rig->refuses;
}

static bool added(void *rig, struct ipnd_neighbor *neighbor)
{
    return note(rig, "up", neighbor);
}

static bool changed(void *rig, struct ipnd_neighbor *neighbor, bool urgent)
{
    return note(rig, urgent ? "change" : "period", neighbor);
}

static void ended(void *rig, struct ipnd_neighbor *neighbor)
{
    note(rig, "down", neighbor);
}

static int setup(void **state)
{
    static const struct ipnd_events events = {added, changed, ended};
    const struct ipnd_config config = {
        .eid = span_of_string("dtn://gw"),
        .interval_ns = 4500 * NS_PER_MS,
        .misses = 3,
        .max_hold_ns = 100 * NS_PER_S,
        .use_filter = true,
        .shape = {IPND_FILTER_BITS, IPND_FILTER_PROBES, IPND_FILTER_SEED},
        .hash_id = 1,
        .interfaces = 2,
        .max_neighbors = 4,
        .max_per_sender = 2,
        .changes_per_s = 4,
        .bytes_per_s = 12800, /* a hundred empty datagrams */
        .key = {0x0123456789abcdef, 0xfedcba9876543210},
    };
    struct rig *rig = *state = calloc(1, sizeof(*rig));

    timers_init(&rig->timers, 0);
    return !ipnd_init(&rig->node, &config, &events, rig, &rig->timers);
}

static int teardown(void **state)
{
    ipnd_free(&((struct rig *)*state)->node);
    free(*state);
    return 0;
}

#define NODE_TEST(name)                   \
    static void name##_(struct rig *rig); \
    static void name(void **state)        \
    {                                     \
        name##_(*state);                  \
    }                                     \
    static void name##_(struct rig *rig)

static void expect(struct rig *rig, const char *events)
{
    assert_string_equal(rig->events, events);
    rig->events[0] = '\0';
}

static struct ip_addr host(uint8_t number)
{
    return ip_addr_from4((uint8_t[]){192, 0, 2, number});
}

static void hear(struct rig *rig, uint8_t from, const char *beacon, const char *events)
{
    struct ip_addr address = host(from);

    ipnd_receive(&rig->node, 0, &address, hex(beacon), rig->now_ns);
    expect(rig, events);
}

static void data(struct rig *rig, uint8_t from, bool unicast, const char *events)
{
    struct ip_addr address = host(from);

    assert_true(
        ipnd_data_received(&rig->node, 0, &address, (struct span){0}, unicast, rig->now_ns));
    expect(rig, events);
}

static void pass(struct rig *rig, uint64_t ms, const char *events)
{
    rig->now_ns += ms * NS_PER_MS;
    timers_run(&rig->timers, rig->now_ns);
    expect(rig, events);
}

static void expect_beacon(struct rig *rig, unsigned interface, struct ipnd_destination *destination,
                          const char *bytes)
{
    struct writer out = writer_on((uint8_t[IPND_BEACON_MAX]){0}, IPND_BEACON_MAX);

    ipnd_compose(&rig->node, interface, destination, &out);
    ipnd_sent(&rig->node, interface, destination);
    assert_bytes(span_of_writer(&out), bytes);
}

NODE_TEST(a_neighbor_lasts_three_of_the_periods_that_it_last_named)
{
    hear(rig, 2, "04 09 0000" TWO "0a", "up ipn:2.0@2;");
    pass(rig, 29990, "");
    hear(rig, 2, "04 09 0001" TWO "0a", "");
    pass(rig, 29990, "");
    hear(rig, 2, "04 09 0002" TWO "01", "period ipn:2.0@2;");
    pass(rig, 2990, "");
    pass(rig, 20, "down ipn:2.0@2;");
    assert_int_equal(rig->node.counters.ipnd_expired, 1);
}

NODE_TEST(no_period_means_ours_and_a_zero_or_huge_one_the_longest_hold)
{
    hear(rig, 2, "04 01 0000" TWO, "up ipn:2.0@2;");
    hear(rig, 3, "04 09 0000" THREE "00", "up ipn:3.0@3;");
    pass(rig, 13490, "");
    pass(rig, 20, "down ipn:2.0@2;");
    hear(rig, 4, "04 09 0000" FOUR "81ffffffffffffffff7f", "up ipn:4.0@4;");
    pass(rig, 86480, "");
    pass(rig, 20, "down ipn:3.0@3;");
    pass(rig, 13480, "");
    pass(rig, 30, "down ipn:4.0@4;");
}

NODE_TEST(only_a_filter_of_our_length_tells_the_direction)
{
    hear(rig, 2, "04 07 0000" TWO "02" NBF(FILTER_OF_DTN_A_B), "up ipn:2.0@2;");
    hear(rig, 2, "04 07 0001" TWO "02" NBF(FILTER_OF_DTN_GW), "change ipn:2.0@2 both;");
    hear(rig, 2, "04 01 0002" TWO, "");
    hear(rig, 2, "04 07 0003" TWO "02 7e 03 09 01 01 7f 04 09 02 0000", "");
    hear(rig, 2, "04 07 0004" TWO "03" TCP NBF(NOBODY), "change ipn:2.0@2 serves;");
    assert_int_equal(rig->node.counters.ipnd_filters_ignored, 1);
}

NODE_TEST(our_filter_holds_the_neighbors_that_are_up_on_that_interface)
{
    struct ipnd_destination near = {0}, far = {.sequence = UINT16_MAX};

    hear(rig, 2, "04 09 0000" TWO "01", "up ipn:2.0@2;");
    hear(rig, 3, "04 09 0000" TWO "02", "up ipn:2.0@3;");
    hear(rig, 4, "04 08 0000 64", "up @4;");
    expect_beacon(rig, 1, &far, "04 0f ffff" US "02" NBF(NOBODY) "05");
    expect_beacon(rig, 1, &far, "04 0f 0000" US "02" NBF(NOBODY) "05");
    pass(rig, 3010, "down ipn:2.0@2;");
    expect_beacon(rig, 0, &near, "04 0f 0000" US "02" NBF(FILTER_OF_IPN_2_0) "05");
    pass(rig, 3000, "down ipn:2.0@3;");
    expect_beacon(rig, 0, &near, "04 0f 0001" US "02" NBF(NOBODY) "05");
}

NODE_TEST(received_data_stands_in_for_a_beacon)
{
    hear(rig, 2, "04 0b 0000" TWO "01" TCP "01", "up ipn:2.0@2 serves;");
    pass(rig, 2000, "");
    data(rig, 2, false, "");
    pass(rig, 2000, "");
    data(rig, 2, true, "change ipn:2.0@2 both serves;");
    data(rig, 2, false, "");
    pass(rig, 2990, "");
    pass(rig, 20, "down ipn:2.0@2 both serves;");
    data(rig, 2, false, "up @2;");
    data(rig, 3, true, "up @3 both;");
}

NODE_TEST(sent_data_spares_a_beacon_for_an_interval_unless_that_has_news)
{
    struct ipnd_destination destination = {0};

    ipnd_data_sent(&rig->node, &destination, 0);
    assert_false(ipnd_suppress(&rig->node, 0, &destination, 0));
    ipnd_sent(&rig->node, 0, &destination);
    assert_true(ipnd_suppress(&rig->node, 0, &destination, 4499 * NS_PER_MS));
    assert_false(ipnd_suppress(&rig->node, 0, &destination, 4500 * NS_PER_MS));
    hear(rig, 2, "04 01 0000" TWO, "up ipn:2.0@2;");
    assert_false(ipnd_suppress(&rig->node, 0, &destination, 0));
}

NODE_TEST(a_nameless_neighbor_gives_way_to_its_name_which_it_need_not_repeat)
{
    hear(rig, 2, "04 08 0000 01", "up @2;");
    hear(rig, 2, "04 09 0001" TWO "01", "down @2;up ipn:2.0@2;");
    pass(rig, 2000, "");
    hear(rig, 2, "04 08 0002 01", "");
    pass(rig, 2000, "");
}

NODE_TEST(an_eid_stays_text_and_our_own_is_ignored)
{
    hear(rig, 2, "04 01 0000 04 611b00ff", "up a\\x1b\\x00\\xff@2;");
    hear(rig, 3, "04 01 0000" US, "");
    assert_int_equal(rig->node.counters.ipnd_own_eid, 1);
}

NODE_TEST(eids_that_read_alike_are_one_neighbor)
{
    hear(rig, 2, "04 01 0000 03 613a 01", "up a:\\x01@2;");
    hear(rig, 2, "04 03 0000 06 613a 5c783031 01" TCP, "change a:\\x01@2 serves;");
}

NODE_TEST(newcomers_are_refused_at_the_limits_and_displace_nobody)
{
    hear(rig, 2, "04 01 0000" TWO, "up ipn:2.0@2;");
    hear(rig, 2, "04 01 0000" THREE, "up ipn:3.0@2;");
    hear(rig, 2, "04 01 0000" FOUR, "");
    hear(rig, 3, "04 01 0000" TWO, "up ipn:2.0@3;");
    hear(rig, 4, "04 01 0000" TWO, "up ipn:2.0@4;");
    hear(rig, 5, "04 01 0000" TWO, "");
    assert_int_equal(rig->node.counters.ipnd_over_sender_limit, 1);
    assert_int_equal(rig->node.counters.ipnd_over_limit, 1);
}

NODE_TEST(a_flood_of_changes_is_paced_and_ends_no_neighbor)
{
    hear(rig, 3, "04 09 0000" THREE "01", "up ipn:3.0@3;");
    pass(rig, 2900, "");
    hear(rig, 2, "04 01 0000" TWO, "up ipn:2.0@2;");
    for (unsigned i = 0; i < 7; i++)
        hear(rig, 2, i % 2 ? "04 01 0000" TWO : "04 03 0000" TWO "01" TCP,
             i % 2 ? "change ipn:2.0@2;" : "change ipn:2.0@2 serves;");
    hear(rig, 3, "04 0b 0001" THREE "01" TCP "01", "");
    hear(rig, 4, "04 01 0000" FOUR, "");
    assert_int_equal(rig->node.counters.ipnd_over_rate, 2);
    pass(rig, 1000, "");
    hear(rig, 3, "04 0b 0002" THREE "01" TCP "01", "change ipn:3.0@3 serves;");
}

NODE_TEST(a_flood_is_dropped_unread_and_ends_no_other_neighbor)
{
    const struct ipnd_counters *counters = &rig->node.counters;

    hear(rig, 2, "04 09 0000" TWO "01", "up ipn:2.0@2;");
    hear(rig, 3, "04 09 0000" THREE "64", "up ipn:3.0@3;");
    pass(rig, 2900, "");
    for (unsigned i = 0; i < 1000; i++)
        hear(rig, 3, "", "");
    assert_int_equal(counters->ipnd_drop_truncated, 101);
    for (unsigned i = 0; i < 1000; i++)
        hear(rig, 4 + i % 200, "", "");
    assert_int_equal(counters->ipnd_drop_truncated, 101 + 201);
    assert_int_equal(counters->ipnd_unread, 2000 - 101 - 201);
    hear(rig, 2, "04 09 0001" TWO "01", "");
    pass(rig, 2900, "");
    hear(rig, 4, "04 01 0000" FOUR, "up ipn:4.0@4;");
}

NODE_TEST(what_the_owner_cannot_take_is_offered_again)
{
    rig->refuses = true;
    hear(rig, 2, "04 01 0000" TWO, "up ipn:2.0@2;");
    rig->refuses = false;
    hear(rig, 2, "04 01 0000" TWO, "up ipn:2.0@2;");
    rig->refuses = true;
    hear(rig, 2, "04 03 0000" TWO "01" TCP, "change ipn:2.0@2 serves;");
    rig->refuses = false;
    hear(rig, 2, "04 03 0000" TWO "01" TCP, "change ipn:2.0@2 serves;");
    hear(rig, 2, "04 03 0000" TWO "01" TCP, "");
}

#define node_test(name) cmocka_unit_test_setup_teardown(name, setup, teardown)

int main(void)
{
    const struct CMUnitTest tests[] = {
        node_test(a_neighbor_lasts_three_of_the_periods_that_it_last_named),
        node_test(no_period_means_ours_and_a_zero_or_huge_one_the_longest_hold),
        node_test(only_a_filter_of_our_length_tells_the_direction),
        node_test(our_filter_holds_the_neighbors_that_are_up_on_that_interface),
        node_test(received_data_stands_in_for_a_beacon),
        node_test(sent_data_spares_a_beacon_for_an_interval_unless_that_has_news),
        node_test(a_nameless_neighbor_gives_way_to_its_name_which_it_need_not_repeat),
        node_test(an_eid_stays_text_and_our_own_is_ignored),
        node_test(eids_that_read_alike_are_one_neighbor),
        node_test(newcomers_are_refused_at_the_limits_and_displace_nobody),
        node_test(a_flood_of_changes_is_paced_and_ends_no_neighbor),
        node_test(a_flood_is_dropped_unread_and_ends_no_other_neighbor),
        node_test(what_the_owner_cannot_take_is_offered_again),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
