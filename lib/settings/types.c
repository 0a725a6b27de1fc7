/* Switches, numbers, names and text. */
#include <inttypes.h>
#include <stdio.h>

#include "base/text.h"
#include "settings/setting.h"

static bool store(const struct setting *setting, void *field, uint64_t value)
{
    setting_store(setting, field, value);
    return true;
}

static bool is_in_range(const struct setting *setting, uint64_t value)
{
    return value >= setting->min && value <= setting->max;
}

static bool parse_switch(UNUSED const struct setting *setting, const char *text, void *field,
                         struct error *error)
{
    return text_parse_switch(text, field) || error_set(error, "'%s' is not on or off", text);
}

static void print_switch(UNUSED const struct setting *setting, const void *field,
                         struct writer *out)
{
    setting_printf(out, *(const bool *)field ? "on" : "off");
}

static void describe_switch(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "`on`, `off`");
}

static bool parse_count(const struct setting *setting, const char *text, void *field,
                        struct error *error)
{
    uint64_t value;

    if (!text_parse_count(text, &value) || !is_in_range(setting, value))
        return error_set(error, "'%s' is not a whole number from %" PRIu64 " to %" PRIu64, text,
                         setting->min, setting->max);
    return store(setting, field, value);
}

static void print_count(const struct setting *setting, const void *field, struct writer *out)
{
    setting_printf(out, "%" PRIu64, setting_load(setting, field));
}

static void describe_count(const struct setting *setting, struct writer *out)
{
    if (setting->max == UINT64_MAX)
        setting_printf(out, "%s or more", text_count(setting->min).text);
    else
        setting_printf(out, "%s to %s", text_count(setting->min).text,
                       text_count(setting->max).text);
}

static bool parse_rate(const struct setting *setting, const char *text, void *field,
                       struct error *error)
{
    uint64_t value;

    if (!text_parse_rate(text, &value) || !is_in_range(setting, value))
        return error_set(error, "'%s' is not a rate from %s to %s bit/s, such as 10Mbps", text,
                         text_count(setting->min).text, text_count(setting->max).text);
    return store(setting, field, value);
}

static void print_rate(const struct setting *setting, const void *field, struct writer *out)
{
    setting_printf(out, "%s", text_count(setting_load(setting, field)).text);
}

static void describe_rate(const struct setting *setting, struct writer *out)
{
    describe_count(setting, out);
    setting_printf(out, " bit/s");
}

static bool parse_duration(const struct setting *setting, const char *text, void *field,
                           struct error *error)
{
    uint64_t ns;

    if (!text_parse_duration(text, &ns) || !is_in_range(setting, ns))
        return error_set(error, "'%s' is not a time from %s to %s, with a unit: us, ms, s, m or h",
                         text, text_period(setting->min).text, text_period(setting->max).text);
    return store(setting, field, ns);
}

static void print_duration(const struct setting *setting, const void *field, struct writer *out)
{
    setting_printf(out, "%s", text_duration(setting_load(setting, field)).text);
}

static void describe_duration(const struct setting *setting, struct writer *out)
{
    setting_printf(out, "%s to %s", text_period(setting->min).text, text_period(setting->max).text);
}

static bool parse_percent(const struct setting *setting, const char *text, void *field,
                          struct error *error)
{
    uint64_t basis_points;

    if (!text_parse_percent(text, &basis_points))
        return error_set(error, "'%s' is not a percentage from 0%% to 100%%", text);
    return store(setting, field, basis_points);
}

static void print_percent(const struct setting *setting, const void *field, struct writer *out)
{
    setting_printf(out, "%g%%", (double)setting_load(setting, field) / 100);
}

static void describe_percent(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "0%% to 100%%");
}

static void list_names(const struct setting *setting, const char *quote, struct writer *out)
{
    for (size_t i = 0; setting->names[i]; i++)
        setting_printf(out, "%s%s%s%s", i > 0 ? ", " : "", quote, setting->names[i], quote);
}

static int find_name(const struct setting *setting, const char *text, const char *others,
                     struct error *error)
{
    char known[2 * SETTINGS_TEXT_MAX] = "";
    struct writer out = writer_on(known, sizeof(known) - 1);

    for (int i = 0; setting->names[i]; i++)
        if (text_same_word(text, setting->names[i]))
            return i;
    list_names(setting, "", &out);
    error_format(error, "'%s' is not one of %s%s", text, known, others);
    return -1;
}

static bool parse_choice(const struct setting *setting, const char *text, void *field,
                         struct error *error)
{
    int found = find_name(setting, text, "", error);

    return found >= 0 && store(setting, field, found);
}

static void print_choice(const struct setting *setting, const void *field, struct writer *out)
{
    setting_printf(out, "%s", setting->names[setting_load(setting, field)]);
}

static void describe_choice(const struct setting *setting, struct writer *out)
{
    list_names(setting, "`", out);
}

static bool parse_flags(const struct setting *setting, const char *text, void *field,
                        struct error *error)
{
    char item[SETTINGS_TEXT_MAX];
    uint64_t flags = 0;

    while (setting_next_item(&text, item)) {
        if (text_same_word(item, "all")) {
            for (unsigned bit = 0; setting->names[bit]; bit++)
                flags |= UINT64_C(1) << bit;
        } else if (!text_same_word(item, "none")) {
            int bit = find_name(setting, item, ", all, none", error);

            if (bit < 0)
                return false;
            flags |= UINT64_C(1) << bit;
        }
    }
    return store(setting, field, flags);
}

static void print_flags(const struct setting *setting, const void *field, struct writer *out)
{
    for (unsigned bit = 0; setting->names[bit]; bit++)
        if (setting_load(setting, field) >> bit & 1)
            setting_print_item(out, setting->names[bit]);
}

static void describe_flags(const struct setting *setting, struct writer *out)
{
    setting_printf(out, "`all`, `none`, or any of ");
    list_names(setting, "`", out);
}

static bool parse_text(const struct setting *setting, const char *text, void *field,
                       struct error *error)
{
    if (strcmp(text_sanitize(field, setting->size, span_of_string(text)), text) != 0)
        return error_set(error, "the value is not printable UTF-8 text of at most %zu bytes",
                         setting->size - 1);
    return true;
}

static void print_text(UNUSED const struct setting *setting, const void *field, struct writer *out)
{
    writer_bytes(out, field, strlen(field));
}

static void describe_text(const struct setting *setting, struct writer *out)
{
    setting_printf(out, "%s, up to %zu bytes", setting->type == &setting_path ? "A path" : "Text",
                   (size_t)setting->max ?: setting->size - 1);
}

static bool parse_codes(const struct setting *setting, const char *text, void *field,
                        struct error *error)
{
    struct writer codes = writer_on(field, setting->size);
    uint64_t code, last;

    for (char item[SETTINGS_TEXT_MAX]; setting_next_item(&text, item);) {
        if (!setting_parse_span(item, &code, &last) || last > UINT8_MAX)
            return error_set(error, "the value is not a list of codes under 256, such as 1-4,9,5");
        for (; code <= last; code++) {
            if (memchr(field, (int)code, codes.length))
                return error_set(error, "the code %u is given twice", (unsigned)code);
            writer_be(&codes, code, 1);
        }
    }
    return (codes.length == setting->size && !codes.overflow) ||
           error_set(error, "give %zu codes, in the order that --help names", setting->size);
}

static void print_codes(const struct setting *setting, const void *field, struct writer *out)
{
    const uint8_t *codes = field;

    for (size_t first = 0, last = 0; first < setting->size; first = ++last) {
        char text[sizeof("255-255")];

        while (last + 1 < setting->size && codes[last + 1] == codes[last] + 1)
            last++;
        snprintf(text, sizeof(text), last > first ? "%u-%u" : "%u", codes[first], codes[last]);
        setting_print_item(out, text);
    }
}

static void describe_codes(const struct setting *setting, struct writer *out)
{
    setting_printf(out, "%zu different codes from 0 to 255", setting->size);
}

#define TYPE(name) \
    const struct setting_type setting_##name = {parse_##name, print_##name, describe_##name}

TYPE(switch);
TYPE(count);
TYPE(rate);
TYPE(duration);
TYPE(percent);
TYPE(choice);
TYPE(flags);
TYPE(text);
TYPE(codes);

const struct setting_type setting_path = {parse_text, print_text, describe_text};
