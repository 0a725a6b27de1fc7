/*
 * The whole gateway without its threads: the feed, the ports, the workers and the registry. It
 * reads no clock. daemon.c runs it for real; a test can turn gateway_step and worker_step by hand.
 */
#pragma once

#include "gateway/worker.h"
#include "modules/dlep/registry.h"
#include "modules/ipnd/neighbors.h"
#include "modules/stateless/radios.h"

/* Reads the settings from wherever they come; NULL on failure. */
typedef struct settings *gateway_load_fn(void *context, struct error *error);

struct gateway_setup {
    gateway_load_fn *load;
    void *load_context;
    struct log *log;
    struct hash_key key; /* all randomness follows from it */
    char *const *eal_arguments;
    unsigned eal_argument_count;
    /* In the place of io_system_open, for a test's own wire. May be NULL. */
    struct io_system *(*open_io)(const struct io_config *config, void *context,
                                 struct error *error);
    void *io_context;
};

struct gateway {
    struct office office;
    struct links_quota quota, draft14_quota;
    struct gateway_setup setup;
    struct rules *first_rules;    /* which has all that is fixed, and so is kept */
    struct dlep_dialect *dialect; /* NULL unless draft 14 is enabled */
    gid_t group;
    struct feed *feed;
    struct io_config io_config;
    struct io_system *io;
    unsigned worker_count;
    struct worker *workers[IO_MAX_WORKERS];
    struct mail stop_mail[IO_MAX_WORKERS];
    struct address_counts *reach; /* NULL without ipnd.enabled */
    struct registry registry;
    struct radios_setups *setups; /* as last posted; NULL without stateless.enabled */
    struct control_counters control_counters;
    /* Hears of each request that comes back, before it is freed. May be NULL. */
    void (*answered)(void *context, const struct request *request);
    void *answered_context;
    struct timers timers;
};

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

static inline const struct settings *gateway_settings(const struct gateway *gateway)
{
    return gateway->registry.rules->settings;
}

/* NULL without stateless.enabled. */
static inline struct radios *gateway_radios(const struct gateway *gateway)
{
    return gateway->workers[0]->radios;
}

/* Gives the plan to worker 0. */
void gateway_post_plan(struct gateway *gateway, struct radios_plan *plan);

/* Visits every counter and gauge, summed over the workers. For the control thread. */
typedef void gateway_counter_fn(void *context, const struct counter_info *info, uint64_t value,
                                bool gauge);
void gateway_counters(struct gateway *gateway, gateway_counter_fn *visit, void *context);
