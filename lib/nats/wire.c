#include "nats/wire.h"

#define MAX_DIGITS 19 /* so that any fits 64 bits */
#define MAX_WORDS 5   /* HMSG's: subject, subscription, reply, header bytes and all bytes */
#define STATUS_DIGITS 3
#define CRLF_BYTES 2

struct span nats_split(struct span *text, char separator)
{
    const uint8_t *end = text->length ? memchr(text->data, separator, text->length) : NULL;
    struct span first = {text->data, end ? (size_t)(end - text->data) : text->length};

    *text = end ? span_after(*text, first.length + 1) : (struct span){0};
    return first;
}

bool nats_number(struct span text, uint64_t *value)
{
    *value = 0;
    for (size_t i = 0; i < text.length; i++) {
        if (text.data[i] < '0' || text.data[i] > '9')
            return false;
        *value = *value * 10 + (text.data[i] - '0');
    }
    return text.length > 0 && text.length <= MAX_DIGITS;
}

bool nats_skip(struct span *text, const char *prefix)
{
    size_t length = strlen(prefix);

    if (length == 0 || text->length < length || memcmp(text->data, prefix, length) != 0)
        return false;
    *text = span_after(*text, length);
    return true;
}

static struct span take_line(struct span *text)
{
    struct span line = nats_split(text, '\n');

    line.length -= line.length > 0 && line.data[line.length - 1] == '\r';
    return line;
}

struct span nats_header(const struct nats_message *message, const char *name)
{
    for (struct span rest = message->headers; rest.length > 0;) {
        struct span value = take_line(&rest);

        if (nats_is(nats_split(&value, ':'), name)) {
            nats_skip(&value, " ");
            return value;
        }
    }
    return (struct span){0};
}

static unsigned status_of(struct span headers)
{
    uint64_t status;

    if (!nats_skip(&headers, "NATS/1.0 ") || headers.length < STATUS_DIGITS ||
        !nats_number((struct span){headers.data, STATUS_DIGITS}, &status))
        return 0;
    return status;
}

/* `rest` is what follows the line. */
static enum nats_verb parse_message(struct span line, bool has_headers, struct span rest,
                                    struct nats_operation *operation)
{
    struct nats_message *message = &operation->message;
    struct span words[MAX_WORDS + 1] = {0};
    size_t count = 0, least = has_headers ? 4 : 3;
    uint64_t header_bytes = 0, bytes;

    while (line.length > 0 && count < ARRAY_SIZE(words)) {
        words[count] = nats_split(&line, ' ');
        count += words[count].length > 0;
    }
    if (count < least || count > least + 1 || !nats_number(words[1], &message->subscription) ||
        !nats_number(words[count - 1], &bytes) ||
        (has_headers && !nats_number(words[count - 2], &header_bytes)) || header_bytes > bytes ||
        bytes > NATS_PAYLOAD_MAX)
        return NATS_MALFORMED;
    if (rest.length < bytes + CRLF_BYTES)
        return NATS_INCOMPLETE;
    if (memcmp(rest.data + bytes, "\r\n", CRLF_BYTES) != 0)
        return NATS_MALFORMED;
    message->subject = words[0];
    message->reply = count > least ? words[2] : (struct span){0};
    message->headers = (struct span){rest.data, header_bytes};
    message->body = (struct span){rest.data + header_bytes, bytes - header_bytes};
    message->status = status_of(message->headers);
    operation->length += bytes + CRLF_BYTES;
    return NATS_MESSAGE;
}

enum nats_verb nats_parse(struct span input, struct nats_operation *operation)
{
    static const char *const names[] = {[NATS_INFO] = "INFO",
                                        [NATS_PING] = "PING",
                                        [NATS_PONG] = "PONG",
                                        [NATS_OK] = "+OK",
                                        [NATS_ERROR] = "-ERR"};
    size_t searched = min_u64(input.length, NATS_LINE_MAX);
    const uint8_t *end = searched ? memchr(input.data, '\n', searched) : NULL;

    if (!end)
        return searched == NATS_LINE_MAX ? NATS_MALFORMED : NATS_INCOMPLETE;
    operation->length = end + 1 - input.data;
    operation->text = take_line(&input);

    struct span verb = nats_split(&operation->text, ' ');
    bool has_headers = nats_is(verb, "HMSG");

    if (has_headers || nats_is(verb, "MSG"))
        return parse_message(operation->text, has_headers, input, operation);
    for (enum nats_verb each = 0; each < ARRAY_SIZE(names); each++)
        if (names[each] && nats_is(verb, names[each]))
            return each;
    return NATS_MALFORMED;
}
