/* Link identifiers, latency ranges, hop counts and a private item, on the modems that have them. */
#include "world.h"

#define EVERY 4 /* links, one has an identifier */
#define USUAL_LATENCY 100000
#define MAX_HOPS 4
#define SNR_SPAN 200

struct dlep_offer extras_offer(struct world *world)
{
    const unsigned three = DLEP_EXTENSION_BIT(DLEP_MULTI_HOP) | DLEP_EXTENSION_BIT(DLEP_LINK_ID) |
                           DLEP_EXTENSION_BIT(DLEP_LATENCY_RANGE);
    bool is_stranger = world->plan.stranger;
    struct dlep_offer offer = {0};
    struct error error;

    if (!is_stranger && pick(world, 2))
        return offer;
    offer.extensions =
        is_stranger ? three | world->plan.stranger_flow : pick(world, UINT8_MAX) & three;
    if (!is_stranger && pick(world, 2))
        offer.extensions |= pick(world, UINT8_MAX) & DLEP_FLOW_EXTENSIONS;
    offer.link_id_length = is_stranger ? DLEP_DEFAULT_LINK_ID_LENGTH : 1 + pick(world, LINK_ID_MAX);
    if (is_stranger || pick(world, 2))
        require(dlep_privates_add(&offer.privates, PRIVATE_EXTENSION, &error), "%s", error.text);
    return offer;
}

struct link_key extras_key(const struct modem *modem, unsigned link)
{
    struct link_key key = {.mac = FIRST_LINK_MAC + link, .mac_length = EUI48_LENGTH};

    if (modem->offer.extensions & DLEP_EXTENSION_BIT(DLEP_LINK_ID) && link % EVERY == EVERY - 1) {
        key.mac--;
        key.id_length = modem->offer.link_id_length;
        key.id[key.id_length - 1] = link;
    }
    return key;
}

unsigned extras_link(const struct modem *modem, const struct link_key *key)
{
    uint64_t link = key->mac - FIRST_LINK_MAC + (key->id_length > 0);
    const struct link_key wanted = extras_key(modem, link);

    return link < LINKS && link_key_equal(key, &wanted) ? link : LINKS;
}

/* Half of them are within the band of the last. */
static void report_range(struct world *world, struct link_state *state,
                         struct dlep_message *message)
{
    for_each_bit(metric, LINK_RANGE_BITS) {
        uint64_t value = USUAL_LATENCY + pick(world, USUAL_LATENCY / 5);

        link_metric_set(&message->metrics, metric, value);
        link_metric_set(&state->metrics, metric, value);
    }
}

/* A report without the item says one hop. */
static void report_hops(struct world *world, struct link_state *state, struct dlep_message *message)
{
    unsigned hops = chance(world, MILLE / 16) ? 1 + pick(world, MAX_HOPS) : 0;

    if (hops > 0)
        link_metric_set(&message->metrics, LINK_HOP_COUNT, hops);
    message->potentially_direct = hops > 0 && pick(world, 2);
    link_metric_set(&state->metrics, LINK_HOP_COUNT, hops ?: 1);
    state->potentially_direct = message->potentially_direct && hops > 1;
}

static void put_private(struct radio *radio, const struct link_state *state,
                        struct dlep_message *message)
{
    struct writer item = writer_on(radio->private_item, sizeof(radio->private_item));
    uint8_t value[sizeof(int32_t)];

    store_be32(value, state->snr);
    dlep_encode_bytes(&item, radio->modem->offer.privates.entries[0].item,
                      (struct span){value, sizeof(value)});
    message->more_items = span_of_writer(&item);
}

void extras_report(struct radio *radio, struct link_state *state, struct dlep_message *message)
{
    struct world *world = radio->modem->world;
    const struct dlep_terms *terms = &radio->dlep.terms;

    if (dlep_terms_have(terms, DLEP_LATENCY_RANGE) && chance(world, MILLE / 4))
        report_range(world, state, message);
    if (dlep_terms_have(terms, DLEP_MULTI_HOP) && state != &radio->truth.modem)
        report_hops(world, state, message);
    if (terms->privates && chance(world, MILLE / 8)) {
        state->snr = (int64_t)pick(world, SNR_SPAN) - SNR_SPAN / 2;
        put_private(radio, state, message);
    }
    flow_report(radio, state, message);
    radio->agreed_ns = NEVER;
}

void extras_repeat(struct radio *radio, const struct link_state *state,
                   struct dlep_message *message)
{
    message->potentially_direct = state->potentially_direct;
    message->has_tid = state->tid != 0;
    message->tid = state->tid;
    if (state->snr)
        put_private(radio, state, message);
}

void extras_see(struct link_state *state, const struct dlepfeed_attributes *attributes)
{
    struct dlepfeed_attribute attribute;

    if (dlepfeed_attribute_find(attributes, "snr", &attribute))
        state->snr = (int64_t)attribute.number;
    state->attributes_size = attributes->size;
    state->potentially_direct =
        dlepfeed_attribute_find(attributes, "potentially_direct", &attribute);
}
