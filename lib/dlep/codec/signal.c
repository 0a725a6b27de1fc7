/* Peer Discovery and Peer Offer (RFC 8175 sections 11.1, 12.3 and 12.4). */
#include "dlep/codec/codec.h"

#define MAGIC "DLEP"
#define MAGIC_LENGTH (sizeof(MAGIC) - 1)

#define PREFERENCES 4 /* the values of `preference` */

/* Section 7.1: TLS must come first, and IPv6 should. A higher one is better. */
static unsigned preference(const struct dlep_point *point)
{
    return point->tls * 2 + !ip_addr_is4(&point->endpoint.addr);
}

/* Points that are equally good stay in the modem's order. One that is spelt twice is kept once. */
static void keep_point(struct dlep_signal *signal, unsigned scores[static DLEP_MAX_POINTS],
                       const struct dlep_point *point, unsigned score)
{
    unsigned at = signal->point_count;

    for (unsigned i = 0; i < signal->point_count; i++)
        if (signal->points[i].tls == point->tls &&
            ip_endpoint_equal(&signal->points[i].endpoint, &point->endpoint))
            return;
    if (at == DLEP_MAX_POINTS && scores[--at] >= score)
        return;
    signal->point_count = at + 1;
    for (; at > 0 && scores[at - 1] < score; at--) {
        signal->points[at] = signal->points[at - 1];
        scores[at] = scores[at - 1];
    }
    signal->points[at] = *point;
    scores[at] = score;
}

void dlep_signal_rank_points(struct dlep_signal *signal, dlep_rank_fn *rank, void *context)
{
    unsigned scores[DLEP_MAX_POINTS] = {0};
    struct dlep_item item;

    signal->point_count = 0;
    for (size_t cursor = 0; dlep_next_item(signal->point_items, &cursor, &item);) {
        const struct dlep_item_rule *rule = dlep_item_rule(item.type);
        const uint8_t *value = item.value.data;

        if (!rule || rule->form != DLEP_FORM_POINT)
            continue;

        struct dlep_point point = {.tls = value[0] & DLEP_FLAG};

        point.endpoint.addr =
            rule->ip_bytes == IP4_LENGTH ? ip_addr_from4(value + 1) : ip_addr_from6(value + 1);
        if (item.value.length > rule->min_length)
            point.endpoint.port = load_be16(value + rule->min_length);

        const unsigned its_rank = rank(context, &point);

        keep_point(signal, scores, &point, its_rank * PREFERENCES + preference(&point));
    }
}

static unsigned fill_port(void *port, struct dlep_point *point)
{
    point->endpoint.port = point->endpoint.port ?: *(const uint16_t *)port;
    return 0;
}

bool dlep_signal_read(struct dlep_decoding *decoding, struct span items, unsigned tolerances,
                      uint16_t port, struct dlep_signal *signal, struct dlep_fault *fault)
{
    struct dlep_message message;

    if (!(decoding->rule->senders & DLEP_FROM(decoding->sender)))
        return dlep_fault_set(fault, DLEP_UNEXPECTED_MESSAGE, "%s is not for a %s",
                              decoding->rule->name,
                              dlep_role_name(dlep_other_role(decoding->sender)));
    if (!dlep_decode_items(decoding, items, &message, fault) ||
        !dlep_decode_admit(decoding, tolerances, fault))
        return false;
    signal->secured_medium = message.secured_medium;
    signal->peer_type = message.peer_type;
    if (message.taken & (DLEP_ITEM_BIT(DLEP_ITEM_POINT4) | DLEP_ITEM_BIT(DLEP_ITEM_POINT6)))
        signal->point_items = items;
    dlep_signal_rank_points(signal, fill_port, &port);
    return true;
}

bool dlep_decode_signal(struct span datagram, enum dlep_role receiver, unsigned tolerances,
                        struct dlep_signal *signal, struct dlep_fault *fault)
{
    if (datagram.length < MAGIC_LENGTH + DLEP_HEADER_LENGTH ||
        memcmp(datagram.data, MAGIC, MAGIC_LENGTH) != 0)
        return dlep_fault_set(fault, DLEP_INVALID_DATA, "the datagram has no DLEP signal header");

    const uint8_t *header = datagram.data + MAGIC_LENGTH;
    const size_t size = MAGIC_LENGTH + dlep_size(header);
    unsigned type = load_be16(header);
    struct span items = {header + DLEP_HEADER_LENGTH, dlep_size(header) - DLEP_HEADER_LENGTH};
    struct dlep_decoding decoding = {dlep_signal_rule(type), .sender = dlep_other_role(receiver)};

    if (!decoding.rule)
        return dlep_fault_set(fault, DLEP_UNKNOWN_MESSAGE, "signal type %u is unknown", type);
    if (size > datagram.length ||
        (size < datagram.length && !(tolerances & DLEP_TOLERATE_RESERVED_BITS))) {
        dlep_fault_format(fault, DLEP_INVALID_DATA, "%s claims %zu bytes of a datagram of %zu",
                          decoding.rule->name, size, datagram.length);
        fault->tolerances = size < datagram.length ? DLEP_TOLERATE_RESERVED_BITS : 0;
        return false;
    }
    *signal = (struct dlep_signal){.type = type};
    return dlep_signal_read(&decoding, items, tolerances, DLEP_PORT, signal, fault);
}

static void put_point(struct writer *writer, const struct dlep_point *point)
{
    const struct ip_addr *addr = &point->endpoint.addr;
    unsigned type = ip_addr_is4(addr) ? DLEP_ITEM_POINT4 : DLEP_ITEM_POINT6;
    const struct dlep_item_rule *rule = &dlep_item_rules[type];
    uint8_t *to = dlep_encode_item(writer, type, rule->max_length);

    if (!to)
        return;
    to[0] = point->tls ? DLEP_FLAG : 0;
    memcpy(to + 1, addr->bytes + IP6_LENGTH - rule->ip_bytes, rule->ip_bytes);
    store_be16(to + rule->min_length, point->endpoint.port);
}

bool dlep_signal_write(struct writer *writer, const struct dlep_signal *signal)
{
    size_t start = writer->length;

    writer_claim(writer, DLEP_HEADER_LENGTH);
    if (signal->peer_type.data)
        dlep_encode_text(writer, DLEP_ITEM_PEER_TYPE, signal->secured_medium, signal->peer_type);
    for (unsigned i = 0; i < signal->point_count; i++)
        put_point(writer, &signal->points[i]);
    return dlep_encode_finish(writer, start, signal->type);
}

bool dlep_encode_signal(struct writer *writer, const struct dlep_signal *signal)
{
    writer_bytes(writer, MAGIC, MAGIC_LENGTH);
    return dlep_signal_write(writer, signal);
}
