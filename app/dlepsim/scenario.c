/* Feeds a scenario's lines to the fleet, and carries out the commands that print. */
#include "scenario.h"

#include <poll.h>
#include <unistd.h>

#define COMMANDS_PER_STEP 64
#define READ_INTERVAL_NS (5 * NS_PER_MS)

static enum textfile_result next_command(struct scenario *scenario, struct textfile *file,
                                         struct error *error)
{
    enum textfile_result result = textfile_next(file, error);

    if (result != TEXTFILE_LINE ||
        sim_command_parse(file->text, scenario->config, &scenario->command, error))
        return result;
    textfile_prefix_error(file, error);
    return TEXTFILE_ERROR;
}

/* Parses to the end, printing to `out` unless that is NULL. */
static bool read_through(struct scenario *scenario, struct textfile *file, FILE *out,
                         struct error *error)
{
    for (;;) {
        enum textfile_result result = next_command(scenario, file, error);

        if (result == TEXTFILE_END || result == TEXTFILE_ERROR)
            return result == TEXTFILE_END;
        if (result == TEXTFILE_NEEDS_INPUT && !textfile_read(file, STDIN_FILENO, error))
            return false;
        if (result == TEXTFILE_LINE && out)
            sim_command_write(&scenario->command, out);
    }
}

static bool check_copy(struct scenario *scenario, struct error *error)
{
    const struct queue *raw = &scenario->file.raw;
    struct textfile copy = scenario->file;

    copy.raw = (struct queue){0};
    if (raw->length > 0 && !queue_append(&copy.raw, queue_data(raw), raw->length))
        return error_set(error, "%s: out of memory", copy.name);

    bool good = read_through(scenario, &copy, NULL, error);

    textfile_close(&copy);
    return good;
}

bool scenario_open(struct scenario *scenario, const char *path, const struct sim_config *config,
                   struct error *error)
{
    *scenario = (struct scenario){.config = config};
    if (strcmp(path, "-") == 0) {
        textfile_start(&scenario->file, "standard input");
        scenario->interactive = isatty(STDIN_FILENO);
        return true;
    }
    if (!textfile_open(&scenario->file, path, error))
        return false;
    if (check_copy(scenario, error))
        return true;
    scenario_close(scenario);
    return false;
}

void scenario_close(struct scenario *scenario)
{
    textfile_close(&scenario->file);
}

bool scenario_print(struct scenario *scenario, struct error *error)
{
    return read_through(scenario, &scenario->file, stdout, error);
}

/* Looks at standard input only now and then, to keep system calls off the load's path. */
static bool read_input(struct scenario *scenario, uint64_t now_ns, struct error *error)
{
    struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};

    if (now_ns < scenario->next_read_ns)
        return true;
    if (poll(&input, 1, 0) > 0)
        return textfile_read(&scenario->file, STDIN_FILENO, error);
    scenario->next_read_ns = now_ns + READ_INTERVAL_NS;
    return true;
}

static enum sim_outcome run_command(struct scenario *scenario, struct report *report,
                                    uint64_t now_ns, struct error *error)
{
    const struct sim_command *command = &scenario->command;
    enum sim_outcome outcome = sim_script_run(&scenario->script, report->sim, command, error);

    if (command->verb == SIM_DO_REPORT)
        report_counters(report, "report", now_ns);
    if (command->verb == SIM_DO_DIGEST)
        report_digest(report);
    if (command->verb == SIM_DO_TRUTH && !report_truth(report, command->path, error))
        outcome = SIM_FAILED;
    if (outcome == SIM_FAILED)
        textfile_prefix_error(&scenario->file, error);
    scenario->has_command = outcome == SIM_WAITING;
    return outcome;
}

enum sim_outcome scenario_step(struct scenario *scenario, struct report *report, uint64_t now_ns,
                               uint64_t *deadline_ns, struct error *error)
{
    for (unsigned i = 0; i < COMMANDS_PER_STEP; i++) {
        enum textfile_result result =
            scenario->has_command ? TEXTFILE_LINE : next_command(scenario, &scenario->file, error);

        if (result == TEXTFILE_NEEDS_INPUT) {
            bool good = read_input(scenario, now_ns, error);

            *deadline_ns = scenario->next_read_ns;
            return good ? SIM_WAITING : SIM_FAILED;
        }
        if (result == TEXTFILE_END ||
            (result == TEXTFILE_LINE && scenario->command.verb == SIM_DO_QUIT))
            return SIM_DONE;

        enum sim_outcome outcome =
            result == TEXTFILE_ERROR ? SIM_FAILED : run_command(scenario, report, now_ns, error);

        if (outcome == SIM_WAITING) {
            *deadline_ns = scenario->script.until_ns > now_ns ? scenario->script.until_ns : NEVER;
            return SIM_WAITING;
        }
        if (outcome == SIM_FAILED && !scenario->interactive)
            return SIM_FAILED;
        if (outcome == SIM_FAILED)
            fprintf(
                stderr, "%s\n",
                text_sanitize((char[LOG_LINE_MAX]){0}, LOG_LINE_MAX, span_of_string(error->text)));
    }
    *deadline_ns = now_ns;
    return SIM_WAITING;
}
