/* The fleet by itself: discovery, announcing, the load and its truth. */
#include "unit.h"

#include "world.h"

#define FIRST_MAC UINT64_C(0x020000000001)

static struct world *loaded(uint32_t modems, uint32_t destinations, uint64_t updates_per_s,
                            uint64_t per_write)
{
    struct sim_config config = world_config(modems, destinations);

    config.load.updates_per_s = updates_per_s;
    config.load.per_write = per_write;
    return world_start(&config);
}

TEST(modems_without_a_session_offer_at_the_given_pace)
{
    struct sim_config config = world_config(200, 0);

    config.offers_per_s = 1000;

    struct world *world = world_open(&config);

    assert_true(world_connect(world, 0));
    world_discover(world, DLEP_TTL);
    world_run(world, 50 * NS_PER_MS);
    assert_in_range(world->offer_count, 50, 50 + 64);
    world_run(world, NS_PER_S);
    assert_int_equal(world->offer_count, 199);
    assert_string_equal(ip_endpoint_text(&world->offered[0]).text, "198.18.0.2:854");
    assert_string_equal(ip_endpoint_text(&world->offered[198]).text, "198.18.0.200:854");
    world_close(world);
}

TEST(discovery_from_beyond_one_hop_is_ignored)
{
    struct sim_config config = world_config(1, 0);
    struct world *world = world_open(&config);

    world_discover(world, DLEP_TTL - 1);
    world_run(world, NS_PER_S);
    assert_int_equal(world->offer_count, 0);
    world_close(world);
}

TEST(a_connection_needs_a_free_modem)
{
    struct world *world = loaded(1, 0, 0, 1);

    assert_false(world_connect(world, 0));
    assert_false(world_connect(world, 1));
    world_close(world);
}

TEST(updates_keep_their_rate_and_the_size_of_their_writes)
{
    struct world *world = loaded(8, 50, 24000, 24);

    world_run(world, NS_PER_S);
    assert_int_equal(world->updates, 24000);
    assert_int_equal(world->writes, 1000);
    world_assert_truth(world, 400);
    world_close(world);
}

TEST(one_update_in_sixteen_crosses_the_band_and_jitter_never_does)
{
    struct world *world = loaded(2, 50, 160000, 160);

    world_run(world, NS_PER_S);
    assert_in_range(world->crossings, 9500, 10500);
    assert_int_equal(world->crossings, sim_stats(world->sim)->crossings);
    world_close(world);
}

TEST(a_router_that_reads_nothing_holds_up_only_its_own_session)
{
    struct world *world = loaded(2, 20, SIM_UNLIMITED, 240);

    world->peers[0].deaf = true;
    world_run(world, NS_PER_S);
    assert_in_range(world->peers[0].to_router.length, 1, MIB);
    assert_true(world->updates > 100000);
    world->peers[0].deaf = false;
    world_assert_truth(world, 40);
    world_close(world);
}

static uint64_t storm(uint64_t seed)
{
    struct sim_config config = world_config(3, 300);

    config.seed = seed;
    config.addresses = 2;
    config.jitter_bp = SIM_MAX_JITTER_BP;
    config.load = (struct sim_load){.updates_per_s = 20000,
                                    .per_write = 10,
                                    .crossing_bp = SIM_WHOLE_BP / 2,
                                    .fades_per_s = 500,
                                    .flaps_per_s = 2000,
                                    .flappers_bp = SIM_WHOLE_BP / 10,
                                    .flap_ns = seed % 3 * NS_PER_MS};

    struct world *world = world_start(&config);

    world_run(world, 100 * NS_PER_MS);
    world_do(world, "reboot");
    assert_true(world_connect(world, 0));
    world_do(world, "stop");
    world_do(world, "session-update cdrr=7 mtu=1280");
    world_do(world, "start");
    world_run(world, 20 * NS_PER_MS);
    world_assert_truth(world, 900);
    assert_true(world->downs > 100);
    assert_int_equal(sim_stats(world->sim)->sessions_lost, 0);

    uint64_t sum = world_digest(world).sum;

    world_close(world);
    return sum;
}

TEST(the_router_ends_with_the_truth_after_any_storm)
{
    for (uint64_t seed = 0; seed < 12; seed++)
        storm(seed);
}

TEST(the_seed_decides_the_run)
{
    assert_int_equal(storm(3), storm(3));
    assert_int_not_equal(storm(3), storm(6));
}

TEST(the_digest_tells_any_difference)
{
    struct sim_config config = world_config(1, 2);

    config.addresses = 1;

    struct world *world = world_start(&config);
    struct world_link *link = &world->peers[0].links[0], saved = *link;
    uint64_t truth = sim_truth_digest(world->sim).sum;

    for_each_bit(metric, LINK_CORE_BITS) {
        link_metric_set(&link->metrics, metric, link_metric_get(&link->metrics, metric) + 1);
        assert_int_not_equal(world_digest(world).sum, truth);
        *link = saved;
    }
    link->addresses[0].bytes[0] ^= 1;
    assert_int_not_equal(world_digest(world).sum, truth);
    *link = saved;
    link[0].mac = link[1].mac;
    link[1].mac = saved.mac;
    assert_int_not_equal(world_digest(world).sum, truth);
    world_close(world);
}

TEST(nothing_more_is_said_of_a_refused_destination_until_it_is_announced)
{
    struct sim_config config = world_config(1, 2);

    config.load.updates_per_s = config.load.flaps_per_s = 500;

    struct world *world = world_open(&config);

    world->refused_mac = FIRST_MAC;
    assert_true(world_connect(world, 0));
    world_run(world, NS_PER_S);
    assert_int_equal(sim_stats(world->sim)->ups, 2);
    world_assert_truth(world, 1);
    world->refused_mac = 0;
    assert_int_equal(
        world_request(world, DLEP_DESTINATION_ANNOUNCE, FIRST_MAC, (struct link_metrics){0}),
        DLEP_SUCCESS);
    world_assert_truth(world, 2);
    world_close(world);
}

TEST(a_probe_carries_the_time_at_which_it_was_due)
{
    struct world *world = loaded(1, 0, 0, 1);
    uint64_t start_ns = world->now_ns;

    world_do(world, "set probe-rate 3000");
    world_run(world, NS_PER_S);
    /* The first thousand brought the links up. This one last had the 2,001st. */
    assert_int_equal(world_link(&world->peers[0], SIM_PROBE_MAC)->metrics.mdrt,
                     start_ns + 667 * NS_PER_MS);
    assert_int_equal(world->crossings, 2000);
    world_assert_truth(world, SIM_PROBE_LINKS);
    world_close(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(modems_without_a_session_offer_at_the_given_pace),
        cmocka_unit_test(discovery_from_beyond_one_hop_is_ignored),
        cmocka_unit_test(a_connection_needs_a_free_modem),
        cmocka_unit_test(updates_keep_their_rate_and_the_size_of_their_writes),
        cmocka_unit_test(one_update_in_sixteen_crosses_the_band_and_jitter_never_does),
        cmocka_unit_test(a_router_that_reads_nothing_holds_up_only_its_own_session),
        cmocka_unit_test(the_router_ends_with_the_truth_after_any_storm),
        cmocka_unit_test(the_seed_decides_the_run),
        cmocka_unit_test(the_digest_tells_any_difference),
        cmocka_unit_test(nothing_more_is_said_of_a_refused_destination_until_it_is_announced),
        cmocka_unit_test(a_probe_carries_the_time_at_which_it_was_due),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
