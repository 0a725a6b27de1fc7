/* Units, and the widths of text. */
#include "output/format.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <wchar.h>

#include "base/text.h"

#define FACT_INDENT 2
#define FACT_LABEL_WIDTH 26
#define STEP 1000 /* from one unit to the next */

static const char *const count_units[] = {"", "k", "M", "G", "T", "P", "E", NULL};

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
    return rounded(value, link_kind_of(metric)->units);
}

struct phrase format_metric_exactly(enum link_metric metric, uint64_t value)
{
    const char *const *unit = link_kind_of(metric)->units;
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

void print_fact(const char *label, struct phrase value)
{
    if (!value.text[0])
        return;
    printf("%*s%-*s", FACT_INDENT, "", FACT_LABEL_WIDTH, label);
    format_print_wrapped(value.text, FACT_INDENT + FACT_LABEL_WIDTH);
}
