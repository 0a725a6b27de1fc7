/* Units, and the widths of text. */
#include "output/format.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <wchar.h>

#include "base/text.h"

#define STEP 1000 /* from one unit to the next */

static const char *const count_units[] = {"", "k", "M", "G", "T", "P", "E", NULL};

static const struct {
    const char *const *units;
    const char *hint;
} kinds[] = {
    [LINK_KIND_RATE] = {(const char *const[]){"b/s", "kb/s", "Mb/s", "Gb/s", "Tb/s", "Pb/s", "Eb/s",
                                              NULL},
                        "bits a second, such as 64k, 2.5M or 1G"},
    [LINK_KIND_LATENCY] = {(const char *const[]){"us", "ms", "s", NULL},
                           "a time with its unit, such as 800us or 5ms"},
    [LINK_KIND_RESOURCES] = {(const char *const[]){"%", NULL}, "a percentage"},
    [LINK_KIND_QUALITY] = {(const char *const[]){"", NULL}, "a number from 0 to 100"},
    [LINK_KIND_SIZE] = {(const char *const[]){"B", NULL}, "a number of bytes"},
    [LINK_KIND_HOPS] = {(const char *const[]){"", NULL}, "a number of hops"},
};

struct phrase phrase_of(const char *text)
{
    struct phrase out;

    text_sanitize(out.text, sizeof(out.text), (struct span){(const uint8_t *)text, strlen(text)});
    return out;
}

struct phrase phrase_printf(const char *format, ...)
{
    char raw[2 * sizeof(struct phrase)]; /* longer, so that the cut falls between characters */
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(raw, sizeof(raw), format, arguments);
    va_end(arguments);
    return phrase_of(raw);
}

void phrase_list(struct phrase *list, const char *item)
{
    *list = phrase_printf("%s%s%s", list->text, list->text[0] ? ", " : "", item);
}

static struct phrase rounded(uint64_t value, const char *const *unit)
{
    double scaled = (double)value;

    for (; scaled >= STEP - 0.5 && unit[1]; unit++)
        scaled /= STEP;
    return phrase_printf(scaled < STEP - 0.5 ? "%.3g%s" : "%.0f%s", scaled, *unit);
}

struct phrase format_metric(enum link_metric metric, uint64_t value)
{
    return rounded(value, kinds[link_metric_info[metric].kind].units);
}

struct phrase format_metric_exactly(enum link_metric metric, uint64_t value)
{
    const char *const *unit = kinds[link_metric_info[metric].kind].units;
    uint64_t scale = 1;
    int decimals = 0;

    for (; value / scale >= STEP && unit[1]; unit++, decimals += 3)
        scale *= STEP;

    uint64_t fraction = value % scale;

    if (fraction == 0)
        return phrase_printf("%" PRIu64 "%s", value / scale, *unit);
    for (; fraction % 10 == 0; decimals--)
        fraction /= 10;
    return phrase_printf("%" PRIu64 ".%0*" PRIu64 "%s", value / scale, decimals, fraction, *unit);
}

struct phrase format_count(uint64_t count)
{
    return rounded(count, count_units);
}

struct phrase format_period(uint64_t ms)
{
    uint64_t seconds = ms / STEP, minutes = seconds / 60, hours = minutes / 60, days = hours / 24;

    if (days > 0)
        return phrase_printf("%" PRIu64 "d%02" PRIu64 "h", days, hours % 24);
    if (hours > 0)
        return phrase_printf("%" PRIu64 "h%02" PRIu64 "m", hours, minutes % 60);
    if (minutes > 0)
        return phrase_printf("%" PRIu64 "m%02" PRIu64 "s", minutes, seconds % 60);
    return seconds > 0 ? phrase_printf("%" PRIu64 "s", seconds)
                       : phrase_printf("%" PRIu64 "ms", ms);
}

struct phrase format_modem(const char *host, unsigned port, const char *interface)
{
    const char *mark = interface[0] ? "%" : "";

    if (port == DLEP_DEFAULT_PORT)
        return phrase_printf("%s%s%s", host, mark, interface);
    return phrase_printf(strchr(host, ':') ? "[%s]:%u%s%s" : "%s:%u%s%s", host, port, mark,
                         interface);
}

struct phrase format_service(const char *type, unsigned tag, const char *host, unsigned port)
{
    if (!host[0])
        return phrase_printf("%s:%u", type, tag);
    return phrase_printf(strchr(host, ':') ? "%s:[%s]:%u" : "%s:%s:%u", type, host, port);
}

enum link_metric format_find_metric(const char *name)
{
    enum link_metric metric = 0;

    while (metric < LINK_METRIC_COUNT && strcasecmp(link_metric_info[metric].name, name) != 0)
        metric++;
    return metric;
}

/* A count, with or without the unit that it is printed with. */
static bool parse_count_of(const char *text, const char *unit, uint64_t *value)
{
    struct phrase number = phrase_of(text);
    size_t length = strlen(number.text);

    if (length > strlen(unit) && !strcmp(number.text + length - strlen(unit), unit))
        number.text[length - strlen(unit)] = '\0';
    return text_parse_count(number.text, value);
}

bool format_parse_metric(enum link_metric metric, const char *text, uint64_t *value)
{
    enum link_kind kind = link_metric_info[metric].kind;

    if (kind == LINK_KIND_RATE)
        return text_parse_rate(text, value);
    if (kind != LINK_KIND_LATENCY)
        return parse_count_of(text, kinds[kind].units[0], value);
    if (!text_parse_duration(text, value) || *value % NS_PER_US != 0)
        return false;
    *value /= NS_PER_US;
    return true;
}

const char *format_metric_hint(enum link_metric metric)
{
    return kinds[link_metric_info[metric].kind].hint;
}

/* The bytes of the character at `text`, which is UTF-8 whatever the locale says. */
static size_t next_character(const char *text, unsigned *columns)
{
    size_t length = 1;
    wchar_t character;

    while (((uint8_t)text[length] & 0xc0) == 0x80)
        length++;

    bool known = length > 1 && mbrtowc(&character, text, length, &(mbstate_t){0}) == length;

    *columns = known && wcwidth(character) >= 0 ? wcwidth(character) : 1;
    return length;
}

unsigned format_width(const char *text)
{
    unsigned width = 0;

    for (unsigned columns; *text; width += columns)
        text += next_character(text, &columns);
    return width;
}

size_t format_fit(const char *text, unsigned columns)
{
    size_t at = 0;

    while (text[at]) {
        unsigned width;
        size_t length = next_character(text + at, &width);

        if (width > columns)
            break;
        columns -= width;
        at += length;
    }
    return at;
}

unsigned format_screen_width(void)
{
    const char *variable = getenv("COLUMNS");
    struct winsize size;
    uint64_t columns;

    if (variable && text_parse_u64(variable, &columns) && columns > 0)
        return min_u64(columns, UINT16_MAX);
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0)
        return size.ws_col;
    return UINT16_MAX;
}

void format_print_wrapped(const char *text, unsigned indent)
{
    enum {
        NARROWEST = 20
    };
    unsigned room = max_u64(format_screen_width(), indent + NARROWEST) - indent;

    for (size_t length; text[length = format_fit(text, room)];) {
        const char *space = memrchr(text, ' ', length + 1);

        length = space && space > text ? (size_t)(space - text) : length;
        printf("%.*s\n%*s", (int)length, text, indent, "");
        text += length + strspn(text + length, " ");
    }
    puts(text);
}
