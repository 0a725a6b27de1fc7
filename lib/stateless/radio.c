/* The radio's role. */
#include "stateless/radio.h"

static void forget(struct stateless_tuple *tuple, UNUSED uint64_t now_ns)
{
    stateless_set_remove(tuple);
}

/* Section 10.3 */
static void follow_configuration(struct stateless_radio *radio, uint64_t now_ns)
{
    const struct stateless_tuple *configured = stateless_set_first(&radio->configuration);
    struct stateless_tuple *own = stateless_set_first(&radio->interface.set);
    const bool up = configured ? configured->entry.up : radio->config->default_up;

    if (up == radio->up)
        return;
    radio->up = up;
    if (own) {
        own->entry.up = up;
        stateless_advertiser_repeat(&radio->interface, now_ns);
    }
    radio->config->switched(radio, now_ns);
}

static void configuration_expired(struct stateless_tuple *tuple, uint64_t now_ns)
{
    struct stateless_radio *radio = container_of(tuple->set, struct stateless_radio, configuration);

    stateless_set_remove(tuple);
    follow_configuration(radio, now_ns);
}

static void init_advertiser(struct stateless_radio *radio, struct stateless_advertiser *advertiser,
                            enum stateless_order order)
{
    *advertiser = (struct stateless_advertiser){
        .order = order,
        .originator = order == STATELESS_NEIGHBOR_UPDATE ? radio->id : STATELESS_NO_ID,
        .timing = &radio->timing,
        .send = radio->config->send,
        .context = radio,
    };
    stateless_advertiser_init(advertiser, radio->config->host, forget);
}

void stateless_radio_init(struct stateless_radio *radio,
                          const struct stateless_radio_config *config, uint64_t id)
{
    *radio = (struct stateless_radio){config, id, config->default_up, .timing = config->timing};
    init_advertiser(radio, &radio->interface, STATELESS_INTERFACE_UPDATE);
    init_advertiser(radio, &radio->neighbors, STATELESS_NEIGHBOR_UPDATE);
    init_advertiser(radio, &radio->destinations, STATELESS_LOCAL_DESTINATION);
    stateless_set_init(&radio->configuration, config->host, configuration_expired);
}

void stateless_radio_clear(struct stateless_radio *radio)
{
    stateless_advertiser_clear(&radio->interface);
    stateless_advertiser_clear(&radio->neighbors);
    stateless_advertiser_clear(&radio->destinations);
    stateless_set_clear(&radio->configuration);
    stateless_radio_init(radio, radio->config, radio->id);
}

bool stateless_radio_describe(struct stateless_radio *radio, struct span values, uint64_t now_ns)
{
    const struct stateless_entry entry = {radio->id, STATELESS_NO_ID, radio->up, values};

    return stateless_advertiser_put(&radio->interface, &entry, NEVER, now_ns);
}

bool stateless_radio_set_neighbor(struct stateless_radio *radio,
                                  const struct stateless_entry *neighbor, uint64_t now_ns)
{
    const struct stateless_entry lost = {.address = neighbor->address, .peer = neighbor->peer};

    return stateless_advertiser_put(&radio->neighbors, neighbor->up ? neighbor : &lost,
                                    neighbor->up ? NEVER : now_ns + radio->timing.hold_ns, now_ns);
}

void stateless_radio_leave(struct stateless_radio *radio, uint64_t now_ns)
{
    radio->timing.hold_ns = 0;
    stateless_advertiser_repeat(&radio->neighbors, now_ns);
    stateless_advertiser_repeat(&radio->destinations, now_ns);
    stateless_advertiser_repeat(&radio->interface, now_ns);
}

bool stateless_radio_is_idle(const struct stateless_radio *radio)
{
    return stateless_advertiser_is_idle(&radio->interface) &&
           stateless_advertiser_is_idle(&radio->neighbors) &&
           stateless_advertiser_is_idle(&radio->destinations);
}

void stateless_radio_obey(struct stateless_radio *radio,
                          const struct stateless_order_header *heading,
                          const struct stateless_entry *entry, uint64_t now_ns)
{
    const struct stateless_set *destinations = &radio->destinations.set;
    const uint64_t until_ns = now_ns + heading->validity_ns;
    bool kept;

    if (heading->order == STATELESS_SETUP_RADIO) {
        kept = stateless_set_put(&radio->configuration, entry, until_ns);
        follow_configuration(radio, now_ns);
    } else {
        kept = (stateless_set_count(destinations) < STATELESS_MAX_LOCAL_DESTINATIONS ||
                stateless_set_find(destinations, entry->address, entry->peer)) &&
               stateless_advertiser_put(&radio->destinations, entry, until_ns, now_ns);
    }
    counter_add(&radio->config->host->counters->stateless_entries_over_limit, !kept);
}
