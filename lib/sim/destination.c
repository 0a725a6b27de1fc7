/* What a destination's metrics and addresses are: derived if it is generated, or else stored. */
#include <stdlib.h>

#include "sim/fleet.h"

/* The best level. With the most jitter, rates stay under the maximum that the modems declare. */
#define BEST_CDRR_BPS 64000000
#define BEST_CDRT_BPS 48000000
#define BEST_LATENCY_US 2000
#define BEST_RLQR 96
#define FULL_RLQR 100
/* From one level to the next. */
#define RATE_FACTOR 0.8
#define RLQR_STEP 6

#define DOCUMENTATION_PREFIX6 0x20010db8

static struct sim_range range_around(double value, uint32_t jitter_bp)
{
    uint32_t reach = (uint32_t)(value * jitter_bp / SIM_WHOLE_BP);

    return (struct sim_range){.low = (uint32_t)value - reach, .span = 2 * reach};
}

void sim_levels_init(struct sim *sim)
{
    uint32_t jitter_bp = sim->config.jitter_bp;
    double factor = 1;

    for (unsigned i = 0; i < SIM_LEVELS; i++) {
        struct sim_level level = {
            .cdrr = range_around(BEST_CDRR_BPS * factor, jitter_bp),
            .cdrt = range_around(BEST_CDRT_BPS * factor, jitter_bp),
            .latency = range_around(BEST_LATENCY_US / factor, jitter_bp),
            .rlqr = range_around(BEST_RLQR - RLQR_STEP * i, jitter_bp),
        };

        level.rlqr.span = min_u64(level.rlqr.span, FULL_RLQR - level.rlqr.low);
        sim->levels[i] = sim->levels[(SIM_PHASES - i) % SIM_PHASES] = level;
        factor *= RATE_FACTOR;
    }
}

static uint64_t named_hash(const struct sim_modem *modem, const struct link_key *key)
{
    static const struct hash_key secret = {0x243f6a8885a308d3, 0x13198a2e03707344};

    return hash_words(&secret, modem->number, link_key_hash(&secret, key));
}

struct sim_destination sim_find(struct sim_modem *modem, const struct link_key *key)
{
    uint64_t index = key->mac - sim_first_mac(modem);

    if (key->id_length == 0 && index < modem->sim->config.destinations &&
        modem->links[index].state != SIM_MOVED)
        return sim_generated(modem, index);
    map_for_each_match(node, &modem->sim->named, named_hash(modem, key)) {
        struct sim_named *named = container_of(node, struct sim_named, by_mac);

        if (named->modem == modem && link_key_equal(&named->key, key))
            return sim_of_named(named);
    }
    return (struct sim_destination){.modem = modem, .mac = key->mac};
}

static struct link_metrics own_metrics(struct sim_destination destination)
{
    if (destination.named)
        return destination.named->metrics;

    const struct sim_link *link = destination.link;
    const struct sim_level *level = &destination.modem->sim->levels[link->phase];
    struct link_metrics metrics = destination.modem->metrics;
    struct link_metrics own = {
        .cdrr = sim_range_at(level->cdrr, link->noise),
        .cdrt = sim_range_at(level->cdrt, link->noise),
        .latency = sim_range_at(level->latency, link->noise),
        .rlqr = sim_range_at(level->rlqr, link->noise),
        .present = SIM_VARYING & ~link->inherited,
    };
    const struct link_metrics range = sim_range_of(own.latency);

    link_metrics_merge(&metrics, &own);
    if (metrics.present & LINK_RANGE_BITS && !(link->inherited & SIM_RANGE))
        link_metrics_merge(&metrics, &range);
    return metrics;
}

struct link_metrics sim_metrics(struct sim_destination destination)
{
    struct link_metrics metrics = own_metrics(destination);

    sim_add_hops(destination, &metrics);
    if (destination.modem->sim->radios)
        sim_radio_fit_metrics(&metrics);
    return metrics;
}

/* A generated destination's are 2001:db8:N:N::1 and up, where N:N is the end of its MAC. */
struct link_addresses sim_addresses(struct sim_destination destination,
                                    struct link_address storage[SIM_MAX_ADDRESSES])
{
    if (destination.named)
        return destination.named->addresses;

    uint32_t count = destination.modem->sim->config.addresses;

    for (uint32_t i = 0; i < count; i++) {
        struct ip_addr address = {
            .words = {htobe64((uint64_t)DOCUMENTATION_PREFIX6 << 32 | (uint32_t)destination.mac),
                      htobe64(i + 1)},
        };

        storage[i] = link_address_of(address.bytes, true, false, 0);
    }
    return (struct link_addresses){.items = storage, .count = count, .capacity = count};
}

void sim_describe(struct sim_destination destination, struct dlep_message *message)
{
    struct dlep_address_change *changes = destination.modem->sim->changes;
    struct link_address storage[SIM_MAX_ADDRESSES];
    struct link_addresses addresses = sim_addresses(destination, storage);

    for (uint32_t i = 0; i < addresses.count; i++)
        changes[i] = (struct dlep_address_change){.address = addresses.items[i], .add = true};
    message->metrics = sim_metrics(destination);
    message->addresses = changes;
    message->address_count = addresses.count;
    sim_flow_associate(destination.modem, message);
    if (!destination.named)
        return;
    message->potentially_direct = destination.named->potentially_direct;
    message->more_items =
        sim_private_items(destination.modem, span_of_writer(&destination.named->privates));
}

void sim_addresses_reserve(struct link_addresses *set, uint32_t more)
{
    uint32_t capacity = min_u64(set->count + more, SIM_MAX_ADDRESSES);

    if (capacity <= set->capacity)
        return;

    struct link_address *items = reallocarray(set->items, capacity, sizeof(*items));

    if (items) {
        set->items = items;
        set->capacity = capacity;
    }
}

static bool take_over(struct sim_named *named, struct sim_destination generated)
{
    struct link_address storage[SIM_MAX_ADDRESSES];
    struct link_addresses addresses = sim_addresses(generated, storage);

    sim_addresses_reserve(&named->addresses, addresses.count);
    for (uint32_t i = 0; i < addresses.count; i++)
        if (link_addresses_edit(&named->addresses, &addresses.items[i], true) != LINK_EDIT_DONE)
            return false;
    named->metrics = sim_metrics(generated);
    named->link = *generated.link;
    named->link.reachable = true; /* it leaves the load, so no flap's end will find it */
    generated.link->state = SIM_MOVED;
    return true;
}

struct sim_named *sim_name(struct sim_modem *modem, const struct link_key *key)
{
    struct sim_destination found = sim_find(modem, key);

    if (found.named)
        return found.named;

    struct sim_named *named = malloc(sizeof(*named));

    if (!named)
        return NULL;
    *named = (struct sim_named){.modem = modem, .key = *key, .metrics = modem->metrics};
    if (!map_insert(&modem->sim->named, &named->by_mac, named_hash(modem, key))) {
        free(named);
        return NULL;
    }
    list_append(&modem->named, &named->node);
    if (found.link && !take_over(named, found)) {
        sim_named_free(named);
        return NULL;
    }
    return named;
}

void sim_named_free(struct sim_named *named)
{
    struct sim *sim = named->modem->sim;

    sim->markers -= named->purpose == SIM_MARKER;
    map_remove(&sim->named, &named->by_mac);
    list_remove(&named->node);
    free(named->addresses.items);
    free(named->privates.data);
    free(named);
}

/* Section 12.7: a Session Update's metrics overwrite those of every destination. */
void sim_inherit(struct sim_modem *modem, const struct link_metrics *metrics)
{
    const unsigned overwritten =
        (metrics->present & SIM_VARYING) | (metrics->present & LINK_RANGE_BITS ? SIM_RANGE : 0);

    link_metrics_merge(&modem->metrics, metrics);
    for (uint32_t i = 0; i < modem->sim->config.destinations; i++)
        modem->links[i].inherited |= overwritten;
    list_for_each(node, &modem->named)
        link_metrics_merge(&container_of(node, struct sim_named, node)->metrics, metrics);
}
