/* The control socket's commands. Each ends its answer, starts a listing, or awaits the workers. */
#include <stdlib.h>

#include "control/arguments.h"
#include "control/neighbors.h"
#include "control/radios.h"

struct command {
    const char *name;
    void (*run)(struct client *client, const struct command *command,
                const struct arguments *arguments);
    unsigned required, optional;
    enum dlep_message_type message;
};

static void show(struct client *client, UNUSED const struct command *command,
                 const struct arguments *arguments)
{
    if (!listing_start(client, arguments->what, &arguments->filter))
        client_fail(client, "invalid",
                    "show: '%s' is not modems, destinations, neighbors, setups, counters or config",
                    arguments->what);
}

/* The one modem that the selector names, or NULL after failing the request. */
static struct peer *find_one(struct client *client, const struct modem_selector *selector,
                             bool in_session)
{
    struct peer *found = NULL, *other = NULL, *peer;
    unsigned count = 0;

    for (uint32_t at = 0; (peer = registry_next(&client->gateway->registry, selector, &at));) {
        if (in_session && !peer_in_session(peer)) {
            other = peer;
        } else {
            found = peer;
            count++;
        }
    }
    if (count == 1) {
        client->subject = peer_name(found);
        return found;
    }
    if (count > 1)
        client_fail(client, "not-found", "%u modems match %s; name one as HOST:PORT%%INTERFACE",
                    count, modem_selector_text(selector).text);
    else if (other)
        client_fail(client, "not-found", "%s has no session: it is %s", peer_name(other).text,
                    peer_state(other));
    else if (radios_match(client->gateway, selector))
        client_fail(client, "refused", "%s is a stateless radio, which has no session to ask",
                    modem_selector_text(selector).text);
    else
        client_fail(client, "not-found", "no modem %s is known",
                    modem_selector_text(selector).text);
    return NULL;
}

static struct request *new_request(struct client *client, enum request_kind kind,
                                   const struct arguments *arguments)
{
    size_t change_bytes = arguments->change_count * sizeof(*arguments->changes);
    struct request *request = calloc(1, sizeof(*request) + change_bytes);

    if (!request) {
        client->broken = true;
        return NULL;
    }
    request->kind = kind;
    request->ticket = client->ticket;
    request->timeout_ns = arguments->timeout_ns;
    request->deadline_ns = client->gateway->registry.now_ns + arguments->timeout_ns;
    request->message = (struct dlep_message){
        .key = arguments->filter.key,
        .has_hop_action = arguments->given & ARGUMENT_HOP_CONTROL,
        .hop_action = arguments->hop_action,
        .metrics = arguments->metrics,
        .address_count = arguments->change_count,
        .addresses = memcpy(request->changes, arguments->changes, change_bytes),
    };
    return request;
}

static void ask_modem(struct client *client, const struct command *command,
                      const struct arguments *arguments)
{
    struct peer *peer = find_one(client, &arguments->filter.modem, true);
    enum request_kind kind =
        command->message == DLEP_SESSION_TERMINATION ? REQUEST_TERMINATE : REQUEST_DLEP;
    struct request *request = peer ? new_request(client, kind, arguments) : NULL;

    if (!request)
        return;
    request->message.type = command->message;
    registry_request(peer->registry, peer->call, request);
    client_await(client, 1, arguments->timeout_ns);
}

static void ask_about_link(struct client *client, const struct command *command,
                           const struct arguments *arguments)
{
    /* In draft 14 a request for nothing asks for the metrics. A session of the RFC refuses it. */
    if (arguments->given & (ARGUMENT_METRICS | ARGUMENT_HOP_CONTROL) || client->gateway->dialect)
        ask_modem(client, command, arguments);
    else
        client_fail(client, "invalid", "%s: it needs the field 'metrics' or 'hop_control'",
                    command->name);
}

static void report_credit(struct client *client, UNUSED const struct command *command,
                          const struct arguments *arguments)
{
    struct peer *peer = find_one(client, &arguments->filter.modem, true);
    struct request *request = peer ? new_request(client, REQUEST_CREDIT, arguments) : NULL;

    if (!request)
        return;
    request->reports = calloc(arguments->report_count + 1, sizeof(*request->reports));
    if (!request->reports) {
        free(request);
        client->broken = true;
        return;
    }
    memcpy(request->reports, arguments->reports,
           arguments->report_count * sizeof(*request->reports));
    request->report_count = arguments->report_count;
    request->epoch = arguments->epoch;
    registry_request(peer->registry, peer->call, request);
    client_await(client, 1, arguments->timeout_ns);
}

static void add_modem(struct client *client, UNUSED const struct command *command,
                      const struct arguments *arguments)
{
    struct error error;

    if (registry_add(&client->gateway->registry, &arguments->filter.modem, &error))
        client_row(client, client_success());
    else
        client_fail(client, "refused", "%s", error.text);
}

static void remove_modem(struct client *client, UNUSED const struct command *command,
                         const struct arguments *arguments)
{
    struct peer *peer = find_one(client, &arguments->filter.modem, false);

    if (peer) {
        registry_remove(peer);
        client_row(client, client_success());
    }
}

/* A request for each session, so that a worker serves its modems between them. */
static void clear_dampening(struct client *client, UNUSED const struct command *command,
                            const struct arguments *arguments)
{
    struct gateway *gateway = client->gateway;
    struct request *request;
    struct peer *peer;
    uint32_t count = 0;

    for (uint32_t at = 0;
         (peer = registry_next(&gateway->registry, &arguments->filter.modem, &at));) {
        if (peer_in_session(peer) &&
            (request = new_request(client, REQUEST_CLEAR_PENALTY, arguments))) {
            registry_request(&gateway->registry, peer->call, request);
            count++;
        }
    }
    for (unsigned i = 0; !arguments->given && i < gateway->worker_count; i++) {
        if ((request = new_request(client, REQUEST_CLEAR_PENALTY, arguments))) {
            mailbox_post(&gateway->workers[i]->inbox, &request->mail, MAIL_REQUEST);
            count++;
        }
    }
    if ((arguments->given ? radios_match(gateway, &arguments->filter.modem) : !!gateway->setups) &&
        (request = new_request(client, REQUEST_CLEAR_PENALTY, arguments))) {
        request->radios = arguments->filter.modem;
        mailbox_post(&gateway->workers[0]->inbox, &request->mail, MAIL_RADIOS_CLEAR_PENALTY);
        count++;
    }
    if (!arguments->given && gateway->reach &&
        (request = new_request(client, REQUEST_CLEAR_PENALTY, arguments))) {
        mailbox_post(&gateway->workers[0]->inbox, &request->mail, MAIL_NEIGHBORS_REQUEST);
        count++;
    }
    if (count == 0 && arguments->given & ARGUMENT_MODEM)
        find_one(client, &arguments->filter.modem, true);
    else
        client_await(client, count, NEVER);
}

static void list_fixed(void *names, const char *name)
{
    if (names)
        json_object_array_add(names, json_object_new_string(name));
}

static void reload(struct client *client, UNUSED const struct command *command,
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

static void capture(struct client *client, UNUSED const struct command *command,
                    const struct arguments *arguments)
{
    capture_start(client, &arguments->filter.modem);
}

static void report_data(struct client *client, UNUSED const struct command *command,
                        const struct arguments *arguments)
{
    neighbors_report_data(client, arguments);
}

#define MODEM ARGUMENT_MODEM
#define MAC ARGUMENT_MAC
#define ID ARGUMENT_LINK_ID
#define HOP ARGUMENT_HOP_CONTROL
#define TIMEOUT ARGUMENT_TIMEOUT

static const struct command commands[] = {
    {"show", show, ARGUMENT_WHAT, MODEM | MAC | ID | ARGUMENT_INTERFACE | ARGUMENT_SUPPRESSED, 0},
    {"link-request", ask_about_link, MODEM | MAC, ID | ARGUMENT_METRICS | HOP | TIMEOUT,
     DLEP_LINK_REQUEST},
    {"announce", ask_modem, MODEM | MAC, ID | ARGUMENT_ADD | TIMEOUT, DLEP_DESTINATION_ANNOUNCE},
    {"down", ask_modem, MODEM | MAC, ID | TIMEOUT, DLEP_DESTINATION_DOWN},
    {"destination-update", ask_modem, MODEM | MAC,
     ARGUMENT_METRICS | ARGUMENT_ADD | ARGUMENT_DROP | TIMEOUT, DLEP_DESTINATION_UPDATE},
    {"session-update", ask_modem, MODEM, ARGUMENT_ADD | ARGUMENT_DROP | HOP | TIMEOUT,
     DLEP_SESSION_UPDATE},
    {"credit", report_credit, MODEM | ARGUMENT_WINDOWS, ARGUMENT_EPOCH | MAC | TIMEOUT, 0},
    {"end-session", ask_modem, MODEM, TIMEOUT, DLEP_SESSION_TERMINATION},
    {"add-modem", add_modem, MODEM, 0, 0},
    {"remove-modem", remove_modem, MODEM, 0, 0},
    {"clear-dampening", clear_dampening, 0, MODEM | MAC | ID, 0},
    {"setup-radio", radios_set_up, ARGUMENT_RADIO_ID | ARGUMENT_STATUS, 0, 0},
    {"setup-destination", radios_set_up, ARGUMENT_RADIO_ID | MAC, ARGUMENT_ADD, 0},
    {"clear-setup", radios_clear_setup, ARGUMENT_RADIO_ID, MAC, 0},
    {"data", report_data, ARGUMENT_DIRECTION | ARGUMENT_ADDRESS, ARGUMENT_INTERFACE | ARGUMENT_EID,
     0},
    {"capture", capture, 0, MODEM | ARGUMENT_INTERFACE, 0},
    {"reload", reload, 0, 0, 0},
};

void commands_run(struct client *client, struct json_object *request)
{
    const char *name = json_object_get_string(json_object_object_get(request, "command"));
    struct arguments arguments = {.timeout_ns =
                                      gateway_settings(client->gateway)->request_timeout_ns};
    struct error error;

    for (size_t i = 0; name && i < ARRAY_SIZE(commands); i++) {
        const struct command *command = &commands[i];

        if (strcmp(name, command->name) != 0)
            continue;
        if (arguments_read(request, command->required, command->optional, &arguments, &error))
            command->run(client, command, &arguments);
        else
            client_fail(client, "invalid", "%s: %s", name, error.text);
        return;
    }
    client_fail(client, "invalid", "there is no command '%s'", name ? name : "");
}
