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
#define READING_LIST_BYTES (2 * ATTRIBUTE_NAME_MAX)

static struct sim_range range_around(double value, uint32_t jitter_bp)
{
    uint32_t reach = (uint32_t)(value * jitter_bp / SIM_WHOLE_BP);

    return (struct sim_range){.low = (uint32_t)value - reach, .span = 2 * reach};
}

void sim_levels_init(struct sim *sim)
{
    uint32_t jitter_bp = sim->config.jitter_bp;
    const struct sim_reading *reading = &sim->config.profile->reading;
    const uint32_t stray = reading->stray_per_percent * jitter_bp / BP_PER_PERCENT;
    double factor = 1;

    for (unsigned i = 0; i < SIM_LEVELS; i++) {
        struct sim_level level = {
            .cdrr = range_around(BEST_CDRR_BPS * factor, jitter_bp),
            .cdrt = range_around(BEST_CDRT_BPS * factor, jitter_bp),
            .latency = range_around(BEST_LATENCY_US / factor, jitter_bp),
            .rlqr = range_around(BEST_RLQR - RLQR_STEP * i, jitter_bp),
            .reading = {reading->best + reading->per_level * i - stray, 2 * stray},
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
    const struct sim *sim = destination.modem->sim;
    const struct sim_level *level = &sim->levels[link->phase];
    struct link_metrics metrics = sim_has_habit(sim, SIM_REPORTS_IN_ROUNDS)
                                      ? sim_fitted(destination.modem, sim->dlep.declared)
                                      : destination.modem->metrics;
    struct link_metrics own = {
        .cdrr = sim_range_at(level->cdrr, link->noise),
        .cdrt = sim_range_at(level->cdrt, link->noise),
        .latency = sim_range_at(level->latency, link->noise),
        .rlqr = sim_range_at(level->rlqr, link->noise),
        .present = SIM_VARYING & ~link->inherited,
    };
    const struct link_metrics range = sim_range_of(own.latency);

    if (sim_has_habit(sim, SIM_SENDS_UNDECLARED_RESOURCES))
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

static int32_t generated_reading(struct sim_destination destination)
{
    const struct sim_link *link = destination.link;

    return (int32_t)sim_range_at(destination.modem->sim->levels[link->phase].reading, link->noise);
}

bool sim_reading_of(struct sim_destination destination, int64_t *value)
{
    const struct dlep_private *entry = sim_reading_item(destination.modem);
    struct attribute kept;

    if (!entry)
        return false;
    if (!destination.named) {
        *value = generated_reading(destination);
        return true;
    }
    for (size_t cursor = 0;
         attribute_next(span_of_writer(&destination.named->privates), &cursor, &kept);) {
        size_t length =
            min_u64(kept.value.length, destination.modem->sim->config.profile->reading.length);

        if (length == 0 || strcmp(kept.name, entry->name) != 0)
            continue;

        uint64_t sign = entry->type == ATTRIBUTE_SIGNED ? UINT64_C(1) << (length * 8 - 1) : 0;

        *value = (load_be(kept.value.data + kept.value.length - length, length) ^ sign) - sign;
        return true;
    }
    return false;
}

/* A generated destination's reading, as a list like a named one's `privates`. */
static struct span generated_privates(struct sim_destination destination, struct writer list)
{
    const char *name = destination.modem->sim->config.profile->reading.name;
    uint8_t value[sizeof(uint32_t)];

    store_be32(value, generated_reading(destination));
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
    if (destination.named)
        return destination.named->addresses;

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
    if (!destination.named) {
        uint8_t list[READING_LIST_BYTES];

        message->more_items = sim_private_items(
            destination.modem, generated_privates(destination, writer_on(list, sizeof(list))));
        return;
    }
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
    uint8_t list[READING_LIST_BYTES];

    sim_addresses_reserve(&named->addresses, addresses.count);
    for (uint32_t i = 0; i < addresses.count; i++)
        if (link_addresses_edit(&named->addresses, &addresses.items[i], true) != LINK_EDIT_DONE)
            return false;
    if (!sim_keep_privates(named, generated_privates(generated, writer_on(list, sizeof(list)))))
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

/*
 * Section 12.7: a Session Update's metrics overwrite those of every destination. A modem that
 * reports in rounds means them as defaults only, and gives each destination its own.
 */
void sim_inherit(struct sim_modem *modem, const struct link_metrics *metrics)
{
    const unsigned overwritten =
        (metrics->present & SIM_VARYING) | (metrics->present & LINK_RANGE_BITS ? SIM_RANGE : 0);

    link_metrics_merge(&modem->metrics, metrics);
    if (sim_has_habit(modem->sim, SIM_REPORTS_IN_ROUNDS))
        return;
    for (uint32_t i = 0; i < modem->sim->config.destinations; i++)
        modem->links[i].inherited |= overwritten;
    list_for_each(node, &modem->named)
        link_metrics_merge(&container_of(node, struct sim_named, node)->metrics, metrics);
}

void sim_adopt_terms(struct sim_modem *modem)
{
    modem->suppressing = false;
    modem->metrics = (struct link_metrics){0};
    modem->metrics = sim_fitted(modem, modem->sim->dlep.declared);
    list_for_each(node, &modem->named) {
        struct sim_named *named = container_of(node, struct sim_named, node);

        named->hop_action = DLEP_HOP_RESET;
        if (named->key.id_length > 0 && !dlep_terms_have(&modem->session.terms, DLEP_LINK_ID))
            sim_named_free(named);
        else
            named->metrics = sim_fitted(modem, named->metrics);
    }
}
