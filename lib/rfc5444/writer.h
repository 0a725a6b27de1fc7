/*
 * Writing a packet from front to back. What does not fit the writer or a field of the format sets
 * the writer's `overflow`, so a caller checks once, at the end.
 *
 *     packet_header [tlvs]  { begin_message  tlvs  { addresses  tlvs }  end_message }
 *     tlvs: begin_tlvs  { tlv | attribute }  end_tlvs
 */
#pragma once

#include "rfc5444/rfc5444.h"

/* With RFC5444_PACKET_HAS_TLVS among the flags, a TLV block must follow. */
void rfc5444_write_packet_header(struct writer *out, unsigned flags, uint16_t sequence);

/* Each `begin` returns the mark for its `end`. */
size_t rfc5444_begin_message(struct writer *out, const struct rfc5444_header *header);
void rfc5444_end_message(struct writer *out, size_t mark);
size_t rfc5444_begin_tlvs(struct writer *out);
void rfc5444_end_tlvs(struct writer *out, size_t mark);

/* One block of 1 to RFC5444_BLOCK_MAX addresses, with the head and tail that make it shortest. */
void rfc5444_write_addresses(struct writer *out, const struct rfc5444_address *addresses,
                             unsigned count, unsigned address_length);

/* With only the fields that it needs. `address_count` is zero for a packet's or a message's. */
void rfc5444_write_tlv(struct writer *out, const struct rfc5444_tlv *tlv, unsigned address_count);

/*
 * One attribute of a block's addresses: values[i] is that of address i, and has a NULL `data` where
 * there is none. Each run of values of one length becomes a TLV, a multivalue one if they differ.
 */
void rfc5444_write_attribute(struct writer *out, uint8_t type, uint8_t extension,
                             const struct span *values, unsigned address_count);
