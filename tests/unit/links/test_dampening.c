/* Flaps, and the links that they suppress. */
#include "rig.h"

static void a_lost_session_is_a_flap_that_its_successor_inherits(void **state)
{
    struct rig *rig = *state;

    for (int session = 0; session < 4; session++) {
        up(rig, 1);
        run(rig, 0);
        assert_int_equal(rig->seen[1], session < 3 ? RATE : 0);
        links_close(&rig->links, &rig->modem, "it left");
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

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_RIG(a_lost_session_is_a_flap_that_its_successor_inherits),
        WITH_RIG(forgiving_publishes_at_once_and_clears_the_history),
        WITH_RIG(a_suppressed_link_reaches_its_addresses_only_while_it_has_hops),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
