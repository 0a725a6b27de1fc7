#include "damp/history.h"

#include <math.h>
#include <stdlib.h>

#define WAYS 4

struct entry {
    uint64_t at_ns;
    float penalty; /* zero in a free entry */
    uint32_t tag : 31;
    uint32_t suppressed : 1;
};

struct damp_set {
    struct entry entries[WAYS];
};

void damp_history_init(struct damp_history *history, uint32_t capacity)
{
    *history = (struct damp_history){.set_count = capacity / WAYS + (capacity % WAYS != 0)};
}

void damp_history_clear(struct damp_history *history)
{
    free(history->sets);
    history->sets = NULL;
    history->expires_ns = 0;
}

void damp_history_expire(struct damp_history *history, uint64_t now_ns)
{
    if (history->sets && now_ns > history->expires_ns)
        damp_history_clear(history);
}

static struct damp_set *set_of(const struct damp_history *history, uint64_t link_hash)
{
    return &history->sets[(link_hash >> 32) * history->set_count >> 32];
}

static uint32_t tag_of(uint64_t link_hash)
{
    return link_hash & INT32_MAX;
}

static struct damp_flap flap_of(const struct entry *entry)
{
    return (struct damp_flap){entry->at_ns, entry->penalty, entry->suppressed};
}

static struct entry *find(const struct damp_history *history, uint64_t link_hash)
{
    if (!history->sets)
        return NULL;

    struct entry *entries = set_of(history, link_hash)->entries;

    for (size_t i = 0; i < WAYS; i++)
        if (entries[i].tag == tag_of(link_hash) && entries[i].penalty > 0)
            return &entries[i];
    return NULL;
}

static struct entry *find_least(struct damp_set *set, const struct damp_config *config,
                                uint64_t now_ns, double *least)
{
    struct entry *found = &set->entries[0];

    *least = INFINITY;
    for (size_t i = 0; i < WAYS; i++) {
        struct damp_flap flap = flap_of(&set->entries[i]);
        double penalty = damp_penalty(config, &flap, now_ns);

        if (penalty < *least) {
            *least = penalty;
            found = &set->entries[i];
        }
    }
    return found;
}

bool damp_history_down(struct damp_history *history, const struct damp_config *config,
                       uint64_t link_hash, uint64_t now_ns)
{
    if (!history->sets)
        history->sets = calloc(history->set_count, sizeof(*history->sets));
    if (!history->sets)
        return false;

    struct entry *entry = find(history, link_hash);
    struct damp_flap flap = {0};
    double displaced = 0;

    if (entry)
        flap = flap_of(entry);
    else
        entry = find_least(set_of(history, link_hash), config, now_ns, &displaced);
    damp_down(config, &flap, now_ns);
    *entry = (struct entry){flap.at_ns, flap.penalty, tag_of(link_hash), flap.suppressed};
    history->expires_ns =
        max_u64(history->expires_ns, damp_decayed_ns(config, &flap, DAMP_NEGLIGIBLE));
    return displaced < DAMP_NEGLIGIBLE;
}

struct damp_flap damp_history_up(struct damp_history *history, const struct damp_config *config,
                                 uint64_t link_hash, uint64_t now_ns)
{
    struct entry *entry = find(history, link_hash);
    struct damp_flap flap = {0};

    if (entry) {
        flap = flap_of(entry);
        damp_up(config, &flap, now_ns);
        entry->suppressed = flap.suppressed;
    }
    return flap;
}

void damp_history_forget(struct damp_history *history, uint64_t link_hash)
{
    struct entry *entry = find(history, link_hash);

    if (entry)
        *entry = (struct entry){0};
}

uint32_t damp_history_size(const struct damp_history *history)
{
    return history->sets ? history->set_count * WAYS : 0;
}

bool damp_history_get(const struct damp_history *history, uint32_t place, uint64_t *link_hash,
                      struct damp_flap *flap)
{
    const uint64_t set = place / WAYS;
    const struct entry *entry = &history->sets[set].entries[place % WAYS];

    if (entry->penalty == 0)
        return false;
    /* The middle of the hashes that lead to this set. */
    *link_hash = ((2 * set + 1) << 31) / history->set_count << 32 | entry->tag;
    *flap = flap_of(entry);
    return true;
}

bool damp_history_put(struct damp_history *history, const struct damp_config *config,
                      uint64_t link_hash, const struct damp_flap *flap, uint64_t now_ns)
{
    struct damp_flap kept = *flap;
    double displaced;

    kept.penalty = fminf(flap->penalty, (float)damp_ceiling(config));

    const double penalty = damp_penalty(config, &kept, now_ns);

    if (penalty < DAMP_NEGLIGIBLE)
        return false;
    if (!history->sets && !(history->sets = calloc(history->set_count, sizeof(*history->sets))))
        return false;

    /* Several workers may have saved it, and the one that saw the last Down has the most. */
    struct entry *entry = find(history, link_hash);

    if (entry)
        displaced = damp_penalty(config, (struct damp_flap[]){flap_of(entry)}, now_ns);
    else
        entry = find_least(set_of(history, link_hash), config, now_ns, &displaced);
    if (displaced >= penalty)
        return false;
    *entry = (struct entry){kept.at_ns, kept.penalty, tag_of(link_hash), kept.suppressed};
    history->expires_ns =
        max_u64(history->expires_ns, damp_decayed_ns(config, &kept, DAMP_NEGLIGIBLE));
    return true;
}
