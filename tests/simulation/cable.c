/* A switch with the gateway on one port and each modem on another, and the weather between. */
#include <limits.h>
#include <netinet/if_ether.h>
#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <netinet/tcp.h>
#include <stdlib.h>

#include "io/wire.h"
#include "net/checksum.h"
#include "world.h"

#define LATENCY_NS (100 * NS_PER_US)
#define MAX_DELAY_NS (30 * NS_PER_MS)

struct parcel {
    struct list node;
    struct modem *modem; /* at one of its ends */
    bool to_gateway;
    uint64_t due_ns;
    size_t length;
    uint8_t data[];
};

static struct parcel *parcel_of(const struct list *node)
{
    return container_of(node, struct parcel, node);
}

/* The harness's own, so it never fails. */
static struct parcel *parcel_new(struct modem *modem, bool to_gateway, size_t length)
{
    struct parcel *parcel = reallocarray(NULL, 1, offsetof(struct parcel, data) + length);

    require(parcel, "out of memory");
    parcel->modem = modem;
    parcel->to_gateway = to_gateway;
    parcel->length = length;
    return parcel;
}

static uint16_t type_of(const uint8_t *frame)
{
    return load_be16(frame + offsetof(struct ether_header, ether_type));
}

static void observe(struct world *world, const struct parcel *parcel)
{
    const uint8_t *frame = parcel->data;
    uint16_t port;

    world->digest = hash_words(&(struct hash_key){world->now_ns, UINT64_MAX / 3}, world->digest,
                               checksum_of(frame, parcel->length));
    if (net_classify(frame, parcel->length, &port) != NET_CLASS_TCP)
        return;

    const uint8_t *tcp =
        frame + ETH_HLEN +
        (type_of(frame) == ETHERTYPE_IP ? sizeof(struct iphdr) : sizeof(struct ip6_hdr));
    struct tcphdr header;

    memcpy(&header, tcp, sizeof(header));

    uint32_t seq = be32toh(header.th_seq);
    uint32_t length = frame + parcel->length - tcp - header.th_off * sizeof(uint32_t);

    world->feats->sequence_wraps += seq + length < seq;
    trace("  %s modem %u: %u>%u flags %02x seq %u+%u ack %u window %u",
          parcel->to_gateway ? "from" : "to", parcel->modem->number, be16toh(header.th_sport), port,
          header.th_flags, seq, length, be32toh(header.th_ack), be16toh(header.th_win));
}

/* Only where a checksum must notice: Ethernet's own would catch the rest, and that is loss. */
static bool corrupt(struct world *world, struct parcel *parcel)
{
    uint16_t type = type_of(parcel->data);
    size_t first = ETH_HLEN + (type == ETHERTYPE_IPV6 ? offsetof(struct ip6_hdr, ip6_src) : 0);

    if (type == ETHERTYPE_ARP)
        return false;
    parcel->data[first + pick(world, parcel->length - first)] ^= 1 << pick(world, CHAR_BIT);
    return true;
}

static void arrive_in(struct world *world, struct parcel *parcel, uint64_t delay_ns)
{
    struct list *before = world->in_flight.prev;

    parcel->due_ns = world->now_ns + delay_ns;
    while (before != &world->in_flight && parcel_of(before)->due_ns > parcel->due_ns)
        before = before->prev;
    list_append(before->next, &parcel->node);
}

static void launch(struct world *world, struct parcel *parcel)
{
    bool delayed = world->troubled && chance(world, world->plan.delay);

    arrive_in(world, parcel, LATENCY_NS + (delayed ? pick(world, MAX_DELAY_NS) : 0));
}

void cable_to_gateway(struct modem *modem, struct span frame, uint64_t delay_ns)
{
    struct parcel *parcel = parcel_new(modem, true, frame.length);

    memcpy(parcel->data, frame.data, frame.length);
    arrive_in(modem->world, parcel, delay_ns);
}

static void send_parcel(struct world *world, struct parcel *parcel)
{
    const struct plan *plan = &world->plan;
    struct modem *modem = parcel->modem;

    observe(world, parcel);
    if (world->now_ns < modem->cut_until_ns || world->link_back_ns != NEVER ||
        (world->troubled && chance(world, plan->loss))) {
        trace("    a frame of modem %u is lost", modem->number);
        world->feats->frames_lost++;
        modem->harmed_ns = world->now_ns;
        free(parcel);
        return;
    }
    if (world->troubled && chance(world, plan->duplication)) {
        struct parcel *twin = parcel_new(modem, parcel->to_gateway, parcel->length);

        memcpy(twin->data, parcel->data, parcel->length);
        launch(world, twin);
        world->feats->frames_duplicated++;
    }
    if (world->troubled && chance(world, plan->corruption) && corrupt(world, parcel)) {
        trace("    a frame of modem %u is corrupted", modem->number);
        world->feats->frames_corrupted++;
        modem->harmed_ns = world->now_ns;
    }
    launch(world, parcel);
}

bool cable_from_gateway(void *context, UNUSED unsigned port, const uint8_t *frame, size_t length)
{
    struct world *world = context;

    if (world->troubled && chance(world, world->plan.port_stalls)) {
        world->port_stalled = true;
        return false;
    }
    if (world->restart.is_mute)
        return true;
    if (world->plan.proxy)
        proxy_hear(world, frame, length);
    for (struct modem *modem = world->modems; modem < world->modems + world->plan.modems; modem++) {
        if (modem->host == modem &&
            (frame[0] & GROUP_BIT || load_be(frame, ETH_ALEN) == modem_mac(modem))) {
            struct parcel *parcel = parcel_new(modem, false, length);

            memcpy(parcel->data, frame, length);
            send_parcel(world, parcel);
        }
    }
    return true;
}

uint8_t *cable_lend(void *context, UNUSED unsigned port, size_t length)
{
    struct modem *modem = context;
    struct parcel *parcel = parcel_new(modem, true, length);

    list_append(&modem->world->lent, &parcel->node);
    return parcel->data;
}

void cable_send_lent(struct world *world)
{
    while (!list_empty(&world->lent))
        send_parcel(world, parcel_of(list_pop(&world->lent)));
}

void cable_deliver(struct world *world)
{
    while (cable_next_ns(world) <= world->now_ns) {
        struct parcel *parcel = parcel_of(list_pop(&world->in_flight));
        struct modem *modem = parcel->modem;

        if (parcel->to_gateway && world->gateway) {
            wire_deliver(world->gateway->io, 0, parcel->data, parcel->length);
            world->gateway_next_ns = world->now_ns;
        } else if (!parcel->to_gateway) {
            net_set_time(modem->net, world->now_ns);
            net_input(modem->net, 0, &(struct net_frame){parcel->data, parcel->length, false}, 1);
            modem->next_ns = world->now_ns;
        }
        free(parcel);
    }
}

uint64_t cable_next_ns(const struct world *world)
{
    return list_empty(&world->in_flight) ? NEVER : parcel_of(world->in_flight.next)->due_ns;
}

void cable_clear(struct list *parcels)
{
    while (!list_empty(parcels))
        free(parcel_of(list_pop(parcels)));
}
