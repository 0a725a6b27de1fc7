/* BIRD has no command for a cost. It gets a file of interfaces, and is told to configure itself. */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "costs/costs.h"

#define CODE_DIGITS 4
#define FILE_MODE 0644

/* An answer's last line has its code and then a space. Codes from 8000 up are errors. */
static bool is_whole(struct span input, bool *is_success)
{
    const uint8_t *end = input.data + input.length - 1;
    const uint8_t *newline = memrchr(input.data, '\n', input.length - 1);
    const uint8_t *line = newline ? newline + 1 : input.data;

    *is_success = *line < '8';
    return *end == '\n' && end - line > CODE_DIGITS && isdigit(*line) && line[CODE_DIGITS] == ' ';
}

static void print_interfaces(const struct speaker *speaker, FILE *out)
{
    fputs("# Written by dlep-route, which replaces it whenever a cost changes.\n", out);
    list_for_each(node, speaker->costs) {
        const struct cost *cost = container_of(node, struct cost, node);
        const char *template = speaker->console.router->settings->bird.template;

        if (!cost->advertised.cost)
            continue;
        fprintf(out, "interface \"%s\" {", cost->interface->name);
        for (struct span option; template_next(&template, &option);)
            fprintf(out, " %.*s;", (int)option.length, option.data);
        fprintf(out, " cost %u; };\n", cost->advertised.cost);
    }
}

void bird_read_file(const char *path, bird_cost_fn *found, void *context)
{
    FILE *in = fopen(path, "re");
    struct stat status;

    if (!in)
        return;
    for (char line[2 * SETTINGS_TEMPLATE_MAX + 128], name[IFNAMSIZ];
         fstat(fileno(in), &status) == 0 && fgets(line, sizeof(line), in);) {
        const char *last_word = line;

        for (const char *at = line; (at = strstr(at, " cost ")); at++)
            last_word = at + strlen(" cost ");
        if (sscanf(line, "interface \"%15[^\"]", name) == 1)
            found(context, name, min_u64(strtoul(last_word, NULL, 10), IGP_COST_MAX),
                  clock_wall_ns() - (status.st_mtim.tv_sec * NS_PER_S + status.st_mtim.tv_nsec));
    }
    fclose(in);
}

/* BIRD never sees half of it. False with errno. */
static bool write_file(const struct speaker *speaker, const char *path)
{
    char draft[SETTINGS_TEXT_MAX + sizeof(".draft")];

    snprintf(draft, sizeof(draft), "%s.draft", path);
    unlink(draft);

    FILE *out = fopen(draft, "wxe");

    if (!out)
        return false;
    print_interfaces(speaker, out);

    bool is_written = fchmod(fileno(out), FILE_MODE) == 0 && !ferror(out);

    return fclose(out) == 0 && is_written && rename(draft, path) == 0;
}

static void answered(struct console *console, bool is_success, const char *text)
{
    struct speaker *speaker = container_of(console, struct speaker, console);

    console_trust(console);
    if (is_success)
        *speaker->refusal = '\0';
    else
        speaker_refused(speaker, "configure", strstr(text, " 800") ?: text);
}

/* A new BIRD has read the file, but perhaps just before we replaced it. */
static void connected(struct console *console)
{
    container_of(console, struct speaker, console)->needs_reload = true;
}

/* A reload reads all of BIRD's configuration, so one serves all that changes within an interval. */
static void commit(struct speaker *speaker)
{
    struct router *router = speaker->console.router;
    const char *path = router->settings->bird.file;

    if (speaker->is_outdated && !timer_is_set(&speaker->rest)) {
        speaker->is_outdated = !write_file(speaker, path);
        if (speaker->is_outdated)
            log_once(router, &speaker->file_logged, errno, "cannot write %s for BIRD: %s", path,
                     strerror(errno));
        speaker->needs_reload |= !speaker->is_outdated;
        loop_set_timer(&router->loop, &speaker->rest,
                       speaker->is_outdated ? NS_PER_S : router->settings->costs.interval_ns);
    }
    if (speaker->needs_reload && speaker->console.state == CONSOLE_IDLE) {
        speaker->needs_reload = false;
        for (struct list *node = speaker->costs->next;
             !speaker->is_outdated && node != speaker->costs; node = node->next)
            container_of(node, struct cost, node)->unsent &= ~(1u << speaker->number);
        console_send(&speaker->console, "configure");
    }
}

void bird_open(struct speaker *speaker, struct router *router)
{
    static const struct console_dialect dialect = {'\n', true, is_whole, connected, answered};

    speaker->commit = commit;
    speaker->is_outdated = true;
    console_open(&speaker->console, router, &dialect, "BIRD", router->settings->bird.socket);
}
