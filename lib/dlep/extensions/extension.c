/* The table of extensions, and their negotiation (RFC 8175 sections 7.2, 9 and 13.6). */
#include "dlep/draft14/translate.h"

#define FIRST_PRIVATE_EXTENSION 65520 /* section 15.6 */

const char *const dlep_extension_names[] = {
    "multi-hop", "link-id", "latency-range", "pause", "diffserv-credit", "ethernet-credit", NULL,
};

const struct dlep_extension_rule dlep_extension_rules[] = {
    [DLEP_MULTI_HOP] = {1, LINK_BIT(LINK_HOP_COUNT), dlep_multi_hop_finish, dlep_multi_hop_put},
    [DLEP_LINK_ID] = {3, 0, dlep_link_id_finish, dlep_link_id_put},
    [DLEP_LATENCY_RANGE] = {4, LINK_RANGE_BITS, dlep_latency_range_finish, dlep_latency_range_put},
    [DLEP_PAUSE] = {2, 0, dlep_pause_finish, NULL},
    [DLEP_DIFFSERV_CREDIT] = {6, 0, dlep_credit_finish, dlep_credit_put},
    [DLEP_ETHERNET_CREDIT] = {5, 0, dlep_credit_finish, NULL}, /* its items are the same */
};

_Static_assert(ARRAY_SIZE(dlep_extension_names) == DLEP_EXTENSION_COUNT + 1, "each has its name");
_Static_assert(DLEP_UNKNOWN_EXTENSIONS <= UINT8_MAX, "struct dlep_terms has a bit for each");

const char *dlep_extension_name(unsigned number)
{
    for (size_t i = 0; i < DLEP_EXTENSION_COUNT; i++)
        if (dlep_extension_rules[i].number == number)
            return dlep_extension_names[i];
    return NULL;
}

static unsigned bit_of(unsigned number)
{
    for (size_t i = 0; i < DLEP_EXTENSION_COUNT; i++)
        if (dlep_extension_rules[i].number == number)
            return DLEP_EXTENSION_BIT(i);
    return number != DLEP_ANY_EXTENSION && number < FIRST_PRIVATE_EXTENSION
               ? DLEP_UNKNOWN_EXTENSIONS
               : 0;
}

static void agree_on(struct dlep_terms *terms, unsigned number)
{
    const struct dlep_offer *offer = terms->offer;

    terms->listed |= bit_of(number);
    terms->extensions |= offer->extensions & bit_of(number) & ~DLEP_UNKNOWN_EXTENSIONS;
    for (size_t i = 0; i < offer->privates.count; i++)
        if (offer->privates.entries[i].extension == number)
            terms->privates |= 1u << i;
}

static void adopt_oonf_link_ids(struct dlep_terms *terms)
{
    for (uint32_t left = terms->privates; left; left &= left - 1) {
        const struct dlep_private *entry = &terms->offer->privates.entries[__builtin_ctz(left)];

        if (entry->extension == DLEP_OONF_LINK_ID && !entry->item &&
            !dlep_terms_have(terms, DLEP_LINK_ID)) {
            terms->extensions |= DLEP_EXTENSION_BIT(DLEP_LINK_ID);
            terms->has_oonf_link_ids = true;
        }
    }
}

void dlep_terms_negotiate(struct dlep_terms *terms, struct span items)
{
    struct dlep_item item;

    if (terms->offer->dialect)
        dlep_dialect_negotiate(terms, items);
    agree_on(terms, DLEP_ANY_EXTENSION);
    for (size_t cursor = 0; dlep_next_item(items, &cursor, &item);) {
        if (item.type != DLEP_ITEM_EXTENSIONS)
            continue;
        for (size_t at = 0; at + sizeof(uint16_t) <= item.value.length; at += sizeof(uint16_t))
            agree_on(terms, load_be16(item.value.data + at));
    }
    adopt_oonf_link_ids(terms);
}

static void insert(uint16_t *numbers, unsigned *count, uint16_t number)
{
    unsigned at = 0;

    while (at < *count && numbers[at] < number)
        at++;
    if (at < *count && numbers[at] == number)
        return;
    memmove(&numbers[at + 1], &numbers[at], ((*count)++ - at) * sizeof(*numbers));
    numbers[at] = number;
}

unsigned dlep_terms_numbers(const struct dlep_terms *terms,
                            uint16_t numbers[static DLEP_MAX_EXTENSIONS])
{
    const struct dlep_dialect *dialect = terms->offer->dialect;
    unsigned count = 0;

    if (dialect) { /* whose private items belong to experiments, which have no number */
        numbers[0] = dialect->config.credit_code;
        return terms->has_windows;
    }
    for (size_t i = 0; i < DLEP_EXTENSION_COUNT; i++)
        if (dlep_terms_have(terms, i) && !(i == DLEP_LINK_ID && terms->has_oonf_link_ids))
            insert(numbers, &count, dlep_extension_rules[i].number);
    for (size_t i = 0; i < terms->offer->privates.count; i++)
        if (terms->privates >> i & 1 &&
            terms->offer->privates.entries[i].extension != DLEP_ANY_EXTENSION)
            insert(numbers, &count, terms->offer->privates.entries[i].extension);
    return count;
}

unsigned dlep_terms_metrics(const struct dlep_terms *terms)
{
    unsigned metrics = LINK_CORE_BITS;

    if (terms->offer && terms->offer->dialect)
        return (metrics & ~LINK_BIT(LINK_MTU)) | LINK_SIDED_BITS;
    for (size_t i = 0; i < DLEP_EXTENSION_COUNT; i++)
        metrics |= dlep_terms_have(terms, i) ? dlep_extension_rules[i].metrics : 0;
    return metrics;
}

void dlep_offer_list(const struct dlep_offer *offer, struct writer *list)
{
    const struct dlep_terms all = {offer, UINT32_MAX, .extensions = offer->extensions};
    uint16_t numbers[DLEP_MAX_EXTENSIONS];

    for (unsigned i = 0, count = dlep_terms_numbers(&all, numbers); i < count; i++)
        writer_be(list, numbers[i], sizeof(*numbers));
}
