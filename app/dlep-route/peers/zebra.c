#include "peers/zebra.h"

#include <linux/rtnetlink.h>
#include <stdio.h>
#include <stdlib.h>

/* The subscriptions that tell the socket of zebra's main thread from other listeners'. */
#define ZEBRA_GROUPS (RTMGRP_LINK | RTMGRP_IPV4_ROUTE | RTMGRP_IPV4_MROUTE | RTMGRP_NEIGH)

bool zebra_is_behind(void)
{
    FILE *sockets = fopen("/proc/self/net/netlink", "re");
    bool is_behind = false;

    if (!sockets)
        return false;
    /* The columns are the kernel's address, the protocol, the port, the groups and unread bytes. */
    for (char line[256]; !is_behind && fgets(line, sizeof(line), sockets);) {
        char protocol[16], groups[16], unread[16];

        is_behind = sscanf(line, "%*s %15s %*s %15s %15s", protocol, groups, unread) == 3 &&
                    strtoul(protocol, NULL, 10) == NETLINK_ROUTE &&
                    (strtoul(groups, NULL, 16) & ZEBRA_GROUPS) == ZEBRA_GROUPS &&
                    strtoul(unread, NULL, 10) > 0;
    }
    fclose(sockets);
    return is_behind;
}
