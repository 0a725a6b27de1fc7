/* Which of a modem's connection points are kept, and which is tried next (RFC 8175 section 7.1). */
#pragma once

#include "modules/dlep/registry/registry.h"

/* Leaves the offer with its best points, complete and in order. With none, that is its sender. */
void registry_choose_points(struct registry *registry, enum link_protocol protocol,
                            unsigned interface, const struct dlep_point *sender,
                            struct dlep_signal *offer);

/* Gives a configured modem the points of its offer, beside its own. Without memory it does not. */
void peer_adopt_points(struct peer *peer, const struct dlep_signal *offer);

/* Fills in the connection for the first usable point from `point_at` on, or says why there is none.
 */
bool peer_choose_point(struct peer *peer, struct peer_connection *connection);
