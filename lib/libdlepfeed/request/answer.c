/* Reads a closing line. Members and metrics that it does not know are a later gateway's. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "libdlepfeed/request/json.h"
#include "libdlepfeed/request/request.h"

/* What one DLEP message holds: 65,535 bytes of the shortest address item. */
#define MAX_ADDRESSES (UINT16_MAX / 9)

/* One allocation: this, room for as many addresses as the line can name, then two strings. */
struct answer_block {
    struct dlepfeed_answer answer;
    struct dlepfeed_address addresses[];
};

struct closing {
    struct answer_block *block;
    uint32_t capacity; /* of addresses */
    bool has_ok, ok;
    const char *code, *error;
};

static const struct {
    const char *name;
    int code;
} failures[] = {
    {"invalid", EINVAL},    {"not-found", ESRCH},     {"refused", EBUSY},
    {"timeout", ETIMEDOUT}, {"cancelled", ECANCELED},
};

static bool take_metric(char **at, const char *key, void *context)
{
    struct dlepfeed_metrics *metrics = context;
    char *values = (char *)metrics + offsetof(struct dlepfeed_metrics, mdrr);
    const char *name;
    uint64_t value;

    if (!json_take_u64(at, &value))
        return false;
    for (unsigned metric = 0; (name = dlepfeed_metric_name(metric)); metric++) {
        if (strcmp(name, key) == 0) {
            memcpy(values + metric * sizeof(value), &value, sizeof(value));
            metrics->present |= UINT64_C(1) << metric;
        }
    }
    return true;
}

static bool take_address(char **at, UNUSED const char *key, void *context)
{
    struct closing *closing = context;
    struct answer_block *block = closing->block;
    const char *text;

    return json_take_string(at, &text) && block->answer.address_count < closing->capacity &&
           dlepfeed_address_parse(text, &block->addresses[block->answer.address_count++]) == 0;
}

static bool take_status(char **at, uint32_t *status)
{
    uint64_t value;

    if (!json_take_u64(at, &value) || value > UINT8_MAX)
        return false;
    *status = value;
    return true;
}

static bool take_member(char **at, const char *key, void *context)
{
    struct closing *closing = context;
    struct dlepfeed_answer *answer = &closing->block->answer;

    if (strcmp(key, "ok") == 0)
        return closing->has_ok = json_take_bool(at, &closing->ok);
    if (strcmp(key, "code") == 0)
        return json_take_string(at, &closing->code);
    if (strcmp(key, "error") == 0)
        return json_take_string(at, &closing->error);
    if (strcmp(key, "status") == 0)
        return take_status(at, &answer->status);
    if (strcmp(key, "status_name") == 0)
        return json_take_string(at, &answer->status_name);
    if (strcmp(key, "status_text") == 0)
        return json_take_string(at, &answer->status_text);
    if (strcmp(key, "metrics") == 0)
        return json_take_object(at, take_metric, &answer->metrics);
    if (strcmp(key, "addresses") == 0 || strcmp(key, "subnets") == 0)
        return json_take_array(at, take_address, closing);
    return json_skip(at);
}

static int read_closing(char *line, struct closing *closing, struct dlepfeed_error *error)
{
    int code = EIO;

    if (!json_take_object(&line, take_member, closing) || !json_is_at_end(&line) ||
        !closing->has_ok)
        return segment_fail(error, EBADMSG, "the gateway's answer is malformed");
    if (closing->ok)
        return 0;
    for (size_t i = 0; i < ARRAY_SIZE(failures); i++)
        if (strcmp(closing->code, failures[i].name) == 0)
            code = failures[i].code;
    return segment_fail(error, code, "%s",
                        closing->error[0] ? closing->error : "the gateway gave no reason");
}

static const char *keep_string(char **strings, const char *text)
{
    const char *kept = *strings;

    *strings = stpcpy(*strings, text) + 1;
    return kept;
}

int answer_parse(char *line, struct dlepfeed_answer **answer, struct dlepfeed_error *error)
{
    size_t length = strlen(line);
    uint32_t capacity = min_u64(length / strlen("\"::\","), MAX_ADDRESSES);
    struct answer_block *block =
        calloc(1, sizeof(*block) + capacity * sizeof(block->addresses[0]) + length);

    if (!block)
        return segment_fail(error, ENOMEM, "no memory for an answer");
    block->answer.status_name = block->answer.status_text = "";

    struct closing closing = {block, capacity, .code = "", .error = ""};
    char *strings = (char *)&block->addresses[capacity];
    int result = read_closing(line, &closing, error);

    if (result) {
        free(block);
        return result;
    }
    block->answer.addresses = block->answer.address_count ? block->addresses : NULL;
    block->answer.status_name = keep_string(&strings, block->answer.status_name);
    block->answer.status_text = keep_string(&strings, block->answer.status_text);
    *answer = &block->answer;
    return 0;
}

void dlepfeed_answer_free(struct dlepfeed_answer *answer)
{
    free(answer);
}
