/* What the short cut takes from the table of rules: above all, the shape of an Update. */
#include "dlep/session/shortcut.h"

/* A message of these can tell something by an item that it lacks. */
#define TELLING_EXTENSIONS (DLEP_EXTENSION_BIT(DLEP_MULTI_HOP) | DLEP_CREDIT_EXTENSIONS)

static bool add_other(struct dlep_shape *shape, struct dlep_shape_item item,
                      enum dlep_shape_use use, unsigned parts)
{
    if (shape->other_count == DLEP_SHAPE_OTHERS)
        return false;
    item.use = use;
    shape->others[shape->other_count++] = item;
    shape->kind.parts |= parts;
    return true;
}

static bool add_private(struct dlep_shape *shape, const struct dlep_terms *terms,
                        const struct dlep_private *entry, struct dlep_shape_item item)
{
    const size_t length = (uint16_t)item.header;

    if (!attribute_is_number(entry->type))
        return add_other(shape, item, DLEP_SHAPE_FINGERPRINTED, LINK_REPORT_FINGERPRINT);
    item.place = entry - terms->offer->privates.entries;
    shape->numbers |= 1u << item.place;
    return length > 0 && length <= sizeof(uint64_t) &&
           add_other(shape, item,
                     entry->type == ATTRIBUTE_SIGNED ? DLEP_SHAPE_SIGNED_NUMBER : DLEP_SHAPE_NUMBER,
                     LINK_REPORT_NUMBERS);
}

static bool add_metric(struct dlep_shape *shape, const struct dlep_item_use *use, bool in_dialect,
                       struct dlep_shape_item item)
{
    const unsigned bit = LINK_BIT(use->rule->metric), length = (uint16_t)item.header;

    shape->present |= bit;
    if (length == use->rule->min_length && bit & LINK_CORE_BITS) {
        shape->placed |= bit;
        shape->metric_at[use->rule->metric] = item.at;
        return true;
    }
    item.place = use->type;
    return (length == use->rule->min_length ||
            (in_dialect && use->type == DLEP_ITEM_LATENCY && length == sizeof(uint32_t))) &&
           add_other(shape, item, DLEP_SHAPE_METRIC, 0);
}

/* One that its rule takes, for the first time unless it stands. */
static bool add_known(struct dlep_session *session, const struct dlep_item_use *use,
                      bool in_dialect, struct dlep_shape_item item)
{
    struct dlep_shape *shape = &session->shape;
    const size_t length = (uint16_t)item.header;

    if (use->rule->form == DLEP_FORM_METRIC)
        return add_metric(shape, use, in_dialect, item);
    if (use->rule->stands) {
        shape->kind.address_count += use->rule->form == DLEP_FORM_ADDRESS;
        return add_other(shape, item, DLEP_SHAPE_FINGERPRINTED, LINK_REPORT_FINGERPRINT);
    }
    switch (use->type) {
    case DLEP_ITEM_MAC:
        shape->mac_at = item.at;
        return length == session->mac_length;
    case DLEP_ITEM_LINK_ID:
        return length == session->terms.link_id_length &&
               add_other(shape, item, DLEP_SHAPE_LINK_ID, LINK_REPORT_ID);
    case DLEP_ITEM_LATENCY_RANGE:
        shape->present |= LINK_RANGE_BITS;
        return length == use->rule->min_length && add_other(shape, item, DLEP_SHAPE_RANGE, 0);
    default:
        return false; /* it is an event, such as a Pause or a Grant */
    }
}

/* The first message to need a tolerance goes to the rules, which say so. */
static bool tolerate(struct dlep_session *session, unsigned tolerance)
{
    session->shape.kind.is_tolerated = true;
    return session->tolerances_used & tolerance;
}

/* Type zero stands for an item that needs translating, and a skipped identifier merges links. */
static bool add_skipped(struct dlep_session *session, const struct dlep_item_use *use,
                        struct dlep_shape_item item)
{
    return use->type != 0 && use->type != DLEP_ITEM_LINK_ID &&
           use->type != DLEP_ITEM_LINK_ID_LENGTH && tolerate(session, use->tolerance) &&
           add_other(&session->shape, item, DLEP_SHAPE_SKIPPED, 0);
}

static bool add_items(struct dlep_session *session, const struct dlep_dialect *dialect,
                      const uint8_t *message, size_t size)
{
    const struct dlep_decoding update =
        dlep_session_decoding(session, DLEP_DESTINATION_UPDATE, DLEP_MODEM);
    const size_t head = dialect ? DRAFT14_ITEM_HEADER : DLEP_HEADER_LENGTH;
    size_t at = dialect ? DRAFT14_SIGNAL_HEADER : DLEP_HEADER_LENGTH;
    uint64_t taken = 0;

    while (at + head <= size) {
        const struct dlep_shape_item item = {dlep_header_of(dialect, message + at + head),
                                             .at = at + head};
        const struct dlep_item_use use = dlep_item_use(&update, item.header >> 16);

        if (use.rule && taken & DLEP_ITEM_BIT(use.type) && !use.rule->stands)
            return false;
        if (!(use.rule    ? add_known(session, &use, dialect, item)
              : use.entry ? add_private(&session->shape, &session->terms, use.entry, item)
                          : add_skipped(session, &use, item)))
            return false;
        taken |= use.rule ? DLEP_ITEM_BIT(use.type) : 0;
        at += head + (uint16_t)item.header;
    }
    return at == size && taken & DLEP_ITEM_BIT(DLEP_ITEM_MAC);
}

bool dlep_shape_learn(struct dlep_session *session, const struct dlep_dialect *dialect,
                      const uint8_t *message, size_t size)
{
    struct dlep_shape *shape = &session->shape;

    memset(shape, 0, offsetof(struct dlep_shape, others));
    if (session->mac_length == 0 || size > UINT16_MAX ||
        !add_items(session, dialect, message, size) ||
        (shape->present & ~session->declared &&
         !tolerate(session, DLEP_TOLERATE_UNDECLARED_METRICS)))
        return false;
    shape->kind.parts |= shape->present & LINK_EXTRA_BITS ? LINK_REPORT_EXTRAS : 0;
    shape->kind.parts |=
        session->terms.extensions & TELLING_EXTENSIONS ? LINK_REPORT_FINGERPRINT : 0;
    /* The rules may want a copy of it, and in the RFC's encoding. */
    if (shape->kind.parts & LINK_REPORT_FINGERPRINT && (dialect || size > LINK_REPORT_COPY_MAX))
        return false;
    shape->in_dialect = dialect;
    shape->size = size;
    return true;
}

void dlep_shortcut_fingerprint_up(const struct dlep_session *session, struct span items,
                                  struct link_report *up)
{
    uint64_t fingerprint = 0;
    struct dlep_item item;

    if (!(session->terms.extensions & TELLING_EXTENSIONS))
        return;
    for (size_t cursor = 0; dlep_next_item(items, &cursor, &item);) {
        const struct dlep_item_rule *rule = dlep_item_rule(item.type);

        if (rule && rule->stands && rule->extensions & session->terms.extensions)
            fingerprint = dlep_fingerprint(&session->config->secret, fingerprint,
                                           dlep_header_of(NULL, item.value.data), item.value.data);
    }
    up->fingerprint = fingerprint | 1;
    up->kind.parts |= LINK_REPORT_FINGERPRINT;
}
