/*
 * A server's permissions see only subjects, so nothing that a sender chooses may get round them:
 * the command must be the subject's, the gateway is sent the request as it was parsed here and not
 * its bytes, and answers go only to inboxes.
 */
#include "relay.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "bucket.h"
#include "nats/requests.h"

#define REQUEST_MAX (64 * KIB) /* these two as the control socket has them */
#define DEPTH_MAX 4
#define REPLY_MAX 512
#define COMMAND_MAX 64
#define WAITING_NS (5 * NS_PER_S)  /* so that nothing is done long after its sender gave up */
#define UNASKED_NS (30 * NS_PER_S) /* for the next part to be asked for */
#define SILENCE_NS (30 * NS_PER_S) /* of the gateway, beyond the time that it waits for a modem */
#define MAX_TIMEOUT_MS 3600000
#define PART_BACKLOG \
    ANSWER_PART_MAX /* parts wait while more is unsent, so the mirror keeps going */
#define REFUSAL_BACKLOG (16 * MIB)

struct job {
    struct list link;
    struct relay_kind *kind;
    struct json_object *request; /* until it is sent */
    struct answer answer;
    bool streams; /* it has no end to wait for */
    uint64_t patience_ns, deadline_ns;
    char reply[REPLY_MAX]; /* empty until the next part is asked for */
    char more[sizeof(((struct relay *)0)->subjects) + 2 * (size_t)COMMAND_MAX];
    size_t token_at; /* in `more` */
};

void relay_init(struct relay *relay, const struct nats_settings *settings,
                struct nats_client *client)
{
    *relay = (struct relay){.settings = settings, .client = client, .due_ns = NEVER};
    snprintf(relay->subjects, sizeof(relay->subjects), "%s.%s.", settings->prefix,
             settings->gateway);
    for (size_t i = 0; i < RELAY_KINDS; i++) {
        list_init(&relay->kinds[i].waiting);
        list_init(&relay->kinds[i].running);
    }
}

static void refuse(struct relay *relay, const char *reply, const char *code, const char *text)
{
    struct answer answer = {.fd = -1};

    answer_fail(&answer, code, text);
    if (answer.whole <= relay->client->max_payload && nats_backlog(relay->client) < REFUSAL_BACKLOG)
        nats_publish(relay->client, reply, NULL, NULL, answer_part(&answer, SIZE_MAX, true));
    answer_free(&answer);
}

static void finish(struct job *job)
{
    list_remove(&job->link);
    if (job->request)
        job->kind->waiting_count--;
    else
        job->kind->running_count--;
    json_object_put(job->request);
    answer_free(&job->answer);
    free(job);
}

/* Taking requests */

/* _R_ is what a server puts in the place of an inbox of another account. */
static bool copy_reply(struct span subject, char reply[REPLY_MAX])
{
    struct span rest = subject;

    if (subject.length >= REPLY_MAX || nats_skip(&rest, BUCKET_INBOXES) ||
        (!nats_skip(&rest, "_INBOX") && !nats_skip(&rest, "_R_.")))
        return false;
    for (size_t i = 0; i < subject.length; i++)
        if (subject.data[i] <= ' ')
            return false;
    snprintf(reply, REPLY_MAX, "%.*s", NATS_TEXT(subject));
    return true;
}

static struct json_object *parse(struct span body, struct error *error)
{
    if (body.length >= REQUEST_MAX) {
        error_format(error, "the request is longer than %u bytes", (unsigned)REQUEST_MAX);
        return NULL;
    }

    struct json_tokener *tokener = json_tokener_new_ex(DEPTH_MAX);
    struct json_object *request = NULL;

    error_format(error, "a request is one JSON object on one line");
    if (!tokener)
        return NULL;
    json_tokener_set_flags(tokener, JSON_TOKENER_STRICT | JSON_TOKENER_VALIDATE_UTF8);
    request = json_tokener_parse_ex(tokener, (const char *)body.data, (int)body.length);
    if (!json_object_is_type(request, json_type_object) ||
        json_tokener_get_parse_end(tokener) != body.length) {
        json_object_put(request);
        request = NULL;
    }
    json_tokener_free(tokener);
    return request;
}

/* Counts it, and returns the code, if the request may not go on. `tail` is KIND.COMMAND. */
static const char *judge(struct relay *relay, struct span tail, struct json_object *request,
                         struct error *error)
{
    const char *command = json_text_at(request, "command"), *kind = requests_kind(command);
    bool acts = strcmp(kind, REQUESTS_ACT) == 0;
    struct span given_kind = nats_split(&tail, '.');

    if (request && command[0] && acts &&
        (relay->settings->requests != REQUESTS_ALLOW_ACTING ||
         nats_is(given_kind, REQUESTS_READ))) {
        relay->counters.denied++;
        error_format(error, "%s does more than read, and %s", command,
                     nats_is(given_kind, REQUESTS_READ)
                         ? "this subject is for reading"
                         : "this gateway's requests.allow is `read`");
        return "denied";
    }
    if (request && nats_is(given_kind, kind) && nats_is(tail, command) && tail.length < COMMAND_MAX)
        return NULL;
    relay->counters.invalid++;
    if (request && command[0])
        error_format(error, "send this command to %s%s.%s", relay->subjects, kind, command);
    else if (request)
        error_format(error, "there is no command ''");
    return "invalid";
}

static uint64_t patience_for(struct json_object *request, bool acts)
{
    uint64_t timeout_ms = json_number_at(request, "timeout_ms") ?: acts ? MAX_TIMEOUT_MS : 0;

    return SILENCE_NS + min_u64(timeout_ms, MAX_TIMEOUT_MS) * NS_PER_MS;
}

static bool admit(struct relay *relay, const struct nats_message *message, const char *reply,
                  struct json_object *request)
{
    const char *command = json_text_at(request, "command");
    bool acts = strcmp(requests_kind(command), REQUESTS_ACT) == 0;
    struct relay_kind *kind = &relay->kinds[acts];
    struct job *job = kind->waiting_count < RELAY_MAX_WAITING ? malloc(sizeof(*job)) : NULL;

    if (!job)
        return false;
    *job = (struct job){
        .kind = kind,
        .request = json_object_get(request),
        .answer.fd = -1,
        .streams = strcmp(command, "capture") == 0,
        .patience_ns = patience_for(request, acts),
        .deadline_ns = relay->client->now_ns + WAITING_NS,
    };
    snprintf(job->reply, sizeof(job->reply), "%s", reply);
    job->token_at = snprintf(job->more, sizeof(job->more), "%.*s.", NATS_TEXT(message->subject));
    list_append(&kind->waiting, &job->link);
    kind->waiting_count++;
    return true;
}

static void refuse_as_busy(struct relay *relay, const char *reply)
{
    relay->counters.busy++;
    refuse(relay, reply, "refused", "too many requests are under way; nothing was sent");
}

static void take_request(struct relay *relay, const struct nats_message *message, struct span tail,
                         const char *reply)
{
    struct error error;
    struct json_object *request = parse(message->body, &error);
    const char *code = judge(relay, tail, request, &error);

    relay->counters.requests++;
    if (code)
        refuse(relay, reply, code, error.text);
    else if (!admit(relay, message, reply, request))
        refuse_as_busy(relay, reply);
    json_object_put(request);
}

static struct job *find_unasked(struct relay *relay, struct span subject)
{
    for (size_t i = 0; i < RELAY_KINDS; i++) {
        list_for_each(node, &relay->kinds[i].running) {
            struct job *job = container_of(node, struct job, link);

            if (!job->reply[0] && nats_is(subject, job->more))
                return job;
        }
    }
    return NULL;
}

static void take_message(void *context, const struct nats_message *message)
{
    struct relay *relay = context;
    struct span tail = message->subject;
    char reply[REPLY_MAX];
    bool has_reply = copy_reply(message->reply, reply), is_ours = nats_skip(&tail, relay->subjects);
    struct span token = tail;

    nats_split(&token, '.');
    nats_split(&token, '.');

    struct job *job = token.length > 0 ? find_unasked(relay, message->subject) : NULL;

    if (job && nats_is(message->body, REQUESTS_STOP)) {
        finish(job);
    } else if (!has_reply || !is_ours) {
        relay->counters.invalid++;
    } else if (job) {
        memcpy(job->reply, reply, sizeof(reply));
        job->deadline_ns = relay->client->now_ns + job->patience_ns;
    } else if (token.length > 0) {
        relay->counters.invalid++;
        refuse(relay, reply, "invalid",
               "no answer has a part waiting there; ask again from the start");
    } else {
        take_request(relay, message, tail, reply);
    }
}

void relay_connected(struct relay *relay)
{
    char subject[sizeof(relay->subjects) + 1];

    if (relay->settings->requests == REQUESTS_ALLOW_NONE)
        return;
    snprintf(subject, sizeof(subject), "%s>", relay->subjects);
    nats_subscribe(relay->client, subject, take_message, relay);
}

/* Answering */

static void start(struct relay *relay, struct job *job, uint64_t now_ns)
{
    const int flags = JSON_C_TO_STRING_PLAIN | JSON_C_TO_STRING_NOSLASHESCAPE;

    answer_start(&job->answer, relay->settings->name,
                 json_object_to_json_string_ext(job->request, flags) ?: "");
    json_object_put(job->request);
    job->request = NULL;
    job->deadline_ns = now_ns + job->patience_ns;
    job->kind->waiting_count--;
    job->kind->running_count++;
    list_remove(&job->link);
    list_append(&job->kind->running, &job->link);
}

/* Each part has a token of its own, so one that is lost cannot be skipped unawares. */
static bool send_part(struct relay *relay, struct job *job, uint64_t now_ns)
{
    struct nats_client *client = relay->client;
    struct span part = answer_part(&job->answer, client->max_payload, job->streams);
    bool is_last = answer_ends_with(&job->answer, part);

    if ((part.length == 0 && !is_last) || client->phase != NATS_CONNECTED ||
        (!is_last && nats_backlog(client) > PART_BACKLOG) || nats_backlog(client) > REFUSAL_BACKLOG)
        return true;
    snprintf(job->more + job->token_at, sizeof(job->more) - job->token_at, "%016" PRIx64,
             hash_key_random().k0);
    nats_publish(client, job->reply, is_last ? NULL : job->more, NULL, part);
    answer_consume(&job->answer, part.length);
    job->reply[0] = '\0';
    job->deadline_ns = now_ns + UNASKED_NS;
    return !is_last;
}

/* False when it is over. */
static bool run(struct relay *relay, struct job *job, uint64_t now_ns)
{
    if (answer_read(&job->answer) && job->reply[0])
        job->deadline_ns = now_ns + job->patience_ns;
    if (now_ns >= job->deadline_ns) {
        if (!job->reply[0] || job->answer.fd < 0)
            return false;
        answer_fail(&job->answer, "unavailable", "the gateway does not answer; is it stopped?");
    }
    return !job->reply[0] || send_part(relay, job, now_ns);
}

static void start_waiting(struct relay *relay, struct relay_kind *kind, uint64_t now_ns)
{
    list_for_each(node, &kind->waiting) {
        struct job *job = container_of(node, struct job, link);

        if (now_ns >= job->deadline_ns) {
            refuse_as_busy(relay, job->reply);
            finish(job);
        } else if (kind->running_count < RELAY_MAX_RUNNING) {
            start(relay, job, now_ns);
        } else {
            relay->due_ns = min_u64(relay->due_ns, job->deadline_ns);
            break;
        }
    }
}

size_t relay_step(struct relay *relay, uint64_t now_ns, struct pollfd *fds)
{
    size_t count = 0;

    relay->due_ns = NEVER;
    for (struct relay_kind *kind = relay->kinds; kind < relay->kinds + RELAY_KINDS; kind++) {
        start_waiting(relay, kind, now_ns);
        list_for_each(node, &kind->running) {
            struct job *job = container_of(node, struct job, link);

            if (!run(relay, job, now_ns)) {
                finish(job);
                continue;
            }
            relay->due_ns = min_u64(relay->due_ns, job->deadline_ns);
            if (answer_wants_input(&job->answer))
                fds[count++] = (struct pollfd){job->answer.fd, POLLIN, 0};
        }
        if (kind->waiting_count > 0 && kind->running_count < RELAY_MAX_RUNNING)
            relay->due_ns = now_ns;
    }
    return count;
}

void relay_close(struct relay *relay)
{
    for (struct relay_kind *kind = relay->kinds; kind < relay->kinds + RELAY_KINDS; kind++) {
        list_splice(&kind->running, &kind->waiting);
        list_for_each(node, &kind->running) {
            struct job *job = container_of(node, struct job, link);

            if (job->reply[0])
                refuse(relay, job->reply, "unavailable", "dlep-nats is exiting");
            finish(job);
        }
    }
}
