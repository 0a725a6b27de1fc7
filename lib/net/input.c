/*
 * The way in. With thousands of connections every step of a look-up misses the cache, so a burst
 * goes through each step together, and each step prefetches what the next will read.
 */
#include "net/stack.h"

#define BURST 32

struct arrival {
    struct packet packet;
    struct connection *guess;
    uint32_t hash; /* zero unless it is TCP */
};

static void count_fault(struct net *net, enum packet_fault fault)
{
    if (fault == PACKET_TRUNCATED)
        COUNT(net, drop_truncated);
    else if (fault == PACKET_BAD_IP)
        COUNT(net, drop_bad_ip);
    else if (fault == PACKET_FRAGMENT)
        COUNT(net, drop_fragment);
    else
        COUNT(net, drop_protocol);
}

static bool ip4_checksum_ok(const struct packet *packet)
{
    size_t length = packet->data - packet->ip;

    return checksum_is_right(likely(length == IP4_HEADER) ? checksum_narrow(packet->ip, IP4_HEADER)
                                                          : checksum_narrow(packet->ip, length));
}

static __attribute__((cold, noinline)) void drop_bad_source(struct net *net,
                                                            const struct packet *packet)
{
    COUNT(net, drop_bad_source);
    if (packet_source_mac(packet) == packet->interface->config.mac)
        conflict_over_mac(packet);
}

/* Parses a frame, and checks what lies below the transport. False if it was dropped. */
static bool admit(struct net *net, unsigned port, const struct net_frame *frame,
                  struct packet *packet)
{
    enum packet_fault fault = packet_parse(packet, frame->data, frame->length);

    if (unlikely(fault != PACKET_GOOD)) {
        count_fault(net, fault);
        return false;
    }

    struct interface *interface = *interface_slot(net, port, packet->vlan);
    uint64_t from = packet_source_mac(packet), to = load_mac(frame->data + ETH_DESTINATION);

    packet->interface = interface;
    packet->checksums_good = frame->checksums_good;
    if (unlikely(!interface || !interface->link))
        COUNT(net, drop_interface);
    else if (unlikely(to != interface->config.mac) &&
             (!(to & MAC_GROUP_BIT) || packet->protocol == PROTOCOL_TCP))
        COUNT(net, drop_not_ours);
    else if (unlikely(!mac_is_unicast(from) || from == interface->config.mac))
        drop_bad_source(net, packet);
    else if (packet->is4 && !frame->checksums_good && unlikely(!ip4_checksum_ok(packet)))
        COUNT(net, drop_checksum);
    else
        return true;
    return false;
}

static void dispatch_other(struct net *net, const struct packet *packet)
{
    unsigned protocol = packet->protocol;

    if (protocol == PROTOCOL_ARP)
        arp_input(packet);
    else if (protocol == PROTOCOL_UDP)
        udp_input(packet);
    else if (packet->is4 ? protocol == PROTOCOL_ICMP || protocol == PROTOCOL_IGMP
                         : protocol == PROTOCOL_ICMP6)
        icmp_input(packet);
    else
        COUNT(net, drop_protocol);
}

static unsigned parse_burst(struct net *net, unsigned port, const struct net_frame *frames,
                            unsigned count, struct arrival *arrivals)
{
    struct arrival *arrival = arrivals;

    for (unsigned i = 0; i < count; i++) {
        __builtin_prefetch(frames[i].data);
        __builtin_prefetch(frames[i].data + CACHE_LINE);
    }
    for (unsigned i = 0; i < count; i++) {
        if (!admit(net, port, &frames[i], &arrival->packet))
            continue;
        arrival->hash = 0;
        if (likely(arrival->packet.protocol == PROTOCOL_TCP)) {
            struct flow flow = flow_of_packet(&arrival->packet, arrival->packet.interface->number);

            arrival->hash = flow_hash(&net->table_key, &flow);
            flows_prefetch(&net->tcp.flows, arrival->hash);
        }
        arrival++;
    }
    return arrival - arrivals;
}

static void guess_connection(struct tcp *tcp, struct arrival *arrival)
{
    const struct flow_slot *slot =
        arrival->hash ? flows_match(&tcp->flows, arrival->hash, NULL) : NULL;

    arrival->guess = NULL;
    if (unlikely(!slot))
        return;
    arrival->guess = &tcp->connections[slot->index];
    __builtin_prefetch(arrival->guess);
    __builtin_prefetch(&arrival->guess->rcv_nxt, 1);
    if (arrival->packet.length == TCP_HEADER) {
        __builtin_prefetch(&arrival->guess->unacked, 1);
        __builtin_prefetch(&arrival->guess->timer, 1);
    }
}

/* Data goes to the stream's owner; a bare acknowledgement returns a send buffer to the cache. */
static void prefetch_beyond(const struct arrival *arrival)
{
    const struct connection *connection = arrival->guess;

    if (unlikely(!connection))
        return;
    /* A processor may drop a prefetch. Loads here still miss together, and not one by one later. */
    (void)*(volatile const uint32_t *)&connection->flow.interface;
    (void)*(volatile const uint32_t *)&connection->rcv_nxt;
    if (arrival->packet.length == TCP_HEADER) {
        __builtin_prefetch(connection->unacked.data, 1);
        return;
    }
    for (uintptr_t at = 0; at < STREAM_OWNER_HOT_BYTES; at += CACHE_LINE)
        __builtin_prefetch((const void *)((uintptr_t)connection->stream.owner + at), 1);
}

static void input_burst(struct net *net, unsigned port, const struct net_frame *frames,
                        unsigned frame_count)
{
    struct arrival arrivals[BURST];
    unsigned count = parse_burst(net, port, frames, frame_count, arrivals);

    for (unsigned i = 0; i < count; i++)
        guess_connection(&net->tcp, &arrivals[i]);
    for (unsigned i = 0; i < count; i++)
        prefetch_beyond(&arrivals[i]);
    for (unsigned i = 0; i < count; i++) {
        if (likely(arrivals[i].hash))
            tcp_input(net, &arrivals[i].packet, arrivals[i].guess);
        else
            dispatch_other(net, &arrivals[i].packet);
    }
}

void net_input(struct net *net, unsigned port, const struct net_frame *frames, unsigned count)
{
    counter_add(&net->counters.net_frames_in, count);
    if (likely(port < net->pool_count))
        window_arrived(&net->pools[port], count);
    for (unsigned done = 0; done < count; done += BURST)
        input_burst(net, port, frames + done, min_u64(count - done, BURST));
}
