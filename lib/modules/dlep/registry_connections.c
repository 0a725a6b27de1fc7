/* When to connect to a modem, on which of its points, and what its failures cost it. */
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/text.h"
#include "modules/dlep/registry.h"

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
    uint64_t patience_ns =
        max_u64(FORGET_NS, 3 * registry->rules->settings->tuning.discovery_interval_ns);

    list_remove(&peer->node);
    timer_cancel(&peer->timer);
    peer->wanted |= peer->configured != 0;
    if (!peer->wanted) {
        list_append(&peer_share(peer)->idle, &peer->node);
        timer_set(registry->timers, &peer->timer,
                  peer->held_down ? peer->not_before_ns : registry->now_ns + patience_ns);
    } else if (registry->now_ns < peer->not_before_ns) {
        timer_set(registry->timers, &peer->timer, peer->not_before_ns);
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
    const struct settings *settings = registry->rules->settings;
    unsigned doublings = min_u64(peer->failures - (peer->failures > 0), MAX_DOUBLINGS);
    uint64_t wait_ns = min_u64(settings->reconnect_min_ns << doublings, settings->reconnect_max_ns);

    peer->point_at = 0;
    peer->not_before_ns = registry->now_ns + wait_ns - rand_below(&registry->rand, wait_ns / 2);
}

/*
 * RFC 8175 section 14 holds down hosts that fail initialization. One that does not listen may be
 * booting, and a configured modem is the operator's wish: both only back off.
 */
static void fail_attempt(struct peer *peer, enum call_end end)
{
    struct registry *registry = peer->registry;
    const struct settings *settings = registry->rules->settings;

    peer->failures++;
    back_off(peer);
    if (peer->configured || end == CALL_END_UNREACHED || !settings->hold_down_ns ||
        ++peer->strikes < settings->hold_down_after)
        return;
    peer->held_down = true;
    peer->not_before_ns = registry->now_ns + settings->hold_down_ns;
    counter_inc(&registry->counters.hold_downs);
    if (peer->strikes == settings->hold_down_after)
        log_warning(registry->log, "%s: failed %u times in a row; ignoring its offers for %s",
                    peer_name(peer).text, peer->strikes,
                    text_duration(settings->hold_down_ns).text);
}

static bool refuse(struct peer *peer, uint64_t *counter, const char *cause, const char *remedy)
{
    counter_inc(counter);
    peer_explain(peer, "not connected", cause, remedy, true);
    peer->refused = true;
    return false;
}

/* Whether some subnet on the port would make it a neighbour's address. */
static bool is_routable(const struct ip_addr *addr)
{
    const struct ip_addr loopback6 = {.bytes[IP6_LENGTH - 1] = 1};

    return ip_addr_is_unicast(addr) && !ip_addr_equal(addr, &loopback6) &&
           !(ip_addr_is4(addr) && ip_addr_bytes4(addr)[0] == IN_LOOPBACKNET);
}

/* Fills in the call for the peer's current point, or says why that point is of no use. */
static bool prepare(struct peer *peer, struct call *call)
{
    struct registry *registry = peer->registry;
    struct registry_counters *counters = &registry->counters;
    struct error error;

    call->point = *peer_point(peer);

    const struct ip_addr *addr = &call->point.endpoint.addr;
    struct shared_policy *shared =
        rules_policy(registry->rules, peer->interface, &call->point.endpoint);

    if (!shared)
        return refuse(peer, &counters->connects_failed, "out of memory", "");
    call->policy = &shared->policy;
    if (!io_system_on_link(registry->io, peer->interface, addr))
        return refuse(peer, &counters->modems_off_link, "its address is not on the link",
                      is_routable(addr)
                          ? "give the port an address in the modem's subnet"
                          : "have it offer its own address, or name that with --modem");
    if (policy_denial(call->policy, addr))
        return refuse(peer, &counters->modems_denied, "its address is not allowed",
                      policy_denial(call->policy, addr));

    enum tls_mode mode = call->policy->tls_mode;

    /* An offer of draft 14 cannot speak of TLS. */
    call->point.tls |=
        (peer->configured || peer->protocol == LINK_PROTOCOL_DRAFT14) && mode == TLS_MODE_REQUIRE;
    if (call->point.tls ? mode == TLS_MODE_OFF : mode == TLS_MODE_REQUIRE)
        return refuse(peer, &counters->modems_tls_mismatch,
                      call->point.tls ? "it asks for TLS" : "it does not offer TLS",
                      "--set tls.mode=prefer");
    call->tls = call->point.tls ? shared_policy_tls(shared, &error) : NULL;
    if (call->point.tls && !call->tls)
        return refuse(peer, &counters->modems_tls_mismatch, error.text, "");
    return true;
}

static bool choose_point(struct peer *peer, struct call *call)
{
    const struct registry_share *share = peer_share(peer);
    struct remedy cause, remedy;

    if (share->calls >= share->call_limit) {
        snprintf(cause.text, sizeof(cause.text), "%s is reached", share->limit_name);
        snprintf(remedy.text, sizeof(remedy.text), "raise %s", share->limit_name);
        return refuse(peer, &peer->registry->counters.modems_over_limit, cause.text, remedy.text);
    }
    for (; !prepare(peer, call); peer->point_at++)
        if (peer->point_at + 1 == peer->point_count)
            return false;
    return true;
}

/* It is a guess, so the operator hears of it. */
static void note_twin(struct peer *peer)
{
    struct registry *registry = peer->registry;

    counter_inc(&registry->counters.offers_twin);
    if (!peer->twin_logged)
        log_info(registry->log,
                 "%s: not connected: it has the MAC address and Peer Type of a modem on the other "
                 "IP family; if they are two, name it with --modem",
                 peer_name(peer).text);
    peer->twin_logged = true;
}

static void dial(struct peer *peer)
{
    struct registry *registry = peer->registry;
    const struct settings *settings = registry->rules->settings;
    bool is_twin = !peer->configured && peer_has_twin(peer);
    struct call *call = NULL;

    peer->wanted = false;
    if (is_twin)
        note_twin(peer);
    else if (registry->interface_up[peer->interface])
        call = calloc(1, sizeof(*call));
    if (!call || !choose_point(peer, call)) {
        free(call);
        peer->failures += call != NULL;
        back_off(peer);
        peer_schedule(peer);
        return;
    }
    call->id = ++registry->last_call_id;
    /* Always the same worker: it has the modem's flap history, and the order of its sessions. */
    call->worker = ip_addr_hash(&registry->key, &call->point.endpoint.addr, peer->interface) %
                   settings->workers;
    call->interface = peer->interface;
    call->dialect = peer->protocol == LINK_PROTOCOL_DRAFT14 ? registry->dialect : NULL;
    call->connect_timeout_ns = settings->connect_timeout_ns;
    call->peer = peer;
    call->rules = rules_hold(registry->rules);
    call->references = 1;
    peer->call = call;
    peer_share(peer)->calls++;
    peer_share(peer)->pending_calls++;
    counter_inc(&registry->counters.connects);
    mailbox_post(registry->workers[call->worker], &call->dial, MAIL_DIAL);
}

static uint64_t dial_share(struct registry *registry, struct registry_share *share)
{
    while (!list_empty(&share->waiting) && !registry->stopping &&
           share->pending_calls < share->pending_limit) {
        if (!pace_take(&share->pace, registry->now_ns))
            return pace_next_ns(&share->pace);
        dial(container_of(list_pop(&share->waiting), struct peer, node));
    }

    bool deferring = !list_empty(&share->waiting) && !registry->stopping;

    counter_add(&registry->counters.connects_deferred, deferring && !share->deferring);
    share->deferring = deferring;
    return NEVER;
}

uint64_t registry_dial(struct registry *registry)
{
    uint64_t next_ns = NEVER;

    for (size_t i = 0; i < CALL_PROTOCOLS; i++)
        next_ns = min_u64(next_ns, dial_share(registry, &registry->shares[i]));
    return next_ns;
}

void registry_interfaces_changed(struct registry *registry)
{
    const struct settings *settings = registry->rules->settings;
    struct peer *peer;

    /* Cleared first: a change that these loads miss posts the mail again. */
    __atomic_store_n(&registry->office->interface_mail_posted, false, __ATOMIC_SEQ_CST);
    for (unsigned port = 0; port < settings->port_count; port++)
        registry->interface_up[port] =
            __atomic_load_n(&registry->office->interface_up[port], __ATOMIC_SEQ_CST);
    for (uint32_t at = 0; (peer = registry_next(registry, &(struct modem_selector){0}, &at));) {
        if (peer->configured && !peer->call && registry->interface_up[peer->interface]) {
            peer->not_before_ns = 0;
            peer_schedule(peer);
        }
    }
}

static enum dlep_profile guess_profile(const struct call *call)
{
    return call->dialect ? DLEP_PROFILE_NONE : call->looks_like ?: call->peer->looks_like;
}

/* A session shows nothing wrong where links are withheld, or read as a Session Update's rates. */
static void advise_profile(const struct call *call)
{
    const enum dlep_profile guess = guess_profile(call);
    const struct dlep_profile_rule *rule = &dlep_profile_rules[guess];
    struct peer *peer = call->peer;

    if (peer->profile_logged || call->policy->profile == guess || !rule->sends_defaults ||
        call->policy->session_metrics == SESSION_METRICS_DEFAULTS)
        return;
    peer->profile_logged = true;
    log_info(peer->registry->log, "%s: it looks like a known modem, whose links read right with %s",
             peer_name(peer).text,
             remedy_of_profile(call->policy, &call->point.endpoint.addr, guess).text);
}

void registry_opened(struct call *call)
{
    struct peer *peer = call->peer;

    peer_share(peer)->pending_calls--;
    peer->opened = true;
    peer->opened_ns = peer->registry->now_ns;
    peer->offer_ns = 0;
    peer->strikes = 0;
    peer->refused = false;
    free(peer->cause);
    free(peer->remedy);
    peer->cause = peer->remedy = NULL;
    if (!peer->configured)
        peer->failures = 0;
    /* Its end is logged only once, and the log must not read as if it had a session. */
    log_line(peer->registry->log, peer->relapses ? LOG_LEVEL_DEBUG : LOG_LEVEL_INFO,
             "%s: session opened%s%s", peer_name(peer).text, call->dialect ? " in draft 14" : "",
             call->point.tls ? " over TLS" : "");
    advise_profile(call);
}

static bool was_stable(const struct peer *peer)
{
    return peer->opened && peer->registry->now_ns - peer->opened_ns >= STABLE_SESSION_NS;
}

void registry_ending(struct call *call)
{
    struct peer *peer = call->peer;
    struct registry *registry = peer->registry;

    peer->ending = true;
    peer->relapses = peer->opened && call->tolerances && !was_stable(peer);
    if (was_stable(peer))
        memset(peer->logged, 0, sizeof(peer->logged));
    if (!peer->opened) {
        peer_share(peer)->pending_calls--;
        counter_inc(&registry->counters.connects_failed);
    }
    if (registry->stopping)
        return;
    if (peer->opened && call->end == CALL_END_US)
        log_info(registry->log, "%s: session ended: %s", peer_name(peer).text, call->cause);
    else
        peer_explain(peer, peer->opened ? "session ended" : "no session", call->cause,
                     remedy_of(call->policy, &call->point.endpoint.addr, call->tolerances,
                               guess_profile(call))
                         .text,
                     !peer->opened || call->tolerances);
}

static void call_release(struct call *call)
{
    if (--call->references > 0)
        return;
    rules_release(call->rules);
    free(call);
}

void registry_finished(struct call *call)
{
    struct peer *peer = call->peer;
    struct registry *registry = peer->registry;
    bool dlep_began = call->end != CALL_END_UNREACHED && call->end != CALL_END_HANDSHAKE;

    if (peer->opened) {
        peer->failures = was_stable(peer) ? 0 : peer->failures + (peer->configured != 0);
        peer->wanted = peer->offer_ns && registry->now_ns - peer->offer_ns < FRESH_OFFER_NS;
        back_off(peer);
    } else if (!dlep_began && peer->point_at + 1 < peer->point_count) {
        peer->point_at++;
        peer->wanted = true;
    } else {
        fail_attempt(peer, call->end);
    }

    /* A discovered modem that has simply left needs no entry. */
    bool has_left =
        peer->opened && call->end != CALL_END_FAULT && !peer->wanted && !peer->configured;

    peer->call = NULL;
    peer->opened = peer->ending = false;
    peer_share(peer)->calls--;
    call_release(call);
    if (peer->removed || has_left)
        peer_forget(peer);
    else
        peer_schedule(peer);
}

void registry_request(struct registry *registry, struct call *call, struct request *request)
{
    request->call = call;
    call->references++;
    mailbox_post(registry->workers[call->worker], &request->mail, MAIL_REQUEST);
}

void request_free(struct request *request)
{
    if (request->call)
        call_release(request->call);
    free(request->data);
    free(request->addresses.items);
    free(request->reports);
    free(request);
}
