/*
 * The one short cut past the decoder of the rules, for a Destination Update of which the table has
 * only to store some values. Private to lib/dlep.
 *
 * A modem sends the same items in the same order time after time. So the session keeps the shape of
 * its last Update, which shortcut.c derives from the table of rules, and reads the next by
 * comparing each header at its known place. No load then depends on the one before.
 *
 * It reads the key, the metrics and the numeric private items. Of the items that stand until they
 * change it takes a fingerprint, unread: the rules have accepted those very bytes if it equals the
 * destination's last, and otherwise the owner hands the message back to them. It accepts only what
 * the rules accept, and refuses nothing. The fuzzers `dlep` and `draft14` hold the two equal.
 *
 * Its functions are inlined for each encoding of the wire: `dialect` is NULL for the RFC's.
 */
#pragma once

#include "dlep/extensions/latency_range.h"
#include "dlep/session/machine.h"

#define DLEP_HOT static inline __attribute__((always_inline))

/* What to do with an item other than the MAC Address and the core metrics in their usual widths. */
enum dlep_shape_use {
    DLEP_SHAPE_NUMBER, /* `place` is in the offer's private items */
    DLEP_SHAPE_SIGNED_NUMBER,
    DLEP_SHAPE_RANGE,
    DLEP_SHAPE_FINGERPRINTED,
    DLEP_SHAPE_LINK_ID,
    DLEP_SHAPE_METRIC, /* `place` is its type */
    DLEP_SHAPE_SKIPPED,
};

/* Takes the shape of a whole Update of `size` bytes. False, leaving none, if it needs the rules. */
bool dlep_shape_learn(struct dlep_session *session, const struct dlep_dialect *dialect,
                      const uint8_t *message, size_t size);

/*
 * Gives an Up the fingerprint of an Update that only repeats its hop count and association. So the
 * destination's first Update need not go to the rules.
 */
void dlep_shortcut_fingerprint_up(const struct dlep_session *session, struct span items,
                                  struct link_report *up);

static inline uint8_t load_be8(const uint8_t *from)
{
    return *from;
}

/* As dlep_header has it. The type is zero for an item of the dialect that needs translating. */
DLEP_HOT uint32_t dlep_header_of(const struct dlep_dialect *dialect, const uint8_t *value)
{
    return dialect ? dlep_header(dialect->plain_types[value[-DRAFT14_ITEM_HEADER]], value[-1])
                   : load_be32(value - DLEP_HEADER_LENGTH);
}

/* Zero when the value has this header. */
DLEP_HOT uint32_t dlep_shape_mismatch(const struct dlep_dialect *dialect, const uint8_t *value,
                                      uint32_t header)
{
    return dialect ? dlep_header_of(dialect, value) ^ header
                   : htobe32(dlep_header_of(NULL, value)) ^ htobe32(header);
}

/* The dialect's headers are too short for dlep_load_number. */
DLEP_HOT uint64_t dlep_shape_number(const struct dlep_dialect *dialect, const uint8_t *value,
                                    size_t length)
{
    return dialect && length < sizeof(uint32_t) ? load_be(value, length)
                                                : dlep_load_number(value, length);
}

DLEP_HOT uint64_t dlep_fingerprint(const struct hash_key *secret, uint64_t before, uint32_t header,
                                   const uint8_t *value)
{
    size_t left = (uint16_t)header;

    for (; left > sizeof(header); left -= min_u64(left, sizeof(uint64_t)))
        before = hash_words(secret, before, load_be64(value + left - sizeof(uint64_t)));
    /* Any bytes that this takes in before the value are its header's. */
    return hash_words(secret, before ^ header, load_be32(value + left - sizeof(header)));
}

DLEP_HOT bool dlep_shape_read_others(const struct dlep_session *session,
                                     const struct dlep_dialect *dialect, const uint8_t *message,
                                     struct link_report *report)
{
    const struct dlep_shape *shape = &session->shape;
    uint64_t fingerprint = 0;

    for (const struct dlep_shape_item *item = shape->others, *end = item + shape->other_count;
         item < end; item++) {
        const uint8_t *value = message + item->at;
        const size_t length = (uint16_t)item->header;

        if (dlep_header_of(dialect, value) != item->header)
            return false;
        if (item->use <= DLEP_SHAPE_SIGNED_NUMBER) {
            report->numbers.values[item->place] =
                dlep_private_number(dlep_shape_number(dialect, value, length), length,
                                    item->use == DLEP_SHAPE_SIGNED_NUMBER);
        } else if (item->use == DLEP_SHAPE_RANGE) {
            dlep_latency_range_load(value, &report->metrics);
            if (link_range_is_inverted(&report->metrics))
                return false; /* which the owner counts */
        } else if (!dialect && item->use == DLEP_SHAPE_FINGERPRINTED) {
            fingerprint =
                dlep_fingerprint(&session->config->secret, fingerprint, item->header, value);
        } else if (item->use == DLEP_SHAPE_LINK_ID) {
            memcpy(report->key.id, value, report->key.id_length = length);
        } else if (item->use == DLEP_SHAPE_METRIC) {
            const struct dlep_item_rule *rule = dlep_any_item_rule(item->place);

            if (dlep_shape_number(dialect, value, length) > rule->highest)
                return false;
            link_metric_set(&report->metrics, rule->metric,
                            dlep_shape_number(dialect, value, length));
        }
    }
    report->numbers.present = shape->numbers;
    if (!dialect && shape->kind.parts & LINK_REPORT_FINGERPRINT) {
        report->fingerprint = fingerprint | 1;
        report->message = memcpy(report->copy, message, shape->size);
    }
    return true;
}

/*
 * Reads the MAC Address and the core metrics of an Update of the shape's size. On false, `report`
 * is garbage.
 */
DLEP_HOT bool dlep_shape_read(const struct dlep_shape *shape, unsigned placed, unsigned mac_length,
                              const struct dlep_dialect *dialect, const uint8_t *message,
                              struct link_report *report)
{
    const uint8_t *mac = message + shape->mac_at;
    uint32_t mismatch = dlep_shape_mismatch(dialect, mac, dlep_header(DLEP_ITEM_MAC, mac_length));

    report->kind = shape->kind;
    report->key.mac = dlep_load_number(mac, mac_length);
    report->key.id_length = 0;
    report->metrics.present = shape->present;
#define X(id, field, bits, ...)                                                                \
    if (LINK_##id < LINK_CORE_COUNT && placed & LINK_BIT(LINK_##id)) {                         \
        const uint8_t *at = message + shape->metric_at[LINK_##id];                             \
        const uint64_t value = load_be##bits(at), highest = LINK_##id##_HIGHEST;               \
                                                                                               \
        mismatch |= dlep_shape_mismatch(dialect, at, dlep_header(DLEP_ITEM_##id, (bits) / 8)); \
        mismatch |= value > highest;                                                           \
        report->metrics.field = value;                                                         \
    }
    DLEP_METRIC_ITEMS(X)
#undef X
    return !mismatch;
}

/* The size of the Update at `data`, if that is one and is whole; or else zero. */
DLEP_HOT size_t dlep_update_size(const struct dlep_dialect *dialect, const uint8_t *data,
                                 size_t left)
{
    if (left < DLEP_HEADER_LENGTH ||
        (dialect ? data[0] != dialect->update_code : load_be16(data) != DLEP_DESTINATION_UPDATE))
        return 0;

    const size_t size = dialect ? draft14_size(data) : dlep_size(data);

    return size <= left ? size : 0;
}

/* The hot loop: fills the room with Updates of the session's shape, and returns how many. */
DLEP_HOT size_t dlep_shape_fill(const struct dlep_session *session,
                                const struct dlep_dialect *dialect, const uint8_t *data,
                                const uint8_t *end)
{
    /* In locals, since the compiler must assume that a store to a report changes the session. */
    const struct dlep_shape *shape = &session->shape;
    const struct link_room room = *session->config->room;
    const size_t size = shape->size;
    const unsigned placed = shape->placed, mac_length = session->mac_length;
    const bool has_others = shape->other_count | shape->kind.parts;
    struct link_report *report = room.next;

    if (size == 0 || size > (size_t)(end - data) || shape->in_dialect != (dialect != NULL))
        return 0;
    for (const uint8_t *const last = end - size; report < room.end && data <= last;
         report++, data += size) {
        const bool is_like = dialect ? data[0] == dialect->update_code && draft14_size(data) == size
                                     : !dlep_shape_mismatch(NULL, data + DLEP_HEADER_LENGTH,
                                                            dlep_header(DLEP_DESTINATION_UPDATE,
                                                                        size - DLEP_HEADER_LENGTH));

        if (!is_like || !dlep_shape_read(shape, placed, mac_length, dialect, data, report) ||
            (unlikely(has_others) && !dlep_shape_read_others(session, dialect, data, report)))
            break;
    }
    return report - room.next;
}

/* Stages the whole Updates from `data` on that take the short cut, and returns where they end. */
DLEP_HOT const uint8_t *dlep_shortcut_take(struct dlep_session *session,
                                           const struct dlep_dialect *dialect, const uint8_t *data,
                                           const uint8_t *end, uint64_t now_ns)
{
    const struct dlep_config *config = session->config;
    const struct dlep_shape *shape = &session->shape;
    bool is_fresh = false; /* the shape is that of the message at `data` */
    size_t taken = 0, size;

    while (dlep_session_stages(session) && (size = dlep_update_size(dialect, data, end - data))) {
        const size_t count = dlep_shape_fill(session, dialect, data, end);

        if (count == 0 && (is_fresh || !dlep_shape_learn(session, dialect, data, size)))
            break;
        is_fresh = count == 0;
        if (is_fresh)
            continue;
        data += count * shape->size;
        taken += count;
        if (unlikely(shape->kind.is_tolerated))
            counter_add(&config->counters->messages_tolerated, count);
        if (dialect && shape->present & LINK_BIT(LINK_LATENCY))
            session->dialect_state->short_latency = !(shape->placed & LINK_BIT(LINK_LATENCY));
        config->handlers->reports(session, count);
    }
    if (taken > 0)
        dlep_session_hear(session, DLEP_DESTINATION_UPDATE, taken, now_ns);
    return data;
}
