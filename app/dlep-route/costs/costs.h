/*
 * The part that passes costs to routing daemons. An interface's cost is that of its neighbour, or
 * the mean of several. A daemon is told only numbers, names of interfaces, and the operator's own
 * templates: nothing that a modem could put words into.
 */
#pragma once

#include "costs/console.h"

extern const struct part costs_part;

#define SPEAKER_BIRD FRR_DAEMON_COUNT
#define SPEAKER_COUNT (SPEAKER_BIRD + 1)

struct cost {
    struct list node, work_node;
    struct costs *costs;
    struct interface *interface;
    uint32_t wanted;
    struct advertised_cost advertised;
    struct timer timer;
    bool is_inherited; /* it is from BIRD's file of an earlier run, and its links may yet return */
    unsigned unsent, unintroduced; /* a bit for each speaker that lacks the cost, or the template */
};

/* One daemon. */
struct speaker {
    struct console console;
    struct list *costs;
    unsigned number;
    void (*commit)(struct speaker *speaker);
    char refusal[160]; /* the daemon's words, if it refused the last change */
    bool is_outdated;  /* a cost has changed or gone */

    /* BIRD's. */
    struct timer rest;
    bool needs_reload;
    int file_logged;

    /* FRR's commands for one interface, each with its NUL, and the one that is under way. */
    char script[SETTINGS_TEMPLATE_MAX + 128];
    size_t script_length, script_at;
    unsigned step, refusal_count;
};

void frr_open(struct speaker *speaker, struct router *router);
void bird_open(struct speaker *speaker, struct router *router);

/* Tells `found` each cost in the file that an earlier run has written, and the file's age. */
typedef void bird_cost_fn(void *context, const char *interface, uint32_t cost, uint64_t age_ns);
void bird_read_file(const char *path, bird_cost_fn *found, void *context);

/* Logs it, unless the last change was refused too. */
static inline void speaker_refused(struct speaker *speaker, const char *command, const char *text)
{
    char refusal[sizeof(speaker->refusal)];

    snprintf(refusal, sizeof(refusal), "'%.50s': %.100s", command, text);
    if (!*speaker->refusal)
        log_warning(speaker->console.router->log, "%s refuses %s", speaker->console.name, refusal);
    memcpy(speaker->refusal, refusal, sizeof(refusal));
}

/* The next of a template's commands, between commas. False at the end. */
static inline bool template_next(const char **template, struct span *command)
{
    *template += strspn(*template, ", \t");
    *command = (struct span){(const uint8_t *)*template, strcspn(*template, ",")};
    *template += command->length;
    return command->length > 0;
}
