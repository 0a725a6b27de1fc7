/* What is published at once, and what waits to settle. */
#include "rig.h"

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

    tuning.filters.hysteresis = false;
    links_tune(&rig->links, &tuning);
    up(rig, 1);
    annotate(rig, 8, false);
    links_commit(&rig->links, true);
    consume(rig);
    assert_int_equal(rig->attribute_seen, 8);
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
    tuning.filters.hysteresis = false;
    links_tune(&rig->links, &tuning);
    assert_int_equal(number_after(rig, RELATIVE, -902), -902);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_RIG(a_small_change_is_published_when_it_has_settled),
        WITH_RIG(slow_drift_gets_through_a_band_at_a_time),
        WITH_RIG(an_attachment_that_is_not_urgent_waits_to_settle_or_for_other_news),
        WITH_RIG(without_hysteresis_no_attachment_waits_even_for_a_sync),
        WITH_RIG(extra_metrics_have_the_bands_of_any_other),
        WITH_RIG(a_private_number_has_its_own_band_and_settles),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
