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
#define PRIVATE_PREFIX4 0x0a000000
#define SUBNET_BITS 64
#define BP_PER_PERCENT 100
#define FULL_RESOURCES 100
#define PRIVATE_METRIC_LIST_BYTES (2 * ATTRIBUTE_NAME_MAX)

static struct sim_range range_around(double value, uint32_t jitter_bp)
{
    uint32_t deviation = (uint32_t)(value * jitter_bp / SIM_WHOLE_BP);

    return (struct sim_range){.low = (uint32_t)value - deviation, .span = 2 * deviation};
}

void sim_levels_init(struct sim *sim)
{
    uint32_t jitter_bp = sim->config.jitter_bp;
    const struct sim_private_metric *private_metric = &sim->config.profile->private_metric;
    const uint32_t deviation = private_metric->jitter_per_percent * jitter_bp / BP_PER_PERCENT;
    double factor = 1;

    for (unsigned i = 0; i < SIM_LEVELS; i++) {
        struct sim_level level = {
            .cdrr = range_around(BEST_CDRR_BPS * factor, jitter_bp),
            .cdrt = range_around(BEST_CDRT_BPS * factor, jitter_bp),
            .latency = range_around(BEST_LATENCY_US / factor, jitter_bp),
            .rlqr = range_around(BEST_RLQR - RLQR_STEP * i, jitter_bp),
            .private_metric = {private_metric->best + private_metric->per_level * i - deviation,
                               2 * deviation},
        };

        level.rlqr.span = min_u64(level.rlqr.span, FULL_RLQR - level.rlqr.low);
        sim->levels[i] = sim->levels[(SIM_PHASES - i) % SIM_PHASES] = level;
        factor *= RATE_FACTOR;
    }
}

static uint64_t stored_hash(const struct sim_modem *modem, const struct link_key *key)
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
    map_for_each_match(node, &modem->sim->stored, stored_hash(modem, key)) {
        struct sim_stored *stored = container_of(node, struct sim_stored, by_mac);

        if (stored->modem == modem && link_key_equal(&stored->key, key))
            return sim_of_stored(stored);
    }
    return (struct sim_destination){.modem = modem, .mac = key->mac};
}

static struct link_metrics own_metrics(struct sim_destination destination)
{
    if (destination.stored)
        return destination.stored->metrics;

    const struct sim_link *link = destination.link;
    const struct sim *sim = destination.modem->sim;
    const struct sim_level *level = &sim->levels[link->phase];
    struct link_metrics metrics =
        sim_has_quirk(sim, SIM_REPORTS_IN_ROUNDS)
            ? sim_negotiated_metrics(destination.modem, sim->dlep.declared)
            : destination.modem->metrics;
    struct link_metrics own = {
        .cdrr = sim_range_at(level->cdrr, link->noise),
        .cdrt = sim_range_at(level->cdrt, link->noise),
        .latency = sim_range_at(level->latency, link->noise),
        .rlqr = sim_range_at(level->rlqr, link->noise),
        .present = SIM_VARYING & ~link->inherited,
    };
    const struct link_metrics range = sim_range_of(own.latency);

    if (sim_has_quirk(sim, SIM_SENDS_UNDECLARED_RESOURCES))
        link_metric_set(&own, LINK_RESOURCES, FULL_RESOURCES);
    link_metrics_merge(&metrics, &own);
    if (metrics.present & LINK_RANGE_BITS && !(link->inherited & SIM_RANGE))
        link_metrics_merge(&metrics, &range);
    return metrics;
}

struct link_metrics sim_metrics(struct sim_destination destination)
{
    struct link_metrics metrics = own_metrics(destination);

    sim_add_hops(destination, &metrics);
    if (destination.modem->sim->protocol->restrict_metrics)
        destination.modem->sim->protocol->restrict_metrics(&metrics);
    return metrics;
}

static int32_t generated_private_metric(struct sim_destination destination)
{
    const struct sim_link *link = destination.link;

    return (int32_t)sim_range_at(destination.modem->sim->levels[link->phase].private_metric,
                                 link->noise);
}

bool sim_private_metric_of(struct sim_destination destination, int64_t *value)
{
    const struct dlep_private *entry = sim_private_metric_item(destination.modem);
    struct attribute kept;

    if (!entry)
        return false;
    if (!destination.stored) {
        *value = generated_private_metric(destination);
        return true;
    }
    for (size_t cursor = 0;
         attribute_next(span_of_writer(&destination.stored->privates), &cursor, &kept);) {
        size_t length = min_u64(kept.value.length,
                                destination.modem->sim->config.profile->private_metric.length);

        if (length == 0 || strcmp(kept.name, entry->name) != 0)
            continue;

        uint64_t sign = entry->type == ATTRIBUTE_SIGNED ? UINT64_C(1) << (length * 8 - 1) : 0;

        *value = (load_be(kept.value.data + kept.value.length - length, length) ^ sign) - sign;
        return true;
    }
    return false;
}

/* A generated destination's private metric, as a list like a stored one's `privates`. */
static struct span generated_privates(struct sim_destination destination, struct writer list)
{
    const char *name = destination.modem->sim->config.profile->private_metric.name;
    uint8_t value[sizeof(uint32_t)];

    store_be32(value, generated_private_metric(destination));
    if (name)
        attribute_set_bytes(&list, name, (struct span){value, sizeof(value)});
    return span_of_writer(&list);
}

/*
 * With N as the end of its MAC, a generated destination has 10.N.N.N, 2001:db8:N:N::1 and up, and
 * the subnet 2001:db8:N:N::/64.
 */
struct link_addresses sim_addresses(struct sim_destination destination,
                                    struct link_address storage[SIM_MAX_ADDRESSES])
{
    if (destination.stored)
        return destination.stored->addresses;

    const struct sim_config *config = &destination.modem->sim->config;
    uint8_t bytes[IP6_LENGTH] = {0};
    uint32_t count = 0;

    store_be32(bytes, PRIVATE_PREFIX4 + (uint32_t)destination.mac);
    if (config->addresses4)
        storage[count++] = link_address_of(bytes, false, false, 0);
    store_be64(bytes, (uint64_t)DOCUMENTATION_PREFIX6 << 32 | (uint32_t)destination.mac);
    for (uint32_t i = 0; i < config->addresses; i++) {
        store_be64(bytes + sizeof(uint64_t), i + 1);
        storage[count++] = link_address_of(bytes, true, false, 0);
    }
    if (config->subnets)
        storage[count++] = link_address_of(bytes, true, true, SUBNET_BITS);
    return (struct link_addresses){.items = storage, .count = count, .capacity = count};
}

void sim_fill_report(struct sim_destination destination, struct dlep_message *message)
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
    if (!destination.stored) {
        uint8_t list[PRIVATE_METRIC_LIST_BYTES];

        message->more_items = sim_private_items(
            destination.modem, generated_privates(destination, writer_on(list, sizeof(list))));
        return;
    }
    message->potentially_direct = destination.stored->potentially_direct;
    message->more_items =
        sim_private_items(destination.modem, span_of_writer(&destination.stored->privates));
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

static bool take_over(struct sim_stored *stored, struct sim_destination generated)
{
    struct link_address storage[SIM_MAX_ADDRESSES];
    struct link_addresses addresses = sim_addresses(generated, storage);
    uint8_t list[PRIVATE_METRIC_LIST_BYTES];

    sim_addresses_reserve(&stored->addresses, addresses.count);
    for (uint32_t i = 0; i < addresses.count; i++)
        if (link_addresses_edit(&stored->addresses, &addresses.items[i], true) != LINK_EDIT_DONE)
            return false;
    if (!sim_store_privates(stored, generated_privates(generated, writer_on(list, sizeof(list)))))
        return false;
    stored->metrics = sim_metrics(generated);
    stored->link = *generated.link;
    stored->link.reachable = true; /* it leaves the load, so no flap's end will find it */
    generated.link->state = SIM_MOVED;
    return true;
}

struct sim_stored *sim_store(struct sim_modem *modem, const struct link_key *key)
{
    struct sim_destination found = sim_find(modem, key);

    if (found.stored)
        return found.stored;

    struct sim_stored *stored = malloc(sizeof(*stored));

    if (!stored)
        return NULL;
    *stored = (struct sim_stored){.modem = modem, .key = *key, .metrics = modem->metrics};
    if (!map_insert(&modem->sim->stored, &stored->by_mac, stored_hash(modem, key))) {
        free(stored);
        return NULL;
    }
    list_append(&modem->stored, &stored->node);
    if (found.link && !take_over(stored, found)) {
        sim_stored_free(stored);
        return NULL;
    }
    return stored;
}

void sim_stored_free(struct sim_stored *stored)
{
    struct sim *sim = stored->modem->sim;

    sim->markers -= stored->purpose == SIM_MARKER;
    map_remove(&sim->stored, &stored->by_mac);
    list_remove(&stored->node);
    free(stored->addresses.items);
    free(stored->privates.data);
    free(stored);
}

/*
 * Section 12.7: a Session Update's metrics overwrite those of every destination. A modem that
 * reports in rounds means them as defaults only, and gives each destination its own.
 */
void sim_inherit(struct sim_modem *modem, const struct link_metrics *metrics)
{
    const unsigned overwritten =
        (metrics->present & SIM_VARYING) | (metrics->present & LINK_RANGE_BITS ? SIM_RANGE : 0);

    link_metrics_merge(&modem->metrics, metrics);
    if (sim_has_quirk(modem->sim, SIM_REPORTS_IN_ROUNDS))
        return;
    for (uint32_t i = 0; i < modem->sim->config.destinations; i++)
        modem->links[i].inherited |= overwritten;
    list_for_each(node, &modem->stored)
        link_metrics_merge(&container_of(node, struct sim_stored, node)->metrics, metrics);
}

void sim_start_session(struct sim_modem *modem)
{
    modem->suppressing = false;
    modem->metrics = (struct link_metrics){0};
    modem->metrics = sim_negotiated_metrics(modem, modem->sim->dlep.declared);
    list_for_each(node, &modem->stored) {
        struct sim_stored *stored = container_of(node, struct sim_stored, node);

        stored->hop_action = DLEP_HOP_RESET;
        if (stored->key.id_length > 0 && !dlep_terms_have(&modem->session.terms, DLEP_LINK_ID))
            sim_stored_free(stored);
        else
            stored->metrics = sim_negotiated_metrics(modem, stored->metrics);
    }
}
