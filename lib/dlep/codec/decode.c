/* Checks the items of a signal or message against the rules, and says in words what is wrong. */
#include <inttypes.h>
#include <stdlib.h>

#include "dlep/draft14/translate.h"

/* The bytes that a printable character of UTF-8 can start with. */
#define IS_TEXT(byte) (((byte) >= ' ' && (byte) <= '~') || ((byte) >= 0xc2 && (byte) <= 0xf4))

/* Without one of these, there is no telling what a message is about. */
#define ESSENTIAL_ITEMS (DLEP_ITEM_BIT(DLEP_ITEM_MAC) | DLEP_ITEM_BIT(DLEP_ITEM_VERSION))

#define FIRST_PRIVATE_ITEM 65408 /* section 15.4 */

/* The shortest item that may repeat is an IPv4 Address. */
#define MAX_REPEATS (UINT16_MAX / (DLEP_HEADER_LENGTH + 1 + IP4_LENGTH))

/* Of an item that has a row, among the RFC's or the dialect's own. */
static const char *name_of(unsigned type)
{
    return dlep_any_item_rule(type)->name;
}

static const char *first_name(uint64_t item_bits)
{
    return name_of(__builtin_ctzll(item_bits));
}

static struct span after_first_byte(struct span value)
{
    return (struct span){value.data + 1, value.length - 1};
}

static bool take_metric(struct dlep_decoding *decoding, const struct dlep_item_rule *rule,
                        struct span bytes, struct link_metrics *metrics, struct dlep_fault *fault)
{
    uint64_t value = dlep_load_number(bytes.data, bytes.length);

    if (value > rule->highest)
        return DLEP_DEPARTS(INVALID_VALUES, "%s has %s %" PRIu64 ", which is over %" PRIu64,
                            rule->name, value, rule->highest);
    link_metric_set(metrics, rule->metric, value);
    return decoding->declared & LINK_BIT(rule->metric) || decoding->rule->initializes ||
           DLEP_DEPARTS(UNDECLARED_METRICS, "%s has %s, which the modem did not declare",
                        rule->name);
}

static bool take_address(struct dlep_decoding *decoding, const struct dlep_item_rule *rule,
                         const uint8_t *value, struct dlep_message *message,
                         struct dlep_fault *fault)
{
    const size_t at = value - message->items.data;

    if (message->addresses_to == 0)
        message->addresses_from = at - DLEP_HEADER_LENGTH;
    message->addresses_to = at + rule->min_length;
    if (!dlep_has_long_prefix(rule, value)) {
        message->address_count++;
        *(value[0] & DLEP_FLAG ? &message->has_adds : &message->has_drops) = true;
    }
    /* Draft 14 has no /0 (its sections 8.12 and 8.13). */
    if (dlep_has_long_prefix(rule, value) ||
        (rule->is_subnet && value[1 + rule->ip_bytes] == 0 && dlep_decoding_dialect(decoding)))
        return DLEP_DEPARTS(INVALID_VALUES, "%s has an %s with prefix length %u", rule->name,
                            value[1 + rule->ip_bytes]);
    return !decoding->rule->initializes || value[0] & DLEP_FLAG ||
           DLEP_DEPARTS(INCONSISTENT_ADDRESSES, "%s drops an %s, where it may only add",
                        rule->name);
}

static bool check_flags(struct dlep_decoding *decoding, const struct dlep_item_rule *rule,
                        uint8_t flags, struct dlep_fault *fault)
{
    return !(flags & ~DLEP_FLAG) ||
           DLEP_DEPARTS(RESERVED_BITS, "%s has %s with reserved flags set (0x%02x)", rule->name,
                        flags);
}

/* Up to draft 24 it was text alone. */
static bool take_peer_type(struct dlep_decoding *decoding, const struct dlep_item_rule *rule,
                           struct span value, struct dlep_message *message,
                           struct dlep_fault *fault)
{
    if (value.length == 0 || IS_TEXT(value.data[0])) {
        message->peer_type = value;
        return DLEP_DEPARTS(DRAFT24_PEER_TYPE, "%s has a %s without its flags, as in draft 24",
                            rule->name);
    }
    message->secured_medium = value.data[0] & DLEP_FLAG;
    message->peer_type = after_first_byte(value);
    return check_flags(decoding, rule, value.data[0], fault);
}

/* The item has a length that its rule allows. */
static inline bool take_value(struct dlep_decoding *decoding, const struct dlep_item_rule *rule,
                              struct span value, struct dlep_message *message,
                              struct dlep_fault *fault)
{
    switch (rule->form) {
    case DLEP_FORM_METRIC:
        return take_metric(decoding, rule, value, &message->metrics, fault);
    case DLEP_FORM_MAC:
        message->key.mac = dlep_load_number(value.data, value.length);
        message->key.mac_length = value.length;
        return !decoding->mac_length || value.length == decoding->mac_length ||
               DLEP_DEPARTS(INVALID_VALUES, "%s has an EUI-%zu %s in a session of EUI-%u",
                            value.length * 8, rule->name, decoding->mac_length * 8);
    case DLEP_FORM_ADDRESS:
        return take_address(decoding, rule, value.data, message, fault);
    case DLEP_FORM_STATUS:
        message->status = value.data[0];
        message->status_text = after_first_byte(value);
        return true;
    case DLEP_FORM_PEER_TYPE:
        return take_peer_type(decoding, rule, value, message, fault);
    case DLEP_FORM_HEARTBEAT:
        message->heartbeat_ms = load_be32(value.data);
        return message->heartbeat_ms > 0 || dlep_decoding_dialect(decoding) ||
               DLEP_DEPARTS(NO_HEARTBEATS, "%s has a %s of zero", rule->name);
    case DLEP_FORM_EXTENSIONS:
        message->extensions = value;
        return true;
    case DLEP_FORM_EXTENSION:
        return rule->take(decoding, value, message, fault);
    case DLEP_FORM_POINT:
        return value.length == rule->min_length || load_be16(value.data + rule->min_length) > 0 ||
               DLEP_DEPARTS(INVALID_VALUES, "%s has an %s with port 0", rule->name);
    }
    return true;
}

static inline bool take_item(struct dlep_decoding *decoding, const struct dlep_item_use *use,
                             struct span value, struct dlep_message *message,
                             struct dlep_fault *fault)
{
    const struct dlep_item_rule *rule = use->rule;

    if (value.length < rule->min_length || value.length > rule->max_length ||
        ((value.length - rule->min_length) & rule->in_pairs))
        return DLEP_INVALID("%s has %s with a length of %zu, which is not valid", rule->name,
                            value.length);
    message->taken |= DLEP_ITEM_BIT(use->type);
    return (!rule->has_flags || check_flags(decoding, rule, value.data[0], fault)) &&
           take_value(decoding, rule, value, message, fault);
}

static int compare_items(const void *a, const void *b, void *items)
{
    const uint8_t *first = (const uint8_t *)items + *(const uint16_t *)a;
    const uint8_t *second = (const uint8_t *)items + *(const uint16_t *)b;

    /* Items of different sizes already differ in their headers. */
    return memcmp(first, second, min_u64(dlep_size(first), dlep_size(second)));
}

/* Items that repeat must do so "with different values". Sorting keeps thousands of them cheap. */
static __attribute__((noinline)) bool check_repeats(struct dlep_decoding *decoding,
                                                    const struct dlep_message *message,
                                                    struct dlep_fault *fault)
{
    const uint8_t *items = message->items.data;
    uint16_t offsets[MAX_REPEATS];
    size_t count = 0;
    struct dlep_item item;

    for (size_t cursor = 0; dlep_next_taken(message, &cursor, &item);) {
        const struct dlep_item_rule *rule = dlep_item_rule(item.type);

        if (rule && rule->repeats)
            offsets[count++] = item.value.data - DLEP_HEADER_LENGTH - items;
    }
    qsort_r(offsets, count, sizeof(*offsets), compare_items, (void *)items);
    for (size_t i = 1; i < count; i++) {
        const struct dlep_item_rule *rule = &dlep_item_rules[load_be16(items + offsets[i])];

        if (compare_items(&offsets[i - 1], &offsets[i], (void *)items) != 0)
            continue;
        if (rule->form == DLEP_FORM_ADDRESS
                ? !DLEP_DEPARTS(INCONSISTENT_ADDRESSES, "%s has the same %s twice", rule->name)
                : !DLEP_DEPARTS(REPEATED_ITEMS, "%s has the same %s twice", rule->name))
            return false;
    }
    return true;
}

static bool check_complete(struct dlep_decoding *decoding, uint64_t taken, struct dlep_fault *fault)
{
    const struct dlep_rule *rule = decoding->rule;
    uint64_t missing = rule->required & ~taken;

    if (missing & ESSENTIAL_ITEMS)
        return DLEP_INVALID("%s lacks %s", first_name(missing & ESSENTIAL_ITEMS));
    if (missing && !DLEP_DEPARTS(MISSING_ITEMS, "%s lacks %s", first_name(missing)))
        return false;
    if (missing & DLEP_ITEM_BIT(DLEP_ITEM_HEARTBEAT) && !dlep_decoding_dialect(decoding) &&
        !DLEP_DEPARTS(NO_HEARTBEATS, "%s lacks %s", name_of(DLEP_ITEM_HEARTBEAT)))
        return false;
    if (rule->one_of && !(rule->one_of & taken))
        return DLEP_INVALID("%s asks for nothing, such as %s", first_name(rule->one_of));
    if (!rule->reports_all)
        return true;
    missing = (DLEP_ITEM_BIT(DLEP_ITEM_STATUS) | dlep_items_of(decoding->declared)) & ~taken;
    return !missing || DLEP_DEPARTS(INCOMPLETE_LINK_RESPONSE, "%s lacks %s", first_name(missing));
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

/*
 * A peer that lists an extension may have to send its items in the same message, whatever we have
 * offered (RFC 8651 section 3.1, RFC 8757 section 3, RFC 9893 section 2.3.1). Nothing says which
 * items belong to an extension of Private Use, so those still need the tolerance.
 */
static bool is_of_listed_extension(const struct dlep_decoding *decoding, unsigned type)
{
    const struct dlep_item_rule *rule = dlep_item_rule(type);

    if (!decoding->rule->initializes)
        return false;
    if (!rule)
        return decoding->terms.listed & DLEP_UNKNOWN_EXTENSIONS && type > 0 &&
               type < FIRST_PRIVATE_ITEM;
    return decoding->terms.listed & rule->extensions &&
           dlep_rule_allows(decoding->rule, decoding->sender) & DLEP_ITEM_BIT(type);
}

static bool skip_item(struct dlep_decoding *decoding, const struct dlep_item_use *use,
                      struct dlep_fault *fault)
{
    const struct dlep_item_rule *rule = dlep_item_rule(use->type);
    const bool is_ambiguous = decoding->rule->response == DLEP_SESSION_UPDATE_RESPONSE &&
                              (use->type == DLEP_ITEM_MAC || use->type == DLEP_ITEM_LINK_ID);

    if (use->tolerance == DLEP_TOLERATE_MISPLACED_ITEMS) {
        decoding->is_ambiguous |= is_ambiguous;
        return DLEP_DEPARTS(MISPLACED_ITEMS, "%s from a %s may not have %s%s",
                            dlep_role_name(decoding->sender), name_of(use->type),
                            is_ambiguous ? ", and none of it can be applied" : "");
    }
    if (is_of_listed_extension(decoding, use->type))
        return true;
    if (!rule)
        return DLEP_DEPARTS(
            UNNEGOTIATED_ITEMS, "%s has item %u, which belongs to no negotiated extension",
            dlep_decoding_dialect(decoding) ? use->type % DRAFT14_CODES : use->type);
    /* Beside a MAC, either of that extension's items is an identifier: the RFC's, or OONF's. */
    if (rule->extensions & DLEP_EXTENSION_BIT(DLEP_LINK_ID) &&
        decoding->rule->required & DLEP_ITEM_BIT(DLEP_ITEM_MAC))
        decoding->needs |= DLEP_SKIP_LINK_IDS;
    return DLEP_DEPARTS(UNNEGOTIATED_ITEMS,
                        "%s has %s (item %u), but the extension %s was not negotiated", rule->name,
                        use->type, dlep_extension_names[__builtin_ctz(rule->extensions)]);
}

/* Lists of extensions add up, and a Status's text is only for people. */
static bool can_both_hold(const struct dlep_item_rule *rule, struct span first, struct span again)
{
    if (rule->form == DLEP_FORM_EXTENSIONS)
        return again.length % sizeof(uint16_t) == 0;
    if (rule->form == DLEP_FORM_STATUS)
        return again.length > 0 && again.data[0] == first.data[0];
    return span_equal(first, again);
}

/* Of two different values, which one counts would be a guess. */
static bool skip_repeat(struct dlep_decoding *decoding, const struct dlep_item_rule *rule,
                        const uint8_t *first_item, struct span again, struct dlep_fault *fault)
{
    const struct span first = {first_item + DLEP_HEADER_LENGTH,
                               dlep_size(first_item) - DLEP_HEADER_LENGTH};

    return can_both_hold(rule, first, again)
               ? DLEP_DEPARTS(REPEATED_ITEMS, "%s has more than one %s", rule->name)
               : DLEP_INVALID("%s has more than one %s, and they differ", rule->name);
}

static bool finish(struct dlep_decoding *decoding, struct dlep_message *message,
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
    uint16_t first_at[DLEP_DIALECT_ITEM_LIMIT] = {0}; /* by type, of those that were taken */
    bool has_repeats = false;
    size_t cursor = 0;
    struct dlep_item item;

    memcpy(message, &dlep_empty_message, offsetof(struct dlep_message, numbers.values));
    message->items = decoding->items = items;
    if (decoding->rule->initializes)
        dlep_terms_negotiate(&decoding->terms, items);
    while (dlep_next_item(items, &cursor, &item)) {
        const struct dlep_item_use use = dlep_item_use(decoding, item.type);
        bool good;

        if (use.entry) {
            good = dlep_private_take(decoding, use.entry, item.value, message, fault);
        } else if (!use.rule) {
            good = skip_item(decoding, &use, fault);
        } else if (!(message->taken & DLEP_ITEM_BIT(use.type))) {
            first_at[use.type] = item.value.data - DLEP_HEADER_LENGTH - items.data;
            good = take_item(decoding, &use, item.value, message, fault);
        } else if (use.rule->repeats || use.rule->repeats_freely) {
            has_repeats = true;
            good = take_item(decoding, &use, item.value, message, fault);
        } else {
            good =
                skip_repeat(decoding, use.rule, items.data + first_at[use.type], item.value, fault);
        }
        if (!good)
            return false;
    }
    if (cursor < items.length)
        return refuse_overrun(decoding, items.data + cursor, items.length - cursor, fault);
    return check_complete(decoding, message->taken, fault) &&
           (!has_repeats || check_repeats(decoding, message, fault)) &&
           finish(decoding, message, fault);
}

/* The words are seldom wanted, so they come from a second reading, which stops at the cause. */
void dlep_decode_explain(const struct dlep_decoding *decoding, unsigned tolerances,
                         struct dlep_fault *fault)
{
    struct dlep_decoding again = *decoding;
    struct dlep_message message;

    if (tolerances & DLEP_SKIP_LINK_IDS) {
        DLEP_INVALID("%s has a Link Identifier, but the extension link-id was not negotiated. "
                     "Without it links merge: see dlep.extensions, or for OONF --profile oonf");
        fault->tolerances = DLEP_TOLERATE_UNNEGOTIATED_ITEMS;
        return;
    }
    again.refuses = tolerances & -tolerances;
    dlep_decode_items(&again, decoding->items, &message, fault);
    fault->tolerances = tolerances;
}

bool dlep_decode_admit(const struct dlep_decoding *decoding, unsigned tolerances,
                       struct dlep_fault *fault)
{
    if (!(decoding->needs & ~tolerances))
        return true;
    dlep_decode_explain(decoding, decoding->needs & ~tolerances, fault);
    if (decoding->needs & ~tolerances & DLEP_SKIP_LINK_IDS)
        fault->tolerances = 0;
    return false;
}
