/*
 * A small radio's TCP: lwIP, on virtual time, with a few segments of window and of send buffer and
 * a short receive ring. It accepts one connection, on which both sides send radio_byte's pattern.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define RADIO_PORT 854
#define RADIO_IP4 "192.0.2.2"
#define RADIO_IP6 "2001:db8::2"

struct radio_config {
    uint16_t mtu;
    unsigned window, send_buffer; /* in bytes */
    bool shrinks;                 /* it offers 64 KiB in the handshake, and then takes that back */
    bool updates_window;          /* else only a probe finds that it has opened */
    void (*transmit)(void *context, const uint8_t *frame, size_t length);
    void *context;
};

struct radio {
    struct radio_config config;
    uint64_t unwritten; /* the test sets these two */
    bool reading;
    uint64_t written, received;
    bool finished; /* by the peer */
    bool failed;

    struct netif *netif;
    struct tcp_pcb *listener, *connection;
    bool is_small;
    unsigned unread, ms;
};

static inline uint8_t radio_byte(uint64_t offset)
{
    return offset * UINT64_C(0x9e3779b97f4a7c15) >> 56;
}

/* There can be one at a time. */
void radio_start(struct radio *radio);
void radio_stop(struct radio *radio);

void radio_input(struct radio *radio, const uint8_t *frame, size_t length);

/* A millisecond passes, in which its application reads and writes. */
void radio_tick(struct radio *radio);

void radio_close(struct radio *radio);
