#include "control/client.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/text.h"

void client_line(struct client *client, const char *text, size_t length)
{
    if (!text || !queue_append(&client->output, text, length) ||
        !queue_append(&client->output, "\n", 1))
        client->broken = true;
}

void client_row(struct client *client, struct json_object *row)
{
    size_t length = 0;
    const char *text = row_text_of(row, &length);

    client_line(client, text, length);
    json_object_put(row);
}

static struct json_object *closing_line(bool ok)
{
    struct json_object *line = json_object_new_object();

    field_add(line, "ok", json_object_new_boolean(ok));
    return line;
}

struct json_object *client_success(void)
{
    return closing_line(true);
}

void client_fail(struct client *client, const char *code, const char *format, ...)
{
    struct json_object *line = closing_line(false);
    struct error raw, safe;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(raw.text, sizeof(raw.text), format, arguments);
    va_end(arguments);
    text_sanitize(safe.text, sizeof(safe.text), span_of_string(raw.text));
    field_add(line, "code", json_object_new_string(code));
    field_add(line, "error", json_object_new_string(safe.text));
    client_row(client, line);
    counter_inc(&client->gateway->control_counters.control_errors);
}

/* An answer that comes later finds no client with its ticket. */
static void stop_waiting(struct client *client)
{
    client->awaited = 0;
    client->ticket++;
    timer_cancel(&client->timeout);
}

static void time_out(struct timer *timer, UNUSED uint64_t now_ns)
{
    struct client *client = container_of(timer, struct client, timeout);

    stop_waiting(client);
    client_fail(client, "timeout", "%s: no answer in time", client->subject.text);
}

bool client_may_wait(struct client *client)
{
    if (!client->may_wait || client->may_wait(client))
        return true;
    client_fail(client, "refused",
                "too many requests wait for modems; nothing was sent. Await some answers first");
    return false;
}

void *client_new_request(struct client *client, size_t size)
{
    struct request *request = calloc(1, size);

    if (request)
        *request = (struct request){.gateway = client->gateway, .ticket = client->ticket};
    else
        client->broken = true;
    return request;
}

void client_await(struct client *client, uint32_t count, uint64_t timeout_ns)
{
    struct gateway *gateway = client->gateway;

    client->awaited = count;
    if (count == 0)
        client_row(client, client_success());
    else if (timeout_ns != NEVER)
        timer_set(&gateway->timers, &client->timeout, gateway->now_ns + timeout_ns);
}

void client_answered(struct client *client, const struct request *request)
{
    if (--client->awaited > 0)
        return;
    stop_waiting(client);
    if (request->outcome != REQUEST_DONE) {
        client_fail(client, request->outcome == REQUEST_REFUSED ? "refused" : "cancelled", "%s: %s",
                    client->subject.text, request->text);
        return;
    }

    struct json_object *line = client_success();

    if (request->describe)
        request->describe(request, line);
    client_row(client, line);
}

void client_init(struct client *client, struct gateway *gateway, uint32_t number)
{
    *client = (struct client){.gateway = gateway, .ticket = (uint64_t)number << 32 | 1};
    timer_init(&client->timeout, time_out);
}
