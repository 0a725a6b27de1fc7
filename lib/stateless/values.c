/* Tables 4 to 7 of the draft, to and from the link model. */
#include "stateless/values.h"

#include <inttypes.h>
#include <stdio.h>

#include "model/attribute.h"

#define PERCENT_MAX 100
#define NETWORK_ID_MAX 16
#define RATE_BYTES sizeof(uint64_t)

const struct stateless_codes stateless_default_codes = {
    .message_type = 224,
    .message_tlvs = {1, 128},
    .address_tlvs = {128, 129, 130, 131, 132},
    .orders = {1, 2, 3, 4, 5},
    .statuses = {0, 1},
    .address_kinds = {1, 2, 3},
    .network_data = {1, 2, 3, 4, 5, 6, 7},
    .neighbor_data = {1, 2, 3, 4, 5, 6, 7, 8, 9},
};

enum form {
    FORM_NUMBERS, /* one for each name */
    FORM_METRICS, /* receiving, then transmitting */
    FORM_QUALITY,
    FORM_RESOURCES,
    FORM_BYTES,
    FORM_TEXT,
    FORM_RATES,
};

struct datum {
    enum form form;
    uint16_t length; /* or the most, for the last three forms */
    const char *names[2];
    enum link_metric metrics[2];
    bool configuration;
};

static const struct datum network_data[STATELESS_NETWORK_DATA_KINDS] = {
    [STATELESS_NETWORK_ID] = {FORM_BYTES, NETWORK_ID_MAX, {"network_id"}, .configuration = true},
    [STATELESS_NETWORK_DESCR] = {FORM_TEXT,
                                 STATELESS_TEXT_MAX,
                                 {"network_description"},
                                 .configuration = true},
    [STATELESS_SUPPORTED_RATES] = {FORM_RATES,
                                   UINT16_MAX,
                                   {"supported_rates"},
                                   .configuration = true},
    [STATELESS_RESOURCES] = {FORM_RESOURCES, 2, .names = {"resources", "resources_unlimited"}},
    [STATELESS_NETWORK_LAST_ACTIVE] = {FORM_NUMBERS, 4, .names = {"last_active_ms"}},
    [STATELESS_FREQUENCY] = {FORM_NUMBERS, 8, {"frequency_hz"}, .configuration = true},
    [STATELESS_BANDWIDTH] = {FORM_NUMBERS, 8, {"bandwidth_hz"}, .configuration = true},
};

static const struct datum neighbor_data[STATELESS_NEIGHBOR_DATA_KINDS] = {
    [STATELESS_RELATIVE_LQ] = {FORM_QUALITY, 1, .metrics = {LINK_RLQR, LINK_RLQT}},
    [STATELESS_MAXIMUM_DATARATE] = {FORM_METRICS, 16, .metrics = {LINK_MDRR, LINK_MDRT}},
    [STATELESS_CURRENT_DATARATE] = {FORM_METRICS, 16, .metrics = {LINK_CDRR, LINK_CDRT}},
    [STATELESS_TRAFFIC] = {FORM_NUMBERS, 16, .names = {"rx_bytes", "tx_bytes"}},
    [STATELESS_PACKETS] = {FORM_NUMBERS, 16, .names = {"rx_packets", "tx_packets"}},
    [STATELESS_FRAMES] = {FORM_NUMBERS, 16, .names = {"rx_frames", "tx_frames"}},
    [STATELESS_TX_RETRIES] = {FORM_NUMBERS, 8, .names = {"tx_retries"}},
    [STATELESS_TX_FAILS] = {FORM_NUMBERS, 8, .names = {"tx_fails"}},
    [STATELESS_NEIGHBOR_LAST_ACTIVE] = {FORM_NUMBERS, 4, .names = {"last_active_ms"}},
};

static uint8_t *claim_value(struct writer *values, enum stateless_tlv tlv, uint8_t extension,
                            size_t length)
{
    uint8_t *at = writer_claim(values, STATELESS_VALUE_HEADER + length);

    if (!at)
        return NULL;
    at[0] = tlv;
    at[1] = extension;
    store_be16(at + 2, length);
    return at + STATELESS_VALUE_HEADER;
}

void stateless_values_add(struct writer *values, enum stateless_tlv tlv, uint8_t extension,
                          struct span bytes)
{
    uint8_t *at = claim_value(values, tlv, extension, bytes.length);

    if (at && bytes.length > 0)
        memcpy(at, bytes.data, bytes.length);
}

void stateless_values_add_metrics(struct writer *values, const struct stateless_codes *codes,
                                  const struct link_metrics *metrics)
{
    for (unsigned i = STATELESS_RELATIVE_LQ; i <= STATELESS_CURRENT_DATARATE; i++) {
        const struct datum *datum = &neighbor_data[i];
        const size_t size = min_u64(datum->length, RATE_BYTES);

        if (!(metrics->present & LINK_BIT(datum->metrics[0])))
            continue;

        uint8_t *at =
            claim_value(values, STATELESS_NEIGHBOR_DATA, codes->neighbor_data[i], datum->length);

        for (size_t n = 0; at && n < datum->length / size; n++)
            store_be(at + n * size, link_metric_get(metrics, datum->metrics[n]), size);
    }
}

void stateless_values_add_addresses(struct writer *values, const struct stateless_codes *codes,
                                    const struct link_addresses *addresses)
{
    for (unsigned is_ip6 = 0; is_ip6 <= 1; is_ip6++) {
        const size_t length = is_ip6 ? IP6_LENGTH : IP4_LENGTH;
        size_t count = 0;

        for (uint32_t i = 0; i < addresses->count; i++)
            count += addresses->items[i].is_ip6 == is_ip6;
        if (count == 0)
            continue;

        uint8_t *at =
            claim_value(values, STATELESS_ADD_ADDRESS,
                        codes->address_kinds[STATELESS_IPV4_PREFIX + is_ip6], count * (length + 1));

        for (uint32_t i = 0; at && i < addresses->count; i++) {
            if (addresses->items[i].is_ip6 == is_ip6) {
                at = mempcpy(at, addresses->items[i].bytes, length);
                *at++ = addresses->items[i].prefix_length;
            }
        }
    }
}

static void read_prefixes(struct span bytes, bool is_ip6, struct stateless_facts *facts)
{
    const size_t length = is_ip6 ? IP6_LENGTH : IP4_LENGTH;

    if (bytes.length % (length + 1) != 0) {
        facts->invalid++;
        return;
    }
    for (size_t at = 0; at < bytes.length; at += length + 1) {
        const unsigned bits = bytes.data[at + length];
        const struct link_address address =
            link_address_of(bytes.data + at, is_ip6, bits < 8 * length, bits);

        if (bits > 8 * length)
            facts->invalid++;
        else if (link_addresses_edit(&facts->addresses, &address, true) == LINK_EDIT_FULL)
            facts->left_out++;
    }
}

static bool is_valid(const struct datum *datum, struct span bytes)
{
    switch (datum->form) {
    case FORM_BYTES:
    case FORM_TEXT:
        return bytes.length > 0 && bytes.length <= datum->length;
    case FORM_RATES:
        return bytes.length % RATE_BYTES == 0;
    case FORM_QUALITY:
        return bytes.length == datum->length && bytes.data[0] <= PERCENT_MAX;
    case FORM_RESOURCES:
        return bytes.length == datum->length && bytes.data[0] <= PERCENT_MAX && bytes.data[1] <= 1;
    default:
        return bytes.length == datum->length;
    }
}

/* Attributes have no arrays, so these are text: decimal numbers with commas between. */
static bool set_rates(struct writer *list, const char *name, struct span bytes)
{
    char text[ATTRIBUTE_LIST_MAX] = "";
    size_t length = 0;

    for (size_t at = 0; at < bytes.length && length < sizeof(text); at += RATE_BYTES)
        length += snprintf(text + length, sizeof(text) - length, "%s%" PRIu64, at ? "," : "",
                           load_be64(bytes.data + at));
    return length < sizeof(text) && attribute_set_text(list, name, span_of_string(text));
}

static bool set_numbers(struct writer *list, const struct datum *datum, struct span bytes)
{
    const size_t size = datum->names[1] ? bytes.length / 2 : bytes.length;
    const enum attribute_type second =
        datum->form == FORM_RESOURCES ? ATTRIBUTE_FLAG : ATTRIBUTE_UNSIGNED;

    return attribute_set_number(list, datum->names[0], ATTRIBUTE_UNSIGNED,
                                load_be(bytes.data, size)) &&
           (!datum->names[1] ||
            attribute_set_number(list, datum->names[1], second, load_be(bytes.data + size, size)));
}

/* False if an attribute found no room. */
static bool read_datum(const struct datum *datum, struct span bytes, struct stateless_facts *facts)
{
    switch (datum->form) {
    case FORM_METRICS:
        link_metric_set(&facts->metrics, datum->metrics[0], load_be64(bytes.data));
        link_metric_set(&facts->metrics, datum->metrics[1], load_be64(bytes.data + RATE_BYTES));
        return true;
    case FORM_QUALITY:
        link_metric_set(&facts->metrics, datum->metrics[0], bytes.data[0]);
        link_metric_set(&facts->metrics, datum->metrics[1], bytes.data[0]);
        return true;
    case FORM_BYTES:
        return attribute_set_bytes(&facts->attributes, datum->names[0], bytes);
    case FORM_TEXT:
        return attribute_set_text(&facts->attributes, datum->names[0], bytes);
    case FORM_RATES:
        return set_rates(&facts->attributes, datum->names[0], bytes);
    case FORM_RESOURCES:
        facts->resources = bytes.data[0];
        return set_numbers(&facts->attributes, datum, bytes);
    default:
        return set_numbers(&facts->attributes, datum, bytes);
    }
}

/* NULL for an extension that the draft does not have. */
static const struct datum *datum_of(const struct stateless_value *value,
                                    const struct stateless_codes *codes)
{
    if (value->tlv == STATELESS_NETWORK_DATA) {
        unsigned index = stateless_code_index(codes->network_data, value->extension);

        return index < ARRAY_SIZE(network_data) ? &network_data[index] : NULL;
    }

    unsigned index = stateless_code_index(codes->neighbor_data, value->extension);

    return index < ARRAY_SIZE(neighbor_data) ? &neighbor_data[index] : NULL;
}

static void read_data(const struct stateless_value *value, const struct stateless_codes *codes,
                      bool raw, struct stateless_facts *facts)
{
    const struct datum *datum = datum_of(value, codes);
    char name[ATTRIBUTE_NAME_MAX];

    if (raw == (datum && is_valid(datum, value->bytes)))
        return;
    if (!raw) {
        facts->left_out += !read_datum(datum, value->bytes, facts);
        if (datum->configuration)
            facts->configuration_hash += hash_bytes(&(struct hash_key){.k0 = value->extension},
                                                    value->bytes.data, value->bytes.length);
        return;
    }
    snprintf(name, sizeof(name), "%s_data_%u",
             value->tlv == STATELESS_NETWORK_DATA ? "network" : "neighbor", value->extension);
    facts->invalid += datum != NULL;

    /* No name comes twice, so there is no need to search a list that may have hundreds. */
    struct writer *list = &facts->attributes;
    struct writer end = writer_on(list->data + list->length, list->capacity - list->length);

    facts->left_out += !attribute_set_bytes(&end, name, value->bytes);
    list->length += end.length;
}

void stateless_values_read(struct span values, const struct stateless_codes *codes,
                           struct stateless_facts *facts)
{
    struct stateless_value value;

    for (struct span rest = values; stateless_values_next(&rest, &value);) {
        if (value.tlv == STATELESS_ADD_ADDRESS)
            read_prefixes(value.bytes,
                          value.extension == codes->address_kinds[STATELESS_IPV6_PREFIX], facts);
        else if (value.tlv != STATELESS_DESCRIPTION)
            read_data(&value, codes, false, facts);
        else if (value.bytes.length > 0 && value.bytes.length <= STATELESS_TEXT_MAX)
            facts->description = value.bytes;
        else
            facts->invalid++;
    }
    /* What is unknown comes last, so that it cannot crowd out what is known. */
    for (struct span rest = values; stateless_values_next(&rest, &value);)
        if (value.tlv == STATELESS_NETWORK_DATA || value.tlv == STATELESS_NEIGHBOR_DATA)
            read_data(&value, codes, true, facts);
}
