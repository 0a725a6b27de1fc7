/* The feed as a file: its name, its owner, its rivals, and a file system without room. */
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fixture.h"

#define SKIPPED 77
#define GATEWAY_USER 60001
#define READER_USER 60002
#define READERS_GROUP 60003

static void expect_refusal(int code, const char *words)
{
    struct dlepfeed_error error;

    assert_null(dlepfeed_open(NAME, NULL, &error));
    assert_int_equal(errno, code);
    assert_int_equal(error.code, code);
    assert_non_null(strstr(error.text, words));
}

static void expect_no_gateway(const struct feed_config *config, const char *words)
{
    struct error error;

    assert_null(feed_create(config, &error));
    assert_non_null(strstr(error.text, words));
    assert_int_not_equal(access(path_of("draft"), F_OK), 0);
}

TEST(names_follow_one_rule)
{
    const char *too_long = "0123456789012345678901234567890123456789aZ_.-5678";
    const char *const bad[] = {"", "a/b", "a b", "\xc3\xa9", too_long};
    struct feed_config config = config_for(1);
    char path[200], wanted[200];

    for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
        config.name = bad[i];
        expect_no_gateway(&config, "1 to 48");
        assert_int_equal(dlepfeed_path(bad[i], "feed", path, sizeof(path)), -EINVAL);
        assert_true(!dlepfeed_open(bad[i], NULL, NULL) && errno == EINVAL);
    }
    assert_int_equal(dlepfeed_path(too_long + 1, "sock", path, sizeof(path)), 0);
    snprintf(wanted, sizeof(wanted), "%s/dlepgw.%s.sock", getenv("DLEPGW_DIR"), too_long + 1);
    assert_string_equal(path, wanted);
    assert_int_equal(dlepfeed_path(too_long + 1, "sock", path, strlen(wanted)), -ENAMETOOLONG);
    assert_int_equal(dlepfeed_path("a", "lock", path, sizeof(path)), -EINVAL);
}

TEST(a_reader_may_open_before_the_gateway_only_if_it_asks)
{
    struct dlepfeed *reader = open_reader(DLEPFEED_WAIT);

    expect_refusal(ENOENT, "no such feed");
    expect(reader, "");

    struct feed *feed = start_gateway(1);

    expect(reader, "synced");
    feed_destroy(feed);
    expect_refusal(ENOENT, "no such feed");
    dlepfeed_close(reader);
}

TEST(a_second_gateway_is_refused_and_harms_nothing)
{
    struct feed *feed = start_gateway(1);
    struct feed_config config = config_for(1);

    expect_no_gateway(&config, "is running");
    dlepfeed_close(open_reader(0));
    feed_destroy(feed);
}

static int stop_in_mid_batch(void *argument UNUSED)
{
    struct feed_writer *writer = feed_writer(start_gateway(1), 0);

    put_modem(writer, 0, 1);
    put_link(writer, 0, 0, 7);
    feed_commit(writer, 1);
    raise(SIGSTOP);
    put_link(writer, 1, 0, 8);
    raise(SIGSTOP);
    return 1;
}

TEST(a_killed_gateway_is_noticed_and_no_lock_of_a_reader_keeps_the_next_out)
{
    pid_t gateway = spawn(stop_in_mid_batch, NULL);

    await_stop(gateway);

    struct dlepfeed *reader = open_reader(0);
    int fd = open(path_of("feed"), O_RDONLY);

    expect(reader, "modem-up 1, up 1/7, synced");
    kill(gateway, SIGCONT);
    await_stop(gateway);
    kill_child(gateway);
    assert_int_equal(fcntl(fd, F_OFD_SETLK, &(struct flock){.l_type = F_RDLCK}), 0);
    assert_int_equal(flock(fd, LOCK_EX), 0);
    expect(reader, "gateway-lost");
    expect_refusal(ECONNREFUSED, "no longer runs");

    struct feed *feed = start_gateway(2);

    expect(reader, "gateway-back, down 1/7, modem-down 1, synced");
    close(fd);
    dlepfeed_close(reader);
    feed_destroy(feed);
}

static int race_for_the_name(void *results)
{
    struct feed_config config = config_for(1);
    struct error error;

    raise(SIGSTOP);

    bool won = feed_create(&config, &error);

    return write(*(int *)results, &won, 1) != 1 || pause();
}

TEST(of_gateways_that_start_together_over_a_stale_feed_one_wins)
{
    pid_t children[4];
    int fds[2];

    assert_int_equal(pipe(fds), 0);
    for (unsigned round = 0; round < 15; round++) {
        unsigned winners = 0;
        bool won;

        for (size_t i = 0; i < ARRAY_SIZE(children); i++)
            await_stop(children[i] = spawn(race_for_the_name, &fds[1]));
        for (size_t i = 0; i < ARRAY_SIZE(children); i++)
            kill(children[i], SIGCONT);
        for (size_t i = 0; i < ARRAY_SIZE(children); i++)
            winners += read(fds[0], &won, 1) == 1 && won;
        for (size_t i = 0; i < ARRAY_SIZE(children); i++)
            kill_child(children[i]);
        assert_int_equal(winners, 1);
    }
    close(fds[0]);
    close(fds[1]);
}

TEST(leftovers_and_symbolic_links_are_replaced_and_never_followed)
{
    struct stat file;

    unlink(path_of("feed"));
    close(creat(path_of("victim"), 0600));
    close(creat(path_of("lock"), 0600));
    assert_int_equal(symlink("dlepgw." NAME ".victim", path_of("feed")), 0);
    assert_int_equal(symlink("dlepgw." NAME ".victim", path_of("draft")), 0);
    expect_refusal(EPERM, "symbolic link");
    feed_destroy(start_gateway(1));
    assert_true(stat(path_of("victim"), &file) == 0 && file.st_size == 0);
    unlink(path_of("victim"));
    assert_int_not_equal(access(path_of("lock"), F_OK), 0);
}

TEST(the_mode_is_0640_whatever_the_umask_and_a_writable_feed_is_refused)
{
    mode_t before = umask(0077);
    struct feed *feed = start_gateway(1);
    struct stat file;

    umask(before);
    assert_int_equal(stat(path_of("feed"), &file), 0);
    assert_int_equal(file.st_mode & 07777, 0640);
    assert_int_equal(file.st_gid, getegid());
    assert_int_equal(chmod(path_of("feed"), 0660), 0);
    expect_refusal(EPERM, "can write");
    feed_destroy(feed);
}

static void become_reader(gid_t extra_group)
{
    assert_true(setgroups(1, &extra_group) == 0 && setgid(READER_USER) == 0 &&
                setuid(READER_USER) == 0);
}

static int read_as_member(void *argument UNUSED)
{
    become_reader(READERS_GROUP);
    expect(open_reader(0), "synced");
    return open(path_of("feed"), O_RDWR) >= 0;
}

static int read_as_outsider(void *argument UNUSED)
{
    become_reader(READER_USER);
    expect_refusal(EACCES, "no permission");
    return 0;
}

TEST(the_group_may_read_and_a_strangers_feed_needs_naming)
{
    struct dlepfeed_options options = {sizeof(options), DLEPFEED_TRUST_OWNER, GATEWAY_USER};
    struct feed_config config = config_for(1);
    struct error error;

    config.group = READERS_GROUP;

    struct feed *feed = feed_create(&config, &error);

    if (!feed || chown(path_of("feed"), GATEWAY_USER, -1) != 0) {
        feed_destroy(feed);
        assert_true(feed || strstr(error.text, "group 60003"));
        print_message("acting as several users needs root\n");
        skip();
    }
    assert_int_equal(exit_status(spawn(read_as_member, NULL)), 0);
    assert_int_equal(exit_status(spawn(read_as_outsider, NULL)), 0);
    expect_refusal(EPERM, "DLEPGW_OWNER=60001");

    struct dlepfeed *reader = dlepfeed_open(NAME, &options, NULL);

    assert_non_null(reader);
    dlepfeed_close(reader);
    setenv("DLEPGW_OWNER", "root", 1);
    expect_refusal(EPERM, "untrusted owner");
    setenv("DLEPGW_OWNER", "no such user", 1);
    expect_refusal(EINVAL, "DLEPGW_OWNER");
    setenv("DLEPGW_OWNER", "60001", 1);
    dlepfeed_close(open_reader(0));
    unsetenv("DLEPGW_OWNER");
    feed_destroy(feed);
}

static uint64_t memory_of_feed(void)
{
    struct stat file;

    assert_int_equal(stat(path_of("feed"), &file), 0);
    return file.st_blocks * 512;
}

TEST(a_link_with_an_address_takes_128_bytes_and_reading_or_churn_takes_none)
{
    struct feed *feed = start_gateway(1);
    struct feed_writer *writer = feed_writer(feed, 0);
    struct dlepfeed *reader = open_reader(0);
    const struct dlepfeed_event *events[256];

    put_modem(writer, 0, 1);
    assert_true(try_link(writer, 0, 0, 0, 100));

    uint64_t empty = memory_of_feed();

    assert_true(empty < 8 * MIB); /* allowing for huge pages */
    for (uint32_t slot = 1; slot < LINK_SLOTS; slot++)
        put_link(writer, slot, 0, slot);

    uint64_t full = memory_of_feed();

    assert_true(full - empty <= LINK_SLOTS * 128);
    for (unsigned i = 0; i < 5000; i++) {
        feed_drop_destination(writer, 0);
        assert_true(try_link(writer, 0, 0, 0, i % 100));
        assert_true(try_link(writer, 0, 0, 0, i % 77));
    }
    while (dlepfeed_read(reader, events, ARRAY_SIZE(events), 0) > 0)
        continue;
    assert_int_equal(dlepfeed_link_count(reader), LINK_SLOTS);
    assert_int_equal(memory_of_feed(), full);
    dlepfeed_close(reader);
    feed_destroy(feed);
}

static bool write_file(const char *path, const char *text)
{
    FILE *file = fopen(path, "w");

    return file && (fputs(text, file) >= 0) + (fclose(file) == 0) == 2;
}

static bool mount_small_tmpfs(void)
{
    char users[32], groups[32];

    sprintf(users, "0 %u 1", geteuid());
    sprintf(groups, "0 %u 1", getegid());
    if (unshare(CLONE_NEWNS) != 0 &&
        !(unshare(CLONE_NEWUSER | CLONE_NEWNS) == 0 && write_file("/proc/self/setgroups", "deny") &&
          write_file("/proc/self/uid_map", users) && write_file("/proc/self/gid_map", groups)))
        return false;
    return mount("none", "/", "none", MS_REC | MS_PRIVATE, NULL) == 0 &&
           mount("tmpfs", getenv("DLEPGW_DIR"), "tmpfs", 0, "size=2m") == 0;
}

static int fill_the_file_system(void *argument UNUSED)
{
    struct feed_config too_large = config_for(2);
    const struct dlepfeed_event *event;
    uint32_t links = 0, grown = 0, long_lists = 0;

    if (!mount_small_tmpfs())
        return SKIPPED;
    expect_no_gateway(&too_large, "No space left");

    struct feed_writer *writer = feed_writer(start_gateway(1), 0);

    put_modem(writer, 0, 1);
    while (try_link(writer, links, 0, links, 1))
        links++;
    assert_in_range(links, 1, LINK_SLOTS - 1);
    while (try_link(writer, grown, 0, grown, FEED_MAX_ADDRESSES))
        grown++;
    assert_true(grown < links);
    for (int fd = creat(path_of("filler"), 0600); write(fd, path_of("filler"), 4096) > 0;)
        continue;
    lap(writer, links - 1);

    struct dlepfeed *reader = open_reader(0);

    while (dlepfeed_read(reader, &event, 1, 0) > 0)
        long_lists += event->link && event->link->address_count != 1;
    assert_int_equal(long_lists, grown);
    assert_int_equal(dlepfeed_link_count(reader), links);
    feed_drop_destination(writer, 1);
    feed_commit(writer, 1);
    expect(reader, "down 1/1");
    return 0;
}

TEST(a_full_file_system_is_an_error_and_no_sigbus)
{
    int status = exit_status(spawn(fill_the_file_system, NULL));

    if (status == SKIPPED) {
        print_message("a small tmpfs needs root or user namespaces\n");
        skip();
    }
    assert_int_equal(status, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_follow_one_rule),
        cmocka_unit_test(a_reader_may_open_before_the_gateway_only_if_it_asks),
        cmocka_unit_test(a_second_gateway_is_refused_and_harms_nothing),
        cmocka_unit_test(a_killed_gateway_is_noticed_and_no_lock_of_a_reader_keeps_the_next_out),
        cmocka_unit_test(of_gateways_that_start_together_over_a_stale_feed_one_wins),
        cmocka_unit_test(leftovers_and_symbolic_links_are_replaced_and_never_followed),
        cmocka_unit_test(the_mode_is_0640_whatever_the_umask_and_a_writable_feed_is_refused),
        cmocka_unit_test(the_group_may_read_and_a_strangers_feed_needs_naming),
        cmocka_unit_test(a_link_with_an_address_takes_128_bytes_and_reading_or_churn_takes_none),
        cmocka_unit_test(a_full_file_system_is_an_error_and_no_sigbus),
    };

    return cmocka_run_group_tests(tests, folder_setup, folder_teardown);
}
