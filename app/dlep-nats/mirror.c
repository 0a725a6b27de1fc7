/* An entry lives while it has a value, the bucket has its key, or a write of it is unanswered. */
#include "mirror.h"

#include <stdlib.h>
#include <string.h>

/* When a refused key is stored after all, others are likely to fit too. */
#define RETRIES_PER_SUCCESS 2

void mirror_init(struct mirror *mirror, struct hash_key key)
{
    *mirror = (struct mirror){.key = key};
    for (enum place place = 0; place < PLACE_COUNT; place++)
        list_init(&mirror->places[place]);
}

struct entry *mirror_first(const struct mirror *mirror, enum place place)
{
    const struct list *head = &mirror->places[place];

    return list_empty(head) ? NULL : container_of(head->next, struct entry, link);
}

static void set_refused(struct mirror *mirror, struct entry *entry, bool refused)
{
    mirror->refused_count += refused - entry->was_refused;
    entry->was_refused = refused;
}

static void move(struct mirror *mirror, struct entry *entry, enum place place)
{
    if (place == PLACE_WAITING && entry->place == PLACE_WAITING)
        return;
    mirror->stored_count += (place == PLACE_STORED) - (entry->place == PLACE_STORED);
    entry->place = place;
    entry->since_ns = mirror->now_ns;
    list_remove(&entry->link);
    if (place != PLACE_SENT)
        list_append(&mirror->places[place], &entry->link);
}

static void destroy(struct mirror *mirror, struct entry *entry)
{
    move(mirror, entry, PLACE_SENT);
    set_refused(mirror, entry, false);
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

static bool is_needed(const struct entry *entry)
{
    return entry->value || entry->in_bucket || entry->unanswered > 0;
}

static void owe(struct mirror *mirror, struct entry *entry)
{
    if (is_needed(entry))
        move(mirror, entry, PLACE_WAITING);
    else
        destroy(mirror, entry);
}

static void keep(struct mirror *mirror, struct entry *entry, uint64_t sequence)
{
    move(mirror, entry, PLACE_STORED);
    entry->sequence = sequence;
}

static struct entry *find(struct mirror *mirror, struct span key, bool create)
{
    uint64_t hash = hash_bytes(&mirror->key, key.data, key.length);
    struct entry *entry;

    map_for_each_match(node, &mirror->entries, hash) {
        entry = container_of(node, struct entry, node);
        if (span_equal(span_of_string(entry->key), key))
            return entry;
    }
    entry = create ? calloc(1, sizeof(*entry) + key.length + 1) : NULL;
    if (!entry || !map_insert(&mirror->entries, &entry->node, hash)) {
        free(entry);
        return NULL;
    }
    list_init(&entry->link);
    memcpy(entry->key, key.data, key.length);
    return entry;
}

static bool has_value(const struct entry *entry, struct span value)
{
    return entry->value &&
           span_equal((struct span){(const uint8_t *)entry->value, entry->length}, value);
}

bool mirror_put(struct mirror *mirror, const char *key, uint64_t modem_id, struct span value)
{
    struct entry *entry = find(mirror, span_of_string(key), true);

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
    owe(mirror, entry);
    return copy;
}

void mirror_drop(struct mirror *mirror, const char *key, uint64_t modem_id)
{
    struct entry *entry = find(mirror, span_of_string(key), false);

    if (!entry || entry->modem_id != modem_id)
        return;
    free(entry->value);
    entry->value = NULL;
    owe(mirror, entry);
}

void mirror_forget_bucket(struct mirror *mirror)
{
    map_for_each(node, &mirror->entries) {
        struct entry *entry = container_of(node, struct entry, node);

        entry->in_bucket = false;
        entry->unanswered = 0;
        set_refused(mirror, entry, false);
        owe(mirror, entry);
    }
}

bool mirror_found(struct mirror *mirror, struct span key, const struct span *value,
                  uint64_t sequence)
{
    struct entry *entry = find(mirror, key, value);

    if (!entry)
        return !value;
    entry->in_bucket = value;
    if (value && has_value(entry, *value))
        keep(mirror, entry, sequence);
    else
        owe(mirror, entry);
    return true;
}

void mirror_sent(struct mirror *mirror, struct entry *entry)
{
    entry->unanswered++;
    move(mirror, entry, PLACE_SENT);
}

/* Whether the write that was answered had the entry's present value. False if it is freed. */
static bool take_answer(struct mirror *mirror, struct entry *entry)
{
    entry->unanswered--;
    if (is_needed(entry))
        return entry->unanswered == 0 && entry->place == PLACE_SENT;
    destroy(mirror, entry);
    return false;
}

void mirror_stored(struct mirror *mirror, struct entry *entry, bool deleted, uint64_t sequence)
{
    bool was_refused = entry->was_refused;

    entry->in_bucket = !deleted;
    set_refused(mirror, entry, false);
    if (take_answer(mirror, entry))
        keep(mirror, entry, sequence);
    if (was_refused)
        mirror_retry(mirror, RETRIES_PER_SUCCESS);
}

void mirror_refused(struct mirror *mirror, struct entry *entry)
{
    set_refused(mirror, entry, true);
    if (take_answer(mirror, entry))
        move(mirror, entry, PLACE_REFUSED);
}

void mirror_retry(struct mirror *mirror, unsigned count)
{
    for (struct entry *entry; count > 0 && (entry = mirror_first(mirror, PLACE_REFUSED)); count--)
        move(mirror, entry, PLACE_WAITING);
}

uint64_t mirror_renew(struct mirror *mirror, uint64_t sequence)
{
    uint64_t before = mirror->stored_count;
    struct entry *entry;

    while ((entry = mirror_first(mirror, PLACE_STORED)) && entry->sequence < sequence)
        move(mirror, entry, PLACE_WAITING);
    return before - mirror->stored_count;
}
