/* Pause and credit, for people: in the details of a modem or a destination, and in `watch`. */
#include "output/flow.h"

#include <inttypes.h>
#include <stdio.h>

#include "model/flow.h"
#include "rows/row.h"

#define for_each_row(row, list)                                       \
    for (size_t row##_at = 0; row##_at < row_count(list); row##_at++) \
        for (struct json_object *row = json_object_array_get_idx(list, row##_at); row; row = NULL)

/* A list of code points, or what an empty one means. */
static struct phrase code_points(struct json_object *row, const char *key, const char *otherwise)
{
    return row_count(row_member(row, key)) > 0 ? row_text(row, key) : phrase_of(otherwise);
}

static void print_queue(struct json_object *queue)
{
    const char *unlisted = row_number(queue, "index") == 0 ? "any other" : "none";

    print_fact(phrase_printf("queue %s", row_text(queue, "index").text).text,
               phrase_printf("%s, pauses %s, %s bytes, DSCP %s",
                             row_flag(queue, "paused") ? "paused" : "running",
                             row_text(queue, "pauses").text, row_text(queue, "size").text,
                             code_points(queue, "dscps", unlisted).text));
}

static struct phrase match_text(struct json_object *match)
{
    if (row_member(match, "dscps"))
        return phrase_printf("DSCP %s", code_points(match, "dscps", "any other").text);
    return phrase_printf("VLAN %s, PCP %s",
                         row_number(match, "vlan") ? row_text(match, "vlan").text : "any",
                         code_points(match, "pcps", "any other").text);
}

static void print_classification(struct json_object *classification)
{
    struct json_object *flows = row_member(classification, "flows");
    struct phrase label = phrase_printf("TID %s", row_text(classification, "tid").text);

    if (row_count(flows) == 0)
        print_fact(label.text, phrase_of("matches nothing"));
    for_each_row(match, flows)
        print_fact(
            match_at == 0 ? label.text : "",
            phrase_printf("FID %s: %s", row_text(match, "fid").text, match_text(match).text));
}

static void print_window(struct json_object *window)
{
    print_fact(phrase_printf("window of FID %s", row_text(window, "fid").text).text,
               phrase_printf("%s of %s bytes; granted %s, spent %s",
                             row_text(window, "available").text, row_text(window, "max").text,
                             row_text(window, "granted").text, row_text(window, "spent").text));
}

void flow_print_details(struct json_object *flow)
{
    for_each_row(queue, row_member(flow, "queues"))
        print_queue(queue);
    for_each_row(classification, row_member(flow, "classifications"))
        print_classification(classification);
    for_each_row(window, row_member(flow, "windows"))
        print_window(window);
    print_fact("TID", row_text(flow, "tid"));
    if (row_member(flow, "paused"))
        print_fact("paused queues", code_points(flow, "paused", "none"));
    print_fact("pauses of its own", row_text(flow, "pauses"));
}

void flow_print_event(const struct dlepfeed_event *event)
{
    static const struct dlepfeed_link_flow modem_wide;
    const struct dlepfeed_flow *flow = &event->modem->flow;
    const struct dlepfeed_link_flow *link = event->link ? &event->link->flow : &modem_wide;
    const char *before = " paused ";

    if (event->type == DLEPFEED_DOWN || event->type == DLEPFEED_MODEM_DOWN)
        return;
    if (link->has_tid)
        printf(" tid %u", link->tid);
    for (size_t i = 0; i < flow->queue_count; i++) {
        if (flow_is_paused(&flow->queues[i], link)) {
            printf("%s%u", before, flow->queues[i].index);
            before = ",";
        }
    }
    for (size_t i = 0; !event->link && i < flow->window_count; i++)
        printf(" fid%u=%" PRIu64, flow->windows[i].fid,
               flow->windows[i].granted - flow->windows[i].spent);
}
