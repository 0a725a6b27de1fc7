/* The rows of `show neighbors`, which are the feed's JSON and the penalty; and the command `data`.
 */
#include "control/neighbors.h"

#include <stdio.h>
#include <stdlib.h>

#include "libdlepfeed/json/event.h"
#include "libdlepfeed/neighbor.h"
#include "modules/ipnd/neighbors.h"
#include "table/read.h"

#define SLOTS_PER_STEP 32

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

    listing_add_dampening(row, client->gateway, &entry->penalty);
    client_row(client, row);
}

bool neighbors_list(struct client *client)
{
    const struct neighbors *neighbors = client->gateway->workers[0]->neighbors;
    struct listing *listing = &client->listing;
    struct table_row entry;

    if (!neighbors)
        return false;

    uint32_t end = table_read_end(&neighbors->links.table);
    char *text = malloc(JSON_EVENT_MAX);

    client->broken |= !text;
    for (unsigned i = 0; text && i < SLOTS_PER_STEP && listing->at < end; i++, listing->at++)
        if (table_read(&neighbors->links.table, listing->at, &entry))
            add_row(client, &entry, text);
    free(text);
    return !client->broken && listing->at < end;
}

bool arguments_read_direction(struct json_object *value, struct arguments *arguments,
                              struct error *error)
{
    static const char *const names[] = {
        [REQUEST_DATA_RECEIVED] = "received",
        [REQUEST_DATA_RECEIVED_GROUP] = "received-group",
        [REQUEST_DATA_SENT] = "sent",
    };
    const char *name = json_object_get_string(value);

    for (; arguments->data.direction < ARRAY_SIZE(names); arguments->data.direction++)
        if (strcmp(name, names[arguments->data.direction]) == 0)
            return true;
    return error_set(error, "'%s' is not received, received-group or sent", name);
}

bool arguments_read_address(struct json_object *value, struct arguments *arguments,
                            struct error *error)
{
    return ip_addr_parse(json_object_get_string(value), &arguments->data.address) ||
           error_set(error, "'%s' is not an IP address", json_object_get_string(value));
}

bool arguments_read_eid(struct json_object *value, struct arguments *arguments, struct error *error)
{
    return snprintf(arguments->data.eid, sizeof(arguments->data.eid), "%s",
                    json_object_get_string(value)) <= IPND_EID_MAX ||
           error_set(error, "it is longer than %d bytes", IPND_EID_MAX);
}

void neighbors_report_data(struct client *client, const struct arguments *arguments)
{
    struct worker *worker = client->gateway->workers[0];
    const char *name = arguments->filter.modem.interface;
    int interface = name[0] ? settings_find_port(gateway_settings(client->gateway), name) : -1;

    if (!worker->neighbors) {
        client_fail(client, "refused", "data: ipnd.enabled is off");
        return;
    }
    if (name[0] && interface < 0) {
        client_fail(client, "invalid", "data: the gateway has no port %s", name);
        return;
    }

    struct request *request = calloc(1, sizeof(*request));

    if (!request || !(request->data = malloc(sizeof(*request->data)))) {
        free(request);
        client->broken = true;
        return;
    }
    request->kind = REQUEST_DATA;
    request->ticket = client->ticket;
    *request->data = arguments->data;
    request->data->interface = interface;
    snprintf(client->subject.text, sizeof(client->subject.text), "data of %s",
             ip_addr_text(&arguments->data.address).text);
    mailbox_post(&worker->inbox, &request->mail, MAIL_NEIGHBORS_REQUEST);
    client_await(client, 1, NEVER);
}
