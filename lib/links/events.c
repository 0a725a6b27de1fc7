#include "links/events.h"

#include "model/neighbor.h"

static uint32_t seconds_since(const struct links *links, uint64_t then_ns)
{
    return (links->now_ns - then_ns) / NS_PER_S;
}

static struct journal_source *source_of(const struct links *links, const struct links_modem *modem)
{
    return &links->sources[modem->handle.modem->slot];
}

static void note_modem(struct links *links, struct links_modem *modem, enum history_kind kind,
                       const char *text)
{
    struct history_event *event = links->of_neighbors /* whose modems are only the ports */
                                      ? NULL
                                      : journal_begin(&links->journal, source_of(links, modem),
                                                      kind, HISTORY_OF_MODEMS, links->now_ns);

    if (!event)
        return;
    event->text = strdup(text);
    event->counts.downs = modem->handle.index.count;
    event->uptime_s = seconds_since(links, modem->handle.modem->identity.since_ns);
    journal_commit(&links->journal);
}

void links_note_modem_up(struct links *links, struct links_modem *modem, const char *peer_type)
{
    const struct history_modem name = links_history_modem(&modem->handle.modem->identity);

    journal_source_init(source_of(links, modem), &name);
    note_modem(links, modem, HISTORY_MODEM_UP, peer_type);
}

void links_note_modem_down(struct links *links, struct links_modem *modem, const char *cause)
{
    source_of(links, modem)->is_lost = true;
    source_of(links, modem)->folds_downs = modem->handle.index.count > LINKS_UNFOLDED_DOWNS ||
                                           !pace_take(&links->journal.losses, links->now_ns);
    journal_summarize(&links->journal, source_of(links, modem), links->now_ns);
    note_modem(links, modem, HISTORY_MODEM_DOWN, cause);
}

static void name_neighbor(struct history_event *event, struct span attachment)
{
    struct neighbor neighbor;

    event->is_neighbor = true;
    if (!neighbor_unpack(attachment, &neighbor))
        return;
    event->modem.endpoint.addr = neighbor.address;
    event->text = strdup((const char *)neighbor.eid.data);
}

bool links_record(struct links *links, uint32_t slot, enum history_kind kind,
                  enum history_class class, bool is_folded, const char *reason)
{
    struct history_event *event =
        journal_begin(&links->journal, links_source_at(links, slot), kind, class, links->now_ns);

    if (!event)
        return false;
    event->reason = reason;
    event->is_folded = is_folded;
    event->key = table_key(&links->table, slot);
    event->uptime_s = seconds_since(links, journal_up_ns(&links->journal, slot));
    if (unlikely(links->of_neighbors))
        name_neighbor(event, links_attachment_of(links, slot, LINK_ATTACHMENT_NEIGHBOR));
    journal_commit(&links->journal);
    return true;
}

void links_note_refusal(struct links *links, struct links_modem *modem,
                        const struct table_entry *entry, const char *reason)
{
    struct history_event *event =
        journal_admits(&links->journal, source_of(links, modem), JOURNAL_REPEATS, links->now_ns)
            ? journal_begin(&links->journal, source_of(links, modem), HISTORY_REFUSED,
                            HISTORY_OF_STORMS, links->now_ns)
            : NULL;

    if (!event) {
        journal_count(&links->journal, source_of(links, modem), HISTORY_REFUSED, links->now_ns);
        return;
    }
    event->reason = reason;
    event->key = *entry->key;
    if (links->of_neighbors)
        name_neighbor(event, entry->attachments[LINK_ATTACHMENT_NEIGHBOR]);
    journal_commit(&links->journal);
}
