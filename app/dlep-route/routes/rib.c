/* The RIB's inputs, and its decisions. */
#include "routes/rib.h"

void rib_init(struct rib *rib, struct topology *topology, struct timers *timers,
              const struct rib_output *output, void *context)
{
    *rib =
        (struct rib){.topology = topology, .timers = timers, .output = output, .context = context};
    list_init(&rib->adjacencies);
    list_init(&rib->links);
    list_init(&rib->routes);
    list_init(&rib->retirements);
}

void rib_free(struct rib *rib)
{
    map_for_each(node, &rib->topology->links) {
        struct link *link = container_of(node, struct link, by_key);

        if (link->claims)
            claims_free(link->claims);
    }
    map_for_each(node, &rib->entries)
        rib_forget(container_of(node, struct rib_entry, by_key));
    map_free(&rib->entries);
}

/* Inputs */

static void outdate(struct rib *rib, struct link *link)
{
    if (!link->claims && link->record.address_count) {
        link->claims = calloc(1, sizeof(*link->claims));
        if (!link->claims) {
            rib->output->overflowed(rib->context);
            return;
        }
        link->claims->link = link;
        list_init(&link->claims->work_node);
    }
    if (link->claims) {
        link->claims->is_outdated = true;
        claims_mark(rib, link->claims);
    }
}

static void outdate_all(struct rib *rib)
{
    map_for_each(by_id, &rib->topology->modems)
        list_for_each(node, &container_of(by_id, struct modem, by_id)->links)
            outdate(rib, container_of(node, struct link, modem_node));
}

static void mark_entries(struct claims *claims, bool only_contested)
{
    for (uint32_t i = 0; i <= claims->count; i++) {
        struct rib_entry *entry =
            i < claims->count ? claims->items[i].entry : claims->implied.entry;

        if (entry && (!only_contested || choice_is_contested(&entry->choice)))
            rib_mark(entry);
    }
}

void rib_link_changed(struct rib *rib, struct link *link, unsigned changes)
{
    if (changes & LINK_PATHS)
        outdate(rib, link);
    else if (link->claims && changes & LINK_DOWN)
        claims_free(link->claims);
    else if (link->claims)
        mark_entries(link->claims, true);
}

void rib_interface_changed(struct rib *rib, struct interface *interface)
{
    if (rib->admission_version != rib->topology->admission_version)
        outdate_all(rib);
    rib->admission_version = rib->topology->admission_version;
    list_for_each(neighbor_node, &interface->neighbors) {
        struct neighbor *neighbor = container_of(neighbor_node, struct neighbor, egress_node);

        list_for_each(node, &neighbor->links) {
            struct link *link = container_of(node, struct link, neighbor_node);

            if (link->claims)
                mark_entries(link->claims, false);
        }
    }
}

/* Decisions */

/* Gives each claim its cost. What an earlier run has installed keeps its margin, too. */
static void weigh(struct rib_entry *entry)
{
    list_for_each(node, &entry->choice.candidates) {
        struct claim *claim = container_of(node, struct claim, candidate.node);
        struct rib_target target;

        claim->candidate.cost = claim->claims->link->cost_us;
        claim->candidate.is_usable = claim_target(claim, &target);
        if (entry->is_inherited && !entry->choice.holder && claim->candidate.is_usable &&
            rib_target_equal(&target, &entry->target))
            entry->choice.holder = &claim->candidate;
    }
}

static const struct neighbor *neighbor_of(const struct claim *claim)
{
    return claim ? claim->claims->link->neighbor : NULL;
}

static void program(struct rib *rib, struct rib_entry *entry, const struct claim *holder)
{
    struct rib_target target = {0};

    if (holder)
        claim_target(holder, &target);
    if (entry->state == RIB_FOREIGN ||
        (entry->state != RIB_ABSENT && holder && rib_target_equal(&target, &entry->target)))
        return;
    if (holder || entry->state == RIB_INSTALLED)
        rib->output->program(rib->context, entry, holder ? &target : NULL);
    entry->target = target;
    entry->state = holder ? RIB_INSTALLED : RIB_ABSENT;
}

static bool is_kept(const struct rib *rib, const struct rib_entry *entry)
{
    return entry->is_inherited && !entry->choice.holder &&
           (rib->keeping == RIB_KEEPS_ALL ||
            (rib->keeping == RIB_KEEPS_UNCLAIMED && list_empty(&entry->choice.candidates)));
}

static void decide(struct rib *rib, struct rib_entry *entry, uint64_t now_ns)
{
    const struct neighbor *before = neighbor_of(rib_holder(entry));

    weigh(entry);
    if (is_kept(rib, entry))
        return;
    timer_set(rib->timers, &entry->hold,
              choice_decide(&entry->choice, &rib->topology->settings->routes.choice, now_ns));

    const struct claim *holder = rib_holder(entry);

    entry->is_inherited = false;
    program(rib, entry, holder);
    /* Without a holder before, it is not known whose next hop this was. */
    if (entry->key.interface && (!before || before != neighbor_of(holder)))
        list_for_each(node, &entry->choice.candidates)
            claims_mark(rib, container_of(node, struct claim, candidate.node)->claims);
    /* Somebody else's neighbour entry is remembered, because a request cannot test for it. */
    if (list_empty(&entry->choice.candidates) &&
        !(entry->key.interface && entry->state == RIB_FOREIGN))
        rib_forget(entry);
}

static struct rib_entry *pop_entry(struct list *work)
{
    return container_of(list_pop(work), struct rib_entry, work_node);
}

bool rib_step(struct rib *rib, uint64_t now_ns)
{
    if (!list_empty(&rib->adjacencies))
        decide(rib, pop_entry(&rib->adjacencies), now_ns);
    else if (!list_empty(&rib->links))
        claims_update(rib, container_of(list_pop(&rib->links), struct claims, work_node));
    else if (!list_empty(&rib->routes))
        decide(rib, pop_entry(&rib->routes), now_ns);
    else if (!list_empty(&rib->retirements))
        decide(rib, pop_entry(&rib->retirements), now_ns);
    else
        return false;
    return true;
}

void rib_release_inherited(struct rib *rib, enum rib_keeping keeping)
{
    if (keeping <= rib->keeping)
        return;
    rib->keeping = keeping;
    map_for_each(node, &rib->entries) {
        struct rib_entry *entry = container_of(node, struct rib_entry, by_key);

        if (entry->is_inherited)
            rib_mark(entry);
    }
}

void rib_retry_overflow(struct rib *rib)
{
    if (rib->has_overflowed && rib->entries.count < rib->topology->settings->routes.limit) {
        rib->has_overflowed = false;
        outdate_all(rib);
    }
}
