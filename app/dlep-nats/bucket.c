/*
 * A round opens the bucket, lists the gateway's keys, and from then on writes what differs.
 * Whatever casts doubt on the bucket starts a new round, so one path mends a lost write, a lost
 * store, a write that lands late and an earlier run.
 *
 * Each write has a reply subject of its own. A leader answers those that it stores in order, so an
 * answer that overtakes another shows a loss; only refusals can come early. A write that was given
 * up may still land from some buffer, even after a restart, and its answer then arrives as a stray.
 *
 * In NATS 2.9, a leader that was frozen can keep writes that the other replicas never had. So it is
 * the leader's copy that is listed, and each new leader's. One that wakes also answers for a moment
 * as if it still led, so a listing counts only once a later check has named the same leader.
 */
#include "bucket.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/text.h"
#include "record.h"

#define STATUS_KEY "status"
#define LAG_NS (2 * NS_PER_S) /* and three round trips; an election takes longer */
#define CHECK_NS (2 * NS_PER_S)
#define DOUBTED_CHECK_NS (250 * NS_PER_MS)
#define RETRIES_PER_CHECK 64

/* The last token of a reply subject is one of these and a number. */
#define ANSWER_WRITE "w"
#define ANSWER_STREAM "s"
#define ANSWER_PURGE "p"

struct subject {
    char text[NATS_SUBJECT_MAX];
};

static void compose_reply(const struct bucket *bucket, const char *kind, uint64_t number,
                          struct subject *reply)
{
    *json_put_number(stpcpy(stpcpy(reply->text, bucket->inbox), kind), number) = '\0';
}

void bucket_init(struct bucket *bucket, const struct nats_settings *settings, struct log *log,
                 struct nats_client *client, struct mirror *mirror)
{
    bucket->settings = settings;
    bucket->log = log;
    bucket->client = client;
    bucket->mirror = mirror;
    jetstream_bucket_init(&bucket->names, settings->bucket,
                          settings->domain[0] ? settings->domain : NULL);

    const char *writes = bucket->names.writes;

    snprintf(bucket->inboxes, sizeof(bucket->inboxes), BUCKET_INBOXES "%s.%x.", settings->gateway,
             (uint32_t)hash_bytes(&(struct hash_key){0}, writes, strlen(writes)));
    snprintf(bucket->inbox, sizeof(bucket->inbox), "%s%x.", bucket->inboxes,
             (uint32_t)hash_key_random().k0);
}

/* Rounds */

static void end_round(struct bucket *bucket)
{
    listing_stop(&bucket->listing);
    window_reset(&bucket->window, bucket->client->round_trip_ns);
    bucket->phase = BUCKET_IDLE;
    bucket->round++;
    bucket->mark = bucket->listed_mark = bucket->sequence = 0;
}

static void start_over(struct bucket *bucket, const struct error *cause)
{
    end_round(bucket);
    retry_later(&bucket->retry, bucket->log, cause, bucket->client->now_ns);
}

static void doubt(struct bucket *bucket, const char *why)
{
    struct error cause;

    error_format(&cause, "bucket %s: %s", bucket->names.name, why);
    start_over(bucket, &cause);
}

void bucket_catch_up(struct bucket *bucket)
{
    bucket->floor_ns = bucket->mirror->now_ns;
}

static uint64_t oldest_change_ns(struct bucket *bucket)
{
    const struct write *write = window_find(&bucket->window, bucket->window.first);
    const struct entry *entry = mirror_first(bucket->mirror, PLACE_WAITING);

    return min_u64(write ? write->since_ns : NEVER, entry ? entry->since_ns : NEVER);
}

static uint64_t allowed_lag_ns(const struct bucket *bucket)
{
    return LAG_NS + 3 * bucket->window.round_trip_ns;
}

static bool keeps_up(struct bucket *bucket)
{
    uint64_t now_ns = bucket->mirror->now_ns, since_ns = oldest_change_ns(bucket);

    return bucket->phase == BUCKET_WRITING && since_ns > bucket->floor_ns &&
           now_ns - min_u64(now_ns, since_ns) < allowed_lag_ns(bucket);
}

enum bucket_health bucket_health(struct bucket *bucket)
{
    if (!keeps_up(bucket) || bucket->doubted)
        return BUCKET_BEHIND;
    return bucket->mirror->refused_count > 0 ? BUCKET_PARTIAL : BUCKET_CURRENT;
}

bool bucket_wants_status(struct bucket *bucket)
{
    const struct write *oldest = window_find(&bucket->window, bucket->window.first);

    if (bucket->phase == BUCKET_LISTING && !bucket->mark)
        return true;
    return oldest && bucket->client->now_ns - oldest->sent_ns > allowed_lag_ns(bucket) &&
           bucket->client->now_ns - bucket->answered_ns > allowed_lag_ns(bucket);
}

/* Listing */

static bool is_key(struct span key)
{
    if (key.length >= RECORD_KEY_MAX)
        return false;
    for (size_t i = 0; i < key.length; i++)
        if (key.data[i] <= ' ')
            return false;
    return nats_contains(key, ".");
}

static bool take_listed(void *context, const struct listed_key *listed, struct error *error)
{
    struct bucket *bucket = context;
    struct span key = listed->key;

    nats_split(&key, '.');
    if (nats_is(key, STATUS_KEY))
        bucket->listed_mark = listed->sequence;
    return !is_key(key) || mirror_found(bucket->mirror, key, listed->value, listed->sequence) ||
           error_set(error, "out of memory");
}

static void start_listing(struct bucket *bucket)
{
    char filter[NATS_NAME_MAX + sizeof(".>")];
    struct subject inbox;

    /* The mark must be of this stream, which an earlier status may not have been. */
    window_reset(&bucket->window, bucket->client->round_trip_ns);
    bucket->mark = bucket->sequence = 0;
    bucket->status_refused = false;
    bucket->phase = BUCKET_LISTING;
    bucket->listings++;
    mirror_forget_bucket(bucket->mirror);
    bucket->listing = (struct listing){.client = bucket->client,
                                       .bucket = &bucket->names,
                                       .visit = take_listed,
                                       .context = bucket,
                                       .server = bucket->leader};
    snprintf(filter, sizeof(filter), "%s.>", bucket->settings->gateway);
    compose_reply(bucket, "", bucket->round, &inbox);
    listing_start(&bucket->listing, filter, inbox.text);
}

/* A replica that lags serves an old state, so the listing must reach our own latest status. */
static bool is_listed(const struct bucket *bucket)
{
    return bucket->status_refused ? bucket->listing.drained
                                  : bucket->mark && bucket->listed_mark >= bucket->mark;
}

static void step_listing(struct bucket *bucket)
{
    const struct nats_settings *settings = bucket->settings;
    struct error cause;

    bucket->heard_ns = max_u64(bucket->heard_ns, bucket->listing.heard_ns);
    if (bucket->listing.failed || !is_listed(bucket)) {
        if (!listing_step(&bucket->listing, &cause))
            start_over(bucket, &cause);
        return;
    }
    listing_stop(&bucket->listing);
    bucket->phase = BUCKET_WRITING;
    bucket->doubted = bucket->evicts || bucket->replicated;
    bucket->check_counts = false;
    if (bucket->doubted)
        bucket->ask_ns = 0;
    bucket->renew_ns = 0;
    bucket_catch_up(bucket);
    log_info(bucket->log, "mirroring %s as %s in bucket %s; %" PRIu64 " keys differ",
             settings->name, settings->gateway, settings->bucket, mirror_owed(bucket->mirror));
}

/* The stream */

static void ask_about_stream(struct bucket *bucket)
{
    uint64_t pause_ns = bucket->phase == BUCKET_OPENING ? jetstream_repeat_ns(bucket->client)
                        : bucket->doubted ? DOUBTED_CHECK_NS + 2 * bucket->window.round_trip_ns
                                          : CHECK_NS;
    struct subject reply;

    compose_reply(bucket, ANSWER_STREAM, bucket->round, &reply);
    jetstream_call(bucket->client, &bucket->names, "STREAM.INFO", NULL, reply.text, "");
    bucket->ask_ns = bucket->client->now_ns + min_u64(pause_ns, bucket->settings->timeout_ns / 2);
    bucket->check_counts = keeps_up(bucket);
}

static void read_config(struct bucket *bucket, struct json_object *config)
{
    uint64_t ttl_ns = json_number_at(config, "max_age");

    if (ttl_ns && ttl_ns != bucket->ttl_ns)
        log_warning(bucket->log, "bucket %s has a TTL, so every key is written again each %s",
                    bucket->names.name, text_duration(ttl_ns / 2).text);
    if (ttl_ns != bucket->ttl_ns)
        bucket->renew_ns = 0;
    bucket->ttl_ns = ttl_ns;
    bucket->replicated = json_number_at(config, "num_replicas") > 1;
    bucket->evicts = strcmp(json_text_at(config, "discard"), "old") == 0 &&
                     (json_number_at(config, "max_msgs") || json_number_at(config, "max_bytes"));
}

/* A purge, a TTL and a limit drop keys in silence, but they all move the stream's first number. */
static void check_keys(struct bucket *bucket, struct json_object *state)
{
    struct error cause;

    if (mirror_renew(bucket->mirror, json_number_at(state, "first_seq")) == 0) {
        bucket->doubted &= !bucket->check_counts;
        return;
    }
    bucket->doubted = true;
    bucket->check_counts = false;
    bucket_catch_up(bucket);
    error_format(&cause, "bucket %s dropped keys: it was purged, or has reached a limit",
                 bucket->names.name);
    retry_later(&bucket->refusal, bucket->log, &cause, bucket->client->now_ns);
}

static void take_stream(struct bucket *bucket, struct json_object *stream)
{
    struct json_object *config = json_object_object_get(stream, "config");
    const char *created = json_text_at(stream, "created");
    const char *leader = jetstream_leader(stream);
    uint64_t replicas = json_number_at(config, "num_replicas");

    bucket->heard_ns = bucket->client->now_ns;
    if (!leader[0] && json_object_object_get(stream, "cluster"))
        return; /* it is asked again, by when there may be one */
    if (!bucket->leader[0] || bucket->phase == BUCKET_OPENING) /* STREAM.CREATE may name none */
        snprintf(bucket->leader, sizeof(bucket->leader), "%s", leader);
    read_config(bucket, config);
    if (bucket->phase == BUCKET_OPENING) {
        if (replicas < bucket->settings->replicas)
            log_warning(bucket->log,
                        "bucket %s exists with fewer replicas (%" PRIu64
                        ") than nats.replicas, and is left as it is",
                        bucket->names.name, replicas);
        snprintf(bucket->created, sizeof(bucket->created), "%s", created);
        start_listing(bucket);
    } else if (bucket->phase == BUCKET_WRITING) {
        /* To the second, since each server of a cluster has its own idea of the rest. */
        if (strncmp(created, bucket->created, strlen("2000-01-01T00:00:00")) != 0)
            doubt(bucket, "it was made anew");
        else if (leader[0] && strncmp(leader, bucket->leader, sizeof(bucket->leader) - 1) != 0)
            doubt(bucket, "it has a new leader");
        else
            check_keys(bucket, json_object_object_get(stream, "state"));
    }
}

static void take_stream_answer(struct bucket *bucket, const struct nats_message *message)
{
    struct error cause;
    struct subject reply;
    uint64_t code;
    struct json_object *stream = jetstream_answer(message, &code, &cause);

    if (stream) {
        take_stream(bucket, stream);
    } else if (code == JETSTREAM_NO_STREAM && bucket->phase == BUCKET_OPENING) {
        bucket->heard_ns = bucket->client->now_ns;
        compose_reply(bucket, ANSWER_STREAM, bucket->round, &reply);
        jetstream_create(bucket->client, &bucket->names, bucket->settings->replicas, reply.text);
    } else if (code == JETSTREAM_NO_STREAM || bucket->phase == BUCKET_OPENING) {
        error_prefix(&cause, "cannot open bucket %s", bucket->names.name);
        start_over(bucket, &cause);
    }
    json_object_put(stream);
}

/* Writing */

static void report_refusal(struct bucket *bucket, const char *key, struct error *cause)
{
    if (!retry_is_quiet(&bucket->refusal, bucket->client->now_ns))
        return;
    error_prefix(cause, "bucket %s does not take %s.%s", bucket->names.name,
                 bucket->settings->gateway, key);
    retry_later(&bucket->refusal, bucket->log, cause, bucket->client->now_ns);
}

static void publish(struct bucket *bucket, const char *key, struct write write, struct span value)
{
    struct subject subject, reply;
    char *end = stpcpy(stpcpy(subject.text, bucket->names.writes), bucket->settings->gateway);

    end = stpcpy(stpcpy(end, "."), key);
    write.sent_ns = bucket->client->now_ns;
    write.bytes = value.length + (end - subject.text);
    if (window_count(&bucket->window) == 0)
        bucket->answered_ns = write.sent_ns;
    compose_reply(bucket, ANSWER_WRITE, window_add(&bucket->window, write), &reply);
    nats_publish(bucket->client, subject.text, reply.text,
                 write.deletes ? JETSTREAM_DELETION : NULL, value);
}

void bucket_write_status(struct bucket *bucket, struct span value)
{
    const struct entry *entry = mirror_first(bucket->mirror, PLACE_WAITING);
    struct write write = {.since_ns = entry ? entry->since_ns : bucket->mirror->now_ns};

    if (window_count(&bucket->window) < WINDOW_SLOTS && value.length <= bucket->client->max_payload)
        publish(bucket, STATUS_KEY, write, value);
}

static void write_entry(struct bucket *bucket, struct entry *entry)
{
    struct span value = {(const uint8_t *)entry->value, entry->value ? entry->length : 0};
    struct write write = {.entry = entry, .since_ns = entry->since_ns, .deletes = !entry->value};
    struct error cause;

    mirror_sent(bucket->mirror, entry);
    if (value.length <= bucket->client->max_payload) {
        publish(bucket, entry->key, write, value);
        bucket->writes++;
        return;
    }
    error_format(&cause, "its %zu bytes are over the server's max_payload", value.length);
    report_refusal(bucket, entry->key, &cause);
    /* The mirror takes outcomes in order, so this one waits for those before it. */
    write.refused = true;
    write.sent_ns = bucket->client->now_ns;
    window_add(&bucket->window, write);
}

static void take_refusals(struct bucket *bucket)
{
    struct window *window = &bucket->window;

    while (window_count(window) > 0 && window_find(window, window->first)->refused) {
        struct entry *entry = window_take(window).entry;

        if (entry)
            mirror_refused(bucket->mirror, entry);
    }
}

/* The last status must not stand for good. A purge needs no room. */
static void take_refused_status(struct bucket *bucket, uint64_t code)
{
    uint64_t now_ns = bucket->client->now_ns;
    char body[NATS_SUBJECT_MAX];

    if ((bucket->status_refused && now_ns < bucket->purged_ns + CHECK_NS) ||
        (code != JETSTREAM_STORE_FAILED && code != JETSTREAM_ACCOUNT_FULL &&
         code != JETSTREAM_SERVER_FULL && code != JETSTREAM_TOO_LARGE))
        return;
    bucket->status_refused = true;
    bucket->purged_ns = now_ns;
    snprintf(body, sizeof(body), "{\"filter\":\"$KV.%s.%s." STATUS_KEY "\"}", bucket->names.name,
             bucket->settings->gateway);

    struct subject reply;

    compose_reply(bucket, ANSWER_PURGE, bucket->round, &reply);
    jetstream_call(bucket->client, &bucket->names, "STREAM.PURGE", NULL, reply.text, body);
}

static void take_stored(struct bucket *bucket, uint64_t number, uint64_t sequence)
{
    struct window *window = &bucket->window;

    if (bucket->phase == BUCKET_WRITING && number != window->first) {
        doubt(bucket, "a write was lost");
        return;
    }
    if (bucket->phase >= BUCKET_LISTING && sequence <= bucket->sequence) {
        doubt(bucket, "it has lost its latest writes");
        return;
    }
    while (window->first < number)
        window_take(window); /* only statuses, before the writing begins */

    struct write write = window_take(window);

    bucket->sequence = sequence;
    bucket->mark = bucket->mark ?: sequence;
    if (write.entry)
        mirror_stored(bucket->mirror, write.entry, write.deletes, sequence);
    else
        bucket->status_refused = false;
    window_learn(window, bucket->client->now_ns - write.sent_ns,
                 mirror_first(bucket->mirror, PLACE_WAITING));
}

/* `write` is NULL for a stray. */
static void take_write_answer(struct bucket *bucket, struct write *write, uint64_t number,
                              const struct nats_message *message)
{
    struct error cause;
    uint64_t code = 0, sequence = jetstream_stored_as(message, &code, &cause);

    if (!write) {
        /* The listing has seen all that came before the mark. */
        if (bucket->phase >= BUCKET_LISTING && bucket->mark && sequence > bucket->mark)
            doubt(bucket, "a write came late, or from another dlep-nats with this gateway's key");
        return;
    }
    if (message->status && bucket->phase == BUCKET_WRITING) {
        doubt(bucket, "no server leads it");
        return;
    }
    if (!message->status)
        bucket->heard_ns = bucket->answered_ns = bucket->client->now_ns;
    if (sequence) {
        take_stored(bucket, number, sequence);
    } else {
        write->refused = true;
        if (!message->status)
            report_refusal(bucket, write->entry ? write->entry->key : STATUS_KEY, &cause);
        if (!write->entry)
            take_refused_status(bucket, code);
    }
    take_refusals(bucket);
}

static void take_answer(void *context, const struct nats_message *message)
{
    struct bucket *bucket = context;
    struct span token = message->subject;
    bool is_ours = nats_skip(&token, bucket->inbox);
    uint64_t number;

    if (!is_ours && nats_skip(&token, bucket->inboxes))
        nats_split(&token, '.');
    if (nats_skip(&token, ANSWER_WRITE) && nats_number(token, &number))
        take_write_answer(bucket, is_ours ? window_find(&bucket->window, number) : NULL, number,
                          message);
    else if (is_ours && nats_skip(&token, ANSWER_STREAM) && nats_number(token, &number) &&
             number == bucket->round)
        take_stream_answer(bucket, message);
}

static void step_writing(struct bucket *bucket)
{
    uint64_t now_ns = bucket->client->now_ns;
    struct entry *entry;

    if (window_count(&bucket->window) > 0 &&
        now_ns - bucket->answered_ns >= bucket->settings->timeout_ns) {
        doubt(bucket, "writes get no answer");
        return;
    }
    if (now_ns >= bucket->ask_ns) {
        ask_about_stream(bucket);
        mirror_retry(bucket->mirror, RETRIES_PER_CHECK);
    }
    if (bucket->ttl_ns && now_ns >= bucket->renew_ns) {
        mirror_renew(bucket->mirror, UINT64_MAX);
        bucket->renew_ns = now_ns + bucket->ttl_ns / 2;
    }
    while (window_has_room(&bucket->window) &&
           (entry = mirror_first(bucket->mirror, PLACE_WAITING))) {
        write_entry(bucket, entry);
        take_refusals(bucket);
    }
}

/* The connection */

void bucket_connected(struct bucket *bucket)
{
    struct subject subject;

    snprintf(subject.text, sizeof(subject.text), "%s*.*", bucket->inboxes);
    nats_subscribe(bucket->client, subject.text, take_answer, bucket);
    end_round(bucket);
    bucket->heard_ns = bucket->client->now_ns;
    bucket->retry.due_ns = min_u64(bucket->retry.due_ns, bucket->client->now_ns);
}

void bucket_disconnected(struct bucket *bucket)
{
    end_round(bucket);
}

static uint64_t next_due_ns(const struct bucket *bucket)
{
    switch (bucket->phase) {
    case BUCKET_IDLE:
        return bucket->retry.due_ns;
    case BUCKET_LISTING:
        return bucket->listing.due_ns;
    default:
        return min_u64(bucket->ask_ns, bucket->phase == BUCKET_WRITING && bucket->ttl_ns
                                           ? bucket->renew_ns
                                           : NEVER);
    }
}

bool bucket_step(struct bucket *bucket, struct error *error)
{
    uint64_t now_ns = bucket->client->now_ns, timeout_ns = bucket->settings->timeout_ns;

    if (bucket->phase == BUCKET_IDLE && now_ns >= bucket->retry.due_ns) {
        bucket->phase = BUCKET_OPENING;
        bucket->ask_ns = now_ns;
    }
    if (bucket->phase == BUCKET_OPENING && now_ns >= bucket->ask_ns)
        ask_about_stream(bucket);
    if (bucket->phase == BUCKET_LISTING)
        step_listing(bucket);
    if (bucket->phase == BUCKET_WRITING)
        step_writing(bucket);
    bucket->due_ns = min_u64(next_due_ns(bucket), bucket->heard_ns + timeout_ns);
    return now_ns < bucket->heard_ns + timeout_ns ||
           error_set(error, "JetStream has not answered through %s port %u for %s",
                     bucket->client->url.host, bucket->client->url.port,
                     text_duration(timeout_ns).text);
}
