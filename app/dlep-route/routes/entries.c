/* The RIB's table of entries. */
#include "routes/rib.h"

/* A sort needs this many new marks, and this share of the table, so that it never dominates. */
#define SORT_MIN_ROUTES 1024
#define SORT_MIN_SHARE 16

static uint64_t hash_of(const struct rib *rib, const struct rib_key *key)
{
    return ip_addr_hash(&rib->topology->key, &key->prefix.addr,
                        (uintptr_t)key->interface + key->prefix.length);
}

struct rib_entry *rib_find(const struct rib *rib, const struct rib_key *key)
{
    map_for_each_match(node, &rib->entries, hash_of(rib, key)) {
        struct rib_entry *entry = container_of(node, struct rib_entry, by_key);

        if (ip_addr_equal(&entry->key.prefix.addr, &key->prefix.addr) &&
            entry->key.prefix.length == key->prefix.length &&
            entry->key.interface == key->interface && entry->key.table == key->table &&
            entry->key.metric == key->metric)
            return entry;
    }
    return NULL;
}

static void end_hold(struct timer *timer, UNUSED uint64_t now_ns)
{
    rib_mark(container_of(timer, struct rib_entry, hold));
}

struct rib_entry *rib_enter(struct rib *rib, const struct rib_key *key)
{
    struct rib_entry *entry = rib_find(rib, key);

    if (entry)
        return entry;
    entry = malloc(sizeof(*entry));
    if (!entry)
        return NULL;
    *entry = (struct rib_entry){.rib = rib, .key = *key};
    if (!map_insert(&rib->entries, &entry->by_key, hash_of(rib, key))) {
        free(entry);
        return NULL;
    }
    if (key->interface)
        key->interface->holds++;
    list_init(&entry->work_node);
    choice_init(&entry->choice);
    timer_init(&entry->hold, end_hold);
    rib_mark(entry);
    return entry;
}

void rib_mark(struct rib_entry *entry)
{
    struct rib *rib = entry->rib;
    struct list *work = &rib->routes;

    if (entry->key.interface)
        work = list_empty(&entry->choice.candidates) ? &rib->retirements : &rib->adjacencies;
    else
        rib->unsorted_count++;
    list_remove(&entry->work_node);
    list_append(work, &entry->work_node);
}

struct place {
    struct ip_addr addr;
    struct rib_entry *entry;
};

static int compare_places(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct ip_addr));
}

/*
 * In the order of their prefixes, each route finds its branch of the kernel's trie still in the
 * cache.
 */
void rib_sort_routes(struct rib *rib)
{
    if (rib->unsorted_count < max_u64(SORT_MIN_ROUTES, rib->entries.count / SORT_MIN_SHARE))
        return;

    struct place *places = calloc(rib->entries.count, sizeof(*places));
    size_t count = 0;

    rib->unsorted_count = 0;
    if (!places)
        return;
    list_for_each(node, &rib->routes) {
        struct rib_entry *entry = container_of(node, struct rib_entry, work_node);

        places[count++] = (struct place){entry->key.prefix.addr, entry};
    }
    qsort(places, count, sizeof(*places), compare_places);
    list_init(&rib->routes);
    for (size_t i = 0; i < count; i++)
        list_append(&rib->routes, &places[i].entry->work_node);
    free(places);
}

void rib_forget(struct rib_entry *entry)
{
    map_remove(&entry->rib->entries, &entry->by_key);
    list_remove(&entry->work_node);
    timer_cancel(&entry->hold);
    if (entry->key.interface)
        interface_release(entry->rib->topology, entry->key.interface);
    free(entry);
}
