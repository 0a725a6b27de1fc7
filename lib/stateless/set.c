/* Tuples in a map and a list, with a timer each. */
#include "stateless/set.h"

#include <stdlib.h>

void stateless_set_init(struct stateless_set *set, struct stateless_host *host,
                        stateless_expired_fn *expired)
{
    *set = (struct stateless_set){.host = host, .expired = expired};
    list_init(&set->tuples);
}

void stateless_set_clear(struct stateless_set *set)
{
    list_for_each(node, &set->tuples)
        stateless_set_remove(stateless_tuple_of(node));
    map_free(&set->by_key);
}

struct stateless_tuple *stateless_set_find(const struct stateless_set *set, uint64_t address,
                                           uint64_t peer)
{
    map_for_each_match(node, &set->by_key, hash_words(&set->host->key, address, peer)) {
        struct stateless_tuple *tuple = container_of(node, struct stateless_tuple, by_key);

        if (tuple->entry.address == address && tuple->entry.peer == peer)
            return tuple;
    }
    return NULL;
}

static void expire(struct timer *timer, uint64_t now_ns)
{
    struct stateless_tuple *tuple = container_of(timer, struct stateless_tuple, expiry);

    counter_inc(&tuple->set->host->counters->stateless_entries_expired);
    tuple->set->expired(tuple, now_ns);
}

static struct stateless_tuple *add(struct stateless_set *set, uint64_t address, uint64_t peer)
{
    struct stateless_tuple *tuple = malloc(sizeof(*tuple));

    if (!tuple)
        return NULL;
    *tuple = (struct stateless_tuple){.entry = {.address = address, .peer = peer}, .set = set};
    if (!map_insert(&set->by_key, &tuple->by_key, hash_words(&set->host->key, address, peer))) {
        free(tuple);
        return NULL;
    }
    list_append(&set->tuples, &tuple->node);
    list_init(&tuple->due);
    timer_init(&tuple->expiry, expire);
    return tuple;
}

static bool copy_values(struct span *own, struct span values)
{
    uint8_t *bytes = (uint8_t *)own->data;

    if (values.length != own->length) {
        bytes = realloc(bytes, max_u64(values.length, 1));
        if (!bytes)
            return false;
    }
    if (values.length > 0)
        memcpy(bytes, values.data, values.length);
    *own = (struct span){bytes, values.length};
    return true;
}

struct stateless_tuple *stateless_set_put(struct stateless_set *set,
                                          const struct stateless_entry *entry, uint64_t until_ns)
{
    struct stateless_tuple *known = stateless_set_find(set, entry->address, entry->peer);
    struct stateless_tuple *tuple = known ?: add(set, entry->address, entry->peer);

    if (!tuple)
        return NULL;
    if (!copy_values(&tuple->entry.values, entry->values)) {
        if (!known)
            stateless_set_remove(tuple);
        return NULL;
    }
    tuple->entry.up = entry->up;
    timer_set(set->host->timers, &tuple->expiry, until_ns);
    return tuple;
}

void stateless_set_remove(struct stateless_tuple *tuple)
{
    map_remove(&tuple->set->by_key, &tuple->by_key);
    list_remove(&tuple->node);
    list_remove(&tuple->due);
    timer_cancel(&tuple->expiry);
    free((void *)tuple->entry.values.data);
    free(tuple);
}
