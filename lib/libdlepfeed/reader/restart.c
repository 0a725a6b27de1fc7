#include "libdlepfeed/reader/restart.h"

#include <limits.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "feed/path.h"

#define DEFAULT_HOLD_NS (30 * NS_PER_S) /* for a gateway whose feed names none */
#define LONGEST_STOP_NS (10 * NS_PER_S)

/* The hold */

void restart_begin(struct restart *restart, const struct feed_header *header,
                   const struct segment_source *source)
{
    const bool names_hold = header->header_size >= sizeof(*header);
    const uint64_t now_ns = clock_now_ns();
    /* In another time namespace the gateway's start may seem to lie ahead. */
    const uint64_t started_ns = names_hold ? min_u64(header->started_ns, now_ns) : 0;

    *restart = (struct restart){
        .started_ns = started_ns,
        .hold_end_ns = names_hold ? started_ns + header->hold_ns : now_ns + DEFAULT_HOLD_NS,
        .downs_at_stop = !names_hold,
    };
    restart_watch(restart, source);
}

/*
 * A slow reader must not give up what the ring has yet to confirm. So it notes the heads and the
 * time, and judges by that time once it has read so far. A dead gateway's hold does not run out.
 */
bool restart_check(struct restart *restart, const struct segment *segment, struct lane *lanes)
{
    struct lane *const end = lanes + segment->header.workers;

    if (!restart->marked_ns) {
        const uint64_t now_ns = clock_now_ns();

        if (now_ns < restart->check_ns)
            return false;
        restart->check_ns = now_ns + SEGMENT_CHECK_NS / 2;
        if (segment_is_stopped(segment) || !feed_file_is_held(segment->fd))
            return false;
        restart->marked_ns = now_ns;
        for (struct lane *lane = lanes; lane < end; lane++)
            lane->mark = atomic_load_explicit(&lane->control->head, memory_order_acquire);
    }
    for (const struct lane *lane = lanes; lane < end; lane++)
        if (lane->position - (lane->end - lane->at) < lane->mark)
            return false;
    restart->expires_ns = restart->marked_ns < restart->hold_end_ns ? restart->marked_ns : NEVER;
    restart->marked_ns = 0;
    return true;
}

void restart_expire(struct restart *restart, struct view *view)
{
    view->output->time_ns = clock_now_ns();
    if (stale_expire(view, restart->expires_ns))
        restart->expires_ns = view->expiry = 0;
}

void restart_give_up(struct restart *restart, struct view *view)
{
    view->expiry = 0;
    restart->expires_ns = NEVER;
}

/*
 * Gateways before 0.3 publish a Down for each session that their stop ends, but they remove their
 * control socket before that. A Down that finds it gone waits, and with it all that follows, until
 * the gateway has ended or has outlived any stop.
 */

static bool has_socket(const struct segment_source *source)
{
    const int stem = (int)(strlen(source->path) - strlen("feed"));
    char path[PATH_MAX];
    struct stat file;

    snprintf(path, sizeof(path), "%.*ssock", stem, source->path);
    return lstat(path, &file) == 0;
}

void restart_watch(struct restart *restart, const struct segment_source *source)
{
    if (restart->downs_at_stop && !restart->had_socket)
        restart->had_socket = has_socket(source);
}

bool restart_is_stopping(struct restart *restart, const struct segment_source *source)
{
    if (restart->had_socket && !has_socket(source)) {
        restart->held_back_ns = restart->held_back_ns ?: clock_now_ns();
        if (clock_now_ns() - restart->held_back_ns < LONGEST_STOP_NS)
            return true;
        restart->had_socket = false;
    }
    restart->held_back_ns = 0;
    return false;
}
