/*
 * An entry's values: its DESCRIPTION, prefixes, NETWORK_DATA and NEIGHBOR_DATA as they were on the
 * wire, one after the other, each behind a header. No two have the same TLV and extension.
 */
#pragma once

#include "model/link.h"
#include "stateless/stateless.h"

#define STATELESS_VALUES_MAX (8 * KIB) /* of one entry */
#define STATELESS_VALUE_HEADER 4
#define STATELESS_TEXT_MAX 80

/* The metrics that a Neighbor Update can carry. It has one quality for both directions. */
#define STATELESS_METRIC_BITS                                                                \
    (LINK_BIT(LINK_MDRR) | LINK_BIT(LINK_MDRT) | LINK_BIT(LINK_CDRR) | LINK_BIT(LINK_CDRT) | \
     LINK_BIT(LINK_RLQR) | LINK_BIT(LINK_RLQT))

struct stateless_value {
    enum stateless_tlv tlv;
    uint8_t extension; /* the code */
    struct span bytes;
};

/* Takes the first value off `values`. False at the end. */
static inline bool stateless_values_next(struct span *values, struct stateless_value *value)
{
    if (values->length == 0)
        return false;

    const uint8_t *at = values->data;
    const size_t length = load_be16(at + 2), size = STATELESS_VALUE_HEADER + length;

    *value = (struct stateless_value){at[0], at[1], {at + STATELESS_VALUE_HEADER, length}};
    *values = (struct span){at + size, values->length - size};
    return true;
}

/* Appends all of the value, or sets `overflow`. */
void stateless_values_add(struct writer *values, enum stateless_tlv tlv, uint8_t extension,
                          struct span bytes);

/* Each appends what the link model has, as far as the draft can say it. */
void stateless_values_add_metrics(struct writer *values, const struct stateless_codes *codes,
                                  const struct link_metrics *metrics);
void stateless_values_add_addresses(struct writer *values, const struct stateless_codes *codes,
                                    const struct link_addresses *addresses);

/* An entry in the link model's terms. The caller provides the storage, and zeroes the rest. */
struct stateless_facts {
    struct span description;
    struct link_metrics metrics;
    struct link_addresses addresses;
    struct writer attributes; /* model/attribute.h */
    /* Of the NETWORK_DATA that is configuration rather than statistics, in any order. */
    uint64_t configuration_hash;
    uint8_t resources;
    unsigned invalid;  /* values, or prefixes */
    unsigned left_out; /* attributes and prefixes that found no room */
};

/* Data that is unknown or invalid becomes an attribute too, as bytes under its extension's code. */
void stateless_values_read(struct span values, const struct stateless_codes *codes,
                           struct stateless_facts *facts);
