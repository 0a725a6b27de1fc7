/* Reading and writing the settings file. base/textfile.h decodes its lines and drops comments. */
#include "settings/file.h"

#include <libgen.h>
#include <limits.h>
#include <stdlib.h>

#include "base/text.h"
#include "base/textfile.h"

#define MAX_KEYS 256 /* of one section; more than there are settings */

/* Word processors put in the curly ones. */
static const struct quotes {
    const char *open, *close;
} quotes[] = {{"\"", "\""}, {"'", "'"}, {"\u201c", "\u201d"}, {"\u2018", "\u2019"}};

struct reading {
    const struct schema *schema;
    void *values;
    struct textfile file;
    char folder[PATH_MAX];
    struct error *error;

    /* The current section. */
    const struct schema_scope *scope; /* NULL for a plain one */
    void *instance;                   /* of the scope */
    char section[SETTINGS_TEXT_MAX];  /* as the start of a setting's name */
    unsigned section_line;
    unsigned key_count;
    struct {
        uint64_t hash;
        unsigned line;
    } keys[MAX_KEYS];
};

static const struct quotes *quotes_of(const char *text)
{
    for (size_t i = 0; i < ARRAY_SIZE(quotes); i++)
        if (strncmp(text, quotes[i].open, strlen(quotes[i].open)) == 0)
            return &quotes[i];
    return NULL;
}

static bool has_lone_quote(const char *text)
{
    bool odd = false;

    for (; *text; text++)
        odd ^= *text == '"';
    return odd;
}

bool settings_file_unquote(char *text, struct error *error)
{
    const struct quotes *pair = quotes_of(text);

    /* A lone one may have kept a comment on the line. */
    if (has_lone_quote(text))
        return error_set(error, "a double quote is not closed; write one as \"\" within quotes");
    if (!pair)
        return true;

    char *from = text + strlen(pair->open), *end = strchr(text, '\0') - strlen(pair->close);

    if (end < from || strcmp(end, pair->close) != 0)
        return error_set(error, "the value does not end with %s; put it all in double quotes",
                         pair->close);
    for (; from < end; from++) {
        if (pair == quotes && *from == '"' && (++from == end || *from != '"'))
            return error_set(error, "put one pair of quotes around the whole value");
        *text++ = *from;
    }
    *text = '\0';
    return true;
}

static char *trim(char *text)
{
    text += strspn(text, " ");
    for (char *end = strchr(text, '\0'); end > text && end[-1] == ' ';)
        *--end = '\0';
    return text;
}

static bool end_section(struct reading *reading)
{
    const struct schema_scope *scope = reading->scope;

    if (!scope || !scope->take_empty || reading->key_count > 0 ||
        scope->take_empty(reading->instance, reading->error))
        return true;
    reading->file.line = reading->section_line;
    return false;
}

static bool begin_section(struct reading *reading, char *header)
{
    const struct schema *schema = reading->schema;
    struct error *error = reading->error;
    char *last = strchr(header, '\0') - 1;

    if (*last != ']')
        return error_set(error, "a section's header is [NAME], alone on its line");
    *last = '\0';

    char *name = trim(header + 1);
    const struct schema_scope *scope = schema_scope_of(schema, name);

    for (size_t i = 0; i < schema->scope_count; i++)
        if (text_same_word(name, schema->scopes[i].kind))
            return error_set(error, "[%s] needs a name, as in [%s %s]", name,
                             schema->scopes[i].kind, schema->scopes[i].example);
    if (scope)
        name = trim(name + strlen(scope->kind) + 1);
    if (!settings_file_unquote(name, error))
        return false;
    if (snprintf(reading->section, SETTINGS_TEXT_MAX, "%s%s%s", scope ? scope->kind : "",
                 scope ? "." : "", name) >= SETTINGS_TEXT_MAX)
        return error_set(error, "the section's name is too long");
    reading->scope = scope;
    reading->section_line = reading->file.line;
    reading->key_count = 0;
    return !scope || (reading->instance = scope->open(reading->values, name, error));
}

/* Whoever writes `allow` twice means both, and would silently get only the second. */
static bool note_key(struct reading *reading, const char *key)
{
    char folded[SETTINGS_TEXT_MAX] = "";

    for (size_t i = 0; key[i] && i < sizeof(folded); i++)
        folded[i] = text_fold(key[i]);

    uint64_t hash = hash_bytes(&(struct hash_key){0}, folded, sizeof(folded));

    for (unsigned i = 0; i < reading->key_count; i++)
        if (reading->keys[i].hash == hash)
            return error_set(reading->error,
                             "line %u has set it already; give a list on one line, with commas",
                             reading->keys[i].line);
    if (reading->key_count < MAX_KEYS) {
        reading->keys[reading->key_count].hash = hash;
        reading->keys[reading->key_count++].line = reading->file.line;
    }
    return true;
}

static bool find_target(const struct reading *reading, const char *name, const char *key,
                        struct schema_target *target)
{
    if (!reading->scope)
        return schema_resolve(reading->schema, reading->values, name, target, reading->error);
    *target = (struct schema_target){.scope = reading->scope, .instance = reading->instance};
    target->setting = schema_find_scoped(reading->schema, reading->scope, key, reading->error);
    return target->setting;
}

static bool assign(struct reading *reading, const char *key, char *value)
{
    char name[2 * SETTINGS_TEXT_MAX];
    char path[sizeof(reading->folder) + sizeof(reading->file.text)];
    struct schema_target target;

    snprintf(name, sizeof(name), "%s%s%s", reading->section, reading->section[0] ? "." : "", key);
    if (!note_key(reading, key) || !settings_file_unquote(value, reading->error) ||
        !find_target(reading, name, key, &target))
        return error_prefix(reading->error, "%s", name);

    bool is_relative = target.setting->type == &setting_path && value[0] && value[0] != '/';

    if (is_relative)
        snprintf(path, sizeof(path), "%s/%s", reading->folder, value);
    return schema_store(reading->schema, &target, is_relative ? path : value, reading->error) ||
           error_prefix(reading->error, "%s", name);
}

static bool take_line(struct reading *reading, char *text)
{
    char *separator = strpbrk(text, "=:");

    if (text[0] == '\0')
        return true;
    if (text[0] == '[')
        return end_section(reading) && begin_section(reading, text);
    if (!separator)
        return error_set(reading->error, "'%.60s' is neither [SECTION] nor KEY = VALUE", text);
    *separator = '\0';
    return assign(reading, trim(text), trim(separator + 1));
}

static bool take_lines(struct reading *reading)
{
    struct textfile *file = &reading->file;
    enum textfile_result result;

    while ((result = textfile_next(file, reading->error)) == TEXTFILE_LINE)
        if (!take_line(reading, file->text))
            return textfile_prefix_error(file, reading->error);
    return result == TEXTFILE_END &&
           (end_section(reading) || textfile_prefix_error(file, reading->error));
}

static bool find_folder(const char *path, char folder[PATH_MAX], struct error *error)
{
    char copy[PATH_MAX];

    snprintf(copy, sizeof(copy), "%s", path);
    return realpath(dirname(copy), folder) || error_set(error, "%s: %m", path);
}

bool settings_file_read(const struct schema *schema, void *values, const char *path,
                        struct error *error)
{
    struct reading reading = {.schema = schema, .values = values, .error = error};

    if (!find_folder(path, reading.folder, error) || !textfile_open(&reading.file, path, error))
        return false;

    bool good = take_lines(&reading);

    textfile_close(&reading.file);
    return good;
}

struct writing {
    FILE *out;
    char section[SETTINGS_TEXT_MAX];
};

static void write_value(const char *value, FILE *out)
{
    bool quoted = strpbrk(value, "#;\"") || quotes_of(value) || value[0] == ' ' ||
                  value[strlen(value) - 1] == ' ';

    fputs(quoted ? " \"" : " ", out);
    for (; *value; value++) {
        if (*value == '"')
            fputc('"', out);
        fputc(*value, out);
    }
    if (quoted)
        fputc('"', out);
}

static void write_setting(void *context, const char *section, const char *key, const char *value,
                          UNUSED const char *help)
{
    struct writing *writing = context;

    if (strcmp(writing->section, section) != 0)
        fprintf(writing->out, "%s[%s]\n", writing->section[0] ? "\n" : "", section);
    snprintf(writing->section, sizeof(writing->section), "%s", section);
    fprintf(writing->out, "%s =", key);
    if (value[0])
        write_value(value, writing->out);
    fputc('\n', writing->out);
}

void settings_file_write(const struct schema *schema, const void *values, FILE *out)
{
    schema_visit(schema, values, write_setting, &(struct writing){.out = out});
}
