/* The part that gives each neighbour an interface, whose carrier follows the feed. */
#pragma once

#include "core/router.h"

extern const struct part peers_part;
