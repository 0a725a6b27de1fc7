/* `show status` and `show interfaces`: the gateway in sum, and by port. */
#include <stdio.h>
#include <unistd.h>

#include "control/listing.h"
#include "control/module.h"

static void survey_tables(const struct gateway *gateway, struct survey *survey)
{
    for (unsigned i = 0; i < gateway->table_count; i++) {
        const struct table *table = &gateway->tables[i]->table;
        const uint32_t end = __atomic_load_n(&table->modem_slots.end, __ATOMIC_RELAXED);
        struct table_modem_row row;

        for (uint32_t slot = 0; slot < end; slot++) {
            if (table_read_modem(table, slot, &row)) {
                survey->ports[row.modem->identity.interface].modems++;
                survey->ports[row.modem->identity.interface].destinations += row.destination_count;
            }
        }
        survey->suppressed += counter_read(&gateway->tables[i]->gauges.destinations_suppressed);
    }
}

static void take_survey(const struct gateway *gateway, struct survey *survey)
{
    *survey = (struct survey){0};
    survey_tables(gateway, survey);
    list_for_each(node, &gateway->history.lost) {
        const struct history_record *record = container_of(node, struct history_record, age);

        survey->ports[record->modem.interface].missing += show_is_only_remembered(gateway, record);
    }
    gateway_for_each_module(each, gateway)
        if (each->module->control->survey)
            each->module->control->survey(each->state, gateway, survey);
}

static void add_counts(struct json_object *row, const struct survey_counts *counts)
{
    field_add_number(row, "modems", counts->modems);
    field_add_number(row, "missing", counts->missing);
    field_add_number(row, "destinations", counts->destinations);
    field_add_number(row, "neighbors", counts->neighbors);
}

/* For each listing that is empty, a sentence on why. */
static struct json_object *reasons_of(const struct gateway *gateway, const struct survey *survey,
                                      const struct survey_counts *all, unsigned ports_up)
{
    struct json_object *reasons = json_object_new_object();
    char no_port[SETTINGS_TEXT_MAX];

    snprintf(no_port, sizeof(no_port), "%s has no carrier, or no usable address",
             gateway->io_config.interface_count > 1 ? "each port" : gateway_port_name(gateway, 0));

    const char *no_modems = ports_up == 0 ? no_port : survey->no_modems;

    if (all->modems + all->missing == 0 && no_modems)
        field_add_text(reasons, "modems", no_modems);
    if (all->destinations == 0)
        field_add_text(reasons, "destinations",
                       all->modems > 0                  ? "the modems report none"
                       : ports_up == 0                  ? no_port
                       : all->missing > 0 || !no_modems ? "no modem has a session"
                                                        : no_modems);
    if (all->neighbors == 0 && survey->no_neighbors)
        field_add_text(reasons, "neighbors", survey->no_neighbors);
    if (survey->no_setups)
        field_add_text(reasons, "setups", survey->no_setups);
    return reasons;
}

bool show_status(UNUSED void *state, struct client *client)
{
    const struct gateway *gateway = client->gateway;
    const struct settings *settings = gateway_settings(gateway);
    struct json_object *row = json_object_new_object();
    struct survey_counts all = {0};
    struct survey survey;
    unsigned ports_up = 0;

    take_survey(gateway, &survey);
    for (unsigned i = 0; i < settings->port_count; i++) {
        all.modems += survey.ports[i].modems;
        all.missing += survey.ports[i].missing;
        all.destinations += survey.ports[i].destinations;
        all.neighbors += survey.ports[i].neighbors;
        ports_up += gateway->port_is_up[i];
    }
    field_add_time(row, "time", gateway, gateway->now_ns);
    field_add_text(row, "name", settings->name);
    field_add_text(row, "version", DLEPGW_VERSION);
    field_add_number(row, "pid", getpid());
    field_add_number(row, "uptime_ms", ms_between(gateway->opened_ns, gateway->now_ns));
    field_add_text(row, "io", settings->backend == IO_BACKEND_DPDK ? "dpdk" : "kernel");
    field_add_number(row, "workers", gateway->worker_count);
    field_add_number(row, "interfaces", settings->port_count);
    field_add_number(row, "interfaces_up", ports_up);
    add_counts(row, &all);
    field_add_number(row, "lost", gateway->history.lost_count);
    field_add_number(row, "suppressed", survey.suppressed);
    field_add(row, "why_empty", reasons_of(gateway, &survey, &all, ports_up));
    listing_row(client, row);
    return false;
}

static struct json_object *interface_row(const struct gateway *gateway, unsigned port,
                                         const struct survey_counts *counts)
{
    const struct io_interface_config *config = &gateway->io_config.interfaces[port];
    struct json_object *row = json_object_new_object(), *addresses = json_object_new_array_ext(1);

    for (unsigned i = 0; addresses && i < config->address_count; i++)
        json_object_array_add(addresses,
                              json_object_new_string(ip_prefix_text(&config->addresses[i]).text));
    field_add_text(row, "interface", config->name);
    field_add_text(row, "device", config->port);
    if (config->vlan)
        field_add_number(row, "vlan", config->vlan);
    field_add_text(row, "state", gateway->port_is_up[port] ? "up" : "down");
    field_add_number(
        row, "state_ms",
        ms_between(gateway->port_changed_ns[port] ?: gateway->opened_ns, gateway->now_ns));
    field_add(row, "addresses", addresses);
    add_counts(row, counts);
    return row;
}

bool show_interfaces(UNUSED void *state, struct client *client)
{
    const struct gateway *gateway = client->gateway;
    const char *only = client->listing.filter.modem.interface;
    struct survey survey;

    take_survey(gateway, &survey);
    for (unsigned port = 0; port < gateway->io_config.interface_count; port++)
        if (!only[0] || strcmp(only, gateway_port_name(gateway, port)) == 0)
            listing_row(client, interface_row(gateway, port, &survey.ports[port]));
    return false;
}
