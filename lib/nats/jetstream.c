#include "nats/jetstream.h"

#include <stdio.h>

#define CONFIG_MAX 1024
#define NOT_JETSTREAM "the answer is not JetStream's"

void jetstream_bucket_init(struct jetstream_bucket *bucket, const char *name, const char *domain)
{
    bucket->name = name;
    snprintf(bucket->api, sizeof(bucket->api), "$JS.%s%sAPI", domain ?: "", domain ? "." : "");
    /* Leaf nodes do not pass $KV between domains, so each domain also takes it behind its API. */
    snprintf(bucket->writes, sizeof(bucket->writes), "%s%s$KV.%s.", domain ? bucket->api : "",
             domain ? "." : "", name);
}

void jetstream_call(struct nats_client *client, const struct jetstream_bucket *bucket,
                    const char *call, const char *consumer, const char *reply, const char *body)
{
    char subject[NATS_SUBJECT_MAX];

    snprintf(subject, sizeof(subject), "%s.%s.KV_%s%s%s", bucket->api, call, bucket->name,
             consumer ? "." : "", consumer ?: "");
    nats_publish(client, subject, reply, NULL, span_of_string(body));
}

void jetstream_create(struct nats_client *client, const struct jetstream_bucket *bucket,
                      unsigned replicas, const char *reply)
{
    char config[CONFIG_MAX];

    snprintf(config, sizeof(config),
             "{\"name\":\"KV_%s\",\"subjects\":[\"$KV.%s.>\"],\"retention\":\"limits\","
             "\"max_msgs_per_subject\":1,\"discard\":\"new\",\"storage\":\"file\","
             "\"num_replicas\":%u,\"allow_rollup_hdrs\":true,\"deny_delete\":true,"
             "\"allow_direct\":true}",
             bucket->name, bucket->name, replicas);
    jetstream_call(client, bucket, "STREAM.CREATE", NULL, reply, config);
}

struct json_object *jetstream_answer(const struct nats_message *message, uint64_t *code,
                                     struct error *error)
{
    struct json_object *answer = json_object_of(message->body);
    struct json_object *failure = json_object_object_get(answer, "error");
    const char *description = json_text_at(failure, "description");

    *code = json_number_at(failure, "err_code");
    if (answer && !failure)
        return answer;
    if (message->status == NATS_STATUS_NO_RESPONDERS)
        error_format(error, "nobody answers; is JetStream on, and is its domain right?");
    else
        error_format(error, "%s", description[0] ? description : NOT_JETSTREAM);
    json_object_put(answer);
    return NULL;
}

/* Every write passes through here, so {"stream":"KV_dlep", "seq":7} is read without a tree. */
uint64_t jetstream_stored_as(const struct nats_message *message, uint64_t *code,
                             struct error *error)
{
    struct span body = message->body;
    uint64_t sequence;

    for (bool is_plain = nats_skip(&body, "{\"stream\":"); is_plain && body.length > 0;) {
        struct span member = nats_split(&body, ',');

        nats_skip(&member, " ");
        if (nats_skip(&member, "\"seq\":") && nats_number(nats_split(&member, '}'), &sequence) &&
            sequence > 0)
            return sequence;
    }

    struct json_object *answer = jetstream_answer(message, code, error);

    sequence = json_number_at(answer, "seq");
    if (answer && sequence == 0)
        error_format(error, NOT_JETSTREAM);
    json_object_put(answer);
    return sequence;
}
