#include <stdio.h>
#include <stdlib.h>

#include "base/text.h"
#include "gateway/gateway.h"

#define CHECK_NS (100 * NS_PER_MS)
/* A file is followed by a pause of a second, or of a second for each megabyte. */
#define PAUSE_NS NS_PER_S
#define PAUSE_NS_PER_BYTE (NS_PER_S / MIB)

/* The section "gateway". The names of the ports follow, each in PORT_BYTES. */
enum {
    AT_NAME = 0,
    AT_KEY = 64,
    AT_WALL_NS = AT_KEY + 16,
    AT_NOW_NS = AT_WALL_NS + 8,
    AT_WORKERS = AT_NOW_NS + 8,
    GATEWAY_BYTES = AT_WORKERS + 4,
    PORT_BYTES = 64,
};

_Static_assert(IO_NAME_MAX <= PORT_BYTES, "a port's name fits");

/* Saving */

static bool add_gateway(const struct gateway *gateway, struct queue *file)
{
    uint8_t bytes[GATEWAY_BYTES + IO_MAX_INTERFACES * PORT_BYTES] = {0};
    const unsigned port_count = gateway->io_config.interface_count;

    snprintf((char *)bytes + AT_NAME, AT_KEY, "%s", gateway->io_config.name);
    store_be64(bytes + AT_KEY, gateway->setup.key.k0);
    store_be64(bytes + AT_KEY + sizeof(uint64_t), gateway->setup.key.k1);
    store_be64(bytes + AT_WALL_NS, gateway->setup.store->wall_ns());
    store_be64(bytes + AT_NOW_NS, gateway->now_ns);
    store_be32(bytes + AT_WORKERS, gateway->worker_count);
    for (unsigned i = 0; i < port_count; i++)
        snprintf((char *)bytes + GATEWAY_BYTES + i * PORT_BYTES, PORT_BYTES, "%s",
                 gateway_port_name(gateway, i));
    return state_format_add(file, "gateway",
                            (struct span){bytes, GATEWAY_BYTES + port_count * PORT_BYTES});
}

/* All but the penalties. It leaves the file empty if memory is out. */
static void begin_file(const struct gateway *gateway, struct queue *file)
{
    bool good = state_format_begin(file) && add_gateway(gateway, file);

    gateway_for_each_module(each, gateway) {
        struct queue section = {0};

        if (good && each->state && each->module->save)
            good = each->module->save(each->state, &section) &&
                   state_format_add(file, each->module->state_section, span_of_queue(&section));
        queue_clear(&section);
    }
    if (!good)
        queue_clear(file);
}

static bool finish_and_write(struct gateway *gateway, struct queue *file)
{
    struct state *state = &gateway->state;
    struct queue penalties = {0};
    bool good = file->length > 0;

    for (unsigned i = 0; good && i < state->history_count; i++)
        good = queue_append(&penalties, queue_data(&state->histories[i].records),
                            state->histories[i].records.length);
    good = good && state_format_add(file, "penalties", span_of_queue(&penalties)) &&
           state_format_finish(file);
    state->earliest_ns = gateway->now_ns + max_u64(PAUSE_NS, file->length * PAUSE_NS_PER_BYTE);
    if (good)
        gateway->setup.store->write(gateway->setup.store, state->path, file);
    queue_clear(&penalties);
    queue_clear(file);
    return good;
}

static bool any_is_away(const struct state *state)
{
    for (unsigned i = 0; i < state->history_count; i++)
        if (state->histories[i].is_away)
            return true;
    return false;
}

/* One check sends for the penalties that have changed, and a later one writes the file. */
static void check(struct timer *timer, uint64_t now_ns)
{
    struct gateway *gateway = container_of(timer, struct gateway, state.timer);
    struct state *state = &gateway->state;

    if (!state->is_collecting) {
        for (unsigned i = 0; i < state->history_count; i++)
            state->is_collecting |=
                penalties_collect(&state->histories[i], state->penalties_were_cleared);
        state->penalties_were_cleared = false;
        state->has_changed |= state->is_collecting;
    }
    if (state->has_changed && !any_is_away(state)) {
        begin_file(gateway, &state->file);
        state->has_changed = !finish_and_write(gateway, &state->file);
        state->is_collecting = false;
    }
    timer_set(&gateway->timers, timer, max_u64(now_ns + CHECK_NS, state->earliest_ns));
}

void state_stop(struct gateway *gateway)
{
    struct state *state = &gateway->state;

    if (!state->has_run || !timer_is_set(&state->timer))
        return;
    timer_cancel(&state->timer);
    begin_file(gateway, &state->file);
}

void state_close(struct gateway *gateway)
{
    struct state *state = &gateway->state;

    if (state->has_run) {
        for (unsigned i = 0; i < state->history_count; i++)
            penalties_collect_now(&state->histories[i]);
        finish_and_write(gateway, &state->file);
    }
    for (unsigned i = 0; i < state->history_count; i++)
        queue_clear(&state->histories[i].records);
    queue_clear(&state->file);
    free(state->path);
}

void state_keep_penalties(struct gateway *gateway, struct worker *worker, struct links *links)
{
    gateway->state.histories[gateway->state.history_count++] =
        (struct saved_history){.gateway = gateway, .worker = worker, .links = links};
}

/* Restoring */

/* False without memory. systemd names the directories of StateDirectory=, with colons between. */
static bool find_path(const struct settings *settings, char **path)
{
    const char *folder = getenv("STATE_DIRECTORY");

    if (settings->state_file[0])
        return (*path = strdup(settings->state_file));
    if (!folder || !folder[0])
        return true;

    const int length = (int)strcspn(folder, ":");
    const size_t size = length + strlen(settings->name) + sizeof("/.state");

    if ((*path = malloc(size)))
        snprintf(*path, size, "%.*s/%s.state", length, folder, settings->name);
    return *path;
}

static bool read_file(struct gateway *gateway, struct error *error)
{
    struct state *state = &gateway->state;
    struct span sections;

    if (!gateway->setup.store->read(gateway->setup.store, state->path, &state->file, error) ||
        !state_format_open(span_of_queue(&state->file), &sections, error))
        return false;

    const struct span own = state_format_find(sections, "gateway");

    if (own.length < GATEWAY_BYTES)
        return error_set(error, "it is damaged");
    if (strncmp((const char *)own.data + AT_NAME, gateway_settings(gateway)->name, AT_KEY) != 0)
        return error_set(error, "it belongs to a gateway of another name");
    /* Penalties are found by keyed hashes, on the worker that another such hash picks. */
    gateway->setup.key = (struct hash_key){load_be64(own.data + AT_KEY),
                                           load_be64(own.data + AT_KEY + sizeof(uint64_t))};
    state->sections = sections;
    return true;
}

bool state_load(struct gateway *gateway, struct error *error)
{
    const struct settings *settings = gateway_settings(gateway);
    struct state *state = &gateway->state;
    struct error why;

    if (!gateway->setup.store || !settings->warm_start)
        return true;
    if (!find_path(settings, &state->path))
        return error_set(error, "out of memory");
    if (state->path && !read_file(gateway, &why))
        log_warning(gateway->setup.log, "cold start: the state file %s is not used: %s",
                    state->path, why.text);
    return true;
}

static void map_ports(const struct gateway *gateway, struct span names, struct saved_state *saved)
{
    for (size_t i = 0; i < IO_MAX_INTERFACES; i++) {
        const uint8_t *record = state_next_record(&names, PORT_BYTES);

        saved->ports[i] = record && memchr(record, 0, PORT_BYTES)
                              ? settings_find_port(gateway_settings(gateway), (const char *)record)
                              : -1;
    }
}

static void restore(struct gateway *gateway, struct span sections)
{
    struct span rest = state_format_find(sections, "gateway");
    const uint8_t *own = state_next_record(&rest, GATEWAY_BYTES);
    const uint64_t wall_ns = gateway->setup.store->wall_ns();
    /* The monotonic clock starts again with the machine. The other one may have been set back. */
    const uint64_t age_ns = wall_ns - min_u64(wall_ns, load_be64(own + AT_WALL_NS));
    struct saved_state saved;
    uint32_t modems = 0;

    map_ports(gateway, rest, &saved);
    gateway_for_each_module(each, gateway) {
        if (each->state && each->module->restore) {
            saved.section = state_format_find(sections, each->module->state_section);
            modems += each->module->restore(each->state, &saved);
        }
    }

    const struct penalties_origin origin = {load_be32(own + AT_WORKERS), load_be64(own + AT_NOW_NS),
                                            age_ns};
    const uint32_t penalties =
        penalties_restore(gateway, state_format_find(sections, "penalties"), &origin);

    log_info(gateway->setup.log, "warm start from %s, with %u modem%s and %u flap penalt%s",
             gateway->state.path, modems, modems == 1 ? "" : "s", penalties,
             penalties == 1 ? "y" : "ies");
}

void state_restore(struct gateway *gateway)
{
    struct state *state = &gateway->state;

    if (!state->path)
        return;
    if (state->sections.data)
        restore(gateway, state->sections);
    queue_clear(&state->file);
    state->has_changed = state->penalties_were_cleared = true;
    timer_init(&state->timer, check);
    timer_set(&gateway->timers, &state->timer, gateway->now_ns + CHECK_NS);
}
