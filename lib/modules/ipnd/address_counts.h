/*
 * Which IP addresses the modems counts, for IPND. It exists only with ipnd.enabled.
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

#include "model/link.h"

#define ADDRESS_COUNTS_PROTOCOLS LINK_PROTOCOL_IPND /* those before it have destinations */
#define ADDRESS_COUNTS_MAX_WAITING 256              /* reported addresses of each */

struct address_counts;

struct address_counts_news {
    struct ip_addr address;
    unsigned interface; /* the modem's; for a loss, only of a link-local address */
    uint64_t mac;       /* the destination's, if that is a unicast EUI-48; or zero */
};

/* For each protocol it counts about two addresses a destination. NULL without memory. */
struct address_counts *
address_counts_open(const uint32_t max_destinations[static ADDRESS_COUNTS_PROTOCOLS],
                    struct hash_key key);

/* Once no worker is turning. Takes NULL. */
void address_counts_close(struct address_counts *counts);

/* `wake` tells worker 0 of news, and may be NULL. Call it while no worker is turning. */
void address_counts_set_wake(struct address_counts *counts, void (*wake)(void *context),
                             void *context);

/* For any worker: a destination has the sorted set `after` in the place of `before`. */
void address_counts_change(struct address_counts *counts, enum link_protocol protocol,
                           unsigned interface, const struct link_key *key,
                           const struct link_addresses *before, const struct link_addresses *after);

/* Any thread may read them: news that was dropped, and addresses that could not be counted. */
uint64_t address_counts_dropped(const struct address_counts *counts);
uint64_t address_counts_uncounted(const struct address_counts *counts);

/* The rest is for worker 0. */

/* Watches nest. False without memory. */
bool address_counts_watch(struct address_counts *counts, unsigned interface,
                          const struct ip_addr *address);
void address_counts_unwatch(struct address_counts *counts, unsigned interface,
                            const struct ip_addr *address);

bool address_counts_has_reported(struct address_counts *counts);
bool address_counts_has_lost(struct address_counts *counts);

/* In the order of the protocols, so RFC 8175's first. */
bool address_counts_take_reported(struct address_counts *counts, struct address_counts_news *news);

/* False also when the address that was next has been reported again since. */
bool address_counts_take_lost(struct address_counts *counts, struct address_counts_news *news);
