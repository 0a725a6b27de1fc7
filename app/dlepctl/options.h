/* The options of dlepctl, which may stand anywhere on the command line. */
#pragma once

#include "nats/access.h"

#define OPTIONS_MAX_CONDITIONS 8

/* Bits, so that a command can say which it takes. Every command takes --name. */
enum option_bit {
    OPTION_JSON = 1 << 0,
    OPTION_MODEM = 1 << 1,
    OPTION_INTERFACE = 1 << 2,
    OPTION_MAC = 1 << 3,
    OPTION_ADDRESS = 1 << 4,
    OPTION_SUPPRESSED = 1 << 5,
    OPTION_WHERE = 1 << 6,
    OPTION_SORT = 1 << 7,
    OPTION_LIMIT = 1 << 8,
    OPTION_NONZERO = 1 << 9,
    OPTION_ONCE = 1 << 10,
    OPTION_TIMEOUT = 1 << 11,
    OPTION_INTERVAL = 1 << 12,
    OPTION_NAME = 1 << 13,
    OPTION_HELP = 1 << 14,
    OPTION_VERSION = 1 << 15,
    OPTION_GRACEFUL = 1 << 16,
    OPTION_MISSING = 1 << 17,
    OPTION_SINCE = 1 << 18,
    OPTION_EVENT = 1 << 19,
    OPTION_FOLLOW = 1 << 20,
    /* No option, but the mark of a command that can read every gateway's rows from the bucket. */
    OPTION_BUCKET_ROWS = 1 << 29,
    OPTION_NATS = 1 << 30, /* --nats and those that go with it, which a letter tells apart */
};

/* A text that was not given is NULL, and a number zero. */
struct options {
    unsigned given; /* of enum option_bit */
    const char *name;
    const char *modem, *interface, *mac, *address, *sort, *since, *events;
    const char *conditions[OPTIONS_MAX_CONDITIONS];
    unsigned condition_count;
    uint64_t limit;
    uint64_t timeout_ms, interval_ms;
    struct nats_access nats;
    const char *gateway, *bucket, *domain, *prefix;
    char **words; /* all that is no option, ending with NULL */
};

bool options_parse(struct options *options, int argc, char **argv, struct error *error);

/* The long name of the first option among `bits`. */
const char *options_name(unsigned bits);

/* Whether rows come from the bucket, and not from one gateway. */
static inline bool options_span_gateways(const struct options *options)
{
    return options->nats.server_count > 0 && !options->gateway;
}

static inline bool options_have(const struct options *options, enum option_bit option)
{
    return options->given & option;
}
