/* Counts by address, in shards so that workers seldom meet and no rehash takes long. */
#include "modules/ipnd/address_counts.h"

#include <pthread.h>
#include <stdlib.h>

#include "base/counter.h"
#include "base/map.h"
#include "gateway/mail.h"

#define SHARD_BITS 8
#define SHARDS (1 << SHARD_BITS)
#define SHARD_MIN_ENTRIES 64        /* hashes fall unevenly into shards that are this small */
#define ADDRESSES_PER_DESTINATION 2 /* on average */
#define MAC_GROUP (UINT64_C(1) << 40)

struct entry {
    struct map_node node;
    struct ip_addr address;
    struct mail loss;
    uint32_t destinations[ADDRESS_COUNTS_PROTOCOLS], watches;
    uint16_t scope; /* the interface of a link-local address */
    bool posted;    /* `loss` is on its way */
};

struct shard {
    pthread_mutex_t lock; /* guards all of it, and its entries */
    struct map entries;
    uint32_t held[ADDRESS_COUNTS_PROTOCOLS]; /* entries that count a destination of that protocol */
} CACHE_ALIGNED;

struct report {
    struct mail mail;
    struct address_counts_news news;
};

struct address_counts {
    struct hash_key key;
    uint32_t shard_limits[ADDRESS_COUNTS_PROTOCOLS];
    struct mailbox reported[ADDRESS_COUNTS_PROTOCOLS], lost;
    struct shard shards[SHARDS];
    uint64_t waiting[ADDRESS_COUNTS_PROTOCOLS], dropped, uncounted; /* atomic */
};

/* An address's shard, which is locked, and its entry if it has one. */
struct place {
    struct shard *shard;
    struct entry *entry;
    const struct ip_addr *address;
    uint16_t scope;
    uint64_t hash;
};

struct address_counts *
address_counts_open(const uint32_t max_destinations[static ADDRESS_COUNTS_PROTOCOLS],
                    struct hash_key key)
{
    struct address_counts *counts = aligned_alloc(CACHE_LINE, sizeof(*counts));

    if (!counts)
        return NULL;
    memset(counts, 0, sizeof(*counts));
    counts->key = key;
    for (size_t i = 0; i < ADDRESS_COUNTS_PROTOCOLS; i++) {
        counts->shard_limits[i] =
            max_destinations[i] / (SHARDS / ADDRESSES_PER_DESTINATION) + SHARD_MIN_ENTRIES;
        mailbox_init(&counts->reported[i]);
    }
    mailbox_init(&counts->lost);
    for (size_t i = 0; i < SHARDS; i++)
        pthread_mutex_init(&counts->shards[i].lock, NULL);
    return counts;
}

void address_counts_close(struct address_counts *counts)
{
    if (!counts)
        return;
    while (address_counts_take_reported(counts, &(struct address_counts_news){0}))
        continue;
    for (struct shard *shard = counts->shards; shard < counts->shards + SHARDS; shard++) {
        map_for_each(node, &shard->entries)
            free(container_of(node, struct entry, node));
        map_free(&shard->entries);
        pthread_mutex_destroy(&shard->lock);
    }
    free(counts);
}

void address_counts_set_wake(struct address_counts *counts, void (*wake)(void *context),
                             void *context)
{
    for (size_t i = 0; i < ADDRESS_COUNTS_PROTOCOLS; i++) {
        counts->reported[i].wake = counts->lost.wake = wake;
        counts->reported[i].context = counts->lost.context = context;
    }
}

static struct place enter(struct address_counts *counts, unsigned interface,
                          const struct ip_addr *address)
{
    struct place place = {.address = address,
                          .scope = ip_addr_is_link_local6(address) ? interface : 0};

    place.hash = ip_addr_hash(&counts->key, address, place.scope);
    place.shard = &counts->shards[place.hash >> (64 - SHARD_BITS)];
    pthread_mutex_lock(&place.shard->lock);
    map_for_each_match(node, &place.shard->entries, place.hash) {
        struct entry *entry = container_of(node, struct entry, node);

        if (entry->scope == place.scope && ip_addr_equal(&entry->address, address))
            place.entry = entry;
    }
    return place;
}

static bool create(struct place *place)
{
    struct entry *entry = calloc(1, sizeof(*entry));

    if (!entry || !map_insert(&place->shard->entries, &entry->node, place->hash)) {
        free(entry);
        return false;
    }
    entry->address = *place->address;
    entry->scope = place->scope;
    place->entry = entry;
    return true;
}

static bool is_held(const struct entry *entry)
{
    for (size_t i = 0; i < ADDRESS_COUNTS_PROTOCOLS; i++)
        if (entry->destinations[i] > 0)
            return true;
    return false;
}

static void leave(const struct place *place)
{
    struct entry *entry = place->entry;

    if (entry && !is_held(entry) && !entry->watches && !entry->posted) {
        map_remove(&place->shard->entries, &entry->node);
        free(entry);
    }
    pthread_mutex_unlock(&place->shard->lock);
}

static void count(uint64_t *counter, int change)
{
    __atomic_fetch_add(counter, change, __ATOMIC_RELAXED);
}

/* Workers that look at the same moment may each pass the limit by one. */
static void post_report(struct address_counts *counts, enum link_protocol protocol,
                        const struct address_counts_news *news)
{
    uint64_t *waiting = &counts->waiting[protocol];
    struct report *report =
        counter_read(waiting) < ADDRESS_COUNTS_MAX_WAITING ? malloc(sizeof(*report)) : NULL;

    count(report ? waiting : &counts->dropped, 1);
    if (report) {
        report->news = *news;
        mailbox_post(&counts->reported[protocol], &report->mail, NULL);
    }
}

static void gain(struct address_counts *counts, enum link_protocol protocol,
                 const struct address_counts_news *news)
{
    struct place place = enter(counts, news->interface, &news->address);
    uint32_t *held = &place.shard->held[protocol];
    bool has_room = *held < counts->shard_limits[protocol];

    if (place.entry ? has_room || place.entry->destinations[protocol] || place.entry->watches
                    : has_room && create(&place))
        *held += place.entry->destinations[protocol]++ == 0;
    else
        count(&counts->uncounted, 1);
    leave(&place);
    post_report(counts, protocol, news);
}

static void lose(struct address_counts *counts, enum link_protocol protocol,
                 const struct address_counts_news *news)
{
    struct place place = enter(counts, news->interface, &news->address);
    struct entry *entry = place.entry;
    bool post = false;

    if (entry) {
        if (entry->destinations[protocol] > 0) /* it may have gone uncounted */
            place.shard->held[protocol] -= --entry->destinations[protocol] == 0;
        post = !is_held(entry) && entry->watches && !entry->posted;
        entry->posted |= post;
    }
    leave(&place);
    if (post) /* `posted` keeps the entry, and waking is a system call */
        mailbox_post(&counts->lost, &entry->loss, NULL);
}

void address_counts_change(struct address_counts *counts, enum link_protocol protocol,
                           unsigned interface, const struct link_key *key,
                           const struct link_addresses *before, const struct link_addresses *after)
{
    bool has_mac = key->mac_length == EUI48_LENGTH && !(key->mac & MAC_GROUP);
    struct address_counts_news news = {.interface = interface, .mac = has_mac ? key->mac : 0};

    for (uint32_t old = 0, new = 0; old < before->count || new < after->count;) {
        int order = old == before->count  ? 1
                    : new == after->count ? -1
                                          : memcmp(&before->items[old], &after->items[new],
                                                   sizeof(struct link_address));
        const struct link_address *item = order < 0 ? &before->items[old] : &after->items[new];

        old += order <= 0;
        new += order >= 0;
        news.address = item->is_ip6 ? ip_addr_from6(item->bytes) : ip_addr_from4(item->bytes);
        if (order != 0 && !item->is_subnet && ip_addr_is_unicast(&news.address))
            (order < 0 ? lose : gain)(counts, protocol, &news);
    }
}

uint64_t address_counts_dropped(const struct address_counts *counts)
{
    return counter_read(&counts->dropped);
}

uint64_t address_counts_uncounted(const struct address_counts *counts)
{
    return counter_read(&counts->uncounted);
}

bool address_counts_watch(struct address_counts *counts, unsigned interface,
                          const struct ip_addr *address)
{
    struct place place = enter(counts, interface, address);
    bool watched = place.entry || create(&place);

    if (watched)
        place.entry->watches++;
    leave(&place);
    return watched;
}

void address_counts_unwatch(struct address_counts *counts, unsigned interface,
                            const struct ip_addr *address)
{
    struct place place = enter(counts, interface, address);

    if (place.entry)
        place.entry->watches--;
    leave(&place);
}

bool address_counts_has_reported(struct address_counts *counts)
{
    for (size_t i = 0; i < ADDRESS_COUNTS_PROTOCOLS; i++)
        if (!mailbox_is_empty(&counts->reported[i]))
            return true;
    return false;
}

bool address_counts_has_lost(struct address_counts *counts)
{
    return !mailbox_is_empty(&counts->lost);
}

bool address_counts_take_reported(struct address_counts *counts, struct address_counts_news *news)
{
    for (size_t i = 0; i < ADDRESS_COUNTS_PROTOCOLS; i++) {
        struct mail *mail = mailbox_take(&counts->reported[i]);

        if (mail) {
            *news = container_of(mail, struct report, mail)->news;
            free(container_of(mail, struct report, mail));
            count(&counts->waiting[i], -1);
            return true;
        }
    }
    return false;
}

bool address_counts_take_lost(struct address_counts *counts, struct address_counts_news *news)
{
    struct mail *mail = mailbox_take(&counts->lost);

    if (!mail)
        return false;

    struct entry *entry = container_of(mail, struct entry, loss);

    *news = (struct address_counts_news){.address = entry->address, .interface = entry->scope};

    struct place place = enter(counts, news->interface, &news->address);
    bool is_lost = !is_held(entry);

    entry->posted = false;
    leave(&place);
    return is_lost;
}
