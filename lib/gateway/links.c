/* Modems and destinations entering and leaving the table and the feed, with flap dampening. */
#include "gateway/links.h"

#define FEED_RETRY_NS NS_PER_S
#define BULK_STREAK 8

bool links_init(struct links *links, const struct settings *settings, struct hash_key key,
                struct feed_writer *feed, struct links_quota *quota,
                const struct links_events *events, uint64_t now_ns)
{
    *links = (struct links){.feed = feed, .commit_ns = NEVER, .quota = quota, .events = events};
    links->filling = &links->groups[0];
    links->hashed = &links->groups[1];
    links->guessed = &links->groups[2];
    list_init(&links->sweeping);
    damp_history_init(&links->history, settings->max_flap_history);
    links_set_time(links, now_ns);
    links_tune(links, &settings->tuning);
    /* Any one worker may get all of the modems. */
    return table_init(&links->table, settings->max_modems, settings->max_destinations, key) &&
           agenda_init(&links->agenda, settings->max_destinations, now_ns);
}

void links_free(struct links *links)
{
    agenda_free(&links->agenda);
    damp_history_clear(&links->history);
    table_free(&links->table);
}

void links_tune(struct links *links, const struct tuning *tuning)
{
    links->tuning = *tuning;
    links->slack = tuning->hysteresis && tuning->settle_ns > 0 ? damp_slack_of(&tuning->bands)
                                                               : (struct damp_slack){0};
    if (!tuning->dampening)
        damp_history_clear(&links->history);
    links->unreviewed = links->table.destination_slots.end;
    links_set_time(links, links->now_ns);
}

bool links_open(struct links *links, struct links_modem *modem,
                const struct table_identity *identity, const char *peer_type,
                const struct link_metrics *defaults)
{
    list_init(&modem->sweeping);
    if (!table_add_modem(&links->table, &modem->handle, identity, peer_type, defaults))
        return false;
    counter_inc(&links->gauges.sessions);
    return true;
}

bool links_describe(struct links *links, struct links_modem *modem, const char *interface,
                    const struct link_addresses *addresses)
{
    const struct table_modem *entry = modem->handle.modem;
    const struct feed_modem record = {
        .id = entry->identity.id,
        .endpoint = entry->identity.endpoint,
        .interface = interface,
        .peer_type = entry->peer_type,
        .secured_medium = entry->identity.secured_medium,
        .tls = entry->identity.tls,
        .metrics = entry->defaults.metrics,
        .addresses = addresses->items,
        .address_count = addresses->count,
    };

    if (!table_set_modem_addresses(&links->table, &modem->handle, addresses))
        return false;
    if (!feed_put_modem(links->feed, entry->slot, &record)) {
        counter_inc(&links->counters.feed_full);
        return false;
    }
    modem->published = true;
    return true;
}

static void plan_sweep(struct links *links, struct links_modem *modem)
{
    if (list_empty(&modem->sweeping))
        list_append(&links->sweeping, &modem->sweeping);
}

void links_set_defaults(struct links *links, struct links_modem *modem,
                        const struct link_metrics *metrics)
{
    table_set_defaults(&modem->handle, metrics);
    plan_sweep(links, modem);
}

void links_close(struct links *links, struct links_modem *modem)
{
    table_close_modem(&modem->handle);
    counter_dec(&links->gauges.sessions);
    plan_sweep(links, modem);
}

/* Names a link by where its modem is, not by its session, so that its history outlives that. */
static uint64_t link_hash(const struct links *links, const struct table_destination *destination)
{
    const struct table_identity *modem = &destination->modem->identity;
    uint64_t place = (uint64_t)modem->interface << 16 | modem->endpoint.port;

    return hash_words(&links->table.key,
                      ip_addr_hash(&links->table.key, &modem->endpoint.addr, place),
                      destination->mac);
}

static void set_flap(struct links *links, uint32_t slot, const struct damp_flap *flap)
{
    counter_add(&links->gauges.destinations_suppressed,
                flap->suppressed - links->table.details[slot].suppressed);
    table_set_penalty(&links->table, slot, flap->penalty, flap->at_ns, flap->suppressed);
}

static bool put_whole(struct links *links, uint32_t slot)
{
    struct table_destination *destination = &links->table.destinations[slot];
    const struct table_addresses *addresses = links->table.details[slot].addresses;
    const struct feed_destination record = {
        .modem_slot = destination->modem->slot,
        .mac = destination->mac,
        .mac_length = destination->modem->mac_length,
        .metrics = destination->reported,
        .addresses = addresses ? addresses->items : NULL,
        .address_count = addresses ? addresses->count : 0,
    };

    if (!feed_put_destination(links->feed, slot, &record)) {
        counter_inc(&links->counters.feed_full);
        return false;
    }
    counter_inc(destination->published.present ? &links->counters.updates_published
                                               : &links->counters.ups_published);
    destination->waiting = LINKS_WAITING_NONE;
    table_mark_published(destination);
    return true;
}

void links_publish_whole(struct links *links, uint32_t slot)
{
    const struct table_detail *detail = &links->table.details[slot];
    uint64_t retry_ns = links->now_ns + FEED_RETRY_NS;

    if (detail->suppressed) {
        const struct damp_config *config = &links->tuning.flaps;
        struct damp_flap flap = {.at_ns = detail->penalty_ns, .penalty = detail->penalty};
        uint64_t reuse_ns = damp_decayed_ns(config, &flap, config->reuse);

        if (links->tuning.dampening && reuse_ns >= links->now_ns) {
            links_wait(links, slot, LINKS_WAITING_WHOLE, agenda_tick_after(reuse_ns));
            return;
        }
        set_flap(links, slot, &flap);
    }
    if (!put_whole(links, slot))
        links_wait(links, slot, LINKS_WAITING_WHOLE, agenda_tick_after(retry_ns));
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

/* Each Up is answered before the next is read, so it cannot be staged. But they come in runs. */
static void follow_streak(struct links *links, const struct table_handle *handle)
{
    links->streak = links->streak_modem == handle->modem->slot ? links->streak + 1 : 0;
    links->streak_modem = handle->modem->slot;
    if (links->streak == BULK_STREAK)
        index_load(&handle->index);
}

const char *links_up(struct links *links, struct links_modem *modem,
                     const struct link_update *update, unsigned mac_length,
                     const struct link_addresses *addresses)
{
    if (modem->handle.index.count >= links->tuning.max_destinations_per_modem)
        return "limits.destinations-per-modem is reached";
    if (!quota_take(links->quota))
        return "limits.destinations is reached";
    follow_streak(links, &modem->handle);

    uint32_t slot = table_add(&links->table, &modem->handle, update->mac, mac_length,
                              &update->metrics, addresses);

    if (slot == TABLE_NO_SLOT) {
        quota_return(links->quota);
        return "memory is out";
    }

    const struct table_destination *destination = &links->table.destinations[slot];
    struct damp_flap flap = {0};

    if (links->history.sets)
        flap = damp_history_up(&links->history, &links->tuning.flaps, link_hash(links, destination),
                               links->now_ns);
    if (flap.penalty > 0)
        set_flap(links, slot, &flap);
    if (flap.suppressed) {
        counter_inc(&links->counters.flaps_suppressed);
        links_publish_whole(links, slot);
    } else if (!put_whole(links, slot)) {
        table_remove(&links->table, &modem->handle, slot);
        quota_return(links->quota);
        return "the feed's file system is full";
    }
    counter_inc(&links->counters.ups_in);
    counter_add(&links->counters.updates_implausible, links_implausible(&destination->reported));
    counter_inc(&links->gauges.destinations);
    return NULL;
}

bool links_readdress(struct links *links, uint32_t slot, const struct link_addresses *addresses)
{
    if (!table_set_addresses(&links->table, slot, addresses))
        return false;
    links_publish_whole(links, slot);
    return true;
}

void links_down(struct links *links, struct links_modem *modem, uint32_t slot, bool flap)
{
    const struct table_destination *destination = &links->table.destinations[slot];

    if (destination->published.present) {
        feed_drop_destination(links->feed, slot);
        counter_inc(&links->counters.downs_published);
        links->commit_ns = 0; /* a Down waits for no batch to fill */
    }
    if (flap && links->tuning.dampening &&
        !damp_history_down(&links->history, &links->tuning.flaps, link_hash(links, destination),
                           links->now_ns))
        counter_inc(&links->counters.flaps_forgotten);
    if (links->table.details[slot].suppressed)
        counter_dec(&links->gauges.destinations_suppressed);
    table_remove(&links->table, &modem->handle, slot);
    quota_return(links->quota);
    counter_inc(&links->counters.downs_in);
    counter_dec(&links->gauges.destinations);
}

static void forgive(struct links *links, uint32_t slot)
{
    if (slot == TABLE_NO_SLOT || links->table.details[slot].penalty == 0)
        return;
    damp_history_forget(&links->history, link_hash(links, &links->table.destinations[slot]));
    set_flap(links, slot, &(struct damp_flap){0});
    if (links->table.destinations[slot].waiting == LINKS_WAITING_WHOLE)
        links_publish_whole(links, slot);
}

void links_forgive(struct links *links, struct links_modem *modem, const uint64_t *mac)
{
    const struct index *index = &modem->handle.index;

    if (mac) {
        forgive(links, links_find(links, modem, *mac));
        return;
    }
    for (uint64_t i = 0; i <= index->mask; i++)
        if (index->entries[i].hash)
            forgive(links, index->entries[i].slot);
}
