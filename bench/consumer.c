/*
 * The benchmark's consumer: follows a feed through libdlepfeed, and times dlepsim's probes.
 *
 * Each byte on standard input is a command, answered by one JSON line once the reader has caught
 * up: `d` for the digest of its view, `r` for what it has seen since the last `r`.
 */
#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "libdlepfeed/dlepfeed.h"
#include "sim/sim.h"
#include "sim/truth.h"

#define BATCH 256
#define MAX_SAMPLES (4 * MIB)
#define HOG_MAC_PREFIX 0x0e /* of the links of hog.py, whose Downs are not timed */
#define HOG_MAC_SHIFT 40
#define SLEEP_MS 10
#define COMMAND_INTERVAL_NS (10 * NS_PER_MS)

struct consumer {
    struct dlepfeed *feed;
    bool synced;
    uint64_t events, downs, resyncs, last_down_ns;
    uint64_t changes;      /* events about a modem or a link */
    uint64_t confirmed_ns; /* when it was last in step with nothing stale */
    uint64_t *samples_ns;
    size_t sample_count;
    uint64_t since_ns; /* probes from before it are not timed */
};

static uint64_t mac_of(const struct dlepfeed_link *link)
{
    return load_be(link->mac.bytes, link->mac.length);
}

static void observe(struct consumer *consumer, const struct dlepfeed_event *event, uint64_t now_ns)
{
    consumer->events++;
    consumer->changes += event->modem || event->link;
    switch (event->type) {
    case DLEPFEED_UPDATE:
        if (mac_of(event->link) - SIM_PROBE_MAC < SIM_PROBE_LINKS &&
            consumer->sample_count < MAX_SAMPLES && event->link->metrics.mdrt >= consumer->since_ns)
            consumer->samples_ns[consumer->sample_count++] = now_ns - event->link->metrics.mdrt;
        break;
    case DLEPFEED_DOWN:
        if (mac_of(event->link) >> HOG_MAC_SHIFT == HOG_MAC_PREFIX)
            break;
        consumer->downs++;
        consumer->last_down_ns = now_ns;
        break;
    case DLEPFEED_RESYNC:
        consumer->resyncs++;
        consumer->synced = false;
        break;
    case DLEPFEED_SYNCED:
        consumer->synced = true;
        if (dlepfeed_stale_count(consumer->feed) == 0)
            consumer->confirmed_ns = now_ns;
        break;
    default:
        break;
    }
}

static uint64_t hash_of(struct sim_fact *fact, const struct dlepfeed_modem *modem,
                        const struct dlepfeed_metrics *metrics,
                        const struct dlepfeed_address *addresses)
{
    struct link_address storage[SIM_MAX_ADDRESSES];

    fact->modem = modem->address.version == 4 ? ip_addr_from4(modem->address.bytes)
                                              : ip_addr_from6(modem->address.bytes);
    for_each_bit(metric, metrics->present)
        link_metric_set(&fact->metrics, metric, dlepfeed_metric_value(metrics, metric));
    fact->address_count = min_u64(fact->address_count, SIM_MAX_ADDRESSES);
    for (uint32_t i = 0; i < fact->address_count; i++)
        storage[i] = link_address_of(addresses[i].bytes, addresses[i].version == 6,
                                     addresses[i].is_subnet, addresses[i].prefix_length);

    struct sim_fact whole = *fact;

    whole.addresses = storage;
    return sim_fact_hash(&whole);
}

static int add_modem(const struct dlepfeed_modem *modem, void *context)
{
    struct sim_digest *digest = context;
    struct sim_fact fact = {.address_count = modem->address_count};

    digest->modems++;
    digest->sum += hash_of(&fact, modem, &modem->metrics, modem->addresses);
    return 0;
}

static int add_link(const struct dlepfeed_link *link, void *context)
{
    struct sim_digest *digest = context;
    struct sim_fact fact = {
        .mac = mac_of(link), .mac_length = link->mac.length, .address_count = link->address_count};
    struct dlepfeed_attribute reading;

    for (const struct sim_profile *profile = sim_profiles; profile->name; profile++) {
        if (profile->private_metric.name &&
            dlepfeed_attribute_find(&link->attributes, profile->private_metric.name, &reading)) {
            fact.private_metric_name = reading.name;
            fact.private_metric = (int64_t)reading.number;
        }
    }
    digest->destinations++;
    digest->sum += hash_of(&fact, link->modem, &link->metrics, link->addresses);
    return 0;
}

static void print_digest(const struct consumer *consumer)
{
    struct sim_digest digest = {0};

    dlepfeed_each_modem(consumer->feed, add_modem, &digest);
    dlepfeed_each_link(consumer->feed, add_link, &digest);
    printf("{\"event\":\"digest\",\"modems\":%" PRIu64 ",\"destinations\":%" PRIu64
           ",\"digest\":\"%016" PRIx64 "\"}\n",
           digest.modems, digest.destinations, digest.sum);
}

static int compare_samples(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a, right = *(const uint64_t *)b;

    return (left > right) - (left < right);
}

/* By nearest rank; zero without samples. */
static uint64_t percentile_ns(const struct consumer *consumer, size_t permille)
{
    size_t rank = (consumer->sample_count * permille + 999) / 1000;

    return rank ? consumer->samples_ns[rank - 1] : 0;
}

static void print_report(struct consumer *consumer)
{
    qsort(consumer->samples_ns, consumer->sample_count, sizeof(uint64_t), compare_samples);
    printf("{\"event\":\"report\",\"events\":%" PRIu64 ",\"downs\":%" PRIu64 ",\"resyncs\":%" PRIu64
           ",\"changes\":%" PRIu64 ",\"confirmed_ns\":%" PRIu64 ",\"last_down_ns\":%" PRIu64
           ",\"samples\":%zu,\"p50_ns\":%" PRIu64 ",\"p99_ns\":%" PRIu64 ",\"p999_ns\":%" PRIu64
           ",\"max_ns\":%" PRIu64 "}\n",
           consumer->events, consumer->downs, consumer->resyncs, consumer->changes,
           consumer->confirmed_ns, consumer->last_down_ns, consumer->sample_count,
           percentile_ns(consumer, 500), percentile_ns(consumer, 990), percentile_ns(consumer, 999),
           percentile_ns(consumer, 1000));
    consumer->events = consumer->changes = consumer->downs = consumer->resyncs =
        consumer->sample_count = 0;
    consumer->since_ns = clock_now_ns();
}

/* False at the end of the input. */
static bool obey(struct consumer *consumer)
{
    struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
    char command;

    while (poll(&input, 1, 0) > 0) {
        if (read(STDIN_FILENO, &command, 1) != 1)
            return false;
        if (command == 'd')
            print_digest(consumer);
        if (command == 'r')
            print_report(consumer);
        fflush(stdout);
    }
    return true;
}

static bool follow(struct consumer *consumer, int timeout_ms)
{
    const struct dlepfeed_event *events[BATCH];

    for (uint64_t command_ns = 0;;) {
        int count = dlepfeed_read(consumer->feed, events, BATCH, timeout_ms);
        uint64_t now_ns = clock_now_ns();

        if (count < 0 && count != -EINTR)
            return false;
        for (int i = 0; i < count; i++)
            observe(consumer, events[i], now_ns);
        if (count < BATCH && consumer->synced && now_ns >= command_ns) {
            if (!obey(consumer))
                return true;
            command_ns = now_ns + COMMAND_INTERVAL_NS;
        }
    }
}

int main(int argc, char **argv)
{
    struct dlepfeed_options options = {sizeof(options), DLEPFEED_VIEW, 0};
    struct dlepfeed_error error = {.text = "out of memory"};
    bool spin = argc == 3 && strcmp(argv[2], "--spin") == 0;
    bool graceful = argc == 3 && strcmp(argv[2], "--graceful") == 0;

    if (argc != 2 + spin + graceful) {
        fputs("usage: bench-consumer NAME [--spin | --graceful]\n", stderr);
        return EXIT_FAILURE;
    }
    options.flags |= graceful ? DLEPFEED_GRACEFUL : 0;

    struct consumer consumer = {.samples_ns = calloc(MAX_SAMPLES, sizeof(uint64_t))};

    consumer.feed = consumer.samples_ns ? dlepfeed_open(argv[1], &options, &error) : NULL;

    bool good = consumer.feed && follow(&consumer, spin ? 0 : SLEEP_MS);

    if (!good)
        fprintf(stderr, "bench-consumer: %s\n",
                consumer.feed ? dlepfeed_last_error(consumer.feed)->text : error.text);
    dlepfeed_close(consumer.feed);
    free(consumer.samples_ns);
    return good ? EXIT_SUCCESS : EXIT_FAILURE;
}
