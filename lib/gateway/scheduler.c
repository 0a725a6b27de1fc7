#include "gateway/scheduler.h"

/* Few messages cost more, and it lets 5,000 of them a second pass untimed. */
#define MESSAGE_NS (25 * NS_PER_US)
#define SAMPLE_BYTES (128 * KIB) /* between two, on average */
/* The short path costs less, so a dearer sample was disturbed, or has paid by its messages. */
#define SAMPLE_MAX_NS_PER_BYTE 32
#define FIRST_CHUNK_BYTES 128
/* After a chunk that cost nothing. Each cut through a message costs as much as a whole one. */
#define CHEAP_CHUNK_BYTES (3 * SCHEDULER_CHUNK_BYTES)
#define TALKING_NS (100 * NS_PER_MS)
/* How many times as long as its slice a class then rests. */
#define REST_FOR_TALK 5
#define REST_FOR_WORK (SCHEDULER_SHARES - 1)
/* A longer slice lost its CPU. */
#define SLICE_MAX_NS (5 * NS_PER_MS)

_Static_assert(SAMPLE_BYTES *SAMPLE_MAX_NS_PER_BYTE < SCHEDULER_BURST_NS,
               "one disturbed sample meters nobody");

/* Accounts */

static bool owes(const struct scheduler *scheduler, const struct time_account *account, uint64_t ns)
{
    return account->paid_ns > scheduler->worker->now_ns + ns * SCHEDULER_SHARES;
}

static bool is_metered(const struct scheduler *scheduler, const struct time_account *account)
{
    return account->input.length > 0 || owes(scheduler, account, SCHEDULER_BURST_NS);
}

static bool is_hog(const struct scheduler *scheduler, const struct time_account *account)
{
    return owes(scheduler, account, SCHEDULER_HOG_NS);
}

/* A debt has a ceiling, so that a hog which stops is soon like any other. */
static void charge(struct scheduler *scheduler, struct time_account *account, uint64_t cost_ns)
{
    const uint64_t now_ns = scheduler->worker->now_ns;
    const uint64_t burst_ns = SCHEDULER_BURST_NS * SCHEDULER_SHARES;
    const bool was_hog = is_hog(scheduler, account);

    account->used_ns = cost_ns + (account->paid_ns > now_ns ? account->used_ns : 0);
    account->paid_ns = min_u64(max_u64(account->paid_ns, now_ns) + cost_ns * SCHEDULER_SHARES,
                               now_ns + 2 * SCHEDULER_HOG_NS * SCHEDULER_SHARES);
    if (account->paid_ns > now_ns + burst_ns)
        scheduler->metering_until_ns =
            max_u64(scheduler->metering_until_ns, account->paid_ns - burst_ns);
    if (likely(!is_hog(scheduler, account)))
        return;
    counter_add(&scheduler->worker->counters.worker_hogs, !was_hog);
    if (account->used_ns >= SCHEDULER_WARN_NS) {
        account->used_ns = 0;
        scheduler->ops->warn_of_hog(account);
    }
}

void scheduler_charge_message(struct scheduler *scheduler, struct time_account *account)
{
    if (!scheduler->is_timing)
        charge(scheduler, account, MESSAGE_NS);
}

static struct scheduler_class *class_of(struct scheduler *scheduler,
                                        const struct time_account *account)
{
    return is_hog(scheduler, account) ? &scheduler->hogs : &scheduler->bursts;
}

/* Gives it a place in its class if anything of it waits, and opens or closes its window. */
static void enlist(struct scheduler *scheduler, struct time_account *account)
{
    if (account->input.length == 0 && !account->has_deferred_work)
        list_remove(&account->node);
    else if (list_empty(&account->node))
        list_append(&class_of(scheduler, account)->accounts, &account->node);
    if (account->is_paused != (account->input.length >= SCHEDULER_PAUSE_BYTES)) {
        account->is_paused = !account->is_paused;
        scheduler->ops->pause(account);
    }
}

void scheduler_defer_work(struct scheduler *scheduler, struct time_account *account)
{
    account->has_deferred_work = true;
    if (list_empty(&account->node))
        list_append(&class_of(scheduler, account)->accounts, &account->node);
}

void scheduler_remove(struct scheduler *scheduler, struct time_account *account)
{
    scheduler->account_count--;
    scheduler->queued_bytes -= account->input.length;
    queue_clear(&account->input);
    list_remove(&account->node);
}

/* Slices */

/* When the class has rested enough after its last slice. */
static uint64_t rested_ns(const struct scheduler *scheduler, const struct scheduler_class *class)
{
    const bool are_hogs = class == &scheduler->hogs;

    if (scheduler->downs_wait || (are_hogs && !list_empty(&scheduler->bursts.accounts)))
        return class->ended_ns + REST_FOR_WORK * class->cost_ns;
    if (are_hogs && scheduler->worker->now_ns < scheduler->others_ns)
        return class->ended_ns + REST_FOR_TALK * class->cost_ns;
    return 0;
}

/* Returns the time. */
static uint64_t start_timing(struct scheduler *scheduler, struct time_account *account)
{
    scheduler->ops->sync(account);
    scheduler->is_timing = true;
    return worker_clock_ns(scheduler->worker);
}

static uint64_t stop_timing(struct scheduler *scheduler, struct time_account *account)
{
    scheduler->ops->sync(account);
    scheduler->is_timing = false;
    return worker_clock_ns(scheduler->worker);
}

/*
 * Takes some of the input and does some deferred work, and goes on until `end_ns`. Its steps begin
 * small, as nothing tells what a byte will cost. Returns how many bytes it took.
 */
static size_t run_slice(struct scheduler *scheduler, struct time_account *account,
                        struct span input, uint64_t end_ns)
{
    struct scheduler_class *class = class_of(scheduler, account);
    const uint64_t began_ns = start_timing(scheduler, account);
    size_t taken = 0, chunk = FIRST_CHUNK_BYTES;

    for (uint64_t now_ns = began_ns;;) {
        const size_t length = min_u64(input.length - taken, chunk);
        const uint64_t before_ns = now_ns;

        if (length > 0)
            scheduler->ops->take(account, input.data + taken, length);
        taken += length;
        if (account->has_deferred_work)
            account->has_deferred_work = scheduler->ops->do_deferred_work(account);
        if ((taken == input.length && !account->has_deferred_work) ||
            (now_ns = worker_clock_ns(scheduler->worker)) >= end_ns)
            break;
        if (now_ns + 4 * (now_ns - before_ns) < end_ns)
            chunk = min_u64(chunk * 4, SCHEDULER_CHUNK_BYTES);
    }

    const uint64_t ended_ns = stop_timing(scheduler, account);
    const uint64_t cost_ns = min_u64(ended_ns - began_ns, SLICE_MAX_NS);

    /* The slices of one turn count as one. */
    class->cost_ns = cost_ns + (class->ended_ns > scheduler->worker->now_ns ? class->cost_ns : 0);
    class->ended_ns = ended_ns;
    charge(scheduler, account, cost_ns);
    return taken;
}

/* A slice of what waits, after which the account goes to the end of its class. */
static void serve(struct scheduler *scheduler, struct time_account *account, uint64_t end_ns)
{
    struct queue *input = &account->input;
    const size_t taken =
        run_slice(scheduler, account, (struct span){queue_data(input), input->length}, end_ns);

    queue_consume(input, taken);
    scheduler->queued_bytes -= taken;
    list_remove(&account->node);
    enlist(scheduler, account);
}

void scheduler_hear(struct scheduler *scheduler, struct time_account *account)
{
    if (account->input.length > 0)
        serve(scheduler, account, 0);
}

void scheduler_drain(struct scheduler *scheduler, struct time_account *account)
{
    while (account->input.length > 0 && !is_hog(scheduler, account))
        serve(scheduler, account, worker_clock_ns(scheduler->worker) + SCHEDULER_SLICE_NS);
}

static bool serve_class(struct scheduler *scheduler, struct scheduler_class *class)
{
    const struct worker *worker = scheduler->worker;

    if (list_empty(&class->accounts) || worker->now_ns < rested_ns(scheduler, class))
        return false;

    /* A class that has to rest is in somebody's way. */
    const uint64_t end_ns =
        worker_clock_ns(worker) +
        (rested_ns(scheduler, class) > 0 ? SCHEDULER_SHORT_SLICE_NS : SCHEDULER_SLICE_NS);

    do
        serve(scheduler, container_of(class->accounts.next, struct time_account, node), end_ns);
    while (!list_empty(&class->accounts) && worker_clock_ns(worker) < end_ns);
    return true;
}

bool scheduler_work(struct scheduler *scheduler, bool downs_wait)
{
    scheduler->downs_wait = downs_wait;

    const bool served = serve_class(scheduler, &scheduler->bursts);

    return serve_class(scheduler, &scheduler->hogs) || served;
}

uint64_t scheduler_next_ns(const struct scheduler *scheduler)
{
    const struct scheduler_class *bursts = &scheduler->bursts, *hogs = &scheduler->hogs;

    return min_u64(list_empty(&bursts->accounts) ? NEVER : rested_ns(scheduler, bursts),
                   list_empty(&hogs->accounts) ? NEVER : rested_ns(scheduler, hogs));
}

/* Input */

static void plan_sample(struct scheduler *scheduler)
{
    scheduler->until_sample =
        (int64_t)(SAMPLE_BYTES / 2 + rand_below(&scheduler->rand, SAMPLE_BYTES));
}

/* Every byte is as likely to be in a sample, which therefore pays for all that lie between two. */
static void take_sample(struct scheduler *scheduler, struct time_account *account,
                        struct span input)
{
    const uint64_t began_ns = start_timing(scheduler, account);

    scheduler->ops->take(account, input.data, input.length);

    const uint64_t cost_ns = stop_timing(scheduler, account) - began_ns;

    charge(scheduler, account,
           min_u64(cost_ns * SAMPLE_BYTES / input.length, SAMPLE_BYTES * SAMPLE_MAX_NS_PER_BYTE));
    plan_sample(scheduler);
}

/* Returns how many bytes it took before the account was metered. */
static size_t take_unmetered(struct scheduler *scheduler, struct time_account *account,
                             struct span input)
{
    const uint64_t paid_ns = account->paid_ns;
    size_t taken = 0;

    while (taken < input.length && !is_metered(scheduler, account)) {
        const bool is_cheap = taken > 0 && account->paid_ns == paid_ns;
        const struct span chunk = {
            input.data + taken,
            min_u64(input.length - taken, is_cheap ? CHEAP_CHUNK_BYTES : SCHEDULER_CHUNK_BYTES)};

        if (scheduler->account_count > 1) /* a modem that is alone need not be sampled */
            scheduler->until_sample -= (int64_t)chunk.length;
        else
            plan_sample(scheduler);
        if (scheduler->until_sample > 0)
            scheduler->ops->take(account, chunk.data, chunk.length);
        else
            take_sample(scheduler, account, chunk);
        taken += chunk.length;
    }
    return taken;
}

/* Where nobody else waits and the turn is young, metered input need not be copied. */
static size_t take_metered(struct scheduler *scheduler, struct time_account *account,
                           struct span input)
{
    const struct scheduler_class *class = class_of(scheduler, account);
    const struct worker *worker = scheduler->worker;
    const uint64_t end_ns = worker->now_ns + SCHEDULER_SLICE_NS;

    if (scheduler->queued_bytes > 0 || class->ended_ns >= end_ns || rested_ns(scheduler, class) > 0)
        return 0;
    return run_slice(scheduler, account, input, end_ns);
}

/* What a hog said before it became one gives it no reason to rest. */
static void note_talk(struct scheduler *scheduler, const struct time_account *account)
{
    if (!is_hog(scheduler, account)) {
        if (account != scheduler->last_talker)
            scheduler->others_before_ns = scheduler->others_ns;
        scheduler->last_talker = account;
        scheduler->others_ns = scheduler->worker->now_ns + TALKING_NS;
    } else if (account == scheduler->last_talker) {
        scheduler->others_ns = scheduler->others_before_ns;
        scheduler->last_talker = NULL;
    }
}

void scheduler_input(struct scheduler *scheduler, struct time_account *account, const uint8_t *data,
                     size_t length)
{
    size_t taken = take_unmetered(scheduler, account, (struct span){data, length});

    note_talk(scheduler, account);
    if (taken == length)
        return;
    taken += take_metered(scheduler, account, (struct span){data + taken, length - taken});
    if (queue_append(&account->input, data + taken, length - taken)) {
        scheduler->queued_bytes += length - taken;
        counter_add(&scheduler->worker->counters.worker_bytes_deferred, length - taken);
        if (scheduler->queued_bytes > SCHEDULER_QUEUE_BYTES)
            scheduler_drain(scheduler, account);
    } else { /* without memory, none of it can wait */
        if (account->input.length > 0)
            serve(scheduler, account, NEVER);
        run_slice(scheduler, account, (struct span){data + taken, length - taken}, NEVER);
    }
    enlist(scheduler, account);
}

void scheduler_init(struct scheduler *scheduler, struct worker *worker,
                    const struct scheduler_ops *ops, uint64_t seed)
{
    *scheduler = (struct scheduler){.worker = worker, .ops = ops, .rand = {seed}};
    list_init(&scheduler->bursts.accounts);
    list_init(&scheduler->hogs.accounts);
    plan_sample(scheduler);
}
