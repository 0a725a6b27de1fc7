#include "gateway/gateway.h"

#include <grp.h>
#include <stdlib.h>

#include "base/text.h"

#define MAIL_PER_TURN 1024

static bool find_group(const char *name, gid_t *gid, struct error *error)
{
    const struct group *group = name[0] ? getgrnam(name) : NULL;
    uint64_t number = FEED_NO_GROUP;

    if (name[0] && !group && (!text_parse_u64(name, &number) || number >= FEED_NO_GROUP))
        return error_set(error, "gateway.group: there is no group '%s'", name);
    *gid = group ? group->gr_gid : number;
    return true;
}

static bool open_feed(struct gateway *gateway, const struct settings *settings, struct error *error)
{
    if (!find_group(settings->group, &gateway->group, error))
        return false;

    /* Stateless DLEP has a lane after the workers', and all lanes have one size. */
    const bool radios = settings->stateless.enabled;
    const struct stateless_amounts *amounts = &settings->stateless.limits.in_all;
    const struct feed_config config = {
        .name = settings->name,
        .group = gateway->group,
        .workers = settings->workers + radios,
        .max_modems = max_u64(settings_all_modems(settings), radios ? amounts->radios : 0),
        .max_destinations =
            max_u64(settings_all_destinations(settings), radios ? amounts->entries : 0),
        .ring_bytes = settings->ring_mib * MIB,
        .max_neighbors = settings->ipnd.enabled ? settings->ipnd.max_neighbors : 0,
    };

    gateway->feed = feed_create(&config, error);
    return gateway->feed;
}

static bool open_io(struct gateway *gateway, const struct settings *settings, struct error *error)
{
    const struct gateway_setup *setup = &gateway->setup;

    gateway->io_config = (struct io_config){
        .backend = settings->backend,
        .name = settings->name,
        .workers = settings->workers,
        .interfaces = settings->ports,
        .interface_count = settings->port_count,
        .max_streams = 2 * settings_all_modems(settings), /* a last connection may linger */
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

static bool open_dialect(struct gateway *gateway, const struct settings *settings,
                         struct error *error)
{
    const struct dlep_dialect_config config = settings_dialect(settings);

    if (!settings->draft14.enabled)
        return true;
    gateway->draft14_quota.limit = settings->draft14.max_destinations;
    gateway->dialect = malloc(sizeof(*gateway->dialect));
    if (!gateway->dialect)
        return error_set(error, "out of memory");
    dlep_dialect_init(gateway->dialect, &config);
    return true;
}

static bool open_workers(struct gateway *gateway, const struct settings *settings, uint64_t now_ns,
                         struct error *error)
{
    const uint32_t max_destinations[ADDRESS_COUNTS_PROTOCOLS] = {
        [LINK_PROTOCOL_DLEP] = settings->max_destinations,
        [LINK_PROTOCOL_DRAFT14] = settings->draft14.max_destinations,
        [LINK_PROTOCOL_STATELESS] = settings->stateless.limits.in_all.entries,
    };

    gateway->quota.limit = settings->max_destinations;
    if (settings->ipnd.enabled &&
        !(gateway->reach = address_counts_open(max_destinations, gateway->setup.key)))
        return error_set(error, "out of memory");
    for (unsigned i = 0; i < settings->workers; i++) {
        const struct worker_setup setup = {
            .number = i,
            .settings = settings,
            .io = gateway->io,
            .feed = feed_writer(gateway->feed, i),
            .radios_feed = i == 0 && settings->stateless.enabled
                               ? feed_writer(gateway->feed, settings->workers)
                               : NULL,
            .office = &gateway->office,
            .quota = &gateway->quota,
            .draft14_quota = &gateway->draft14_quota,
            .dialect = gateway->dialect,
            .reach = gateway->reach,
            .key = gateway->setup.key,
            .log = gateway->setup.log,
        };

        gateway->workers[i] = worker_open(&setup, now_ns, error);
        if (!gateway->workers[i])
            return false;
        gateway->registry.workers[i] = &gateway->workers[i]->inbox;
        gateway->worker_count++;
    }
    if (!gateway_radios(gateway))
        return true;
    gateway->setups = malloc(sizeof(*gateway->setups));
    if (!gateway->setups)
        return error_set(error, "out of memory");
    *gateway->setups = gateway_radios(gateway)->plan->setups; /* no worker turns yet */
    return true;
}

static bool open_registry(struct gateway *gateway, uint64_t now_ns, struct error *error)
{
    struct registry *registry = &gateway->registry;
    const struct hash_key *key = &gateway->setup.key;

    registry->rules = rules_hold(gateway->first_rules);
    registry->office = &gateway->office;
    registry->io = gateway->io;
    registry->dialect = gateway->dialect;
    registry->timers = &gateway->timers;
    registry->log = gateway->setup.log;
    /* Modems can observe the jitter and the choice of worker, so neither may reveal the key. */
    registry->key = (struct hash_key){hash_bytes(key, "0", 1), hash_bytes(key, "1", 1)};
    registry->rand.state = hash_bytes(key, "2", 1);
    if (!registry_init(registry, now_ns))
        return error_set(error, "out of memory");
    return registry_apply(registry, registry->rules, error);
}

static bool open_parts(struct gateway *gateway, uint64_t now_ns, struct error *error)
{
    struct settings *settings = gateway->setup.load(gateway->setup.load_context, error);

    gateway->first_rules = settings ? rules_open(settings, error) : NULL;
    if (!gateway->first_rules)
        return false;
    log_set_level(gateway->setup.log, settings->log_level);
    if (settings->port_count == 0)
        return error_set(error, "no port to serve; name one and our address on it, as in "
                                "--interface eth1 --address 192.0.2.1/24, or add [port eth1] "
                                "to the settings file");
    /* The feed comes first: holding it is what makes the name ours. */
    return open_feed(gateway, settings, error) && open_io(gateway, settings, error) &&
           open_dialect(gateway, settings, error) &&
           open_workers(gateway, settings, now_ns, error) && open_registry(gateway, now_ns, error);
}

struct gateway *gateway_open(const struct gateway_setup *setup, uint64_t now_ns,
                             struct error *error)
{
    struct gateway *gateway = aligned_alloc(CACHE_LINE, sizeof(*gateway));

    if (!gateway) {
        error_format(error, "out of memory");
        return NULL;
    }
    memset(gateway, 0, sizeof(*gateway));
    gateway->setup = *setup;
    mailbox_init(&gateway->office.inbox);
    timers_init(&gateway->timers, now_ns);
    if (!open_parts(gateway, now_ns, error)) {
        gateway_close(gateway);
        return NULL;
    }
    return gateway;
}

static void read_signal(struct gateway *gateway, struct signal_mail *mail)
{
    if (!gateway->registry.stopping)
        registry_signal(&gateway->registry, mail->protocol, mail->interface, &mail->datagram);
    __atomic_fetch_sub(&gateway->office.signal_bytes[mail->protocol],
                       sizeof(*mail) + mail->datagram.payload.length, __ATOMIC_RELAXED);
    free(mail);
}

static void read_mail(struct gateway *gateway, struct mail *mail)
{
    switch (mail->kind) {
    case MAIL_OPENED:
        registry_opened(container_of(mail, struct call, opened));
        break;
    case MAIL_ENDING:
        registry_ending(container_of(mail, struct call, ending));
        break;
    case MAIL_FINISHED:
        registry_finished(container_of(mail, struct call, finished));
        break;
    case MAIL_ANSWER:
        if (gateway->answered)
            gateway->answered(gateway->answered_context, container_of(mail, struct request, mail));
        request_free(container_of(mail, struct request, mail));
        break;
    case MAIL_SIGNAL:
        read_signal(gateway, container_of(mail, struct signal_mail, mail));
        break;
    default:
        if (!gateway->registry.stopping)
            registry_interfaces_changed(&gateway->registry);
    }
}

void gateway_close(struct gateway *gateway)
{
    if (!gateway)
        return;
    gateway->registry.stopping = true;
    for (unsigned i = 0; i < gateway->worker_count; i++)
        worker_close(gateway->workers[i]);
    for (struct mail *mail; (mail = mailbox_take(&gateway->office.inbox));)
        read_mail(gateway, mail);
    registry_free(&gateway->registry);
    if (gateway->io)
        io_system_close(gateway->io);
    if (gateway->feed)
        feed_destroy(gateway->feed);
    rules_release(gateway->first_rules);
    free(gateway->dialect);
    address_counts_close(gateway->reach);
    free(gateway->setups);
    free(gateway);
}

uint64_t gateway_step(struct gateway *gateway, uint64_t now_ns)
{
    struct mailbox *inbox = &gateway->office.inbox;
    struct mail *mail;

    gateway->registry.now_ns = now_ns;
    for (unsigned count = 0; count < MAIL_PER_TURN && (mail = mailbox_take(inbox)); count++)
        read_mail(gateway, mail);
    timers_run(&gateway->timers, now_ns);

    uint64_t dial_ns = registry_dial(&gateway->registry);

    return mailbox_is_empty(inbox) ? min_u64(dial_ns, timers_next_ns(&gateway->timers)) : now_ns;
}

void gateway_stop(struct gateway *gateway)
{
    if (gateway->registry.stopping)
        return;
    gateway->registry.stopping = true;
    for (unsigned i = 0; i < gateway->worker_count; i++)
        mailbox_post(&gateway->workers[i]->inbox, &gateway->stop_mail[i], MAIL_STOP);
}

struct fixed_report {
    struct log *log;
    void (*also)(void *context, const char *name);
    void *context;
};

static void report_fixed(void *context, const char *name)
{
    const struct fixed_report *report = context;

    log_warning(report->log, "the change to %s takes effect only after a restart", name);
    if (report->also)
        report->also(report->context, name);
}

void gateway_post_plan(struct gateway *gateway, struct radios_plan *plan)
{
    *gateway->setups = plan->setups;
    mailbox_post(&gateway->workers[0]->inbox, &plan->mail, MAIL_RADIOS_PLAN);
}

static bool apply(struct gateway *gateway, struct rules *rules, struct error *error)
{
    const unsigned count = gateway->worker_count;
    struct tune_mail *mails[IO_MAX_WORKERS];
    struct radios_plan *plan = gateway->setups ? radios_plan_new(rules->settings, error) : NULL;
    bool ready = !gateway->setups || (plan && radios_plan_inherit(plan, gateway->setups, error));
    struct neighbors_rules *for_ipnd = gateway->reach ? neighbors_rules_new(rules->settings) : NULL;

    ready = ready && (for_ipnd || !gateway->reach || error_set(error, "out of memory"));
    for (unsigned i = 0; i < count; i++) {
        mails[i] = malloc(sizeof(*mails[i]));
        ready = ready && (mails[i] || error_set(error, "out of memory"));
    }
    ready = ready && registry_apply(&gateway->registry, rules, error);
    for (unsigned i = 0; i < count; i++) {
        if (ready) {
            mails[i]->tuning = rules->settings->tuning;
            mailbox_post(&gateway->workers[i]->inbox, &mails[i]->mail, MAIL_TUNE);
        } else {
            free(mails[i]);
        }
    }
    if (plan && ready)
        gateway_post_plan(gateway, plan);
    else
        free(plan);
    if (for_ipnd && ready)
        mailbox_post(&gateway->workers[0]->inbox, &for_ipnd->mail, MAIL_NEIGHBORS_RULES);
    else
        free(for_ipnd);
    return ready;
}

bool gateway_reload(struct gateway *gateway, void (*fixed)(void *context, const char *name),
                    void *context, struct error *error)
{
    struct log *log = gateway->setup.log;
    struct settings *settings = gateway->setup.load(gateway->setup.load_context, error);
    struct rules *rules = NULL;

    if (settings) {
        settings_keep_fixed(settings, gateway->first_rules->settings, report_fixed,
                            &(struct fixed_report){log, fixed, context});
        rules = rules_open(settings, error);
    }

    bool applied = rules && apply(gateway, rules, error);

    if (applied) {
        log_set_level(log, settings->log_level);
        log_info(log, "settings reloaded");
    } else {
        log_error(log, "settings not reloaded: %s", error->text);
    }
    rules_release(rules);
    return applied;
}
