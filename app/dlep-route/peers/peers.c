#include "peers/peers.h"

#include <inttypes.h>

#include "kernel/ruleset.h"
#include "peers/veth.h"
#include "peers/zebra.h"

#define PURPOSE "interfaces"
#define CREATIONS_PER_COMMIT 32 /* each takes a millisecond or two */
#define RETRY_NS (5 * NS_PER_S)
#define ZEBRA_POLL_NS (10 * NS_PER_MS)
#define ZEBRA_PATIENCE_NS (30 * NS_PER_S)

/* It outlives its neighbour's Down, so that a flap is only a change of carrier. */
struct peer {
    struct list node, work_node;
    struct peers *peers;
    struct neighbor *neighbor;
    struct veth veth;
    struct ip_addr address; /* the neighbour's IPv4 one, as last reported */
    struct timer timer;     /* while it is down, its end; while it is up, another attempt */
    struct wiring {
        int front, radio;
    } wired;                 /* the indexes that the rules were written for */
    uint64_t unaddressed_ns; /* since when its addresses have waited for zebra, or zero */
    bool is_inherited;       /* an earlier run made it, and no modem has reported it to this one */
    const char *trouble;     /* why it has no interface */
};

struct peers {
    struct router *router;
    struct ruleset ruleset;
    struct list all, work;
    size_t count;
    bool needs_sweep, has_inherited;
    bool is_short, may_have_room; /* a neighbour has been left out; one has gone down */
    int limit_logged, failure_logged, zebra_logged;
    const char *trouble_logged;
};

static bool is_up(const struct peer *peer)
{
    return !list_empty(&peer->neighbor->links);
}

static bool is_attached(const struct peer *peer)
{
    return peer->neighbor->egress == peer->veth.front;
}

static bool is_wired(const struct peer *peer)
{
    return peer->wired.front && peer->veth.back->index && peer->neighbor->radio->index;
}

static void mark(struct peer *peer)
{
    if (list_empty(&peer->work_node))
        list_append(&peer->peers->work, &peer->work_node);
}

/* Coming and going */

static void destroy(struct peer *peer)
{
    struct topology *topology = &peer->peers->router->topology;

    peer->peers->count--;
    peer->peers->needs_sweep = peer->peers->ruleset.is_outdated = true;
    list_remove(&peer->node);
    list_remove(&peer->work_node);
    timer_cancel(&peer->timer);
    peer->neighbor->peer = NULL;
    neighbor_set_egress(topology, peer->neighbor, peer->neighbor->radio);
    neighbor_release(topology, peer->neighbor);
    if (peer->veth.front)
        interface_release(topology, peer->veth.front);
    if (peer->veth.back)
        interface_release(topology, peer->veth.back);
    free(peer);
}

static void on_timer(struct timer *timer, UNUSED uint64_t now_ns)
{
    struct peer *peer = container_of(timer, struct peer, timer);

    if (is_up(peer))
        mark(peer);
    else
        destroy(peer);
}

/* One that is down gives up its place. */
static bool make_room(struct peers *peers)
{
    if (peers->count < peers->router->settings->peers.limit)
        return true;
    list_for_each(node, &peers->all) {
        struct peer *peer = container_of(node, struct peer, node);

        if (!is_up(peer)) {
            destroy(peer);
            return true;
        }
    }
    peers->is_short = true;
    log_once(peers->router, &peers->limit_logged, 1,
             "%zu neighbours have an interface, and further ones get none; see interfaces.limit",
             peers->count);
    return false;
}

static void admit(struct peers *peers, struct neighbor *neighbor)
{
    struct topology *topology = &peers->router->topology;
    struct peer *peer =
        neighbor_is_station(neighbor) && make_room(peers) ? calloc(1, sizeof(*peer)) : NULL;
    char name[2 * IFNAMSIZ];

    if (!peer)
        return;
    *peer = (struct peer){.peers = peers, .neighbor = neighbor};
    neighbor->holds++;
    neighbor->peer = peer;
    peers->count++;
    list_append(&peers->all, &peer->node);
    list_append(&peers->work, &peer->work_node);
    timer_init(&peer->timer, on_timer);
    snprintf(name, sizeof(name), "%c%s%012" PRIx64, VETH_BACK_MARK,
             settings_peer_prefix(topology->settings, neighbor->radio->name), neighbor->mac);
    peer->veth = (struct veth){interface_hold(topology, name + 1), interface_hold(topology, name)};
    if (!peer->veth.front || !peer->veth.back)
        destroy(peer);
}

/* An earlier run's pair stays as it is, for as long as its modem may still be on the way. */
static void inherit(struct peers *peers, const struct interface *front)
{
    struct topology *topology = &peers->router->topology;
    struct veth_record record;

    if (!veth_read(topology, front, &record))
        return;
    inheritance_add(&peers->router->inheritance, record.age_ns);

    struct interface *radio = interface_hold(topology, record.radio);
    struct neighbor *neighbor =
        radio ? neighbor_hold(topology, radio, record.mac, EUI48_LENGTH) : NULL;

    if (radio)
        interface_release(topology, radio);
    if (!neighbor)
        return;
    if (!neighbor->peer && peers->count < topology->settings->peers.limit)
        admit(peers, neighbor);
    if (neighbor->peer && neighbor->peer->veth.front == front) {
        neighbor->peer->address = record.peer;
        neighbor->peer->is_inherited = peers->has_inherited = true;
    } else if (neighbor->peer && !neighbor->peer->is_inherited) { /* the prefix has changed */
        destroy(neighbor->peer);
    }
    neighbor_release(topology, neighbor);
}

/* Holding an interface can reorder the table, so they are listed first. */
static void inherit_all(struct peers *peers)
{
    struct map *interfaces = &peers->router->topology.interfaces;
    const struct interface **found = calloc(interfaces->count + 1, sizeof(struct interface *));
    size_t count = 0;

    if (!found)
        return;
    map_for_each(node, interfaces)
        found[count++] = container_of(node, struct interface, by_name);
    for (size_t i = 0; i < count; i++)
        inherit(peers, found[i]);
    free(found);
}

static void release_inherited(struct peers *peers)
{
    peers->has_inherited = false;
    list_for_each(node, &peers->all)
        if (container_of(node, struct peer, node)->is_inherited)
            destroy(container_of(node, struct peer, node));
    peers->may_have_room = true;
}

/* Those that were left out take the places of those that have gone down. */
static void admit_waiting(struct peers *peers)
{
    peers->is_short = false;
    map_for_each(node, &peers->router->topology.links) {
        struct neighbor *neighbor = container_of(node, struct link, by_key)->neighbor;

        if (!neighbor->peer && !peers->is_short)
            admit(peers, neighbor);
    }
}

static void link_changed(void *self, struct link *link, unsigned changes)
{
    struct peers *peers = self;
    struct peer *peer = link->neighbor->peer;

    if (!peer && changes == (LINK_PATHS | LINK_METRICS) && !peers->is_short)
        admit(peers, link->neighbor);
    if (!peer || changes == LINK_METRICS)
        return;
    peer->is_inherited = false;
    mark(peer);
    if (!is_up(peer)) {
        peers->may_have_room = true;
        loop_set_timer(&peers->router->loop, &peer->timer,
                       peers->router->settings->peers.linger_ns);
    }
}

static void interface_changed(void *self, struct interface *interface, unsigned changes)
{
    struct peers *peers = self;

    if (interface->is_peer && changes == INTERFACE_CARRIER)
        return;
    list_for_each(node, &peers->all) {
        struct peer *peer = container_of(node, struct peer, node);

        if (interface == peer->neighbor->radio || interface == peer->veth.front ||
            interface == peer->veth.back)
            mark(peer);
    }
}

/* Committing */

static const char *find_trouble(const struct peer *peer)
{
    const struct interface *front = peer->veth.front, *radio = peer->neighbor->radio;

    if (!radio->index || !radio->is_ethernet)
        return interface_trouble(radio);
    if (!interface_name_is_plain(radio->name))
        return "the radio interface's name is not all of A-Z a-z 0-9 _ . -";
    if (front->index && !is_attached(peer) && (!front->is_peer || !list_empty(&front->neighbors)))
        return "the name is taken; give the radio interface a prefix of its own";
    return NULL;
}

/* Makes the pair if need be, and sees to all but carrier and addresses. True if it made it. */
static bool build(struct peer *peer, struct netlink_failure *failure)
{
    struct peers *peers = peer->peers;
    struct router *router = peers->router;
    struct neighbor *neighbor = peer->neighbor;
    const struct veth *veth = &peer->veth;
    bool is_new = !find_trouble(peer) && !veth->front->index && is_up(peer);

    if (is_new) {
        veth_create(router->netlink, veth, neighbor->radio, netdevs_group(router->settings),
                    failure);
        netdevs_refresh(&router->netdevs);
        peer->unaddressed_ns = router->loop.now_ns;
    }
    peer->trouble = find_trouble(peer);
    if (!peer->trouble && !(veth->front->index && veth->back->index))
        peer->trouble = "Linux has not made it";
    if (!peer->trouble) {
        if (peer->wired.front != veth->front->index)
            veth_prepare(router->netlink, veth, neighbor, failure);
        veth_follow_radio(router->netlink, veth, neighbor->radio, failure);
    }

    struct wiring wired = {0};

    if (!peer->trouble)
        wired = (struct wiring){veth->front->index, neighbor->radio->index};
    peers->ruleset.is_outdated |= memcmp(&wired, &peer->wired, sizeof(wired)) != 0;
    peer->wired = wired;
    if (!peer->trouble || !veth->front->index)
        neighbor_set_egress(&router->topology, neighbor,
                            peer->trouble ? neighbor->radio : veth->front);
    return is_new;
}

/* `zebra` holds what zebra_is_behind said in this commit, or -1 if it has not been asked. */
static void set_addresses(struct peer *peer, int *zebra, struct netlink_failure *failure)
{
    struct router *router = peer->peers->router;

    if (peer->trouble)
        return;
    if (is_up(peer))
        peer->address = admission_choose_ip4(&router->topology, peer->neighbor, &peer->address);
    if (peer->unaddressed_ns && *zebra < 0)
        *zebra = zebra_is_behind();
    if (peer->unaddressed_ns && *zebra) {
        if (router->loop.now_ns - peer->unaddressed_ns < ZEBRA_PATIENCE_NS)
            return;
        log_once(router, &peer->peers->zebra_logged, 1,
                 "zebra lags behind Linux; restart it if it misses the addresses of %s",
                 peer->veth.front->name);
    }
    peer->unaddressed_ns = 0;
    veth_set_addresses(router->netlink, &router->topology, &peer->veth, peer->neighbor->radio,
                       &peer->address, failure);
}

static void set_carrier(struct peer *peer, struct netlink_failure *failure)
{
    struct router *router = peer->peers->router;
    bool is_wanted = is_up(peer) && !peer->trouble && !interface_trouble(peer->neighbor->radio) &&
                     peer->peers->ruleset.is_installed;

    if (peer->is_inherited && !interface_trouble(peer->neighbor->radio))
        return;
    if (!is_attached(peer) || !peer->veth.back->index || is_wanted == peer->veth.back->is_enabled)
        return;
    log_debug(router->log, "%s: %s", peer->veth.front->name, is_wanted ? "up" : "down");
    netdevs_set_enabled(router->netlink, peer->veth.back->index, is_wanted, failure);
}

static void finish(struct peer *peer, const struct netlink_failure *failure)
{
    struct peers *peers = peer->peers;

    if (!is_up(peer))
        return;
    if (peer->trouble && peer->trouble != peers->trouble_logged && !failure->code &&
        peer->neighbor->radio->index) {
        log_warning(peers->router->log, "no interface %s: %s", peer->veth.front->name,
                    peer->trouble);
        peers->trouble_logged = peer->trouble;
    }
    if (peer->trouble || failure->code || !peers->ruleset.is_installed)
        loop_set_timer(&peers->router->loop, &peer->timer, RETRY_NS);
    else if (peer->unaddressed_ns)
        loop_set_timer(&peers->router->loop, &peer->timer, ZEBRA_POLL_NS);
    else
        timer_cancel(&peer->timer);
}

/* A Down waits for nothing else. An Up waits for the rules that carry its first Hello. */
static bool commit(void *self)
{
    struct peers *peers = self;
    struct router *router = peers->router;
    struct netlink_failure failure = {0};
    struct list built;
    unsigned made = 0;
    int zebra = -1;
    bool had_work = !list_empty(&peers->work);

    if (!router->follower.is_settled)
        return false;
    if (peers->has_inherited && router->follower.is_complete)
        release_inherited(peers);
    list_for_each(node, &peers->work)
        if (!is_up(container_of(node, struct peer, work_node)))
            set_carrier(container_of(node, struct peer, work_node), &failure);
    netlink_flush(router->netlink);
    if (peers->is_short && peers->may_have_room)
        admit_waiting(peers);
    peers->may_have_room = false;

    list_init(&built);
    list_for_each(node, &peers->work) {
        struct peer *peer = container_of(node, struct peer, work_node);

        /* Those that exist never wait, or new rules would cut an earlier run's pairs off. */
        if (made == CREATIONS_PER_COMMIT && !peer->veth.front->index)
            continue;
        list_remove(node);
        list_append(&built, node);
        made += build(peer, &failure);
    }
    ruleset_commit(&peers->ruleset);
    list_for_each(node, &built) {
        set_addresses(container_of(node, struct peer, work_node), &zebra, &failure);
        set_carrier(container_of(node, struct peer, work_node), &failure);
    }
    if (peers->needs_sweep && list_empty(&peers->work)) {
        veth_sweep(router->netlink, &router->topology);
        had_work = true;
        peers->needs_sweep = false;
    }
    if (had_work)
        netdevs_refresh(&router->netdevs);
    while (!list_empty(&built))
        finish(container_of(list_pop(&built), struct peer, work_node), &failure);
    if (failure.code && failure.code != ENODEV) /* a deletion, of which we are about to hear */
        log_once(router, &peers->failure_logged, failure.code,
                 "cannot set up a neighbour's veth interface: %s", failure.reason);
    return !list_empty(&peers->work);
}

static void print_rules(struct ruleset *ruleset, FILE *out)
{
    struct peers *peers = container_of(ruleset, struct peers, ruleset);

    map_for_each(by_name, &peers->router->topology.interfaces) {
        const struct interface *radio = container_of(by_name, struct interface, by_name);
        bool is_first = true;

        for (struct list *node = peers->all.next;
             radio->holds && !radio->is_peer && node != &peers->all; node = node->next) {
            const struct peer *peer = container_of(node, struct peer, node);

            if (peer->neighbor->radio != radio || !is_wired(peer))
                continue;
            if (is_first)
                veth_print_radio(out, radio);
            is_first = false;
            veth_print_back(out, &peer->veth, peer->neighbor);
        }
    }
}

/* The part */

static void show(void *self, struct report *report)
{
    static const struct column columns[] = {
        {"interface", 15, false},
        {"radio", 15, false},
        {"mac", 17, false},
        {"peer", 15, false},
        {"state", 7, false},
        {"why", 0, false},
        {0},
    };
    struct peers *peers = self;

    if (!report_table(report, "interfaces", columns))
        return;
    list_for_each(node, &peers->all) {
        const struct peer *peer = container_of(node, struct peer, node);
        const char *why = is_up(peer) ? peer->trouble : "no modem reports the neighbour";
        const char *state = "up";

        why = why ?: interface_trouble(peer->neighbor->radio) ?: interface_trouble(peer->veth.front);
        if (peer->is_inherited) {
            why = "kept from an earlier run until the gateway has reported";
            state = peer->veth.front->has_carrier ? "up" : "down";
        } else if (!is_attached(peer)) {
            state = "missing";
        } else if (why) {
            state = "down";
        } else if (peer->unaddressed_ns) {
            why = "its addresses wait until zebra has read of it";
        }
        report_text(report, peer->veth.front->name);
        report_text(report, peer->neighbor->radio->name);
        report_text(report, neighbor_text(peer->neighbor).text);
        report_text(report,
                    ip_addr_is_none(&peer->address) ? "" : ip_addr_text(&peer->address).text);
        report_text(report, state);
        report_text(report, why ?: "a modem reports the neighbour");
    }
}

static bool is_enabled(const struct route_settings *settings)
{
    return settings->peers.is_enabled;
}

static void *open_peers(struct router *router)
{
    struct peers *peers = calloc(1, sizeof(*peers));

    if (!peers)
        return NULL;
    peers->router = router;
    peers->needs_sweep = true;
    list_init(&peers->all);
    list_init(&peers->work);
    ruleset_open(&peers->ruleset, router, PURPOSE, print_rules);
    inherit_all(peers);
    return peers;
}

static void close_peers(void *self)
{
    struct peers *peers = self;

    list_for_each(node, &peers->all)
        destroy(container_of(node, struct peer, node));
    ruleset_close(&peers->ruleset);
    free(peers);
}

static void purge(struct router *router)
{
    ruleset_purge(router, PURPOSE);
    veth_sweep(router->netlink, &router->topology);
    netdevs_refresh(&router->netdevs);
}

const struct part peers_part = {
    .is_enabled = is_enabled,
    .open = open_peers,
    .close = close_peers,
    .purge = purge,
    .link_changed = link_changed,
    .interface_changed = interface_changed,
    .commit = commit,
    .show = show,
};
