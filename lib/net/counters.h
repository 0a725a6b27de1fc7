/* What the stack counts. A frame that is dropped adds to exactly one net_drop_ counter. */
#pragma once

#include "base/counter.h"

#define NET_COUNTERS(X)                                                                            \
    X(net_frames_in, "Frames received")                                                            \
    X(net_frames_out, "Frames sent")                                                               \
    X(net_no_buffer, "Times that a port had no buffer for a frame")                                \
    X(net_no_memory, "Allocations that failed")                                                    \
    X(net_unfinished_checksums, "Packets accepted with a checksum left to an offload")             \
    X(net_address_conflicts, "Signs of another host using one of our addresses")                   \
    X(net_mac_conflicts, "Frames that another host sent from our MAC")                             \
    X(net_address_and_mac_conflicts, "Frames that another host sent from our MAC and our address") \
    X(net_drop_truncated, "Frames shorter than their headers say")                                 \
    X(net_drop_interface, "Frames for an unknown VLAN, or on a link that is down")                 \
    X(net_drop_not_ours, "Frames for another host or group")                                       \
    X(net_drop_protocol, "Frames of a protocol that is not handled")                               \
    X(net_drop_bad_source, "Frames from an address that cannot be a neighbour's")                  \
    X(net_drop_bad_arp, "Malformed ARP packets")                                                   \
    X(net_drop_bad_ip, "Malformed IP headers")                                                     \
    X(net_drop_fragment, "IP fragments")                                                           \
    X(net_drop_checksum, "Packets with a wrong checksum")                                          \
    X(net_drop_bad_icmp, "Malformed ICMP, ND, IGMP and MLD messages")                              \
    X(net_drop_bad_udp, "Malformed UDP headers")                                                   \
    X(net_drop_bad_tcp, "Malformed TCP headers")                                                   \
    X(net_drop_closed_port, "Packets for no socket or connection")                                 \
    X(net_drop_low_ttl, "TCP segments and ND messages with a TTL under 255")                       \
    X(net_drop_sequence, "TCP segments that failed a sequence or acknowledgement check")           \
    X(net_drop_reassembly, "TCP segments out of order, past the limit on held bytes")              \
    X(net_drop_rate, "Echo requests past the limit on replies")                                    \
    X(net_neighbours_failed, "Neighbours that did not answer")                                     \
    X(net_neighbours_evicted, "Idle neighbours dropped from a full cache")                         \
    X(net_neighbour_changes_refused, "Claims of another MAC for a neighbour in use")               \
    X(net_datagrams_refused,                                                                       \
      "Datagrams not sent because no neighbour answered or too many waited")                       \
    X(net_tcp_opened, "TCP connections established")                                               \
    X(net_tcp_refused, "TCP connections not started for want of room or ports")                    \
    X(net_tcp_half_open_dropped, "Half-open TCP connections dropped for newer ones")               \
    X(net_tcp_timed_out, "TCP connections whose peer stopped answering")                           \
    X(net_tcp_resets_in, "TCP resets accepted")                                                    \
    X(net_tcp_resets_out, "TCP resets sent")                                                       \
    X(net_tcp_challenge_acks, "Acknowledgements sent in answer to unacceptable TCP segments")      \
    X(net_tcp_out_of_order, "TCP segments held for reassembly")                                    \
    X(net_tcp_retransmit_timeouts, "TCP retransmissions after a time-out")                         \
    X(net_tcp_fast_retransmits, "TCP retransmissions after duplicate or partial acknowledgements") \
    X(net_tcp_window_waits, "Times that a TCP window had to wait for room in the port's ring")     \
    X(net_tcp_window_probes, "TCP probes of a closed window")

/* The fields are in the order of NET_COUNTERS(COUNTER_INFO). */
struct net_counters {
    NET_COUNTERS(COUNTER_FIELD)
};
