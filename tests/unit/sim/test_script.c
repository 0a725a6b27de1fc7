/* Scripted modems, and their answers to a router's requests. */
#include "unit.h"

#include <stdlib.h>

#include "base/rand.h"
#include "world.h"

#define MAC "02:00:00:00:01:01"
#define MAC_NUMBER UINT64_C(0x020000000101)
#define FIRST_MAC UINT64_C(0x020000000001)
#define GROUP_MAC UINT64_C(0x01005e000001)

static const struct link_metrics none;

static struct world *quiet(uint32_t modems, uint32_t destinations)
{
    struct sim_config config = world_config(modems, destinations);

    return world_start(&config);
}

TEST(the_truth_is_written_as_json_lines)
{
    struct world *world = quiet(1, 0);
    char *text;
    size_t length;
    FILE *file = open_memstream(&text, &length);

    world_do(world, "up " MAC " cdrr=5M latency=3ms 198.51.100.1 198.51.100.2 2001:db8:2::/48");
    world_do(world, "update " MAC " rlqr=90 -198.51.100.2");
    world_do(world, "session-update mtu=1280 192.0.2.9");
    world_assert_truth(world, 1);
    sim_truth_write(world->sim, file);
    fclose(file);
    assert_string_equal(
        text,
        "{\"event\":\"modem-up\",\"modem\":\"198.18.0.1\",\"metrics\":{\"mdrr\":100000000,"
        "\"mdrt\":100000000,\"cdrr\":50000000,\"cdrt\":50000000,\"latency\":2000,\"resources\":100,"
        "\"rlqr\":100,\"rlqt\":100,\"mtu\":1280},\"addresses\":[\"192.0.2.9\"],\"subnets\":[]}\n"
        "{\"event\":\"up\",\"modem\":\"198.18.0.1\",\"mac\":\"" MAC "\",\"metrics\":{"
        "\"mdrr\":100000000,\"mdrt\":100000000,\"cdrr\":5000000,\"cdrt\":50000000,\"latency\":3000,"
        "\"resources\":100,\"rlqr\":90,\"rlqt\":100,\"mtu\":1280},"
        "\"addresses\":[\"198.51.100.1\"],\"subnets\":[\"2001:db8:2::/48\"]}\n"
        "{\"event\":\"synced\"}\n");
    free(text);
    world_close(world);
}

TEST(each_up_and_down_waits_for_the_response_to_the_last)
{
    struct world *world = quiet(1, 0);

    for (unsigned i = 0; i < 3; i++) {
        world_do(world, "up " MAC);
        world_do(world, "down " MAC);
    }
    world_do(world, "ready");
    assert_int_equal(world->downs, 3);
    world->peers[0].deaf = true;
    world_do(world, "up " MAC);
    world_do(world, "wait 1s");
    assert_false(sim_ready(world->sim));
    world->peers[0].deaf = false;
    world_assert_truth(world, 1);
    world_close(world);
}

TEST(a_fade_moves_in_equal_steps_and_ends_at_its_values)
{
    struct world *world = quiet(2, 0);

    world_do(world, "modem all");
    world_do(world, "up " MAC " cdrr=11M");

    uint64_t start_ns = world->now_ns;

    world_do(world, "fade " MAC " 1s cdrr=1M latency=7ms");
    assert_int_equal(world->now_ns - start_ns, NS_PER_S);
    assert_int_equal(world_link(&world->peers[1], MAC_NUMBER)->metrics.cdrr, 2000000);
    world_assert_truth(world, 2);
    assert_int_equal(world->updates, 20);
    assert_int_equal(world_link(&world->peers[1], MAC_NUMBER)->metrics.cdrr, 1000000);
    assert_int_equal(world_link(&world->peers[1], MAC_NUMBER)->metrics.latency, 7000);
    world_close(world);
}

TEST(a_rebooted_modem_stays_away_and_then_announces_again)
{
    struct world *world = quiet(2, 3);

    world_do(world, "modem 198.18.0.2");
    world_do(world, "up " MAC " 198.51.100.1");
    world_do(world, "down 02:00:00:00:00:04");
    world_do(world, "reboot 2s");
    world_assert_truth(world, 3);
    assert_false(world_connect(world, 1));
    world_do(world, "wait 2s");
    assert_true(world_connect(world, 1));
    world_do(world, "ready");
    world_assert_truth(world, 6);
    assert_int_equal(world_link(&world->peers[1], MAC_NUMBER)->address_count, 1);
    world_close(world);
}

TEST(shutting_down_terminates_each_session)
{
    struct world *world = quiet(2, 1);

    sim_shut_down(world->sim);
    world_run(world, 5 * NS_PER_MS);
    assert_int_equal(world->peers[1].status, DLEP_SHUTTING_DOWN);
    assert_int_equal(sim_connections(world->sim), 0);
    assert_int_equal(sim_stats(world->sim)->sessions_lost, 0);
    assert_false(world_connect(world, 0));
    world_close(world);
}

TEST(a_command_that_makes_no_sense_fails_and_changes_nothing)
{
    static const char *const cases[][2] = {
        {"up " MAC, MAC " is up already on modem 1"},
        {"down 02:00:00:00:09:09", "02:00:00:00:09:09 is not up on modem 1"},
        {"update " MAC " cdrr=1 192.0.2.7 -192.0.2.8", "192.0.2.8 is not there to drop"},
        {"update " MAC " 192.0.2.1", "192.0.2.1 is there already"},
        {"session-update mtu=1 -192.0.2.1", "192.0.2.1 is not there to drop"},
    };
    struct world *world = quiet(1, 0);

    world_do(world, "up " MAC " 192.0.2.1");
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_int_equal(world_try(world, cases[i][0]), SIM_FAILED);
        assert_string_equal(world->error.text, cases[i][1]);
    }
    world_assert_truth(world, 1);
    world_close(world);
}

TEST(a_link_request_is_granted_up_to_the_maximum_rate_and_then_holds)
{
    struct link_metrics wanted = {.cdrr = 100000001, .present = LINK_BIT(LINK_CDRR)};
    struct world *world = quiet(1, 2);

    world_do(world, "set rate 1000");
    assert_int_equal(world_request(world, DLEP_LINK_REQUEST, FIRST_MAC, wanted),
                     DLEP_REQUEST_DENIED);
    wanted.cdrr--;
    assert_int_equal(world_request(world, DLEP_LINK_REQUEST, FIRST_MAC, wanted), DLEP_SUCCESS);
    world_run(world, NS_PER_S);
    assert_int_equal(world_link(&world->peers[0], FIRST_MAC)->metrics.cdrr, wanted.cdrr);
    world_assert_truth(world, 2);
    world_close(world);
}

TEST(an_announce_gets_any_group_but_no_unknown_host)
{
    struct world *world = quiet(1, 0);

    assert_int_equal(world_request(world, DLEP_DESTINATION_ANNOUNCE, MAC_NUMBER, none),
                     DLEP_REQUEST_DENIED);
    assert_int_equal(world_request(world, DLEP_DESTINATION_ANNOUNCE, GROUP_MAC, none),
                     DLEP_SUCCESS);
    world_assert_truth(world, 1);
    world_do(world, "reboot");
    assert_true(world_connect(world, 0));
    world_do(world, "ready");
    world_assert_truth(world, 0);
    world_close(world);
}

TEST(the_routers_down_silences_a_destination)
{
    struct world *world = quiet(1, 2);

    world_do(world, "set rate 1000");
    assert_int_equal(world_request(world, DLEP_DESTINATION_DOWN, FIRST_MAC, none), DLEP_SUCCESS);
    world_run(world, NS_PER_S);
    world_do(world, "update 02:00:00:00:00:01 cdrr=1");
    world_assert_truth(world, 1);
    world_close(world);
}

TEST(a_request_that_crosses_a_down_costs_no_session)
{
    const struct link_metrics wanted = {.cdrr = 1, .present = LINK_BIT(LINK_CDRR)};
    struct world *world = quiet(1, 2);

    world_do(world, "down 02:00:00:00:00:01");
    world_request(world, DLEP_DESTINATION_DOWN, FIRST_MAC, none);
    world_do(world, "down 02:00:00:00:00:02");
    world_request(world, DLEP_LINK_REQUEST, FIRST_MAC + 1, wanted);
    world_assert_truth(world, 0);
    assert_int_equal(sim_stats(world->sim)->sessions, 1);
    world_close(world);
}

TEST(a_request_about_an_unknown_destination_ends_the_session)
{
    struct world *world = quiet(1, 0);

    assert_int_equal(world_request(world, DLEP_DESTINATION_DOWN, MAC_NUMBER, none),
                     DLEP_INVALID_DESTINATION);
    assert_int_equal(sim_stats(world->sim)->sessions_lost, 1);
    world_close(world);
}

static struct world *three_hops_away(void)
{
    struct sim_config config = world_config(1, 0);

    config.offer.extensions = DLEP_EXTENSION_BIT(DLEP_MULTI_HOP);

    struct world *world = world_start(&config);

    world_do(world, "up " MAC " hop_count=3 direct");
    world_do(world, "ready");
    return world;
}

/* RFC 8629 section 3.2. A Direct Connection outlasts the modem's suppression. */
TEST(any_order_of_hop_controls_leaves_the_hop_count_that_they_add_up_to)
{
    struct world *world = three_hops_away();
    const struct world_link *link = world_link(&world->peers[0], MAC_NUMBER);
    struct rand rand = {1};
    unsigned own = DLEP_HOP_RESET, all = DLEP_HOP_RESET;

    for (unsigned step = 0; step < 500; step++) {
        unsigned action = rand_below(&rand, DLEP_HOP_SUPPRESS + 1);
        bool to_all = !link->up || rand_below(&rand, 3) == 0;

        if (to_all)
            all = action = action % 2 ? DLEP_HOP_SUPPRESS : DLEP_HOP_RESET;
        else if (action != DLEP_HOP_TERMINATE || own == DLEP_HOP_DIRECT)
            own = action == DLEP_HOP_TERMINATE ? DLEP_HOP_RESET : action;

        unsigned forwarded = own == DLEP_HOP_SUPPRESS || all == DLEP_HOP_SUPPRESS ? 0 : 3;
        unsigned hops = own == DLEP_HOP_DIRECT ? 1 : forwarded;

        assert_int_equal(world_control_hops(world, to_all ? 0 : MAC_NUMBER, action), DLEP_SUCCESS);
        assert_int_equal(world_hops(link), hops);
        if (!to_all)
            assert_int_equal(world->peers[0].hop_count, hops);
        assert_int_equal(world_digest(world).sum, sim_truth_digest(world->sim).sum);
    }
    world_close(world);
}

TEST(the_next_session_knows_nothing_of_hop_controls)
{
    for (uint64_t to_all = 0; to_all < 2; to_all++) {
        struct world *world = three_hops_away();

        world_control_hops(world, to_all ? 0 : MAC_NUMBER, DLEP_HOP_SUPPRESS);
        assert_int_equal(world_try(world, "update " MAC " cdrr=1"), SIM_FAILED);
        world_do(world, "reboot");
        world_run(world, NS_PER_MS);
        assert_true(world_connect(world, 0));
        world_do(world, "ready");
        assert_int_equal(world_hops(world_link(&world->peers[0], MAC_NUMBER)), 3);
        world_close(world);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_truth_is_written_as_json_lines),
        cmocka_unit_test(each_up_and_down_waits_for_the_response_to_the_last),
        cmocka_unit_test(a_fade_moves_in_equal_steps_and_ends_at_its_values),
        cmocka_unit_test(a_rebooted_modem_stays_away_and_then_announces_again),
        cmocka_unit_test(shutting_down_terminates_each_session),
        cmocka_unit_test(a_command_that_makes_no_sense_fails_and_changes_nothing),
        cmocka_unit_test(a_link_request_is_granted_up_to_the_maximum_rate_and_then_holds),
        cmocka_unit_test(an_announce_gets_any_group_but_no_unknown_host),
        cmocka_unit_test(the_routers_down_silences_a_destination),
        cmocka_unit_test(a_request_that_crosses_a_down_costs_no_session),
        cmocka_unit_test(a_request_about_an_unknown_destination_ends_the_session),
        cmocka_unit_test(any_order_of_hop_controls_leaves_the_hop_count_that_they_add_up_to),
        cmocka_unit_test(the_next_session_knows_nothing_of_hop_controls),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
