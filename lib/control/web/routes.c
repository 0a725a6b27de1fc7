#include "control/web/routes.h"

#include <netinet/in.h>

#include "base/text.h"
#include "control/metrics.h"
#include "control/web/modem_series.h"
#include "control/web/page.h"

#define PROMETHEUS_TEXT "text/plain; version=0.0.4; charset=utf-8"
#define JSON_LINES "application/x-ndjson"
#define IP4_LOOPBACK_NET 127

static unsigned refuse(struct reply *reply, unsigned status, const char *why)
{
    struct error safe;

    fprintf(reply->out, "%s\n", text_sanitize(safe.text, sizeof(safe.text), span_of_string(why)));
    return status;
}

static unsigned get_health(const struct routes *routes, FILE *out)
{
    unsigned status = MHD_HTTP_OK;

    for (unsigned i = 0; i < routes->answers.gateway->worker_count; i++) {
        if (watchdog_is_stuck(routes->watchdog, i)) {
            fprintf(out, "worker %u is stuck\n", i);
            status = MHD_HTTP_SERVICE_UNAVAILABLE;
        }
    }
    if (status == MHD_HTTP_OK)
        fputs("ok\n", out);
    return status;
}

static unsigned get_metrics(struct routes *routes, struct reply *reply)
{
    struct gateway *gateway = routes->answers.gateway;
    char request[ANSWER_REQUEST_MAX];

    if (!reply->answer && gateway_settings(gateway)->per_modem_series) {
        modem_series_request(gateway_settings(gateway), request);
        reply->answer = answers_find(&routes->answers, request, &modem_series_format);
    }
    if (reply->answer && reply->answer->state == ANSWER_UNDER_WAY)
        return ROUTES_WAIT;
    metrics_write(gateway, routes->watchdog, reply->out);
    /* If memory did not allow the modems' series, the totals matter all the more. */
    if (reply->answer && reply->answer->state == ANSWER_DONE)
        answer_write(reply->answer, reply->out);
    reply->type = PROMETHEUS_TEXT;
    return MHD_HTTP_OK;
}

static unsigned get_listing(struct routes *routes, struct MHD_Connection *connection,
                            const char *what, struct reply *reply)
{
    char request[ANSWER_REQUEST_MAX];
    struct error error;

    if (!reply->answer && !page_request(what, connection, request, &error))
        return refuse(reply, MHD_HTTP_BAD_REQUEST, error.text);
    if (!reply->answer && reply->may_wait)
        reply->answer = answers_find(&routes->answers, request, &page_format);
    if (!reply->answer)
        return refuse(reply, MHD_HTTP_TOO_MANY_REQUESTS, "too many listings are under way");
    if (reply->answer->state == ANSWER_UNDER_WAY)
        return ROUTES_WAIT;
    if (reply->answer->state == ANSWER_BROKEN)
        return refuse(reply, MHD_HTTP_INSUFFICIENT_STORAGE, "the rows are too long; ask for fewer");
    answer_write(reply->answer, reply->out);
    reply->type = JSON_LINES;
    return reply->answer->state == ANSWER_DONE ? MHD_HTTP_OK : MHD_HTTP_BAD_REQUEST;
}

static bool is_loopback(const struct ip_addr *address)
{
    return ip_addr_is4(address) ? ip_addr_bytes4(address)[0] == IP4_LOOPBACK_NET
                                : memcmp(address->bytes, &in6addr_loopback, IP6_LENGTH) == 0;
}

/*
 * A web site can point its own name at 127.0.0.1, and then read what is meant for this host alone.
 * The browser still sends that name.
 */
static bool is_rebound(const struct settings *settings, struct MHD_Connection *connection)
{
    const char *host = MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Host");
    char name[INET6_ADDRSTRLEN];

    if (!is_loopback(&settings->metrics_listen.addr) || !host || host[0] == '[')
        return false;
    snprintf(name, sizeof(name), "%.*s", (int)strcspn(host, ":"), host);
    return strcasecmp(name, "localhost") != 0 && !ip_addr_parse(name, &(struct ip_addr){0});
}

unsigned routes_get(struct routes *routes, struct MHD_Connection *connection, const char *path,
                    struct reply *reply)
{
    const struct settings *settings = gateway_settings(routes->answers.gateway);

    if (strcmp(path, "/health") == 0)
        return get_health(routes, reply->out);
    if (strcmp(path, "/metrics") == 0)
        return get_metrics(routes, reply);
    if (!settings->status_page)
        return refuse(reply, MHD_HTTP_NOT_FOUND,
                      "There are /metrics and /health. The status page needs metrics.page = on.");
    if (is_rebound(settings, connection))
        return refuse(reply, MHD_HTTP_FORBIDDEN, "Open this page as localhost, or by its address.");
    if (strncmp(path, PAGE_LISTINGS, strlen(PAGE_LISTINGS)) == 0)
        return get_listing(routes, connection, path + strlen(PAGE_LISTINGS), reply);
    if (page_write_file(path, reply->out, &reply->type))
        return MHD_HTTP_OK;
    return refuse(reply, MHD_HTTP_NOT_FOUND, "There are /, /metrics and /health.");
}
