#include "core/control.h"

#include <poll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define ANSWER_TIMEOUT_MS 10000

struct question {
    char topic[15];
    uint8_t is_json;
};

struct endpoint {
    struct sockaddr_un address;
    socklen_t length;
};

/* What came with a datagram. */
struct envelope {
    struct endpoint sender;
    uid_t user;
    int fd; /* or -1 */
};

static struct endpoint endpoint_of(const char *kind, const char *name)
{
    struct endpoint endpoint = {.address.sun_family = AF_UNIX};
    int length = snprintf(endpoint.address.sun_path + 1, sizeof(endpoint.address.sun_path) - 1,
                          "dlep-route/%s/%s", kind, name);

    endpoint.length = offsetof(struct sockaddr_un, sun_path) + 1 + length;
    return endpoint;
}

/* With SO_PASSCRED, a socket without a name is given one as it first sends. */
static int open_socket(const struct endpoint *name)
{
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    if (fd >= 0 && (setsockopt(fd, SOL_SOCKET, SO_PASSCRED, &(int){1}, sizeof(int)) != 0 ||
                    (name && bind(fd, (const void *)&name->address, name->length) != 0))) {
        close(fd);
        return -1;
    }
    return fd;
}

/* Without room for a descriptor, the kernel closes any that was sent. */
static ssize_t receive(int fd, void *data, size_t bytes, bool takes_fd, struct envelope *envelope)
{
    _Alignas(
        struct cmsghdr) char extras[CMSG_SPACE(sizeof(struct ucred)) + CMSG_SPACE(sizeof(int))];
    struct msghdr message = {
        .msg_name = &envelope->sender.address,
        .msg_namelen = sizeof(envelope->sender.address),
        .msg_iov = &(struct iovec){data, bytes},
        .msg_iovlen = 1,
        .msg_control = extras,
        .msg_controllen = takes_fd ? sizeof(extras) : CMSG_SPACE(sizeof(struct ucred)),
    };
    ssize_t length = recvmsg(fd, &message, MSG_CMSG_CLOEXEC);

    envelope->sender.length = message.msg_namelen;
    envelope->user = -1;
    envelope->fd = -1;
    for (struct cmsghdr *extra = length < 0 ? NULL : CMSG_FIRSTHDR(&message); extra;
         extra = CMSG_NXTHDR(&message, extra)) {
        if (extra->cmsg_type == SCM_CREDENTIALS)
            memcpy(&envelope->user, CMSG_DATA(extra) + offsetof(struct ucred, uid), sizeof(uid_t));
        else if (extra->cmsg_type == SCM_RIGHTS)
            memcpy(&envelope->fd, CMSG_DATA(extra), sizeof(int));
    }
    return length;
}

/* An answer without a file is a refusal. */
static void answer(int fd, struct endpoint *client, FILE *file)
{
    _Alignas(struct cmsghdr) char extras[CMSG_SPACE(sizeof(int))] = {0};
    struct cmsghdr *extra = (void *)extras;
    struct msghdr message = {.msg_name = &client->address, .msg_namelen = client->length};

    if (file && fflush(file) == 0) {
        *extra = (struct cmsghdr){CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
        memcpy(CMSG_DATA(extra), &(int){fileno(file)}, sizeof(int));
        message.msg_control = extras;
        message.msg_controllen = sizeof(extras);
    }
    sendmsg(fd, &message, MSG_NOSIGNAL);
}

static void on_question(struct watch *watch)
{
    struct control *control = container_of(watch, struct control, watch);
    struct question question;
    struct envelope envelope;

    if (receive(watch->fd, &question, sizeof(question), false, &envelope) != sizeof(question))
        return;
    question.topic[sizeof(question.topic) - 1] = '\0';

    bool is_allowed = envelope.user == 0 || envelope.user == geteuid();
    int fd = is_allowed ? memfd_create("report", MFD_CLOEXEC) : -1;
    FILE *file = fd < 0 ? NULL : fdopen(fd, "w");

    if (file)
        control->show(
            control->context,
            &(struct report){.out = file, .is_json = question.is_json, .topic = question.topic});
    answer(watch->fd, &envelope.sender, file);
    if (file)
        fclose(file);
    else if (fd >= 0)
        close(fd);
}

bool control_open(struct control *control, struct loop *loop, const struct route_settings *settings,
                  control_show_fn *show, void *context, struct error *error)
{
    char protocol[sizeof("255")];

    snprintf(protocol, sizeof(protocol), "%u", settings->protocol);

    struct endpoint name = endpoint_of("gateway", settings->gateway);
    struct endpoint lock = endpoint_of("protocol", protocol);

    *control = (struct control){.lock_fd = -1, .show = show, .context = context};
    if (!loop_watch(loop, &control->watch, open_socket(&name), on_question))
        return errno == EADDRINUSE
                   ? error_set(error, "another dlep-route follows %s here", settings->gateway)
                   : error_set(error, "cannot open a socket: %s", strerror(errno));
    control->lock_fd = open_socket(&lock);
    return control->lock_fd >= 0 ||
           error_set(error, "another dlep-route has routes.protocol %s here; give each its own",
                     protocol);
}

void control_close(struct control *control, struct loop *loop)
{
    loop_close_watch(loop, &control->watch);
    if (control->lock_fd >= 0)
        close(control->lock_fd);
}

/* Any user can take an abstract name, so the text is not trusted to be free of escapes. */
static bool print_file(int fd, struct error *error)
{
    FILE *file = fdopen(fd, "r");

    if (!file)
        return error_set(error, "cannot read the answer: %s", strerror(errno));
    rewind(file);
    for (int byte; (byte = getc_unlocked(file)) != EOF;)
        putchar_unlocked(iscntrl(byte) && byte != '\n' ? '?' : byte);
    fclose(file);
    return fflush(stdout) == 0 || error_set(error, "cannot print: %s", strerror(errno));
}

static bool ask(int fd, const char *gateway, const struct question *question, struct error *error)
{
    struct endpoint server = endpoint_of("gateway", gateway);
    struct envelope envelope;

    if (connect(fd, (void *)&server.address, server.length) != 0)
        return error_set(error, "no dlep-route follows %s in this network namespace", gateway);
    if (send(fd, question, sizeof(*question), 0) < 0 ||
        poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, ANSWER_TIMEOUT_MS) != 1 ||
        receive(fd, NULL, 0, true, &envelope) < 0)
        return error_set(error, "dlep-route does not answer");
    if (envelope.fd < 0)
        return error_set(error, "dlep-route answers only root and its own user");
    return print_file(envelope.fd, error);
}

bool control_show(const struct route_settings *settings, const char *topic, bool is_json,
                  struct error *error)
{
    struct question question = {.is_json = is_json};
    int fd = open_socket(NULL);

    if (fd < 0)
        return error_set(error, "cannot open a socket: %s", strerror(errno));
    snprintf(question.topic, sizeof(question.topic), "%s", topic);

    bool is_shown = ask(fd, settings->gateway, &question, error);

    close(fd);
    return is_shown;
}
