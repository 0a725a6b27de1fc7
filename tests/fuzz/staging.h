/*
 * An owner that puts reports off and keeps a fingerprint, as the gateway does, for one destination
 * that stands for all. It must end up with the digest of one that has each message judged.
 */
#pragma once

#include "dlep/session/session.h"
#include "fuzz.h"

struct staging {
    struct link_report reports[3];
    struct link_room room;
    uint64_t digest; /* of all that the owner saw */
    uint64_t fingerprint;
    uint64_t standing; /* the digest of the last message's items other than values */
};

static inline void digest_add(uint64_t *digest, const void *data, size_t length)
{
    if (length > 0)
        *digest = hash_bytes(&(struct hash_key){*digest, 0}, data, length);
}

static inline void staging_init(struct staging *staging)
{
    *staging = (struct staging){
        .room = {staging->reports, staging->reports + ARRAY_SIZE(staging->reports)}};
}

static inline void staging_note(struct staging *staging, const struct link_key *key,
                                const struct link_metrics *metrics,
                                const struct link_numbers *numbers, uint64_t standing)
{
    digest_add(&staging->digest, (uint64_t[]){key->mac, standing}, 2 * sizeof(uint64_t));
    digest_add(&staging->digest, key->id, key->id_length);
    for_each_bit(metric, metrics->present & ~LINK_BIT(LINK_HOP_COUNT))
        digest_add(&staging->digest, (uint64_t[]){metric, link_metric_get(metrics, metric)},
                   2 * sizeof(uint64_t));
    for_each_bit(place, numbers ? numbers->present : 0)
        digest_add(&staging->digest, (uint64_t[]){place, numbers->values[place]},
                   2 * sizeof(uint64_t));
}

/* For each message that a handler gets. `standing` is zero if it has nothing but values. */
static inline void staging_note_message(struct staging *staging, const struct dlep_message *message,
                                        uint64_t standing)
{
    staging_note(staging, &message->key, &message->metrics, &message->numbers, standing);
    staging->standing = standing;
    staging->fingerprint = 0;
}

static inline void staging_sync(struct staging *staging, struct dlep_session *session,
                                uint64_t now_ns)
{
    for (const struct link_report *report = staging->reports;
         report < staging->room.next && session->state == DLEP_STATE_IN_SESSION; report++) {
        const bool has_fingerprint = report->kind.parts & LINK_REPORT_FINGERPRINT;

        if (report->kind.parts & LINK_REPORT_UNJUDGED)
            dlep_session_judge(session, report, now_ns);
        else if (!has_fingerprint || report->fingerprint == staging->fingerprint)
            staging_note(staging, &report->key, &report->metrics,
                         report->kind.parts & LINK_REPORT_NUMBERS ? &report->numbers : NULL,
                         has_fingerprint ? staging->standing : 0);
        else if (dlep_session_judge(session, report, now_ns))
            staging->fingerprint = report->fingerprint;
    }
    staging->room.next = staging->reports;
}

static inline void staging_add(struct staging *staging, struct dlep_session *session, size_t count,
                               uint64_t now_ns)
{
    staging->room.next += count;
    check(count > 0 && staging->room.next <= staging->room.end);
    if (staging->room.next == staging->room.end)
        staging_sync(staging, session, now_ns);
}
