/* Text as a settings file, and as lines of --set. Whatever is accepted can be printed and reread.
 */
#include "memfile.h"
#include "modules/dlep/settings/policy.h"
#include "modules/modules.h"
#include "settings/file.h"

/* The sum of the settings' hashes: modems are visited in no fixed order. */
static void add_up(void *sum, const char *section, const char *key, const char *value,
                   UNUSED const char *help)
{
    struct hash_key place = {hash_bytes(&(struct hash_key){0}, section, strlen(section)),
                             hash_bytes(&(struct hash_key){0}, key, strlen(key))};

    *(uint64_t *)sum += hash_bytes(&place, value, strlen(value));
}

static void assign(void *settings, const char *section, const char *key, const char *value,
                   UNUSED const char *help)
{
    char name[SETTINGS_VALUE_MAX];
    struct error error;

    snprintf(name, sizeof(name), "%s.%s", section, key);
    if (!settings_set(settings, name, value, &error))
        fprintf(stderr, "%s=%s: %s\n", name, value, error.text);
}

static void check_same(struct settings *settings, struct settings *copy)
{
    uint64_t sum = 0, copy_sum = 0;
    union {
        struct dlep_policy policy;
        uint8_t bytes[sizeof(struct dlep_policy)];
    } policies[2];

    settings_visit(settings, add_up, &sum);
    settings_visit(copy, add_up, &copy_sum);
    if (sum != copy_sum) {
        settings_file_write(&settings->schema, settings, stderr);
        settings_file_write(&copy->schema, copy, stderr);
    }
    check(sum == copy_sum);
    /* A profile is printed with what it amounts to, which must amount to the same again. */
    map_for_each(node, &settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);

        policy_resolve(settings, (struct settings_place){0, &scope->selector.endpoint, 0},
                       &policies[0].policy);
        policy_resolve(copy, (struct settings_place){0, &scope->selector.endpoint, 0},
                       &policies[1].policy);
        check(memcmp(policies[0].bytes, policies[1].bytes, sizeof(*policies)) == 0);
    }
    for (unsigned port = 0; port < settings->port_count; port++)
        policy_resolve(settings, (struct settings_place){.port = port}, &policies[0].policy);
    settings_check(settings, &(struct error){0});
    settings_free(copy);
}

static bool read_text(struct settings *settings, const void *text, size_t length,
                      struct error *error)
{
    struct memfile file = memfile_of(text, length);
    bool good = settings_file_read(&settings->schema, settings, file.path, error);

    close(file.fd);
    return good;
}

static void as_file(const uint8_t *data, size_t size)
{
    struct settings *settings = settings_new(modules);
    struct error error;

    if (read_text(settings, data, size, &error)) {
        struct settings *copy = settings_new(modules);
        char *text;
        size_t length;
        FILE *out = open_memstream(&text, &length);

        settings_file_write(&settings->schema, settings, out);
        fclose(out);
        if (!read_text(copy, text, length, &error))
            fprintf(stderr, "%s\n", error.text);
        check_same(settings, copy);
        free(text);
    }
    settings_free(settings);
}

static void as_assignments(const uint8_t *data, size_t size)
{
    struct settings *settings = settings_new(modules);
    char *text = strndup((const char *)data, size), *rest = text;
    bool good = true;

    for (char *value; good && (value = strsep(&rest, "\n")) && *value;) {
        const char *name = strsep(&value, "=");

        good = value && settings_set(settings, name, value, &(struct error){0});
    }
    if (good) {
        struct settings *copy = settings_new(modules);

        settings_visit(settings, assign, copy);
        check_same(settings, copy);
    }
    settings_free(settings);
    free(text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    as_file(data, size);
    as_assignments(data, size);
    return 0;
}
