/* The member `flow` of a modem and of a link. */
#include "libdlepfeed/flow.h"

#include "libdlepfeed/json/event.h"

static char *open_list(char *out, const char *name)
{
    return stpcpy(json_put_name(out, name), "[");
}

static char *put_set(char *out, const char *name, uint64_t set)
{
    for (out = open_list(out, name); set; set &= set - 1)
        out = stpcpy(json_put_number(out, __builtin_ctzll(set)), ",");
    return json_put_end(out, "],");
}

static char *put_queues(char *out, const struct dlepfeed_flow *flow)
{
    out = open_list(out, "queues");
    for (size_t i = 0; i < flow->queue_count; i++) {
        const struct dlepfeed_queue *queue = &flow->queues[i];

        out = json_put_count(stpcpy(out, "{"), "index", queue->index);
        out = json_put_count(out, "size", queue->size_bytes);
        out = put_set(out, "dscps", queue->dscps);
        out = json_put_flag(out, "paused", queue->is_paused);
        out = json_put_count(out, "pauses", queue->pauses);
        out = json_put_end(json_put_count(out, "changed", queue->changed), "},");
    }
    return json_put_end(out, "],");
}

static char *put_match(char *out, const struct dlepfeed_match *match)
{
    if (match->kind != DLEPFEED_MATCH_DIFFSERV && match->kind != DLEPFEED_MATCH_ETHERNET)
        return out;
    out = json_put_count(stpcpy(out, "{"), "fid", match->fid);
    if (match->kind == DLEPFEED_MATCH_DIFFSERV)
        out = put_set(out, "dscps", match->dscps);
    else
        out = put_set(json_put_count(out, "vlan", match->vlan), "pcps", match->pcps);
    return json_put_end(out, "},");
}

static char *put_classifications(char *out, const struct dlepfeed_flow *flow)
{
    out = open_list(out, "classifications");
    for (size_t i = 0; i < flow->match_count;) {
        unsigned tid = flow->matches[i].tid;

        out = open_list(json_put_count(stpcpy(out, "{"), "tid", tid), "flows");
        for (; i < flow->match_count && flow->matches[i].tid == tid; i++)
            out = put_match(out, &flow->matches[i]);
        out = json_put_end(out, "]},");
    }
    return json_put_end(out, "],");
}

static char *put_windows(char *out, const struct dlepfeed_flow *flow)
{
    out = open_list(out, "windows");
    for (size_t i = 0; i < flow->window_count; i++) {
        const struct dlepfeed_window *window = &flow->windows[i];

        out = json_put_count(stpcpy(out, "{"), "fid", window->fid);
        out = json_put_count(out, "granted", window->granted);
        out = json_put_count(out, "spent", window->spent);
        out = json_put_count(out, "available", window->granted - window->spent);
        out = json_put_end(json_put_count(out, "max", window->max_bytes), "},");
    }
    return json_put_end(out, "],");
}

char *json_put_modem_flow(char *out, const struct dlepfeed_flow *flow)
{
    out = json_put_count(stpcpy(out, "{"), "epoch", flow->epoch);
    if (flow->queue_count > 0)
        out = put_queues(out, flow);
    if (flow->uses_credit)
        out = put_windows(put_classifications(out, flow), flow);
    return json_put_end(out, "},");
}

char *json_put_link_flow(char *out, const struct dlepfeed_flow *flow,
                         const struct dlepfeed_link_flow *link)
{
    out = stpcpy(out, "{");
    if (link->has_tid)
        out = json_put_count(out, "tid", link->tid);
    if (flow->queue_count == 0)
        return json_put_end(out, "},");
    out = open_list(out, "paused");
    for (size_t i = 0; i < flow->queue_count; i++)
        if (flow_is_paused(&flow->queues[i], link))
            out = stpcpy(json_put_number(out, flow->queues[i].index), ",");
    out = json_put_count(json_put_end(out, "],"), "pauses", link->pauses);
    if (flow_bit(link->paused, FLOW_MAX_QUEUES))
        out = json_put_flag(out, "later_queues_paused", true);
    return json_put_end(json_put_count(out, "as_of", link->as_of), "},");
}
