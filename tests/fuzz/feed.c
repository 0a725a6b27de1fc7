/*
 * libdlepfeed on a damaged feed. A real writer leaves two states, an early and a late one. Each
 * input damages the first, lets a reader at it, then damages the second and reads on. A graceful
 * reader is told of a stop in between, and so takes the second for a new gateway's.
 *
 * After a byte of flags, a piece of damage is: which state and region, an offset, and a byte.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/mman.h>
#include <unistd.h>

#include "feed/layout.h"
#include "feed/writer.h"
#include "fuzz.h"
#include "libdlepfeed/json/event.h"
#include "model/attribute.h"
#include "model/flow.h"
#include "model/neighbor.h"

#define WORKERS 2
#define MODEMS 4
#define LINKS 16
#define NEIGHBORS 4
#define REGION_BYTES (4 * KIB)
#define BATCH 5
#define MAX_READS 10000

enum {
    HEADER,
    CONTROL,
    RING,
    MODEM_SLOTS,
    LINK_SLOTS,
    HEAP,
    NEIGHBOR_SLOTS,
    REGIONS
};
enum {
    EARLY,
    LATE,
    STATES
};

/* Made once, since making a feed takes far longer than reading it. */
static struct {
    char name[NAME_MAX];
    struct feed *feed;
    uint8_t *regions[REGIONS];
    size_t sizes[REGIONS];
    uint8_t saved[STATES][REGIONS][REGION_BYTES];
} bench;

static const struct {
    struct flow_header header;
    struct flow_queue queue;
    struct flow_match match;
    struct flow_window window;
} modem_flow = {{1, 1, 1, 1, true, 0}, {0}, {.kind = FLOW_MATCH_ETHERNET}, {.granted = 1}};

static const struct flow_link link_flow = {.paused = {1}, .has_tid = true};

static void write_neighbors(struct feed_writer *writer, unsigned state)
{
    /* A host's name and a port, and a private service with a nested double and a string. */
    static const uint8_t services[] = "\x44\x06\x08\x01h\x03\x11\xcc"
                                      "\x80\x0e\x81\x09\x07\x3f\xf8\0\0\0\0\0\0\x08\x01s";

    for (unsigned slot = 0; slot < 2 + state; slot++) {
        struct writer out = writer_on((uint8_t[UINT8_MAX]){0}, UINT8_MAX);

        neighbor_pack(&out, &(struct neighbor){.address.bytes = {1 + slot},
                                               .flags = state,
                                               .interface = {(const uint8_t *)"g0", sizeof("g0")},
                                               .eid = {(const uint8_t *)"a:b", sizeof("a:b")},
                                               .services = {services, sizeof(services) - 1}});
        check(feed_put_neighbor(writer, slot, span_of_writer(&out)));
    }
    if (state == LATE)
        feed_drop_neighbor(writer, 0);
}

static void write_state(struct feed_writer *writer, unsigned state)
{
    struct link_address addresses[3];
    uint8_t attributes[UINT8_MAX];
    struct writer list = writer_on(attributes, sizeof(attributes));
    struct link_metrics metrics = {.cdrr = 1 + state, .present = LINK_BIT(LINK_CDRR)};
    struct feed_modem modem = {.interface = "g0",
                               .peer_type = "radio",
                               .addresses = addresses,
                               .extensions = (uint16_t[]){1},
                               .extension_count = 1};

    attribute_set_text(&list, "t", span_of_string("text"));
    attribute_set_number(&list, "n", ATTRIBUTE_SIGNED, state);
    modem.attachments[LINK_ATTACHMENT_ATTRIBUTES] = span_of_writer(&list);
    modem.attachments[LINK_ATTACHMENT_FLOW] =
        (struct span){(const void *)&modem_flow, sizeof(modem_flow)};
    for (unsigned i = 0; i < ARRAY_SIZE(addresses); i++)
        addresses[i] = link_address_of((uint8_t[IP6_LENGTH]){198, 18, i}, i & 1, false, 0);
    for (unsigned slot = 0; slot < 2 + state; slot++) {
        modem.id = 1 + slot;
        modem.address_count = slot + state;
        check(feed_put_modem(writer, slot, &modem));
    }
    for (unsigned slot = 0; slot < LINKS / 2; slot++) {
        struct feed_destination link = {.modem_slot = slot % 2,
                                        .key = {.mac = slot / 2, .mac_length = EUI48_LENGTH},
                                        .metrics = metrics,
                                        .addresses = addresses,
                                        .address_count = (slot + state) % 4};

        if (slot % 4 >= 2) {
            link.key.id_length = 1 + slot % LINK_ID_MAX;
            link.attachments[LINK_ATTACHMENT_ATTRIBUTES] =
                modem.attachments[LINK_ATTACHMENT_ATTRIBUTES];
            link.attachments[LINK_ATTACHMENT_FLOW] =
                (struct span){(const void *)&link_flow, sizeof(link_flow)};
            link_metric_set(&link.metrics, LINK_HOP_COUNT, slot);
        }
        if (state == LATE && slot % 2)
            feed_drop_destination(writer, slot);
        else
            check(feed_put_destination(writer, slot, &link));
        if (slot % 3 == 0)
            feed_commit(writer, slot);
    }
    if (state == LATE)
        feed_drop_modem(writer, 1);
    write_neighbors(writer, state);
    feed_commit(writer, LINKS);
}

static void close_bench(void)
{
    feed_destroy(bench.feed);
}

static void find_regions(void)
{
    char path[PATH_MAX];

    check(dlepfeed_path(bench.name, "feed", path, sizeof(path)) == 0);

    int fd = open(path, O_RDWR);
    uint8_t *base = mmap(NULL, lseek(fd, 0, SEEK_END), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    const struct feed_header *header = (const struct feed_header *)base;

    check(base != MAP_FAILED);

    uint8_t *lane = base + header->lane_offset;

    memcpy(bench.regions,
           (uint8_t *[]){base, lane, lane + header->ring_offset,
                         lane + header->tables[FEED_KIND_MODEM].offset,
                         lane + header->tables[FEED_KIND_LINK].offset, lane + header->heap_offset,
                         lane + header->tables[FEED_KIND_NEIGHBOR].offset},
           sizeof(bench.regions));
    memcpy(bench.sizes,
           (size_t[]){offsetof(struct feed_header, tables[FEED_RECORD_KINDS]),
                      offsetof(struct feed_control, slots_used[FEED_RECORD_KINDS]), REGION_BYTES,
                      MODEMS * sizeof(struct feed_slot), LINKS * sizeof(struct feed_slot),
                      REGION_BYTES, NEIGHBORS * sizeof(struct feed_slot)},
           sizeof(bench.sizes));
}

static void open_bench(void)
{
    struct error error;

    snprintf(bench.name, sizeof(bench.name), "fuzz-%d", getpid());
    bench.feed = feed_create(&(struct feed_config){bench.name, FEED_NO_GROUP, WORKERS, MODEMS,
                                                   LINKS, MIB, .max_neighbors = NEIGHBORS},
                             &error);
    check(bench.feed && atexit(close_bench) == 0);
    find_regions();
    write_state(feed_writer(bench.feed, 1), EARLY);
    for (unsigned state = 0; state < STATES; state++) {
        write_state(feed_writer(bench.feed, 0), state);
        for (unsigned region = 0; region < REGIONS; region++)
            memcpy(bench.saved[state][region], bench.regions[region], bench.sizes[region]);
    }
}

static void damage(unsigned state, struct span input)
{
    for (unsigned region = 0; region < REGIONS; region++)
        memcpy(bench.regions[region], bench.saved[state][region], bench.sizes[region]);
    while (input.length > 0) {
        unsigned where = take_number(&input, 1), region = where / STATES % REGIONS;
        size_t offset = take_number(&input, sizeof(uint16_t)) % bench.sizes[region];
        uint8_t byte = take_number(&input, 1);

        if (where % STATES == state)
            bench.regions[region][offset] = byte;
    }
}

/* The visitors look at all that a consumer may. Its JSON must stay one line. */
static void write_json(const struct dlepfeed_event *event)
{
    static char line[JSON_EVENT_MAX];
    char *end = json_put_record(line, event);

    for (const char *at = line; at < end; at++)
        check((uint8_t)*at >= ' ');
}

static int visit_modem(const struct dlepfeed_modem *modem, void *sum)
{
    *(uint64_t *)sum += strlen(modem->interface) + strlen(modem->peer_type);
    for (uint32_t i = 0; i < modem->extension_count; i++)
        *(uint64_t *)sum += modem->extensions[i];
    for (uint32_t i = 0; i < modem->address_count; i++)
        dlepfeed_address_text(&modem->addresses[i]);
    write_json(&(struct dlepfeed_event){.modem = modem});
    return 0;
}

static int visit_link(const struct dlepfeed_link *link, void *sum)
{
    check(link->mac.length <= sizeof(link->mac.bytes));
    check(link->link_id.length <= sizeof(link->link_id.bytes));
    write_json(&(struct dlepfeed_event){.modem = link->modem, .link = link});
    for (uint32_t i = 0; i < link->address_count; i++)
        dlepfeed_address_text(&link->addresses[i]);
    return visit_modem(link->modem, sum);
}

static int visit_neighbor(const struct dlepfeed_neighbor *neighbor, UNUSED void *context)
{
    write_json(&(struct dlepfeed_event){.neighbor = neighbor});
    return 0;
}

/* `links` and `neighbors` are what the events add up to. */
static void read_all(struct dlepfeed *reader, uint64_t *links, uint64_t *neighbors)
{
    const struct dlepfeed_event *events[BATCH];
    uint64_t sum = 0;

    for (int reads = 0, count; (count = dlepfeed_read(reader, events, BATCH, 0)) != 0; reads++) {
        check(reads < MAX_READS && (count > 0 || count == -EBADMSG || count == -EPROTONOSUPPORT));
        for (int i = 0; i < count; i++) {
            *links += (events[i]->type == DLEPFEED_UP) - (events[i]->type == DLEPFEED_DOWN);
            *neighbors += (events[i]->type == DLEPFEED_NEIGHBOR_UP) -
                          (events[i]->type == DLEPFEED_NEIGHBOR_DOWN);
            if (events[i]->neighbor)
                visit_neighbor(events[i]->neighbor, NULL);
            if (events[i]->link)
                dlepfeed_find(reader, &events[i]->link->mac, visit_link, &sum);
            if (events[i]->link)
                visit_link(events[i]->link, &sum);
            else if (events[i]->modem)
                visit_modem(events[i]->modem, &sum);
        }
        if (count > 0 && events[count - 1]->type == DLEPFEED_GATEWAY_STOPPED)
            break; /* a further read would look for the next gateway, and then not for a while */
    }
    dlepfeed_each_modem(reader, visit_modem, &sum);
    dlepfeed_each_link(reader, visit_link, &sum);
    dlepfeed_each_neighbor(reader, visit_neighbor, NULL);
    check(dlepfeed_link_count(reader) == *links && dlepfeed_neighbor_count(reader) == *neighbors);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span input = {data, size};
    struct dlepfeed_options options = {
        sizeof(options), take_number(&input, 1) & (DLEPFEED_VIEW | DLEPFEED_GRACEFUL), 0};
    uint64_t links = 0, neighbors = 0;

    if (!bench.feed)
        open_bench();
    damage(EARLY, input);

    struct dlepfeed *reader = dlepfeed_open(bench.name, &options, NULL);

    if (reader) {
        read_all(reader, &links, &neighbors);
        if (options.flags & DLEPFEED_GRACEFUL) {
            ((struct feed_control *)bench.regions[CONTROL])->stopped = 1;
            read_all(reader, &links, &neighbors);
        }
        damage(LATE, input);
        read_all(reader, &links, &neighbors);
    }
    check(input.length > 0 || (links == LINKS / 2 + LINKS / 4 && neighbors == NEIGHBORS));
    dlepfeed_close(reader);
    return 0;
}
