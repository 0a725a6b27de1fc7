/* A modem's side of the router's Hop Control requests (RFC 8629 section 3.2). */
#include "sim/fleet.h"

/* One with a suppression of its own stays up, so that the router can still reset that. */
void sim_review_hops(struct sim_named *named)
{
    bool suppressed = named->modem->suppressing && sim_natural_hops(named) > 1 &&
                      named->hop_action == DLEP_HOP_RESET;

    if (suppressed == named->suppressed || (suppressed && !named->link.reachable))
        return;
    named->suppressed = suppressed;
    /* A link identifier that has had its Down may not be used again. */
    named->link.reachable = !suppressed && (named->key.id_length == 0 || !named->announced);
    sim_announce_later(named->modem);
}

enum dlep_status sim_control_hops(struct sim_named *named, unsigned action)
{
    if (action > DLEP_HOP_SUPPRESS ||
        (action == DLEP_HOP_DIRECT && sim_natural_hops(named) > 1 && !named->potentially_direct))
        return DLEP_REQUEST_DENIED;
    if (action != DLEP_HOP_TERMINATE)
        named->hop_action = action;
    else if (named->hop_action == DLEP_HOP_DIRECT)
        named->hop_action = DLEP_HOP_RESET;
    sim_review_hops(named);
    return DLEP_SUCCESS;
}

enum dlep_status sim_control_all_hops(struct sim_modem *modem, unsigned action)
{
    if (action != DLEP_HOP_RESET && action != DLEP_HOP_SUPPRESS)
        return DLEP_REQUEST_DENIED;
    modem->suppressing = action == DLEP_HOP_SUPPRESS;
    list_for_each(node, &modem->named)
        sim_review_hops(container_of(node, struct sim_named, node));
    return DLEP_SUCCESS;
}
