/* Which addresses the modems reach: what worker 0 hears, also while other workers race. */
#include <pthread.h>
#include <stdio.h>

#include "modules/ipnd/address_counts.h"
#include "unit.h"

#define THREADS 3
#define ROUNDS 5000
#define CROWD 30000

static const struct link_key key = {.mac = 0x020000000101, .mac_length = EUI48_LENGTH};

/* With room for 64 addresses of each protocol in each of 256 shards. */
static struct address_counts *open_reach(void)
{
    return address_counts_open((uint32_t[ADDRESS_COUNTS_PROTOCOLS]){0},
                               (struct hash_key){UINT64_MAX / 3, UINT64_MAX / 7});
}

/* Both are lists with spaces between. */
static void change(struct address_counts *counts, unsigned interface, const char *before,
                   const char *after)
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
    address_counts_change(counts, LINK_PROTOCOL_DLEP, interface, &key, &sets[0], &sets[1]);
}

static struct ip_addr addr(const char *text)
{
    struct ip_addr parsed;

    assert_true(ip_addr_parse(text, &parsed));
    return parsed;
}

static void watch(struct address_counts *counts, unsigned interface, const char *text)
{
    const struct ip_addr address = addr(text);

    assert_true(address_counts_watch(counts, interface, &address));
}

/* Takes all losses, which must be that one or with NULL none. */
static void expect_lost(struct address_counts *counts, const char *text)
{
    struct address_counts_news news;
    unsigned count = 0;

    while (address_counts_has_lost(counts)) {
        if (address_counts_take_lost(counts, &news)) {
            assert_string_equal(ip_addr_text(&news.address).text, text ?: "nothing");
            count++;
        }
    }
    assert_int_equal(count, text != NULL);
}

TEST(only_a_hosts_new_address_is_reported)
{
    struct address_counts *counts = open_reach();
    struct address_counts_news news;

    change(counts, 3, "192.0.2.1 192.0.2.3", "192.0.2.2 192.0.2.3 198.51.100.1/32 224.0.0.1");
    assert_true(address_counts_take_reported(counts, &news));
    assert_string_equal(ip_addr_text(&news.address).text, "192.0.2.2");
    assert_int_equal(news.interface, 3);
    assert_int_equal(news.mac, key.mac);
    assert_false(address_counts_has_reported(counts));
    address_counts_close(counts);
}

TEST(an_address_is_lost_with_its_last_destination_on_any_port_unless_it_is_link_local)
{
    struct address_counts *counts = open_reach();

    watch(counts, 0, "192.0.2.9");
    watch(counts, 0, "fe80::9");
    change(counts, 0, "", "192.0.2.8 192.0.2.9 fe80::9");
    change(counts, 1, "", "192.0.2.9 fe80::9");
    change(counts, 0, "192.0.2.8 192.0.2.9 fe80::9", "");
    expect_lost(counts, "fe80::9");
    change(counts, 1, "192.0.2.9 fe80::9", "");
    expect_lost(counts, "192.0.2.9");
    address_counts_close(counts);
}

TEST(an_address_that_is_back_before_worker_0_looks_was_not_lost)
{
    struct address_counts *counts = open_reach();

    watch(counts, 0, "192.0.2.9");
    change(counts, 0, "", "192.0.2.9");
    change(counts, 0, "192.0.2.9", "");
    change(counts, 0, "", "192.0.2.9");
    expect_lost(counts, NULL);
    change(counts, 0, "192.0.2.9", "");
    expect_lost(counts, "192.0.2.9");
    address_counts_close(counts);
}

/* Reports or loses the addresses from 198.18.0.0 on. */
static void crowd(struct address_counts *counts, enum link_protocol protocol, bool comes)
{
    for (uint32_t i = 0; i < CROWD; i++) {
        struct link_address address = link_address_of((uint8_t[]){198, 18, i >> 8, i}, 0, 0, 0);
        const struct link_addresses one = {&address, 1, 1}, none = {0};

        address_counts_change(counts, protocol, 0, &key, comes ? &none : &one,
                              comes ? &one : &none);
    }
}

TEST(a_crowd_of_another_protocol_takes_nothing_from_rfc_8175)
{
    struct address_counts *counts = open_reach();
    struct address_counts_news news;

    crowd(counts, LINK_PROTOCOL_DRAFT14, true);
    crowd(counts, LINK_PROTOCOL_STATELESS, true);

    const uint64_t uncounted = address_counts_uncounted(counts);

    change(counts, 0, "", "198.18.117.0"); /* one of the crowd's last, which found no room */
    assert_int_equal(address_counts_uncounted(counts), uncounted);
    assert_true(address_counts_take_reported(counts, &news));
    assert_string_equal(ip_addr_text(&news.address).text, "198.18.117.0");
    watch(counts, 0, "198.18.117.0");
    crowd(counts, LINK_PROTOCOL_DRAFT14, false);
    crowd(counts, LINK_PROTOCOL_STATELESS, false);
    expect_lost(counts, NULL);
    change(counts, 0, "198.18.117.0", "");
    expect_lost(counts, "198.18.117.0");
    crowd(counts, LINK_PROTOCOL_STATELESS, true); /* its room has come back */
    assert_in_range(address_counts_uncounted(counts) - uncounted, uncounted / 2 - 1, uncounted / 2);
    address_counts_close(counts);
}

TEST(past_its_limits_it_counts_what_it_drops_and_still_follows_a_watch)
{
    struct address_counts *counts = open_reach();

    crowd(counts, LINK_PROTOCOL_DLEP, true);
    assert_int_equal(address_counts_dropped(counts), CROWD - ADDRESS_COUNTS_MAX_WAITING);
    assert_in_range(address_counts_uncounted(counts), CROWD / 3, CROWD - 1);
    watch(counts, 0, "192.0.2.9");
    change(counts, 0, "", "192.0.2.9");
    change(counts, 0, "192.0.2.9", "");
    expect_lost(counts, "192.0.2.9");
    address_counts_close(counts);
}

struct race {
    struct address_counts *counts;
    unsigned running;
};

static void *flap(void *context)
{
    struct race *race = context;

    for (unsigned i = 0; i < ROUNDS; i++) {
        change(race->counts, 0, "", "192.0.2.8 192.0.2.9");
        change(race->counts, 0, "192.0.2.8 192.0.2.9", "");
    }
    __atomic_fetch_sub(&race->running, 1, __ATOMIC_RELEASE);
    return NULL;
}

TEST(workers_that_race_never_lose_an_address_that_one_of_them_holds)
{
    struct race race = {open_reach(), THREADS};
    const struct ip_addr flapping = addr("192.0.2.8");
    pthread_t threads[THREADS];
    struct address_counts_news news;

    watch(race.counts, 0, "192.0.2.9");
    change(race.counts, 0, "", "192.0.2.9");
    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, flap, &race), 0);
    while (__atomic_load_n(&race.running, __ATOMIC_ACQUIRE) > 0 ||
           address_counts_has_lost(race.counts)) {
        assert_true(address_counts_watch(race.counts, 0, &flapping));
        address_counts_take_reported(race.counts, &news);
        if (address_counts_take_lost(race.counts, &news))
            assert_true(ip_addr_equal(&news.address, &flapping));
        address_counts_unwatch(race.counts, 0, &flapping);
    }
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    change(race.counts, 0, "192.0.2.9", "");
    while (!address_counts_take_lost(race.counts, &news) || ip_addr_equal(&news.address, &flapping))
        assert_true(address_counts_has_lost(race.counts));
    address_counts_close(race.counts);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_a_hosts_new_address_is_reported),
        cmocka_unit_test(
            an_address_is_lost_with_its_last_destination_on_any_port_unless_it_is_link_local),
        cmocka_unit_test(an_address_that_is_back_before_worker_0_looks_was_not_lost),
        cmocka_unit_test(past_its_limits_it_counts_what_it_drops_and_still_follows_a_watch),
        cmocka_unit_test(a_crowd_of_another_protocol_takes_nothing_from_rfc_8175),
        cmocka_unit_test(workers_that_race_never_lose_an_address_that_one_of_them_holds),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
