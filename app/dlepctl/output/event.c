#include "output/event.h"

#include <stdio.h>

#include "base/clock.h"
#include "base/text.h"
#include "libdlepfeed/json/event.h"
#include "output/flow.h"
#include "output/format.h"

/* What `show destinations` has room for. */
#define MAIN_METRICS                                                                            \
    (LINK_BIT(LINK_CDRR) | LINK_BIT(LINK_CDRT) | LINK_BIT(LINK_LATENCY) | LINK_BIT(LINK_RLQR) | \
     LINK_BIT(LINK_HOP_COUNT))

static uint64_t wall_ns_of(uint64_t monotonic_ns)
{
    const uint64_t now_ns = clock_now_ns();

    return clock_wall_ns() - now_ns + monotonic_ns;
}

void event_print_json(const struct dlepfeed_event *event)
{
    static char line[JSON_EVENT_MAX];
    char *out = json_put_text(stpcpy(line, "{"), "event", dlepfeed_event_name(event->type));

    out = json_put_record(out, event);
    if (event->modem && !event->link)
        out = json_put_text(out, "state",
                            event->type == DLEPFEED_MODEM_DOWN ? "ended" : "in-session");
    out = json_put_text(out, "time", text_time(wall_ns_of(event->time_ns)).text);
    fwrite(line, 1, json_put_end(out, "}\n") - line, stdout);
}

static void print_time_of_day(uint64_t monotonic_ns)
{
    const time_t then = clock_timespec(wall_ns_of(monotonic_ns)).tv_sec;
    struct tm local;

    localtime_r(&then, &local);
    printf("%02d:%02d:%02d ", local.tm_hour, local.tm_min, local.tm_sec);
}

static void print_link_text(const struct dlepfeed_link *link)
{
    static const char *const labels[LINK_METRIC_COUNT] = {[LINK_CDRR] = "rx ",
                                                          [LINK_CDRT] = "tx ",
                                                          [LINK_LATENCY] = "",
                                                          [LINK_RLQR] = "q",
                                                          [LINK_HOP_COUNT] = "hops "};

    printf(" %s", dlepfeed_mac_text(&link->mac).text);
    if (link->link_id.length > 0)
        printf("/%s", dlepfeed_link_id_text(&link->link_id).text);
    for_each_bit(metric, link->metrics.present & MAIN_METRICS)
        printf(" %s%s", labels[metric],
               format_metric(metric, dlepfeed_metric_value(&link->metrics, metric)).text);
    for (uint32_t i = 0; i < link->address_count; i++)
        printf(" %s", dlepfeed_address_text(&link->addresses[i]).text);
}

static void print_neighbor_text(const struct dlepfeed_neighbor *neighbor)
{
    struct dlepfeed_service service;

    printf(" %s%%%s \"%s\"%s", dlepfeed_address_text(&neighbor->address).text,
           phrase_of(neighbor->interface).text, phrase_of(neighbor->eid).text,
           neighbor->flags & DLEPFEED_BIDIRECTIONAL ? " two-way" : "");
    for (size_t cursor = 0; dlepfeed_service_next(&neighbor->services, &cursor, &service);) {
        struct dlepfeed_text address = dlepfeed_address_text(&service.address);

        printf(" %s",
               format_service(dlepfeed_service_name(service.type), service.tag,
                              service.address.version ? address.text : service.host, service.port)
                   .text);
    }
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
    if (event->neighbor)
        print_neighbor_text(event->neighbor);
    else if (event->link)
        print_link_text(event->link);
    else if (modem && modem->peer_type[0])
        printf(" \"%s\"", phrase_of(modem->peer_type).text);
    if (modem)
        flow_print_event(event);
    putchar('\n');
}
