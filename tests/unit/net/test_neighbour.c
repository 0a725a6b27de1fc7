/* ARP, neighbour discovery, duplicate addresses and the neighbour cache. */
#include "net/neighbour.h"
#include "rig.h"

#define WHO_HAS_US ALL_MACS PEER_MAC ARP_REQUEST PEER_MAC PEER_IP4 NO_MAC OUR_IP4
#define WHO_HAS_PEER OUR_MAC ARP_REQUEST OUR_MAC OUR_IP4 NO_MAC PEER_IP4
#define PEER_IS_AT(mac) OUR_MAC mac ARP_REPLY mac PEER_IP4 OUR_MAC OUR_IP4

#define ND IP6("ff", "3a")
#define SOLICIT "8700 0000 00000000 "
#define OUR_SOLICITED "ff020000 00000000 00000001 ff000001 "
#define PEER_SOLICITS_US \
    "3333ff000001" PEER_MAC ND PEER_IP6 OUR_SOLICITED SOLICIT OUR_IP6 "0101" PEER_MAC
#define PEER_PROBES_US "3333ff000001" PEER_MAC ND NO_IP6 OUR_SOLICITED SOLICIT OUR_IP6
#define PEER_CLAIMS_US \
    "333300000001" PEER_MAC ND OUR_IP6 ALL_NODES "8800 0000 20000000" OUR_IP6 "0201" PEER_MAC
#define WE_SOLICIT_PEER                                                                      \
    "3333ff000002" OUR_MAC ND OUR_IP6 "ff020000 00000000 00000001 ff000002" SOLICIT PEER_IP6 \
    "0101" OUR_MAC
#define ADVERTISED(mac, flags) OUR_MAC mac ND PEER_IP6 OUR_IP6 "8800 0000" flags "000000" PEER_IP6

static void keep_only_ip6(struct rig *rig)
{
    rig->interface.addresses[0] = rig->interface.addresses[1];
    rig->interface.address_count = 1;
    rig_restart(rig);
}

static uint64_t last_destination(const struct rig *rig)
{
    return load_be(rig->sent[rig->sent_count - 1]->data, 6);
}

TEST(the_link_local_address_is_that_of_rfc_2464s_example)
{
    struct ip_prefix prefix = net_link_local(0x3456789abcde);

    assert_string_equal(ip_prefix_text(&prefix).text, "fe80::3656:78ff:fe9a:bcde/64");
}

RIG_TEST(arp_is_answered_for_our_hosts_and_no_others)
{
    rig->interface.host_count = 10;
    rig_restart_settled(rig);
    rig_input(rig, ALL_MACS PEER_MAC ARP_REQUEST PEER_MAC "c0000264" NO_MAC "c000020a");
    rig_expect(rig, OUTBOUND ARP_REPLY OUR_MAC "c000020a" PEER_MAC "c0000264");
    rig_input(rig, ALL_MACS PEER_MAC ARP_REQUEST PEER_MAC "c0000264" NO_MAC "c000020b");
    rig_expect_nothing(rig);
}

RIG_TEST(an_ipv4_address_is_probed_and_announced)
{
    rig->interface.address_count = 1;
    rig_restart(rig);
    assert_true(rig->up);
    rig_expect(rig, ALL_MACS OUR_MAC ARP_REQUEST OUR_MAC "00000000" NO_MAC OUR_IP4);
    rig_wait(rig, 10000);
    rig_expect(rig, ALL_MACS OUR_MAC ARP_REQUEST OUR_MAC OUR_IP4 NO_MAC OUR_IP4);
    rig_expect_nothing(rig);
}

RIG_TEST(another_host_with_our_address_is_counted_always_and_told_seldom)
{
    for (unsigned i = 0; i < 3; i++) {
        rig_input(rig, INBOUND ARP_REPLY PEER_MAC OUR_IP4 OUR_MAC "00000000");
        rig_wait(rig, 6000);
    }
    assert_counted(rig, address_conflicts, 3);
    assert_int_equal(rig->conflicts, 2);
    assert_true(rig->up);
}

RIG_TEST(solicitations_and_probes_for_our_address_are_answered)
{
    rig_input(rig, PEER_SOLICITS_US);
    rig_expect(rig, OUTBOUND ND OUR_IP6 PEER_IP6 "8800 0000 60000000" OUR_IP6 "0201" OUR_MAC);
    rig_input(rig, PEER_PROBES_US);
    rig_expect(rig, "333300000001" OUR_MAC ND OUR_IP6 ALL_NODES "8800 0000 20000000" OUR_IP6
                    "0201" OUR_MAC);
}

RIG_TEST(an_ipv6_address_is_silent_until_it_has_been_tested)
{
    keep_only_ip6(rig);
    rig->sent_taken++; /* the MLD report */
    rig_expect(rig, "3333ff000001" OUR_MAC ND NO_IP6 OUR_SOLICITED SOLICIT OUR_IP6);
    assert_non_null(rig_connect(rig, "2001:db8::2", NULL));
    rig_input(rig, PEER_SOLICITS_US);
    rig_wait(rig, 999);
    rig_expect_nothing(rig);
    assert_false(rig->up);
    rig_wait(rig, 20);
    assert_true(rig->up);
    rig->sent_taken = rig->sent_count - 1; /* past the MLD reports */
    rig_expect(rig, WE_SOLICIT_PEER);
    rig_input(rig, INBOUND ND PEER_IP6 OUR_IP6 "8800 0000 60000000" PEER_IP6 "0201" PEER_MAC);
    assert_int_equal(last_destination(rig), 0x020000000002);
}

RIG_TEST(a_duplicate_ipv6_address_stays_unused_on_every_worker_until_the_link_returns)
{
    keep_only_ip6(rig);
    for (unsigned i = 0; i < 4; i++) {
        rig->config.secondary = i & 2;
        rig_restart(rig);
        rig_input(rig, i & 1 ? PEER_PROBES_US : PEER_CLAIMS_US);
        rig_wait(rig, 5000);
        assert_false(rig->up);
        net_set_link(rig->net, rig->interface.port, false);
        net_set_link(rig->net, rig->interface.port, true);
        rig_wait(rig, 1000);
        assert_true(rig->up);
    }
    assert_int_equal(rig->conflicts, 2);
}

RIG_TEST(a_secondary_answers_nothing_but_resolves_its_own_neighbours)
{
    rig->config.secondary = true;
    rig_restart(rig);
    rig_wait(rig, 5000);
    rig_input(rig, WHO_HAS_US);
    rig_input(rig, PEER_SOLICITS_US);
    rig_input(rig, INBOUND IP4("40", "01") PEER_IP4 OUR_IP4 "0800 0000 1234 0001");
    rig_expect_nothing(rig);
    rig_connect(rig, "192.0.2.2", NULL);
    rig_expect(rig, ALL_MACS WHO_HAS_PEER);
    rig_input(rig, PEER_IS_AT(PEER_MAC));
    WE_SEND(.flags = SYN);
}

RIG_TEST(a_silent_host_is_unreachable_after_three_seconds)
{
    rig_connect(rig, "192.0.2.2", NULL);
    rig_wait(rig, 2999);
    for (unsigned i = 0; i < 3; i++)
        rig_expect(rig, ALL_MACS WHO_HAS_PEER);
    rig_expect_nothing(rig);
    assert_int_equal(rig->ended, 0);
    rig_wait(rig, 1);
    rig_assert_ended(rig, STREAM_END_UNREACHABLE);
}

RIG_TEST(an_address_off_the_link_is_unreachable_at_once)
{
    static const char *const addresses[] = {"198.51.100.1", "192.0.2.255", "192.0.2.1",
                                            "224.0.0.117", "2001:db8:1::2"};

    for (size_t i = 0; i < ARRAY_SIZE(addresses); i++) {
        enum stream_end why = STREAM_END_CLOSED;

        assert_null(rig_connect(rig, addresses[i], &why));
        assert_int_equal(why, STREAM_END_UNREACHABLE);
    }
}

RIG_TEST(a_forged_claim_does_not_redirect_a_connection)
{
    rig_establish(rig);
    rig_wait(rig, 5000);
    rig_input(rig, PEER_IS_AT(THIRD_MAC));
    rig_expect(rig, PEER_MAC WHO_HAS_PEER);
    rig_input(rig, PEER_IS_AT(THIRD_MAC));
    rig_input(rig, PEER_IS_AT(PEER_MAC));
    rig_wait(rig, 10000);
    rig_write(rig, 1, 10);
    WE_SEND(.flags = ACK | PSH, .seq = 1, .ack = 1, .length = 10);
    assert_counted(rig, neighbour_changes_refused, 2);
}

RIG_TEST(a_connection_is_protected_even_while_its_neighbour_is_being_refreshed)
{
    rig_input(rig, WHO_HAS_US);
    rig_wait(rig, 60000);
    rig_discard(rig);
    rig_connect(rig, "192.0.2.2", NULL);
    rig_wait(rig, 0);
    rig_expect(rig, ALL_MACS WHO_HAS_PEER);
    WE_SEND(.flags = SYN);
    PEER_SENDS(.flags = SYN | ACK, .ack = 1);
    rig_input(rig, PEER_IS_AT(THIRD_MAC));
    assert_counted(rig, neighbour_changes_refused, 1);
}

RIG_TEST(a_retransmitting_connection_follows_its_neighbour_to_a_new_mac)
{
    rig_establish(rig);
    rig_wait(rig, 5000);
    rig_write(rig, 1, 10);
    rig_wait(rig, 3200);
    assert_int_equal(last_destination(rig), 0xffffffffffff);
    rig_input(rig, PEER_IS_AT(THIRD_MAC));
    assert_int_equal(last_destination(rig), 0x020000000003);
    assert_int_equal(rig->ended, 0);
}

RIG_TEST(a_full_cache_drops_idle_neighbours_and_keeps_those_in_use)
{
    struct frame request = rig_frame(PEER_SOLICITS_US);

    rig_establish(rig);
    for (unsigned i = 0; i < rig->config.max_connections + NEIGHBOURS_SPARE + 9; i++) {
        store_be16(request.data + 34, 1 + i);
        rig_seal(&request);
        rig_input_quietly(rig, &request);
    }
    assert_counted(rig, neighbours_evicted, 10);
    rig_input(rig, PEER_IS_AT(THIRD_MAC));
    assert_counted(rig, neighbour_changes_refused, 1);
}

RIG_TEST(a_lost_link_ends_its_connections_and_forgets_its_neighbours)
{
    enum stream_end why;

    rig_establish(rig);
    net_set_link(rig->net, rig->interface.port + 1, false);
    assert_int_equal(rig->ended, 0);
    net_set_link(rig->net, rig->interface.port, false);
    rig_assert_ended(rig, STREAM_END_LINK_DOWN);
    assert_false(rig->up);
    assert_null(rig_connect(rig, "192.0.2.2", &why));
    assert_int_equal(why, STREAM_END_LINK_DOWN);
    rig_expect_nothing(rig);
    net_set_link(rig->net, rig->interface.port, true);
    rig_discard(rig);
    rig_connect(rig, "192.0.2.2", NULL);
    rig_expect(rig, ALL_MACS WHO_HAS_PEER);
}

RIG_TEST(an_advertisement_replaces_a_mac_only_with_override_set)
{
    rig_connect(rig, "2001:db8::2", NULL);
    rig_input(rig, ADVERTISED(THIRD_MAC, "60")); /* it names no MAC */
    assert_int_equal(rig_discard(rig), 1);
    rig_input(rig, ADVERTISED(PEER_MAC, "60") "0201" PEER_MAC);
    rig_input(rig, ADVERTISED(THIRD_MAC, "40") "0201" THIRD_MAC);
    rig_wait(rig, 1500);
    rig_input(rig, ADVERTISED(THIRD_MAC, "40") "0201" THIRD_MAC);
    rig_input(rig, ADVERTISED(THIRD_MAC, "60"));
    rig_wait(rig, 1600);
    assert_int_equal(last_destination(rig), 0x020000000002);
    rig_input(rig, ADVERTISED(THIRD_MAC, "60") "0201" THIRD_MAC);
    assert_int_equal(last_destination(rig), 0x020000000003);
}

RIG_TEST(a_proxy_is_used_where_nobody_else_answers)
{
    rig_connect(rig, "2001:db8::2", NULL);
    rig_input(rig, ADVERTISED(THIRD_MAC, "40") "0201" THIRD_MAC);
    assert_int_equal(last_destination(rig), 0x020000000003);
}

RIG_TEST(the_first_arp_reply_holds_for_a_second_and_a_new_mac_gets_the_syn_at_once)
{
    rig_connect(rig, "192.0.2.2", NULL);
    rig_input(rig, PEER_IS_AT(PEER_MAC));
    rig_wait(rig, 900);
    rig_discard(rig);
    rig_input(rig, PEER_IS_AT(THIRD_MAC));
    rig_expect_nothing(rig);
    rig_wait(rig, 200);
    assert_int_equal(last_destination(rig), 0x020000000002);
    rig_input(rig, PEER_IS_AT(THIRD_MAC));
    assert_int_equal(last_destination(rig), 0x020000000003);
    /* An announcement is the holder's own, however soon it comes. */
    rig_input(rig, ALL_MACS PEER_MAC ARP_REPLY PEER_MAC PEER_IP4 ALL_MACS PEER_IP4);
    assert_int_equal(last_destination(rig), 0x020000000002);
}

static void close_without_answer(struct rig *rig)
{
    rig_establish(rig);
    stream_close(rig->stream);
    rig->stream = NULL;
    rig_wait(rig, 0);
}

RIG_TEST(a_closed_connection_does_not_keep_a_spare_modem_out)
{
    close_without_answer(rig);
    PEER_SENDS(.flags = ACK, .seq = 1, .ack = 2);
    rig_input(rig, ALL_MACS THIRD_MAC ARP_REQUEST THIRD_MAC PEER_IP4 NO_MAC PEER_IP4);
    rig_connect(rig, "192.0.2.2", NULL);
    rig_wait(rig, 0);
    assert_int_equal(last_destination(rig), 0x020000000003);
}

RIG_TEST(a_mac_that_no_longer_answers_gets_no_new_connection)
{
    close_without_answer(rig);
    rig_wait(rig, 4500);
    assert_counted(rig, neighbours_failed, 1);
    rig_discard(rig);
    rig_connect(rig, "192.0.2.2", NULL);
    rig_wait(rig, 0);
    rig_expect(rig, ALL_MACS WHO_HAS_PEER);
    rig_expect_nothing(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_link_local_address_is_that_of_rfc_2464s_example),
        rig_unit_test(arp_is_answered_for_our_hosts_and_no_others),
        rig_unit_test(an_ipv4_address_is_probed_and_announced),
        rig_unit_test(another_host_with_our_address_is_counted_always_and_told_seldom),
        rig_unit_test(solicitations_and_probes_for_our_address_are_answered),
        rig_unit_test(an_ipv6_address_is_silent_until_it_has_been_tested),
        rig_unit_test(a_duplicate_ipv6_address_stays_unused_on_every_worker_until_the_link_returns),
        rig_unit_test(a_secondary_answers_nothing_but_resolves_its_own_neighbours),
        rig_unit_test(a_silent_host_is_unreachable_after_three_seconds),
        rig_unit_test(an_address_off_the_link_is_unreachable_at_once),
        rig_unit_test(a_forged_claim_does_not_redirect_a_connection),
        rig_unit_test(a_connection_is_protected_even_while_its_neighbour_is_being_refreshed),
        rig_unit_test(a_retransmitting_connection_follows_its_neighbour_to_a_new_mac),
        rig_unit_test(a_full_cache_drops_idle_neighbours_and_keeps_those_in_use),
        rig_unit_test(a_lost_link_ends_its_connections_and_forgets_its_neighbours),
        rig_unit_test(an_advertisement_replaces_a_mac_only_with_override_set),
        rig_unit_test(a_proxy_is_used_where_nobody_else_answers),
        rig_unit_test(the_first_arp_reply_holds_for_a_second_and_a_new_mac_gets_the_syn_at_once),
        rig_unit_test(a_closed_connection_does_not_keep_a_spare_modem_out),
        rig_unit_test(a_mac_that_no_longer_answers_gets_no_new_connection),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
