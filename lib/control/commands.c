/* A client's input: each line's command is found among our own and the modules', and run. */
#include <stdlib.h>

#include "control/capture.h"
#include "control/listing.h"
#include "control/module.h"

void client_fail_modem(struct client *client, const struct modem_selector *selector)
{
    gateway_for_each_module(each, client->gateway) {
        const struct module_control *control = each->module->control;

        if (each->state && control->explain && control->explain(each->state, client, selector))
            return;
    }
    list_for_each(node, &client->gateway->history.lost) {
        const struct history_modem *lost = &container_of(node, struct history_record, age)->modem;
        const char *port = gateway_port_name(client->gateway, lost->interface);

        if (modem_selector_matches(selector, &lost->endpoint, port)) {
            client_fail(client, "not-found", "%s has no session: it is lost; see `clear lost`",
                        modem_name(&lost->endpoint, port).text);
            return;
        }
    }
    client_fail(client, "not-found", "no modem %s is known", modem_selector_text(selector).text);
}

static void show(UNUSED void *state, struct client *client, const struct arguments *arguments)
{
    listing_start(client, arguments);
}

static void clear_dampening(UNUSED void *state, struct client *client,
                            const struct arguments *arguments)
{
    uint32_t count = 0;

    client->gateway->state.penalties_were_cleared = true;
    gateway_for_each_module(each, client->gateway)
        if (each->state && each->module->control->clear_dampening)
            count += each->module->control->clear_dampening(each->state, client, arguments);
    if (count == 0 && arguments->given & ARGUMENT_MODEM)
        client_fail_modem(client, &arguments->filter.modem);
    else
        client_await(client, count, NEVER);
}

static void clear_lost(UNUSED void *state, struct client *client, const struct arguments *arguments)
{
    struct json_object *line = client_success();

    field_add_number(line, "cleared", show_clear_lost(client->gateway, &arguments->filter.modem));
    client_row(client, line);
}

static void list_fixed(void *names, const char *name)
{
    if (names)
        json_object_array_add(names, json_object_new_string(name));
}

static void reload(UNUSED void *state, struct client *client,
                   UNUSED const struct arguments *arguments)
{
    struct json_object *names = json_object_new_array();
    struct error error;

    if (gateway_reload(client->gateway, list_fixed, names, &error)) {
        struct json_object *line = client_success();

        field_add(line, "restart_needed", names);
        client_row(client, line);
    } else {
        json_object_put(names);
        client_fail(client, "refused", "%s", error.text);
    }
}

static void capture(UNUSED void *state, struct client *client, const struct arguments *arguments)
{
    capture_start(client, &arguments->filter.modem);
}

#define LINK (ARGUMENT_MODEM | ARGUMENT_MAC | ARGUMENT_LINK_ID)
#define CHOICE                                                                            \
    (ARGUMENT_WHERE | ARGUMENT_SORT | ARGUMENT_LIMIT | ARGUMENT_SINCE | ARGUMENT_EVENTS | \
     ARGUMENT_FOLLOW | ARGUMENT_SEARCH | ARGUMENT_QUALITY)

static const struct module_control own = {
    .fields = show_fields,
    .arguments_size = sizeof(struct show_arguments),
    .commands =
        (const struct command[]){
            {"show", show, ARGUMENT_WHAT, LINK | ARGUMENT_INTERFACE | ARGUMENT_SUPPRESSED | CHOICE},
            {"clear-lost", clear_lost, 0, ARGUMENT_MODEM | ARGUMENT_INTERFACE},
            {"clear-dampening", clear_dampening, 0, LINK},
            {"capture", capture, 0, ARGUMENT_MODEM | ARGUMENT_INTERFACE},
            {"reload", reload, 0, 0},
            {0},
        },
};

/* False if it has no command of that name. */
static bool run_among(const struct module_control *control, void *state, struct client *client,
                      const char *name, struct json_object *request)
{
    const struct command *command = control->commands;
    struct error error;

    while (command && command->name && strcmp(name, command->name) != 0)
        command++;
    if (!command || !command->name)
        return false;

    struct arguments *arguments = calloc(1, max_u64(control->arguments_size, sizeof(*arguments)));

    if (!arguments) {
        client->broken = true;
        return true;
    }
    arguments->settings = gateway_settings(client->gateway);
    if (arguments_read(request, control->fields, command->required, command->optional, arguments,
                       &error))
        command->run(state, client, arguments);
    else
        client_fail(client, "invalid", "%s: %s", name, error.text);
    free(arguments);
    return true;
}

static void run(struct client *client, struct json_object *request)
{
    const char *name = json_object_get_string(json_object_object_get(request, "command")) ?: "";

    if (run_among(&own, NULL, client, name, request))
        return;
    gateway_for_each_module(each, client->gateway)
        if (run_among(each->module->control, each->state, client, name, request))
            return;
    client_fail(client, "invalid", "there is no command '%s'", name);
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
        run(client, request);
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
    if (client->listing.what)
        return listing_step(client);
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

void client_free(struct client *client)
{
    timer_cancel(&client->timeout);
    capture_stop(client);
    listing_stop(client);
    queue_clear(&client->input);
    queue_clear(&client->output);
}
