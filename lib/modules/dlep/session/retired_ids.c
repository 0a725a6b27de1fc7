#include "modules/dlep/session/retired_ids.h"

#include <stdlib.h>

/* A set is one cache line, with its newest first. */
#define WAYS (CACHE_LINE / sizeof(uint64_t))

uint64_t retired_ids_fingerprint(const struct hash_key *secret, uint64_t session_id,
                                 const struct link_key *key)
{
    return hash_words(secret, link_key_hash(secret, key), session_id) |
           1; /* zero is a free place */
}

static uint64_t *set_of(const struct retired_ids *ids, uint64_t fingerprint)
{
    return &ids->fingerprints[fingerprint % RETIRED_IDS_MAX / WAYS * WAYS];
}

bool retired_ids_has(const struct retired_ids *ids, uint64_t fingerprint)
{
    for (size_t i = 0; ids->fingerprints && i < WAYS; i++)
        if (set_of(ids, fingerprint)[i] == fingerprint)
            return true;
    return false;
}

void retired_ids_add(struct retired_ids *ids, uint64_t fingerprint)
{
    if (!ids->fingerprints)
        ids->fingerprints = calloc(RETIRED_IDS_MAX, sizeof(*ids->fingerprints));
    if (!ids->fingerprints || retired_ids_has(ids, fingerprint))
        return;

    uint64_t *set = set_of(ids, fingerprint);

    memmove(set + 1, set, (WAYS - 1) * sizeof(*set));
    set[0] = fingerprint;
}

void retired_ids_free(struct retired_ids *ids)
{
    free(ids->fingerprints);
}
