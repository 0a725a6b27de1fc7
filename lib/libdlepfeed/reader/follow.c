/*
 * The reader's course: attach, scan the tables, follow the rings, scan again when lapped, and
 * detach when the gateway ends. Any step can be left when the caller's batch is full.
 *
 * A lane's ring is followed from where it stood before its tables were scanned, so whatever the
 * scan misses the ring has. If that is overwritten by then, the scan has still brought every slot
 * up to date, and the next has less to tell.
 */
#include "base/clock.h"
#include "feed/path.h"
#include "libdlepfeed/reader/prefetch.h"
#include "libdlepfeed/reader/reader.h"

#define SCAN_AHEAD 32 /* slots to prefetch */

/* A step returns one of these, or a negated code. */
enum step {
    STEP_ON,
    STEP_IDLE,
};

static int announce(struct dlepfeed *feed, enum dlepfeed_event_type type, enum reader_phase next)
{
    feed->output.time_ns = clock_now_ns();
    output_add(&feed->output, type);
    feed->phase = next;
    feed->scan = (struct reader_scan){0};
    return STEP_ON;
}

static int announce_synced(struct dlepfeed *feed)
{
    feed->restart.is_waiting = stale_count(&feed->view) > 0;
    return announce(feed, DLEPFEED_SYNCED, READER_FOLLOWING);
}

/* Tables */

static int scan_table(struct dlepfeed *feed, struct lane *lane)
{
    struct reader_scan *scan = &feed->scan;
    struct view *view = &feed->view;

    while (scan->slot < scan->end && output_has_room(&feed->output)) {
        const struct feed_record *shared = lane_shared(lane, scan->kind, scan->slot);
        uint32_t id = view_id(view, scan->kind, scan->worker, scan->slot);
        struct image image;

        __builtin_prefetch((const char *)shared + SCAN_AHEAD * sizeof(struct feed_slot));
        if (__atomic_load_n(&shared->version, __ATOMIC_RELAXED) ==
            view_known(view, scan->kind, id)->version) {
            scan->slot++;
            continue;
        }

        if (scan->kind == FEED_KIND_LINK && scan->end - scan->slot > PREFETCH_FAR &&
            !view_known(view, scan->kind, id + PREFETCH_FAR)->up) {
            prefetch_up(view, lane->worker,
                        lane_shared(lane, scan->kind, scan->slot + PREFETCH_FAR), false);
            prefetch_up(view, lane->worker,
                        lane_shared(lane, scan->kind, scan->slot + PREFETCH_NEAR), true);
        }

        enum lane_result read = lane_read_slot(lane, scan->kind, scan->slot, &image);

        if (read != LANE_READ)
            return read == LANE_NOTHING ? STEP_IDLE : -EBADMSG;

        if (restart_holds_back(&feed->restart, &feed->source, &image))
            return STEP_IDLE;

        int result = view_apply(view, &image, false);

        if (result < 0)
            return result;
        scan->slot += result == VIEW_DONE;
    }
    return STEP_ON;
}

static int scan_tables(struct dlepfeed *feed)
{
    struct reader_scan *scan = &feed->scan;

    if (scan->worker == feed->segment.header.workers)
        return announce_synced(feed);

    struct lane *lane = &feed->lanes[scan->worker];

    if (!scan->begun) {
        if (scan->kind == FEED_KIND_MODEM)
            lane_skip_to_head(lane);
        if (!lane_slots_used(lane, scan->kind, &scan->end))
            return -EBADMSG;
        scan->begun = true;
    }
    feed->output.time_ns = clock_now_ns();
    if (scan->slot < scan->end)
        return scan_table(feed, lane);
    if (scan->kind + 1 < FEED_RECORD_KINDS)
        *scan = (struct reader_scan){.worker = scan->worker, .kind = scan->kind + 1};
    else
        *scan = (struct reader_scan){.worker = scan->worker + 1};
    return STEP_ON;
}

/* Rings */

/* Brings the lane to its next change, and its time to that of the change's batch. */
static enum lane_result prepare(struct lane *lane)
{
    for (;;) {
        if (lane->at == lane->end) {
            enum lane_result result = lane_fill(lane);

            if (result != LANE_READ)
                return result;
            lane->prefetched = lane->prefetched_near = 0;
        }

        const struct feed_entry *entry = lane_entry(lane, lane->at);

        if (entry->kind != FEED_KIND_BATCH)
            return LANE_READ;
        lane->time_ns = ((const struct feed_batch *)entry)->time_ns;
        lane->at += entry->size;
    }
}

static int follow_batch(struct dlepfeed *feed, struct lane *lane)
{
    feed->output.time_ns = lane->time_ns;
    for (;;) {
        view_apply_updates(&feed->view, lane);
        if (lane->at == lane->end || !output_has_room(&feed->output))
            break;

        const struct feed_entry *entry = lane_entry(lane, lane->at);
        int result = VIEW_DONE;

        if (entry->kind == FEED_KIND_BATCH)
            break;
        if (lane->at >= lane->prefetched)
            prefetch_burst(&feed->view, lane);
        if (entry->kind < FEED_RECORD_KINDS) {
            struct image image = lane_image(lane, entry);

            if (restart_holds_back(&feed->restart, &feed->source, &image))
                return STEP_IDLE;
            result = view_apply(&feed->view, &image, true);
        }
        if (result < 0)
            return result;
        if (result == VIEW_DONE)
            lane->at += entry->size;
    }
    return STEP_ON;
}

/* The oldest batch goes first. A lap rescans every lane, or a busy one would starve the rest. */
static int follow_rings(struct dlepfeed *feed)
{
    struct lane *oldest = NULL;

    if (unlikely(feed->restart.is_waiting)) {
        if (stale_count(&feed->view) == 0) {
            stale_release(&feed->view);
            return announce_synced(feed);
        }
        if (restart_check(&feed->restart, &feed->segment, feed->lanes))
            return STEP_ON;
    }
    for (unsigned worker = 0; worker < feed->segment.header.workers; worker++) {
        struct lane *lane = &feed->lanes[worker];
        enum lane_result result = prepare(lane);

        if (result == LANE_DAMAGED)
            return -EBADMSG;
        if (result == LANE_LAPPED)
            return announce(feed, DLEPFEED_RESYNC, READER_SCANNING);
        if (result == LANE_READ && (!oldest || lane->time_ns < oldest->time_ns))
            oldest = lane;
    }
    return oldest ? follow_batch(feed, oldest) : STEP_IDLE;
}

/* Gateways */

static bool check_is_due(struct dlepfeed *feed)
{
    uint64_t now_ns = clock_now_ns();

    if (now_ns < feed->check_ns)
        return false;
    feed->check_ns = now_ns + SEGMENT_CHECK_NS;
    return true;
}

static int attach(struct dlepfeed *feed)
{
    struct dlepfeed_error error;

    if (!check_is_due(feed))
        return STEP_IDLE;

    int result = segment_open(&feed->segment, &feed->source, &error);
    int reported = feed->refusal;

    feed->refusal = result;
    if (result && (result == reported || segment_is_absent(result)))
        return STEP_IDLE;
    if (result) {
        feed->error = error;
        return result;
    }
    if (feed->segment.header.instance == feed->damaged_instance) {
        segment_close(&feed->segment);
        return STEP_IDLE;
    }
    feed->phase = READER_CLEARING;
    return feed->had_gateway ? announce(feed, DLEPFEED_GATEWAY_BACK, READER_CLEARING) : STEP_ON;
}

/* Replaces the last gateway's view. No session outlives its gateway, so all in it has been down. */
static int clear(struct dlepfeed *feed)
{
    const struct feed_header *header = &feed->segment.header;
    const bool is_graceful = feed->flags & DLEPFEED_GRACEFUL;
    struct view view = {0};

    feed->output.time_ns = clock_now_ns();
    while (!is_graceful && view_take_one_down(&feed->view))
        if (!output_has_room(&feed->output))
            return STEP_ON;

    struct lane *lanes = calloc(header->workers, sizeof(struct lane));

    if (!lanes || !view_init(&view, header, lanes, &feed->output, feed->flags, &feed->view) ||
        (feed->view.is_orphaned && !stale_carry_over(&view, &feed->view))) {
        view_free(&view);
        free(lanes);
        return -ENOMEM;
    }
    view_free(&feed->view);
    free(feed->lanes);
    feed->view = view;
    feed->lanes = lanes;
    if (is_graceful)
        restart_begin(&feed->restart, header, &feed->source);
    for (unsigned worker = 0; worker < header->workers; worker++) {
        feed->lanes[worker].segment = &feed->segment;
        feed->lanes[worker].control = segment_control(&feed->segment, worker);
        feed->lanes[worker].worker = worker;
    }
    feed->had_gateway = true;
    feed->scan = (struct reader_scan){0};
    feed->phase = READER_SCANNING;
    return STEP_ON;
}

static int detach(struct dlepfeed *feed, enum dlepfeed_event_type type)
{
    segment_close(&feed->segment);
    if (feed->flags & DLEPFEED_GRACEFUL) {
        stale_mark_all(&feed->view);
        feed->restart = (struct restart){0};
    }
    feed->ending = 0;
    feed->check_ns = 0;
    return announce(feed, type, READER_DETACHED);
}

/* With nothing to read. After the end is seen there is one more look, for the last commits. */
static int check_gateway(struct dlepfeed *feed)
{
    if (feed->ending)
        return detach(feed, feed->ending);

    const bool is_due = check_is_due(feed), gone = is_due && !feed_file_is_held(feed->segment.fd);

    if (is_due)
        restart_watch(&feed->restart, &feed->source);
    if (segment_is_stopped(&feed->segment))
        feed->ending = DLEPFEED_GATEWAY_STOPPED;
    else if (gone)
        feed->ending = DLEPFEED_GATEWAY_LOST;
    return feed->ending ? STEP_ON : STEP_IDLE;
}

/*
 * A failed step has changed nothing, and fails again if it must. So the events before it are
 * delivered, and the failure waits for a call that has none.
 */
static int fail(struct dlepfeed *feed, int result)
{
    if (feed->output.count)
        return 0;
    if (result != -EBADMSG)
        return segment_fail(&feed->error, -result, "cannot follow %s: %s", feed->source.path,
                            strerror(-result));
    feed->damaged_instance = feed->segment.header.instance;
    feed->phase = READER_DAMAGED;
    return segment_fail(&feed->error, EBADMSG, "%s is damaged; restart the gateway",
                        feed->source.path);
}

int reader_collect(struct dlepfeed *feed)
{
    int result = STEP_ON;

    while (result == STEP_ON && output_has_room(&feed->output)) {
        if (unlikely(feed->restart.expires_ns)) {
            restart_expire(&feed->restart, &feed->view);
            continue;
        }
        switch (feed->phase) {
        case READER_DETACHED:
            result = feed->output.count ? STEP_IDLE : attach(feed);
            if (result < 0)
                return result;
            break;
        case READER_CLEARING:
            result = clear(feed);
            break;
        case READER_SCANNING:
        case READER_FOLLOWING:
            result = feed->phase == READER_SCANNING ? scan_tables(feed) : follow_rings(feed);
            if (result == STEP_IDLE && !feed->output.count)
                result = check_gateway(feed);
            break;
        case READER_DAMAGED:
            result = detach(feed, DLEPFEED_GATEWAY_LOST);
            break;
        }
    }
    return result < 0 ? fail(feed, result) : 0;
}
