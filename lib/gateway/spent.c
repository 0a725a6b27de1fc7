#include "gateway/spent.h"

#include <stdlib.h>

/* A set is one cache line, with its newest first. */
#define WAYS (CACHE_LINE / sizeof(uint64_t))

uint64_t spent_fingerprint(const struct hash_key *secret, uint64_t session_id,
                           const struct link_key *key)
{
    return hash_words(secret, link_key_hash(secret, key), session_id) |
           1; /* zero is a free place */
}

static uint64_t *set_of(const struct spent *spent, uint64_t fingerprint)
{
    return &spent->fingerprints[fingerprint % SPENT_MAX / WAYS * WAYS];
}

bool spent_has(const struct spent *spent, uint64_t fingerprint)
{
    for (size_t i = 0; spent->fingerprints && i < WAYS; i++)
        if (set_of(spent, fingerprint)[i] == fingerprint)
            return true;
    return false;
}

void spent_add(struct spent *spent, uint64_t fingerprint)
{
    if (!spent->fingerprints)
        spent->fingerprints = calloc(SPENT_MAX, sizeof(*spent->fingerprints));
    if (!spent->fingerprints || spent_has(spent, fingerprint))
        return;

    uint64_t *set = set_of(spent, fingerprint);

    memmove(set + 1, set, (WAYS - 1) * sizeof(*set));
    set[0] = fingerprint;
}

void spent_free(struct spent *spent)
{
    free(spent->fingerprints);
}
