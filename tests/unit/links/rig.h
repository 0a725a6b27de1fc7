/* Reports in, a real feed out, on virtual time and with the default settings. */
#pragma once

#include "unit.h"

#include "libdlepfeed/dlepfeed.h"
#include "links/links.h"

#define MACS 3000
#define RATE 1000000
#define KEY(number) (&(struct link_key){.mac = (number), .mac_length = EUI48_LENGTH})
#define LATE_NS DEADLINES_TICK_NS

struct rig {
    struct links links;
    struct links_quota quota;
    struct links_modem modem;
    struct feed *feed;
    struct dlepfeed *reader;
    uint64_t now_ns, sessions;
    uint64_t seen[MACS]; /* each link's cdrr as the consumer has it; zero while it is down */
    uint64_t attribute_seen;
    int64_t numbers_seen[3];
    uint64_t latency_max_seen;
    unsigned unknown, events_seen, downs_seen, addresses_seen, judged;
    bool keeps_own, takes_all;
};

/* The modem's numeric private items. */
enum {
    EXACT,
    SIGNAL,
    RELATIVE
};

struct link_metrics rate_of(uint64_t cdrr);
void open_session(struct rig *rig);
int setup(void **state);
int teardown(void **state);
void consume(struct rig *rig);
/* Runs as a worker would, waking only when it is told to. */
void run(struct rig *rig, uint64_t duration_ns);
const char *try_up(struct rig *rig, uint64_t mac);
void up(struct rig *rig, uint64_t mac);
void down(struct rig *rig, uint64_t mac);
void stage(struct rig *rig, const struct link_report *report);
void update(struct rig *rig, uint64_t mac, uint64_t cdrr);
void set_defaults(struct rig *rig, uint64_t cdrr);
void report_hops(struct rig *rig, uint64_t mac, uint8_t hop_count);
void annotate(struct rig *rig, uint64_t number, bool urgent);

#define WITH_RIG(test) cmocka_unit_test_setup_teardown(test, setup, teardown)
