/* The rows of `show neighbors`, which are the feed's JSON and the penalty; and IPND's commands. */
#include <stdio.h>
#include <stdlib.h>

#include "control/listing.h"
#include "control/module.h"
#include "libdlepfeed/json/event.h"
#include "libdlepfeed/neighbor.h"
#include "modules/ipnd/neighbors.h"

#define SLOTS_PER_STEP 32

enum {
    ARGUMENT_DIRECTION = ARGUMENT_OWN << 0,
    ARGUMENT_ADDRESS = ARGUMENT_OWN << 1,
    ARGUMENT_EID = ARGUMENT_OWN << 2,
};

struct data_arguments {
    struct arguments common;
    struct data_report data;
};

struct neighbors_request {
    struct request base;
    struct neighbors *neighbors;
    struct data_report data;
};

static void add_row(struct client *client, const struct table_row *entry, char *text)
{
    const struct filter *filter = &client->listing.filter;
    struct neighbor packed;

    if (!neighbor_unpack(entry->attachments[LINK_ATTACHMENT_NEIGHBOR], &packed))
        return;

    const struct dlepfeed_neighbor neighbor = feed_neighbor_of(&packed);

    if ((entry->penalty.suppressed ? filter->not_suppressed : filter->suppressed) ||
        !modem_selector_matches(&filter->modem, &(struct ip_endpoint){packed.address, 0},
                                neighbor.interface))
        return;
    json_put_end(json_put_neighbor(stpcpy(text, "{"), &neighbor), "}");

    struct json_object *row = json_tokener_parse(text);

    row_add_dampening(row, client->gateway, entry);
    listing_row(client, row);
}

static bool list_neighbors(void *state, struct client *client)
{
    const struct neighbors *neighbors = ((struct ipnd_state *)state)->neighbors;
    struct listing *listing = &client->listing;
    struct table_row entry;
    uint32_t end = table_read_end(&neighbors->links.table);
    char *text = malloc(JSON_EVENT_MAX);

    client->broken |= !text;
    for (unsigned i = 0; text && i < SLOTS_PER_STEP && listing->at < end; i++, listing->at++)
        if (table_read(&neighbors->links.table, listing->at, &entry))
            add_row(client, &entry, text);
    free(text);
    return !client->broken && listing->at < end;
}

static void survey(void *state, const struct gateway *gateway, struct survey *survey)
{
    const struct ipnd_state *ipnd = state;
    struct table_modem_row port;

    survey->no_neighbors = ipnd ? "no beacon is heard" : "ipnd.enabled is off";
    for (unsigned i = 0; ipnd && i < gateway->io_config.interface_count; i++)
        if (table_read_modem(&ipnd->neighbors->links.table, i, &port))
            survey->ports[port.modem->identity.interface].neighbors += port.destination_count;
}

static struct data_report *data_of(const struct arguments *common)
{
    return &container_of(common, struct data_arguments, common)->data;
}

static bool read_direction(struct json_object *value, struct arguments *arguments,
                           struct error *error)
{
    static const char *const names[] = {
        [DATA_RECEIVED] = "received",
        [DATA_RECEIVED_GROUP] = "received-group",
        [DATA_SENT] = "sent",
    };
    const char *name = json_object_get_string(value);

    for (; data_of(arguments)->direction < ARRAY_SIZE(names); data_of(arguments)->direction++)
        if (strcmp(name, names[data_of(arguments)->direction]) == 0)
            return true;
    return error_set(error, "'%s' is not received, received-group or sent", name);
}

static bool read_address(struct json_object *value, struct arguments *arguments,
                         struct error *error)
{
    return ip_addr_parse(json_object_get_string(value), &data_of(arguments)->address) ||
           error_set(error, "'%s' is not an IP address", json_object_get_string(value));
}

static bool read_eid(struct json_object *value, struct arguments *arguments, struct error *error)
{
    return snprintf(data_of(arguments)->eid, sizeof(data_of(arguments)->eid), "%s",
                    json_object_get_string(value)) <= IPND_EID_MAX ||
           error_set(error, "it is longer than %d bytes", IPND_EID_MAX);
}

/* Has worker 0 handle a request with that report. False without memory. */
static bool ask(const struct ipnd_state *ipnd, struct client *client,
                const struct data_report *data, mail_handler *handle)
{
    struct neighbors_request *request = client_new_request(client, sizeof(*request));

    if (!request)
        return false;
    request->neighbors = ipnd->neighbors;
    request->data = *data;
    mailbox_post(&ipnd->neighbors->worker->inbox, &request->base.mail, handle);
    return true;
}

static void take_data(struct mail *mail)
{
    struct neighbors_request *request = container_of(mail, struct neighbors_request, base.mail);
    const char *refusal = neighbors_take_data(request->neighbors, &request->data);

    if (refusal)
        request_fail(&request->base, REQUEST_REFUSED, "%s", refusal);
    else
        request_answer(&request->base);
}

static void report_data(void *state, struct client *client, const struct arguments *arguments)
{
    const char *name = arguments->filter.modem.interface;
    struct data_report *data = data_of(arguments);

    data->interface = name[0] ? settings_find_port(gateway_settings(client->gateway), name) : -1;
    if (!state) {
        client_fail(client, "refused", "data: ipnd.enabled is off");
    } else if (name[0] && data->interface < 0) {
        client_fail(client, "invalid", "data: the gateway has no port %s", name);
    } else if (ask(state, client, data, take_data)) {
        snprintf(client->subject.text, sizeof(client->subject.text), "data of %s",
                 ip_addr_text(&data->address).text);
        client_await(client, 1, NEVER);
    }
}

static void clear_penalties(struct mail *mail)
{
    struct neighbors_request *request = container_of(mail, struct neighbors_request, base.mail);
    struct neighbors *neighbors = request->neighbors;

    for (unsigned i = 0; i < neighbors->port_count; i++)
        links_clear_penalty(&neighbors->links, &neighbors->ports[i].modem, NULL);
    links_forget_flaps(&neighbors->links);
    request_answer(&request->base);
}

/* Neighbours have no modem and no MAC to be named by. */
static uint32_t clear_dampening(void *state, struct client *client,
                                const struct arguments *arguments)
{
    return !arguments->given && ask(state, client, &(struct data_report){0}, clear_penalties);
}

static const struct command commands[] = {
    {"data", report_data, ARGUMENT_DIRECTION | ARGUMENT_ADDRESS, ARGUMENT_INTERFACE | ARGUMENT_EID},
    {0},
};

static const struct field fields[] = {
    {"direction", json_type_string, read_direction},
    {"address", json_type_string, read_address},
    {"eid", json_type_string, read_eid},
    {0},
};

static const struct metric_group metric_groups[] = {
    {"ipnd_drop_", "ipnd_dropped_total", "Malformed IPND beacons dropped"},
    {0},
};

static const struct alarm alarms[] = {
    {"ipnd_over_limit", "DTN neighbours are refused: ipnd.max-neighbors is reached"},
    {"ipnd_over_sender_limit", "DTN neighbours are refused: ipnd.max-per-sender is reached"},
    {"ipnd_unread", "IPND beacons are dropped: ipnd.byte-rate is reached"},
    {"ipnd_over_rate", "DTN neighbours' changes wait: ipnd.change-rate is reached"},
    {"ipnd_addresses_uncounted", "a DTN neighbour may outlast its link: too many addresses"},
    {0},
};

const struct module_control ipnd_control = {
    .commands = commands,
    .fields = fields,
    .arguments_size = sizeof(struct data_arguments),
    .listings = (const struct listing_type[]){{"neighbors", list_neighbors}, {0}},
    .survey = survey,
    .clear_dampening = clear_dampening,
    .metric_groups = metric_groups,
    .alarms = alarms,
};
