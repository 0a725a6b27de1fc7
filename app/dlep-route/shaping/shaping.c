/* Keeps a shaper for each neighbour, in the mode and at the rate that its link calls for. */
#include "shaping/shaping.h"

#define PURPOSE "shaping"
#define LINGER_NS NS_PER_MINUTE
#define SHAPERS_PER_COMMIT 256

static struct htb htb_of(struct port *port)
{
    struct router *router = port->shaping->router;

    return (struct htb){router->netlink, htb_handle(router->settings), port->index, &port->failure};
}

static void mark(struct shaper *shaper)
{
    if (list_empty(&shaper->work_node))
        list_append(&shaper->port->shaping->work, &shaper->work_node);
}

/* Ports, which last as long as the process: there is one for each interface with modems at most. */

static struct port *find_port(const struct shaping *shaping, const struct interface *interface)
{
    list_for_each(node, &shaping->ports)
        if (container_of(node, struct port, node)->interface == interface)
            return container_of(node, struct port, node);
    return NULL;
}

static struct port *open_port(struct shaping *shaping, struct interface *interface)
{
    struct port *port = find_port(shaping, interface);

    if (port || !(port = malloc(sizeof(*port))))
        return port;
    *port = (struct port){.shaping = shaping,
                          .interface = interface,
                          .is_outdated = true,
                          .tap = {.watch.fd = -1, .packet_fd = -1}};
    interface->holds++;
    list_init(&port->shapers);
    list_append(&shaping->ports, &port->node);
    return port;
}

static bool is_usable(const struct interface *interface)
{
    return interface->index && interface->is_ethernet && interface_name_is_plain(interface->name);
}

/* Starting from an empty root is simpler than learning what an old one has, and loses one queue. */
static void rebuild(struct port *port)
{
    port->is_outdated = false;
    port->index = is_usable(port->interface) ? port->interface->index : 0;
    port->failure = (struct netlink_failure){0};
    port->shaping->ruleset.is_outdated = true;

    const struct htb htb = htb_of(port);

    if (port->index) {
        htb_delete_root(&htb);
        htb_add_root(&htb);
        netlink_flush(htb.netlink);
    }
    list_for_each(node, &port->shapers) {
        struct shaper *shaper = container_of(node, struct shaper, node);

        if (shaper->mode == SHAPER_HTB)
            shaper->mode = SHAPER_NONE;
        mark(shaper);
    }
}

static void take_notification(void *context, const struct nlmsghdr *message)
{
    struct shaping *shaping = context;
    int index = htb_parse_notification(htb_handle(shaping->router->settings), message);
    struct port *port = find_port(shaping, interface_by_index(&shaping->router->topology, index));

    if (port)
        port->is_outdated = true;
}

static void on_notifications(struct watch *watch)
{
    struct shaping *shaping = container_of(watch, struct shaping, watch);

    if (!netlink_read(watch->fd, take_notification, shaping))
        list_for_each(node, &shaping->ports)
            container_of(node, struct port, node)->is_outdated = true;
}

/* Deletes the roots that an earlier run has left on interfaces that are no port. */
static void sweep(struct router *router, const struct shaping *shaping)
{
    map_for_each(node, &router->topology.interfaces) {
        const struct interface *interface = container_of(node, struct interface, by_name);

        if (interface->index && !interface->is_peer && !(shaping && find_port(shaping, interface)))
            htb_delete_root(&(struct htb){router->netlink, htb_handle(router->settings),
                                          interface->index, NULL});
    }
    netlink_flush(router->netlink);
}

/* Shapers */

static void set_mode(struct shaper *shaper, enum shaper_mode mode)
{
    const struct htb htb = htb_of(shaper->port);

    if (shaper->mode == mode)
        return;
    if (shaper->mode == SHAPER_HTB)
        htb_delete_neighbor(&htb, shaper->slot);
    gate_empty(shaper);
    shaper->mode = mode;
    shaper->port->shaping->ruleset.is_outdated = true;
}

static void release(struct shaper *shaper)
{
    struct shaping *shaping = shaper->port->shaping;

    gate_empty(shaper);
    timer_cancel(&shaper->linger);
    list_remove(&shaper->node);
    list_remove(&shaper->work_node);
    shaping->slots[shaper->slot] = NULL;
    shaper->neighbor->shaper = NULL;
    neighbor_release(&shaping->router->topology, shaper->neighbor);
    free(shaper);
}

static void retire(struct shaper *shaper)
{
    set_mode(shaper, SHAPER_NONE);
    release(shaper);
}

static void end_linger(struct timer *timer, UNUSED uint64_t now_ns)
{
    retire(container_of(timer, struct shaper, linger));
}

/* A free slot, or else that of a neighbour that is down. NULL if there is none. */
static struct shaper **find_slot(struct shaping *shaping)
{
    uint32_t limit = shaping->router->settings->shaping.limit;
    struct shaper **lingering = NULL;

    for (struct shaper **slot = shaping->slots; slot < shaping->slots + limit; slot++) {
        if (!*slot)
            return slot;
        if (timer_is_set(&(*slot)->linger))
            lingering = slot;
    }
    if (lingering) {
        retire(*lingering);
        return lingering;
    }
    shaping->is_short = true;
    log_once(shaping->router, &shaping->limit_logged, 1,
             "%u neighbours are shaped, and further ones are not; see shaping.limit", limit);
    return NULL;
}

static void admit(struct shaping *shaping, struct neighbor *neighbor)
{
    if (neighbor->shaper || neighbor->mac_length != EUI48_LENGTH || shaping->is_short)
        return;

    struct port *port = open_port(shaping, neighbor->radio);
    struct shaper **slot = port ? find_slot(shaping) : NULL;
    struct shaper *shaper = slot ? malloc(sizeof(*shaper)) : NULL;

    if (!shaper)
        return;
    *shaper = (struct shaper){.port = port, .neighbor = neighbor, .slot = slot - shaping->slots};
    *slot = neighbor->shaper = shaper;
    neighbor->holds++;
    list_append(&port->shapers, &shaper->node);
    list_append(&shaping->work, &shaper->work_node);
    timer_init(&shaper->linger, end_linger);
    gate_init(shaper);
}

static enum shaper_mode choose_mode(struct shaper *shaper, const struct link *link,
                                    uint64_t rate_bps)
{
    struct port *port = shaper->port;

    if (port->index && link->modem->record.flow.epoch && gate_open(port))
        return SHAPER_GATE;
    return port->index && rate_bps && !port->failure.code ? SHAPER_HTB : SHAPER_NONE;
}

static void update(struct shaper *shaper)
{
    const struct shaping_settings *settings = &shaper->port->shaping->router->settings->shaping;
    const struct link *link = neighbor_best_link(shaper->neighbor);

    if (!link)
        return;

    uint64_t rate_bps = shaped_rate_bps(settings, link->record.metrics.cdrt);
    uint32_t mtu = shaper->port->interface->mtu;
    const struct htb_shape shape = {rate_bps, queue_limit_bytes(settings, rate_bps, mtu), mtu};
    const struct htb htb = htb_of(shaper->port);
    enum shaper_mode mode = choose_mode(shaper, link, rate_bps);

    if (mode == SHAPER_HTB &&
        (shaper->mode != mode || memcmp(&shape, &shaper->shape, sizeof(shape)) != 0))
        htb_set_neighbor(&htb, shaper->slot, &shape);
    set_mode(shaper, mode);
    if (mode == SHAPER_GATE && !ip_addr_equal(&shaper->modem, &link->modem->address))
        shaper->port->shaping->ruleset.is_outdated = true;
    shaper->modem = link->modem->address;
    shaper->shape = shape;
}

/* The part */

static void link_changed(void *self, struct link *link, UNUSED unsigned changes)
{
    struct shaping *shaping = self;
    struct neighbor *neighbor = link->neighbor;
    bool is_up = !list_empty(&neighbor->links);

    if (is_up)
        admit(shaping, neighbor);
    if (!neighbor->shaper)
        return;
    mark(neighbor->shaper);
    gate_wake(neighbor->shaper);
    shaping->may_have_room |= !is_up;
    if (is_up)
        timer_cancel(&neighbor->shaper->linger);
    else
        loop_set_timer(&shaping->router->loop, &neighbor->shaper->linger, LINGER_NS);
}

static void modem_changed(void *self, struct modem *modem, bool is_down)
{
    struct shaping *shaping = self;

    credit_follow(&shaping->credits, modem, is_down);
    gate_wake_modem(shaping, modem);
}

static void on_reported(struct credits *credits, const struct modem *modem)
{
    gate_wake_modem(container_of(credits, struct shaping, credits), modem);
}

static void interface_changed(void *self, struct interface *interface, unsigned changes)
{
    struct port *port = find_port(self, interface);

    if (!port || !(changes & INTERFACE_RESET))
        return;
    port->is_outdated |= port->index != interface->index;
    list_for_each(node, &port->shapers)
        mark(container_of(node, struct shaper, node));
}

static void log_failure(struct port *port)
{
    const struct netlink_failure *failure = &port->failure;

    if (failure->code == EEXIST)
        log_once(port->shaping->router, &port->htb_logged, EEXIST,
                 "%s is not shaped, because its root qdisc is somebody else's",
                 port->interface->name);
    else if (failure->code)
        log_once(port->shaping->router, &port->htb_logged, failure->code,
                 "%s is not shaped, which needs the htb and tbf qdiscs: %s", port->interface->name,
                 failure->reason);
}

static bool commit(void *self)
{
    struct shaping *shaping = self;
    struct router *router = shaping->router;

    if (!router->follower.is_settled)
        return false;
    if (shaping->is_short && shaping->may_have_room) {
        shaping->is_short = false;
        map_for_each(node, &router->topology.links)
            admit(shaping, container_of(node, struct link, by_key)->neighbor);
    }
    if (shaping->needs_sweep)
        sweep(router, shaping);
    shaping->may_have_room = shaping->needs_sweep = false;
    list_for_each(node, &shaping->ports)
        if (container_of(node, struct port, node)->is_outdated)
            rebuild(container_of(node, struct port, node));
    for (unsigned i = 0; i < SHAPERS_PER_COMMIT && !list_empty(&shaping->work); i++)
        update(container_of(list_pop(&shaping->work), struct shaper, work_node));
    netlink_flush(router->netlink);
    list_for_each(node, &shaping->ports)
        log_failure(container_of(node, struct port, node));
    /* An earlier run's rules go on holding frames back until the new ones are complete. */
    if (list_empty(&shaping->work) || shaping->ruleset.is_installed)
        ruleset_commit(&shaping->ruleset);
    return gate_run(shaping) || !list_empty(&shaping->work);
}

static bool is_enabled(const struct route_settings *settings)
{
    return settings->shaping.is_enabled;
}

static void close_shaping(void *self)
{
    struct shaping *shaping = self;

    list_for_each(port_node, &shaping->ports) {
        struct port *port = container_of(port_node, struct port, node);

        list_for_each(node, &port->shapers)
            release(container_of(node, struct shaper, node));
        tap_close(&port->tap, shaping->router);
        interface_release(&shaping->router->topology, port->interface);
        free(port);
    }
    credits_close(&shaping->credits);
    ruleset_close(&shaping->ruleset);
    loop_close_watch(&shaping->router->loop, &shaping->watch);
    free(shaping->slots);
    free(shaping);
}

static void *open_shaping(struct router *router)
{
    struct shaping *shaping = malloc(sizeof(*shaping));

    if (!shaping)
        return NULL;
    *shaping = (struct shaping){
        .router = router,
        .credits = {.router = router, .reported = on_reported},
        .slots = calloc(router->settings->shaping.limit, sizeof(struct shaper *)),
        .needs_sweep = true,
    };
    list_init(&shaping->ports);
    list_init(&shaping->work);
    list_init(&shaping->ready);
    list_init(&shaping->held);
    ruleset_open(&shaping->ruleset, router, PURPOSE, shaping_print_rules);

    int fd = netlink_subscribe(NETLINK_ROUTE, RTMGRP_TC);

    if (!loop_watch(&router->loop, &shaping->watch, fd, on_notifications) || !shaping->slots) {
        close_shaping(shaping);
        return NULL;
    }
    netlink_ignore_own(router->netlink, fd);
    return shaping;
}

static void purge(struct router *router)
{
    ruleset_purge(router, PURPOSE);
    sweep(router, NULL);
    credits_purge(router->settings);
}

const struct part shaping_part = {
    .is_enabled = is_enabled,
    .open = open_shaping,
    .close = close_shaping,
    .purge = purge,
    .link_changed = link_changed,
    .modem_changed = modem_changed,
    .interface_changed = interface_changed,
    .commit = commit,
    .show = shaping_show,
};
