/*
 * A routing daemon's command socket. It has one command outstanding, never blocks, and connects
 * again whenever the daemon goes away or stops answering.
 */
#pragma once

#include "core/router.h"

#define CONSOLE_INPUT_MAX 4096

struct console;

struct console_dialect {
    char terminator; /* of a command */
    bool has_greeting;
    /* Whether the input ends a whole answer. If so it says whether that is a success. */
    bool (*is_whole)(struct span input, bool *is_success);
    /* The daemon may have been restarted, and know nothing of us. */
    void (*connected)(struct console *console);
    void (*answered)(struct console *console, bool is_success, const char *text);
};

enum console_state {
    CONSOLE_AWAY,
    CONSOLE_GREETING,
    CONSOLE_IDLE,
    CONSOLE_BUSY,
};

struct console {
    struct router *router;
    const struct console_dialect *dialect;
    const char *name;
    char path[SETTINGS_SOCKET_MAX];
    enum console_state state;
    struct watch watch;
    struct timer timer; /* the next attempt, or the end of our patience */
    int failure_logged;
    size_t length;
    char input[CONSOLE_INPUT_MAX + 1];
};

void console_open(struct console *console, struct router *router,
                  const struct console_dialect *dialect, const char *name, const char *path);
void console_close(struct console *console);

/* Only while it is idle. */
void console_send(struct console *console, const char *command);

/* Hangs up, and tries again in a moment. */
void console_fail(struct console *console, int code);

/* Notes that the daemon has done as it was told, so that its next failure is news again. */
void console_trust(struct console *console);
