/*
 * A network stack for hosts one hop away: Ethernet, 802.1Q, ARP, IPv4, IPv6, ND, IGMP, MLD, echo,
 * UDP and TCP. It does no I/O and reads no clock: frames and the time go in, frames and events
 * come out. docs/tcp.md lists its limits.
 *
 * One thread uses a struct net. Its loop is:
 *
 *     net_set_time(net, now_ns);  net_input(net, ...);  timers_run(...);  net_flush(net);
 *
 * Events come only from net_input, net_set_link and the timers. A handler may call anything here
 * but those, net_flush and net_destroy. Work that must wait, such as a delayed ACK or a frame for
 * which the port had no buffer, sets a timer: so the loop may sleep after a flush until
 * timers_next_ns.
 *
 * Several workers each have a net with the same interfaces, and share frames out by net_classify.
 */
#pragma once

#include "base/addr.h"
#include "base/stream.h"
#include "base/timer.h"
#include "net/counters.h"

#define NET_MAX_INTERFACES 256
#define NET_MAX_CONNECTIONS (1 << 24)
#define NET_MAX_ADDRESSES 8
#define NET_MAX_GROUPS 16 /* that sockets join, on each interface */
#define NET_MTU_MIN 1280
#define NET_MTU_MIN_IP4 576 /* to which a running port is followed */
#define NET_MTU_MAX 9216
#define NET_MTU_DEFAULT 1500
#define NET_LINK_HEADER_MAX 18 /* a frame that we send is at most this and the MTU */
#define NET_WINDOW_DEFAULT 65535

/* What can wait in a port's receive queue while nobody reads it. */
struct net_room {
    uint32_t frames; /* zero if a full queue makes the sender wait, so that nothing is lost */
    /* How many bytes the frames that an offload has joined may hold in all; zero if none come. */
    uint32_t joined_bytes;
};

struct net_interface_config {
    uint16_t port; /* the caller's number for it; interfaces of one port differ in `vlan` */
    uint16_t vlan; /* zero for untagged */
    uint16_t mtu;  /* zero for the default */
    uint64_t mac;
    struct net_room room; /* the port's, which the windows of all its interfaces share */
    /* None is added: for an IPv6 link-local one, see net_link_local. */
    struct ip_prefix addresses[NET_MAX_ADDRESSES];
    unsigned address_count;
    uint32_t host_count; /* we are also this many hosts in a row, from addresses[0] on */
    /*
     * The first addresses may be borrowed from another stack behind our MAC, which tests them,
     * answers for them and defends them. Each is unusable until net_set_lent says otherwise.
     */
    unsigned borrowed_count;
    /* If the count is not zero, only these TCP ports are ours to connect from. */
    uint16_t first_local_port, local_port_count;
    /* Accept a TCP or UDP checksum that is only the pseudo-header's sum, as a veth leaves it. */
    bool unfinished_checksums;
};

struct net_config {
    const struct net_interface_config *interfaces; /* an interface's number is its place here */
    unsigned interface_count;
    struct hash_key key;      /* secret; seeds the tables, sequence numbers and port choice */
    uint32_t max_connections; /* also sizes the neighbour cache */
    uint32_t receive_window;  /* the most bytes offered to a peer; zero for the default */
    /*
     * Set on every worker but one. A secondary resolves its own neighbours and follows the state
     * of our addresses from copies of NET_CLASS_NEIGHBOUR frames, but answers and announces
     * nothing.
     */
    bool secondary;
    bool listens_any_ttl; /* accepted connections take segments whose TTL is under 255 */
};

/* What another host on the link has of ours. */
enum net_conflict {
    NET_CONFLICT_ADDRESS,
    NET_CONFLICT_MAC,
    NET_CONFLICT_BOTH,
    NET_CONFLICTS,
};

struct net_hooks {
    /*
     * Lends a buffer for a frame of exactly `length` bytes, or returns NULL when the port has none.
     * The frame is complete by the next call of any hook or event, or the return to the caller,
     * who then sends it. Short frames are not padded. It must not call the net.
     */
    uint8_t *(*lend)(void *context, unsigned port, size_t length);
    /*
     * The interface now has, or no longer has, both a link and a usable address. An IPv4 address
     * is usable at once, an IPv6 one after a second of duplicate detection. May be NULL.
     */
    void (*interface_changed)(void *context, unsigned interface, bool up);
    /*
     * The host with that address and MAC clashes with us. Only the primary tells, each kind at most
     * once in ten seconds an interface. An IPv6 address that was still being tested stays unusable
     * until the link returns. May be NULL.
     */
    void (*conflict)(void *context, unsigned interface, enum net_conflict kind,
                     const struct ip_addr *addr, uint64_t mac);
    /* Whether segments from `remote` to `local` will reach this worker. NULL means that all do. */
    bool (*steers_here)(void *context, unsigned interface, const struct ip_endpoint *local,
                        const struct ip_endpoint *remote);
};

struct net;
struct net_socket;

/*
 * Copies `config` and `hooks`. Every link starts down. NULL when memory is out, or `config` passes
 * a limit above.
 */
struct net *net_create(const struct net_config *config, const struct net_hooks *hooks,
                       void *context, struct timers *timers, uint64_t now_ns);

/* Resets the connections that remain, through `lend` and without events, and frees the sockets. */
void net_destroy(struct net *net);

/* Sets the time for the calls that follow. It never runs backwards. */
void net_set_time(struct net *net, uint64_t now_ns);

/* On a loss, the port's streams end with STREAM_END_LINK_DOWN before interface_changed. */
void net_set_link(struct net *net, unsigned port, bool up);

/*
 * Connections go on. A new MAC is announced. A lower MTU holds for all that we send, but TCP can
 * tell it only to peers that connect from now on. It is kept within the limits above.
 */
void net_set_mac_and_mtu(struct net *net, unsigned port, uint64_t mac, unsigned mtu);

/* Which of the port's borrowed addresses may be used now: one bit for each, by its place. */
void net_set_lent(struct net *net, unsigned port, uint8_t lent);

struct net_frame {
    const uint8_t *data; /* from the Ethernet header on, with any VLAN tag, in one piece */
    uint32_t length;
    bool checksums_good; /* hardware has verified the IPv4 header's and TCP's or UDP's */
};

/* Handles any number of frames of one port, in order. It neither changes nor keeps them. */
void net_input(struct net *net, unsigned port, const struct net_frame *frames, unsigned count);

/*
 * Nothing more waits in the queue of that port, which an interface names. Where a port can lose
 * frames, call it after each read that emptied the queue: windows may be waiting for that.
 */
void net_drained(struct net *net, unsigned port);

/* Sends what was written since the last flush, and the acknowledgements that are due. */
void net_flush(struct net *net);

/* Whether closed streams still have bytes or a FIN that their peers have not acknowledged. */
bool net_lingering(const struct net *net);

/* Any thread may read them, with counter_read. */
const struct net_counters *net_counters(const struct net *net);

enum net_class {
    NET_CLASS_TCP,       /* for the worker that owns the connection */
    NET_CLASS_NEIGHBOUR, /* ARP and ND: for every worker */
    NET_CLASS_OTHER,     /* for the primary, malformed frames too */
};

/* Looks only at headers. For TCP it sets *local_port, the segment's destination port. */
enum net_class net_classify(const uint8_t *frame, size_t length, uint16_t *local_port);

/* The IPv6 link-local address that RFC 4291 appendix A makes of a MAC. */
struct ip_prefix net_link_local(uint64_t mac);

/* Whether `addr` can be a neighbour on such an interface, and is not one of its own. */
bool net_on_link(const struct net_interface_config *interface, const struct ip_addr *addr);

struct net_connect {
    unsigned interface;
    struct ip_endpoint remote;
    bool any_ttl; /* accept segments whose TTL is under 255 */
    enum stream_pool pool;
    const struct stream_events *events;
    void *owner;
};

/*
 * Starts a connection from a local port, of 1024 or more, that `steers_here` accepts. It waits for
 * an IPv6 address that is still being tested. NULL, with the reason in *why, when it cannot start.
 */
struct stream *net_connect(struct net *net, const struct net_connect *connect,
                           enum stream_end *why);

/*
 * An established connection for a listener. Return true after setting the stream's `events` and
 * `owner`, or false to reset it. It may already write. `connected` is not called.
 */
typedef bool net_accept_fn(void *context, struct stream *stream, const struct ip_endpoint *local,
                           const struct ip_endpoint *remote);

/* On all of the interface's addresses and hosts. False when the port is taken or memory is out. */
bool net_listen(struct net *net, unsigned interface, uint16_t port, net_accept_fn *accept,
                void *context);

struct net_datagram {
    struct ip_endpoint source;
    struct ip_endpoint destination;
    struct span payload;
    uint64_t source_mac;      /* received only */
    uint64_t destination_mac; /* sent only; if not zero, any unicast address is reached there */
    struct ip_addr next_hop;  /* sent only; a router on the link, or none */
    uint8_t ttl;              /* zero sends 255; the receiver judges what it gets */
};

typedef void net_datagram_fn(void *context, unsigned interface,
                             const struct net_datagram *datagram);

/* A UDP port for both families; zero picks one. NULL when it is taken or memory is out. */
struct net_socket *net_socket_open(struct net *net, unsigned interface, uint16_t port,
                                   net_datagram_fn *received, void *context);

/*
 * Receives that group too; the caller's port must let multicast frames in. Harmless where the
 * interface lacks the group's family. False for what is no group, and past NET_MAX_GROUPS.
 */
bool net_socket_join(struct net_socket *socket, const struct ip_addr *group);

/*
 * Sends from the socket's port, at once or when the neighbour is resolved. With no source address
 * it takes the interface's, the link-local one for a link-local destination. False when it has no
 * usable one, the destination is off the link, the datagram passes the MTU, or it cannot be queued.
 */
bool net_socket_send(struct net_socket *socket, const struct net_datagram *datagram);
