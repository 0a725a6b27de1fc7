/* DPDK defines two macros that lib/base has too. Include this first, and ours hold. */
#pragma once

#include <rte_common.h>
#include <rte_cycles.h>

#undef container_of
#undef NS_PER_S /* DPDK's is an int, which overflows at three seconds */

#include "base/util.h"
