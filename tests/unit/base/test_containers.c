/* The timer wheel, the map, the queue and the rate limit, against plain models. */
#include "unit.h"

#include <stdlib.h>

#include "base/map.h"
#include "base/pace.h"
#include "base/queue.h"
#include "base/rand.h"
#include "base/stream.h"
#include "base/timer.h"

struct alarm {
    struct timer timer;
    uint64_t wanted_ns; /* NEVER once it has fired */
    struct alarm *cancels;
};

static void ring(struct timer *timer, uint64_t now_ns)
{
    struct alarm *alarm = container_of(timer, struct alarm, timer);

    assert_true(now_ns >= alarm->wanted_ns);
    alarm->wanted_ns = alarm->cancels->wanted_ns = NEVER;
    timer_cancel(&alarm->cancels->timer);
}

TEST(timers_fire_once_never_early_and_within_a_tick)
{
    struct timers *timers = malloc(sizeof(*timers));
    struct alarm alarms[64];
    struct rand rand = {1};
    uint64_t now_ns = 12345;

    timers_init(timers, now_ns);
    for (size_t i = 0; i < ARRAY_SIZE(alarms); i++) {
        alarms[i] = (struct alarm){.wanted_ns = NEVER, .cancels = &alarms[i ^ 1]};
        timer_init(&alarms[i].timer, ring);
    }
    for (int step = 0; step < 100000; step++) {
        struct alarm *alarm = &alarms[rand_below(&rand, ARRAY_SIZE(alarms))];

        /* From nanoseconds to several turns of the wheel. */
        alarm->wanted_ns = now_ns + rand_below(&rand, UINT64_C(1) << rand_below(&rand, 37));
        timer_set(timers, &alarm->timer, alarm->wanted_ns);
        now_ns += rand_below(&rand, UINT64_C(1) << rand_below(&rand, 35));
        timers_run(timers, now_ns);
        for (size_t i = 0; i < ARRAY_SIZE(alarms); i++) {
            assert_int_equal(timer_is_set(&alarms[i].timer), alarms[i].wanted_ns != NEVER);
            if (alarms[i].wanted_ns == NEVER)
                continue;
            assert_true(now_ns < alarms[i].wanted_ns + TIMER_TICK_NS);
            assert_true(timers_next_ns(timers) <= alarms[i].wanted_ns + TIMER_TICK_NS);
        }
    }
    free(timers);
}

TEST(a_map_finds_every_node_of_a_hash_through_growth_and_removal)
{
    static struct map_node nodes[1000];
    struct map map = {0};
    size_t count = 0;

    for (size_t i = 0; i < ARRAY_SIZE(nodes); i++)
        assert_true(map_insert(&map, &nodes[i], i % 100 * 64));
    map_for_each(node, &map)
        if ((node - nodes) / 100 % 2)
            map_remove(&map, node);
    assert_int_equal(map.count, 500);
    map_for_each_match(node, &map, 7 * 64) {
        assert_int_equal((node - nodes) % 200, 7);
        count++;
    }
    assert_int_equal(count, 5);
    map_free(&map);
}

TEST(a_queue_keeps_order_and_holds_nothing_when_empty)
{
    struct queue queue = {0};
    struct rand rand = {2};
    uint8_t next_in = 0, next_out = 0, chunk[700];

    for (int step = 0; step < 5000; step++) {
        size_t length = rand_below(&rand, sizeof(chunk));

        for (size_t i = 0; i < length; i++)
            chunk[i] = next_in++;
        assert_true(queue_append(&queue, chunk, length));
        length = min_u64(rand_below(&rand, sizeof(chunk) + 50), queue.length);
        for (size_t i = 0; i < length; i++)
            assert_int_equal(queue_data(&queue)[i], next_out++);
        queue_consume(&queue, length);
        assert_int_equal(queue.buffer == NULL, queue.length == 0);
        assert_non_null(queue_data(&queue));
    }
    queue_clear(&queue);
}

TEST(a_pace_allows_its_burst_and_then_its_rate)
{
    struct pace pace = pace_of(100, 5);
    unsigned taken = 0;

    for (uint64_t now_ns = NS_PER_S; now_ns <= 2 * NS_PER_S; now_ns += NS_PER_MS)
        while (pace_take(&pace, now_ns))
            taken++;
    assert_int_equal(taken, 105);
    assert_int_equal(pace_next_ns(&pace), 2010 * NS_PER_MS);
}

TEST(a_send_queue_takes_8_mib_and_only_16_kib_once_all_hold_256_mib)
{
    assert_true(stream_has_room(8 * MIB - 1, 256 * MIB - 1, 1));
    assert_false(stream_has_room(8 * MIB, 8 * MIB, 1));
    assert_true(stream_has_room(16 * KIB - 1, 256 * MIB, 1));
    assert_false(stream_has_room(16 * KIB, 256 * MIB, 1));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(timers_fire_once_never_early_and_within_a_tick),
        cmocka_unit_test(a_map_finds_every_node_of_a_hash_through_growth_and_removal),
        cmocka_unit_test(a_queue_keeps_order_and_holds_nothing_when_empty),
        cmocka_unit_test(a_pace_allows_its_burst_and_then_its_rate),
        cmocka_unit_test(a_send_queue_takes_8_mib_and_only_16_kib_once_all_hold_256_mib),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
