#include "damp/history.h"

#include <math.h>
#include <stdlib.h>

#define WAYS 4
#define SPARE_SHARE 2 /* one more entry for each two links, so that those nearly always fit */
#define MANTISSA_BITS 8
#define MAX_EXPONENT 31

/* Links differ in their half-lives, so each entry says for itself how long it matters. */
struct entry {
    uint64_t at_us : 50;
    uint64_t life_ms : MANTISSA_BITS, life_shift : 5;
    uint64_t suppressed : 1;
    float penalty; /* zero in a free entry */
    uint32_t tag;
};

struct damp_set {
    struct entry entries[WAYS];
};

void damp_history_init(struct damp_history *history, uint32_t capacity)
{
    const uint64_t entries = (uint64_t)capacity + capacity / SPARE_SHARE;

    *history = (struct damp_history){.set_count = (entries + WAYS - 1) / WAYS};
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

static uint32_t scaled(const struct damp_history *history, uint32_t hash)
{
    return (uint64_t)hash * history->set_count >> 32;
}

/* Either of a tag's two sets leads to the other. */
static uint32_t other_set(const struct damp_history *history, uint32_t set, uint32_t tag)
{
    const uint32_t sum = scaled(history, tag);

    return sum >= set ? sum - set : sum + history->set_count - set;
}

struct place {
    uint32_t tag, sets[2];
};

static struct place place_of(const struct damp_history *history, uint64_t link_hash)
{
    const uint32_t first = scaled(history, link_hash >> 32), tag = (uint32_t)link_hash;

    return (struct place){tag, {first, other_set(history, first, tag)}};
}

static struct damp_flap flap_of(const struct entry *entry)
{
    return (struct damp_flap){entry->at_us * NS_PER_US, entry->penalty, entry->suppressed};
}

static struct entry entry_of(const struct damp_flap *flap, uint32_t tag, uint64_t expires_ns)
{
    const uint64_t life_ms = (expires_ns - flap->at_ns) / NS_PER_MS;
    unsigned shift = 0;

    while (life_ms >> shift >> MANTISSA_BITS && shift < MAX_EXPONENT)
        shift++;
    return (struct entry){flap->at_ns / NS_PER_US, life_ms >> shift, shift,
                          flap->suppressed,        flap->penalty,    tag};
}

/* When its penalty will be negligible, or up to 1 % later. */
static uint64_t expiry_ns(const struct entry *entry)
{
    const uint64_t life_ms = ((uint64_t)entry->life_ms + 1) << entry->life_shift;

    return entry->penalty > 0 ? entry->at_us * NS_PER_US + life_ms * NS_PER_MS : 0;
}

void damp_history_prefetch(const struct damp_history *history, uint64_t link_hash)
{
    const struct place place = place_of(history, link_hash);

    for (size_t i = 0; history->sets && i < ARRAY_SIZE(place.sets); i++)
        __builtin_prefetch(&history->sets[place.sets[i]], 1);
}

static struct entry *find(const struct damp_history *history, uint64_t link_hash)
{
    if (!history->sets)
        return NULL;

    const struct place place = place_of(history, link_hash);

    __builtin_prefetch(&history->sets[place.sets[1]]);
    for (size_t i = 0; i < ARRAY_SIZE(place.sets); i++) {
        struct entry *entries = history->sets[place.sets[i]].entries;

        for (size_t way = 0; way < WAYS; way++)
            if (entries[way].tag == place.tag && entries[way].penalty > 0)
                return &entries[way];
    }
    return NULL;
}

struct survey {
    struct entry *least; /* the one that runs out first */
    unsigned unused;
};

static struct survey survey(const struct damp_history *history, uint32_t set, uint64_t now_ns)
{
    struct entry *entries = history->sets[set].entries;
    struct survey found = {entries, 0};

    for (size_t way = 0; way < WAYS; way++) {
        found.unused += expiry_ns(&entries[way]) <= now_ns;
        if (expiry_ns(&entries[way]) < expiry_ns(found.least))
            found.least = &entries[way];
    }
    return found;
}

/* Frees an entry of a full set by moving it to its other set, or returns NULL. */
static struct entry *move_over(const struct damp_history *history, uint32_t set, uint64_t now_ns)
{
    struct entry *entries = history->sets[set].entries;

    for (size_t way = 0; way < WAYS; way++)
        __builtin_prefetch(&history->sets[other_set(history, set, entries[way].tag)]);
    for (size_t way = 0; way < WAYS; way++) {
        const struct survey other =
            survey(history, other_set(history, set, entries[way].tag), now_ns);

        if (other.unused > 0) {
            *other.least = entries[way];
            entries[way] = (struct entry){0};
            return &entries[way];
        }
    }
    return NULL;
}

/* An entry for a new link: one that is unused, if there can be. */
static struct entry *make_room(const struct damp_history *history, uint64_t link_hash,
                               uint64_t now_ns)
{
    const struct place place = place_of(history, link_hash);
    const struct survey a = survey(history, place.sets[0], now_ns),
                        b = survey(history, place.sets[1], now_ns);

    if (a.unused + b.unused > 0)
        return a.unused >= b.unused ? a.least : b.least;

    struct entry *freed =
        move_over(history, place.sets[0], now_ns) ?: move_over(history, place.sets[1], now_ns);

    return freed ?: expiry_ns(a.least) <= expiry_ns(b.least) ? a.least : b.least;
}

static bool take_memory(struct damp_history *history)
{
    history->sets = history->sets ?: calloc(history->set_count, sizeof(*history->sets));
    return history->sets;
}

bool damp_history_down(struct damp_history *history, const struct damp_config *config,
                       uint64_t link_hash, uint64_t now_ns)
{
    if (!take_memory(history))
        return false;

    struct entry *known = find(history, link_hash);
    struct entry *entry = known ?: make_room(history, link_hash, now_ns);
    struct damp_flap flap = known ? flap_of(known) : (struct damp_flap){0};
    const bool displaces = !known && expiry_ns(entry) > now_ns;

    damp_down(config, &flap, now_ns);

    const uint64_t expires_ns = damp_decayed_ns(config, &flap, DAMP_NEGLIGIBLE);

    *entry = entry_of(&flap, (uint32_t)link_hash, expires_ns);
    history->expires_ns = max_u64(history->expires_ns, expires_ns);
    return !displaces;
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

bool damp_history_get(const struct damp_history *history, uint32_t place, struct damp_saved *saved)
{
    const uint64_t set = place / WAYS;
    const struct entry *entry = &history->sets[set].entries[place % WAYS];

    if (entry->penalty == 0)
        return false;
    /* The middle of the hashes that lead to this set, and so to the tag's other one too. */
    saved->link_hash = ((2 * set + 1) << 31) / history->set_count << 32 | entry->tag;
    saved->flap = flap_of(entry);
    saved->life_ns =
        expiry_ns(entry) - saved->flap.at_ns - NS_PER_MS; /* so that it stays the same */
    return true;
}

bool damp_history_put(struct damp_history *history, const struct damp_saved *saved, uint64_t age_ns,
                      uint64_t now_ns)
{
    struct damp_flap flap = saved->flap;

    if (age_ns >= saved->life_ns || flap.penalty <= DAMP_NEGLIGIBLE || !take_memory(history))
        return false;

    /* After a reboot the clock does not reach back to the flap, so that much decays here. */
    const uint64_t before_clock_ns = age_ns - min_u64(age_ns, now_ns);
    const uint64_t expires_ns = now_ns + (saved->life_ns - age_ns);

    flap.at_ns = now_ns - min_u64(age_ns, now_ns);
    flap.penalty *= (float)pow(DAMP_NEGLIGIBLE / flap.penalty,
                               (double)before_clock_ns / (double)saved->life_ns);

    /* Several workers may have saved it, and the one that saw the last Down has the most. */
    struct entry *entry =
        find(history, saved->link_hash) ?: make_room(history, saved->link_hash, now_ns);
    const struct entry restored = entry_of(&flap, (uint32_t)saved->link_hash, expires_ns);

    if (expiry_ns(entry) >= expiry_ns(&restored))
        return false;
    *entry = restored;
    history->expires_ns = max_u64(history->expires_ns, expires_ns);
    return true;
}
