/* A modem's reports, filtered by its policy and put into the link model. */
#include <stdio.h>
#include <stdlib.h>

#include "base/text.h"
#include "gateway/session.h"

/* 8 KiB, and only for a session that has been turned down. */
#define DECLINED_BITS (1u << 16)
#define WORD_BITS 64

static struct links *links_of(const struct session *session)
{
    return &session->worker->links;
}

/*
 * A modem may have sent more about a destination before our refusal of it arrived, and that must
 * not end the session. The filter can only err towards leniency, and does so more as it fills.
 */
static bool declined_test(struct session *session, uint64_t mac, bool set)
{
    uint64_t hash = hash_words(&links_of(session)->table.key, mac, 1);
    bool found = true;

    if (set && !session->declined)
        session->declined = calloc(DECLINED_BITS / WORD_BITS, sizeof(*session->declined));
    if (!session->declined)
        return false;
    for (int probe = 0; probe < 2; probe++, hash /= DECLINED_BITS) {
        uint64_t *word = &session->declined[hash % DECLINED_BITS / WORD_BITS];

        *word |= (uint64_t)set << hash % WORD_BITS;
        found &= *word >> hash % WORD_BITS & 1;
    }
    return found;
}

static enum dlep_status not_up(struct session *session, uint64_t mac)
{
    if (!declined_test(session, mac, false))
        return DLEP_INVALID_DESTINATION;
    counter_inc(&session->worker->counters.reports_declined);
    return DLEP_SUCCESS;
}

void session_unknown(struct links_modem *modem, uint64_t mac)
{
    struct session *session = container_of(modem, struct session, modem);
    char reason[CALL_CAUSE_MAX];

    if (not_up(session, mac) == DLEP_SUCCESS)
        return;
    snprintf(reason, sizeof(reason), "%s: MAC Address %s is not up",
             dlep_message_name(DLEP_DESTINATION_UPDATE),
             mac_text(mac, session->dlep.mac_length).text);
    session_hang_up(session, DLEP_INVALID_DESTINATION, reason);
}

static bool is_ignored(const struct policy *policy, const struct dlep_message *message)
{
    for (uint32_t i = 0; i < policy->ignore.count; i++) {
        uint64_t length = policy->ignore.items[i].length;

        if (length <= message->mac_length &&
            message->mac >> (message->mac_length - length) * 8 == policy->ignore.items[i].mac)
            return true;
    }
    return false;
}

/* RFC 8175 section 14: whoever can join an open medium must not attract the traffic of a /0. */
static bool is_too_large(struct session *session, const struct link_address *address)
{
    const struct policy *policy = session->call->policy;

    if (address->prefix_length >= (address->is_ip6 ? policy->min_prefix6 : policy->min_prefix4) ||
        session->modem.handle.modem->identity.secured_medium)
        return false;
    counter_inc(&session->worker->counters.subnets_too_large);
    session_warn(
        session, SESSION_WARNING_SUBNETS, link_address_text(address).text,
        "left out; the medium is not secured, and access.min-prefix asks for a smaller subnet");
    return true;
}

/* The worker's scratch set, filled from `start` if there is one. */
static struct link_addresses scratch_set(struct session *session,
                                         const struct table_addresses *start)
{
    struct link_addresses set = {session->worker->scratch, start ? start->count : 0,
                                 links_of(session)->tuning.max_addresses};

    if (start)
        memcpy(set.items, start->items, set.count * sizeof(*set.items));
    return set;
}

/*
 * Applies the message's addresses, and returns a bit for each enum link_edit that came up. An
 * inconsistent one is skipped (section 13.8.1): answering with status 3 would lose the destination.
 */
static unsigned edit_addresses(struct session *session, const struct dlep_message *message,
                               struct link_addresses *set)
{
    struct worker_counters *counters = &session->worker->counters;
    struct dlep_address_change change;
    unsigned results = 0;

    for (size_t at = 0; message->address_count && dlep_next_address(message, &at, &change);) {
        if (is_too_large(session, &change.address))
            continue;

        enum link_edit result = link_addresses_edit(set, &change.address, change.add);

        counter_add(&counters->addresses_inconsistent, result == LINK_EDIT_INCONSISTENT);
        counter_add(&counters->addresses_over_limit, result == LINK_EDIT_FULL);
        results |= 1u << result;
    }
    return results;
}

static void describe(struct session *session)
{
    const struct link_addresses *reported = &session->dlep.peer_addresses;
    struct link_addresses set = scratch_set(session, NULL);

    for (uint32_t i = 0; i < reported->count; i++)
        if (!is_too_large(session, &reported->items[i]))
            link_addresses_edit(&set, &reported->items[i], true);
    if (!links_describe(links_of(session), &session->modem,
                        session->worker->ports[session->call->interface].name, &set))
        session_hang_up(session, DLEP_REQUEST_DENIED,
                        "the gateway's memory, or the feed's file system, is full");
}

void session_opened(struct dlep_session *dlep, const struct dlep_message *message)
{
    struct session *session = session_of(dlep);
    struct worker *worker = session->worker;
    struct call *call = session->call;
    const struct table_identity identity = {
        .id = call->id,
        .since_ns = worker_now_ns(worker),
        .endpoint = call->point.endpoint,
        .interface = call->interface,
        .heartbeat_ms = message->heartbeat_ms,
        .secured_medium = message->secured_medium,
        .tls = call->point.tls,
    };
    char peer_type[FEED_TEXT_MAX];

    text_sanitize(peer_type, sizeof(peer_type), message->peer_type);
    if (!links_open(&worker->links, &session->modem, &identity, peer_type, &message->metrics)) {
        session_hang_up(session, DLEP_REQUEST_DENIED, "the gateway's memory is full");
        return;
    }
    counter_inc(&worker->counters.sessions_opened);
    timer_set(&worker->timers, &session->timer, dlep_session_deadline(dlep));
    call->modem_slot = session->modem.handle.modem->slot;
    mailbox_post(&worker->office->inbox, &call->opened, MAIL_OPENED);
    describe(session);
}

void session_update(struct dlep_session *dlep, const struct dlep_message *message)
{
    struct session *session = session_of(dlep);

    counter_inc(&session->worker->counters.session_updates_in);
    if (message->metrics.present)
        links_set_defaults(links_of(session), &session->modem, &message->metrics);
    if (message->metrics.present || message->address_count > 0)
        describe(session);
}

static void refresh(struct session *session, uint32_t slot, const struct dlep_message *message)
{
    struct links *links = links_of(session);

    links_stage(links, &session->modem, &(struct link_update){message->mac, message->metrics}, 1);
    if (message->address_count == 0)
        return;
    links_sync(links);

    struct link_addresses set = scratch_set(session, links->table.details[slot].addresses);
    unsigned results = edit_addresses(session, message, &set);

    if (results & 1u << LINK_EDIT_FULL)
        session_warn(session, SESSION_WARNING_ADDRESSES, "addresses left out",
                     "limits.addresses-per-destination is reached");
    if (results & 1u << LINK_EDIT_DONE && !links_readdress(links, slot, &set))
        session_hang_up(session, DLEP_REQUEST_DENIED, "the gateway's memory is full");
}

enum dlep_status session_destination_up(struct dlep_session *dlep,
                                        const struct dlep_message *message,
                                        UNUSED struct dlep_message *response)
{
    struct session *session = session_of(dlep);
    struct worker_counters *counters = &session->worker->counters;
    uint32_t slot = links_find(links_of(session), &session->modem, message->mac);

    if (slot != TABLE_NO_SLOT) {
        counter_inc(&counters->ups_repeated);
        refresh(session, slot, message);
        return DLEP_SUCCESS;
    }
    /* What the router itself announced is wanted, whatever the filter says. */
    if (message->type == DLEP_DESTINATION_UP && is_ignored(session->call->policy, message)) {
        counter_inc(&counters->ups_ignored);
        declined_test(session, message->mac, true);
        return DLEP_NOT_INTERESTED;
    }

    struct link_addresses set = scratch_set(session, NULL);
    bool crowded = edit_addresses(session, message, &set) & 1u << LINK_EDIT_FULL;
    const char *limit = "limits.addresses-per-destination is reached";

    if (!crowded)
        limit = links_up(links_of(session), &session->modem,
                         &(struct link_update){message->mac, message->metrics}, message->mac_length,
                         &set);
    if (!limit)
        return DLEP_SUCCESS;
    counter_inc(&counters->ups_denied);
    declined_test(session, message->mac, true);
    session_warn(session, crowded ? SESSION_WARNING_ADDRESSES : SESSION_WARNING_DESTINATIONS,
                 "destinations denied", limit);
    return DLEP_REQUEST_DENIED;
}

enum dlep_status session_destination_update(struct dlep_session *dlep,
                                            const struct dlep_message *message,
                                            UNUSED struct dlep_message *response)
{
    struct session *session = session_of(dlep);
    uint32_t slot = links_find(links_of(session), &session->modem, message->mac);

    if (slot == TABLE_NO_SLOT)
        return not_up(session, message->mac);
    refresh(session, slot, message);
    return DLEP_SUCCESS;
}

enum dlep_status session_destination_down(struct dlep_session *dlep,
                                          const struct dlep_message *message)
{
    struct session *session = session_of(dlep);
    uint32_t slot = links_find(links_of(session), &session->modem, message->mac);

    if (slot == TABLE_NO_SLOT)
        return not_up(session, message->mac);
    /* A Down that we asked for says nothing about the link. */
    links_down(links_of(session), &session->modem, slot, message->type == DLEP_DESTINATION_DOWN);
    return DLEP_SUCCESS;
}
