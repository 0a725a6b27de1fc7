/*
 * Joins the RIB to the kernel. Every doubt about what the kernel holds has one remedy, the audit:
 * it lists the kernel's entries, and marks each of the RIB's that differs.
 */
#include "routes/routes.h"

#include "base/clock.h"
#include "routes/fib.h"

#define STEPS_PER_COMMIT 4096
#define AUDIT_DELAY_NS (20 * NS_PER_MS) /* lets a flush by somebody else finish */
#define AUDIT_REST_FACTOR 4             /* so audits take a fifth of the time at most */
#define RETRY_MIN_NS NS_PER_S
#define RETRY_MAX_NS (32 * NS_PER_S)

struct routes {
    struct router *router;
    struct rib rib;
    struct watch watch;
    struct timer audit;
    uint64_t rested_ns, retry_ns;
    bool is_installing;               /* the last request was not a removal */
    bool has_missed;                  /* notifications, by a loss or by not running */
    bool has_failures;                /* since the last audit */
    bool is_logged[2][UINT8_MAX + 1]; /* for routes and neighbour entries, by errno value */
    int overflow_logged;
};

static const char *kind_of(const struct rib_entry *entry)
{
    return entry->key.interface ? "neighbour entry" : "route";
}

static void audit_within(struct routes *routes, uint64_t delay_ns)
{
    struct loop *loop = &routes->router->loop;
    uint64_t due_ns = max_u64(loop->now_ns + delay_ns, routes->rested_ns);

    if (!timer_is_set(&routes->audit) || due_ns < routes->audit.deadline_ns)
        timer_set(&loop->timers, &routes->audit, due_ns);
}

/* From the RIB */

static void on_failure(void *context, int code, const char *reason)
{
    struct rib_entry *entry = context;
    struct routes *routes = entry->rib->context;
    bool *is_logged = &routes->is_logged[entry->key.interface != NULL][(uint8_t)code];

    entry->state = code == EEXIST ? RIB_FOREIGN : RIB_FAILED;
    entry->error = code;
    entry->is_shared = true; /* an old route that could not be replaced is deleted next time */
    routes->has_failures = true;
    audit_within(routes, routes->retry_ns);
    if (!*is_logged)
        log_warning(routes->router->log,
                    "cannot install the %s for %s: %s; `dlep-route show` lists any more like it",
                    kind_of(entry), ip_prefix_text(&entry->key.prefix).text,
                    code == EEXIST ? "somebody else's has the same metric" : reason);
    *is_logged = true;
}

static void program(void *context, struct rib_entry *entry, const struct rib_target *target)
{
    struct routes *routes = context;
    struct router *router = routes->router;
    uint8_t protocol = router->settings->protocol;
    bool replaces = target && entry->state == RIB_INSTALLED;

    if (router->settings->log_level == LOG_LEVEL_DEBUG)
        log_debug(router->log, "%s %s: %s", kind_of(entry), ip_prefix_text(&entry->key.prefix).text,
                  target ? neighbor_text(rib_holder(entry)->claims->link->neighbor).text
                         : "removed");
    /* The entry may be freed next, so no request may still name it as its context. */
    if (!target && routes->is_installing)
        netlink_flush(router->netlink);
    routes->is_installing = target;
    if (!target || (replaces && entry->is_shared && !entry->key.interface)) {
        fib_remove(router->netlink, protocol, entry);
        replaces = false;
    }
    if (target)
        fib_install(router->netlink, protocol, entry, target, replaces, on_failure);
}

static void on_refusal(void *context, struct link *link, const struct ip_prefix *prefix,
                       enum refusal refusal)
{
    struct routes *routes = context;

    if (!(link->modem->refusals >> refusal & 1))
        log_warning(routes->router->log, "modem %s: %s of %s is refused, because %s",
                    dlepfeed_modem_name(&link->modem->record).text, ip_prefix_text(prefix).text,
                    dlepfeed_mac_text(&link->record.mac).text, refusal_text(refusal));
    link->modem->refusals |= 1u << refusal;
}

static void on_overflow(void *context)
{
    struct routes *routes = context;

    log_once(routes->router, &routes->overflow_logged, ENOSPC,
             "the table is full at %zu routes and neighbour entries; see routes.limit",
             routes->rib.entries.count);
    routes->has_failures = true;
    audit_within(routes, routes->retry_ns);
}

static const struct rib_output output = {program, on_refusal, on_overflow};

/* From the kernel */

/* Whoever overwrites a neighbour entry leaves our protocol number on it. */
static bool is_overwritten(const struct rib_entry *entry, const struct fib_record *record)
{
    return record->key.interface && record->is_ours &&
           (entry->state == RIB_FOREIGN ||
            (entry->state == RIB_INSTALLED && entry->target.mac != record->target.mac));
}

static void take_dumped(void *context, const struct nlmsghdr *message)
{
    struct routes *routes = context;
    struct fib_record record;

    if (!fib_parse(routes->rib.topology, message, &record) || !record.exists ||
        !(record.is_ours || record.key.interface))
        return;

    struct rib_entry *entry = rib_enter(&routes->rib, &record.key);

    if (!entry)
        return;
    entry->is_unconfirmed = false;
    entry->is_shared |= record.is_multipath;
    entry->is_overwritten = is_overwritten(entry, &record);
    if (!record.is_ours || entry->is_overwritten) {
        entry->state = RIB_FOREIGN;
        entry->target = record.target;
    } else if (!record.target.index) { /* somebody has added a path, which makes it multipath */
        entry->is_shared = true;
    } else if (entry->state != RIB_INSTALLED || !rib_target_equal(&entry->target, &record.target)) {
        entry->state = RIB_INSTALLED;
        entry->target = record.target;
        entry->is_inherited = !entry->choice.holder;
        inheritance_add(&routes->router->inheritance, record.age_ns);
        rib_mark(entry);
    }
}

/* Listing everybody's routes can take long, so it is done only where one may have come unseen. */
static void take_rival(void *context, const struct nlmsghdr *message)
{
    struct routes *routes = context;
    struct fib_record record;

    if (!fib_parse(routes->rib.topology, message, &record) || record.is_ours)
        return;

    struct rib_entry *entry = rib_find(&routes->rib, &record.key);

    if (entry)
        entry->is_shared = true;
}

static void audit(struct timer *timer, UNUSED uint64_t now_ns)
{
    struct routes *routes = container_of(timer, struct routes, audit);
    struct router *router = routes->router;
    uint64_t start_ns = clock_now_ns();

    netdevs_refresh(&router->netdevs);
    map_for_each(node, &routes->rib.entries) {
        struct rib_entry *entry = container_of(node, struct rib_entry, by_key);

        entry->is_unconfirmed = true;
        if (entry->state == RIB_FAILED && entry->error == EINVAL)
            claims_avoid_next_hop(&routes->rib, entry);
    }
    if (!fib_dump(router->netlink, router->settings->protocol, take_dumped, routes) ||
        (routes->has_missed && routes->rib.entries.count &&
         !fib_dump_routes(router->netlink, RTPROT_UNSPEC, take_rival, routes))) {
        audit_within(routes, RETRY_MIN_NS);
        return;
    }
    routes->has_missed = false;
    map_for_each(node, &routes->rib.entries) {
        struct rib_entry *entry = container_of(node, struct rib_entry, by_key);

        if (entry->is_unconfirmed && entry->state != RIB_ABSENT) {
            entry->state = RIB_ABSENT;
            rib_mark(entry);
        } else if (entry->is_overwritten) { /* or the next run would take it back */
            fib_disown(router->netlink, entry);
        }
        entry->is_overwritten = false;
    }
    routes->retry_ns =
        routes->has_failures ? min_u64(2 * routes->retry_ns, RETRY_MAX_NS) : RETRY_MIN_NS;
    routes->has_failures = false;
    rib_retry_overflow(&routes->rib);
    if (routes->rib.has_overflowed)
        audit_within(routes, routes->retry_ns);
    routes->rested_ns = clock_now_ns() + AUDIT_REST_FACTOR * (clock_now_ns() - start_ns);
}

/* It may be older than our own last request, so it is believed only where that is harmless. */
static void take_notification(void *context, const struct nlmsghdr *message)
{
    struct routes *routes = context;
    struct fib_record record;

    if (!fib_parse(routes->rib.topology, message, &record))
        return;

    struct rib_entry *entry = rib_find(&routes->rib, &record.key);

    if (record.key.interface && record.exists) {
        if (entry && record.is_ours && rib_target_equal(&entry->target, &record.target))
            return;
        if (entry || (entry = rib_enter(&routes->rib, &record.key)))
            entry->state = RIB_FOREIGN;
        if (record.is_ours)
            audit_within(routes, AUDIT_DELAY_NS);
    } else if (entry || (record.is_ours && record.exists)) {
        if (entry && !record.is_ours)
            entry->is_shared = true;
        audit_within(routes, AUDIT_DELAY_NS);
    }
}

static void on_notifications(struct watch *watch)
{
    struct routes *routes = container_of(watch, struct routes, watch);

    if (netlink_read(watch->fd, take_notification, routes))
        return;
    routes->has_missed = true;
    audit_within(routes, AUDIT_DELAY_NS);
}

/* The part */

static bool is_enabled(const struct route_settings *settings)
{
    return settings->routes.is_enabled;
}

static void close_routes(void *self)
{
    struct routes *routes = self;

    loop_close_watch(&routes->router->loop, &routes->watch);
    timer_cancel(&routes->audit);
    rib_free(&routes->rib);
    free(routes);
}

static void *open_routes(struct router *router)
{
    struct routes *routes = calloc(1, sizeof(*routes));

    if (!routes)
        return NULL;
    routes->router = router;
    routes->has_missed = true;
    routes->retry_ns = RETRY_MIN_NS;
    rib_init(&routes->rib, &router->topology, &router->loop.timers, &output, routes);
    timer_init(&routes->audit, audit);

    int fd = netlink_subscribe(NETLINK_ROUTE, RTMGRP_NEIGH | RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_ROUTE);

    if (!loop_watch(&router->loop, &routes->watch, fd, on_notifications)) {
        close_routes(routes);
        return NULL;
    }
    netlink_ignore_own(router->netlink, fd);
    fib_prepare(router->netlink);
    audit(&routes->audit, router->loop.now_ns);
    return routes;
}

/* A RIB without links removes all that it finds. */
static void purge(struct router *router)
{
    struct routes *routes = open_routes(router);

    if (!routes)
        return;
    rib_release_inherited(&routes->rib, RIB_KEEPS_NONE);
    while (rib_step(&routes->rib, router->loop.now_ns))
        continue;
    netlink_flush(router->netlink);
    close_routes(routes);
}

static void link_changed(void *self, struct link *link, unsigned changes)
{
    rib_link_changed(&((struct routes *)self)->rib, link, changes);
}

/* Linux drops IPv4 routes without a word when their interface is disabled or loses its address. */
static void interface_changed(void *self, struct interface *interface, unsigned changes)
{
    struct routes *routes = self;

    rib_interface_changed(&routes->rib, interface);
    if (changes & (INTERFACE_RESET | INTERFACE_ADDRESSES) && interface->holds)
        audit_within(routes, AUDIT_DELAY_NS);
}

static bool commit(void *self)
{
    struct routes *routes = self;
    struct router *router = routes->router;
    unsigned steps = 0;

    if (router->follower.is_settled)
        rib_release_inherited(&routes->rib,
                              router->follower.is_complete ? RIB_KEEPS_NONE : RIB_KEEPS_UNCLAIMED);
    rib_sort_routes(&routes->rib);
    while (steps < STEPS_PER_COMMIT && rib_step(&routes->rib, router->loop.now_ns))
        steps++;
    netlink_flush(router->netlink);
    return steps == STEPS_PER_COMMIT;
}

static void show(void *self, struct report *report)
{
    struct routes *routes = self;

    routes_show(&routes->rib, report, routes->router->loop.now_ns);
}

const struct part routes_part = {
    .is_enabled = is_enabled,
    .open = open_routes,
    .close = close_routes,
    .purge = purge,
    .link_changed = link_changed,
    .interface_changed = interface_changed,
    .commit = commit,
    .show = show,
};
