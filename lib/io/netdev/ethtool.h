/* What a Linux interface's driver says of it. `fd` is any socket; none of this needs privileges. */
#pragma once

#include "base/util.h"

struct ethtool_queues {
    unsigned receive, send;
};

/* One of each if the driver does not tell. */
struct ethtool_queues ethtool_queues(int fd, const char *interface);

/* Whether a feature, such as "rx-vlan-filter", is on. */
bool ethtool_feature(int fd, const char *interface, const char *feature);
