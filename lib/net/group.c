/*
 * Multicast membership, so that snooping switches forward our groups: IGMPv3 (RFC 3376) and MLDv2
 * (RFC 3810), or the version of an older querier. The two differ only in sizes and numbers.
 * We take every source of a group and never leave one, so each report simply lists all groups.
 */
#include "net/output.h"

#define ROBUSTNESS 2
#define UNSOLICITED_INTERVAL_NS NS_PER_S
#define OLD_QUERIER_NS (260 * NS_PER_S)
#define ANSWER_DELAY_MAX_NS (10 * NS_PER_S)

#define IGMP_V1_REPORT 0x12
#define MLD_MAX_RESPONSE 4
#define REPORT_RECORD_COUNT 6
#define RECORD_HEADER 4
#define MODE_IS_EXCLUDE 2
#define CHANGE_TO_EXCLUDE 4
#define QUERY_EXTENSION 4 /* the least by which a new query is longer than an old one */
#define GROUPS_MAX (NET_MAX_GROUPS + NET_MAX_ADDRESSES)

struct dialect {
    uint8_t protocol;
    uint8_t report, old_report;
    uint8_t address_length;
    uint8_t group_at; /* in a query and in an old report, which end with it */
};

static const struct dialect igmp = {PROTOCOL_IGMP, 0x22, 0x16, IP4_LENGTH, 4};
static const struct dialect mld = {PROTOCOL_ICMP6, 143, 131, IP6_LENGTH, 8};

static const struct dialect *dialect_of(const struct reporter *reporter)
{
    return reporter->is4 ? &igmp : &mld;
}

static const uint8_t *wire_bytes(const struct ip_addr *addr)
{
    return ip_addr_is4(addr) ? ip_addr_bytes4(addr) : addr->bytes;
}

static int index_of(const struct ip_addr *groups, unsigned count, const struct ip_addr *group)
{
    for (unsigned i = 0; i < count; i++)
        if (ip_addr_equal(&groups[i], group))
            return i;
    return -1;
}

static unsigned list_groups(const struct reporter *reporter, struct ip_addr groups[GROUPS_MAX])
{
    const struct interface *interface = reporter->interface;
    struct ip_addr all_hosts = ip_all_hosts(reporter->is4);
    unsigned count = 0;

    if (!interface_source(interface, &all_hosts))
        return 0;
    for (unsigned i = 0; i < interface->group_count; i++)
        if (ip_addr_is4(&interface->groups[i]) == reporter->is4 &&
            !ip_addr_equal(&interface->groups[i], &all_hosts))
            groups[count++] = interface->groups[i];
    for (unsigned i = 0; !reporter->is4 && i < interface->config.address_count; i++) {
        const struct ip_addr *addr = &interface->config.addresses[i].addr;
        struct ip_addr group = ip6_solicited_node(addr);

        if (!ip_addr_is4(addr) && index_of(groups, count, &group) < 0)
            groups[count++] = group;
    }
    return count;
}

static bool send_report(const struct reporter *reporter, const struct ip_addr *destination,
                        const uint8_t *message, size_t length)
{
    const struct ip_addr *source = interface_source(reporter->interface, destination), none = {0};
    /* RFC 3810 section 5.2.13: from a link-local address or, until we have one, from none. */
    bool has_source = reporter->is4 || (ip_addr_is_link_local6(source) &&
                                        interface_owns(reporter->interface, source));
    struct route route = {
        .interface = reporter->interface,
        .mac = mac_of_group(destination),
        .source = has_source ? source : &none,
        .destination = destination,
        .protocol = dialect_of(reporter)->protocol,
        .router_alert = true,
    };

    return icmp_send(&route, message, length);
}

static bool send_old_reports(const struct reporter *reporter, const struct ip_addr *groups,
                             unsigned count)
{
    const struct dialect *dialect = dialect_of(reporter);
    bool v1 = reporter->interface->net->now_ns < reporter->igmp_v1_querier_until_ns;
    uint8_t message[ICMP_HEADER + IP6_LENGTH] = {v1 ? IGMP_V1_REPORT : dialect->old_report};

    for (unsigned i = 0; i < count; i++) {
        memcpy(message + dialect->group_at, wire_bytes(&groups[i]), dialect->address_length);
        if (!send_report(reporter, &groups[i], message,
                         dialect->group_at + dialect->address_length))
            return false;
    }
    return true;
}

static bool send_new_report(const struct reporter *reporter, const struct ip_addr *groups,
                            unsigned count)
{
    const struct dialect *dialect = dialect_of(reporter);
    /* 224.0.0.22 or ff02::16. */
    struct ip_addr routers = reporter->is4 ? ip4_of(0xe0000016) : ip6_link_group(0x16);
    uint8_t message[ICMP_HEADER + GROUPS_MAX * (RECORD_HEADER + IP6_LENGTH)] = {dialect->report};
    uint8_t *record = message + ICMP_HEADER;

    store_be16(message + REPORT_RECORD_COUNT, count);
    for (unsigned i = 0; i < count; i++, record += RECORD_HEADER + dialect->address_length) {
        record[0] = reporter->announcements > 0 ? CHANGE_TO_EXCLUDE : MODE_IS_EXCLUDE;
        memcpy(record + RECORD_HEADER, wire_bytes(&groups[i]), dialect->address_length);
    }
    return send_report(reporter, &routers, message, record - message);
}

static void report(struct reporter *reporter)
{
    struct net *net = reporter->interface->net;
    struct ip_addr groups[GROUPS_MAX];
    unsigned count = list_groups(reporter, groups);

    if (count == 0)
        return;
    if (!(net->now_ns < reporter->old_querier_until_ns ? send_old_reports(reporter, groups, count)
                                                       : send_new_report(reporter, groups, count)))
        timer_set(net->timers, &reporter->timer, net->now_ns + NO_BUFFER_RETRY_NS);
    else if (reporter->announcements > 0 && --reporter->announcements > 0)
        timer_set(net->timers, &reporter->timer, net->now_ns + UNSOLICITED_INTERVAL_NS);
}

static void on_timer(struct timer *timer, uint64_t now_ns)
{
    struct reporter *reporter = container_of(timer, struct reporter, timer);

    stack_set_time(reporter->interface->net, now_ns);
    report(reporter);
}

void group_announce(struct reporter *reporter)
{
    if (!reporter->interface->link || reporter->interface->net->secondary)
        return;
    reporter->announcements = ROBUSTNESS;
    report(reporter);
}

/* A large code is a floating-point number for more than it reads as, and sooner is allowed. */
static uint64_t max_delay_ns(const struct packet *packet)
{
    const uint64_t igmp_unit_ns = 100 * NS_PER_MS;

    return min_u64(packet->is4 ? packet->data[ICMP_CODE] * igmp_unit_ns
                               : load_be16(packet->data + MLD_MAX_RESPONSE) * NS_PER_MS,
                   ANSWER_DELAY_MAX_NS);
}

static struct ip_addr group_in(const struct reporter *reporter, const uint8_t *field)
{
    return reporter->is4 ? ip_addr_from4(field) : ip_addr_from6(field);
}

static bool concerns_us(const struct reporter *reporter, const uint8_t *field)
{
    struct ip_addr group = group_in(reporter, field);
    struct ip_addr groups[GROUPS_MAX];

    return !ip_addr_is_multicast(&group) ||
           index_of(groups, list_groups(reporter, groups), &group) >= 0;
}

/* RFC 3376 section 7.2.1 and RFC 3810 section 8.2.1: only a general query tells the version. */
static void note_old_query(struct reporter *reporter, bool is_v1, const uint8_t *field)
{
    uint64_t until_ns = reporter->interface->net->now_ns + OLD_QUERIER_NS;
    struct ip_addr group = group_in(reporter, field);

    if (is_v1)
        reporter->igmp_v1_querier_until_ns = until_ns;
    if (is_v1 || !ip_addr_is_multicast(&group))
        reporter->old_querier_until_ns = until_ns;
}

void group_query_input(const struct packet *packet)
{
    struct net *net = packet->interface->net;
    struct reporter *reporter = packet->is4 ? &packet->interface->igmp : &packet->interface->mld;
    const struct dialect *dialect = dialect_of(reporter);
    size_t old_length = dialect->group_at + dialect->address_length;

    if ((packet->length != old_length && packet->length < old_length + QUERY_EXTENSION) ||
        packet->ttl != 1 || (!packet->is4 && !ip_addr_is_link_local6(&packet->source))) {
        COUNT(net, drop_bad_icmp);
        return;
    }

    const uint8_t *field = packet->data + dialect->group_at;
    /* RFC 2236 section 4: IGMPv1 names neither a time nor a group. */
    bool is_v1 = packet->is4 && packet->length == old_length && packet->data[ICMP_CODE] == 0;

    if (packet->length == old_length)
        note_old_query(reporter, is_v1, field);
    if (net->secondary || !(is_v1 || concerns_us(reporter, field)))
        return;

    uint64_t deadline_ns =
        net->now_ns + rand_below(&net->rand, is_v1 ? ANSWER_DELAY_MAX_NS : max_delay_ns(packet));

    if (!timer_is_set(&reporter->timer) || deadline_ns < reporter->timer.deadline_ns)
        timer_set(net->timers, &reporter->timer, deadline_ns);
}

int group_find(const struct interface *interface, const struct ip_addr *group)
{
    return index_of(interface->groups, interface->group_count, group);
}

int group_join(struct interface *interface, const struct ip_addr *group)
{
    if (group_find(interface, group) < 0 && interface->group_count < NET_MAX_GROUPS) {
        interface->groups[interface->group_count++] = *group;
        group_announce(ip_addr_is4(group) ? &interface->igmp : &interface->mld);
    }
    return group_find(interface, group);
}

void group_init(struct interface *interface)
{
    interface->igmp = (struct reporter){.interface = interface, .is4 = true};
    interface->mld = (struct reporter){.interface = interface};
    timer_init(&interface->igmp.timer, on_timer);
    timer_init(&interface->mld.timer, on_timer);
}

void group_stop(struct interface *interface)
{
    timer_cancel(&interface->igmp.timer);
    timer_cancel(&interface->mld.timer);
}
