/* The commands that ask something of a modem, or of the registry. */
#include <stdlib.h>

#include "modules/dlep/control/fields.h"
#include "modules/dlep/module.h"

static struct registry *registry_of(void *state)
{
    return &((struct dlep_module_state *)state)->registry;
}

static bool explain(void *state, struct client *client, const struct modem_selector *selector)
{
    const struct peer *peer = registry_next(registry_of(state), selector, &(uint32_t){0});

    if (peer)
        client_fail(client, "not-found", "%s has no session: it is %s", peer_name(peer).text,
                    peer_state(peer));
    return peer;
}

/* The one modem that the selector names, or NULL after failing the request. */
static struct peer *find_one(void *state, struct client *client,
                             const struct modem_selector *selector, bool in_session)
{
    struct peer *found = NULL, *peer;
    unsigned count = 0;

    for (uint32_t at = 0; (peer = registry_next(registry_of(state), selector, &at));) {
        if (!in_session || peer_in_session(peer)) {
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
    else
        client_fail_modem(client, selector);
    return NULL;
}

static void describe_response(const struct request *base, struct json_object *line)
{
    const struct modem_request *request = container_of(base, struct modem_request, base);

    field_add_number(line, "status", request->status);
    field_add_text(line, "status_name", dlep_status_name(request->status));
    field_add_text(line, "status_text", base->text);
    field_add_metrics(line, "metrics", &request->metrics);
    field_add_addresses(line, request->addresses.items, request->addresses.count);
}

static struct modem_request *new_request(struct client *client, enum modem_request_kind kind,
                                         const struct arguments *common)
{
    const struct dlep_arguments *arguments = dlep_arguments_of(common);
    struct modem_request *request = client_new_request(
        client, sizeof(*request) + common->address_count * sizeof(*request->changes));

    if (!request)
        return NULL;
    request->kind = kind;
    request->timeout_ns =
        arguments->timeout_ns
            ?: dlep_settings_of(gateway_settings(client->gateway))->request_timeout_ns;
    request->deadline_ns = client->gateway->now_ns + request->timeout_ns;
    request->message = (struct dlep_message){
        .key = common->filter.key,
        .has_hop_action = common->given & ARGUMENT_HOP_CONTROL,
        .hop_action = arguments->hop_action,
        .metrics = arguments->metrics,
        .address_count = common->address_count,
        .addresses = request->changes,
    };
    for (uint32_t i = 0; i < common->address_count; i++)
        request->changes[i] = (struct dlep_address_change){.address = common->addresses[i],
                                                           .add = i < common->added_count};
    return request;
}

static void send_and_await(struct client *client, struct peer *peer, struct modem_request *request)
{
    client_await(client, 1, request->timeout_ns);
    registry_request(peer->connection, request);
}

static void ask_modem(void *state, struct client *client, const struct arguments *arguments,
                      enum dlep_message_type type)
{
    struct peer *peer = find_one(state, client, &arguments->filter.modem, true);
    enum modem_request_kind kind =
        type == DLEP_SESSION_TERMINATION ? REQUEST_TERMINATE : REQUEST_DLEP;
    bool is_admitted = peer && (kind == REQUEST_TERMINATE || client_may_wait(client));
    struct modem_request *request = is_admitted ? new_request(client, kind, arguments) : NULL;

    if (!request)
        return;
    request->message.type = type;
    if (kind == REQUEST_DLEP && type != DLEP_DESTINATION_UPDATE) /* which has no response */
        request->base.describe = describe_response;
    send_and_await(client, peer, request);
}

static void link_request(void *state, struct client *client, const struct arguments *arguments)
{
    /* In draft 14 a request for nothing asks for the metrics. A session of the RFC refuses it. */
    if (arguments->given & (ARGUMENT_METRICS | ARGUMENT_HOP_CONTROL) || registry_of(state)->dialect)
        ask_modem(state, client, arguments, DLEP_LINK_REQUEST);
    else
        client_fail(client, "invalid",
                    "link-request: it needs the field 'metrics' or 'hop_control'");
}

static void announce(void *state, struct client *client, const struct arguments *arguments)
{
    ask_modem(state, client, arguments, DLEP_DESTINATION_ANNOUNCE);
}

static void down(void *state, struct client *client, const struct arguments *arguments)
{
    ask_modem(state, client, arguments, DLEP_DESTINATION_DOWN);
}

static void destination_update(void *state, struct client *client,
                               const struct arguments *arguments)
{
    ask_modem(state, client, arguments, DLEP_DESTINATION_UPDATE);
}

static void update_session(void *state, struct client *client, const struct arguments *arguments)
{
    ask_modem(state, client, arguments, DLEP_SESSION_UPDATE);
}

static void end_session(void *state, struct client *client, const struct arguments *arguments)
{
    ask_modem(state, client, arguments, DLEP_SESSION_TERMINATION);
}

static void report_credit(void *state, struct client *client, const struct arguments *common)
{
    const struct dlep_arguments *arguments = dlep_arguments_of(common);
    struct peer *peer = find_one(state, client, &common->filter.modem, true);
    struct modem_request *request = peer ? new_request(client, REQUEST_CREDIT, common) : NULL;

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
    send_and_await(client, peer, request);
}

static void add_modem(void *state, struct client *client, const struct arguments *arguments)
{
    struct error error;

    if (registry_add(registry_of(state), &arguments->filter.modem, &error))
        client_row(client, client_success());
    else
        client_fail(client, "refused", "%s", error.text);
}

static void remove_modem(void *state, struct client *client, const struct arguments *arguments)
{
    struct peer *peer = find_one(state, client, &arguments->filter.modem, false);

    if (peer) {
        registry_remove(peer);
        client_row(client, client_success());
    }
}

struct history_request {
    struct request base;
    struct links *links;
};

static void forget_flaps(struct mail *mail)
{
    struct history_request *request = container_of(mail, struct history_request, base.mail);

    links_forget_flaps(request->links);
    request_answer(&request->base);
}

/* A request for each session, so that a worker serves its modems between them. */
static uint32_t clear_dampening(void *state, struct client *client,
                                const struct arguments *arguments)
{
    const struct registry *registry = registry_of(state);
    struct peer *peer;
    uint32_t count = 0;

    for (uint32_t at = 0; (peer = registry_next(registry, &arguments->filter.modem, &at));) {
        struct modem_request *request =
            peer_in_session(peer) ? client_new_request(client, sizeof(*request)) : NULL;

        if (!request)
            continue;
        request->kind = REQUEST_CLEAR_PENALTY;
        request->message.key = arguments->filter.key;
        registry_request(peer->connection, request);
        count++;
    }
    for (unsigned i = 0; !arguments->given && i < client->gateway->worker_count; i++) {
        struct history_request *request = client_new_request(client, sizeof(*request));

        if (!request)
            continue;
        request->links = &registry->workers[i]->links;
        mailbox_post(&registry->workers[i]->loop->inbox, &request->base.mail, forget_flaps);
        count++;
    }
    return count;
}

#define MODEM ARGUMENT_MODEM
#define MAC ARGUMENT_MAC
#define ID ARGUMENT_LINK_ID
#define HOP ARGUMENT_HOP_CONTROL
#define TIMEOUT ARGUMENT_TIMEOUT

static const struct command commands[] = {
    {"link-request", link_request, MODEM | MAC, ID | ARGUMENT_METRICS | HOP | TIMEOUT},
    {"announce", announce, MODEM | MAC, ID | ARGUMENT_ADD | TIMEOUT},
    {"down", down, MODEM | MAC, ID | TIMEOUT},
    {"destination-update", destination_update, MODEM | MAC,
     ARGUMENT_METRICS | ARGUMENT_ADD | ARGUMENT_DROP | TIMEOUT},
    {"session-update", update_session, MODEM, ARGUMENT_ADD | ARGUMENT_DROP | HOP | TIMEOUT},
    {"credit", report_credit, MODEM | ARGUMENT_WINDOWS, ARGUMENT_EPOCH | MAC | TIMEOUT},
    {"end-session", end_session, MODEM, TIMEOUT},
    {"add-modem", add_modem, MODEM, 0},
    {"remove-modem", remove_modem, MODEM, 0},
    {0},
};

const struct module_control dlep_control = {
    .commands = commands,
    .fields = dlep_fields,
    .arguments_size = sizeof(struct dlep_arguments),
    .listings = (const struct listing_type[]){{"modems", dlep_list_modems}, {0}},
    .clear_dampening = clear_dampening,
    .explain = explain,
    .knows = dlep_knows,
    .forget = dlep_forget,
    .survey = dlep_survey,
    .metric_groups = dlep_metric_groups,
    .metric_renames = dlep_metric_renames,
    .write_metrics = dlep_write_metrics,
    .alarms = dlep_alarms,
};
