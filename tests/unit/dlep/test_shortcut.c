/* The short cut for Updates against the rules, and what an owner may do with staged reports. */
#include <stdio.h>

#include "base/rand.h"
#include "dlep/codec/codec.h"
#include "flow_rig.h"

#define RANGE "001c 0010 0000000000000384 0000000000000064 "
#define HOPS "0015 0002 80 03 "
#define ID "001b 0004 0a0b0c01 "
#define SIGNAL "ff87 0008 ffffffffffff0dd0 "
#define LOSS "ff80 0001 07 "
#define NOTE "ff88 0009 6e6f7274682d776573 "
#define UNKNOWN "fe00 0003 010203 "
#define MESSAGE_BYTES 256
#define TOLERANCES (DLEP_TOLERATE_UNDECLARED_METRICS | DLEP_TOLERATE_UNNEGOTIATED_ITEMS)

static const unsigned four = DLEP_EXTENSION_BIT(DLEP_MULTI_HOP) | DLEP_EXTENSION_BIT(DLEP_LINK_ID) |
                             DLEP_EXTENSION_BIT(DLEP_LATENCY_RANGE) |
                             DLEP_EXTENSION_BIT(DLEP_DIFFSERV_CREDIT);

/* The last of each that the owner saw. */
static struct {
    struct link_report report;
    struct dlep_message message;
    bool is_judged;
} seen;

static void on_reports(struct dlep_session *session, size_t count)
{
    assert_int_equal(count, 1);
    seen.report = *session->config->room->next;
}

static enum dlep_status on_update(UNUSED struct dlep_session *session,
                                  const struct dlep_message *message,
                                  UNUSED struct dlep_message *response)
{
    seen.is_judged = true;
    seen.message = *message;
    return DLEP_SUCCESS;
}

/* With tolerances, it has relied on both already. */
static struct rig *router(unsigned extensions, unsigned tolerances)
{
    static const char *const privates[] = {"65520:65415:signal:signed", "any:65408:loss:unsigned",
                                           "65520:65416:note:text"};
    struct dlep_offer offer = {.extensions = extensions};
    const char *tid = extensions & DLEP_CREDIT_EXTENSIONS ? TID(0001) : "";
    char items[512];

    for (size_t i = 0; i < ARRAY_SIZE(privates); i++)
        assert_true(dlep_privates_add(&offer.privates, privates[i], &(struct error){0}));

    struct rig *rig = rig_offering(DLEP_ROUTER, &offer, tolerances);

    snprintf(items, sizeof(items), "0006 000a 0001 0003 0004 0006 fff0 " RLQR MTU "%s%s",
             extensions & DLEP_EXTENSION_BIT(DLEP_LATENCY_RANGE) ? RANGE : "",
             *tid ? CLASSES WINDOWS : "");
    rig_opened(rig, 2, WELCOME, items);
    snprintf(items, sizeof(items), MAC1 "%s%s", tid, tolerances ? RLQT UNKNOWN : "");
    feed(rig, 7, items);
    forget_record(rig);
    return rig;
}

/* Of some of these items in any order, at times with one twice, and at times damaged. */
static size_t some_update(struct rand *rand, uint8_t bytes[static MESSAGE_BYTES], bool *is_damaged)
{
    const char *items[] = {MAC1, (TID(0001)), MDRR,   LATENCY, RLQR, MTU,  RANGE,   HOPS,
                           ID,   ADD4,        SIGNAL, LOSS,    NOTE, RLQT, UNKNOWN, ADD_NET6};
    struct writer writer = writer_on(bytes, MESSAGE_BYTES);

    *is_damaged = rand_below(rand, 16) == 0;
    put_message(&writer, 13, *is_damaged ? items[rand_below(rand, ARRAY_SIZE(items))] : "");
    for (size_t left = ARRAY_SIZE(items), sorted = rand_below(rand, 2); left > 0; left--) {
        size_t at = sorted ? 0 : rand_below(rand, left);

        if (strcmp(items[at], MAC1) == 0 ? rand_below(rand, 16) : rand_below(rand, 3) == 0)
            put_hex(&writer, items[at]);
        memmove(&items[at], &items[at + 1], (left - at - 1) * sizeof(*items));
    }
    store_be16(bytes + 2, writer.length - 4);
    if (writer.length > 4 && rand_below(rand, 2)) {
        bytes[4 + rand_below(rand, writer.length - 4)] =
            rand_below(rand, 2) ? rand_below(rand, 32) : rand_next(rand);
        *is_damaged = true;
    }
    return writer.length;
}

static void assert_same_values(const struct link_report *report, const struct dlep_message *message)
{
    const uint32_t numbers = report->kind.parts & LINK_REPORT_NUMBERS ? report->numbers.present : 0;

    assert_int_equal(report->key.mac, message->key.mac);
    assert_true(span_equal(link_key_id(&report->key), link_key_id(&message->key)));
    assert_int_equal(report->metrics.present, message->metrics.present & ~LINK_BIT(LINK_HOP_COUNT));
    for_each_bit(metric, report->metrics.present)
        assert_int_equal(link_metric_get(&report->metrics, metric),
                         link_metric_get(&message->metrics, metric));
    assert_int_equal(numbers, message->numbers.present);
    for_each_bit(place, numbers)
        assert_int_equal(report->numbers.values[place], message->numbers.values[place]);
    assert_int_equal(!!(report->kind.parts & LINK_REPORT_ID), message->key.id_length > 0);
    assert_int_equal(!!(report->kind.parts & LINK_REPORT_EXTRAS),
                     !!(report->metrics.present & LINK_EXTRA_BITS));
    if (!(report->kind.parts & LINK_REPORT_FINGERPRINT))
        assert_false(message->address_count || message->has_privates || message->has_flow ||
                     message->metrics.present & LINK_BIT(LINK_HOP_COUNT));
}

TEST(it_takes_each_lawful_update_and_reads_what_the_rules_read)
{
    struct rand rand = {4};
    unsigned by_parts[2 * LINK_REPORT_UNJUDGED] = {0};

    for (int i = 0; i < 60000; i++) {
        struct rig *rig = router(i % 2 ? rand_next(&rand) & four : four, i % 3 ? TOLERANCES : 0);
        uint8_t bytes[MESSAGE_BYTES];
        bool is_damaged;
        const size_t size = some_update(&rand, bytes, &is_damaged);
        const uint64_t *tolerated = &rig->counters.messages_tolerated;

        rig->handlers.reports = on_reports;
        rig->handlers.destination_update = on_update;
        feed_bytes(rig, bytes, size);

        const uint64_t before = *tolerated;
        const unsigned parts = seen.report.kind.parts;

        rig->config.room = NULL;
        seen.is_judged = false;
        feed_bytes(rig, bytes, size);
        by_parts[parts]++;
        /* An identifier that is skipped merges links, which each time is left to the rules. */
        if (parts == LINK_REPORT_UNJUDGED)
            assert_true(!seen.is_judged || is_damaged || size > LINK_REPORT_COPY_MAX ||
                        rig->session.tolerances_used & DLEP_SKIP_LINK_IDS);
        else if (seen.is_judged)
            assert_same_values(&seen.report, &seen.message);
        else /* the rules see each fingerprint once, so no destination can have this one */
            assert_true(parts & LINK_REPORT_FINGERPRINT);
        if (parts != LINK_REPORT_UNJUDGED && seen.is_judged)
            assert_int_equal(seen.report.kind.is_tolerated, *tolerated - before);
        rig_free(rig);
    }
    for (unsigned parts = 0; parts <= LINK_REPORT_UNJUDGED; parts++)
        assert_true(by_parts[parts] > 10);
}

static uint64_t fingerprint_of(struct rig *rig, const char *items)
{
    rig->handlers.reports = on_reports;
    feed(rig, 13, items);
    assert_true(seen.report.kind.parts & LINK_REPORT_FINGERPRINT);
    return seen.report.fingerprint;
}

TEST(a_fingerprint_follows_each_bit_of_the_standing_items_and_nothing_else)
{
    struct rig *rig = router(DLEP_EXTENSION_BIT(DLEP_MULTI_HOP), 0);
    const uint64_t first = fingerprint_of(rig, MAC1 HOPS ADD6 NOTE);
    uint8_t bytes[MESSAGE_BYTES];
    struct writer writer = writer_on(bytes, sizeof(bytes));

    assert_int_equal(fingerprint_of(rig, CDRR MAC2 HOPS SIGNAL ADD6 NOTE RLQR), first);
    assert_int_equal(seen.report.kind.address_count, 1);
    assert_int_not_equal(fingerprint_of(rig, MAC1 HOPS ADD6), first);
    assert_int_not_equal(fingerprint_of(rig, MAC1), first);
    assert_int_not_equal(fingerprint_of(rig, MAC1 "ff88 0001 00"),
                         fingerprint_of(rig, MAC1 "ff88 0002 0000"));
    put_message(&writer, 13, MAC1 HOPS ADD6 NOTE);
    for (size_t bit = (4 + 10) * 8; bit < writer.length * 8; bit++) {
        bytes[bit / 8] ^= 1 << bit % 8;
        feed_bytes(rig, bytes, writer.length);
        bytes[bit / 8] ^= 1 << bit % 8;
        assert_true(seen.report.kind.parts == LINK_REPORT_UNJUDGED ||
                    seen.report.fingerprint != first);
    }
    rig_free(rig);
}

TEST(an_up_has_the_fingerprint_of_an_update_that_repeats_its_hops_and_association)
{
    struct rig *rig = router(four, 0);
    const uint64_t repeat = fingerprint_of(rig, MAC1 CDRR HOPS TID(0001));

    feed(rig, 7, MAC1 ADD4 HOPS NOTE TID(0001));
    assert_int_equal(seen.report.kind.parts, LINK_REPORT_UNJUDGED | LINK_REPORT_FINGERPRINT);
    assert_int_equal(seen.report.fingerprint, repeat);
    feed(rig, 7, MAC1 TID(0001));
    assert_int_not_equal(seen.report.fingerprint, repeat);
    rig_free(rig);
}

TEST(a_report_that_is_handed_back_outlasts_its_input_and_counts_once)
{
    struct rig *rig = router(DLEP_EXTENSION_BIT(DLEP_MULTI_HOP), TOLERANCES);
    const uint64_t tolerated = rig->counters.messages_tolerated;

    fingerprint_of(rig, MAC1 RLQT HOPS);
    assert_true(dlep_session_judge(&rig->session, rig->room.next, rig->now_ns));
    expect_events(rig, "update 20000000001 P rlqt=8 hop_count=3;");
    assert_int_equal(rig->counters.in_by_type[13], 1);
    assert_int_equal(rig->counters.messages_tolerated, tolerated + 1);
    fingerprint_of(rig, MAC1 "0015 0002 00 00");
    assert_false(dlep_session_judge(&rig->session, rig->room.next, rig->now_ns));
    expect_terminated(rig, 130);
}

TEST(a_standing_item_that_needs_a_tolerance_is_judged_each_time)
{
    struct rig *rig = router(0, DLEP_TOLERATE_RESERVED_BITS | TOLERANCES);

    fingerprint_of(rig, MAC1 "0008 0005 81 c6336401");
    assert_false(dlep_session_judge(&rig->session, rig->room.next, rig->now_ns));
    assert_int_equal(rig->session.state, DLEP_STATE_IN_SESSION);
    rig_free(rig);
}

TEST(ups_and_downs_are_staged_by_their_keys_and_synced_before_their_input_goes)
{
    struct rig *rig = router(DLEP_EXTENSION_BIT(DLEP_LINK_ID), 0);

    rig->handlers.reports = on_reports;
    for (unsigned type = 7; type <= 11; type += 4) {
        rig->syncs = 0;
        feed(rig, type, ID MAC2);
        assert_int_equal(seen.report.kind.parts, LINK_REPORT_UNJUDGED);
        assert_int_equal(seen.report.key.mac, MAC1_NUMBER + 1);
        assert_int_equal(load_be32(seen.report.key.id), 0x0a0b0c01);
        assert_int_equal(rig->syncs, 1);
    }
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_takes_each_lawful_update_and_reads_what_the_rules_read),
        cmocka_unit_test(a_fingerprint_follows_each_bit_of_the_standing_items_and_nothing_else),
        cmocka_unit_test(
            an_up_has_the_fingerprint_of_an_update_that_repeats_its_hops_and_association),
        cmocka_unit_test(a_report_that_is_handed_back_outlasts_its_input_and_counts_once),
        cmocka_unit_test(a_standing_item_that_needs_a_tolerance_is_judged_each_time),
        cmocka_unit_test(ups_and_downs_are_staged_by_their_keys_and_synced_before_their_input_goes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
