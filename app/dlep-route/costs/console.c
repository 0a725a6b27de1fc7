#include "costs/console.h"

#include <sys/un.h>

#define RECONNECT_NS (250 * NS_PER_MS)
#define ANSWER_TIMEOUT_NS (10 * NS_PER_S)

void console_close(struct console *console)
{
    loop_close_watch(&console->router->loop, &console->watch);
    timer_cancel(&console->timer);
    console->state = CONSOLE_AWAY;
    console->length = 0;
}

void console_fail(struct console *console, int code)
{
    console_close(console);
    loop_set_timer(&console->router->loop, &console->timer, RECONNECT_NS);
    log_once(console->router, &console->failure_logged, 1, "waiting for %s at %s: %s",
             console->name, console->path, strerror(code));
}

static void await(struct console *console, enum console_state state)
{
    console->state = state;
    console->length = 0;
    if (state == CONSOLE_IDLE)
        timer_cancel(&console->timer);
    else
        loop_set_timer(&console->router->loop, &console->timer, ANSWER_TIMEOUT_NS);
}

void console_send(struct console *console, const char *command)
{
    struct iovec pieces[] = {{(char *)command, strlen(command)},
                             {(char *)&console->dialect->terminator, 1}};
    struct msghdr message = {.msg_iov = pieces, .msg_iovlen = ARRAY_SIZE(pieces)};

    await(console, CONSOLE_BUSY);
    if (sendmsg(console->watch.fd, &message, MSG_NOSIGNAL) != (ssize_t)pieces[0].iov_len + 1)
        console_fail(console, errno);
}

static void take_answer(struct console *console, bool is_success)
{
    bool is_greeting = console->state == CONSOLE_GREETING;

    for (size_t i = 0; i < console->length; i++)
        if (console->input[i] == '\n')
            console->input[i] = ' ';
    console->input[console->length] = '\0';
    await(console, CONSOLE_IDLE);
    if (is_greeting)
        console->dialect->connected(console);
    else
        console->dialect->answered(console, is_success, console->input);
}

static void on_input(struct watch *watch)
{
    struct console *console = container_of(watch, struct console, watch);
    const size_t half = CONSOLE_INPUT_MAX / 2;
    bool is_success;

    /* Only the end of an answer matters. */
    if (console->length == CONSOLE_INPUT_MAX) {
        memcpy(console->input, console->input + half, half);
        console->length = half;
    }

    ssize_t length =
        recv(watch->fd, console->input + console->length, CONSOLE_INPUT_MAX - console->length, 0);

    if (length <= 0) {
        if (length == 0 || errno != EAGAIN)
            console_fail(console, length == 0 ? ECONNRESET : errno);
    } else if (console->state != CONSOLE_IDLE) {
        console->length += length;
        if (console->dialect->is_whole((struct span){(uint8_t *)console->input, console->length},
                                       &is_success))
            take_answer(console, is_success);
    }
}

static void on_timer(struct timer *timer, UNUSED uint64_t now_ns)
{
    struct console *console = container_of(timer, struct console, timer);
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    if (console->state != CONSOLE_AWAY) {
        console_fail(console, ETIMEDOUT);
        return;
    }

    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    memcpy(address.sun_path, console->path, sizeof(console->path));
    if (!loop_watch(&console->router->loop, &console->watch, fd, on_input) ||
        connect(fd, (struct sockaddr *)&address, sizeof(address)) != 0) {
        console_fail(console, errno);
        return;
    }
    await(console, CONSOLE_GREETING);
    if (!console->dialect->has_greeting)
        take_answer(console, true);
}

void console_open(struct console *console, struct router *router,
                  const struct console_dialect *dialect, const char *name, const char *path)
{
    *console = (struct console){.router = router, .dialect = dialect, .name = name, .watch.fd = -1};
    snprintf(console->path, sizeof(console->path), "%s", path);
    timer_init(&console->timer, on_timer);
    loop_set_timer(&router->loop, &console->timer, 0);
}

void console_trust(struct console *console)
{
    if (console->failure_logged)
        log_info(console->router->log, "%s takes commands", console->name);
    console->failure_logged = 0;
}
