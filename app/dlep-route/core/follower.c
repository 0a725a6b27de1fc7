#include "core/follower.h"

#include <limits.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/text.h"

#define EVENTS_PER_READ 256
#define READS_PER_TURN 64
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
    follower->is_settled = true;
}

static void settle(struct timer *timer, UNUSED uint64_t now_ns)
{
    container_of(timer, struct follower, settling)->is_settled = true;
}

/* Its control socket is as old as it is. */
static uint64_t gateway_age_ns(const char *name)
{
    char path[PATH_MAX];
    struct stat status;

    if (dlepfeed_path(name, "sock", path, sizeof(path)) != 0 || stat(path, &status) != 0)
        return NEVER;
    return clock_wall_ns() - (status.st_mtim.tv_sec * NS_PER_S + status.st_mtim.tv_nsec);
}

/*
 * When both programs restart together, as in an upgrade, no handle remembers the earlier links, and
 * the gateway's first state lacks the modems that it is still calling.
 */
static void take_synced(struct follower *follower)
{
    uint64_t age_ns = gateway_age_ns(follower->topology->settings->gateway);

    if (follower->has_inherited && age_ns < GATEWAY_START_NS)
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
    loop_set_timer(follower->loop, &follower->grace, grace_ns);
    log_info(follower->log, "the gateway has ended; its links stay for %s",
             text_duration(grace_ns).text);
}

static void take(struct follower *follower, const struct dlepfeed_event *event)
{
    follower->has_news = true;
    if (event->type == DLEPFEED_GATEWAY_BACK || event->type == DLEPFEED_MODEM_UP ||
        (event->type == DLEPFEED_SYNCED && !follower->is_settled))
        timer_cancel(&follower->grace);
    if (event->type == DLEPFEED_GATEWAY_LOST || event->type == DLEPFEED_GATEWAY_STOPPED)
        lose_gateway(follower);
    else if (event->type == DLEPFEED_SYNCED)
        take_synced(follower);
    else if (!topology_apply(follower->topology, event))
        error_format(&follower->failure, "out of memory");
}

bool follower_read(struct follower *follower)
{
    const struct dlepfeed_event *events[EVENTS_PER_READ];

    for (unsigned reads = 0; reads < READS_PER_TURN; reads++) {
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
                   struct log *log, bool has_inherited)
{
    *follower = (struct follower){.topology = topology,
                                  .loop = loop,
                                  .log = log,
                                  .watch.fd = -1,
                                  .has_inherited = has_inherited};
    timer_init(&follower->settling, settle);
    timer_init(&follower->grace, end_grace);
    loop_set_timer(loop, &follower->grace, topology->settings->grace_ns);
    return open_feed(follower);
}

void follower_close(struct follower *follower)
{
    if (!follower->feed)
        return;
    loop_unwatch(follower->loop, &follower->watch);
    dlepfeed_close(follower->feed);
}
