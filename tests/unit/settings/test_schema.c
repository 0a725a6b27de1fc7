/* The settings library, as a program that is not the gateway uses it. */
#include <stdlib.h>
#include <unistd.h>

#include "settings/file.h"
#include "settings/reference.h"
#include "unit.h"

#define MAX_SHOPS 2

struct shop {
    char name[16];
    uint16_t tills;
    char sign[64];
};

struct chain {
    uint64_t patience_ns, speed;
    uint32_t colour;
    struct ip_addr office;
    char ledger[SETTINGS_TEXT_MAX];
    unsigned shop_count;
    struct shop shops[MAX_SHOPS];
};

static const char *const colours[] = {"red", "sea-green", NULL};

static const struct setting table[] = {
    {"queue", "longest-wait", "5s", 0,
     SETTING_RANGE(struct chain, patience_ns, duration, NS_PER_S, NS_PER_DAY), "Before one leaves"},
    {"queue", "speed", "64k", SETTING_COMMON,
     SETTING_RANGE(struct chain, speed, rate, 1, 1000000000), "Of the line"},
    {"brand", "colour", "red", SETTING_FIXED, SETTING_NAMED(struct chain, colour, choice, colours),
     "Either | or"},
    {"brand", "office", "", 0, SETTING_PLAIN(struct chain, office, ip), "Its address"},
    {"brand", "ledger", "", 0, SETTING_PLAIN(struct chain, ledger, path), "Its file"},
};

static const struct setting shop_keys[] = {
    {NULL, "tills", "3", 0, SETTING_RANGE(struct shop, tills, count, 1, 2000), "How many"},
    {NULL, "sign", "", 0, SETTING_PLAIN(struct shop, sign, text), "Above the door"},
};

static void *open_shop(void *values, const char *name, struct error *error)
{
    struct chain *chain = values;

    for (unsigned i = 0; i < chain->shop_count; i++)
        if (strcmp(chain->shops[i].name, name) == 0)
            return &chain->shops[i];
    if (!setting_has_room(chain->shop_count, MAX_SHOPS, error))
        return NULL;

    struct shop *shop = &chain->shops[chain->shop_count++];

    snprintf(shop->name, sizeof(shop->name), "%s", name);
    settings_set_defaults(shop_keys, ARRAY_SIZE(shop_keys), shop);
    return shop;
}

static void visit_shops(const void *values, settings_visit_fn *visit, void *context)
{
    const struct chain *chain = values;
    char section[SETTINGS_TEXT_MAX];

    for (unsigned i = 0; i < chain->shop_count; i++) {
        snprintf(section, sizeof(section), "shop.%s", chain->shops[i].name);
        settings_visit_rows(shop_keys, ARRAY_SIZE(shop_keys), &chain->shops[i], section, visit,
                            context);
    }
}

static const struct schema_scope shops = {
    "shop", "north", shop_keys, ARRAY_SIZE(shop_keys), .open = open_shop, .visit = visit_shops,
};
static const struct schema schema = {table, ARRAY_SIZE(table), &shops, .scope_count = 1};

static void start(struct chain *chain)
{
    memset(chain, 0, sizeof(*chain));
    settings_set_defaults(table, ARRAY_SIZE(table), chain);
}

static bool read_text(struct chain *chain, const char *text, struct error *error)
{
    char path[] = "/tmp/schema-XXXXXX";
    const int fd = mkstemp(path);

    assert_int_equal(write(fd, text, strlen(text)), strlen(text));
    close(fd);
    start(chain);

    const bool good = settings_file_read(&schema, chain, path, error);

    unlink(path);
    return good;
}

static void assert_has(const char *text, const char *part)
{
    if (!strstr(text, part))
        fail_msg("'%s' lacks '%s'", text, part);
}

TEST(a_file_and_assignments_are_laid_over_the_defaults_and_print_back)
{
    struct chain chain, again;
    struct error error;
    char *text = NULL;
    size_t size;

    assert_true(read_text(&chain,
                          "[Queue]\nLongest_Wait = 1h 30 min\n[brand]\nledger = books\n"
                          "[shop a.1]\nsign = \" #1 \"\n[shop b]\n",
                          &error));
    assert_true(schema_assign(&schema, &chain, "shop.a.1.tills=1.5k", &error));
    assert_true(schema_assign(&schema, &chain, "brand.office=2001:db8::1", &error));
    assert_int_equal(chain.patience_ns, 5400 * NS_PER_S);
    assert_int_equal(chain.speed, 64000);
    assert_string_equal(chain.ledger, "/tmp/books");
    assert_string_equal(chain.shops[0].sign, " #1 ");
    assert_int_equal(chain.shops[0].tills, 1500);
    assert_int_equal(chain.shops[1].tills, 3);

    FILE *out = open_memstream(&text, &size);

    settings_file_write(&schema, &chain, out);
    fclose(out);
    assert_true(read_text(&again, text, &error));
    assert_memory_equal((char *)&again, (char *)&chain, sizeof(chain));
    free(text);
}

TEST(a_mistake_has_its_line_and_the_nearest_name)
{
    static const char *const cases[][2] = {
        {"[brand]\n\nspeed = 1", ":3: brand.speed: no such setting; the nearest is queue.speed"},
        {"[shop a]\ntils = 1", ":2: shop.a.tils: no such setting; the nearest is tills"},
        {"[shop a]\nb.tills = 1", ":2: shop.a.b.tills: no such setting"},
        {"[shop]", ":1: [shop] needs a name, as in [shop north]"},
        {"[shop a]\n[shop b]\n[shop c]", ":3: the list has more than 2 items"},
        {"[queue]\nspeed = 1MB/s", ":2: queue.speed: '1MB/s' is not a rate from 1 to 1G"},
        {"[queue]\nlongest-wait = 25h", "'25h' is not a time from 1s to 1d"},
        {"[queue]\nlongest-wait = 1s\nlongest_wait = 2s", "line 2 has set it already"},
    };
    struct chain chain;
    struct error error;

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_false(read_text(&chain, cases[i][0], &error));
        assert_has(error.text, cases[i][1]);
    }
}

static void note(void *names, const char *name)
{
    sprintf(strchr(names, '\0'), "%s;", name);
}

TEST(a_reload_keeps_only_what_is_fixed)
{
    struct chain running, next;
    struct error error;
    char names[SETTINGS_TEXT_MAX] = "";

    start(&running);
    assert_true(read_text(&next, "brand.colour = SEA_GREEN\nqueue.speed = 2 Mbit/s", &error));
    schema_keep_fixed(&schema, &next, &running, note, names);
    assert_string_equal(names, "brand.colour;");
    assert_int_equal(next.colour, 0);
    assert_int_equal(next.speed, 2000000);
}

TEST(the_reference_has_ranges_and_begins_with_the_common_settings)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    schema_write_reference(&schema, out);
    fclose(out);
    assert_has(text,
               "| `queue.speed` | `64k` | 1 to 1G bit/s | Of the line |\n\n### `[shop NAME]`");
    assert_has(text, "| `tills` | `3` | 1 to 2k | How many |\n");
    assert_has(text, "| `brand.colour` | `red` | `red`, `sea-green` | restart | Either \\| or |\n");
    assert_null(strstr(strstr(text, "queue.speed") + 1, "queue.speed"));
    free(text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_file_and_assignments_are_laid_over_the_defaults_and_print_back),
        cmocka_unit_test(a_mistake_has_its_line_and_the_nearest_name),
        cmocka_unit_test(a_reload_keeps_only_what_is_fixed),
        cmocka_unit_test(the_reference_has_ranges_and_begins_with_the_common_settings),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
