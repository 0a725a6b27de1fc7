#include "core/follower.h"

#include "base/text.h"

#define EVENTS_PER_READ 256
#define READS_PER_TURN 64

static void on_ready(struct watch *watch)
{
    follower_read(container_of(watch, struct follower, watch));
}

static bool open_feed(struct follower *follower)
{
    const struct dlepfeed_options options = {
        .size = sizeof(options),
        .flags = DLEPFEED_WAIT | DLEPFEED_LINK_IDS,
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

static void close_feed(struct follower *follower)
{
    loop_unwatch(follower->loop, &follower->watch);
    dlepfeed_close(follower->feed);
    follower->feed = NULL;
}

/* The handle remembers the links too, and would not report them again; so it goes with them. */
static void end_grace(struct timer *timer, UNUSED uint64_t now_ns)
{
    struct follower *follower = container_of(timer, struct follower, grace);
    const struct route_settings *settings = follower->topology->settings;

    follower_read(follower);
    if (follower->has_gateway)
        return;
    log_warning(follower->log, "no gateway named %s has run for %s: all links count as down",
                settings->gateway, text_duration(settings->grace_ns).text);
    topology_drop_modems(follower->topology);
    follower->is_settled = true;
    close_feed(follower);
    open_feed(follower);
}

static void lose_gateway(struct follower *follower)
{
    uint64_t grace_ns = follower->topology->settings->grace_ns;

    follower->has_gateway = false;
    topology_mark_stale(follower->topology);
    loop_set_timer(follower->loop, &follower->grace, grace_ns);
    log_info(follower->log, "the gateway has ended; its links stay for %s",
             text_duration(grace_ns).text);
}

static void take(struct follower *follower, const struct dlepfeed_event *event)
{
    follower->has_news = true;
    if (event->type == DLEPFEED_GATEWAY_LOST || event->type == DLEPFEED_GATEWAY_STOPPED) {
        lose_gateway(follower);
        return;
    }
    follower->has_gateway = true;
    if (event->type == DLEPFEED_SYNCED) {
        follower->is_settled = true;
        log_info(follower->log, "in step with the gateway: %zu modems, %zu links",
                 follower->topology->modems.count, follower->topology->links.count);
    } else if (!topology_apply(follower->topology, event)) {
        error_format(&follower->failure, "out of memory");
    }
}

bool follower_read(struct follower *follower)
{
    const struct dlepfeed_event *events[EVENTS_PER_READ];

    for (unsigned reads = 0; follower->feed && reads < READS_PER_TURN; reads++) {
        int count = dlepfeed_read(follower->feed, events, EVENTS_PER_READ, 0);

        if (count == 0)
            return true;
        if (count < 0)
            log_warning(follower->log, "%s", dlepfeed_last_error(follower->feed)->text);
        for (int i = 0; i < count; i++)
            take(follower, events[i]);
    }
    return false;
}

bool follower_open(struct follower *follower, struct loop *loop, struct topology *topology,
                   struct log *log)
{
    *follower = (struct follower){.topology = topology, .loop = loop, .log = log, .watch.fd = -1};
    timer_init(&follower->grace, end_grace);
    loop_set_timer(loop, &follower->grace, topology->settings->grace_ns);
    return open_feed(follower);
}

void follower_close(struct follower *follower)
{
    if (follower->loop)
        close_feed(follower);
}
