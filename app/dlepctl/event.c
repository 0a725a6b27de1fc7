/* The JSON is written directly: a tree for each of a million events would let the feed lap us. */
#include "event.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"
#include "format.h"

/* What `show destinations` has room for. */
#define MAIN_METRICS \
    (LINK_BIT(LINK_CDRR) | LINK_BIT(LINK_CDRT) | LINK_BIT(LINK_LATENCY) | LINK_BIT(LINK_RLQR))

/* libdlepfeed promises strings without control bytes. */
static void print_string(const char *key, const char *text)
{
    printf(",\"%s\":\"", key);
    for (; *text; text++) {
        if (*text == '"' || *text == '\\')
            putchar('\\');
        putchar(*text);
    }
    putchar('"');
}

static void print_addresses(const struct dlepfeed_address *addresses, uint32_t count, bool subnets)
{
    const char *comma = "";

    printf(",\"%s\":[", subnets ? "subnets" : "addresses");
    for (uint32_t i = 0; i < count; i++) {
        if (addresses[i].is_subnet == subnets) {
            printf("%s\"%s\"", comma, dlepfeed_address_text(&addresses[i]).text);
            comma = ",";
        }
    }
    putchar(']');
}

static void print_report(const struct dlepfeed_metrics *metrics,
                         const struct dlepfeed_address *addresses, uint32_t address_count)
{
    const char *comma = "", *name;

    fputs(",\"metrics\":{", stdout);
    for (unsigned metric = 0; (name = dlepfeed_metric_name(metric)); metric++) {
        if (metrics->present >> metric & 1) {
            printf("%s\"%s\":%" PRIu64, comma, name, dlepfeed_metric_value(metrics, metric));
            comma = ",";
        }
    }
    putchar('}');
    print_addresses(addresses, address_count, false);
    print_addresses(addresses, address_count, true);
}

static void print_session(const struct dlepfeed_modem *modem, bool ended)
{
    print_string("protocol", "dlep");
    print_string("state", ended ? "ended" : "in-session");
    print_string("peer_type", modem->peer_type);
    fputs(",\"extensions\":[", stdout);
    for (uint32_t i = 0; i < modem->extension_count; i++)
        printf("%s%u", i ? "," : "", modem->extensions[i]);
    printf("],\"secured_medium\":%s,\"tls\":%s",
           modem->flags & DLEPFEED_SECURED_MEDIUM ? "true" : "false",
           modem->flags & DLEPFEED_TLS ? "true" : "false");
    print_report(&modem->metrics, modem->addresses, modem->address_count);
}

void event_print_json(const struct dlepfeed_event *event)
{
    const struct dlepfeed_modem *modem = event->modem;
    const struct dlepfeed_link *link = event->link;

    printf("{\"event\":\"%s\"", dlepfeed_event_name(event->type));
    if (modem) {
        printf(",\"modem\":\"%s\",\"port\":%u", dlepfeed_address_text(&modem->address).text,
               modem->port);
        print_string("interface", modem->interface);
        printf(",\"modem_id\":%" PRIu64, modem->id);
    }
    if (link) {
        print_string("mac", dlepfeed_mac_text(&link->mac).text);
        if (event->type != DLEPFEED_DOWN)
            print_report(&link->metrics, link->addresses, link->address_count);
    } else if (modem) {
        print_session(modem, event->type == DLEPFEED_MODEM_DOWN);
    }
    puts("}");
}

static void print_time_of_day(uint64_t monotonic_ns)
{
    uint64_t now_ns = clock_now_ns();
    struct timespec wall;
    struct tm local;

    clock_gettime(CLOCK_REALTIME, &wall);

    uint64_t wall_ns = wall.tv_sec * NS_PER_S + wall.tv_nsec;
    time_t then = clock_timespec(wall_ns - now_ns + monotonic_ns).tv_sec;

    localtime_r(&then, &local);
    printf("%02d:%02d:%02d ", local.tm_hour, local.tm_min, local.tm_sec);
}

static void print_link_text(const struct dlepfeed_link *link)
{
    static const char *const labels[LINK_METRIC_COUNT] = {
        [LINK_CDRR] = "rx ", [LINK_CDRT] = "tx ", [LINK_LATENCY] = "", [LINK_RLQR] = "q"};

    printf(" %s", dlepfeed_mac_text(&link->mac).text);
    link_for_each_metric(metric, link->metrics.present & MAIN_METRICS)
        printf(" %s%s", labels[metric],
               format_metric(metric, dlepfeed_metric_value(&link->metrics, metric)).text);
    for (uint32_t i = 0; i < link->address_count; i++)
        printf(" %s", dlepfeed_address_text(&link->addresses[i]).text);
}

void event_print_text(const struct dlepfeed_event *event)
{
    const struct dlepfeed_modem *modem = event->modem;

    print_time_of_day(event->time_ns);
    printf(modem ? "%-6s" : "%s", dlepfeed_event_name(event->type));
    if (modem)
        printf(" %s", format_modem(dlepfeed_address_text(&modem->address).text, modem->port,
                                   modem->interface)
                          .text);
    if (event->link)
        print_link_text(event->link);
    else if (modem && modem->peer_type[0])
        printf(" \"%s\"", phrase_of(modem->peer_type).text);
    putchar('\n');
}
