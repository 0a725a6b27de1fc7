/* Gives each modem its hysteresis and dampening, and follows a new tuning. */
#include <stdlib.h>

#include "base/alloc.h"
#include "links/links.h"

static bool are_equal(const struct link_filters *a, const struct link_filters *b)
{
    return memcmp((const uint8_t *)a, (const uint8_t *)b, sizeof(*a)) == 0;
}

static struct links_filters *hold(struct links *links, const struct link_filters *config)
{
    const uint64_t hash = hash_bytes(&links->table.key, config, sizeof(*config));
    struct links_filters *filters;

    map_for_each_match(node, &links->filters, hash) {
        filters = container_of(node, struct links_filters, node);
        if (are_equal(&filters->config, config)) {
            filters->references++;
            return filters;
        }
    }
    filters = alloc_lines(sizeof(*filters));
    if (!filters || !map_insert(&links->filters, &filters->node, hash)) {
        free(filters);
        return NULL;
    }
    memcpy(&filters->config, config, sizeof(*config));
    filters->holds_back = config->hysteresis && config->settle_ns > 0;
    if (filters->holds_back)
        filters->bands = damp_bands_of(&config->bands);
    filters->references = 1;
    return filters;
}

static void release(struct links *links, struct links_filters *filters)
{
    if (--filters->references > 0)
        return;
    map_remove(&links->filters, &filters->node);
    free(filters);
}

static void find(const struct links *links, const struct links_modem *modem,
                 struct link_filters *config)
{
    const struct table_identity *identity = &modem->handle.modem->identity;
    const struct tuning *tuning = &links->tuning;

    if (tuning->find_filters)
        tuning->find_filters(tuning->context, identity->interface, &identity->endpoint, config);
    else
        memcpy(config, &tuning->filters, sizeof(*config));
}

bool links_take_filters(struct links *links, struct links_modem *modem)
{
    struct link_filters config;

    find(links, modem, &config);
    modem->filters = hold(links, &config);
    if (modem->filters)
        links->modems[modem->handle.modem->slot] = modem;
    return modem->filters;
}

void links_drop_filters(struct links *links, struct links_modem *modem)
{
    links->modems[modem->handle.modem->slot] = NULL;
    release(links, modem->filters);
    modem->filters = NULL;
}

void links_forget_flaps(struct links *links)
{
    for (size_t i = 0; i < LINK_PROTOCOLS; i++)
        damp_history_clear(&links->shares[i].history);
}

/* The modems may be gone by now. */
void links_free_filters(struct links *links)
{
    map_for_each(node, &links->filters)
        free(container_of(node, struct links_filters, node));
    map_free(&links->filters);
    free(links->modems);
}

/* True if that changed its filters. Without memory it keeps those that it has. */
static bool retune(struct links *links, struct links_modem *modem)
{
    struct link_filters config;

    find(links, modem, &config);

    struct links_filters *filters =
        are_equal(&config, &modem->filters->config) ? NULL : hold(links, &config);

    if (!filters)
        return false;
    release(links, modem->filters);
    modem->filters = filters;
    if (links->events && links->events->retuned)
        links->events->retuned(modem);
    return true;
}

void links_tune(struct links *links, const struct tuning *tuning)
{
    const bool may_differ = tuning->find_filters || links->tuning.find_filters ||
                            !are_equal(&tuning->filters, &links->tuning.filters);

    memcpy(&links->tuning, tuning, sizeof(*tuning));
    if (!tuning->filters.dampening && !tuning->find_filters)
        links_forget_flaps(links);
    for (uint32_t slot = 0; may_differ && slot < links->table.modem_slots.end; slot++)
        if (links->modems[slot] && retune(links, links->modems[slot]))
            links->unreviewed = links->table.destination_slots.end;
}
