/* What gets through while the feed has no room. */
#include "rig.h"

#include "feed/writer_state.h"

static void fill_feed(struct rig *rig, bool full)
{
    struct feed_heap *heap = &rig->links.feed->heap;

    heap->region.size = full ? heap->used : heap->region.backed;
}

static void readdress(struct rig *rig, uint32_t count)
{
    struct link_address items[UINT8_MAX];

    for (uint32_t i = 0; i < count; i++)
        items[i] = link_address_of((uint8_t[]){198, 18, 0, i}, false, false, 0);
    assert_true(links_readdress(&rig->links, 0, &(struct link_addresses){items, count, count}));
    run(rig, 0);
}

static void report(struct rig *rig, uint64_t cdrr, uint64_t latency_max, unsigned numbers,
                   int64_t value)
{
    stage(rig, &(struct link_report){
                   .kind.parts = LINK_REPORT_EXTRAS | LINK_REPORT_NUMBERS,
                   .key = *KEY(1),
                   .metrics = {.cdrr = cdrr,
                               .latency_max = latency_max,
                               .present = LINK_BIT(LINK_CDRR) | LINK_RANGE_BITS},
                   .numbers = {numbers, {value, value}},
               });
    run(rig, 0);
}

static void a_link_whose_addresses_wait_for_room_still_gets_its_values_through(void **state)
{
    struct rig *rig = *state;

    up(rig, 1);
    report(rig, RATE, 100, 1u << SIGNAL, 1);
    fill_feed(rig, true);
    readdress(rig, 200);
    assert_int_equal(rig->addresses_seen, 0);
    report(rig, 5, 900, 1u << SIGNAL | 1u << EXACT, 9000);
    assert_true(rig->seen[1] == 5 && rig->latency_max_seen == 900);
    assert_true(rig->numbers_seen[SIGNAL] == 9000 && rig->numbers_seen[EXACT] == 0);
    update(rig, 1, RATE);
    run(rig, 0);
    assert_int_equal(rig->seen[1], RATE);
    set_defaults(rig, 7);
    run(rig, 0);
    assert_int_equal(rig->seen[1], 7);

    const unsigned events = rig->events_seen;

    run(rig, 5 * NS_PER_S);
    assert_int_equal(rig->events_seen, events);
    fill_feed(rig, false);
    run(rig, NS_PER_S + LATE_NS);
    assert_true(rig->addresses_seen == 200 && rig->numbers_seen[EXACT] == 9000);
}

static void a_list_can_shrink_on_a_full_feed(void **state)
{
    struct rig *rig = *state;

    up(rig, 1);
    readdress(rig, 200);
    fill_feed(rig, true);
    readdress(rig, 3);
    assert_int_equal(rig->addresses_seen, 3);
    assert_int_equal(rig->links.counters.feed_full, 0);
    readdress(rig, 150);
    assert_int_equal(rig->addresses_seen, 150);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_RIG(a_link_whose_addresses_wait_for_room_still_gets_its_values_through),
        WITH_RIG(a_list_can_shrink_on_a_full_feed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
