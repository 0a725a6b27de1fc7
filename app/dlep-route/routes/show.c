/* One row for each claim and each refusal: what became of it, and why. */
#include <math.h>

#include "routes/routes.h"

static const struct column route_columns[] = {
    {"prefix", 24, false}, {"next_hop", 24, false}, {"interface", 15, false},
    {"mac", 17, false},    {"modem", 15, false},    {"cost_us", 7, true},
    {"state", 9, false},   {"why", 0, false},       {0},
};
static const struct column adjacency_columns[] = {
    {"address", 24, false}, {"interface", 15, false}, {"mac", 17, false}, {"modem", 15, false},
    {"cost_us", 7, true},   {"state", 9, false},      {"why", 0, false},  {0},
};

static void put_subject(struct report *report, const struct ip_prefix *prefix,
                        const struct ip_addr *gateway)
{
    if (report->columns == adjacency_columns) {
        report_text(report, ip_addr_text(&prefix->addr).text);
        return;
    }
    report_text(report, ip_prefix_text(prefix).text);
    report_text(report, ip_addr_is_none(gateway) ? "" : ip_addr_text(gateway).text);
}

static void put_link(struct report *report, const struct link *link)
{
    report_text(report, link->neighbor->egress->name);
    report_text(report, neighbor_text(link->neighbor).text);
    report_text(report, ip_addr_text(&link->modem->address).text);
    report_number(report, link->cost_us);
}

static void put_verdict(struct report *report, const char *state, const char *why)
{
    report_text(report, state);
    report_text(report, why);
}

static void put_holder_verdict(struct report *report, const struct claim *claim)
{
    const struct rib_entry *entry = claim->entry;

    if (entry->state == RIB_FOREIGN)
        put_verdict(report, "blocked", "somebody else's entry is in its place");
    else if (entry->state == RIB_FAILED)
        put_verdict(report, "failed", strerror(entry->error));
    else if (claim->claims->link->modem->is_stale)
        put_verdict(report, "installed", "kept while the gateway restarts");
    else if (claim == &claim->claims->implied)
        put_verdict(report, "installed", "the next hop that the MAC implies");
    else
        put_verdict(report, "installed",
                    choice_is_contested(&entry->choice) ? "the best link" : "the only link");
}

static void put_claim(struct report *report, const struct claim *claim, uint64_t now_ns)
{
    const struct candidate *candidate = &claim->candidate, *holder = claim->entry->choice.holder;
    const struct link *link = claim->claims->link;
    struct rib_target target;
    bool is_usable = claim_target(claim, &target);

    put_subject(report, &claim->entry->key.prefix, &target.gateway);
    put_link(report, link);
    if (!is_usable) {
        put_verdict(report, "unusable",
                    interface_trouble(link->neighbor->egress) ?: "it has no next hop of its own");
    } else if (candidate == holder) {
        put_holder_verdict(report, claim);
    } else if (!holder) {
        put_verdict(report, "pending", "it is about to be decided");
    } else if (candidate->wins_ns != NEVER) {
        report_text(report, "standby");
        report_cell(report, "it takes over in %.1f s",
                    fmax((double)candidate->wins_ns - now_ns, 0) / NS_PER_S);
    } else {
        put_verdict(report, "standby",
                    candidate->cost < holder->cost ? "it is cheaper by less than the margin"
                                                   : "another link costs no more");
    }
}

static void put_link_rows(const struct rib *rib, struct report *report, const struct link *link,
                          uint64_t now_ns)
{
    const struct claims *claims = link->claims;
    bool wants_adjacencies = report->columns == adjacency_columns;

    for (uint32_t i = 0; claims && i <= claims->count; i++) {
        const struct claim *claim = i < claims->count ? &claims->items[i] : &claims->implied;

        if (claim->entry && (claim->entry->key.interface != NULL) == wants_adjacencies)
            put_claim(report, claim, now_ns);
    }
    for (uint32_t i = 0; i < link->record.address_count; i++) {
        const struct dlepfeed_address *address = &link->record.addresses[i];
        struct ip_prefix prefix = prefix_from_feed(address);
        enum refusal refusal = admission_judge(rib->topology, link, address);

        if (refusal && address->is_subnet != wants_adjacencies) {
            put_subject(report, &prefix, &(struct ip_addr){0});
            put_link(report, link);
            put_verdict(report, "refused", refusal_text(refusal));
        }
    }
}

static void put_inherited(const struct rib *rib, struct report *report,
                          const struct rib_entry *entry)
{
    const struct interface *interface = interface_by_index(rib->topology, entry->target.index);

    put_subject(report, &entry->key.prefix, &entry->target.gateway);
    report_text(report, interface ? interface->name : "");
    report_text(report, entry->target.mac ? mac_text(entry->target.mac, EUI48_LENGTH).text : "");
    report_text(report, "");
    report_text(report, "");
    put_verdict(report, "installed", "kept from an earlier run until the gateway has reported");
}

static void put_rows(const struct rib *rib, struct report *report, uint64_t now_ns)
{
    map_for_each(by_id, &rib->topology->modems)
        list_for_each(node, &container_of(by_id, struct modem, by_id)->links)
            put_link_rows(rib, report, container_of(node, struct link, modem_node), now_ns);
    map_for_each(node, &rib->entries) {
        const struct rib_entry *entry = container_of(node, struct rib_entry, by_key);

        if (entry->is_inherited && entry->state == RIB_INSTALLED &&
            (entry->key.interface != NULL) == (report->columns == adjacency_columns))
            put_inherited(rib, report, entry);
    }
}

void routes_show(const struct rib *rib, struct report *report, uint64_t now_ns)
{
    if (report_table(report, "routes", route_columns))
        put_rows(rib, report, now_ns);
    if (report_table(report, "neighbors", adjacency_columns))
        put_rows(rib, report, now_ns);
}
