/* `top`: follows the feed, samples it and the gateway's counters at intervals, and draws. */
#include <errno.h>

#include "base/clock.h"
#include "gateway/control.h"
#include "gateway/locate.h"
#include "rows/query.h"
#include "top/screen.h"

#define BATCH 1024
#define DEFAULT_INTERVAL_MS 1000
#define KEY_LATENCY_MS 50
#define COUNTERS_PATIENCE_MS 500 /* keys wait meanwhile */
#define SAMPLES_PER_NAMING 30

struct top {
    struct dlepfeed *feed;
    struct trends trends;
    struct trends inside; /* the links of one modem, while the screen shows those */
    uint64_t samples;
    struct screen screen;
    struct summary summary;
    bool synced; /* while it is not, the events are a snapshot's and count towards no rate */
    uint64_t ups, updates, downs; /* since the last sample */
    uint64_t sampled_ns;
    uint64_t messages_in; /* at the last sample; NEVER if it is unknown */
};

static void take_event(struct top *top, uint32_t type)
{
    top->ups += top->synced && type == DLEPFEED_UP;
    top->updates += top->synced && type == DLEPFEED_UPDATE;
    top->downs += top->synced && type == DLEPFEED_DOWN;
    if (type == DLEPFEED_GATEWAY_LOST)
        top->summary.trouble = "The gateway died; waiting for it";
    else if (type == DLEPFEED_GATEWAY_STOPPED)
        top->summary.trouble = "The gateway stopped; waiting for it";
    else if (type == DLEPFEED_GATEWAY_BACK)
        top->summary.trouble = NULL;
    if (type == DLEPFEED_SYNCED || type == DLEPFEED_RESYNC || type == DLEPFEED_GATEWAY_BACK)
        top->synced = type == DLEPFEED_SYNCED;
}

static bool take_counter(const char *line, void *context, struct error *error)
{
    struct json_object *row = control_parse(line, error);
    uint64_t *messages_in = context;

    if (strcmp(row_text(row, "name").text, "messages_in") == 0)
        *messages_in = row_number(row, "value");
    json_object_put(row);
    return *messages_in == NEVER;
}

static bool take_modem(const char *line, void *trends, struct error *error)
{
    struct json_object *row = control_parse(line, error);
    const bool taken = row && trends_note_modem(trends, row);

    json_object_put(row);
    return taken;
}

/* What the feed does not tell: the modems that are missing, and the names of all. */
static void ask_about_modems(struct top *top, const struct options *asking)
{
    struct options missing = *asking, named = *asking;
    enum outcome outcome;
    struct json_object *status = control_first_row(asking, "status", &outcome, &(struct error){0});

    top->summary.missing = row_number(status, "missing");
    top->summary.suppressed = row_number(status, "suppressed");
    json_object_put(status);
    if (outcome != OUTCOME_DONE || top->trends.of_links)
        return;
    missing.given |= OPTION_MISSING;
    named.conditions[named.condition_count++] = "name>";
    trends_forget_troubles(&top->trends);
    if (top->summary.missing > 0)
        query_list("modems", &missing, take_modem, &top->trends, &(struct error){0});
    if (top->samples++ % SAMPLES_PER_NAMING == 0)
        query_list("modems", &named, take_modem, &top->trends, &(struct error){0});
}

static uint64_t per_second(uint64_t count, uint64_t elapsed_ns)
{
    return (uint64_t)(((__uint128_t)count * NS_PER_S + elapsed_ns / 2) / elapsed_ns);
}

static bool sample(struct top *top, uint64_t now_ns)
{
    struct summary *summary = &top->summary;
    uint64_t elapsed_ns = max_u64(now_ns - top->sampled_ns, 1), messages_in = NEVER;
    struct options asking = {.name = summary->name, .timeout_ms = COUNTERS_PATIENCE_MS};
    struct error ignored = {0}; /* the feed alone is enough for all but a few figures */

    if (!summary->trouble)
        control_list(&asking, control_show("counters", &asking), take_counter, &messages_in,
                     &ignored);
    if (messages_in != NEVER)
        ask_about_modems(top, &asking);
    summary->has_messages_in = messages_in != NEVER && messages_in >= top->messages_in;
    summary->messages_in = per_second(messages_in - top->messages_in, elapsed_ns);
    summary->ups = per_second(top->ups, elapsed_ns);
    summary->updates = per_second(top->updates, elapsed_ns);
    summary->downs = per_second(top->downs, elapsed_ns);
    summary->modems = dlepfeed_modem_count(top->feed);
    summary->links = dlepfeed_link_count(top->feed);
    top->ups = top->updates = top->downs = 0;
    top->messages_in = messages_in;
    top->sampled_ns = now_ns;
    return trends_sample(&top->trends, top->feed) &&
           (!top->inside.of_links || trends_sample(&top->inside, top->feed));
}

/* Into a modem, or out again. False without memory. */
static bool follow_screen(struct top *top)
{
    if (top->screen.is_inside == top->inside.of_links)
        return true;
    trends_free(&top->inside);
    top->inside.of_links = top->screen.is_inside;
    top->inside.scope = top->screen.modem;
    top->inside.key = top->trends.key;
    return !top->inside.of_links || trends_sample(&top->inside, top->feed);
}

static enum outcome follow(struct top *top, uint64_t interval_ns, struct error *error)
{
    const struct dlepfeed_event *events[BATCH];
    uint64_t due_ns = clock_now_ns() + interval_ns;

    for (int keys; (keys = screen_take_keys(&top->screen)) >= 0;) {
        uint64_t now_ns = clock_now_ns();
        bool due = now_ns >= due_ns || (top->synced && top->sampled_ns == 0);

        if (!follow_screen(top) || (due && !sample(top, now_ns)))
            return fail(OUTCOME_FAILED, error, "out of memory");
        if (due)
            due_ns = now_ns + interval_ns;
        if (top->sampled_ns != 0 && (due || keys > 0))
            screen_draw(&top->screen, &top->summary,
                        top->inside.of_links ? &top->inside : &top->trends);

        int wait_ms =
            keys > 0 ? 0 : (int)min_u64(KEY_LATENCY_MS, (due_ns - now_ns) / NS_PER_MS + 1);
        int count = dlepfeed_read(top->feed, events, BATCH, wait_ms);

        if (count < 0 && count != -EINTR)
            return fail(OUTCOME_FAILED, error, "%s", dlepfeed_last_error(top->feed)->text);
        for (int i = 0; i < count; i++)
            take_event(top, events[i]->type);
    }
    return OUTCOME_DONE;
}

enum outcome top_run(const struct options *options, UNUSED char **words, struct error *error)
{
    uint64_t interval_ms = options->interval_ms ? options->interval_ms : DEFAULT_INTERVAL_MS;
    enum outcome outcome = OUTCOME_FAILED;
    struct top top = {
        .trends = {.of_links = options->modem || options->mac, .key = hash_key_random()},
        .summary = {.name = options->name},
        .messages_in = NEVER,
    };

    if (!scope_parse(&top.trends.scope, options, error))
        return OUTCOME_USAGE;
    top.feed = locate_feed(options->name, DLEPFEED_VIEW, error);
    if (top.feed && screen_open(&top.screen, error)) {
        outcome = follow(&top, interval_ms * NS_PER_MS, error);
        screen_close(&top.screen);
    }
    trends_free(&top.trends);
    trends_free(&top.inside);
    dlepfeed_close(top.feed);
    return outcome;
}
