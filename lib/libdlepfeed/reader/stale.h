/*
 * The records that a graceful reader keeps from one gateway to the next. They lie in the new view
 * under ids that no slot has, so walks, counts and Downs treat them like any other. One that the
 * new gateway confirms moves to its slot's id. restart.h decides when the others go.
 */
#pragma once

#include "libdlepfeed/reader/identity.h"

/* A modem that was carried over. The stale ids of its links are consecutive. */
struct held {
    uint32_t id; /* its slot's, once it is back */
    uint32_t next_link, end_link;
    uint32_t next_paused; /* the links before this one have no pauses of their own */
};

/* At the gateway's end. */
void stale_mark_all(struct view *view);

uint64_t stale_count(const struct view *view);

/* Moves all of `former` into a new view. False, and with no change to `former`, without memory. */
bool stale_carry_over(struct view *view, struct view *former);

/* Once none is left. */
void stale_release(struct view *view);

/* Each gateway counts its sessions from one, and a modem that comes back keeps its id. */
static inline uint64_t stale_new_modem_id(const struct view *view, uint64_t id)
{
    return id + ((uint64_t)view->generation << 32);
}

/*
 * For a modem or a neighbour that is about to come up. It finds the stale record that this is, if
 * any. False if it has added an event that must come first, and is to be called again.
 */
bool stale_make_way(struct view *view, const struct identity *identity, uint32_t *former);

/* `id` has just entered the view. Adds an update if it differs. */
void stale_confirm_copy(struct view *view, enum feed_kind kind, uint32_t former, uint32_t id);

uint32_t stale_find_link(const struct view *view, const struct identity *identity, uint32_t modem);

/* `id` is about to enter the view, and takes over the copy. */
void stale_confirm_link(struct view *view, uint32_t former, uint32_t id);

/*
 * Adds the Downs of the links whose modems had finished reporting by then, or with NEVER of all
 * that is stale. It goes on from view->expiry, and returns false if the output filled up first.
 */
bool stale_expire(struct view *view, uint64_t by_ns);
