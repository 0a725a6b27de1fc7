/* Hysteresis and dampening together, against a model that goes by the book. */
#include "rig.h"

#include <math.h>

#include "base/rand.h"

#define PLAIN_LINKS 48 /* half of them have hop counts */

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

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_RIG(the_feed_agrees_with_a_plain_model_at_every_tick),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
