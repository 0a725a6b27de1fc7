/* Bytes from a NATS server, cut in two, into a client with a listing; and the same as a URL. */
#include "fuzz.h"
#include "nats/listing.h"

static void read_all(struct span bytes)
{
    if (bytes.length > 0)
        free(exact_copy(bytes));
}

static bool take_key(UNUSED void *context, const struct listed_key *listed,
                     UNUSED struct error *error)
{
    read_all(listed->key);
    if (listed->value)
        read_all(*listed->value);
    return true;
}

static void take_answer(UNUSED void *context, const struct nats_message *message)
{
    struct error error = {0};
    uint64_t code;

    check(!memchr(message->subject.data, ' ', message->subject.length));
    check(jetstream_stored_as(message, &code, &error) > 0 || error.text[0]);
}

static void take_denial(UNUSED void *context, struct span text)
{
    read_all(text);
}

static void parse_alone(struct span input)
{
    uint8_t *copy = exact_copy(input);
    char *text = strndup((const char *)input.data, input.length);
    struct nats_operation operation;
    struct nats_url url;
    struct error error;

    if (nats_parse((struct span){copy, input.length}, &operation) > NATS_MALFORMED)
        check(operation.length > 0 && operation.length <= input.length);
    check(text);
    if (nats_url_parse(text, &url, &error))
        check(url.host[0] && url.port > 0);
    free(text);
    free(copy);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct nats_client client = {.patience_ns = NS_PER_S,
                                 .denied = take_denial,
                                 .phase = NATS_CONNECTED,
                                 .deadline_ns = NEVER};
    struct jetstream_bucket bucket;
    struct listing listing = {.client = &client, .bucket = &bucket, .visit = take_key};
    struct span halves[] = {{data, size / 2}, {data + size / 2, size - size / 2}};
    struct error error;

    parse_alone((struct span){data, size});
    jetstream_bucket_init(&bucket, "b", NULL);
    listing_start(&listing, ">", "in");
    nats_subscribe(&client, "acks", take_answer, NULL);
    for (size_t i = 0; i < ARRAY_SIZE(halves); i++) {
        check(queue_append(&client.transport.input, halves[i].data, halves[i].length));
        if (!nats_receive(&client, 0, &error) || !listing_step(&listing, &error))
            break;
    }
    listing_stop(&listing);
    queue_clear(&client.transport.input);
    queue_clear(&client.transport.output);
    return 0;
}
