/* See model.h. */
#include "model.h"

#include <errno.h>

#include "base/neighbor.h"

#define MAX_BATCH 300
#define MAX_SERVICE_BYTES 127

static uint64_t proof_of(uint64_t id, uint64_t revision, uint64_t seed)
{
    return rand_next(&(struct rand){id * 31 + revision * 17 + seed});
}

static struct link_metrics metrics_of(struct life life, uint64_t modem_id, uint64_t address_seed)
{
    uint64_t proof = proof_of(life.id, life.revision, address_seed);

    return (struct link_metrics){.core = {life.id, life.revision, modem_id, address_seed, proof,
                                          proof >> 8, proof >> 16, proof >> 24, proof >> 32,
                                          0x1ff}};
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
    uint64_t seed = rand_next(&model->rand);

    if (!model->truth.modems[host].id) {
        unsigned worker = model->first_worker + rand_below(&model->rand, model->workers);

        model->worker_of[host] = worker;
        model->modem_slot[host] = take_slot(model, model->modem_taken[worker], MODEL_HOSTS);
    }

    struct life life = revise(model, &model->truth.modems[host]);
    struct feed_modem modem = modem_at(host, life.id);

    modem.metrics = metrics_of(life, life.id, seed);
    modem.addresses = addresses;
    modem.address_count = fill_addresses(addresses, seed);
    assert_true(feed_put_modem(writer_of(model, host), model->modem_slot[host], &modem));
}

static void change_link(struct model *model, unsigned host, unsigned mac, bool whole)
{
    struct link_address addresses[FEED_MAX_ADDRESSES];
    uint64_t *seed = &model->address_seed[host][mac];
    uint32_t *slot = &model->link_slot[host][mac];

    if (!model->truth.links[host][mac].id) {
        *slot =
            take_slot(model, model->link_taken[model->worker_of[host]], MODEL_HOSTS * MODEL_MACS);
        whole = true;
    }
    if (whole)
        *seed = rand_next(&model->rand);

    struct life life = revise(model, &model->truth.links[host][mac]);
    struct feed_destination link = {
        .modem_slot = model->modem_slot[host],
        .key.mac = mac,
        .key.mac_length = EUI48_LENGTH,
        .metrics = metrics_of(life, model->truth.modems[host].id, *seed),
        .addresses = addresses,
        .address_count = whole ? fill_addresses(addresses, *seed) : 0,
    };

    if (whole)
        assert_true(feed_put_destination(writer_of(model, host), *slot, &link));
    else
        feed_put_metrics(writer_of(model, host), *slot, &link.metrics.core);
}

static void drop_link(struct model *model, unsigned host, unsigned mac)
{
    if (!model->truth.links[host][mac].id)
        return;
    feed_drop_destination(writer_of(model, host), model->link_slot[host][mac]);
    model->link_taken[model->worker_of[host]][model->link_slot[host][mac]] = false;
    model->truth.links[host][mac] = (struct life){0};
    model->changes++;
}

static void drop_modem(struct model *model, unsigned host)
{
    for (unsigned mac = 0; mac < MODEL_MACS; mac++)
        drop_link(model, host, mac);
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
    unsigned mac = rand_below(&model->rand, MODEL_MACS);
    unsigned percent = rand_below(&model->rand, 100);

    if (!model->truth.modems[host].id || percent < 4)
        change_modem(model, host);
    else if (percent < 5)
        drop_modem(model, host);
    else if (percent < 25)
        drop_link(model, host, mac);
    else if (percent >= 90)
        change_neighbor(model, host, mac % MODEL_EIDS, percent >= 96);
    else
        change_link(model, host, mac, percent < 45);
}

void model_commit(struct model *model)
{
    for (unsigned i = 0; i < model->workers; i++)
        feed_commit(feed_writer(model->feed, model->first_worker + i), ++model->clock);
}

/* The consumer */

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
    return check_record(&modem->metrics, modem->id, modem->addresses, modem->address_count);
}

static struct life check_link(const struct dlepfeed_link *link)
{
    assert_in_range(link->mac.bytes[5], 0, MODEL_MACS - 1);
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
    unsigned mac = event->link ? event->link->mac.bytes[5] : 0;

    if (type == DLEPFEED_MODEM_UP || type == DLEPFEED_MODEM_UPDATE)
        advance(&told->modems[host], &last->modems[host], modem, type == DLEPFEED_MODEM_UP);
    assert_memory_equal(&told->modems[host], &modem, sizeof(modem));
    if (type == DLEPFEED_MODEM_DOWN) {
        for (mac = 0; mac < MODEL_MACS; mac++)
            assert_int_equal(told->links[host][mac].id, 0);
        told->modems[host] = (struct life){0};
    } else if (type == DLEPFEED_DOWN) {
        assert_int_not_equal(told->links[host][mac].id, 0);
        told->links[host][mac] = (struct life){0};
    } else if (event->link) {
        advance(&told->links[host][mac], &last->links[host][mac], check_link(event->link),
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
    struct life *life = &state->links[link->modem->address.bytes[3]][link->mac.bytes[5]];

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
    for (unsigned mac = 0; mac < MODEL_MACS; mac++)
        dlepfeed_find(consumer->reader, &(struct dlepfeed_mac){{[5] = mac}, 6}, note_link, &found);
    assert_memory_equal(found.links, truth->links, sizeof(truth->links));
}
