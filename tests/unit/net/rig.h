/*
 * One stack on virtual time, facing a peer whose frames the test writes in hex, from the RFCs.
 * Nothing here uses the stack's own encoders or checksum.
 *
 * We are 02:00:00:00:00:01, 192.0.2.1/24, 2001:db8::1/64 and fe80::1. The peer's all end in 2.
 */
#pragma once

#include "net/net.h"
#include "unit.h"

#define OUR_MAC "020000000001 "
#define PEER_MAC "020000000002 "
#define THIRD_MAC "020000000003 "
#define ALL_MACS "ffffffffffff "
#define NO_MAC "000000000000 "
#define OUR_IP4 "c0000201 "
#define PEER_IP4 "c0000202 "
#define OUR_IP6 "20010db8 00000000 00000000 00000001 "
#define PEER_IP6 "20010db8 00000000 00000000 00000002 "
#define NO_IP6 "00000000 00000000 00000000 00000000 "
#define ALL_NODES "ff020000 00000000 00000000 00000001 "

#define INBOUND OUR_MAC PEER_MAC
#define OUTBOUND PEER_MAC OUR_MAC

/* From the Ethernet type on. rig_frame fills in the lengths and checksums. */
#define IP4(ttl, protocol) "0800 4500 0000 0000 4000 " ttl protocol " 0000 "
#define IP6(ttl, protocol) "86dd 60000000 0000 " protocol ttl " "
#define ARP_REQUEST "0806 0001 0800 06 04 0001 "
#define ARP_REPLY "0806 0001 0800 06 04 0002 "

#define FIN 0x01
#define SYN 0x02
#define RST 0x04
#define PSH 0x08
#define ACK 0x10

#define RIG_FRAME_MAX (64 * KIB)
#define RIG_SENT_MAX 2048
#define RIG_PORT 854
#define RIG_MSS 1000
#define RIG_PEER_ISN 0xffffff00

struct frame {
    size_t length;
    uint8_t data[RIG_FRAME_MAX];
};

/* Sequence numbers count from each side's SYN, so the first byte is 1. */
struct tcp_segment {
    uint8_t flags;
    uint32_t seq, ack;
    uint16_t window; /* to the stack: zero stands for 60,000, unless `closed` */
    bool closed;
    uint8_t ttl;         /* zero for 255 */
    size_t length;       /* of the payload, in which each byte is the low byte of its number */
    const char *options; /* in hex */
};

struct rig {
    /* A test may change these two, and then call rig_restart. */
    struct net_interface_config interface;
    struct net_config config;

    struct net *net;
    uint64_t now_ns;
    bool no_buffers;
    uint16_t steered_remainder; /* if set, only local ports with this remainder of 16 are ours */
    struct frame *sent[RIG_SENT_MAX];
    unsigned sent_count, sent_taken;

    bool up;
    unsigned conflicts;
    enum net_conflict conflict; /* the last one */
    struct ip_addr conflict_addr;

    struct stream *stream;
    enum stream_pool pool;
    bool any_ttl, refuse, abort_on_data;
    uint16_t our_port, peer_port;
    uint32_t our_isn;
    unsigned connected, drained, ended;
    size_t received;
    enum stream_end why;

    struct timers timers;
};

int rig_setup(void **state);
int rig_teardown(void **state);

/* A test with a rig whose addresses are usable, and that has sent nothing since. */
#define RIG_TEST(name)                      \
    static void name##_on(struct rig *rig); \
    static void name(void **state)          \
    {                                       \
        name##_on(*state);                  \
    }                                       \
    static void name##_on(struct rig *rig)
#define rig_unit_test(name) cmocka_unit_test_setup_teardown(name, rig_setup, rig_teardown)

#define assert_counted(rig, name, value) \
    assert_int_equal(net_counters((rig)->net)->net_##name, value)

/* A new stack, whose link has just come up. */
void rig_restart(struct rig *rig);

/* The same, once its start-up is over. */
void rig_restart_settled(struct rig *rig);

/* Flushes, and runs the timers of that time. */
void rig_wait(struct rig *rig, uint64_t ms);

/* RFC 1071, the plain way: not complemented. */
uint16_t rig_sum(const uint8_t *data, size_t length, uint32_t sum);

struct frame rig_hex(const char *hex);
struct frame rig_frame(const char *hex);
void rig_seal(struct frame *frame);

/* Only rig_input flushes. */
void rig_input_quietly(struct rig *rig, const struct frame *frame);
void rig_input(struct rig *rig, const char *hex);

/* The next frame that the stack sent must be this one. */
void rig_expect(struct rig *rig, const char *hex);
void rig_expect_nothing(struct rig *rig);

/* Forgets what was sent, and returns how many frames that was. */
unsigned rig_discard(struct rig *rig);

struct frame rig_tcp_frame(const struct rig *rig, struct tcp_segment segment);
void rig_tcp_input(struct rig *rig, struct tcp_segment segment);

/* Compares the window and the options only where they are given. */
void rig_tcp_expect(struct rig *rig, struct tcp_segment segment);

#define PEER_SENDS(...) rig_tcp_input(rig, (struct tcp_segment){__VA_ARGS__})
#define WE_SEND(...) rig_tcp_expect(rig, (struct tcp_segment){__VA_ARGS__})

struct stream *rig_connect(struct rig *rig, const char *address, enum stream_end *why);

/* Connects to the peer, as far as our SYN. */
void rig_send_syn(struct rig *rig);

/* And on, with a peer that has RIG_MSS and SACK. */
void rig_establish(struct rig *rig);

/* Listens on RIG_PORT, for a peer that is already resolved. */
void rig_listen(struct rig *rig);

/* Writes the bytes with those sequence numbers, and flushes. */
void rig_write(struct rig *rig, uint32_t seq, size_t length);

void rig_assert_ended(const struct rig *rig, enum stream_end why);
