/*
 * Flow control in the link model: what a modem lets the router send (RFC 8651, 9892 and 9893).
 * These are also the bytes of LINK_ATTACHMENT_FLOW in the feed, so nothing here may move.
 *
 *     a modem's:        struct flow_header | its queues | its matches | its windows
 *     a destination's:  struct flow_link
 *
 * All of it is state and running totals, never a difference, so any later copy replaces an earlier
 * one. docs/flow-control.md has the rules by which a consumer reads it.
 */
#pragma once

#include "base/util.h"

#define FLOW_MAX_QUEUES 255 /* all that RFC 8651 can number */
#define FLOW_MAX_MATCHES 512
#define FLOW_MAX_WINDOWS 512

#define FLOW_DSCPS 64
#define FLOW_PCPS 8

struct flow_header {
    uint64_t epoch; /* not zero: tells this session's totals from those of any other */
    uint16_t queue_count, match_count, window_count;
    uint8_t uses_credit;
    uint8_t spare;
};

/* The first is queue zero, which also takes what no other lists. */
struct flow_queue {
    uint64_t dscps; /* a bit for each */
    uint64_t size_bytes;
    uint64_t changed; /* the serial number of the last modem-wide Pause or Restart that named it */
    uint32_t pauses;  /* how many Pauses did */
    uint8_t index;
    uint8_t is_paused;
    uint8_t spare[2];
};

enum flow_match_kind {
    FLOW_MATCH_NOTHING, /* stands for a classification without flows */
    FLOW_MATCH_DIFFSERV,
    FLOW_MATCH_ETHERNET,
};

/* One flow of one classification. Those of a classification lie together. */
struct flow_match {
    uint64_t dscps; /* none is the wildcard, as in `pcps` and `vlan` */
    uint16_t tid, fid;
    uint16_t vlan;
    uint8_t pcps;
    uint8_t kind;
};

/* It keeps its place for the whole session. The totals are in bytes, and wrap. */
struct flow_window {
    uint64_t granted;
    uint64_t spent; /* sent as far as reported, or forfeited */
    uint64_t max_bytes;
    uint16_t fid;
    uint8_t spare[6];
};

#define FLOW_WORD_BITS 64
#define FLOW_QUEUE_WORDS 4

struct flow_link {
    uint64_t paused[FLOW_QUEUE_WORDS]; /* by queue index; see flow_is_paused */
    uint64_t as_of;                    /* the modem's serial number when `paused` was set */
    uint32_t pauses;                   /* Pauses for this destination alone */
    uint16_t tid;
    uint8_t has_tid;
    uint8_t spare;
};

#define FLOW_ATTACHMENT_MAX                                                     \
    (sizeof(struct flow_header) + FLOW_MAX_QUEUES * sizeof(struct flow_queue) + \
     FLOW_MAX_MATCHES * sizeof(struct flow_match) + FLOW_MAX_WINDOWS * sizeof(struct flow_window))

static inline bool flow_bit(const uint64_t *words, unsigned bit)
{
    return words[bit / FLOW_WORD_BITS] >> bit % FLOW_WORD_BITS & 1;
}

static inline void flow_set_bit(uint64_t *words, unsigned bit, bool value)
{
    uint64_t mask = UINT64_C(1) << bit % FLOW_WORD_BITS, *word = &words[bit / FLOW_WORD_BITS];

    *word = value ? *word | mask : *word & ~mask;
}

/*
 * The last word counts, the modem-wide one or the destination's. Telling which by serial numbers
 * lets a modem-wide Pause or Restart change one record, however many destinations there are.
 * It is a macro, to serve libdlepfeed's structures of the same members too.
 */
#define flow_is_paused(queue, link)                        \
    ((queue)->changed > (link)->as_of ? (queue)->is_paused \
                                      : flow_bit((link)->paused, (queue)->index))

/* The later of two running totals. */
static inline uint64_t flow_later(uint64_t a, uint64_t b)
{
    return (int64_t)(a - b) > 0 ? a : b;
}
