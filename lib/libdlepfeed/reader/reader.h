/* The reader's handle. */
#pragma once

#include "libdlepfeed/reader/notifier.h"
#include "libdlepfeed/reader/restart.h"

enum reader_phase {
    READER_DETACHED,  /* no gateway; the view is the last one's */
    READER_CLEARING,  /* a new gateway; the view is being emptied */
    READER_SCANNING,  /* the tables */
    READER_FOLLOWING, /* the rings */
    READER_DAMAGED,   /* about to detach */
};

struct reader_scan {
    unsigned worker;
    enum feed_kind kind;
    uint32_t slot, end;
    bool begun; /* this table */
};

struct dlepfeed {
    uint32_t flags;
    enum reader_phase phase;
    struct segment_source source;
    struct segment segment;
    struct lane *lanes;
    struct reader_scan scan;
    struct view view;
    struct restart restart;
    struct notifier *notifier; /* or NULL */
    uint64_t check_ns;         /* when to ask next whether a gateway lives */
    uint32_t ending;           /* the event for the gateway's end, once that is known */
    bool had_gateway;
    int refusal;               /* the failure to attach that was last reported */
    uint64_t damaged_instance; /* not to be attached again */
    struct dlepfeed_error error;
    struct output output;
};

/* Adds events while there are some, and room. Returns 0, or a negated code with feed->error. */
int reader_collect(struct dlepfeed *feed);
