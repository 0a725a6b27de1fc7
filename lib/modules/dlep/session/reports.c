/* A modem's reports of its destinations, filtered by its policy and put into the link model. */
#include <stdlib.h>

#include "modules/dlep/session/session.h"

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
static bool declined_test(struct session *session, const struct link_key *key, bool set)
{
    uint64_t hash = link_key_hash(&links_of(session)->table.key, key);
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

static uint64_t fingerprint_of(const struct session *session, const struct link_key *key)
{
    return retired_ids_fingerprint(&links_of(session)->table.key, session->connection->id, key);
}

/* The destination has ended, or was turned down. */
static void retire_id(struct session *session, const struct link_key *key)
{
    if (key->id_length > 0)
        retired_ids_add(&session->worker->retired_ids, fingerprint_of(session, key));
}

bool session_knows_link_id(const struct session *session, const struct link_key *key)
{
    return links_find(links_of(session), &session->modem, key) != TABLE_NO_SLOT ||
           retired_ids_has(&session->worker->retired_ids, fingerprint_of(session, key));
}

static enum dlep_status decline(struct session *session, const struct link_key *key,
                                enum dlep_status status)
{
    declined_test(session, key, true);
    retire_id(session, key);
    return status;
}

static enum dlep_status not_up(struct session *session, const struct link_key *key)
{
    if (!declined_test(session, key, false))
        return DLEP_INVALID_DESTINATION;
    counter_inc(&session->worker->counters.reports_declined);
    return DLEP_SUCCESS;
}

void session_unknown(struct links_modem *modem, const struct link_key *key)
{
    struct session *session = container_of(modem, struct session, modem);
    struct link_key whole = *key;

    whole.mac_length = session->dlep.mac_length;
    if (not_up(session, &whole) != DLEP_SUCCESS)
        dlep_session_not_up(&session->dlep, &whole, session_now_ns(session));
}

bool session_judge(struct links_modem *modem, const struct link_report *report)
{
    struct session *session = container_of(modem, struct session, modem);

    session->has_left_out = false;
    return dlep_session_judge(&session->dlep, report, session_now_ns(session)) &&
           !session->has_left_out;
}

/* RFC 8175 section 14: whoever can join an open medium must not attract the traffic of a /0. */
bool session_finds_too_large(struct session *session, const struct link_address *address)
{
    if (!policy_finds_too_large(&session->connection->policy->access, address) ||
        session->modem.handle.modem->identity.secured_medium)
        return false;
    counter_inc(&links_of(session)->counters.subnets_too_large);
    session->has_left_out = true;
    session_warn(
        session, SESSION_WARNING_SUBNETS, link_address_text(address).text,
        "left out; the medium is not secured, and access.min-prefix asks for a smaller subnet");
    return true;
}

/* The worker's scratch set, filled from `start` if there is one. */
static struct link_addresses scratch_set(struct session *session,
                                         const struct table_addresses *start)
{
    struct link_addresses set = {session->worker->loop->addresses, start ? start->count : 0,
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
    struct dlep_address_change change;
    unsigned results = 0;

    for (size_t at = 0; message->address_count && dlep_next_address(message, &at, &change);) {
        if (session_finds_too_large(session, &change.address))
            continue;

        enum link_edit result = link_addresses_edit(set, &change.address, change.add);

        counter_add(&links_of(session)->counters.addresses_inconsistent,
                    result == LINK_EDIT_INCONSISTENT);
        counter_add(&session->worker->counters.addresses_over_limit, result == LINK_EDIT_FULL);
        session->has_left_out |= result == LINK_EDIT_FULL;
        results |= 1u << result;
    }
    return results;
}

struct span session_annotate(struct session *session, const struct dlep_message *message,
                             struct span before)
{
    struct dlep_worker *worker = session->worker;
    struct writer list = session_attribute_list(session);

    /* RFC 8757 does not forbid it. */
    if (unlikely(link_range_is_inverted(&message->metrics)))
        counter_inc(&worker->counters.latency_ranges_inverted);
    if (likely(!message->has_privates && !message->potentially_direct && before.length == 0))
        return before;
    writer_bytes(&list, before.data, before.length);

    bool whole = !session->connection->dialect || session_annotate_draft14(session, message, &list);

    if (!dlep_message_annotate(message, &session->dlep.terms, &list) || !whole) {
        counter_inc(&worker->counters.attributes_over_limit);
        session->has_left_out = true;
        session_warn(session, SESSION_WARNING_ATTRIBUTES, "private items left out",
                     "those of one destination or modem take 4 KiB at most");
    }
    return span_of_writer(&list);
}

/* False when memory is out. */
static bool refresh_addresses(struct session *session, uint32_t slot,
                              const struct dlep_message *message)
{
    struct links *links = links_of(session);
    struct link_addresses set = scratch_set(session, links->table.addresses[slot]);
    unsigned results = edit_addresses(session, message, &set);

    if (results & 1u << LINK_EDIT_FULL)
        session_warn(session, SESSION_WARNING_ADDRESSES, "addresses left out",
                     "limits.addresses-per-destination is reached");
    return !(results & 1u << LINK_EDIT_DONE) || links_readdress(links, slot, &set);
}

static void refresh(struct session *session, uint32_t slot, const struct dlep_message *message)
{
    struct links *links = links_of(session);
    struct span attributes = session_annotate(
        session, message, links_attachment_of(links, slot, LINK_ATTACHMENT_ATTRIBUTES));

    links_report(links, &session->modem, slot, &message->metrics, &message->numbers);
    if (!links_attachment(links, slot, LINK_ATTACHMENT_ATTRIBUTES, attributes, true) ||
        (message->has_flow && !session_refresh_flow(session, slot, message)) ||
        (message->address_count > 0 && !refresh_addresses(session, slot, message)))
        session_terminate(session, DLEP_REQUEST_DENIED, SESSION_NO_ROOM);
}

static enum dlep_status add_destination(struct session *session, const struct dlep_message *message)
{
    struct flow_link flow;
    struct table_entry entry = {
        .key = &message->key,
        .metrics = &message->metrics,
        .numbers = &message->numbers,
        .addresses = scratch_set(session, NULL),
        .attachments[LINK_ATTACHMENT_ATTRIBUTES] =
            session_annotate(session, message, (struct span){0}),
        .attachments[LINK_ATTACHMENT_FLOW] =
            session_link_flow(session, message, (struct span){0}, &flow),
    };
    bool crowded = edit_addresses(session, message, &entry.addresses) & 1u << LINK_EDIT_FULL;
    const char *limit = crowded ? "limits.addresses-per-destination is reached"
                                : links_up(links_of(session), &session->modem, &entry);

    if (!limit)
        return DLEP_SUCCESS;
    if (crowded)
        links_note_refusal(links_of(session), &session->modem, &entry, limit);
    session->last_limit = limit;
    counter_inc(&session->worker->counters.ups_denied);
    session_warn(session, crowded ? SESSION_WARNING_ADDRESSES : SESSION_WARNING_DESTINATIONS,
                 "destinations denied", limit);
    return decline(session, &message->key, DLEP_REQUEST_DENIED);
}

enum dlep_status session_destination_up(struct dlep_session *dlep,
                                        const struct dlep_message *message,
                                        UNUSED struct dlep_message *response)
{
    struct session *session = session_of(dlep);
    struct session_counters *counters = &session->worker->counters;
    const struct link_key *key = &message->key;
    bool is_up = message->type == DLEP_DESTINATION_UP; /* and no Announce Response */

    if (is_up && key->id_length > 0 && session_knows_link_id(session, key) &&
        !dlep_session_admits_reuse(dlep, key))
        return DLEP_INVALID_DATA;

    uint32_t slot = links_find(links_of(session), &session->modem, key);

    if (slot != TABLE_NO_SLOT) {
        counter_inc(&counters->ups_repeated);
        refresh(session, slot, message);
        return DLEP_SUCCESS;
    }
    /* What the router itself announced is wanted, whatever the filter says. */
    if (is_up && policy_ignores(&session->connection->policy->access, key)) {
        counter_inc(&links_of(session)->counters.ups_ignored);
        links_note_refusal(links_of(session), &session->modem, &(struct table_entry){.key = key},
                           "access.ignore names it");
        return decline(session, key, DLEP_NOT_INTERESTED);
    }
    return add_destination(session, message);
}

enum dlep_status session_destination_update(struct dlep_session *dlep,
                                            const struct dlep_message *message,
                                            UNUSED struct dlep_message *response)
{
    struct session *session = session_of(dlep);
    uint32_t slot = links_find(links_of(session), &session->modem, &message->key);

    if (slot == TABLE_NO_SLOT)
        return not_up(session, &message->key);
    refresh(session, slot, message);
    return DLEP_SUCCESS;
}

enum dlep_status session_destination_down(struct dlep_session *dlep,
                                          const struct dlep_message *message)
{
    struct session *session = session_of(dlep);
    uint32_t slot = links_find(links_of(session), &session->modem, &message->key);

    if (slot == TABLE_NO_SLOT)
        return not_up(session, &message->key);
    /* A modem that has denied our Down may go on reporting the destination. */
    if (message->status != DLEP_SUCCESS)
        declined_test(session, &message->key, true);
    /* A Down that we asked for says nothing about the link. */
    const bool is_flap = message->type == DLEP_DESTINATION_DOWN;

    links_down(links_of(session), &session->modem, slot, is_flap,
               is_flap ? "the modem reported it down" : "the router asked for it");
    retire_id(session, &message->key);
    return DLEP_SUCCESS;
}
