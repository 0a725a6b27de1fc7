/*
 * The XDP program. It takes IP packets for the gateway's MAC and addresses, and hands each to the
 * socket of the worker that owns its connection. All else goes on to Linux, and so does everything
 * once the sockets are closed. It cannot copy a frame, so ARP, multicast and broadcast reach the
 * gateway through its packet socket.
 *
 * Every offset into a frame is a constant: the verifier would want CAP_PERFMON for any other.
 */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "steer.h"

#define VLAN_ID_MASK 0x0fff
#define IP4_FRAGMENT_MASK 0x3fff
#define IP4_MAPPED 0xffff00000000ULL

struct vlan_tag {
    __be16 control, type;
};

struct ports {
    __be16 source, destination;
};

struct address {
    __u64 high, low;
};

struct packet {
    struct address source, destination;
    __u32 tcp_port; /* zero unless a TCP header follows a plain IP header */
};

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, STEER_MAX_VLANS);
    __type(key, __u32);
    __type(value, struct steer_vlan);
} dlepgw_vlans SEC(".maps");

/* Keyed by `queue * workers + worker`. The loader sets its size. */
struct {
    __uint(type, BPF_MAP_TYPE_XSKMAP);
    __type(key, __u32);
    __type(value, __u32);
} dlepgw_sockets SEC(".maps");

static __always_inline __u64 join(__be32 high, __be32 low)
{
    return (__u64)bpf_ntohl(high) << 32 | bpf_ntohl(low);
}

static __always_inline struct address address6(const struct in6_addr *addr)
{
    const __be32 *words = addr->in6_u.u6_addr32;

    return (struct address){join(words[0], words[1]), join(words[2], words[3])};
}

static __always_inline int parse(struct packet *packet, __be16 type, const void *at,
                                 const void *end)
{
    const struct iphdr *ip4 = at;
    const struct ipv6hdr *ip6 = at;
    const struct ports *ports4 = (const void *)(ip4 + 1), *ports6 = (const void *)(ip6 + 1);

    if (type == bpf_htons(ETH_P_IP) && (const void *)(ports4 + 1) <= end) {
        packet->source = (struct address){0, IP4_MAPPED | bpf_ntohl(ip4->saddr)};
        packet->destination = (struct address){0, IP4_MAPPED | bpf_ntohl(ip4->daddr)};
        if (ip4->protocol == IPPROTO_TCP && ip4->ihl == sizeof(*ip4) / sizeof(__be32) &&
            !(ip4->frag_off & bpf_htons(IP4_FRAGMENT_MASK)))
            packet->tcp_port = bpf_ntohs(ports4->destination);
        return 1;
    }
    if (type == bpf_htons(ETH_P_IPV6) && (const void *)(ports6 + 1) <= end) {
        packet->source = address6(&ip6->saddr);
        packet->destination = address6(&ip6->daddr);
        if (ip6->nexthdr == IPPROTO_TCP)
            packet->tcp_port = bpf_ntohs(ports6->destination);
        return 1;
    }
    return 0;
}

static __always_inline int is_ours(const struct steer_vlan *vlan, const struct packet *packet)
{
#pragma unroll
    for (int i = 0; i < STEER_MAX_RANGES; i++) {
        const struct steer_range *range = &vlan->ranges[i];

        if (packet->destination.high != range->high ||
            packet->destination.low - range->low >= range->count)
            continue;
        return range->port_count == 0 ||
               (packet->tcp_port - range->first_port < range->port_count &&
                !((packet->source.high ^ range->high) & range->subnet_mask_high) &&
                !((packet->source.low ^ range->low) & range->subnet_mask_low));
    }
    return 0;
}

int dlepgw_steer(struct xdp_md *context);

SEC("xdp")
int dlepgw_steer(struct xdp_md *context)
{
    const char *data = (void *)(long)context->data, *end = (void *)(long)context->data_end;
    const struct ethhdr *ethernet = (const void *)data;
    const struct vlan_tag *tag = (const void *)(ethernet + 1);
    struct packet packet = {0};
    __u32 vlan_id = 0;

    if ((const char *)(tag + 1) > end || data + STEER_MAX_FRAME_BYTES < end)
        return XDP_PASS;

    __u64 mac = join(*(const __be32 *)data, *(const __be32 *)(data + sizeof(__be32))) >> 16;

    if (ethernet->h_proto == bpf_htons(ETH_P_8021Q)) {
        vlan_id = bpf_ntohs(tag->control) & VLAN_ID_MASK;
        if (!parse(&packet, tag->type, tag + 1, end))
            return XDP_PASS;
    } else if (!parse(&packet, ethernet->h_proto, ethernet + 1, end)) {
        return XDP_PASS;
    }

    const struct steer_vlan *vlan = bpf_map_lookup_elem(&dlepgw_vlans, &vlan_id);

    /* Some drivers lend the program to the devices below them, where we have no sockets. */
    if (!vlan || vlan->mac != mac || vlan->interface_index != context->ingress_ifindex ||
        !is_ours(vlan, &packet))
        return XDP_PASS;
    return (int)bpf_redirect_map(
        &dlepgw_sockets, context->rx_queue_index * vlan->workers + packet.tcp_port % vlan->workers,
        XDP_PASS);
}
