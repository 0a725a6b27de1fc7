/*
 * The rule as a socket filter, in classic BPF, which needs no privilege. A socket gets only copies,
 * so the filter may err towards too many: it does not ask which of our VLANs has which address.
 * Linux has moved any VLAN tag out of the frame by the time that it runs.
 */
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <netinet/icmp6.h>
#include <netinet/igmp.h>
#include <sys/socket.h>

#include "io/netdev/rule.h"
#include "net/wire.h"

#define WORD sizeof(uint32_t)
#define IP_AT(field) (ETH_HEADER + (field))
#define IP6_PAYLOAD_AT(field) (ETH_HEADER + IP6_HEADER + (field))
/* RFC 826, for Ethernet and IPv4. */
#define ARP_OPERATION_AT (ETH_HEADER + 6)
#define ARP_SENDER_AT (ETH_HEADER + 14)
#define ARP_TARGET_AT (ETH_HEADER + 24)
#define ARP_REQUEST 1
#define ROUTER_ALERT_HEADER 8 /* the hop-by-hop options of an MLD message */

/* The filter's memory cells. */
enum {
    CELL_PROTOCOL,
    CELL_PORT,
};

/* Classic BPF jumps only forwards, so these are in the order of the program. */
enum label {
    SERVED_VLAN,
    OUR_MAC,
    ARP,
    IP6,
    IP6_OPTIONS,
    IP6_ADDRESSES,
    BORROWED,
    GROUP,
    DATAGRAM,
    ACCEPT,
    REJECT,
    LABEL_COUNT,
};

struct program {
    const struct rule *rule;
    bool exact;
    unsigned length; /* it counts on past the room */
    unsigned labels[LABEL_COUNT];
    struct sock_filter code[BPF_MAXINSNS];
};

static void emit(struct program *program, struct sock_filter instruction)
{
    if (program->length < BPF_MAXINSNS)
        program->code[program->length] = instruction;
    program->length++;
}

static void statement(struct program *program, uint16_t code, uint32_t value)
{
    emit(program, (struct sock_filter)BPF_STMT(code, value));
}

static void load(struct program *program, uint16_t size, uint32_t at)
{
    statement(program, BPF_LD | BPF_ABS | size, at);
}

static void place(struct program *program, enum label label)
{
    program->labels[label] = program->length;
}

/* It holds the label until `resolve`. Unlike a conditional jump, it reaches any distance. */
static void go_to(struct program *program, enum label label)
{
    statement(program, BPF_JMP | BPF_JA, label);
}

static void skip(struct program *program, uint16_t test, uint32_t value, uint8_t if_so,
                 uint8_t if_not)
{
    emit(program, (struct sock_filter)BPF_JUMP(BPF_JMP | test, value, if_so, if_not));
}

static void if_equal(struct program *program, uint32_t value, enum label label)
{
    skip(program, BPF_JEQ, value, 0, 1);
    go_to(program, label);
}

static void unless_equal(struct program *program, uint32_t value, enum label label)
{
    skip(program, BPF_JEQ, value, 1, 0);
    go_to(program, label);
}

static void if_within(struct program *program, uint32_t first, uint32_t count, enum label label)
{
    statement(program, BPF_ALU | BPF_SUB, first);
    skip(program, BPF_JGE, count, 1, 0);
    go_to(program, label);
}

/* Jumps if the frame has one of `count` addresses from `addr` on at that offset. */
static void if_address(struct program *program, uint32_t at, const struct ip_addr *addr,
                       uint32_t count, enum label label)
{
    const unsigned per_word = 2, for_last_word = 4; /* instructions */
    uint32_t last = load_be32(ip_addr_bytes4(addr));
    bool carries = last + (count - 1) < last;
    unsigned fixed_words = ip_addr_is4(addr) ? 0 : IP6_LENGTH / WORD - 1 - carries;

    for (unsigned i = 0; i < fixed_words; i++) {
        load(program, BPF_W, at + i * WORD);
        skip(program, BPF_JEQ, load_be32(addr->bytes + i * WORD), 0,
             (fixed_words - 1 - i) * per_word + for_last_word);
    }
    load(program, BPF_W, at + (ip_addr_is4(addr) ? 0 : IP6_LENGTH - WORD));
    if_within(program, last, count, label);
}

static void if_our_address(struct program *program, uint32_t at, bool is4, enum label own,
                           enum label borrowed)
{
    const struct rule *rule = program->rule;
    const struct ip_addr *last = NULL; /* a port's VLANs have the same link-local address */

    if (!program->exact) {
        go_to(program, own);
        return;
    }
    for (unsigned i = 0; i < rule->interface_count; i++) {
        const struct net_interface_config *interface = rule->interfaces[i];

        for (unsigned j = 0; j < interface->address_count; j++) {
            const struct ip_addr *addr = &interface->addresses[j].addr;
            uint32_t hosts = rule_hosts(interface, j);

            if (ip_addr_is4(addr) != is4 || (hosts == 1 && last && ip_addr_equal(last, addr)))
                continue;
            if_address(program, at, addr, hosts, j < interface->borrowed_count ? borrowed : own);
            last = addr;
        }
    }
}

static void sort_by_destination(struct program *program, uint32_t at, bool is4)
{
    const struct rule *rule = program->rule;

    if_our_address(program, at, is4, ACCEPT, BORROWED);
    for (unsigned i = 0; program->exact && i < rule->group_count; i++) {
        if (ip_addr_is4(&rule->groups[i]) == is4)
            if_address(program, at, &rule->groups[i], 1, GROUP);
    }
}

static void write_ethernet(struct program *program)
{
    const struct rule *rule = program->rule;

    /* PACKET_IGNORE_OUTGOING has no effect in a fanout group, which the driver always joins. */
    load(program, BPF_B, SKF_AD_OFF + SKF_AD_PKTTYPE);
    if_equal(program, PACKET_OUTGOING, REJECT);
    load(program, BPF_B, SKF_AD_OFF + SKF_AD_VLAN_TAG_PRESENT);
    skip(program, BPF_JEQ, 0, 2, 0);
    load(program, BPF_H, SKF_AD_OFF + SKF_AD_VLAN_TAG);
    statement(program, BPF_ALU | BPF_AND, VLAN_ID_MASK);
    for (unsigned i = 0; i < rule->interface_count; i++)
        if_equal(program, rule->interfaces[i]->vlan, SERVED_VLAN);
    go_to(program, REJECT);

    place(program, SERVED_VLAN);
    load(program, BPF_H, ETH_DESTINATION);
    skip(program, BPF_JSET, MAC_GROUP_BIT >> 32, 0, 1);
    go_to(program, OUR_MAC);
    unless_equal(program, rule->mac >> 32, REJECT);
    load(program, BPF_W, ETH_DESTINATION + EUI48_LENGTH - WORD);
    unless_equal(program, rule->mac, REJECT);

    place(program, OUR_MAC);
    load(program, BPF_H, ETH_TYPE);
    if_equal(program, ETH_TYPE_ARP, ARP);
    if_equal(program, ETH_TYPE_IP6, IP6);
    unless_equal(program, ETH_TYPE_IP4, REJECT);
}

static void write_ip4(struct program *program)
{
    const unsigned igmp_test = 3; /* instructions */

    statement(program, BPF_LDX | BPF_B | BPF_MSH, ETH_HEADER);
    statement(program, BPF_LD | BPF_H | BPF_IND, ETH_HEADER + PORT_DESTINATION);
    statement(program, BPF_ST, CELL_PORT);
    load(program, BPF_B, IP_AT(IP4_PROTOCOL));
    statement(program, BPF_ST, CELL_PROTOCOL);
    skip(program, BPF_JEQ, PROTOCOL_IGMP, 0, igmp_test);
    statement(program, BPF_LD | BPF_B | BPF_IND, ETH_HEADER + ICMP_TYPE);
    if_equal(program, IGMP_MEMBERSHIP_QUERY, ACCEPT);
    sort_by_destination(program, IP_AT(IP4_DESTINATION), true);
    load(program, BPF_W, ETH_DESTINATION);
    if_equal(program, UINT32_MAX, DATAGRAM);
    go_to(program, REJECT);
}

/* All but the questions that other hosts ask each other. */
static void write_arp(struct program *program)
{
    place(program, ARP);
    load(program, BPF_H, ARP_OPERATION_AT);
    unless_equal(program, ARP_REQUEST, ACCEPT);
    if_our_address(program, ARP_TARGET_AT, true, ACCEPT, ACCEPT);
    if_our_address(program, ARP_SENDER_AT, true, ACCEPT, ACCEPT);
    load(program, BPF_W, ARP_SENDER_AT);
    statement(program, BPF_MISC | BPF_TAX, 0);
    load(program, BPF_W, ARP_TARGET_AT);
    skip(program, BPF_JEQ | BPF_X, 0, 0, 1); /* an announcement */
    go_to(program, ACCEPT);
    go_to(program, REJECT);
}

static void write_ip6(struct program *program)
{
    place(program, IP6);
    load(program, BPF_H, IP6_PAYLOAD_AT(PORT_DESTINATION));
    statement(program, BPF_ST, CELL_PORT);
    load(program, BPF_B, IP_AT(IP6_NEXT_HEADER));
    statement(program, BPF_ST, CELL_PROTOCOL);
    if_equal(program, PROTOCOL_HOP_BY_HOP, IP6_OPTIONS);
    unless_equal(program, PROTOCOL_ICMP6, IP6_ADDRESSES);
    load(program, BPF_B, IP6_PAYLOAD_AT(ICMP_TYPE));
    if_equal(program, ICMP6_NEIGHBOUR_ADVERTISEMENT, ACCEPT);
    if_equal(program, MLD_LISTENER_QUERY, ACCEPT);
    unless_equal(program, ICMP6_NEIGHBOUR_SOLICITATION, IP6_ADDRESSES);

    /* Linux answers for its own addresses. An answer of ours would deny that it is a router. */
    if_our_address(program, IP6_PAYLOAD_AT(ICMP_HEADER), false, ACCEPT, REJECT);
    go_to(program, REJECT);

    place(program, IP6_OPTIONS);
    load(program, BPF_H, IP6_PAYLOAD_AT(0));
    unless_equal(program, PROTOCOL_ICMP6 << 8, IP6_ADDRESSES);
    load(program, BPF_B, IP6_PAYLOAD_AT(ROUTER_ALERT_HEADER + ICMP_TYPE));
    if_equal(program, MLD_LISTENER_QUERY, ACCEPT);

    place(program, IP6_ADDRESSES);
    sort_by_destination(program, IP_AT(IP6_DESTINATION), false);
    go_to(program, REJECT);
}

static void write_ports(struct program *program)
{
    const struct rule *rule = program->rule;

    place(program, BORROWED);
    statement(program, BPF_LD | BPF_MEM, CELL_PROTOCOL);
    unless_equal(program, PROTOCOL_TCP, DATAGRAM);
    statement(program, BPF_LD | BPF_MEM, CELL_PORT);
    if_within(program, rule->interfaces[0]->first_local_port, rule->interfaces[0]->local_port_count,
              ACCEPT);
    go_to(program, REJECT);

    place(program, GROUP); /* the stack finds the port behind IPv6's options */
    statement(program, BPF_LD | BPF_MEM, CELL_PROTOCOL);
    if_equal(program, PROTOCOL_HOP_BY_HOP, ACCEPT);
    if_equal(program, PROTOCOL_DESTINATION_OPTIONS, ACCEPT);

    place(program, DATAGRAM);
    statement(program, BPF_LD | BPF_MEM, CELL_PROTOCOL);
    unless_equal(program, PROTOCOL_UDP, REJECT);
    statement(program, BPF_LD | BPF_MEM, CELL_PORT);
    for (unsigned i = 0; i < rule->udp_port_count; i++)
        if_equal(program, rule->udp_ports[i], ACCEPT);
    go_to(program, REJECT);
}

static void resolve(struct program *program)
{
    for (unsigned i = 0; i < program->length; i++) {
        struct sock_filter *instruction = &program->code[i];

        if (instruction->code == (BPF_JMP | BPF_JA))
            instruction->k = program->labels[instruction->k] - i - 1;
    }
}

static bool attach(struct program *program, int fd)
{
    program->length = 0;
    write_ethernet(program);
    write_ip4(program);
    write_arp(program);
    write_ip6(program);
    write_ports(program);
    place(program, ACCEPT);
    statement(program, BPF_RET, UINT32_MAX);
    place(program, REJECT);
    statement(program, BPF_RET, 0);
    if (program->length > BPF_MAXINSNS)
        return false;
    resolve(program);

    struct sock_fprog whole = {program->length, program->code};

    return setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &whole, sizeof(whole)) == 0;
}

bool rule_filter_socket(const struct rule *rule, int fd, bool *exact, struct error *error)
{
    struct program program = {.rule = rule, .exact = true};

    *exact = attach(&program, fd);
    program.exact = false;
    return *exact || attach(&program, fd) ||
           error_set(error, "cannot filter the packet socket: %m; raise net.core.optmem_max");
}
