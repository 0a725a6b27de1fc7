/* Which addresses the modems reach: what worker 0 hears, also while other workers race. */
#include <pthread.h>
#include <stdio.h>

#include "gateway/reach.h"
#include "unit.h"

#define THREADS 3
#define ROUNDS 5000

static const struct link_key key = {.mac = 0x020000000101, .mac_length = EUI48_LENGTH};

/* Both are lists with spaces between. */
static void change(struct reach *reach, unsigned interface, const char *before, const char *after)
{
    struct link_address storage[2][4], address;
    struct link_addresses sets[] = {{storage[0], 0, 4}, {storage[1], 0, 4}};

    for (size_t i = 0; i < ARRAY_SIZE(sets); i++) {
        char text[128], *rest = text;

        snprintf(text, sizeof(text), "%s", i ? after : before);
        for (const char *word; (word = strsep(&rest, " "));)
            if (link_address_parse(word, &address))
                link_addresses_edit(&sets[i], &address, true);
    }
    reach_change(reach, interface, &key, &sets[0], &sets[1]);
}

static struct ip_addr addr(const char *text)
{
    struct ip_addr parsed;

    assert_true(ip_addr_parse(text, &parsed));
    return parsed;
}

static void watch(struct reach *reach, unsigned interface, const char *text)
{
    const struct ip_addr address = addr(text);

    assert_true(reach_watch(reach, interface, &address));
}

/* Takes all losses, which must be that one or with NULL none. */
static void expect_lost(struct reach *reach, const char *text)
{
    struct reach_news news;
    unsigned count = 0;

    while (reach_has_lost(reach)) {
        if (reach_take_lost(reach, &news)) {
            assert_string_equal(ip_addr_text(&news.address).text, text ?: "nothing");
            count++;
        }
    }
    assert_int_equal(count, text != NULL);
}

TEST(only_a_hosts_new_address_is_reported)
{
    struct reach *reach = reach_open(100, (struct hash_key){1, 2});
    struct reach_news news;

    change(reach, 3, "192.0.2.1 192.0.2.3", "192.0.2.2 192.0.2.3 198.51.100.1/32 224.0.0.1");
    assert_true(reach_take_reported(reach, &news));
    assert_string_equal(ip_addr_text(&news.address).text, "192.0.2.2");
    assert_int_equal(news.interface, 3);
    assert_int_equal(news.mac, key.mac);
    assert_false(reach_has_reported(reach));
    reach_close(reach);
}

TEST(an_address_is_lost_with_its_last_destination_on_any_port_unless_it_is_link_local)
{
    struct reach *reach = reach_open(100, (struct hash_key){1, 2});

    watch(reach, 0, "192.0.2.9");
    watch(reach, 0, "fe80::9");
    change(reach, 0, "", "192.0.2.8 192.0.2.9 fe80::9");
    change(reach, 1, "", "192.0.2.9 fe80::9");
    change(reach, 0, "192.0.2.8 192.0.2.9 fe80::9", "");
    expect_lost(reach, "fe80::9");
    change(reach, 1, "192.0.2.9 fe80::9", "");
    expect_lost(reach, "192.0.2.9");
    reach_close(reach);
}

TEST(an_address_that_is_back_before_worker_0_looks_was_not_lost)
{
    struct reach *reach = reach_open(100, (struct hash_key){1, 2});

    watch(reach, 0, "192.0.2.9");
    change(reach, 0, "", "192.0.2.9");
    change(reach, 0, "192.0.2.9", "");
    change(reach, 0, "", "192.0.2.9");
    expect_lost(reach, NULL);
    change(reach, 0, "192.0.2.9", "");
    expect_lost(reach, "192.0.2.9");
    reach_close(reach);
}

TEST(past_its_limits_it_counts_what_it_drops_and_still_follows_a_watch)
{
    const uint32_t count = 30000;
    struct reach *reach = reach_open(1, (struct hash_key){UINT64_MAX / 3, UINT64_MAX / 7});

    for (uint32_t i = 0; i < count; i++) {
        struct link_address address = link_address_of((uint8_t[]){198, 18, i >> 8, i}, 0, 0, 0);

        reach_change(reach, 0, &key, &(struct link_addresses){0},
                     &(struct link_addresses){&address, 1, 1});
    }
    assert_int_equal(reach_dropped(reach), count - REACH_MAX_WAITING);
    assert_in_range(reach_uncounted(reach), count / 3, count - 1);
    watch(reach, 0, "192.0.2.9");
    change(reach, 0, "", "192.0.2.9");
    change(reach, 0, "192.0.2.9", "");
    expect_lost(reach, "192.0.2.9");
    reach_close(reach);
}

struct race {
    struct reach *reach;
    unsigned running;
};

static void *flap(void *context)
{
    struct race *race = context;

    for (unsigned i = 0; i < ROUNDS; i++) {
        change(race->reach, 0, "", "192.0.2.8 192.0.2.9");
        change(race->reach, 0, "192.0.2.8 192.0.2.9", "");
    }
    __atomic_fetch_sub(&race->running, 1, __ATOMIC_RELEASE);
    return NULL;
}

TEST(workers_that_race_never_lose_an_address_that_one_of_them_holds)
{
    struct race race = {reach_open(100, (struct hash_key){1, 2}), THREADS};
    const struct ip_addr flapping = addr("192.0.2.8");
    pthread_t threads[THREADS];
    struct reach_news news;

    watch(race.reach, 0, "192.0.2.9");
    change(race.reach, 0, "", "192.0.2.9");
    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, flap, &race), 0);
    while (__atomic_load_n(&race.running, __ATOMIC_ACQUIRE) > 0 || reach_has_lost(race.reach)) {
        assert_true(reach_watch(race.reach, 0, &flapping));
        reach_take_reported(race.reach, &news);
        if (reach_take_lost(race.reach, &news))
            assert_true(ip_addr_equal(&news.address, &flapping));
        reach_unwatch(race.reach, 0, &flapping);
    }
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    change(race.reach, 0, "192.0.2.9", "");
    while (!reach_take_lost(race.reach, &news) || ip_addr_equal(&news.address, &flapping))
        assert_true(reach_has_lost(race.reach));
    reach_close(race.reach);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_a_hosts_new_address_is_reported),
        cmocka_unit_test(
            an_address_is_lost_with_its_last_destination_on_any_port_unless_it_is_link_local),
        cmocka_unit_test(an_address_that_is_back_before_worker_0_looks_was_not_lost),
        cmocka_unit_test(past_its_limits_it_counts_what_it_drops_and_still_follows_a_watch),
        cmocka_unit_test(workers_that_race_never_lose_an_address_that_one_of_them_holds),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
