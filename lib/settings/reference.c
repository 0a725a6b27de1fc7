#include "settings/reference.h"

#define ONE_TABLE_MAX 64 /* a schema with more settings gets a table for each section */

static bool is_common(const struct setting *row)
{
    return row->flags & SETTING_COMMON;
}

static unsigned marks_of(const struct schema *schema, const struct setting *row)
{
    const unsigned scopes = SETTING_SCOPE(schema->scope_count) - SETTING_SCOPE(0);

    return row->flags & (scopes | SETTING_FIXED);
}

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

static void write_row(const struct schema *schema, const struct setting *row, bool with_marks,
                      FILE *out)
{
    char values[SETTINGS_VALUE_MAX] = "";
    struct writer writer = writer_on(values, sizeof(values) - 1);

    row->type->describe(row, &writer);
    fputc('|', out);
    write_cell(setting_name(row).text, "`", out);
    write_cell(row->default_value, "`", out);
    write_cell(values, "", out);
    if (with_marks) {
        write_marks(schema, row, " ", ", ", "", out);
        fputs(" |", out);
    }
    write_cell(row->help, "", out);
    fputc('\n', out);
}

/* Writes the common rows, or the others. Marks that they all share stand once, above the table. */
static void write_table(const struct schema *schema, const char *heading,
                        const struct setting *rows, size_t count, bool common, FILE *out)
{
    const struct setting *first = NULL;
    bool marks_differ = false;

    for (const struct setting *row = rows; row < rows + count; row++) {
        if (is_common(row) != common)
            continue;
        first = first ?: row;
        marks_differ |= marks_of(schema, row) != marks_of(schema, first);
    }
    if (!first)
        return;
    fprintf(out, "\n### %s\n\n", heading);
    if (!marks_differ)
        write_marks(schema, first, "Each of these is marked *", "*, *", "*.\n\n", out);
    fprintf(out, "| Setting | Default | Values |%s Meaning |\n|---|---|---|%s---|\n",
            marks_differ ? " Marks |" : "", marks_differ ? "---|" : "");
    for (const struct setting *row = first; row < rows + count; row++)
        if (is_common(row) == common)
            write_row(schema, row, marks_differ, out);
}

void schema_write_reference(const struct schema *schema, FILE *out)
{
    const struct setting *end = schema->table + schema->count;
    char heading[SETTINGS_TEXT_MAX];

    write_table(schema, "Common settings", schema->table, schema->count, true, out);
    for (size_t i = 0; i < schema->scope_count; i++) {
        const struct schema_scope *scope = &schema->scopes[i];

        snprintf(heading, sizeof(heading), "`[%s NAME]`", scope->kind);
        write_table(schema, heading, scope->keys, scope->key_count, false, out);
    }
    if (schema->count <= ONE_TABLE_MAX) {
        write_table(schema, "Other settings", schema->table, schema->count, false, out);
        return;
    }
    for (const struct setting *row = schema->table, *next = row; row < end; row = next) {
        while (next < end && strcmp(next->section, row->section) == 0)
            next++;
        snprintf(heading, sizeof(heading), "`[%s]`", row->section);
        write_table(schema, heading, row, (size_t)(next - row), false, out);
    }
}
