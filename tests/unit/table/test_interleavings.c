/* The writer runs in the middle of a reader's copy, and the other way round, in one thread. */
#include "trap.h"

#include "keys.h"
#include "table/read.h"

#define MAC 7
#define CHANGES 8

/* jemalloc overwrites what is freed. */
const char *malloc_conf = "junk:free";

struct scene {
    struct table table;
    struct table_handle handle;
    struct link_address address;
    struct link_addresses addresses;
    unsigned change;
    uint32_t sequence_seen;
};

static int setup(void **state)
{
    static struct scene scene;
    struct link_metrics metrics = {.cdrr = 1, .present = LINK_BIT(LINK_CDRR)};

    scene.address = link_address_of((uint8_t[]){198, 18, 0, 1}, false, false, 0);
    scene.addresses = (struct link_addresses){&scene.address, 1, 1};
    *state = &scene;
    return !table_init(&scene.table, 1, 1, (struct hash_key){1, UINT64_MAX / 3}) ||
           !table_add_modem(&scene.table, &scene.handle, &(struct table_identity){0}, "radio",
                            &metrics, TABLE_NO_FIELDS) ||
           add_mac(&scene.table, &scene.handle, MAC, &metrics, &scene.addresses) != 0;
}

static int teardown(void **state)
{
    table_free(&((struct scene *)*state)->table);
    return 0;
}

static void change(void *context)
{
    struct scene *scene = context;
    struct table *table = &scene->table;
    struct link_metrics metrics = {.cdrr = 2 + scene->change, .present = LINK_BIT(LINK_CDRR)};

    if (scene->change == 0) {
        merge_metrics(table, 0, &metrics);
    } else if (scene->change == 1) {
        table_mark_published(table, 0);
    } else if (scene->change == 2) {
        table_set_defaults(&scene->handle, &metrics);
        table_catch_up(table, &scene->handle, 0);
    } else if (scene->change == 3) {
        table_set_addresses(table, 0, &scene->addresses);
    } else if (scene->change == 4) {
        table_set_penalty(table, 0, &(struct table_penalty){1, 1, true});
    } else if (scene->change == 5) {
        link_metric_set(&metrics, LINK_LATENCY_MAX, 9);
        merge_metrics(table, 0, &metrics);
    } else if (scene->change == 6) {
        table_set_attachment(table, 0, LINK_ATTACHMENT_ATTRIBUTES, span_of_string("attachment"));
    } else {
        table_remove(table, &scene->handle, 0);
        add_mac(table, &scene->handle, MAC + 1, &metrics, &scene->addresses);
    }
}

static void a_copy_that_any_change_crossed_is_made_again(void **state)
{
    struct scene *scene = *state;
    struct table_row crossed, calm;

    for (scene->change = 0; scene->change < CHANGES; scene->change++) {
        uint32_t before = scene->table.destinations[0].sequence;

        trap_set(scene->table.addresses, PROT_READ | PROT_WRITE, change, scene);
        assert_true(table_read(&scene->table, 0, &crossed) && trap.sprung);
        assert_true(table_read(&scene->table, 0, &calm));
        assert_int_not_equal(scene->table.destinations[0].sequence, before);
        assert_int_equal(crossed.key.mac, calm.key.mac);
        assert_true(link_metrics_equal(&crossed.reported, &calm.reported));
        assert_true(link_metrics_equal(&crossed.published, &calm.published));
        assert_ptr_equal(crossed.addresses, calm.addresses);
        assert_ptr_equal(crossed.attachments[0].data, calm.attachments[0].data);
    }
}

static void look_at_sequence(void *context)
{
    struct scene *scene = context;

    scene->sequence_seen = scene->table.destinations[0].sequence;
}

static void the_sequence_count_is_odd_while_a_row_is_half_written(void **state)
{
    struct scene *scene = *state;

    table_remove(&scene->table, &scene->handle, 0);
    trap_set(scene->table.addresses, PROT_READ | PROT_WRITE, look_at_sequence, scene);
    add_mac(&scene->table, &scene->handle, MAC, &(struct link_metrics){0}, &scene->addresses);
    assert_true(trap.sprung && scene->sequence_seen % 2 == 1);
}

static void what_a_row_points_to_outlives_its_removal_until_the_reader_rests(void **state)
{
    struct scene *scene = *state;
    struct table *table = &scene->table;
    struct table_row first, second;
    struct table_modem_row modem;

    assert_true(table_set_modem_addresses(table, &scene->handle, &scene->addresses));
    assert_true(table_read(table, 0, &first));
    assert_true(table_read_modem(table, 0, &modem));
    assert_true(table_set_addresses(table, 0, &scene->addresses));
    assert_true(table_read(table, 0, &second));
    table_close_modem(&scene->handle);
    table_remove(table, &scene->handle, 0);
    table_remove_modem(table, &scene->handle);
    arena_flush(table->arena);
    assert_memory_equal(first.addresses->items, &scene->address, sizeof(scene->address));
    assert_memory_equal(second.addresses->items, &scene->address, sizeof(scene->address));
    assert_memory_equal(modem.addresses->items, &scene->address, sizeof(scene->address));
    assert_memory_equal(modem.modem->peer_type, "radio", sizeof("radio"));
}

#define WITH_SCENE(test) cmocka_unit_test_setup_teardown(test, setup, teardown)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_SCENE(a_copy_that_any_change_crossed_is_made_again),
        WITH_SCENE(the_sequence_count_is_odd_while_a_row_is_half_written),
        WITH_SCENE(what_a_row_points_to_outlives_its_removal_until_the_reader_rests),
    };

    urcu_qsbr_register_thread();

    int failed = cmocka_run_group_tests(tests, NULL, NULL);

    urcu_qsbr_unregister_thread();
    return failed;
}
