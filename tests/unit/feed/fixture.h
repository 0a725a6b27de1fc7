/* A folder of the test's own for feeds, and short ways to write and to read one. */
#pragma once

#include "feed/writer.h"
#include "libdlepfeed/dlepfeed.h"
#include "unit.h"

#define NAME "test"
#define MODEM_SLOTS 16
#define LINK_SLOTS 100000
#define NEIGHBOR_SLOTS 32
#define PATIENCE_MS 60000

/* A test that takes the `struct scene` which its file's setup makes. */
#define SCENE(name)                      \
    static void name##_(struct scene *); \
    static void name(void **state)       \
    {                                    \
        name##_(*state);                 \
    }                                    \
    static void name##_(struct scene *scene)

#define IN_SCENE(name) cmocka_unit_test_setup_teardown(name, setup, teardown)

/* Group fixtures: they make and remove $DLEPGW_DIR. */
int folder_setup(void **state);
int folder_teardown(void **state);

/* Of the feed, or with another suffix of a file beside it. Valid until the next call. */
const char *path_of(const char *suffix);

struct feed_config config_for(unsigned workers);
struct feed *start_gateway(unsigned workers);
struct dlepfeed *open_reader(uint32_t flags);

/* The modem at 192.0.2.HOST, and a link to 02:00:00:00:00:00 plus `mac`. */
struct feed_modem modem_at(uint8_t host, uint64_t id);
void put_modem(struct feed_writer *writer, uint32_t slot, uint8_t host);
bool try_link(struct feed_writer *writer, uint32_t slot, uint32_t modem_slot, uint32_t mac,
              uint32_t address_count);
void put_link(struct feed_writer *writer, uint32_t slot, uint32_t modem_slot, uint32_t mac);
void put_latency(struct feed_writer *writer, uint32_t slot, uint64_t latency);

/* Overwrites the whole ring, with updates of that link. */
void lap(struct feed_writer *writer, uint32_t slot);

/*
 * Waits for these events and sees that no more are ready, as in "modem-up 1, up 1/7, synced":
 * the number is the modem's host, and after the slash comes the MAC's last byte.
 */
void expect(struct dlepfeed *reader, const char *events);

/* Waits for one event, which must be of that type. */
const struct dlepfeed_event *expect_one(struct dlepfeed *reader, enum dlepfeed_event_type type);

/* Runs `body` in a child process that exits with its result, and cannot outlive this one. */
pid_t spawn(int (*body)(void *), void *argument);
int exit_status(pid_t child);
void await_stop(pid_t child);
void kill_child(pid_t child);
