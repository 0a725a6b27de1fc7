/* An interface whose MAC or MTU changes, and other hosts that have its address or its MAC. */
#include "rig.h"

#define ANNOUNCEMENT(mac) ALL_MACS mac ARP_REQUEST mac OUR_IP4 NO_MAC OUR_IP4
#define ND IP6("ff", "3a")

static void change(struct rig *rig, uint64_t mac, unsigned mtu)
{
    net_set_mac_and_mtu(rig->net, rig->interface.port, mac, mtu);
}

static void assert_told(const struct rig *rig, unsigned count, enum net_conflict kind,
                        const char *address)
{
    assert_int_equal(rig->conflicts, count);
    assert_int_equal(rig->conflict, kind);
    assert_string_equal(ip_addr_text(&rig->conflict_addr).text, address);
}

RIG_TEST(a_new_mac_is_announced_twice_and_connections_go_on_from_it)
{
    rig->interface.address_count = 2;
    rig_restart_settled(rig);
    rig_establish(rig);
    change(rig, 0x020000000003, 1500);
    rig_wait(rig, 10000);
    for (unsigned i = 0; i < 2; i++) {
        rig_expect(rig, ANNOUNCEMENT(THIRD_MAC));
        rig_expect(rig, "333300000001" THIRD_MAC ND OUR_IP6 ALL_NODES "8800 0000 20000000" OUR_IP6
                        "0201" THIRD_MAC);
    }
    rig_expect_nothing(rig);

    struct frame frame =
        rig_tcp_frame(rig, (struct tcp_segment){.flags = ACK, .seq = 1, .ack = 1, .length = 5});

    rig_input_quietly(rig, &frame);
    assert_int_equal(rig->received, 0);
    frame.data[5] = 3;
    rig_input_quietly(rig, &frame);
    rig_wait(rig, 0);
    assert_int_equal(rig->received, 5);
    assert_int_equal(load_be(rig->sent[0]->data + 6, 6), 0x020000000003);
}

RIG_TEST(a_lower_mtu_holds_for_old_connections_and_is_offered_to_new_ones)
{
    rig_establish(rig);
    change(rig, rig->interface.mac, 800);
    rig_write(rig, 1, 1000);
    WE_SEND(.flags = ACK, .seq = 1, .ack = 1, .length = 760);
    WE_SEND(.flags = ACK | PSH, .seq = 761, .ack = 1, .length = 240);
    rig_connect(rig, "192.0.2.2", NULL);
    rig_wait(rig, 0);
    WE_SEND(.flags = SYN, .options = "020402f8 01010402 01030300");
    change(rig, rig->interface.mac, 1500);
    rig_wait(rig, 1000);
    rig->sent_taken = rig->sent_count - 1;
    WE_SEND(.flags = SYN, .options = "020405b4 01010402 01030300");
}

RIG_TEST(an_ipv4_address_is_defended_once_in_ten_seconds_but_not_by_a_newcomer)
{
    for (unsigned i = 0; i < 2; i++) {
        rig_input(rig, ANNOUNCEMENT(PEER_MAC));
        rig_wait(rig, 9000);
        rig_input(rig, ANNOUNCEMENT(PEER_MAC));
        rig_expect(rig, ANNOUNCEMENT(OUR_MAC));
        rig_expect_nothing(rig);
        rig_wait(rig, 1000);
    }
    rig->interface.address_count = 1;
    rig_restart(rig);
    rig_discard(rig);
    rig_input(rig, INBOUND ARP_REPLY PEER_MAC OUR_IP4 OUR_MAC "00000000");
    rig_wait(rig, 5000);
    rig_expect_nothing(rig);
    assert_told(rig, 3, NET_CONFLICT_ADDRESS, "192.0.2.1");
}

RIG_TEST(a_host_that_sends_from_our_mac_is_counted_always_and_told_seldom)
{
    rig_input(rig, OUR_MAC OUR_MAC ARP_REPLY OUR_MAC PEER_IP4 OUR_MAC OUR_IP4);
    rig_input(rig, OUR_MAC OUR_MAC IP4("40", "01") PEER_IP4 OUR_IP4 "0800 0000 1234 0001");
    assert_told(rig, 1, NET_CONFLICT_MAC, "192.0.2.2");
    rig_wait(rig, 10000);
    rig_input(rig, OUR_MAC OUR_MAC IP6("40", "3a") PEER_IP6 OUR_IP6 "8000 0000 1234 0001");
    assert_told(rig, 2, NET_CONFLICT_MAC, "2001:db8::2");
    assert_counted(rig, mac_conflicts, 3);
    assert_counted(rig, drop_bad_source, 3);
    rig_expect_nothing(rig);
}

RIG_TEST(a_second_holder_of_our_address_and_our_mac_is_told_apart)
{
    static const char *const frames[][2] = {
        {ALL_MACS OUR_MAC ARP_REQUEST OUR_MAC "00000000" NO_MAC OUR_IP4, "192.0.2.1"},
        {ANNOUNCEMENT(OUR_MAC), "192.0.2.1"},
        {"3333ff000001" OUR_MAC ND NO_IP6 "ff020000 00000000 00000001 ff000001"
         "8700 0000 00000000" OUR_IP6,
         "2001:db8::1"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(frames); i++) {
        rig_wait(rig, 10000);
        rig_input(rig, frames[i][0]);
        assert_told(rig, i + 1, NET_CONFLICT_BOTH, frames[i][1]);
    }
    assert_counted(rig, address_and_mac_conflicts, ARRAY_SIZE(frames));
    assert_counted(rig, mac_conflicts, 0);
}

RIG_TEST(a_link_that_sends_our_broadcasts_back_is_no_conflict)
{
    unsigned echoed = 0;

    rig_restart(rig);
    for (unsigned ms = 0; ms < 3000; ms += 50) {
        rig_wait(rig, 50);
        while (echoed < rig->sent_count)
            rig_input_quietly(rig, rig->sent[echoed++]);
    }
    assert_true(echoed > 0 && rig->up);
    assert_counted(rig, drop_bad_source, echoed);
    assert_int_equal(rig->conflicts, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_unit_test(a_new_mac_is_announced_twice_and_connections_go_on_from_it),
        rig_unit_test(a_lower_mtu_holds_for_old_connections_and_is_offered_to_new_ones),
        rig_unit_test(an_ipv4_address_is_defended_once_in_ten_seconds_but_not_by_a_newcomer),
        rig_unit_test(a_host_that_sends_from_our_mac_is_counted_always_and_told_seldom),
        rig_unit_test(a_second_holder_of_our_address_and_our_mac_is_told_apart),
        rig_unit_test(a_link_that_sends_our_broadcasts_back_is_no_conflict),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
