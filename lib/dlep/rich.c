/*
 * The fast path for Destination Updates with the extensions' usual items: a Link Identifier, a Hop
 * Count, a Latency Range and a Credit Window Association.
 *
 * One modem's links differ in which of these they have, so the items are walked and no shape is
 * kept. A hop count and an association seldom change, and become a memo that the owner only
 * compares. Like shape.h this refuses nothing: the rules judge whatever does not fit, and whatever
 * the owner hands back.
 */
#include "dlep/machine.h"
#include "dlep/shape.h"

#define MAX_RUN 32 /* a full Ethernet segment's, and some 4 KiB of stack */
#define RANGE_LENGTH (2 * sizeof(uint64_t))

/* What the Updates of one session may have. The masks are of DLEP_ITEM_BITs. */
struct grammar {
    uint64_t allowed, required;
    unsigned mac_length, link_id_length;
    unsigned usual_hops; /* without a Hop Count */
};

static struct grammar grammar_of(const struct dlep_session *session)
{
    const struct dlep_terms *terms = &session->terms;
    const bool has_hops = dlep_terms_have(terms, DLEP_MULTI_HOP);
    const uint64_t required =
        DLEP_ITEM_BIT(DLEP_ITEM_MAC) |
        (dlep_terms_use_credit(terms) ? DLEP_ITEM_BIT(DLEP_ITEM_ASSOCIATION) : 0);

    return (struct grammar){
        .allowed = required | dlep_items_of(session->declared) |
                   (has_hops ? DLEP_ITEM_BIT(DLEP_ITEM_HOP_COUNT) : 0) |
                   (dlep_terms_have(terms, DLEP_LINK_ID) ? DLEP_ITEM_BIT(DLEP_ITEM_LINK_ID) : 0),
        .required = required,
        .mac_length = session->mac_length,
        .link_id_length = terms->link_id_length,
        .usual_hops = has_hops,
    };
}

static inline bool read_item(const struct grammar *grammar, const struct dlep_item *item,
                             struct link_rich_update *update, union dlep_memo *memo)
{
    const uint8_t *value = item->value.data;
    const size_t length = item->value.length;
    struct link_metrics *metrics = &update->metrics;

    switch (item->type) {
#define X(id, field, bits, most, name)                              \
    case DLEP_ITEM_##id: {                                          \
        const uint64_t highest = (most);                            \
                                                                    \
        if (length != (bits) / 8 || load_be##bits(value) > highest) \
            return false;                                           \
        link_metric_set(metrics, LINK_##id, load_be##bits(value));  \
        return true;                                                \
    }
        DLEP_METRIC_ITEMS(X)
#undef X
    case DLEP_ITEM_MAC:
        if (length != grammar->mac_length)
            return false;
        update->key.mac = dlep_load_number(value, length);
        update->key.mac_length = length;
        return true;
    case DLEP_ITEM_LINK_ID:
        if (length != grammar->link_id_length)
            return false;
        update->key.id_length = length;
        memcpy(update->key.id, value, length);
        return true;
    case DLEP_ITEM_LATENCY_RANGE:
        if (length != RANGE_LENGTH)
            return false;
        link_metric_set(metrics, LINK_LATENCY_MAX, load_be64(value));
        link_metric_set(metrics, LINK_LATENCY_MIN, load_be64(value + sizeof(uint64_t)));
        return metrics->latency_min <= metrics->latency_max; /* the owner counts any other */
    case DLEP_ITEM_HOP_COUNT:
        if (length != sizeof(uint16_t) || value[1] == 0)
            return false;
        memo->hop_count = value[1];
        memo->potentially_direct = dlep_hops_are_potentially_direct(value);
        return true;
    case DLEP_ITEM_ASSOCIATION:
        if (length != sizeof(memo->tid))
            return false;
        memo->has_tid = true;
        memo->tid = load_be16(value);
        return true;
    default:
        return false;
    }
}

static inline bool read_update(const struct grammar *grammar, const uint8_t *data,
                               struct link_rich_update *update)
{
    const struct span items = {data + DLEP_HEADER_LENGTH, dlep_size(data) - DLEP_HEADER_LENGTH};
    union dlep_memo memo = {0};
    uint64_t unseen = grammar->allowed;
    size_t cursor = 0;

    memo.hop_count = grammar->usual_hops;
    update->key.id_length = 0;
    update->metrics = dlep_empty_message.metrics;
    for (struct dlep_item item; dlep_next_item(items, &cursor, &item);) {
        if (item.type >= DLEP_ITEM_LIMIT || !(unseen & DLEP_ITEM_BIT(item.type)) ||
            !read_item(grammar, &item, update, &memo))
            return false;
        unseen ^= DLEP_ITEM_BIT(item.type);
    }
    update->memo = memo.word;
    return cursor == items.length && !(unseen & grammar->required);
}

static bool is_whole_update(const uint8_t *data, const uint8_t *end)
{
    const size_t left = end - data;

    return left >= DLEP_HEADER_LENGTH && left >= dlep_size(data) &&
           load_be16(data) == DLEP_DESTINATION_UPDATE;
}

const uint8_t *dlep_rich_take(struct dlep_session *session, const uint8_t *data, const uint8_t *end,
                              uint64_t now_ns)
{
    const struct dlep_handlers *handlers = session->config->handlers;
    const struct grammar grammar = grammar_of(session);
    struct link_rich_update run[MAX_RUN];
    size_t count = 0, applied = 0;

    for (const uint8_t *at = data;
         count < MAX_RUN && is_whole_update(at, end) && read_update(&grammar, at, &run[count]);
         at += dlep_size(at))
        count++;
    if (count == 0)
        return data;
    handlers->foresee(session, run, count);
    for (size_t i = 0; i < count && dlep_session_is_live(session); i++, data += dlep_size(data)) {
        if (likely(handlers->rich_update(session, &run[i]))) {
            applied++;
            continue;
        }
        dlep_session_dispatch(session, data, now_ns);
        if (handlers->sync && dlep_session_is_live(session))
            handlers->sync(session); /* it may have gone to `updates` */
    }
    if (applied > 0)
        dlep_session_hear(session, DLEP_DESTINATION_UPDATE, applied, now_ns);
    return data;
}
