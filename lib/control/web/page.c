#include "control/web/page.h"

#include "base/text.h"

#define SCRIPT "text/javascript; charset=utf-8"
#define PAGE_FILES(X)                              \
    X("/", index_html, "text/html; charset=utf-8") \
    X("/page.css", page_css, "text/css")           \
    X("/page.js", page_js, SCRIPT)                 \
    X("/format.js", format_js, SCRIPT)             \
    X("/gateway.js", gateway_js, SCRIPT)           \
    X("/panels.js", panels_js, SCRIPT)             \
    X("/plot.js", plot_js, SCRIPT)

#define X(path, name, type)            \
    extern const unsigned char name[]; \
    extern const unsigned name##_bytes;
PAGE_FILES(X)
#undef X

bool page_write_file(const char *path, FILE *out, const char **type)
{
    static const struct {
        const char *path, *type;
        const unsigned char *bytes;
        const unsigned *length;
    } files[] = {
#define X(path, name, type) {path, type, name, &name##_bytes},
        PAGE_FILES(X)
#undef X
    };

    for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
        if (strcmp(path, files[i].path) == 0) {
            fwrite(files[i].bytes, 1, *files[i].length, out);
            *type = files[i].type;
            return true;
        }
    }
    return false;
}

static bool take(struct answer *answer, struct span line)
{
    return queue_append(&answer->parts[0], line.data, line.length);
}

const struct answer_format page_format = {take, PAGE_MAX_BYTES, .is_rationed = true};

static const struct argument {
    const char *key;
    enum json_type type;
} arguments[] = {
    {"modem", json_type_string},  {"mac", json_type_string},      {"link_id", json_type_string},
    {"search", json_type_string}, {"sort", json_type_string},     {"where", json_type_array},
    {"events", json_type_array},  {"quality", json_type_boolean}, {"limit", json_type_int},
};

struct reading {
    struct json_object *request;
    struct error *error;
    bool has_failed;
};

static bool add_argument(struct json_object *request, const struct argument *argument,
                         const char *text, struct error *error)
{
    struct json_object *earlier = json_object_object_get(request, argument->key);
    uint64_t limit;
    bool on;

    if (earlier && argument->type != json_type_array)
        return error_set(error, "%s is given twice", argument->key);
    switch (argument->type) {
    case json_type_int:
        if (!text_parse_u64(text, &limit) || limit == 0 || limit > PAGE_MAX_ROWS)
            return error_set(error, "%s: give 1 to %d", argument->key, PAGE_MAX_ROWS);
        field_add_number(request, argument->key, limit);
        return true;
    case json_type_boolean:
        if (!text_parse_switch(text, &on))
            return error_set(error, "%s: give yes or no", argument->key);
        field_add_flag(request, argument->key, on);
        return true;
    case json_type_array:
        if (!earlier)
            field_add(request, argument->key, json_object_new_array());
        earlier = json_object_object_get(request, argument->key);
        return (earlier && json_object_array_add(earlier, json_object_new_string(text)) == 0) ||
               error_set(error, "out of memory");
    default:
        field_add_text(request, argument->key, text);
        return true;
    }
}

static enum MHD_Result read_argument(void *context, UNUSED enum MHD_ValueKind kind, const char *key,
                                     const char *text)
{
    struct reading *reading = context;
    const struct argument *argument = arguments, *end = arguments + ARRAY_SIZE(arguments);

    while (argument < end && strcmp(argument->key, key) != 0)
        argument++;
    reading->has_failed =
        argument < end ? !add_argument(reading->request, argument, text ?: "", reading->error)
                       : !error_set(reading->error, "there is no argument '%s'", key);
    return reading->has_failed ? MHD_NO : MHD_YES;
}

bool page_request(const char *what, struct MHD_Connection *connection,
                  char request[static ANSWER_REQUEST_MAX], struct error *error)
{
    /* The settings are left out, since they name files and keys. */
    static const struct {
        const char *what;
        bool is_limited;
    } listings[] = {{"status", false}, {"interfaces", false},  {"counters", false},
                    {"modems", true},  {"destinations", true}, {"events", true}};
    size_t at = 0, length;

    while (strcmp(listings[at].what, what) != 0)
        if (++at == ARRAY_SIZE(listings))
            return error_set(error, "the page has no listing '%s'", what);

    struct reading reading = {json_object_new_object(), error, false};

    field_add_text(reading.request, "command", "show");
    field_add_text(reading.request, "what", what);
    MHD_get_connection_values(connection, MHD_GET_ARGUMENT_KIND, read_argument, &reading);
    if (listings[at].is_limited && !json_object_object_get(reading.request, "limit"))
        field_add_number(reading.request, "limit", PAGE_MAX_ROWS);

    const char *text = row_text_of(reading.request, &length);
    const bool is_made = !reading.has_failed && (text && length < ANSWER_REQUEST_MAX
                                                     ? memcpy(request, text, length + 1) != NULL
                                                     : error_set(error, "the request is too long"));

    json_object_put(reading.request);
    return is_made;
}
