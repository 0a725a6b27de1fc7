/*
 * The flap state of links, which outlives them and their sessions, in bounded memory.
 *
 * It is a cuckoo hash table: a link is in one of two sets of four, and another moves over to make
 * room. When none can, the penalty that would run out first is forgotten, so a storm of single
 * Downs cannot clear the record of a link that really flaps. Links are known by a keyed 64-bit hash
 * alone; about one look-up in 500 million of a full table meets a stranger.
 */
#pragma once

#include "damp/flap.h"

/* A penalty under this is forgotten. */
#define DAMP_NEGLIGIBLE 1.0

struct damp_set;

struct damp_history {
    struct damp_set *sets; /* NULL while nothing is remembered */
    uint32_t set_count;
    uint64_t expires_ns; /* when every penalty will be negligible */
};

/* Room for about `capacity` links, at 24 bytes each, taken at the first Down. */
void damp_history_init(struct damp_history *history, uint32_t capacity);

/* Forgets everything and frees the memory; the history stays usable. */
void damp_history_clear(struct damp_history *history);

/* Clears the history once it has expired. */
void damp_history_expire(struct damp_history *history, uint64_t now_ns);

/* Starts to load the entries that a link can have. */
void damp_history_prefetch(const struct damp_history *history, uint64_t link_hash);

/* Applies damp_down. False when that displaced another link's penalty, or memory ran out. */
bool damp_history_down(struct damp_history *history, const struct damp_config *config,
                       uint64_t link_hash, uint64_t now_ns);

/* Applies damp_up, and returns the link's state. */
struct damp_flap damp_history_up(struct damp_history *history, const struct damp_config *config,
                                 uint64_t link_hash, uint64_t now_ns);

void damp_history_forget(struct damp_history *history, uint64_t link_hash);

/* A link's entry, as it is saved. Its half-life is its modem's, which cannot be told from a hash.
 */
struct damp_saved {
    uint64_t link_hash;
    struct damp_flap flap;
    uint64_t life_ns; /* from the flap until its penalty is negligible */
};

/* For saving it: how many places it has now, and the link in one of them, if there is any. */
uint32_t damp_history_size(const struct damp_history *history);
bool damp_history_get(const struct damp_history *history, uint32_t place, struct damp_saved *saved);

/*
 * Takes one of those back, whose flap was `age_ns` ago by whatever clock. A history of another size
 * looks for many of them in other sets, since only a part of the hash is known. False if it is
 * negligible, or has no place.
 */
bool damp_history_put(struct damp_history *history, const struct damp_saved *saved, uint64_t age_ns,
                      uint64_t now_ns);
