/*
 * Frames into a stack that has an IPv4 and an IPv6 connection established, a listener and a socket.
 * It starts as the unit tests' rig does, so that the numbers in their frames fit.
 */
#include <netinet/if_ether.h>
#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <netinet/tcp.h>

#include "../unit/net/rig.h"
#include "fuzz.h"

#define STREAMS 8
#define START_MS 2000
#define VLAN_LENGTH 4
#define MAX_WRITE 20000

struct host {
    struct net *net;
    struct net_socket *socket;
    uint64_t now_ns;
    struct owner {
        struct host *host;
        struct stream *stream;
        bool open, numbered; /* the peer's first byte is number 1 */
        uint8_t next;
    } owners[STREAMS];
    bool honest; /* each byte of every payload so far was the low byte of its number */
    bool starved, link_down;
    uint8_t *lent;
    size_t lent_length;
    struct frame last, scratch; /* the last one sent */
    struct timers timers;
};

/* Where the IP packet's payload starts, or zero if rig_seal would not find it. */
static size_t find_payload(const struct frame *frame, uint8_t *protocol)
{
    bool tagged = load_be16(frame->data + 2 * ETH_ALEN) == ETHERTYPE_VLAN;
    const uint8_t *ip = frame->data + ETH_HLEN + tagged * VLAN_LENGTH;
    uint16_t type = load_be16(ip - sizeof(type));
    size_t header =
        type == ETHERTYPE_IP ? (ip[0] & 0xf) * sizeof(uint32_t) : sizeof(struct ip6_hdr);

    *protocol = ip[type == ETHERTYPE_IP ? offsetof(struct iphdr, protocol)
                                        : offsetof(struct ip6_hdr, ip6_nxt)];
    if (type == ETHERTYPE_IPV6 && *protocol == IPPROTO_HOPOPTS)
        header += sizeof(uint64_t);
    if ((type != ETHERTYPE_IP && type != ETHERTYPE_IPV6) ||
        ip + header > frame->data + frame->length)
        return 0;
    return ip + header - frame->data;
}

static void load(struct frame *frame, const uint8_t *data, size_t length)
{
    memset(frame->data, 0, ETH_FRAME_LEN);
    memcpy(frame->data, data, frame->length = length);
}

/* A segment that we send has the lengths and checksums that the rig would give it. */
static void check_lent(struct host *host)
{
    uint8_t protocol;

    if (!host->lent)
        return;
    load(&host->last, host->lent, host->lent_length);
    if (find_payload(&host->last, &protocol) && protocol == IPPROTO_TCP)
        rig_seal(&host->last);
    check(memcmp(host->last.data, host->lent, host->lent_length) == 0);
    free(host->lent);
    host->lent = NULL;
}

static uint8_t *lend(void *context, UNUSED unsigned port, size_t length)
{
    struct host *host = context;

    check(length >= ETH_HLEN && length <= NET_LINK_HEADER_MAX + NET_MTU_DEFAULT);
    check_lent(host);
    host->lent_length = length;
    return host->lent = host->starved ? NULL : malloc(length);
}

static void on_connected(void *owner)
{
    ((struct owner *)owner)->open = true;
}

static void on_received(void *context, const uint8_t *data, size_t length)
{
    struct owner *owner = context;

    check(owner->stream && owner->open);
    for (size_t i = 0; i < length; i++)
        check(data[i] == ++owner->next || !owner->numbered || !owner->host->honest);
}

static void on_ended(void *context, UNUSED enum stream_end why, UNUSED const char *detail)
{
    struct owner *owner = context;

    check(owner->stream);
    *owner = (struct owner){0};
}

static const struct stream_events events = {on_connected, on_received, NULL, on_ended};

static struct owner *free_owner(struct host *host)
{
    for (struct owner *owner = host->owners; owner < host->owners + STREAMS; owner++) {
        if (!owner->stream) {
            *owner = (struct owner){.host = host};
            return owner;
        }
    }
    return NULL;
}

static bool on_accept(void *host, struct stream *stream, UNUSED const struct ip_endpoint *local,
                      UNUSED const struct ip_endpoint *remote)
{
    struct owner *owner = free_owner(host);

    if (owner) {
        *owner = (struct owner){.host = host, .stream = stream, .open = true};
        stream->events = &events;
        stream->owner = owner;
    }
    return owner;
}

static void on_datagram(void *context, UNUSED unsigned interface,
                        const struct net_datagram *datagram)
{
    net_socket_send(
        ((struct host *)context)->socket,
        &(struct net_datagram){.destination = datagram->source, .payload = datagram->payload});
}

static void pass_ms(struct host *host, uint64_t ms)
{
    uint64_t end_ns = host->now_ns + ms * NS_PER_MS;

    net_flush(host->net);
    while (host->now_ns < end_ns) {
        host->now_ns = min_u64(timers_next_ns(&host->timers), end_ns);
        net_set_time(host->net, host->now_ns);
        timers_run(&host->timers, host->now_ns);
        net_flush(host->net);
    }
    check_lent(host);
}

static void give(struct host *host, struct span frame, bool trusted)
{
    uint8_t *copy = exact_copy(frame);

    net_classify(copy, frame.length, &(uint16_t){0});
    net_input(host->net, 0, &(struct net_frame){copy, frame.length, trusted}, 1);
    free(copy);
}

static void give_mended(struct host *host, struct span bytes)
{
    struct frame *frame = &host->scratch;
    uint8_t protocol;

    load(frame, bytes.data, bytes.length);

    size_t start = find_payload(frame, &protocol);
    struct tcphdr tcp;

    memcpy(&tcp, frame->data + start, sizeof(tcp));
    if (start && protocol == IPPROTO_TCP) {
        uint32_t number = be32toh(tcp.th_seq) - RIG_PEER_ISN + !!(tcp.th_flags & TH_SYN);

        for (size_t at = start + tcp.th_off * sizeof(uint32_t); at < frame->length; at++)
            frame->data[at] = number++;
    }
    if (start)
        rig_seal(frame);
    host->honest &= protocol != IPPROTO_HOPOPTS || !start;
    give(host, (struct span){frame->data, frame->length}, false);
}

static void give_hex(struct host *host, const char *hex)
{
    struct frame frame = rig_frame(hex);

    give(host, (struct span){frame.data, frame.length}, false);
    pass_ms(host, 0);
}

static struct owner *connect_to(struct host *host, bool ip6)
{
    struct net_connect connect = {.events = &events, .owner = free_owner(host)};
    struct owner *owner = connect.owner;

    ip_endpoint_parse(ip6 ? "2001:db8::2" : "192.0.2.2", RIG_PORT, &connect.remote);
    if (owner)
        owner->stream = net_connect(host->net, &connect, &(enum stream_end){0});
    return owner;
}

static void establish(struct host *host, bool ip6)
{
    struct owner *owner = connect_to(host, ip6);
    char hex[ETH_FRAME_LEN];
    uint8_t protocol;

    pass_ms(host, 0);

    const uint8_t *syn = host->last.data + find_payload(&host->last, &protocol);

    snprintf(hex, sizeof(hex),
             INBOUND "%s %04x %04x %08x %08x 7012 ea60 00000000 020403e8 01010402",
             ip6 ? IP6("ff", "06") PEER_IP6 OUR_IP6 : IP4("ff", "06") PEER_IP4 OUR_IP4, RIG_PORT,
             load_be16(syn), RIG_PEER_ISN, load_be32(syn + offsetof(struct tcphdr, th_seq)) + 1);
    give_hex(host, hex);
    check(owner->open);
    owner->numbered = true;
}

static void start(struct host *host)
{
    static const char *const addresses[] = {"192.0.2.1/24", "2001:db8::1/64", "fe80::1/64"};
    static const char *const groups[] = {"224.0.0.117", "ff02::1:7"};
    struct net_interface_config interface = {.mac = 0x020000000001};
    struct net_config config = {
        .interfaces = &interface, .interface_count = 1, .key = {1, 2}, .max_connections = 4};
    struct ip_addr group;

    for (size_t i = 0; i < ARRAY_SIZE(addresses); i++)
        ip_prefix_parse(addresses[i], &interface.addresses[interface.address_count++]);
    timers_init(&host->timers, 0);
    host->honest = true;
    host->net = net_create(&config, &(struct net_hooks){.lend = lend}, host, &host->timers, 0);
    host->socket = net_socket_open(host->net, 0, RIG_PORT, on_datagram, host);
    for (size_t i = 0; i < ARRAY_SIZE(groups); i++)
        check(ip_addr_parse(groups[i], &group) && net_socket_join(host->socket, &group));
    check(net_listen(host->net, 0, RIG_PORT, on_accept, host));
    net_set_link(host->net, 0, true);
    pass_ms(host, START_MS);
    give_hex(host, ALL_MACS PEER_MAC ARP_REQUEST PEER_MAC PEER_IP4 NO_MAC OUR_IP4);
    establish(host, false);
    give_hex(host,
             INBOUND IP6("ff", "3a") PEER_IP6 OUR_IP6 "8700 0000 00000000" OUR_IP6 "0101" PEER_MAC);
    establish(host, true);
}

static void use_stream(struct owner *owner, unsigned verb, uint64_t number)
{
    static const uint8_t bytes[MAX_WRITE];

    if (verb == FRAME_WRITE && owner->open) {
        stream_write(owner->stream, bytes, min_u64(number, sizeof(bytes)));
    } else if (verb == FRAME_PAUSE && owner->open) {
        stream_pause(owner->stream, number & 1);
    } else if (verb == FRAME_CLOSE && owner->stream) {
        (number & 1 ? stream_abort : stream_close)(owner->stream);
        *owner = (struct owner){0};
    }
}

static void act(struct host *host, unsigned verb, struct span body)
{
    uint64_t number = take_number(&(struct span){body.data, body.length}, sizeof(uint16_t));

    if (verb == FRAME_MENDED) {
        give_mended(host, body);
    } else if (verb == FRAME_TRUSTED || verb == FRAME_RAW) {
        host->honest = false;
        give(host, body, verb == FRAME_TRUSTED);
    } else if (verb == FRAME_CONNECT) {
        connect_to(host, number & 1);
    } else if (verb == FRAME_LINK) {
        net_set_link(host->net, 0, !(host->link_down ^= true));
    }
    host->starved ^= verb == FRAME_STARVE;
    for (unsigned i = 0; i < STREAMS; i++)
        use_stream(&host->owners[i], verb, number);
    /* A starved stack tries again every millisecond. */
    pass_ms(host, verb != FRAME_WAIT ? 0 : host->starved ? number % UINT8_MAX : number);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct host *host = calloc(1, sizeof(*host));
    struct span input = {data, size}, body;

    check(host);
    start(host);
    for (unsigned verb; take_step(&input, FRAME_VERBS, &verb, &body);)
        act(host, verb, body);
    net_destroy(host->net);
    check_lent(host);
    free(host);
    return 0;
}
