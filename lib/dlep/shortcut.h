/*
 * The one short cut past the decoder of the rules, for a Destination Update of which the table has
 * only to store some values. Private to lib/dlep.
 *
 * It reads the key, the metrics and the numeric private items. Of the items that stand until they
 * change it takes a fingerprint, unread: the rules have accepted those very bytes if it equals the
 * destination's last, and otherwise the owner hands the message back to them. It accepts only what
 * the rules accept, and refuses nothing. The fuzzer `dlep` holds the two equal.
 *
 * Its functions are inlined for each spelling of the wire: `dialect` is NULL for the RFC's.
 */
#pragma once

#include "dlep/machine.h"

#define DLEP_HOT static inline __attribute__((always_inline))

/* Beside the LINK_BITs of the metrics, in a mask of what an Update has. */
#define DLEP_SEEN_MAC (1u << 31)

/* A message of these can tell something by an item that it lacks. */
#define DLEP_TELLING_EXTENSIONS (DLEP_EXTENSION_BIT(DLEP_MULTI_HOP) | DLEP_CREDIT_EXTENSIONS)

static inline uint8_t load_be8(const uint8_t *from)
{
    return *from;
}

DLEP_HOT size_t dlep_item_header_size(const struct dlep_dialect *dialect)
{
    return dialect ? DRAFT14_ITEM_HEADER : DLEP_HEADER_LENGTH;
}

/* As dlep_header has it. The type is zero for an item of the dialect that needs translating. */
DLEP_HOT uint32_t dlep_item_header(const struct dlep_dialect *dialect, const uint8_t *at)
{
    return dialect ? dlep_header(dialect->plain_types[at[0]], at[1]) : load_be32(at);
}

/* The dialect's headers are too short for dlep_load_number. */
DLEP_HOT uint64_t dlep_read_number(const struct dlep_dialect *dialect, struct span value)
{
    return dialect && value.length < EUI48_LENGTH ? load_be(value.data, value.length)
                                                  : dlep_load_number(value.data, value.length);
}

DLEP_HOT bool dlep_shortcut_fingerprint(const struct dlep_session *session, uint32_t header,
                                        struct span value, struct link_report *report)
{
    const uint64_t before = report->parts & LINK_REPORT_FINGERPRINT ? report->fingerprint : 0;

    report->fingerprint =
        value.length <= sizeof(uint32_t)
            ? hash_words(&session->config->secret, before,
                         (uint64_t)header << 32 |
                             (value.length ? dlep_load_number(value.data, value.length) : 0))
            : hash_more(&session->config->secret, before ^ header, value.data, value.length);
    report->parts |= LINK_REPORT_FINGERPRINT;
    return true;
}

DLEP_HOT bool dlep_shortcut_number(const struct dlep_session *session,
                                   const struct dlep_dialect *dialect,
                                   const struct dlep_private *entry, struct span value,
                                   struct link_report *report)
{
    if (value.length == 0 || value.length > sizeof(uint64_t))
        return false;
    if (!(report->parts & LINK_REPORT_NUMBERS))
        report->numbers.present = 0;
    report->parts |= LINK_REPORT_NUMBERS;
    dlep_private_store(&session->terms, entry, dlep_read_number(dialect, value), value.length,
                       &report->numbers);
    return true;
}

/* An item other than the MAC Address and the core metrics in their usual widths. */
DLEP_HOT bool dlep_shortcut_item(const struct dlep_session *session,
                                 const struct dlep_dialect *dialect, uint32_t header,
                                 struct span value, unsigned *seen, struct link_report *report)
{
    const struct dlep_decoding decoding = {&session->rules[DLEP_DESTINATION_UPDATE], DLEP_MODEM,
                                           .terms = session->terms};
    const struct dlep_item_use use = dlep_item_use(&decoding, header >> 16);
    const struct dlep_item_rule *rule = use.rule;
    const unsigned before = *seen;

    if (use.entry && attribute_is_number(use.entry->type))
        return dlep_shortcut_number(session, dialect, use.entry, value, report);
    /* The rules will want to read it in the RFC's spelling. */
    if (use.entry || (rule && rule->stands)) {
        report->address_count += rule && rule->form == DLEP_FORM_ADDRESS;
        return !dialect && dlep_shortcut_fingerprint(session, header, value, report);
    }
    if (!rule) { /* The first to need a tolerance is logged, and some would merge links. */
        report->is_tolerated = true;
        return session->tolerances_used & use.tolerance && use.type != 0 &&
               use.type != DLEP_ITEM_LINK_ID && use.type != DLEP_ITEM_LINK_ID_LENGTH;
    }
    if (use.type == DLEP_ITEM_LINK_ID) {
        if (value.length != session->terms.link_id_length || report->key.id_length > 0)
            return false;
        memcpy(report->key.id, value.data, report->key.id_length = value.length);
        report->parts |= LINK_REPORT_ID;
        return true;
    }
    if (use.type == DLEP_ITEM_LATENCY_RANGE && value.length == rule->min_length) {
        report->metrics.latency_max = load_be64(value.data);
        report->metrics.latency_min = load_be64(value.data + sizeof(uint64_t));
        *seen |= LINK_RANGE_BITS;
        /* The owner counts one that is upside down. */
        return *seen != before && report->metrics.latency_min <= report->metrics.latency_max;
    }

    const bool is_short =
        dialect && use.type == DLEP_ITEM_LATENCY && value.length == sizeof(uint32_t);

    if (rule->form != DLEP_FORM_METRIC || (value.length != rule->min_length && !is_short) ||
        dlep_read_number(dialect, value) > rule->highest)
        return false;
    if (is_short)
        session->accent->short_latency = true;
    link_metric_set(&report->metrics, rule->metric, dlep_read_number(dialect, value));
    *seen |= LINK_BIT(rule->metric);
    return *seen != before;
}

/*
 * Reads the items from `at` to `end`, or is false if that takes the rules. They mostly come in the
 * order of their types, and then each costs a comparison with a constant: no load waits for the
 * length of the item before.
 */
DLEP_HOT bool dlep_shortcut_items(const struct dlep_session *session,
                                  const struct dlep_dialect *dialect, const uint8_t *at,
                                  const uint8_t *end, unsigned *seen, struct link_report *report)
{
    const ptrdiff_t head = (ptrdiff_t)dlep_item_header_size(dialect);
    const unsigned mac_length = session->mac_length;
    uint32_t header;

#define NEXT(length)      \
    at += (length);       \
    if (end - at < head)  \
        return at == end; \
    header = dlep_item_header(dialect, at)
#define TAKE(bit, length)                                      \
    if (unlikely(*seen & (bit) || end - at < head + (length))) \
        return false;                                          \
    *seen |= (bit)

    NEXT(0);
    for (;;) {
        if (header == dlep_header(DLEP_ITEM_MAC, mac_length)) {
            TAKE(DLEP_SEEN_MAC, mac_length);
            report->key.mac = dlep_load_number(at + head, mac_length);
            NEXT(head + mac_length);
        }
#define X(id, field, bits, most, name)                       \
    if (header == dlep_header(DLEP_ITEM_##id, (bits) / 8)) { \
        const uint64_t highest = (most);                     \
                                                             \
        TAKE(LINK_BIT(LINK_##id), (bits) / 8);               \
        if (unlikely(load_be##bits(at + head) > highest))    \
            return false;                                    \
        report->metrics.field = load_be##bits(at + head);    \
        if (dialect && LINK_##id == LINK_LATENCY)            \
            session->accent->short_latency = false;          \
        NEXT(head + (bits) / 8);                             \
    }
        DLEP_METRIC_ITEMS(X)
#undef X
        if (header == dlep_header(DLEP_ITEM_MAC, mac_length))
            continue;

        const struct span value = {at + head, (uint16_t)header};

        TAKE(0, (ptrdiff_t)value.length);
        if (!dlep_shortcut_item(session, dialect, header, value, seen, report))
            return false;
        NEXT(head + value.length);
    }
#undef TAKE
#undef NEXT
}

/* Reads a whole Update of `size` bytes, in a session that has a MAC format. */
DLEP_HOT bool dlep_shortcut_read(const struct dlep_session *session,
                                 const struct dlep_dialect *dialect, const uint8_t *message,
                                 size_t size, struct link_report *report)
{
    const uint8_t *items = message + (dialect ? DRAFT14_SIGNAL_HEADER : DLEP_HEADER_LENGTH);
    unsigned seen = 0;

    report->parts = report->address_count = report->key.id_length = 0;
    report->is_tolerated = false;
    if (!dlep_shortcut_items(session, dialect, items, message + size, &seen, report) ||
        !(seen & DLEP_SEEN_MAC))
        return false;
    report->metrics.present = seen;
    if (unlikely((uint16_t)seen & ~session->declared)) {
        if (!(session->tolerances_used & DLEP_TOLERATE_UNDECLARED_METRICS))
            return false;
        report->is_tolerated = true;
    }
    report->parts |= seen & LINK_EXTRA_BITS ? LINK_REPORT_EXTRAS : 0;
    if (likely(!(report->parts & LINK_REPORT_FINGERPRINT) &&
               !(session->terms.extensions & DLEP_TELLING_EXTENSIONS)))
        return true;
    if (size > sizeof(report->copy))
        return false;
    report->fingerprint = (report->parts & LINK_REPORT_FINGERPRINT ? report->fingerprint : 0) | 1;
    report->parts |= LINK_REPORT_FINGERPRINT;
    report->message = memcpy(report->copy, message, size);
    return true;
}

/*
 * Hands the owner the whole Updates from `data` on that take the short cut, and returns where they
 * end. Only a session with `reports` for a handler takes any.
 */
DLEP_HOT const uint8_t *dlep_shortcut_take(struct dlep_session *session,
                                           const struct dlep_dialect *dialect, const uint8_t *data,
                                           const uint8_t *end, uint64_t now_ns)
{
    const struct dlep_config *config = session->config;
    const size_t head = dialect ? DRAFT14_SIGNAL_HEADER : DLEP_HEADER_LENGTH;
    size_t taken = 0, tolerated = 0;

    while (dlep_session_stages(session) && session->mac_length > 0) {
        const struct link_room room = *config->room;
        struct link_report *report = room.next;

        for (; report < room.end && (size_t)(end - data) >= head; report++) {
            const size_t size = dialect ? draft14_size(data) : dlep_size(data);

            if (!(dialect ? data[0] == dialect->update_code
                          : load_be16(data) == DLEP_DESTINATION_UPDATE) ||
                size > (size_t)(end - data) ||
                !dlep_shortcut_read(session, dialect, data, size, report))
                break;
            tolerated += report->is_tolerated;
            data += size;
        }
        if (report == room.next)
            break;
        taken += report - room.next;
        config->handlers->reports(session, report - room.next);
        if (report < room.end)
            break;
    }
    if (taken > 0)
        dlep_session_hear(session, DLEP_DESTINATION_UPDATE, taken, now_ns);
    if (unlikely(tolerated > 0))
        counter_add(&config->counters->messages_tolerated, tolerated);
    return data;
}
