/* The history of a worker's links, on virtual time. */
#include "history/history.h"
#include "rig.h"

static void open_history(struct history *history, struct rig *rig)
{
    assert_true(history_init(history, 4, (struct hash_key){1, 2}));
    history->journals[history->journal_count++] = &rig->links.journal;
}

static void lose(struct history_journal *journal, uint16_t port, uint64_t now_ns)
{
    struct journal_source source;

    journal_source_init(&source, &(struct history_modem){.endpoint.port = port});
    assert_non_null(journal_begin(journal, &source, HISTORY_MODEM_DOWN, HISTORY_OF_MODEMS, now_ns));
    journal_commit(journal);
}

static void a_lost_modem_is_remembered_for_a_week_whoever_else_fails(void **state)
{
    struct rig *rig = *state;
    struct history history;

    open_history(&history, rig);
    lose(&rig->links.journal, 1, rig->now_ns);
    for (uint16_t port = 2; port < 3 * HISTORY_SPARE_RECORDS; port++)
        history_note_failure(&history, &(struct history_modem){.endpoint.port = port},
                             HISTORY_MODEM_FAILED, "no answer", rig->now_ns);
    history_step(&history, rig->now_ns + 7 * NS_PER_DAY - 1);
    assert_int_equal(history.lost_count, 1);
    history_step(&history, rig->now_ns + 7 * NS_PER_DAY);
    assert_int_equal(history.lost_count, 0);
    history_free(&history);
}

static void link_events_push_out_no_event_of_a_modem(void **state)
{
    struct rig *rig = *state;
    struct history_journal *journal = &rig->links.journal;
    struct history_cursor cursor = {0};
    struct journal_source source = {0};
    struct history history;
    uint64_t written = 0, kept = 0, losses = 0;

    open_history(&history, rig);
    for (uint16_t round = 1; round <= 20; round++) {
        for (; journal_begin(journal, &source, HISTORY_DOWN, HISTORY_OF_LINKS, 0); written++)
            journal_commit(journal);
        lose(journal, round, rig->now_ns); /* it finds room where a link's event does not */
        history_catch_up(&history);
    }
    assert_int_equal(history_next(&history, &cursor)->event.kind, HISTORY_MODEM_UP);
    for (const struct history_entry *entry; (entry = history_next(&history, &cursor));) {
        kept += entry->event.kind == HISTORY_DOWN;
        losses += entry->event.kind == HISTORY_MODEM_DOWN;
    }
    assert_true(written > 300000);
    assert_int_equal(kept, 65536);
    assert_int_equal(losses, 20);
    history_free(&history);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_RIG(a_lost_modem_is_remembered_for_a_week_whoever_else_fails),
        WITH_RIG(link_events_push_out_no_event_of_a_modem),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
