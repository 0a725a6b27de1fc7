/* A request's connection. Each has its own, so that requests overlap and share no state. */
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/clock.h"
#include "feed/path.h"
#include "feed/trust.h"
#include "libdlepfeed/request/request.h"

#define ANSWER_LIMIT MIB
#define RECEIVE_BYTES (16 * KIB)
#define LONGEST_TIMEOUT_MS 3600000
/* How much longer than its time-out for the modem a gateway may take. */
#define PATIENCE_MS 10000

struct dlepfeed_call {
    int fd;
    char *input; /* terminated */
    size_t length;
};

static void *fail(const struct dlepfeed_error *failure, struct dlepfeed_error *error)
{
    if (error)
        *error = *failure;
    errno = failure->code;
    return NULL;
}

static int connect_to(struct dlepfeed_call *call, const char *name, struct dlepfeed_error *error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const char *path = address.sun_path;
    int result = feed_path(name, "sock", address.sun_path, sizeof(address.sun_path));

    if (result)
        return segment_fail(error, -result,
                            result == -EINVAL ? "a gateway's name must be " FEED_NAME_RULE
                                              : "DLEPGW_DIR is too long for a socket's path");
    call->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (call->fd >= 0 && connect(call->fd, (struct sockaddr *)&address, sizeof(address)) == 0) {
        error->code = EPERM;
        return feed_trusts_socket(call->fd, path, error->text, sizeof(error->text)) ? 0 : -EPERM;
    }
    switch (errno) {
    case ENOENT:
        return segment_fail(error, ENOENT, "no such socket: %s; is a gateway of that name running?",
                            path);
    case ECONNREFUSED:
        return segment_fail(error, errno, "%s was left by a gateway that no longer runs", path);
    case EACCES:
        return segment_fail(error, EACCES, "no permission to use %s; join the file's group", path);
    case EAGAIN:
        return segment_fail(error, EBUSY, "too many connections wait at %s", path);
    default:
        return segment_fail(error, errno, "cannot connect to %s: %m", path);
    }
}

/* The longest request is a small part of a new socket's buffer, so one send takes it. */
static int send_request(struct dlepfeed_call *call, const char *name,
                        const struct dlepfeed_request *request, struct dlepfeed_error *error)
{
    char *line = NULL;
    size_t length;
    int result = request_compose(request, &line, &length, error);

    if (result)
        return result;
    result = connect_to(call, name, error);
    if (!result && send(call->fd, line, length, MSG_NOSIGNAL) != (ssize_t)length)
        result = segment_fail(error, ECONNRESET, "gateway %s did not take the request", name);
    free(line);
    return result;
}

struct dlepfeed_call *dlepfeed_call_start(const char *name, const struct dlepfeed_request *request,
                                          struct dlepfeed_error *error)
{
    struct dlepfeed_call *call = calloc(1, sizeof(*call));
    struct dlepfeed_error failure;

    if (!call) {
        segment_fail(&failure, ENOMEM, "no memory for a request");
        return fail(&failure, error);
    }
    call->fd = -1;
    if (send_request(call, name ? name : FEED_DEFAULT_NAME, request, &failure) == 0)
        return call;
    dlepfeed_call_close(call);
    return fail(&failure, error);
}

int dlepfeed_call_fd(const struct dlepfeed_call *call)
{
    return call->fd;
}

static int await_input(const struct dlepfeed_call *call, uint64_t deadline_ns,
                       struct dlepfeed_error *error)
{
    struct timespec left = clock_timespec(deadline_ns - min_u64(deadline_ns, clock_now_ns()));
    int ready =
        ppoll(&(struct pollfd){call->fd, POLLIN, 0}, 1, deadline_ns == NEVER ? NULL : &left, NULL);

    if (ready < 0)
        return segment_fail(error, errno, "cannot wait for the answer: %m");
    return ready ? 0 : segment_fail(error, EAGAIN, "there is no answer yet");
}

/* Sets `end` once the line is whole. */
static int receive(struct dlepfeed_call *call, char **end, struct dlepfeed_error *error)
{
    if (call->length >= ANSWER_LIMIT)
        return segment_fail(error, EBADMSG, "the gateway's answer is too long");

    char *input = realloc(call->input, call->length + RECEIVE_BYTES + 1);

    if (!input)
        return segment_fail(error, ENOMEM, "no memory for an answer");
    call->input = input;

    ssize_t length = recv(call->fd, input + call->length, RECEIVE_BYTES, 0);

    if (length == 0 || (length < 0 && errno != EAGAIN))
        return segment_fail(error, ECONNRESET, "the gateway hung up before it answered");
    call->length += length > 0 ? length : 0;
    input[call->length] = '\0';
    *end = strchr(input, '\n');
    return 0;
}

struct dlepfeed_answer *dlepfeed_call_finish(struct dlepfeed_call *call, int timeout_ms,
                                             struct dlepfeed_error *error)
{
    uint64_t deadline_ns = timeout_ms < 0 ? NEVER : clock_now_ns() + timeout_ms * NS_PER_MS;
    struct dlepfeed_answer *answer;
    struct dlepfeed_error failure;
    char *end = NULL;

    while (!end)
        if (await_input(call, deadline_ns, &failure) || receive(call, &end, &failure))
            return fail(&failure, error);
    *end = '\0';
    return answer_parse(call->input, &answer, &failure) ? fail(&failure, error) : answer;
}

void dlepfeed_call_close(struct dlepfeed_call *call)
{
    if (!call)
        return;
    if (call->fd >= 0)
        close(call->fd);
    free(call->input);
    free(call);
}

struct dlepfeed_answer *dlepfeed_ask(const char *name, const struct dlepfeed_request *request,
                                     struct dlepfeed_error *error)
{
    struct dlepfeed_call *call = dlepfeed_call_start(name, request, error);
    struct dlepfeed_error failure = {0};

    if (!call)
        return NULL;

    uint64_t timeout_ms = min_u64(request->timeout_ms ?: UINT32_MAX, LONGEST_TIMEOUT_MS);
    struct dlepfeed_answer *answer =
        dlepfeed_call_finish(call, (int)timeout_ms + PATIENCE_MS, &failure);

    dlepfeed_call_close(call);
    if (!answer && failure.code == EAGAIN)
        segment_fail(&failure, ETIMEDOUT, "the gateway does not answer; is its process stopped?");
    return answer ? answer : fail(&failure, error);
}
