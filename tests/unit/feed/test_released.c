/*
 * What libdlepfeed 1.0, and programs built against it, have compiled in. The numbers are that
 * version's, and stay as they are: if one no longer fits, those programs are broken.
 */
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "feed/layout.h"
#include "fixture.h"
#include "model/attribute.h"

/* clang-format off */
#define SIZE(type, size) assert_int_equal(sizeof(struct type), size)
#define AT(type, member, offset, size)                                   \
    (assert_int_equal(offsetof(struct type, member), offset),            \
     assert_int_equal(sizeof(__typeof__(((struct type *)0)->member)), size))
#define IS assert_int_equal

TEST(the_structures_of_the_api_grow_only_at_their_ends)
{
    if (sizeof(void *) != 8)
        skip(); /* the offsets are those of 64-bit pointers */
    SIZE(dlepfeed_metrics, 200); AT(dlepfeed_metrics, present, 0, 8);
    AT(dlepfeed_metrics, mdrr, 8, 8); AT(dlepfeed_metrics, mdrt, 16, 8);
    AT(dlepfeed_metrics, cdrr, 24, 8); AT(dlepfeed_metrics, cdrt, 32, 8);
    AT(dlepfeed_metrics, latency, 40, 8); AT(dlepfeed_metrics, resources, 48, 8);
    AT(dlepfeed_metrics, rlqr, 56, 8); AT(dlepfeed_metrics, rlqt, 64, 8);
    AT(dlepfeed_metrics, mtu, 72, 8);
    SIZE(dlepfeed_address, 20); AT(dlepfeed_address, version, 0, 1);
    AT(dlepfeed_address, is_subnet, 1, 1); AT(dlepfeed_address, prefix_length, 2, 1);
    AT(dlepfeed_address, bytes, 4, 16);
    SIZE(dlepfeed_mac, 9); AT(dlepfeed_mac, bytes, 0, 8); AT(dlepfeed_mac, length, 8, 1);
    AT(dlepfeed_modem, id, 0, 8); AT(dlepfeed_modem, address, 8, 20);
    AT(dlepfeed_modem, port, 28, 2); AT(dlepfeed_modem, flags, 30, 2);
    AT(dlepfeed_modem, interface, 32, 8); AT(dlepfeed_modem, peer_type, 40, 8);
    AT(dlepfeed_modem, extensions, 48, 8); AT(dlepfeed_modem, addresses, 56, 8);
    AT(dlepfeed_modem, extension_count, 64, 4); AT(dlepfeed_modem, address_count, 68, 4);
    AT(dlepfeed_modem, metrics, 72, 200);
    AT(dlepfeed_link, modem, 0, 8); AT(dlepfeed_link, addresses, 8, 8);
    AT(dlepfeed_link, address_count, 16, 4); AT(dlepfeed_link, mac, 20, 9);
    AT(dlepfeed_link, metrics, 32, 200);
    AT(dlepfeed_event, type, 0, 4); AT(dlepfeed_event, worker, 4, 4);
    AT(dlepfeed_event, time_ns, 8, 8); AT(dlepfeed_event, modem, 16, 8);
    AT(dlepfeed_event, link, 24, 8);
    AT(dlepfeed_options, size, 0, 4); AT(dlepfeed_options, flags, 4, 4);
    AT(dlepfeed_options, owner, 8, 4);
    SIZE(dlepfeed_error, 512); AT(dlepfeed_error, code, 0, 4); AT(dlepfeed_error, text, 4, 508);
    AT(dlepfeed_request, size, 0, 4); AT(dlepfeed_request, type, 4, 4);
    AT(dlepfeed_request, modem, 8, 8); AT(dlepfeed_request, mac, 16, 9);
    AT(dlepfeed_request, timeout_ms, 28, 4); AT(dlepfeed_request, add, 32, 8);
    AT(dlepfeed_request, drop, 40, 8); AT(dlepfeed_request, add_count, 48, 4);
    AT(dlepfeed_request, drop_count, 52, 4); AT(dlepfeed_request, metrics, 56, 200);
    AT(dlepfeed_answer, status, 0, 4); AT(dlepfeed_answer, address_count, 4, 4);
    AT(dlepfeed_answer, addresses, 8, 8); AT(dlepfeed_answer, status_name, 16, 8);
    AT(dlepfeed_answer, status_text, 24, 8); AT(dlepfeed_answer, metrics, 32, 200);
    SIZE(dlepfeed_text, 64);
    SIZE(dlepfeed_name, 192);
}

TEST(nothing_moves_in_the_feed)
{
    SIZE(feed_table_info, 16); AT(feed_table_info, offset, 0, 8); AT(feed_table_info, slots, 8, 4);
    AT(feed_table_info, slot_size, 12, 2); AT(feed_table_info, record_size, 14, 2);
    AT(feed_header, magic, 0, 8); AT(feed_header, layout, 8, 4);
    AT(feed_header, header_size, 12, 4); AT(feed_header, instance, 16, 8);
    AT(feed_header, workers, 24, 4); AT(feed_header, lane_offset, 32, 8);
    AT(feed_header, lane_size, 40, 8); AT(feed_header, ring_offset, 48, 8);
    AT(feed_header, ring_size, 56, 8); AT(feed_header, batch_limit, 64, 8);
    AT(feed_header, heap_offset, 72, 8); AT(feed_header, heap_size, 80, 8);
    AT(feed_header, tables, 88, 256);
    AT(feed_control, head, 0, 8); AT(feed_control, wakes, 8, 4); AT(feed_control, stopped, 12, 4);
    AT(feed_control, heap_used, 64, 8); AT(feed_control, slots_used, 72, 64);
    SIZE(feed_metrics, 48); AT(feed_metrics, mdrr, 0, 8); AT(feed_metrics, mdrt, 8, 8);
    AT(feed_metrics, cdrr, 16, 8); AT(feed_metrics, cdrt, 24, 8); AT(feed_metrics, latency, 32, 8);
    AT(feed_metrics, resources, 40, 1); AT(feed_metrics, rlqr, 41, 1);
    AT(feed_metrics, rlqt, 42, 1); AT(feed_metrics, mtu, 44, 2); AT(feed_metrics, present, 46, 2);
    AT(feed_record, version, 0, 8); AT(feed_record, born, 8, 8); AT(feed_record, key, 16, 8);
    AT(feed_record, modem_born, 24, 8); AT(feed_record, modem_slot, 32, 4);
    AT(feed_record, items_size, 36, 2); AT(feed_record, mac_length, 38, 1);
    AT(feed_record, metrics, 40, 48);
    AT(feed_slot, record, 8, 88); AT(feed_slot, items, 96, 32); AT(feed_slot, heap_at, 96, 8);
    SIZE(feed_entry, 8); AT(feed_entry, kind, 0, 2); AT(feed_entry, size, 2, 2);
    AT(feed_entry, slot, 4, 4);
    SIZE(feed_batch, 16); AT(feed_batch, entry, 0, 8); AT(feed_batch, time_ns, 8, 8);
    SIZE(feed_item, 4); AT(feed_item, type, 0, 2); AT(feed_item, length, 2, 2);
    SIZE(feed_address, 20); AT(feed_address, version, 0, 1); AT(feed_address, is_subnet, 1, 1);
    AT(feed_address, prefix_length, 2, 1); AT(feed_address, bytes, 4, 16);
    SIZE(feed_session, 24); AT(feed_session, address, 0, 20); AT(feed_session, port, 20, 2);
    AT(feed_session, flags, 22, 2);
}

TEST(constants_keep_their_values)
{
    IS(DLEPFEED_MDRR, 0); IS(DLEPFEED_MDRT, 1); IS(DLEPFEED_CDRR, 2); IS(DLEPFEED_CDRT, 3);
    IS(DLEPFEED_LATENCY, 4); IS(DLEPFEED_RESOURCES, 5); IS(DLEPFEED_RLQR, 6); IS(DLEPFEED_RLQT, 7);
    IS(DLEPFEED_MTU, 8);
    IS(DLEPFEED_SECURED_MEDIUM, 1); IS(DLEPFEED_TLS, 2);
    IS(DLEPFEED_UP, 1); IS(DLEPFEED_UPDATE, 2); IS(DLEPFEED_DOWN, 3); IS(DLEPFEED_MODEM_UP, 4);
    IS(DLEPFEED_MODEM_UPDATE, 5); IS(DLEPFEED_MODEM_DOWN, 6); IS(DLEPFEED_SYNCED, 7);
    IS(DLEPFEED_RESYNC, 8); IS(DLEPFEED_GATEWAY_LOST, 9); IS(DLEPFEED_GATEWAY_STOPPED, 10);
    IS(DLEPFEED_GATEWAY_BACK, 11);
    IS(DLEPFEED_WAIT, 1); IS(DLEPFEED_VIEW, 2); IS(DLEPFEED_TRUST_OWNER, 4);
    IS(DLEPFEED_ASK_LINK, 1); IS(DLEPFEED_ASK_ANNOUNCE, 2); IS(DLEPFEED_ASK_DOWN, 3);
    IS(DLEPFEED_ASK_SESSION_UPDATE, 4); IS(DLEPFEED_ASK_END_SESSION, 5);
    IS(FEED_KIND_MODEM, 0); IS(FEED_KIND_LINK, 1); IS(FEED_KIND_BATCH, 256);
    IS(FEED_KIND_VOID, 257);
    IS(FEED_ITEM_ADDRESSES, 1); IS(FEED_ITEM_SESSION, 2); IS(FEED_ITEM_INTERFACE, 3);
    IS(FEED_ITEM_PEER_TYPE, 4); IS(FEED_ITEM_EXTENSIONS, 5);
    IS(FEED_SESSION_SECURED_MEDIUM, 1); IS(FEED_SESSION_TLS, 2);
    IS(FEED_MAGIC, 0x4445454650454c44); IS(FEED_INLINE_ITEMS, 32); IS(FEED_ALIGN, 8);
    IS(FEED_ENTRY_LIMIT, 65536); IS(DLEPFEED_MAX_METRICS, 24);
}
/* clang-format on */

/* A changed prototype does not compile, and a missing function does not link. */
#define HAS(name, result, ...) \
    assert_non_null(((result(*volatile[])(__VA_ARGS__)){dlepfeed_##name})[0])

TEST(functions_keep_their_names_and_types)
{
    typedef struct dlepfeed feed;
    typedef struct dlepfeed_error error;

    HAS(open, feed *, const char *, const struct dlepfeed_options *, error *);
    HAS(close, void, feed *);
    HAS(read, int, feed *, const struct dlepfeed_event **, int, int);
    HAS(last_error, const error *, const feed *);
    HAS(fd, int, feed *);
    HAS(each_modem, int, const feed *, int (*)(const struct dlepfeed_modem *, void *), void *);
    HAS(each_link, int, const feed *, int (*)(const struct dlepfeed_link *, void *), void *);
    HAS(find, int, const feed *, const struct dlepfeed_mac *, dlepfeed_link_visitor *, void *);
    HAS(modem_count, uint64_t, const feed *);
    HAS(link_count, uint64_t, const feed *);
    HAS(ask, struct dlepfeed_answer *, const char *, const struct dlepfeed_request *, error *);
    HAS(answer_free, void, struct dlepfeed_answer *);
    HAS(call_start, struct dlepfeed_call *, const char *, const struct dlepfeed_request *, error *);
    HAS(call_fd, int, const struct dlepfeed_call *);
    HAS(call_finish, struct dlepfeed_answer *, struct dlepfeed_call *, int, error *);
    HAS(call_close, void, struct dlepfeed_call *);
    HAS(mac_text, struct dlepfeed_text, const struct dlepfeed_mac *);
    HAS(mac_parse, int, const char *, struct dlepfeed_mac *);
    HAS(address_text, struct dlepfeed_text, const struct dlepfeed_address *);
    HAS(address_parse, int, const char *, struct dlepfeed_address *);
    HAS(modem_name, struct dlepfeed_name, const struct dlepfeed_modem *);
    HAS(metric_name, const char *, unsigned);
    HAS(metric_value, uint64_t, const struct dlepfeed_metrics *, unsigned);
    HAS(event_name, const char *, unsigned);
    HAS(path, int, const char *, const char *, char *, size_t);
}

/* Walks a record's items as that version does, which knows the types 1 to 5. */
static struct span find_item(const struct feed_entry *entry, size_t record_size, unsigned type)
{
    const struct feed_record *record = (const void *)(entry + 1);
    const uint8_t *at = (const uint8_t *)record + record_size, *end = at + record->items_size;
    struct span found = {0};

    assert_true(end <= (const uint8_t *)entry + entry->size);
    for (uint16_t item[2]; at < end; at += sizeof(item) + (item[1] + 3) / 4 * 4) {
        memcpy(item, at, sizeof(item));
        if (item[0] == type)
            found = (struct span){at + sizeof(item), item[1]};
    }
    assert_ptr_equal(at, end);
    return found;
}

static void put_all_that_came_later(struct feed_writer *writer)
{
    uint8_t bytes[2 * ATTRIBUTE_NAME_MAX];
    struct writer list = writer_on(bytes, sizeof(bytes));
    struct link_address address;
    struct feed_modem modem = modem_at(2, 1);
    struct feed_destination link = {.key = {7, EUI48_LENGTH, 3, {1, 2, 3}},
                                    .addresses = &address,
                                    .address_count = 1,
                                    .on_request = true};

    assert_true(link_address_parse("198.51.100.0/24", &address));
    assert_true(attribute_set_text(&list, "odd", span_of_string("length")));
    for (unsigned metric = 0; metric < LINK_METRIC_COUNT; metric++)
        link_metric_set(&link.metrics, metric, 10 + metric);
    modem.metrics = link.metrics;
    modem.protocol = LINK_PROTOCOL_DRAFT14;
    for (size_t i = 0; i < LINK_ATTACHMENTS; i++) /* the writer does not look inside */
        modem.attachments[i] = link.attachments[i] = span_of_writer(&list);
    assert_true(feed_put_modem(writer, 0, &modem) && feed_put_destination(writer, 0, &link));
    feed_commit(writer, 1);
}

TEST(its_reader_finds_what_it_knows_among_all_that_came_later)
{
    static const uint8_t subnet[20] = {4, 1, 24, 0, 198, 51, 100};
    static const uint8_t host[20] = {4, 0, 32, 0, 192, 0, 2, 2};
    struct feed *feed = start_gateway(1);
    int fd = open(path_of("feed"), O_RDONLY);
    size_t size = lseek(fd, 0, SEEK_END);
    struct feed_header *header = mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0);

    assert_ptr_not_equal(header, MAP_FAILED);
    put_all_that_came_later(feed_writer(feed, 0));

    const char *batch = (char *)header + header->lane_offset + header->ring_offset;
    const struct feed_entry *modem = (const void *)(batch + sizeof(struct feed_batch));
    const struct feed_entry *link = (const void *)((const char *)modem + modem->size);
    const struct feed_record *record = (const void *)(link + 1);
    size_t modem_size = header->tables[0].record_size, link_size = header->tables[1].record_size;

    assert_true(header->layout == 1 && modem->kind == 0 && link->kind == 1);
    assert_memory_equal(find_item(modem, modem_size, 2).data, host, sizeof(host));
    assert_string_equal((const char *)find_item(modem, modem_size, 3).data, "g0");
    assert_string_equal((const char *)find_item(modem, modem_size, 4).data, "radio");
    assert_int_equal(find_item(modem, modem_size, 1).length, 0);
    assert_int_equal(find_item(modem, modem_size, 5).length, 0);
    assert_true(span_equal(find_item(link, link_size, 1), (struct span){subnet, sizeof(subnet)}));
    assert_true(record->key == 7 && record->mac_length == EUI48_LENGTH);
    assert_true(record->metrics.mdrr == 10 && record->metrics.mtu == 18);
    assert_int_equal(record->metrics.present & 0x1ff, 0x1ff);
    /* It passes over a link whose modem it does not find. */
    assert_int_not_equal(record->modem_born, ((const struct feed_record *)(modem + 1))->born);
    munmap(header, size);
    close(fd);
    feed_destroy(feed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_structures_of_the_api_grow_only_at_their_ends),
        cmocka_unit_test(nothing_moves_in_the_feed),
        cmocka_unit_test(constants_keep_their_values),
        cmocka_unit_test(functions_keep_their_names_and_types),
        cmocka_unit_test(its_reader_finds_what_it_knows_among_all_that_came_later),
    };

    return cmocka_run_group_tests(tests, folder_setup, folder_teardown);
}
