/*
 * What has been spent of each modem's credit windows, and the reports of it to the gateway. The
 * ledgers are in a mapped file, so that a restart spends nothing twice.
 */
#pragma once

#include "core/router.h"

#define CREDIT_MODEMS_MAX 256

struct credit {
    struct credits *credits;
    struct modem *modem; /* NULL while the place is free */
    struct dlepfeed_ledger *ledger;
    struct dlepfeed_call *call;
    struct watch watch;
    struct timer timer;
    uint64_t reported_ns;
    bool has_spent, is_starved; /* since the last report */
    bool starved[DLEPFEED_MAX_WINDOWS];
};

struct credits {
    struct router *router;
    /* A report is over, so frames that still lack credit may ask for it again. */
    void (*reported)(struct credits *credits, const struct modem *modem);
    struct dlepfeed_ledger *ledgers; /* NULL until a modem uses credit */
    struct credit *places;
    int limit_logged, report_logged;
};

/* Opens, renews or closes the modem's account. */
void credit_follow(struct credits *credits, struct modem *modem, bool is_down);
void credits_close(struct credits *credits);
void credits_purge(const struct route_settings *settings);

/* As dlepfeed_spend, with the report that is then due. A stale modem counts as paused. */
enum dlepfeed_verdict credit_spend(const struct link *link, struct dlepfeed_packet packet,
                                   uint64_t wire_bytes);
