/*
 * Turns images of records into an orderly stream. Images from the ring and from the tables are
 * treated alike, and may overlap or leave gaps: each is compared with what the caller was last
 * told of its slot, and whatever must be said first is said first.
 */
#include <errno.h>

#include "libdlepfeed/reader/compare.h"
#include "libdlepfeed/reader/link.h"
#include "libdlepfeed/reader/stale.h"

static uint64_t born_now(const struct view *view, enum feed_kind kind, uint32_t id)
{
    return __atomic_load_n(&view_shared(view, kind, id)->born, __ATOMIC_ACQUIRE);
}

enum contest {
    CONTEST_ADMIT,
    CONTEST_AGAIN,
    CONTEST_IGNORE,
};

/*
 * Rivals are slots with one identity. Slots are scanned in no useful order and lanes are
 * independent, so an Up can get here before the Down that preceded it in another slot, or after the
 * Up that followed it. The tables are never behind an image, and tell which are over. The gateway
 * has all others at once.
 */
static enum contest contest(struct view *view, const struct image *image, uint32_t id,
                            const struct identity *identity, bool from_ring)
{
    const enum feed_kind kind = image->kind;
    bool is_contested = false;
    uint32_t rival = 0;

    while ((rival = identity_next(view, identity, rival))) {
        const struct known *known = view_known(view, kind, rival);

        if (view_is_stale(view, kind, rival))
            continue;
        if (from_ring && view_worker_of(view, kind, rival) == image->worker &&
            known->version < image->record->born)
            continue; /* this ring would have brought its Down */
        is_contested = true;
        if (!view_is_known_life(known, born_now(view, kind, rival)))
            break;
    }
    /* In this order: a newcomer that still lives afterwards was not the first to end. */
    if (is_contested && born_now(view, kind, id) != image->record->born) {
        view_known(view, kind, id)->version = image->record->version;
        return CONTEST_IGNORE;
    }
    if (!rival)
        return CONTEST_ADMIT;
    view_step_down(view, kind, rival);
    return CONTEST_AGAIN;
}

/* Returns an enum view_result. The view has taken `copy` if `known` is up afterwards. */
static int bring_copy_up(struct view *view, const struct image *image, uint32_t id,
                         struct record_copy *copy, bool from_ring)
{
    const enum feed_kind kind = image->kind;
    const struct identity identity = identity_of_copy(view, kind, copy);
    const enum contest outcome = contest(view, image, id, &identity, from_ring);
    uint32_t former = 0;

    if (outcome != CONTEST_ADMIT)
        return outcome == CONTEST_AGAIN ? VIEW_AGAIN : VIEW_DONE;
    if (unlikely(view->tables[kind].stale_count) && !stale_make_way(view, &identity, &former))
        return VIEW_AGAIN;
    view_known(view, kind, id)->copy = copy;
    view_enter(view, kind, id, identity.hash);
    if (former) {
        stale_confirm_copy(view, kind, former, id);
        return VIEW_DONE;
    }
    if (kind == FEED_KIND_MODEM)
        copy->modem.id = stale_new_modem_id(view, copy->modem.id);
    view_tell_copy(view, kind, DLEPFEED_MODEM_UP, id);
    return VIEW_DONE;
}

static int apply_copy(struct view *view, const struct image *image, uint32_t id, bool from_ring)
{
    struct known *known = view_known(view, image->kind, id);
    struct record_copy *copy;
    int result = decode_copy(image, &copy);

    if (result)
        return result;
    if (known->up) {
        if (image->kind == FEED_KIND_MODEM)
            copy->modem.id = known->copy->modem.id;
        output_retire(view->output, known->copy);
        known->copy = copy;
        view_tell_copy(view, image->kind, DLEPFEED_MODEM_UPDATE, id);
    } else {
        result = bring_copy_up(view, image, id, copy, from_ring);
    }
    if (known->up)
        known->version = image->record->version;
    else
        free(copy);
    return result;
}

static int bring_link_up(struct view *view, const struct image *image, uint32_t id,
                         const struct link_state *state, bool from_ring)
{
    const struct feed_record *record = image->record;
    struct known *known = view_known(view, FEED_KIND_LINK, id);

    if (record->modem_slot >= view->tables[FEED_KIND_MODEM].slots || !record->modem_born ||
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

    const struct identity identity = identity_of_link(view, modem, record, state);
    enum contest outcome = contest(view, image, id, &identity, from_ring);

    if (outcome != CONTEST_ADMIT)
        return outcome == CONTEST_AGAIN ? VIEW_AGAIN : VIEW_DONE;

    const uint32_t former =
        view->tables[FEED_KIND_LINK].stale_count ? stale_find_link(view, &identity, modem_id) : 0;
    const bool is_news = !former || !compare_links(view->kept[former].copy, state);

    if (view->kept && !view_keep_link(&view->kept[former ?: id], state))
        return -ENOMEM;
    if (former)
        stale_confirm_link(view, former, id);
    known->version = record->version;
    known->mac = record->key;
    known->mac_length = record->mac_length;
    known->modem = modem_id;
    known->has_link_id = identity.link_id.length > 0;
    if (known->has_link_id)
        view->link_ids[id] = identity.link_id;
    view_enter(view, FEED_KIND_LINK, id, identity.hash);
    if (is_news)
        view_tell_slot(view, former ? DLEPFEED_UPDATE : DLEPFEED_UP, id, state);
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
    view_tell_slot(view, DLEPFEED_UPDATE, id, &state);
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
        view_step_down(view, image->kind, id);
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
