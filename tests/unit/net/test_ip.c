/* Ethernet, VLANs, IP, echo, UDP and multicast membership. */
#include "rig.h"

#define PING4 IP4("40", "01") PEER_IP4 OUR_IP4 "0800 0000 1234 0001 616263"
#define PONG4 IP4("ff", "01") OUR_IP4 PEER_IP4 "0000 0000 1234 0001 616263"
#define PING6 IP6("40", "3a") PEER_IP6 OUR_IP6 "8000 0000 1234 0001 616263"
#define PONG6 IP6("ff", "3a") OUR_IP6 PEER_IP6 "8100 0000 1234 0001 616263"
#define DATAGRAM "0356 0356 0000 0000 444c4550"
#define UDP4 IP4("40", "11") PEER_IP4 OUR_IP4 DATAGRAM
#define UDP6 IP6("40", "11") PEER_IP6 OUR_IP6 DATAGRAM

#define GROUP4 "e0000075 "
#define GROUP6 "ff020000 00000000 00000000 00010007 "
#define OUR_SOLICITED "ff020000 00000000 00000001 ff000001 "
#define OUR_LINK_LOCAL "fe800000 00000000 00000000 00000001 "
#define IGMP_FROM_US "0800 4600 0000 0000 4000 0102 0000 " OUR_IP4
#define IGMP3_REPORT "01005e000016" OUR_MAC IGMP_FROM_US "e0000016 94040000 2200 0000 0000 0001 "
#define IGMP_QUERY "01005e000001" PEER_MAC IP4("01", "02") PEER_IP4 "e0000001 110a 0000 "
#define MLD_OPTIONS "3a00 05020000 0100 "
#define MLD_QUERY                                                                                 \
    "333300000001" PEER_MAC IP6("01",                                                             \
                                "00") "fe800000 00000000 00000000 00000002" ALL_NODES MLD_OPTIONS \
                                      "8200 0000 03e8 0000" NO_IP6

struct inbox {
    unsigned count;
    struct net_datagram last;
};

static void on_datagram(void *context, UNUSED unsigned interface,
                        const struct net_datagram *datagram)
{
    struct inbox *inbox = context;

    assert_int_equal(datagram->payload.length, 4);
    assert_memory_equal(datagram->payload.data, "DLEP", 4);
    inbox->count++;
    inbox->last = *datagram;
}

static struct net_socket *open_socket(struct rig *rig, struct inbox *inbox, const char *group)
{
    struct net_socket *socket = net_socket_open(rig->net, 0, RIG_PORT, on_datagram, inbox);
    struct ip_addr addr;

    assert_non_null(socket);
    assert_true(!group || (ip_addr_parse(group, &addr) && net_socket_join(socket, &addr)));
    return socket;
}

static bool send_to(struct net_socket *socket, const char *address, struct span payload)
{
    struct net_datagram datagram = {.payload = payload};

    assert_true(ip_endpoint_parse(address, RIG_PORT, &datagram.destination));
    return net_socket_send(socket, &datagram);
}

RIG_TEST(echo_is_answered_in_both_families_at_a_limited_rate)
{
    rig_input(rig, INBOUND PING4);
    rig_expect(rig, OUTBOUND PONG4);
    rig_input(rig, INBOUND PING6);
    rig_expect(rig, OUTBOUND PONG6);
    for (unsigned i = 0; i < 100; i++)
        rig_input(rig, INBOUND PING4);
    assert_int_equal(rig_discard(rig), 98);
    assert_counted(rig, drop_rate, 2);
}

RIG_TEST(padding_options_and_extension_headers_are_skipped)
{
    struct frame padded = rig_frame(INBOUND PING4);

    memset(padded.data + padded.length, 0x55, 15);
    padded.length += 15;
    rig_input_quietly(rig, &padded);
    rig_expect(rig, OUTBOUND PONG4);
    rig_input(rig, INBOUND "0800 4600 0000 0000 0000 4001 0000" PEER_IP4 OUR_IP4
                           "01010100 0800 0000 1234 0001 616263");
    rig_expect(rig, OUTBOUND PONG4);
    rig_input(rig, INBOUND IP6("40", "00") PEER_IP6 OUR_IP6
              "3a00 0104 00000000 8000 0000 1234 0001 616263");
    rig_expect(rig, OUTBOUND PONG6);
}

RIG_TEST(a_frame_belongs_to_its_vlan_whatever_its_priority)
{
    rig_input(rig, INBOUND "8100 a000" PING4);
    rig_expect(rig, OUTBOUND PONG4);
    rig->interface.vlan = 100;
    rig_restart_settled(rig);
    rig_input(rig, INBOUND "8100 a064" PING4);
    rig_expect(rig, OUTBOUND "8100 0064" PONG4);
    rig_input(rig, INBOUND PING4);
    rig_input(rig, INBOUND "8100 0065" PING4);
    rig_expect_nothing(rig);
    assert_counted(rig, drop_interface, 2);
}

#define COUNTER(name) offsetof(struct net_counters, net_drop_##name)

static const struct {
    const char *hex;
    size_t counter;
    size_t flip_at; /* after sealing, unless zero */
    uint8_t flip;
} bad_frames[] = {
    {INBOUND "88cc 0000 0000", COUNTER(protocol), 0, 0},
    {INBOUND IP4("40", "84") PEER_IP4 OUR_IP4, COUNTER(protocol), 0, 0},
    {THIRD_MAC PEER_MAC PING4, COUNTER(not_ours), 0, 0},
    {OUR_MAC ALL_MACS PING4, COUNTER(bad_source), 0, 0},
    {INBOUND PING4, COUNTER(bad_ip), 14, 0x10},    /* version */
    {INBOUND PING4, COUNTER(bad_ip), 14, 0x01},    /* header length */
    {INBOUND PING4, COUNTER(truncated), 16, 0x01}, /* total length */
    {INBOUND PING4, COUNTER(fragment), 20, 0x20},
    {INBOUND PING4, COUNTER(fragment), 21, 0x01},
    {INBOUND PING4, COUNTER(checksum), 22, 0x01},
    {INBOUND PING4, COUNTER(checksum), 44, 0x01},
    {INBOUND PING6, COUNTER(bad_ip), 14, 0x10},
    {INBOUND PING6, COUNTER(checksum), 64, 0x01},
    {INBOUND UDP4, COUNTER(checksum), 44, 0x01},
    {INBOUND UDP4, COUNTER(bad_udp), 38, 0x01},
    {INBOUND UDP4, COUNTER(closed_port), 0, 0},
    {INBOUND IP6("40", "2c") PEER_IP6 OUR_IP6 "3a00 0001 00000001", COUNTER(fragment), 0, 0},
    {INBOUND IP6("40", "3c") PEER_IP6 OUR_IP6 "3a01 0104 00000000", COUNTER(truncated), 0, 0},
    {INBOUND IP6("ff", "11") "00000000 00000000 0000ffff" PEER_IP4 OUR_IP6 DATAGRAM,
     COUNTER(bad_ip), 0, 0},
    {INBOUND IP4("40", "01") PEER_IP4 "c0000209 0800 0000 1234 0001", COUNTER(not_ours), 0, 0},
    {INBOUND IP4("40", "01") "c6336401" OUR_IP4 "0800 0000 1234 0001", COUNTER(bad_source), 0, 0},
    {INBOUND IP4("40", "01") PEER_IP4 OUR_IP4 "0800 0000", COUNTER(bad_icmp), 0, 0},
    {INBOUND IP4("ff", "06") PEER_IP4 OUR_IP4 "0001 0002 00000000", COUNTER(truncated), 0, 0},
    {INBOUND IP4("ff", "06") PEER_IP4 OUR_IP4 "0001 0002 00000000 00000000 6002 ffff 00000000",
     COUNTER(bad_tcp), 0, 0},
    {INBOUND ARP_REQUEST PEER_MAC PEER_IP4, COUNTER(bad_arp), 0, 0},
    {INBOUND ARP_REQUEST ALL_MACS PEER_IP4 NO_MAC OUR_IP4, COUNTER(bad_arp), 0, 0},
    {INBOUND IP6("fe", "3a") PEER_IP6 OUR_IP6 "8700 0000 00000000" OUR_IP6, COUNTER(low_ttl), 0, 0},
    {INBOUND IP6("ff", "3a") PEER_IP6 OUR_IP6 "8700 0000 00000000" OUR_IP6 "0100" PEER_MAC,
     COUNTER(bad_icmp), 0, 0},
};

RIG_TEST(a_bad_frame_is_counted_once_by_its_reason)
{
    for (size_t i = 0; i < ARRAY_SIZE(bad_frames); i++) {
        struct frame frame = rig_frame(bad_frames[i].hex);
        struct net_counters expected = *net_counters(rig->net);

        frame.data[bad_frames[i].flip_at] ^= bad_frames[i].flip;
        rig_input_quietly(rig, &frame);
        expected.net_frames_in++;
        ++*(uint64_t *)((char *)&expected + bad_frames[i].counter);
        if (memcmp(&expected, net_counters(rig->net), sizeof(expected)) != 0)
            fail_msg("frame %zu: %s", i, bad_frames[i].hex);
    }
}

RIG_TEST(a_frame_cut_anywhere_is_dropped)
{
    static const char *const frames[] = {INBOUND PING4, INBOUND "8100 0000" PING6, MLD_QUERY};
    uint64_t count = 0;

    for (size_t i = 0; i < ARRAY_SIZE(frames); i++)
        for (struct frame frame = rig_frame(frames[i]); frame.length-- > 0; count++)
            rig_input_quietly(rig, &frame);
    assert_counted(rig, drop_truncated, count);
    rig_expect_nothing(rig);
}

RIG_TEST(a_datagram_arrives_with_its_source_and_ttl)
{
    struct inbox inbox = {0};

    open_socket(rig, &inbox, NULL);
    assert_null(net_socket_open(rig->net, 0, RIG_PORT, on_datagram, NULL));
    rig_input(rig, INBOUND UDP4);
    assert_string_equal(ip_endpoint_text(&inbox.last.source).text, "192.0.2.2:854");
    assert_int_equal(inbox.last.source_mac, 0x020000000002);
    assert_int_equal(inbox.last.ttl, 64);
    rig_input(rig, INBOUND UDP6);
    assert_string_equal(ip_endpoint_text(&inbox.last.destination).text, "[2001:db8::1]:854");
    rig_input(rig, ALL_MACS PEER_MAC IP4("40", "11") PEER_IP4 "c00002ff" DATAGRAM);
    assert_int_equal(inbox.count, 3);
}

RIG_TEST(only_ipv4_may_leave_out_the_udp_checksum)
{
    struct frame frame4 = rig_frame(INBOUND UDP4), frame6 = rig_frame(INBOUND UDP6);
    struct inbox inbox = {0};

    open_socket(rig, &inbox, NULL);
    store_be16(frame4.data + 40, 0);
    store_be16(frame6.data + 60, 0);
    rig_input_quietly(rig, &frame4);
    assert_int_equal(inbox.count, 1);
    rig_input_quietly(rig, &frame6);
    assert_counted(rig, drop_checksum, 1);
}

RIG_TEST(an_unfinished_checksum_passes_only_where_the_port_says_so)
{
    struct frame frame = rig_frame(INBOUND UDP4);
    struct inbox inbox = {0};

    open_socket(rig, &inbox, NULL);
    store_be16(frame.data + 40, rig_sum(frame.data + 26, 8, 17 + 12));
    rig_input_quietly(rig, &frame);
    assert_int_equal(inbox.count, 0);
    net_input(rig->net, rig->interface.port, &(struct net_frame){frame.data, frame.length, true},
              1);
    assert_int_equal(inbox.count, 1);

    rig->interface.unfinished_checksums = true;
    rig_restart_settled(rig);
    open_socket(rig, &inbox, NULL);
    rig_input_quietly(rig, &frame);
    frame.data[41] ^= 1;
    rig_input_quietly(rig, &frame);
    assert_int_equal(inbox.count, 2);
    assert_counted(rig, unfinished_checksums, 1);
    assert_counted(rig, drop_checksum, 1);
}

RIG_TEST(only_joined_groups_are_received)
{
    struct inbox inbox = {0};
    struct net_socket *socket = open_socket(rig, &inbox, "224.0.0.117");

    rig_input(rig, "01005e000075" PEER_MAC IP4("ff", "11") PEER_IP4 GROUP4 DATAGRAM);
    rig_input(rig, "333300010007" PEER_MAC IP6("ff", "11") PEER_IP6 GROUP6 DATAGRAM);
    assert_int_equal(inbox.count, 1);
    assert_counted(rig, drop_not_ours, 1);
    for (uint32_t i = 1; i <= NET_MAX_GROUPS; i++) {
        struct ip_addr group = ip_addr_from4((uint8_t[]){239, 0, 0, i});

        assert_int_equal(net_socket_join(socket, &group), i < NET_MAX_GROUPS);
    }
}

RIG_TEST(a_datagram_goes_to_a_group_at_once_and_to_a_host_once_resolved)
{
    static const uint8_t too_long[1473];
    struct net_socket *socket = open_socket(rig, NULL, NULL);
    struct span dlep = span_of_string("DLEP");

    assert_true(send_to(socket, "224.0.0.117", dlep));
    rig_expect(rig, "01005e000075" OUR_MAC IP4("ff", "11") OUR_IP4 GROUP4 DATAGRAM);
    assert_true(send_to(socket, "ff02::1:7", dlep));
    rig_expect(rig, "333300010007" OUR_MAC IP6("ff", "11") OUR_LINK_LOCAL GROUP6 DATAGRAM);
    assert_true(send_to(socket, "192.0.2.2", dlep));
    rig_expect(rig, ALL_MACS OUR_MAC ARP_REQUEST OUR_MAC OUR_IP4 NO_MAC PEER_IP4);
    rig_input(rig, INBOUND ARP_REPLY PEER_MAC PEER_IP4 OUR_MAC OUR_IP4);
    rig_expect(rig, OUTBOUND IP4("ff", "11") OUR_IP4 PEER_IP4 DATAGRAM);
    assert_false(send_to(socket, "198.51.100.1", dlep));
    assert_false(send_to(socket, "192.0.2.2", (struct span){too_long, sizeof(too_long)}));
    rig_expect_nothing(rig);
}

RIG_TEST(a_datagram_with_a_mac_leaves_the_subnet_without_asking)
{
    struct net_socket *socket = open_socket(rig, NULL, NULL);
    struct net_datagram datagram = {
        .payload = span_of_string("DLEP"), .destination_mac = 0x020000000909, .ttl = 1};

    assert_true(ip_endpoint_parse("198.51.100.1", RIG_PORT, &datagram.destination));
    assert_true(net_socket_send(socket, &datagram));
    rig_expect(rig, "020000000909" OUR_MAC IP4("01", "11") OUR_IP4 "c6336401" DATAGRAM);
    assert_true(ip_endpoint_parse("2001:db8:9::1", RIG_PORT, &datagram.destination));
    assert_true(net_socket_send(socket, &datagram));
    rig_expect(rig, "020000000909" OUR_MAC IP6("01", "11") OUR_IP6
               "20010db8 00090000 00000000 00000001" DATAGRAM);
}

RIG_TEST(a_datagram_with_a_next_hop_goes_to_that_routers_mac)
{
    struct net_datagram datagram = {.payload = span_of_string("DLEP")};

    assert_true(ip_endpoint_parse("198.51.100.1", RIG_PORT, &datagram.destination));
    assert_true(ip_addr_parse("192.0.2.2", &datagram.next_hop));
    assert_true(net_socket_send(open_socket(rig, NULL, NULL), &datagram));
    rig_expect(rig, ALL_MACS OUR_MAC ARP_REQUEST OUR_MAC OUR_IP4 NO_MAC PEER_IP4);
    rig_input(rig, INBOUND ARP_REPLY PEER_MAC PEER_IP4 OUR_MAC OUR_IP4);
    rig_expect(rig, OUTBOUND IP4("ff", "11") OUR_IP4 "c6336401" DATAGRAM);
}

RIG_TEST(datagrams_for_a_silent_host_are_bounded_and_then_dropped)
{
    static const uint8_t payload[1024];
    struct net_socket *socket = open_socket(rig, NULL, NULL);
    unsigned queued = 0;

    while (queued < 5000 && send_to(socket, "192.0.2.9", (struct span){payload, sizeof(payload)}))
        queued++;
    assert_in_range(queued, 3000, 4096);
    rig_wait(rig, 3000);
    assert_counted(rig, datagrams_refused, queued + 1);
    assert_true(send_to(socket, "192.0.2.9", (struct span){payload, sizeof(payload)}));
}

RIG_TEST(igmp_reports_a_join_twice_and_answers_in_the_queriers_version)
{
    open_socket(rig, NULL, "224.0.0.117");
    rig_wait(rig, 5000);
    rig_expect(rig, IGMP3_REPORT "0400 0000" GROUP4);
    rig_expect(rig, IGMP3_REPORT "0400 0000" GROUP4);
    rig_input(rig, IGMP_QUERY "e0000076 027d 0000");
    rig_wait(rig, 1001);
    rig_expect_nothing(rig);
    rig_input(rig, IGMP_QUERY "00000000 027d 0000");
    rig_wait(rig, 1001);
    rig_expect(rig, IGMP3_REPORT "0200 0000" GROUP4);
    rig_input(rig, IGMP_QUERY "00000000");
    rig_wait(rig, 1001);
    rig_expect(rig, "01005e000075" OUR_MAC IGMP_FROM_US GROUP4 "94040000 1600 0000" GROUP4);
    rig_expect_nothing(rig);
}

RIG_TEST(mld_reports_solicited_node_groups_too_in_the_queriers_version)
{
    open_socket(rig, NULL, "ff02::1:7");
    rig_wait(rig, 5000);
    assert_int_equal(rig_discard(rig), 2);
    rig_input(rig, MLD_QUERY "027d 0000");
    rig_wait(rig, 1001);
    rig_expect(rig, "333300000016" OUR_MAC IP6("01", "00") OUR_LINK_LOCAL
               "ff020000 00000000 00000000 00000016" MLD_OPTIONS "8f00 0000 0000 0002"
               "0200 0000" GROUP6 "0200 0000" OUR_SOLICITED);
    rig_input(rig, MLD_QUERY);
    rig_wait(rig, 1001);
    rig_expect(rig, "333300010007" OUR_MAC IP6("01", "00") OUR_LINK_LOCAL GROUP6 MLD_OPTIONS
               "8300 0000 0000 0000" GROUP6);
    assert_int_equal(rig_discard(rig), 1);
}

static enum net_class classify(const char *hex, uint16_t *port)
{
    struct frame frame = rig_frame(hex);

    return net_classify(frame.data, frame.length, port);
}

RIG_TEST(frames_are_classified_for_the_workers)
{
    struct frame segment;
    uint16_t port = 0;

    rig->our_port = 4321;
    segment = rig_tcp_frame(rig, (struct tcp_segment){.flags = ACK});
    assert_int_equal(net_classify(segment.data, segment.length, &port), NET_CLASS_TCP);
    assert_int_equal(port, 4321);
    assert_int_equal(net_classify(segment.data, segment.length - 1, &port), NET_CLASS_OTHER);
    assert_int_equal(
        classify(INBOUND "8100 0064" ARP_REPLY PEER_MAC PEER_IP4 OUR_MAC OUR_IP4, &port),
        NET_CLASS_NEIGHBOUR);
    assert_int_equal(
        classify(INBOUND IP6("ff", "3a") PEER_IP6 OUR_IP6 "8800 0000 00000000" PEER_IP6, &port),
        NET_CLASS_NEIGHBOUR);
    assert_int_equal(classify(INBOUND PING6, &port), NET_CLASS_OTHER);
    assert_int_equal(classify(INBOUND UDP4, &port), NET_CLASS_OTHER);
}

RIG_TEST(a_configuration_past_a_limit_is_refused)
{
    struct net_interface_config twins[] = {rig->interface, rig->interface};
    struct net_config config = {.interfaces = twins, .interface_count = 2};
    struct net_hooks hooks = {0};

    assert_null(net_create(&config, &hooks, NULL, &rig->timers, 0));
    twins[1].vlan = 4095;
    assert_null(net_create(&config, &hooks, NULL, &rig->timers, 0));
    twins[1].vlan = 4094;
    twins[1].mtu = NET_MTU_MAX + 1;
    assert_null(net_create(&config, &hooks, NULL, &rig->timers, 0));
    twins[1].mtu = NET_MTU_MAX;

    struct net *net = net_create(&config, &hooks, NULL, &rig->timers, 0);

    assert_non_null(net);
    net_destroy(net);
}

RIG_TEST(an_igmpv1_querier_gets_its_own_reports_until_it_is_long_gone)
{
    const char *report = "01005e000075" OUR_MAC IGMP_FROM_US "e0000075 94040000 1200 0000 e0000075";

    open_socket(rig, NULL, "224.0.0.117");
    rig_wait(rig, 2000);
    rig_discard(rig);
    rig_input(rig, "01005e000001" PEER_MAC IP4("01", "02") PEER_IP4 "e0000001 1100 0000 00000000");
    rig_wait(rig, 1);
    rig_expect_nothing(rig); /* its time of zero stands for ten seconds */
    rig_wait(rig, 10000);
    rig_expect(rig, report);
    rig_input(rig, IGMP_QUERY "00000000");
    rig_wait(rig, 260000);
    rig_expect(rig, report);
    rig_input(rig, IGMP_QUERY "00000000 027d 0000");
    rig_wait(rig, 1000);
    rig_expect(rig, IGMP3_REPORT "0200 0000 e0000075");
}

RIG_TEST(an_old_query_for_one_group_does_not_change_the_version)
{
    open_socket(rig, NULL, "224.0.0.117");
    rig_wait(rig, 2000);
    rig_discard(rig);
    rig_input(rig, IGMP_QUERY "e0000075");
    rig_wait(rig, 1000);
    rig_expect(rig, IGMP3_REPORT "0200 0000 e0000075");
}

RIG_TEST(mld_reports_are_repeated_from_the_link_local_address_once_it_is_tested)
{
    const struct frame link_local = rig_hex("fe800000 00000000 00000000 00000001");
    unsigned reports = 0;

    rig_restart(rig);
    rig_wait(rig, 10000);
    for (unsigned i = 0; i < rig->sent_count; i++) {
        const uint8_t *frame = rig->sent[i]->data;

        reports += load_be16(frame + 12) == 0x86dd && frame[20] == 0 && frame[62] == 143 &&
                   memcmp(frame + 22, link_local.data, link_local.length) == 0;
    }
    assert_int_equal(reports, 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_unit_test(echo_is_answered_in_both_families_at_a_limited_rate),
        rig_unit_test(padding_options_and_extension_headers_are_skipped),
        rig_unit_test(a_frame_belongs_to_its_vlan_whatever_its_priority),
        rig_unit_test(a_bad_frame_is_counted_once_by_its_reason),
        rig_unit_test(a_frame_cut_anywhere_is_dropped),
        rig_unit_test(a_datagram_arrives_with_its_source_and_ttl),
        rig_unit_test(only_ipv4_may_leave_out_the_udp_checksum),
        rig_unit_test(an_unfinished_checksum_passes_only_where_the_port_says_so),
        rig_unit_test(only_joined_groups_are_received),
        rig_unit_test(a_datagram_goes_to_a_group_at_once_and_to_a_host_once_resolved),
        rig_unit_test(a_datagram_with_a_mac_leaves_the_subnet_without_asking),
        rig_unit_test(a_datagram_with_a_next_hop_goes_to_that_routers_mac),
        rig_unit_test(datagrams_for_a_silent_host_are_bounded_and_then_dropped),
        rig_unit_test(igmp_reports_a_join_twice_and_answers_in_the_queriers_version),
        rig_unit_test(mld_reports_solicited_node_groups_too_in_the_queriers_version),
        rig_unit_test(frames_are_classified_for_the_workers),
        rig_unit_test(a_configuration_past_a_limit_is_refused),
        rig_unit_test(an_igmpv1_querier_gets_its_own_reports_until_it_is_long_gone),
        rig_unit_test(an_old_query_for_one_group_does_not_change_the_version),
        rig_unit_test(mld_reports_are_repeated_from_the_link_local_address_once_it_is_tested),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
