#include "control/dialog.h"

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

    link_for_each_metric(metric, metrics->present)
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

void dialog_row(struct dialog *dialog, struct json_object *row)
{
    const int flags = JSON_C_TO_STRING_PLAIN | JSON_C_TO_STRING_NOSLASHESCAPE;
    size_t length;
    const char *text = row ? json_object_to_json_string_length(row, flags, &length) : NULL;

    if (!text || !queue_append(&dialog->output, text, length) ||
        !queue_append(&dialog->output, "\n", 1))
        dialog->broken = true;
    json_object_put(row);
}

static struct json_object *closing_line(bool ok)
{
    struct json_object *line = json_object_new_object();

    field_add(line, "ok", json_object_new_boolean(ok));
    return line;
}

struct json_object *dialog_success(void)
{
    return closing_line(true);
}

void dialog_fail(struct dialog *dialog, const char *code, const char *format, ...)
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
    dialog_row(dialog, line);
    counter_inc(&dialog->gateway->control_counters.control_errors);
}

/* An answer that comes later finds no dialog with its ticket. */
static void stop_waiting(struct dialog *dialog)
{
    dialog->awaited = 0;
    dialog->ticket++;
    timer_cancel(&dialog->timeout);
}

static void time_out(struct timer *timer, UNUSED uint64_t now_ns)
{
    struct dialog *dialog = container_of(timer, struct dialog, timeout);

    stop_waiting(dialog);
    dialog_fail(dialog, "timeout", "%s: no answer in time", dialog->subject.text);
}

void dialog_await(struct dialog *dialog, uint32_t count, uint64_t timeout_ns)
{
    struct gateway *gateway = dialog->gateway;

    dialog->awaited = count;
    if (count == 0)
        dialog_row(dialog, dialog_success());
    else if (timeout_ns != NEVER)
        timer_set(&gateway->timers, &dialog->timeout, gateway->roster.now_ns + timeout_ns);
}

void dialog_answered(struct dialog *dialog, const struct request *request)
{
    if (--dialog->awaited > 0)
        return;
    stop_waiting(dialog);
    if (request->outcome != REQUEST_DONE) {
        dialog_fail(dialog, request->outcome == REQUEST_REFUSED ? "refused" : "cancelled", "%s: %s",
                    dialog->subject.text, request->text);
        return;
    }

    struct json_object *line = dialog_success();

    if (request->kind == REQUEST_DLEP && request->message.type != DLEP_DESTINATION_UPDATE) {
        field_add(line, "status", json_object_new_int(request->status));
        field_add(line, "status_name", json_object_new_string(dlep_status_name(request->status)));
        field_add(line, "status_text", json_object_new_string(request->text));
        field_add_metrics(line, "metrics", &request->metrics);
        field_add_addresses(line, request->addresses.items, request->addresses.count);
    }
    dialog_row(dialog, line);
}

void dialog_init(struct dialog *dialog, struct gateway *gateway, uint32_t number)
{
    *dialog = (struct dialog){.gateway = gateway, .ticket = (uint64_t)number << 32 | 1};
    timer_init(&dialog->timeout, time_out);
}

void dialog_free(struct dialog *dialog)
{
    timer_cancel(&dialog->timeout);
    capture_stop(dialog);
    queue_clear(&dialog->input);
    queue_clear(&dialog->output);
}

/* `length` includes the newline. */
static void run_line(struct dialog *dialog, const char *line, size_t length)
{
    struct json_tokener *tokener = json_tokener_new_ex(DIALOG_DEPTH_MAX);

    if (!tokener) {
        dialog->broken = true;
        return;
    }
    json_tokener_set_flags(tokener, JSON_TOKENER_STRICT | JSON_TOKENER_VALIDATE_UTF8);

    struct json_object *request = json_tokener_parse_ex(tokener, line, (int)length);

    counter_inc(&dialog->gateway->control_counters.control_requests);
    if (json_object_is_type(request, json_type_object))
        commands_run(dialog, request);
    else
        dialog_fail(dialog, "invalid", "a request is one JSON object on one line");
    json_object_put(request);
    json_tokener_free(tokener);
}

bool dialog_step(struct dialog *dialog)
{
    if (dialog->broken || dialog->awaited > 0 || dialog->output.length >= DIALOG_OUTPUT_HIGH)
        return false;
    if (dialog->capture)
        return capture_step(dialog);
    if (dialog->listing.step) {
        if (!dialog->listing.step(dialog)) {
            dialog->listing.step = NULL;
            dialog_row(dialog, dialog_success());
        }
        return true;
    }
    if (dialog->input.length == 0)
        return false;

    const char *line = (const char *)queue_data(&dialog->input);
    const char *end = memchr(line, '\n', min_u64(dialog->input.length, DIALOG_LINE_MAX));

    if (end) {
        run_line(dialog, line, end + 1 - line);
        queue_consume(&dialog->input, end + 1 - line);
    } else if (dialog->input.length >= DIALOG_LINE_MAX) {
        dialog_fail(dialog, "invalid", "the request is longer than %u bytes",
                    (unsigned)DIALOG_LINE_MAX);
        dialog->broken = true;
    }
    return end;
}
