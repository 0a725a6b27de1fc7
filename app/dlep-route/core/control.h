/*
 * Finds the running instance, and keeps a second one from starting. Its sockets have abstract
 * names, which belong to a network namespace just as routes do, and vanish with their process.
 *
 * A question is one datagram. The answer is another, which carries a memory file with the report,
 * so the server keeps nothing for a client and never waits for one.
 */
#pragma once

#include "core/loop.h"
#include "core/report.h"
#include "core/settings.h"

typedef void control_show_fn(void *context, struct report *report);

struct control {
    struct watch watch;
    int lock_fd;
    control_show_fn *show;
    void *context;
};

bool control_open(struct control *control, struct loop *loop, const struct route_settings *settings,
                  control_show_fn *show, void *context, struct error *error);
void control_close(struct control *control, struct loop *loop);

/* The client: copies the report to standard output. */
bool control_show(const struct route_settings *settings, const char *topic, bool is_json,
                  struct error *error);
