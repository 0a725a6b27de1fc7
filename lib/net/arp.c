/* ARP for IPv4 over Ethernet (RFC 826). */
#include "net/neighbour.h"
#include "net/output.h"

#define ARP_OPERATION 6
#define ARP_SENDER_MAC 8
#define ARP_SENDER 14
#define ARP_TARGET_MAC 18
#define ARP_TARGET 24
#define ARP_LENGTH 28

#define ARP_REQUEST 1
#define ARP_REPLY 2

/* The hardware and protocol types, and their addresses' lengths. */
static const uint8_t arp_kind[ARP_OPERATION] = {0x00, 0x01, 0x08, 0x00, EUI48_LENGTH, IP4_LENGTH};

static bool arp_send(struct interface *interface, uint16_t operation, uint64_t mac,
                     const struct ip_addr *source, const struct ip_addr *target)
{
    uint8_t *arp = output_frame(interface, mac, ETH_TYPE_ARP, ARP_LENGTH);

    if (!arp)
        return false;
    conflict_note_sent(interface, mac);
    memcpy(arp, arp_kind, sizeof(arp_kind));
    store_be16(arp + ARP_OPERATION, operation);
    store_mac(arp + ARP_SENDER_MAC, interface->config.mac);
    memcpy(arp + ARP_SENDER, ip_addr_bytes4(source), IP4_LENGTH);
    store_mac(arp + ARP_TARGET_MAC, operation == ARP_REPLY ? mac : 0);
    memcpy(arp + ARP_TARGET, ip_addr_bytes4(target), IP4_LENGTH);
    return true;
}

bool arp_request(struct interface *interface, uint64_t mac, const struct ip_addr *source,
                 const struct ip_addr *target)
{
    return arp_send(interface, ARP_REQUEST, mac, source, target);
}

static bool is_well_formed(const struct packet *packet)
{
    if (packet->length < ARP_LENGTH || memcmp(packet->data, arp_kind, sizeof(arp_kind)) != 0)
        return false;

    uint16_t operation = load_be16(packet->data + ARP_OPERATION);
    uint64_t mac = load_mac(packet->data + ARP_SENDER_MAC);

    return (operation == ARP_REQUEST || operation == ARP_REPLY) && mac_is_unicast(mac) &&
           mac != packet->interface->config.mac;
}

void arp_input(const struct packet *packet)
{
    struct interface *interface = packet->interface;

    if (!is_well_formed(packet)) {
        COUNT(interface->net, drop_bad_arp);
        return;
    }

    uint64_t mac = load_mac(packet->data + ARP_SENDER_MAC);
    struct ip_addr sender = ip_addr_from4(packet->data + ARP_SENDER);
    struct ip_addr target = ip_addr_from4(packet->data + ARP_TARGET);
    bool is_request = load_be16(packet->data + ARP_OPERATION) == ARP_REQUEST;
    enum neighbour_claim claim =
        is_request || ip_addr_equal(&sender, &target) ? CLAIM_OWN : CLAIM_ANSWER;

    if (interface_address(interface, &sender)) {
        conflict_over_address(interface, &sender, mac);
        return;
    }
    if (is_request && interface_owns(interface, &target)) {
        claim = CLAIM_ASKS_US;
        if (!interface->net->secondary && !interface_borrows(interface, &target))
            arp_send(interface, ARP_REPLY, mac, &target, &sender);
    }
    neighbour_learn(interface, &sender, mac, claim);
}

struct ip_addr arp_claimed_address(const struct packet *packet)
{
    if (packet->length < ARP_LENGTH)
        return (struct ip_addr){0};
    return ip_addr_from4(packet->data +
                         (load_be32(packet->data + ARP_SENDER) ? ARP_SENDER : ARP_TARGET));
}
