/* See fixture.h. */
#include "fixture.h"

#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "feed/path.h"

int folder_setup(void **state UNUSED)
{
    char folder[] = "/dev/shm/test-feed-XXXXXX";

    unsetenv("DLEPGW_OWNER");
    return !mkdtemp(folder) || chmod(folder, 01777) || setenv("DLEPGW_DIR", folder, 1);
}

int folder_teardown(void **state UNUSED)
{
    const char *folder = getenv("DLEPGW_DIR");

    unlink(path_of("feed"));
    return !folder || rmdir(folder);
}

const char *path_of(const char *suffix)
{
    static char path[PATH_MAX];

    assert_int_equal(feed_path(NAME, suffix, path, sizeof(path)), 0);
    return path;
}

struct feed_config config_for(unsigned workers)
{
    return (struct feed_config){NAME,
                                FEED_NO_GROUP,
                                workers,
                                MODEM_SLOTS,
                                LINK_SLOTS,
                                MIB,
                                .max_neighbors = NEIGHBOR_SLOTS};
}

struct feed *start_gateway(unsigned workers)
{
    struct feed_config config = config_for(workers);
    struct error error;
    struct feed *feed = feed_create(&config, &error);

    if (!feed)
        fail_msg("%s", error.text);
    return feed;
}

struct dlepfeed *open_reader(uint32_t flags)
{
    struct dlepfeed_options options = {sizeof(options), flags, 0};
    struct dlepfeed_error error;
    struct dlepfeed *reader = dlepfeed_open(NAME, &options, &error);

    if (!reader)
        fail_msg("%s", error.text);
    return reader;
}

struct feed_modem modem_at(uint8_t host, uint64_t id)
{
    return (struct feed_modem){
        .id = id,
        .endpoint = {ip_addr_from4((uint8_t[]){192, 0, 2, host}), 854},
        .interface = "g0",
        .peer_type = "radio",
    };
}

void put_modem(struct feed_writer *writer, uint32_t slot, uint8_t host)
{
    struct feed_modem modem = modem_at(host, host);

    assert_true(feed_put_modem(writer, slot, &modem));
}

bool try_link(struct feed_writer *writer, uint32_t slot, uint32_t modem_slot, uint32_t mac,
              uint32_t address_count)
{
    static const struct link_address addresses[FEED_MAX_ADDRESSES + 1];
    struct feed_destination link = {
        .modem_slot = modem_slot,
        .key.mac = UINT64_C(0x020000000000) + mac,
        .key.mac_length = EUI48_LENGTH,
        .addresses = addresses,
        .address_count = address_count,
    };

    return feed_put_destination(writer, slot, &link);
}

void put_link(struct feed_writer *writer, uint32_t slot, uint32_t modem_slot, uint32_t mac)
{
    assert_true(try_link(writer, slot, modem_slot, mac, 1));
}

void put_latency(struct feed_writer *writer, uint32_t slot, uint64_t latency)
{
    struct link_metrics metrics = {.latency = latency, .present = LINK_BIT(LINK_LATENCY)};

    feed_put_metrics(writer, slot, &metrics.core);
}

void lap(struct feed_writer *writer, uint32_t slot)
{
    for (unsigned i = 0; i < MIB / 100; i++) {
        put_latency(writer, slot, i);
        feed_commit(writer, 0);
    }
}

void expect(struct dlepfeed *reader, const char *events)
{
    char seen[1024] = "";
    const struct dlepfeed_event *event;

    while (strlen(seen) < sizeof(seen) / 2 &&
           dlepfeed_read(reader, &event, 1, strlen(seen) < strlen(events) ? PATIENCE_MS : 0) > 0) {
        sprintf(strchr(seen, '\0'), "%s%s", *seen ? ", " : "", dlepfeed_event_name(event->type));
        if (event->modem)
            sprintf(strchr(seen, '\0'), " %u", event->modem->address.bytes[3]);
        if (event->link)
            sprintf(strchr(seen, '\0'), "/%u", event->link->mac.bytes[5]);
        if (strncmp(seen, events, strlen(seen)) != 0)
            break;
    }
    assert_string_equal(seen, events);
}

const struct dlepfeed_event *expect_one(struct dlepfeed *reader, enum dlepfeed_event_type type)
{
    const struct dlepfeed_event *event;

    assert_int_equal(dlepfeed_read(reader, &event, 1, PATIENCE_MS), 1);
    assert_string_equal(dlepfeed_event_name(event->type), dlepfeed_event_name(type));
    return event;
}

pid_t spawn(int (*body)(void *), void *argument)
{
    fflush(NULL);

    pid_t child = fork();

    assert_true(child >= 0);
    if (child)
        return child;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    /* A failure must end the child, rather than have cmocka run the other tests in it. */
    setenv("CMOCKA_TEST_ABORT", "1", 1);
    signal(SIGSEGV, SIG_DFL);
    signal(SIGBUS, SIG_DFL);
    _exit(body(argument));
}

int exit_status(pid_t child)
{
    int status;

    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFEXITED(status));
    return WEXITSTATUS(status);
}

void await_stop(pid_t child)
{
    int status;

    assert_int_equal(waitpid(child, &status, WUNTRACED), child);
    assert_true(WIFSTOPPED(status));
}

void kill_child(pid_t child)
{
    int status;

    assert_int_equal(kill(child, SIGKILL), 0);
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}
