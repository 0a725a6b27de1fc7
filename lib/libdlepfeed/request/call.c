/* A request's connection. Each has its own, so that requests overlap and share no state. */
#include <linux/sockios.h>
#include <poll.h>
#include <sys/ioctl.h>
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
/* How long a gateway may take to read a request, and how much longer than the modem to answer. */
#define PATIENCE_NS (10 * NS_PER_S)

struct dlepfeed_call {
    int fd;
    char *input; /* terminated */
    size_t length;
    bool is_whole;                 /* `input` is the closing line */
    bool is_taken;                 /* the gateway has read the request */
    uint64_t take_ns, answer_ns;   /* by when it must have done that, and have answered */
    struct dlepfeed_error failure; /* with a code once no answer can come */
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
        return segment_fail(error, EBUSY, "too many connections wait at %s; nothing was sent",
                            path);
    case EMFILE:
    case ENFILE:
        return segment_fail(error, EBUSY,
                            "each request needs a file descriptor, and none is left; nothing was "
                            "sent. Await some requests first, or raise `ulimit -n`");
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
    /* A gateway that turns a connection away leaves its reason to be read. */
    if (!result && send(call->fd, line, length, MSG_NOSIGNAL) != (ssize_t)length && errno != EPIPE)
        result = segment_fail(error, ECONNRESET, "gateway %s did not take the request", name);
    free(line);
    call->take_ns = clock_now_ns() + PATIENCE_NS;
    call->answer_ns =
        call->take_ns + min_u64(request->timeout_ms ?: UINT32_MAX, LONGEST_TIMEOUT_MS) * NS_PER_MS;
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

/* By when the gateway must do its next step. A Unix socket counts what its peer has not read. */
static uint64_t due_ns(struct dlepfeed_call *call)
{
    int unread;

    call->is_taken = call->is_taken || ioctl(call->fd, SIOCOUTQ, &unread) != 0 || unread == 0;
    return call->is_taken ? call->answer_ns : call->take_ns;
}

/* Takes in what has come, and may set `is_whole` or `failure`. */
static void receive(struct dlepfeed_call *call)
{
    char bytes[RECEIVE_BYTES];
    ssize_t length = recv(call->fd, bytes, sizeof(bytes), 0);
    char *input;

    if (length < 0 && errno == EAGAIN) {
        if (clock_now_ns() >= due_ns(call))
            segment_fail(&call->failure, ETIMEDOUT,
                         "the gateway does not answer; is its process stopped?");
    } else if (length <= 0) {
        segment_fail(&call->failure, ECONNRESET, "the gateway hung up before it answered");
    } else if (call->length >= ANSWER_LIMIT) {
        segment_fail(&call->failure, EBADMSG, "the gateway's answer is too long");
    } else if (!(input = realloc(call->input, call->length + length + 1))) {
        segment_fail(&call->failure, ENOMEM, "no memory for an answer");
    } else {
        memcpy(input + call->length, bytes, length);
        call->input = input;
        call->length += length;
        input[call->length] = '\0';
        call->is_whole = strchr(input, '\n');
    }
}

/* Sets `error` if it returns before the call has one. */
static void await_outcome(struct dlepfeed_call *call, uint64_t deadline_ns,
                          struct dlepfeed_error *error)
{
    while (!call->is_whole && !call->failure.code) {
        uint64_t now_ns = clock_now_ns(), end_ns = min_u64(deadline_ns, due_ns(call));
        struct timespec left = clock_timespec(end_ns - min_u64(end_ns, now_ns));
        int ready = ppoll(&(struct pollfd){call->fd, POLLIN, 0}, 1, &left, NULL);

        if (ready < 0) {
            segment_fail(error, errno, "cannot wait for the answer: %m");
            return;
        }
        receive(call);
        /* This frees the gateway's end, and leaves ours readable for all who wait on it. */
        if (call->is_whole || call->failure.code) {
            shutdown(call->fd, SHUT_RDWR);
        } else if (!ready && clock_now_ns() >= deadline_ns) {
            segment_fail(error, EAGAIN, "there is no answer yet");
            return;
        }
    }
}

struct dlepfeed_answer *dlepfeed_call_finish(struct dlepfeed_call *call, int timeout_ms,
                                             struct dlepfeed_error *error)
{
    uint64_t deadline_ns = timeout_ms < 0 ? NEVER : clock_now_ns() + timeout_ms * NS_PER_MS;
    struct dlepfeed_answer *answer = NULL;
    struct dlepfeed_error failure = {0};

    await_outcome(call, deadline_ns, &failure);
    if (!call->is_whole)
        return fail(call->failure.code ? &call->failure : &failure, error);

    /* A copy, so that the outcome can be asked for again. */
    char *line = strndup(call->input, strcspn(call->input, "\n"));
    int result = line ? answer_parse(line, &answer, &failure)
                      : segment_fail(&failure, ENOMEM, "no memory for an answer");

    free(line);
    return result ? fail(&failure, error) : answer;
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

    struct dlepfeed_answer *answer = dlepfeed_call_finish(call, DLEPFEED_FOREVER, &failure);

    dlepfeed_call_close(call);
    return answer ? answer : fail(&failure, error);
}
