/* dlep-route's decisions: costs, the choice of a link, and the filters. */
#include <math.h>

#include "core/settings.h"
#include "unit.h"

#define MS NS_PER_MS

static struct route_settings defaults(void)
{
    struct route_settings settings;

    route_settings_init(&settings);
    return settings;
}

TEST(airtime_is_latency_and_a_frame_over_quality)
{
    struct dlepfeed_metrics metrics = {.cdrt = 12000000, .latency = 2000, .rlqr = 50};

    assert_true(cost_airtime_us(&metrics) == 3000);
    metrics.present = 1 << DLEPFEED_RLQR;
    assert_true(cost_airtime_us(&metrics) == 6000);
    metrics.present |= 1 << DLEPFEED_RLQT;
    assert_true(isinf(cost_airtime_us(&metrics)));
    metrics.rlqt = 75;
    assert_true(cost_airtime_us(&metrics) == 4000);
    metrics.cdrt = 0;
    assert_true(isinf(cost_airtime_us(&metrics)));
}

TEST(an_igp_cost_stays_between_1_and_65535)
{
    struct cost_policy policy = defaults().costs;

    assert_int_equal(
        cost_for_igp(&policy, &(struct dlepfeed_metrics){.cdrt = 12000000, .latency = 2000}), 30);
    for (policy.formula = COST_AIRTIME; policy.formula <= COST_CISCO; policy.formula++) {
        struct dlepfeed_metrics slow = {.cdrt = 1, .latency = UINT64_MAX};

        assert_int_equal(cost_for_igp(&policy, &(struct dlepfeed_metrics){.cdrt = UINT64_MAX}), 1);
        assert_int_equal(cost_for_igp(&policy, &slow), 65535);
        assert_int_equal(cost_for_igp(&policy, &(struct dlepfeed_metrics){0}), 65535);
    }
}

TEST(ciscos_formula_adds_its_four_weighted_terms)
{
    struct cost_policy policy = defaults().costs;
    const struct dlepfeed_metrics metrics = {
        .present = 1 << DLEPFEED_RESOURCES | 1 << DLEPFEED_RLQR,
        .mdrt = 10000000,
        .cdrt = 5000000,
        .latency = 100000,
        .resources = 50,
        .rlqr = 90,
    };

    policy.formula = COST_CISCO;
    assert_int_equal(cost_for_igp(&policy, &metrics), 4315); /* 10 + 2375.68 + 29 + 1900.54 */
    policy.weights_bp.throughput = 1000;
    assert_int_equal(cost_for_igp(&policy, &metrics), 7592); /* and 3276.8 */
}

TEST(a_cost_is_passed_on_once_an_interval_and_only_past_the_threshold)
{
    const struct cost_policy policy = defaults().costs;
    const struct advertised_cost advertised = {100, 5000 * MS};

    assert_int_equal(cost_due_ns(&policy, &(struct advertised_cost){0}, 7), 0);
    assert_int_equal(cost_due_ns(&policy, &advertised, 109), NEVER);
    assert_int_equal(cost_due_ns(&policy, &advertised, 91), NEVER);
    assert_int_equal(cost_due_ns(&policy, &advertised, 110), 6000 * MS);
    assert_int_equal(cost_due_ns(&policy, &advertised, 90), 6000 * MS);
    assert_int_equal(cost_due_ns(&(struct cost_policy){0}, &advertised, 100), NEVER);
}

struct contest {
    struct choice choice;
    struct candidate links[3];
    uint64_t deadline_ns;
};

static void begin(struct contest *contest)
{
    choice_init(&contest->choice);
    for (size_t i = 0; i < ARRAY_SIZE(contest->links); i++)
        choice_add(&contest->choice, &contest->links[i]);
}

/* A cost of zero stands for a link that is unusable. Returns the holder's number, or -1. */
static int at(struct contest *contest, uint64_t now_ms, double first, double second, double third)
{
    const struct choice_policy policy = {.margin_bp = 2000, .hold_ns = 1000 * MS};
    const double costs[] = {first, second, third};

    for (size_t i = 0; i < ARRAY_SIZE(costs); i++) {
        contest->links[i].cost = costs[i];
        contest->links[i].is_usable = costs[i] > 0;
    }
    contest->deadline_ns = choice_decide(&contest->choice, &policy, now_ms * MS);
    return contest->choice.holder ? (int)(contest->choice.holder - contest->links) : -1;
}

TEST(a_link_takes_over_after_beating_the_margin_for_the_hold)
{
    struct contest contest;

    begin(&contest);
    assert_int_equal(at(&contest, 0, 100, 100, 200), 0);
    assert_int_equal(at(&contest, 10, 100, 81, 200), 0);
    assert_int_equal(contest.deadline_ns, NEVER);
    assert_int_equal(at(&contest, 5000, 100, 79, 200), 0);
    assert_int_equal(contest.deadline_ns, 6000 * MS);
    assert_int_equal(at(&contest, 5999, 100, 79, 10), 0);
    assert_int_equal(at(&contest, 6000, 100, 79, 10), 1);
    assert_int_equal(at(&contest, 6999, 100, 79, 10), 2);
    assert_int_equal(contest.deadline_ns, NEVER);
}

TEST(a_link_that_flaps_faster_than_the_hold_never_takes_over)
{
    struct contest contest;

    begin(&contest);
    for (uint64_t round = 0; round < 20; round++)
        assert_int_equal(at(&contest, round * 900, 100, round % 2 ? 1 : 0, 0), 0);
}

TEST(a_holder_that_is_lost_or_has_no_rate_is_replaced_at_once)
{
    struct contest contest;

    begin(&contest);
    assert_int_equal(at(&contest, 0, 100, 300, 200), 0);
    assert_int_equal(at(&contest, 1, 0, 300, 200), 2);
    assert_int_equal(at(&contest, 2, 0, 300, INFINITY), 1);
    assert_int_equal(at(&contest, 3, INFINITY, INFINITY, INFINITY), 1);
    assert_int_equal(at(&contest, 4, 0, 0, INFINITY), 2);
    assert_int_equal(at(&contest, 5, 0, 0, 0), -1);
}

static struct ip_prefix prefix_of(const char *text)
{
    struct ip_prefix prefix;

    assert_true(ip_prefix_parse(text, &prefix));
    return prefix;
}

static enum refusal judge(const struct route_settings *settings, const char *text)
{
    const struct connected connected[] = {
        {prefix_of("192.0.2.254").addr, prefix_of("192.0.2.254/24"), false},
        {prefix_of("192.0.2.1").addr, prefix_of("192.0.2.1/24"), true},
        {prefix_of("10.9.0.1").addr, prefix_of("10.9.0.1/16"), false},
        {prefix_of("fe80::1").addr, prefix_of("fe80::1/64"), false},
    };
    struct ip_prefix modem = prefix_of("192.0.2.2"), prefix = prefix_of(text);

    return filter_judge(&settings->routes.filter, connected, ARRAY_SIZE(connected), &modem.addr,
                        &prefix, strchr(text, '/'));
}

TEST(what_would_harm_the_router_is_refused)
{
    static const struct {
        enum refusal refusal;
        const char *prefixes;
    } cases[] = {
        {REFUSAL_NONE, "192.0.2.9 192.0.2.128/25 10.0.0.0/8 fe80::2 169.254.0.9 fc00::/7"},
        {REFUSAL_MARTIAN, "0.0.0.0 127.0.0.1 127.0.0.0/8 224.0.0.5 224.0.0.0/4 255.255.255.255 :: "
                          "::1 ff02::1 ff00::/8 fe80::/64 169.254.0.0/16 192.0.2.255"},
        {REFUSAL_DEFAULT, "0.0.0.0/0 0.0.0.0/1 128.0.0.0/1 16.0.0.0/4 ::/0 2000::/3 2000::/4"},
        {REFUSAL_OWN_ADDRESS, "192.0.2.1 10.9.0.1/32 fe80::1"},
        {REFUSAL_OWN_SUBNET, "10.9.0.254 10.9.0.0/16 10.9.8.0/24"},
        {REFUSAL_MODEM, "192.0.2.2 192.0.2.0/25"},
    };
    const struct route_settings settings = defaults();
    char item[SETTINGS_TEXT_MAX];

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        for (const char *rest = cases[i].prefixes; setting_next_item(&rest, item);)
            if (judge(&settings, item) != cases[i].refusal)
                fail_msg("%s: %s", item, refusal_text(judge(&settings, item)));
}

TEST(deny_wins_over_allow_and_a_default_route_has_its_own_switch)
{
    struct route_settings settings = defaults();
    struct error error;

    assert_true(schema_assign(&route_schema, &settings, "routes.allow=172.16.0.0/12", &error));
    assert_true(schema_assign(&route_schema, &settings, "routes.deny=172.17.0.0/16", &error));
    assert_true(schema_assign(&route_schema, &settings, "routes.allow-default=on", &error));
    assert_int_equal(judge(&settings, "172.16.5.0/24"), REFUSAL_NONE);
    assert_int_equal(judge(&settings, "172.17.5.0/24"), REFUSAL_DENIED);
    assert_int_equal(judge(&settings, "172.0.0.0/8"), REFUSAL_DENIED);
    assert_int_equal(judge(&settings, "2001:db8::/32"), REFUSAL_DENIED);
    assert_int_equal(judge(&settings, "fe80::2"), REFUSAL_NONE);
    assert_int_equal(judge(&settings, "0.0.0.0/0"), REFUSAL_NONE);
}

TEST(the_most_specific_modem_section_names_the_interface)
{
    struct route_settings settings = defaults();
    struct ip_addr first = prefix_of("192.0.2.2").addr, second = prefix_of("192.0.2.3").addr;
    struct error error;

    assert_true(schema_assign(&route_schema, &settings, "modem.192.0.2.2%g1.interface=a", &error));
    assert_true(schema_assign(&route_schema, &settings, "modem.192.0.2.2.interface=b", &error));
    assert_true(schema_assign(&route_schema, &settings, "modem.%g0.interface=c", &error));
    assert_string_equal(settings_data_interface(&settings, &first, "g1"), "a");
    assert_string_equal(settings_data_interface(&settings, &first, "g0"), "b");
    assert_string_equal(settings_data_interface(&settings, &second, "g0"), "c");
    assert_string_equal(settings_data_interface(&settings, &second, "g1"), "g1");
    route_settings_free(&settings);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(airtime_is_latency_and_a_frame_over_quality),
        cmocka_unit_test(an_igp_cost_stays_between_1_and_65535),
        cmocka_unit_test(ciscos_formula_adds_its_four_weighted_terms),
        cmocka_unit_test(a_cost_is_passed_on_once_an_interval_and_only_past_the_threshold),
        cmocka_unit_test(a_link_takes_over_after_beating_the_margin_for_the_hold),
        cmocka_unit_test(a_link_that_flaps_faster_than_the_hold_never_takes_over),
        cmocka_unit_test(a_holder_that_is_lost_or_has_no_rate_is_replaced_at_once),
        cmocka_unit_test(what_would_harm_the_router_is_refused),
        cmocka_unit_test(deny_wins_over_allow_and_a_default_route_has_its_own_switch),
        cmocka_unit_test(the_most_specific_modem_section_names_the_interface),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
