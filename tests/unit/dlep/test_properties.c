/* Seeded properties: round trips, splits, damage, and router against modem. */
#include "base/rand.h"
#include "dlep/codec/codec.h"
#include "rig.h"

#define ALL_BITS (LINK_CORE_BITS)
#define MAX_CHANGES 8

static struct link_metrics some_metrics(struct rand *rand, unsigned present)
{
    struct link_metrics metrics = {0};

    for_each_bit(metric, present) {
        bool percent = metric >= LINK_RESOURCES && metric <= LINK_RLQT;

        link_metric_set(&metrics, metric, percent ? rand_below(rand, 101) : rand_next(rand));
    }
    return metrics;
}

static struct dlep_message some_report(struct rand *rand, unsigned type, unsigned mac_length,
                                       struct dlep_address_change changes[MAX_CHANGES])
{
    struct dlep_message message = {
        .type = type, .key.mac_length = mac_length, .addresses = changes};

    message.key.mac = rand_next(rand) >> (8 - mac_length) * 8;
    if (type == DLEP_DESTINATION_DOWN)
        return message;
    message.metrics = some_metrics(rand, rand_below(rand, 2) ? rand_next(rand) & ALL_BITS : 0x5c);
    message.address_count = rand_below(rand, 4) ? 0 : rand_below(rand, MAX_CHANGES + 1);
    for (unsigned i = 0; i < message.address_count; i++) {
        uint64_t bits[] = {rand_next(rand), rand_next(rand)}, kind = rand_next(rand);

        *(uint8_t *)bits = i; /* so that they differ */
        changes[i].add = kind & 1;
        changes[i].address =
            link_address_of((uint8_t *)bits, kind & 2, kind & 4, 8 + rand_below(rand, 121));
    }
    return message;
}

static bool decode(struct dlep_decoding decoding, struct span bytes, struct dlep_message *message)
{
    struct dlep_fault fault;

    return dlep_decode_items(&decoding, (struct span){bytes.data + 4, bytes.length - 4}, message,
                             &fault) &&
           dlep_decode_admit(&decoding, 0, &fault);
}

TEST(what_is_encoded_decodes_to_the_same)
{
    struct rand rand = {1};
    struct dlep_decoding up = {dlep_message_rule(7), DLEP_MODEM, .declared = ALL_BITS};

    for (int i = 0; i < 20000; i++) {
        struct dlep_address_change changes[MAX_CHANGES], change;
        struct dlep_message sent = some_report(&rand, 7, i % 2 ? 6 : 8, changes), got;
        uint8_t bytes[512];
        struct writer writer = writer_on(bytes, sizeof(bytes));
        size_t count = 0;

        assert_true(dlep_encode_message(&writer, &sent));
        assert_true(decode(up, (struct span){bytes, writer.length}, &got));
        assert_int_equal(got.key.mac, sent.key.mac);
        assert_int_equal(got.key.mac_length, sent.key.mac_length);
        assert_true(link_metrics_equal(&got.metrics, &sent.metrics));
        assert_int_equal(got.address_count, sent.address_count);
        for (size_t cursor = 0; dlep_next_address(&got, &cursor, &change); count++) {
            const struct dlep_address_change *wanted = &changes[change.address.bytes[0]];

            assert_memory_equal(&change.address, &wanted->address, sizeof(change.address));
            assert_int_equal(change.add, wanted->add);
        }
        assert_int_equal(count, sent.address_count);
    }
}

static void damage(struct rand *rand, uint8_t *bytes, size_t length)
{
    uint8_t *byte = &bytes[rand_below(rand, length)];

    switch (rand_below(rand, 3)) {
    case 0:
        *byte ^= 1 << rand_below(rand, 8);
        break;
    case 1:
        *byte = rand_below(rand, 23); /* a likely type or length */
        break;
    default:
        *byte = rand_next(rand);
    }
}

static void put_stream(struct writer *writer, struct rand *rand, unsigned count)
{
    static const unsigned types[] = {7, 11, 13, 13, 13, 13, 13, 13};
    bool only_updates = rand_below(rand, 4) == 0;

    put_message(writer, 2, WELCOME RESOURCES RLQR RLQT MTU);
    for (unsigned i = 0; i < count; i++) {
        struct dlep_address_change changes[MAX_CHANGES];
        unsigned type = only_updates ? 13 : types[rand_below(rand, ARRAY_SIZE(types))];
        struct dlep_message message = some_report(rand, type, 6, changes);

        if (only_updates)
            message.address_count = 0;
        else if (rand_below(rand, 16) == 0)
            put_message(writer, rand_below(rand, 2) ? 3 : 16, "");
        assert_true(dlep_encode_message(writer, &message));
    }
    put_message(writer, 5, STATUS(ff));
}

static void assert_same(const struct writer *a, const struct writer *b)
{
    assert_int_equal(a->length, b->length);
    assert_true(memcmp(a->data, b->data, a->length) == 0);
}

/* Feeds a stream whole and in random pieces. Returns the status that ended the session. */
static unsigned compare_splits(uint64_t seed, unsigned count, unsigned hits)
{
    static uint8_t bytes[64 * KIB];
    struct rand rand = {seed};
    struct writer stream = writer_on(bytes, sizeof(bytes));
    unsigned tolerances = seed % 2 ? ~0u : 0;
    struct rig *whole = rig_initializing(DLEP_ROUTER, tolerances);
    struct rig *split = rig_initializing(DLEP_ROUTER, tolerances);
    size_t longest = 1 << rand_below(&rand, 11);

    put_stream(&stream, &rand, count);
    while (hits-- > 0)
        damage(&rand, bytes, stream.length);
    feed_bytes(whole, bytes, stream.length);
    for (size_t at = 0, length; at < stream.length; at += length) {
        length = min_u64(rand_below(&rand, longest + 1), stream.length - at);
        feed_bytes(split, bytes + at, length);
    }
    assert_same(&whole->events, &split->events);
    assert_same(&whole->sent, &split->sent);
    assert_int_equal(whole->session.state, split->session.state);
    assert_memory_equal(&whole->counters, &split->counters, sizeof(whole->counters));

    unsigned status = whole->fault.status;

    rig_free(whole);
    rig_free(split);
    return status;
}

TEST(any_split_of_the_stream_gives_the_same_events)
{
    for (uint64_t seed = 0; seed < 100; seed++)
        assert_int_equal(compare_splits(seed, 150, 0), DLEP_SHUTTING_DOWN);
}

TEST(damaged_stream_ends_the_same_way_however_it_is_split)
{
    unsigned endings[UINT8_MAX + 1] = {0};

    for (uint64_t seed = 0; seed < 4000; seed++)
        endings[compare_splits(seed, 8, 1 + seed % 3)]++;
    assert_true(endings[128] && endings[129] && endings[130] && endings[255]);
}

TEST(damaged_signal_is_refused_or_has_usable_points)
{
    struct rand rand = {3};
    unsigned accepted = 0;

    for (int i = 0; i < 20000; i++) {
        uint8_t bytes[48];
        struct writer writer = writer_on(bytes, sizeof(bytes));
        struct dlep_signal signal;
        struct dlep_fault fault;

        put_hex(&writer, "444c4550 0002 0028" PEER_TYPE "0002 0007 00 c0000202 0056"
                         "0003 0013 01 20010db8000000000000000000000002 12f6");
        damage(&rand, bytes, sizeof(bytes));
        damage(&rand, bytes, sizeof(bytes));
        if (!dlep_decode_signal((struct span){bytes, sizeof(bytes)}, DLEP_ROUTER, i % 2 ? ~0u : 0,
                                &signal, &fault))
            continue;
        accepted++;
        for (unsigned point = 0; point < signal.point_count; point++)
            assert_int_not_equal(signal.points[point].endpoint.port, 0);
    }
    assert_in_range(accepted, 1000, 19000);
}

static void deliver(struct rig *from, struct rig *to, size_t length)
{
    feed_bytes(to, from->sent.data, length);
    from->sent.length -= length;
    memmove(from->sent.data, from->sent.data + length, from->sent.length);
}

static unsigned count_answers(const struct rig *rig)
{
    const uint8_t *at = rig->events.data, *end = at + rig->events.length;
    unsigned count = 0;

    for (; (at = memmem(at, end - at, "answer", strlen("answer"))); at++)
        count++;
    return count;
}

/* One side starts something about one of three destinations. True for a request of the router. */
static bool start_something(struct rand *rand, struct rig *router, struct rig *modem)
{
    static const unsigned requests[] = {9, 11, 14, 3}, reports[] = {7, 11, 13, 3};
    bool by_router = rand_below(rand, 2);
    struct dlep_message message = {.type = (by_router ? requests : reports)[rand_below(rand, 4)]};
    struct dlep_fault fault;

    if (message.type != DLEP_SESSION_UPDATE) {
        message.key.mac = MAC1_NUMBER + rand_below(rand, 3);
        message.key.mac_length = EUI48_LENGTH;
    }
    if (message.type == DLEP_LINK_REQUEST || message.type == DLEP_DESTINATION_UPDATE)
        message.metrics = some_metrics(rand, LINK_BIT(LINK_CDRR));
    if (by_router)
        return dlep_session_request(&router->session, &message, 1, &fault);
    if (message.type == DLEP_SESSION_UPDATE)
        dlep_session_request(&modem->session, &message, 1, &fault);
    else
        dlep_session_report(&modem->session, &message);
    return false;
}

TEST(router_and_modem_survive_every_crossing)
{
    for (uint64_t seed = 0; seed < 200; seed++) {
        struct rand rand = {seed};
        struct rig *router = rig_initializing(DLEP_ROUTER, 0);
        struct rig *modem = rig_initializing(DLEP_MODEM, 0);
        unsigned asked = 0;

        dlep_session_start(&router->session, &router->config, &router->offer, 0, router->now_ns);
        for (int step = 0; step < 300; step++) {
            asked += start_something(&rand, router, modem);
            deliver(router, modem, rand_below(&rand, router->sent.length + 1));
            deliver(modem, router, rand_below(&rand, modem->sent.length + 1));
            pass_ms(router, 100);
            pass_ms(modem, 100);
        }
        while (router->sent.length + modem->sent.length > 0) {
            deliver(router, modem, router->sent.length);
            deliver(modem, router, modem->sent.length);
        }
        assert_int_equal(router->endings + modem->endings, 0);
        assert_true(asked > 0);
        assert_int_equal(count_answers(router), asked);
        assert_int_equal(router->session.requests.count + modem->session.requests.count, 0);
        assert_int_equal(router->counters.messages_in, modem->counters.messages_out);
        dlep_session_terminate(&router->session, DLEP_SHUTTING_DOWN, "", router->now_ns);
        deliver(router, modem, router->sent.length);
        deliver(modem, router, modem->sent.length);
        assert_int_equal(router->session.state, DLEP_STATE_RESET);
        assert_int_equal(modem->session.state, DLEP_STATE_RESET);
        rig_free(router);
        rig_free(modem);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_is_encoded_decodes_to_the_same),
        cmocka_unit_test(any_split_of_the_stream_gives_the_same_events),
        cmocka_unit_test(damaged_stream_ends_the_same_way_however_it_is_split),
        cmocka_unit_test(damaged_signal_is_refused_or_has_usable_points),
        cmocka_unit_test(router_and_modem_survive_every_crossing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
