/* The addresses and subnets of the two peers themselves (RFC 8175 sections 13.8.1 to 13.11.1). */
#include <stdlib.h>

#include "dlep/session/machine.h"

/* In new memory, with room for `more` up to the limit. Its `items` is NULL when memory is out. */
static struct link_addresses copy_of(const struct link_addresses *set, uint32_t more,
                                     uint32_t limit)
{
    const uint32_t capacity = max_u64(min_u64((uint64_t)set->count + more, limit), set->count);
    const struct link_addresses copy = {malloc((capacity + 1) * sizeof(*set->items)), set->count,
                                        capacity};

    if (copy.items && set->count > 0)
        memcpy(copy.items, set->items, set->count * sizeof(*set->items));
    return copy;
}

/* The place of the first that is not below `address`. */
static uint32_t place_of(const struct link_addresses *set, const struct link_address *address)
{
    uint32_t at = 0;

    for (uint32_t end = set->count; at < end;) {
        const uint32_t middle = at + (end - at) / 2;

        if (memcmp(&set->items[middle], address, sizeof(*address)) < 0)
            at = middle + 1;
        else
            end = middle;
    }
    return at;
}

/* One that equals `address` but for their host bits, or NULL. */
static const struct link_address *find_network(const struct link_addresses *set,
                                               const struct link_address *address)
{
    const struct link_address network = dlep_without_host_bits(address);

    for (uint32_t at = place_of(set, &network); at < set->count; at++) {
        const struct link_address *known = &set->items[at];
        const struct link_address cut =
            link_address_of(known->bytes, known->is_ip6, known->is_subnet, network.prefix_length);

        if (memcmp(&cut, &network, sizeof(cut)) != 0)
            break;
        if (known->prefix_length == network.prefix_length)
            return known;
    }
    return NULL;
}

/*
 * Subnets that differ in their host bits have "different values" (section 12.6), so each is kept as
 * it was sent. A Drop need not repeat those bits.
 */
static enum link_edit edit_as_sent(struct link_addresses *set,
                                   const struct dlep_address_change *change)
{
    const enum link_edit result = link_addresses_edit(set, &change->address, change->add);

    if (result != LINK_EDIT_INCONSISTENT || change->add)
        return result;

    const struct link_address *known = find_network(set, &change->address);

    if (!known)
        return result;

    const struct link_address address = *known;

    return link_addresses_edit(set, &address, false);
}

static bool edit_peer_addresses(struct dlep_session *session, const struct dlep_decoding *decoding,
                                const struct dlep_message *message, struct link_addresses *set,
                                struct dlep_fault *fault)
{
    struct dlep_address_change change, wrong = {0};
    bool is_wrong = false, has_stray_drop = false;

    for (size_t cursor = 0; dlep_next_address_as_sent(message, &cursor, &change);) {
        const enum link_edit result = edit_as_sent(set, &change);

        if (result == LINK_EDIT_FULL)
            return DLEP_INVALID("%s adds %s, past the limit of %u addresses and subnets; "
                                "see limits.addresses-per-destination",
                                link_address_text(&change.address).text, set->capacity);
        if (result == LINK_EDIT_INCONSISTENT && change.add) {
            is_wrong = true;
            wrong = change;
        }
        has_stray_drop |= result == LINK_EDIT_INCONSISTENT && !change.add;
    }
    /* A Drop of what the same message adds is consistent in one of the two orders. */
    for (size_t cursor = 0; has_stray_drop && dlep_next_address(message, &cursor, &change);) {
        if (!change.add && !find_network(set, &change.address) &&
            !find_network(&session->peer_addresses, &change.address)) {
            is_wrong = true;
            wrong = change;
        }
    }
    /* Draft 14 may add an "existing address" (its section 8.10). */
    if (!is_wrong || session->dialect_state ||
        decoding->needs & DLEP_TOLERATE_INCONSISTENT_ADDRESSES)
        return true;
    DLEP_INVALID("%s %s %s, which the %s %s", wrong.add ? "adds" : "drops",
                 link_address_text(&wrong.address).text, dlep_role_name(decoding->sender),
                 wrong.add ? "already has" : "does not have");
    return dlep_session_tolerates(session, DLEP_TOLERATE_INCONSISTENT_ADDRESSES, fault);
}

bool dlep_peer_addresses_apply(struct dlep_session *session, const struct dlep_decoding *decoding,
                               const struct dlep_message *message, struct dlep_fault *fault)
{
    if (message->address_count == 0)
        return true;

    struct link_addresses next =
        copy_of(&session->peer_addresses, message->address_count, session->config->max_addresses);

    if (!next.items) {
        dlep_session_abort(session, "no memory for the peer's addresses");
        return dlep_fault_set(fault, DLEP_REQUEST_DENIED, "out of memory");
    }
    if (!edit_peer_addresses(session, decoding, message, &next, fault)) {
        free(next.items);
        return false;
    }
    free(session->peer_addresses.items);
    session->peer_addresses = next;
    return true;
}

/* What the modem has accepted, in new memory: at first, those of our initialization. */
static struct link_addresses copy_own(const struct dlep_session *session, uint32_t more)
{
    const struct dlep_own_addresses *first = &session->terms.offer->addresses;
    const struct link_addresses initial = {(struct link_address *)first->items,
                                           .count = first->count};

    return copy_of(session->own_addresses.items ? &session->own_addresses : &initial, more,
                   DLEP_MAX_TOLD_ADDRESSES);
}

static bool edit_own_addresses(const struct dlep_message *update, struct link_addresses *set,
                               struct dlep_fault *fault)
{
    struct dlep_address_change change;

    for (size_t cursor = 0; dlep_next_address(update, &cursor, &change);) {
        const enum link_edit result = link_addresses_edit(set, &change.address, change.add);

        if (result == LINK_EDIT_FULL)
            return dlep_fault_set(fault, DLEP_REQUEST_DENIED,
                                  "a session takes at most %d of our addresses",
                                  DLEP_MAX_TOLD_ADDRESSES);
        if (result == LINK_EDIT_INCONSISTENT)
            return dlep_fault_set(fault, DLEP_INVALID_DATA, "%s %s",
                                  link_address_text(&change.address).text,
                                  change.add ? "was added before" : "was never added");
    }
    return true;
}

bool dlep_own_addresses_check(struct dlep_session *session, const struct dlep_message *update,
                              struct dlep_fault *fault)
{
    if (session->config->role != DLEP_ROUTER || update->address_count == 0)
        return true;

    struct link_addresses set = copy_own(session, update->address_count);
    const bool is_consistent = set.items
                                   ? edit_own_addresses(update, &set, fault)
                                   : dlep_fault_set(fault, DLEP_REQUEST_DENIED, "out of memory");

    free(set.items);
    return is_consistent;
}

void dlep_own_addresses_apply(struct dlep_session *session, struct span items)
{
    struct dlep_decoding decoding =
        dlep_session_decoding(session, DLEP_SESSION_UPDATE, DLEP_ROUTER);
    struct dlep_address_change change;
    struct dlep_message update;
    struct dlep_fault unused;

    if (session->config->role != DLEP_ROUTER ||
        !dlep_decode_items(&decoding, items, &update, &unused) || update.address_count == 0)
        return;

    struct link_addresses set = copy_own(session, update.address_count);

    if (!set.items) {
        dlep_session_abort(session, "no memory for our own addresses");
        return;
    }
    for (size_t cursor = 0; dlep_next_address(&update, &cursor, &change);)
        link_addresses_edit(&set, &change.address, change.add);
    free(session->own_addresses.items);
    session->own_addresses = set;
}
