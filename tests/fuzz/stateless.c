/* A packet, several times and from two senders, to a router with low limits and to a radio. */
#include "fuzz.h"
#include "model/attribute.h"
#include "stateless/radio.h"
#include "stateless/router.h"

#define ROUNDS 4
#define CUT_STEPS 16
#define ROUND_NS (3 * NS_PER_S)
#define MAX_VALIDITY_NS (8 * NS_PER_S)

struct world {
    struct timers timers, radio_timers;
    uint64_t now_ns;
    struct stateless_counters counters;
    struct stateless_router router;
    struct stateless_radio radio;
    struct stateless_decoder decoder;
    unsigned radios;
};

static void read_values(struct span values)
{
    uint8_t attributes[ATTRIBUTE_LIST_MAX];
    struct link_address addresses[8];
    struct stateless_facts facts = {.addresses = {addresses, 0, ARRAY_SIZE(addresses)},
                                    .attributes = writer_on(attributes, sizeof(attributes))};
    struct attribute attribute;
    size_t at = 0;

    stateless_values_read(values, &stateless_default_codes, &facts);
    check(facts.metrics.rlqr <= 100 && !(facts.metrics.present & ~STATELESS_METRIC_BITS));
    while (attribute_next(span_of_writer(&facts.attributes), &at, &attribute))
        check(attribute_name_is_valid(attribute.name, strlen(attribute.name) + 1));
    check(at == facts.attributes.length);
}

static bool on_found(struct stateless_heard *radio)
{
    const bool taken = radio->id % 8 != 7;

    container_of(radio->router, struct world, router)->radios += taken;
    return taken;
}

static void on_reported(struct stateless_heard *radio)
{
    check(stateless_set_count(&radio->interface) <= 1);
    list_for_each(node, &radio->interface.tuples)
        read_values(stateless_tuple_of(node)->entry.values);
    list_for_each(node, &radio->destinations.tuples)
        read_values(stateless_tuple_of(node)->entry.values);
}

static void on_lost(struct stateless_heard *radio)
{
    container_of(radio->router, struct world, router)->radios--;
}

static void on_neighbor(UNUSED struct stateless_heard *radio, const struct stateless_entry *entry)
{
    check(entry->up);
    read_values(entry->values);
}

static void settle(struct world *world)
{
    while (stateless_router_step(&world->router, world->now_ns))
        continue;
}

/* All that the radio was told goes to the router, as its own packets. */
static bool radio_sends(void *context, struct span packet)
{
    struct world *world = container_of(context, struct world, radio);
    const uint64_t before = world->counters.stateless_orders_in;

    stateless_router_receive(&world->router, &(struct stateless_arrival){.packet = packet});
    while (world->router.reading)
        stateless_router_step(&world->router, world->now_ns);
    check(world->counters.stateless_orders_in == before + 1);
    return true;
}

static void on_switched(UNUSED struct stateless_radio *radio, UNUSED uint64_t now_ns)
{
}

static void obey(void *context, const struct stateless_order_header *heading,
                 const struct stateless_entry *entry)
{
    struct world *world = context;
    struct stateless_entry own = *entry;

    *(heading->order == STATELESS_SETUP_RADIO ? &own.address : &own.peer) = world->radio.id;
    stateless_radio_obey(&world->radio, heading, &own, world->now_ns);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct stateless_events events = {on_found,    on_reported, on_lost,
                                                   on_neighbor, on_neighbor, NULL};
    static struct world world; /* too large to allocate for each input */
    struct stateless_router *router = &world.router;
    struct stateless_host host = {&stateless_default_codes, &world.counters, &world.radio_timers,
                                  .key = {0x5eed, 0xfeed}};
    const struct stateless_radio_config config = {
        &host, {NS_PER_S, ROUND_NS}, true, radio_sends, on_switched};

    if (world.now_ns == 0) { /* each input leaves them empty */
        timers_init(&world.timers, 0);
        timers_init(&world.radio_timers, 0);
    }
    router->host = host;
    router->host.timers = &world.timers;
    router->events = &events;
    router->limits = (struct stateless_limits){{5, 40}, {3, 24}, MAX_VALIDITY_NS};
    stateless_router_init(router);
    stateless_radio_init(&world.radio, &config, 1);
    world.decoder.codes = &stateless_default_codes;
    world.decoder.counters = &world.counters;
    for (unsigned round = 0; round < ROUNDS; round++) {
        const struct stateless_origin origin = {.sender.addr.bytes = {round % 2}};

        stateless_router_receive(router, &(struct stateless_arrival){origin, {data, size}, 0});
        /* The link is lost once, at a step that the input picks. */
        if (round == 1 && size % 2 == 1) {
            for (size_t i = 0; i < size / 2 % CUT_STEPS; i++)
                stateless_router_step(router, world.now_ns);
            stateless_router_forget(router, origin.interface);
        }
        settle(&world);
        stateless_decode(&world.decoder, (struct span){data, size}, false, obey, &world);
        check(router->used.radios == world.radios && world.radios <= router->limits.in_all.radios);
        check(router->used.entries <= router->limits.in_all.entries);
        timers_run(&world.radio_timers, world.now_ns += ROUND_NS);
        settle(&world);
    }
    stateless_radio_clear(&world.radio);
    world.now_ns += MAX_VALIDITY_NS;
    settle(&world);
    check(world.radios == 0 && router->used.entries == 0 && router->accounts.count == 0);
    stateless_router_free(router);
    return 0;
}
