/*
 * The least that any router must do with an update: parse its 55 bytes, look its destination up,
 * store the metrics and apply a dead band. No network, session, readers or feed.
 *
 * The table is open addressing on huge pages, one cache line an entry and at most half full, and
 * 16 look-ups are prefetched together. Making the input is not timed.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "base/clock.h"
#include "base/hash.h"
#include "base/rand.h"
#include "base/text.h"

#define BURST 16
#define CHUNK_UPDATES 4096
#define UPDATE_BYTES 55
#define HEADER_BYTES 4
#define MAC_BYTES 6
#define MAX_DESTINATIONS 100000000
#define HUGE_PAGE (2 * MIB)

#define FIRST_MAC UINT64_C(0x020000000001)
#define BAND_DIVISOR 10
#define QUALITY_BAND 5
/* An outlier crosses the band, and so does the update after it: one in 16 together. */
#define OUTLIER_ONE_IN 32

enum {
    UPDATE = 13,
    ITEM_MAC = 7,
    ITEM_CDRR = 14,
    ITEM_CDRT,
    ITEM_LATENCY,
    ITEM_RLQR = 18,
};

#define WIDE_METRICS (ITEM_LATENCY - ITEM_CDRR + 1)

struct update {
    uint64_t mac;
    uint64_t wide[WIDE_METRICS];
    uint8_t rlqr;
};

struct entry {
    uint64_t mac; /* zero when it is free */
    uint64_t reported[WIDE_METRICS], published[WIDE_METRICS];
    uint8_t reported_rlqr, published_rlqr;
} CACHE_ALIGNED;

struct table {
    struct entry *entries;
    size_t mask;
    struct hash_key key;
    uint64_t published;
};

static size_t home_of(const struct table *table, uint64_t mac)
{
    return hash_words(&table->key, mac, 0) & table->mask;
}

static struct entry *find(const struct table *table, size_t at, uint64_t mac)
{
    while (table->entries[at].mac != mac && table->entries[at].mac != 0)
        at = (at + 1) & table->mask;
    return &table->entries[at];
}

/* Returns the next message. The input is our own, so a bad one is a bug. */
static const uint8_t *parse(const uint8_t *at, struct update *update)
{
    const uint8_t *end = at + HEADER_BYTES + load_be16(at + 2);

    if (load_be16(at) != UPDATE)
        abort();
    for (at += HEADER_BYTES; at < end;) {
        unsigned type = load_be16(at), length = load_be16(at + 2);

        at += HEADER_BYTES;
        if (type == ITEM_MAC && length == MAC_BYTES)
            update->mac = (uint64_t)load_be16(at) << 32 | load_be32(at + 2);
        else if (type >= ITEM_CDRR && type <= ITEM_LATENCY && length == sizeof(uint64_t))
            update->wide[type - ITEM_CDRR] = load_be64(at);
        else if (type == ITEM_RLQR && length == 1)
            update->rlqr = *at;
        else
            abort();
        at += length;
    }
    return end;
}

static void apply(struct table *table, struct entry *entry, const struct update *update)
{
    bool crossed = abs(update->rlqr - entry->published_rlqr) >= QUALITY_BAND;

    for (unsigned i = 0; i < WIDE_METRICS; i++) {
        uint64_t value = update->wide[i], published = entry->published[i];
        uint64_t distance = max_u64(value, published) - min_u64(value, published);

        crossed |= distance * BAND_DIVISOR >= published;
        entry->reported[i] = value;
    }
    entry->reported_rlqr = update->rlqr;
    if (crossed) {
        memcpy(entry->published, update->wide, sizeof(entry->published));
        entry->published_rlqr = update->rlqr;
        table->published++;
    }
}

static void process(struct table *table, const uint8_t *at)
{
    struct update updates[BURST] = {0};
    size_t homes[BURST];

    for (unsigned done = 0; done < CHUNK_UPDATES; done += BURST) {
        for (unsigned i = 0; i < BURST; i++) {
            at = parse(at, &updates[i]);
            homes[i] = home_of(table, updates[i].mac);
            __builtin_prefetch(&table->entries[homes[i]], 1);
        }
        for (unsigned i = 0; i < BURST; i++)
            apply(table, find(table, homes[i], updates[i].mac), &updates[i]);
    }
}

/* `permille` of the usual values. */
static struct update update_of(uint64_t mac, uint64_t permille)
{
    return (struct update){mac, {50000 * permille, 40000 * permille, 2 * permille}, permille / 12};
}

static void put_item(struct writer *writer, unsigned type, uint64_t value, unsigned length)
{
    writer_be(writer, type, 2);
    writer_be(writer, length, 2);
    writer_be(writer, value, length);
}

static void generate(struct writer writer, struct rand *rand, uint64_t destinations)
{
    for (unsigned n = 0; n < CHUNK_UPDATES; n++) {
        uint64_t permille = rand_below(rand, OUTLIER_ONE_IN) ? 980 + rand_below(rand, 41) : 700;
        struct update update = update_of(FIRST_MAC + rand_below(rand, destinations), permille);

        writer_be(&writer, UPDATE, 2);
        writer_be(&writer, UPDATE_BYTES - HEADER_BYTES, 2);
        put_item(&writer, ITEM_MAC, update.mac, MAC_BYTES);
        for (unsigned i = 0; i < WIDE_METRICS; i++)
            put_item(&writer, ITEM_CDRR + i, update.wide[i], sizeof(uint64_t));
        put_item(&writer, ITEM_RLQR, update.rlqr, 1);
    }
}

static bool fill(struct table *table, uint64_t destinations)
{
    size_t slots = HUGE_PAGE / sizeof(struct entry);

    while (slots < 2 * destinations)
        slots *= 2;
    table->mask = slots - 1;
    table->entries = aligned_alloc(HUGE_PAGE, slots * sizeof(struct entry));
    if (!table->entries)
        return false;
    madvise(table->entries, slots * sizeof(struct entry), MADV_HUGEPAGE);
    memset(table->entries, 0, slots * sizeof(struct entry));
    for (uint64_t mac = FIRST_MAC; mac < FIRST_MAC + destinations; mac++) {
        struct entry *entry = find(table, home_of(table, mac), mac);
        struct update update = update_of(mac, 1000);

        entry->mac = mac;
        apply(table, entry, &update);
    }
    table->published = 0;
    return true;
}

int main(int argc, char **argv)
{
    static uint8_t chunk[CHUNK_UPDATES * UPDATE_BYTES];
    struct table table = {.key = hash_key_random()};
    struct rand rand = {1};
    uint64_t destinations, duration_ns, spent_ns = 0, updates = 0;

    if (argc != 3 || !text_parse_count(argv[1], &destinations) || destinations == 0 ||
        destinations > MAX_DESTINATIONS || !text_parse_duration(argv[2], &duration_ns)) {
        fputs("usage: bench-bare DESTINATIONS DURATION, as in bench-bare 1M 1s\n", stderr);
        return EXIT_FAILURE;
    }
    if (!fill(&table, destinations)) {
        fputs("bench-bare: out of memory\n", stderr);
        return EXIT_FAILURE;
    }
    for (uint64_t end_ns = clock_now_ns() + duration_ns, now_ns = 0; now_ns < end_ns;) {
        generate(writer_on(chunk, sizeof(chunk)), &rand, destinations);

        uint64_t start_ns = clock_now_ns();

        process(&table, chunk);
        now_ns = clock_now_ns();
        spent_ns += now_ns - start_ns;
        updates += CHUNK_UPDATES;
    }
    printf("{\"updates\":%" PRIu64 ",\"published\":%" PRIu64 ",\"spent_ns\":%" PRIu64 "}\n",
           updates, table.published, spent_ns);
    free(table.entries);
    return EXIT_SUCCESS;
}
