/* Which queue and window a packet falls in, and whether it may be sent. flow.py mirrors this. */
#include "libdlepfeed/flow.h"

#include <errno.h>

static bool lists(uint64_t set, unsigned member)
{
    return member < FLOW_DSCPS && set >> member & 1;
}

const struct dlepfeed_queue *dlepfeed_queue_of(const struct dlepfeed_link *link,
                                               struct dlepfeed_packet packet)
{
    const struct dlepfeed_flow *flow = &link->modem->flow;

    for (size_t i = 0; i < flow->queue_count; i++)
        if (lists(flow->queues[i].dscps, packet.dscp))
            return &flow->queues[i];
    return flow->queue_count > 0 ? flow->queues : NULL;
}

/* RFC 8651 lets several queues list one DSCP, and a Pause of any of them names that traffic. */
int dlepfeed_is_paused(const struct dlepfeed_link *link, struct dlepfeed_packet packet)
{
    const struct dlepfeed_flow *flow = &link->modem->flow;
    bool is_listed = false;

    for (size_t i = 0; i < flow->queue_count; i++) {
        if (!lists(flow->queues[i].dscps, packet.dscp))
            continue;
        if (flow_is_paused(&flow->queues[i], &link->flow))
            return 1;
        is_listed = true;
    }
    return !is_listed && flow->queue_count > 0 && flow_is_paused(flow->queues, &link->flow);
}

/* RFC 9892 sections 2.2 to 2.3.1: Ethernet before Diffserv, then a VLAN, then no wildcard. */
enum precedence {
    MATCHES = 1 << 0,
    BY_CODE_POINT = 1 << 1,
    BY_VLAN = 1 << 2,
    BY_ETHERNET = 1 << 3,
};

static unsigned precedence_of(const struct dlepfeed_match *match, struct dlepfeed_packet packet)
{
    bool is_ethernet = match->kind == DLEPFEED_MATCH_ETHERNET;
    uint64_t code_points = is_ethernet ? match->pcps : match->dscps;

    if ((!is_ethernet && match->kind != DLEPFEED_MATCH_DIFFSERV) ||
        (code_points && !lists(code_points, is_ethernet ? packet.pcp : packet.dscp)) ||
        (match->vlan && match->vlan != packet.vlan))
        return 0;
    return MATCHES | (code_points ? BY_CODE_POINT : 0) | (match->vlan ? BY_VLAN : 0) |
           (is_ethernet ? BY_ETHERNET : 0);
}

const struct dlepfeed_window *dlepfeed_window_of(const struct dlepfeed_link *link,
                                                 struct dlepfeed_packet packet)
{
    const struct dlepfeed_flow *flow = &link->modem->flow;
    unsigned best = 0, fid = 0;

    for (size_t i = 0; link->flow.has_tid && i < flow->match_count; i++) {
        const struct dlepfeed_match *match = &flow->matches[i];
        unsigned precedence = match->tid == link->flow.tid ? precedence_of(match, packet) : 0;

        if (precedence > best) {
            best = precedence;
            fid = match->fid;
        }
    }
    for (size_t i = 0; best && i < flow->window_count; i++)
        if (flow->windows[i].fid == fid)
            return &flow->windows[i];
    return NULL;
}

static bool is_foreign(const struct dlepfeed_ledger *ledger, const struct dlepfeed_flow *flow)
{
    return ledger->epoch && ledger->epoch != flow->epoch;
}

/* The gateway's total is ahead by what was forfeited, and ours by what is not yet reported. */
static uint64_t spent_of(const struct dlepfeed_account *account,
                         const struct dlepfeed_window *window)
{
    return account->is_open ? flow_later(account->spent, window->spent) : window->spent;
}

uint64_t dlepfeed_available(const struct dlepfeed_ledger *ledger,
                            const struct dlepfeed_modem *modem,
                            const struct dlepfeed_window *window)
{
    if (!window || is_foreign(ledger, &modem->flow))
        return 0;

    uint64_t spent = spent_of(&ledger->accounts[window - modem->flow.windows], window);

    /* A record older than one that was spent from may have granted less than is spent. */
    return flow_later(window->granted, spent) - spent;
}

enum dlepfeed_verdict dlepfeed_spend(struct dlepfeed_ledger *ledger,
                                     const struct dlepfeed_link *link,
                                     struct dlepfeed_packet packet, uint64_t bytes)
{
    const struct dlepfeed_flow *flow = &link->modem->flow;

    if (dlepfeed_is_paused(link, packet))
        return DLEPFEED_PAUSED;
    if (!flow->uses_credit)
        return DLEPFEED_SEND;
    if (is_foreign(ledger, flow))
        return DLEPFEED_WRONG_LEDGER;

    const struct dlepfeed_window *window = dlepfeed_window_of(link, packet);

    if (!window)
        return DLEPFEED_NO_WINDOW;

    struct dlepfeed_account *account = &ledger->accounts[window - flow->windows];
    bool fits = bytes <= dlepfeed_available(ledger, link->modem, window);

    ledger->epoch = flow->epoch;
    *account = (struct dlepfeed_account){
        .spent = spent_of(account, window) + (fits ? bytes : 0),
        .fid = window->fid,
        .is_open = true,
        .wants_more = !fits,
    };
    return fits ? DLEPFEED_SEND : DLEPFEED_NO_CREDIT;
}

int dlepfeed_report(const char *name, const struct dlepfeed_modem *modem,
                    struct dlepfeed_ledger *ledger, struct dlepfeed_error *error)
{
    const struct dlepfeed_name modem_name = dlepfeed_modem_name(modem);
    const struct dlepfeed_request request = {
        .size = sizeof(request),
        .type = DLEPFEED_ASK_CREDIT,
        .modem = modem_name.text,
        .ledger = ledger,
    };
    struct dlepfeed_answer *answer = dlepfeed_ask(name, &request, error);

    if (!answer)
        return -errno;
    dlepfeed_answer_free(answer);
    for (size_t i = 0; i < DLEPFEED_MAX_WINDOWS; i++)
        ledger->accounts[i].wants_more = false;
    return 0;
}
