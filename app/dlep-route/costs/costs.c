#include "costs/costs.h"

#define ALL_SPEAKERS ((1u << SPEAKER_COUNT) - 1)

struct costs {
    struct router *router;
    struct list all, work;
    struct speaker speakers[SPEAKER_COUNT]; /* one without `commit` is off */
    bool has_inherited;
    int name_logged;
};

static void outdate_speakers(struct costs *costs)
{
    for (size_t i = 0; i < SPEAKER_COUNT; i++)
        costs->speakers[i].is_outdated = true;
}

static void mark(struct cost *cost)
{
    if (list_empty(&cost->work_node))
        list_append(&cost->costs->work, &cost->work_node);
}

static void on_due(struct timer *timer, UNUSED uint64_t now_ns)
{
    mark(container_of(timer, struct cost, timer));
}

static void destroy(struct cost *cost)
{
    outdate_speakers(cost->costs);
    list_remove(&cost->node);
    list_remove(&cost->work_node);
    timer_cancel(&cost->timer);
    cost->interface->cost = NULL;
    interface_release(&cost->costs->router->topology, cost->interface);
    free(cost);
}

/* Where neighbours have interfaces of their own, the radio interface takes no part in routing. */
static void touch(struct costs *costs, struct interface *interface)
{
    struct cost *cost = interface->cost;

    if (!cost &&
        (!interface->index || interface->is_peer != costs->router->settings->peers.is_enabled))
        return;
    if (!interface_name_is_plain(interface->name)) {
        log_once(costs->router, &costs->name_logged, 1,
                 "%s gets no cost: its name is not all of A-Z a-z 0-9 _ . -", interface->name);
        return;
    }
    if (!cost && (cost = interface->cost = calloc(1, sizeof(*cost)))) {
        *cost = (struct cost){.costs = costs, .interface = interface, .unintroduced = ALL_SPEAKERS};
        interface->holds++;
        list_append(&costs->all, &cost->node);
        list_init(&cost->work_node);
        timer_init(&cost->timer, on_due);
    }
    /* Until a change that waits is due, further ones can only alter its size. */
    if (cost && !timer_is_set(&cost->timer))
        mark(cost);
}

/* BIRD ends the adjacencies of an interface that its file lacks, so a slow modem's stays in it. */
static void inherit(void *context, const char *name, uint32_t value, uint64_t age_ns)
{
    struct costs *costs = context;
    struct interface *interface = interface_hold(&costs->router->topology, name);

    if (!interface)
        return;
    touch(costs, interface);
    if (interface->cost) {
        interface->cost->advertised.cost = value;
        interface->cost->is_inherited = costs->has_inherited = true;
        inheritance_add(&costs->router->inheritance, age_ns);
    }
    interface_release(&costs->router->topology, interface);
}

static void release_inherited(struct costs *costs)
{
    costs->has_inherited = false;
    list_for_each(node, &costs->all) {
        struct cost *cost = container_of(node, struct cost, node);

        if (!cost->is_inherited)
            continue;
        cost->is_inherited = false;
        if (cost->interface->modem_count || !list_empty(&cost->interface->neighbors))
            mark(cost);
        else
            destroy(cost);
    }
}

static void link_changed(void *self, struct link *link, UNUSED unsigned changes)
{
    touch(self, link->neighbor->egress);
    if (link->neighbor->egress->cost)
        link->neighbor->egress->cost->is_inherited = false;
}

static void interface_changed(void *self, struct interface *interface, UNUSED unsigned changes)
{
    if (interface->cost && !interface->index)
        destroy(interface->cost);
    else if (interface->modem_count || !list_empty(&interface->neighbors))
        touch(self, interface);
}

/* Without neighbours it is the worst, unless the lost carrier already says so. */
static uint32_t mean_cost(const struct cost *cost)
{
    uint64_t sum = 0, count = 0;

    list_for_each(node, &cost->interface->neighbors) {
        const struct link *link =
            neighbor_best_link(container_of(node, struct neighbor, egress_node));

        if (link && neighbor_is_station(link->neighbor)) {
            sum += cost_for_igp(&cost->costs->router->settings->costs, &link->record.metrics);
            count++;
        }
    }
    if (count)
        return (sum + count / 2) / count;
    return cost->interface->is_peer || cost->is_inherited ? cost->advertised.cost : IGP_COST_MAX;
}

static void update(struct cost *cost)
{
    struct router *router = cost->costs->router;

    cost->wanted = mean_cost(cost);

    uint64_t due_ns = cost_due_ns(&router->settings->costs, &cost->advertised, cost->wanted);

    if (due_ns > router->loop.now_ns) {
        timer_set(&router->loop.timers, &cost->timer, due_ns);
        return;
    }
    log_debug(router->log, "%s: cost %u", cost->interface->name, cost->wanted);
    cost->advertised = (struct advertised_cost){cost->wanted, router->loop.now_ns};
    cost->unsent = ALL_SPEAKERS;
    outdate_speakers(cost->costs);
}

static bool commit(void *self)
{
    struct costs *costs = self;

    if (!costs->router->follower.is_settled)
        return false;
    if (costs->has_inherited && costs->router->follower.is_complete)
        release_inherited(costs);
    while (!list_empty(&costs->work))
        update(container_of(list_pop(&costs->work), struct cost, work_node));
    for (struct speaker *speaker = costs->speakers; speaker < costs->speakers + SPEAKER_COUNT;
         speaker++)
        if (speaker->commit)
            speaker->commit(speaker);
    return false;
}

static void put_row(struct report *report, const struct cost *cost, const struct speaker *speaker)
{
    report_text(report, cost->interface->name);
    report_text(report, speaker->console.name);
    report_number(report, cost->advertised.cost);
    report_number(report, mean_cost(cost));
    if (speaker->console.state == CONSOLE_AWAY)
        report_text(report, "the daemon does not answer");
    else if (*speaker->refusal)
        report_cell(report, "the daemon refuses %s", speaker->refusal);
    else if (cost->unsent >> speaker->number & 1)
        report_text(report, "it is about to be sent");
    else if (timer_is_set(&cost->timer))
        report_text(report, "a change waits for costs.interval");
    else
        report_text(report, cost->wanted == cost->advertised.cost
                                ? "it is current"
                                : "the change is below costs.threshold");
}

static void show(void *self, struct report *report)
{
    static const struct column columns[] = {
        {"interface", 15, false}, {"daemon", 6, false}, {"cost", 5, true},
        {"latest", 6, true},      {"why", 0, false},    {0},
    };
    struct costs *costs = self;

    if (!report_table(report, "costs", columns))
        return;
    list_for_each(node, &costs->all)
        for (size_t i = 0; i < SPEAKER_COUNT; i++)
            if (costs->speakers[i].commit)
                put_row(report, container_of(node, struct cost, node), &costs->speakers[i]);
}

static bool is_enabled(const struct route_settings *settings)
{
    return settings->frr.daemons || settings->bird.is_enabled;
}

/* The turn that it causes ends in a commit. */
static void end_rest(UNUSED struct timer *timer, UNUSED uint64_t now_ns)
{
}

static void *open_costs(struct router *router)
{
    struct costs *costs = calloc(1, sizeof(*costs));

    if (!costs)
        return NULL;
    costs->router = router;
    list_init(&costs->all);
    list_init(&costs->work);
    for (unsigned i = 0; i < SPEAKER_COUNT; i++) {
        struct speaker *speaker = &costs->speakers[i];

        speaker->costs = &costs->all;
        speaker->number = i;
        timer_init(&speaker->rest, end_rest);
        if (i == SPEAKER_BIRD && router->settings->bird.is_enabled)
            bird_open(speaker, router);
        else if (router->settings->frr.daemons >> i & 1)
            frr_open(speaker, router);
    }
    if (router->settings->bird.is_enabled)
        bird_read_file(router->settings->bird.file, inherit, costs);
    return costs;
}

static void close_costs(void *self)
{
    struct costs *costs = self;

    list_for_each(node, &costs->all)
        destroy(container_of(node, struct cost, node));
    for (size_t i = 0; i < SPEAKER_COUNT; i++) {
        timer_cancel(&costs->speakers[i].rest);
        if (costs->speakers[i].commit)
            console_close(&costs->speakers[i].console);
    }
    free(costs);
}

const struct part costs_part = {
    .is_enabled = is_enabled,
    .open = open_costs,
    .close = close_costs,
    .link_changed = link_changed,
    .interface_changed = interface_changed,
    .commit = commit,
    .show = show,
};
