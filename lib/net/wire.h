/* The layout of the headers that several files share, as byte offsets and lengths. */
#pragma once

#include "base/addr.h"

#define ETH_DESTINATION 0
#define ETH_SOURCE 6
#define ETH_TYPE 12
#define ETH_HEADER 14
#define ETH_TYPE_LENGTH 2
#define ETH_TYPE_IP4 0x0800
#define ETH_TYPE_ARP 0x0806
#define ETH_TYPE_VLAN 0x8100
#define ETH_TYPE_IP6 0x86dd
#define VLAN_TAG_LENGTH 4
#define VLAN_ID_MASK 0x0fff
#define MAC_BROADCAST UINT64_C(0xffffffffffff)
#define MAC_GROUP_BIT (UINT64_C(1) << 40)

#define IP4_TOTAL_LENGTH 2
#define IP4_ID 4
#define IP4_FRAGMENT 6
#define IP4_TTL 8
#define IP4_PROTOCOL 9
#define IP4_CHECKSUM 10
#define IP4_SOURCE 12
#define IP4_DESTINATION 16
#define IP4_HEADER 20
#define IP4_VERSION 4
#define IP4_DONT_FRAGMENT 0x4000
#define IP4_FRAGMENT_MASK 0x3fff /* More Fragments and the offset */

#define IP6_PAYLOAD_LENGTH 4
#define IP6_NEXT_HEADER 6
#define IP6_HOP_LIMIT 7
#define IP6_SOURCE 8
#define IP6_DESTINATION 24
#define IP6_HEADER 40
#define IP6_VERSION 6

#define TTL_MAX 255

enum protocol {
    PROTOCOL_HOP_BY_HOP = 0,
    PROTOCOL_ICMP = 1,
    PROTOCOL_IGMP = 2,
    PROTOCOL_TCP = 6,
    PROTOCOL_UDP = 17,
    PROTOCOL_FRAGMENT = 44,
    PROTOCOL_ICMP6 = 58,
    PROTOCOL_DESTINATION_OPTIONS = 60,
    PROTOCOL_ARP = 256, /* not an IP protocol, so past their numbers */
};

#define UDP_LENGTH 4
#define UDP_CHECKSUM 6
#define UDP_HEADER 8

#define ICMP_TYPE 0
#define ICMP_CODE 1
#define ICMP_CHECKSUM 2
#define ICMP_HEADER 8
#define ICMP6_NEIGHBOUR_SOLICITATION 135
#define ICMP6_NEIGHBOUR_ADVERTISEMENT 136

/* Of both TCP and UDP. */
#define PORT_SOURCE 0
#define PORT_DESTINATION 2

#define TCP_SEQ 4
#define TCP_ACK_NUMBER 8
#define TCP_OFFSET 12
#define TCP_FLAGS 13
#define TCP_WINDOW 14
#define TCP_CHECKSUM 16
#define TCP_URGENT 18
#define TCP_HEADER 20

enum tcp_flag {
    TCP_FIN = 0x01,
    TCP_SYN = 0x02,
    TCP_RST = 0x04,
    TCP_PSH = 0x08,
    TCP_ACK = 0x10,
};

enum tcp_option {
    TCP_OPTION_END = 0,
    TCP_OPTION_NOP = 1,
    TCP_OPTION_MSS = 2,
    TCP_OPTION_WINDOW_SCALE = 3,
    TCP_OPTION_SACK_PERMITTED = 4,
    TCP_OPTION_SACK = 5,
};

/* With the kind and the length themselves. */
#define TCP_OPTION_HEADER 2
#define TCP_OPTION_MSS_LENGTH 4
#define TCP_OPTION_WINDOW_SCALE_LENGTH 3

/* IPv4 and TCP count header lengths in words. */
#define WORD_LENGTH sizeof(uint32_t)

static inline uint64_t load_mac(const uint8_t *from)
{
    return (uint64_t)load_be16(from) << 32 | load_be32(from + sizeof(uint16_t));
}

static inline void store_mac(uint8_t *to, uint64_t mac)
{
    store_be16(to, mac >> 32);
    store_be32(to + sizeof(uint16_t), mac);
}

static inline bool mac_is_unicast(uint64_t mac)
{
    return mac != 0 && !(mac & MAC_GROUP_BIT);
}

/* RFC 1112 section 6.4 and RFC 2464 section 7. */
static inline uint64_t mac_of_group(const struct ip_addr *group)
{
    uint32_t low = load_be32(ip_addr_bytes4(group));

    return ip_addr_is4(group) ? UINT64_C(0x01005e000000) | (low & 0x7fffff)
                              : UINT64_C(0x333300000000) | low;
}

static inline struct ip_addr ip4_of(uint32_t number)
{
    uint8_t bytes[IP4_LENGTH];

    store_be32(bytes, number);
    return ip_addr_from4(bytes);
}

/* ff02::/64, the groups of one link. */
static inline struct ip_addr ip6_link_group(uint64_t id)
{
    return (struct ip_addr){.words = {htobe64(UINT64_C(0xff02) << 48), htobe64(id)}};
}

/* 224.0.0.1 or ff02::1. */
static inline struct ip_addr ip_all_hosts(bool is4)
{
    return is4 ? ip4_of(0xe0000001) : ip6_link_group(1);
}

/* RFC 4291 section 2.7.1. */
static inline struct ip_addr ip6_solicited_node(const struct ip_addr *addr)
{
    return ip6_link_group(UINT64_C(0x1ff000000) | (be64toh(addr->words[1]) & 0xffffff));
}
