/* What a reader is told, case by case, and how it waits. */
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

#include "base/clock.h"
#include "fixture.h"

/* Two workers, and a reader that knows modem 1 of the first, with links 7 and 8 in slots 4 and 5.
 */
struct scene {
    struct feed *feed;
    struct feed_writer *writer, *other;
    struct dlepfeed *reader;
};

static int setup(void **state)
{
    struct scene *scene = *state = test_calloc(1, sizeof(*scene));

    scene->feed = start_gateway(2);
    scene->writer = feed_writer(scene->feed, 0);
    scene->other = feed_writer(scene->feed, 1);
    put_modem(scene->writer, 3, 1);
    put_link(scene->writer, 4, 3, 7);
    put_link(scene->writer, 5, 3, 8);
    feed_commit(scene->writer, 1);
    scene->reader = open_reader(DLEPFEED_VIEW);
    expect(scene->reader, "modem-up 1, up 1/7, up 1/8, synced");
    return 0;
}

static int teardown(void **state)
{
    struct scene *scene = *state;

    dlepfeed_close(scene->reader);
    feed_destroy(scene->feed);
    test_free(scene);
    return 0;
}

SCENE(events_carry_the_whole_record_and_the_commit_time)
{
    struct link_address addresses[2];
    struct feed_modem modem = {99,
                               {.port = 854},
                               LINK_PROTOCOL_DLEP,
                               "eth0",
                               "Radio X",
                               true,
                               true,
                               (uint16_t[]){1, 4, 65535},
                               3,
                               {.mtu = 1500, .present = LINK_BIT(LINK_MTU)},
                               addresses,
                               .address_count = 1};
    struct feed_destination link = {
        0,
        {.mac = 0x0211223344556677, .mac_length = 8},
        {.core = {UINT64_MAX, 2, 3, 4, 5, 6, 7, 8, 9, 0x3fff}, .extra = {10, 11, 12, 13, 14}},
        addresses,
        .address_count = 2};
    const struct dlepfeed_event *events[3];

    assert_true(ip_addr_parse("2001:db8::2", &modem.endpoint.addr));
    assert_true(link_address_parse("198.51.100.1", &addresses[0]));
    assert_true(link_address_parse("2001:db8:2::/48", &addresses[1]));
    assert_true(feed_put_modem(scene->other, 0, &modem));
    assert_true(feed_put_destination(scene->other, 0, &link));
    assert_int_equal(feed_commit(scene->other, 1234), 2);
    assert_int_equal(dlepfeed_read(scene->reader, events, 3, 0), 2);

    const struct dlepfeed_modem *m = events[0]->modem;
    const struct dlepfeed_link *l = events[1]->link;

    assert_true(events[1]->time_ns == 1234 && events[1]->worker == 1 && l->modem == m);
    assert_true(m->id == 99 && m->port == 854 && m->metrics.mtu == 1500);
    assert_int_equal(m->metrics.present, 1 << DLEPFEED_MTU);
    assert_int_equal(m->flags, DLEPFEED_SECURED_MEDIUM | DLEPFEED_TLS);
    assert_string_equal(dlepfeed_address_text(&m->address).text, "2001:db8::2");
    assert_string_equal(m->interface, "eth0");
    assert_string_equal(m->peer_type, "Radio X");
    assert_true(m->extension_count == 3 && m->extensions[2] == 65535 && m->address_count == 1);
    assert_string_equal(dlepfeed_mac_text(&l->mac).text, "02:11:22:33:44:55:66:77");
    assert_int_equal(l->address_count, 2);
    assert_string_equal(dlepfeed_address_text(&l->addresses[0]).text, "198.51.100.1");
    assert_string_equal(dlepfeed_address_text(&l->addresses[1]).text, "2001:db8:2::/48");
    for (unsigned metric = 0; metric < LINK_METRIC_COUNT; metric++) {
        assert_string_equal(dlepfeed_metric_name(metric), link_metric_info[metric].name);
        assert_int_equal(dlepfeed_metric_value(&l->metrics, metric),
                         link_metric_get(&link.metrics, metric));
    }
    assert_null(dlepfeed_metric_name(LINK_METRIC_COUNT));
}

SCENE(changes_to_a_record_in_one_batch_become_one)
{
    put_latency(scene->writer, 4, 10);
    put_latency(scene->writer, 5, 10);
    assert_true(try_link(scene->writer, 4, 3, 7, 9));
    put_latency(scene->writer, 4, 30);
    feed_drop_destination(scene->writer, 5);
    assert_true(feed_pending(scene->writer));
    expect(scene->reader, "");
    assert_int_equal(feed_commit(scene->writer, 2), 2);
    assert_false(feed_pending(scene->writer));

    const struct dlepfeed_link *link = expect_one(scene->reader, DLEPFEED_UPDATE)->link;

    assert_true(link->metrics.latency == 30 && link->address_count == 9);
    expect(scene->reader, "down 1/8");
}

SCENE(a_down_is_never_merged_away)
{
    feed_drop_destination(scene->writer, 4);
    assert_true(try_link(scene->writer, 4, 3, 7, 0));
    feed_drop_destination(scene->writer, 4);
    assert_true(try_link(scene->writer, 4, 3, 7, 0));
    assert_int_equal(feed_commit(scene->writer, 2), 4);
    expect(scene->reader, "down 1/7, up 1/7, down 1/7, up 1/7");
}

SCENE(a_batch_too_large_for_the_ring_commits_itself)
{
    for (uint32_t slot = 10; slot < 20; slot++)
        assert_true(try_link(scene->writer, slot, 3, slot, FEED_MAX_ADDRESSES));
    assert_int_equal(expect_one(scene->reader, DLEPFEED_UP)->link->address_count, 1024);
    assert_int_equal(feed_commit(scene->writer, 2), 10);
}

SCENE(a_put_past_a_limit_fails_and_changes_nothing)
{
    struct feed_modem modem = modem_at(2, 2);

    assert_false(feed_put_modem(scene->writer, MODEM_SLOTS, &modem));
    assert_false(try_link(scene->writer, LINK_SLOTS, 3, 9, 0));
    assert_false(try_link(scene->writer, 4, 3, 7, FEED_MAX_ADDRESSES + 1));
    assert_false(try_link(scene->writer, 6, 2, 9, 0));
    assert_false(feed_pending(scene->writer));
    put_link(scene->writer, LINK_SLOTS - 1, 3, 9);
    feed_commit(scene->writer, 2);
    expect(scene->reader, "up 1/9");
}

SCENE(a_lapped_reader_gets_only_the_difference)
{
    lap(scene->writer, 5);
    expect(scene->reader, "resync, update 1/8, synced");
}

SCENE(a_lapped_reader_gets_the_down_of_a_link_that_came_back_in_an_earlier_slot)
{
    feed_drop_destination(scene->writer, 4);
    put_link(scene->writer, 0, 3, 7);
    lap(scene->writer, 5);
    expect(scene->reader, "resync, down 1/7, up 1/7, update 1/8, synced");
}

SCENE(a_session_that_moves_to_another_worker_goes_down_first_even_if_that_is_uncommitted)
{
    feed_drop_destination(scene->writer, 4);
    feed_drop_destination(scene->writer, 5);
    feed_drop_modem(scene->writer, 3);
    put_modem(scene->other, 0, 1);
    put_link(scene->other, 0, 0, 7);
    feed_commit(scene->other, 2);
    expect(scene->reader, "down 1/8, down 1/7, modem-down 1, modem-up 1, up 1/7");
    feed_commit(scene->writer, 3);
    expect(scene->reader, "");
}

SCENE(each_ended_session_at_an_address_goes_down_before_a_new_one_comes_up)
{
    put_modem(scene->writer, 4, 1);
    put_link(scene->writer, 6, 4, 7);
    put_modem(scene->writer, 5, 1);
    put_link(scene->writer, 7, 5, 7);
    feed_commit(scene->writer, 2);
    expect(scene->reader, "modem-up 1, up 1/7, modem-up 1, up 1/7");
    feed_drop_destination(scene->writer, 4);
    feed_drop_destination(scene->writer, 6);
    feed_drop_modem(scene->writer, 4);
    put_modem(scene->other, 0, 1);
    put_link(scene->other, 0, 0, 7);
    feed_commit(scene->other, 3);
    expect(scene->reader, "down 1/7, modem-down 1, modem-up 1, down 1/7, up 1/7");
    feed_commit(scene->writer, 4);
    expect(scene->reader, "");
}

SCENE(a_lapped_reader_gets_the_down_of_a_link_that_another_session_has_too)
{
    put_modem(scene->writer, 4, 1);
    put_link(scene->writer, 6, 4, 7);
    feed_commit(scene->writer, 2);
    expect(scene->reader, "modem-up 1, up 1/7");
    feed_drop_destination(scene->writer, 4);
    put_link(scene->writer, 0, 3, 7);
    lap(scene->writer, 5);
    expect(scene->reader, "resync, down 1/7, up 1/7, update 1/8, synced");
}

SCENE(a_modems_up_stays_before_its_links_wherever_the_batch_fills)
{
    static const struct link_address addresses[2];
    const uint32_t batch_links = MIB / 8 / 96; /* about as many as fill one */
    const struct dlepfeed_event *event;

    for (uint32_t others = batch_links - 8; others <= batch_links; others++) {
        struct feed_modem modem = modem_at(2, others);
        const uint64_t before = dlepfeed_link_count(scene->reader);

        for (uint32_t slot = 10; slot < 10 + others; slot++)
            assert_true(try_link(scene->writer, slot, 3, slot, 0));
        modem.addresses = addresses;
        for (; modem.address_count <= 2; modem.address_count++) {
            assert_true(feed_put_modem(scene->writer, 0, &modem));
            if (modem.address_count == 1)
                put_link(scene->writer, 0, 0, 9);
        }
        feed_commit(scene->writer, 2);
        while (dlepfeed_read(scene->reader, &event, 1, 0) > 0)
            continue;
        assert_int_equal(dlepfeed_link_count(scene->reader), before + others + 1);
        for (uint32_t slot = 10; slot < 10 + others; slot++)
            feed_drop_destination(scene->writer, slot);
        feed_drop_destination(scene->writer, 0);
        feed_drop_modem(scene->writer, 0);
        feed_commit(scene->writer, 2);
        while (dlepfeed_read(scene->reader, &event, 1, 0) > 0)
            continue;
    }
}

SCENE(a_frozen_feed_gives_what_came_before_and_nothing_after)
{
    put_link(scene->writer, 6, 3, 9);
    feed_freeze(scene->feed);
    feed_drop_destination(scene->writer, 4);
    put_link(scene->writer, 4, 3, 10);
    put_latency(scene->writer, 4, 1);
    feed_drop_modem(scene->writer, 3);
    put_modem(scene->other, 0, 2);
    put_link(scene->other, 0, 0, 7);
    feed_destroy(scene->feed);
    scene->feed = NULL;
    expect(scene->reader, "up 1/9, gateway-stopped");
}

static int count_link(const struct dlepfeed_link *link UNUSED, void *count)
{
    return ++*(int *)count == 3 ? 42 : 0;
}

SCENE(a_mac_is_found_behind_every_modem_even_two_at_one_address)
{
    struct dlepfeed *plain = open_reader(0);
    struct dlepfeed_mac mac;
    int count = 0;

    put_modem(scene->other, 0, 1);
    put_link(scene->other, 0, 0, 7);
    feed_commit(scene->other, 2);
    expect(scene->reader, "modem-up 1, up 1/7");
    assert_int_equal(dlepfeed_mac_parse("02:00:00:00:00:07", &mac), 0);
    assert_int_equal(dlepfeed_find(scene->reader, &mac, count_link, &count), 0);
    assert_int_equal(count, 2);
    assert_int_equal(dlepfeed_each_link(scene->reader, count_link, &count), 42);
    assert_int_equal(count, 3);
    assert_int_equal(dlepfeed_modem_count(scene->reader), 2);
    assert_int_equal(dlepfeed_link_count(scene->reader), 3);
    assert_int_equal(dlepfeed_find(plain, &mac, count_link, &count), -ENOTSUP);
    dlepfeed_close(plain);
}

SCENE(a_reader_that_is_always_lapped_still_hears_of_a_quiet_worker)
{
    put_modem(scene->other, 0, 2);
    feed_commit(scene->other, 2);
    lap(scene->writer, 5);
    expect_one(scene->reader, DLEPFEED_RESYNC);
    lap(scene->writer, 5);
    expect_one(scene->reader, DLEPFEED_UPDATE);
    lap(scene->writer, 5);
    expect(scene->reader, "modem-up 2, synced, resync, update 1/8, synced");
}

SCENE(a_restart_brings_the_last_commits_then_downs_for_all_then_the_new_state)
{
    feed_drop_destination(scene->writer, 5);
    feed_commit(scene->writer, 2);
    feed_destroy(scene->feed);
    expect(scene->reader, "down 1/8, gateway-stopped");
    assert_int_equal(dlepfeed_link_count(scene->reader), 1);
    scene->feed = start_gateway(1);
    put_modem(feed_writer(scene->feed, 0), 3, 1);
    expect(scene->reader, "gateway-back, down 1/7, modem-down 1, modem-up 1, synced");
}

static void await_readable(int fd)
{
    assert_int_equal(poll(&(struct pollfd){fd, POLLIN, 0}, 1, PATIENCE_MS), 1);
}

/* As an event loop does: it reads only while the descriptor is readable. */
static void expect_by_fd(struct dlepfeed *reader, enum dlepfeed_event_type type)
{
    const struct dlepfeed_event *event;

    do {
        await_readable(dlepfeed_fd(reader));
    } while (dlepfeed_read(reader, &event, 1, 0) == 0);
    assert_int_equal(event->type, type);
}

SCENE(the_descriptor_tells_of_commits_stops_and_restarts)
{
    struct pollfd entry = {dlepfeed_fd(scene->reader), POLLIN, 0};

    for (unsigned round = 0; round < 100; round++) {
        while (poll(&entry, 1, 0))
            expect(scene->reader, "");
        put_modem(scene->other, 0, 2);
        feed_drop_modem(scene->other, 0);
        feed_commit(scene->other, 2);
        expect_by_fd(scene->reader, DLEPFEED_MODEM_UP);
        assert_int_equal(poll(&entry, 1, 0), 1);
        expect(scene->reader, "modem-down 2");
    }
    feed_destroy(scene->feed);
    expect_by_fd(scene->reader, DLEPFEED_GATEWAY_STOPPED);
    expect(scene->reader, "");
    scene->feed = start_gateway(1);
    expect_by_fd(scene->reader, DLEPFEED_GATEWAY_BACK);
}

static void refuse_futex_waitv(void)
{
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_futex_waitv, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };

    assert_int_equal(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    assert_int_equal(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
                           &(struct sock_fprog){ARRAY_SIZE(filter), filter}),
                     0);
}

/* Far more than the reader's periodic checks alone could deliver within PATIENCE_MS. */
#define ROUNDS 1500

struct echo {
    int fd;
    bool old_kernel;
};

static int echo_events(void *argument)
{
    const struct echo *echo = argument;
    struct dlepfeed *reader = open_reader(0);
    const struct dlepfeed_event *event;

    if (echo->old_kernel)
        refuse_futex_waitv();
    expect(reader, "modem-up 1, up 1/7, up 1/8, modem-up 2, synced");
    alarm(PATIENCE_MS / 1000);
    for (unsigned round = 0; round < ROUNDS; round++)
        if (write(echo->fd, "", 1) != 1 || dlepfeed_read(reader, &event, 1, DLEPFEED_FOREVER) != 1)
            return 1;
    return 0;
}

SCENE(a_commit_of_any_worker_wakes_a_sleeping_reader_with_or_without_futex_waitv)
{
    put_modem(scene->other, 0, 2);
    feed_commit(scene->other, 2);
    for (int old_kernel = 0; old_kernel < 2; old_kernel++) {
        int fds[2];
        char byte;

        assert_int_equal(pipe(fds), 0);

        pid_t child = spawn(echo_events, &(struct echo){fds[1], old_kernel});

        close(fds[1]);
        for (unsigned round = 0; read(fds[0], &byte, 1) == 1; round++) {
            struct feed_writer *writer = round % 2 ? scene->other : scene->writer;

            usleep(50); /* lets it fall asleep, most times */
            put_modem(writer, round % 2 ? 0 : 3, 1 + round % 2);
            feed_commit(writer, 3);
        }
        close(fds[0]);
        assert_int_equal(exit_status(child), 0);
    }
}

static void ignore_signal(int number UNUSED)
{
}

SCENE(a_sleep_ends_at_its_time_out_or_with_a_signal)
{
    const struct dlepfeed_event *event;
    uint64_t start_ns = clock_now_ns();

    assert_int_equal(dlepfeed_read(scene->reader, &event, 1, 20), 0);
    assert_true(clock_now_ns() - start_ns >= 20 * NS_PER_MS);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = ignore_signal}, NULL);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 5000}, {0, 5000}}, NULL);
    assert_int_equal(dlepfeed_read(scene->reader, &event, 1, PATIENCE_MS), -EINTR);
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
    signal(SIGALRM, SIG_DFL);
    assert_int_equal(dlepfeed_read(scene->reader, &event, 0, 0), -EINVAL);
}

TEST(only_whole_macs_are_parsed)
{
    static const char *const bad[] = {
        "", "2", "02:", "02:0", "020", "0g", "02.00", "+2", "00:01:02:03:04:05:06:07:08"};
    struct dlepfeed_mac mac;

    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        assert_int_equal(dlepfeed_mac_parse(bad[i], &mac), -EINVAL);
    assert_int_equal(dlepfeed_mac_parse("0200.2400.00aB", &mac), 0);
    assert_string_equal(dlepfeed_mac_text(&mac).text, "02:00:24:00:00:ab");
    assert_int_equal(dlepfeed_mac_parse("0A:ff", &mac), 0);
    assert_memory_equal(&mac, (&(struct dlepfeed_mac){{10, 255}, 2}), sizeof(mac));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_SCENE(events_carry_the_whole_record_and_the_commit_time),
        IN_SCENE(changes_to_a_record_in_one_batch_become_one),
        IN_SCENE(a_down_is_never_merged_away),
        IN_SCENE(a_batch_too_large_for_the_ring_commits_itself),
        IN_SCENE(a_put_past_a_limit_fails_and_changes_nothing),
        IN_SCENE(a_lapped_reader_gets_only_the_difference),
        IN_SCENE(a_lapped_reader_gets_the_down_of_a_link_that_came_back_in_an_earlier_slot),
        IN_SCENE(
            a_session_that_moves_to_another_worker_goes_down_first_even_if_that_is_uncommitted),
        IN_SCENE(each_ended_session_at_an_address_goes_down_before_a_new_one_comes_up),
        IN_SCENE(a_lapped_reader_gets_the_down_of_a_link_that_another_session_has_too),
        IN_SCENE(a_modems_up_stays_before_its_links_wherever_the_batch_fills),
        IN_SCENE(a_frozen_feed_gives_what_came_before_and_nothing_after),
        IN_SCENE(a_mac_is_found_behind_every_modem_even_two_at_one_address),
        IN_SCENE(a_reader_that_is_always_lapped_still_hears_of_a_quiet_worker),
        IN_SCENE(a_restart_brings_the_last_commits_then_downs_for_all_then_the_new_state),
        IN_SCENE(the_descriptor_tells_of_commits_stops_and_restarts),
        IN_SCENE(a_commit_of_any_worker_wakes_a_sleeping_reader_with_or_without_futex_waitv),
        IN_SCENE(a_sleep_ends_at_its_time_out_or_with_a_signal),
        cmocka_unit_test(only_whole_macs_are_parsed),
    };

    return cmocka_run_group_tests(tests, folder_setup, folder_teardown);
}
