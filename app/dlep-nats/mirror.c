/* An entry lives while it has a value or the bucket has its key. */
#include "mirror.h"

#include <stdlib.h>
#include <string.h>

void mirror_init(struct mirror *mirror, struct hash_key key)
{
    *mirror = (struct mirror){.key = key};
    list_init(&mirror->owed);
}

static void set_owed(struct mirror *mirror, struct entry *entry, bool owed)
{
    if (owed == !list_empty(&entry->owed))
        return;
    if (owed)
        list_append(&mirror->owed, &entry->owed);
    else
        list_remove(&entry->owed);
    mirror->owed_count += owed ? 1 : -1;
}

static void destroy(struct mirror *mirror, struct entry *entry)
{
    set_owed(mirror, entry, false);
    map_remove(&mirror->entries, &entry->node);
    free(entry->value);
    free(entry);
}

void mirror_free(struct mirror *mirror)
{
    map_for_each(node, &mirror->entries)
        destroy(mirror, container_of(node, struct entry, node));
    map_free(&mirror->entries);
}

static struct entry *find(struct mirror *mirror, const char *key, bool create)
{
    size_t size = strlen(key) + 1;
    uint64_t hash = hash_bytes(&mirror->key, key, size);
    struct entry *entry;

    map_for_each_match(node, &mirror->entries, hash) {
        entry = container_of(node, struct entry, node);
        if (strcmp(entry->key, key) == 0)
            return entry;
    }
    entry = create ? calloc(1, sizeof(*entry) + size) : NULL;
    if (!entry || !map_insert(&mirror->entries, &entry->node, hash)) {
        free(entry);
        return NULL;
    }
    list_init(&entry->owed);
    memcpy(entry->key, key, size);
    return entry;
}

static void settle(struct mirror *mirror, struct entry *entry, bool owed)
{
    if (entry->value || entry->in_bucket)
        set_owed(mirror, entry, owed);
    else
        destroy(mirror, entry);
}

static bool has_value(const struct entry *entry, struct span value)
{
    return entry->value && entry->length == value.length &&
           memcmp(entry->value, value.data, value.length) == 0;
}

bool mirror_put(struct mirror *mirror, const char *key, uint64_t modem_id, struct span value)
{
    struct entry *entry = find(mirror, key, true);

    if (!entry)
        return false;
    if (has_value(entry, value))
        return true;

    char *copy = realloc(entry->value, value.length);

    if (copy) {
        entry->value = memcpy(copy, value.data, value.length);
        entry->length = value.length;
        entry->modem_id = modem_id;
    }
    settle(mirror, entry, true);
    return copy;
}

void mirror_drop(struct mirror *mirror, const char *key, uint64_t modem_id)
{
    struct entry *entry = find(mirror, key, false);

    if (!entry || entry->modem_id != modem_id)
        return;
    free(entry->value);
    entry->value = NULL;
    settle(mirror, entry, true);
}

void mirror_forget_bucket(struct mirror *mirror)
{
    map_for_each(node, &mirror->entries) {
        struct entry *entry = container_of(node, struct entry, node);

        entry->in_bucket = false;
        settle(mirror, entry, true);
    }
}

bool mirror_found(struct mirror *mirror, const char *key, const struct span *value)
{
    struct entry *entry = find(mirror, key, value);

    if (!entry)
        return !value;
    entry->in_bucket = value;
    settle(mirror, entry, !value || !has_value(entry, *value));
    return true;
}

struct entry *mirror_next(const struct mirror *mirror)
{
    return list_empty(&mirror->owed) ? NULL : container_of(mirror->owed.next, struct entry, owed);
}

void mirror_sent(struct mirror *mirror, struct entry *entry)
{
    entry->in_bucket = entry->value;
    settle(mirror, entry, false);
}
