/* DPDK's af_packet driver against Linux's TCP, on a veth with its default offloads. */
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <netinet/in.h>
#include <stdio.h>
#include <unistd.h>

#include "behaviours.h"

static void expect_refusal(struct rig *rig, const char *port, const char *words)
{
    struct io_interface_config interface = rig->modem.interface;
    struct io_config config = rig->gateway.config;
    struct error error;

    snprintf(interface.port, sizeof(interface.port), "%s", port);
    config.interfaces = &interface;
    assert_null(io_system_open(&config, &error));
    if (!strstr(error.text, words))
        fail_msg("%s", error.text);
}

static void a_wrong_interface_or_address_is_explained(void **state)
{
    struct rig *rig = *state;

    rig_shell(&rig->modem, "ip link add d0 type veth peer d1");
    expect_refusal(rig, "m0", "ip address del " MODEM4 "/24 dev m0");
    expect_refusal(rig, "xdp:m9", "no Linux interface m9");
    expect_refusal(rig, "lo", "not an Ethernet interface");
    expect_refusal(rig, "d0", "ip link set d0 up");
}

static void offloaded_segments_arrive_whole(void **state)
{
    struct rig *rig = *state;
    uint64_t before = rig_counter(rig->gateway.system, "net_frames_in");

    rig_pair(rig, MODEM4);
    assert_true(probe_write(&rig->servers[0], MIB));
    RIG_UNTIL(rig, rig->clients[0].received == MIB);
    assert_false(rig->clients[0].garbled);
    assert_true(rig_counter(rig->gateway.system, "net_frames_in") - before < MIB / 2000);
    assert_int_equal(rig_counter(rig->gateway.system, "port_frames_cut"), 0);
}

static void our_link_local_address_is_not_the_kernels(void **state)
{
    struct rig *rig = *state;
    char command[256];

    rig_pair(rig, MODEM6);
    snprintf(command, sizeof(command),
             "ip -6 address show g0 | grep -q fe80::; ! ip -6 address show g0 | grep -q %s/",
             ip_addr_text(&rig->accepted_remote.addr).text);
    rig_shell(&rig->gateway, command);
}

static void a_port_opens_though_the_drivers_fanout_group_is_taken(void **state)
{
    struct rig *rig = *state;

    rig_shell(&rig->gateway, "ip link del g0");
    RIG_UNTIL(rig, !rig->gateway.workers[0].up && !rig->modem.workers[0].up);
    rig_make_veth(rig);
    rig_enter(&rig->gateway);

    int fd = socket(AF_PACKET, SOCK_RAW, htons(ETH_P_ARP));
    unsigned group = (getpid() ^ if_nametoindex("g0")) & UINT16_MAX;

    assert_int_equal(setsockopt(fd, SOL_PACKET, PACKET_FANOUT, &group, sizeof(group)), 0);
    RIG_UNTIL(rig, rig_is_up(rig));
    bytes_arrive_in_order_both_ways(state);
    close(fd);
}

static int two_workers(void **state)
{
    return !(*state = rig_on_veth(IO_BACKEND_DPDK, "packet:g0", 2));
}

#define AF_PACKET_BEHAVIOURS(X)                              \
    X(offloaded_segments_arrive_whole)                       \
    X(our_link_local_address_is_not_the_kernels)             \
    ANY_LINK_BEHAVIOURS(X)                                   \
    VETH_BEHAVIOURS(X)                                       \
    X(a_port_opens_though_the_drivers_fanout_group_is_taken) \
    X(a_wrong_interface_or_address_is_explained)

int main(void)
{
    const struct CMUnitTest tests[] = {AF_PACKET_BEHAVIOURS(RIG_TEST)};

    if (!rig_unshare()) {
        puts("Skipped: this user cannot make a network namespace.");
        return RIG_SKIPPED;
    }
    return cmocka_run_group_tests(tests, two_workers, rig_close);
}
