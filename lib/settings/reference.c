#include "settings/reference.h"

/* The scopes that take the row, and whether it needs a restart. */
static void write_marks(const struct schema *schema, const struct setting *row, const char *before,
                        const char *between, const char *after, FILE *out)
{
    bool any = false;

    for (size_t i = 0; i <= schema->scope_count; i++) {
        const bool is_scope = i < schema->scope_count;

        if (!(row->flags & (is_scope ? SETTING_SCOPE(i) : SETTING_FIXED)))
            continue;
        fprintf(out, "%s%s", any ? between : before, is_scope ? schema->scopes[i].kind : "restart");
        any = true;
    }
    if (any)
        fputs(after, out);
}

void schema_write_help(const struct schema *schema, FILE *out)
{
    for (const struct setting *row = schema->table; row < schema->table + schema->count; row++) {
        fprintf(out, "  %s=%s", setting_name(row).text, row->default_value);
        write_marks(schema, row, " [", "] [", "]", out);
        fprintf(out, "\n      %s\n", row->help);
        for (size_t n = 0; row->names && row->names[n]; n++)
            fprintf(out, "%s%s%s", n == 0 ? "      (" : ", ", row->names[n],
                    row->names[n + 1] ? "" : ")\n");
    }
}

static void write_cell(const char *text, const char *quote, FILE *out)
{
    fprintf(out, " %s", *text ? quote : "");
    for (const char *at = text; *at; at++)
        fprintf(out, "%s%c", *at == '|' ? "\\" : "", *at);
    fprintf(out, "%s |", *text ? quote : "");
}

static void write_row(const struct schema *schema, const struct setting *row, FILE *out)
{
    char values[SETTINGS_VALUE_MAX] = "";
    struct writer writer = writer_on(values, sizeof(values) - 1);

    row->type->describe(row, &writer);
    fputc('|', out);
    write_cell(setting_name(row).text, "`", out);
    write_cell(row->default_value, "`", out);
    write_cell(values, "", out);
    write_marks(schema, row, " ", ", ", "", out);
    fputs(" |", out);
    write_cell(row->help, "", out);
    fputc('\n', out);
}

static void write_heading(const char *before, const char *name, const char *after, FILE *out)
{
    fprintf(out,
            "\n### %s%s%s\n\n| Setting | Default | Values | Marks | Meaning |\n"
            "|---|---|---|---|---|\n",
            before, name, after);
}

void schema_write_reference(const struct schema *schema, FILE *out)
{
    const struct setting *end = schema->table + schema->count;
    const char *section = "";
    unsigned common = 0;

    for (const struct setting *row = schema->table; row < end; row++) {
        if (!(row->flags & SETTING_COMMON))
            continue;
        if (common++ == 0)
            write_heading("", "Common settings", "", out);
        write_row(schema, row, out);
    }
    for (size_t i = 0; i < schema->scope_count; i++) {
        const struct schema_scope *scope = &schema->scopes[i];

        if (scope->key_count > 0)
            write_heading("`[", scope->kind, " NAME]`", out);
        for (size_t k = 0; k < scope->key_count; k++)
            write_row(schema, &scope->keys[k], out);
    }
    for (const struct setting *row = schema->table; row < end; row++) {
        if (row->flags & SETTING_COMMON)
            continue;
        if (strcmp(section, row->section) != 0)
            write_heading("`[", row->section, "]`", out);
        section = row->section;
        write_row(schema, row, out);
    }
}
