/*
 * Which of our requests a response answers, and whether it takes effect.
 *
 * A response does not say which request it answers. One that the peer's Down has overtaken must be
 * answered (section 12.19) and must not be (section 12.1), so modems do either. Responses go to the
 * requests in the order of sending, except that one which grants the open request is that one's.
 * Where that was a guess, the other request is in doubt: it has no claim to the next response, and
 * may be given up. So a wrong guess costs one time-out, and does not spread to later requests.
 */
#include "dlep/session/machine.h"

struct dlep_request *dlep_request_next(const struct dlep_session *session,
                                       const struct link_key *key, struct dlep_request *after)
{
    struct map_node *node = after ? &after->node : NULL;

    while ((node = map_match(&session->requests, dlep_request_hash(key), node))) {
        struct dlep_request *request = container_of(node, struct dlep_request, node);

        if (link_key_equal(&request->key, key))
            return request;
    }
    return NULL;
}

/* Whether the metrics are those that a Link Characteristics Request asked for, if it did ask. */
static bool meets(const struct link_metrics *metrics, struct span request)
{
    bool has_asked = false;
    struct dlep_item item;

    for (size_t cursor = 0; dlep_next_item(request, &cursor, &item);) {
        const struct dlep_item_rule *rule = dlep_item_rule(item.type);

        if (item.type == DLEP_ITEM_HOP_CONTROL || item.type == DLEP_ITEM_LATENCY_RANGE)
            return false; /* no response shows whether these were met */
        if (!rule || rule->form != DLEP_FORM_METRIC)
            continue;

        const uint64_t asked = dlep_load_number(item.value.data, item.value.length);
        const uint64_t got = link_metric_get(metrics, rule->metric);

        if (!(metrics->present & LINK_BIT(rule->metric)) ||
            (rule->metric == LINK_LATENCY ? got > asked : got != asked))
            return false;
        has_asked = true;
    }
    return has_asked;
}

/* Whether the response shows that `open` has what it asked for, even if it answers `older`. */
static bool grants(const struct dlep_message *response, const struct dlep_request *open,
                   const struct dlep_request *older)
{
    if (response->status != DLEP_SUCCESS)
        return false;
    if (open->type == DLEP_LINK_REQUEST)
        return meets(&response->metrics, dlep_request_items(open));
    return span_equal(dlep_request_items(open), dlep_request_items(older));
}

static bool comes_before(const struct dlep_request *a, const struct dlep_request *b)
{
    return a->in_doubt != b->in_doubt ? b->in_doubt : a->serial < b->serial;
}

struct dlep_request *dlep_request_find(const struct dlep_session *session,
                                       const struct dlep_message *response)
{
    struct dlep_request *open = NULL, *older = NULL;

    for (struct dlep_request *each = NULL;
         (each = dlep_request_next(session, &response->key, each));) {
        if (!dlep_request_expects(each, response))
            continue;
        if (each->state == DLEP_REQUEST_OPEN)
            open = each;
        else if (!older || comes_before(each, older))
            older = each;
    }
    if (!open || !older)
        return open ?: older;
    return older->in_doubt || grants(response, open, older) ? open : older;
}

bool dlep_request_takes_effect(const struct dlep_session *session,
                               const struct dlep_request *request,
                               const struct dlep_message *response)
{
    const bool succeeds = response->status == DLEP_SUCCESS;

    switch (request->type) {
    case DLEP_LINK_REQUEST:
        /* Its metrics are the link's, unless they may be those of the link that has ended. */
        return request->state != DLEP_REQUEST_OVERTAKEN || (request->up_again && request->in_doubt);
    case DLEP_DESTINATION_DOWN:
        /* If the modem read it only after its next Up, it ended that one. */
        if (request->state == DLEP_REQUEST_OVERTAKEN)
            return request->up_again && succeeds;
        /* Draft 14's section 7.12: only on success has the peer forgotten the destination. */
        return succeeds || !session->dialect_state || response->status == DLEP_INVALID_DESTINATION;
    default:
        return succeeds;
    }
}
