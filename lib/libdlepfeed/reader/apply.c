/*
 * Turns images of records into an orderly stream. Images from the ring and from the tables are
 * treated alike, and may overlap or leave gaps: each is compared with what the caller was last
 * told of its slot, and whatever must be said first is said first.
 */
#include <errno.h>
#include <string.h>

#include "libdlepfeed/reader/link.h"

static struct nodes siblings(const struct view *view, enum feed_kind kind)
{
    return (struct nodes){&view->shelves[kind].known->sibling, sizeof(struct known)};
}

static unsigned worker_of(const struct view *view, enum feed_kind kind, uint32_t id)
{
    return (id - 1) / view->shelves[kind].slots;
}

/* Events */

static const struct dlepfeed_link_id *link_id_of(const struct view *view, const struct known *known)
{
    static const struct dlepfeed_link_id none;

    return known->has_link_id ? &view->link_ids[known - view->shelves[FEED_KIND_LINK].known]
                              : &none;
}

void view_tell_rare(struct view *view, const struct known *known, const struct link_state *state)
{
    struct output *output = view->output;
    struct dlepfeed_link *link = &output->links[output->count - 1].link;
    uint8_t *items = output->rare_items + output->rare_size;

    if (state->rare_size)
        memcpy(items, state->rare_items, state->rare_size);
    output->rare_size += feed_round_up(state->rare_size, FEED_ALIGN);
    decode_rare_link(items, state->rare_size, state->metrics->present, link);
    link->link_id = *link_id_of(view, known); /* a Down has no items */
    output->is_rare[output->count - 1] = state->rare_size || known->has_link_id;
}

static void tell_link(struct view *view, enum dlepfeed_event_type type, uint32_t id,
                      const struct link_state *state)
{
    view_tell_link(view, type, worker_of(view, FEED_KIND_LINK, id),
                   view_known(view, FEED_KIND_LINK, id), state);
}

/* Of a modem or a neighbour. `type` is the event that a modem would get. */
static void tell_copy(struct view *view, enum feed_kind kind, enum dlepfeed_event_type type,
                      uint32_t id)
{
    const struct record_copy *copy = view_known(view, kind, id)->copy;
    struct dlepfeed_event *event = output_add(view->output, type);

    event->worker = worker_of(view, kind, id);
    if (kind == FEED_KIND_MODEM) {
        event->modem = &copy->modem;
    } else {
        event->type += DLEPFEED_NEIGHBOR_UP - DLEPFEED_MODEM_UP;
        event->neighbor = &copy->neighbor;
        view->output->has_neighbors = true;
    }
}

/* Ups and Downs */

static uint32_t *siblings_head(struct view *view, enum feed_kind kind, const struct known *known)
{
    if (kind == FEED_KIND_LINK)
        return &view_known(view, FEED_KIND_MODEM, known->modem)->first_link;
    return kind == FEED_KIND_MODEM ? &view->first_modem : &view->first_neighbor;
}

static void enter(struct view *view, enum feed_kind kind, uint32_t id, uint32_t hash)
{
    struct known *known = view_known(view, kind, id);

    known->up = true;
    chain_add(siblings(view, kind), siblings_head(view, kind, known), id);
    index_add(&view->shelves[kind].identities, id, hash);
}

/* The version stays, and marks further images of this life as those of one that is over. */
static void leave(struct view *view, enum feed_kind kind, uint32_t id)
{
    struct known *known = view_known(view, kind, id);

    known->up = false;
    chain_remove(siblings(view, kind), siblings_head(view, kind, known), id);
    index_remove(&view->shelves[kind].identities, id);
}

static void take_link_down(struct view *view, uint32_t id)
{
    static const struct feed_metrics none;

    tell_link(view, DLEPFEED_DOWN, id, &(struct link_state){.metrics = &none});
    leave(view, FEED_KIND_LINK, id);
    if (view->kept) {
        index_remove(&view->macs, id);
        free(view->kept[id].copy);
        view->kept[id].copy = NULL;
    }
}

/* One event towards the Down of `id`: for a modem with links, the Down of one of those. */
static void step_down(struct view *view, enum feed_kind kind, uint32_t id)
{
    struct known *known = view_known(view, kind, id);

    if (kind == FEED_KIND_LINK || known->first_link) {
        take_link_down(view, kind == FEED_KIND_LINK ? id : known->first_link);
        return;
    }
    tell_copy(view, kind, DLEPFEED_MODEM_DOWN, id);
    leave(view, kind, id);
    output_retire(view->output, known->copy);
}

bool view_take_one_down(struct view *view)
{
    if (view->first_modem)
        step_down(view, FEED_KIND_MODEM, view->first_modem);
    else if (view->first_neighbor)
        step_down(view, FEED_KIND_NEIGHBOR, view->first_neighbor);
    else
        return false;
    return true;
}

/* Rivals: two slots with one identity */

/* Of a modem or a neighbour. */
struct identity {
    const struct dlepfeed_address *address;
    const char *interface, *eid;
};

static struct identity identity_of(enum feed_kind kind, const struct record_copy *copy)
{
    if (kind == FEED_KIND_MODEM)
        return (struct identity){&copy->modem.address, copy->modem.interface, ""};
    return (struct identity){&copy->neighbor.address, copy->neighbor.interface, copy->neighbor.eid};
}

static bool is_same(enum feed_kind kind, const struct record_copy *one,
                    const struct record_copy *other)
{
    const struct identity a = identity_of(kind, one), b = identity_of(kind, other);

    return one == other || (memcmp(a.address, b.address, sizeof(*a.address)) == 0 &&
                            strcmp(a.interface, b.interface) == 0 && strcmp(a.eid, b.eid) == 0);
}

static uint32_t identity_hash(const struct view *view, struct identity identity)
{
    uint64_t words[2];

    memcpy(words, identity.address->bytes, sizeof(words));

    uint64_t hash = hash_words(&view->key, words[0], words[1]);

    for (const char *c = identity.interface; *c; c++)
        hash = hash_words(&view->key, hash, (uint8_t)*c);
    for (const char *c = identity.eid; *c; c++)
        hash = hash_words(&view->key, hash, (uint8_t)*c);
    return hash;
}

static uint32_t find_rival_copy(const struct view *view, enum feed_kind kind,
                                const struct record_copy *copy, uint32_t hash)
{
    uint32_t id = 0;

    do
        id = index_next(&view->shelves[kind].identities, hash, id);
    while (id && !is_same(kind, view_known(view, kind, id)->copy, copy));
    return id;
}

static uint32_t find_rival_link(const struct view *view, const struct feed_record *record,
                                const struct dlepfeed_link_id *link_id,
                                const struct record_copy *modem, uint32_t hash)
{
    uint32_t id = 0;

    while ((id = index_next(&view->shelves[FEED_KIND_LINK].identities, hash, id))) {
        const struct known *known = view_known(view, FEED_KIND_LINK, id);

        if (known->mac == record->key && known->mac_length == record->mac_length &&
            memcmp(link_id_of(view, known), link_id, sizeof(*link_id)) == 0 &&
            is_same(FEED_KIND_MODEM, view_known(view, FEED_KIND_MODEM, known->modem)->copy, modem))
            break;
    }
    return id;
}

static struct dlepfeed_link_id link_id_in(const struct link_state *state)
{
    struct dlepfeed_link link;

    if (likely(!state->rare_size))
        return (struct dlepfeed_link_id){0};
    link = (struct dlepfeed_link){0};
    decode_rare_link(state->rare_items, state->rare_size, 0, &link);
    return link.link_id;
}

static uint32_t link_hash(const struct view *view, const struct known *modem, uint64_t mac,
                          const struct dlepfeed_link_id *link_id)
{
    for (size_t at = 0; at < link_id->length; at += sizeof(uint64_t))
        mac = hash_words(&view->key, mac, load_be64(link_id->bytes + at));
    return view_link_hash(view, modem, mac);
}

static uint64_t born_now(const struct view *view, enum feed_kind kind, uint32_t id)
{
    const struct lane *lane = &view->lanes[worker_of(view, kind, id)];

    return __atomic_load_n(&lane_shared(lane, kind, (id - 1) % view->shelves[kind].slots)->born,
                           __ATOMIC_ACQUIRE);
}

enum contest {
    CONTEST_ADMIT,
    CONTEST_AGAIN,
    CONTEST_IGNORE,
};

/*
 * Slots are scanned in no useful order and lanes are independent, so an Up can get here before
 * the Down that preceded it in another slot, or after the Up that followed it. The tables are
 * never behind an image, and tell which of the two is over. If neither is, the gateway has both.
 */
static enum contest contest(struct view *view, const struct image *image, uint32_t id,
                            uint32_t rival, bool from_ring)
{
    enum feed_kind kind = image->kind;
    const struct known *known = view_known(view, kind, rival);

    if (!rival || (from_ring && worker_of(view, kind, rival) == image->worker &&
                   known->version < image->record->born))
        return CONTEST_ADMIT; /* this ring would have brought the rival's Down */

    /* In this order: a newcomer that still lives afterwards was not the first to end. */
    bool rival_lives = view_is_known_life(known, born_now(view, kind, rival));

    if (born_now(view, kind, id) != image->record->born) {
        view_known(view, kind, id)->version = image->record->version;
        return CONTEST_IGNORE;
    }
    if (rival_lives)
        return CONTEST_ADMIT;
    step_down(view, kind, rival);
    return CONTEST_AGAIN;
}

/* Images of what is up */

static int apply_copy(struct view *view, const struct image *image, uint32_t id, bool from_ring)
{
    const enum feed_kind kind = image->kind;
    struct known *known = view_known(view, kind, id);
    bool was_up = known->up;
    struct record_copy *copy;
    int result = decode_copy(image, &copy);

    if (result)
        return result;
    if (was_up) {
        output_retire(view->output, known->copy);
    } else {
        uint32_t hash = identity_hash(view, identity_of(kind, copy));
        enum contest outcome =
            contest(view, image, id, find_rival_copy(view, kind, copy, hash), from_ring);

        if (outcome != CONTEST_ADMIT) {
            free(copy);
            return outcome == CONTEST_AGAIN ? VIEW_AGAIN : VIEW_DONE;
        }
        enter(view, kind, id, hash);
    }
    known->copy = copy;
    known->version = image->record->version;
    tell_copy(view, kind, was_up ? DLEPFEED_MODEM_UPDATE : DLEPFEED_MODEM_UP, id);
    return VIEW_DONE;
}

static int bring_link_up(struct view *view, const struct image *image, uint32_t id,
                         const struct link_state *state, bool from_ring)
{
    const struct feed_record *record = image->record;
    struct known *known = view_known(view, FEED_KIND_LINK, id);

    if (record->modem_slot >= view->shelves[FEED_KIND_MODEM].slots || !record->modem_born ||
        record->mac_length > sizeof(record->key))
        return -EBADMSG;

    uint32_t modem_id = view_id(view, FEED_KIND_MODEM, image->worker, record->modem_slot);
    const struct known *modem = view_known(view, FEED_KIND_MODEM, modem_id);

    /*
     * Its modem is gone, or came after the scan of modems: then the ring will bring them both. Or
     * the caller has not asked for such links.
     */
    if (!modem->up || modem->copy->born != (record->modem_born & ~view->requested)) {
        known->version = record->born - 1;
        return VIEW_DONE;
    }

    const struct dlepfeed_link_id link_id = link_id_in(state);
    uint32_t hash = link_hash(view, modem, record->key, &link_id);
    uint32_t rival = find_rival_link(view, record, &link_id, modem->copy, hash);
    enum contest outcome = contest(view, image, id, rival, from_ring);

    if (outcome != CONTEST_ADMIT)
        return outcome == CONTEST_AGAIN ? VIEW_AGAIN : VIEW_DONE;
    if (view->kept) {
        if (!view_keep_link(&view->kept[id], state))
            return -ENOMEM;
        index_add(&view->macs, id, view_mac_hash(view, record->key));
    }
    known->version = record->version;
    known->mac = record->key;
    known->mac_length = record->mac_length;
    known->modem = modem_id;
    known->has_link_id = link_id.length > 0;
    if (known->has_link_id)
        view->link_ids[id] = link_id;
    enter(view, FEED_KIND_LINK, id, hash);
    tell_link(view, DLEPFEED_UP, id, state);
    return VIEW_DONE;
}

static int apply_link(struct view *view, const struct image *image, uint32_t id, bool from_ring)
{
    struct known *known = view_known(view, FEED_KIND_LINK, id);
    struct link_state state = {.metrics = &image->record->metrics};

    if (!decode_link(image, &state))
        return -EBADMSG;
    if (!known->up)
        return bring_link_up(view, image, id, &state, from_ring);
    if (view->kept && !view_keep_link(&view->kept[id], &state))
        return -ENOMEM;
    known->version = image->record->version;
    tell_link(view, DLEPFEED_UPDATE, id, &state);
    return VIEW_DONE;
}

int view_apply(struct view *view, const struct image *image, bool from_ring)
{
    const struct feed_record *record = image->record;
    uint32_t id = view_id(view, image->kind, image->worker, image->slot);
    struct known *known = view_known(view, image->kind, id);
    bool same_life = view_is_known_life(known, record->born);

    if (record->version <= known->version)
        return VIEW_DONE;
    if (record->born > record->version)
        return -EBADMSG;
    if (known->up && !same_life) {
        step_down(view, image->kind, id);
        if (known->up || record->born)
            return VIEW_AGAIN;
    }
    if (!record->born || (same_life && !known->up)) {
        known->version = record->version;
        return VIEW_DONE;
    }
    return image->kind == FEED_KIND_LINK ? apply_link(view, image, id, from_ring)
                                         : apply_copy(view, image, id, from_ring);
}
