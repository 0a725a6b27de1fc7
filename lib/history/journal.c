#include "history/journal.h"

/* Summaries come after a second, or later in a large fleet, so that they are no storm themselves.
 */
#define SUMMARY_DELAY_NS NS_PER_S
#define SUMMARY_DELAY_PER_MODEM_NS (20 * NS_PER_MS)
#define SUMMARY_MODEMS_WITHOUT_DELAY 50
#define EVENTS_AHEAD 4 /* prefetched, since the reader has had their cache lines */

bool journal_init(struct history_journal *journal, uint32_t max_modems, uint32_t max_destinations)
{
    uint32_t size = JOURNAL_LINK_EVENTS;

    while (size < JOURNAL_LINK_EVENTS + max_modems) /* all may be lost in one turn */
        size *= 2;
    *journal = (struct history_journal){
        .ring = calloc(size, sizeof(*journal->ring)),
        .mask = size - 1,
        .up_s = calloc(max_destinations + 1, sizeof(*journal->up_s)),
        .spare = pace_of(JOURNAL_SPARE_PER_S, JOURNAL_SPARE_BURST),
        .losses = pace_of(1, JOURNAL_BURST_LOSSES),
        .summaries_ns = NEVER,
    };
    list_init(&journal->summaries);
    return journal->ring && journal->up_s;
}

void journal_free(struct history_journal *journal)
{
    for (const struct history_event *event; (event = journal_peek(journal)); journal_pop(journal))
        free(event->text);
    free(journal->ring);
    free(journal->up_s);
}

void journal_source_init(struct journal_source *source, const struct history_modem *modem)
{
    static const unsigned bursts[JOURNAL_ALLOWANCES] = {JOURNAL_BURST_UPS, JOURNAL_BURST_DOWNS,
                                                        JOURNAL_BURST_REPEATS};

    *source = (struct journal_source){.modem = *modem};
    for (size_t i = 0; i < JOURNAL_ALLOWANCES; i++)
        source->paces[i] = (struct pace){.interval_ns = JOURNAL_REFILL_NS,
                                         .burst_ns = JOURNAL_REFILL_NS * (bursts[i] - 1)};
    list_init(&source->node);
}

struct history_event *journal_begin(struct history_journal *journal,
                                    const struct journal_source *source, enum history_kind kind,
                                    enum history_class class, uint64_t now_ns)
{
    const uint32_t room = class == HISTORY_OF_MODEMS ? journal->mask + 1 : JOURNAL_LINK_EVENTS;

    if (journal->head - journal->seen_tail >= room) {
        journal->seen_tail = __atomic_load_n(&journal->tail, __ATOMIC_ACQUIRE);
        if (journal->head - journal->seen_tail >= room)
            return NULL;
    }

    struct history_event *event = &journal->ring[journal->head & journal->mask];
    const struct history_event *later =
        &journal->ring[(journal->head + EVENTS_AHEAD) & journal->mask];

    __builtin_prefetch(later, 1);
    __builtin_prefetch((const char *)later + CACHE_LINE, 1);
    /* An initializer would clear it with a slow instruction. */
    event->time_ns = now_ns;
    event->reason = event->text = NULL;
    event->modem = source->modem;
    event->counts = (struct history_counts){0};
    event->uptime_s = 0;
    event->kind = kind;
    event->class = class;
    event->is_neighbor = event->is_folded = false;
    return event;
}

void journal_plan_summary(struct history_journal *journal, struct journal_source *source,
                          uint64_t now_ns)
{
    list_append(&journal->summaries, &source->node);
    if (journal->summaries_ns == NEVER)
        journal->summaries_ns = now_ns + SUMMARY_DELAY_NS;
    if (++journal->summary_count > SUMMARY_MODEMS_WITHOUT_DELAY)
        journal->summaries_ns += SUMMARY_DELAY_PER_MODEM_NS;
}

static bool write_summary(struct history_journal *journal, struct journal_source *source,
                          uint64_t now_ns)
{
    struct history_event *event =
        journal_begin(journal, source, HISTORY_SUMMARY, HISTORY_OF_STORMS, now_ns);

    if (!event)
        return false;
    event->counts = source->unrecorded;
    source->unrecorded = (struct history_counts){0};
    journal_commit(journal);
    return true;
}

void journal_summarize(struct history_journal *journal, struct journal_source *source,
                       uint64_t now_ns)
{
    if (!list_empty(&source->node))
        write_summary(journal, source, now_ns);
    list_remove(&source->node);
}

void journal_summarize_all(struct history_journal *journal, uint64_t now_ns)
{
    list_for_each(node, &journal->summaries) {
        if (!write_summary(journal, container_of(node, struct journal_source, node), now_ns))
            break;
        list_remove(node);
    }
    journal->summary_count = 0;
    journal->summaries_ns = list_empty(&journal->summaries) ? NEVER : now_ns + SUMMARY_DELAY_NS;
}
