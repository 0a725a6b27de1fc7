/*
 * The feed's bytes, as the writer and the reader share them. Numbers are in the host's order, and
 * what is spare is zero.
 *
 *     file:  header | lane of worker 0 | lane of worker 1 | ...
 *     lane:  control | ring of entries | a table of slots for each kind of record | heap
 *     slot:  the writer's word | record | its items, or their offset in the heap
 *     entry: entry header | record | its items
 *
 * Each worker writes only its own lane, and stateless DLEP has one more. A record changes in its
 * slot under a sequence count, which is also its version, and is copied into the ring's open batch.
 * A commit advances the ring's head, and costs one futex call. A reader copies entries out, and
 * then checks that the head has not come too close to them.
 *
 * To synchronize, a reader notes the head, scans the tables, and follows the ring from there,
 * ignoring versions that it has reported. Its snapshot may include changes whose batch is still
 * open. Each record also names the version of its Up, which reveals a Down that the reader did not
 * see.
 *
 * Nothing moves, and nothing changes its meaning. To add:
 *   - a metric, use a spare byte, a trailing field or an item, and the next `present` bit and
 *     `reserved` member of the API's metrics. An older reader masks the bit.
 *   - something optional or of varying length, define an item type, and add members at the end of
 *     the API's structure. An older reader skips the item.
 *   - links that an older reader would misread, as those of RFC 8703, make their `modem_born` odd,
 *     and add a flag that asks for them. That reader finds no modem for them, and skips them.
 *   - a field of every record, append it. The header gives each table's record and slot size.
 *   - a kind of record, take the header's next table, whose number is also its entries' kind, and
 *     add event types. An older reader skips both.
 *   - a header field, append it, and check `header_size` before reading it.
 * A change that old readers must not ignore raises FEED_LAYOUT, and they refuse the feed with
 * EPROTONOSUPPORT.
 */
#pragma once

#include <assert.h>
#include <stdatomic.h>

#include "base/util.h"
#include "model/metric.h"

#define FEED_MAGIC UINT64_C(0x4445454650454c44) /* "DLEPFEED" on a little-endian host */
#define FEED_LAYOUT 1                           /* changes only if old readers must refuse */

#define FEED_MAX_WORKERS 1024
#define FEED_MAX_SLOTS (UINT32_MAX - 1) /* of one kind, in all lanes together */
#define FEED_MAX_TABLES 16
#define FEED_ALIGN 8 /* of every offset and size */

/*
 * No entry is this long. One that starts near the ring's end runs on into this much slack, so
 * none is ever split.
 */
#define FEED_ENTRY_LIMIT (64 * KIB)

/* An entry's kind. Those below FEED_MAX_TABLES are records, and index the header's tables. */
enum feed_kind {
    FEED_KIND_MODEM,
    FEED_KIND_LINK,
    FEED_KIND_NEIGHBOR, /* its table may have no slots */
    FEED_RECORD_KINDS,
    FEED_KIND_BATCH = 0x100,
    FEED_KIND_VOID, /* superseded within its batch */
};

struct feed_table_info {
    uint64_t offset; /* in the lane */
    uint32_t slots;
    uint16_t slot_size;
    uint16_t record_size; /* in slots and entries alike; items start after it */
};

/* Complete before the file has its name, and constant from then on. */
struct feed_header {
    uint64_t magic;
    uint32_t layout;
    uint32_t header_size;
    uint64_t instance; /* random and not zero: tells one gateway's feed from the next */
    uint32_t workers;
    uint32_t spare;
    uint64_t lane_offset, lane_size;
    uint64_t ring_offset, ring_size; /* in the lane; a power of two, without the slack */
    uint64_t batch_limit;            /* the writer stays within this many bytes past `head` */
    uint64_t heap_offset, heap_size;
    struct feed_table_info tables[FEED_MAX_TABLES];
    /* Before version 0.3 the header ends here. Times are on CLOCK_MONOTONIC. */
    uint64_t started_ns;
    uint64_t hold_ns; /* for which graceful readers keep the last gateway's records from then on */
};

#define FEED_FIRST_HEADER_SIZE offsetof(struct feed_header, started_ns)

/* Opens each lane. Stores are releases, and readers' loads acquires. */
struct feed_control {
    _Atomic uint64_t head;  /* bytes ever committed to the ring */
    _Atomic uint32_t wakes; /* the futex: counts commits, and the stop */
    _Atomic uint32_t stopped;
    uint8_t spare[48];
    /* Memory backs this much. To touch more would fill a hole, or raise SIGBUS. */
    _Atomic uint64_t heap_used;
    _Atomic uint32_t slots_used[FEED_MAX_TABLES];
};

struct feed_metrics {
    uint64_t mdrr, mdrt, cdrr, cdrt, latency;
    uint8_t resources, rlqr, rlqt;
    uint8_t spare;
    uint16_t mtu;
    uint16_t present; /* bit 1 << enum dlepfeed_metric */
};

/*
 * The whole state of a slot. Versions come from one counter for each lane, so of two images of a
 * slot the later has the higher, and a life that began after an image has `born` above it.
 */
struct feed_record {
    uint64_t version; /* even; in a slot it is also the sequence count, odd during a change */
    uint64_t born;    /* the version of its Up, or zero if it is down */
    uint64_t key;     /* a modem's id; a link's MAC as a big-endian number */
    union {
        uint64_t modem_born;
        /*
         * Of a modem: from then on it counts as having reported all of its links; zero if that is
         * not known. It changes alone, without a new version or an entry in the ring.
         */
        uint64_t reported_ns;
    };
    uint32_t modem_slot;
    uint16_t items_size;
    uint8_t mac_length;
    uint8_t spare;
    struct feed_metrics metrics;
};

/* Set in a link's `modem_born`, which is even: a reader that has not asked for it finds no modem.
 */
#define FEED_ON_REQUEST 1

#define FEED_INLINE_ITEMS 32

struct feed_slot {
    uint64_t entry_at; /* the writer's own: where in the ring the record's last entry is */
    struct feed_record record;
    union {
        uint8_t items[FEED_INLINE_ITEMS]; /* if they fit */
        uint64_t heap_at;
    };
} CACHE_ALIGNED;

struct feed_entry {
    uint16_t kind;
    uint16_t size; /* with this header */
    uint32_t slot;
};

/* The entry that opens each batch. */
struct feed_batch {
    struct feed_entry entry;
    uint64_t time_ns;
};

/* What varies in length is a run of items, each padded to a multiple of this header's size. */
struct feed_item {
    uint16_t type;
    uint16_t length; /* of the value that follows */
};

enum feed_item_type {
    FEED_ITEM_PADDING,
    FEED_ITEM_ADDRESSES, /* struct feed_address, any number */
    FEED_ITEM_SESSION,   /* struct feed_session */
    FEED_ITEM_INTERFACE, /* text, with its terminator */
    FEED_ITEM_PEER_TYPE,
    FEED_ITEM_EXTENSIONS, /* uint16_t, any number */
    FEED_ITEM_PROTOCOL,   /* text; without it, RFC 8175 */
    FEED_ITEM_METRICS,    /* struct feed_extra_metrics */
    FEED_ITEM_LINK_ID,    /* 1 to 32 bytes */
    FEED_ITEM_ATTRIBUTES, /* as model/attribute.h has them */
    FEED_ITEM_FLOW,       /* as model/flow.h has it, for a modem or a link */
    FEED_ITEM_NEIGHBOR,   /* as model/neighbor.h has it */
    FEED_ITEM_TYPES,
};

/* The metrics that struct feed_metrics has no room for. Its `present` names these too. */
struct feed_extra_metrics {
    LINK_EXTRA_FIELDS
    uint8_t spare;
} __attribute__((packed));

#define FEED_EXTRA_METRICS_MIN 20 /* its size in the first release that had it */

#define X(constant, field, kind, ...)                                                    \
    static_assert(sizeof(((struct feed_metrics *)0)->field) == sizeof(LINK_TYPE_##kind), \
                  "the released record holds each core metric");
LINK_CORE_METRICS(X)
#undef X

struct feed_address {
    uint8_t version;
    uint8_t is_subnet;
    uint8_t prefix_length;
    uint8_t spare;
    uint8_t bytes[16];
};

enum feed_session_flag {
    FEED_SESSION_SECURED_MEDIUM = 1 << 0,
    FEED_SESSION_TLS = 1 << 1,
};

struct feed_session {
    struct feed_address address;
    uint16_t port;
    uint16_t flags;
};

static_assert(FEED_FIRST_HEADER_SIZE == 344, "the layout is frozen");
static_assert(offsetof(struct feed_control, slots_used) == 72, "the layout is frozen");
static_assert(sizeof(struct feed_record) == 88, "the layout is frozen");
static_assert(sizeof(struct feed_slot) == 128, "a slot is two cache lines");

/* `unit` is a power of two. */
static inline uint64_t feed_round_up(uint64_t size, uint64_t unit)
{
    return (size + unit - 1) & ~(unit - 1);
}

static inline size_t feed_item_size(size_t length)
{
    return sizeof(struct feed_item) + feed_round_up(length, sizeof(struct feed_item));
}
