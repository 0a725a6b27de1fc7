/*
 * One table of nftables' netdev family. It is always replaced whole, in one transaction, so it
 * needs no record of what is installed, and no frame meets half of it.
 */
#pragma once

#include "core/router.h"

struct ruleset {
    struct router *router;
    void (*print)(struct ruleset *ruleset, FILE *out); /* what stands between the table's braces */
    const char *purpose;
    char table[48];
    struct nft_ctx *nft; /* NULL if the kernel has no nftables */
    struct watch watch;
    struct timer retry;
    bool is_outdated; /* for the owner to set */
    bool is_installed;
    int failure_logged;
};

void ruleset_open(struct ruleset *ruleset, struct router *router, const char *purpose,
                  void (*print)(struct ruleset *, FILE *));
void ruleset_close(struct ruleset *ruleset);

/* Replaces the table if it is outdated, which it also becomes when somebody else changes it. */
void ruleset_commit(struct ruleset *ruleset);

void ruleset_purge(struct router *router, const char *purpose);
