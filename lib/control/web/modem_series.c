/* No label holds text that a modem chose, so no modem can multiply its series. */
#include "control/web/modem_series.h"

#include <inttypes.h>
#include <stdarg.h>

#include "control/metrics.h"

#define SERIES_MAX_BYTES (64 * MIB)
#define LABELS_MAX 512
#define US_PER_S (NS_PER_S / NS_PER_US)
#define MS_PER_S (NS_PER_S / NS_PER_MS)

/* The text format keeps a metric's samples together, so each has a part of the answer. */
static const struct family {
    const char *name, *type, *help;
    const char *key;
    bool is_metric;   /* the key is within `metrics` */
    bool is_negated;  /* a flag's opposite */
    uint64_t divisor; /* to the metric's unit, if that differs */
} families[] = {
    {"modem_up", "gauge", "Whether the modem has a session", "missing", .is_negated = true},
    {"modem_flaps_total", "counter", "Sessions that it has lost", .key = "flaps"},
    {"modem_uptime_seconds", "gauge", "The age of its session", "uptime_ms", .divisor = MS_PER_S},
    {"modem_destinations", "gauge", "Destinations that it reports", .key = "destinations"},
    {"modem_destinations_suppressed", "gauge", "Of those, withheld by flap dampening",
     .key = "suppressed"},
    {"modem_quality", "gauge", "The mean quality of its links, from 0 to 100", .key = "quality"},
    {"modem_cdrr_bps", "gauge", "Its own current receive rate", "cdrr", .is_metric = true},
    {"modem_cdrt_bps", "gauge", "Its own current transmit rate", "cdrt", .is_metric = true},
    {"modem_latency_seconds", "gauge", "Its own latency", "latency", .is_metric = true,
     .divisor = US_PER_S},
};

_Static_assert(ARRAY_SIZE(families) == ANSWER_PARTS, "each has a part");

void modem_series_request(const struct settings *settings, char request[static ANSWER_REQUEST_MAX])
{
    snprintf(request, ANSWER_REQUEST_MAX,
             "{\"command\":\"show\",\"what\":\"modems\",\"quality\":true,\"sort\":\"modem\","
             "\"limit\":%" PRIu32 "}",
             settings->max_series_modems);
}

PRINTF(2, 3) static bool append(struct queue *part, const char *format, ...)
{
    char text[2 * LABELS_MAX];
    va_list arguments;

    va_start(arguments, format);

    const int length = vsnprintf(text, sizeof(text), format, arguments);

    va_end(arguments);
    return (size_t)length < sizeof(text) && queue_append(part, text, length);
}

static const char *text_in(struct json_object *row, const char *key)
{
    return json_object_get_string(json_object_object_get(row, key));
}

static bool make_labels(struct json_object *row, char labels[static LABELS_MAX])
{
    static const char *const plain[][2] = {
        {"port", "interface"}, {"protocol", "protocol"}, {"name", "name"}, {"radio", "radio_id"}};
    struct ip_endpoint endpoint = {.port =
                                       json_object_get_int(json_object_object_get(row, "port"))};
    FILE *out = fmemopen(labels, LABELS_MAX, "w");

    if (!out)
        return false;
    ip_addr_parse(text_in(row, "modem") ?: "", &endpoint.addr);
    metrics_write_label(out, "modem", ip_endpoint_text(&endpoint).text);
    for (size_t i = 0; i < ARRAY_SIZE(plain); i++) {
        if (text_in(row, plain[i][1])) {
            fputc(',', out);
            metrics_write_label(out, plain[i][0], text_in(row, plain[i][1]));
        }
    }
    return fclose(out) == 0;
}

static bool add_sample(struct queue *part, const struct family *family, const char *labels,
                       struct json_object *row)
{
    struct json_object *member = json_object_object_get(
        family->is_metric ? json_object_object_get(row, "metrics") : row, family->key);
    const uint64_t value =
        family->is_negated ? !json_object_get_boolean(member) : json_object_get_uint64(member);

    if (!member)
        return true;
    if (part->length == 0 &&
        !append(part, METRICS_HEADER, family->name, family->help, family->name, family->type))
        return false;
    if (family->divisor)
        return append(part, "dlepgw_%s{%s} %.15g\n", family->name, labels,
                      (double)value / (double)family->divisor);
    return append(part, "dlepgw_%s{%s} %" PRIu64 "\n", family->name, labels, value);
}

static bool add_modem(struct answer *answer, struct json_object *row)
{
    char labels[LABELS_MAX];
    bool added = make_labels(row, labels);

    for (size_t i = 0; added && i < ARRAY_SIZE(families); i++)
        added = add_sample(&answer->parts[i], &families[i], labels, row);
    return added;
}

static bool add_omitted(struct answer *answer, struct json_object *closing)
{
    const char *name = "modems_without_series";
    const uint64_t known = json_object_get_uint64(json_object_object_get(closing, "matched"));

    return append(&answer->parts[ANSWER_PARTS - 1], METRICS_HEADER "dlepgw_%s %" PRIu64 "\n", name,
                  "Modems beyond metrics.max-modems", name, "gauge", name, known - answer->rows);
}

static bool take(struct answer *answer, struct span line)
{
    struct json_tokener *tokener = json_tokener_new();
    struct json_object *row =
        tokener ? json_tokener_parse_ex(tokener, (const char *)line.data, (int)line.length) : NULL;
    const bool taken = row && (json_object_object_get(row, "ok") ? add_omitted(answer, row)
                                                                 : add_modem(answer, row));

    json_object_put(row);
    if (tokener)
        json_tokener_free(tokener);
    return taken;
}

const struct answer_format modem_series_format = {take, SERIES_MAX_BYTES, .is_rationed = false};
