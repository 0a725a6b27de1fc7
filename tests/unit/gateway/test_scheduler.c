/* The scheduler on a virtual clock, with modems whose bytes have a known cost. */
#include "unit.h"

#include "gateway/scheduler.h"

#define MODEMS 3
#define SEGMENT 1460
#define IDLE_TURN_NS (10 * NS_PER_US)

struct modem {
    struct time_account account;
    uint64_t ns_per_byte;
    size_t message_bytes; /* of those that need more than the short path, or zero */
    size_t sent, taken;
    uint64_t used_ns;
    unsigned deferred, warnings;
    bool floods;
};

static struct worker worker;
static struct scheduler scheduler;
static struct modem modems[MODEMS];
static uint64_t time_ns, longest_turn_ns;

static uint64_t read_clock(void)
{
    return time_ns;
}

static struct modem *modem_of(struct time_account *account)
{
    return container_of(account, struct modem, account);
}

static void spend(struct modem *modem, uint64_t ns)
{
    time_ns += ns;
    modem->used_ns += ns;
}

/* Each byte tells its place in the stream. */
static void take(struct time_account *account, const uint8_t *data, size_t length)
{
    struct modem *modem = modem_of(account);

    for (size_t i = 0; i < length; i++, modem->taken++) {
        assert_int_equal(data[i], modem->taken % 251);
        if (modem->message_bytes && modem->taken % modem->message_bytes == 0)
            scheduler_charge_message(&scheduler, account);
    }
    spend(modem, length * modem->ns_per_byte);
}

static bool do_deferred_work(struct time_account *account)
{
    spend(modem_of(account), 10 * NS_PER_US);
    return --modem_of(account)->deferred > 0;
}

static void ignore(UNUSED struct time_account *account)
{
}

static void warn(struct time_account *account)
{
    modem_of(account)->warnings++;
}

static int setup(UNUSED void **state)
{
    static const struct scheduler_ops ops = {take, do_deferred_work, ignore, ignore, warn};

    worker = (struct worker){.now_ns = time_ns = NS_PER_S, .setup.clock = read_clock};
    longest_turn_ns = 0;
    scheduler_init(&scheduler, &worker, &ops, 1);
    for (struct modem *modem = modems; modem < modems + MODEMS; modem++) {
        *modem = (struct modem){.ns_per_byte = 1};
        scheduler_add(&scheduler, &modem->account);
    }
    return 0;
}

static int teardown(UNUSED void **state)
{
    for (struct modem *modem = modems; modem < modems + MODEMS; modem++)
        scheduler_remove(&scheduler, &modem->account);
    return scheduler.queued_bytes > 0;
}

static void send_bytes(struct modem *modem, size_t length)
{
    static uint8_t data[64 * KIB];

    for (size_t i = 0; i < length; i++)
        data[i] = modem->sent++ % 251;
    if (scheduler_admits(&scheduler, length, worker.now_ns))
        take(&modem->account, data, length);
    else
        scheduler_input(&scheduler, &modem->account, data, length);
}

/* Those that flood send whenever their window is open, and `talker` a little each millisecond. */
static void run(uint64_t duration_ns, struct modem *talker, bool downs_wait)
{
    for (uint64_t end_ns = time_ns + duration_ns, talk_ns = 0; time_ns < end_ns;) {
        worker.now_ns = time_ns;
        for (struct modem *modem = modems; modem < modems + MODEMS; modem++)
            for (int i = 0; i < 16 && modem->floods && !modem->account.is_paused; i++)
                send_bytes(modem, SEGMENT);
        if (talker && time_ns >= talk_ns) {
            send_bytes(talker, 30);
            assert_int_equal(talker->taken, talker->sent);
            talk_ns = time_ns + NS_PER_MS;
        }
        scheduler_work(&scheduler, downs_wait);
        longest_turn_ns = max_u64(longest_turn_ns, time_ns - worker.now_ns);
        if (time_ns == worker.now_ns)
            time_ns += IDLE_TURN_NS;
    }
}

/* The percentage of the next 100 ms that the modem gets. */
static unsigned share_of(struct modem *modem, struct modem *talker, bool downs_wait)
{
    modem->used_ns = longest_turn_ns = 0;
    run(100 * NS_PER_MS, talker, downs_wait);
    return modem->used_ns / NS_PER_MS;
}

static struct modem *start_hog(struct modem *modem, uint64_t ns_per_byte, size_t message_bytes)
{
    modem->ns_per_byte = ns_per_byte;
    modem->message_bytes = message_bytes;
    modem->floods = true;
    run(100 * NS_PER_MS, NULL, false);
    return modem;
}

TEST(a_hog_gets_all_then_a_sixth_then_an_eighth)
{
    struct modem *hog = start_hog(&modems[0], 1000, 20);

    assert_in_range(hog->used_ns / NS_PER_MS, 95, 101); /* it does not yield to its own start */
    assert_in_range(share_of(hog, NULL, false), 95, 100);
    assert_in_range(share_of(hog, &modems[1], false), 15, 18);
    assert_in_range(longest_turn_ns, SCHEDULER_SHORT_SLICE_NS, SCHEDULER_SLICE_NS);
    assert_in_range(share_of(hog, &modems[1], true), 11, 14);
    assert_in_range(scheduler.queued_bytes, 1, SCHEDULER_PAUSE_BYTES + SEGMENT);
}

TEST(large_reports_earn_no_warning_and_a_flood_does)
{
    struct modem *modem = &modems[0];

    for (int i = 0; i < 12; i++) {
        start_hog(modem, 1000, 20)->floods = false;
        run(NS_PER_S / 2, NULL, false);
    }
    assert_int_equal(modem->warnings, 0);
    start_hog(modem, 1000, 20);
    run(SCHEDULER_WARN_NS, NULL, false);
    assert_int_equal(modem->warnings, 1);
}

TEST(bytes_that_are_dear_on_the_short_path_are_found_by_sampling)
{
    struct modem *hog = start_hog(&modems[0], 20, 0);

    assert_in_range(share_of(hog, &modems[1], false), 15, 19);
}

TEST(hogs_share_by_time_and_not_by_bytes)
{
    struct modem *dear = start_hog(&modems[0], 400, 20), *cheap = start_hog(&modems[1], 20, 0);

    run(200 * NS_PER_MS, NULL, false);
    cheap->used_ns = 0;
    assert_in_range(share_of(dear, NULL, false), 40, 65);
    assert_in_range(cheap->used_ns / NS_PER_MS, 35, 60);
}

TEST(a_burst_goes_ahead_of_a_hog)
{
    struct modem *hog = start_hog(&modems[0], 1000, 20), *burst = &modems[1];

    burst->ns_per_byte = 15;
    burst->message_bytes = 14;
    hog->used_ns = 0;
    for (int i = 0; i < 200; i++)
        send_bytes(burst, SEGMENT);
    while (burst->taken < burst->sent)
        run(1, NULL, false);
    assert_in_range(hog->used_ns, 0, burst->used_ns / 5);
    assert_int_equal(burst->warnings, 0);
}

TEST(a_modem_within_its_share_never_waits)
{
    for (int i = 0; i < 10000; i++) {
        worker.now_ns = time_ns += 10 * SEGMENT;
        send_bytes(&modems[0], SEGMENT);
    }
    assert_int_equal(modems[0].taken, modems[0].sent);
    assert_int_equal(worker.counters.worker_bytes_deferred, 0);
}

TEST(a_hog_that_stops_is_soon_like_any_other)
{
    struct modem *hog = start_hog(&modems[0], 1000, 20);

    run(NS_PER_S, NULL, false);
    hog->floods = false;
    run(NS_PER_S / 2, NULL, false);
    assert_int_equal(scheduler_next_ns(&scheduler), NEVER);
    assert_false(hog->account.is_paused);
    run(10 * NS_PER_MS, hog, false);
}

TEST(deferred_work_counts_as_its_modems_time)
{
    modems[0].deferred = 1000000;
    scheduler_defer_work(&scheduler, &modems[0].account);
    run(100 * NS_PER_MS, NULL, false);
    assert_in_range(share_of(&modems[0], &modems[1], false), 15, 18);
}

TEST(a_closed_stream_is_read_to_its_end_unless_it_is_a_hogs)
{
    struct modem *hog = start_hog(&modems[0], 1000, 20), *burst = &modems[1];

    burst->message_bytes = 14;
    send_bytes(burst, 64 * KIB);
    assert_true(burst->taken < burst->sent);
    scheduler_drain(&scheduler, &burst->account);
    assert_int_equal(burst->taken, burst->sent);

    const size_t taken = hog->taken;

    scheduler_drain(&scheduler, &hog->account);
    assert_int_equal(hog->taken, taken);
    scheduler_hear(&scheduler, &hog->account);
    assert_in_range(hog->taken - taken, 1, SCHEDULER_CHUNK_BYTES);
}

#define WITH_SETUP(name) cmocka_unit_test_setup_teardown(name, setup, teardown)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_SETUP(a_hog_gets_all_then_a_sixth_then_an_eighth),
        WITH_SETUP(large_reports_earn_no_warning_and_a_flood_does),
        WITH_SETUP(bytes_that_are_dear_on_the_short_path_are_found_by_sampling),
        WITH_SETUP(hogs_share_by_time_and_not_by_bytes),
        WITH_SETUP(a_burst_goes_ahead_of_a_hog),
        WITH_SETUP(a_modem_within_its_share_never_waits),
        WITH_SETUP(a_hog_that_stops_is_soon_like_any_other),
        WITH_SETUP(deferred_work_counts_as_its_modems_time),
        WITH_SETUP(a_closed_stream_is_read_to_its_end_unless_it_is_a_hogs),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
