/* One thread, and no call that blocks, so a signal ends it at once whatever the server does. */
#include "bridge.h"

#include <errno.h>
#include <stdlib.h>

#include "base/clock.h"
#include "bucket.h"
#include "record.h"
#include "relay.h"

#define BATCH 256
#define BATCHES_PER_TURN 32
#define PROBE_NS (250 * NS_PER_MS) /* between statuses, while the bucket wants them */
#define FAREWELL_NS (2 * NS_PER_S)
#define STATUS_MAX 512

enum state {
    ABSENT,
    SYNCING,
    UP,
    PARTIAL,
    LOST,
    STOPPED,
    UNMIRRORED
};

static const char *const state_names[] = {
    [ABSENT] = "absent",         [SYNCING] = "syncing", [UP] = "up",
    [PARTIAL] = "partial",       [LOST] = "lost",       [STOPPED] = "stopped",
    [UNMIRRORED] = "unmirrored",
};

enum {
    SOURCE_STOP,
    SOURCE_FEED,
    SOURCE_SERVER,
    SOURCE_RELAY /* and those after it */
};

/* Each kind is logged apart, so that a denial which does no harm hides none that does. */
static const char *const denial_kinds[] = {"for Subscription", "$KV.", ".CONSUMER.DELETE.",
                                           ".STREAM.PURGE.", "$JS."};

struct bridge {
    const struct nats_settings *settings;
    struct log *log;
    struct dlepfeed *feed;
    struct mirror mirror;
    struct nats_access access;
    struct nats_client client;
    struct retry retries[NATS_MAX_SERVERS]; /* so that one that is down delays no other */
    uint64_t connect_ns;                    /* not before */
    struct retry denials[ARRAY_SIZE(denial_kinds) + 1];
    bool is_connected, has_connected;
    unsigned rejections; /* in a row */
    struct relay relay;
    enum state state, told; /* of the feed, and as last written */
    uint64_t told_ns, told_round;
    bool has_state;
    struct pollfd sources[SOURCE_RELAY + RELAY_MAX_FDS];
    size_t source_count;
    struct bucket bucket;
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
            bucket_catch_up(&bridge->bucket);
        /* After a restart, another comes once the old links are confirmed or given up. */
        bridge->state = dlepfeed_stale_count(bridge->feed) > 0 ? SYNCING : UP;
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
    log_warning(bridge->log, "%s: %s", bridge->settings->name, dlepfeed_event_name(event->type));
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

static bool open_feed(struct bridge *bridge, struct error *error)
{
    struct dlepfeed_options options = {.size = sizeof(options),
                                       .flags = DLEPFEED_LINK_IDS | DLEPFEED_GRACEFUL};
    struct dlepfeed_error cause;

    bridge->feed = dlepfeed_open(bridge->settings->name, &options, &cause);
    if (!bridge->feed && (cause.code == ENOENT || cause.code == ECONNREFUSED)) {
        log_warning(bridge->log, "%s; waiting for it", cause.text);
        options.flags |= DLEPFEED_WAIT;
        bridge->feed = dlepfeed_open(bridge->settings->name, &options, &cause);
    }
    if (!bridge->feed)
        return error_set(error, "%s", cause.text);

    int fd = dlepfeed_fd(bridge->feed);

    return fd >= 0 || error_set(error, "cannot wait for the feed: %s", strerror(-fd));
}

/* The status */

static enum state state_to_tell(struct bridge *bridge)
{
    static const enum state states[] = {
        [BUCKET_BEHIND] = SYNCING, [BUCKET_PARTIAL] = PARTIAL, [BUCKET_CURRENT] = UP};

    return bridge->state == UP ? states[bucket_health(&bridge->bucket)] : bridge->state;
}

static void write_status(struct bridge *bridge, enum state state)
{
    const struct relay_counters *relayed = &bridge->relay.counters;
    char text[STATUS_MAX];
    char *out = json_put_text(stpcpy(text, "{"), "state", state_names[state]);

    out = json_put_count(out, "heartbeat_ms", bridge->settings->heartbeat_ns / NS_PER_MS);
    out = json_put_count(out, "modems", dlepfeed_modem_count(bridge->feed));
    out = json_put_count(out, "links", dlepfeed_link_count(bridge->feed));
    out = json_put_count(out, "owed", mirror_owed(&bridge->mirror));
    out = json_put_count(out, "writes", bridge->bucket.writes);
    out = json_put_count(out, "stale", dlepfeed_stale_count(bridge->feed));
    out = json_put_count(out, "refused", bridge->mirror.refused_count);
    out = json_put_count(out, "listings", bridge->bucket.listings);
    if (bridge->settings->requests != REQUESTS_ALLOW_NONE) {
        out = json_put_count(out, "requests", relayed->requests);
        out = json_put_count(out, "requests_invalid", relayed->invalid);
        out = json_put_count(out, "requests_denied", relayed->denied);
        out = json_put_count(out, "requests_busy", relayed->busy);
    }
    bucket_write_status(&bridge->bucket,
                        (struct span){(const uint8_t *)text, json_put_end(out, "}") - text});
    if (state == UP && bridge->told != UP)
        log_info(bridge->log, "the bucket is up to date");
    bridge->told = state;
    bridge->told_ns = bridge->client.now_ns;
    bridge->told_round = bridge->bucket.listings;
}

static uint64_t status_due_ns(struct bridge *bridge)
{
    uint64_t period_ns = bridge->settings->heartbeat_ns;

    if (state_to_tell(bridge) != bridge->told || bridge->told_round != bridge->bucket.listings)
        return 0;
    return bridge->told_ns +
           (bucket_wants_status(&bridge->bucket) ? min_u64(period_ns, PROBE_NS) : period_ns);
}

/* The server */

static void report_denial(void *context, struct span text)
{
    struct bridge *bridge = context;
    struct error cause;
    size_t kind = 0;

    while (kind < ARRAY_SIZE(denial_kinds) && !nats_contains(text, denial_kinds[kind]))
        kind++;
    if (retry_is_quiet(&bridge->denials[kind], bridge->client.now_ns)) {
        error_format(&cause, "NATS says: %.*s", NATS_TEXT(text));
        retry_later(&bridge->denials[kind], bridge->log, &cause, bridge->client.now_ns);
    }
}

static bool serve(struct bridge *bridge, uint64_t now_ns, struct error *error)
{
    struct nats_client *client = &bridge->client;

    if (client->phase == NATS_DISCONNECTED && !nats_connect(client, now_ns, error))
        return false;
    if (!nats_receive(client, now_ns, error))
        return false;
    if (client->phase != NATS_CONNECTED)
        return true;
    if (!bridge->is_connected) {
        bridge->is_connected = bridge->has_connected = true;
        bridge->told_ns = 0;
        bucket_connected(&bridge->bucket);
        relay_connected(&bridge->relay);
    }
    if (!bucket_step(&bridge->bucket, error))
        return false;
    if (now_ns >= status_due_ns(bridge))
        write_status(bridge, state_to_tell(bridge));
    return true;
}

/* False if every server has turned it away, and none has ever let it in. */
static bool back_off(struct bridge *bridge, const struct error *cause, uint64_t now_ns)
{
    bridge->rejections = bridge->client.rejected ? bridge->rejections + 1 : 0;
    nats_disconnect(&bridge->client);
    bucket_disconnected(&bridge->bucket);
    bridge->is_connected = false;
    if (!bridge->has_connected && bridge->rejections == bridge->access.server_count)
        return false;
    retry_later(&bridge->retries[bridge->client.server], bridge->log, cause, now_ns);
    bridge->connect_ns = bridge->retries[nats_next_server(&bridge->client)].due_ns;
    return true;
}

/* The loop */

static bool take_turn(struct bridge *bridge, struct error *error)
{
    uint64_t now_ns = bridge->mirror.now_ns = clock_now_ns();

    if (!read_feed(bridge, error))
        return false;

    /* Against half of the gateway's state, a listing would delete the other half. */
    bool is_well =
        !bridge->has_state || now_ns < bridge->connect_ns || serve(bridge, now_ns, error);

    /* A part that waits for room must find that room before the loop sleeps. */
    is_well = is_well && nats_flush(&bridge->client, error);
    bridge->source_count =
        SOURCE_RELAY + relay_step(&bridge->relay, now_ns, bridge->sources + SOURCE_RELAY);
    return is_well || back_off(bridge, error, now_ns);
}

static void wait_until(struct pollfd *sources, size_t count, uint64_t due_ns)
{
    struct timespec timeout =
        clock_timespec(min_u64(due_ns - min_u64(due_ns, clock_now_ns()), RETRY_QUIET_NS));

    ppoll(sources, count, &timeout, NULL);
}

/* Returns whether to go on. */
static bool await_work(struct bridge *bridge)
{
    uint64_t due_ns = bridge->is_connected ? min_u64(bridge->bucket.due_ns, status_due_ns(bridge))
                      : bridge->client.phase == NATS_DISCONNECTED ? bridge->connect_ns
                                                                  : bridge->client.deadline_ns;

    bridge->sources[SOURCE_SERVER] = nats_pollfd(&bridge->client);
    wait_until(bridge->sources, bridge->source_count, min_u64(due_ns, bridge->relay.due_ns));
    return !bridge->sources[SOURCE_STOP].revents;
}

static void say_farewell(struct bridge *bridge)
{
    struct nats_client *client = &bridge->client;
    uint64_t end_ns = clock_now_ns() + FAREWELL_NS;
    struct error ignored;

    relay_close(&bridge->relay);
    if (!bridge->is_connected)
        return;
    write_status(bridge, UNMIRRORED);
    while (window_count(&bridge->bucket.window) > 0 && client->now_ns < end_ns &&
           nats_flush(client, &ignored)) {
        struct pollfd server = nats_pollfd(client);

        wait_until(&server, 1, end_ns);
        if (!nats_receive(client, clock_now_ns(), &ignored))
            break;
    }
    relay_close(&bridge->relay); /* of what came meanwhile */
}

static bool loop(struct bridge *bridge, int stop_fd, struct error *error)
{
    bridge->sources[SOURCE_STOP] = (struct pollfd){stop_fd, POLLIN, 0};
    bridge->sources[SOURCE_FEED] = (struct pollfd){dlepfeed_fd(bridge->feed), POLLIN, 0};
    do {
        if (!take_turn(bridge, error))
            return false;
    } while (await_work(bridge));
    return true;
}

bool bridge_run(const struct nats_settings *settings, int stop_fd, struct log *log,
                struct error *error)
{
    struct bridge *bridge = calloc(1, sizeof(*bridge));

    if (!bridge)
        return error_set(error, "out of memory");
    bridge->settings = settings;
    bridge->log = log;
    bridge->client = (struct nats_client){
        .access = &bridge->access,
        .name = settings->gateway,
        .patience_ns = settings->timeout_ns,
        .denied = report_denial,
        .context = bridge,
    };
    mirror_init(&bridge->mirror, hash_key_random());
    bucket_init(&bridge->bucket, settings, log, &bridge->client, &bridge->mirror);
    relay_init(&bridge->relay, settings, &bridge->client);

    bool good = nats_settings_access(settings, &bridge->access, error) &&
                nats_init(&bridge->client, error) && open_feed(bridge, error) &&
                loop(bridge, stop_fd, error);

    say_farewell(bridge);
    nats_free(&bridge->client);
    dlepfeed_close(bridge->feed);
    mirror_free(&bridge->mirror);
    free(bridge);
    return good;
}
