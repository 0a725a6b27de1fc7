#include "modules/dlep/module.h"

#include "base/alloc.h"
#include "modules/dlep/discovery.h"

static void measure(const struct settings *settings, struct capacity *capacity)
{
    capacity->max_modems = max_u64(capacity->max_modems, dlep_all_modems(settings));
    capacity->max_destinations =
        max_u64(capacity->max_destinations, dlep_all_destinations(settings));
    capacity->max_streams += 2 * dlep_all_modems(settings); /* a last connection may linger */
}

static bool open_dialect(struct dlep_module_state *dlep, const struct dlep_settings *settings,
                         struct error *error)
{
    const struct dlep_dialect_config config = dlep_settings_dialect(settings);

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
    const struct dlep_settings *own = dlep_settings_of(settings);
    struct dlep_module_state *dlep = *state = alloc_lines(sizeof(*dlep));

    if (!dlep)
        return error_set(error, "out of memory");
    dlep->prepared = policies_open(settings, NULL, error);
    if (!dlep->prepared)
        return false;
    dlep->quotas[LINK_PROTOCOL_DLEP].limit = settings->max_destinations;
    if (own->draft14.enabled && !open_dialect(dlep, own, error))
        return false;
    for (unsigned i = 0; i < gateway->worker_count; i++) {
        dlep->workers[i] = dlep_worker_open(gateway, gateway->workers[i], dlep->quotas, error);
        if (!dlep->workers[i])
            return false;
    }
    if (!registry_init(&dlep->registry, gateway, dlep->workers, dlep->dialect))
        return error_set(error, "out of memory");
    dlep->discovery = discovery_open(&dlep->registry, dlep->workers[0], error);
    if (!dlep->discovery || !registry_prepare(&dlep->registry, dlep->prepared, error))
        return false;
    registry_apply(&dlep->registry, dlep->prepared);
    dlep->prepared = NULL;
    return true;
}

static void close_module(void *state)
{
    struct dlep_module_state *dlep = state;

    discovery_close(dlep->discovery);
    registry_free(&dlep->registry);
    for (unsigned i = 0; i < IO_MAX_WORKERS; i++)
        dlep_worker_close(dlep->workers[i]);
    policies_close(dlep->prepared);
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

static bool prepare_reload(void *state, const struct settings *settings, struct error *error)
{
    struct dlep_module_state *dlep = state;

    dlep->prepared = policies_open(settings, dlep->registry.policies, error);
    return dlep->prepared && registry_prepare(&dlep->registry, dlep->prepared, error);
}

static void finish_reload(void *state, const struct settings *settings)
{
    struct dlep_module_state *dlep = state;

    if (settings) {
        registry_apply(&dlep->registry, dlep->prepared);
        discovery_reload(dlep->discovery, dlep_settings_of(settings));
    } else {
        policies_close(dlep->prepared);
    }
    dlep->prepared = NULL;
}

static bool save(const void *state, struct queue *section)
{
    return registry_save(&((const struct dlep_module_state *)state)->registry, section);
}

static uint32_t restore(void *state, const struct saved_state *saved)
{
    return registry_restore(&((struct dlep_module_state *)state)->registry, saved);
}

const struct module dlep_module = {
    .settings = &dlep_settings_part,
    .measure = measure,
    .open = open_module,
    .close = close_module,
    .step = step,
    .ports_changed = ports_changed,
    .prepare_reload = prepare_reload,
    .finish_reload = finish_reload,
    .state_section = "dlep",
    .save = save,
    .restore = restore,
    .counters = dlep_visit_counters,
    .control = &dlep_control,
};
