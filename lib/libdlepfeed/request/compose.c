/* Writes a request's line. Which fields suit which command is for the gateway to judge. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "libdlepfeed/request/request.h"

static const char *const commands[] = {
    [DLEPFEED_ASK_LINK] = "link-request",
    [DLEPFEED_ASK_ANNOUNCE] = "announce",
    [DLEPFEED_ASK_DOWN] = "down",
    [DLEPFEED_ASK_SESSION_UPDATE] = "session-update",
    [DLEPFEED_ASK_END_SESSION] = "end-session",
    [DLEPFEED_ASK_CREDIT] = "credit",
    [DLEPFEED_ASK_UPDATE] = "destination-update",
    [DLEPFEED_ASK_DATA] = "data",
};

static const char *const hop_controls[] = {
    [DLEPFEED_HOP_RESET] = "reset",
    [DLEPFEED_HOP_TERMINATE] = "terminate",
    [DLEPFEED_HOP_DIRECT] = "direct",
    [DLEPFEED_HOP_SUPPRESS] = "suppress",
};

static const char *const directions[] = {
    [DLEPFEED_DATA_RECEIVED] = "received",
    [DLEPFEED_DATA_RECEIVED_GROUP] = "received-group",
    [DLEPFEED_DATA_SENT] = "sent",
};

#define DATA_TEXT_MAX 1024

/* Of the first release's request, which ended with its metrics. */
#define LEAST_SIZE offsetof(struct dlepfeed_request, link_id)

static void put_string(FILE *out, const char *text)
{
    fputc('"', out);
    for (const uint8_t *at = (const uint8_t *)text; *at; at++)
        fprintf(out, *at < ' ' || *at == '"' || *at == '\\' ? "\\u%04x" : "%c", *at);
    fputc('"', out);
}

static void put_text(FILE *out, const char *key, const char *text)
{
    if (!text)
        return;
    fprintf(out, ",\"%s\":", key);
    put_string(out, text);
}

static void put_data(FILE *out, const struct dlepfeed_data *data)
{
    put_text(out, "direction", directions[data->direction]);
    put_text(out, "address", dlepfeed_address_text(&data->address).text);
    put_text(out, "interface", data->interface);
    put_text(out, "eid", data->eid);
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

static void put_ledger(FILE *out, const struct dlepfeed_ledger *ledger)
{
    const char *comma = "";

    if (!ledger)
        return;
    if (ledger->epoch)
        fprintf(out, ",\"epoch\":%" PRIu64, ledger->epoch);
    fputs(",\"windows\":[", out);
    for (size_t i = 0; i < ARRAY_SIZE(ledger->accounts); i++) {
        const struct dlepfeed_account *account = &ledger->accounts[i];

        if (account->is_open) {
            fprintf(out, "%s{\"fid\":%u,\"spent\":%" PRIu64 "%s}", comma, account->fid,
                    account->spent, account->wants_more ? ",\"more\":true" : "");
            comma = ",";
        }
    }
    fputc(']', out);
}

static bool are_addresses(const struct dlepfeed_address *addresses, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        if (!addresses || (addresses[i].version != 4 && addresses[i].version != 6))
            return false;
    return true;
}

static bool is_data(const struct dlepfeed_data *data)
{
    return data && data->direction < ARRAY_SIZE(directions) && directions[data->direction] &&
           are_addresses(&data->address, 1) && strlen(data->interface ?: "") <= DATA_TEXT_MAX &&
           strlen(data->eid ?: "") <= DATA_TEXT_MAX;
}

static const char *find_fault(const struct dlepfeed_request *request)
{
    if (request->size < LEAST_SIZE)
        return "request.size must be the size of the request";
    if (request->hop_control >= ARRAY_SIZE(hop_controls))
        return "request.hop_control is none that this library knows";
    if (request->link_id.length > sizeof(request->link_id.bytes))
        return "a link identifier has 32 bytes at most";
    if (request->type >= ARRAY_SIZE(commands) || !commands[request->type])
        return "request.type is none that this library knows";
    if (request->type == DLEPFEED_ASK_DATA && !is_data(request->data))
        return "request.data needs a direction and an address, and takes an EID of 1,024 bytes";
    if (request->modem ? strlen(request->modem) >= sizeof(struct dlepfeed_name)
                       : request->type != DLEPFEED_ASK_DATA)
        return "a request names its modem as HOST[:PORT][%INTERFACE]";
    if ((uint64_t)request->add_count + request->drop_count > DLEPFEED_MAX_REQUEST_ADDRESSES)
        return "a request takes 256 addresses at most";
    if (!are_addresses(request->add, request->add_count) ||
        !are_addresses(request->drop, request->drop_count))
        return "a request's addresses are of version 4 or 6";
    return NULL;
}

int request_compose(const struct dlepfeed_request *given, char **line, size_t *length,
                    struct dlepfeed_error *error)
{
    struct dlepfeed_request whole = {0}, *request = &whole;

    if (given)
        memcpy(&whole, given, min_u64(given->size, sizeof(whole)));

    const char *fault = find_fault(request);

    if (fault)
        return segment_fail(error, EINVAL, "%s", fault);

    FILE *out = open_memstream(line, length);

    if (!out)
        return segment_fail(error, ENOMEM, "no memory for a request");
    fprintf(out, "{\"command\":\"%s\"", commands[request->type]);
    put_text(out, "modem", request->modem);
    if (request->type == DLEPFEED_ASK_DATA)
        put_data(out, request->data);
    if (request->mac.length)
        fprintf(out, ",\"mac\":\"%s\"", dlepfeed_mac_text(&request->mac).text);
    if (request->link_id.length)
        fprintf(out, ",\"link_id\":\"%s\"", dlepfeed_link_id_text(&request->link_id).text);
    if (request->hop_control)
        fprintf(out, ",\"hop_control\":\"%s\"", hop_controls[request->hop_control]);
    if (request->timeout_ms)
        fprintf(out, ",\"timeout_ms\":%" PRIu32, request->timeout_ms);
    put_metrics(out, &request->metrics);
    put_ledger(out, request->ledger);
    put_addresses(out, "add", request->add, request->add_count);
    put_addresses(out, "drop", request->drop, request->drop_count);
    fputs("}\n", out);

    bool failed = ferror(out);

    if (fclose(out) == 0 && !failed && *line)
        return 0;
    free(*line);
    return segment_fail(error, ENOMEM, "no memory for a request");
}
