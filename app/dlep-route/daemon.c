#include "daemon.h"

#include <linux/capability.h>
#include <sys/syscall.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "core/control.h"
#include "costs/costs.h"
#include "peers/peers.h"
#include "routes/routes.h"
#include "shaping/shaping.h"

/* They commit in this order: traffic is routed only to where it has an interface and a shaper. */
static const struct part *const parts[] = {&peers_part, &shaping_part, &routes_part, &costs_part};

struct daemon {
    struct router router;
    struct control control;
    struct watch stop;
    struct timer watchdog;
    uint64_t watchdog_ns;
    bool is_stopping;
    void *selves[ARRAY_SIZE(parts)]; /* NULL for a part that is off */
};

#define TELL_PARTS(daemon, method, ...)              \
    for (size_t i = 0; i < ARRAY_SIZE(parts); i++)   \
        if ((daemon)->selves[i] && parts[i]->method) \
    parts[i]->method((daemon)->selves[i], __VA_ARGS__)

static void link_changed(void *context, struct link *link, unsigned changes)
{
    TELL_PARTS((struct daemon *)context, link_changed, link, changes);
}

static void modem_changed(void *context, struct modem *modem, bool is_down)
{
    TELL_PARTS((struct daemon *)context, modem_changed, modem, is_down);
}

static void interface_changed(void *context, struct interface *interface, unsigned changes)
{
    struct daemon *daemon = context;
    const char *trouble = interface->modem_count ? interface_trouble(interface) : NULL;

    if (trouble && trouble != interface->trouble)
        log_warning(daemon->router.log, "%s: %s, so its modems' links are not used%s",
                    interface->name, trouble,
                    interface->index ? "" : "; a [modem] section can name another interface");
    else if (!trouble && interface->trouble && interface->modem_count)
        log_info(daemon->router.log, "%s: the interface is usable", interface->name);
    interface->trouble = trouble;
    TELL_PARTS(daemon, interface_changed, interface, changes);
}

static const struct topology_observer observer = {link_changed, modem_changed, interface_changed};

static void show(void *context, struct report *report)
{
    TELL_PARTS((struct daemon *)context, show, report);
    if (!report->table_count && !report->is_json)
        fputs("The settings switch that part off.\n", report->out);
}

static void on_stop(struct watch *watch)
{
    container_of(watch, struct daemon, stop)->is_stopping = true;
}

static void feed_watchdog(struct timer *timer, UNUSED uint64_t now_ns)
{
    struct daemon *daemon = container_of(timer, struct daemon, watchdog);

    sd_notify(false, "WATCHDOG=1");
    loop_set_timer(&daemon->router.loop, timer, daemon->watchdog_ns);
}

static bool may_administer_network(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

    return syscall(SYS_capget, &header, sets) != 0 ||
           sets[CAP_TO_INDEX(CAP_NET_ADMIN)].effective & CAP_TO_MASK(CAP_NET_ADMIN);
}

static void destroy(struct daemon *daemon)
{
    struct router *router = &daemon->router;

    for (size_t i = ARRAY_SIZE(parts); i-- > 0;) {
        void *self = daemon->selves[i];

        daemon->selves[i] = NULL;
        if (self)
            parts[i]->close(self);
    }
    follower_close(&router->follower);
    topology_free(&router->topology);
    loop_close_watch(&router->loop, &router->netdevs.watch);
    netlink_close(router->netlink);
    control_close(&daemon->control, &router->loop);
    loop_close(&router->loop);
    free(daemon);
}

static bool start(struct daemon *daemon, struct error *error)
{
    struct router *router = &daemon->router;

    if (!loop_open(&router->loop) || !(router->netlink = netlink_open()) ||
        !netdevs_open(&router->netdevs, &router->loop, router->netlink, &router->topology))
        return error_set(error, "cannot start: %s", strerror(errno));
    if (!may_administer_network())
        return error_set(error, "changing routes needs root, or the capability CAP_NET_ADMIN");
    interfaces_announce(&router->topology);
    return control_open(&daemon->control, &router->loop, router->settings, show, daemon, error);
}

static struct daemon *create(const struct route_settings *settings, struct log *log,
                             struct error *error)
{
    struct daemon *daemon = calloc(1, sizeof(*daemon));

    if (!daemon) {
        error_format(error, "out of memory");
        return NULL;
    }
    daemon->router.settings = settings;
    daemon->router.log = log;
    daemon->router.netdevs.watch.fd = daemon->control.watch.fd = daemon->control.lock_fd = -1;
    topology_init(&daemon->router.topology, settings, &observer, daemon, hash_key_random());
    if (start(daemon, error))
        return daemon;
    destroy(daemon);
    return NULL;
}

/* What a part installed before it was switched off would otherwise stay for ever. */
static bool open_parts(struct daemon *daemon, struct error *error)
{
    for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
        if (!parts[i]->is_enabled(daemon->router.settings)) {
            if (parts[i]->purge)
                parts[i]->purge(&daemon->router);
        } else if (!(daemon->selves[i] = parts[i]->open(&daemon->router))) {
            return error_set(error, "cannot start: %s", strerror(errno));
        }
    }
    return true;
}

/* Says whether work is left. */
static bool commit(struct daemon *daemon)
{
    struct router *router = &daemon->router;
    bool has_work = false;

    router->follower.has_news = false;
    for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
        interfaces_announce(&router->topology);
        if (daemon->selves[i])
            has_work |= parts[i]->commit(daemon->selves[i]);
    }
    return has_work || router->follower.has_news ||
           !list_empty(&router->topology.changed_interfaces);
}

static bool serve(struct daemon *daemon, int stop_fd, struct error *error)
{
    struct router *router = &daemon->router;
    struct follower *follower = &router->follower;
    uint64_t watchdog_us;

    if (!loop_watch(&router->loop, &daemon->stop, stop_fd, on_stop))
        return error_set(error, "cannot wait for signals: %s", strerror(errno));
    timer_init(&daemon->watchdog, feed_watchdog);
    if (sd_watchdog_enabled(false, &watchdog_us) > 0) {
        daemon->watchdog_ns = watchdog_us * NS_PER_US / 4;
        feed_watchdog(&daemon->watchdog, 0);
    }
    if (follower_open(follower, &router->loop, &router->topology, router->log,
                      router->inheritance)) {
        log_info(router->log, "ready, and following the gateway %s", router->settings->gateway);
        sd_notify(false, "READY=1");
    }
    for (bool has_work = true; !daemon->is_stopping && !*follower->failure.text;) {
        loop_turn(&router->loop, !has_work);
        has_work = commit(daemon);
    }
    *error = follower->failure;
    return !*error->text;
}

bool daemon_run(const struct route_settings *settings, struct log *log, int stop_fd,
                struct error *error)
{
    struct daemon *daemon = create(settings, log, error);

    if (!daemon)
        return false;

    bool has_stopped = open_parts(daemon, error) && serve(daemon, stop_fd, error);

    destroy(daemon);
    return has_stopped;
}

bool daemon_flush(const struct route_settings *settings, struct log *log, struct error *error)
{
    struct daemon *daemon = create(settings, log, error);

    if (!daemon)
        return false;
    for (size_t i = ARRAY_SIZE(parts); i-- > 0;)
        if (parts[i]->purge)
            parts[i]->purge(&daemon->router);
    destroy(daemon);
    return true;
}
