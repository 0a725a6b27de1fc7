/* Writes a request's line. Which fields suit which command is for the gateway to judge. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "feed/request/request.h"

static const char *const commands[] = {
    [DLEPFEED_ASK_LINK] = "link-request",
    [DLEPFEED_ASK_ANNOUNCE] = "announce",
    [DLEPFEED_ASK_DOWN] = "down",
    [DLEPFEED_ASK_SESSION_UPDATE] = "session-update",
    [DLEPFEED_ASK_END_SESSION] = "end-session",
};

static void put_string(FILE *out, const char *text)
{
    fputc('"', out);
    for (const uint8_t *at = (const uint8_t *)text; *at; at++)
        fprintf(out, *at < ' ' || *at == '"' || *at == '\\' ? "\\u%04x" : "%c", *at);
    fputc('"', out);
}

static void put_addresses(FILE *out, const char *key, const struct dlepfeed_address *addresses,
                          uint32_t count)
{
    if (!count)
        return;
    fprintf(out, ",\"%s\":", key);
    for (uint32_t i = 0; i < count; i++)
        fprintf(out, "%c\"%s\"", i ? ',' : '[', dlepfeed_address_text(&addresses[i]).text);
    fputc(']', out);
}

static void put_metrics(FILE *out, const struct dlepfeed_metrics *metrics)
{
    const char *comma = "", *name;

    if (!metrics->present)
        return;
    fputs(",\"metrics\":{", out);
    for (unsigned metric = 0; (name = dlepfeed_metric_name(metric)); metric++) {
        if (metrics->present >> metric & 1) {
            fprintf(out, "%s\"%s\":%" PRIu64, comma, name, dlepfeed_metric_value(metrics, metric));
            comma = ",";
        }
    }
    fputc('}', out);
}

static bool are_addresses(const struct dlepfeed_address *addresses, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        if (!addresses || (addresses[i].version != 4 && addresses[i].version != 6))
            return false;
    return true;
}

static const char *find_fault(const struct dlepfeed_request *request)
{
    if (!request || request->size < sizeof(*request))
        return "request.size must be the size of the request";
    if (request->type >= ARRAY_SIZE(commands) || !commands[request->type])
        return "request.type is none that this library knows";
    if (!request->modem || strlen(request->modem) >= sizeof(struct dlepfeed_name))
        return "a request names its modem as HOST[:PORT][%INTERFACE]";
    if ((uint64_t)request->add_count + request->drop_count > DLEPFEED_MAX_REQUEST_ADDRESSES)
        return "a request takes 256 addresses at most";
    if (!are_addresses(request->add, request->add_count) ||
        !are_addresses(request->drop, request->drop_count))
        return "a request's addresses are of version 4 or 6";
    return NULL;
}

int request_compose(const struct dlepfeed_request *request, char **line, size_t *length,
                    struct dlepfeed_error *error)
{
    const char *fault = find_fault(request);

    if (fault)
        return segment_fail(error, EINVAL, "%s", fault);

    FILE *out = open_memstream(line, length);

    if (!out)
        return segment_fail(error, ENOMEM, "no memory for a request");
    fprintf(out, "{\"command\":\"%s\",\"modem\":", commands[request->type]);
    put_string(out, request->modem);
    if (request->mac.length)
        fprintf(out, ",\"mac\":\"%s\"", dlepfeed_mac_text(&request->mac).text);
    if (request->timeout_ms)
        fprintf(out, ",\"timeout_ms\":%" PRIu32, request->timeout_ms);
    put_metrics(out, &request->metrics);
    put_addresses(out, "add", request->add, request->add_count);
    put_addresses(out, "drop", request->drop, request->drop_count);
    fputs("}\n", out);

    bool failed = ferror(out);

    if (fclose(out) == 0 && !failed && *line)
        return 0;
    free(*line);
    return segment_fail(error, ENOMEM, "no memory for a request");
}
