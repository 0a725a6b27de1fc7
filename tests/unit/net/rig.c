/* The peer of the rig: its frames, and the stack's callbacks. Offsets are the RFCs'. */
#include "rig.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#define TCP_AT 34 /* in an untagged IPv4 frame */

uint16_t rig_sum(const uint8_t *data, size_t length, uint32_t sum)
{
    for (size_t i = 0; i < length; i++)
        sum += i % 2 ? data[i] : data[i] << 8;
    while (sum > 0xffff)
        sum = (sum >> 16) + (sum & 0xffff);
    return sum;
}

static void append_hex(struct frame *frame, const char *hex)
{
    while (*hex) {
        if (*hex == ' ') {
            hex++;
            continue;
        }
        assert_true(isxdigit(hex[0]) && isxdigit(hex[1]));
        frame->data[frame->length++] = strtoul((char[]){hex[0], hex[1], 0}, NULL, 16);
        hex += 2;
    }
}

struct frame rig_hex(const char *hex)
{
    struct frame frame = {0};

    append_hex(&frame, hex);
    return frame;
}

static void put_checksum(uint8_t *data, size_t length, size_t field, uint32_t sum)
{
    store_be16(data + field, 0);
    store_be16(data + field, ~rig_sum(data, length, sum));
}

static void seal_transport(uint8_t protocol, uint8_t *data, size_t length, uint32_t addresses)
{
    uint32_t pseudo = addresses + protocol + length;

    if (protocol == 17)
        store_be16(data + 4, length);
    if (protocol == 6 || protocol == 17)
        put_checksum(data, length, protocol == 6 ? 16 : 6, pseudo);
    else if (protocol == 1 || protocol == 2 || protocol == 58)
        put_checksum(data, length, 2, protocol == 58 ? pseudo : 0);
}

void rig_seal(struct frame *frame)
{
    uint8_t *ip = frame->data + (load_be16(frame->data + 12) == 0x8100 ? 18 : 14);
    size_t length = frame->data + frame->length - ip;

    if (load_be16(ip - 2) == 0x0800) {
        size_t header = (ip[0] & 15) * 4;

        store_be16(ip + 2, length);
        put_checksum(ip, header, 10, 0);
        seal_transport(ip[9], ip + header, length - header, rig_sum(ip + 12, 8, 0));
    } else if (load_be16(ip - 2) == 0x86dd) {
        size_t header = ip[6] == 0 ? 48 : 40;

        store_be16(ip + 4, length - 40);
        seal_transport(ip[ip[6] == 0 ? 40 : 6], ip + header, length - header,
                       rig_sum(ip + 8, 32, 0));
    }
}

struct frame rig_frame(const char *hex)
{
    struct frame frame = rig_hex(hex);

    rig_seal(&frame);
    return frame;
}

static uint8_t *lend(void *context, unsigned port, size_t length)
{
    struct rig *rig = context;

    assert_int_equal(port, rig->interface.port);
    if (rig->no_buffers)
        return NULL;
    assert_true(rig->sent_count < RIG_SENT_MAX);

    struct frame *frame = rig->sent[rig->sent_count++] = malloc(sizeof(*frame));

    frame->length = length;
    return memset(frame->data, 0xa5, length);
}

static void on_interface_changed(void *context, UNUSED unsigned interface, bool up)
{
    struct rig *rig = context;

    assert_true(up != rig->up && (up || !rig->stream));
    rig->up = up;
}

static void on_conflict(void *context, UNUSED unsigned interface, enum net_conflict kind,
                        const struct ip_addr *addr, uint64_t mac)
{
    struct rig *rig = context;

    assert_int_equal(mac, kind == NET_CONFLICT_ADDRESS ? 0x020000000002 : 0x020000000001);
    rig->conflicts++;
    rig->conflict = kind;
    rig->conflict_addr = *addr;
}

static bool steers_here(void *context, UNUSED unsigned interface, const struct ip_endpoint *local,
                        UNUSED const struct ip_endpoint *remote)
{
    const struct rig *rig = context;

    return !rig->steered_remainder || local->port % 16 == rig->steered_remainder;
}

unsigned rig_discard(struct rig *rig)
{
    unsigned left = rig->sent_count - rig->sent_taken;

    while (rig->sent_count > 0)
        free(rig->sent[--rig->sent_count]);
    rig->sent_taken = 0;
    return left;
}

void rig_restart(struct rig *rig)
{
    static const struct net_hooks hooks = {lend, on_interface_changed, on_conflict, steers_here};

    net_destroy(rig->net);
    rig_discard(rig);
    rig->up = false;
    rig->stream = NULL;
    rig->connected = rig->ended = rig->received = 0;
    rig->net = net_create(&rig->config, &hooks, rig, &rig->timers, rig->now_ns);
    assert_non_null(rig->net);
    net_set_link(rig->net, rig->interface.port, true);
}

void rig_restart_settled(struct rig *rig)
{
    rig_restart(rig);
    rig_wait(rig, 2000);
    rig_discard(rig);
}

int rig_setup(void **state)
{
    static const char *const addresses[] = {"192.0.2.1/24", "2001:db8::1/64", "fe80::1/64"};
    struct rig *rig = *state = calloc(1, sizeof(*rig));

    rig->interface = (struct net_interface_config){.port = 3, .mac = 0x020000000001};
    for (size_t i = 0; i < ARRAY_SIZE(addresses); i++)
        ip_prefix_parse(addresses[i], &rig->interface.addresses[rig->interface.address_count++]);
    rig->config = (struct net_config){
        .interfaces = &rig->interface, .interface_count = 1, .key = {1, 2}, .max_connections = 4};
    timers_init(&rig->timers, 0);
    rig_restart_settled(rig);
    return 0;
}

int rig_teardown(void **state)
{
    struct rig *rig = *state;

    net_destroy(rig->net);
    rig_discard(rig);
    free(rig);
    return 0;
}

void rig_wait(struct rig *rig, uint64_t ms)
{
    uint64_t end_ns = rig->now_ns + ms * NS_PER_MS;

    net_flush(rig->net);
    while (rig->now_ns < end_ns) {
        rig->now_ns = min_u64(timers_next_ns(&rig->timers), end_ns);
        net_set_time(rig->net, rig->now_ns);
        timers_run(&rig->timers, rig->now_ns);
        net_flush(rig->net);
    }
}

/* From a block of the exact size, for ASan to guard. */
void rig_input_quietly(struct rig *rig, const struct frame *frame)
{
    uint8_t *copy = memcpy(malloc(max_u64(frame->length, 1)), frame->data, frame->length);

    net_input(rig->net, rig->interface.port, &(struct net_frame){copy, frame->length, false}, 1);
    free(copy);
}

void rig_input(struct rig *rig, const char *hex)
{
    struct frame frame = rig_frame(hex);

    rig_input_quietly(rig, &frame);
    net_flush(rig->net);
}

static const struct frame *take(struct rig *rig)
{
    assert_true(rig->sent_taken < rig->sent_count);
    return rig->sent[rig->sent_taken++];
}

static void assert_same(const struct frame *frame, const struct frame *expected)
{
    assert_memory_equal(frame->data, expected->data, min_u64(frame->length, expected->length));
    assert_int_equal(frame->length, expected->length);
}

void rig_expect(struct rig *rig, const char *hex)
{
    struct frame expected = rig_frame(hex);

    assert_same(take(rig), &expected);
}

void rig_expect_nothing(struct rig *rig)
{
    assert_int_equal(rig_discard(rig), 0);
}

static struct frame build_tcp(const struct rig *rig, struct tcp_segment segment, bool ours)
{
    struct frame frame = rig_hex(ours ? OUTBOUND IP4("ff", "06") OUR_IP4 PEER_IP4
                                      : INBOUND IP4("ff", "06") PEER_IP4 OUR_IP4);
    uint8_t *tcp = frame.data + TCP_AT;

    if (segment.ttl)
        frame.data[22] = segment.ttl;
    store_be16(tcp, ours ? rig->our_port : rig->peer_port);
    store_be16(tcp + 2, ours ? rig->peer_port : rig->our_port);
    store_be32(tcp + 4, segment.seq + (ours ? rig->our_isn : RIG_PEER_ISN));
    if (segment.flags & ACK)
        store_be32(tcp + 8, segment.ack + (ours ? RIG_PEER_ISN : rig->our_isn));
    tcp[13] = segment.flags;
    store_be16(tcp + 14, segment.window);
    frame.length += 20;
    append_hex(&frame, segment.options ? segment.options : "");
    tcp[12] = (frame.length - TCP_AT) / 4 << 4;
    for (size_t i = 0; i < segment.length; i++)
        frame.data[frame.length++] = segment.seq + i;
    rig_seal(&frame);
    return frame;
}

struct frame rig_tcp_frame(const struct rig *rig, struct tcp_segment segment)
{
    if (!segment.window && !segment.closed)
        segment.window = 60000;
    return build_tcp(rig, segment, false);
}

void rig_tcp_input(struct rig *rig, struct tcp_segment segment)
{
    struct frame frame = rig_tcp_frame(rig, segment);

    rig_input_quietly(rig, &frame);
    net_flush(rig->net);
}

void rig_tcp_expect(struct rig *rig, struct tcp_segment segment)
{
    const struct frame *frame = take(rig);
    const uint8_t *tcp = frame->data + TCP_AT;
    char options[2 * 40 + 1] = "";

    assert_true(frame->length >= TCP_AT + 20);
    if (segment.flags & SYN) {
        rig->our_port = load_be16(tcp);
        rig->our_isn = load_be32(tcp + 4);
    }
    if (!segment.window && !segment.closed)
        segment.window = load_be16(tcp + 14);
    for (int i = 0; i < (tcp[12] >> 4) * 4 - 20; i++)
        snprintf(options + 2 * i, 3, "%02x", tcp[20 + i]);
    if (!segment.options)
        segment.options = options;

    struct frame expected = build_tcp(rig, segment, true);

    assert_same(frame, &expected);
}

static void on_connected(void *owner)
{
    ((struct rig *)owner)->connected++;
}

static void on_received(void *owner, const uint8_t *data, size_t length)
{
    struct rig *rig = owner;

    assert_non_null(rig->stream);
    for (size_t i = 0; i < length; i++)
        assert_int_equal(data[i], (uint8_t)++rig->received);
    if (rig->abort_on_data) {
        stream_abort(rig->stream);
        rig_connect(rig, "192.0.2.2", NULL);
    }
}

static void on_drained(void *owner)
{
    ((struct rig *)owner)->drained++;
}

static void on_ended(void *owner, enum stream_end why, UNUSED const char *detail)
{
    struct rig *rig = owner;

    rig->stream = NULL;
    rig->ended++;
    rig->why = why;
}

static const struct stream_events events = {on_connected, on_received, on_drained, on_ended};

struct stream *rig_connect(struct rig *rig, const char *address, enum stream_end *why)
{
    struct net_connect connect = {
        .any_ttl = rig->any_ttl, .pool = rig->pool, .events = &events, .owner = rig};

    assert_true(ip_endpoint_parse(address, RIG_PORT, &connect.remote));
    rig->peer_port = RIG_PORT;
    return rig->stream = net_connect(rig->net, &connect, why);
}

static void introduce_peer(struct rig *rig)
{
    rig_input(rig, ALL_MACS PEER_MAC ARP_REQUEST PEER_MAC PEER_IP4 NO_MAC OUR_IP4);
    rig_discard(rig);
}

void rig_send_syn(struct rig *rig)
{
    introduce_peer(rig);
    rig_connect(rig, "192.0.2.2", NULL);
    rig_wait(rig, 0);
    WE_SEND(.flags = SYN);
}

void rig_establish(struct rig *rig)
{
    rig_send_syn(rig);
    PEER_SENDS(.flags = SYN | ACK, .ack = 1, .options = "020403e8 01010402");
    WE_SEND(.flags = ACK, .seq = 1, .ack = 1);
    assert_int_equal(rig->connected, 1);
}

static bool on_accept(void *context, struct stream *stream, const struct ip_endpoint *local,
                      const struct ip_endpoint *remote)
{
    struct rig *rig = context;

    assert_string_equal(ip_endpoint_text(local).text, "192.0.2.1:854");
    assert_int_equal(remote->port, rig->peer_port);
    if (rig->refuse)
        return false;
    stream->events = &events;
    stream->owner = rig;
    rig->stream = stream;
    return true;
}

void rig_listen(struct rig *rig)
{
    introduce_peer(rig);
    rig->our_port = RIG_PORT;
    rig->peer_port = 40000;
    assert_true(net_listen(rig->net, 0, RIG_PORT, on_accept, rig));
    assert_false(net_listen(rig->net, 0, RIG_PORT, on_accept, rig));
}

void rig_write(struct rig *rig, uint32_t seq, size_t length)
{
    for (size_t i = 0; i < length; i++)
        assert_true(stream_write(rig->stream, &(uint8_t){seq + i}, 1));
    net_flush(rig->net);
}

void rig_assert_ended(const struct rig *rig, enum stream_end why)
{
    assert_int_equal(rig->ended, 1);
    assert_int_equal(rig->why, why);
}
