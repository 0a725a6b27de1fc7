/* One thing that happened to a modem or to one of its links. */
#pragma once

#include "model/link.h"

/* X(constant, name in JSON). */
#define HISTORY_KINDS(X)                    \
    X(HISTORY_UP, "up")                     \
    X(HISTORY_DOWN, "down")                 \
    X(HISTORY_SUPPRESSED, "suppressed")     \
    X(HISTORY_REUSED, "reused")             \
    X(HISTORY_UNREACHABLE, "unreachable")   \
    X(HISTORY_REFUSED, "refused")           \
    X(HISTORY_SUMMARY, "summary")           \
    X(HISTORY_MODEM_UP, "modem-up")         \
    X(HISTORY_MODEM_DOWN, "modem-down")     \
    X(HISTORY_MODEM_FAILED, "modem-failed") \
    X(HISTORY_MODEM_REFUSED, "modem-refused")

enum history_kind {
#define X(constant, name) constant,
    HISTORY_KINDS(X)
#undef X
};

/* Each is kept in a ring of its own, so that no kind of storm pushes out another kind of event. */
enum history_class {
    HISTORY_OF_MODEMS,
    HISTORY_OF_LINKS,    /* a link's Up or Down, out of the blue */
    HISTORY_OF_STORMS,   /* what repeats: flapping links, refusals, and summaries */
    HISTORY_OF_SESSIONS, /* the Downs of a lost modem's links */
    HISTORY_CLASSES,
};

/* Names a modem across its sessions. */
struct history_modem {
    uint64_t radio_id; /* if not zero, it names the modem in the place of the endpoint */
    struct ip_endpoint endpoint;
    uint8_t protocol; /* enum link_protocol */
    uint16_t interface;
};

/* The events that a summary stands for. */
struct history_counts {
    uint32_t ups, downs, others;
};

struct history_event {
    uint64_t time_ns;
    const char *reason; /* a constant, or NULL */
    /* From malloc, or NULL: a modem's cause, its peer type at an Up, or a DTN neighbour's EID. */
    char *text;
    struct history_modem modem; /* for a DTN neighbour, its own address */
    union {
        struct link_key key;          /* of a link's event */
        struct history_counts counts; /* of a summary; and in `downs`, a lost modem's links */
    };
    uint32_t uptime_s; /* at a Down */
    uint8_t kind;      /* enum history_kind */
    uint8_t class;     /* enum history_class */
    bool is_neighbor;
    bool is_folded; /* another event counts it, so it is listed only when its link is asked for */
};

static inline bool history_is_of_link(const struct history_event *event)
{
    return event->kind < HISTORY_SUMMARY && !event->is_neighbor;
}
