#include "history/history.h"

#define EVENTS_PER_STEP 4096
/* No worker wakes the control thread for an event, so it looks: often while there are any. */
#define BUSY_PERIOD_NS (20 * NS_PER_MS)
#define FOLLOWED_PERIOD_NS (100 * NS_PER_MS)
#define IDLE_PERIOD_NS NS_PER_S
#define BUSY_NS (200 * NS_PER_MS)

static const uint64_t ring_sizes[HISTORY_CLASSES] = {
    [HISTORY_OF_MODEMS] = 32768,
    [HISTORY_OF_LINKS] = 65536,
    [HISTORY_OF_STORMS] = 32768,
    [HISTORY_OF_SESSIONS] = 131072,
};

bool history_init(struct history *history, uint32_t max_modems, struct hash_key key)
{
    *history = (struct history){.key = key, .record_limit = max_modems + HISTORY_SPARE_RECORDS};
    list_init(&history->lost);
    list_init(&history->failed);
    list_init(&history->free);
    for (size_t i = 0; i < HISTORY_CLASSES; i++)
        if (!(history->rings[i].entries = calloc(ring_sizes[i], sizeof(struct history_entry))))
            return false;
    history->records = calloc(history->record_limit, sizeof(*history->records));
    return history->records;
}

uint64_t history_bytes(const struct history *history)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < HISTORY_CLASSES; i++)
        bytes += min_u64(history->rings[i].count, ring_sizes[i]) * sizeof(struct history_entry);
    for (unsigned i = 0; i < history->journal_count; i++) {
        const struct history_journal *journal = history->journals[i];

        bytes += min_u64(journal->tail, journal->mask + 1) * sizeof(*journal->ring);
    }
    return bytes;
}

void history_free(struct history *history)
{
    for (size_t i = 0; i < HISTORY_CLASSES; i++) {
        for (uint64_t at = 0; at < min_u64(history->rings[i].count, ring_sizes[i]); at++)
            free(history->rings[i].entries[at].event.text);
        free(history->rings[i].entries);
    }
    for (uint32_t i = 0; i < history->record_end; i++) {
        free(history->records[i].peer_type);
        free(history->records[i].cause);
    }
    free(history->records);
    map_free(&history->by_modem);
}

static struct history_entry *entry_at(const struct history *history, size_t class, uint64_t at)
{
    return &history->rings[class].entries[at & (ring_sizes[class] - 1)];
}

static void add(struct history *history, const struct history_event *event)
{
    if (event->class == HISTORY_OF_MODEMS && !history_record_event(history, event)) {
        free(event->text);
        return;
    }

    struct history_entry *entry =
        entry_at(history, event->class, history->rings[event->class].count++);
    const struct history_record *record =
        event->class == HISTORY_OF_SESSIONS ? history_find(history, &event->modem) : NULL;

    /* Reading a new page before writing it would cost a second fault, and interrupt the workers. */
    if (history->rings[event->class].count > ring_sizes[event->class])
        free(entry->event.text);
    entry->cause_at = record ? record->down_at : 0;
    entry->number = history->event_count++;
    entry->event = *event;
    /* A worker's time is that of its turn's start, so another's event may have overtaken it. */
    entry->event.time_ns = history->latest_ns = max_u64(history->latest_ns, event->time_ns);
}

/* False if some are left. */
static bool collect(struct history *history, uint64_t limit)
{
    for (; limit > 0; limit--) {
        const struct history_event *oldest = NULL;
        struct history_journal *source = NULL;

        for (unsigned i = 0; i < history->journal_count; i++) {
            const struct history_event *event = journal_peek(history->journals[i]);

            if (event && (!oldest || event->time_ns < oldest->time_ns)) {
                oldest = event;
                source = history->journals[i];
            }
        }
        if (!oldest)
            return true;
        add(history, oldest);
        journal_pop(source);
    }
    return false;
}

uint64_t history_step(struct history *history, uint64_t now_ns)
{
    history_expire(history, now_ns);
    if (!collect(history, EVENTS_PER_STEP))
        return now_ns;
    if (now_ns < history->latest_ns + BUSY_NS)
        return now_ns + BUSY_PERIOD_NS;
    return now_ns + (history->followers > 0 ? FOLLOWED_PERIOD_NS : IDLE_PERIOD_NS);
}

void history_catch_up(struct history *history)
{
    uint64_t waiting = 0;

    for (unsigned i = 0; i < history->journal_count; i++)
        waiting += __atomic_load_n(&history->journals[i]->head, __ATOMIC_RELAXED) -
                   history->journals[i]->tail;
    collect(history, waiting);
}

void history_note_failure(struct history *history, const struct history_modem *modem,
                          enum history_kind kind, const char *cause, uint64_t now_ns)
{
    history_catch_up(history);
    add(history, &(struct history_event){.time_ns = now_ns,
                                         .text = strdup(cause),
                                         .modem = *modem,
                                         .kind = kind,
                                         .class = HISTORY_OF_MODEMS});
}

static uint64_t oldest_kept(const struct history *history, size_t class)
{
    return history->rings[class].count - min_u64(history->rings[class].count, ring_sizes[class]);
}

const struct history_entry *history_next(const struct history *history,
                                         struct history_cursor *cursor)
{
    const struct history_entry *next = NULL;

    for (size_t i = 0; i < HISTORY_CLASSES; i++) {
        cursor->at[i] = max_u64(cursor->at[i], oldest_kept(history, i));

        const struct history_entry *entry = entry_at(history, i, cursor->at[i]);

        if (cursor->at[i] < history->rings[i].count && (!next || entry->number < next->number))
            next = entry;
    }
    if (next)
        cursor->at[next->event.class]++;
    return next;
}

const struct history_entry *history_previous(const struct history *history,
                                             struct history_cursor *cursor)
{
    const struct history_entry *previous = NULL;

    for (size_t i = 0; i < HISTORY_CLASSES; i++) {
        const struct history_entry *entry = entry_at(history, i, cursor->at[i] - 1);

        if (cursor->at[i] > oldest_kept(history, i) &&
            (!previous || entry->number > previous->number))
            previous = entry;
    }
    if (previous)
        cursor->at[previous->event.class]--;
    return previous;
}

struct history_cursor history_end(const struct history *history)
{
    struct history_cursor cursor;

    for (size_t i = 0; i < HISTORY_CLASSES; i++)
        cursor.at[i] = history->rings[i].count;
    return cursor;
}

const char *history_cause_of(const struct history *history, const struct history_entry *entry)
{
    return entry->cause_at > oldest_kept(history, HISTORY_OF_MODEMS)
               ? entry_at(history, HISTORY_OF_MODEMS, entry->cause_at - 1)->event.text
               : NULL;
}
