/* The client's side of the control protocol. */
#include "gateway/control.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "gateway/locate.h"
#include "remote/remote.h"

/* How long a gateway may stay silent, beyond the time that it waits for a modem. */
#define PATIENCE_MS 30000
#define CLOSING_LINE "{\"ok\":"

struct exchange {
    const struct options *options;
    uint64_t patience_ms;
    control_visitor *visit; /* or NULL */
    void *context;
    struct json_object *answer;
};

void control_set(struct json_object **request, const char *key, struct json_object *value)
{
    if (*request && value && json_object_object_add(*request, key, value) == 0)
        return;
    json_object_put(value);
    json_object_put(*request);
    *request = NULL;
}

void control_set_text(struct json_object **request, const char *key, const char *text_or_null)
{
    if (text_or_null)
        control_set(request, key, json_object_new_string(text_or_null));
}

void control_append(struct json_object **request, const char *key, struct json_object *item)
{
    if (!row_member(*request, key))
        control_set(request, key, json_object_new_array());
    if (!*request || !item || json_object_array_add(row_member(*request, key), item) != 0) {
        json_object_put(item);
        control_set(request, key, NULL);
    }
}

void control_set_destination(struct json_object **request, const char *text_or_null)
{
    const char *slash = text_or_null ? strchrnul(text_or_null, '/') : NULL;

    if (!slash)
        return;
    control_set(request, "mac",
                json_object_new_string_len(text_or_null, (int)(slash - text_or_null)));
    control_set_text(request, "link_id", *slash ? slash + 1 : NULL);
}

struct json_object *control_request(const char *command)
{
    struct json_object *request = json_object_new_object();

    control_set_text(&request, "command", command);
    return request;
}

struct json_object *control_show(const char *what, const struct options *options)
{
    struct json_object *request = control_request("show");

    control_set_text(&request, "what", what);
    control_set_text(&request, "modem", options->modem);
    control_set_text(&request, "interface", options->interface);
    control_set_destination(&request, options->mac);
    if (options_have(options, OPTION_SUPPRESSED))
        control_set(&request, "suppressed", json_object_new_boolean(true));
    return request;
}

struct json_object *control_parse(const char *line, struct error *error)
{
    struct json_object *object = json_tokener_parse(line);

    if (json_object_is_type(object, json_type_object))
        return object;
    json_object_put(object);
    error_format(error, "the gateway sent a line that is no JSON object: %.60s", line);
    return NULL;
}

static bool send_text(int fd, const char *text)
{
    for (ssize_t sent; *text; text += sent) {
        sent = send(fd, text, strlen(text), MSG_NOSIGNAL);
        if (sent < 0 && errno != EINTR)
            return false;
        sent = sent < 0 ? 0 : sent;
    }
    return true;
}

static enum outcome outcome_of(struct json_object *answer, struct error *error)
{
    static const char *const codes[] = {
        [OUTCOME_USAGE] = "invalid",       [OUTCOME_NOT_FOUND] = "not-found",
        [OUTCOME_REFUSED] = "refused",     [OUTCOME_TIMEOUT] = "timeout",
        [OUTCOME_CANCELLED] = "cancelled",
    };

    if (row_flag(answer, "ok"))
        return OUTCOME_DONE;
    error_format(error, "%s", row_text(answer, "error").text);
    if (strcmp(row_text(answer, "code").text, "denied") == 0) /* by dlep-nats */
        return OUTCOME_REFUSED;
    for (enum outcome outcome = OUTCOME_USAGE; outcome < ARRAY_SIZE(codes); outcome++)
        if (strcmp(codes[outcome], row_text(answer, "code").text) == 0)
            return outcome;
    return OUTCOME_FAILED;
}

static enum outcome read_answer(struct exchange *exchange, FILE *stream, struct error *error)
{
    const struct options *options = exchange->options;
    enum outcome outcome = OUTCOME_FAILED;
    char *line = NULL;
    size_t capacity = 0;

    for (;;) {
        ssize_t length = getline(&line, &capacity, stream);

        if (length <= 0 || line[length - 1] != '\n') {
            if (!error->text[0])
                error_format(error, "gateway %s %s", options->gateway ?: options->name,
                             ferror(stream) && errno == EAGAIN
                                 ? "does not answer; is its process stopped?"
                                 : "closed the connection before its answer was complete");
            break;
        }
        line[length - 1] = '\0';
        if (strncmp(line, CLOSING_LINE, strlen(CLOSING_LINE)) == 0) {
            exchange->answer = control_parse(line, error);
            outcome = exchange->answer ? outcome_of(exchange->answer, error) : OUTCOME_FAILED;
            break;
        }
        if (exchange->visit && !exchange->visit(line, exchange->context, error)) {
            outcome = error->text[0] ? OUTCOME_FAILED : OUTCOME_DONE;
            break;
        }
    }
    free(line);
    return outcome;
}

/* With a time limit on the socket, Ctrl-Z and `fg` interrupt a read, and stdio would give up. */
static ssize_t read_on(void *fd, char *bytes, size_t capacity)
{
    return TEMP_FAILURE_RETRY(read(*(int *)fd, bytes, capacity));
}

static enum outcome converse(struct exchange *exchange, const char *request, struct error *error)
{
    const char *name = exchange->options->name;
    int fd = locate_socket(name, exchange->patience_ms, error);

    if (fd < 0)
        return OUTCOME_FAILED;

    FILE *stream = send_text(fd, request) && send_text(fd, "\n")
                       ? fopencookie(&fd, "r", (cookie_io_functions_t){.read = read_on})
                       : NULL;

    if (!stream) {
        error_format(error, "cannot ask gateway %s: %s", name, strerror(errno));
        close(fd);
        return OUTCOME_FAILED;
    }

    enum outcome outcome = read_answer(exchange, stream, error);

    fclose(stream);
    close(fd);
    return outcome;
}

static enum outcome converse_remotely(struct exchange *exchange, struct json_object *request,
                                      struct error *error)
{
    FILE *stream = remote_ask(exchange->options, request, exchange->patience_ms, error);

    if (!stream)
        return OUTCOME_FAILED;

    enum outcome outcome = read_answer(exchange, stream, error);

    fclose(stream);
    return outcome;
}

static enum outcome run(struct exchange *exchange, struct json_object *request, struct error *error)
{
    const char *text = request ? row_json(request) : NULL;
    enum outcome outcome = !text ? fail(OUTCOME_FAILED, error, "out of memory")
                           : exchange->options->gateway
                               ? converse_remotely(exchange, request, error)
                               : converse(exchange, text, error);

    json_object_put(request);
    return outcome;
}

enum outcome control_list(const struct options *options, struct json_object *request,
                          control_visitor *visit, void *context, struct error *error)
{
    struct exchange exchange = {
        .options = options,
        .patience_ms = options_have(options, OPTION_FOLLOW) ? 0 : options->timeout_ms ?: PATIENCE_MS,
        .visit = visit,
        .context = context,
    };
    enum outcome outcome = run(&exchange, request, error);

    json_object_put(exchange.answer);
    return outcome;
}

enum outcome control_ask(const struct options *options, struct json_object *request,
                         struct json_object **answer, struct error *error)
{
    /* Without --timeout only the gateway knows how long it will wait for the modem. */
    struct exchange exchange = {
        .options = options,
        .patience_ms = options->timeout_ms ? options->timeout_ms + PATIENCE_MS : 0,
    };
    enum outcome outcome = run(&exchange, request, error);

    *answer = exchange.answer;
    return outcome;
}

struct options control_options(const struct options *options)
{
    struct options bare = *options;

    bare.given &= OPTION_NAME | OPTION_NATS;
    bare.modem = bare.interface = bare.mac = bare.address = bare.sort = NULL;
    bare.since = bare.events = NULL;
    bare.condition_count = bare.limit = 0;
    return bare;
}

static bool keep_row(const char *line, void *row, struct error *error)
{
    *(struct json_object **)row = control_parse(line, error);
    return false;
}

struct json_object *control_first_row(const struct options *options, const char *what,
                                      enum outcome *outcome, struct error *error)
{
    const struct options bare = control_options(options);
    struct json_object *row = NULL;

    *outcome = control_list(&bare, control_show(what, &bare), keep_row, &row, error);
    return row;
}
