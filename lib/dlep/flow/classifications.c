/* RFC 9892: the sets of flows into which a modem sorts traffic. */
#include "dlep/flow/parts.h"

static void forget(struct dlep_flow *flow, unsigned tid)
{
    size_t kept = 0;

    for (size_t i = 0; i < flow->match_count; i++)
        if (flow->matches[i].tid != tid)
            flow->matches[kept++] = flow->matches[i];
    flow->match_count = kept;
}

/* All that a message replaces make room before any of its items needs that. */
bool dlep_classification_forget(struct dlep_session *session,
                                UNUSED const struct dlep_decoding *decoding,
                                const struct dlep_item *item, UNUSED struct dlep_fault *fault)
{
    forget(session->flow, load_be16(item->value.data));
    return true;
}

/* Section 2.1. One that does not fit is left out whole: a part might match the wrong traffic. */
bool dlep_classification_apply(struct dlep_session *session, const struct dlep_decoding *decoding,
                               const struct dlep_item *item, UNUSED struct dlep_fault *fault)
{
    struct dlep_flow *flow = session->flow;
    unsigned tid = load_be16(item->value.data), count = item->value.data[sizeof(uint16_t)] ?: 1;
    size_t cursor = DLEP_CLASSIFICATION_HEAD;
    struct dlep_item sub;

    forget(flow, tid);
    flow->changed = true;
    if (flow->match_count + count > FLOW_MAX_MATCHES) {
        flow->lacks_classifications = true;
        dlep_flow_ignore(session, DLEP_IGNORED_CLASSIFICATION,
                         "Traffic Classification %u is left out: a modem may have %d flows", tid,
                         FLOW_MAX_MATCHES);
        return true;
    }

    struct flow_match *matches =
        dlep_flow_resize(session, flow->matches, flow->match_count + count, sizeof(*matches));

    if (!matches)
        return false;
    flow->matches = matches;
    for (; count > 0; count--, flow->match_count++) {
        matches[flow->match_count] = (struct flow_match){.tid = tid};
        if (dlep_next_item(item->value, &cursor, &sub))
            dlep_load_match(&decoding->terms, &sub, &matches[flow->match_count]);
    }
    return true;
}
