/* Receive side scaling in software, to foresee the queue that a NIC picks for a connection. */
#pragma once

#include "base/addr.h"

#define RSS_KEY_BYTES 40

/* Microsoft's example key, which is most NICs' default. It need not be secret. */
extern const uint8_t rss_key[RSS_KEY_BYTES];

/* The Toeplitz hash of a TCP segment. */
uint32_t rss_hash(const struct ip_endpoint *source, const struct ip_endpoint *destination);

/* The indirection table that we program: its entries name the queues in turn. */
static inline unsigned rss_queue(uint32_t hash, unsigned table_size, unsigned queue_count)
{
    return hash % table_size % queue_count;
}
