/*
 * The whole gateway without its threads: the feed, the ports, the workers and the modules. It reads
 * no clock. control/daemon.c runs it for real; a test can turn gateway_step and worker_step by
 * hand.
 */
#pragma once

#include "gateway/module.h"
#include "gateway/request.h"
#include "gateway/settings.h"
#include "gateway/state/state.h"
#include "gateway/worker.h"
#include "history/history.h"
#include "links/links.h"

#define GATEWAY_LINK_PLACES 61
#define GATEWAY_MAX_TABLES (IO_MAX_WORKERS + MODULES_MAX)

_Static_assert(GATEWAY_MAX_TABLES <= HISTORY_MAX_JOURNALS, "each table has a journal");

/* Reads the settings from wherever they come; NULL on failure. */
typedef struct settings *gateway_load_fn(void *context, struct error *error);

struct gateway_setup {
    const struct module *const *modules; /* up to a NULL, in the order in which they open */
    gateway_load_fn *load;
    void *load_context;
    struct log *log;
    uint64_t (*clock)(void);   /* see worker_setup */
    struct state_store *store; /* NULL for no state file */
    struct hash_key key;       /* all randomness follows from it, or from the state file's */
    char *const *eal_arguments;
    unsigned eal_argument_count;
    /* In the place of io_system_open, for a test's own wire. May be NULL. */
    struct io_system *(*open_io)(const struct io_config *config, void *context,
                                 struct error *error);
    void *io_context;
};

struct gateway_module {
    const struct module *module;
    void *state; /* NULL while it is switched off */
};

/* It belongs to the control thread. Workers post to `inbox`, and read what is fixed. */
struct gateway {
    struct mailbox inbox;
    struct port_news port_news;

    /* Fixed once it is open. */
    struct gateway_setup setup CACHE_ALIGNED;
    struct settings *startup_settings; /* which have all the fixed ones, and so are kept */
    gid_t group;
    struct feed *feed;
    unsigned lanes_taken;
    struct io_config io_config;
    struct io_system *io;
    unsigned worker_count, module_count, table_count, tuned_count;
    struct worker *workers[IO_MAX_WORKERS];
    struct gateway_module modules[MODULES_MAX];
    struct links *tables[GATEWAY_MAX_TABLES];
    struct {
        struct worker *worker;
        struct links *links;
    } tuned[GATEWAY_MAX_TABLES];

    uint64_t now_ns CACHE_ALIGNED;
    bool stopping;
    struct settings *settings;
    bool port_is_up[IO_MAX_INTERFACES];
    uint64_t opened_ns, port_changed_ns[IO_MAX_INTERFACES];
    uint64_t wall_offset_ns; /* from our times to the wall clock's; whoever runs it sets this */
    struct history history;
    struct control_counters control_counters;
    size_t sorted_bytes; /* that the control socket's listings hold */
    struct link_place {
        uint32_t table, slot;
    } link_places[GATEWAY_LINK_PLACES]; /* by MAC: where those last found a link, to try first */
    /* Hears of each request that comes back, before it is freed. May be NULL. */
    void (*answered)(void *context, const struct request *request);
    void *answered_context;
    struct state state;
    struct timers timers;
};

#define gateway_for_each_module(each, gateway)                   \
    for (const struct gateway_module *each = (gateway)->modules; \
         each < (gateway)->modules + (gateway)->module_count; each++)

/* Sends nothing until its workers turn. */
struct gateway *gateway_open(const struct gateway_setup *setup, uint64_t now_ns,
                             struct error *error);

/* Once no worker is turning. Removes the feed. */
void gateway_close(struct gateway *gateway);

/* One turn of the control thread. Returns when the next is due, if no mail comes first. */
uint64_t gateway_step(struct gateway *gateway, uint64_t now_ns);

/* Tells the workers to end their sessions. Turn each until worker_has_stopped. */
void gateway_stop(struct gateway *gateway);

/*
 * Loads the settings again, and on failure changes nothing. `fixed` is called with each setting
 * that differs but needs a restart; it may be NULL.
 */
bool gateway_reload(struct gateway *gateway, void (*fixed)(void *context, const char *name),
                    void *context, struct error *error);

/* The number of gateway.group, which may be one, or empty. */
bool gateway_find_group(const char *name, gid_t *gid, struct error *error);

/* Visits every counter and gauge, summed over the workers. */
void gateway_counters(const struct gateway *gateway, counter_visit_fn *visit, void *context);

static inline const struct settings *gateway_settings(const struct gateway *gateway)
{
    return gateway->settings;
}

static inline const char *gateway_port_name(const struct gateway *gateway, unsigned port)
{
    return gateway->io_config.interfaces[port].name;
}

/* For a module that is opening */

/* One of the lanes that it asked for in capacity.own_lanes. */
static inline struct feed_writer *gateway_take_lane(struct gateway *gateway)
{
    return feed_writer(gateway->feed, gateway->lanes_taken++);
}

/* Has their events go into the history. */
static inline void gateway_add_journal(struct gateway *gateway, struct links *links)
{
    gateway->history.journals[gateway->history.journal_count++] = &links->journal;
}

/* Does that, and has these links listed as destinations, and their counters summed with the
 * others'. */
static inline void gateway_add_table(struct gateway *gateway, struct links *links)
{
    gateway->tables[gateway->table_count++] = links;
    gateway_add_journal(gateway, links);
}

/* Has each reload's tuning given to these links, on the worker that runs them. */
static inline void gateway_keep_tuned(struct gateway *gateway, struct worker *worker,
                                      struct links *links)
{
    gateway->tuned[gateway->tuned_count].worker = worker;
    gateway->tuned[gateway->tuned_count++].links = links;
}
