/*
 * A modem's side of pause and credit. Every modem has the same queues and windows, and one
 * classification for all of its destinations. It carries no traffic, so it goes by what the router
 * says is left.
 */
#include "dlep/flow/flow.h"
#include "sim/fleet.h"

#define EXPEDITED_DSCP 46
#define ASSURED_DSCPS (1 << 10 | 1 << 12 | 1 << 14)
#define VOICE_PCP 5
#define PORTION_BYTES (64 * KIB) /* at the start, and for each request */
#define WINDOW_BYTES MIB

static const struct flow_queue queues[SIM_QUEUES] = {
    {.index = 0, .size_bytes = WINDOW_BYTES},
    {.index = 1, .size_bytes = PORTION_BYTES, .dscps = UINT64_C(1) << EXPEDITED_DSCP},
    {.index = 2, .size_bytes = WINDOW_BYTES, .dscps = ASSURED_DSCPS},
};

void sim_flow_declare(struct dlep_session *session, struct writer *items)
{
    bool has_diffserv = dlep_terms_have(&session->terms, DLEP_DIFFSERV_CREDIT);
    /* An Ethernet wildcard would take precedence over every DSCP. */
    const struct flow_match matches[] = {
        {.tid = SIM_TID,
         .fid = SIM_DEFAULT_FID,
         .kind = has_diffserv ? FLOW_MATCH_DIFFSERV : FLOW_MATCH_ETHERNET},
        {.tid = SIM_TID, .fid = SIM_VOICE_FID, .kind = FLOW_MATCH_ETHERNET, .pcps = 1 << VOICE_PCP},
        {.tid = SIM_TID,
         .fid = SIM_VOICE_FID,
         .kind = FLOW_MATCH_DIFFSERV,
         .dscps = UINT64_C(1) << EXPEDITED_DSCP},
    };
    struct flow_match usable[ARRAY_SIZE(matches)];
    size_t count = 0;

    if (dlep_terms_have(&session->terms, DLEP_PAUSE))
        dlep_encode_queues(items, queues, ARRAY_SIZE(queues));
    if (!dlep_terms_use_credit(&session->terms))
        return;
    for (size_t i = 0; i < ARRAY_SIZE(matches); i++)
        if (matches[i].kind == FLOW_MATCH_DIFFSERV
                ? has_diffserv
                : dlep_terms_have(&session->terms, DLEP_ETHERNET_CREDIT))
            usable[count++] = matches[i];
    dlep_encode_classification(items, usable, count);
    for (unsigned fid = SIM_DEFAULT_FID; fid <= SIM_VOICE_FID; fid++)
        dlep_encode_window(items, fid, PORTION_BYTES, WINDOW_BYTES);
}

/* RFC 8651 section 3.1 goes by the modem's own list, whatever the router's has. */
void sim_flow_declare_listed(const struct sim_modem *modem, struct writer *items)
{
    const struct dlep_terms *terms = &modem->session.terms;

    if (terms->offer->extensions & ~terms->extensions & DLEP_EXTENSION_BIT(DLEP_PAUSE))
        dlep_encode_queues(items, queues, ARRAY_SIZE(queues));
}

/* RFC 9893 section 2.2.2 wants a Grant even if the request named no window of ours. */
void sim_flow_requested(struct dlep_session *session, const struct dlep_message *request,
                        struct writer *grants)
{
    container_of(session, struct sim_modem, session)->sim->stats.requests++;
    for (unsigned fid = SIM_DEFAULT_FID; fid <= SIM_VOICE_FID; fid++) {
        uint64_t left = 0;

        dlep_credit_status(request, fid, &left);
        if (dlep_credit_is_requested(request, fid))
            dlep_encode_grant(grants, fid,
                              min_u64(PORTION_BYTES, WINDOW_BYTES - min_u64(left, WINDOW_BYTES)));
    }
    if (grants->length == 0)
        dlep_encode_grant(grants, SIM_DEFAULT_FID, 0);
}
