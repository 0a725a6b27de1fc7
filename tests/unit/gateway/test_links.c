/* Reports in, a real feed out, on virtual time and with the default settings. */
#include "unit.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/rand.h"
#include "feed/dlepfeed.h"
#include "gateway/links.h"

#define MACS 3000
#define RATE 1000000
#define KEY(number) (&(struct link_key){.mac = (number), .mac_length = EUI48_LENGTH})
#define LATE_NS AGENDA_TICK_NS
#define PLAIN_LINKS 48 /* half of them have hop counts */

struct rig {
    struct links links;
    struct links_quota quota;
    struct links_modem modem;
    struct feed *feed;
    struct dlepfeed *reader;
    uint64_t now_ns, sessions;
    uint64_t seen[MACS]; /* each link's cdrr as the consumer has it; zero while it is down */
    uint64_t attribute_seen;
    unsigned unknown, downs_seen;
};

static struct rig *rig_of(struct links_modem *modem)
{
    return container_of(modem, struct rig, modem);
}

static void on_unknown(struct links_modem *modem, UNUSED uint64_t mac)
{
    rig_of(modem)->unknown++;
    links_close(&rig_of(modem)->links, modem);
}

static void on_removed(struct links_modem *modem)
{
    assert_null(modem->handle.modem);
}

static struct link_metrics rate_of(uint64_t cdrr)
{
    return (struct link_metrics){.cdrr = cdrr, .present = LINK_BIT(LINK_CDRR)};
}

static void open_session(struct rig *rig)
{
    struct link_metrics defaults = rate_of(RATE);
    struct table_identity identity = {.id = ++rig->sessions};

    assert_true(ip_endpoint_parse("192.0.2.2", 854, &identity.endpoint));
    assert_true(links_open(&rig->links, &rig->modem, &identity, "radio", &defaults));
    assert_true(links_describe(&rig->links, &rig->modem, "g0", &(struct link_addresses){0}));
}

static int setup(void **state)
{
    static const struct links_events events = {on_unknown, on_removed};
    struct rig *rig = *state = aligned_alloc(CACHE_LINE, sizeof(*rig));
    struct settings *settings = settings_new();
    struct error error;
    char name[32];

    *rig = (struct rig){.quota.limit = MACS, .now_ns = NS_PER_S};
    settings->max_destinations = MACS;
    snprintf(name, sizeof(name), "test-links-%d", getpid());
    rig->feed =
        feed_create(&(struct feed_config){name, FEED_NO_GROUP, 1, 4, MACS, 4 * MIB, 0}, &error);
    assert_non_null(rig->feed);
    rig->reader = dlepfeed_open(name, NULL, NULL);

    const struct links_setup setup = {settings->max_modems,
                                      MACS,
                                      settings->max_flap_history,
                                      &settings->tuning,
                                      {0x243f6a8885a308d3, UINT64_MAX / 7},
                                      feed_writer(rig->feed, 0),
                                      &rig->quota,
                                      .events = &events};

    assert_true(links_init(&rig->links, &setup, rig->now_ns));
    settings_free(settings);
    open_session(rig);
    return 0;
}

static int teardown(void **state)
{
    struct rig *rig = *state;

    dlepfeed_close(rig->reader);
    links_free(&rig->links);
    feed_destroy(rig->feed);
    free(rig);
    return 0;
}

static void consume(struct rig *rig)
{
    const struct dlepfeed_event *event;
    struct dlepfeed_attribute attribute;

    while (dlepfeed_read(rig->reader, &event, 1, 0) > 0) {
        if (event->link)
            rig->seen[load_be(event->link->mac.bytes, EUI48_LENGTH)] = event->link->metrics.cdrr;
        if (event->link && dlepfeed_attribute_find(&event->link->attributes, "n", &attribute))
            rig->attribute_seen = attribute.number;
        rig->downs_seen += event->type == DLEPFEED_DOWN;
    }
}

/* Runs as a worker would, waking only when it is told to. */
static void run(struct rig *rig, uint64_t duration_ns)
{
    uint64_t end_ns = rig->now_ns + duration_ns;

    links_sync(&rig->links);
    for (uint64_t next_ns; (next_ns = links_next_ns(&rig->links)) <= end_ns;) {
        links_set_time(&rig->links, rig->now_ns = max_u64(rig->now_ns, next_ns));
        links_work(&rig->links);
    }
    links_set_time(&rig->links, rig->now_ns = end_ns);
    links_commit(&rig->links, true);
    consume(rig);
}

static const char *try_up(struct rig *rig, uint64_t mac)
{
    static const struct link_metrics none;

    links_sync(&rig->links);
    return links_up(&rig->links, &rig->modem,
                    &(struct table_entry){.key = KEY(mac), .metrics = &none});
}

static void up(struct rig *rig, uint64_t mac)
{
    assert_null(try_up(rig, mac));
}

static void down(struct rig *rig, uint64_t mac)
{
    links_sync(&rig->links);
    links_down(&rig->links, &rig->modem, links_find(&rig->links, &rig->modem, KEY(mac)), true);
}

static void update(struct rig *rig, uint64_t mac, uint64_t cdrr)
{
    links_stage(&rig->links, &rig->modem, &(struct link_update){mac, rate_of(cdrr).core}, 1);
}

static void set_defaults(struct rig *rig, uint64_t cdrr)
{
    struct link_metrics metrics = rate_of(cdrr);

    links_sync(&rig->links);
    links_set_defaults(&rig->links, &rig->modem, &metrics);
}

static void report_hops(struct rig *rig, uint64_t mac, uint8_t hop_count)
{
    links_sync(&rig->links);
    links_report(
        &rig->links, &rig->modem, links_find(&rig->links, &rig->modem, KEY(mac)),
        &(struct link_metrics){.hop_count = hop_count, .present = LINK_BIT(LINK_HOP_COUNT)});
}

static void a_small_change_is_published_when_it_has_settled(void **state)
{
    struct rig *rig = *state;

    up(rig, 1);
    update(rig, 1, RATE + 1);
    run(rig, 10 * NS_PER_S - 1);
    assert_int_equal(rig->seen[1], RATE);
    run(rig, LATE_NS + 1);
    assert_int_equal(rig->seen[1], RATE + 1);
    assert_int_equal(links_next_ns(&rig->links), NEVER);
}

static void slow_drift_gets_through_a_band_at_a_time(void **state)
{
    struct rig *rig = *state;

    up(rig, 1);
    for (uint64_t step = 1; step <= 20; step++) {
        update(rig, 1, RATE + step * RATE / 100);
        run(rig, NS_PER_MS);
        assert_int_equal(rig->seen[1], step < 10 ? RATE : RATE + RATE / 10);
    }
}

static void a_lost_session_is_a_flap_that_its_successor_inherits(void **state)
{
    struct rig *rig = *state;

    for (int session = 0; session < 4; session++) {
        up(rig, 1);
        run(rig, 0);
        assert_int_equal(rig->seen[1], session < 3 ? RATE : 0);
        links_close(&rig->links, &rig->modem);
        run(rig, 0);
        open_session(rig);
    }
    assert_int_equal(rig->downs_seen, 3);
    up(rig, 1);
    up(rig, 2);
    update(rig, 1, 5);
    run(rig, 10 * NS_PER_S - 1); /* two half-lives, from 4000 to 1000 */
    assert_int_equal(rig->seen[1], 0);
    assert_int_equal(rig->seen[2], RATE);
    assert_int_equal(rig->links.gauges.destinations_suppressed, 1);
    run(rig, LATE_NS + 1);
    assert_int_equal(rig->seen[1], 5);
    assert_int_equal(rig->links.gauges.destinations_suppressed, 0);
}

static void forgiving_publishes_at_once_and_clears_the_history(void **state)
{
    struct rig *rig = *state;

    for (int flaps = 0; flaps < 5; flaps++) {
        up(rig, 1);
        down(rig, 1);
    }
    up(rig, 1);
    links_forgive(&rig->links, &rig->modem, NULL);
    run(rig, 0);
    assert_int_equal(rig->seen[1], RATE);
    down(rig, 1);
    up(rig, 1);
    run(rig, 0);
    assert_int_equal(rig->seen[1], RATE);
}

static void a_suppressed_link_reaches_its_addresses_only_while_it_has_hops(void **state)
{
    struct rig *rig = *state;
    struct reach *reach = rig->links.reach =
        reach_open((uint32_t[REACH_PROTOCOLS]){0}, rig->links.table.key);
    struct link_address address;
    struct reach_news news;

    for (int flaps = 0; flaps < 5; flaps++) {
        up(rig, 1);
        down(rig, 1);
    }
    up(rig, 1);
    assert_true(link_address_parse("198.51.100.1", &address));
    assert_true(links_readdress(&rig->links, 0, &(struct link_addresses){&address, 1, 1}));
    assert_true(reach_take_reported(reach, &news) && reach_watch(reach, 0, &news.address));
    report_hops(rig, 1, 0);
    assert_true(reach_take_lost(reach, &news));
    report_hops(rig, 1, 2);
    assert_true(reach_take_reported(reach, &news));
    run(rig, 0);
    assert_int_equal(rig->seen[1], 0);
    reach_close(reach);
}

static void large_sessions_change_and_end_in_slices(void **state)
{
    struct rig *rig = *state;

    for (uint64_t mac = 0; mac < MACS; mac++)
        up(rig, mac);
    assert_string_equal(try_up(rig, MACS), "limits.destinations is reached");
    set_defaults(rig, 2 * RATE);
    update(rig, 7, 3 * RATE);
    links_sync(&rig->links);
    links_work(&rig->links);
    assert_in_range(rig->modem.handle.stale, MACS / 2, MACS - 2);
    run(rig, 0);
    for (uint64_t mac = 0; mac < MACS; mac++)
        assert_int_equal(rig->seen[mac], mac == 7 ? 3 * RATE : 2 * RATE);

    links_close(&rig->links, &rig->modem);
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

/* One link by the book, looked at on each tick of the agenda. */
struct plain {
    uint64_t reported, published; /* zero while down, and while off the feed */
    uint64_t differs_ns;          /* since when, or zero */
    double penalty;
    bool suppressed;
    int hops; /* -1 before its first Hop Count */
};

static void plain_report(struct plain *link, uint64_t cdrr, uint64_t now_ns)
{
    link->reported = cdrr;
    if (link->suppressed || link->hops == 0 || cdrr == link->published)
        return;
    if (fabs((double)cdrr - (double)link->published) * 10 >= (double)link->published) {
        link->published = cdrr;
        link->differs_ns = 0;
    } else if (!link->differs_ns) {
        link->differs_ns = now_ns;
    }
}

static void plain_hops(struct plain *link, int hops)
{
    if (hops != link->hops && !link->suppressed) {
        link->published = hops > 0 ? link->reported : 0;
        link->differs_ns = 0;
    }
    link->hops = hops;
}

static void plain_tick(struct plain *link, uint64_t now_ns)
{
    link->penalty *= pow(0.5, (double)AGENDA_TICK_NS / (5.0 * NS_PER_S));
    link->suppressed &= link->penalty >= 1000;
    if (link->suppressed || link->hops == 0 ||
        (link->published && (!link->differs_ns || now_ns < link->differs_ns + 10 * NS_PER_S)))
        return;
    link->published = link->reported;
    link->differs_ns = 0;
}

static void act_at_random(struct rig *rig, struct plain *link, uint64_t mac, uint64_t default_rate,
                          struct rand *rand)
{
    if (!link->reported) {
        up(rig, mac);
        link->hops = -1;
        link->suppressed |= link->penalty > 2000;
        plain_report(link, default_rate, rig->now_ns);
    } else if (rand_below(rand, 8) <= mac % 4 && mac % 4 > 0) {
        down(rig, mac);
        *link = (struct plain){.penalty = fmin(link->penalty + 1000, 16000),
                               .suppressed = link->suppressed};
    } else if (mac >= PLAIN_LINKS / 2 && rand_below(rand, 4) == 0) {
        plain_hops(link, (int)rand_below(rand, 3));
        report_hops(rig, mac, link->hops);
    } else {
        uint64_t spread = RATE / (mac % 8 ? 8 : 40);

        plain_report(link, RATE + rand_below(rand, spread), rig->now_ns);
        update(rig, mac, link->reported);
    }
}

static void the_feed_agrees_with_a_plain_model_at_every_tick(void **state)
{
    struct rig *rig = *state;
    struct plain model[PLAIN_LINKS] = {0};
    struct rand rand = {7};
    uint64_t default_rate = RATE;

    run(rig, AGENDA_TICK_NS - rig->now_ns % AGENDA_TICK_NS);
    for (int tick = 0; tick < 30000; tick++) {
        for (uint64_t mac = 0; mac < ARRAY_SIZE(model); mac++)
            if (rand_below(&rand, 20) == 0)
                act_at_random(rig, &model[mac], mac, default_rate, &rand);
        if (rand_below(&rand, 500) == 0) {
            set_defaults(rig, default_rate = RATE + rand_below(&rand, RATE / 8));
            for (size_t mac = 0; mac < ARRAY_SIZE(model); mac++)
                if (model[mac].reported)
                    plain_report(&model[mac], default_rate, rig->now_ns);
        }
        run(rig, AGENDA_TICK_NS);
        for (size_t mac = 0; mac < ARRAY_SIZE(model); mac++) {
            plain_tick(&model[mac], rig->now_ns);
            assert_int_equal(rig->seen[mac], model[mac].published);
        }
    }
    assert_true(rig->links.counters.updates_settled > 100);
    assert_true(rig->links.counters.flaps_suppressed > 100);
}

static void annotate(struct rig *rig, uint64_t number, bool urgent)
{
    uint8_t bytes[ATTRIBUTE_NAME_MAX];
    struct writer list = writer_on(bytes, sizeof(bytes));

    assert_true(attribute_set_number(&list, "n", ATTRIBUTE_UNSIGNED, number));
    assert_true(links_annex(&rig->links, links_find(&rig->links, &rig->modem, KEY(1)),
                            LINK_ANNEX_ATTRIBUTES, span_of_writer(&list), urgent));
}

static void an_annex_that_is_not_urgent_waits_to_settle_or_for_other_news(void **state)
{
    struct rig *rig = *state;

    up(rig, 1);
    annotate(rig, 7, true);
    annotate(rig, 8, false);
    run(rig, 10 * NS_PER_S - 1);
    assert_int_equal(rig->attribute_seen, 7);
    run(rig, LATE_NS + 1);
    assert_int_equal(rig->attribute_seen, 8);
    annotate(rig, 9, false);
    update(rig, 1, 2 * (uint64_t)RATE);
    run(rig, 0);
    assert_int_equal(rig->attribute_seen, 9);

    uint64_t published = rig->links.counters.updates_published;

    annotate(rig, 9, true);
    run(rig, 11 * NS_PER_S);
    assert_int_equal(rig->links.counters.updates_published, published);
}

static void without_hysteresis_no_annex_waits_even_for_a_sync(void **state)
{
    struct rig *rig = *state;
    struct tuning tuning = rig->links.tuning;

    tuning.hysteresis = false;
    links_tune(&rig->links, &tuning);
    up(rig, 1);
    annotate(rig, 8, false);
    links_commit(&rig->links, true);
    consume(rig);
    assert_int_equal(rig->attribute_seen, 8);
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

#define MEMO 7
#define USUAL_MAX 1000

/* Two behind one MAC: without an identifier, and with `id`. */
static struct link_rich_update rich(uint8_t id, uint64_t latency_max)
{
    return (struct link_rich_update){
        .key = {.mac = 1, .mac_length = EUI48_LENGTH, .id_length = id > 0, .id = {id}},
        .metrics = {.latency_max = latency_max, .present = LINK_RANGE_BITS},
        .memo = MEMO,
    };
}

static void up_rich(struct rig *rig, uint8_t id)
{
    const struct link_rich_update first = rich(id, USUAL_MAX);

    assert_null(links_up(
        &rig->links, &rig->modem,
        &(struct table_entry){.key = &first.key, .metrics = &first.metrics, .memo = MEMO}));
}

static bool apply_rich(struct rig *rig, struct link_rich_update update)
{
    links_foresee(&rig->links, &rig->modem, &update, 1);
    return links_apply_rich(&rig->links, &rig->modem, &update);
}

static void a_rich_update_has_the_bands_and_the_sequence_count_of_any_other(void **state)
{
    struct rig *rig = *state;
    const struct table *table = &rig->links.table;

    up_rich(rig, 0);
    up_rich(rig, 5);

    uint32_t before = table->destinations[1].sequence;

    assert_true(apply_rich(rig, rich(5, 1099)));
    assert_int_equal(table->destinations[1].sequence, before + 2);
    run(rig, 10 * NS_PER_S - 1);
    assert_int_equal(table_reported(table, 1).latency_max, 1099);
    assert_int_equal(table_published(table, 1).latency_max, USUAL_MAX);
    assert_int_equal(table_reported(table, 0).latency_max, USUAL_MAX);
    run(rig, LATE_NS + 1);
    assert_int_equal(table_published(table, 1).latency_max, 1099);
    assert_true(apply_rich(rig, rich(0, 1100)));
    run(rig, 0);
    assert_int_equal(table_published(table, 0).latency_max, 1100);
    assert_int_equal(rig->links.counters.updates_in, 2);
}

static void a_rich_update_that_is_not_routine_is_handed_back_untouched(void **state)
{
    struct rig *rig = *state;
    struct link_rich_update rerouted = rich(5, 1), misguessed = rich(6, 1);

    up_rich(rig, 5);
    rerouted.memo++;
    assert_false(apply_rich(rig, rerouted));
    assert_false(apply_rich(rig, rich(0, 1)));
    assert_false(links_apply_rich(&rig->links, &rig->modem, &misguessed));
    set_defaults(rig, RATE + 1);
    assert_false(apply_rich(rig, rich(5, 1)));
    assert_int_equal(table_reported(&rig->links.table, 0).latency_max, USUAL_MAX);
    run(rig, 0);
    assert_true(apply_rich(rig, rich(5, 1)));
    links_close(&rig->links, &rig->modem);
    assert_false(apply_rich(rig, rich(5, 2)));
    assert_int_equal(rig->links.counters.updates_in, 1);
}

static void a_rich_update_comes_after_those_that_are_staged(void **state)
{
    struct rig *rig = *state;
    struct link_rich_update later = rich(0, USUAL_MAX);

    up_rich(rig, 0);
    update(rig, 1, RATE / 2);
    link_metric_set(&later.metrics, LINK_CDRR, RATE / 4);
    assert_true(apply_rich(rig, later));
    run(rig, 0);
    assert_int_equal(rig->seen[1], RATE / 4);
}

#define WITH_RIG(test) cmocka_unit_test_setup_teardown(test, setup, teardown)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_RIG(a_small_change_is_published_when_it_has_settled),
        WITH_RIG(slow_drift_gets_through_a_band_at_a_time),
        WITH_RIG(a_lost_session_is_a_flap_that_its_successor_inherits),
        WITH_RIG(forgiving_publishes_at_once_and_clears_the_history),
        WITH_RIG(a_suppressed_link_reaches_its_addresses_only_while_it_has_hops),
        WITH_RIG(large_sessions_change_and_end_in_slices),
        WITH_RIG(nothing_staged_after_an_unknown_destination_is_applied),
        WITH_RIG(a_busy_worker_commits_at_the_batch_delay_or_at_a_down),
        WITH_RIG(the_feed_agrees_with_a_plain_model_at_every_tick),
        WITH_RIG(an_annex_that_is_not_urgent_waits_to_settle_or_for_other_news),
        WITH_RIG(without_hysteresis_no_annex_waits_even_for_a_sync),
        WITH_RIG(a_staged_update_is_written_under_the_sequence_count),
        WITH_RIG(a_rich_update_has_the_bands_and_the_sequence_count_of_any_other),
        WITH_RIG(a_rich_update_that_is_not_routine_is_handed_back_untouched),
        WITH_RIG(a_rich_update_comes_after_those_that_are_staged),
    };

    urcu_qsbr_register_thread();

    int failed = cmocka_run_group_tests(tests, NULL, NULL);

    urcu_qsbr_unregister_thread();
    return failed;
}
