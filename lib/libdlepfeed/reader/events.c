/* Records entering and leaving the view, and the events that say so. */
#include <string.h>

#include "libdlepfeed/reader/link.h"

static struct nodes siblings(const struct view *view, enum feed_kind kind)
{
    return (struct nodes){&view->tables[kind].known->sibling, sizeof(struct known)};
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
    link->link_id = *view_link_id(view, known); /* a Down has no items */
    link->stale = 0;
    output->is_rare[output->count - 1] = state->rare_size || known->has_link_id;
}

void view_tell_slot(struct view *view, enum dlepfeed_event_type type, uint32_t id,
                    const struct link_state *state)
{
    view_tell_link(view, type, view_worker_of(view, FEED_KIND_LINK, id),
                   view_known(view, FEED_KIND_LINK, id), state);
    if (unlikely(view_is_stale(view, FEED_KIND_LINK, id))) {
        view->output->links[view->output->count - 1].link.stale = 1;
        view->output->is_rare[view->output->count - 1] = true;
    }
}

void view_tell_copy(struct view *view, enum feed_kind kind, enum dlepfeed_event_type type,
                    uint32_t id)
{
    const struct record_copy *copy = view_known(view, kind, id)->copy;
    struct dlepfeed_event *event = output_add(view->output, type);

    event->worker = view_worker_of(view, kind, id);
    if (kind == FEED_KIND_MODEM) {
        event->modem = &copy->modem;
    } else {
        event->type += DLEPFEED_NEIGHBOR_UP - DLEPFEED_MODEM_UP;
        event->neighbor = &copy->neighbor;
        view->output->has_neighbors = true;
    }
}

static uint32_t *siblings_head(struct view *view, enum feed_kind kind, const struct known *known)
{
    if (kind == FEED_KIND_LINK)
        return &view_known(view, FEED_KIND_MODEM, known->modem)->first_link;
    return kind == FEED_KIND_MODEM ? &view->first_modem : &view->first_neighbor;
}

void view_enter(struct view *view, enum feed_kind kind, uint32_t id, uint32_t hash)
{
    struct known *known = view_known(view, kind, id);

    known->up = true;
    chain_add(siblings(view, kind), siblings_head(view, kind, known), id);
    index_add(&view->tables[kind].identities, id, hash);
    view->tables[kind].stale_count += id >= view->tables[kind].first_stale;
    if (kind == FEED_KIND_LINK && view->kept)
        index_add(&view->macs, id, view_mac_hash(view, known->mac));
}

/* The version stays, and marks further images of this life as those of one that is over. */
void view_leave(struct view *view, enum feed_kind kind, uint32_t id)
{
    struct known *known = view_known(view, kind, id);

    known->up = false;
    chain_remove(siblings(view, kind), siblings_head(view, kind, known), id);
    index_remove(&view->tables[kind].identities, id);
    view->tables[kind].stale_count -= id >= view->tables[kind].first_stale;
    if (kind == FEED_KIND_LINK && view->kept)
        index_remove(&view->macs, id);
}

static void take_link_down(struct view *view, uint32_t id)
{
    static const struct feed_metrics none;

    view_tell_slot(view, DLEPFEED_DOWN, id, &(struct link_state){.metrics = &none});
    view_leave(view, FEED_KIND_LINK, id);
    if (view->kept) {
        free(view->kept[id].copy);
        view->kept[id].copy = NULL;
    }
}

void view_step_down(struct view *view, enum feed_kind kind, uint32_t id)
{
    struct known *known = view_known(view, kind, id);

    if (kind == FEED_KIND_LINK || known->first_link) {
        take_link_down(view, kind == FEED_KIND_LINK ? id : known->first_link);
        return;
    }
    view_tell_copy(view, kind, DLEPFEED_MODEM_DOWN, id);
    view_leave(view, kind, id);
    output_retire(view->output, known->copy);
}

bool view_take_one_down(struct view *view)
{
    if (view->first_modem)
        view_step_down(view, FEED_KIND_MODEM, view->first_modem);
    else if (view->first_neighbor)
        view_step_down(view, FEED_KIND_NEIGHBOR, view->first_neighbor);
    else
        return false;
    return true;
}
