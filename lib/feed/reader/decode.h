/* From the layout's records to the API's, checking every item. */
#pragma once

#include "feed/reader/lane.h"

/* Constant once made, so that earlier events keep the state that they reported. */
struct modem_copy {
    struct dlepfeed_modem modem;
    uint64_t born;
    struct modem_copy *next_retired;
    _Alignas(FEED_ALIGN) uint8_t items[];
};

/* Returns 0 and a copy to free, or -EBADMSG or -ENOMEM. */
int decode_modem(const struct image *image, struct modem_copy **copy);

/* Points into the image's items. False if they are damaged. */
bool decode_link_addresses(const struct image *image, const struct dlepfeed_address **addresses,
                           uint32_t *count);

/* Leaves the reserved members alone. */
static inline void decode_metrics(const struct feed_metrics *from, struct dlepfeed_metrics *to)
{
    to->present = from->present & ((1u << (DLEPFEED_MTU + 1)) - 1);
    to->mdrr = from->mdrr;
    to->mdrt = from->mdrt;
    to->cdrr = from->cdrr;
    to->cdrt = from->cdrt;
    to->latency = from->latency;
    to->resources = from->resources;
    to->rlqr = from->rlqr;
    to->rlqt = from->rlqt;
    to->mtu = from->mtu;
}
