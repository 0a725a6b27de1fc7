/* Finds a setting by its name, or the nearest one, and walks over all of them. */
#include "settings/schema.h"

#include <stdio.h>
#include <strings.h>

#include "base/text.h"

#define KEY_WEIGHT 4

void settings_set_defaults(const struct setting *rows, size_t count, void *values)
{
    struct error error;

    for (const struct setting *row = rows; row < rows + count; row++)
        setting_parse(row, row->default_value, setting_field(row, values), &error);
}

void settings_visit_rows(const struct setting *rows, size_t count, const void *values,
                         const char *section, settings_visit_fn *visit, void *context)
{
    for (const struct setting *row = rows; row < rows + count; row++)
        visit(context, row->section ?: section, row->key,
              setting_print(row, setting_field(row, values)).text, row->help);
}

void schema_visit(const struct schema *schema, const void *values, settings_visit_fn *visit,
                  void *context)
{
    settings_visit_rows(schema->table, schema->count, values, NULL, visit, context);
    for (size_t i = 0; i < schema->scope_count; i++)
        schema->scopes[i].visit(values, visit, context);
}

void schema_keep_fixed(const struct schema *schema, void *values, const void *running,
                       void (*report)(void *context, const char *name), void *context)
{
    for (const struct setting *row = schema->table; row < schema->table + schema->count; row++) {
        const void *old = setting_field(row, running);
        void *new = setting_field(row, values);

        if (row->flags & SETTING_FIXED && memcmp(new, old, row->size) != 0) {
            memcpy(new, old, row->size);
            report(context, setting_name(row).text);
        }
    }
}

static const char *last_part(const char *name)
{
    const char *dot = strrchr(name, '.');

    return dot ? dot + 1 : name;
}

/* Where `word` begins, if the text from `name` to `end` ends with it as a whole part. */
static const char *ending(const char *name, const char *end, const char *word)
{
    const size_t length = strlen(word);

    if ((size_t)(end - name) < length)
        return NULL;

    const char *start = end - length;

    for (size_t i = 0; i < length; i++)
        if (text_fold(start[i]) != word[i])
            return NULL;
    return start == name || start[-1] == '.' ? start : NULL;
}

/* Where the row's name begins at the end of `name`, in full or else as a scope has it; or NULL. */
static const char *row_at_end(const char *name, const struct setting *row, bool in_full)
{
    const char *key = ending(name, strchr(name, '\0'), row->key);
    const char *section =
        key && key > name && row->section ? ending(name, key - 1, row->section) : NULL;

    return section || in_full || row->flags & SETTING_FULL_KEY ? section : key;
}

static const struct setting *find_plain(const struct schema *schema, const char *name,
                                        struct error *error)
{
    const struct setting *end = schema->table + schema->count, *nearest = schema->table;
    size_t least = SIZE_MAX;

    for (const struct setting *row = schema->table; row < end; row++)
        if (row_at_end(name, row, true) == name)
            return row;
    /* The key counts most, so that a right key in a wrong section is found. */
    for (const struct setting *row = schema->table; row < end; row++) {
        size_t distance = text_distance(name, setting_name(row).text) +
                          KEY_WEIGHT * text_distance(last_part(name), row->key);

        if (distance < least) {
            least = distance;
            nearest = row;
        }
    }
    error_format(error, "no such setting; the nearest is %s", setting_name(nearest).text);
    return NULL;
}

/* The scope's own keys, and then the table's rows that it takes. `row` is NULL at first. */
static const struct setting *next_in_scope(const struct schema *schema,
                                           const struct schema_scope *scope,
                                           const struct setting *row)
{
    if (scope->key_count > 0 &&
        (!row || (!row->section && row < &scope->keys[scope->key_count - 1])))
        return row ? row + 1 : scope->keys;
    for (row = row && row->section ? row + 1 : schema->table; row < schema->table + schema->count;
         row++)
        if (row->flags & SETTING_SCOPE(scope - schema->scopes))
            return row;
    return NULL;
}

/* As many of the last parts of `name` as `key` has. */
static const char *tail_like(const char *name, const char *key)
{
    const char *tail = last_part(name);

    if (strchr(key, '.') && tail > name)
        for (tail--; tail > name && tail[-1] != '.';)
            tail--;
    return tail;
}

static void refuse_key(const struct schema *schema, const struct schema_scope *scope,
                       const char *name, struct error *error)
{
    char keys[sizeof(error->text)] = "";
    struct writer out = writer_on(keys, sizeof(keys) - 1);
    struct setting_name nearest = {""};
    size_t least = SIZE_MAX;
    bool has_rows = false;

    for (const struct setting *row = NULL; (row = next_in_scope(schema, scope, row));) {
        const struct setting_name key = setting_scoped_key(row);
        const size_t distance = text_distance(tail_like(name, key.text), key.text) +
                                KEY_WEIGHT * text_distance(last_part(name), row->key);

        if (!row->section)
            setting_printf(&out, "%s%s", out.length > 0 ? ", " : "", key.text);
        has_rows |= row->section != NULL;
        if (distance < least) {
            least = distance;
            nearest = key;
        }
    }
    if (has_rows)
        setting_printf(&out, "%sthose that --help marks [%s]", out.length > 0 ? " and " : "",
                       scope->kind);
    error_format(error, "no such setting; the nearest is %s, and the keys here are %s",
                 nearest.text, keys);
}

const struct setting *schema_find_scoped(const struct schema *schema,
                                         const struct schema_scope *scope, const char *key,
                                         struct error *error)
{
    for (const struct setting *row = NULL; (row = next_in_scope(schema, scope, row));)
        if (row_at_end(key, row, false) == key)
            return row;
    refuse_key(schema, scope, key, error);
    return NULL;
}

/* `name` is OWNER.KEY, and the owner may hold dots, so the key is sought from the end. */
static bool resolve_scoped(const struct schema *schema, void *values, const char *name,
                           struct schema_target *target, struct error *error)
{
    char owner[SETTINGS_TEXT_MAX];

    for (const struct setting *row = NULL; (row = next_in_scope(schema, target->scope, row));) {
        const char *key = row_at_end(name, row, false);

        if (!key || key <= name + 1)
            continue;
        snprintf(owner, sizeof(owner), "%.*s", (int)(key - 1 - name), name);
        target->setting = row;
        target->instance = target->scope->open(values, owner, error);
        return target->instance;
    }
    refuse_key(schema, target->scope, name, error);
    return false;
}

const struct schema_scope *schema_scope_of(const struct schema *schema, const char *name)
{
    for (size_t i = 0; i < schema->scope_count; i++) {
        const size_t length = strlen(schema->scopes[i].kind);

        if (strncasecmp(name, schema->scopes[i].kind, length) == 0 && name[length] &&
            strchr(". :", name[length]))
            return &schema->scopes[i];
    }
    return NULL;
}

bool schema_resolve(const struct schema *schema, void *values, const char *name,
                    struct schema_target *target, struct error *error)
{
    *target = (struct schema_target){.scope = schema_scope_of(schema, name), .instance = values};
    if (target->scope)
        return resolve_scoped(schema, values, name + strlen(target->scope->kind) + 1, target,
                              error);
    target->setting = find_plain(schema, name, error);
    if (!target->setting && schema->explain_missing)
        schema->explain_missing(values, name, error);
    return target->setting;
}

bool schema_store(const struct schema *schema, const struct schema_target *target, const char *text,
                  struct error *error)
{
    schema_store_fn *store = target->scope ? target->scope->store : schema->store;

    if (store)
        return store(target->instance, target->setting, text, error);
    return setting_parse(target->setting, text, setting_field(target->setting, target->instance),
                         error);
}

bool schema_set(const struct schema *schema, void *values, const char *name, const char *text,
                struct error *error)
{
    struct schema_target target;

    return (schema_resolve(schema, values, name, &target, error) &&
            schema_store(schema, &target, text, error)) ||
           error_prefix(error, "%s", name);
}

bool schema_assign(const struct schema *schema, void *values, const char *assignment,
                   struct error *error)
{
    const char *equals = strchr(assignment, '=');
    char name[SETTINGS_TEXT_MAX];

    if (!equals)
        return error_set(error, "--set takes SECTION.KEY=VALUE, not '%s'", assignment);
    snprintf(name, sizeof(name), "%.*s", (int)(equals - assignment), assignment);
    return schema_set(schema, values, name, equals + 1, error);
}
