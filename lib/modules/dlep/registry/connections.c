/* When to connect to a modem, and what its failures cost it. */
#include <stdlib.h>

#include "base/text.h"
#include "modules/dlep/registry/points.h"
#include "modules/dlep/session/session.h"

/* A configured modem's session that is shorter than this lengthens its back-off. */
#define STABLE_SESSION_NS (10 * NS_PER_S)
/* An offer this recent when a session ends was meant for the next one. */
#define FRESH_OFFER_NS NS_PER_S
/* A modem that has stopped offering is forgotten after this, or three discovery intervals. */
#define FORGET_NS (60 * NS_PER_S)
#define MAX_DOUBLINGS 20

void peer_schedule(struct peer *peer)
{
    struct registry *registry = peer->registry;
    uint64_t patience_ns = max_u64(FORGET_NS, 3 * registry->settings->discovery_interval_ns);

    list_remove(&peer->node);
    timer_cancel(&peer->timer);
    peer->wanted |= peer->configured || peer_is_remembered(peer);
    if (!peer->wanted) {
        list_append(&peer_share(peer)->idle, &peer->node);
        timer_set(&registry->gateway->timers, &peer->timer,
                  peer->held_down ? peer->not_before_ns : registry->gateway->now_ns + patience_ns);
    } else if (registry->gateway->now_ns < peer->not_before_ns) {
        timer_set(&registry->gateway->timers, &peer->timer, peer->not_before_ns);
    } else {
        list_append(&peer_share(peer)->waiting, &peer->node);
    }
}

void peer_timer_fired(struct timer *timer, UNUSED uint64_t now_ns)
{
    struct peer *peer = container_of(timer, struct peer, timer);

    if (!peer->wanted && !peer->held_down) {
        peer_forget(peer);
        return;
    }
    peer->held_down = false;
    peer_schedule(peer);
}

/* Jitter keeps a fleet that was lost at once from returning at once. */
static void back_off(struct peer *peer)
{
    struct registry *registry = peer->registry;
    const struct dlep_settings *settings = registry->settings;
    unsigned doublings = min_u64(peer->failures - (peer->failures > 0), MAX_DOUBLINGS);
    uint64_t wait_ns = min_u64(settings->reconnect_min_ns << doublings, settings->reconnect_max_ns);

    peer->point_at = 0;
    peer->was_reached = false;
    peer->not_before_ns =
        registry->gateway->now_ns + wait_ns - rand_below(&registry->rand, wait_ns / 2);
}

/*
 * RFC 8175 section 14 holds down hosts that fail initialization. One that does not listen may be
 * booting, and a configured modem is the operator's wish: both only back off.
 */
static void fail_round(struct peer *peer)
{
    struct registry *registry = peer->registry;
    const struct dlep_settings *settings = registry->settings;
    const bool was_reached = peer->was_reached;

    peer->failures++;
    back_off(peer);
    if (peer->configured || peer_is_remembered(peer) || !was_reached || !settings->hold_down_ns ||
        ++peer->hold_down_failures < settings->hold_down_after)
        return;
    peer->held_down = true;
    peer->not_before_ns = registry->gateway->now_ns + settings->hold_down_ns;
    counter_inc(&registry->counters.hold_downs);
    if (peer->hold_down_failures == settings->hold_down_after)
        log_topic(registry->gateway->setup.log, LOG_LEVEL_WARNING, "modems are held down",
                  "%s: failed %u times in a row; ignoring its offers for %s", peer_name(peer).text,
                  peer->hold_down_failures, text_duration(settings->hold_down_ns).text);
}

static enum dlep_profile guess_profile(const struct peer_connection *connection)
{
    return connection->dialect ? DLEP_PROFILE_NONE : connection->looks_like ?: connection->peer->looks_like;
}

/* A session shows nothing wrong where links are withheld, or read as a Session Update's rates. */
static void advise_profile(const struct peer_connection *connection)
{
    const enum dlep_profile guess = guess_profile(connection);
    const struct dlep_profile_rule *rule = &dlep_profile_rules[guess];
    struct peer *peer = connection->peer;

    if (peer->profile_logged || connection->policy->profile == guess || !rule->sends_defaults ||
        connection->policy->session_metrics == SESSION_METRICS_DEFAULTS)
        return;
    peer->profile_logged = true;
    log_topic(peer->registry->gateway->setup.log, LOG_LEVEL_INFO, "modems look like known ones",
              "%s: it looks like a known modem, whose links read right with %s",
              peer_name(peer).text,
              remedy_of_profile(connection->policy, &connection->point.endpoint.addr, guess).text);
}

static void take_opened(struct mail *mail)
{
    struct peer_connection *connection = container_of(mail, struct peer_connection, opened);
    struct peer *peer = connection->peer;

    peer_share(peer)->pending--;
    peer->opened = true;
    peer->opened_ns = peer->registry->gateway->now_ns;
    peer->offer_ns = peer->remembered_ns = 0;
    peer->registry->gateway->state.has_changed = true;
    peer->hold_down_failures = 0;
    peer->refused = false;
    free(peer->cause);
    free(peer->remedy);
    peer->cause = peer->remedy = NULL;
    if (!peer->configured)
        peer->failures = 0;
    /* Its end is logged only once, and the log must not read as if it had a session. */
    log_topic(peer->registry->gateway->setup.log,
              peer->needed_tolerance ? LOG_LEVEL_DEBUG : LOG_LEVEL_INFO, "sessions opened",
              "%s: session opened%s%s", peer_name(peer).text,
              connection->dialect ? " in draft 14" : "", connection->point.tls ? " over TLS" : "");
    advise_profile(connection);
    if (peer->point_count > 1)
        peer_clear_losses(peer);
}

static bool was_stable(const struct peer *peer)
{
    return peer->opened && peer->registry->gateway->now_ns - peer->opened_ns >= STABLE_SESSION_NS;
}

static void take_ending(struct mail *mail)
{
    struct peer_connection *connection = container_of(mail, struct peer_connection, ending);
    struct peer *peer = connection->peer;
    struct registry *registry = peer->registry;

    peer->ending = true;
    peer->needed_tolerance = peer->opened && connection->tolerances && !was_stable(peer);
    if (was_stable(peer))
        memset(peer->logged, 0, sizeof(peer->logged));
    if (!peer->opened) {
        peer_share(peer)->pending--;
        counter_inc(&registry->counters.connects_failed);
    }
    if (registry->gateway->stopping)
        return;
    if (peer->opened && connection->end == CONNECTION_END_US)
        log_topic(registry->gateway->setup.log, LOG_LEVEL_INFO, SESSIONS_ENDED,
                  "%s: session ended: %s", peer_name(peer).text, connection->cause);
    else
        peer_explain(peer, peer->opened ? "session ended" : "no session", connection->cause,
                     remedy_of(connection->policy, &connection->point.endpoint.addr,
                               connection->tolerances, guess_profile(connection))
                         .text,
                     !peer->opened || connection->tolerances);
}

static void connection_release(struct peer_connection *connection)
{
    if (--connection->references > 0)
        return;
    policy_release(connection->policy);
    tls_context_close(connection->tls);
    free(connection);
}

static void take_finished(struct mail *mail)
{
    struct peer_connection *connection = container_of(mail, struct peer_connection, finished);
    struct peer *peer = connection->peer;
    struct registry *registry = peer->registry;

    peer->was_reached |= connection->end != CONNECTION_END_UNREACHED;
    if (peer->opened) {
        peer->failures = was_stable(peer) ? 0 : peer->failures + (peer->configured != 0);
        peer->wanted =
            peer->offer_ns && registry->gateway->now_ns - peer->offer_ns < FRESH_OFFER_NS;
        back_off(peer);
    } else if (peer->point_at + 1 < peer->point_count) {
        peer->point_at++;
        peer->wanted = true;
    } else {
        fail_round(peer);
    }

    /* The history remembers a discovered modem that has simply left. */
    bool has_left = peer->opened && connection->end != CONNECTION_END_FAULT && !peer->wanted &&
                    !peer->configured;

    peer->connection = NULL;
    peer->opened = peer->ending = false;
    peer_share(peer)->connections--;
    connection_release(connection);
    if (peer->removed)
        peer_clear_losses(peer);
    if (peer->removed || has_left)
        peer_forget(peer);
    else
        peer_schedule(peer);
}

/* It is a guess, so the operator hears of it. */
static void note_twin(struct peer *peer)
{
    struct registry *registry = peer->registry;

    counter_inc(&registry->counters.offers_twin);
    if (!peer->twin_logged)
        log_topic(registry->gateway->setup.log, LOG_LEVEL_INFO,
                  "modems are heard on both IP families",
                  "%s: not connected: it has the MAC address and Peer Type of a modem on the other "
                  "IP family; if they are two, name it with --modem",
                  peer_name(peer).text);
    peer->twin_logged = true;
    peer_clear_losses(peer);
}

static void connect_to(struct peer *peer)
{
    struct registry *registry = peer->registry;
    const struct dlep_settings *settings = registry->settings;
    bool is_twin = !peer->configured && peer_has_twin(peer);
    struct peer_connection *connection = NULL;

    peer->wanted = false;
    if (is_twin)
        note_twin(peer);
    else if (registry->gateway->port_is_up[peer->interface])
        connection = calloc(1, sizeof(*connection));
    if (!connection || !peer_choose_point(peer, connection)) {
        (connection ? fail_round : back_off)(peer);
        free(connection);
        peer_schedule(peer);
        return;
    }
    connection->id = ++registry->last_connection_id;
    /* Always the same worker: it has the modem's flap history, and the order of its sessions. */
    connection->worker =
        registry->workers[ip_addr_hash(&registry->key, &connection->point.endpoint.addr,
                                       peer->interface) %
                          registry->gateway->worker_count];
    connection->interface = peer->interface;
    connection->dialect = peer->protocol == LINK_PROTOCOL_DRAFT14 ? registry->dialect : NULL;
    connection->connect_timeout_ns = settings->connect_timeout_ns;
    connection->peer = peer;
    connection->references = 1;
    peer->connection = connection;
    peer_share(peer)->connections++;
    peer_share(peer)->pending++;
    counter_inc(&registry->counters.connects);
    connection->opened.handle = take_opened;
    connection->ending.handle = take_ending;
    connection->finished.handle = take_finished;
    mailbox_post(&connection->worker->loop->inbox, &connection->connect, session_connect);
}

static uint64_t connect_share(struct registry *registry, struct registry_share *share)
{
    while (!list_empty(&share->waiting) && !registry->gateway->stopping &&
           share->pending < share->pending_limit) {
        if (!pace_take(&share->pace, registry->gateway->now_ns))
            return pace_next_ns(&share->pace);
        connect_to(container_of(list_pop(&share->waiting), struct peer, node));
    }

    bool deferring = !list_empty(&share->waiting) && !registry->gateway->stopping;

    counter_add(&registry->counters.connects_deferred, deferring && !share->deferring);
    share->deferring = deferring;
    return NEVER;
}

uint64_t registry_connect_waiting(struct registry *registry)
{
    uint64_t next_ns = NEVER;

    for (size_t i = 0; i < DLEP_PROTOCOLS; i++)
        next_ns = min_u64(next_ns, connect_share(registry, &registry->shares[i]));
    return next_ns;
}

void registry_ports_changed(struct registry *registry)
{
    struct peer *peer;

    for (uint32_t at = 0; (peer = registry_next(registry, &(struct modem_selector){0}, &at));) {
        if ((peer->configured || peer_is_remembered(peer)) && !peer->connection &&
            registry->gateway->port_is_up[peer->interface]) {
            peer->not_before_ns = 0;
            peer_schedule(peer);
        }
    }
}

static void release_request(struct request *base)
{
    struct modem_request *request = container_of(base, struct modem_request, base);

    connection_release(request->connection);
    free(request->addresses.items);
    free(request->reports);
}

void registry_request(struct peer_connection *connection, struct modem_request *request)
{
    request->base.gateway = connection->peer->registry->gateway;
    request->base.release = release_request;
    request->connection = connection;
    connection->references++;
    mailbox_post(&connection->worker->loop->inbox, &request->base.mail, session_take_request);
}
