/*
 * Pause and credit, on the modems that have them. The model is the RFCs' plain one: a flag for each
 * queue of each link, and the bytes that are left in each window. The prompt reader spends whenever
 * a session is at rest, and reports only now and then.
 */
#include <inttypes.h>
#include <stdio.h>

#include "world.h"

#define MAX_BYTES 4000 /* of a window; grants and packets go up to half of it */
#define ALL_QUEUES ((1u << MODEL_QUEUES) - 1)

static struct radio *radio_of(struct dlep_session *dlep)
{
    return container_of(dlep, struct radio, dlep);
}

static bool has_pause(const struct radio *radio)
{
    return dlep_terms_have(&radio->dlep.terms, DLEP_PAUSE);
}

static bool has_credit(const struct radio *radio)
{
    return dlep_terms_use_credit(&radio->dlep.terms);
}

/* The modem */

static void put_window(struct radio *radio, unsigned window, struct writer *items)
{
    struct world *world = radio->modem->world;
    uint64_t bytes = pick(world, MAX_BYTES);

    radio->flow.max[window] = pick(world, MAX_BYTES);
    radio->flow.left[window] = min_u64(bytes, radio->flow.max[window]);
    dlep_encode_window(items, 1 + window, bytes, radio->flow.max[window]);
}

static void put_grant(struct radio *radio, unsigned window, struct writer *items)
{
    struct world *world = radio->modem->world;
    uint64_t bytes = pick(world, MAX_BYTES / 2), *left = &radio->flow.left[window];

    world->feats->grants_capped += *left + bytes > radio->flow.max[window];
    *left = min_u64(*left + bytes, radio->flow.max[window]);
    dlep_encode_grant(items, 1 + window, bytes);
    radio->agreed_ns = NEVER;
}

/* Queue N takes DSCP N, and TID N sends all of its traffic to FID N. */
void flow_declare(struct dlep_session *dlep, struct writer *items)
{
    static const struct flow_queue queues[MODEL_QUEUES] = {
        {.index = 0}, {.index = 1, .dscps = 1 << 1}, {.index = 2, .dscps = 1 << 2}};
    struct radio *radio = radio_of(dlep);
    uint8_t kind = dlep_terms_have(&dlep->terms, DLEP_DIFFSERV_CREDIT) ? FLOW_MATCH_DIFFSERV
                                                                       : FLOW_MATCH_ETHERNET;

    if (has_pause(radio))
        dlep_encode_queues(items, queues, MODEL_QUEUES);
    for (unsigned i = 0; has_credit(radio) && i < MODEL_WINDOWS; i++) {
        dlep_encode_classification(
            items, &(struct flow_match){.tid = 1 + i, .fid = 1 + i, .kind = kind}, 1);
        put_window(radio, i, items);
    }
}

void flow_requested(struct dlep_session *dlep, const struct dlep_message *request,
                    struct writer *grants)
{
    for (unsigned i = 0; i < MODEL_WINDOWS; i++)
        if (dlep_credit_is_requested(request, 1 + i))
            put_grant(radio_of(dlep), i, grants);
    require(grants->length > 0, "the gateway asked for no window that exists");
    radio_of(dlep)->modem->world->feats->credit_requests++;
}

/* What one message says. A queue's own index counts above the one for all, wherever it stands. */
struct orders {
    unsigned named, paused; /* by their own indexes */
    unsigned had_pause;
    bool names_all, pauses_all;
};

static void put_order(struct world *world, struct orders *orders, struct writer *items)
{
    uint8_t index = pick(world, MODEL_QUEUES + 1);
    const unsigned named = index == MODEL_QUEUES ? ALL_QUEUES : 1u << index;
    const bool pause = pick(world, 2);

    orders->had_pause |= pause ? named : 0;
    if (index == MODEL_QUEUES) {
        index = DLEP_ALL_QUEUES;
        orders->names_all = true;
        orders->pauses_all = pause;
    } else {
        orders->named |= named;
        orders->paused = pause ? orders->paused | named : orders->paused & ~named;
    }
    dlep_encode_pause(items, pause, (struct span){&index, 1});
}

static void obey(struct radio *radio, struct link_state *state, const struct orders *orders)
{
    const bool is_modem = state == &radio->truth.modem;
    const unsigned named = orders->names_all ? ALL_QUEUES : orders->named;
    const unsigned paused = orders->paused | (orders->pauses_all ? ALL_QUEUES & ~orders->named : 0);

    state->pauses += is_modem ? __builtin_popcount(orders->had_pause) : orders->had_pause != 0;
    state->paused = (state->paused & ~named) | paused;
    for (struct link_state *link = radio->truth.links;
         is_modem && link < radio->truth.links + LINKS; link++)
        link->paused = (link->paused & ~named) | paused;
}

void flow_report(struct radio *radio, struct link_state *state, struct dlep_message *message)
{
    struct world *world = radio->modem->world;
    struct writer items = writer_on(radio->flow.items, sizeof(radio->flow.items));
    bool is_modem = message->type == DLEP_SESSION_UPDATE;
    struct orders orders = {0};

    writer_bytes(&items, message->more_items.data, message->more_items.length);
    while (has_pause(radio) && (is_modem || message->type == DLEP_DESTINATION_UPDATE) &&
           items.length < sizeof(radio->flow.items) / 2 &&
           chance(world, is_modem ? MILLE / 2 : MILLE / 4))
        put_order(world, &orders, &items);
    obey(radio, state, &orders);
    if (has_credit(radio) && is_modem && chance(world, MILLE / 2))
        put_window(radio, pick(world, MODEL_WINDOWS), &items);
    if (has_credit(radio) && !is_modem) {
        if (!state->tid || chance(world, MILLE / 8))
            state->tid = 1 + pick(world, MODEL_WINDOWS);
        message->has_tid = true;
        message->tid = state->tid;
        if (chance(world, MILLE / 8))
            put_grant(radio, pick(world, MODEL_WINDOWS), &items);
    }
    message->more_items = span_of_writer(&items);
}

void flow_grant(struct radio *radio)
{
    struct world *world = radio->modem->world;
    struct writer grant = writer_on(radio->flow.items, sizeof(radio->flow.items));

    if (!has_credit(radio) || radio->dlep.flow->awaits_response || radio->dlep.requests.count > 0 ||
        !chance(world, MILLE / 4))
        return;
    put_grant(radio, pick(world, MODEL_WINDOWS), &grant);
    require(dlep_flow_grant(&radio->dlep, span_of_writer(&grant)), "a Grant was held back");
}

/* The consumers */

void flow_see(struct flow_seen *seen, const struct dlepfeed_flow *flow)
{
    require(flow->queue_count <= MODEL_QUEUES && flow->match_count <= MODEL_WINDOWS &&
                flow->window_count <= MODEL_WINDOWS,
            "the feed made up queues or windows");
    seen->flow = *flow;
    if (!flow->epoch)
        return;
    seen->flow.queues =
        memcpy(seen->queues, flow->queues, flow->queue_count * sizeof(*flow->queues));
    seen->flow.matches =
        memcpy(seen->matches, flow->matches, flow->match_count * sizeof(*flow->matches));
    seen->flow.windows =
        memcpy(seen->windows, flow->windows, flow->window_count * sizeof(*flow->windows));
}

static void judge_modem(const struct radio *radio, const struct dlepfeed_modem *modem)
{
    uint32_t pauses = 0;

    require(modem->flow.queue_count == has_pause(radio) * MODEL_QUEUES &&
                modem->flow.window_count == has_credit(radio) * MODEL_WINDOWS,
            "session %u: its queues or windows are not seen", radio->serial);
    for (unsigned i = 0; i < modem->flow.queue_count; i++)
        pauses += modem->flow.queues[i].pauses;
    require(pauses == radio->truth.modem.pauses, "session %u: a Pause went unseen", radio->serial);
    for (unsigned i = 0; i < modem->flow.window_count; i++) {
        uint64_t left = dlepfeed_available(&radio->flow.ledger, modem, &modem->flow.windows[i]);

        require(left == radio->flow.left[i],
                "session %u: window %u has %" PRIu64 " bytes, but is seen with %" PRIu64,
                radio->serial, i, radio->flow.left[i], left);
        radio->modem->world->feats->windows_compared++;
    }
}

/* Tries a packet on each queue, which only the prompt reader sends. */
static void judge_link(struct radio *radio, const struct link_state *truth,
                       const struct dlepfeed_link *link, bool sends)
{
    struct world *world = radio->modem->world;

    require(link->flow.pauses == truth->pauses && link->flow.tid == truth->tid,
            "session %u: a link's TID or count of Pauses is not seen", radio->serial);
    for (uint8_t dscp = 0; dscp < MODEL_QUEUES; dscp++) {
        const struct dlepfeed_packet packet = {.dscp = dscp};
        bool paused = truth->paused >> dscp & 1;

        require(dlepfeed_is_paused(link, packet) == paused,
                "session %u: queue %u of a link is wrongly seen as %s", radio->serial, dscp,
                paused ? "running" : "paused");
        world->feats->pauses_compared += paused;
        if (!sends || !truth->tid || !chance(world, MILLE / 8))
            continue;

        uint64_t bytes = pick(world, MAX_BYTES / 2), *left = &radio->flow.left[truth->tid - 1];
        enum dlepfeed_verdict verdict = paused          ? DLEPFEED_PAUSED
                                        : bytes > *left ? DLEPFEED_NO_CREDIT
                                                        : DLEPFEED_SEND;

        require(dlepfeed_spend(&radio->flow.ledger, link, packet, bytes) == verdict,
                "session %u: a packet did not get verdict %u", radio->serial, verdict);
        *left -= verdict == DLEPFEED_SEND ? bytes : 0;
        world->feats->packets_sent += verdict == DLEPFEED_SEND;
    }
}

void flow_judge(struct radio *radio, const struct view *seen)
{
    const struct dlepfeed_modem modem = {.flow = seen->flow.flow};

    judge_modem(radio, &modem);
    for (unsigned i = 0; modem.flow.epoch && i < LINKS; i++)
        if (seen->links[i].up)
            judge_link(radio, &radio->truth.links[i],
                       &(struct dlepfeed_link){.modem = &modem, .flow = seen->links[i].flow},
                       seen == &radio->seen[READER_PROMPT]);
}

/* The session may be over by the time that this is read, and another in its place. */
int flow_print_report(struct modem *modem, char *line)
{
    const struct world *world = modem->world;
    unsigned window = pick(modem->world, MODEL_WINDOWS), serial = world->radio_count;

    while (serial-- > 0) {
        const struct dlepfeed_ledger *ledger = &world->radios[serial]->flow.ledger;
        const struct dlepfeed_account *account = &ledger->accounts[window];

        if (world->radios[serial]->modem == modem && account->is_open)
            return sprintf(line,
                           ",\"epoch\":%" PRIu64 ",\"windows\":[{\"fid\":%u,\"spent\":%" PRIu64
                           ",\"more\":%s}]",
                           ledger->epoch, account->fid, account->spent,
                           account->wants_more ? "true" : "false");
    }
    return sprintf(line, ",\"windows\":[{\"fid\":%u,\"more\":true}]", 1 + window);
}
