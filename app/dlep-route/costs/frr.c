/* FRR's daemons, through their vty sockets, as vtysh speaks to them. */
#include <stdarg.h>

#include "costs/costs.h"

#define TRAILER_BYTES 4 /* three NULs and a status */
#define ENTRY_STEPS 3   /* the commands that lead into the interface's node */

static const char *const cost_commands[FRR_DAEMON_COUNT] = {
    [FRR_OSPFD] = "ip ospf cost",
    [FRR_OSPF6D] = "ipv6 ospf6 cost",
    [FRR_ISISD] = "isis metric",
};

static bool is_whole(struct span input, bool *is_success)
{
    *is_success = input.data[input.length - 1] == 0;
    return input.length >= TRAILER_BYTES &&
           memcmp(input.data + input.length - TRAILER_BYTES, "\0\0", TRAILER_BYTES - 1) == 0;
}

static PRINTF(2, 3) void add_command(struct speaker *speaker, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    speaker->script_length +=
        1 + vsnprintf(speaker->script + speaker->script_length,
                      sizeof(speaker->script) - speaker->script_length, format, arguments);
    va_end(arguments);
}

/* It leaves the configuration again, so as not to keep its lock from the operator. */
static void start_script(struct speaker *speaker, struct cost *cost)
{
    const char *template = speaker->console.router->settings->frr.templates[speaker->number];
    unsigned bit = 1u << speaker->number;

    speaker->script_length = speaker->script_at = speaker->step = speaker->refusal_count = 0;
    add_command(speaker, "enable");
    add_command(speaker, "configure terminal");
    add_command(speaker, "interface %s", cost->interface->name);
    for (struct span command; cost->unintroduced & bit && template_next(&template, &command);)
        add_command(speaker, "%.*s", (int)command.length, command.data);
    add_command(speaker, "%s %u", cost_commands[speaker->number], cost->advertised.cost);
    add_command(speaker, "end");
    add_command(speaker, "disable");
    cost->unsent &= ~bit;
    cost->unintroduced &= ~bit;
    console_send(&speaker->console, speaker->script);
}

static void answered(struct console *console, bool is_success, const char *text)
{
    struct speaker *speaker = container_of(console, struct speaker, console);
    const char *command = speaker->script + speaker->script_at;

    if (!is_success) {
        speaker_refused(speaker, command, text);
        speaker->refusal_count++;
    }
    /* Outside that node, the rest would mean something else. */
    if (!is_success && speaker->step < ENTRY_STEPS) {
        console_fail(console, EBUSY);
        return;
    }
    speaker->step++;
    speaker->script_at += strlen(command) + 1;
    if (speaker->script_at < speaker->script_length) {
        console_send(console, speaker->script + speaker->script_at);
        return;
    }
    console_trust(console);
    if (!speaker->refusal_count)
        *speaker->refusal = '\0';
}

static void connected(struct console *console)
{
    struct speaker *speaker = container_of(console, struct speaker, console);

    speaker->is_outdated = true;
    list_for_each(node, speaker->costs) {
        container_of(node, struct cost, node)->unsent |= 1u << speaker->number;
        container_of(node, struct cost, node)->unintroduced |= 1u << speaker->number;
    }
}

/* The one that is served goes to the back, so none starves. */
static void commit(struct speaker *speaker)
{
    if (speaker->console.state != CONSOLE_IDLE || !speaker->is_outdated)
        return;
    list_for_each(node, speaker->costs) {
        struct cost *cost = container_of(node, struct cost, node);

        if (cost->unsent >> speaker->number & 1 && cost->advertised.cost) {
            list_remove(node);
            list_append(speaker->costs, node);
            start_script(speaker, cost);
            return;
        }
    }
    speaker->is_outdated = false;
}

void frr_open(struct speaker *speaker, struct router *router)
{
    static const struct console_dialect dialect = {'\0', false, is_whole, connected, answered};
    const char *name = frr_daemon_names[speaker->number];
    char path[SETTINGS_SOCKET_MAX];

    snprintf(path, sizeof(path), "%s/%.6s.vty", router->settings->frr.directory, name);
    speaker->commit = commit;
    console_open(&speaker->console, router, &dialect, name, path);
}
