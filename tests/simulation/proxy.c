/*
 * A proxy that answers ARP and ND for every modem, later than the modem does, and forwards nothing.
 * The gateway may fall for it only where a modem's own answer was lost or overtaken.
 */
#include <netinet/icmp6.h>
#include <netinet/if_ether.h>
#include <netinet/ip6.h>

#include "net/checksum.h"
#include "world.h"

#define PROXY_MAC UINT64_C(0x0a0000000099)
#define PROXY_DELAY_NS (100 * NS_PER_MS)
#define DETECTION_NS (1100 * NS_PER_MS) /* for which a modem's IPv6 address is silent */

struct arp_frame {
    struct ether_header ethernet;
    struct ether_arp arp;
} __attribute__((packed));

struct nd_frame {
    struct ether_header ethernet;
    struct ip6_hdr ip;
    struct nd_neighbor_advert advert; /* a solicitation is laid out alike */
    struct nd_opt_hdr option;
    uint8_t mac[ETH_ALEN];
} __attribute__((packed));

static void turn_back(uint8_t *frame)
{
    memcpy(frame, frame + ETH_ALEN, ETH_ALEN);
    store_be(frame + ETH_ALEN, PROXY_MAC, ETH_ALEN);
}

static void answer_arp(struct modem *modem, const uint8_t *frame)
{
    struct ip_addr addr = modem_address(modem);
    struct arp_frame reply;

    memcpy(&reply, frame, sizeof(reply));
    if (memcmp(reply.arp.arp_tpa, ip_addr_bytes4(&addr), sizeof(reply.arp.arp_tpa)) != 0)
        return;
    turn_back((uint8_t *)&reply);
    reply.arp.arp_op = htobe16(ARPOP_REPLY);
    memcpy(reply.arp.arp_tha, reply.arp.arp_sha, ETH_ALEN);
    memcpy(reply.arp.arp_tpa, reply.arp.arp_spa, sizeof(reply.arp.arp_tpa));
    store_be(reply.arp.arp_sha, PROXY_MAC, ETH_ALEN);
    memcpy(reply.arp.arp_spa, ip_addr_bytes4(&addr), sizeof(reply.arp.arp_spa));
    cable_to_gateway(modem, (struct span){(uint8_t *)&reply, sizeof(reply)}, PROXY_DELAY_NS);
    modem->world->feats->proxy_answers++;
}

/* RFC 4861 section 7.2.8: with Override clear. */
static void answer_nd(struct modem *modem, const uint8_t *frame)
{
    const size_t at = offsetof(struct nd_frame, advert), length = sizeof(struct nd_frame) - at;
    struct ip_addr addr = modem_address(modem);
    struct ip_addr asker = ip_addr_from6(frame + offsetof(struct nd_frame, ip.ip6_src));
    struct nd_frame reply;
    uint8_t *bytes = (uint8_t *)&reply;

    memcpy(&reply, frame, sizeof(reply));
    if (reply.ip.ip6_nxt != IPPROTO_ICMPV6 || reply.advert.nd_na_type != ND_NEIGHBOR_SOLICIT ||
        memcmp(bytes + offsetof(struct nd_frame, advert.nd_na_target), &addr, sizeof(addr)) != 0 ||
        modem->world->now_ns - modem->booted_ns < DETECTION_NS)
        return;
    turn_back(bytes);
    memcpy(bytes + offsetof(struct nd_frame, ip.ip6_src), &addr, sizeof(addr));
    memcpy(bytes + offsetof(struct nd_frame, ip.ip6_dst), &asker, sizeof(asker));
    reply.advert.nd_na_type = ND_NEIGHBOR_ADVERT;
    reply.advert.nd_na_cksum = 0;
    reply.advert.nd_na_flags_reserved = ND_NA_FLAG_SOLICITED;
    reply.option.nd_opt_type = ND_OPT_TARGET_LINKADDR;
    store_be(reply.mac, PROXY_MAC, ETH_ALEN);
    checksum_store(bytes + offsetof(struct nd_frame, advert.nd_na_cksum),
                   checksum_of_pseudo_header(&addr, &asker, IPPROTO_ICMPV6, length) +
                       checksum_of(bytes + at, length));
    cable_to_gateway(modem, (struct span){bytes, sizeof(reply)}, PROXY_DELAY_NS);
    modem->world->feats->proxy_answers++;
}

/* Another worker, or a stack that has started anew, may ask just as an old answer arrives. */
static bool may_be_misled(const struct world *world)
{
    bool harmed = false;

    for (unsigned i = 0; i < world->plan.modems; i++)
        harmed |= world->modems[i].harmed_ns > 0;
    return harmed || world->plan.workers > 1 || world->plan.disasters || world->plan.delay ||
           world->plan.allocation_failures || world->plan.restarts;
}

void proxy_hear(struct world *world, const uint8_t *frame, size_t length)
{
    uint16_t type = load_be16(frame + offsetof(struct ether_header, ether_type));

    require(load_be(frame, ETH_ALEN) != PROXY_MAC || may_be_misled(world),
            "a frame went to the proxy, although its modem had answered first");
    for (unsigned i = 0; frame[0] & GROUP_BIT && i < world->plan.modems; i++) {
        struct modem *modem = &world->modems[i];

        if (modem->host != modem)
            continue;
        if (!modem->is_ip6 && type == ETHERTYPE_ARP)
            answer_arp(modem, frame);
        else if (modem->is_ip6 && type == ETHERTYPE_IPV6 && length == sizeof(struct nd_frame))
            answer_nd(modem, frame);
    }
}
