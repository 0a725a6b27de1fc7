/*
 * No write is ever repeated. Each connection begins with a listing of the gateway's keys, and the
 * mirror owes whatever differs, so one path mends an outage, a lost store and an earlier run.
 */
#include "bridge.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "broker.h"
#include "mirror.h"
#include "record.h"

#define WINDOW 1024 /* writes that await their acknowledgement */
#define BATCH 256
#define BATCHES_PER_TURN 8
#define ACK_WAIT_MS 2
#define FIRST_RETRY_NS (100 * NS_PER_MS)
#define LONGEST_RETRY_NS (2 * NS_PER_S)
#define FAREWELL_NS (2 * NS_PER_S)
/* Writes that were left in an abandoned connection may yet land, so the keys are listed again. */
#define AUDIT_DELAY_NS (30 * NS_PER_S)
#define STATUS_MAX 256

enum state {
    ABSENT,
    SYNCING,
    UP,
    LOST,
    STOPPED,
    UNMIRRORED
};

static const char *const state_names[] = {
    [ABSENT] = "absent", [SYNCING] = "syncing", [UP] = "up",
    [LOST] = "lost",     [STOPPED] = "stopped", [UNMIRRORED] = "unmirrored",
};

struct bridge {
    const struct options *options;
    struct log *log;
    struct dlepfeed *feed;
    struct mirror mirror;
    struct broker broker;
    enum state state, told; /* of the feed, and as last written */
    uint64_t catch_up;      /* writes until the bucket has all that a sync or a listing found */
    uint64_t writes;
    uint64_t beat_ns, retry_ns, retry_delay_ns, audit_ns;
    bool has_state, has_connected, needs_audit;
    struct error complaint; /* the last that was logged */
    char value[RECORD_VALUE_MAX];
};

/* The feed */

static bool apply_record(struct bridge *bridge, const struct dlepfeed_event *event)
{
    uint64_t modem_id = event->modem ? event->modem->id : 0;
    char key[RECORD_KEY_MAX];

    record_key(event, key);
    if (event->type == DLEPFEED_DOWN || event->type == DLEPFEED_MODEM_DOWN ||
        event->type == DLEPFEED_NEIGHBOR_DOWN) {
        mirror_drop(&bridge->mirror, key, modem_id);
        return true;
    }

    struct span value = {(const uint8_t *)bridge->value, record_value(event, bridge->value)};

    return mirror_put(&bridge->mirror, key, modem_id, value);
}

static bool apply(struct bridge *bridge, const struct dlepfeed_event *event)
{
    switch (event->type) {
    case DLEPFEED_UP:
    case DLEPFEED_UPDATE:
    case DLEPFEED_DOWN:
    case DLEPFEED_MODEM_UP:
    case DLEPFEED_MODEM_UPDATE:
    case DLEPFEED_MODEM_DOWN:
    case DLEPFEED_NEIGHBOR_UP:
    case DLEPFEED_NEIGHBOR_UPDATE:
    case DLEPFEED_NEIGHBOR_DOWN:
        return apply_record(bridge, event);
    case DLEPFEED_SYNCED:
        if (bridge->state != UP) /* after a lap the bucket is no further behind than before */
            bridge->catch_up = bridge->mirror.owed_count;
        bridge->state = UP;
        bridge->has_state = true;
        return true;
    case DLEPFEED_GATEWAY_BACK:
        bridge->state = SYNCING;
        break;
    case DLEPFEED_GATEWAY_LOST:
    case DLEPFEED_GATEWAY_STOPPED:
        bridge->state = event->type == DLEPFEED_GATEWAY_LOST ? LOST : STOPPED;
        break;
    default:
        return true;
    }
    log_warning(bridge->log, "%s: %s", bridge->options->name, dlepfeed_event_name(event->type));
    return true;
}

static bool read_feed(struct bridge *bridge, struct error *error)
{
    const struct dlepfeed_event *events[BATCH];

    for (unsigned turn = 0; turn < BATCHES_PER_TURN; turn++) {
        int count = dlepfeed_read(bridge->feed, events, BATCH, 0);

        if (count < 0)
            return error_set(error, "%s", dlepfeed_last_error(bridge->feed)->text);
        if (count == 0) {
            bridge->has_state = true;
            break;
        }
        for (int i = 0; i < count; i++)
            if (!apply(bridge, events[i]))
                return error_set(error, "no memory for the gateway's links");
    }
    return true;
}

/* The bucket */

static bool found(const char *key, const struct span *value, void *mirror)
{
    return mirror_found(mirror, key, value);
}

static bool start_listing(struct bridge *bridge, uint64_t now_ns, struct error *error)
{
    bridge->audit_ns = bridge->needs_audit ? now_ns + AUDIT_DELAY_NS : NEVER;
    bridge->needs_audit = false;
    mirror_forget_bucket(&bridge->mirror);
    return broker_start_listing(&bridge->broker, error);
}

static bool write_owed(struct bridge *bridge, struct error *error)
{
    struct entry *entry;

    while (bridge->broker.in_flight < WINDOW && (entry = mirror_next(&bridge->mirror))) {
        struct span value = {(const uint8_t *)entry->value, entry->length};

        if (!broker_write(&bridge->broker, entry->key, entry->value ? &value : NULL, error))
            return false;
        mirror_sent(&bridge->mirror, entry);
        bridge->catch_up -= bridge->catch_up > 0;
        bridge->writes++;
    }
    bridge->catch_up = min_u64(bridge->catch_up, bridge->mirror.owed_count);
    return true;
}

/* It follows the writes on their connection, so whoever sees "up" has seen those. */
static bool write_status(struct bridge *bridge, uint64_t now_ns, struct error *error)
{
    bool behind = bridge->broker.listing || bridge->catch_up;
    enum state state = bridge->state == UP && behind ? SYNCING : bridge->state;
    char text[STATUS_MAX];

    if (state == bridge->told && now_ns < bridge->beat_ns)
        return true;
    if (state == UP && bridge->told != UP)
        log_info(bridge->log, "the bucket is up to date");
    bridge->told = state;
    bridge->beat_ns = now_ns + bridge->options->heartbeat_ns;
    snprintf(text, sizeof(text),
             "{\"state\":\"%s\",\"heartbeat_ms\":%" PRIu64 ",\"modems\":%" PRIu64
             ",\"links\":%" PRIu64 ",\"owed\":%" PRIu64 ",\"writes\":%" PRIu64 "}",
             state_names[state], bridge->options->heartbeat_ns / NS_PER_MS,
             dlepfeed_modem_count(bridge->feed), dlepfeed_link_count(bridge->feed),
             bridge->mirror.owed_count, bridge->writes);

    struct span value = span_of_string(text);

    return broker_write(&bridge->broker, "status", &value, error);
}

static bool connect_anew(struct bridge *bridge, struct error *error)
{
    if (!broker_connect(&bridge->broker, error))
        return false;
    bridge->has_connected = true;
    bridge->beat_ns = 0;
    return start_listing(bridge, clock_now_ns(), error);
}

static bool serve_bucket(struct bridge *bridge, uint64_t now_ns, struct error *error)
{
    struct broker *broker = &bridge->broker;

    if (!broker->connection && !connect_anew(bridge, error))
        return false;
    if (!broker_collect(broker, 0, error))
        return false;
    if (broker->listing) {
        if (!broker_list(broker, found, &bridge->mirror, error))
            return false;
        bridge->catch_up = bridge->mirror.owed_count;
        if (!broker->listing)
            log_info(bridge->log, "mirroring %s as %s in bucket %s; %" PRIu64 " keys differ",
                     bridge->options->name, bridge->options->gateway, bridge->options->bucket,
                     bridge->catch_up);
    } else if (now_ns >= bridge->audit_ns) {
        /* The listing must see this connection's own writes. */
        if (!broker->in_flight && !start_listing(bridge, now_ns, error))
            return false;
    } else if (!write_owed(bridge, error)) {
        return false;
    }
    return write_status(bridge, now_ns, error);
}

static void back_off(struct bridge *bridge, const struct error *cause)
{
    uint64_t now_ns = clock_now_ns();

    if (now_ns > bridge->retry_ns + 2 * LONGEST_RETRY_NS && bridge->broker.acks) {
        bridge->retry_delay_ns = FIRST_RETRY_NS; /* that connection had lasted */
        bridge->complaint.text[0] = '\0';
    }
    if (strcmp(cause->text, bridge->complaint.text) != 0)
        log_warning(bridge->log, "%s; retrying", cause->text);
    bridge->complaint = *cause;
    bridge->needs_audit |= bridge->broker.in_flight > 0 || bridge->audit_ns != NEVER;
    broker_disconnect(&bridge->broker);
    bridge->retry_ns = now_ns + bridge->retry_delay_ns;
    bridge->retry_delay_ns = min_u64(2 * bridge->retry_delay_ns, LONGEST_RETRY_NS);
}

/* The loop */

/* Returns whether to go on. libnats has no descriptor, so while it owes answers it is polled. */
static bool await_work(struct bridge *bridge, int stop_fd)
{
    const struct broker *broker = &bridge->broker;
    struct pollfd sources[] = {{stop_fd, POLLIN, 0}, {dlepfeed_fd(bridge->feed), POLLIN, 0}};
    uint64_t now_ns = clock_now_ns();
    uint64_t due_ns = broker->connection ? bridge->beat_ns : bridge->retry_ns;

    if (broker->listing || (broker->connection && bridge->mirror.owed_count && !broker->in_flight))
        due_ns = now_ns;
    else if (broker->in_flight)
        due_ns = now_ns + ACK_WAIT_MS * NS_PER_MS;

    struct timespec timeout = clock_timespec(due_ns - min_u64(due_ns, now_ns));

    ppoll(sources, ARRAY_SIZE(sources), &timeout, NULL);
    return !sources[0].revents;
}

static void say_farewell(struct bridge *bridge)
{
    uint64_t now_ns = clock_now_ns();
    struct error ignored;

    bridge->state = UNMIRRORED;
    if (!bridge->broker.connection || !write_status(bridge, now_ns, &ignored))
        return;
    while (bridge->broker.in_flight && clock_now_ns() < now_ns + FAREWELL_NS &&
           broker_collect(&bridge->broker, ACK_WAIT_MS, &ignored))
        continue;
}

static bool loop(struct bridge *bridge, int stop_fd, struct error *error)
{
    do {
        if (!read_feed(bridge, error))
            return false;

        uint64_t now_ns = clock_now_ns();

        /* Against half of the gateway's state, a listing would delete the other half. */
        if (!bridge->has_state || now_ns < bridge->retry_ns || serve_bucket(bridge, now_ns, error))
            continue;
        if (bridge->broker.rejected && !bridge->has_connected)
            return false;
        back_off(bridge, error);
    } while (await_work(bridge, stop_fd));
    return true;
}

static bool open_feed(struct bridge *bridge, struct error *error)
{
    struct dlepfeed_options options = {.size = sizeof(options), .flags = DLEPFEED_LINK_IDS};
    struct dlepfeed_error cause;

    bridge->feed = dlepfeed_open(bridge->options->name, &options, &cause);
    if (!bridge->feed && (cause.code == ENOENT || cause.code == ECONNREFUSED)) {
        log_warning(bridge->log, "%s; waiting for it", cause.text);
        options.flags |= DLEPFEED_WAIT;
        bridge->feed = dlepfeed_open(bridge->options->name, &options, &cause);
    }
    if (!bridge->feed)
        return error_set(error, "%s", cause.text);

    int fd = dlepfeed_fd(bridge->feed);

    return fd >= 0 || error_set(error, "cannot wait for the feed: %s", strerror(-fd));
}

bool bridge_run(const struct options *options, int stop_fd, struct log *log, struct error *error)
{
    struct bridge *bridge = calloc(1, sizeof(*bridge));

    if (!bridge)
        return error_set(error, "out of memory");
    bridge->options = options;
    bridge->log = log;
    bridge->retry_delay_ns = FIRST_RETRY_NS;
    bridge->audit_ns = NEVER;
    mirror_init(&bridge->mirror, hash_key_random());

    bool good = broker_init(&bridge->broker, options, error) && open_feed(bridge, error) &&
                loop(bridge, stop_fd, error);

    say_farewell(bridge);
    broker_free(&bridge->broker);
    dlepfeed_close(bridge->feed);
    mirror_free(&bridge->mirror);
    free(bridge);
    return good;
}
