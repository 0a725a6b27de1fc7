/* A modem's side of the router's Hop Control requests (RFC 8629 section 3.2). */
#include "sim/fleet.h"

/* One with a suppression of its own stays up, so that the router can still reset that. */
void sim_review_hops(struct sim_stored *stored)
{
    bool suppressed = stored->modem->suppressing && sim_unmodified_hops(stored) > 1 &&
                      stored->hop_action == DLEP_HOP_RESET;

    if (suppressed == stored->suppressed || (suppressed && !stored->link.reachable))
        return;
    stored->suppressed = suppressed;
    /* A link identifier that has had its Down may not be used again. */
    stored->link.reachable = !suppressed && (stored->key.id_length == 0 || !stored->announced);
    sim_announce_later(stored->modem);
}

enum dlep_status sim_control_hops(struct sim_stored *stored, unsigned action)
{
    if (action > DLEP_HOP_SUPPRESS ||
        (action == DLEP_HOP_DIRECT && sim_unmodified_hops(stored) > 1 &&
         !stored->potentially_direct))
        return DLEP_REQUEST_DENIED;
    if (action != DLEP_HOP_TERMINATE)
        stored->hop_action = action;
    else if (stored->hop_action == DLEP_HOP_DIRECT)
        stored->hop_action = DLEP_HOP_RESET;
    sim_review_hops(stored);
    return DLEP_SUCCESS;
}

enum dlep_status sim_control_all_hops(struct sim_modem *modem, unsigned action)
{
    if (action != DLEP_HOP_RESET && action != DLEP_HOP_SUPPRESS)
        return DLEP_REQUEST_DENIED;
    modem->suppressing = action == DLEP_HOP_SUPPRESS;
    list_for_each(node, &modem->stored)
        sim_review_hops(container_of(node, struct sim_stored, node));
    return DLEP_SUCCESS;
}
