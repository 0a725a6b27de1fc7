/* The modems of crowd.h. Modem N is 198.18.0.0 plus N plus 2, and the offsets are the RFCs'. */
#include "crowd.h"

#include <stdio.h>
#include <stdlib.h>

#include "net/checksum.h"
#include "unit.h"

#define GATEWAY_IP 0xc6120001
#define FIRST_MODEM_IP 0xc6120002
#define MODEM_MAC UINT64_C(0x060000000001)
#define SYN 0x02
#define RST 0x04
#define ACK 0x10

struct parcel {
    struct list node;
    uint64_t due_ns;
    unsigned port;
    uint8_t data[];
};

static void transmit(struct modem *modem, uint8_t flags, size_t length)
{
    struct crowd *crowd = modem->crowd;
    unsigned number = modem - crowd->modems, port = number % crowd->config.ports;
    size_t header = flags & SYN ? 24 : 20;
    uint8_t frame[58 + CROWD_MSS] = {[12] = 8, [14] = 0x45, [22] = 255, [23] = 6};
    uint8_t *ip = frame + 14, *tcp = ip + 20;

    store_be(frame, crowd->gateway_macs[port], 6);
    store_be(frame + 6, MODEM_MAC, 6);
    store_be16(ip + 2, 20 + header + length);
    store_be32(ip + 12, FIRST_MODEM_IP + number);
    store_be32(ip + 16, GATEWAY_IP);
    checksum_store(ip + 10, checksum_of(ip, 20));
    store_be16(tcp, 854);
    store_be16(tcp + 2, modem->gateway_port);
    store_be32(tcp + 4, modem->snd_nxt);
    store_be32(tcp + 8, modem->rcv_nxt);
    store_be32(tcp + 12, header / 4 << 28 | flags << 16 | UINT16_MAX);
    if (flags & SYN)
        store_be32(tcp + 20, 0x02040000 | CROWD_MSS);
    checksum_store(tcp + 16, checksum_of(ip + 12, 8) + htobe16(6 + header + length) +
                                 checksum_of(tcp, header));
    modem->snd_nxt += length + !!(flags & SYN);
    wire_deliver(crowd->system, port, frame, 34 + header + length);
}

/* Like Linux and lwIP, it holds back a segment that does not fit whole. */
void modem_send(struct modem *modem, uint64_t bytes)
{
    modem->unsent += bytes;
    for (size_t length; (length = min_u64(modem->unsent, modem->crowd->config.segment_bytes)) &&
                        length <= modem_window(modem);
         modem->unsent -= length)
        transmit(modem, ACK, length);
}

static void answer_arp(struct crowd *crowd, unsigned port, const uint8_t *request)
{
    uint8_t reply[42];

    crowd->gateway_macs[port] = load_be(request + 6, 6);
    if (load_be32(request + 38) == GATEWAY_IP)
        return;
    memcpy(reply, request, sizeof(reply));
    memcpy(reply, request + 6, 6);
    store_be(reply + 6, MODEM_MAC, 6);
    reply[21] = 2;
    store_be(reply + 22, MODEM_MAC, 6);
    memcpy(reply + 28, request + 38, 4);
    memcpy(reply + 32, request + 22, 10);
    wire_deliver(crowd->system, port, reply, sizeof(reply));
}

static void take_segment(struct crowd *crowd, const uint8_t *ip)
{
    struct modem *modem = &crowd->modems[load_be32(ip + 16) - FIRST_MODEM_IP];
    const uint8_t *tcp = ip + 20;
    size_t length = load_be16(ip + 2) - 20 - (tcp[12] >> 4) * 4;
    uint32_t edge = load_be32(tcp + 8) + load_be16(tcp + 14);

    if (tcp[13] & RST)
        return;
    if (tcp[13] & SYN) {
        modem->gateway_port = load_be16(tcp);
        modem->rcv_nxt = load_be32(tcp + 4) + 1;
        modem->edge = modem->snd_nxt + 1 + load_be16(tcp + 14);
        transmit(modem, SYN | ACK, 0);
        return;
    }
    if ((int32_t)(edge - modem->edge) < 0)
        fail_msg("a window was taken back");
    modem->edge = edge;
    if (length > 0) {
        modem->rcv_nxt += length;
        modem->heard += length;
        transmit(modem, ACK, 0);
    }
    modem_send(modem, 0);
}

static void take_due_frames(struct crowd *crowd)
{
    while (!list_empty(&crowd->on_the_way)) {
        struct parcel *parcel = container_of(crowd->on_the_way.next, struct parcel, node);

        if (parcel->due_ns > crowd->now_ns)
            break;
        list_pop(&crowd->on_the_way);
        if (load_be16(parcel->data + 12) == 0x0806)
            answer_arp(crowd, parcel->port, parcel->data);
        else if (load_be16(parcel->data + 12) == 0x0800)
            take_segment(crowd, parcel->data + 14);
        free(parcel);
    }
}

static bool from_gateway(void *context, unsigned port, const uint8_t *frame, size_t length)
{
    struct crowd *crowd = context;
    struct parcel *parcel = malloc(sizeof(*parcel) + length);

    assert_non_null(parcel);
    parcel->due_ns = crowd->now_ns + crowd->config.delay_turns * CROWD_TURN_NS;
    parcel->port = port;
    memcpy(parcel->data, frame, length);
    list_append(&crowd->on_the_way, &parcel->node);
    return true;
}

void crowd_run(struct crowd *crowd, unsigned turns)
{
    while (turns-- > 0) {
        crowd->now_ns += CROWD_TURN_NS;
        for (unsigned i = 0; i < crowd->config.workers; i++) {
            if (crowd->stalled[i])
                continue;
            io_poll(crowd->loops[i], crowd->now_ns);
            timers_run(&crowd->timers[i], crowd->now_ns);
            io_flush(crowd->loops[i]);
        }
        take_due_frames(crowd);
    }
}

static void on_connected(void *owner)
{
    ((struct modem *)owner)->crowd->connected++;
}

static void on_received(void *owner, UNUSED const uint8_t *data, size_t length)
{
    ((struct modem *)owner)->delivered += length;
}

static void on_ended(UNUSED void *owner, enum stream_end why, UNUSED const char *detail)
{
    fail_msg("a connection ended: %s", stream_end_text(why));
}

static void connect_modem(struct crowd *crowd, unsigned number)
{
    static const struct stream_events events = {on_connected, on_received, NULL, on_ended};
    const struct crowd_config *config = &crowd->config;
    struct modem *modem = &crowd->modems[number];
    struct io_connect connect = {
        .interface = number % config->ports,
        .remote = {ip_addr_plus(&crowd->interfaces[0].addresses[0].addr, number + 1), 854},
        .events = &events,
        .owner = modem,
    };
    enum stream_end why;

    modem->crowd = crowd;
    modem->stream =
        io_connect(crowd->loops[number / config->ports % config->workers], &connect, &why);
    assert_non_null(modem->stream);
}

static void open_gateway(struct crowd *crowd)
{
    static const struct io_events events = {0};
    const struct crowd_config *config = &crowd->config;
    struct wire_config wire = {1, config->rss, from_gateway, crowd};
    struct error error;

    for (unsigned i = 0; i < config->ports; i++) {
        struct io_interface_config *interface = &crowd->interfaces[i];

        snprintf(interface->name, sizeof(interface->name), "g%u", i);
        snprintf(interface->port, sizeof(interface->port), "g%u", i);
        assert_true(ip_prefix_parse("198.18.0.1/15", &interface->addresses[0]));
        interface->address_count = 1;
    }
    crowd->io = (struct io_config){.workers = config->workers,
                                   .interfaces = crowd->interfaces,
                                   .interface_count = config->ports,
                                   .max_streams = config->modems};
    crowd->system = wire_open(&crowd->io, &wire, &error);
    assert_non_null(crowd->system);
    for (unsigned i = 0; i < config->ports; i++)
        wire_set_queue_frames(crowd->system, i, config->ring_frames);
    for (unsigned i = 0; i < config->workers; i++) {
        timers_init(&crowd->timers[i], 0);
        crowd->loops[i] = io_open(crowd->system, i, &crowd->timers[i], &events, NULL, &error);
        assert_non_null(crowd->loops[i]);
    }
}

struct crowd *crowd_open(struct crowd_config config)
{
    const unsigned connects_per_turn = 8;
    struct crowd *crowd = calloc(1, sizeof(*crowd) + config.modems * sizeof(struct modem));

    assert_non_null(crowd);
    config.workers = config.workers ?: 1;
    config.ports = config.ports ?: 1;
    config.segment_bytes = config.segment_bytes ?: CROWD_MSS;
    crowd->config = config;
    list_init(&crowd->on_the_way);
    open_gateway(crowd);
    for (unsigned i = 0; i < config.modems; i++) {
        crowd_run(crowd, i % connects_per_turn == 0);
        connect_modem(crowd, i);
    }
    crowd_run(crowd, 10 + 3 * config.delay_turns);
    assert_int_equal(crowd->connected, config.modems);
    return crowd;
}

void crowd_close(struct crowd *crowd)
{
    for (unsigned i = 0; i < crowd->config.workers; i++)
        io_close(crowd->loops[i]);
    io_system_close(crowd->system);
    while (!list_empty(&crowd->on_the_way))
        free(container_of(list_pop(&crowd->on_the_way), struct parcel, node));
    free(crowd);
}

struct wanted {
    const char *name;
    uint64_t value;
};

static void find_counter(void *context, const struct counter_info *info, uint64_t value)
{
    struct wanted *wanted = context;

    if (strcmp(info->name, wanted->name) == 0)
        wanted->value = value;
}

uint64_t crowd_counter(const struct crowd *crowd, const char *name)
{
    struct wanted wanted = {name, UINT64_MAX};

    io_system_counters(crowd->system, find_counter, &wanted);
    assert_true(wanted.value != UINT64_MAX);
    return wanted.value;
}
