#include "base/text.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

struct unit {
    const char *name;
    uint64_t scale;
};

static const struct unit durations[] = {
    {"m", 60 * NS_PER_S}, {"s", NS_PER_S}, {"ms", NS_PER_MS}, {"us", NS_PER_US}};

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

/* Fails where the result would not be a whole number, rather than round in silence. */
static bool parse_scaled(const char *text, const struct unit *units, size_t count, uint64_t *value)
{
    uint64_t digits = 0;
    int decimals = 0;

    if (take_digits(&text, &digits) <= 0)
        return false;
    if (*text == '.') {
        text++;
        decimals = take_digits(&text, &digits);
        if (decimals <= 0)
            return false;
    }
    text += strspn(text, " \t");
    for (size_t i = 0; i < count; i++) {
        if (strcasecmp(text, units[i].name) != 0)
            continue;

        __uint128_t scaled = (__uint128_t)digits * units[i].scale;

        for (; decimals > 0 && scaled % 10 == 0; decimals--)
            scaled /= 10;
        *value = (uint64_t)scaled;
        return decimals == 0 && scaled <= UINT64_MAX;
    }
    return false;
}

bool text_parse_duration(const char *text, uint64_t *ns)
{
    return parse_scaled(strcmp(text, "0") ? text : "0s", durations, ARRAY_SIZE(durations), ns);
}

bool text_parse_count(const char *text, uint64_t *value)
{
    static const struct unit units[] = {{"", 1}, {"k", 1000}, {"M", 1000000}, {"G", 1000000000}};

    return parse_scaled(text, units, ARRAY_SIZE(units), value);
}

bool text_parse_percent(const char *text, uint64_t *basis_points)
{
    static const struct unit units[] = {{"", 100}, {"%", 100}};

    return parse_scaled(text, units, ARRAY_SIZE(units), basis_points) && *basis_points <= 100 * 100;
}

bool text_parse_switch(const char *text, bool *on)
{
    static const char *const words[] = {"off", "on", "no", "yes", "false", "true"};

    for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
        if (strcasecmp(text, words[i]) == 0) {
            *on = i % 2;
            return true;
        }
    }
    return false;
}

struct number_text text_duration(uint64_t ns)
{
    struct number_text out = {"0s"};

    if (ns == 0)
        return out;
    for (size_t i = 0; i < ARRAY_SIZE(durations); i++) {
        if (ns % durations[i].scale == 0) {
            snprintf(out.text, sizeof(out.text), "%" PRIu64 "%s", ns / durations[i].scale,
                     durations[i].name);
            return out;
        }
    }
    snprintf(out.text, sizeof(out.text), "%" PRIu64 ".%03" PRIu64 "us", ns / NS_PER_US,
             ns % NS_PER_US);
    return out;
}

static bool is_harmless(uint32_t code)
{
    static const struct {
        uint32_t first, last;
    } harmful[] = {
        {0x0000, 0x001f}, /* C0 controls */
        {0x007f, 0x009f}, /* DEL and C1 controls */
        {0x2028, 0x202e}, /* line and paragraph separators, bidirectional overrides */
        {0x2066, 0x2069}, /* bidirectional isolates */
        {0xd800, 0xdfff}, /* surrogates */
        {0x110000, UINT32_MAX},
    };

    for (size_t i = 0; i < ARRAY_SIZE(harmful); i++)
        if (code >= harmful[i].first && code <= harmful[i].last)
            return false;
    return true;
}

/* The length of the well-formed (RFC 3629), harmless character at `at`, or zero. */
static size_t harmless_length(const uint8_t *at, size_t available)
{
    static const uint32_t smallest[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    size_t length = __builtin_clz(~((uint32_t)at[0] << 24)); /* the leading one bits */

    if (length == 0)
        return is_harmless(at[0]);
    if (length == 1 || length >= ARRAY_SIZE(smallest) || length > available)
        return 0;

    uint32_t code = at[0] & 0x7f >> length;

    for (size_t i = 1; i < length; i++) {
        if (at[i] >> 6 != 2)
            return 0;
        code = code << 6 | (at[i] & 0x3f);
    }
    return code >= smallest[length] && is_harmless(code) ? length : 0;
}

char *text_sanitize(char *out, size_t capacity, struct span text)
{
    struct writer writer = writer_on(out, capacity - 1);

    for (size_t at = 0; at < text.length && !writer.overflow;) {
        size_t length = harmless_length(text.data + at, text.length - at);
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
