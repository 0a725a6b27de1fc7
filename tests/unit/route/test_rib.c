/* The RIB on virtual time, from the feed's events to what it would tell the kernel. */
#include "routes/rib.h"
#include "unit.h"

#define MODEMS 3
#define MAC_BASE UINT64_C(0x020000000000)

/* Modems 0 and 1 are on interface 1, and modem 2 on interface 2. */
struct world {
    struct route_settings settings;
    struct topology topology;
    struct timers timers;
    struct rib rib;
    struct dlepfeed_modem modems[MODEMS];
    uint64_t now_ns, steps, programmed, overflows;
};

static void link_changed(void *context, struct link *link, unsigned changes)
{
    rib_link_changed(&((struct world *)context)->rib, link, changes);
}

static void modem_changed(UNUSED void *context, UNUSED struct modem *modem, UNUSED bool is_down)
{
}

static void interface_changed(void *context, struct interface *interface, UNUSED unsigned changes)
{
    rib_interface_changed(&((struct world *)context)->rib, interface);
}

static void program(void *context, UNUSED struct rib_entry *entry,
                    UNUSED const struct rib_target *target)
{
    ((struct world *)context)->programmed++;
}

static void refused(UNUSED void *context, UNUSED struct link *link, const struct ip_prefix *prefix,
                    UNUSED enum refusal refusal)
{
    fail_msg("%s is refused", ip_prefix_text(prefix).text);
}

static void overflowed(void *context)
{
    ((struct world *)context)->overflows++;
}

static void tell(struct world *world, unsigned type, unsigned modem, struct dlepfeed_link *link)
{
    const struct dlepfeed_event event = {
        .type = type, .modem = &world->modems[modem], .link = link};

    assert_true(topology_apply(&world->topology, &event));
}

static int set_up(void **state)
{
    static const struct topology_observer observer = {link_changed, modem_changed,
                                                      interface_changed};
    static const struct rib_output output = {program, refused, overflowed};
    struct world *world = *state = calloc(1, sizeof(*world));

    route_settings_init(&world->settings);
    timers_init(&world->timers, 0);
    topology_init(&world->topology, &world->settings, &observer, world, (struct hash_key){1, 2});
    rib_init(&world->rib, &world->topology, &world->timers, &output, world);
    for (unsigned i = 0; i < MODEMS; i++) {
        const char *port = i < 2 ? "g0" : "g1";
        struct interface *interface = interface_hold(&world->topology, port);

        interface->is_ethernet = interface->is_enabled = interface->has_carrier = true;
        interface_set_index(&world->topology, interface, 1 + i / 2);
        world->modems[i] = (struct dlepfeed_modem){.id = i + 1,
                                                   .address = {4, 0, 32, 0, {192, 0, 2, i + 2}},
                                                   .interface = port,
                                                   .protocol = "dlep"};
        tell(world, DLEPFEED_MODEM_UP, i, NULL);
    }
    return 0;
}

static int tear_down(void **state)
{
    struct world *world = *state;

    rib_free(&world->rib);
    topology_free(&world->topology);
    free(world);
    return 0;
}

static void advance(struct world *world, uint64_t ms)
{
    world->now_ns += ms * NS_PER_MS;
    timers_run(&world->timers, world->now_ns);
    interfaces_announce(&world->topology);
    while (rib_step(&world->rib, world->now_ns))
        world->steps++;
}

/* With NULL for the addresses it is a Down. */
static void report(struct world *world, unsigned modem, uint32_t station, uint64_t latency,
                   const char *addresses)
{
    struct dlepfeed_address list[8];
    struct dlepfeed_link link = {
        .addresses = list, .mac = {{2}, 6}, .metrics = {.cdrt = UINT64_MAX, .latency = latency}};

    store_be32(link.mac.bytes + 2, station);
    for (char item[SETTINGS_TEXT_MAX]; addresses && setting_next_item(&addresses, item);)
        assert_int_equal(dlepfeed_address_parse(item, &list[link.address_count++]), 0);
    tell(world, addresses ? DLEPFEED_UPDATE : DLEPFEED_DOWN, modem, &link);
}

static struct rib_key key_of(const char *text)
{
    struct rib_key key = {.table = 254, .metric = 2048};

    assert_true(ip_prefix_parse(text, &key.prefix));
    return key;
}

/* The station that a packet for the subnet would be sent to, or zero. */
static uint64_t station_for(const struct world *world, const char *subnet)
{
    struct rib_key key = key_of(subnet);
    const struct rib_entry *route = rib_find(&world->rib, &key);

    if (!route || route->state != RIB_INSTALLED)
        return 0;
    key = (struct rib_key){
        .prefix = {route->target.gateway, ip_addr_is4(&route->target.gateway) ? 32 : 128},
        .interface = interface_by_index(&world->topology, route->target.index)};

    const struct rib_entry *adjacency = rib_find(&world->rib, &key);

    assert_true(adjacency && adjacency->state == RIB_INSTALLED);
    return adjacency->target.mac - MAC_BASE;
}

static void a_route_moves_after_the_hold_and_back_at_once(void **state)
{
    struct world *world = *state;

    report(world, 0, 1, 1000, "10.0.0.1 10.1.0.0/16");
    advance(world, 0);
    report(world, 2, 2, 500, "10.0.0.2 10.1.0.0/16");
    advance(world, 0);
    advance(world, 500);
    report(world, 2, 2, 500, "10.0.0.2 10.1.0.0/16 10.2.0.0/16"); /* which does not restart it */
    advance(world, 499);
    assert_int_equal(station_for(world, "10.1.0.0/16"), 1);
    advance(world, 1);
    assert_int_equal(station_for(world, "10.1.0.0/16"), 2);
    report(world, 2, 2, 0, NULL);
    advance(world, 0);
    assert_int_equal(station_for(world, "10.1.0.0/16"), 1);
    assert_int_equal(station_for(world, "10.2.0.0/16"), 0);
}

static void new_metrics_or_addresses_rewrite_nothing_that_stays(void **state)
{
    struct world *world = *state;

    report(world, 0, 1, 1000, "10.1.0.0/16");
    report(world, 1, 2, 1100, "10.1.0.0/16");
    advance(world, 0);
    world->programmed = 0;
    report(world, 0, 1, 1200, "10.2.0.0/16 10.1.0.0/16");
    advance(world, 5000);
    assert_int_equal(world->programmed, 1);
    assert_int_equal(station_for(world, "10.1.0.0/16"), 1);
}

static void an_inherited_route_keeps_its_margin_and_an_orphan_goes(void **state)
{
    struct world *world = *state;
    const char *subnets[] = {"10.1.0.0/16", "10.2.0.0/16"};

    for (size_t i = 0; i < ARRAY_SIZE(subnets); i++) {
        struct rib_key key = key_of(subnets[i]);
        struct rib_entry *entry = rib_enter(&world->rib, &key);

        entry->state = RIB_INSTALLED;
        entry->is_inherited = true;
        entry->target = (struct rib_target){key_of("10.0.0.2").prefix.addr, 0, 2};
    }
    report(world, 0, 1, 900, "10.0.0.1 10.1.0.0/16");
    advance(world, 0);
    report(world, 2, 2, 1000, "10.0.0.2 10.1.0.0/16");
    advance(world, 0);
    assert_int_equal(station_for(world, "10.2.0.0/16"), 2);
    rib_release_inherited(&world->rib, RIB_KEEPS_UNCLAIMED);
    advance(world, 5000);
    assert_int_equal(station_for(world, "10.2.0.0/16"), 2);
    rib_release_inherited(&world->rib, RIB_KEEPS_NONE);
    advance(world, 5000);
    assert_int_equal(station_for(world, "10.1.0.0/16"), 2);
    assert_int_equal(station_for(world, "10.2.0.0/16"), 0);
}

static void what_a_full_table_left_out_gets_in_later(void **state)
{
    struct world *world = *state;

    world->settings.routes.limit = 2;
    report(world, 0, 1, 1000, "10.1.0.0/16");
    advance(world, 0);
    report(world, 0, 2, 1000, "10.2.0.0/16");
    advance(world, 0);
    assert_true(world->overflows > 0 && world->rib.entries.count == 2);
    report(world, 0, 1, 0, NULL);
    advance(world, 0);
    rib_retry_overflow(&world->rib);
    advance(world, 0);
    assert_int_equal(station_for(world, "10.2.0.0/16"), 2);
}

static void losing_a_modem_takes_one_step_for_each_entry(void **state)
{
    struct world *world = *state;
    char subnet[32];

    for (unsigned i = 1; i <= 10000; i++) {
        snprintf(subnet, sizeof(subnet), "10.%u.%u.0/24", i / 256, i % 256);
        report(world, 0, i, 1000, subnet);
    }
    advance(world, 0);
    world->steps = world->programmed = 0;
    tell(world, DLEPFEED_MODEM_DOWN, 0, NULL);
    advance(world, 0);
    assert_int_equal(world->programmed, 20000);
    assert_int_equal(world->steps, 20000);
    assert_int_equal(world->rib.entries.count, 0);
}

/* Stations share three addresses and three subnets at random, so next hops are contested too. */
static void after_any_history_each_subnet_reaches_its_cheapest_station(void **state)
{
    enum {
        STATIONS = 6,
        SUBNETS = 3
    };
    struct world *world = *state;
    struct {
        uint64_t latency, subnet;
    } truth[STATIONS] = {0};
    uint64_t random = 1;
    char text[64];

    world->settings.routes.choice = (struct choice_policy){0};
    for (unsigned round = 1; round < 20000; round++) {
        uint64_t draw = random = hash_words(&world->topology.key, random, round);
        unsigned station = draw % STATIONS, address = draw >> 8 & 3;
        bool is_down = (draw >> 10 & 3) == 0;

        truth[station].latency = is_down ? 0 : 1 + station + STATIONS * (draw >> 12 & 63);
        truth[station].subnet = (draw >> 20) % SUBNETS;
        snprintf(text, sizeof(text), "10.%u.0.0/16 %s", (unsigned)truth[station].subnet,
                 (const char *[]){"", "172.16.0.1", "172.16.0.2", "2001:db8::1"}[address]);
        report(world, station % MODEMS, station + 1, truth[station].latency, is_down ? NULL : text);
        if (draw >> 40 & 1)
            continue;
        advance(world, 1);
        for (unsigned subnet = 0; subnet < SUBNETS; subnet++) {
            unsigned best = 0;

            for (unsigned i = 0; i < STATIONS; i++)
                if (truth[i].latency && truth[i].subnet == subnet &&
                    (!best || truth[i].latency < truth[best - 1].latency))
                    best = i + 1;
            snprintf(text, sizeof(text), "10.%u.0.0/16", subnet);
            assert_int_equal(station_for(world, text), best);
        }
    }
    topology_drop_modems(&world->topology);
    advance(world, 1);
    assert_int_equal(world->rib.entries.count, 0);
}

#define IN_WORLD(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_WORLD(a_route_moves_after_the_hold_and_back_at_once),
        IN_WORLD(new_metrics_or_addresses_rewrite_nothing_that_stays),
        IN_WORLD(an_inherited_route_keeps_its_margin_and_an_orphan_goes),
        IN_WORLD(what_a_full_table_left_out_gets_in_later),
        IN_WORLD(losing_a_modem_takes_one_step_for_each_entry),
        IN_WORLD(after_any_history_each_subnet_reaches_its_cheapest_station),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
