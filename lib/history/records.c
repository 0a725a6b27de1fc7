/* A record of each modem, which its events keep up to date. */
#include "history/history.h"

static uint64_t hash_of(const struct history *history, const struct history_modem *modem)
{
    return modem->radio_id ? hash_words(&history->key, modem->radio_id, modem->interface)
                           : ip_addr_hash(&history->key, &modem->endpoint.addr,
                                          (uint64_t)modem->interface << 16 | modem->endpoint.port);
}

struct history_record *history_find(const struct history *history,
                                    const struct history_modem *modem)
{
    const uint64_t hash = hash_of(history, modem);

    map_for_each_match(node, &history->by_modem, hash) {
        struct history_record *record = container_of(node, struct history_record, node);
        const struct history_modem *known = &record->modem;

        if (known->radio_id == modem->radio_id && known->interface == modem->interface &&
            known->protocol == modem->protocol &&
            (modem->radio_id || ip_endpoint_equal(&known->endpoint, &modem->endpoint)))
            return record;
    }
    return NULL;
}

void history_forget(struct history *history, struct history_record *record)
{
    if (!record || record->is_up)
        return;
    history->lost_count -= record->is_lost;
    map_remove(&history->by_modem, &record->node);
    list_remove(&record->age);
    free(record->peer_type);
    free(record->cause);
    *record = (struct history_record){0};
    list_append(&history->free, &record->age);
}

static struct history_record *first_of(const struct list *list)
{
    return list_empty(list) ? NULL : container_of(list->next, struct history_record, age);
}

/* A host that only fails cannot displace a modem that was lost. */
static struct history_record *add_record(struct history *history, const struct history_event *event)
{
    const bool is_session = event->kind == HISTORY_MODEM_UP || event->kind == HISTORY_MODEM_DOWN;

    if (list_empty(&history->free) && history->record_end < history->record_limit)
        list_append(&history->free, &history->records[history->record_end++].age);
    if (list_empty(&history->free))
        history_forget(history, first_of(&history->failed));
    if (list_empty(&history->free) && is_session)
        history_forget(history, first_of(&history->lost));

    struct history_record *record = first_of(&history->free);

    if (!record || !map_insert(&history->by_modem, &record->node, hash_of(history, &event->modem)))
        return NULL;
    list_remove(&record->age);
    list_append(&history->failed, &record->age);
    record->modem = event->modem;
    record->since_ns = event->time_ns;
    return record;
}

static void keep_text(char **kept, const char *text)
{
    free(*kept);
    *kept = text ? strdup(text) : NULL;
}

bool history_record_event(struct history *history, const struct history_event *event)
{
    struct history_record *record =
        history_find(history, &event->modem) ?: add_record(history, event);

    if (!record)
        return true;
    if (event->kind != HISTORY_MODEM_UP && event->kind != HISTORY_MODEM_DOWN) {
        const uint64_t before = record->failure_hash;

        if (event->text)
            record->failure_hash = hash_bytes(&history->key, event->text, strlen(event->text));
        return record->failure_hash != before;
    }
    history->lost_count -= record->is_lost;
    record->is_up = event->kind == HISTORY_MODEM_UP;
    record->is_lost = !record->is_up;
    history->lost_count += record->is_lost;
    record->downs += record->is_lost;
    if (record->is_lost)
        record->down_at = history->rings[HISTORY_OF_MODEMS].count + 1;
    record->modem = event->modem;
    record->since_ns = event->time_ns;
    record->failure_hash = 0;
    keep_text(record->is_up ? &record->peer_type : &record->cause, event->text);
    list_remove(&record->age);
    if (record->is_lost)
        list_append(&history->lost, &record->age);
    return true;
}

void history_expire(struct history *history, uint64_t now_ns)
{
    const struct list *lists[] = {&history->lost, &history->failed};

    for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
        for (struct history_record *record;
             (record = first_of(lists[i])) && record->since_ns + HISTORY_LOST_NS <= now_ns;)
            history_forget(history, record);
}
