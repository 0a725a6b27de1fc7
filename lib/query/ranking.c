#include "query/ranking.h"

#define FIRST_CAPACITY 64
#define SORTED_PER_CALL 1024

static int compare_keys(const struct ranking *ranking, const struct query_value *a,
                        const struct query_value *b)
{
    if (a->present != b->present)
        return a->present ? -1 : 1;
    return ranking->query->is_descending ? query_compare(b, a) : query_compare(a, b);
}

static bool is_later(const struct ranking *ranking, const struct ranked *a, const struct ranked *b)
{
    const int order = compare_keys(ranking, &a->key, &b->key);

    return order ? order > 0 : a->arrival > b->arrival;
}

/* Puts `item` in the place of the top of a heap of `count`. */
static void sift_down(struct ranking *ranking, struct ranked *item, size_t count)
{
    struct ranked **items = ranking->items;
    size_t at = 0;

    for (size_t child; (child = 2 * at + 1) < count; at = child) {
        child += child + 1 < count && is_later(ranking, items[child + 1], items[child]);
        if (!is_later(ranking, items[child], item))
            break;
        items[at] = items[child];
    }
    items[at] = item;
}

static void push(struct ranking *ranking, struct ranked *item)
{
    size_t at = ranking->count++;

    for (; at > 0 && is_later(ranking, item, ranking->items[(at - 1) / 2]); at = (at - 1) / 2)
        ranking->items[at] = ranking->items[(at - 1) / 2];
    ranking->items[at] = item;
}

static bool is_full(const struct ranking *ranking)
{
    return ranking->query->limit > 0 && ranking->count == ranking->query->limit;
}

bool ranking_wants(const struct ranking *ranking, const struct query_value *key)
{
    return !is_full(ranking) || compare_keys(ranking, key, &ranking->items[0]->key) < 0;
}

static bool make_room(struct ranking *ranking)
{
    if (is_full(ranking) || ranking->count < ranking->capacity)
        return true;

    const size_t capacity = max_u64(2 * ranking->capacity, FIRST_CAPACITY);
    struct ranked **items = reallocarray(ranking->items, capacity, sizeof(struct ranked *));

    if (items) {
        ranking->items = items;
        ranking->capacity = capacity;
    }
    return items;
}

bool ranking_add(struct ranking *ranking, const struct query_value *key, const void *row,
                 size_t size, struct error *error)
{
    if (!is_full(ranking) && ranking->count == QUERY_MAX_SORTED)
        return error_set(error, "more than %d rows to sort; add --limit or a filter",
                         QUERY_MAX_SORTED);

    struct ranked *item = make_room(ranking) ? malloc(sizeof(*item) + size) : NULL;

    if (!item)
        return error_set(error, "out of memory");
    *item = (struct ranked){*key, ranking->arrivals++, size};
    memcpy(item->row, row, size);
    ranking->bytes += sizeof(*item) + size;
    if (is_full(ranking)) {
        ranking->bytes -= sizeof(*item) + ranking->items[0]->size;
        free(ranking->items[0]);
        sift_down(ranking, item, ranking->count);
    } else {
        push(ranking, item);
    }
    return true;
}

bool ranking_sort_some(struct ranking *ranking)
{
    for (unsigned i = 0; i < SORTED_PER_CALL && ranking->sorted < ranking->count; i++) {
        const size_t last = ranking->count - ++ranking->sorted;
        struct ranked *top = ranking->items[0];

        sift_down(ranking, ranking->items[last], last);
        ranking->items[last] = top;
    }
    return ranking->sorted == ranking->count;
}

void ranking_free(struct ranking *ranking)
{
    for (size_t i = 0; i < ranking->count; i++)
        free(ranking->items[i]);
    free(ranking->items);
    *ranking = (struct ranking){0};
}
