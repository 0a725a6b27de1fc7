#include "model/metric.h"

#include <stdio.h>

#include "base/text.h"

#define NUMBER_TEXT_MAX 64
#define BP_PER_PERCENT 100

#define KIND(kind, lowest, placeholder, hint, ...)                                               \
    [LINK_KIND_##kind] = {lowest, LINK_HIGHEST_##kind, (const char *const[]){__VA_ARGS__, NULL}, \
                          placeholder, hint}

static const struct link_kind_info kinds[] = {
    KIND(RATE, 0, "RATE", "bits a second, such as 64k, 2.5M or 1G", "b/s", "kb/s", "Mb/s", "Gb/s",
         "Tb/s", "Pb/s", "Eb/s"),
    KIND(LATENCY, 0, "TIME", "a time with its unit, such as 800us or 5ms", "us", "ms", "s"),
    KIND(RESOURCES, 0, "PERCENT", "a whole number from 0 to 100", "%"),
    KIND(QUALITY, 0, "N", "a whole number from 0 to 100", ""),
    KIND(SIZE, 0, "BYTES", "bytes, from 0 to 65535", "B"),
    KIND(HOPS, 1, "N", "a number from 1 to 255", ""),
};

const struct link_metric_info link_metric_info[] = {
#define X(constant, field, kind, meaning) [constant] = {#field, LINK_KIND_##kind, meaning},
    LINK_METRICS(X)
#undef X
};

const struct link_kind_info *link_kind_of(enum link_metric metric)
{
    return &kinds[link_metric_info[metric].kind];
}

enum link_metric link_metric_find(const char *name)
{
    enum link_metric metric = 0;

    while (metric < LINK_METRIC_COUNT && !text_same_word(link_metric_info[metric].name, name))
        metric++;
    return metric;
}

struct link_names_text link_names_text(unsigned metrics, const char *conjunction,
                                       bool with_placeholders)
{
    struct link_names_text names = {""};

    for_each_bit(metric, metrics) {
        const size_t used = strlen(names.text);
        const char *separator = metrics >> metric == 1 ? conjunction : ", ";

        snprintf(names.text + used, sizeof(names.text) - used, "%s%s%s%s", used ? separator : "",
                 link_metric_info[metric].name, with_placeholders ? "=" : "",
                 with_placeholders ? link_kind_of(metric)->placeholder : "");
    }
    return names;
}

bool link_range_check(const struct link_metrics *metrics, struct error *error)
{
    return __builtin_popcount(metrics->present & LINK_RANGE_BITS) != 1 ||
           error_set(error, "%s go together",
                     link_names_text(LINK_RANGE_BITS, " and ", false).text);
}

/* A count, with or without the unit that it is printed with. */
static bool parse_count_of(const char *text, const char *unit, uint64_t *value)
{
    const size_t length = strlen(text), number = length - strlen(unit);
    char copy[NUMBER_TEXT_MAX];

    if (length <= strlen(unit) || length >= sizeof(copy) || strcmp(text + number, unit) != 0)
        return text_parse_count(text, value);
    snprintf(copy, sizeof(copy), "%.*s", (int)number, text);
    return text_parse_count(copy, value);
}

static bool divide_exactly(uint64_t *value, uint64_t divisor)
{
    const bool is_exact = *value % divisor == 0;

    *value /= divisor;
    return is_exact;
}

bool link_metric_parse(enum link_metric metric, const char *text, uint64_t *value)
{
    const enum link_kind kind = link_metric_info[metric].kind;

    if (kind == LINK_KIND_RATE)
        return text_parse_rate(text, value);
    if (kind == LINK_KIND_LATENCY)
        return text_parse_duration(text, value) && divide_exactly(value, NS_PER_US);
    if ((kind == LINK_KIND_RESOURCES || kind == LINK_KIND_QUALITY) &&
        text_parse_percent(text, value))
        return divide_exactly(value, BP_PER_PERCENT);
    return parse_count_of(text, kinds[kind].units[0], value);
}
