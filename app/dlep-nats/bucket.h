/*
 * Keeps one gateway's keys in the bucket equal to the mirror, and knows how far they are. Keys are
 * without the gateway's token.
 */
#pragma once

#include "nats/listing.h"
#include "retry.h"
#include "settings.h"
#include "window.h"

/* Every answer to any dlep-nats comes to a subject that begins so. */
#define BUCKET_INBOXES "_INBOX.dlep-nats."

enum bucket_phase {
    BUCKET_IDLE, /* without a connection, or until the next try */
    BUCKET_OPENING,
    BUCKET_LISTING,
    BUCKET_WRITING,
};

enum bucket_health {
    BUCKET_BEHIND,
    BUCKET_PARTIAL, /* it keeps up, but for keys that the server will not hold */
    BUCKET_CURRENT,
};

struct bucket {
    const struct nats_settings *settings;
    struct log *log;
    struct nats_client *client;
    struct mirror *mirror;
    struct jetstream_bucket names;
    char inboxes[NATS_SUBJECT_MAX / 8]; /* of every run for this gateway and bucket */
    char inbox[NATS_SUBJECT_MAX / 4];   /* of this run */

    enum bucket_phase phase;
    uint64_t round; /* of opening, listing and writing; an earlier one's calls are stale */
    struct retry retry, refusal;
    uint64_t heard_ns, answered_ns; /* from JetStream at all, and of a write */
    uint64_t ask_ns;                /* when to ask about the stream again */
    uint64_t due_ns;                /* for bucket_step */

    struct listing listing;
    uint64_t mark;        /* the sequence number of the round's first status, or zero */
    uint64_t listed_mark; /* that of the last status in the listing */
    bool status_refused;
    uint64_t purged_ns; /* when the status last was, for that reason */

    char created[sizeof("2000-01-01T00:00:00.000000000+00:00")];
    char leader[NI_MAXHOST]; /* whose copy was listed */
    uint64_t ttl_ns, renew_ns;
    uint64_t sequence; /* of the last write that was stored */
    uint64_t floor_ns; /* every change up to then must be stored before it is current */
    bool evicts;       /* its limits drop old keys, where they could refuse new ones */
    bool replicated;   /* so the leader whose copy was listed may have been deposed */
    bool doubted;      /* it may lack keys, until a check finds that it does not */
    bool check_counts; /* the last check was made when it had caught up */

    uint64_t writes, listings;
    struct window window;
};

/* `bucket` is all zero. */
void bucket_init(struct bucket *bucket, const struct nats_settings *settings, struct log *log,
                 struct nats_client *client, struct mirror *mirror);

void bucket_connected(struct bucket *bucket);
void bucket_disconnected(struct bucket *bucket);

/* After nats_receive, and by `due_ns`. False if JetStream is silent, so try another server. */
bool bucket_step(struct bucket *bucket, struct error *error);

/* It is behind until all that the mirror has now is stored. */
void bucket_catch_up(struct bucket *bucket);

enum bucket_health bucket_health(struct bucket *bucket);

/* Whether the status is needed now, whatever the heartbeat, to find or to mark a leader. */
bool bucket_wants_status(struct bucket *bucket);

/* It follows the writes on their connection, so whoever sees it has seen those. */
void bucket_write_status(struct bucket *bucket, struct span value);
