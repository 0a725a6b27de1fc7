#include "io/netdev/ethtool.h"

#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>

#define FEATURES_PER_BLOCK 32

static bool ask(int fd, const char *interface, void *question)
{
    struct ifreq request = {.ifr_data = question};

    snprintf(request.ifr_name, sizeof(request.ifr_name), "%.*s", IFNAMSIZ - 1, interface);
    return ioctl(fd, SIOCETHTOOL, &request) >= 0;
}

struct ethtool_queues ethtool_queues(int fd, const char *interface)
{
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};

    ask(fd, interface, &channels);
    return (struct ethtool_queues){max_u64(channels.rx_count + channels.combined_count, 1),
                                   max_u64(channels.tx_count + channels.combined_count, 1)};
}

static unsigned count_features(int fd, const char *interface)
{
    union {
        struct ethtool_sset_info info;
        uint8_t room[sizeof(struct ethtool_sset_info) + sizeof(uint32_t)];
    } set = {.info = {.cmd = ETHTOOL_GSSET_INFO, .sset_mask = UINT64_C(1) << ETH_SS_FEATURES}};
    uint32_t count = 0;

    if (ask(fd, interface, &set) && set.info.sset_mask)
        memcpy(&count, set.room + sizeof(set.info), sizeof(count));
    return count;
}

/* A feature's number differs between kernels; only its name is fixed. */
bool ethtool_feature(int fd, const char *interface, const char *feature)
{
    unsigned count = count_features(fd, interface), blocks = count / FEATURES_PER_BLOCK + 1;
    struct ethtool_gstrings *names = calloc(1, sizeof(*names) + count * ETH_GSTRING_LEN);
    struct ethtool_gfeatures *states =
        calloc(1, sizeof(*states) + blocks * sizeof(*states->features));
    bool on = false;

    if (names && states && count > 0) {
        *names = (struct ethtool_gstrings){ETHTOOL_GSTRINGS, ETH_SS_FEATURES, count};
        *states = (struct ethtool_gfeatures){ETHTOOL_GFEATURES, blocks};
        if (!ask(fd, interface, names) || !ask(fd, interface, states))
            count = 0;
        for (unsigned i = 0; i < count; i++) {
            if (strncmp((char *)names->data + i * ETH_GSTRING_LEN, feature, ETH_GSTRING_LEN) == 0)
                on = states->features[i / FEATURES_PER_BLOCK].active >> i % FEATURES_PER_BLOCK & 1;
        }
    }
    free(names);
    free(states);
    return on;
}
