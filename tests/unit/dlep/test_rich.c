/* The fast path for Updates with the extensions' items, against the rules. */
#include <stdio.h>

#include "base/rand.h"
#include "dlep/codec.h"
#include "flow_rig.h"

#define RANGE "001c 0010 0000000000000384 0000000000000064 "
#define HOPS "0015 0002 80 03 "
#define ID "001b 0004 0a0b0c01 "
#define MESSAGE_BYTES 128

/* What the owner's handlers saw of the Updates since it was last cleared. */
static struct {
    unsigned runs, offered, judged;
    unsigned accepts; /* a bit for each that it applies */
    struct link_rich_update update;
    struct dlep_message message;
} seen;

static void on_foresee(UNUSED struct dlep_session *session, UNUSED struct link_rich_update *updates,
                       UNUSED size_t count)
{
    seen.runs++;
}

static bool on_rich_update(UNUSED struct dlep_session *session,
                           const struct link_rich_update *update)
{
    seen.update = *update;
    return seen.accepts >> seen.offered++ & 1;
}

static enum dlep_status on_update(UNUSED struct dlep_session *session,
                                  const struct dlep_message *message,
                                  UNUSED struct dlep_message *response)
{
    seen.judged++;
    seen.message = *message;
    return DLEP_SUCCESS;
}

static struct rig *router(unsigned extensions)
{
    struct rig *rig = rig_offering(DLEP_ROUTER, &(struct dlep_offer){.extensions = extensions}, 0);
    char items[512];

    snprintf(items, sizeof(items), "0006 0008 0001 0003 0004 0006 " RLQR "%s%s",
             extensions & DLEP_EXTENSION_BIT(DLEP_LATENCY_RANGE) ? RANGE : "",
             extensions & DLEP_CREDIT_EXTENSIONS ? CLASSES WINDOWS : "");
    rig_opened(rig, 2, WELCOME, items);
    feed(rig, 7, extensions & DLEP_CREDIT_EXTENSIONS ? MAC1 TID(0001) : MAC1);
    rig->session.has_rich_links = true;
    rig->handlers.foresee = on_foresee;
    rig->handlers.rich_update = on_rich_update;
    forget_record(rig);
    memset(&seen, 0, sizeof(seen));
    return rig;
}

/* Of some of these items in any order, at times with one twice, and at times damaged. */
static size_t some_update(struct rand *rand, uint8_t bytes[static MESSAGE_BYTES])
{
    const char *items[] = {MAC1, LATENCY, RLQR, RANGE, HOPS, ID, (TID(0001))};
    struct writer writer = writer_on(bytes, MESSAGE_BYTES);

    put_message(&writer, 13,
                rand_below(rand, 16) ? "" : items[rand_below(rand, ARRAY_SIZE(items))]);
    for (size_t left = ARRAY_SIZE(items); left > 0; left--) {
        size_t at = rand_below(rand, left);

        if (rand_below(rand, strcmp(items[at], MAC1) == 0 ? 16 : 2))
            put_hex(&writer, items[at]);
        items[at] = items[left - 1];
    }
    store_be16(bytes + 2, writer.length - 4);
    if (writer.length > 4 && rand_below(rand, 2))
        bytes[4 + rand_below(rand, writer.length - 4)] =
            rand_below(rand, 2) ? rand_below(rand, 32) : rand_next(rand);
    return writer.length;
}

/* Damage can make one of a Latency Range, whose length it has. */
static bool has_rare_item(const uint8_t *update)
{
    const struct span items = {update + 4, dlep_size(update) - 4};
    struct dlep_item item;

    for (size_t cursor = 0; dlep_next_item(items, &cursor, &item);)
        if (item.type == DLEP_ITEM_WINDOW)
            return true;
    return false;
}

static void assert_same_update(void)
{
    struct link_metrics metrics = seen.message.metrics;

    metrics.present &= ~LINK_BIT(LINK_HOP_COUNT); /* which is in the memo */
    metrics.hop_count = 0;
    assert_true(link_key_equal(&seen.update.key, &seen.message.key));
    assert_true(link_metrics_equal(&seen.update.metrics, &metrics));
    assert_int_equal(seen.update.memo, dlep_message_memo(&seen.message));
}

TEST(it_accepts_what_the_rules_accept_and_reads_the_same)
{
    const unsigned four = DLEP_EXTENSION_BIT(DLEP_MULTI_HOP) | DLEP_EXTENSION_BIT(DLEP_LINK_ID) |
                          DLEP_EXTENSION_BIT(DLEP_LATENCY_RANGE) |
                          DLEP_EXTENSION_BIT(DLEP_DIFFSERV_CREDIT);
    struct rand rand = {4};
    unsigned verdicts[2] = {0};

    for (int i = 0; i < 60000; i++) {
        struct rig *rig = router((i % 2 ? rand_next(&rand) & four : 0) ?: four);
        uint8_t bytes[MESSAGE_BYTES];

        rig->handlers.destination_update = on_update;
        feed_bytes(rig, bytes, some_update(&rand, bytes));
        verdicts[seen.offered]++;
        if (seen.offered && seen.judged)
            assert_same_update();
        else if (seen.offered) /* no destination can have that memo */
            assert_non_null(strstr(rig->fault.text, "which no Traffic Classification has"));
        else if (seen.judged)
            assert_true(has_rare_item(bytes) ||
                        seen.message.metrics.latency_min > seen.message.metrics.latency_max);
        rig_free(rig);
    }
    assert_true(verdicts[false] > 10000 && verdicts[true] > 10000);
}

static void feed_four_updates(struct rig *rig)
{
    uint8_t bytes[4 * MESSAGE_BYTES];
    struct writer writer = writer_on(bytes, sizeof(bytes));

    put_message(&writer, 13, MAC1 "0015 0002 00 02");
    put_message(&writer, 13, MAC1 "0015 0002 00 03");
    put_message(&writer, 13, MAC1 "0015 0002 00 04");
    put_message(&writer, 13, MAC1);
    feed_bytes(rig, bytes, writer.length);
}

TEST(what_the_owner_hands_back_goes_to_the_rules_and_all_count_once)
{
    struct rig *rig = router(DLEP_EXTENSION_BIT(DLEP_MULTI_HOP));

    seen.accepts = 1 << 0 | 1 << 2;
    feed_four_updates(rig);
    expect_events(rig, "update 20000000001 hop_count=3;update 20000000001 hop_count=1;");
    assert_int_equal(seen.runs, 1);
    assert_int_equal(rig->counters.in_by_type[13], 4);
    rig_free(rig);
}

TEST(what_is_handed_back_and_then_put_off_is_synced_before_the_next)
{
    struct rig *rig = router(DLEP_EXTENSION_BIT(DLEP_LATENCY_RANGE));
    uint8_t bytes[2 * MESSAGE_BYTES];
    struct writer writer = writer_on(bytes, sizeof(bytes));

    rig->session.has_rich_links = false;
    rig->syncs = 0;
    seen.accepts = 1 << 0;
    put_message(&writer, 13, MAC1 RANGE);
    put_message(&writer, 13, MAC1 LATENCY);
    feed_bytes(rig, bytes, writer.length);
    expect_events(rig, "metrics 20000000001 latency=5;");
    assert_int_equal(rig->syncs, 1);
    rig_free(rig);
}

TEST(nothing_is_offered_after_an_update_has_ended_the_session)
{
    struct rig *rig = router(DLEP_EXTENSION_BIT(DLEP_MULTI_HOP));

    seen.accepts = ~(1u << 1);
    rig->verdict = DLEP_INVALID_DESTINATION;
    feed_four_updates(rig);
    assert_int_equal(seen.offered, 2);
    expect_terminated(rig, 131);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_accepts_what_the_rules_accept_and_reads_the_same),
        cmocka_unit_test(what_the_owner_hands_back_goes_to_the_rules_and_all_count_once),
        cmocka_unit_test(what_is_handed_back_and_then_put_off_is_synced_before_the_next),
        cmocka_unit_test(nothing_is_offered_after_an_update_has_ended_the_session),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
