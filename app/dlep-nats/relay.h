/* Carries requests from NATS to the gateway's control socket, and their answers back. */
#pragma once

#include "answer.h"
#include "base/list.h"
#include "settings.h"

/* For each kind apart, so that readers cannot hold up those who act. */
#define RELAY_MAX_RUNNING 48
#define RELAY_MAX_WAITING 1024
#define RELAY_KINDS 2
#define RELAY_MAX_FDS (RELAY_KINDS * RELAY_MAX_RUNNING)

struct relay_counters {
    uint64_t requests;
    uint64_t invalid; /* malformed, oversized, or with no reply subject that may be answered */
    uint64_t denied;  /* they would act, where only reading is allowed */
    uint64_t busy;
};

struct relay {
    const struct nats_settings *settings;
    struct nats_client *client;
    char subjects[2 * NATS_NAME_MAX + 2]; /* PREFIX.GATEWAY. */
    struct relay_kind {
        struct list waiting, running;
        unsigned waiting_count, running_count;
    } kinds[RELAY_KINDS];
    struct relay_counters counters;
    uint64_t due_ns; /* for relay_step */
};

void relay_init(struct relay *relay, const struct nats_settings *settings,
                struct nats_client *client);

/* Answers what is under way with an error, and frees it. */
void relay_close(struct relay *relay);

/* Subscribes, if requests are allowed. Those under way outlive a connection. */
void relay_connected(struct relay *relay);

/* After nats_receive. Lists what to wait for in up to RELAY_MAX_FDS entries, and returns how many.
 */
size_t relay_step(struct relay *relay, uint64_t now_ns, struct pollfd *fds);
