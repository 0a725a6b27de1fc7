/* What one link asks of the RIB. */
#include "routes/rib.h"

static struct rib_key route_key(const struct rib *rib, struct ip_prefix prefix)
{
    const struct route_settings *settings = rib->topology->settings;

    return (struct rib_key){prefix, NULL, settings->routes.table, settings->routes.metric};
}

static struct rib_key adjacency_key(const struct claims *claims, struct ip_prefix prefix)
{
    return (struct rib_key){prefix, claims->link->neighbor->egress, 0, 0};
}

static void overflow(struct rib *rib)
{
    rib->has_overflowed = true;
    rib->output->overflowed(rib->context);
}

/* The same link's claim among its old ones, which `claims` still lists. */
static struct claim *find_forerunner(const struct claims *claims, const struct rib_entry *entry)
{
    for (uint32_t i = 0; i < claims->count && !list_empty(&entry->choice.candidates); i++)
        if (claims->items[i].entry == entry)
            return &claims->items[i];
    return NULL;
}

static bool stake(struct rib *rib, struct claims *claims, struct claim *claim, struct rib_key key,
                  bool is_subnet)
{
    bool has_room = rib->entries.count < rib->topology->settings->routes.limit;
    struct rib_entry *entry = has_room ? rib_enter(rib, &key) : rib_find(rib, &key);

    if (!entry) {
        overflow(rib);
        return false;
    }

    struct claim *forerunner = claim == &claims->implied ? NULL : find_forerunner(claims, entry);

    *claim = (struct claim){.claims = claims, .entry = entry, .is_subnet = is_subnet};
    if (forerunner) {
        choice_replace(&entry->choice, &forerunner->candidate, &claim->candidate);
        forerunner->entry = NULL;
    } else {
        choice_add(&entry->choice, &claim->candidate);
    }
    rib_mark(entry);
    return true;
}

static void withdraw(struct claim *claim)
{
    if (!claim->entry)
        return;
    choice_remove(&claim->entry->choice, &claim->candidate);
    rib_mark(claim->entry);
    claim->entry = NULL;
}

static void withdraw_all(struct claims *claims)
{
    for (uint32_t i = 0; i < claims->count; i++)
        withdraw(&claims->items[i]);
    withdraw(&claims->implied);
    free(claims->items);
    claims->next_hops[0] = claims->next_hops[1] = NULL;
}

static void restake(struct rib *rib, struct claims *claims)
{
    const struct dlepfeed_link *record = &claims->link->record;
    size_t most = 0;
    uint32_t count = 0;

    for (uint32_t i = 0; i < record->address_count; i++)
        most += record->addresses[i].is_subnet ? 1 : 2;

    struct claim *items = calloc(most ?: 1, sizeof(*items));

    if (!items)
        overflow(rib);
    for (uint32_t i = 0; items && i < record->address_count; i++) {
        const struct dlepfeed_address *address = &record->addresses[i];
        struct ip_prefix prefix = prefix_from_feed(address);
        enum refusal refusal = admission_judge(rib->topology, claims->link, address);

        if (refusal) {
            rib->output->refused(rib->context, claims->link, &prefix, refusal);
        } else if (address->is_subnet) {
            count += stake(rib, claims, &items[count], route_key(rib, prefix), true);
        } else {
            count += stake(rib, claims, &items[count], adjacency_key(claims, prefix), false);
            if (rib->topology->settings->routes.has_hosts && !prefix_is_link_local(&prefix))
                count += stake(rib, claims, &items[count], route_key(rib, prefix), false);
        }
    }
    withdraw_all(claims);
    claims->items = items;
    claims->count = count;
}

/* Next hops */

/* Whether it is for a neighbour entry, and that leads to the link's own neighbour. */
static bool is_next_hop(const struct claim *claim)
{
    const struct claim *holder = claim->entry ? rib_holder(claim->entry) : NULL;

    return holder && claim->entry->key.interface &&
           holder->claims->link->neighbor == claim->claims->link->neighbor;
}

static bool is_ip4(const struct claim *claim)
{
    return ip_addr_is4(&claim->entry->key.prefix.addr);
}

static bool is_global6(const struct ip_addr *addr)
{
    return !ip_addr_is_none(addr) && !ip_addr_is4(addr) && !ip_addr_is_link_local6(addr);
}

static bool claim_implied(struct rib *rib, struct claims *claims)
{
    const struct link *link = claims->link;
    struct ip_prefix prefix = {link_local_of(link->neighbor->mac), 8 * IP6_LENGTH};

    return claims->implied.entry ||
           stake(rib, claims, &claims->implied, adjacency_key(claims, prefix), false);
}

static void find_next_hops(struct rib *rib, struct claims *claims)
{
    struct rib_entry *found[2] = {0};
    bool is_needed[2] = {false};

    for (const struct claim *claim = claims->items; claim < claims->items + claims->count;
         claim++) {
        struct rib_entry **best = &found[is_ip4(claim)];

        is_needed[is_ip4(claim)] |= claim->is_subnet;
        if (claims->needs_link_local && is_global6(&claim->entry->key.prefix.addr))
            continue;
        /* IPv6 routers are known by their link-local addresses (RFC 4861 section 8). */
        if (is_next_hop(claim) &&
            (!*best || ip_addr_is_link_local6(&claim->entry->key.prefix.addr)))
            *best = claim->entry;
    }
    if (found[0] || !(is_needed[0] || (is_needed[1] && !found[1])))
        withdraw(&claims->implied);
    else if (claim_implied(rib, claims) && is_next_hop(&claims->implied))
        found[0] = claims->implied.entry;
    found[1] = found[1] ?: found[0];
    if (memcmp(found, claims->next_hops, sizeof(found)) == 0)
        return;
    memcpy(claims->next_hops, found, sizeof(found));
    for (uint32_t i = 0; i < claims->count; i++)
        if (claims->items[i].is_subnet)
            rib_mark(claims->items[i].entry);
}

/* After new claims, the neighbour entries are decided before it comes here again. */
void claims_update(struct rib *rib, struct claims *claims)
{
    if (claims->is_outdated) {
        claims->is_outdated = false;
        restake(rib, claims);
        list_append(rib->links.next, &claims->work_node);
    } else {
        find_next_hops(rib, claims);
    }
}

void claims_mark(struct rib *rib, struct claims *claims)
{
    if (list_empty(&claims->work_node))
        list_append(&rib->links, &claims->work_node);
}

void claims_avoid_next_hop(struct rib *rib, const struct rib_entry *entry)
{
    const struct claim *holder = rib_holder(entry);

    if (!holder || !is_global6(&entry->target.gateway))
        return;
    holder->claims->needs_link_local = true;
    claims_mark(rib, holder->claims);
}

void claims_free(struct claims *claims)
{
    withdraw_all(claims);
    list_remove(&claims->work_node);
    claims->link->claims = NULL;
    free(claims);
}

bool claim_target(const struct claim *claim, struct rib_target *target)
{
    const struct neighbor *neighbor = claim->claims->link->neighbor;
    const struct rib_entry *next_hop = claim->claims->next_hops[is_ip4(claim)];

    *target = (struct rib_target){.index = neighbor->egress->index};
    if (claim->entry->key.interface)
        target->mac = neighbor->mac;
    if (claim->is_subnet && next_hop)
        target->gateway = next_hop->key.prefix.addr;
    return !interface_trouble(neighbor->egress) && (next_hop || !claim->is_subnet) &&
           (!claim->entry->key.interface || claim->entry->key.interface == neighbor->egress);
}
