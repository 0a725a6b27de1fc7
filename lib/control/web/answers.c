#include "control/web/answers.h"

#include "base/clock.h"

#define CLOSING "{\"ok\":"
#define SUCCESS CLOSING "true"

static void stop_client(struct answer *answer)
{
    if (answer->client)
        client_free(answer->client);
    free(answer->client);
    answer->client = NULL;
}

static void drop(struct answer *answer)
{
    stop_client(answer);
    for (size_t i = 0; i < ANSWER_PARTS; i++)
        queue_clear(&answer->parts[i]);
    *answer = (struct answer){0};
}

static bool is_spare(const struct answer *answer)
{
    return answer->state != ANSWER_UNDER_WAY && answer->holders == 0;
}

static bool start(struct answer *answer, struct gateway *gateway, const char *request,
                  const struct answer_format *format)
{
    drop(answer);
    answer->client = malloc(sizeof(*answer->client));
    if (!answer->client)
        return false;
    client_init(answer->client, gateway, 0); /* a listing has no tickets */
    answer->state = ANSWER_UNDER_WAY;
    answer->format = format;
    if (snprintf(answer->request, ANSWER_REQUEST_MAX, "%s", request) < ANSWER_REQUEST_MAX &&
        queue_append(&answer->client->input, request, strlen(request)) &&
        queue_append(&answer->client->input, "\n", 1))
        return true;
    drop(answer);
    return false;
}

struct answer *answers_find(struct answers *answers, const char *request,
                            const struct answer_format *format)
{
    struct answer *spare = NULL;

    for (struct answer *each = answers->items; each < answers->items + ANSWERS_MAX; each++) {
        if (each->format == format && strcmp(each->request, request) == 0)
            return each;
        /* One that is not rationed is limited only by its reuse, so it is never pushed out. */
        if (is_spare(each) && (!each->format || each->format->is_rationed) &&
            (!spare || each->stale_ns < spare->stale_ns))
            spare = each;
    }
    return spare && start(spare, answers->gateway, request, format) ? spare : NULL;
}

static bool begins_with(struct span line, const char *text)
{
    return line.length >= strlen(text) && memcmp(line.data, text, strlen(text)) == 0;
}

static size_t length_of(const struct answer *answer)
{
    size_t length = 0;

    for (size_t i = 0; i < ANSWER_PARTS; i++)
        length += answer->parts[i].length;
    return length;
}

static enum answer_state take_lines(struct answer *answer)
{
    struct queue *output = &answer->client->output;

    while (output->length > 0 && !answer->client->broken) {
        const uint8_t *start = queue_data(output), *end = memchr(start, '\n', output->length);
        const struct span line = {start, end + 1 - start};

        if (!answer->format->take(answer, line) || length_of(answer) > answer->format->max_bytes)
            return ANSWER_BROKEN;
        if (begins_with(line, CLOSING))
            return begins_with(line, SUCCESS) ? ANSWER_DONE : ANSWER_REFUSED;
        answer->rows++;
        queue_consume(output, line.length);
    }
    return answer->client->broken ? ANSWER_BROKEN : ANSWER_UNDER_WAY;
}

static void run_slice(struct answers *answers, struct answer *answer, uint64_t began_ns)
{
    client_step(answer->client);
    answer->state = take_lines(answer);

    const uint64_t now_ns = clock_now_ns();

    answer->cost_ns += now_ns - began_ns;
    if (answer->format->is_rationed)
        answers->credit_ns -= (int64_t)(now_ns - began_ns);
    if (answer->state == ANSWER_UNDER_WAY)
        return;
    stop_client(answer);
    answer->stale_ns =
        now_ns + min_u64(max_u64(ANSWER_REUSE_FACTOR * answer->cost_ns, ANSWER_REUSE_MIN_NS),
                         ANSWER_REUSE_MAX_NS);
}

static void earn_credit(struct answers *answers, uint64_t now_ns)
{
    const uint64_t earned_ns = (now_ns - answers->credited_ns) / ANSWERS_TIME_DIVISOR;

    answers->credit_ns += (int64_t)min_u64(earned_ns, ANSWERS_BURST_NS - answers->credit_ns);
    answers->credited_ns = now_ns;
}

/* When it next needs a slice, or is to be dropped. */
static uint64_t due_ns_of(const struct answers *answers, const struct answer *answer)
{
    if (answer->state != ANSWER_UNDER_WAY)
        return answer->state != ANSWER_UNUSED && answer->holders == 0 ? answer->stale_ns : NEVER;
    if (answer->format->is_rationed && answers->credit_ns < 0)
        return answers->credited_ns + -answers->credit_ns * ANSWERS_TIME_DIVISOR;
    return 0;
}

uint64_t answers_step(struct answers *answers)
{
    const uint64_t now_ns = clock_now_ns();
    const unsigned first = answers->next;
    uint64_t next_ns = NEVER;
    bool has_run = false;

    earn_credit(answers, now_ns);
    for (unsigned i = 0; i < ANSWERS_MAX; i++) {
        struct answer *answer = &answers->items[(first + i) % ANSWERS_MAX];
        const bool is_due = due_ns_of(answers, answer) <= now_ns;

        if (is_due && answer->state != ANSWER_UNDER_WAY) {
            drop(answer);
        } else if (is_due && !has_run) {
            run_slice(answers, answer, now_ns);
            answers->next = (first + i + 1) % ANSWERS_MAX;
            has_run = true;
        }
        next_ns = min_u64(next_ns, due_ns_of(answers, answer));
    }
    return next_ns;
}

void answers_free(struct answers *answers)
{
    for (size_t i = 0; i < ANSWERS_MAX; i++)
        drop(&answers->items[i]);
}

void answer_write(const struct answer *answer, FILE *out)
{
    for (size_t i = 0; i < ANSWER_PARTS; i++)
        if (answer->parts[i].length > 0)
            fwrite(queue_data(&answer->parts[i]), 1, answer->parts[i].length, out);
}
