#include "modules/dlep/module.h"

#include "base/alloc.h"
#include "modules/dlep/discovery.h"

struct tuning_mail {
    struct mail mail;
    struct links *links;
    struct tuning tuning;
};

static void measure(const struct settings *settings, struct capacity *capacity)
{
    capacity->max_modems = max_u64(capacity->max_modems, settings_all_modems(settings));
    capacity->max_destinations =
        max_u64(capacity->max_destinations, settings_all_destinations(settings));
    capacity->max_streams += 2 * settings_all_modems(settings); /* a last connection may linger */
}

static bool open_dialect(struct dlep_module_state *dlep, const struct settings *settings,
                         struct error *error)
{
    const struct dlep_dialect_config config = settings_dialect(settings);

    dlep->quotas[LINK_PROTOCOL_DRAFT14].limit = settings->draft14.max_destinations;
    dlep->dialect = malloc(sizeof(*dlep->dialect));
    if (!dlep->dialect)
        return error_set(error, "out of memory");
    dlep_dialect_init(dlep->dialect, &config);
    return true;
}

static bool open_module(struct gateway *gateway, void **state, struct error *error)
{
    const struct settings *settings = gateway_settings(gateway);
    struct dlep_module_state *dlep = *state = alloc_lines(sizeof(*dlep));

    if (!dlep)
        return error_set(error, "out of memory");
    dlep->quotas[LINK_PROTOCOL_DLEP].limit = settings->max_destinations;
    if (settings->draft14.enabled && !open_dialect(dlep, settings, error))
        return false;
    for (unsigned i = 0; i < gateway->worker_count; i++) {
        dlep->workers[i] = dlep_worker_open(gateway, gateway->workers[i], dlep->quotas, error);
        if (!dlep->workers[i])
            return false;
    }
    if (!registry_init(&dlep->registry, gateway, dlep->workers, dlep->dialect))
        return error_set(error, "out of memory");
    dlep->discovery = discovery_open(&dlep->registry, dlep->workers[0], error);
    if (!dlep->discovery || !registry_prepare(&dlep->registry, gateway->rules, error))
        return false;
    registry_apply(&dlep->registry, gateway->rules);
    return true;
}

static void close_module(void *state)
{
    struct dlep_module_state *dlep = state;

    discovery_close(dlep->discovery);
    registry_free(&dlep->registry);
    for (unsigned i = 0; i < IO_MAX_WORKERS; i++)
        dlep_worker_close(dlep->workers[i]);
    free(dlep->dialect);
    free(dlep);
}

static uint64_t step(void *state)
{
    return registry_connect_waiting(&((struct dlep_module_state *)state)->registry);
}

static void ports_changed(void *state)
{
    registry_ports_changed(&((struct dlep_module_state *)state)->registry);
}

static bool prepare_reload(void *state, struct rules *rules, struct error *error)
{
    struct dlep_module_state *dlep = state;

    for (unsigned i = 0; i < dlep->registry.gateway->worker_count; i++)
        if (!(dlep->tunings[i] = malloc(sizeof(*dlep->tunings[i]))))
            return error_set(error, "out of memory");
    return registry_prepare(&dlep->registry, rules, error);
}

static void take_tuning(struct mail *mail)
{
    struct tuning_mail *news = container_of(mail, struct tuning_mail, mail);

    links_tune(news->links, &news->tuning);
    free(news);
}

static void finish_reload(void *state, struct rules *rules)
{
    struct dlep_module_state *dlep = state;

    if (rules)
        registry_apply(&dlep->registry, rules);
    for (unsigned i = 0; i < dlep->registry.gateway->worker_count; i++) {
        struct dlep_worker *worker = dlep->workers[i];
        struct tuning_mail *news = dlep->tunings[i];

        dlep->tunings[i] = NULL;
        if (rules) {
            *news = (struct tuning_mail){.links = &worker->links, rules->settings->tuning};
            mailbox_post(&worker->loop->inbox, &news->mail, take_tuning);
        } else {
            free(news);
        }
    }
}

const struct module dlep_module = {
    .measure = measure,
    .open = open_module,
    .close = close_module,
    .step = step,
    .ports_changed = ports_changed,
    .prepare_reload = prepare_reload,
    .finish_reload = finish_reload,
    .counters = dlep_visit_counters,
    .control = &dlep_control,
};
