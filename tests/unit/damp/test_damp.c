/* Hysteresis, flap dampening and the deadlines, by example and against plain models. */
#include "unit.h"

#include <math.h>

#include "base/rand.h"
#include "damp/deadlines.h"
#include "damp/history.h"
#include "damp/hysteresis.h"

static const struct damp_band_config bands = {
    .rate_bp = 1000, .latency_bp = 2000, .quality = 5, .resources = 7};
static const struct damp_config config = {.penalty = 1000,
                                          .suppress = 2000,
                                          .reuse = 1000,
                                          .half_life_ns = 5 * NS_PER_S,
                                          .max_suppress_ns = 20 * NS_PER_S};

enum outcome {
    DAMP_SAME,
    DAMP_HOLD,
    DAMP_PUBLISH,
};

static enum outcome outcome_of(const struct damp_band_config *given,
                               const struct link_metrics *published,
                               const struct link_metrics *reported)
{
    struct damp_bands widths = damp_bands_of(given);
    struct damp_verdict verdict = damp_judge(&widths, published, reported);

    return verdict.publish ? DAMP_PUBLISH : verdict.differs ? DAMP_HOLD : DAMP_SAME;
}

static enum outcome judge(enum link_metric metric, uint64_t from, uint64_t to)
{
    struct link_metrics published = {0}, reported = {0};

    link_metric_set(&published, metric, from);
    link_metric_set(&reported, metric, to);
    return outcome_of(&bands, &published, &reported);
}

TEST(a_change_is_published_from_exactly_a_full_band)
{
    assert_int_equal(judge(LINK_CDRR, 1000, 1000), DAMP_SAME);
    assert_int_equal(judge(LINK_CDRR, 1000, 1099), DAMP_HOLD);
    assert_int_equal(judge(LINK_CDRR, 1000, 1100), DAMP_PUBLISH);
    assert_int_equal(judge(LINK_MDRT, 1000, 901), DAMP_HOLD);
    assert_int_equal(judge(LINK_MDRT, 1000, 900), DAMP_PUBLISH);
    assert_int_equal(judge(LINK_LATENCY, 1000, 1199), DAMP_HOLD);
    assert_int_equal(judge(LINK_LATENCY, 1000, 1200), DAMP_PUBLISH);
    assert_int_equal(judge(LINK_RLQT, 50, 46), DAMP_HOLD);
    assert_int_equal(judge(LINK_RLQT, 50, 45), DAMP_PUBLISH);
    assert_int_equal(judge(LINK_RESOURCES, 50, 56), DAMP_HOLD);
    assert_int_equal(judge(LINK_RESOURCES, 50, 57), DAMP_PUBLISH);
}

TEST(every_band_ends_exactly_where_plain_arithmetic_puts_it)
{
    struct rand rand = {5};

    for (uint32_t bp = 0; bp <= DAMP_BASIS_POINTS; bp++) {
        uint64_t rate = 1 + (rand_below(&rand, UINT64_C(1000000000000000)) >> bp % 50);
        uint64_t edge = max_u64(1, (rate * bp + DAMP_BASIS_POINTS - 1) / DAMP_BASIS_POINTS);
        struct link_metrics published = {.cdrr = rate, .present = LINK_BIT(LINK_CDRR)};
        struct link_metrics reported = published;
        const struct damp_band_config given = {.rate_bp = bp};

        reported.cdrr = rate - edge;
        assert_int_equal(outcome_of(&given, &published, &reported), DAMP_PUBLISH);
        reported.cdrr = rate + edge - 1;
        assert_int_not_equal(outcome_of(&given, &published, &reported), DAMP_PUBLISH);
    }
}

TEST(the_largest_rates_do_not_overflow_the_band)
{
    assert_int_equal(judge(LINK_CDRT, UINT64_MAX, UINT64_MAX - UINT64_MAX / 10 + 1), DAMP_HOLD);
    assert_int_equal(judge(LINK_CDRT, UINT64_MAX, UINT64_MAX - UINT64_MAX / 10 - 1), DAMP_PUBLISH);
    assert_int_equal(judge(LINK_CDRT, 1, UINT64_MAX), DAMP_PUBLISH);
}

TEST(zero_the_mtu_and_a_new_metric_are_always_published)
{
    struct link_metrics published = {0}, reported = {0};

    for (unsigned metric = 0; metric < LINK_METRIC_COUNT; metric++) {
        assert_int_equal(judge(metric, 0, 0), DAMP_SAME);
        assert_int_equal(judge(metric, 0, 1), DAMP_PUBLISH);
        assert_int_equal(judge(metric, 1, 0), DAMP_PUBLISH);
    }
    assert_int_equal(judge(LINK_MTU, 1500, 1499), DAMP_PUBLISH);
    link_metric_set(&reported, LINK_RLQR, 0);
    assert_int_equal(outcome_of(&bands, &published, &reported), DAMP_PUBLISH);
}

TEST(the_third_quick_flap_is_suppressed_until_the_penalty_is_under_reuse)
{
    struct damp_flap flap = {0};

    for (int downs = 1; downs <= 4; downs++) {
        damp_down(&config, &flap, NS_PER_S);
        damp_up(&config, &flap, NS_PER_S);
        assert_int_equal(flap.suppressed, downs >= 3);
    }
    assert_int_equal(damp_decayed_ns(&config, &flap, config.reuse), 11 * NS_PER_S);
    damp_up(&config, &flap, 11 * NS_PER_S - 1);
    assert_true(flap.suppressed);
    damp_up(&config, &flap, 11 * NS_PER_S + 1);
    assert_false(flap.suppressed);
}

TEST(no_storm_makes_the_wait_longer_than_max_suppress)
{
    struct damp_flap flap = {0};

    for (int downs = 0; downs < 10000; downs++)
        damp_down(&config, &flap, NS_PER_S);
    assert_int_equal(damp_decayed_ns(&config, &flap, config.reuse), 21 * NS_PER_S);
}

/* The model decays step by step, in whole milliseconds. */
TEST(the_history_agrees_with_a_plain_model)
{
    const double decay_per_ms = pow(0.5, 1.0 / 5000);
    unsigned suppressions = 0;

    for (uint64_t seed = 0; seed < 20; seed++) {
        struct {
            uint64_t hash;
            double penalty;
            bool suppressed;
        } links[4] = {0};
        struct rand rand = {seed};
        struct damp_history history;
        uint64_t now_ms = 0;

        damp_history_init(&history, 1024);
        for (size_t i = 0; i < ARRAY_SIZE(links); i++)
            links[i].hash = rand_next(&rand);
        for (int step = 0; step < 1000; step++) {
            for (uint64_t ms = rand_below(&rand, step % 100 ? 900 : 90000); ms > 0;
                 ms--, now_ms++) {
                for (size_t i = 0; i < ARRAY_SIZE(links); i++) {
                    links[i].penalty *= decay_per_ms;
                    links[i].suppressed &= links[i].penalty >= 1000;
                }
            }
            damp_history_expire(&history, now_ms * NS_PER_MS);

            typeof(links[0]) *link = &links[rand_below(&rand, ARRAY_SIZE(links))];
            struct damp_flap flap =
                damp_history_up(&history, &config, link->hash, now_ms * NS_PER_MS);

            assert_true(fabs(damp_penalty(&config, &flap, now_ms * NS_PER_MS) - link->penalty) < 1);
            link->penalty = damp_penalty(&config, &flap, now_ms * NS_PER_MS); /* no drift */
            link->suppressed |= link->penalty > 2000;
            assert_int_equal(flap.suppressed, link->suppressed);
            suppressions += flap.suppressed;
            assert_true(damp_history_down(&history, &config, link->hash, now_ms * NS_PER_MS));
            link->penalty = fmin(link->penalty + 1000, 16000);
        }
        damp_history_clear(&history);
    }
    assert_in_range(suppressions, 2000, 18000);
}

TEST(a_history_holds_as_many_links_as_it_was_made_for)
{
    enum {
        CAPACITY = 200000
    };
    struct damp_history history;
    struct rand rand = {1}, again = {1};
    unsigned displaced = 0, remembered = 0;

    damp_history_init(&history, CAPACITY);
    for (unsigned i = 0; i < CAPACITY; i++) {
        displaced += !damp_history_down(&history, &config, rand_next(&rand), NS_PER_S);
        if (i < CAPACITY * 3 / 4)
            assert_int_equal(displaced, 0);
    }
    for (unsigned i = 0; i < CAPACITY; i++)
        remembered += damp_history_up(&history, &config, rand_next(&again), NS_PER_S).penalty > 0;
    assert_in_range(displaced, 0, CAPACITY / 10000);
    assert_int_equal(remembered, CAPACITY - displaced);
    damp_history_clear(&history);
}

TEST(links_with_a_short_half_life_do_not_take_others_for_spent)
{
    const struct damp_config brief = {1000, 2000, 1000, 10 * NS_PER_MS, 40 * NS_PER_MS};
    struct damp_history history;
    struct rand rand = {1};

    damp_history_init(&history, 8);
    for (int i = 0; i < 4; i++)
        damp_history_down(&history, &config, 42, NS_PER_S);
    for (uint64_t ms = 1000; ms < 3000; ms++)
        damp_history_down(&history, &brief, rand_next(&rand), ms * NS_PER_MS);
    assert_true(damp_history_up(&history, &config, 42, 3 * NS_PER_S).suppressed);
    damp_history_clear(&history);
}

TEST(a_shorter_max_suppress_holds_for_a_penalty_that_was_earned_before)
{
    struct damp_config shorter = config;
    struct damp_flap flap = {0};

    for (int i = 0; i < 100; i++)
        damp_down(&config, &flap, NS_PER_S);
    shorter.max_suppress_ns = 10 * NS_PER_S;
    assert_int_equal(damp_decayed_ns(&shorter, &flap, shorter.reuse), 11 * NS_PER_S);
    assert_true(damp_penalty(&shorter, &flap, 6 * NS_PER_S) == 2000);
}

TEST(a_full_history_forgets_single_downs_and_keeps_a_flapper)
{
    struct damp_history history;
    struct rand rand = {3};
    unsigned displaced = 0;

    damp_history_init(&history, 64);
    for (int downs = 0; downs < 3; downs++)
        assert_true(damp_history_down(&history, &config, 42, NS_PER_S));
    for (int i = 0; i < 10000; i++)
        displaced += !damp_history_down(&history, &config, rand_next(&rand), NS_PER_S);
    assert_int_equal(displaced, 10000 - (64 + 32 - 1));
    assert_true(damp_history_up(&history, &config, 42, NS_PER_S).suppressed);
    damp_history_forget(&history, 42);
    assert_false(damp_history_up(&history, &config, 42, NS_PER_S).suppressed);

    damp_history_expire(&history, 30 * NS_PER_S);
    assert_non_null(history.sets);
    damp_history_expire(&history, 60 * NS_PER_S);
    assert_null(history.sets);
}

#define SLOTS 200000

static void run_deadlines(struct deadlines *deadlines, uint64_t now_ns, uint64_t *due_ns,
                          size_t *left)
{
    while (deadlines_next_ns(deadlines, now_ns) <= now_ns) {
        uint32_t slots[16];
        size_t count = deadlines_take(deadlines, now_ns, slots, ARRAY_SIZE(slots));

        for (size_t i = 0; i < count; i++) {
            uint32_t tick = deadlines_tick_after(due_ns[slots[i]]);

            if (!deadlines_is_due(tick, now_ns)) {
                deadlines_set(deadlines, slots[i], tick);
                continue;
            }
            assert_in_range(now_ns, due_ns[slots[i]], due_ns[slots[i]] + DEADLINES_TICK_NS);
            due_ns[slots[i]] = 0;
            --*left;
        }
    }
}

TEST(the_deadlines_visits_each_slot_within_a_tick_even_across_the_wrap)
{
    static uint64_t due_ns[SLOTS];
    const uint64_t starts_ns[] = {NS_PER_S, (DEADLINES_TICK_NS << 32) - 10 * NS_PER_S};
    struct rand rand = {4};

    for (size_t i = 0; i < ARRAY_SIZE(starts_ns); i++) {
        uint64_t now_ns = starts_ns[i];
        struct deadlines deadlines;
        size_t left = 0;

        assert_true(deadlines_init(&deadlines, SLOTS, now_ns));
        assert_int_equal(deadlines_next_ns(&deadlines, now_ns), NEVER);
        for (uint32_t slot = 0; slot < SLOTS; slot += 1 + rand_below(&rand, 50), left++) {
            due_ns[slot] = now_ns + rand_below(&rand, 30 * NS_PER_S);
            deadlines_set(&deadlines, slot, deadlines_tick_after(due_ns[slot]));
        }
        while ((now_ns = deadlines_next_ns(&deadlines, now_ns)) != NEVER)
            run_deadlines(&deadlines, now_ns, due_ns, &left);
        assert_int_equal(left, 0);
        deadlines_free(&deadlines);
    }
}

TEST(a_saved_penalty_has_decayed_by_its_age_even_if_the_clock_is_younger)
{
    struct damp_history history;
    struct damp_saved saved;

    damp_history_init(&history, 64);
    for (int downs = 0; downs < 8; downs++)
        damp_history_down(&history, &config, 42, NS_PER_S);
    for (uint32_t place = 0; !damp_history_get(&history, place, &saved);)
        assert_true(++place < damp_history_size(&history));
    for (uint64_t now_ns = NS_PER_S; now_ns <= 100 * NS_PER_S; now_ns *= 10) {
        damp_history_clear(&history);
        assert_false(damp_history_put(&history, &saved, 70 * NS_PER_S, now_ns));
        assert_true(damp_history_put(&history, &saved, 4 * config.half_life_ns, now_ns));

        const struct damp_flap flap = damp_history_up(&history, &config, 42, now_ns);

        assert_in_range((uint64_t)damp_penalty(&config, &flap, now_ns), 499, 515);
    }
    damp_history_clear(&history);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_change_is_published_from_exactly_a_full_band),
        cmocka_unit_test(every_band_ends_exactly_where_plain_arithmetic_puts_it),
        cmocka_unit_test(the_largest_rates_do_not_overflow_the_band),
        cmocka_unit_test(zero_the_mtu_and_a_new_metric_are_always_published),
        cmocka_unit_test(the_third_quick_flap_is_suppressed_until_the_penalty_is_under_reuse),
        cmocka_unit_test(no_storm_makes_the_wait_longer_than_max_suppress),
        cmocka_unit_test(the_history_agrees_with_a_plain_model),
        cmocka_unit_test(a_history_holds_as_many_links_as_it_was_made_for),
        cmocka_unit_test(links_with_a_short_half_life_do_not_take_others_for_spent),
        cmocka_unit_test(a_shorter_max_suppress_holds_for_a_penalty_that_was_earned_before),
        cmocka_unit_test(a_full_history_forgets_single_downs_and_keeps_a_flapper),
        cmocka_unit_test(a_saved_penalty_has_decayed_by_its_age_even_if_the_clock_is_younger),
        cmocka_unit_test(the_deadlines_visits_each_slot_within_a_tick_even_across_the_wrap),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
