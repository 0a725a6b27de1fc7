#include "shaping/credit.h"

#include <limits.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define LEDGERS_BYTES (CREDIT_MODEMS_MAX * sizeof(struct dlepfeed_ledger))
#define REPORT_INTERVAL_NS (100 * NS_PER_MS)
#define URGENT_INTERVAL_NS (2 * NS_PER_MS) /* for credit that has just run out */
#define CALL_TIMEOUT_NS (5 * NS_PER_S)

/* The file */

/* In systemd's directory for the unit, or else beside the feed. */
static bool ledgers_path(const struct route_settings *settings, char path[PATH_MAX])
{
    const char *directory = secure_getenv("RUNTIME_DIRECTORY");

    if (directory)
        return snprintf(path, PATH_MAX, "%s/%s.ledger", directory, settings->gateway) < PATH_MAX;
    return feed_path(settings->gateway, "ledger", path, PATH_MAX) == 0;
}

static void *map_file(const char *path)
{
    int fd = open(path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC | O_NONBLOCK, S_IRUSR | S_IWUSR);
    void *mapping = MAP_FAILED;
    struct stat status;

    if (fd < 0)
        return mapping;
    if (fstat(fd, &status) != 0 || status.st_uid != geteuid() || status.st_nlink != 1)
        errno = EPERM;
    else if ((errno = posix_fallocate(fd, 0, LEDGERS_BYTES)) == 0)
        mapping = mmap(NULL, LEDGERS_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    close(fd);
    return mapping;
}

static bool open_ledgers(struct credits *credits)
{
    char path[PATH_MAX] = "";
    void *mapping = ledgers_path(credits->router->settings, path) ? map_file(path) : MAP_FAILED;

    if (mapping == MAP_FAILED) {
        log_warning(credits->router->log,
                    "cannot keep the ledger in %s, so a restart may spend some credit twice: %s",
                    path, strerror(errno));
        mapping =
            mmap(NULL, LEDGERS_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    }
    if (mapping == MAP_FAILED)
        return false;
    credits->ledgers = mapping;
    return true;
}

void credits_purge(const struct route_settings *settings)
{
    char path[PATH_MAX];

    if (ledgers_path(settings, path))
        unlink(path);
}

/* Reports */

static void end_call(struct credit *credit)
{
    loop_unwatch(&credit->credits->router->loop, &credit->watch);
    dlepfeed_call_close(credit->call);
    credit->call = NULL;
    timer_cancel(&credit->timer);
}

/* A modem that has just granted nothing is not asked again at once. */
static void plan_report(struct credit *credit)
{
    bool is_urgent = credit->has_spent && credit->is_starved;
    uint64_t due_ns = credit->reported_ns + (is_urgent ? URGENT_INTERVAL_NS : REPORT_INTERVAL_NS);

    if (!credit->call && (credit->has_spent || credit->is_starved) &&
        (!timer_is_set(&credit->timer) || due_ns < credit->timer.deadline_ns))
        timer_set(&credit->credits->router->loop.timers, &credit->timer, due_ns);
}

static void end_report(struct credit *credit, int code, const char *text)
{
    struct credits *credits = credit->credits;

    /* A session or a gateway that has just ended is no news. */
    if (code && code != ESRCH && !credit->modem->is_stale)
        log_once(credits->router, &credits->report_logged, code, "cannot report credit: %s", text);
    end_call(credit);
    credit->has_spent |= code && !credit->modem->is_stale;
    credits->reported(credits, credit->modem);
    if (code)
        loop_set_timer(&credits->router->loop, &credit->timer, REPORT_INTERVAL_NS);
    else
        plan_report(credit);
}

static void on_answer(struct watch *watch)
{
    struct credit *credit = container_of(watch, struct credit, watch);
    struct dlepfeed_error error;
    struct dlepfeed_answer *answer = dlepfeed_call_finish(credit->call, 0, &error);

    if (answer || error.code != EAGAIN)
        end_report(credit, answer ? 0 : error.code, error.text);
    dlepfeed_answer_free(answer);
}

static void on_timer(struct timer *timer, uint64_t now_ns)
{
    struct credit *credit = container_of(timer, struct credit, timer);
    struct router *router = credit->credits->router;
    const struct dlepfeed_name name = dlepfeed_modem_name(&credit->modem->record);
    const struct dlepfeed_request request = {.size = sizeof(request),
                                             .type = DLEPFEED_ASK_CREDIT,
                                             .modem = name.text,
                                             .ledger = credit->ledger};
    struct dlepfeed_error error;

    if (credit->call) {
        end_report(credit, ETIMEDOUT, "the gateway does not answer");
        return;
    }
    if (credit->modem->is_stale)
        return;
    /* The ledger's own flag speaks only of the last frame, and a small one may have fitted. */
    for (size_t i = 0; i < DLEPFEED_MAX_WINDOWS; i++)
        credit->ledger->accounts[i].wants_more = credit->starved[i];
    memset(credit->starved, 0, sizeof(credit->starved));
    credit->has_spent = credit->is_starved = false;
    credit->reported_ns = now_ns;
    credit->call = dlepfeed_call_start(router->settings->gateway, &request, &error);
    if (!credit->call) {
        end_report(credit, error.code, error.text);
        return;
    }
    loop_watch(&router->loop, &credit->watch, dlepfeed_call_fd(credit->call), on_answer);
    loop_set_timer(&router->loop, timer, CALL_TIMEOUT_NS);
}

enum dlepfeed_verdict credit_spend(const struct link *link, struct dlepfeed_packet packet,
                                   uint64_t wire_bytes)
{
    const struct modem *modem = link->modem;
    struct credit *credit = modem->credit;

    if (modem->is_stale || dlepfeed_is_paused(&link->record, packet))
        return DLEPFEED_PAUSED;
    if (!credit)
        return modem->record.flow.uses_credit ? DLEPFEED_NO_WINDOW : DLEPFEED_SEND;

    enum dlepfeed_verdict verdict =
        dlepfeed_spend(credit->ledger, &link->record, packet, wire_bytes);

    if (verdict == DLEPFEED_NO_CREDIT) {
        credit->starved[dlepfeed_window_of(&link->record, packet) - modem->record.flow.windows] =
            true;
        credit->is_starved = true;
    }
    credit->has_spent |= verdict == DLEPFEED_SEND;
    plan_report(credit);
    return verdict;
}

/* Accounts */

/* The session's own ledger from an earlier run, or else a blank one, or else any that is free. */
static struct credit *find_place(struct credits *credits, uint64_t epoch)
{
    struct credit *best = NULL;

    if (!credits->places && (credits->ledgers || open_ledgers(credits)))
        credits->places = calloc(CREDIT_MODEMS_MAX, sizeof(*credits->places));
    for (size_t i = 0; credits->places && i < CREDIT_MODEMS_MAX; i++) {
        struct credit *place = &credits->places[i];

        place->ledger = &credits->ledgers[i];
        if (!place->modem && place->ledger->epoch == epoch)
            return place;
        if (!place->modem && (!best || (best->ledger->epoch && !place->ledger->epoch)))
            best = place;
    }
    if (best)
        *best->ledger = (struct dlepfeed_ledger){.epoch = epoch};
    return best;
}

static void close_account(struct credit *credit)
{
    end_call(credit);
    credit->modem->credit = NULL;
    credit->modem = NULL;
}

void credit_follow(struct credits *credits, struct modem *modem, bool is_down)
{
    const struct dlepfeed_flow *flow = &modem->record.flow;
    struct credit *credit = modem->credit;

    if (credit && (is_down || credit->ledger->epoch != flow->epoch)) {
        credit->ledger->epoch = 0;
        close_account(credit);
    }
    if (modem->credit || is_down || !flow->uses_credit)
        return;
    credit = find_place(credits, flow->epoch);
    if (!credit) {
        log_once(credits->router, &credits->limit_logged, 1,
                 "more than %d modems use credit, and the others' traffic is dropped",
                 CREDIT_MODEMS_MAX);
        return;
    }
    *credit = (struct credit){
        .credits = credits, .modem = modem, .ledger = credit->ledger, .watch.fd = -1};
    timer_init(&credit->timer, on_timer);
    modem->credit = credit;
    for (size_t i = 0; i < flow->window_count; i++) /* an earlier run may not have reported all */
        credit->has_spent |= credit->ledger->accounts[i].is_open;
    plan_report(credit);
}

void credits_close(struct credits *credits)
{
    for (size_t i = 0; credits->places && i < CREDIT_MODEMS_MAX; i++)
        if (credits->places[i].modem)
            close_account(&credits->places[i]);
    free(credits->places);
    if (credits->ledgers)
        munmap(credits->ledgers, LEDGERS_BYTES);
}
