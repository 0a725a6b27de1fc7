#include "control/client.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/text.h"

void field_add(struct json_object *object, const char *key, struct json_object *value)
{
    const unsigned flags = JSON_C_OBJECT_ADD_KEY_IS_NEW | JSON_C_OBJECT_ADD_CONSTANT_KEY;

    if (!object || json_object_object_add_ex(object, key, value, flags) != 0)
        json_object_put(value);
}

void field_add_metrics(struct json_object *object, const char *key,
                       const struct link_metrics *metrics)
{
    struct json_object *values = json_object_new_object();

    for_each_bit(metric, metrics->present)
        field_add(values, link_metric_info[metric].name,
                  json_object_new_uint64(link_metric_get(metrics, metric)));
    field_add(object, key, values);
}

void field_add_addresses(struct json_object *object, const struct link_address *items,
                         uint32_t count)
{
    struct json_object *lists[] = {json_object_new_array_ext(1), json_object_new_array_ext(1)};

    for (uint32_t i = 0; lists[0] && lists[1] && i < count; i++)
        json_object_array_add(lists[items[i].is_subnet],
                              json_object_new_string(link_address_text(&items[i]).text));
    field_add(object, "addresses", lists[0]);
    field_add(object, "subnets", lists[1]);
}

static struct json_object *attribute_value(const struct attribute *attribute)
{
    char hex[2 * ATTRIBUTE_LIST_MAX];

    switch (attribute->type) {
    case ATTRIBUTE_UNSIGNED:
        return json_object_new_uint64(attribute_number(attribute));
    case ATTRIBUTE_SIGNED:
        return json_object_new_int64((int64_t)attribute_number(attribute));
    case ATTRIBUTE_FLAG:
        return json_object_new_boolean(attribute_number(attribute) != 0);
    case ATTRIBUTE_TEXT:
        return json_object_new_string((const char *)attribute->value.data);
    default:
        return json_object_new_string(text_hex(hex, attribute->value));
    }
}

void field_add_attributes(struct json_object *object, struct span list)
{
    struct json_object *values = list.length > 0 ? json_object_new_object() : NULL;
    struct attribute attribute;

    if (!values)
        return;
    for (size_t cursor = 0; attribute_next(list, &cursor, &attribute);) {
        struct json_object *value = attribute_value(&attribute);

        if (json_object_object_add(values, attribute.name, value) != 0)
            json_object_put(value);
    }
    field_add(object, "attributes", values);
}

void client_row(struct client *client, struct json_object *row)
{
    const int flags = JSON_C_TO_STRING_PLAIN | JSON_C_TO_STRING_NOSLASHESCAPE;
    size_t length;
    const char *text = row ? json_object_to_json_string_length(row, flags, &length) : NULL;

    if (!text || !queue_append(&client->output, text, length) ||
        !queue_append(&client->output, "\n", 1))
        client->broken = true;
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

void client_await(struct client *client, uint32_t count, uint64_t timeout_ns)
{
    struct gateway *gateway = client->gateway;

    client->awaited = count;
    if (count == 0)
        client_row(client, client_success());
    else if (timeout_ns != NEVER)
        timer_set(&gateway->timers, &client->timeout, gateway->registry.now_ns + timeout_ns);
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

    if (request->kind == REQUEST_DLEP && request->message.type != DLEP_DESTINATION_UPDATE) {
        field_add(line, "status", json_object_new_int(request->status));
        field_add(line, "status_name", json_object_new_string(dlep_status_name(request->status)));
        field_add(line, "status_text", json_object_new_string(request->text));
        field_add_metrics(line, "metrics", &request->metrics);
        field_add_addresses(line, request->addresses.items, request->addresses.count);
    }
    client_row(client, line);
}

void client_init(struct client *client, struct gateway *gateway, uint32_t number)
{
    *client = (struct client){.gateway = gateway, .ticket = (uint64_t)number << 32 | 1};
    timer_init(&client->timeout, time_out);
}

void client_free(struct client *client)
{
    timer_cancel(&client->timeout);
    capture_stop(client);
    queue_clear(&client->input);
    queue_clear(&client->output);
}

/* `length` includes the newline. */
static void run_line(struct client *client, const char *line, size_t length)
{
    struct json_tokener *tokener = json_tokener_new_ex(CLIENT_DEPTH_MAX);

    if (!tokener) {
        client->broken = true;
        return;
    }
    json_tokener_set_flags(tokener, JSON_TOKENER_STRICT | JSON_TOKENER_VALIDATE_UTF8);

    struct json_object *request = json_tokener_parse_ex(tokener, line, (int)length);

    counter_inc(&client->gateway->control_counters.control_requests);
    if (json_object_is_type(request, json_type_object))
        commands_run(client, request);
    else
        client_fail(client, "invalid", "a request is one JSON object on one line");
    json_object_put(request);
    json_tokener_free(tokener);
}

bool client_step(struct client *client)
{
    if (client->broken || client->awaited > 0 || client->output.length >= CLIENT_OUTPUT_HIGH)
        return false;
    if (client->capture)
        return capture_step(client);
    if (client->listing.step) {
        if (!client->listing.step(client)) {
            client->listing.step = NULL;
            client_row(client, client_success());
        }
        return true;
    }
    if (client->input.length == 0)
        return false;

    const char *line = (const char *)queue_data(&client->input);
    const char *end = memchr(line, '\n', min_u64(client->input.length, CLIENT_LINE_MAX));

    if (end) {
        run_line(client, line, end + 1 - line);
        queue_consume(&client->input, end + 1 - line);
    } else if (client->input.length >= CLIENT_LINE_MAX) {
        client_fail(client, "invalid", "the request is longer than %u bytes",
                    (unsigned)CLIENT_LINE_MAX);
        client->broken = true;
    }
    return end;
}
