/*
 * The link identifiers that a worker's sessions have used up, since none may be used again (RFC
 * 8703 section 2.1). It keeps a fingerprint of about the last SPENT_MAX, so a modem can make it
 * forget, and so be lenient, but cannot make it grow. Those of ended sessions match nothing, and
 * age out.
 */
#pragma once

#include "base/link.h"

#define SPENT_MAX (1u << 20)

/* All zero is empty, and takes no memory. */
struct spent {
    uint64_t *fingerprints;
};

uint64_t spent_fingerprint(const struct hash_key *secret, uint64_t session_id,
                           const struct link_key *key);
void spent_add(struct spent *spent, uint64_t fingerprint);
bool spent_has(const struct spent *spent, uint64_t fingerprint);
void spent_free(struct spent *spent);
