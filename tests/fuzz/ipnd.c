/* A datagram as an IPND beacon: through the codec and back, as a consumer's JSON, and into a node.
 */
#include "fuzz.h"
#include "ipnd/node.h"
#include "libdlepfeed/json/event.h"

static bool added(UNUSED void *context, struct ipnd_neighbor *neighbor)
{
    static char line[JSON_EVENT_MAX];
    const struct dlepfeed_neighbor record = {
        .eid = neighbor->eid,
        .interface = "g0",
        .services = {neighbor->services.data, neighbor->services.length},
    };
    const char *end = json_put_neighbor(line, &record);

    for (const char *at = line; at < end; at++)
        check((uint8_t)*at >= ' ');
    return true;
}

static bool changed(UNUSED void *context, UNUSED struct ipnd_neighbor *neighbor, UNUSED bool urgent)
{
    check(!"the same beacon twice is no change");
    return true;
}

static void ended(UNUSED void *context, UNUSED struct ipnd_neighbor *neighbor)
{
}

static void hear_twice(struct span datagram)
{
    static const struct ipnd_events events = {added, changed, ended};
    static struct timers timers;
    const struct ipnd_config config = {
        .eid = span_of_string("dtn://gw"),
        .interval_ns = NS_PER_S,
        .misses = 3,
        .max_hold_ns = 4 * NS_PER_S,
        .use_filter = true,
        .shape = {IPND_FILTER_BITS, IPND_FILTER_PROBES, IPND_FILTER_SEED},
        .interfaces = 1,
        .max_neighbors = 2,
        .max_per_sender = 2,
        .changes_per_s = 2,
        .bytes_per_s = MIB,
    };
    struct ipnd_node node;

    timers_init(&timers, 0);
    check(ipnd_init(&node, &config, &events, NULL, &timers));
    for (unsigned i = 0; i < 2; i++)
        ipnd_receive(&node, 0, &(struct ip_addr){0}, datagram, 0);
    check(node.neighbors.count == (node.counters.ipnd_beacons_in > node.counters.ipnd_own_eid));
    timers_run(&timers, config.max_hold_ns + TIMER_TICK_NS);
    check(node.neighbors.count == 0);
    check(memcmp(node.filters->bytes, (struct ipnd_filter){0}.bytes, IPND_FILTER_BITS_MAX / 8) ==
          0);
    ipnd_free(&node);
}

static void write_and_read(const struct ipnd_beacon *beacon)
{
    uint8_t bytes[IPND_BEACON_MAX], services[IPND_BEACON_MAX];
    struct writer out = writer_on(bytes, sizeof(bytes));
    struct ipnd_beacon again;

    ipnd_encode(&out, beacon);

    enum ipnd_fault fault = ipnd_decode(span_of_writer(&out), &again, services);

    /* A filter that came without its hash identifiers gains a service. */
    if (out.overflow || fault == IPND_TOO_MANY_SERVICES)
        return;
    check(!fault && again.period_s == beacon->period_s && span_equal(again.eid, beacon->eid));
    check(span_equal(again.filter, beacon->filter));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    uint8_t services[IPND_BEACON_MAX];
    struct ipnd_beacon beacon;
    char *text = strndup((const char *)data, size);
    struct writer own = writer_on(services, IPND_OWN_SERVICES_MAX);

    check(text);
    if (ipnd_services_parse(text, &own, &(struct error){0}))
        write_and_read(&(struct ipnd_beacon){.services = span_of_writer(&own)});
    free(text);
    if (ipnd_decode((struct span){data, size}, &beacon, services) == IPND_GOOD)
        write_and_read(&beacon);
    hear_twice((struct span){data, size});
    return 0;
}
