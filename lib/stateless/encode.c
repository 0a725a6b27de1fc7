/* The generation of sections 12.1 to 16.1, which differ only in the TLVs that their entries have.
 */
#include "stateless/encode.h"

#include "rfc5444/times.h"
#include "rfc5444/writer.h"

/* At most: all headers, an originator, both message TLVs, and the lengths of a head and a tail. */
#define HEADING_BYTES 27
#define TLV_HEADER_BYTES 6 /* at most, for each address that it is about */

static size_t most_bytes(const struct stateless_entry *entry)
{
    size_t bytes = EUI48_LENGTH + TLV_HEADER_BYTES + 1;
    struct stateless_value value;

    if (entry->peer != STATELESS_NO_ID)
        bytes += TLV_HEADER_BYTES + EUI48_LENGTH;
    for (struct span rest = entry->values; stateless_values_next(&rest, &value);)
        bytes += TLV_HEADER_BYTES + value.bytes.length;
    return bytes;
}

bool stateless_entry_fits(const struct stateless_entry *entry)
{
    return HEADING_BYTES + most_bytes(entry) <= STATELESS_PACKET_MAX;
}

bool stateless_batch_add(struct stateless_batch *batch, const struct stateless_entry *entry)
{
    const size_t bytes = batch->bytes + most_bytes(entry);

    if (batch->count == STATELESS_BATCH_MAX || HEADING_BYTES + bytes > STATELESS_PACKET_MAX)
        return false;
    for (unsigned i = 0; i < batch->count; i++)
        if (batch->entries[i].address == entry->address)
            return false;
    batch->entries[batch->count++] = *entry;
    batch->bytes = bytes;
    return true;
}

static void write_heading(struct writer *out, const struct stateless_codes *codes,
                          const struct stateless_order_header *heading)
{
    const uint8_t values[STATELESS_MESSAGE_TLVS] = {
        [STATELESS_VALIDITY_TIME] = rfc5497_encode(heading->validity_ns),
        [STATELESS_ORDER] = codes->orders[heading->order],
    };
    const size_t mark = rfc5444_begin_tlvs(out);

    for (unsigned i = 0; i < STATELESS_MESSAGE_TLVS; i++)
        rfc5444_write_tlv(
            out, &(struct rfc5444_tlv){.type = codes->message_tlvs[i], .value = {&values[i], 1}},
            0);
    rfc5444_end_tlvs(out, mark);
}

static void write_addresses(struct writer *out, const struct stateless_batch *batch)
{
    struct rfc5444_address addresses[STATELESS_BATCH_MAX];

    for (unsigned i = 0; i < batch->count; i++) {
        addresses[i] = (struct rfc5444_address){.prefix_length = 8 * EUI48_LENGTH};
        store_be(addresses[i].bytes, batch->entries[i].address, EUI48_LENGTH);
    }
    rfc5444_write_addresses(out, addresses, batch->count, EUI48_LENGTH);
}

static void write_statuses_and_peers(struct writer *out, const struct stateless_codes *codes,
                                     enum stateless_order order,
                                     const struct stateless_batch *batch)
{
    struct span statuses[STATELESS_BATCH_MAX], peers[STATELESS_BATCH_MAX];
    uint8_t ids[STATELESS_BATCH_MAX][EUI48_LENGTH];

    for (unsigned i = 0; i < batch->count; i++) {
        const struct stateless_entry *entry = &batch->entries[i];

        store_be(ids[i], entry->peer, EUI48_LENGTH);
        statuses[i] = (struct span){&codes->statuses[entry->up], 1};
        peers[i] = (struct span){entry->peer == STATELESS_NO_ID ? NULL : ids[i], EUI48_LENGTH};
    }
    if (stateless_has_status(order))
        rfc5444_write_attribute(out, codes->address_tlvs[STATELESS_RADIOIF_STATUS], 0, statuses,
                                batch->count);
    rfc5444_write_attribute(out, codes->address_tlvs[STATELESS_ADD_ADDRESS],
                            codes->address_kinds[STATELESS_MAC], peers, batch->count);
}

/*
 * Takes the first value that is left, and with it each entry's next one if that is of the same
 * kind. Entries list their values in one order as a rule, and then each kind is written once.
 */
static void write_values(struct writer *out, const struct stateless_codes *codes,
                         const struct stateless_batch *batch)
{
    struct span left[STATELESS_BATCH_MAX], column[STATELESS_BATCH_MAX];

    for (unsigned i = 0; i < batch->count; i++)
        left[i] = batch->entries[i].values;
    for (unsigned lead = 0; lead < batch->count; lead++) {
        struct stateless_value kind, value;

        for (struct span rest = left[lead]; stateless_values_next(&rest, &kind);) {
            for (unsigned i = 0; i < batch->count; i++) {
                struct span after = left[i];

                column[i] = (struct span){0};
                if (stateless_values_next(&after, &value) && value.tlv == kind.tlv &&
                    value.extension == kind.extension) {
                    column[i] = value.bytes;
                    left[i] = after;
                }
            }
            rfc5444_write_attribute(out, codes->address_tlvs[kind.tlv], kind.extension, column,
                                    batch->count);
        }
    }
}

void stateless_encode(struct writer *out, const struct stateless_codes *codes,
                      const struct stateless_order_header *heading,
                      const struct stateless_batch *batch)
{
    struct rfc5444_header header = {.type = codes->message_type, .address_length = EUI48_LENGTH};

    if (heading->originator != STATELESS_NO_ID) {
        header.flags = RFC5444_MESSAGE_HAS_ORIGINATOR;
        store_be(header.originator, heading->originator, EUI48_LENGTH);
    }
    rfc5444_write_packet_header(out, 0, 0);

    const size_t message = rfc5444_begin_message(out, &header);

    write_heading(out, codes, heading);
    write_addresses(out, batch);

    const size_t tlvs = rfc5444_begin_tlvs(out);

    write_statuses_and_peers(out, codes, heading->order, batch);
    write_values(out, codes, batch);
    rfc5444_end_tlvs(out, tlvs);
    rfc5444_end_message(out, message);
}
