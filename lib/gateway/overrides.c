/* The values that one scope gives. */
#include <stdlib.h>

#include "gateway/settings_internal.h"

bool overrides_set(struct override **list, const struct setting *setting, const char *value,
                   struct error *error)
{
    _Alignas(max_align_t) uint8_t field[SETTINGS_VALUE_MAX];

    if (!setting_parse(setting, value, field, error))
        return false;

    struct setting_text text = setting_print(setting, field);
    struct override *override = malloc(sizeof(*override) + strlen(text.text) + 1);

    if (!override)
        return error_set(error, "out of memory");
    while (*list && (*list)->setting != setting)
        list = &(*list)->next;
    override->next = *list ? (*list)->next : NULL;
    override->setting = setting;
    memcpy(override->value, text.text, strlen(text.text) + 1);
    free(*list);
    *list = override;
    return true;
}

void overrides_free(struct override *list)
{
    for (struct override *next; list; list = next) {
        next = list->next;
        free(list);
    }
}

const struct override *overrides_with(const struct override *list, unsigned flags)
{
    while (list && (list->setting->flags & flags) != flags)
        list = list->next;
    return list;
}

void overrides_lay(const struct override *list, struct settings_group group, void *values)
{
    struct error error; /* each was parsed once already */

    for (; list; list = list->next)
        if (group_has(group, list->setting))
            setting_parse(list->setting, list->value,
                          (char *)values + (list->setting->offset - group.offset), &error);
}

/* The struct of the preset's part, from malloc, as the list changes it; or NULL. */
static void *expand(const struct settings *settings, const struct override *list,
                    const struct override *preset, struct error *error)
{
    const struct settings_part *part = part_of(settings, preset->setting)->part;
    void *values = calloc(1, part->size);

    if (values ? part->lay_preset(list, values, error) : error_set(error, "out of memory"))
        return values;
    free(values);
    return NULL;
}

bool overrides_check(const struct settings *settings, const struct override *list,
                     struct error *error)
{
    for (const struct override *at = list; (at = overrides_with(at, SETTING_PRESET));
         at = at->next) {
        void *values = expand(settings, list, at, error);

        if (!values)
            return false;
        free(values);
    }
    return true;
}

/* The list's preset that stands for the row, or NULL. */
static const struct override *preset_for(const struct settings *settings,
                                         const struct override *list, const struct setting *row)
{
    for (; row->flags & SETTING_IN_PRESET && (list = overrides_with(list, SETTING_PRESET));
         list = list->next)
        if (part_of(settings, list->setting) == part_of(settings, row))
            return list;
    return NULL;
}

void overrides_visit(const struct settings *settings, const struct override *list,
                     const char *section, settings_visit_fn *visit, void *context)
{
    const struct schema *schema = &settings->schema;

    for (const struct override *at = list; at; at = at->next)
        if (!preset_for(settings, list, at->setting))
            visit(context, section, setting_scoped_key(at->setting).text, at->value,
                  at->setting->help);
    for (const struct override *at = list; (at = overrides_with(at, SETTING_PRESET));
         at = at->next) {
        char *values = expand(settings, list, at, &(struct error){0});
        const size_t start = part_of(settings, at->setting)->offset;

        for (const struct setting *row = schema->table;
             values && row < schema->table + schema->count; row++)
            if (preset_for(settings, list, row) == at)
                visit(context, section, setting_scoped_key(row).text,
                      setting_print(row, values + (row->offset - start)).text, row->help);
        free(values);
    }
}

/* Rows of different loadings are the same setting if they have the same offset. */
static const struct override *find(const struct override *list, size_t offset)
{
    while (list && list->setting->offset != offset)
        list = list->next;
    return list;
}

static const struct setting *own_row(const struct settings *settings, size_t offset)
{
    const struct setting *row = settings->schema.table;

    while (row->offset != offset)
        row++;
    return row;
}

bool overrides_keep_fixed(const struct settings *settings, struct override **list,
                          const struct override *running)
{
    struct error error;
    bool same = true;

    for (struct override **at = list, *override; (override = *at);) {
        if (override->setting->flags & SETTING_FIXED && !find(running, override->setting->offset)) {
            *at = override->next;
            free(override);
            same = false;
        } else {
            at = &override->next;
        }
    }
    for (; running; running = running->next) {
        const struct override *given = find(*list, running->setting->offset);

        if (running->setting->flags & SETTING_FIXED &&
            (!given || strcmp(given->value, running->value) != 0)) {
            overrides_set(list, own_row(settings, running->setting->offset), running->value,
                          &error);
            same = false;
        }
    }
    return same;
}
