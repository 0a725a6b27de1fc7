#include "nats/listing.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "base/text.h"

#define FIRST_BATCH 256
#define MIN_BATCH 16
#define MAX_BATCH 16384
#define BATCH_BYTES (8 * MIB)  /* far below a server's max_pending */
#define BATCH_TIME_NS NS_PER_S /* beyond the round trip */
#define PULL_LIFE_NS (2 * NS_PER_S)
#define LAST_PULL_LIFE_NS (250 * NS_PER_MS)
#define CONSUMER_LIFE_NS (60 * NS_PER_S) /* without a pull */
#define MAX_MISSES 16
#define STATUS_NO_MESSAGES 404 /* ends a short batch from NATS 2.11.11 and 2.12.2 on */
#define STATUS_TIMEOUT 408
#define BODY_MAX (2 * (size_t)NATS_SUBJECT_MAX)

/* A delivery's reply subject is $JS.ACK, two names or from NATS 2.10 on perhaps four, and these. */
enum {
    ACK_DELIVERIES,
    ACK_STREAM_SEQUENCE,
    ACK_CONSUMER_SEQUENCE,
    ACK_TIME,
    ACK_PENDING,
    ACK_NUMBERS
};
#define ACK_SHORT_NAMES 2
#define ACK_LONG_NAMES 4

static void call(struct listing *listing, const char *name, const char *reply_token,
                 const char *body)
{
    char reply[NATS_SUBJECT_MAX];

    snprintf(reply, sizeof(reply), "%s.%s", listing->inbox, reply_token);
    jetstream_call(listing->client, listing->bucket, name,
                   listing->consumer[0] ? listing->consumer : NULL, reply, body);
}

/* A cluster picks any of the stream's servers for it, even a dead one, so this is repeated. */
static void ask_for_consumer(struct listing *listing)
{
    char body[BODY_MAX];

    /* A plain replay is the server's fastest listing. */
    snprintf(body, sizeof(body),
             "{\"stream_name\":\"KV_%s\",\"config\":{\"filter_subject\":\"$KV.%s.%s\","
             "\"deliver_policy\":\"all\",\"ack_policy\":\"none\",\"num_replicas\":1,"
             "\"mem_storage\":true,\"inactive_threshold\":%" PRIu64 "}}",
             listing->bucket->name, listing->bucket->name, listing->filter, CONSUMER_LIFE_NS);
    call(listing, "CONSUMER.CREATE", "made", body);
    listing->due_ns = listing->client->now_ns + jetstream_repeat_ns(listing->client);
}

/* RFC 3339 in UTC, or zero. */
static uint64_t parse_time(const char *text)
{
    struct tm parts = {0};
    const char *rest = strptime(text, "%Y-%m-%dT%H:%M:%S", &parts);
    uint64_t time_ns = rest ? (uint64_t)timegm(&parts) * NS_PER_S : 0, unit_ns = NS_PER_S;

    if (rest && *rest == '.')
        for (rest++; *rest >= '0' && *rest <= '9'; rest++)
            time_ns += (*rest - '0') * (unit_ns /= 10);
    return time_ns;
}

/* No call chooses a consumer's server, so one on another is given back and a new one asked for. */
static bool try_elsewhere(struct listing *listing, struct json_object *consumer)
{
    const char *server = jetstream_leader(consumer);

    if (!listing->server || !listing->server[0] || !server[0] ||
        strcmp(server, listing->server) == 0 || listing->misses++ >= MAX_MISSES)
        return false;
    call(listing, "CONSUMER.DELETE", "gone", "");
    listing->consumer[0] = '\0';
    listing->due_ns = 0;
    return true;
}

static bool take_consumer(struct listing *listing, const struct nats_message *message,
                          struct error *error)
{
    uint64_t code;
    struct json_object *answer = jetstream_answer(message, &code, error);
    const char *name = json_text_at(answer, "name");
    bool good = answer && (nats_name_check(name, error) || error_prefix(error, "its consumer"));

    if (good) {
        uint64_t limit = json_number_at(json_object_object_get(answer, "config"), "max_batch");

        snprintf(listing->consumer, sizeof(listing->consumer), "%s", name);
        listing->max_batch = min_u64(limit ?: MAX_BATCH, MAX_BATCH);
        listing->batch = min_u64(FIRST_BATCH, listing->max_batch);
        listing->began_wall_ns = parse_time(json_text_at(answer, "created"));
        listing->drained =
            !try_elsewhere(listing, answer) && json_number_at(answer, "num_pending") == 0;
    }
    json_object_put(answer);
    return good;
}

static uint64_t pull_life_ns(const struct listing *listing)
{
    return listing->saw_end ? LAST_PULL_LIFE_NS : PULL_LIFE_NS;
}

/* With both no_wait and expires, the server waits for a first key and stops at the stream's end. */
static void pull(struct listing *listing)
{
    char body[BODY_MAX];

    snprintf(body, sizeof(body),
             "{\"batch\":%u,\"max_bytes\":%" PRIu64 ",\"no_wait\":true,\"expires\":%" PRIu64 "}",
             listing->batch, BATCH_BYTES + listing->client->max_payload, pull_life_ns(listing));
    snprintf(listing->pull, sizeof(listing->pull), "%" PRIu64, ++listing->pulls);
    call(listing, "CONSUMER.MSG.NEXT", listing->pull, body);
    listing->awaited = listing->batch;
    listing->pulled_ns = listing->client->now_ns;
}

static void resize_batch(struct listing *listing)
{
    const struct nats_client *client = listing->client;
    bool was_quick = client->now_ns - listing->pulled_ns < client->round_trip_ns + BATCH_TIME_NS;

    listing->saw_end = false;
    listing->batch =
        min_u64(was_quick ? 2 * listing->batch : max_u64(listing->batch / 2, MIN_BATCH),
                listing->max_batch);
}

static bool read_numbers(struct span reply, uint64_t numbers[ACK_NUMBERS])
{
    unsigned dots = 0;

    if (!nats_skip(&reply, "$JS.ACK."))
        return false;
    for (size_t i = 0; i < reply.length; i++)
        dots += reply.data[i] == '.';
    for (int i = dots < ACK_SHORT_NAMES + ACK_NUMBERS ? ACK_SHORT_NAMES : ACK_LONG_NAMES; i > 0;
         i--)
        nats_split(&reply, '.');
    for (unsigned i = 0; i < ACK_NUMBERS; i++)
        if (!nats_number(nats_split(&reply, '.'), &numbers[i]))
            return false;
    return true;
}

static bool take_key(struct listing *listing, const struct nats_message *message,
                     struct error *error)
{
    uint64_t numbers[ACK_NUMBERS];

    if (!read_numbers(message->reply, numbers) ||
        numbers[ACK_CONSUMER_SEQUENCE] != ++listing->delivered)
        return error_set(error, "some keys were lost on the way");
    listing->drained = numbers[ACK_PENDING] == 0;
    if (listing->awaited > 0 && --listing->awaited == 0)
        resize_batch(listing);

    struct listed_key listed = {
        .key = message->subject,
        .value = nats_header(message, "KV-Operation").length ? NULL : &message->body,
        .sequence = numbers[ACK_STREAM_SEQUENCE],
        .age_ns = listing->began_wall_ns - min_u64(listing->began_wall_ns, numbers[ACK_TIME]),
    };

    nats_split(&listed.key, '.'); /* $KV */
    nats_split(&listed.key, '.'); /* the bucket */
    return listing->visit(listing->context, &listed, error);
}

/* A pull that is not filled ends with a status. That of a filled one, from NATS 2.10 on, is moot.
 */
static bool take_status(struct listing *listing, const struct nats_message *message,
                        struct error *error)
{
    struct span headers = message->headers, line = nats_split(&headers, '\r');
    bool ran_out = message->status == STATUS_TIMEOUT || message->status == STATUS_NO_MESSAGES;

    if (!ran_out && !nats_contains(line, "Exceeds MaxBytes"))
        return error_set(error, "the server ended it: %.*s", NATS_TEXT(line));

    bool is_empty = listing->awaited == listing->batch;
    bool is_early = listing->client->now_ns - listing->pulled_ns <
                    PULL_LIFE_NS + listing->client->round_trip_ns / 2;
    bool is_at_end = ran_out && (is_empty || is_early);

    /*
     * The count of pending keys can stay above zero when some were replaced meanwhile. A server
     * also stops early when it fails to read a block, so one short batch does not prove the end.
     */
    listing->drained |= is_at_end && listing->saw_end;
    listing->saw_end = is_at_end;
    listing->awaited = 0;
    return true;
}

static void take_message(void *context, const struct nats_message *message)
{
    struct listing *listing = context;
    struct span token = message->subject;
    bool is_answer = nats_skip(&token, listing->inbox) && nats_skip(&token, ".");

    if (listing->failed || (is_answer && nats_is(token, "made") && listing->consumer[0]))
        return;
    if (!is_answer)
        listing->failed = !take_key(listing, message, &listing->failure);
    else if (nats_is(token, "made"))
        listing->failed = !take_consumer(listing, message, &listing->failure);
    else if (nats_is(token, listing->pull) && listing->awaited > 0)
        listing->failed = !take_status(listing, message, &listing->failure);
    if (!listing->failed)
        listing->heard_ns = listing->client->now_ns;
}

void listing_start(struct listing *listing, const char *filter, const char *inbox)
{
    char subject[NATS_SUBJECT_MAX];

    snprintf(listing->inbox, sizeof(listing->inbox), "%s", inbox);
    snprintf(listing->filter, sizeof(listing->filter), "%s", filter);
    snprintf(subject, sizeof(subject), "%s.*", listing->inbox);
    listing->subscription = nats_subscribe(listing->client, subject, take_message, listing);
    listing->heard_ns = listing->client->now_ns;
    ask_for_consumer(listing);
}

bool listing_step(struct listing *listing, struct error *error)
{
    const struct nats_client *client = listing->client;
    uint64_t deadline_ns = listing->heard_ns + PULL_LIFE_NS + client->patience_ns;

    if (listing->failed)
        return error_set(error, "cannot list bucket %s: %s", listing->bucket->name,
                         listing->failure.text);
    if (client->now_ns >= deadline_ns)
        return error_set(error, "cannot list bucket %s: no answer for %s", listing->bucket->name,
                         text_duration(client->patience_ns).text);
    if (listing->consumer[0]) {
        if (listing->awaited == 0)
            pull(listing);
        listing->due_ns = deadline_ns;
    } else if (client->now_ns >= listing->due_ns) {
        ask_for_consumer(listing);
    }
    return true;
}

void listing_stop(struct listing *listing)
{
    if (listing->subscription == 0)
        return;
    nats_unsubscribe(listing->client, listing->subscription);
    listing->subscription = 0;
    if (listing->consumer[0])
        call(listing, "CONSUMER.DELETE", "gone", "");
}
