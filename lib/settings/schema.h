/*
 * All the settings of one program: a table of SECTION.KEY rows, whose fields are in one struct of
 * the program's (its `values`), and any number of scopes.
 *
 * A scope is a kind of section that has a name and can repeat, such as [port eth1]. On a command
 * line its keys are KIND.NAME.KEY. It takes its own keys, and the rows that SETTING_SCOPE marks.
 *
 * Sections and keys match in any letter case, and _ stands for -.
 */
#pragma once

#include "settings/setting.h"

/* `section` may hold dots. The value is in a form that schema_set takes. */
typedef void settings_visit_fn(void *context, const char *section, const char *key,
                               const char *value, const char *help);

/* Takes a value for an instance of a scope, or for the program's values. */
typedef bool schema_store_fn(void *instance, const struct setting *setting, const char *text,
                             struct error *error);

struct schema_scope {
    const char *kind;
    const char *example;        /* of a name */
    const struct setting *keys; /* without sections; their fields are in an instance */
    size_t key_count;

    /* Finds the instance of that name, or makes it. NULL on failure. */
    void *(*open)(void *values, const char *name, struct error *error);
    /* Optional: in the place of parsing into the instance. Rows of the table need it. */
    schema_store_fn *store;
    /* Optional: may refuse a section without keys. */
    bool (*take_empty)(void *instance, struct error *error);
    /* Shows every instance's settings, under the section KIND.NAME. */
    void (*visit)(const void *values, settings_visit_fn *visit, void *context);
};

struct schema {
    const struct setting *table; /* the rows of a section stand together */
    size_t count;
    const struct schema_scope *scopes;
    size_t scope_count;
    schema_store_fn *store; /* optional: in the place of parsing into the values */
    /* Optional: may replace the error for a name that the table lacks. */
    void (*explain_missing)(const void *values, const char *name, struct error *error);
};

/* Gives the rows their defaults: a schema's table, or a scope's keys. */
void settings_set_defaults(const struct setting *rows, size_t count, void *values);

/* Shows the rows' values. `section` is for rows that have none. */
void settings_visit_rows(const struct setting *rows, size_t count, const void *values,
                         const char *section, settings_visit_fn *visit, void *context);

/* A later value replaces an earlier one. The error begins with the name. */
bool schema_set(const struct schema *schema, void *values, const char *name, const char *text,
                struct error *error);

/* NAME=VALUE, as --set takes it. */
bool schema_assign(const struct schema *schema, void *values, const char *assignment,
                   struct error *error);

/* Every effective setting, those of the scopes last. */
void schema_visit(const struct schema *schema, const void *values, settings_visit_fn *visit,
                  void *context);

/*
 * For a reload: puts back from `running` each row that only a restart can change, and calls
 * `report` with the name of each that differed. Scopes are left to the program.
 */
void schema_keep_fixed(const struct schema *schema, void *values, const void *running,
                       void (*report)(void *context, const char *name), void *context);

/* The steps of schema_set, for the reader of files. */

struct schema_target {
    const struct setting *setting;
    const struct schema_scope *scope; /* NULL for the program's values */
    void *instance;
};

/* The scope whose kind, and then a dot, a space or a colon, begin `name`; or NULL. */
const struct schema_scope *schema_scope_of(const struct schema *schema, const char *name);

/* These name the nearest setting where there is no such one. */
const struct setting *schema_find_scoped(const struct schema *schema,
                                         const struct schema_scope *scope, const char *key,
                                         struct error *error);
bool schema_resolve(const struct schema *schema, void *values, const char *name,
                    struct schema_target *target, struct error *error);

bool schema_store(const struct schema *schema, const struct schema_target *target, const char *text,
                  struct error *error);
