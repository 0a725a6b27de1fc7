/* A router and a radio, back to back on virtual time. */
#include "hex.h"

#include <inttypes.h>
#include <stdio.h>

#include "stateless/encode.h"
#include "stateless/radio.h"
#include "stateless/router.h"

#define RADIO 0xa1

struct world {
    struct timers timers, radio_timers;
    struct stateless_host radio_host;
    uint64_t now_ns;
    struct stateless_counters counters;
    struct stateless_router router;
    struct stateless_origin origin;
    struct stateless_radio_config config;
    struct stateless_radio radio;
    struct stateless_decoder decoder; /* the radio's */
    bool cut, congested, quiet;
    unsigned packets, reports, losses;           /* from the radio, and of neighbours */
    uint64_t most_per_step;                      /* of those events and of entries removed */
    uint64_t sent_ns, least_gap_ns, most_gap_ns; /* of the router's packets */
    char events[1024];
};

static struct world *world_of(const struct stateless_heard *radio)
{
    return container_of(radio->router, struct world, router);
}

static void note(struct world *world, const char *what, uint64_t id)
{
    if (!world->quiet)
        sprintf(strchr(world->events, '\0'), "%s%" PRIx64 " ", what, id);
}

static bool on_found(struct stateless_heard *radio)
{
    note(world_of(radio), "found:", radio->id);
    return true;
}

static void on_reported(UNUSED struct stateless_heard *radio)
{
}

static void on_lost(struct stateless_heard *radio)
{
    note(world_of(radio), "lost:", radio->id);
}

static void on_neighbor(struct stateless_heard *radio, const struct stateless_entry *entry)
{
    world_of(radio)->reports++;
    note(world_of(radio), "+", entry->address);
}

static void on_neighbor_lost(struct stateless_heard *radio, const struct stateless_entry *entry)
{
    world_of(radio)->losses++;
    note(world_of(radio), "-", entry->address);
}

static void obey(void *context, const struct stateless_order_header *heading,
                 const struct stateless_entry *entry)
{
    struct world *world = context;

    if (stateless_addressee(heading, entry) == RADIO)
        stateless_radio_obey(&world->radio, heading, entry, world->now_ns);
}

static bool router_sends(void *context, struct span packet)
{
    struct world *world = container_of(context, struct world, router);

    if (world->sent_ns) {
        world->least_gap_ns = min_u64(world->least_gap_ns, world->now_ns - world->sent_ns);
        world->most_gap_ns = max_u64(world->most_gap_ns, world->now_ns - world->sent_ns);
    }
    world->sent_ns = world->now_ns;
    stateless_decode(&world->decoder, packet, false, obey, world);
    return true;
}

static bool step(struct world *world)
{
    const uint32_t events = world->reports + world->losses, entries = world->router.used.entries;
    const bool worked = stateless_router_step(&world->router, world->now_ns) > 0;
    const uint64_t removed = entries - min_u64(entries, world->router.used.entries);

    world->most_per_step =
        max_u64(world->most_per_step, max_u64(world->reports + world->losses - events, removed));
    return worked;
}

static void settle(struct world *world)
{
    while (step(world))
        continue;
}

static void receive(struct world *world, struct span packet)
{
    stateless_router_receive(&world->router,
                             &(struct stateless_arrival){world->origin, packet, world->now_ns});
}

static bool radio_sends(void *context, struct span packet)
{
    struct world *world = container_of(context, struct world, radio);

    world->packets += !world->congested;
    if (!world->cut && !world->congested) {
        receive(world, packet);
        settle(world);
    }
    return !world->congested;
}

static void on_switched(struct stateless_radio *radio, UNUSED uint64_t now_ns)
{
    note(container_of(radio, struct world, radio), "switched:", radio->up);
}

static int set_up(void **state)
{
    static const struct stateless_events events = {on_found,    on_reported,      on_lost,
                                                   on_neighbor, on_neighbor_lost, router_sends};
    const struct stateless_timing timing = {2 * NS_PER_S, 6 * NS_PER_S};
    struct world *world = *state = calloc(1, sizeof(*world));

    world->now_ns = NS_PER_S;
    world->least_gap_ns = NEVER;
    timers_init(&world->timers, world->now_ns);
    world->router.host = (struct stateless_host){&stateless_default_codes, &world->counters,
                                                 &world->timers, .key = {0x5eed, 0xfeed}};
    timers_init(&world->radio_timers, world->now_ns);
    world->radio_host = world->router.host;
    world->radio_host.timers = &world->radio_timers;
    world->router.events = &events;
    world->router.limits = (struct stateless_limits){{3, 5000}, {2, 5000}, 3600 * NS_PER_S};
    world->router.timing = timing;
    stateless_router_init(&world->router);
    world->decoder.codes = &stateless_default_codes;
    world->decoder.counters = &world->counters;
    world->config =
        (struct stateless_radio_config){&world->radio_host, timing, true, radio_sends, on_switched};
    stateless_radio_init(&world->radio, &world->config, RADIO);
    return 0;
}

static void pass(struct world *world, uint64_t ns)
{
    const uint64_t end_ns = world->now_ns + ns;

    while (world->now_ns < end_ns) {
        world->now_ns = min_u64(timers_next_ns(&world->timers), end_ns);
        world->now_ns = min_u64(timers_next_ns(&world->radio_timers), world->now_ns);
        settle(world);
        timers_run(&world->radio_timers, world->now_ns);
    }
}

/* Whatever a test did, silence must give everything back. */
static int tear_down(void **state)
{
    struct world *world = *state;

    world->quiet = true;
    stateless_radio_clear(&world->radio);
    stateless_advertiser_clear(&world->router.setup_radios);
    stateless_advertiser_clear(&world->router.setup_destinations);
    pass(world, 3601 * NS_PER_S);

    const size_t left = world->router.radios.count + world->router.accounts.count +
                        world->router.used.radios + world->router.used.entries;

    stateless_router_free(&world->router);
    free(world);
    return left > 0;
}

static void expect(struct world *world, const char *events)
{
    assert_string_equal(world->events, events);
    world->events[0] = '\0';
}

/* One order, straight to the router. `size` is that of a value that it has, if not zero. */
static void tell(struct world *world, enum stateless_order order, uint64_t radio, uint64_t address,
                 bool up, unsigned seconds, size_t size)
{
    static const uint8_t zeroes[STATELESS_PACKET_MAX];
    uint8_t bytes[STATELESS_PACKET_MAX], storage[STATELESS_PACKET_MAX];
    struct writer packet = writer_on(bytes, sizeof(bytes));
    struct writer values = writer_on(storage, sizeof(storage));
    struct stateless_batch batch = {0};

    if (size > 0)
        stateless_values_add(&values, STATELESS_NEIGHBOR_DATA, 200, (struct span){zeroes, size});
    stateless_batch_add(&batch,
                        &(struct stateless_entry){
                            address, order == STATELESS_LOCAL_DESTINATION ? radio : STATELESS_NO_ID,
                            up, span_of_writer(&values)});
    stateless_encode(&packet, &stateless_default_codes,
                     &(struct stateless_order_header){order, seconds * NS_PER_S, radio}, &batch);
    receive(world, span_of_writer(&packet));
    settle(world);
}

#define tell_interface(radio, up, seconds) \
    tell(world, STATELESS_INTERFACE_UPDATE, radio, radio, up, seconds, 0)
#define tell_neighbor(mac, up, seconds) \
    tell(world, STATELESS_NEIGHBOR_UPDATE, RADIO, mac, up, seconds, 0)

static void set_neighbor(struct world *world, uint64_t mac, uint64_t peer, bool up)
{
    assert_true(stateless_radio_set_neighbor(
        &world->radio, &(struct stateless_entry){mac, peer, .up = up}, world->now_ns));
}

static const struct stateless_heard *only_radio(const struct world *world)
{
    assert_int_equal(world->router.radios.count, 1);
    return container_of(map_next(&world->router.radios, NULL), struct stateless_heard, node);
}

#define WORLD_TEST(name)                        \
    static void name##_in(struct world *world); \
    static void name(void **state)              \
    {                                           \
        name##_in(*state);                      \
    }                                           \
    static void name##_in(struct world *world)

WORLD_TEST(each_tuple_lasts_exactly_its_own_last_validity)
{
    tell_neighbor(1, true, 8);
    tell_neighbor(2, true, 8);
    tell_interface(RADIO, true, 1);
    tell_neighbor(2, true, 2);
    tell(world, STATELESS_LOCAL_DESTINATION, RADIO, 9, true, 16, 0);
    expect(world, "found:a1 +1 +2 +2 ");
    pass(world, 2 * NS_PER_S - NS_PER_MS);
    expect(world, "");
    assert_null(stateless_set_first(&only_radio(world)->interface));
    pass(world, NS_PER_MS);
    expect(world, "-2 ");
    pass(world, 6 * NS_PER_S);
    expect(world, "-1 ");
    pass(world, 8 * NS_PER_S);
    expect(world, "lost:a1 ");
}

WORLD_TEST(a_neighbor_that_is_down_makes_only_its_radio_known)
{
    tell_neighbor(1, false, 8);
    expect(world, "found:a1 ");
    assert_int_equal(world->router.used.entries, 0);
    tell_neighbor(1, true, 40 * 24 * 3600); /* and tear_down sees this cut short */
    tell_neighbor(2, true, 8);
    tell_neighbor(2, false, 8);
    tell_neighbor(2, false, 8);
    expect(world, "+1 +2 -2 ");
}

WORLD_TEST(neighbors_are_withheld_while_their_interface_is_down)
{
    tell_neighbor(1, true, 60);
    tell_interface(RADIO, false, 8);
    tell_interface(RADIO, false, 8);
    tell_neighbor(2, true, 60);
    tell_neighbor(3, true, 1);
    pass(world, 2 * NS_PER_S);
    expect(world, "found:a1 +1 -1 ");
    tell_interface(RADIO, true, 8);
    expect(world, "+1 +2 ");
    tell_interface(RADIO, false, 1);
    pass(world, 2 * NS_PER_S);
    expect(world, "-1 -2 ");
    pass(world, 56 * NS_PER_S); /* when the orders about those two expire */
    expect(world, "lost:a1 ");
}

WORLD_TEST(radios_are_limited_for_each_sender_and_in_all_but_may_always_repeat_themselves)
{
    for (uint64_t radio = 1; radio <= 3; radio++)
        tell_interface(radio, true, 8);
    expect(world, "found:1 found:2 ");
    world->origin.sender.addr.bytes[0] = 1;
    for (uint64_t radio = 1; radio <= 4; radio++)
        tell_interface(radio, true, 60);
    expect(world, "found:3 ");
    assert_int_equal(world->counters.stateless_entries_over_limit, 2);
    world->router.limits.in_all = (struct stateless_amounts){1, 1};
    tell_interface(3, true, 60);
    pass(world, 9 * NS_PER_S);
    expect(world, "");
    assert_int_equal(world->counters.stateless_entries_over_limit, 2);
    stateless_router_forget(&world->router, 1);
    settle(world);
    assert_int_equal(world->router.radios.count, 3);
    stateless_router_forget(&world->router, 0);
    settle(world);
    assert_int_equal(world->router.accounts.count, 0);
}

WORLD_TEST(large_values_count_as_several_entries)
{
    world->router.limits.per_sender.entries = 4;
    tell(world, STATELESS_NEIGHBOR_UPDATE, RADIO, 1, true, 8, 600);
    tell(world, STATELESS_NEIGHBOR_UPDATE, RADIO, 2, true, 8, 300);
    tell_neighbor(3, true, 8);
    tell(world, STATELESS_NEIGHBOR_UPDATE, RADIO, 3, true, 8, 300);
    expect(world, "found:a1 +1 +3 ");
    tell_neighbor(1, true, 8);
    tell(world, STATELESS_NEIGHBOR_UPDATE, RADIO, 2, true, 8, 300);
    expect(world, "+1 +2 ");

    world->router.limits.per_sender.entries = 5000;
    for (uint64_t mac = 0; mac < 40; mac++)
        tell(world, STATELESS_LOCAL_DESTINATION, RADIO, mac, true, 8, 0);
    assert_int_equal(stateless_set_count(&only_radio(world)->destinations), 32);
}

WORLD_TEST(one_packet_cannot_switch_a_large_radio_again_and_again)
{
    uint8_t bytes[STATELESS_PACKET_MAX];
    struct writer packet = writer_on(bytes, sizeof(bytes));

    world->quiet = true;
    for (uint64_t mac = 0; mac < 4000; mac++)
        tell_neighbor(mac, true, 60);
    put_hex(&packet, "00");
    for (unsigned i = 0; i < 40; i++) {
        put_hex(&packet, "e0 05 001c 0008 01100164 80100101 01 00 0000000000a1 0004 801001");
        writer_be(&packet, i % 2, 1);
    }
    /* A neighbour costs little, and is taken even so. */
    put_hex(&packet, "e0 85 0022 0000000000a1 0008 01100164 80100103 01 00 020000000001 0004");
    put_hex(&packet, "80100101");
    world->reports = 0;
    receive(world, span_of_writer(&packet));
    settle(world);
    assert_int_equal(stateless_set_count(&only_radio(world)->neighbors), 4001);
    assert_in_range(world->reports, 4000, 5 * 4000);
    assert_true(world->router.arrival_weight > world->reports + world->losses);
}

/* A Neighbor Update that gives RADIO 255 neighbours for a second. */
static void receive_crowd(struct world *world, struct writer *packet)
{
    packet->length = 0;
    put_hex(packet, "00 e0 85 0121 0000000000a1 0008 01100150 80100103 ff 80 05 0200000000");
    for (unsigned i = 0; i < 255; i++)
        writer_be(packet, i, 1);
    put_hex(packet, "0004 80100101");
    receive(world, span_of_writer(packet));
}

WORLD_TEST(a_step_concerns_one_entry_whatever_happens_to_a_crowd)
{
    uint8_t bytes[STATELESS_PACKET_MAX];
    struct writer packet = writer_on(bytes, sizeof(bytes));

    world->quiet = true;
    receive_crowd(world, &packet);
    settle(world);
    tell_interface(RADIO, false, 1);
    tell_interface(RADIO, true, 1);
    pass(world, 2 * NS_PER_S);
    assert_int_equal(world->reports, 2 * 255);
    assert_int_equal(world->losses, 2 * 255);

    receive_crowd(world, &packet);
    settle(world);
    tell_interface(RADIO, false, 0);
    pass(world, 2 * NS_PER_MS);
    assert_int_equal(world->router.used.entries, 0);

    /* The link is lost in the middle of a packet, and the rest of that is not read. */
    receive_crowd(world, &packet);
    while (world->router.used.entries < 100)
        assert_true(step(world));
    stateless_router_forget(&world->router, 0);
    settle(world);
    assert_int_equal(world->router.radios.count, 0);
    assert_int_equal(world->most_per_step, 1);
}

WORLD_TEST(a_repetition_that_came_in_time_counts_however_long_it_waits)
{
    uint8_t bytes[STATELESS_PACKET_MAX];
    struct writer packet = writer_on(bytes, sizeof(bytes));

    world->quiet = true;
    receive_crowd(world, &packet);
    settle(world);
    pass(world, NS_PER_S / 2);
    receive_crowd(world, &packet);
    world->now_ns += 5 * NS_PER_S;
    settle(world);
    assert_int_equal(world->reports, 2 * 255);
    assert_int_equal(world->losses, 0);
}

WORLD_TEST(a_radio_keeps_all_alive_through_congestion_until_it_is_cut_off)
{
    world->quiet = world->congested = true;
    assert_true(stateless_radio_describe(&world->radio, (struct span){0}, world->now_ns));
    for (uint64_t i = 0; i < 3000; i++) /* the first hundred MACs twice */
        set_neighbor(world, i < 200 ? i / 2 : i, i, true);
    pass(world, NS_PER_S / 2);
    assert_false(stateless_radio_is_idle(&world->radio));
    world->congested = false;
    pass(world, NS_PER_S / 2);
    assert_true(stateless_radio_is_idle(&world->radio));
    assert_int_equal(world->reports, 3000);
    pass(world, 20 * NS_PER_S);
    assert_int_equal(stateless_set_count(&only_radio(world)->neighbors), 3000);
    assert_int_equal(world->counters.stateless_entries_expired, 0);
    world->cut = true;
    pass(world, 6 * NS_PER_S + NS_PER_MS);
    assert_int_equal(world->router.radios.count, 0);
}

WORLD_TEST(a_lost_neighbor_is_repeated_for_the_hold_time_and_leaving_is_immediate)
{
    set_neighbor(world, 1, STATELESS_NO_ID, true);
    pass(world, NS_PER_MS);
    expect(world, "found:a1 +1 ");
    world->cut = true;
    set_neighbor(world, 1, STATELESS_NO_ID, false);
    pass(world, NS_PER_MS);
    world->cut = false;
    pass(world, 2 * NS_PER_S);
    expect(world, "-1 ");
    pass(world, 4 * NS_PER_S);
    world->packets = 0;
    pass(world, 10 * NS_PER_S);
    assert_int_equal(world->packets, 0);
    expect(world, "lost:a1 ");

    set_neighbor(world, 2, STATELESS_NO_ID, true);
    set_neighbor(world, 3, STATELESS_NO_ID, false);
    pass(world, NS_PER_MS);
    stateless_radio_leave(&world->radio, world->now_ns);
    pass(world, 3 * NS_PER_MS);
    expect(world, "found:a1 +2 +2 -2 lost:a1 ");
}

WORLD_TEST(setup_radio_is_repeated_with_jitter_and_lapses_to_the_default)
{
    stateless_radio_describe(&world->radio, (struct span){0}, world->now_ns);
    pass(world, NS_PER_MS);
    stateless_advertiser_put(&world->router.setup_radios,
                             &(struct stateless_entry){RADIO, STATELESS_NO_ID, .up = false}, NEVER,
                             world->now_ns);
    pass(world, 3 * NS_PER_MS);
    assert_true(stateless_heard_is_down(only_radio(world)));
    pass(world, 200 * NS_PER_S);
    expect(world, "found:a1 switched:0 ");
    assert_in_range(world->least_gap_ns, 1500 * NS_PER_MS, 1600 * NS_PER_MS);
    assert_in_range(world->most_gap_ns, 1900 * NS_PER_MS, 2002 * NS_PER_MS);
    stateless_advertiser_clear(&world->router.setup_radios);
    pass(world, 6 * NS_PER_S + 3 * NS_PER_MS);
    expect(world, "switched:1 ");
    assert_false(stateless_heard_is_down(only_radio(world)));
}

WORLD_TEST(setup_destination_is_confirmed_until_it_lapses)
{
    const uint8_t prefix[] = {STATELESS_ADD_ADDRESS, 2, 0, 5, 198, 51, 100, 1, 32};
    const struct stateless_entry wanted = {9, RADIO, true, {prefix, sizeof(prefix)}};
    struct stateless_advertiser *advertiser = &world->router.setup_destinations;

    stateless_advertiser_put(advertiser, &wanted, NEVER, world->now_ns);
    stateless_advertiser_put(advertiser, &(struct stateless_entry){9, RADIO + 1, .up = true}, NEVER,
                             world->now_ns);
    pass(world, 30 * NS_PER_S);
    assert_int_equal(stateless_set_count(&only_radio(world)->destinations), 1);
    assert_true(stateless_tuple_says(stateless_set_find(&only_radio(world)->destinations, 9, RADIO),
                                     &wanted));
    stateless_advertiser_clear(advertiser);
    pass(world, 13 * NS_PER_S);
    expect(world, "found:a1 lost:a1 ");
}

#define IN_WORLD(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

WORLD_TEST(a_radio_outlives_its_last_neighbor_until_that_order_expires)
{
    tell_neighbor(1, true, 60);
    tell_neighbor(1, false, 8);
    tell_neighbor(2, false, 1);
    pass(world, 8 * NS_PER_S - NS_PER_MS);
    expect(world, "found:a1 +1 -1 ");
    pass(world, NS_PER_MS);
    expect(world, "lost:a1 ");
    tell_neighbor(1, false, 8);
    stateless_router_forget(&world->router, 0);
    settle(world);
    expect(world, "found:a1 lost:a1 ");
}

WORLD_TEST(radios_without_a_neighbor_that_is_up_count_towards_the_limit)
{
    for (uint64_t radio = 1; radio <= 3; radio++)
        tell(world, STATELESS_NEIGHBOR_UPDATE, radio, 1, false, 8, 0);
    expect(world, "found:1 found:2 ");
    assert_int_equal(world->counters.stateless_entries_over_limit, 1);
}

WORLD_TEST(a_neighbor_that_goes_down_makes_room_for_one_in_the_same_order)
{
    uint8_t bytes[STATELESS_PACKET_MAX];
    struct writer packet = writer_on(bytes, sizeof(bytes));
    struct stateless_batch batch = {0};

    world->router.limits.per_sender.entries = 1;
    tell_neighbor(2, true, 8);
    stateless_batch_add(&batch, &(struct stateless_entry){1, STATELESS_NO_ID, .up = true});
    stateless_batch_add(&batch, &(struct stateless_entry){2, STATELESS_NO_ID, .up = false});
    stateless_encode(&packet, &stateless_default_codes,
                     &(struct stateless_order_header){STATELESS_NEIGHBOR_UPDATE, NS_PER_S, RADIO},
                     &batch);
    receive(world, span_of_writer(&packet));
    settle(world);
    expect(world, "found:a1 +2 -2 +1 ");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_WORLD(each_tuple_lasts_exactly_its_own_last_validity),
        IN_WORLD(a_neighbor_that_is_down_makes_only_its_radio_known),
        IN_WORLD(neighbors_are_withheld_while_their_interface_is_down),
        IN_WORLD(radios_are_limited_for_each_sender_and_in_all_but_may_always_repeat_themselves),
        IN_WORLD(large_values_count_as_several_entries),
        IN_WORLD(one_packet_cannot_switch_a_large_radio_again_and_again),
        IN_WORLD(a_step_concerns_one_entry_whatever_happens_to_a_crowd),
        IN_WORLD(a_repetition_that_came_in_time_counts_however_long_it_waits),
        IN_WORLD(a_radio_keeps_all_alive_through_congestion_until_it_is_cut_off),
        IN_WORLD(a_lost_neighbor_is_repeated_for_the_hold_time_and_leaving_is_immediate),
        IN_WORLD(setup_radio_is_repeated_with_jitter_and_lapses_to_the_default),
        IN_WORLD(setup_destination_is_confirmed_until_it_lapses),
        IN_WORLD(a_radio_outlives_its_last_neighbor_until_that_order_expires),
        IN_WORLD(radios_without_a_neighbor_that_is_up_count_towards_the_limit),
        IN_WORLD(a_neighbor_that_goes_down_makes_room_for_one_in_the_same_order),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
