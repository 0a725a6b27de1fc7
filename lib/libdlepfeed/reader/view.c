/* The view's memory, and the caller's walks through it. */
#include "libdlepfeed/reader/view.h"

#include <errno.h>
#include <unistd.h>

#include "libdlepfeed/reader/link.h"
#include "libdlepfeed/reader/reader.h"

bool view_init(struct view *view, const struct feed_header *header, const struct lane *lanes,
               struct output *output, uint32_t flags, const struct view *former)
{
    view->lanes = lanes;
    view->output = output;
    view->requested = flags & DLEPFEED_LINK_IDS ? FEED_ON_REQUEST : 0;
    if (getentropy(&view->key, sizeof(view->key)) != 0)
        return false;
    for (unsigned kind = 0; kind < FEED_RECORD_KINDS; kind++) {
        struct view_table *table = &view->tables[kind];

        table->slots = header->tables[kind].slots;
        table->first_stale = table->slots * header->workers + 1;
        table->ids = (size_t)table->first_stale + former->tables[kind].identities.count;
        if (table->ids > UINT32_MAX)
            return false;
        table->known = sparse_alloc(table->ids, sizeof(struct known));
        if (!table->known || !index_init(&table->identities, (struct nodes){&table->known->identity,
                                                                            sizeof(struct known)}))
            return false;
    }
    view->link_ids = sparse_alloc(view->tables[FEED_KIND_LINK].ids, sizeof(*view->link_ids));
    if (!view->link_ids || !(flags & DLEPFEED_VIEW))
        return view->link_ids;
    view->kept = sparse_alloc(view->tables[FEED_KIND_LINK].ids, sizeof(struct kept));
    return view->kept &&
           index_init(&view->macs, (struct nodes){&view->kept->by_mac, sizeof(struct kept)});
}

static uint32_t next_sibling(const struct view *view, enum feed_kind kind, uint32_t id)
{
    return view_known(view, kind, id)->sibling.next;
}

/* The link after `id` in the whole view, or with zero the first. */
static uint32_t next_link(const struct view *view, uint32_t id)
{
    uint32_t modem = view->first_modem;

    if (id) {
        modem = next_sibling(view, FEED_KIND_MODEM, view_known(view, FEED_KIND_LINK, id)->modem);
        id = next_sibling(view, FEED_KIND_LINK, id);
    }
    for (; !id && modem; modem = next_sibling(view, FEED_KIND_MODEM, modem))
        id = view_known(view, FEED_KIND_MODEM, modem)->first_link;
    return id;
}

void view_free(struct view *view)
{
    if (view->kept) {
        for (uint32_t id = 0; (id = next_link(view, id));)
            free(view->kept[id].copy);
        sparse_free(view->kept, view->tables[FEED_KIND_LINK].ids, sizeof(struct kept));
    }
    sparse_free(view->link_ids, view->tables[FEED_KIND_LINK].ids, sizeof(*view->link_ids));
    index_free(&view->macs);
    free(view->held);
    for (uint32_t id = view->first_modem; id; id = next_sibling(view, FEED_KIND_MODEM, id))
        free(view_known(view, FEED_KIND_MODEM, id)->copy);
    for (uint32_t id = view->first_neighbor; id; id = next_sibling(view, FEED_KIND_NEIGHBOR, id))
        free(view_known(view, FEED_KIND_NEIGHBOR, id)->copy);
    for (unsigned kind = 0; kind < FEED_RECORD_KINDS; kind++) {
        struct view_table *table = &view->tables[kind];

        sparse_free(table->known, table->ids, sizeof(struct known));
        index_free(&table->identities);
    }
    *view = (struct view){0};
}

uint64_t dlepfeed_modem_count(const struct dlepfeed *feed)
{
    return feed->view.tables[FEED_KIND_MODEM].identities.count;
}

uint64_t dlepfeed_link_count(const struct dlepfeed *feed)
{
    return feed->view.tables[FEED_KIND_LINK].identities.count;
}

int dlepfeed_each_modem(const struct dlepfeed *feed, dlepfeed_modem_visitor *visit, void *context)
{
    const struct view *view = &feed->view;
    int result = 0;

    for (uint32_t id = view->first_modem; id && !result;
         id = next_sibling(view, FEED_KIND_MODEM, id))
        result = visit(&view_known(view, FEED_KIND_MODEM, id)->copy->modem, context);
    return result;
}

uint64_t dlepfeed_neighbor_count(const struct dlepfeed *feed)
{
    return feed->view.tables[FEED_KIND_NEIGHBOR].identities.count;
}

int dlepfeed_each_neighbor(const struct dlepfeed *feed, dlepfeed_neighbor_visitor *visit,
                           void *context)
{
    const struct view *view = &feed->view;
    int result = 0;

    for (uint32_t id = view->first_neighbor; id && !result;
         id = next_sibling(view, FEED_KIND_NEIGHBOR, id))
        result = visit(&view_known(view, FEED_KIND_NEIGHBOR, id)->copy->neighbor, context);
    return result;
}

static int visit_link(const struct view *view, uint32_t id, dlepfeed_link_visitor *visit,
                      void *context)
{
    const struct link_state state = view_kept_state(view->kept[id].copy);
    struct dlepfeed_link link = {.stale = view_is_stale(view, FEED_KIND_LINK, id)};

    view_name_link(view, view_known(view, FEED_KIND_LINK, id), &link);
    view_decode_link(&state, &link);
    return visit(&link, context);
}

int dlepfeed_each_link(const struct dlepfeed *feed, dlepfeed_link_visitor *visit, void *context)
{
    int result = 0;

    if (!(feed->flags & DLEPFEED_VIEW))
        return -ENOTSUP;
    for (uint32_t id = 0; !result && (id = next_link(&feed->view, id));)
        result = visit_link(&feed->view, id, visit, context);
    return result;
}

int dlepfeed_find(const struct dlepfeed *feed, const struct dlepfeed_mac *mac,
                  dlepfeed_link_visitor *visit, void *context)
{
    const struct view *view = &feed->view;
    uint64_t number = 0;
    int result = 0;

    if (!(feed->flags & DLEPFEED_VIEW))
        return -ENOTSUP;
    if (!view->macs.count || mac->length > sizeof(mac->bytes))
        return 0;
    for (unsigned i = 0; i < mac->length; i++)
        number = number << 8 | mac->bytes[i];

    uint32_t hash = view_mac_hash(view, number);

    for (uint32_t id = 0; !result && (id = index_next(&view->macs, hash, id));) {
        const struct known *known = view_known(view, FEED_KIND_LINK, id);

        if (known->mac == number && known->mac_length == mac->length)
            result = visit_link(view, id, visit, context);
    }
    return result;
}
