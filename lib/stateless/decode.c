/* RFC 5444 lists TLVs with their addresses. This turns that round, to addresses with their TLVs. */
#include "stateless/decode.h"

#include <stdlib.h>

#include "rfc5444/times.h"

#define EXTENSIONS 256
#define WORD_BITS 64

/* Counts the reason, and is false. */
#define DROP(decoder, reason) (counter_inc(&(decoder)->counters->stateless_drop_##reason), false)

static bool is_well_formed(struct stateless_decoder *decoder, enum rfc5444_fault fault)
{
    switch (fault) {
    case RFC5444_GOOD:
        return true;
    case RFC5444_BAD_VERSION:
        return DROP(decoder, version);
    case RFC5444_BAD_SIZE:
        return DROP(decoder, size);
    case RFC5444_BAD_ADDRESSES:
        return DROP(decoder, address_block);
    default:
        return DROP(decoder, tlv);
    }
}

/* With another type extension it is another TLV (RFC 5444 section 5.4.1). */
static bool find_only(struct rfc5444_tlvs tlvs, uint8_t type, struct span *value)
{
    unsigned count = 0;

    for (struct rfc5444_tlv tlv; rfc5444_next_tlv(&tlvs, &tlv);) {
        if (tlv.type == type && tlv.extension == 0) {
            *value = tlv.value;
            count++;
        }
    }
    return count == 1;
}

static bool read_heading(struct stateless_decoder *decoder, const struct rfc5444_message *message,
                         struct stateless_order_header *heading)
{
    const struct stateless_codes *codes = decoder->codes;
    const struct rfc5444_header *header = &message->header;
    struct span value = {0};

    if (header->address_length != EUI48_LENGTH)
        return DROP(decoder, address_length);
    if (header->flags & RFC5444_MESSAGE_HAS_HOP_LIMIT && header->hop_limit != 1)
        return DROP(decoder, hop_limit);
    if (!find_only(message->tlvs, codes->message_tlvs[STATELESS_VALIDITY_TIME], &value) ||
        !rfc5497_read(value, rfc5497_hops(header), &heading->validity_ns))
        return DROP(decoder, validity);
    if (!find_only(message->tlvs, codes->message_tlvs[STATELESS_ORDER], &value) ||
        value.length != 1)
        return DROP(decoder, order);
    heading->order = stateless_code_index(codes->orders, value.data[0]);
    if (heading->order == STATELESS_ORDERS)
        return DROP(decoder, order);
    heading->originator = STATELESS_NO_ID;
    if (header->flags & RFC5444_MESSAGE_HAS_ORIGINATOR)
        heading->originator = load_be(header->originator, EUI48_LENGTH);
    else if (heading->order == STATELESS_NEIGHBOR_UPDATE)
        return DROP(decoder, originator);
    return true;
}

static bool is_peer(const struct stateless_decoder *decoder,
                    const struct stateless_address_tlv *address_tlv)
{
    return address_tlv->tlv == STATELESS_ADD_ADDRESS &&
           address_tlv->extension == decoder->codes->address_kinds[STATELESS_MAC];
}

/* Appends the TLVs from `first` to `last`. */
static void chain(struct stateless_decoder *decoder, struct stateless_object *object,
                  uint16_t first, uint16_t last)
{
    if (first == 0)
        return;
    *(object->first ? &decoder->tlvs[object->last].next : &object->first) = first;
    object->last = last;
}

static bool gather_tlv(struct stateless_decoder *decoder, struct stateless_object *objects,
                       const struct rfc5444_tlv *tlv)
{
    const unsigned kind = stateless_code_index(decoder->codes->address_tlvs, tlv->type);

    if (kind == STATELESS_TLVS || (kind <= STATELESS_DESCRIPTION && tlv->extension != 0))
        return true;
    for (unsigned i = tlv->first; i <= tlv->last; i++) {
        const struct span value = rfc5444_tlv_value(tlv, i);

        decoder->weight += 1 + value.length / STATELESS_BYTES_PER_WEIGHT;
        if (decoder->weight > STATELESS_MAX_WEIGHT)
            return false;

        const uint16_t number = ++decoder->tlv_count;
        struct stateless_address_tlv *address_tlv = &decoder->tlvs[number];

        *address_tlv =
            (struct stateless_address_tlv){value.data, value.length, 0, kind, tlv->extension};
        chain(decoder, &objects[i], number, number);
        objects[i].has_status |= kind == STATELESS_RADIOIF_STATUS;
        objects[i].is_down |= kind == STATELESS_RADIOIF_STATUS &&
                              span_equal(value, (struct span){&decoder->codes->statuses[false], 1});
        if (is_peer(decoder, address_tlv) && value.length == EUI48_LENGTH)
            objects[i].peer = load_be(value.data, EUI48_LENGTH);
    }
    return true;
}

/* False if the message is too large. */
static bool gather(struct stateless_decoder *decoder, struct rfc5444_message *message)
{
    decoder->object_count = decoder->tlv_count = 0;
    for (struct rfc5444_block block; rfc5444_next_block(message, &block);) {
        struct stateless_object *objects = decoder->objects + decoder->object_count;

        decoder->object_count += block.count;
        decoder->weight += block.count;
        if (decoder->object_count > STATELESS_MAX_ADDRESSES ||
            decoder->weight > STATELESS_MAX_WEIGHT)
            return false;
        for (unsigned i = 0; i < block.count; i++) {
            const struct rfc5444_address address = rfc5444_block_address(&block, i);
            /* A prefix is another address object than the whole address. It sorts last. */
            const uint64_t bits_short = 8 * EUI48_LENGTH - address.prefix_length;

            objects[i] = (struct stateless_object){
                .address = bits_short << 8 * EUI48_LENGTH | load_be(address.bytes, EUI48_LENGTH),
                .peer = STATELESS_NO_ID,
            };
        }
        for (struct rfc5444_tlv tlv; rfc5444_next_tlv(&block.tlvs, &tlv);)
            if (!gather_tlv(decoder, objects, &tlv))
                return false;
    }
    return true;
}

static int compare_objects(const void *left, const void *right)
{
    const struct stateless_object *a = left, *b = right;

    if (a->address != b->address)
        return a->address < b->address ? -1 : 1;
    return (a->peer > b->peer) - (a->peer < b->peer);
}

/* Whether that copy of its address would make an entry by itself, under a key with a peer. */
static bool stands_alone(const struct stateless_object *object, enum stateless_order order)
{
    return stateless_has_status(order) ? order == STATELESS_NEIGHBOR_UPDATE && object->has_status
                                       : object->peer != STATELESS_NO_ID;
}

/*
 * All copies of an address share their TLVs (RFC 8245 section 4.5). But the draft's sections 13.1,
 * 14.1 and 16.1 list a MAC once for each interface that it is behind, so copies that could each
 * stand alone stay apart if their peers differ.
 */
static void merge_copies(struct stateless_decoder *decoder, enum stateless_order order)
{
    struct stateless_object *objects = decoder->objects;
    const unsigned count = decoder->object_count;

    qsort(objects, count, sizeof(*objects), compare_objects);
    decoder->object_count = 0;
    for (unsigned first = 0, end = 0; first < count; first = end) {
        unsigned alone = 0;

        for (; end < count && objects[end].address == objects[first].address; end++)
            alone += stands_alone(&objects[end], order);
        objects[decoder->object_count++] = objects[first];
        for (unsigned i = first + 1; i < end; i++) {
            struct stateless_object *kept = &objects[decoder->object_count - 1];

            if (alone > 1 && objects[i].peer != kept->peer) {
                objects[decoder->object_count++] = objects[i];
            } else {
                chain(decoder, kept, objects[i].first, objects[i].last);
                kept->is_down |= objects[i].is_down;
            }
        }
    }
}

/* Addresses have no order, so the neighbours that are down make room for the others. */
static void put_downs_first(struct stateless_decoder *decoder)
{
    struct stateless_object *objects = decoder->objects;

    for (unsigned i = 0, downs = 0; i < decoder->object_count; i++) {
        const struct stateless_object object = objects[i];

        if (!object.is_down)
            continue;
        objects[i] = objects[downs];
        objects[downs++] = object;
    }
}

static bool repeats_a_tlv(const struct stateless_decoder *decoder)
{
    for (unsigned i = 0; i < decoder->object_count; i++) {
        uint64_t seen[STATELESS_TLVS][EXTENSIONS / WORD_BITS] = {0};

        for (unsigned at = decoder->objects[i].first; at; at = decoder->tlvs[at].next) {
            const struct stateless_address_tlv *address_tlv = &decoder->tlvs[at];
            uint64_t *word = &seen[address_tlv->tlv][address_tlv->extension / WORD_BITS];
            const uint64_t bit = UINT64_C(1) << address_tlv->extension % WORD_BITS;

            if (*word & bit)
                return true;
            *word |= bit;
        }
    }
    return false;
}

/*
 * What the order's processing reads. Section 14 names NETWORK_DATA for a neighbour, where table 7,
 * section 14.3 and figure 4 have NEIGHBOR_DATA.
 */
static bool belongs(const struct stateless_decoder *decoder, enum stateless_order order,
                    const struct stateless_address_tlv *address_tlv)
{
    switch (address_tlv->tlv) {
    case STATELESS_RADIOIF_STATUS:
        return stateless_has_status(order);
    case STATELESS_ADD_ADDRESS:
        return order != STATELESS_INTERFACE_UPDATE && order != STATELESS_SETUP_RADIO &&
               stateless_code_index(decoder->codes->address_kinds, address_tlv->extension) <
                   STATELESS_ADDRESS_KINDS;
    case STATELESS_NEIGHBOR_DATA:
        return order == STATELESS_NEIGHBOR_UPDATE;
    default:
        return order == STATELESS_INTERFACE_UPDATE;
    }
}

/*
 * False for an address that makes no entry. A value that is not understood costs no more than that,
 * and never the message (RFC 8245 section 4.6).
 */
static bool read_entry(struct stateless_decoder *decoder, enum stateless_order order,
                       const struct stateless_object *object, struct stateless_entry *entry)
{
    struct writer values = writer_on(decoder->values, sizeof(decoder->values));
    const uint8_t *statuses = decoder->codes->statuses;
    bool has_status = false, valid = true;

    *entry = (struct stateless_entry){object->address, STATELESS_NO_ID, .up = true};
    for (unsigned at = object->first; at && valid; at = decoder->tlvs[at].next) {
        const struct stateless_address_tlv *address_tlv = &decoder->tlvs[at];
        const struct span bytes = {address_tlv->data, address_tlv->length};

        if (!belongs(decoder, order, address_tlv))
            continue;
        if (address_tlv->tlv == STATELESS_RADIOIF_STATUS) {
            has_status = true;
            entry->up = span_equal(bytes, (struct span){&statuses[true], 1});
            valid = entry->up || span_equal(bytes, (struct span){&statuses[false], 1});
        } else if (is_peer(decoder, address_tlv)) {
            valid = bytes.length == EUI48_LENGTH;
            entry->peer = load_be(bytes.data, valid ? EUI48_LENGTH : 0);
        } else {
            stateless_values_add(&values, address_tlv->tlv, address_tlv->extension, bytes);
        }
    }
    entry->values = span_of_writer(&values);
    counter_add(&decoder->counters->stateless_values_over_limit, values.overflow);
    counter_add(&decoder->counters->stateless_values_invalid, !valid);
    return valid && object->address >> 8 * EUI48_LENGTH == 0 &&
           (stateless_has_status(order) ? has_status : entry->peer != STATELESS_NO_ID);
}

static bool is_foreign(struct stateless_decoder *decoder, bool foreign)
{
    counter_add(&decoder->counters->stateless_messages_foreign, foreign);
    return foreign;
}

static bool read_order(struct stateless_decoder *decoder)
{
    struct stateless_order_header *heading = &decoder->heading;
    struct rfc5444_message message;

    if (!is_well_formed(decoder, rfc5444_read_message(&decoder->packet, &message)) ||
        is_foreign(decoder, message.header.type != decoder->codes->message_type) ||
        !read_heading(decoder, &message, heading) ||
        is_foreign(decoder, (heading->order < STATELESS_SETUP_RADIO) != decoder->as_router))
        return false;
    if (!gather(decoder, &message))
        return DROP(decoder, too_large);
    merge_copies(decoder, heading->order);
    if (decoder->downs_first && heading->order == STATELESS_NEIGHBOR_UPDATE)
        put_downs_first(decoder);
    return !repeats_a_tlv(decoder) || DROP(decoder, repeated_tlv);
}

void stateless_decode_begin(struct stateless_decoder *decoder, struct span packet, bool as_router)
{
    counter_inc(&decoder->counters->stateless_packets_in);
    decoder->weight = packet.length / STATELESS_BYTES_PER_WEIGHT;
    decoder->as_router = as_router;
    decoder->object_count = decoder->objects_read = 0;
    if (!is_well_formed(decoder, rfc5444_read_packet(packet, &decoder->packet)))
        decoder->packet.messages.length = 0;
}

bool stateless_decode_step(struct stateless_decoder *decoder, stateless_entry_fn *visit,
                           void *context)
{
    if (decoder->objects_read < decoder->object_count) {
        const struct stateless_object *object = &decoder->objects[decoder->objects_read++];
        struct stateless_entry entry;

        if (read_entry(decoder, decoder->heading.order, object, &entry))
            visit(context, &decoder->heading, &entry);
        else
            counter_inc(&decoder->counters->stateless_addresses_ignored);
        return true;
    }
    if (decoder->packet.messages.length == 0)
        return false;
    decoder->objects_read = 0;
    if (read_order(decoder))
        counter_inc(&decoder->counters->stateless_orders_in);
    else
        decoder->object_count = 0;
    return true;
}

void stateless_decode(struct stateless_decoder *decoder, struct span packet, bool as_router,
                      stateless_entry_fn *visit, void *context)
{
    stateless_decode_begin(decoder, packet, as_router);
    while (stateless_decode_step(decoder, visit, context))
        continue;
}
