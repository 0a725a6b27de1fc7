/*
 * The link identifiers that a worker's sessions have used up, since none may be used again (RFC
 * 8703 section 2.1). It keeps a fingerprint of about the last RETIRED_IDS_MAX, so a modem can make
 * it forget, and so be lenient, but cannot make it grow. Those of ended sessions match nothing, and
 * age out.
 */
#pragma once

#include "model/link.h"

#define RETIRED_IDS_MAX (1u << 20)

/* All zero is empty, and takes no memory. */
struct retired_ids {
    uint64_t *fingerprints;
};

uint64_t retired_ids_fingerprint(const struct hash_key *secret, uint64_t session_id,
                                 const struct link_key *key);
void retired_ids_add(struct retired_ids *ids, uint64_t fingerprint);
bool retired_ids_has(const struct retired_ids *ids, uint64_t fingerprint);
void retired_ids_free(struct retired_ids *ids);
