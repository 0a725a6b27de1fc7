/* The watch for low TTLs, and each stream's guard. ttl.h has the scheme. */
#include "io/kernel/ttl.h"

#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/sock_diag.h>
#include <linux/tcp.h>
#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <stdlib.h>
#include <sys/mman.h>

#define RING_FRAME_BYTES 256
#define RING_FRAMES 8192
#define RING_BLOCK_BYTES (64 * KIB)
#define RING_BYTES (RING_FRAME_BYTES * RING_FRAMES)
#define SNAP_BYTES 80 /* the longest IPv4 header and TCP's fixed one */
#define MAX_PORTS 16  /* with more, the filter passes every port */
#define TCP_FLAGS_AT 13
#define TCP_SYN_ACK 0x12
#define STATE_ESTABLISHED 1 /* <netinet/tcp.h> has it, but too short a struct tcp_info */
/* How far a sequence or acknowledgement number may be from the expected one. */
#define TOLERANCE 65535
/* How long a SYN-ACK that Linux has seen may take to show in the ring. */
#define EVIDENCE_WAIT_NS (100 * NS_PER_MS)
#define DROP_CHECK_NS (250 * NS_PER_MS)

struct ttl_watch {
    struct kernel_source source;
    uint8_t *ring;
    unsigned next;
    struct hash_key key;
    struct map guards;
    unsigned port_count;
    uint16_t ports[MAX_PORTS];
};

struct segment {
    int index;
    uint8_t ttl;
    struct ip_endpoint source;
    struct tcphdr tcp;
};

#define LOAD(size, offset) BPF_STMT(BPF_LD | BPF_##size | BPF_ABS, offset)
#define IF_EQUAL(value, skip_if, skip_else) BPF_JUMP(BPF_JMP | BPF_JEQ, value, skip_if, skip_else)
#define RETURN(bytes) BPF_STMT(BPF_RET, bytes)

static bool attach_filter(struct ttl_watch *watch)
{
    /* Leaves the TTL in A and the offset of the TCP header in X, and then checks those. */
    static const struct sock_filter head[] = {
        LOAD(H, SKF_AD_OFF + SKF_AD_PROTOCOL),
        IF_EQUAL(ETH_P_IP, 0, 5),
        LOAD(B, offsetof(struct iphdr, protocol)),
        IF_EQUAL(IPPROTO_TCP, 0, 12),
        BPF_STMT(BPF_LDX | BPF_B | BPF_MSH, 0),
        LOAD(B, offsetof(struct iphdr, ttl)),
        BPF_STMT(BPF_JMP | BPF_JA, 5),
        IF_EQUAL(ETH_P_IPV6, 0, 8),
        LOAD(B, offsetof(struct ip6_hdr, ip6_nxt)),
        IF_EQUAL(IPPROTO_TCP, 0, 6),
        BPF_STMT(BPF_LDX | BPF_IMM, sizeof(struct ip6_hdr)),
        LOAD(B, offsetof(struct ip6_hdr, ip6_hlim)),
        IF_EQUAL(IO_TTL, 0, 4),
        BPF_STMT(BPF_LD | BPF_B | BPF_IND, TCP_FLAGS_AT),
        BPF_STMT(BPF_ALU | BPF_AND, TCP_SYN_ACK),
        IF_EQUAL(TCP_SYN_ACK, 1, 0),
        RETURN(0),
        BPF_STMT(BPF_LD | BPF_H | BPF_IND, offsetof(struct tcphdr, source)),
    };
    struct sock_filter code[ARRAY_SIZE(head) + MAX_PORTS + 2];
    struct sock_fprog program = {ARRAY_SIZE(head), code};

    memcpy(code, head, sizeof(head));
    if (watch->port_count <= MAX_PORTS) {
        for (unsigned i = 0; i < watch->port_count; i++)
            code[program.len++] =
                (struct sock_filter)IF_EQUAL(watch->ports[i], watch->port_count - i, 0);
        code[program.len++] = (struct sock_filter)RETURN(0);
    }
    code[program.len++] = (struct sock_filter)RETURN(SNAP_BYTES);
    return setsockopt(watch->source.fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program)) ==
           0;
}

static bool watch_port(struct ttl_watch *watch, uint16_t port)
{
    if (watch->port_count > MAX_PORTS)
        return true;
    for (unsigned i = 0; i < watch->port_count; i++) {
        if (watch->ports[i] == port)
            return true;
    }
    if (watch->port_count < MAX_PORTS)
        watch->ports[watch->port_count] = port;
    watch->port_count++;
    if (attach_filter(watch))
        return true;
    watch->port_count--;
    return false;
}

static uint64_t guard_hash(const struct ttl_watch *watch, const struct ip_endpoint *remote,
                           uint16_t local_port)
{
    return ip_addr_hash(&watch->key, &remote->addr, (uint32_t)remote->port << 16 | local_port);
}

static void end_for_low_ttl(struct kernel_stream *stream)
{
    counter_inc(&stream->loop->counters->tcp_low_ttl);
    kernel_stream_end(stream, STREAM_END_LOW_TTL, NULL);
}

/* A reset must be exact (RFC 5961 section 3); anything else must be near in both numbers. */
static bool is_acceptable(const struct kernel_stream *stream, const struct tcphdr *tcp)
{
    struct tcp_info info = {.tcpi_state = STATE_ESTABLISHED, .tcpi_bytes_acked = 1};

    /* Until we admit a stream, anything since its SYN-ACK may have got in. */
    if (stream->state == KERNEL_STREAM_OPEN)
        getsockopt(stream->source.fd, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){sizeof(info)});

    uint32_t ahead =
        ntohl(tcp->seq) - (stream->guard.first_received + 1) - info.tcpi_bytes_received;
    uint32_t acked = ntohl(tcp->ack_seq) - stream->guard.first_sent - info.tcpi_bytes_acked;

    /* After its FIN a Linux peer answers with the default TTL, and our input may be unread. */
    if (info.tcpi_state != STATE_ESTABLISHED)
        return false;
    if (tcp->rst)
        return ahead == 0;
    return tcp->ack && !tcp->syn && ahead <= TOLERANCE && acked + TOLERANCE <= 2 * TOLERANCE;
}

static void judge(struct kernel_stream *stream, const struct segment *segment)
{
    struct ttl_guard *guard = &stream->guard;
    const struct tcphdr *tcp = &segment->tcp;

    if (tcp->syn && stream->state == KERNEL_STREAM_CONNECTING) {
        guard->answered_low |= segment->ttl < IO_TTL;
        if (segment->ttl == IO_TTL) {
            guard->answered = true;
            guard->first_received = ntohl(tcp->seq);
            guard->first_sent = ntohl(tcp->ack_seq) - 1;
        }
    } else if (segment->ttl < IO_TTL && guard->answered) {
        if (!is_acceptable(stream, tcp))
            counter_inc(&stream->loop->counters->tcp_low_ttl_ignored);
        else if (tcp->rst) /* a host that has lost the socket has lost its TTL with it */
            kernel_stream_end(stream, STREAM_END_RESET, NULL);
        else
            end_for_low_ttl(stream);
    }
}

static bool parse_segment(const struct tpacket2_hdr *frame, struct segment *segment)
{
    const struct sockaddr_ll *from =
        (const void *)((const char *)frame + TPACKET_ALIGN(sizeof(*frame)));
    const uint8_t *packet = (const uint8_t *)frame + frame->tp_net;
    size_t offset = sizeof(struct ip6_hdr);

    if (from->sll_protocol == htons(ETH_P_IP)) {
        offset = ((const struct iphdr *)packet)->ihl * sizeof(uint32_t);
        segment->ttl = packet[offsetof(struct iphdr, ttl)];
        segment->source.addr = ip_addr_from4(packet + offsetof(struct iphdr, saddr));
    } else {
        segment->ttl = packet[offsetof(struct ip6_hdr, ip6_hlim)];
        segment->source.addr = ip_addr_from6(packet + offsetof(struct ip6_hdr, ip6_src));
    }
    if (frame->tp_snaplen < offset + sizeof(segment->tcp))
        return false;
    memcpy(&segment->tcp, packet + offset, sizeof(segment->tcp));
    segment->source.port = ntohs(segment->tcp.source);
    segment->index = from->sll_ifindex;
    return true;
}

static struct kernel_stream *find_stream(struct kernel_loop *loop, const struct segment *segment)
{
    uint16_t local_port = ntohs(segment->tcp.dest);
    uint64_t hash = guard_hash(loop->ttl_watch, &segment->source, local_port);

    map_for_each_match(node, &loop->ttl_watch->guards, hash) {
        struct kernel_stream *stream = container_of(node, struct kernel_stream, guard.node);

        if (stream->guard.local_port == local_port &&
            ip_endpoint_equal(&stream->guard.remote, &segment->source) &&
            loop->interfaces[stream->interface].link.index == segment->index)
            return stream;
    }
    return NULL;
}

static void watch_read(struct kernel_loop *loop, struct kernel_source *source,
                       uint32_t events UNUSED)
{
    struct ttl_watch *watch = container_of(source, struct ttl_watch, source);

    for (unsigned i = 0; i < RING_FRAMES; i++) {
        struct tpacket2_hdr *frame = (void *)(watch->ring + watch->next * RING_FRAME_BYTES);
        struct segment segment;

        if (!(__atomic_load_n(&frame->tp_status, __ATOMIC_ACQUIRE) & TP_STATUS_USER))
            return;

        struct kernel_stream *stream =
            parse_segment(frame, &segment) ? find_stream(loop, &segment) : NULL;

        __atomic_store_n(&frame->tp_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
        watch->next = (watch->next + 1) % RING_FRAMES;
        if (stream)
            judge(stream, &segment);
    }
}

struct ttl_watch *ttl_watch_open(struct kernel_loop *loop)
{
    struct tpacket_req ring = {RING_BLOCK_BYTES, RING_BYTES / RING_BLOCK_BYTES, RING_FRAME_BYTES,
                               RING_FRAMES};
    /* As a tap for all protocols it sees a packet before IP does, which then needs no clone. */
    struct sockaddr_ll everything = {.sll_family = AF_PACKET, .sll_protocol = htons(ETH_P_ALL)};
    struct ttl_watch *watch = calloc(1, sizeof(*watch));

    if (!watch)
        return NULL;

    int fd = socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    watch->source = (struct kernel_source){fd, watch_read};
    watch->key = hash_key_random();
    watch->ring = MAP_FAILED;
    if (fd >= 0 && attach_filter(watch) &&
        kernel_set_option(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, true) &&
        kernel_set_option(fd, SOL_PACKET, PACKET_VERSION, TPACKET_V2) &&
        setsockopt(fd, SOL_PACKET, PACKET_RX_RING, &ring, sizeof(ring)) == 0)
        watch->ring = mmap(NULL, RING_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (watch->ring != MAP_FAILED &&
        bind(fd, (struct sockaddr *)&everything, sizeof(everything)) == 0 &&
        kernel_source_add(loop, &watch->source, EPOLLIN))
        return watch;
    if (loop->io.worker == 0)
        log_info(loop->io.system->config->log,
                 "no packet socket (it needs CAP_NET_RAW): a peer whose TTL falls under 255 "
                 "after the TCP handshake will time out instead of being reported");
    ttl_watch_close(watch);
    return NULL;
}

void ttl_watch_close(struct ttl_watch *watch)
{
    if (!watch)
        return;
    if (watch->ring != MAP_FAILED)
        munmap(watch->ring, RING_BYTES);
    kernel_source_close(&watch->source);
    map_free(&watch->guards);
    free(watch);
}

static bool set_min_ttl(const struct kernel_stream *stream, int ttl)
{
    return ip_addr_is4(&stream->guard.remote.addr)
               ? kernel_set_option(stream->source.fd, IPPROTO_IP, IP_MINTTL, ttl)
               : kernel_set_option(stream->source.fd, IPPROTO_IPV6, IPV6_MINHOPCOUNT, ttl);
}

static void check_drops(struct timer *timer, uint64_t now_ns)
{
    struct kernel_stream *stream = container_of(timer, struct kernel_stream, timer);
    uint32_t info[SK_MEMINFO_VARS] = {0};

    getsockopt(stream->source.fd, SOL_SOCKET, SO_MEMINFO, info, &(socklen_t){sizeof(info)});
    if (info[SK_MEMINFO_DROPS] > 0) {
        stream->guard.answered_low = true;
        set_min_ttl(stream, 0);
    } else {
        timer_set(stream->loop->io.timers, timer, now_ns + DROP_CHECK_NS);
    }
}

bool ttl_guard_prepare(struct kernel_stream *stream, const struct ip_endpoint *remote)
{
    struct kernel_loop *loop = stream->loop;

    stream->guard.remote = *remote;
    if (loop->ttl_watch)
        return watch_port(loop->ttl_watch, remote->port);
    timer_init(&stream->timer, check_drops);
    timer_set(loop->io.timers, &stream->timer, loop->io.now_ns + DROP_CHECK_NS);
    return set_min_ttl(stream, IO_TTL);
}

bool ttl_guard_start(struct kernel_stream *stream)
{
    struct ttl_watch *watch = stream->loop->ttl_watch;
    struct ttl_guard *guard = &stream->guard;
    union kernel_address local = {0};

    if (!watch)
        return true;
    if (getsockname(stream->source.fd, &local.any, &(socklen_t){sizeof(local)}) < 0)
        return false;
    guard->local_port = kernel_address_endpoint(&local).port;
    guard->watched = map_insert(&watch->guards, &guard->node,
                                guard_hash(watch, &guard->remote, guard->local_port));
    return guard->watched;
}

bool ttl_guard_admit(struct kernel_stream *stream)
{
    struct kernel_loop *loop = stream->loop;
    struct ttl_guard *guard = &stream->guard;

    if (guard->watched) {
        set_min_ttl(stream, IO_TTL);
        watch_read(loop, &loop->ttl_watch->source, 0);
        if (stream->state != KERNEL_STREAM_CONNECTING)
            return false;
    }
    if (guard->answered || (!guard->watched && !guard->answered_low))
        return true;
    if (guard->answered_low)
        end_for_low_ttl(stream);
    else if (guard->give_up_ns == 0)
        guard->give_up_ns = loop->io.now_ns + EVIDENCE_WAIT_NS;
    else if (loop->io.now_ns >= guard->give_up_ns)
        kernel_stream_end(stream, STREAM_END_NO_RESOURCES, "the TTL of the SYN-ACK was not seen");
    return false;
}

void ttl_guard_stop(struct kernel_stream *stream)
{
    /* No more input is delivered, and a peer in TIME-WAIT acknowledges with its default TTL. */
    if (stream->state == KERNEL_STREAM_LINGERING && stream->guard.remote.port != 0)
        set_min_ttl(stream, 0);
    if (stream->guard.watched)
        map_remove(&stream->loop->ttl_watch->guards, &stream->guard.node);
    stream->guard.watched = false;
}
