/*
 * Which IP addresses the modems reach, for IPND. It exists only with ipnd.enabled.
 *
 * Every worker counts its destinations' addresses in and out, and worker 0 hears of two things: an
 * address that was reported, and one that it watches and that the last modem has lost. The first
 * kind of news is dropped when too much waits. The second never is, as it travels in memory that
 * the watch took. An address is one host on all interfaces, unless it is link-local: DLEP often
 * runs on a VLAN of its own.
 *
 * Each protocol has its own counts and limits, so that forged radios take nothing from RFC 8175.
 */
#pragma once

#include "base/link.h"

#define REACH_PROTOCOLS LINK_PROTOCOL_IPND /* those before it have destinations */
#define REACH_MAX_WAITING 256              /* reported addresses of each */

struct reach;

struct reach_news {
    struct ip_addr address;
    unsigned interface; /* the modem's; for a loss, only of a link-local address */
    uint64_t mac;       /* the destination's, if that is a unicast EUI-48; or zero */
};

/* For each protocol it counts about two addresses a destination. NULL without memory. */
struct reach *reach_open(const uint32_t max_destinations[static REACH_PROTOCOLS],
                         struct hash_key key);

/* Once no worker is turning. Takes NULL. */
void reach_close(struct reach *reach);

/* `wake` tells worker 0 of news, and may be NULL. Call it while no worker is turning. */
void reach_set_wake(struct reach *reach, void (*wake)(void *context), void *context);

/* For any worker: a destination has the sorted set `after` in the place of `before`. */
void reach_change(struct reach *reach, enum link_protocol protocol, unsigned interface,
                  const struct link_key *key, const struct link_addresses *before,
                  const struct link_addresses *after);

/* Any thread may read them: news that was dropped, and addresses that could not be counted. */
uint64_t reach_dropped(const struct reach *reach);
uint64_t reach_uncounted(const struct reach *reach);

/* The rest is for worker 0. */

/* Watches nest. False without memory. */
bool reach_watch(struct reach *reach, unsigned interface, const struct ip_addr *address);
void reach_unwatch(struct reach *reach, unsigned interface, const struct ip_addr *address);

bool reach_has_reported(struct reach *reach);
bool reach_has_lost(struct reach *reach);

/* In the order of the protocols, so RFC 8175's first. */
bool reach_take_reported(struct reach *reach, struct reach_news *news);

/* False also when the address that was next has been reported again since. */
bool reach_take_lost(struct reach *reach, struct reach_news *news);
