/* The writer. Every report takes the way of a session's, through links_stage. */
#include "race.h"

#define TURNS_PER_SESSION 40
#define MAX_BURST 24

enum verb {
    VERB_UP,
    VERB_DOWN,
    VERB_READDRESS,
};

static const uint8_t verbs[] = {VERB_UP, VERB_DOWN, VERB_READDRESS};

static bool on_judge(struct links_modem *modem, const struct link_report *report)
{
    struct worker *worker = container_of(modem, struct worker, modem);
    struct links *links = &worker->links;
    const uint32_t slot = links_find(links, modem, &report->key);
    struct link_address items[MAX_ADDRESSES];
    const struct link_addresses addresses = {items, 1 + rand_below(&worker->rand, MAX_ADDRESSES),
                                             MAX_ADDRESSES};

    for (uint32_t i = 0; i < addresses.count; i++)
        items[i] = address_of(report->key.mac, i);
    if (*report->message == VERB_UP)
        assert_null(links_up(links, modem,
                             &(struct table_entry){&report->key, &report->metrics, &report->numbers,
                                                   .addresses = addresses}));
    else if (*report->message == VERB_DOWN)
        links_down(links, modem, slot, false, NULL);
    else
        assert_true(links_readdress(links, slot, &addresses));
    return true;
}

static void on_removed(UNUSED struct links_modem *modem)
{
}

static void open_session(struct worker *worker)
{
    static const struct table_field fields[] = {{.type = ATTRIBUTE_UNSIGNED, .name = "one"},
                                                {.type = ATTRIBUTE_UNSIGNED, .name = "same"}};
    const struct link_metrics defaults = metrics_of(0);

    memset(worker->is_up, 0, sizeof(worker->is_up));
    assert_true(links_open(&worker->links, &worker->modem, &(struct table_identity){.id = 1},
                           "radio", &defaults, (struct table_fields){fields, ARRAY_SIZE(fields)}));
    assert_true(links_publish_modem(&worker->links, &worker->modem, "g0"));
}

void worker_open(struct worker *worker, const char *feed_name)
{
    static const struct links_events events = {.judge = on_judge, .removed = on_removed};
    static const struct tuning tuning = {.max_destinations_per_modem = MACS};
    struct error error;

    worker->quota.limit = MACS;
    worker->feed = feed_create(
        &(struct feed_config){feed_name, FEED_NO_GROUP, 1, 1, MACS, .ring_bytes = MIB}, &error);
    assert_non_null(worker->feed);

    const struct links_setup setup = {
        .max_modems = 1,
        .max_destinations = MACS,
        .max_flap_history = MACS,
        .tuning = &tuning,
        .key = {1, UINT64_MAX / 3},
        .feed = feed_writer(worker->feed, 0),
        .quota = &worker->quota,
        .events = &events,
    };

    assert_true(links_init(&worker->links, &setup, NS_PER_S));
    open_session(worker);
}

void worker_close(struct worker *worker)
{
    links_free(&worker->links);
    feed_destroy(worker->feed);
}

static void stage_one(struct worker *worker)
{
    const uint64_t mac = rand_below(&worker->rand, MACS), version = rand_next(&worker->rand);
    const uint64_t verb = worker->is_up[mac] ? 1 + rand_below(&worker->rand, 16) : VERB_UP;
    const bool is_update = verb >= ARRAY_SIZE(verbs);

    *worker->links.room.next = (struct link_report){
        .kind.parts = is_update ? LINK_REPORT_EXTRAS | LINK_REPORT_NUMBERS : LINK_REPORT_UNJUDGED,
        .key = {.mac = mac, .mac_length = EUI48_LENGTH},
        .metrics = metrics_of(version),
        .numbers = {1 << 0 | 1 << 1, {version, version}},
        .message = is_update ? NULL : &verbs[verb],
    };
    worker->is_up[mac] = verb != VERB_DOWN;
    links_stage(&worker->links, &worker->modem, 1);
}

void worker_turn(struct worker *worker)
{
    const uint64_t choice = rand_below(&worker->rand, TURNS_PER_SESSION);
    const struct link_metrics defaults = metrics_of(rand_next(&worker->rand));

    for (uint64_t left = rand_below(&worker->rand, MAX_BURST); left > 0; left--)
        stage_one(worker);
    links_sync(&worker->links);
    if (choice == 0) {
        links_close(&worker->links, &worker->modem, "it left");
        while (worker->modem.handle.modem)
            links_work(&worker->links);
        open_session(worker);
    } else if (choice == 1) {
        links_set_defaults(&worker->modem, &defaults);
        assert_true(links_publish_modem(&worker->links, &worker->modem, "g0"));
    } else if (worker->modem.handle.stale > 0) {
        links_sweep(&worker->links, &worker->modem);
    }
    links_work(&worker->links);
    links_commit(&worker->links, true);
    urcu_qsbr_quiescent_state();
}
