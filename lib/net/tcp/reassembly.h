/* Sequence numbers, and the segments that wait behind a gap: a sorted list with no overlaps. */
#pragma once

#include "base/bytes.h"

#define REASSEMBLY_PIECES_MAX 512       /* for each connection, whose window bounds the bytes */
#define REASSEMBLY_BYTES_MAX (32 * MIB) /* for a pool, with the pieces' headers */

static inline bool seq_before(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b) < 0;
}

static inline bool seq_after(uint32_t a, uint32_t b)
{
    return seq_before(b, a);
}

struct piece {
    struct piece *next;
    uint32_t seq;
    uint32_t length;
    uint8_t data[];
};

/* All zero is empty. In the functions below, `held` counts the bytes of its whole pool. */
struct reassembly {
    struct piece *first;
    uint32_t count;
    uint32_t newest_seq;
};

struct seq_range {
    uint32_t start, end;
};

/* False when a limit is reached or memory is out. What was held before is never lost. */
bool reassembly_add(struct reassembly *reassembly, size_t *held, uint32_t seq, struct span bytes);

/* Unlinks the first piece, for the caller to free, if it starts at or before `seq`. */
struct piece *reassembly_take(struct reassembly *reassembly, size_t *held, uint32_t seq);

void reassembly_clear(struct reassembly *reassembly, size_t *held);

/* Up to `max` runs of held bytes, the one with the newest segment first (RFC 2018 section 4). */
unsigned reassembly_ranges(const struct reassembly *reassembly, struct seq_range *ranges,
                           unsigned max);
