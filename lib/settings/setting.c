#include "settings/setting.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/text.h"

#define SEPARATORS ", \t"

bool setting_parse(const struct setting *setting, const char *text, void *field,
                   struct error *error)
{
    _Alignas(max_align_t) uint8_t parsed[SETTINGS_VALUE_MAX];

    if (setting->size > sizeof(parsed))
        return error_set(error, "its field is larger than %zu bytes", sizeof(parsed));
    memset(parsed, 0, setting->size);
    if (!setting->type->parse(setting, text, parsed, error))
        return false;
    memcpy(field, parsed, setting->size);
    return true;
}

struct setting_text setting_print(const struct setting *setting, const void *field)
{
    struct setting_text printed = {""};
    struct writer out = writer_on(printed.text, sizeof(printed.text) - 1);

    setting->type->print(setting, field, &out);
    return printed;
}

static struct setting_name name_in(const char *section, const char *key)
{
    struct setting_name name;

    snprintf(name.text, sizeof(name.text), "%s%s%s", section ?: "", section ? "." : "", key);
    return name;
}

struct setting_name setting_name(const struct setting *setting)
{
    return name_in(setting->section, setting->key);
}

struct setting_name setting_scoped_key(const struct setting *setting)
{
    return name_in(setting->flags & SETTING_FULL_KEY ? setting->section : NULL, setting->key);
}

bool setting_next_item(const char **text, char item[SETTINGS_TEXT_MAX])
{
    *text += strspn(*text, SEPARATORS);

    size_t length = strcspn(*text, SEPARATORS);

    snprintf(item, SETTINGS_TEXT_MAX, "%.*s", (int)length, *text);
    *text += length;
    return length > 0;
}

bool setting_parse_span(char *item, uint64_t *first, uint64_t *last)
{
    char *dash = strchr(item, '-');

    if (dash)
        *dash = '\0';
    return text_parse_u64(item, first) && text_parse_u64(dash ? dash + 1 : item, last) &&
           *first <= *last;
}

bool setting_has_room(uint32_t count, uint32_t limit, struct error *error)
{
    return count < limit || error_set(error, "the list has more than %u items", limit);
}

void setting_printf(struct writer *out, const char *format, ...)
{
    char text[SETTINGS_VALUE_MAX];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    writer_bytes(out, text, strlen(text));
}

void setting_print_item(struct writer *out, const char *item)
{
    writer_bytes(out, ",", out->length > 0);
    writer_bytes(out, item, strlen(item));
}

void setting_store(const struct setting *setting, void *field, uint64_t value)
{
    if (setting->size == sizeof(uint8_t))
        *(uint8_t *)field = value;
    else if (setting->size == sizeof(uint16_t))
        *(uint16_t *)field = value;
    else if (setting->size == sizeof(uint32_t))
        *(uint32_t *)field = value;
    else
        *(uint64_t *)field = value;
}

uint64_t setting_load(const struct setting *setting, const void *field)
{
    if (setting->size == sizeof(uint8_t))
        return *(const uint8_t *)field;
    if (setting->size == sizeof(uint16_t))
        return *(const uint16_t *)field;
    return setting->size == sizeof(uint32_t) ? *(const uint32_t *)field : *(const uint64_t *)field;
}
