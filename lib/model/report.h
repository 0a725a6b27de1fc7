/* What a modem says about one destination, on its way from a decoder to the table. */
#pragma once

#include "model/link.h"

#define LINK_NUMBERS_MAX 24

/* Values of a modem's numeric private items, by their places in its list. Signed ones are cast. */
struct link_numbers {
    uint32_t present; /* a bit for each place; the other values are undefined */
    uint64_t values[LINK_NUMBERS_MAX];
};

#define LINK_REPORT_COPY_MAX 192

/* What a run of like reports has in common. */
struct link_report_kind {
    uint16_t parts; /* enum link_report_part */
    bool is_tolerated;
    uint8_t address_count;
};

/*
 * An Up, an Update or a Down. Most are Updates of which the metrics say all, and a decoder writes
 * only what its kind names. Metrics that are not `present` are undefined.
 */
struct link_report {
    void *sender;   /* the receiver's own, like `place` */
    uint32_t place; /* the hash of the key, and later the slot that was guessed from it */
    struct link_report_kind kind;
    struct link_key key;
    struct link_metrics metrics;

    /*
     * Stands for what a modem repeats and seldom changes: addresses, texts, a hop count, a credit
     * association. It is never zero. While it equals the destination's last, none of that is news.
     */
    uint64_t fingerprint;
    const uint8_t *message; /* for the protocol's rules; with a fingerprint, or unjudged */
    struct link_numbers numbers;
    uint8_t copy[LINK_REPORT_COPY_MAX]; /* where `message` points, if it must outlast its frame */
} CACHE_ALIGNED;

enum link_report_part {
    LINK_REPORT_ID = 1 << 0,     /* a link identifier in its key */
    LINK_REPORT_EXTRAS = 1 << 1, /* metrics beyond the core */
    LINK_REPORT_NUMBERS = 1 << 2,
    LINK_REPORT_FINGERPRINT = 1 << 3,
    /* It takes more than storing: only its key has been read, and `message` must be judged. */
    LINK_REPORT_UNJUDGED = 1 << 4,
};

/* Where a decoder writes its next reports. It is never empty. */
struct link_room {
    struct link_report *next, *end;
};
