/*
 * Stateless DLEP as a module of the gateway. Only worker 0 receives datagrams, so it runs all of
 * it, with a `struct links` and a lane of the feed of its own: anybody can forge an order, and none
 * can take anything from a session.
 *
 *   module.c    on the control thread: its life, and reloads
 *   settings.c  likewise: its settings
 *   plan.c      likewise: what the radios are to be told
 *   control.c   likewise: its commands, rows and counters
 *   radios.c    the sockets, who is listened to and how much, and the worker's task
 *   reports.c   what the radios say, put into the link model
 */
#pragma once

#include "base/queue.h"
#include "gateway/gateway.h"
#include "modules/stateless/settings.h"

#define RADIOS_MAX_SETUPS 256
#define RADIOS_SETUP_ADDRESSES 32
#define RADIOS_SENDER_BUCKETS 1024

/* A tuple of the Local Router Information Base: a radio's status, or a destination behind us. */
struct radios_setup {
    uint64_t radio;
    uint64_t mac; /* STATELESS_NO_ID for a status */
    bool up;
    bool from_settings;
    uint32_t address_count;
    struct link_address addresses[RADIOS_SETUP_ADDRESSES];
};

struct radios_setups {
    uint32_t count;
    struct radios_setup items[RADIOS_MAX_SETUPS];
};

/* All that can change while the gateway runs. The control thread makes it, and worker 0 frees it.
 */
struct radios_plan {
    struct mail mail;
    struct radios *radios;
    struct stateless_settings settings;
    struct radios_setups setups;
    struct access_policy policies[]; /* by interface */
};

/* Other threads may read the counters, and the table through table/read.h. */
struct radios {
    struct links links;
    struct links_quota quota;
    struct stateless_counters counters;

    struct task task;
    struct worker *worker;
    struct radios_plan *plan;
    struct stateless_codes codes;
    unsigned interface_count;
    struct io_socket *sockets[IO_MAX_INTERFACES];
    uint64_t last_id;
    struct list modems;

    /* When the work done so far is paid off: in all, and for the senders that hash alike. */
    uint64_t paid_ns, sender_paid_ns[RADIOS_SENDER_BUCKETS];
    /* Packets. The router may be reading the first of `earlier`, so new ones must not move it. */
    struct queue earlier, later;
    bool in_hand;
    uint64_t last_turn_ns;
    struct timers timers; /* not the worker's, which fires all that is due at once */
    struct stateless_router router;
};

/* One radio interface. It outlasts `heard` until its table has let go of it. */
struct radios_modem {
    struct links_modem modem;
    struct radios *radios;
    struct stateless_heard *heard; /* or NULL */
    struct list node;
    /* What the feed has, and when it gets the statistics that have changed since. */
    uint64_t published_hash;
    uint8_t published_resources;
    struct timer settle;
};

/* The control thread's side. */
struct stateless_state {
    struct gateway *gateway;
    struct radios *radios;
    struct radios_setups setups;  /* as last posted */
    struct radios_plan *prepared; /* for a reload, or NULL */
};

extern const struct module_control stateless_control;

void stateless_visit_counters(const void *state, const struct counter_visitor *visitor);

/* radios.c */

/* Adds its task to worker 0. NULL on failure. */
struct radios *radios_open(struct gateway *gateway, struct error *error);

/* Once that worker is closed. Takes NULL. */
void radios_close(struct radios *radios);

/* From the control thread: gives the plan to worker 0. */
void radios_post_plan(struct stateless_state *state, struct radios_plan *plan);

/* reports.c */

extern const struct links_events radios_links_events;

bool radios_found(struct stateless_heard *heard);
void radios_reported(struct stateless_heard *heard);
void radios_lost(struct stateless_heard *heard);
void radios_neighbor_reported(struct stateless_heard *heard, const struct stateless_entry *entry);
void radios_neighbor_lost(struct stateless_heard *heard, const struct stateless_entry *entry);

/* Without a MAC in `key` it is for all destinations, and without an identifier for any. */
void radios_clear_penalty(struct radios_modem *radio, const struct link_key *key);

/* plan.c */

/* Adds it, or replaces the one of that radio and MAC. */
bool radios_setups_put(struct radios_setups *setups, const struct radios_setup *setup,
                       struct error *error);

/* Of one MAC, or with STATELESS_NO_ID all of the radio's. Returns how many there were. */
uint32_t radios_setups_remove(struct radios_setups *setups, uint64_t radio, uint64_t mac);

bool radios_setup_add_address(struct radios_setup *setup, const struct link_address *address,
                              struct error *error);

/* Adds those of stateless.setup-radio, or with `destinations` of stateless.setup-destination. */
bool radios_setups_parse(struct radios_setups *setups, const char *text, bool destinations,
                         struct error *error);

/* Those that came by the control socket, as strings: r for a radio or d for a destination, and then
 * as in the settings. */
bool radios_setups_save(const struct radios_setups *setups, struct queue *text);

/* Fills an empty list from that, and skips what is not one. */
void radios_setups_restore(struct radios_setups *setups, struct span text);

/* With the settings' setups. NULL on failure. */
struct radios_plan *radios_plan_new(const struct settings *settings, struct error *error);

/* Adds the setups that came by the control socket, except where the settings now have their own. */
bool radios_plan_inherit(struct radios_plan *plan, const struct radios_setups *before,
                         struct error *error);
