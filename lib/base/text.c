#include "base/text.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <time.h>

#include "base/utf8.h"

#define BLANKS " \t"
#define KNOWN_NAME_MAX 63

struct unit {
    uint64_t scale;
    const char *names[8]; /* the first is the one that is printed */
};

/* Each list falls, and ends with a scale of zero. */
static const struct unit durations[] = {
    {NS_PER_DAY, {"d", "day", "days"}},
    {NS_PER_HOUR, {"h", "hr", "hrs", "hour", "hours"}},
    {NS_PER_MINUTE, {"m", "min", "mins", "minute", "minutes"}},
    {NS_PER_S, {"s", "sec", "secs", "second", "seconds"}},
    {NS_PER_MS, {"ms", "msec", "msecs", "millisecond", "milliseconds"}},
    {NS_PER_US, {"us", "\u00b5s", "\u03bcs", "usec", "usecs", "microsecond", "microseconds"}},
    {1, {"ns", "nsec", "nanosecond", "nanoseconds"}},
    {0},
};
static const struct unit multiples[] = {
    {1000000000000, {"T"}}, {1000000000, {"G"}}, {1000000, {"M"}}, {1000, {"k"}}, {1, {""}}, {0},
};
static const struct unit percents[] = {{100, {"%", "", "percent"}}, {0}};

/* Appends the digits at *text to *value, and returns how many there were, or -1 on overflow. */
static int take_digits(const char **text, uint64_t *value)
{
    int count = 0;

    for (; isdigit((unsigned char)**text); ++*text, count++)
        if (__builtin_mul_overflow(*value, 10, value) ||
            __builtin_add_overflow(*value, **text - '0', value))
            return -1;
    return count;
}

bool text_parse_u64(const char *text, uint64_t *value)
{
    *value = 0;
    return take_digits(&text, value) > 0 && *text == '\0';
}

static const struct unit *find_unit(const struct unit *unit, const char *word, size_t length)
{
    for (; unit->scale; unit++)
        for (size_t i = 0; i < ARRAY_SIZE(unit->names) && unit->names[i]; i++)
            if (strlen(unit->names[i]) == length && strncasecmp(word, unit->names[i], length) == 0)
                return unit;
    return NULL;
}

/* A multiple, and then a name for bits per second or nothing. A lone capital B means bytes. */
static const struct unit *find_rate_unit(const struct unit *units, const char *word, size_t length)
{
    static const struct unit bits[] = {
        {1, {"b", "bps", "b/s", "b/sec"}},
        {1, {"bit", "bits", "bit/s", "bits/s", "bit/sec", "bits/sec", "bitps"}},
        {0},
    };
    const size_t start = min_u64(strcspn(word, "bB"), length);
    const struct unit *name = find_unit(bits, word + start, length - start);

    if (start < length && (!name || (name == bits && word[start] == 'B')))
        return NULL;
    return find_unit(units, word, start);
}

typedef const struct unit *unit_finder(const struct unit *units, const char *word, size_t length);

/* Reads a number and its unit, and moves *text past them. NULL, rather than round in silence. */
static const struct unit *take_scaled(const char **text, const struct unit *units,
                                      unit_finder *find, uint64_t *value)
{
    uint64_t digits = 0;
    int decimals = 0, whole = take_digits(text, &digits);

    if (**text == '.') {
        ++*text;
        decimals = take_digits(text, &digits);
        if (decimals <= 0)
            return NULL;
    }
    if (whole < 0 || whole + decimals == 0)
        return NULL;
    *text += strspn(*text, BLANKS);

    const size_t length = strcspn(*text, BLANKS "0123456789");
    const struct unit *unit = find(units, *text, length);
    __uint128_t scaled = (__uint128_t)digits * (unit ? unit->scale : 0);

    *text += length;
    for (; decimals > 0 && scaled % 10 == 0; decimals--)
        scaled /= 10;
    *value = (uint64_t)scaled;
    return decimals == 0 && scaled <= UINT64_MAX ? unit : NULL;
}

bool text_parse_duration(const char *text, uint64_t *ns)
{
    const struct unit *units = durations;

    *ns = 0;
    if (strcmp(text, "0") == 0)
        return true;
    for (;; text += strspn(text, BLANKS)) {
        uint64_t part;
        const struct unit *unit = take_scaled(&text, units, find_unit, &part);

        if (!unit || __builtin_add_overflow(*ns, part, ns))
            return false;
        if (*text == '\0')
            return true;
        units = unit + 1;
    }
}

bool text_parse_count(const char *text, uint64_t *value)
{
    return take_scaled(&text, multiples, find_unit, value) && *text == '\0';
}

bool text_parse_rate(const char *text, uint64_t *bits_per_s)
{
    return take_scaled(&text, multiples, find_rate_unit, bits_per_s) && *text == '\0';
}

bool text_parse_percent(const char *text, uint64_t *basis_points)
{
    return take_scaled(&text, percents, find_unit, basis_points) && *text == '\0' &&
           *basis_points <= 100 * percents->scale;
}

bool text_is_unit(const char *word, size_t length)
{
    return length > 0 && (find_unit(durations, word, length) || find_unit(percents, word, length) ||
                          find_rate_unit(multiples, word, length));
}

bool text_parse_switch(const char *text, bool *on)
{
    static const char *const words[] = {"off",     "on",     "no",       "yes",     "false", "true",
                                        "disable", "enable", "disabled", "enabled", "0",     "1"};

    for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
        if (strcasecmp(text, words[i]) == 0) {
            *on = i % 2;
            return true;
        }
    }
    return false;
}

/* In the largest of `unit` and those after it that leaves no fraction. */
static struct number_text text_in(const struct unit *unit, uint64_t value)
{
    struct number_text out;

    while (value % unit->scale != 0)
        unit++;
    snprintf(out.text, sizeof(out.text), "%" PRIu64 "%s", value / unit->scale, unit->names[0]);
    return out;
}

struct number_text text_duration(uint64_t ns)
{
    return text_in(find_unit(durations, ns ? "m" : "s", 1), ns);
}

struct number_text text_period(uint64_t ns)
{
    return ns ? text_in(durations, ns) : text_duration(ns);
}

struct number_text text_count(uint64_t value)
{
    return value ? text_in(multiples, value) : (struct number_text){"0"};
}

bool text_same_word(const char *a, const char *b)
{
    for (; *a && text_fold(*a) == text_fold(*b); a++, b++)
        ;
    return *a == *b;
}

/* Levenshtein's, by rows. */
size_t text_distance(const char *given, const char *known)
{
    size_t row[KNOWN_NAME_MAX + 1], length = strnlen(known, KNOWN_NAME_MAX);

    for (size_t j = 0; j <= length; j++)
        row[j] = j;
    for (; *given; given++) {
        size_t diagonal = row[0]++;

        for (size_t j = 1; j <= length; j++) {
            size_t replaced = diagonal + (text_fold(*given) != text_fold(known[j - 1]));

            diagonal = row[j];
            row[j] = min_u64(replaced, min_u64(row[j], row[j - 1]) + 1);
        }
    }
    return row[length];
}

char *text_sanitize(char *out, size_t capacity, struct span text)
{
    struct writer writer = writer_on(out, capacity - 1);

    for (size_t at = 0; at < text.length && !writer.overflow;) {
        size_t length = utf8_harmless_length(text.data + at, text.length - at);
        char escape[sizeof("\\xNN")];

        if (length > 0) {
            writer_bytes(&writer, text.data + at, length);
            at += length;
        } else {
            writer_bytes(&writer, escape, sprintf(escape, "\\x%02x", text.data[at++]));
        }
    }
    out[writer.length] = '\0';
    return out;
}

bool text_parse_hex(const char *text, struct writer *out)
{
    for (; isxdigit((uint8_t)text[0]) && isxdigit((uint8_t)text[1]); text += 2)
        writer_be(out, strtoul((char[]){text[0], text[1], '\0'}, NULL, 16), 1);
    return *text == '\0' && !out->overflow;
}

char *text_hex(char *out, struct span bytes)
{
    static const char digits[] = "0123456789abcdef";

    for (size_t i = 0; i < bytes.length; i++) {
        out[2 * i] = digits[bytes.data[i] >> 4];
        out[2 * i + 1] = digits[bytes.data[i] & 0xf];
    }
    out[2 * bytes.length] = '\0';
    return out;
}

struct number_text text_time(uint64_t wall_ns)
{
    const time_t seconds = (time_t)(wall_ns / NS_PER_S);
    struct number_text out;
    struct tm parts;
    const size_t length = strftime(out.text, sizeof(out.text), "%FT%T", gmtime_r(&seconds, &parts));

    snprintf(out.text + length, sizeof(out.text) - length, ".%03uZ",
             (unsigned)(wall_ns % NS_PER_S / NS_PER_MS));
    return out;
}

bool text_is_name(const char *text)
{
    size_t length = 0;

    for (char letter; (letter = text_fold(text[length])); length++)
        if ((letter < 'a' || letter > 'z') && (length == 0 || !strchr("0123456789.-", letter)))
            return false;
    return length > 0 && length < TEXT_NAME_MAX;
}
