/* Samples the feed's view. */
#include "top/trend.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#define BEST_QUALITY 100

static int compare_names(const struct trend *a, const struct trend *b)
{
    int order = strcmp(a->interface, b->interface);

    order = order ? order : memcmp(&a->modem.addr, &b->modem.addr, sizeof(a->modem.addr));
    order = order ? order : a->modem.port - b->modem.port;
    order = order ? order : strcmp(a->radio, b->radio);
    order = order ? order : memcmp(&a->mac, &b->mac, sizeof(a->mac));
    return order ? order : memcmp(&a->link_id, &b->link_id, sizeof(a->link_id));
}

/* `wanted` has only its key. */
static struct trend *find_or_add(struct trends *trends, const struct trend *wanted)
{
    const uint64_t hash =
        wanted->modem.port + hash_bytes(&trends->key, wanted->radio, strlen(wanted->radio)) +
        hash_bytes(&trends->key, wanted->link_id.bytes, wanted->link_id.length) +
        ip_addr_hash(&trends->key, &wanted->modem.addr, load_be64(wanted->mac.bytes));

    map_for_each_match(node, &trends->map, hash)
        if (compare_names(container_of(node, struct trend, node), wanted) == 0)
            return container_of(node, struct trend, node);

    struct trend *trend = malloc(sizeof(*trend));

    if (!trend)
        return NULL;
    *trend = *wanted;
    memset(trend->quality, TREND_NO_QUALITY, sizeof(trend->quality));
    if (map_insert(&trends->map, &trend->node, hash))
        return trend;
    free(trend);
    return NULL;
}

/* Without a link, the modem's. */
static struct trend *trend_of(struct trends *trends, const struct dlepfeed_modem *modem,
                              const struct dlepfeed_link *link)
{
    struct trend wanted = {.modem = scope_endpoint(modem)};
    struct dlepfeed_attribute radio;

    if (strcmp(modem->protocol, "stateless") == 0 &&
        dlepfeed_attribute_find(&modem->attributes, "radio_id", &radio))
        memcpy(wanted.radio, radio.bytes, min_u64(radio.length, sizeof(wanted.radio) - 1));
    if (link) {
        wanted.mac = link->mac;
        wanted.link_id = link->link_id;
    }
    strncpy(wanted.interface, modem->interface, sizeof(wanted.interface) - 1);
    return find_or_add(trends, &wanted);
}

/* Cuts between characters. */
static void copy_text(char *out, size_t size, struct phrase text)
{
    text_sanitize(out, size, span_of_string(text.text));
}

bool trends_note_modem(struct trends *trends, struct json_object *row)
{
    struct trend wanted = {.modem.port = row_number(row, "port")};

    if (trends->of_links || !scope_has_row(&trends->scope, row))
        return true;
    ip_addr_parse(row_text(row, "modem").text, &wanted.modem.addr);
    copy_text(wanted.interface, sizeof(wanted.interface), row_text(row, "interface"));
    copy_text(wanted.radio, sizeof(wanted.radio), row_text(row, "radio_id"));

    struct trend *trend = find_or_add(trends, &wanted);

    if (!trend)
        return false;
    copy_text(trend->name, sizeof(trend->name), row_text(row, "name"));
    if (row_member(row, "modem_id"))
        return true;
    trend->absences = 0;
    copy_text(trend->trouble, sizeof(trend->trouble),
              phrase_printf("%s  %s",
                            row_member(row, "downtime_ms")
                                ? format_period(row_number(row, "downtime_ms")).text
                                : row_text(row, "state").text,
                            row_text(row, "cause").text));
    return true;
}

void trends_forget_troubles(struct trends *trends)
{
    map_for_each(node, &trends->map)
        container_of(node, struct trend, node)->trouble[0] = '\0';
}

static int visit_modem(const struct dlepfeed_modem *modem, void *context)
{
    struct trends *trends = context;

    if (trends->of_links || !scope_has_modem(&trends->scope, modem))
        return 0;

    struct trend *trend = trend_of(trends, modem, NULL);

    if (!trend)
        return -ENOMEM;
    trend->up = true;
    return 0;
}

static int visit_link(const struct dlepfeed_link *link, void *context)
{
    const struct dlepfeed_metrics *metrics = &link->metrics;
    struct trends *trends = context;

    if (!scope_has_link(&trends->scope, link))
        return 0;

    struct trend *trend = trend_of(trends, link->modem, trends->of_links ? link : NULL);

    if (!trend)
        return -ENOMEM;
    trend->up = true;
    trend->links++;
    trend->cdrr_links += metrics->present >> DLEPFEED_CDRR & 1;
    trend->latency_links += metrics->present >> DLEPFEED_LATENCY & 1;
    trend->cdrr_sum += (double)metrics->cdrr;
    trend->latency_sum += (double)metrics->latency;
    /* RLQ is optional; without it, the share of its maximum rate that the link reaches. */
    if (metrics->present >> DLEPFEED_RLQR & 1)
        trend->quality_sum += (double)metrics->rlqr;
    else if (metrics->mdrr > 0 && metrics->present >> DLEPFEED_CDRR & 1)
        trend->quality_sum +=
            BEST_QUALITY * (double)min_u64(metrics->cdrr, metrics->mdrr) / (double)metrics->mdrr;
    else
        return 0;
    trend->rated_links++;
    return 0;
}

static void close_sample(struct trend *trend)
{
    memmove(trend->quality + 1, trend->quality, TREND_SAMPLES - 1);
    trend->quality[0] =
        trend->rated_links ? (uint8_t)(trend->quality_sum / trend->rated_links) : TREND_NO_QUALITY;
    trend->absences = trend->up ? 0 : trend->absences + 1;
}

bool trends_sample(struct trends *trends, const struct dlepfeed *feed)
{
    map_for_each(node, &trends->map) {
        struct trend *trend = container_of(node, struct trend, node);

        trend->up = false;
        trend->links = trend->cdrr_links = trend->latency_links = trend->rated_links = 0;
        trend->cdrr_sum = trend->latency_sum = trend->quality_sum = 0;
    }
    if (dlepfeed_each_modem(feed, visit_modem, trends) != 0 ||
        dlepfeed_each_link(feed, visit_link, trends) != 0)
        return false;
    free(trends->order);
    trends->order = calloc(trends->map.count + 1, sizeof(*trends->order));
    if (!trends->order)
        return false;

    struct trend **next = trends->order;

    map_for_each(node, &trends->map) {
        struct trend *trend = container_of(node, struct trend, node);

        close_sample(trend);
        if (trend->absences < TREND_SAMPLES) {
            *next++ = trend;
        } else {
            map_remove(&trends->map, node);
            free(trend);
        }
    }
    return true;
}

static int compare(const void *first, const void *second, void *by_name)
{
    const struct trend *a = *(struct trend *const *)first, *b = *(struct trend *const *)second;

    if (*(bool *)by_name || (a->up == b->up && a->quality[0] == b->quality[0]))
        return compare_names(a, b);
    return a->up != b->up ? a->up - b->up : a->quality[0] - b->quality[0];
}

void trends_sort(struct trends *trends, bool by_name)
{
    qsort_r(trends->order, trends->map.count, sizeof(*trends->order), compare, &by_name);
}

void trends_free(struct trends *trends)
{
    map_for_each(node, &trends->map) {
        map_remove(&trends->map, node);
        free(container_of(node, struct trend, node));
    }
    map_free(&trends->map);
    free(trends->order);
    trends->map = (struct map){0};
    trends->order = NULL;
}
