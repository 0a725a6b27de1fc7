#include "gateway/gateway.h"

#include <grp.h>

#include "base/alloc.h"
#include "base/text.h"
#include "gateway/scopes.h"

#define MAIL_PER_TURN 1024

bool gateway_find_group(const char *name, gid_t *gid, struct error *error)
{
    const struct group *group = name[0] ? getgrnam(name) : NULL;
    uint64_t number = FEED_NO_GROUP;

    if (name[0] && !group && (!text_parse_u64(name, &number) || number >= FEED_NO_GROUP))
        return error_set(error, "gateway.group: there is no group '%s'", name);
    *gid = group ? group->gr_gid : number;
    return true;
}

static bool open_feed(struct gateway *gateway, const struct capacity *capacity, uint64_t now_ns,
                      struct error *error)
{
    const struct settings *settings = gateway_settings(gateway);

    if (!gateway_find_group(settings->group, &gateway->group, error))
        return false;

    const struct feed_config config = {
        .name = settings->name,
        .group = gateway->group,
        .workers = settings->workers + capacity->own_lanes,
        .max_modems = capacity->max_modems,
        .max_destinations = capacity->max_destinations,
        .ring_bytes = settings->ring_mib * MIB,
        .max_neighbors = capacity->max_neighbors,
        .started_ns = now_ns,
        .hold_ns = settings->restart_hold_ns,
    };

    gateway->feed = feed_create(&config, error);
    return gateway->feed;
}

static bool open_io(struct gateway *gateway, const struct capacity *capacity, struct error *error)
{
    const struct settings *settings = gateway_settings(gateway);
    const struct gateway_setup *setup = &gateway->setup;

    gateway->io_config = (struct io_config){
        .backend = settings->backend,
        .name = settings->name,
        .workers = settings->workers,
        .interfaces = settings->ports,
        .interface_count = settings->port_count,
        .max_streams = capacity->max_streams,
        .spin = settings->spin,
        .telemetry = settings->telemetry,
        .eal_arguments = setup->eal_arguments,
        .eal_argument_count = setup->eal_argument_count,
        .log = setup->log,
    };
    gateway->io = setup->open_io ? setup->open_io(&gateway->io_config, setup->io_context, error)
                                 : io_system_open(&gateway->io_config, error);
    return gateway->io;
}

static void take_port_news(struct mail *mail)
{
    struct gateway *gateway = container_of(mail, struct gateway, port_news.mail);
    struct port_news *news = &gateway->port_news;

    if (gateway->stopping)
        return;
    /* Cleared first: a change that these loads miss posts the mail again. */
    __atomic_store_n(&news->is_posted, false, __ATOMIC_SEQ_CST);
    for (unsigned port = 0; port < gateway->io_config.interface_count; port++) {
        const bool is_up = __atomic_load_n(&news->is_up[port], __ATOMIC_SEQ_CST);

        if (gateway->port_is_up[port] != is_up)
            gateway->port_changed_ns[port] = gateway->now_ns;
        gateway->port_is_up[port] = is_up;
    }
    gateway_for_each_module(each, gateway)
        if (each->state && each->module->ports_changed)
            each->module->ports_changed(each->state);
}

static bool open_workers(struct gateway *gateway, struct error *error)
{
    const struct settings *settings = gateway_settings(gateway);

    for (unsigned i = 0; i < settings->workers; i++) {
        const struct worker_setup setup = {
            .number = i,
            .spin = settings->spin,
            .clock = gateway->setup.clock,
            .io = gateway->io,
            .ports = settings->ports,
            .lane = gateway_take_lane(gateway),
            .log = gateway->setup.log,
            .control = &gateway->inbox,
            .port_news = &gateway->port_news,
            .take_port_news = take_port_news,
        };

        gateway->workers[i] = worker_open(&setup, gateway->now_ns, error);
        if (!gateway->workers[i])
            return false;
        gateway->worker_count++;
    }
    return true;
}

static bool open_modules(struct gateway *gateway, struct error *error)
{
    for (const struct module *const *module = gateway->setup.modules; *module; module++) {
        struct gateway_module *each = &gateway->modules[gateway->module_count++];

        each->module = *module;
        if (each->module->open && !each->module->open(gateway, &each->state, error))
            return false;
    }
    return true;
}

static bool open_parts(struct gateway *gateway, uint64_t now_ns, struct error *error)
{
    struct settings *settings = gateway->setup.load(gateway->setup.load_context, error);
    struct capacity capacity = {0};

    if (!settings)
        return false;
    scopes_complete_tuning(settings);
    gateway->startup_settings = settings;
    gateway->settings = settings_hold(settings);
    if (!settings_try_out(settings, error))
        return false;
    log_set_level(gateway->setup.log, settings->log_level);
    if (settings->port_count == 0)
        return error_set(error, "no port to serve; name one and our address on it, as in "
                                "--interface eth1 --address 192.0.2.1/24, or add [port eth1] "
                                "to the settings file");
    for (const struct module *const *module = gateway->setup.modules; *module; module++)
        if ((*module)->measure)
            (*module)->measure(settings, &capacity);
    if (!history_init(&gateway->history, capacity.max_modems * (1 + capacity.own_lanes),
                      gateway->setup.key))
        return error_set(error, "no memory for the history; lower limits.modems");
    /* The feed comes first: holding it is what makes the name ours. */
    if (!open_feed(gateway, &capacity, now_ns, error) || !open_io(gateway, &capacity, error) ||
        !open_workers(gateway, error) || !state_load(gateway, error) ||
        !open_modules(gateway, error))
        return false;
    state_restore(gateway);
    return true;
}

struct gateway *gateway_open(const struct gateway_setup *setup, uint64_t now_ns,
                             struct error *error)
{
    struct gateway *gateway = alloc_lines(sizeof(*gateway));

    if (!gateway) {
        error_format(error, "out of memory");
        return NULL;
    }
    gateway->setup = *setup;
    gateway->now_ns = gateway->opened_ns = now_ns;
    mailbox_init(&gateway->inbox);
    timers_init(&gateway->timers, now_ns);
    if (!open_parts(gateway, now_ns, error)) {
        gateway_close(gateway);
        return NULL;
    }
    return gateway;
}

void gateway_close(struct gateway *gateway)
{
    if (!gateway)
        return;
    gateway->stopping = true;
    state_stop(gateway);
    for (unsigned i = 0; i < gateway->worker_count; i++)
        worker_close(gateway->workers[i]);
    while (mailbox_deliver(&gateway->inbox, MAIL_PER_TURN))
        continue;
    state_close(gateway);
    for (unsigned i = gateway->module_count; i-- > 0;)
        if (gateway->modules[i].state)
            gateway->modules[i].module->close(gateway->modules[i].state);
    for (unsigned i = 0; i < gateway->worker_count; i++)
        free(gateway->workers[i]);
    if (gateway->io)
        io_system_close(gateway->io);
    if (gateway->feed)
        feed_destroy(gateway->feed);
    settings_free(gateway->settings);
    settings_free(gateway->startup_settings);
    history_free(&gateway->history);
    free(gateway);
}

uint64_t gateway_step(struct gateway *gateway, uint64_t now_ns)
{
    uint64_t next_ns = history_step(&gateway->history, now_ns);

    gateway->now_ns = now_ns;
    gateway->state.has_run = gateway->state.path != NULL;
    mailbox_deliver(&gateway->inbox, MAIL_PER_TURN);
    timers_run(&gateway->timers, now_ns);
    gateway_for_each_module(each, gateway)
        if (each->state && each->module->step)
            next_ns = min_u64(next_ns, each->module->step(each->state));
    return mailbox_is_empty(&gateway->inbox) ? min_u64(next_ns, timers_next_ns(&gateway->timers))
                                             : now_ns;
}

void gateway_stop(struct gateway *gateway)
{
    if (gateway->stopping)
        return;
    gateway->stopping = true;
    feed_freeze(gateway->feed);
    mailbox_deliver(&gateway->inbox, MAIL_PER_TURN); /* a session may have opened just now */
    state_stop(gateway);
    for (unsigned i = 0; i < gateway->worker_count; i++)
        worker_stop(gateway->workers[i]);
}
