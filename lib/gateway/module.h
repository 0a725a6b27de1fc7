/*
 * How a protocol plugs into the gateway. A module brings its own sockets, tables, counters and
 * commands, and the gateway knows it by this interface alone. lib/modules/modules.c lists them.
 *
 * All of these run on the control thread, and any may be NULL. What a module does on a worker is a
 * struct task (worker.h), and what it offers on the control socket a struct module_control
 * (control/module.h).
 */
#pragma once

#include "base/error.h"
#include "gateway/counters.h"

#define MODULES_MAX 8

struct gateway;
struct module_control;
struct queue;
struct saved_state;
struct settings;
struct settings_part;

/* What the feed and the ports must hold. Each module raises it to what it needs. */
struct capacity {
    unsigned own_lanes;                    /* of the feed, beyond one for each worker */
    uint32_t max_modems, max_destinations; /* in any one lane */
    uint32_t max_neighbors;
    uint32_t max_streams;
};

struct module {
    /* In a stand-in for a module that the build lacks: meson's option, which is its section too. */
    const char *left_out_by;
    const struct settings_part *settings;

    void (*measure)(const struct settings *settings, struct capacity *capacity);

    /*
     * No worker turns yet. A module that is switched off leaves *state NULL, and then gets no call
     * but `counters`. Otherwise `close` follows, also after a failure, once the workers have let go
     * of their ports and all mail is handled.
     */
    bool (*open)(struct gateway *gateway, void **state, struct error *error);
    void (*close)(void *state);

    /* One turn. Returns when the next is due, or NEVER. */
    uint64_t (*step)(void *state);

    /* gateway.port_is_up has changed. */
    void (*ports_changed)(void *state);

    /*
     * A reload happens to all modules or to none. The first takes all that could be lacking, and
     * changes nothing. The second follows in any case, with NULL if the reload is given up. The
     * settings last until the next reload has finished, and those of the start until the end.
     */
    bool (*prepare_reload)(void *state, const struct settings *settings, struct error *error);
    void (*finish_reload)(void *state, const struct settings *settings);

    /*
     * Its section of the state file. It sets gateway.state.has_changed when that would differ.
     * `restore` comes before any worker turns, trusts no byte, and returns how many modems it took.
     */
    const char *state_section;
    bool (*save)(const void *state, struct queue *section);
    uint32_t (*restore)(void *state, const struct saved_state *saved);

    /* Visits the same counters whether it is on or off, so that no series comes and goes. */
    void (*counters)(const void *state, const struct counter_visitor *visitor);

    const struct module_control *control;
};
