/*
 * The part of libdlepfeed for whoever sends traffic to a modem that has negotiated pause (RFC 8651)
 * or credit windows (RFC 9893). Include dlepfeed.h, not this.
 *
 *     static struct dlepfeed_ledger ledger;    // one for each modem; zero it for a new epoch
 *     struct dlepfeed_packet packet = {.dscp = 46};
 *
 *     if (dlepfeed_spend(&ledger, link, packet, frame_bytes) == DLEPFEED_SEND)
 *         transmit();
 *     ...
 *     dlepfeed_report("dlepgw", link->modem, &ledger, &error);    // now and then
 *
 * Modem-wide changes, grants among them, come as MODEM_UPDATE and no event of a link. So pass a
 * link whose `modem` is current, as dlepfeed_find gives it. The sizes of all structures here are
 * fixed. Any thread may call the functions; a ledger is for one thread at a time.
 */
#ifndef DLEPFEED_FLOW_H
#define DLEPFEED_FLOW_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifndef DLEPFEED_API
#define DLEPFEED_API __attribute__((visibility("default")))
#endif

struct dlepfeed_error;
struct dlepfeed_link;
struct dlepfeed_modem;

/* Records */

struct dlepfeed_queue {
    uint64_t dscps; /* bit 1 << DSCP for each; queue zero also takes those that none lists */
    uint64_t size_bytes;
    uint64_t changed; /* the serial number of the last modem-wide Pause or Restart for it */
    uint32_t pauses;  /* how many modem-wide Pauses it has had */
    uint8_t index;
    uint8_t is_paused; /* modem-wide; for a link ask dlepfeed_is_paused */
    uint8_t reserved[2];
};

enum dlepfeed_match_kind {
    DLEPFEED_MATCH_NOTHING, /* stands for a classification without flows */
    DLEPFEED_MATCH_DIFFSERV,
    DLEPFEED_MATCH_ETHERNET
};

/* One flow of the traffic classification `tid` (RFC 9892). Those of one TID lie together. */
struct dlepfeed_match {
    uint64_t dscps; /* bit 1 << DSCP for each; none is the wildcard */
    uint16_t tid, fid;
    uint16_t vlan; /* zero is the wildcard */
    uint8_t pcps;  /* like `dscps` */
    uint8_t kind;  /* enum dlepfeed_match_kind */
};

/* Running totals of bytes, modulo 2 to the 64th. By the last report, granted - spent are left. */
struct dlepfeed_window {
    uint64_t granted;
    uint64_t spent; /* reported as sent, or forfeited at the maximum or an initialization */
    uint64_t max_bytes;
    uint16_t fid;
    uint8_t reserved[6];
};

#define DLEPFEED_MAX_WINDOWS 512

/* All zero for a modem without flow control. */
struct dlepfeed_flow {
    uint64_t epoch; /* tells this session's totals from any other's, also across gateways */
    const struct dlepfeed_queue *queues;
    const struct dlepfeed_match *matches;
    const struct dlepfeed_window *windows; /* each keeps its place for the whole session */
    uint16_t queue_count, match_count, window_count;
    uint16_t uses_credit; /* 1 if traffic needs a window */
};

/* What the modem has said of one destination alone. */
struct dlepfeed_link_flow {
    uint64_t paused[4]; /* a bit for each queue index, unless its `changed` is above `as_of` */
    uint64_t as_of;
    uint32_t pauses; /* how many Pauses of its own it has had */
    uint16_t tid;
    uint8_t has_tid;
    uint8_t reserved;
};

/* Where a packet falls */

#define DLEPFEED_NO_DSCP 255

/* An untagged frame has VLAN and PCP zero. One that is not IP has DLEPFEED_NO_DSCP. */
struct dlepfeed_packet {
    uint8_t dscp;
    uint8_t pcp;
    uint16_t vlan;
};

/* NULL unless the modem has negotiated pause. */
DLEPFEED_API const struct dlepfeed_queue *dlepfeed_queue_of(const struct dlepfeed_link *link,
                                                            struct dlepfeed_packet packet);

/* 1 if the last word on the packet's queue, modem-wide or for this link, is a Pause. */
DLEPFEED_API int dlepfeed_is_paused(const struct dlepfeed_link *link,
                                    struct dlepfeed_packet packet);

/* NULL if the packet matches no flow that has a window. */
DLEPFEED_API const struct dlepfeed_window *dlepfeed_window_of(const struct dlepfeed_link *link,
                                                              struct dlepfeed_packet packet);

/* Spending */

struct dlepfeed_account {
    uint64_t spent; /* continues the window's total */
    uint16_t fid;
    uint8_t is_open;
    uint8_t wants_more; /* the last packet found too little credit */
    uint8_t reserved[4];
};

/*
 * What the caller has spent of one modem's windows. It starts as all zero, and belongs to the
 * session of its first use. It holds no pointer, so in a mapped file it outlives the process.
 */
struct dlepfeed_ledger {
    uint64_t epoch;
    struct dlepfeed_account accounts[DLEPFEED_MAX_WINDOWS]; /* in the order of the windows */
};

enum dlepfeed_verdict {
    DLEPFEED_SEND,
    DLEPFEED_PAUSED,      /* hold it until an event brings a Restart */
    DLEPFEED_NO_CREDIT,   /* hold it, and call dlepfeed_report to ask for more */
    DLEPFEED_NO_WINDOW,   /* drop it (RFC 9893 section 2) */
    DLEPFEED_WRONG_LEDGER /* it is another session's */
};

/*
 * Whether a frame of that many bytes, its MAC header and trailer included, may go to the link now.
 * If so it is charged to its window. Without flow control the answer is always DLEPFEED_SEND.
 */
DLEPFEED_API enum dlepfeed_verdict dlepfeed_spend(struct dlepfeed_ledger *ledger,
                                                  const struct dlepfeed_link *link,
                                                  struct dlepfeed_packet packet, uint64_t bytes);

/* How many bytes dlepfeed_spend would let into that one of the modem's windows. */
DLEPFEED_API uint64_t dlepfeed_available(const struct dlepfeed_ledger *ledger,
                                         const struct dlepfeed_modem *modem,
                                         const struct dlepfeed_window *window);

/*
 * Tells the gateway what was spent, and has it ask the modem where an account wants more. It sleeps
 * until the gateway has taken note; credit comes through the feed. Returns 0 and clears each
 * `wants_more`, or a negated code of dlepfeed_ask. A report may be repeated, late or lost without
 * harm. An event loop sends DLEPFEED_ASK_CREDIT with dlepfeed_call_start instead.
 */
DLEPFEED_API int dlepfeed_report(const char *name, const struct dlepfeed_modem *modem,
                                 struct dlepfeed_ledger *ledger, struct dlepfeed_error *error);

#ifdef __cplusplus
}
#endif

#endif
