/* Stateless DLEP's life in the gateway, on the control thread. */
#include <stdlib.h>

#include "modules/stateless/radios.h"

static void measure(const struct settings *settings, struct capacity *capacity)
{
    const struct stateless_amounts *amounts = &stateless_settings_of(settings)->limits.in_all;

    if (!stateless_settings_of(settings)->enabled)
        return;
    capacity->own_lanes++;
    capacity->max_modems = max_u64(capacity->max_modems, amounts->radios);
    capacity->max_destinations = max_u64(capacity->max_destinations, amounts->entries);
}

static bool open_module(struct gateway *gateway, void **state, struct error *error)
{
    if (!stateless_settings_of(gateway_settings(gateway))->enabled)
        return true;

    struct stateless_state *stateless = *state = calloc(1, sizeof(*stateless));

    if (!stateless)
        return error_set(error, "out of memory");
    stateless->gateway = gateway;
    stateless->radios = radios_open(gateway, error);
    if (stateless->radios)
        stateless->setups = stateless->radios->plan->setups; /* no worker turns yet */
    return stateless->radios;
}

static void close_module(void *state)
{
    radios_close(((struct stateless_state *)state)->radios);
    free(state);
}

static bool prepare_reload(void *state, const struct settings *settings, struct error *error)
{
    struct stateless_state *stateless = state;

    stateless->prepared = radios_plan_new(settings, error);
    return stateless->prepared &&
           radios_plan_inherit(stateless->prepared, &stateless->setups, error);
}

static void finish_reload(void *state, const struct settings *settings)
{
    struct stateless_state *stateless = state;

    if (settings)
        radios_post_plan(stateless, stateless->prepared);
    else
        free(stateless->prepared);
    stateless->prepared = NULL;
}

static bool save(const void *state, struct queue *section)
{
    return radios_setups_save(&((const struct stateless_state *)state)->setups, section);
}

/* As by a reload, in which the settings' own setups win. */
static uint32_t restore(void *state, const struct saved_state *saved)
{
    struct stateless_state *stateless = state;
    const struct gateway *gateway = stateless->gateway;
    struct error error;

    if (saved->section.length == 0)
        return 0;
    stateless->setups.count = 0;
    radios_setups_restore(&stateless->setups, saved->section);

    const bool good = prepare_reload(stateless, gateway_settings(gateway), &error);

    finish_reload(stateless, good ? gateway_settings(gateway) : NULL);
    if (!good) {
        stateless->setups = stateless->radios->plan->setups;
        log_warning(gateway->setup.log, "the radios' setups are forgotten: %s", error.text);
    }
    return 0;
}

const struct module stateless_module = {
    .settings = &stateless_settings_part,
    .measure = measure,
    .open = open_module,
    .close = close_module,
    .prepare_reload = prepare_reload,
    .finish_reload = finish_reload,
    .state_section = "stateless",
    .save = save,
    .restore = restore,
    .counters = stateless_visit_counters,
    .control = &stateless_control,
};
