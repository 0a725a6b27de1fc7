/* From entries to a packet with one order. */
#pragma once

#include "stateless/values.h"

/* It crosses any IPv6 link in one piece. */
#define STATELESS_PACKET_MAX 1232
#define STATELESS_BATCH_MAX 128

/* Entries that are sure to fit one packet. All zero is an empty one. Their values are borrowed. */
struct stateless_batch {
    unsigned count;
    size_t bytes;
    struct stateless_entry entries[STATELESS_BATCH_MAX];
};

/* Whether it fits a packet by itself. */
bool stateless_entry_fits(const struct stateless_entry *entry);

/* False if it needs another packet: this one is full, or has its address (section 11.1). */
bool stateless_batch_add(struct stateless_batch *batch, const struct stateless_entry *entry);

/* The batch is not empty. The validity time is rounded up, as RFC 5497 does. */
void stateless_encode(struct writer *out, const struct stateless_codes *codes,
                      const struct stateless_order_header *heading,
                      const struct stateless_batch *batch);
