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

const struct module stateless_module = {
    .settings = &stateless_settings_part,
    .measure = measure,
    .open = open_module,
    .close = close_module,
    .prepare_reload = prepare_reload,
    .finish_reload = finish_reload,
    .counters = stateless_visit_counters,
    .control = &stateless_control,
};
