/* Modems and destinations entering and leaving the table and the feed, with flap dampening. */
#include "links/events.h"

#include <stdlib.h>

#define FEED_RETRY_NS NS_PER_S

bool links_init(struct links *links, const struct links_setup *setup, uint64_t now_ns)
{
    *links = (struct links){.feed = setup->feed,
                            .commit_ns = NEVER,
                            .events = setup->events,
                            .of_neighbors = setup->of_neighbors};
    links->filling = &links->groups[0];
    links->hashed = &links->groups[1];
    links->guessed = &links->groups[2];
    links->room =
        (struct link_room){links->filling->reports, links->filling->reports + LINKS_GROUP_SIZE};
    list_init(&links->closing);
    links_add_share(links, setup->protocol, setup->quota, setup->max_flap_history,
                    "limits.destinations is reached");
    links_set_time(links, now_ns);
    memcpy(&links->tuning, setup->tuning, sizeof(links->tuning));
    links->modems = calloc(setup->max_modems, sizeof(struct links_modem *));
    links->sources = calloc(setup->max_modems, sizeof(*links->sources));
    return journal_init(&links->journal, setup->max_modems, setup->max_destinations) &&
           links->modems && links->sources &&
           table_init(&links->table, setup->max_modems, setup->max_destinations, setup->key) &&
           deadlines_init(&links->deadlines, setup->max_destinations, now_ns);
}

void links_add_share(struct links *links, enum link_protocol protocol, struct links_quota *quota,
                     uint32_t max_flap_history, const char *when_full)
{
    links->shares[protocol] = (struct links_share){.quota = quota, .when_full = when_full};
    damp_history_init(&links->shares[protocol].history, max_flap_history);
}

void links_free(struct links *links)
{
    deadlines_free(&links->deadlines);
    links_forget_flaps(links);
    links_free_filters(links);
    table_free(&links->table);
    journal_free(&links->journal);
    free(links->sources);
}

bool links_open(struct links *links, struct links_modem *modem,
                const struct table_identity *identity, const char *peer_type,
                const struct link_metrics *defaults, struct table_fields fields)
{
    modem->protocol = identity->protocol;
    list_init(&modem->closing);
    modem->quiet_ns = links->tuning.restart_quiet_ns;
    if (!table_add_modem(&links->table, &modem->handle, identity, peer_type, defaults, fields))
        return false;
    if (!links_take_filters(links, modem)) {
        table_remove_modem(&links->table, &modem->handle);
        return false;
    }
    counter_inc(&links->gauges.sessions);
    links_note_modem_up(links, modem, peer_type);
    return true;
}

/* DLEP has no End-of-RIB marker (RFC 4724), so a pause stands for it. */
static void expect_links(struct links *links, const struct links_modem *modem)
{
    if (modem->quiet_ns && !links->of_neighbors)
        feed_expect_links(links->feed, modem->handle.modem->slot, links->now_ns + modem->quiet_ns);
}

bool links_publish_modem(struct links *links, struct links_modem *modem, const char *interface)
{
    struct table_modem *entry = modem->handle.modem;
    uint8_t attributes[ATTRIBUTE_LIST_MAX];
    struct link_numbers numbers;
    struct feed_modem record = {
        .id = entry->identity.id,
        .endpoint = entry->identity.endpoint,
        .protocol = entry->identity.protocol,
        .interface = interface,
        .peer_type = table_peer_type(entry),
        .secured_medium = entry->identity.secured_medium,
        .tls = entry->identity.tls,
        .extensions = entry->identity.extensions,
        .extension_count = entry->identity.extension_count,
        .metrics = entry->defaults.metrics,
        .addresses = entry->addresses ? entry->addresses->items : NULL,
        .address_count = entry->addresses ? entry->addresses->count : 0,
    };

    for (size_t i = 0; i < LINK_ATTACHMENTS; i++)
        record.attachments[i] = table_attachment_span(entry->attachments[i]);
    table_get_modem_numbers(entry, &numbers);
    record.attachments[LINK_ATTACHMENT_ATTRIBUTES] = table_attributes(
        entry, &numbers, record.attachments[LINK_ATTACHMENT_ATTRIBUTES], attributes);
    if (!feed_put_modem(links->feed, entry->slot, &record)) {
        counter_inc(&links->counters.feed_full);
        return false;
    }
    for_each_bit(field, numbers.present)
        entry->fields[field].value.published = numbers.values[field];
    if (!modem->published)
        expect_links(links, modem);
    modem->published = true;
    return true;
}

bool links_set_defaults(struct links_modem *modem, const struct link_metrics *metrics)
{
    const struct table_modem *entry = modem->handle.modem;
    struct link_metrics merged = entry->defaults.metrics;

    link_metrics_merge(&merged, metrics);

    const bool differ = !link_metrics_equal(&merged, &entry->defaults.metrics);

    /* The same values again still override those that a destination has reported since. */
    if (differ || (metrics->present && !entry->identity.keeps_own))
        table_set_defaults(&modem->handle, metrics);
    return differ;
}

void links_close(struct links *links, struct links_modem *modem, const char *cause)
{
    links_note_modem_down(links, modem, cause);
    table_close_modem(&modem->handle);
    counter_dec(&links->gauges.sessions);
    list_append(&links->closing, &modem->closing);
}

/* Names a link by where its modem is, not by its session, so that its history outlives that. */
static uint64_t link_hash(const struct links *links, uint32_t slot)
{
    const struct table *table = &links->table;
    const struct table_identity *modem = &table_modem_of(table, slot)->identity;
    const struct link_key key = table_key(table, slot);
    uint64_t place = (uint64_t)modem->interface << 16 | modem->endpoint.port;
    uint64_t where = table_has_radio_id(modem)
                         ? hash_words(&table->key, modem->radio_id, modem->interface)
                         : ip_addr_hash(&table->key, &modem->endpoint.addr, place);

    return hash_words(&table->key, where, link_key_hash(&table->key, &key));
}

static void set_flap(struct links *links, uint32_t slot, const struct damp_flap *flap)
{
    counter_add(&links->gauges.destinations_suppressed,
                flap->suppressed - table_penalty(&links->table, slot)->suppressed);
    table_set_penalty(&links->table, slot,
                      &(struct table_penalty){flap->at_ns, flap->penalty, flap->suppressed});
}

static bool put_link(struct links *links, uint32_t slot)
{
    const struct table_modem *modem = table_modem_of(&links->table, slot);
    const struct table_addresses *addresses = links->table.addresses[slot];
    struct feed_destination record; /* an initializer would clear it with a slow instruction */
    uint8_t attributes[ATTRIBUTE_LIST_MAX];
    struct link_numbers numbers;

    record.modem_slot = modem->slot;
    record.key = table_key(&links->table, slot);
    record.metrics = table_reported(&links->table, slot);
    record.addresses = addresses ? addresses->items : NULL;
    record.address_count = addresses ? addresses->count : 0;
    /* A consumer that keys by MAC would take such a link for the way to that MAC. */
    record.on_request = record.key.id_length > 0 && modem->identity.protocol == LINK_PROTOCOL_DLEP;
    memset(record.attachments, 0, sizeof(record.attachments));
    for (size_t i = 0; links->table.destinations[slot].has_attachments && i < LINK_ATTACHMENTS; i++)
        record.attachments[i] = links_attachment_of(links, slot, i);
    table_get_numbers(&links->table, slot, &numbers);
    record.attachments[LINK_ATTACHMENT_ATTRIBUTES] = table_attributes(
        modem, &numbers, record.attachments[LINK_ATTACHMENT_ATTRIBUTES], attributes);
    return feed_put_destination(links->feed, slot, &record);
}

static bool put_whole(struct links *links, uint32_t slot)
{
    struct table_destination *destination = &links->table.destinations[slot];

    if (unlikely(links->of_neighbors)
            ? !feed_put_neighbor(links->feed, slot,
                                 links_attachment_of(links, slot, LINK_ATTACHMENT_NEIGHBOR))
            : !put_link(links, slot)) {
        counter_inc(&links->counters.feed_full);
        if (destination->on_feed) { /* its values have got through, and later ones go this way */
            table_mark_published(&links->table, slot);
            destination->is_reshaped = true;
        }
        return false;
    }
    counter_inc(destination->on_feed ? &links->counters.updates_published
                                     : &links->counters.ups_published);
    destination->waiting = LINKS_WAITING_NONE;
    table_mark_published(&links->table, slot);
    return true;
}

static void withdraw(struct links *links, uint32_t slot)
{
    if (!links->table.destinations[slot].on_feed)
        return;
    if (unlikely(links->of_neighbors))
        feed_drop_neighbor(links->feed, slot);
    else
        feed_drop_destination(links->feed, slot);
    table_mark_withdrawn(&links->table, slot);
    counter_inc(&links->counters.downs_published);
    links_commit_soon(links);
}

static struct link_addresses addresses_of(const struct links *links, uint32_t slot)
{
    struct table_addresses *addresses = links->table.addresses[slot];

    return addresses ? (struct link_addresses){addresses->items, addresses->count, addresses->count}
                     : (struct link_addresses){0};
}

static void tell_observer(struct links *links, uint32_t slot, struct link_addresses before,
                          struct link_addresses after)
{
    const struct link_key key = table_key(&links->table, slot);
    const struct table_identity *modem = &table_modem_of(&links->table, slot)->identity;

    links->observer->addresses_changed(links->observer, modem->protocol, modem->interface, &key,
                                       &before, &after);
}

/* Counts all of its addresses in, or out. */
static void set_reached(struct links *links, uint32_t slot, bool reached)
{
    const struct link_addresses none = {0}, all = addresses_of(links, slot);

    if (links->table.destinations[slot].is_reached != reached)
        tell_observer(links, slot, reached ? none : all, reached ? all : none);
    links->table.destinations[slot].is_reached = reached;
}

void links_publish_whole(struct links *links, uint32_t slot)
{
    const struct table_penalty *penalty = table_penalty(&links->table, slot);
    uint64_t retry_ns = links->now_ns + FEED_RETRY_NS;

    if (unlikely(links->observer))
        set_reached(links, slot, !links_is_unreachable(links, slot));
    if (penalty->suppressed) {
        const struct link_filters *filters = &links_filters_of(links, slot)->config;
        const struct damp_config *config = &filters->flaps;
        struct damp_flap flap = {.at_ns = penalty->at_ns, .penalty = penalty->penalty};
        uint64_t reuse_ns = damp_decayed_ns(config, &flap, config->reuse);

        if (filters->dampening && reuse_ns >= links->now_ns) {
            links_wait(links, slot, LINKS_WAITING_WHOLE, deadlines_tick_after(reuse_ns));
            return;
        }
        set_flap(links, slot, &flap);
        links_note_change(links, slot, HISTORY_REUSED,
                          filters->dampening ? "its penalty has decayed" : "dampening is off");
    }
    if (links_is_unreachable(links, slot)) {
        if (links->table.destinations[slot].on_feed)
            links_note_change(links, slot, HISTORY_UNREACHABLE, "its hop count is 0");
        withdraw(links, slot);
        links->table.destinations[slot].waiting = LINKS_WAITING_NONE;
    } else if (!put_whole(links, slot)) {
        links_wait(links, slot, LINKS_WAITING_WHOLE, deadlines_tick_after(retry_ns));
    }
}

static bool quota_take(struct links_quota *quota)
{
    uint32_t used = __atomic_load_n(&quota->used, __ATOMIC_RELAXED);

    while (used < quota->limit)
        if (__atomic_compare_exchange_n(&quota->used, &used, used + 1, true, __ATOMIC_RELAXED,
                                        __ATOMIC_RELAXED))
            return true;
    return false;
}

static void quota_return(struct links_quota *quota)
{
    __atomic_fetch_sub(&quota->used, 1, __ATOMIC_RELAXED);
}

static const char *add(struct links *links, struct links_modem *modem,
                       const struct table_entry *entry)
{
    expect_links(links, modem);
    if (!links->of_neighbors &&
        modem->handle.index.count >= links->tuning.max_destinations_per_modem)
        return "limits.destinations-per-modem is reached";
    if (!quota_take(links->shares[modem->protocol].quota))
        return links->shares[modem->protocol].when_full;

    uint32_t slot = table_add(&links->table, &modem->handle, entry);

    if (slot == TABLE_NO_SLOT) {
        quota_return(links->shares[modem->protocol].quota);
        return "memory is out";
    }

    const struct table_destination *destination = &links->table.destinations[slot];
    struct damp_flap flap = {0};

    if (links->shares[modem->protocol].history.sets && modem->filters->config.dampening)
        flap =
            damp_history_up(&links->shares[modem->protocol].history, &modem->filters->config.flaps,
                            link_hash(links, slot), links->now_ns);
    if (flap.penalty > 0)
        set_flap(links, slot, &flap);
    if (flap.suppressed) {
        counter_inc(&links->counters.flaps_suppressed);
        links_publish_whole(links, slot);
    } else if (!links_is_unreachable(links, slot) && !put_whole(links, slot)) {
        table_remove(&links->table, &modem->handle, slot);
        quota_return(links->shares[modem->protocol].quota);
        return "the feed's file system is full";
    }
    if (unlikely(links->observer))
        set_reached(links, slot, !links_is_unreachable(links, slot));
    counter_inc(&links->counters.ups_in);
    counter_add(&links->counters.updates_implausible, links_implausible(&destination->reported));
    counter_inc(&links->gauges.destinations);
    links_note_up(links, slot, &flap);
    return NULL;
}

const char *links_up(struct links *links, struct links_modem *modem,
                     const struct table_entry *entry)
{
    const char *limit = add(links, modem, entry);

    if (unlikely(limit))
        links_note_refusal(links, modem, entry, limit);
    return limit;
}

bool links_set_addresses(struct links *links, uint32_t slot, const struct link_addresses *addresses)
{
    const struct link_addresses before = addresses_of(links, slot); /* RCU keeps them this turn */

    if (!table_set_addresses(&links->table, slot, addresses))
        return false;
    if (links->table.destinations[slot].is_reached)
        tell_observer(links, slot, before, *addresses);
    return true;
}

bool links_readdress(struct links *links, uint32_t slot, const struct link_addresses *addresses)
{
    if (!links_set_addresses(links, slot, addresses))
        return false;
    links_publish_whole(links, slot);
    return true;
}

bool links_attachment(struct links *links, uint32_t slot, enum link_attachment kind,
                      struct span bytes, bool urgent)
{
    if (span_equal(links_attachment_of(links, slot, kind), bytes))
        return true;
    if (!table_set_attachment(&links->table, slot, kind, bytes))
        return false;
    if (urgent)
        links_publish_whole(links, slot);
    else
        links_judge(links, slot);
    links_flush(links);
    return true;
}

void links_prefetch_down(const struct links *links, const struct links_modem *modem, uint32_t slot)
{
    feed_prefetch_slot(links->feed, slot);
    table_prefetch_row(links->journal.up_s, slot);
    damp_history_prefetch(&links->shares[modem->protocol].history, link_hash(links, slot));
}

void links_down(struct links *links, struct links_modem *modem, uint32_t slot, bool flap,
                const char *reason)
{
    links_note_down(links, slot, reason);
    if (unlikely(links->observer))
        set_reached(links, slot, false);
    withdraw(links, slot);
    if (flap && modem->filters->config.dampening &&
        !damp_history_down(&links->shares[modem->protocol].history, &modem->filters->config.flaps,
                           link_hash(links, slot), links->now_ns))
        counter_inc(&links->counters.flaps_forgotten);
    if (table_penalty(&links->table, slot)->suppressed)
        counter_dec(&links->gauges.destinations_suppressed);
    table_remove(&links->table, &modem->handle, slot);
    quota_return(links->shares[modem->protocol].quota);
    counter_inc(&links->counters.downs_in);
    counter_dec(&links->gauges.destinations);
}

static void clear_penalty(struct links *links, struct links_modem *modem, uint32_t slot)
{
    if (slot == TABLE_NO_SLOT || table_penalty(&links->table, slot)->penalty == 0)
        return;
    if (table_penalty(&links->table, slot)->suppressed)
        links_note_change(links, slot, HISTORY_REUSED, "its penalty was cleared");
    damp_history_forget(&links->shares[modem->protocol].history, link_hash(links, slot));
    set_flap(links, slot, &(struct damp_flap){0});
    if (links->table.destinations[slot].waiting == LINKS_WAITING_WHOLE)
        links_publish_whole(links, slot);
}

void links_clear_penalty(struct links *links, struct links_modem *modem, const struct link_key *key)
{
    const struct index *index = &modem->handle.index;

    if (key) {
        clear_penalty(links, modem, links_find(links, modem, key));
        return;
    }
    for (uint64_t i = 0; i <= index->mask; i++)
        if (index->entries[i].hash)
            clear_penalty(links, modem, index->entries[i].slot);
}
