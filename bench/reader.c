/*
 * Times the two ends of a feed apart. Each does one round for each line of standard input, and
 * prints how many records that was and how long it took.
 *
 *     bench-reader publish NAME LINKS    a bare writer: new metrics for scattered links
 *     bench-reader read NAME             libdlepfeed, until there is nothing more
 *     bench-reader view NAME             the same with DLEPFEED_VIEW
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "base/text.h"
#include "feed/writer.h"
#include "libdlepfeed/dlepfeed.h"

#define LINKS_PER_MODEM 1000
#define MAX_LINKS 10000000
#define ROUND_BATCHES 1000
#define BATCH 256
#define RING_BYTES (64 * MIB) /* holds a round */
#define FIRST_MAC UINT64_C(0x020000000000)

static bool await_round(void)
{
    int byte;

    while ((byte = getchar()) != EOF && byte != '\n')
        continue;
    return byte != EOF;
}

/* The sum of the latencies shows that what was read is what was written. */
static void report(uint64_t records, uint64_t sum, uint64_t start_ns)
{
    printf("{\"records\":%" PRIu64 ",\"sum\":%" PRIu64 ",\"ns\":%" PRIu64 "}\n", records, sum,
           clock_now_ns() - start_ns);
    fflush(stdout);
}

static struct link_metrics metrics_for(uint64_t latency)
{
    struct link_metrics metrics = {0};

    link_metric_set(&metrics, LINK_MDRR, 100000000);
    link_metric_set(&metrics, LINK_MDRT, 100000000);
    link_metric_set(&metrics, LINK_CDRR, 50000000);
    link_metric_set(&metrics, LINK_CDRT, 40000000);
    link_metric_set(&metrics, LINK_RLQR, 90);
    link_metric_set(&metrics, LINK_LATENCY, latency);
    return metrics;
}

static bool bring_up(struct feed_writer *writer, uint32_t links)
{
    struct feed_modem modem = {.interface = "bench", .peer_type = ""};
    char address[sizeof("198.18.255.255")];

    for (uint32_t slot = 0; slot < links; slot++) {
        uint16_t modem_slot = slot / LINKS_PER_MODEM;
        struct feed_destination link = {modem_slot,
                                        {.mac = FIRST_MAC + slot, .mac_length = EUI48_LENGTH},
                                        .metrics = metrics_for(0)};

        if (slot % LINKS_PER_MODEM == 0) {
            modem.id++;
            snprintf(address, sizeof(address), "198.18.%u.%u", modem_slot >> 8, modem_slot & 0xff);
            if (!ip_endpoint_parse(address, 0, &modem.endpoint) ||
                !feed_put_modem(writer, modem_slot, &modem))
                return false;
        }
        if (!feed_put_destination(writer, slot, &link))
            return false;
    }
    feed_commit(writer, clock_now_ns());
    return true;
}

/* A prime stride, so that no link changes twice in a batch. */
static void publish_round(struct feed_writer *writer, uint32_t links, uint64_t *position)
{
    const uint64_t stride = 2654435761;
    struct link_metrics metrics = metrics_for(0);
    uint64_t start_ns = clock_now_ns(), records = 0, sum = 0;
    uint32_t slots[BATCH];

    for (unsigned batch = 0; batch < ROUND_BATCHES; batch++) {
        for (unsigned i = 0; i < BATCH; i++)
            slots[i] = (*position += stride) % links;
        feed_prefetch(writer, slots, BATCH);
        for (unsigned i = 0; i < BATCH; i++) {
            link_metric_set(&metrics, LINK_LATENCY, slots[i]);
            feed_put_metrics(writer, slots[i], &metrics.core);
            sum += slots[i];
        }
        records += feed_commit(writer, clock_now_ns());
    }
    report(records, sum, start_ns);
}

static bool publish(const char *name, uint32_t links, struct error *error)
{
    struct feed_config config = {name,  FEED_NO_GROUP,           1, links / LINKS_PER_MODEM + 1,
                                 links, .ring_bytes = RING_BYTES};
    struct feed *feed = feed_create(&config, error);
    uint64_t position = 0, start_ns = clock_now_ns();

    if (!feed)
        return false;

    bool good = bring_up(feed_writer(feed, 0), links);

    if (good)
        report(links, 0, start_ns);
    while (good && await_round())
        publish_round(feed_writer(feed, 0), links, &position);
    feed_destroy(feed);
    return good || error_set(error, "no room for the feed");
}

static bool follow(const char *name, uint32_t flags, struct error *error)
{
    struct dlepfeed_options options = {.size = sizeof(options), .flags = flags};
    struct dlepfeed_error cause;
    struct dlepfeed *feed = dlepfeed_open(name, &options, &cause);
    const struct dlepfeed_event *events[BATCH];

    if (!feed)
        return error_set(error, "%s", cause.text);
    while (await_round()) {
        uint64_t start_ns = clock_now_ns(), records = 0, sum = 0;

        for (int count; (count = dlepfeed_read(feed, events, BATCH, 0)) > 0;) {
            for (int i = 0; i < count; i++) {
                if (events[i]->link) {
                    records++;
                    sum += events[i]->link->metrics.latency;
                }
            }
        }
        report(records, sum, start_ns);
    }
    dlepfeed_close(feed);
    return true;
}

int main(int argc, char **argv)
{
    struct error error = {"usage: bench-reader publish NAME LINKS | read NAME | view NAME"};
    uint64_t links;
    bool good = false;

    if (argc == 4 && strcmp(argv[1], "publish") == 0)
        good = text_parse_u64(argv[3], &links) && links >= BATCH && links <= MAX_LINKS &&
               publish(argv[2], links, &error);
    else if (argc == 3 && (strcmp(argv[1], "read") == 0 || strcmp(argv[1], "view") == 0))
        good = follow(argv[2], argv[1][0] == 'v' ? DLEPFEED_VIEW : 0, &error);
    if (!good)
        fprintf(stderr, "%s\n", error.text);
    return good ? EXIT_SUCCESS : EXIT_FAILURE;
}
