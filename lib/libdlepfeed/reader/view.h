/* What the caller has been told, and the events that take it from there to a record's image. */
#pragma once

#include "base/hash.h"
#include "libdlepfeed/reader/index.h"
#include "libdlepfeed/reader/output.h"

/*
 * Of one slot. Its id counts through the slots of all workers, from one. The ids after those are
 * for the stale records that an earlier gateway left.
 */
struct known {
    uint64_t version; /* images up to this one are old news */
    union {
        uint64_t mac;
        struct record_copy *copy;
    };
    union {
        uint32_t modem;      /* of a link */
        uint32_t first_link; /* of a modem */
    };
    uint8_t mac_length;
    bool up;
    bool has_link_id;
    struct node sibling;  /* among a modem's links, the modems or the neighbours */
    struct node identity; /* by address and interface, and by a link's key or an EID */
};

struct view_table {
    struct known *known; /* by id; sparse */
    size_t ids;
    uint32_t slots; /* for each worker */
    uint32_t first_stale, stale_count;
    struct index identities;
};

struct link_copy {
    struct feed_metrics metrics;
    uint32_t address_count, rare_size; /* one of them at most, as in struct link_state */
    uint8_t bytes[];
};

/* What DLEPFEED_VIEW adds for each link. */
struct kept {
    struct link_copy *copy;
    struct node by_mac;
};

struct view {
    struct view_table tables[FEED_RECORD_KINDS];
    uint32_t first_modem, first_neighbor;
    struct kept *kept;                 /* by id, sparse; or NULL */
    struct dlepfeed_link_id *link_ids; /* by id, sparse */
    struct index macs;
    uint64_t requested;  /* FEED_ON_REQUEST, or zero */
    struct hash_key key; /* MACs come from the network */
    const struct lane *lanes;
    struct output *output;

    /* The rest is for DLEPFEED_GRACEFUL; see stale.h. */
    bool is_orphaned;    /* its gateway has ended, so all of it is stale */
    uint16_t generation; /* how many restarts it has been through */
    struct held *held;   /* for each modem that was carried over, in the order of their stale ids */
    uint32_t expiry; /* how far stale_expire has come, through the modems and then the neighbours */
};

/*
 * Takes a view that is zero, and leaves room in it for the records of `former`. Returns false if it
 * is to be freed unused.
 */
bool view_init(struct view *view, const struct feed_header *header, const struct lane *lanes,
               struct output *output, uint32_t flags, const struct view *former);

/* Leaves it zero. */
void view_free(struct view *view);

static inline uint32_t view_id(const struct view *view, enum feed_kind kind, unsigned worker,
                               uint32_t slot)
{
    return worker * view->tables[kind].slots + slot + 1;
}

static inline struct known *view_known(const struct view *view, enum feed_kind kind, uint32_t id)
{
    return &view->tables[kind].known[id];
}

static inline bool view_is_stale(const struct view *view, enum feed_kind kind, uint32_t id)
{
    return id >= view->tables[kind].first_stale || view->is_orphaned;
}

static inline unsigned view_worker_of(const struct view *view, enum feed_kind kind, uint32_t id)
{
    return view_is_stale(view, kind, id) ? 0 : (id - 1) / view->tables[kind].slots;
}

/* The record of an id that is not stale, for loads of single words. */
static inline const struct feed_record *view_shared(const struct view *view, enum feed_kind kind,
                                                    uint32_t id)
{
    return lane_shared(&view->lanes[view_worker_of(view, kind, id)], kind,
                       (id - 1) % view->tables[kind].slots);
}

static inline uint32_t view_mac_hash(const struct view *view, uint64_t mac)
{
    return hash_words(&view->key, mac, 0);
}

static inline uint32_t view_link_hash(const struct view *view, const struct known *modem,
                                      uint64_t mac)
{
    return hash_words(&view->key, mac, modem->identity.hash);
}

enum view_result {
    VIEW_DONE,
    VIEW_AGAIN, /* another event had to come first */
};

/*
 * Adds one event at most, for which there must be room. `from_ring` says that the lane's earlier
 * changes have all been applied. Returns an enum view_result, -EBADMSG or -ENOMEM.
 */
int view_apply(struct view *view, const struct image *image, bool from_ring);

/* Does the same for as many of the lane's next entries as are plain updates, while there is room.
 */
void view_apply_updates(struct view *view, struct lane *lane);

/* events.c. Each event needs room, and none of these reads a lane. */

void view_tell_slot(struct view *view, enum dlepfeed_event_type type, uint32_t id,
                    const struct link_state *state);

/* Of a modem or a neighbour. `type` is the event that a modem would get. */
void view_tell_copy(struct view *view, enum feed_kind kind, enum dlepfeed_event_type type,
                    uint32_t id);

/* Into and out of the lists and the indexes, without an event. */
void view_enter(struct view *view, enum feed_kind kind, uint32_t id, uint32_t hash);
void view_leave(struct view *view, enum feed_kind kind, uint32_t id);

/* One event towards the Down of `id`: for a modem with links, the Down of one of those. */
void view_step_down(struct view *view, enum feed_kind kind, uint32_t id);

/* Adds one Down towards an empty view, or returns false if it is that. */
bool view_take_one_down(struct view *view);
