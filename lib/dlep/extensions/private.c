/* Extensions that the operator describes (RFC 8175 section 9.1). Their items become attributes. */
#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "base/text.h"
#include "dlep/codec/codec.h"

#define MAX_NUMBER 65534 /* section 15: 65535 is reserved, like zero */
#define MAX_FIELDS 5
#define ANY_EXTENSION "any"

static const char *const type_names[] = {
    [ATTRIBUTE_BYTES] = "bytes",
    [ATTRIBUTE_UNSIGNED] = "unsigned",
    [ATTRIBUTE_SIGNED] = "signed",
    [ATTRIBUTE_TEXT] = "text",
};

static bool parse_number(const char *text, const char *what, unsigned least, uint16_t *number,
                         struct error *error)
{
    uint64_t value;

    if (!text_parse_u64(text, &value) || value < least || value > MAX_NUMBER)
        return error_set(error, "the %s is a number from %u to %d", what, least, MAX_NUMBER);
    *number = value;
    return true;
}

static bool parse_band(const char *text, struct dlep_private *entry, struct error *error)
{
    const bool is_relative = strchr(text, '%');

    if (!attribute_is_number(entry->type))
        return error_set(error, "only an unsigned or a signed item has a band");
    if (!(is_relative ? text_parse_percent : text_parse_count)(text, &entry->band))
        return error_set(error, "the band is a whole number, or a percentage up to 100%%");
    entry->band_is_relative = is_relative && entry->band > 0;
    return true;
}

static bool parse_item(char *const *fields, struct dlep_private *entry, struct error *error)
{
    if (!parse_number(fields[0], "item", DLEP_ITEM_LIMIT, &entry->item, error))
        return false;
    if (!attribute_name_is_valid(fields[1], strlen(fields[1]) + 1) ||
        strcmp(fields[1], DLEP_DIRECT_ATTRIBUTE) == 0)
        return error_set(error, "the name is 1 to %d of a-z 0-9 _, and not %s",
                         ATTRIBUTE_NAME_MAX - 1, DLEP_DIRECT_ATTRIBUTE);
    memcpy(entry->name, fields[1], strlen(fields[1]));
    while (fields[2] && strcasecmp(fields[2], type_names[entry->type]) != 0)
        if (++entry->type == ARRAY_SIZE(type_names))
            return error_set(error, "the type is bytes, unsigned, signed or text");
    return !fields[3] || parse_band(fields[3], entry, error);
}

static bool parse_entry(const char *text, struct dlep_private *entry, struct error *error)
{
    char copy[2 * sizeof(struct dlep_private_text)], *rest = copy, *fields[MAX_FIELDS];
    const bool is_cut = snprintf(copy, sizeof(copy), "%s", text) >= (int)sizeof(copy);

    for (size_t i = 0; i < MAX_FIELDS; i++)
        fields[i] = strsep(&rest, ":");
    if (is_cut || rest || (fields[1] && !fields[2]))
        return error_set(error,
                         "write EXTENSION:ITEM:NAME[:TYPE[:BAND]], such as 65521:65411:snr:signed");
    if (strcasecmp(fields[0], ANY_EXTENSION) == 0)
        return fields[1] ? parse_item(fields + 1, entry, error)
                         : error_set(error, "add the item, as in any:65408:loss:unsigned");
    return parse_number(fields[0], "extension", 1, &entry->extension, error) &&
           (!fields[1] || parse_item(fields + 1, entry, error));
}

const struct dlep_private *dlep_privates_conflict(const struct dlep_privates *privates,
                                                  const struct dlep_private *entry)
{
    for (const struct dlep_private *other = privates->entries;
         other < privates->entries + privates->count; other++)
        if (entry->item ? other->item == entry->item || strcmp(other->name, entry->name) == 0
                        : !other->item && other->extension == entry->extension)
            return other;
    return NULL;
}

bool dlep_privates_add(struct dlep_privates *privates, const char *text, struct error *error)
{
    if (privates->count == DLEP_MAX_PRIVATES)
        return error_set(error, "the list has more than %d items", DLEP_MAX_PRIVATES);

    struct dlep_private *entry = memset(&privates->entries[privates->count], 0, sizeof(*entry));

    if (!parse_entry(text, entry, error))
        return error_prefix(error, "'%s'", text);

    const struct dlep_private *rival = entry->item ? dlep_privates_conflict(privates, entry) : NULL;

    if (rival)
        return error_set(error, "'%s' has the item or the name of '%s'", text,
                         dlep_private_text(rival).text);
    privates->count++;
    return true;
}

struct dlep_private_text dlep_private_text(const struct dlep_private *entry)
{
    struct dlep_private_text out = {ANY_EXTENSION};
    size_t length = strlen(out.text);

    if (entry->extension != DLEP_ANY_EXTENSION)
        length = snprintf(out.text, sizeof(out.text), "%u", entry->extension);
    if (entry->item)
        length += snprintf(out.text + length, sizeof(out.text) - length, ":%u:%s:%s", entry->item,
                           entry->name, type_names[entry->type]);
    if (entry->band_is_relative)
        snprintf(out.text + length, sizeof(out.text) - length, ":%g%%", (double)entry->band / 100);
    else if (entry->band > 0)
        snprintf(out.text + length, sizeof(out.text) - length, ":%" PRIu64, entry->band);
    return out;
}

const struct dlep_private *dlep_private_find(const struct dlep_terms *terms, unsigned item_type)
{
    for (uint32_t left = terms->privates; left && item_type > 0; left &= left - 1) {
        const struct dlep_private *entry = &terms->offer->privates.entries[__builtin_ctz(left)];

        if (entry->item == item_type)
            return entry;
    }
    return NULL;
}

bool dlep_private_take(struct dlep_decoding *decoding, const struct dlep_private *entry,
                       struct span value, struct dlep_message *message, struct dlep_fault *fault)
{
    if (attribute_is_number(entry->type) && (value.length == 0 || value.length > sizeof(uint64_t)))
        return DLEP_DEPARTS(INVALID_VALUES,
                            "%s has %s (item %u) with a length of %zu; a number has 1 to 8 bytes",
                            entry->name, entry->item, value.length);
    if (!attribute_is_number(entry->type)) {
        message->has_privates = true;
        return true;
    }

    const size_t place = entry - decoding->terms.offer->privates.entries;

    message->numbers.present |= 1u << place;
    message->numbers.values[place] = dlep_private_number(
        dlep_load_number(value.data, value.length), value.length, entry->type == ATTRIBUTE_SIGNED);
    return true;
}

static bool set_attribute(struct writer *list, const struct dlep_private *entry, struct span value)
{
    return (entry->type == ATTRIBUTE_TEXT ? attribute_set_text
                                          : attribute_set_bytes)(list, entry->name, value);
}

bool dlep_message_annotate(const struct dlep_message *message, const struct dlep_terms *terms,
                           struct writer *list)
{
    struct span last[DLEP_MAX_PRIVATES] = {0};
    struct dlep_item item;
    bool whole = true;

    if (message->potentially_direct)
        whole = attribute_set_number(list, DLEP_DIRECT_ATTRIBUTE, ATTRIBUTE_FLAG, true);
    else if (message->metrics.present & LINK_BIT(LINK_HOP_COUNT))
        attribute_remove(list, DLEP_DIRECT_ATTRIBUTE);
    for (size_t cursor = 0;
         message->has_privates && dlep_next_item(message->items, &cursor, &item);) {
        const struct dlep_private *entry = dlep_private_find(terms, item.type);

        if (entry && !attribute_is_number(entry->type))
            last[entry - terms->offer->privates.entries] = item.value;
    }
    for (size_t i = 0; message->has_privates && i < terms->offer->privates.count; i++) {
        const struct dlep_private *entry = &terms->offer->privates.entries[i];

        if (last[i].data && !set_attribute(list, entry, last[i])) {
            attribute_remove(list, entry->name); /* an outdated value would mislead */
            whole = false;
        }
    }
    return whole;
}
