/* Checks the items of a signal or message against the rules, and says in words what is wrong. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "dlep/translate.h"

/* The shortest item that may repeat is an IPv4 Address. */
#define MAX_REPEATS (UINT16_MAX / (DLEP_HEADER_LENGTH + 1 + IP4_LENGTH))

void dlep_fault_format(struct dlep_fault *fault, enum dlep_status status, const char *format, ...)
{
    va_list arguments;

    fault->status = status;
    fault->tolerances = 0;
    va_start(arguments, format);
    vsnprintf(fault->text, sizeof(fault->text), format, arguments);
    va_end(arguments);
}

void dlep_decode_need(struct dlep_decoding *decoding, enum dlep_tolerance tolerance,
                      unsigned item_type)
{
    if (!(decoding->needs & tolerance))
        decoding->culprits[__builtin_ctz(tolerance)] = item_type;
    decoding->needs |= tolerance;
}

/* The item's row among the RFC's, or else among the dialect's own. NULL if it is unknown. */
static inline const struct dlep_item_rule *rule_of(const struct dlep_decoding *decoding,
                                                   unsigned type)
{
    const struct dlep_item_rule *rule = dlep_item_rule(type);

    if (likely(rule) || !dlep_decoding_dialect(decoding) || type >= DLEP_DIALECT_ITEM_LIMIT)
        return rule;
    return draft14_item_rules[type].name ? &draft14_item_rules[type] : NULL;
}

static const char *first_name(const struct dlep_decoding *decoding, uint64_t item_bits)
{
    return rule_of(decoding, __builtin_ctzll(item_bits))->name;
}

static struct span after_first_byte(struct span value)
{
    return (struct span){value.data + 1, value.length - 1};
}

static bool take_metric(struct dlep_decoding *decoding, const struct dlep_item_rule *rule,
                        const struct dlep_item *item, struct link_metrics *metrics,
                        struct dlep_fault *fault)
{
    uint64_t value = dlep_load_number(item->value.data, item->value.length);

    if (value > rule->highest)
        return DLEP_INVALID("%s has %s %" PRIu64 ", which is over %" PRIu64, rule->name, value,
                            rule->highest);
    if (!(decoding->declared & LINK_BIT(rule->metric)) && !decoding->rule->initializes)
        dlep_decode_need(decoding, DLEP_TOLERATE_UNDECLARED_METRICS, item->type);
    link_metric_set(metrics, rule->metric, value);
    return true;
}

static bool check_address(const struct dlep_decoding *decoding, const struct dlep_item_rule *rule,
                          const uint8_t *value, struct dlep_fault *fault)
{
    if (rule->is_subnet && value[1 + rule->ip_bytes] > rule->ip_bytes * 8)
        return DLEP_INVALID("%s has an %s with prefix length %u", rule->name,
                            value[1 + rule->ip_bytes]);
    if (decoding->rule->initializes && !(value[0] & DLEP_FLAG))
        return DLEP_INVALID("%s drops an %s, where it may only add", rule->name);
    return true;
}

/* The item has a length that its rule allows. */
static inline bool take_value(struct dlep_decoding *decoding, const struct dlep_item_rule *rule,
                              const struct dlep_item *item, struct dlep_message *message,
                              struct dlep_fault *fault)
{
    struct span value = item->value;

    switch (rule->form) {
    case DLEP_FORM_METRIC:
        return take_metric(decoding, rule, item, &message->metrics, fault);
    case DLEP_FORM_MAC:
        if (decoding->mac_length && value.length != decoding->mac_length)
            return DLEP_INVALID("%s has an EUI-%zu %s in a session of EUI-%u", value.length * 8,
                                rule->name, decoding->mac_length * 8);
        message->key.mac = dlep_load_number(value.data, value.length);
        message->key.mac_length = value.length;
        return true;
    case DLEP_FORM_ADDRESS:
        message->address_count++;
        return check_address(decoding, rule, value.data, fault);
    case DLEP_FORM_STATUS:
        message->status = value.data[0];
        message->status_text = after_first_byte(value);
        return true;
    case DLEP_FORM_PEER_TYPE:
        message->secured_medium = value.data[0] & DLEP_FLAG;
        message->peer_type = after_first_byte(value);
        return true;
    case DLEP_FORM_HEARTBEAT:
        message->heartbeat_ms = load_be32(value.data);
        return message->heartbeat_ms > 0 || dlep_decoding_dialect(decoding) ||
               DLEP_INVALID("%s has a %s of zero", rule->name);
    case DLEP_FORM_EXTENSIONS:
        message->extensions = value;
        return true;
    case DLEP_FORM_EXTENSION:
        return rule->take(decoding, value, message, fault);
    case DLEP_FORM_POINT:
        return value.length == rule->min_length || load_be16(value.data + rule->min_length) > 0 ||
               DLEP_INVALID("%s has an %s with port 0", rule->name);
    }
    return true;
}

static inline bool check_layout(const struct dlep_decoding *decoding,
                                const struct dlep_item_rule *rule, struct span value,
                                struct dlep_fault *fault)
{
    if (value.length < rule->min_length || value.length > rule->max_length ||
        ((value.length - rule->min_length) & rule->in_pairs))
        return DLEP_INVALID("%s has %s with a length of %zu, which is not valid", rule->name,
                            value.length);
    if (rule->has_flags && value.data[0] & ~DLEP_FLAG)
        return DLEP_INVALID("%s has %s with reserved flags set (0x%02x)", rule->name,
                            value.data[0]);
    return true;
}

bool dlep_decode_value(struct dlep_decoding *decoding, const struct dlep_item *item,
                       struct dlep_message *message, struct dlep_fault *fault)
{
    const struct dlep_item_rule *rule =
        &(likely(item->type < DLEP_ITEM_LIMIT) ? dlep_item_rules : draft14_item_rules)[item->type];

    return check_layout(decoding, rule, item->value, fault) &&
           take_value(decoding, rule, item, message, fault);
}

static int compare_items(const void *a, const void *b, void *items)
{
    const uint8_t *first = (const uint8_t *)items + *(const uint16_t *)a;
    const uint8_t *second = (const uint8_t *)items + *(const uint16_t *)b;

    /* Items of different sizes already differ in their headers. */
    return memcmp(first, second, min_u64(dlep_size(first), dlep_size(second)));
}

/* Items that repeat must do so "with different values". Sorting keeps thousands of them cheap. */
static __attribute__((noinline)) bool check_repeats(const struct dlep_decoding *decoding,
                                                    struct span items, struct dlep_fault *fault)
{
    uint16_t offsets[MAX_REPEATS];
    size_t count = 0;
    struct dlep_item item;

    for (size_t at = 0, next = 0; dlep_next_item(items, &next, &item); at = next) {
        const struct dlep_item_rule *rule = dlep_item_rule(item.type);

        if (rule && rule->repeats)
            offsets[count++] = at;
    }
    qsort_r(offsets, count, sizeof(*offsets), compare_items, (void *)items.data);
    for (size_t i = 1; i < count; i++) {
        if (compare_items(&offsets[i - 1], &offsets[i], (void *)items.data) == 0)
            return DLEP_INVALID("%s has the same %s twice",
                                dlep_item_rules[load_be16(items.data + offsets[i])].name);
    }
    return true;
}

static bool check_complete(struct dlep_decoding *decoding, uint64_t seen, struct dlep_fault *fault)
{
    const struct dlep_rule *rule = decoding->rule;

    if (rule->required & ~seen)
        return DLEP_INVALID("%s lacks %s", first_name(decoding, rule->required & ~seen));
    if (rule->one_of && !(rule->one_of & seen))
        return DLEP_INVALID("%s asks for nothing, such as %s", first_name(decoding, rule->one_of));
    if (rule->reports_all) {
        uint64_t missing = (DLEP_ITEM_BIT(DLEP_ITEM_STATUS) | dlep_items_of(decoding->declared));

        missing &= ~seen;
        if (missing)
            dlep_decode_need(decoding, DLEP_TOLERATE_INCOMPLETE_LINK_RESPONSE,
                             __builtin_ctzll(missing));
    }
    return true;
}

static bool refuse_overrun(const struct dlep_decoding *decoding, const uint8_t *rest, size_t length,
                           struct dlep_fault *fault)
{
    if (length < DLEP_HEADER_LENGTH)
        return DLEP_INVALID("%s ends inside the header of an item");

    const struct dlep_item_rule *rule = dlep_item_rule(load_be16(rest));

    return rule ? DLEP_INVALID("%s ends inside its %s", rule->name)
                : DLEP_INVALID("%s ends inside its unknown item %u", load_be16(rest));
}

/* An item that neither RFC 8175 nor a negotiated extension of ours has. */
static bool take_foreign(struct dlep_decoding *decoding, const struct dlep_item *item,
                         struct dlep_message *message, struct dlep_fault *fault)
{
    const struct dlep_private *entry = dlep_private_find(&decoding->terms, item->type);

    if (entry)
        return dlep_private_take(decoding, entry, item->value, message, fault);
    dlep_decode_need(decoding, DLEP_TOLERATE_UNNEGOTIATED_ITEMS, item->type);
    return true;
}

bool dlep_decode_finish(struct dlep_decoding *decoding, struct dlep_message *message,
                        struct dlep_fault *fault)
{
    for (unsigned left = decoding->terms.extensions; left; left &= left - 1)
        if (!dlep_extension_rules[__builtin_ctz(left)].finish(decoding, message, fault))
            return false;
    return true;
}

bool dlep_decode_items(struct dlep_decoding *decoding, struct span items,
                       struct dlep_message *message, struct dlep_fault *fault)
{
    uint64_t allowed = dlep_rule_allows(decoding->rule, decoding->sender);
    uint64_t seen = 0, repeated = 0;
    size_t cursor = 0;
    struct dlep_item item;

    *message = dlep_empty_message;
    message->items = items;
    if (decoding->rule->initializes)
        dlep_terms_negotiate(&decoding->terms, items);
    while (dlep_next_item(items, &cursor, &item)) {
        const struct dlep_item_rule *rule = rule_of(decoding, item.type);

        if (!rule || (rule->extensions && !(rule->extensions & decoding->terms.extensions))) {
            if (!take_foreign(decoding, &item, message, fault))
                return false;
            continue;
        }

        uint64_t bit = DLEP_ITEM_BIT(item.type);

        if (!(allowed & bit))
            return DLEP_INVALID("%s from a %s may not have %s", dlep_role_name(decoding->sender),
                                rule->name);
        if (seen & bit && !rule->repeats && !rule->repeats_freely)
            return DLEP_INVALID("%s has more than one %s", rule->name);
        repeated |= seen & bit;
        seen |= bit;
        if (!check_layout(decoding, rule, item.value, fault) ||
            !take_value(decoding, rule, &item, message, fault))
            return false;
    }
    if (cursor < items.length)
        return refuse_overrun(decoding, items.data + cursor, items.length - cursor, fault);
    return check_complete(decoding, seen, fault) &&
           (!repeated || check_repeats(decoding, items, fault)) &&
           dlep_decode_finish(decoding, message, fault);
}

void dlep_decode_explain(const struct dlep_decoding *decoding, unsigned tolerances,
                         struct dlep_fault *fault)
{
    unsigned first = __builtin_ctz(tolerances), item_type = decoding->culprits[first];
    const struct dlep_item_rule *rule = rule_of(decoding, item_type);

    if (1u << first == DLEP_TOLERATE_UNNEGOTIATED_ITEMS && rule)
        DLEP_INVALID("%s has %s (item %u), but the extension %s was not negotiated", rule->name,
                     item_type, dlep_extension_names[__builtin_ctz(rule->extensions)]);
    else if (1u << first == DLEP_TOLERATE_UNNEGOTIATED_ITEMS)
        DLEP_INVALID("%s has item %u, which belongs to no negotiated extension",
                     dlep_decoding_dialect(decoding) ? item_type % DRAFT14_CODES : item_type);
    else if (1u << first == DLEP_TOLERATE_UNDECLARED_METRICS && !decoding->rule->initializes)
        DLEP_INVALID("%s has %s, which the modem did not declare",
                     rule_of(decoding, item_type)->name);
    else
        DLEP_INVALID("%s lacks %s", dlep_item_rules[item_type].name);
    fault->tolerances = tolerances;
}

bool dlep_decode_admit(const struct dlep_decoding *decoding, unsigned tolerances,
                       struct dlep_fault *fault)
{
    if (!(decoding->needs & ~tolerances))
        return true;
    dlep_decode_explain(decoding, decoding->needs & ~tolerances, fault);
    return false;
}

bool dlep_next_address(const struct dlep_message *message, size_t *cursor,
                       struct dlep_address_change *change)
{
    struct dlep_item item;

    while (message->address_count > 0 && dlep_next_item(message->items, cursor, &item)) {
        const struct dlep_item_rule *rule = dlep_item_rule(item.type);
        const uint8_t *value = item.value.data;

        if (!rule || rule->form != DLEP_FORM_ADDRESS)
            continue;
        change->add = value[0] & DLEP_FLAG;
        change->address = link_address_of(value + 1, rule->ip_bytes == IP6_LENGTH, rule->is_subnet,
                                          rule->is_subnet ? value[1 + rule->ip_bytes] : 0);
        return true;
    }
    return false;
}
