/*
 * Turns images of records into an orderly stream. Images from the ring and from the tables are
 * treated alike, and may overlap or leave gaps: each is compared with what the caller was last
 * told of its slot, and whatever must be said first is said first.
 */
#include <errno.h>
#include <string.h>

#include "feed/reader/link.h"

static struct nodes siblings(const struct view *view, enum feed_kind kind)
{
    return (struct nodes){&view->shelves[kind].known->sibling, sizeof(struct known)};
}

static const struct dlepfeed_modem *modem_of(const struct view *view, uint32_t id)
{
    return &view_known(view, FEED_KIND_MODEM, id)->copy->modem;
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
    struct dlepfeed_link *link = &output->links[output->count - 1];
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

static void tell_modem(struct view *view, enum dlepfeed_event_type type, uint32_t id)
{
    struct dlepfeed_event *event = output_add(view->output, type);

    event->worker = worker_of(view, FEED_KIND_MODEM, id);
    event->modem = modem_of(view, id);
}

/* Ups and Downs */

static uint32_t *siblings_head(struct view *view, enum feed_kind kind, const struct known *known)
{
    return kind == FEED_KIND_MODEM ? &view->first_modem
                                   : &view_known(view, FEED_KIND_MODEM, known->modem)->first_link;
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
    tell_modem(view, DLEPFEED_MODEM_DOWN, id);
    leave(view, kind, id);
    output_retire(view->output, known->copy);
}

bool view_take_one_down(struct view *view)
{
    if (!view->first_modem)
        return false;
    step_down(view, FEED_KIND_MODEM, view->first_modem);
    return true;
}

/* Rivals: two slots with one identity */

static bool is_same_modem(const struct dlepfeed_modem *a, const struct dlepfeed_modem *b)
{
    return a == b || (memcmp(&a->address, &b->address, sizeof(a->address)) == 0 &&
                      strcmp(a->interface, b->interface) == 0);
}

static uint32_t modem_hash(const struct view *view, const struct dlepfeed_modem *modem)
{
    uint64_t words[2];

    memcpy(words, modem->address.bytes, sizeof(words));

    uint64_t hash = hash_words(&view->key, words[0], words[1]);

    for (const char *c = modem->interface; *c; c++)
        hash = hash_words(&view->key, hash, (uint8_t)*c);
    return hash;
}

static uint32_t find_rival_modem(const struct view *view, const struct dlepfeed_modem *modem,
                                 uint32_t hash)
{
    uint32_t id = 0;

    do
        id = index_next(&view->shelves[FEED_KIND_MODEM].identities, hash, id);
    while (id && !is_same_modem(modem_of(view, id), modem));
    return id;
}

static uint32_t find_rival_link(const struct view *view, const struct feed_record *record,
                                const struct dlepfeed_link_id *link_id,
                                const struct dlepfeed_modem *modem, uint32_t hash)
{
    uint32_t id = 0;

    while ((id = index_next(&view->shelves[FEED_KIND_LINK].identities, hash, id))) {
        const struct known *known = view_known(view, FEED_KIND_LINK, id);

        if (known->mac == record->key && known->mac_length == record->mac_length &&
            memcmp(link_id_of(view, known), link_id, sizeof(*link_id)) == 0 &&
            is_same_modem(modem_of(view, known->modem), modem))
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

static int apply_modem(struct view *view, const struct image *image, uint32_t id, bool from_ring)
{
    struct known *known = view_known(view, FEED_KIND_MODEM, id);
    bool was_up = known->up;
    struct modem_copy *copy;
    int result = decode_modem(image, &copy);

    if (result)
        return result;
    if (was_up) {
        output_retire(view->output, known->copy);
    } else {
        uint32_t hash = modem_hash(view, &copy->modem);
        enum contest outcome =
            contest(view, image, id, find_rival_modem(view, &copy->modem, hash), from_ring);

        if (outcome != CONTEST_ADMIT) {
            free(copy);
            return outcome == CONTEST_AGAIN ? VIEW_AGAIN : VIEW_DONE;
        }
        enter(view, FEED_KIND_MODEM, id, hash);
    }
    known->copy = copy;
    known->version = image->record->version;
    tell_modem(view, was_up ? DLEPFEED_MODEM_UPDATE : DLEPFEED_MODEM_UP, id);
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

    /* Its modem is gone, or came after the scan of modems: then the ring will bring them both. */
    if (!modem->up || modem->copy->born != record->modem_born) {
        known->version = record->born - 1;
        return VIEW_DONE;
    }

    const struct dlepfeed_link_id link_id = link_id_in(state);
    uint32_t hash = link_hash(view, modem, record->key, &link_id);
    uint32_t rival = find_rival_link(view, record, &link_id, &modem->copy->modem, hash);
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
                                         : apply_modem(view, image, id, from_ring);
}
