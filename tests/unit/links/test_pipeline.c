/* The order in which staged reports, sweeps and batches take effect. */
#include "rig.h"

#include "base/rand.h"
#include "table/read.h"

static void large_sessions_change_and_end_in_slices(void **state)
{
    struct rig *rig = *state;

    for (uint64_t mac = 0; mac < MACS; mac++)
        up(rig, mac);
    assert_string_equal(try_up(rig, MACS), "limits.destinations is reached");
    set_defaults(rig, 2 * RATE);
    update(rig, 7, 3 * RATE);
    links_sync(&rig->links);
    assert_true(links_sweep(&rig->links, &rig->modem));
    assert_in_range(rig->modem.handle.stale, MACS / 2, MACS - 2);
    run(rig, 0);
    for (uint64_t mac = 0; mac < MACS; mac++)
        assert_int_equal(rig->seen[mac], mac == 7 ? 3 * RATE : 2 * RATE);

    links_close(&rig->links, &rig->modem, "it left");
    links_work(&rig->links);
    assert_in_range(rig->quota.used, MACS / 2, MACS - 1);
    run(rig, 0);
    assert_int_equal(rig->downs_seen, MACS);
    assert_int_equal(rig->quota.used, 0);
    assert_int_equal(dlepfeed_modem_count(rig->reader), 0);
}

static void nothing_staged_after_an_unknown_destination_is_applied(void **state)
{
    struct rig *rig = *state;

    up(rig, 1);
    update(rig, 1, 5);
    update(rig, 2, 5);
    for (int i = 0; i < 100; i++)
        update(rig, i % 3, 9 + i);
    run(rig, 0);
    assert_int_equal(rig->unknown, 1);
    assert_int_equal(rig->links.counters.updates_in, 1);
}

static void a_busy_worker_commits_at_the_batch_delay_or_at_a_down(void **state)
{
    struct rig *rig = *state;

    up(rig, 1);
    links_commit(&rig->links, false);
    assert_true(feed_pending(rig->links.feed));
    links_set_time(&rig->links, rig->now_ns + NS_PER_MS);
    links_commit(&rig->links, false);
    assert_false(feed_pending(rig->links.feed));
    down(rig, 1);
    links_commit(&rig->links, false);
    assert_false(feed_pending(rig->links.feed));
}

static void a_staged_update_is_written_under_the_sequence_count(void **state)
{
    struct rig *rig = *state;

    up(rig, 1);

    uint32_t before = rig->links.table.destinations[0].sequence;

    update(rig, 1, RATE + 1);
    links_sync(&rig->links);
    assert_int_equal(rig->links.table.destinations[0].reported.cdrr, RATE + 1);
    assert_int_equal(rig->links.table.destinations[0].sequence, before + 2);
}

static unsigned judged_after(struct rig *rig, uint64_t fingerprint)
{
    stage(rig, &(struct link_report){.kind.parts = LINK_REPORT_FINGERPRINT,
                                     .kind.address_count = 2,
                                     .key = *KEY(1),
                                     .metrics = rate_of(RATE + rig->links.counters.updates_in),
                                     .fingerprint = fingerprint});
    links_sync(&rig->links);
    return rig->judged;
}

static void only_a_new_fingerprint_goes_back_to_the_protocol(void **state)
{
    struct rig *rig = *state;

    up(rig, 1);
    assert_int_equal(judged_after(rig, 7), 1);
    rig->takes_all = true;
    assert_int_equal(judged_after(rig, 7), 2);
    assert_int_equal(judged_after(rig, 7), 2);
    update(rig, 1, RATE);
    set_defaults(rig, RATE + 1);
    assert_int_equal(judged_after(rig, 7), 2);
    assert_int_equal(rig->links.counters.addresses_inconsistent, 4);
    assert_int_equal(judged_after(rig, 9), 3);
    report_hops(rig, 1, 2);
    assert_int_equal(judged_after(rig, 9), 4);
    down(rig, 1);
    up(rig, 1);
    assert_int_equal(judged_after(rig, 9), 5);
}

/* Each slot is freed and taken again while later reports hold a guess of it. */
static void ups_updates_and_downs_in_one_pipeline_take_effect_in_order(void **state)
{
    struct rig *rig = *state;
    struct rand rand = {9};
    uint64_t rates[6] = {0};

    for (uint64_t step = 0; step < 20000; step++) {
        const uint64_t mac = rand_below(&rand, ARRAY_SIZE(rates));
        const bool goes_down = rates[mac] && rand_below(&rand, 3) == 0;
        const struct link_report report = {
            .kind.parts = goes_down || !rates[mac] ? LINK_REPORT_UNJUDGED : 0,
            .key = *KEY(mac),
            .metrics = rate_of((uint64_t)RATE << rand_below(&rand, 8)),
            .message = goes_down ? (const uint8_t *)"" : NULL,
        };

        stage(rig, &report);
        rates[mac] = goes_down ? 0 : report.metrics.cdrr;
        if (step % 50 == 0) {
            run(rig, 0);
            assert_memory_equal(rig->seen, rates, sizeof(rates));
        }
    }
    assert_int_equal(rig->unknown, 0);
}

static void defaults_yield_to_what_a_destination_reported_only_if_asked_to(void **state)
{
    struct rig *rig = *state;
    struct table_row row;

    for (int keeps = 0; keeps < 2; keeps++) {
        up(rig, 1);
        up(rig, 2);
        update(rig, 1, RATE / 2);
        set_defaults(rig, RATE / 4);
        assert_true(
            table_read(&rig->links.table, links_find(&rig->links, &rig->modem, KEY(1)), &row));
        assert_int_equal(row.reported.cdrr, keeps ? RATE / 2 : RATE / 4);
        run(rig, 0);
        assert_int_equal(rig->seen[1], keeps ? RATE / 2 : RATE / 4);
        assert_int_equal(rig->seen[2], RATE / 4);
        assert_int_equal(rig->modem.has_overwritten, !keeps);
        set_defaults(rig, RATE / 4);
        assert_int_equal(rig->modem.handle.stale, keeps ? 0 : 2);
        links_close(&rig->links, &rig->modem, "it left");
        run(rig, 0);
        rig->keeps_own = true;
        rig->modem.has_overwritten = false;
        open_session(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_RIG(large_sessions_change_and_end_in_slices),
        WITH_RIG(nothing_staged_after_an_unknown_destination_is_applied),
        WITH_RIG(a_busy_worker_commits_at_the_batch_delay_or_at_a_down),
        WITH_RIG(a_staged_update_is_written_under_the_sequence_count),
        WITH_RIG(only_a_new_fingerprint_goes_back_to_the_protocol),
        WITH_RIG(ups_updates_and_downs_in_one_pipeline_take_effect_in_order),
        WITH_RIG(defaults_yield_to_what_a_destination_reported_only_if_asked_to),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
