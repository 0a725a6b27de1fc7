/* `capture`: the frames of a port or of one modem, from the control socket into a pcapng file. */
#include <inttypes.h>
#include <signal.h>
#include <unistd.h>

#include "base/clock.h"
#include "commands/pcapng.h"
#include "gateway/control.h"

#define DEFAULT_LIMIT 1000000 /* frames, so that a forgotten capture fills no disk */
#define FRAME_MAX_BYTES (128 * KIB)

struct capture {
    const struct options *options;
    const char *path;
    FILE *out; /* NULL until the gateway has agreed, so that a refusal leaves an old file alone */
    sigset_t signals;
    uint64_t end_ns; /* since 1970, like the rows' times */
    uint64_t limit, frames, dropped;
};

static bool begin(struct capture *capture, struct json_object *row, struct error *error)
{
    capture->out = strcmp(capture->path, "-") == 0 ? stdout : fopen(capture->path, "we");
    if (!capture->out)
        return error_set(error, "cannot write %s: %m", capture->path);
    if (capture->options->timeout_ms)
        capture->end_ns = row_number(row, "time_ns") + capture->options->timeout_ms * NS_PER_MS;
    pcapng_begin(capture->out, row_text(row, "interface").text);
    /* From here on they end the capture, with a whole file. */
    sigprocmask(SIG_BLOCK, &capture->signals, NULL);
    if (isatty(STDERR_FILENO))
        fprintf(stderr, "Capturing on %s; Ctrl-C ends it.\n", row_text(row, "interface").text);
    return true;
}

static unsigned hex_value(char digit)
{
    return digit <= '9' ? digit - '0' : digit - 'a' + 0xa;
}

static void write_frame(struct capture *capture, struct json_object *row, struct json_object *data)
{
    const char *hex = json_object_get_string(data);
    uint8_t bytes[FRAME_MAX_BYTES];
    size_t kept = min_u64(json_object_get_string_len(data) / 2, sizeof(bytes));

    for (size_t i = 0; i < kept; i++)
        bytes[i] = hex_value(hex[2 * i]) << 4 | hex_value(hex[2 * i + 1]);
    pcapng_frame(capture->out, row_number(row, "time_ns"), row_flag(row, "outbound"),
                 (struct span){bytes, kept}, row_number(row, "length"));
    capture->frames++;
}

/* After a signal it reads on, until the frames from before the signal are in. */
static void take_progress(struct capture *capture, struct json_object *row)
{
    capture->dropped = row_number(row, "dropped");
    fflush(capture->out);
    if (sigtimedwait(&capture->signals, NULL, &(struct timespec){0}) > 0) {
        capture->end_ns = min_u64(capture->end_ns, clock_wall_ns());
        sigprocmask(SIG_UNBLOCK, &capture->signals, NULL);
    }
}

/* It ends only at a row of progress, which has the count of drops. */
static bool take_row(const char *line, void *context, struct error *error)
{
    struct capture *capture = context;
    struct json_object *row = control_parse(line, error), *data = row_member(row, "data");
    bool goes_on = row && (capture->out || begin(capture, row, error));

    if (goes_on) {
        if (!data)
            take_progress(capture, row);

        bool wanted =
            capture->frames < capture->limit && row_number(row, "time_ns") < capture->end_ns;

        if (data && wanted)
            write_frame(capture, row, data);
        goes_on = (data || wanted) && !ferror(capture->out);
    }
    json_object_put(row);
    return goes_on;
}

enum outcome capture_run(const struct options *options, char **words, struct error *error)
{
    struct capture capture = {
        .options = options,
        .path = words[0],
        .end_ns = NEVER,
        .limit = options->limit ?: DEFAULT_LIMIT,
    };

    if (strcmp(capture.path, "-") == 0 && isatty(STDOUT_FILENO))
        return fail(OUTCOME_USAGE, error, "pcapng is not for a terminal; pipe it to tshark -r -");
    sigemptyset(&capture.signals);
    sigaddset(&capture.signals, SIGINT);
    sigaddset(&capture.signals, SIGTERM);

    struct json_object *request = control_request("capture");
    struct options gateway = *options;

    gateway.timeout_ms = 0; /* --timeout is not the socket's */
    control_set_text(&request, "modem", options->modem);
    control_set_text(&request, "interface", options->interface);

    enum outcome outcome = control_list(&gateway, request, take_row, &capture, error);

    if (!capture.out)
        return outcome;
    pcapng_end(capture.out, clock_wall_ns(), capture.dropped);

    bool failed = ferror(capture.out);

    if ((capture.out == stdout ? fflush(stdout) : fclose(capture.out)) != 0 || failed)
        return fail(OUTCOME_FAILED, error, "cannot write %s: %m", capture.path);
    if (outcome == OUTCOME_DONE)
        fprintf(capture.out == stdout ? stderr : stdout,
                "%" PRIu64 " frames captured, %" PRIu64 " dropped%s.\n", capture.frames,
                capture.dropped, capture.frames == capture.limit ? "; --limit is reached" : "");
    return outcome;
}
