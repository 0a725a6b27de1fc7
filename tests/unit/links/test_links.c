/* Reports in, a real feed out, on virtual time and with the default settings. */
#include "unit.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/rand.h"
#include "gateway/settings.h"
#include "libdlepfeed/dlepfeed.h"
#include "links/links.h"
#include "table/read.h"

#define MACS 3000
#define RATE 1000000
#define KEY(number) (&(struct link_key){.mac = (number), .mac_length = EUI48_LENGTH})
#define LATE_NS DEADLINES_TICK_NS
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
    int64_t numbers_seen[3];
    uint64_t latency_max_seen;
    unsigned unknown, downs_seen, judged;
    bool keeps_own, takes_all;
};

static struct rig *rig_of(struct links_modem *modem)
{
    return container_of(modem, struct rig, modem);
}

static void on_unknown(struct links_modem *modem, UNUSED const struct link_key *key)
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

/* Acts as a session would on an unjudged report whose `message` is a Down, or else an Up. */
static bool on_judge(struct links_modem *modem, const struct link_report *report)
{
    struct rig *rig = rig_of(modem);
    const uint32_t slot = links_find(&rig->links, modem, &report->key);

    rig->judged++;
    if (!(report->kind.parts & LINK_REPORT_UNJUDGED))
        links_report(&rig->links, modem, slot, &report->metrics, NULL);
    else if (report->message)
        links_down(&rig->links, modem, slot, false);
    else
        assert_null(
            links_up(&rig->links, modem,
                     &(struct table_entry){.key = &report->key, .metrics = &report->metrics}));
    return rig->takes_all;
}

enum {
    EXACT,
    SIGNAL,
    RELATIVE
};

static void open_session(struct rig *rig)
{
    const struct table_field fields[] = {
        [EXACT] = {.type = ATTRIBUTE_UNSIGNED, .name = "exact"},
        [SIGNAL] = {.band = 3000 - 1, .type = ATTRIBUTE_SIGNED, .name = "signal"},
        [RELATIVE] = {.relative_band = damp_fraction(1000), .type = ATTRIBUTE_SIGNED, .name = "r"},
    };
    struct link_metrics defaults = rate_of(RATE);
    struct table_identity identity = {.id = ++rig->sessions, .keeps_own = rig->keeps_own};

    assert_true(ip_endpoint_parse("192.0.2.2", 854, &identity.endpoint));
    assert_true(links_open(&rig->links, &rig->modem, &identity, "radio", &defaults,
                           (struct table_fields){fields, ARRAY_SIZE(fields)}));
    assert_true(links_publish_modem(&rig->links, &rig->modem, "g0"));
}

static int setup(void **state)
{
    static const struct links_events events = {on_unknown, on_judge, on_removed};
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

    const struct links_setup setup = {
        LINK_PROTOCOL_DLEP,         settings->max_modems, MACS,
        settings->max_flap_history, &settings->tuning,    {0x243f6a8885a308d3, UINT64_MAX / 7},
        feed_writer(rig->feed, 0),  &rig->quota,          .events = &events};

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
        if (event->link && dlepfeed_attribute_find(&event->link->attributes, "signal", &attribute))
            rig->numbers_seen[SIGNAL] = (int64_t)attribute.number;
        if (event->link && dlepfeed_attribute_find(&event->link->attributes, "exact", &attribute))
            rig->numbers_seen[EXACT] = (int64_t)attribute.number;
        if (event->link && dlepfeed_attribute_find(&event->link->attributes, "r", &attribute))
            rig->numbers_seen[RELATIVE] = (int64_t)attribute.number;
        if (event->link)
            rig->latency_max_seen = event->link->metrics.latency_max;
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

static void stage(struct rig *rig, const struct link_report *report)
{
    *rig->links.room.next = *report;
    links_stage(&rig->links, &rig->modem, 1);
}

static void update(struct rig *rig, uint64_t mac, uint64_t cdrr)
{
    stage(rig, &(struct link_report){.key = *KEY(mac), .metrics = rate_of(cdrr)});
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
        &(struct link_metrics){.hop_count = hop_count, .present = LINK_BIT(LINK_HOP_COUNT)}, NULL);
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
    links_clear_penalty(&rig->links, &rig->modem, NULL);
    run(rig, 0);
    assert_int_equal(rig->seen[1], RATE);
    down(rig, 1);
    up(rig, 1);
    run(rig, 0);
    assert_int_equal(rig->seen[1], RATE);
}

struct tally {
    struct links_observer observer;
    uint32_t addresses;
};

static void tally_addresses(struct links_observer *observer, UNUSED enum link_protocol protocol,
                            UNUSED unsigned interface, UNUSED const struct link_key *key,
                            const struct link_addresses *before, const struct link_addresses *after)
{
    container_of(observer, struct tally, observer)->addresses += after->count - before->count;
}

static void a_suppressed_link_reaches_its_addresses_only_while_it_has_hops(void **state)
{
    struct rig *rig = *state;
    struct tally tally = {{tally_addresses}, 0};
    struct link_address address;

    rig->links.observer = &tally.observer;
    for (int flaps = 0; flaps < 5; flaps++) {
        up(rig, 1);
        down(rig, 1);
    }
    up(rig, 1);
    assert_true(link_address_parse("198.51.100.1", &address));
    assert_true(links_readdress(&rig->links, 0, &(struct link_addresses){&address, 1, 1}));
    assert_int_equal(tally.addresses, 1);
    report_hops(rig, 1, 0);
    assert_int_equal(tally.addresses, 0);
    report_hops(rig, 1, 2);
    assert_int_equal(tally.addresses, 1);
    run(rig, 0);
    assert_int_equal(rig->seen[1], 0);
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

/* One link by the book, looked at on each tick of the deadlines. */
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
    link->penalty *= pow(0.5, (double)DEADLINES_TICK_NS / (5.0 * NS_PER_S));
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

    run(rig, DEADLINES_TICK_NS - rig->now_ns % DEADLINES_TICK_NS);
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
        run(rig, DEADLINES_TICK_NS);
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
    assert_true(links_attachment(&rig->links, links_find(&rig->links, &rig->modem, KEY(1)),
                                 LINK_ATTACHMENT_ATTRIBUTES, span_of_writer(&list), urgent));
}

static void an_attachment_that_is_not_urgent_waits_to_settle_or_for_other_news(void **state)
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

static void without_hysteresis_no_attachment_waits_even_for_a_sync(void **state)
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

#define USUAL_MAX 1000

/* Two behind one MAC: without an identifier, and with `id`. */
static struct link_report ranged(uint8_t id, uint64_t latency_max)
{
    return (struct link_report){
        .kind.parts = LINK_REPORT_EXTRAS | (id ? LINK_REPORT_ID : 0),
        .key = {.mac = 1, .mac_length = EUI48_LENGTH, .id_length = id > 0, .id = {id}},
        .metrics = {.latency_max = latency_max, .present = LINK_RANGE_BITS},
    };
}

static void update_range(struct rig *rig, uint8_t id, uint64_t latency_max, unsigned parts)
{
    struct link_report report = ranged(id, latency_max);

    report.kind.parts |= parts;
    stage(rig, &report);
}

static void extra_metrics_have_the_bands_of_any_other(void **state)
{
    struct rig *rig = *state;
    const struct table *table = &rig->links.table;

    update_range(rig, 0, USUAL_MAX, LINK_REPORT_UNJUDGED);
    update_range(rig, 5, USUAL_MAX, LINK_REPORT_UNJUDGED);
    update_range(rig, 5, 1099, 0);
    run(rig, 10 * NS_PER_S - 1);
    assert_int_equal(table_reported(table, 1).latency_max, 1099);
    assert_int_equal(table_published(table, 1).latency_max, USUAL_MAX);
    assert_int_equal(table_reported(table, 0).latency_max, USUAL_MAX);
    run(rig, LATE_NS + 1);
    assert_int_equal(table_published(table, 1).latency_max, 1099);
    update_range(rig, 0, 1100, 0);
    run(rig, 0);
    assert_int_equal(rig->latency_max_seen, 1100);
    assert_int_equal(rig->links.counters.updates_in, 2);
    update_range(rig, 6, 1, 0);
    run(rig, 0);
    assert_int_equal(rig->unknown, 1);
}

static int64_t number_after(struct rig *rig, unsigned field, int64_t value)
{
    struct link_report report = {
        .kind.parts = LINK_REPORT_NUMBERS, .key = *KEY(1), .numbers.present = 1u << field};

    report.numbers.values[field] = value;
    stage(rig, &report);
    run(rig, 0);
    return rig->numbers_seen[field];
}

static void a_private_number_has_its_own_band_and_settles(void **state)
{
    struct rig *rig = *state;
    struct tuning tuning = rig->links.tuning;

    up(rig, 1);
    annotate(rig, 7, true);
    assert_int_equal(number_after(rig, SIGNAL, -1000), -1000);
    assert_int_equal(number_after(rig, SIGNAL, 1999), -1000);
    assert_int_equal(number_after(rig, SIGNAL, -3999), -1000);
    assert_int_equal(number_after(rig, SIGNAL, -4000), -4000);
    assert_int_equal(number_after(rig, SIGNAL, INT64_MAX), INT64_MAX);
    assert_int_equal(number_after(rig, SIGNAL, INT64_MIN), INT64_MIN);
    assert_int_equal(number_after(rig, EXACT, 0), 0);
    assert_int_equal(number_after(rig, EXACT, 1), 1);
    assert_int_equal(number_after(rig, RELATIVE, -1000), -1000);
    assert_int_equal(number_after(rig, RELATIVE, -1099), -1000);
    assert_int_equal(number_after(rig, RELATIVE, -900), -900);
    assert_int_equal(number_after(rig, RELATIVE, -901), -900);
    run(rig, 10 * NS_PER_S + LATE_NS);
    assert_int_equal(rig->numbers_seen[RELATIVE], -901);
    assert_int_equal(rig->numbers_seen[SIGNAL], INT64_MIN);
    assert_int_equal(rig->attribute_seen, 7);
    tuning.hysteresis = false;
    links_tune(&rig->links, &tuning);
    assert_int_equal(number_after(rig, RELATIVE, -902), -902);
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
        links_close(&rig->links, &rig->modem);
        run(rig, 0);
        rig->keeps_own = true;
        rig->modem.has_overwritten = false;
        open_session(rig);
    }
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
        WITH_RIG(an_attachment_that_is_not_urgent_waits_to_settle_or_for_other_news),
        WITH_RIG(without_hysteresis_no_attachment_waits_even_for_a_sync),
        WITH_RIG(a_staged_update_is_written_under_the_sequence_count),
        WITH_RIG(extra_metrics_have_the_bands_of_any_other),
        WITH_RIG(a_private_number_has_its_own_band_and_settles),
        WITH_RIG(only_a_new_fingerprint_goes_back_to_the_protocol),
        WITH_RIG(ups_updates_and_downs_in_one_pipeline_take_effect_in_order),
        WITH_RIG(defaults_yield_to_what_a_destination_reported_only_if_asked_to),
    };

    urcu_qsbr_register_thread();

    int failed = cmocka_run_group_tests(tests, NULL, NULL);

    urcu_qsbr_unregister_thread();
    return failed;
}
