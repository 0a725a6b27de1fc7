/* The rows of `show`, a slice at a time. The tables are read under RCU; no worker is asked. */
#include <math.h>
#include <stdio.h>

#include "base/text.h"
#include "control/client.h"
#include "control/neighbors.h"
#include "control/radios.h"
#include "table/read.h"

#define SLOTS_PER_STEP 16384
#define ROWS_PER_STEP 128

#define add_text(row, key, value) field_add(row, key, json_object_new_string(value))
#define add_number(row, key, value) field_add(row, key, json_object_new_uint64(value))
#define add_flag(row, key, value) field_add(row, key, json_object_new_boolean(value))

static uint64_t ms_between(uint64_t from_ns, uint64_t to_ns)
{
    return (to_ns - min_u64(from_ns, to_ns)) / NS_PER_MS;
}

static struct json_object *new_row(const struct ip_endpoint *endpoint, const char *interface)
{
    struct json_object *row = json_object_new_object();

    add_text(row, "modem", ip_addr_text(&endpoint->addr).text);
    add_number(row, "port", endpoint->port);
    add_text(row, "interface", interface);
    return row;
}

static void add_addresses(struct json_object *row, const struct table_addresses *addresses)
{
    field_add_addresses(row, addresses ? addresses->items : NULL, addresses ? addresses->count : 0);
}

static void add_extensions(struct json_object *row, const struct table_identity *identity)
{
    struct json_object *numbers = json_object_new_array_ext(1),
                       *names = json_object_new_array_ext(1);

    for (size_t i = 0; numbers && names && i < identity->extension_count; i++) {
        const char *name = identity->protocol == LINK_PROTOCOL_DRAFT14
                               ? "credit-windowing" /* its only one */
                               : dlep_extension_name(identity->extensions[i]);
        char number[sizeof("65535")];

        snprintf(number, sizeof(number), "%u", identity->extensions[i]);
        json_object_array_add(numbers, json_object_new_int(identity->extensions[i]));
        json_object_array_add(names, json_object_new_string(name ?: number));
    }
    field_add(row, "extensions", numbers);
    field_add(row, "extension_names", names);
}

static void add_attributes(struct json_object *row, const struct table_modem *modem,
                           const struct link_numbers *numbers, const struct span *attachments)
{
    uint8_t list[ATTRIBUTE_LIST_MAX];

    field_add_attributes(
        row, table_attributes(modem, numbers, attachments[LINK_ATTACHMENT_ATTRIBUTES], list));
}

static void add_session(struct json_object *row, const struct gateway *gateway, unsigned worker,
                        const struct table_modem_row *session)
{
    const struct table_identity *identity = &session->modem->identity;

    add_number(row, "modem_id", identity->id);
    add_number(row, "worker", worker);
    add_number(row, "uptime_ms", ms_between(identity->since_ns, gateway->registry.now_ns));
    add_number(row, "heartbeat_ms", identity->heartbeat_ms);
    add_flag(row, "secured_medium", identity->secured_medium);
    add_flag(row, "tls", identity->tls);
    add_number(row, "destinations", session->destination_count);
    field_add_metrics(row, "metrics", &session->metrics);
    add_addresses(row, session->addresses);
    add_attributes(row, session->modem, &session->numbers, session->attachments);
    field_add_modem_flow(row, session->attachments[LINK_ATTACHMENT_FLOW]);
}

static struct json_object *modem_row(const struct gateway *gateway, const struct peer *peer)
{
    struct json_object *row = new_row(&peer_point(peer)->endpoint, peer_interface(peer));
    struct table_modem_row session;
    /* The worker may be ahead of its mail, and the slot another session's by now. */
    bool in_table = peer_in_session(peer) &&
                    table_read_modem(&gateway->workers[peer->call->worker]->links.table,
                                     peer->call->modem_slot, &session) &&
                    session.modem->identity.id == peer->call->id;

    add_text(row, "protocol", link_protocol_names[peer->protocol]);
    add_text(row, "state", peer_in_session(peer) && !in_table ? "terminating" : peer_state(peer));
    add_flag(row, "configured", peer->configured);
    if (peer->cause)
        add_text(row, "cause", peer->cause);
    if (peer->remedy)
        add_text(row, "remedy", peer->remedy);
    add_number(row, "failures", peer->failures);
    add_number(row, "retry_ms", ms_between(peer->registry->now_ns, peer->not_before_ns));
    add_text(row, "peer_type", in_table ? session.modem->peer_type : "");
    add_extensions(row, in_table ? &session.modem->identity : &(struct table_identity){0});
    if (in_table)
        add_session(row, gateway, peer->call->worker, &session);
    return row;
}

static const char *interface_of(const struct gateway *gateway, const struct table_modem *modem)
{
    return gateway_settings(gateway)->ports[modem->identity.interface].name;
}

static void add_radio_id(struct json_object *row, const struct table_identity *identity)
{
    if (identity->protocol == LINK_PROTOCOL_STATELESS)
        add_text(row, "radio_id", mac_text(identity->radio_id, EUI48_LENGTH).text);
}

static struct json_object *radio_row(const struct gateway *gateway,
                                     const struct table_modem_row *radio)
{
    const struct table_identity *identity = &radio->modem->identity;
    struct json_object *row = new_row(&identity->endpoint, interface_of(gateway, radio->modem));

    add_text(row, "protocol", link_protocol_names[identity->protocol]);
    add_radio_id(row, identity);
    add_text(row, "state", radios_status(radio));
    add_flag(row, "configured", false);
    add_number(row, "failures", 0);
    add_number(row, "retry_ms", 0);
    add_text(row, "peer_type", table_peer_type(radio->modem));
    add_extensions(row, identity);
    add_session(row, gateway, 0, radio);
    return row;
}

static bool list_radios(struct client *client)
{
    struct listing *listing = &client->listing;
    struct table_modem_row radio;

    for (unsigned rows = 0; rows < ROWS_PER_STEP; rows++) {
        if (!radios_next(client->gateway, &listing->filter.modem, &listing->at, &radio))
            return false;
        client_row(client, radio_row(client->gateway, &radio));
    }
    return true;
}

static bool list_modems(struct client *client)
{
    struct listing *listing = &client->listing;

    for (unsigned rows = 0; rows < ROWS_PER_STEP; rows++) {
        const struct peer *peer =
            registry_next(&client->gateway->registry, &listing->filter.modem, &listing->at);

        if (!peer) {
            *listing = (struct listing){.step = list_radios, .filter = listing->filter};
            break;
        }
        if (peer->call || !peer_has_twin(peer))
            client_row(client, modem_row(client->gateway, peer));
    }
    return true;
}

void listing_add_dampening(struct json_object *row, const struct gateway *gateway,
                           const struct table_penalty *penalty)
{
    const struct damp_config *config = &gateway_settings(gateway)->tuning.flaps;
    const struct damp_flap flap = {.at_ns = penalty->at_ns, .penalty = penalty->penalty};
    uint64_t now_ns = gateway->registry.now_ns;

    add_flag(row, "suppressed", penalty->suppressed);
    add_number(row, "penalty", llround(damp_penalty(config, &flap, now_ns)));
    if (penalty->suppressed)
        add_number(row, "reuse_ms",
                   ms_between(now_ns, damp_decayed_ns(config, &flap, config->reuse)));
}

static struct json_object *destination_row(const struct gateway *gateway,
                                           const struct table_row *entry)
{
    struct json_object *row =
        new_row(&entry->modem->identity.endpoint, interface_of(gateway, entry->modem));

    add_number(row, "modem_id", entry->modem->identity.id);
    add_radio_id(row, &entry->modem->identity);
    add_text(row, "mac", mac_text(entry->key.mac, entry->key.mac_length).text);
    if (entry->key.id_length > 0)
        add_text(row, "link_id", text_hex((char[2 *LINK_ID_MAX + 1]){0}, link_key_id(&entry->key)));
    field_add_metrics(row, "metrics", &entry->reported);
    add_addresses(row, entry->addresses);
    add_attributes(row, entry->modem, &entry->numbers, entry->attachments);
    field_add_link_flow(
        row,
        table_attachment_span(rcu_dereference(entry->modem->attachments[LINK_ATTACHMENT_FLOW])),
        entry->attachments[LINK_ATTACHMENT_FLOW]);
    if (entry->on_feed)
        field_add_metrics(row, "published", &entry->published);
    listing_add_dampening(row, gateway, &entry->penalty);
    return row;
}

static bool passes(const struct client *client, const struct table_row *entry)
{
    const struct filter *filter = &client->listing.filter;
    const struct link_key *wanted = &filter->key, *key = &entry->key;

    return (wanted->mac_length == 0 ||
            (wanted->mac == key->mac && wanted->mac_length == key->mac_length)) &&
           (wanted->id_length == 0 || span_equal(link_key_id(wanted), link_key_id(key))) &&
           !(entry->penalty.suppressed ? filter->not_suppressed : filter->suppressed) &&
           modem_selector_matches(&filter->modem, &entry->modem->identity.endpoint,
                                  interface_of(client->gateway, entry->modem));
}

static bool list_destinations(struct client *client)
{
    struct listing *listing = &client->listing;
    const struct gateway *gateway = client->gateway;
    const struct radios *radios = gateway_radios(gateway); /* whose table comes last */
    const struct table *table = listing->worker < gateway->worker_count
                                    ? &gateway->workers[listing->worker]->links.table
                                    : &radios->links.table;
    uint32_t end = table_read_end(table), stop = min_u64(end, listing->at + SLOTS_PER_STEP);
    struct table_row entry;

    for (unsigned rows = 0; listing->at < stop && rows < ROWS_PER_STEP; listing->at++) {
        if (table_read(table, listing->at, &entry) && passes(client, &entry)) {
            client_row(client, destination_row(client->gateway, &entry));
            rows++;
        }
    }
    if (listing->at == end) {
        listing->worker++;
        listing->at = 0;
    }
    return listing->worker < gateway->worker_count + (radios != NULL);
}

static void counter_row(void *client, const struct counter_info *info, uint64_t value, bool gauge)
{
    struct json_object *row = json_object_new_object();

    add_text(row, "name", info->name);
    add_number(row, "value", value);
    add_text(row, "help", info->help);
    add_flag(row, "gauge", gauge);
    client_row(client, row);
}

static bool list_counters(struct client *client)
{
    gateway_counters(client->gateway, counter_row, client);
    return false;
}

static void setting_row(void *client, const char *section, const char *key, const char *value,
                        const char *help)
{
    struct json_object *row = json_object_new_object();
    char name[SETTINGS_TEXT_MAX];

    snprintf(name, sizeof(name), "%s.%s", section, key);
    add_text(row, "name", name);
    add_text(row, "value", value);
    add_text(row, "help", help);
    client_row(client, row);
}

static bool list_config(struct client *client)
{
    settings_visit(gateway_settings(client->gateway), setting_row, client);
    return false;
}

bool listing_start(struct client *client, const char *what, const struct filter *filter)
{
    static const struct {
        const char *what;
        bool (*step)(struct client *client);
    } listings[] = {
        {"modems", list_modems},        {"destinations", list_destinations},
        {"setups", radios_list_setups}, {"counters", list_counters},
        {"config", list_config},        {"neighbors", neighbors_list},
    };

    for (size_t i = 0; i < ARRAY_SIZE(listings); i++)
        if (strcmp(what, listings[i].what) == 0)
            client->listing = (struct listing){.step = listings[i].step, .filter = *filter};
    return client->listing.step;
}
