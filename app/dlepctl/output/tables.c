/* One list of columns and one function that fills them for each table. */
#include "output/tables.h"

static void fill_modem(struct grid_row *out, struct json_object *row)
{
    struct phrase *cell = out->cells;
    bool in_session = row_member(row, "modem_id");

    *cell++ = format_modem(row_text(row, "modem").text, row_number(row, "port"), "");
    *cell++ = row_text(row, "name");
    *cell++ = row_text(row, "interface");
    *cell++ = row_text(row, "protocol");
    *cell++ = row_text(row, "radio_id");
    *cell++ = row_text(row, "state");
    *cell++ = in_session ? format_period(row_number(row, "uptime_ms")) : phrase_of("-");
    *cell++ = row_member(row, "downtime_ms") ? format_period(row_number(row, "downtime_ms"))
                                             : phrase_of("");
    *cell++ = in_session ? row_text(row, "destinations") : phrase_of("-");
    *cell++ = row_text(row, "quality");
    *cell++ = row_number(row, "suppressed") ? row_text(row, "suppressed") : phrase_of("");
    *cell++ = phrase_of(row_flag(row, "tls") ? "yes" : "");
    *cell++ =
        row_number(row, "retry_ms") ? format_period(row_number(row, "retry_ms")) : phrase_of("");
    *cell = row_text(row, "peer_type");
    if (!in_session && row_member(row, "cause"))
        out->notes[0] = phrase_printf("cause: %s", row_text(row, "cause").text);
    if (!in_session && row_member(row, "remedy"))
        out->notes[1] = phrase_printf("remedy: %s", row_text(row, "remedy").text);
}

const struct table table_of_modems = {
    .what = "modems",
    .columns =
        (const struct grid_column[]){
            {.title = "MODEM"},
            {.title = "NAME", .optional = true, .rare = true},
            {.title = "INTERFACE"},
            {.title = "PROTOCOL", .optional = true, .usual = "dlep"},
            {.title = "RADIO", .optional = true},
            {.title = "STATE"},
            {.title = "UPTIME", .right = true},
            {.title = "DOWN", .right = true, .optional = true, .rare = true},
            {.title = "DESTS", .right = true},
            {.title = "QUALITY", .right = true, .optional = true, .rare = true},
            {.title = "SUPPRESSED", .right = true, .optional = true, .rare = true},
            {.title = "TLS", .optional = true},
            {.title = "RETRY", .right = true, .optional = true},
            {.title = "PEER TYPE", .optional = true},
            {0},
        },
    .cut_last = true,
    .fill = fill_modem,
};

/* The bucket has modems with sessions only, and nothing that changes by the second. */
static void fill_published_modem(struct grid_row *out, struct json_object *row)
{
    struct phrase *cell = out->cells;

    *cell++ = format_modem(row_text(row, "modem").text, row_number(row, "port"), "");
    *cell++ = row_text(row, "interface");
    *cell++ = row_text(row, "protocol");
    *cell++ = row_metric(row, LINK_CDRR);
    *cell++ = row_metric(row, LINK_CDRT);
    *cell++ = phrase_of(row_flag(row, "tls") ? "yes" : "");
    *cell = row_text(row, "peer_type");
}

const struct table table_of_published_modems = {
    .what = "modems",
    .columns =
        (const struct grid_column[]){
            {.title = "MODEM"},
            {.title = "INTERFACE"},
            {.title = "PROTOCOL", .optional = true, .usual = "dlep"},
            {.title = "RX", .right = true},
            {.title = "TX", .right = true},
            {.title = "TLS", .optional = true},
            {.title = "PEER TYPE", .optional = true},
            {0},
        },
    .cut_last = true,
    .fill = fill_published_modem,
};

static void fill_gateway(struct grid_row *out, struct json_object *row)
{
    struct phrase *cell = out->cells;

    *cell++ = row_text(row, "gateway_state");
    *cell++ = format_period(row_number(row, "age_ms"));
    *cell++ = row_text(row, "modems");
    *cell++ = row_text(row, "links");
    *cell++ = row_text(row, "owed");
    *cell++ = row_text(row, "refused");
    *cell = row_member(row, "requests") ? row_text(row, "requests") : phrase_of("off");
}

const struct table table_of_gateways = {
    .what = "gateways",
    .columns =
        (const struct grid_column[]){
            {.title = "STATE"},
            {.title = "AGE", .right = true},
            {.title = "MODEMS", .right = true},
            {.title = "LINKS", .right = true},
            {.title = "OWED", .right = true},
            {.title = "REFUSED", .right = true, .optional = true, .usual = "0"},
            {.title = "REQUESTS", .right = true},
            {0},
        },
    .fill = fill_gateway,
};

/* The first address or subnet, and how many more there are. */
static struct phrase first_address(struct json_object *row)
{
    struct json_object *addresses = row_member(row, "addresses");
    struct json_object *subnets = row_member(row, "subnets");
    size_t count = row_count(addresses) + row_count(subnets);

    if (count == 0)
        return phrase_of("");

    const char *first = json_object_get_string(
        json_object_array_get_idx(row_count(addresses) ? addresses : subnets, 0));

    return count == 1 ? phrase_of(first) : phrase_printf("%s +%zu", first, count - 1);
}

static void note_suppression(struct grid_row *out, struct json_object *row)
{
    if (row_flag(row, "suppressed"))
        out->notes[0] = phrase_printf("suppressed for another %s, penalty %s",
                                      format_period(row_number(row, "reuse_ms")).text,
                                      row_text(row, "penalty").text);
}

static void fill_destination(struct grid_row *out, struct json_object *row)
{
    struct phrase *cell = out->cells;

    *cell++ = row_modem_name(row);
    *cell++ = row_destination(row);
    *cell++ = row_metric(row, LINK_CDRR);
    *cell++ = row_metric(row, LINK_CDRT);
    *cell++ = row_metric(row, LINK_LATENCY);
    *cell++ = row_metric(row, LINK_RLQR);
    *cell++ =
        row_member(row_member(row, "metrics"), "rlqr") ? phrase_of("") : row_text(row, "quality");
    *cell++ = row_text(row_member(row, "metrics"), "hop_count");
    *cell++ = row_text(row_member(row, "flow"), "tid");
    *cell++ = row_text(row_member(row, "flow"), "paused");
    *cell = first_address(row);
    note_suppression(out, row);
}

const struct table table_of_destinations = {
    .what = "destinations",
    .columns =
        (const struct grid_column[]){
            {.title = "MODEM"},
            {.title = "MAC"},
            {.title = "RX", .right = true},
            {.title = "TX", .right = true},
            {.title = "LATENCY", .right = true},
            {.title = "RLQ", .right = true},
            {.title = "QUALITY", .right = true, .optional = true, .rare = true},
            {.title = "HOPS", .right = true, .optional = true},
            {.title = "TID", .right = true, .optional = true},
            {.title = "PAUSED", .optional = true},
            {.title = "ADDRESS", .optional = true},
            {0},
        },
    .cut_last = true,
    .fill = fill_destination,
};

static void fill_setup(struct grid_row *out, struct json_object *row)
{
    out->cells[0] = row_text(row, "radio_id");
    out->cells[1] = phrase_of(row_flag(row, "configured") ? "settings" : "command");
    out->cells[2] = row_text(row, row_member(row, "mac") ? "mac" : "status");
    out->cells[3] = first_address(row);
}

const struct table table_of_setups = {
    .what = "setups",
    .columns =
        (const struct grid_column[]){
            {.title = "RADIO"},
            {.title = "FROM"},
            {.title = "SETUP"},
            {.title = "ADDRESS", .optional = true},
            {0},
        },
    .cut_last = true,
    .fill = fill_setup,
};

static void fill_neighbor(struct grid_row *out, struct json_object *row)
{
    struct json_object *services = row_member(row, "services");
    struct phrase *cell = out->cells;

    *cell++ = row_text(row, "eid").text[0] ? row_text(row, "eid") : phrase_of("-");
    *cell++ = row_text(row, "address");
    *cell++ = row_text(row, "interface");
    *cell++ = phrase_of(row_flag(row, "bidirectional") ? "two-way" : "heard");
    *cell++ = row_number(row, "period")
                  ? format_period(row_number(row, "period") * (NS_PER_S / NS_PER_MS))
                  : phrase_of("-");
    for (size_t i = 0; i < row_count(services); i++) {
        struct json_object *service = json_object_array_get_idx(services, i);

        phrase_list(cell,
                    format_service(row_text(service, "type").text, row_number(service, "tag"),
                                   row_text(service, "address").text, row_number(service, "port"))
                        .text);
    }
    note_suppression(out, row);
}

const struct table table_of_neighbors = {
    .what = "neighbors",
    .columns =
        (const struct grid_column[]){
            {.title = "EID"},
            {.title = "ADDRESS"},
            {.title = "INTERFACE"},
            {.title = "LINK"},
            {.title = "PERIOD", .right = true},
            {.title = "SERVICES", .optional = true},
            {0},
        },
    .cut_last = true,
    .fill = fill_neighbor,
};

static void fill_interface(struct grid_row *out, struct json_object *row)
{
    struct phrase *cell = out->cells;

    *cell++ = row_text(row, "interface");
    *cell++ = row_text(row, "state");
    *cell++ = format_period(row_number(row, "state_ms"));
    *cell++ = row_text(row, "modems");
    *cell++ = row_text(row, "missing");
    *cell++ = row_text(row, "destinations");
    *cell++ = row_text(row, "neighbors");
    *cell = row_text(row, "addresses");
    if (strcmp(row_text(row, "state").text, "up") != 0)
        out->notes[0] = phrase_of("it has no carrier, or no usable address");
}

const struct table table_of_interfaces = {
    .what = "interfaces",
    .columns =
        (const struct grid_column[]){
            {.title = "INTERFACE"},
            {.title = "STATE"},
            {.title = "FOR", .right = true},
            {.title = "MODEMS", .right = true},
            {.title = "MISSING", .right = true},
            {.title = "DESTS", .right = true},
            {.title = "NEIGHBORS", .right = true, .optional = true, .usual = "0"},
            {.title = "ADDRESSES", .optional = true},
            {0},
        },
    .cut_last = true,
    .fill = fill_interface,
};

static void fill_named_value(struct grid_row *out, struct json_object *row)
{
    out->cells[0] = row_text(row, "name");
    out->cells[1] = row_text(row, "value");
    out->cells[2] = row_text(row, "help");
}

const struct table table_of_counters = {
    .what = "counters",
    .columns =
        (const struct grid_column[]){
            {.title = "COUNTER"},
            {.title = "VALUE", .right = true},
            {.title = "MEANING"},
            {0},
        },
    .cut_last = true,
    .fill = fill_named_value,
};

const struct table table_of_settings = {
    .what = "config",
    .columns = (const struct grid_column[]){{.title = "SETTING"}, {.title = "VALUE"}, {0}},
    .fill = fill_named_value,
};
