#include "core/follower.h"

#include "base/clock.h"
#include "base/text.h"

#define EVENTS_PER_READ 256
#define READS_PER_TURN 64
#define DOWNS_MAX (256 * KIB)
#define GATEWAY_START_NS (2 * NS_PER_S)

static void on_ready(struct watch *watch)
{
    follower_read(container_of(watch, struct follower, watch));
}

static bool open_feed(struct follower *follower)
{
    const struct dlepfeed_options options = {
        .size = sizeof(options),
        .flags = DLEPFEED_WAIT | DLEPFEED_LINK_IDS | DLEPFEED_GRACEFUL,
    };
    struct dlepfeed_error error;

    follower->feed = dlepfeed_open(follower->topology->settings->gateway, &options, &error);
    if (!follower->feed)
        return error_set(&follower->failure, "%.390s", error.text);

    int fd = dlepfeed_fd(follower->feed);

    return loop_watch(follower->loop, &follower->watch, fd, on_ready) ||
           error_set(&follower->failure, "cannot wait for the feed: %s",
                     strerror(fd < 0 ? -fd : errno));
}

static void end_grace(struct timer *timer, UNUSED uint64_t now_ns)
{
    struct follower *follower = container_of(timer, struct follower, grace);
    const struct route_settings *settings = follower->topology->settings;

    log_warning(follower->log, "no gateway named %s has run for %s: all links count as down",
                settings->gateway, text_duration(settings->grace_ns).text);
    dlepfeed_drop_stale(follower->feed);
    follower_read(follower);
    follower->is_settled = follower->is_complete = true;
}

static void end_hold(struct timer *timer, UNUSED uint64_t now_ns)
{
    container_of(timer, struct follower, hold)->is_complete = true;
}

static void settle(struct timer *timer, UNUSED uint64_t now_ns)
{
    container_of(timer, struct follower, settling)->is_settled = true;
}

/*
 * When both programs restart together, as in an upgrade, no handle remembers the earlier links, and
 * the gateway's first state lacks the modems that it is still calling. Whatever is older than the
 * gateway waits for those as long as a handle would have.
 */
static void take_synced(struct follower *follower)
{
    uint64_t age_ns = dlepfeed_gateway_age_ns(follower->feed);
    uint64_t inherited_age_ns = follower->inheritance.age_ns + clock_now_ns() - follower->opened_ns;

    if (follower->inheritance.exists && inherited_age_ns > age_ns)
        loop_set_timer(follower->loop, &follower->hold, dlepfeed_hold_left_ns(follower->feed));
    else
        follower->is_complete = true;
    if (follower->inheritance.exists && age_ns < GATEWAY_START_NS)
        loop_set_timer(follower->loop, &follower->settling, GATEWAY_START_NS - age_ns);
    else
        follower->is_settled = true;
    if (dlepfeed_stale_count(follower->feed) > 0)
        return;
    topology_set_stale(follower->topology, false);
    log_info(follower->log, "in step with the gateway: %zu modems, %zu links",
             follower->topology->modems.count, follower->topology->links.count);
}

static void lose_gateway(struct follower *follower)
{
    uint64_t grace_ns = follower->topology->settings->grace_ns;

    topology_set_stale(follower->topology, true);
    timer_cancel(&follower->hold);
    loop_set_timer(follower->loop, &follower->grace, grace_ns);
    log_info(follower->log, "the gateway has ended; its links stay for %s",
             text_duration(grace_ns).text);
}

static void apply(struct follower *follower, const struct dlepfeed_event *event)
{
    if (!topology_apply(follower->topology, event))
        error_format(&follower->failure, "out of memory");
}

/*
 * A lost modem's Downs come in no useful order, and its MODEM_DOWN after them. So a run of Downs is
 * put aside until the end of the reading. If that event comes first, the topology drops all the
 * modem's links in one walk, with no look-ups and far fewer cache misses.
 */
struct down {
    struct dlepfeed_mac mac;
    struct dlepfeed_link_id link_id;
};

static void apply_downs(struct follower *follower)
{
    const struct dlepfeed_modem modem = {.id = follower->downs_modem_id};
    struct dlepfeed_link link = {0};

    for (size_t i = 0; i < follower->down_count; i++) {
        link.mac = follower->downs[i].mac;
        link.link_id = follower->downs[i].link_id;
        apply(follower,
              &(struct dlepfeed_event){.type = DLEPFEED_DOWN, .modem = &modem, .link = &link});
    }
    follower->down_count = 0;
}

static bool put_aside(struct follower *follower, const struct dlepfeed_event *event)
{
    bool is_same_modem = event->modem && event->modem->id == follower->downs_modem_id;

    if (is_same_modem && event->type == DLEPFEED_MODEM_DOWN)
        follower->down_count = 0;
    if (!is_same_modem || event->type != DLEPFEED_DOWN || follower->down_count == DOWNS_MAX)
        apply_downs(follower);
    if (event->type != DLEPFEED_DOWN || !event->modem)
        return false;
    follower->downs_modem_id = event->modem->id;
    follower->downs[follower->down_count++] = (struct down){event->link->mac, event->link->link_id};
    return true;
}

static void take(struct follower *follower, const struct dlepfeed_event *event)
{
    follower->has_news = true;
    if (put_aside(follower, event))
        return;
    if (event->type == DLEPFEED_GATEWAY_BACK || event->type == DLEPFEED_MODEM_UP ||
        (event->type == DLEPFEED_SYNCED && !follower->is_settled))
        timer_cancel(&follower->grace);
    if (event->type == DLEPFEED_GATEWAY_LOST || event->type == DLEPFEED_GATEWAY_STOPPED)
        lose_gateway(follower);
    else if (event->type == DLEPFEED_SYNCED)
        take_synced(follower);
    else
        apply(follower, event);
}

bool follower_read(struct follower *follower)
{
    const struct dlepfeed_event *events[EVENTS_PER_READ];
    int count = -1;

    for (size_t reads = 0; count && reads < READS_PER_TURN + follower->down_count / EVENTS_PER_READ;
         reads++) {
        count = dlepfeed_read(follower->feed, events, EVENTS_PER_READ, 0);
        if (count < 0)
            log_warning(follower->log, "%s", dlepfeed_last_error(follower->feed)->text);
        for (int i = 0; i < count; i++)
            take(follower, events[i]);
    }
    apply_downs(follower);
    return count == 0;
}

bool follower_open(struct follower *follower, struct loop *loop, struct topology *topology,
                   struct log *log, struct inheritance inheritance)
{
    *follower = (struct follower){.topology = topology,
                                  .loop = loop,
                                  .log = log,
                                  .watch.fd = -1,
                                  .inheritance = inheritance,
                                  .opened_ns = clock_now_ns()};
    timer_init(&follower->hold, end_hold);
    timer_init(&follower->settling, settle);
    timer_init(&follower->grace, end_grace);
    loop_set_timer(loop, &follower->grace, topology->settings->grace_ns);
    follower->downs = calloc(DOWNS_MAX, sizeof(*follower->downs));
    return follower->downs ? open_feed(follower) : error_set(&follower->failure, "out of memory");
}

void follower_close(struct follower *follower)
{
    free(follower->downs);
    if (!follower->feed)
        return;
    loop_unwatch(follower->loop, &follower->watch);
    dlepfeed_close(follower->feed);
}
