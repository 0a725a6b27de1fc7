/* Sections 12.2, 13.2 and 14.3, within limits. Whoever first tells of something pays for it. */
#include "stateless/router.h"

#include <stdlib.h>

#define EVENT_WEIGHT 4
#define EVENT_BYTES_PER_WEIGHT 8
#define RADIO_WEIGHT 16 /* of finding one, and of losing it */
#define MAX_ARRIVAL_WEIGHT (4 * (uint64_t)STATELESS_MAX_WEIGHT)

/* What one sender has made us keep. */
struct stateless_account {
    struct map_node node;
    struct stateless_origin origin; /* its port does not count */
    struct stateless_amounts used;
};

/* NULL without memory. A new one must be charged, if only with nothing. */
static struct stateless_account *account_of(struct stateless_router *router,
                                            const struct stateless_origin *origin)
{
    const uint64_t hash = ip_addr_hash(&router->host.key, &origin->sender.addr, origin->interface);
    struct stateless_account *account;

    map_for_each_match(node, &router->accounts, hash) {
        account = container_of(node, struct stateless_account, node);
        if (account->origin.interface == origin->interface &&
            ip_addr_equal(&account->origin.sender.addr, &origin->sender.addr))
            return account;
    }
    account = calloc(1, sizeof(*account));
    if (!account || !map_insert(&router->accounts, &account->node, hash)) {
        free(account);
        return NULL;
    }
    account->origin = *origin;
    return account;
}

/* The amounts may be negative. An account that holds nothing is closed. */
static void charge(struct stateless_router *router, struct stateless_account *account, int radios,
                   int entries)
{
    router->used.radios += radios;
    router->used.entries += entries;
    account->used.radios += radios;
    account->used.entries += entries;
    if (account->used.radios == 0 && account->used.entries == 0) {
        map_remove(&router->accounts, &account->node);
        free(account);
    }
}

/* What needs nothing more fits even a limit that has been lowered. */
static bool fits(const struct stateless_amounts *used, const struct stateless_amounts *limit,
                 int radios, int entries)
{
    return (radios <= 0 || used->radios + radios <= limit->radios) &&
           (entries <= 0 || used->entries + entries <= limit->entries);
}

static bool can_afford(const struct stateless_router *router,
                       const struct stateless_account *account, int radios, int entries)
{
    return fits(&router->used, &router->limits.in_all, radios, entries) &&
           fits(&account->used, &router->limits.per_sender, radios, entries);
}

static int price_of(const struct stateless_entry *entry)
{
    return 1 + (int)(entry->values.length / STATELESS_BYTES_PER_ENTRY);
}

/* Of turning an entry into a report. */
static uint64_t weight_of(const struct stateless_entry *entry)
{
    return EVENT_WEIGHT + entry->values.length / EVENT_BYTES_PER_WEIGHT;
}

static void weigh(struct stateless_router *router, const struct stateless_set *set)
{
    list_for_each(node, &set->tuples)
        router->step_weight += weight_of(&stateless_tuple_of(node)->entry);
}

static void free_radio(struct stateless_heard *radio)
{
    stateless_set_clear(&radio->interface);
    stateless_set_clear(&radio->neighbors);
    stateless_set_clear(&radio->destinations);
    timer_cancel(&radio->absent);
    map_remove(&radio->router->radios, &radio->node);
    list_remove(&radio->busy);
    free(radio);
}

static bool end_if_empty(struct stateless_heard *radio)
{
    if (stateless_set_first(&radio->interface) || stateless_set_first(&radio->neighbors) ||
        stateless_set_first(&radio->destinations) || timer_is_set(&radio->absent))
        return false;
    radio->router->step_weight += RADIO_WEIGHT;
    radio->router->events->radio_lost(radio);
    charge(radio->router, radio->payer, -1, 0);
    free_radio(radio);
    return true;
}

static void end_absent(struct timer *timer, UNUSED uint64_t now_ns)
{
    end_if_empty(container_of(timer, struct stateless_heard, absent));
}

static bool is_last_absent(const struct stateless_heard *radio, const struct stateless_entry *entry)
{
    return timer_is_set(&radio->absent) && radio->absent_address == entry->address &&
           radio->absent_peer == entry->peer;
}

/* An order replaces the last one about its neighbour, so it may also shorten the radio's life. */
static void keep_radio_until(struct stateless_heard *radio, const struct stateless_entry *entry,
                             uint64_t until_ns)
{
    if (timer_is_set(&radio->absent) && until_ns <= radio->absent.deadline_ns &&
        !is_last_absent(radio, entry))
        return;
    radio->absent_address = entry->address;
    radio->absent_peer = entry->peer;
    timer_set(radio->router->host.timers, &radio->absent, until_ns);
}

static void report_radio(struct stateless_heard *radio)
{
    radio->router->events->radio_reported(radio);
    weigh(radio->router, &radio->interface);
    weigh(radio->router, &radio->destinations);
}

static void remove_tuple(struct stateless_router *router, struct stateless_tuple *tuple)
{
    router->step_weight++;
    charge(router, tuple->payer, 0, -price_of(&tuple->entry));
    stateless_set_remove(tuple);
}

static void begin_task(struct stateless_heard *radio, enum stateless_task task)
{
    radio->task = task;
    radio->unswitched = radio->neighbors.tuples.next;
    list_remove(&radio->busy);
    list_append(&radio->router->tasks, &radio->busy);
}

static void switch_one(struct stateless_heard *radio)
{
    struct stateless_router *router = radio->router;

    if (radio->unswitched == &radio->neighbors.tuples) {
        list_remove(&radio->busy);
        return;
    }

    const struct stateless_entry *entry = &stateless_tuple_of(radio->unswitched)->entry;

    radio->unswitched = radio->unswitched->next;
    router->step_weight += weight_of(entry);
    router->arrival_weight += weight_of(entry);
    if (stateless_heard_is_down(radio))
        router->events->neighbor_lost(radio, entry);
    else
        router->events->neighbor_reported(radio, entry);
}

static void remove_one(struct stateless_heard *radio)
{
    struct stateless_tuple *tuple =
        stateless_set_first(&radio->neighbors) ?: stateless_set_first(&radio->interface);

    if (radio->task == STATELESS_FORGET) {
        timer_cancel(&radio->absent);
        tuple = tuple ?: stateless_set_first(&radio->destinations);
    } else if (tuple && tuple->set == &radio->neighbors) {
        keep_radio_until(radio, &tuple->entry, tuple->expiry.deadline_ns);
    }
    if (tuple) {
        remove_tuple(radio->router, tuple);
    } else if (!end_if_empty(radio)) {
        list_remove(&radio->busy);
        report_radio(radio);
    }
}

static void end_neighbor(struct stateless_tuple *tuple, UNUSED uint64_t now_ns)
{
    struct stateless_heard *radio = container_of(tuple->set, struct stateless_heard, neighbors);

    radio->router->step_weight += EVENT_WEIGHT;
    if (!stateless_heard_is_down(radio))
        radio->router->events->neighbor_lost(radio, &tuple->entry);
    remove_tuple(radio->router, tuple);
    end_if_empty(radio);
}

static void end_own_tuple(struct stateless_heard *radio, struct stateless_tuple *tuple)
{
    remove_tuple(radio->router, tuple);
    if (!end_if_empty(radio))
        report_radio(radio);
}

/* If the last word was that they cannot be reached, silence must not bring the neighbours back. */
static void end_interface(struct stateless_tuple *tuple, UNUSED uint64_t now_ns)
{
    struct stateless_heard *radio = container_of(tuple->set, struct stateless_heard, interface);

    if (tuple->entry.up)
        end_own_tuple(radio, tuple);
    else
        begin_task(radio, STATELESS_LAPSE);
}

static void end_destination(struct stateless_tuple *tuple, UNUSED uint64_t now_ns)
{
    end_own_tuple(container_of(tuple->set, struct stateless_heard, destinations), tuple);
}

static struct stateless_heard *find_radio(const struct stateless_router *router, unsigned interface,
                                          uint64_t id)
{
    map_for_each_match(node, &router->radios, hash_words(&router->host.key, id, interface)) {
        struct stateless_heard *radio = container_of(node, struct stateless_heard, node);

        if (radio->id == id && radio->origin.interface == interface)
            return radio;
    }
    return NULL;
}

static struct stateless_heard *add_radio(struct stateless_router *router, uint64_t id,
                                         struct stateless_account *payer)
{
    struct stateless_heard *radio = malloc(sizeof(*radio));

    if (!radio)
        return NULL;
    *radio = (struct stateless_heard){router, id, router->arrival.origin, .payer = payer};
    router->step_weight += RADIO_WEIGHT;
    list_init(&radio->busy);
    timer_init(&radio->absent, end_absent);
    stateless_set_init(&radio->interface, &router->host, end_interface);
    stateless_set_init(&radio->neighbors, &router->host, end_neighbor);
    stateless_set_init(&radio->destinations, &router->host, end_destination);
    if (!map_insert(&router->radios, &radio->node,
                    hash_words(&router->host.key, id, radio->origin.interface))) {
        free(radio);
        return NULL;
    }
    if (!router->events->radio_found(radio)) {
        free_radio(radio);
        return NULL;
    }
    return radio;
}

static struct stateless_set *set_for(struct stateless_heard *radio, enum stateless_order order)
{
    if (order == STATELESS_INTERFACE_UPDATE)
        return &radio->interface;
    return order == STATELESS_NEIGHBOR_UPDATE ? &radio->neighbors : &radio->destinations;
}

static uint64_t radio_named_by(const struct stateless_order_header *heading,
                               const struct stateless_entry *entry)
{
    if (heading->order == STATELESS_INTERFACE_UPDATE)
        return entry->address;
    return heading->order == STATELESS_NEIGHBOR_UPDATE ? heading->originator : entry->peer;
}

static uint64_t expiry_of(const struct stateless_router *router,
                          const struct stateless_order_header *heading)
{
    return router->now_ns + min_u64(heading->validity_ns, router->limits.validity_ns);
}

/* `radio` and `known` are NULL for what is new. False at a limit. */
static bool keep(struct stateless_router *router, const struct stateless_order_header *heading,
                 const struct stateless_entry *entry, struct stateless_heard *radio,
                 const struct stateless_tuple *known)
{
    struct stateless_account *payer =
        known ? known->payer : account_of(router, &router->arrival.origin);
    const int more = price_of(entry) - (known ? price_of(&known->entry) : 0);
    const bool is_new = !radio, was_down = radio && stateless_heard_is_down(radio);

    if (!payer)
        return false;
    if (!can_afford(router, payer, is_new, more) ||
        !(radio = radio ?: add_radio(router, radio_named_by(heading, entry), payer))) {
        charge(router, payer, 0, 0);
        return false;
    }

    struct stateless_tuple *tuple =
        stateless_set_put(set_for(radio, heading->order), entry, expiry_of(router, heading));

    charge(router, payer, is_new, tuple ? more : 0);
    if (!tuple) {
        end_if_empty(radio);
        return false;
    }
    tuple->payer = payer;
    if (heading->order == STATELESS_NEIGHBOR_UPDATE && is_last_absent(radio, entry))
        keep_radio_until(radio, entry, expiry_of(router, heading));
    if (heading->order != STATELESS_NEIGHBOR_UPDATE)
        report_radio(radio);
    else if (!was_down)
        router->events->neighbor_reported(radio, &tuple->entry);
    if (stateless_heard_is_down(radio) != was_down)
        begin_task(radio, STATELESS_SWITCH);
    return true;
}

/* The same for a neighbour that is down. */
static bool keep_absent(struct stateless_router *router,
                        const struct stateless_order_header *heading,
                        const struct stateless_entry *entry, struct stateless_heard *radio,
                        struct stateless_tuple *known)
{
    if (!radio) {
        struct stateless_account *payer = account_of(router, &router->arrival.origin);

        if (!payer)
            return false;
        if (can_afford(router, payer, 1, 0))
            radio = add_radio(router, heading->originator, payer);
        charge(router, payer, radio != NULL, 0);
        if (!radio)
            return false;
        report_radio(radio);
    }
    keep_radio_until(radio, entry, expiry_of(router, heading));
    if (known)
        end_neighbor(known, router->now_ns);
    return true;
}

static void process(void *context, const struct stateless_order_header *heading,
                    const struct stateless_entry *entry)
{
    struct stateless_router *router = context;
    struct stateless_heard *radio =
        find_radio(router, router->arrival.origin.interface, radio_named_by(heading, entry));
    const struct stateless_set *set = radio ? set_for(radio, heading->order) : NULL;
    struct stateless_tuple *known =
        set ? stateless_set_find(set, entry->address, entry->peer) : NULL;
    const bool crowded = heading->order == STATELESS_LOCAL_DESTINATION && set && !known &&
                         stateless_set_count(set) == STATELESS_MAX_LOCAL_DESTINATIONS;
    /* Otherwise one packet could switch a radio with many neighbours off and on again and again. */
    const bool spent =
        heading->order != STATELESS_NEIGHBOR_UPDATE && router->arrival_weight > MAX_ARRIVAL_WEIGHT;
    const bool is_absent = heading->order == STATELESS_NEIGHBOR_UPDATE && !entry->up;

    router->step_weight += weight_of(entry);
    if (is_absent ? !keep_absent(router, heading, entry, radio, known)
                  : crowded || spent || !keep(router, heading, entry, radio, known))
        counter_inc(&router->host.counters->stateless_entries_over_limit);
}

void stateless_router_receive(struct stateless_router *router,
                              const struct stateless_arrival *arrival)
{
    stateless_decode_begin(&router->decoder, arrival->packet, true);
    router->reading = true;
    router->arrival = *arrival;
    router->arrival_weight = router->decoder.weight;
}

static void read_one(struct stateless_router *router)
{
    const uint64_t decoded = router->decoder.weight;

    router->reading = stateless_decode_step(&router->decoder, process, router);
    router->step_weight += router->decoder.weight - decoded;
    router->arrival_weight += router->step_weight;
}

uint64_t stateless_router_step(struct stateless_router *router, uint64_t now_ns)
{
    const uint64_t due_ns = router->reading ? router->arrival.after_ns : now_ns;

    router->now_ns = now_ns;
    router->step_weight = 0;
    if (!list_empty(&router->tasks)) {
        struct stateless_heard *radio =
            container_of(router->tasks.next, struct stateless_heard, busy);

        (radio->task == STATELESS_SWITCH ? switch_one : remove_one)(radio);
    } else if (!timers_step(router->host.timers, due_ns)) {
        if (!router->reading)
            return 0;
        read_one(router);
    }
    return max_u64(router->step_weight, 1);
}

void stateless_router_forget(struct stateless_router *router, unsigned interface)
{
    router->reading &= router->arrival.origin.interface != interface;
    map_for_each(node, &router->radios) {
        struct stateless_heard *radio = container_of(node, struct stateless_heard, node);

        if (radio->origin.interface == interface)
            begin_task(radio, STATELESS_FORGET);
    }
}

static void init_advertiser(struct stateless_router *router,
                            struct stateless_advertiser *advertiser, enum stateless_order order)
{
    *advertiser = (struct stateless_advertiser){
        .order = order,
        .originator = STATELESS_NO_ID,
        .timing = &router->timing,
        .send = router->events->send,
        .context = router,
    };
    stateless_advertiser_init(advertiser, &router->host, NULL);
}

void stateless_router_init(struct stateless_router *router)
{
    router->radios = router->accounts = (struct map){0};
    router->used = (struct stateless_amounts){0};
    router->reading = false;
    list_init(&router->tasks);
    router->decoder.codes = router->host.codes;
    router->decoder.downs_first = true;
    router->decoder.counters = router->host.counters;
    init_advertiser(router, &router->setup_radios, STATELESS_SETUP_RADIO);
    init_advertiser(router, &router->setup_destinations, STATELESS_SETUP_DESTINATION);
}

void stateless_router_free(struct stateless_router *router)
{
    stateless_advertiser_clear(&router->setup_radios);
    stateless_advertiser_clear(&router->setup_destinations);
    map_for_each(node, &router->radios)
        free_radio(container_of(node, struct stateless_heard, node));
    map_for_each(node, &router->accounts)
        free(container_of(node, struct stateless_account, node));
    map_free(&router->radios);
    map_free(&router->accounts);
}
