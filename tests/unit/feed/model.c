/* See model.h. */
#include "model.h"

#include <errno.h>

#include "model/attribute.h"
#include "model/neighbor.h"

#define MAX_BATCH 300
#define MAX_SERVICE_BYTES 127
#define EXTRA_BITS (LINK_RANGE_BITS | LINK_BIT(LINK_HOP_COUNT))
#define MAX_PADDING 400
#define MAX_ATTRIBUTE_BYTES (MAX_PADDING + 64)

/* A record's seed decides its addresses, and which of the rarer parts it has. */
#define HAS_EXTRAS(seed) ((seed) % 5 == 0)
#define HAS_ATTRIBUTES(seed) ((seed) % 11 == 0)

static uint64_t proof_of(uint64_t id, uint64_t revision, uint64_t seed)
{
    return rand_next(&(struct rand){id * 31 + revision * 17 + seed});
}

static struct link_metrics metrics_of(struct life life, uint64_t modem_id, uint64_t address_seed)
{
    uint64_t proof = proof_of(life.id, life.revision, address_seed);

    struct link_metrics metrics = {.core = {life.id, life.revision, modem_id, address_seed, proof,
                                            proof >> 8, proof >> 16, proof >> 24, proof >> 32,
                                            LINK_CORE_BITS}};

    for_each_bit(metric, HAS_EXTRAS(address_seed) ? EXTRA_BITS : 0)
        link_metric_set(&metrics, metric, address_seed + metric);
    return metrics;
}

static struct span attributes_of(uint64_t seed, uint8_t storage[static MAX_ATTRIBUTE_BYTES])
{
    static const uint8_t padding[MAX_PADDING];
    struct writer list = writer_on(storage, MAX_ATTRIBUTE_BYTES);

    if (HAS_ATTRIBUTES(seed)) {
        attribute_set_bytes(&list, "padding",
                            (struct span){padding, seed % (seed % 7 ? 9 : MAX_PADDING)});
        attribute_set_number(&list, "seed", ATTRIBUTE_UNSIGNED, seed);
    }
    return span_of_writer(&list);
}

/* The identifiers of a MAC differ in their last byte or, for some MACs, only in their length. */
static struct link_key key_of(unsigned number)
{
    unsigned mac = number / MODEL_KEYS_PER_MAC, which = number % MODEL_KEYS_PER_MAC;
    struct link_key key = {.mac = mac, .mac_length = EUI48_LENGTH, .id_length = which};

    if (which > 0 && mac % 2) {
        key.id_length = LINK_ID_MAX + 1 - mac;
        key.id[key.id_length - 1] = which;
    }
    return key;
}

/* Mostly few, which stay in the slot; at times enough to fill a ring quickly. */
static uint32_t address_count_of(uint64_t seed)
{
    return seed % 16 ? seed / 16 % 4 : seed / 16 % (FEED_MAX_ADDRESSES + 1);
}

static uint32_t fill_addresses(struct link_address *addresses, uint64_t seed)
{
    for (uint32_t i = 0; i < address_count_of(seed); i++) {
        addresses[i] = (struct link_address){.is_ip6 = true, .prefix_length = 128};
        memcpy(addresses[i].bytes + 8, &(uint64_t){seed + i}, sizeof(seed));
    }
    return address_count_of(seed);
}

/* The gateway */

static struct feed_writer *writer_of(const struct model *model, unsigned host)
{
    return feed_writer(model->feed, model->worker_of[host]);
}

static uint32_t take_slot(struct model *model, bool *taken, uint32_t count)
{
    uint32_t slot = rand_below(&model->rand, 2) ? 0 : rand_below(&model->rand, count);

    while (taken[slot])
        slot = (slot + 1) % count;
    taken[slot] = true;
    return slot;
}

static struct life revise(struct model *model, struct life *life)
{
    model->changes++;
    life->revision = ++model->clock;
    if (!life->id)
        life->id = life->revision;
    return *life;
}

static void change_modem(struct model *model, unsigned host)
{
    struct link_address addresses[FEED_MAX_ADDRESSES];
    uint8_t attributes[MAX_ATTRIBUTE_BYTES];
    uint64_t seed = rand_next(&model->rand);

    if (!model->truth.modems[host].id) {
        unsigned worker = model->first_worker + rand_below(&model->rand, model->workers);

        model->worker_of[host] = worker;
        model->modem_slot[host] = take_slot(model, model->modem_taken[worker], MODEL_HOSTS);
    }

    struct life life = revise(model, &model->truth.modems[host]);
    struct feed_modem modem = modem_at(host, life.id);

    modem.metrics = metrics_of(life, life.id, seed);
    modem.attachments[LINK_ATTACHMENT_ATTRIBUTES] = attributes_of(seed, attributes);
    modem.addresses = addresses;
    modem.address_count = fill_addresses(addresses, seed);
    assert_true(feed_put_modem(writer_of(model, host), model->modem_slot[host], &modem));
}

static void change_link(struct model *model, unsigned host, unsigned key, bool whole)
{
    struct link_address addresses[FEED_MAX_ADDRESSES];
    uint8_t attributes[MAX_ATTRIBUTE_BYTES];
    uint64_t *seed = &model->address_seed[host][key];
    uint32_t *slot = &model->link_slot[host][key];

    if (!model->truth.links[host][key].id) {
        *slot =
            take_slot(model, model->link_taken[model->worker_of[host]], MODEL_HOSTS * MODEL_KEYS);
        whole = true;
    }
    if (whole)
        *seed = rand_next(&model->rand);

    struct life life = revise(model, &model->truth.links[host][key]);
    struct feed_destination link = {
        .modem_slot = model->modem_slot[host],
        .key = key_of(key),
        .metrics = metrics_of(life, model->truth.modems[host].id, *seed),
        .addresses = addresses,
        .address_count = whole ? fill_addresses(addresses, *seed) : 0,
        .attachments[LINK_ATTACHMENT_ATTRIBUTES] = attributes_of(*seed, attributes),
    };

    if (whole)
        assert_true(feed_put_destination(writer_of(model, host), *slot, &link));
    else
        feed_put_metrics(writer_of(model, host), *slot, &link.metrics.core);
}

static void drop_link(struct model *model, unsigned host, unsigned key)
{
    if (!model->truth.links[host][key].id)
        return;
    feed_drop_destination(writer_of(model, host), model->link_slot[host][key]);
    model->link_taken[model->worker_of[host]][model->link_slot[host][key]] = false;
    model->truth.links[host][key] = (struct life){0};
    model->changes++;
}

static void drop_modem(struct model *model, unsigned host)
{
    for (unsigned key = 0; key < MODEL_KEYS; key++)
        drop_link(model, host, key);
    feed_drop_modem(writer_of(model, host), model->modem_slot[host]);
    model->modem_taken[model->worker_of[host]][model->modem_slot[host]] = false;
    model->truth.modems[host] = (struct life){0};
    model->changes++;
}

/* Its one service is its life, and a run of bytes whose length and value follow from that. */
static void put_neighbor(struct feed_writer *writer, uint32_t slot, unsigned host, unsigned eid,
                         struct life life)
{
    uint8_t proof = proof_of(life.id, life.revision, 0), bytes[2 * MAX_SERVICE_BYTES];
    uint8_t service[2 + MAX_SERVICE_BYTES] = {UINT8_MAX, sizeof(life) + 1 + proof % 100};
    struct writer out = writer_on(bytes, sizeof(bytes));

    memset(mempcpy(service + 2, &life, sizeof(life)), proof, service[1] - sizeof(life));
    neighbor_pack(&out, &(struct neighbor){
                            .address = ip_addr_from4((uint8_t[]){192, 0, 2, host}),
                            .interface = {(const uint8_t *)"g0", sizeof("g0")},
                            .eid = {(uint8_t[]){'0' + eid, '\0'}, 2},
                            .services = {service, 2 + service[1]},
                        });
    assert_true(feed_put_neighbor(writer, slot, span_of_writer(&out)));
}

static void change_neighbor(struct model *model, unsigned host, unsigned eid, bool drop)
{
    struct life *life = &model->truth.neighbors[host][eid];
    unsigned *worker = &model->neighbor_worker[host][eid];
    uint32_t *slot = &model->neighbor_slot[host][eid];

    if (!life->id) {
        *worker = model->first_worker + rand_below(&model->rand, model->workers);
        *slot = take_slot(model, model->neighbor_taken[*worker], MODEL_HOSTS * MODEL_EIDS);
    } else if (drop) {
        feed_drop_neighbor(feed_writer(model->feed, *worker), *slot);
        model->neighbor_taken[*worker][*slot] = false;
        *life = (struct life){0};
        model->changes++;
        return;
    }
    put_neighbor(feed_writer(model->feed, *worker), *slot, host, eid, revise(model, life));
}

void model_change(struct model *model)
{
    unsigned host = model->first_host + rand_below(&model->rand, model->hosts);
    unsigned key = rand_below(&model->rand, MODEL_KEYS);
    unsigned percent = rand_below(&model->rand, 100);

    if (!model->truth.modems[host].id || percent < 4)
        change_modem(model, host);
    else if (percent < 5)
        drop_modem(model, host);
    else if (percent < 25)
        drop_link(model, host, key);
    else if (percent >= 90)
        change_neighbor(model, host, key % MODEL_EIDS, percent >= 96);
    else
        change_link(model, host, key, percent < 45);
}

void model_commit(struct model *model)
{
    for (unsigned i = 0; i < model->workers; i++)
        feed_commit(feed_writer(model->feed, model->first_worker + i), ++model->clock);
}

/* The consumer */

static void check_rare_parts(const struct dlepfeed_metrics *metrics,
                             const struct dlepfeed_attributes *attributes, uint64_t seed)
{
    const struct link_metrics wanted = metrics_of((struct life){0}, 0, seed);
    uint8_t storage[MAX_ATTRIBUTE_BYTES];

    assert_int_equal(metrics->present, wanted.present);
    for_each_bit(metric, EXTRA_BITS)
        assert_int_equal(dlepfeed_metric_value(metrics, metric), link_metric_get(&wanted, metric));
    assert_true(span_equal((struct span){attributes->data, attributes->size},
                           attributes_of(seed, storage)));
}

static unsigned number_of(const struct dlepfeed_link *link)
{
    unsigned number = link->mac.bytes[5] * MODEL_KEYS_PER_MAC;

    assert_in_range(number, 0, MODEL_KEYS - 1);
    for (unsigned end = number + MODEL_KEYS_PER_MAC; number < end; number++) {
        const struct link_key key = key_of(number);

        if (link->link_id.length == key.id_length &&
            memcmp(link->link_id.bytes, key.id, sizeof(key.id)) == 0)
            return number;
    }
    fail_msg("no link has the identifier %s", dlepfeed_link_id_text(&link->link_id).text);
    return 0;
}

static struct life check_record(const struct dlepfeed_metrics *metrics, uint64_t modem_id,
                                const struct dlepfeed_address *addresses, uint32_t address_count)
{
    uint64_t seed = metrics->cdrt;
    uint64_t proof = proof_of(metrics->mdrr, metrics->mdrt, seed);

    assert_int_equal(metrics->latency, proof);
    assert_int_equal(metrics->mtu, (uint16_t)(proof >> 32));
    assert_int_equal(metrics->cdrr, modem_id);
    assert_int_equal(address_count, address_count_of(seed));
    for (uint32_t i = 0; i < address_count; i++)
        if (memcmp(addresses[i].bytes + 8, &(uint64_t){seed + i}, sizeof(seed)) != 0)
            fail_msg("address %u is another record's", i);
    return (struct life){metrics->mdrr, metrics->mdrt};
}

static struct life check_modem(const struct dlepfeed_modem *modem)
{
    assert_in_range(modem->address.bytes[3], 0, MODEL_HOSTS - 1);
    check_rare_parts(&modem->metrics, &modem->attributes, modem->metrics.cdrt);
    return check_record(&modem->metrics, modem->id, modem->addresses, modem->address_count);
}

static struct life check_link(const struct dlepfeed_link *link)
{
    check_rare_parts(&link->metrics, &link->attributes, link->metrics.cdrt);
    return check_record(&link->metrics, link->modem->id, link->addresses, link->address_count);
}

static struct life check_neighbor(const struct dlepfeed_neighbor *neighbor)
{
    struct dlepfeed_service service;
    struct life life;

    assert_true(dlepfeed_service_next(&neighbor->services, &(size_t){0}, &service));
    memcpy(&life, service.content.data, sizeof(life));

    uint8_t proof = proof_of(life.id, life.revision, 0);

    assert_int_equal(service.content.size, sizeof(life) + 1 + proof % 100);
    assert_int_equal(((const uint8_t *)service.content.data)[service.content.size - 1], proof);
    return life;
}

static struct life *life_in(struct state *state, const struct dlepfeed_neighbor *neighbor)
{
    assert_in_range(neighbor->address.bytes[3], 0, MODEL_HOSTS - 1);
    assert_in_range(neighbor->eid[0] - '0', 0, MODEL_EIDS - 1);
    return &state->neighbors[neighbor->address.bytes[3]][neighbor->eid[0] - '0'];
}

static void advance(struct life *told, struct life *last, struct life now, bool is_up)
{
    if (is_up) {
        assert_int_equal(told->id, 0);
        assert_int_not_equal(last->id, now.id);
    } else {
        assert_int_equal(told->id, now.id);
        assert_true(told->revision < now.revision);
    }
    *told = *last = now;
}

static void check_neighbor_event(struct consumer *consumer, const struct dlepfeed_event *event)
{
    struct life *told = life_in(&consumer->told, event->neighbor);
    struct life now = check_neighbor(event->neighbor);

    assert_true(!event->modem && !event->link);
    if (event->type == DLEPFEED_NEIGHBOR_DOWN) {
        assert_memory_equal(told, &now, sizeof(now));
        *told = (struct life){0};
    } else {
        advance(told, life_in(&consumer->last, event->neighbor), now,
                event->type == DLEPFEED_NEIGHBOR_UP);
    }
}

static void check_event(struct consumer *consumer, const struct dlepfeed_event *event)
{
    struct state *told = &consumer->told, *last = &consumer->last;
    unsigned type = event->type;

    consumer->counts[type]++;
    assert_int_equal(event->neighbor != NULL, type >= DLEPFEED_NEIGHBOR_UP);
    if (event->neighbor) {
        check_neighbor_event(consumer, event);
        return;
    }
    if (!event->modem) {
        assert_false(type == DLEPFEED_SYNCED && consumer->synced);
        consumer->synced = type == DLEPFEED_SYNCED;
        return;
    }

    struct life modem = check_modem(event->modem);
    unsigned host = event->modem->address.bytes[3];
    unsigned key = event->link ? number_of(event->link) : 0;

    if (type == DLEPFEED_MODEM_UP || type == DLEPFEED_MODEM_UPDATE)
        advance(&told->modems[host], &last->modems[host], modem, type == DLEPFEED_MODEM_UP);
    assert_memory_equal(&told->modems[host], &modem, sizeof(modem));
    if (type == DLEPFEED_MODEM_DOWN) {
        for (key = 0; key < MODEL_KEYS; key++)
            assert_int_equal(told->links[host][key].id, 0);
        told->modems[host] = (struct life){0};
    } else if (event->link && type == DLEPFEED_DOWN) {
        assert_int_not_equal(told->links[host][key].id, 0);
        assert_int_equal(event->link->metrics.present | event->link->metrics.latency_max |
                             event->link->attributes.size | event->link->address_count,
                         0);
        told->links[host][key] = (struct life){0};
    } else if (event->link) {
        advance(&told->links[host][key], &last->links[host][key], check_link(event->link),
                type == DLEPFEED_UP);
    }
}

int consumer_read(struct consumer *consumer, int capacity, int timeout_ms)
{
    const struct dlepfeed_event *events[MAX_BATCH];
    int count = dlepfeed_read(consumer->reader, events, min_u64(capacity, MAX_BATCH), timeout_ms);

    assert_in_range(count, 0, capacity);
    for (int i = 0; i < count; i++)
        check_event(consumer, events[i]);
    return count;
}

static int note_modem(const struct dlepfeed_modem *modem, void *context)
{
    ((struct state *)context)->modems[modem->address.bytes[3]] = check_modem(modem);
    return 0;
}

static int note_link(const struct dlepfeed_link *link, void *context)
{
    struct state *state = context;
    struct life *life = &state->links[link->modem->address.bytes[3]][number_of(link)];

    assert_int_equal(life->id, 0);
    *life = check_link(link);
    return 0;
}

static int note_neighbor(const struct dlepfeed_neighbor *neighbor, void *state)
{
    assert_int_equal(life_in(state, neighbor)->id, 0);
    *life_in(state, neighbor) = check_neighbor(neighbor);
    return 0;
}

void consumer_expect(struct consumer *consumer, const struct state *truth)
{
    struct state walked = {0}, found = {0};

    while (consumer_read(consumer, MAX_BATCH, 0))
        continue;
    assert_true(consumer->synced);
    assert_memory_equal(&consumer->told, truth, sizeof(*truth));
    assert_int_equal(dlepfeed_each_modem(consumer->reader, note_modem, &walked), 0);
    assert_memory_equal(walked.modems, truth->modems, sizeof(truth->modems));
    assert_int_equal(dlepfeed_each_neighbor(consumer->reader, note_neighbor, &walked), 0);
    assert_memory_equal(walked.neighbors, truth->neighbors, sizeof(truth->neighbors));
    if (dlepfeed_each_link(consumer->reader, note_link, &walked) == -ENOTSUP)
        return;
    assert_memory_equal(walked.links, truth->links, sizeof(truth->links));
    for (unsigned mac = 0; mac < MODEL_KEYS / MODEL_KEYS_PER_MAC; mac++)
        dlepfeed_find(consumer->reader, &(struct dlepfeed_mac){{[5] = mac}, 6}, note_link, &found);
    assert_memory_equal(found.links, truth->links, sizeof(truth->links));
}
