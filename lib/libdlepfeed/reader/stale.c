#include "libdlepfeed/reader/stale.h"

#include "libdlepfeed/reader/compare.h"
#include "libdlepfeed/reader/link.h"

void stale_mark_all(struct view *view)
{
    struct known *known;

    view->is_orphaned = true;
    for (uint32_t id = view->first_modem; id; id = known->sibling.next) {
        known = view_known(view, FEED_KIND_MODEM, id);
        known->copy->modem.stale = 1;
    }
    for (uint32_t id = view->first_neighbor; id; id = known->sibling.next) {
        known = view_known(view, FEED_KIND_NEIGHBOR, id);
        known->copy->neighbor.stale = 1;
    }
}

uint64_t stale_count(const struct view *view)
{
    uint64_t count = 0;

    for (const struct view_table *table = view->tables; table < view->tables + FEED_RECORD_KINDS;
         table++)
        count += view->is_orphaned ? table->identities.count : table->stale_count;
    return count;
}

/* From one view to the next */

static uint32_t next_stale_id(const struct view *view, enum feed_kind kind)
{
    return view->tables[kind].first_stale + view->tables[kind].stale_count;
}

static uint32_t carry_copy(struct view *view, enum feed_kind kind, const struct known *known)
{
    const uint32_t id = next_stale_id(view, kind);

    view_known(view, kind, id)->copy = known->copy;
    view_enter(view, kind, id, known->identity.hash);
    return id;
}

static void carry_modem(struct view *view, const struct view *former, const struct known *modem,
                        struct held *held)
{
    const struct known *known;

    held->id = carry_copy(view, FEED_KIND_MODEM, modem);
    held->next_link = held->next_paused = held->end_link = next_stale_id(view, FEED_KIND_LINK);
    for (uint32_t from = modem->first_link; from; from = known->sibling.next) {
        const uint32_t id = held->end_link++;

        known = view_known(former, FEED_KIND_LINK, from);
        *view_known(view, FEED_KIND_LINK, id) = (struct known){
            .mac = known->mac,
            .modem = held->id,
            .mac_length = known->mac_length,
            .has_link_id = known->has_link_id,
        };
        if (known->has_link_id)
            view->link_ids[id] = former->link_ids[from];
        view->kept[id].copy = former->kept[from].copy;
        view_enter(view, FEED_KIND_LINK, id, known->identity.hash);
    }
}

bool stale_carry_over(struct view *view, struct view *former)
{
    struct held *held = calloc(former->tables[FEED_KIND_MODEM].identities.count + 1, sizeof(*held));
    const struct known *known;

    if (!held)
        return false;
    view->held = held;
    view->key = former->key; /* so that the hashes hold */
    view->generation = former->generation + 1;
    for (; former->first_modem; former->first_modem = known->sibling.next) {
        known = view_known(former, FEED_KIND_MODEM, former->first_modem);
        carry_modem(view, former, known, held++);
    }
    for (; former->first_neighbor; former->first_neighbor = known->sibling.next) {
        known = view_known(former, FEED_KIND_NEIGHBOR, former->first_neighbor);
        carry_copy(view, FEED_KIND_NEIGHBOR, known);
    }
    return true;
}

void stale_release(struct view *view)
{
    const struct view_table *links = &view->tables[FEED_KIND_LINK];

    sparse_trim(links->known, links->first_stale, links->ids, sizeof(*links->known));
    sparse_trim(view->kept, links->first_stale, links->ids, sizeof(*view->kept));
    sparse_trim(view->link_ids, links->first_stale, links->ids, sizeof(*view->link_ids));
}

/* Coming back */

static struct held *held_of(const struct view *view, uint32_t stale_id)
{
    return &view->held[stale_id - view->tables[FEED_KIND_MODEM].first_stale];
}

/* A link's own pauses count by its session's serial numbers, and would mask the next session's. */
static bool forget_one_pause(struct view *view, struct held *held)
{
    for (; held->next_paused < held->end_link; held->next_paused++) {
        struct link_copy *copy = view->kept[held->next_paused].copy;

        if (copy && decode_forget_pauses(copy->bytes, copy->rare_size)) {
            const struct link_state state = view_kept_state(copy);

            view_tell_slot(view, DLEPFEED_UPDATE, held->next_paused, &state);
            return true;
        }
    }
    return false;
}

bool stale_make_way(struct view *view, const struct identity *identity, uint32_t *former)
{
    const enum feed_kind kind = identity->kind;
    uint32_t others = 0, last = 0;

    for (uint32_t id = 0; (id = identity_next(view, identity, id)); others++) {
        const struct record_copy *copy = view_known(view, kind, id)->copy;

        last = id;
        if (view_is_stale(view, kind, id) &&
            (kind != FEED_KIND_MODEM || compare_devices(&copy->modem, &identity->copy->modem))) {
            *former = id;
            return kind != FEED_KIND_MODEM || !copy->modem.flow.epoch ||
                   !forget_one_pause(view, held_of(view, id));
        }
    }
    /*
     * Where an address has had one modem, the caller may know it by that alone, and a later Down of
     * the stale one would cost it the new one's links.
     */
    if (others != 1 || !view_is_stale(view, kind, last))
        return true;
    view_step_down(view, kind, last);
    return false;
}

void stale_confirm_copy(struct view *view, enum feed_kind kind, uint32_t former, uint32_t id)
{
    struct known *known = view_known(view, kind, id), *stale = view_known(view, kind, former);

    if (kind == FEED_KIND_MODEM) {
        held_of(view, former)->id = id;
        known->copy->modem.id = stale->copy->modem.id;
        known->first_link = stale->first_link;
        for (uint32_t link = known->first_link; link;
             link = view_known(view, FEED_KIND_LINK, link)->sibling.next)
            view_known(view, FEED_KIND_LINK, link)->modem = id;
    }
    view_leave(view, kind, former);
    if (!compare_copies(kind, stale->copy, known->copy))
        view_tell_copy(view, kind, DLEPFEED_MODEM_UPDATE, id);
    output_retire(view->output, stale->copy);
}

uint32_t stale_find_link(const struct view *view, const struct identity *identity, uint32_t modem)
{
    uint32_t id = 0;

    do
        id = identity_next(view, identity, id);
    while (id && (!view_is_stale(view, FEED_KIND_LINK, id) ||
                  view_known(view, FEED_KIND_LINK, id)->modem != modem));
    return id;
}

void stale_confirm_link(struct view *view, uint32_t former, uint32_t id)
{
    view_leave(view, FEED_KIND_LINK, former);
    view->kept[id].copy = view->kept[former].copy;
    view->kept[former].copy = NULL;
}

/* Going */

/* The slot may be another modem's by now. Then this one is down, and so are its links. */
static bool has_reported(const struct view *view, const struct held *held, uint64_t by_ns)
{
    if (held->next_link == held->end_link || view_is_stale(view, FEED_KIND_MODEM, held->id))
        return false;

    const uint64_t reported_ns = __atomic_load_n(
        &view_shared(view, FEED_KIND_MODEM, held->id)->reported_ns, __ATOMIC_RELAXED);

    return reported_ns && reported_ns <= by_ns;
}

/* False if it is up, and there is no room for its Down. */
static bool expire(struct view *view, enum feed_kind kind, uint32_t id)
{
    while (view_known(view, kind, id)->up) {
        if (!output_has_room(view->output))
            return false;
        view_step_down(view, kind, id);
    }
    return true;
}

bool stale_expire(struct view *view, uint64_t by_ns)
{
    const struct view_table *modems = &view->tables[FEED_KIND_MODEM];
    const struct view_table *neighbors = &view->tables[FEED_KIND_NEIGHBOR];
    const uint32_t held_count = modems->ids - modems->first_stale;

    if (view->is_orphaned) {
        while (output_has_room(view->output))
            if (!view_take_one_down(view))
                return true;
        return false;
    }
    for (; view->expiry < held_count; view->expiry++) {
        struct held *held = &view->held[view->expiry];

        if (by_ns != NEVER && !has_reported(view, held, by_ns))
            continue;
        for (; held->next_link < held->end_link; held->next_link++)
            if (!expire(view, FEED_KIND_LINK, held->next_link))
                return false;
        if (!expire(view, FEED_KIND_MODEM, modems->first_stale + view->expiry))
            return false;
    }
    for (; by_ns == NEVER && neighbors->stale_count > 0; view->expiry++)
        if (!expire(view, FEED_KIND_NEIGHBOR, neighbors->first_stale + view->expiry - held_count))
            return false;
    return true;
}
