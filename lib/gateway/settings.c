/* Joins the parts of the settings into one table, and checks them as a whole. */
#include <stdlib.h>
#include <strings.h>

#include "gateway/settings_internal.h"

static bool store(void *values, const struct setting *setting, const char *text,
                  struct error *error)
{
    struct settings *settings = values;
    const struct placed_part *placed = part_of(settings, setting);

    if (!(setting->flags & SETTING_IN_PRESET))
        return setting_parse(setting, text, setting_field(setting, settings), error);
    if (!overrides_set(&settings->presets, setting, text, error))
        return false;
    /* A later value may still mend a failure, so that is for settings_check to find. */
    placed->part->lay_preset(settings->presets, (char *)settings + placed->offset,
                             &(struct error){0});
    return true;
}

static void explain_missing(const void *values, const char *name, struct error *error)
{
    const struct settings *settings = values;

    for (const struct module *const *module = settings->modules; *module; module++) {
        const char *option = (*module)->left_out_by;

        if (option && strncasecmp(name, option, strlen(option)) == 0 && name[strlen(option)] == '.')
            error_format(error, "this dlepgw was built without %s (meson's -D%s=false)", option,
                         option);
    }
}

/* Each row goes behind the others of its section. */
static void add_rows(struct setting *table, size_t *count, const struct placed_part *placed)
{
    for (const struct setting *row = placed->part->rows;
         row < placed->part->rows + placed->part->count; row++) {
        size_t at = *count;

        while (at > 0 && strcmp(table[at - 1].section, row->section) != 0)
            at--;
        at = at ?: *count;
        memmove(&table[at + 1], &table[at], ((*count)++ - at) * sizeof(*table));
        table[at] = *row;
        table[at].offset += placed->offset;
    }
}

static size_t aligned(size_t size)
{
    return (size + _Alignof(max_align_t) - 1) / _Alignof(max_align_t) * _Alignof(max_align_t);
}

struct settings *settings_new(const struct module *const *modules)
{
    struct placed_part parts[1 + MODULES_MAX] = {{&core_settings_part, 0}};
    size_t size = aligned(sizeof(struct settings)), row_count = core_settings_part.count;
    unsigned part_count = 1;

    for (const struct module *const *module = modules; *module; module++) {
        if (!(*module)->settings)
            continue;
        parts[part_count++] = (struct placed_part){(*module)->settings, size};
        size += aligned((*module)->settings->size);
        row_count += (*module)->settings->count;
    }

    struct settings *settings = calloc(1, size + row_count * sizeof(struct setting));

    if (!settings)
        return NULL;

    struct setting *table = (struct setting *)((char *)settings + size);

    settings->references = 1;
    settings->modules = modules;
    settings->part_count = part_count;
    memcpy(settings->parts, parts, sizeof(parts));
    settings->scopes[SCOPE_PORT] = settings_port_scope;
    settings->scopes[SCOPE_MODEM] = settings_modem_scope;
    settings->schema =
        (struct schema){table, 0, settings->scopes, SCOPE_COUNT, store, explain_missing};
    for (unsigned i = 0; i < part_count; i++)
        add_rows(table, &settings->schema.count, &parts[i]);
    settings_set_defaults(table, row_count, settings);
    return settings;
}

void settings_free(struct settings *settings)
{
    if (!settings || --settings->references > 0)
        return;
    overrides_free(settings->presets);
    for (unsigned i = 0; i < settings->port_count; i++)
        overrides_free(settings->port_scopes[i].overrides);
    map_for_each(node, &settings->modem_scopes) {
        struct modem_scope *scope = container_of(node, struct modem_scope, node);

        overrides_free(scope->overrides);
        free(scope);
    }
    map_free(&settings->modem_scopes);
    map_free(&settings->modem_names);
    free(settings);
}

void *settings_of(const struct settings *settings, const struct settings_part *part)
{
    const struct placed_part *placed = settings->parts;

    while (placed->part != part)
        placed++;
    return (char *)settings + placed->offset;
}

bool settings_set(struct settings *settings, const char *name, const char *value,
                  struct error *error)
{
    return schema_set(&settings->schema, settings, name, value, error);
}

static bool check_scopes(const struct settings *settings, struct error *error)
{
    if (!overrides_check(settings, settings->presets, error))
        return false;
    for (unsigned i = 0; i < settings->port_count; i++)
        if (!overrides_check(settings, settings->port_scopes[i].overrides, error))
            return error_prefix(error, "port %s", settings->ports[i].name);
    map_for_each(node, &settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);
        const char *interface = scope->selector.interface;

        if (interface[0] && settings_find_port(settings, interface) < 0)
            return error_set(error, "modem %s: the gateway has no port %s",
                             modem_scope_text(scope).text, interface);
        if (!overrides_check(settings, scope->overrides, error))
            return error_prefix(error, "modem %s", modem_scope_text(scope).text);
    }
    return true;
}

bool settings_check(const struct settings *settings, struct error *error)
{
    if (!check_scopes(settings, error))
        return false;
    for (unsigned i = 0; i < settings->part_count; i++)
        if (settings->parts[i].part->check && !settings->parts[i].part->check(settings, error))
            return false;
    return true;
}

bool settings_try_out(const struct settings *settings, struct error *error)
{
    for (unsigned i = 0; i < settings->part_count; i++)
        if (settings->parts[i].part->try_out && !settings->parts[i].part->try_out(settings, error))
            return false;
    return true;
}

void settings_visit(const struct settings *settings, settings_visit_fn *visit, void *context)
{
    schema_visit(&settings->schema, settings, visit, context);
}

void settings_keep_fixed(struct settings *settings, const struct settings *running,
                         void (*report)(void *context, const char *name), void *context)
{
    if (!settings_keep_ports(settings, running))
        report(context, "port");
    schema_keep_fixed(&settings->schema, settings, running, report, context);
}
