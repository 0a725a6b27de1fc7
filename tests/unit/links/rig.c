/* See rig.h. */
#include "rig.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "gateway/settings.h"
#include "modules/modules.h"

static struct rig *rig_of(struct links_modem *modem)
{
    return container_of(modem, struct rig, modem);
}

static void on_unknown(struct links_modem *modem, UNUSED const struct link_key *key)
{
    rig_of(modem)->unknown++;
    links_close(&rig_of(modem)->links, modem, "it left");
}

static void on_removed(struct links_modem *modem)
{
    assert_null(modem->handle.modem);
}

struct link_metrics rate_of(uint64_t cdrr)
{
    return (struct link_metrics){.cdrr = cdrr, .present = LINK_BIT(LINK_CDRR)};
}

/* Acts as a session would on an unjudged report whose `message` is a Down, or else an Up. */
static bool on_judge(struct links_modem *modem, const struct link_report *report)
{
    struct rig *rig = rig_of(modem);
    const uint32_t slot = links_find(&rig->links, modem, &report->key);

    rig->judged++;
    if (!(report->kind.parts & LINK_REPORT_UNJUDGED))
        links_report(&rig->links, modem, slot, &report->metrics, NULL);
    else if (report->message)
        links_down(&rig->links, modem, slot, false, NULL);
    else
        assert_null(
            links_up(&rig->links, modem,
                     &(struct table_entry){.key = &report->key, .metrics = &report->metrics}));
    return rig->takes_all;
}

void open_session(struct rig *rig)
{
    const struct table_field fields[] = {
        [EXACT] = {.type = ATTRIBUTE_UNSIGNED, .name = "exact"},
        [SIGNAL] = {.band = 3000 - 1, .type = ATTRIBUTE_SIGNED, .name = "signal"},
        [RELATIVE] = {.relative_band = damp_fraction(1000), .type = ATTRIBUTE_SIGNED, .name = "r"},
    };
    struct link_metrics defaults = rate_of(RATE);
    struct table_identity identity = {.id = ++rig->sessions, .keeps_own = rig->keeps_own};

    assert_true(ip_endpoint_parse("192.0.2.2", 854, &identity.endpoint));
    assert_true(links_open(&rig->links, &rig->modem, &identity, "radio", &defaults,
                           (struct table_fields){fields, ARRAY_SIZE(fields)}));
    assert_true(links_publish_modem(&rig->links, &rig->modem, "g0"));
}

int setup(void **state)
{
    static const struct links_events events = {
        .unknown = on_unknown, .judge = on_judge, .removed = on_removed};
    struct rig *rig = *state = aligned_alloc(CACHE_LINE, sizeof(*rig));
    struct settings *settings = settings_new(modules);
    struct error error;
    char name[32];

    urcu_qsbr_register_thread();
    *rig = (struct rig){.quota.limit = MACS, .now_ns = NS_PER_S};
    settings->max_destinations = MACS;
    snprintf(name, sizeof(name), "test-links-%d", getpid());
    rig->feed = feed_create(
        &(struct feed_config){name, FEED_NO_GROUP, 1, 4, MACS, .ring_bytes = 4 * MIB}, &error);
    assert_non_null(rig->feed);
    rig->reader = dlepfeed_open(name, NULL, NULL);

    const struct links_setup setup = {
        LINK_PROTOCOL_DLEP,         settings->max_modems, MACS,
        settings->max_flap_history, &settings->tuning,    {0x243f6a8885a308d3, UINT64_MAX / 7},
        feed_writer(rig->feed, 0),  &rig->quota,          .events = &events};

    assert_true(links_init(&rig->links, &setup, rig->now_ns));
    settings_free(settings);
    open_session(rig);
    return 0;
}

int teardown(void **state)
{
    struct rig *rig = *state;

    dlepfeed_close(rig->reader);
    links_free(&rig->links);
    feed_destroy(rig->feed);
    free(rig);
    urcu_qsbr_unregister_thread();
    return 0;
}

void consume(struct rig *rig)
{
    const struct dlepfeed_event *event;
    struct dlepfeed_attribute attribute;

    while (dlepfeed_read(rig->reader, &event, 1, 0) > 0) {
        if (event->link)
            rig->seen[load_be(event->link->mac.bytes, EUI48_LENGTH)] = event->link->metrics.cdrr;
        if (event->link && dlepfeed_attribute_find(&event->link->attributes, "n", &attribute))
            rig->attribute_seen = attribute.number;
        if (event->link && dlepfeed_attribute_find(&event->link->attributes, "signal", &attribute))
            rig->numbers_seen[SIGNAL] = (int64_t)attribute.number;
        if (event->link && dlepfeed_attribute_find(&event->link->attributes, "exact", &attribute))
            rig->numbers_seen[EXACT] = (int64_t)attribute.number;
        if (event->link && dlepfeed_attribute_find(&event->link->attributes, "r", &attribute))
            rig->numbers_seen[RELATIVE] = (int64_t)attribute.number;
        if (event->link)
            rig->latency_max_seen = event->link->metrics.latency_max;
        if (event->link)
            rig->addresses_seen = event->link->address_count;
        rig->events_seen++;
        rig->downs_seen += event->type == DLEPFEED_DOWN;
    }
}

void run(struct rig *rig, uint64_t duration_ns)
{
    uint64_t end_ns = rig->now_ns + duration_ns;

    links_sync(&rig->links);
    while (!rig->modem.handle.closed && rig->modem.handle.stale > 0)
        links_sweep(&rig->links, &rig->modem);
    for (uint64_t next_ns; (next_ns = links_next_ns(&rig->links)) <= end_ns;) {
        links_set_time(&rig->links, rig->now_ns = max_u64(rig->now_ns, next_ns));
        links_work(&rig->links);
    }
    links_set_time(&rig->links, rig->now_ns = end_ns);
    links_commit(&rig->links, true);
    consume(rig);
}

const char *try_up(struct rig *rig, uint64_t mac)
{
    static const struct link_metrics none;

    links_sync(&rig->links);
    return links_up(&rig->links, &rig->modem,
                    &(struct table_entry){.key = KEY(mac), .metrics = &none});
}

void up(struct rig *rig, uint64_t mac)
{
    assert_null(try_up(rig, mac));
}

void down(struct rig *rig, uint64_t mac)
{
    links_sync(&rig->links);
    links_down(&rig->links, &rig->modem, links_find(&rig->links, &rig->modem, KEY(mac)), true,
               NULL);
}

void stage(struct rig *rig, const struct link_report *report)
{
    *rig->links.room.next = *report;
    links_stage(&rig->links, &rig->modem, 1);
}

void update(struct rig *rig, uint64_t mac, uint64_t cdrr)
{
    stage(rig, &(struct link_report){.key = *KEY(mac), .metrics = rate_of(cdrr)});
}

void set_defaults(struct rig *rig, uint64_t cdrr)
{
    struct link_metrics metrics = rate_of(cdrr);

    links_sync(&rig->links);
    links_set_defaults(&rig->modem, &metrics);
}

void report_hops(struct rig *rig, uint64_t mac, uint8_t hop_count)
{
    links_sync(&rig->links);
    links_report(
        &rig->links, &rig->modem, links_find(&rig->links, &rig->modem, KEY(mac)),
        &(struct link_metrics){.hop_count = hop_count, .present = LINK_BIT(LINK_HOP_COUNT)}, NULL);
}

void annotate(struct rig *rig, uint64_t number, bool urgent)
{
    uint8_t bytes[ATTRIBUTE_NAME_MAX];
    struct writer list = writer_on(bytes, sizeof(bytes));

    assert_true(attribute_set_number(&list, "n", ATTRIBUTE_UNSIGNED, number));
    assert_true(links_attachment(&rig->links, links_find(&rig->links, &rig->modem, KEY(1)),
                                 LINK_ATTACHMENT_ATTRIBUTES, span_of_writer(&list), urgent));
}
