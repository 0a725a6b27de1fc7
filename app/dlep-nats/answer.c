#include "answer.h"

#include <errno.h>
#include <sys/un.h>

#include "base/text.h"
#include "feed/trust.h"
#include "libdlepfeed/json/event.h"

#define READ_BYTES (64 * KIB)
#define CLOSING_LINE "{\"ok\":"
#define UNAVAILABLE "unavailable"

static void hang_up(struct answer *answer)
{
    if (answer->fd >= 0)
        close(answer->fd);
    answer->fd = -1;
    answer->text.length = answer->whole;
}

void answer_fail(struct answer *answer, const char *code, const char *text)
{
    struct error safe;
    char line[3 * sizeof(safe.text)];
    char *end = json_put_text(json_put_flag(stpcpy(line, "{"), "ok", false), "code", code);

    text_sanitize(safe.text, sizeof(safe.text), span_of_string(text));
    end = json_put_end(json_put_text(end, "error", safe.text), "}\n");
    hang_up(answer);
    if (queue_append(&answer->text, line, end - line))
        answer->whole = answer->text.length;
}

static bool send_request(int fd, const char *name, const char *request, struct error *error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct iovec parts[] = {{(char *)request, strlen(request)}, {"\n", 1}};
    int result = dlepfeed_path(name, "sock", address.sun_path, sizeof(address.sun_path));

    if (result != 0 || fd < 0 || connect(fd, (struct sockaddr *)&address, sizeof(address)) != 0)
        return error_set(error, "cannot reach gateway %s: %s", name,
                         strerror(result ? -result : errno));
    if (!feed_trusts_socket(fd, address.sun_path, error->text, sizeof(error->text)))
        return false;
    /* A new socket's buffer holds the longest request. */
    return sendmsg(fd, &(struct msghdr){.msg_iov = parts, .msg_iovlen = ARRAY_SIZE(parts)},
                   MSG_NOSIGNAL) == (ssize_t)parts[0].iov_len + 1 ||
           error_set(error, "cannot ask gateway %s: %m", name);
}

void answer_start(struct answer *answer, const char *name, const char *request)
{
    struct error error;

    answer->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (!send_request(answer->fd, name, request, &error))
        answer_fail(answer, UNAVAILABLE, error.text);
}

/* The closing line is the last that the gateway sends. */
static void find_lines(struct answer *answer)
{
    const uint8_t *start = queue_data(&answer->text) + answer->whole;
    const uint8_t *end = memrchr(start, '\n', answer->text.length - answer->whole);

    if (!end)
        return;

    const uint8_t *before = memrchr(start, '\n', end - start), *line = before ? before + 1 : start;

    answer->whole += end + 1 - start;
    if (nats_skip(&(struct span){line, end - line}, CLOSING_LINE))
        hang_up(answer);
}

bool answer_read(struct answer *answer)
{
    uint8_t bytes[READ_BYTES];
    bool has_read = false;

    while (answer_wants_input(answer)) {
        ssize_t length = recv(answer->fd, bytes, sizeof(bytes), 0);

        if (length < 0 && (errno == EAGAIN || errno == EINTR))
            break;
        has_read = true;
        if (length <= 0)
            answer_fail(answer, UNAVAILABLE,
                        "the gateway closed the connection before its answer was complete");
        else if (!queue_append(&answer->text, bytes, length))
            answer_fail(answer, UNAVAILABLE, "dlep-nats has no memory for the answer");
        else
            find_lines(answer);
    }
    return has_read;
}

struct span answer_part(const struct answer *answer, size_t max_payload, bool eagerly)
{
    size_t limit = min_u64(max_payload, ANSWER_PART_MAX);

    if (answer->whole == 0 || (answer->fd >= 0 && answer->text.length < limit && !eagerly))
        return (struct span){0};

    const uint8_t *text = queue_data(&answer->text);
    const uint8_t *end = memrchr(text, '\n', min_u64(answer->whole, limit));

    return (struct span){text, end ? (size_t)(end + 1 - text) : limit};
}

void answer_consume(struct answer *answer, size_t length)
{
    queue_consume(&answer->text, length);
    answer->whole -= length;
}

void answer_free(struct answer *answer)
{
    hang_up(answer);
    queue_clear(&answer->text);
}
