/* Reads a port's name, which may be DPDK's device arguments. */
#include "io/dpdk/dpdk.h"

#include <rte_pci.h>

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

enum dpdk_kind dpdk_kind_of(const char *port)
{
    char device[IO_PORT_MAX];
    struct rte_pci_addr address;

    snprintf(device, sizeof(device), "%.*s", (int)strcspn(port, ","), port);
    if (io_port_unprefixed(port) != port || starts_with(port, "net_af_xdp") ||
        starts_with(port, "net_af_packet"))
        return DPDK_LINUX;
    if (starts_with(port, "net_memif"))
        return DPDK_MEMIF;
    if (rte_pci_addr_parse(device, &address) == 0)
        return DPDK_PCI;
    if (strchr(port, ',') || (starts_with(port, "net_") && if_nametoindex(port) == 0))
        return DPDK_OTHER;
    return DPDK_LINUX;
}

bool dpdk_argument(const char *devargs, const char *key, char *value, size_t capacity)
{
    size_t length = strlen(key);

    for (const char *at = strchr(devargs, ','); at; at = strchr(at + 1, ',')) {
        if (starts_with(at + 1, key) && at[length + 1] == '=') {
            at += length + 2;
            snprintf(value, capacity, "%.*s", (int)strcspn(at, ","), at);
            return true;
        }
    }
    return false;
}
