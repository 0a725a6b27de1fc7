/* A session whose owner writes down what happens, and RFC 8175's items written out in hex. */
#pragma once

#include "dlep/flow/flow.h"
#include "hex.h"

#define STATUS(code) "0001 0001 " #code " "
#define SUCCESS "0001 0001 00 "
#define PEER_TYPE "0004 0002 00 6d "
#define INTERVAL "0005 0004 000007d0 "
#define MAC1 "0007 0006 020000000001 "
#define MAC2 "0007 0006 020000000002 "
#define MAC64 "0007 0008 020000fffe000001 "
#define ADD4 "0008 0005 01 c6336401 "
#define DROP4 "0008 0005 00 c6336401 "
#define ADD6 "0009 0011 01 20010db8000000000000000000000001 "
#define DROP6 "0009 0011 00 20010db8000000000000000000000001 "
#define ADD_NET4 "000a 0006 01 c6336480 19 "
#define DROP_NET4 "000a 0006 00 c6336480 19 "
#define ADD_NET6 "000b 0012 01 20010db8000200000000000000000000 30 "
#define DROP_NET6 "000b 0012 00 20010db8000200000000000000000000 30 "
#define MDRR "000c 0008 0000000000000001 "
#define MDRT "000d 0008 0000000000000002 "
#define CDRR "000e 0008 0000000000000003 "
#define CDRT "000f 0008 0000000000000004 "
#define LATENCY "0010 0008 0000000000000005 "
#define RESOURCES "0011 0001 06 "
#define RLQR "0012 0001 07 "
#define RLQT "0013 0001 08 "
#define MTU "0014 0002 0009 "
#define CORE MDRR MDRT CDRR CDRT LATENCY
#define ALL_METRICS CORE RESOURCES RLQR RLQT MTU
#define WELCOME SUCCESS PEER_TYPE INTERVAL CORE

#define MAC1_NUMBER UINT64_C(0x020000000001)
#define RIG_HEARTBEAT_MS 5000
#define RIG_MAX_ADDRESSES 4
#define RIG_FIDS 2 /* as a modem it fills these windows when it is asked */
#define RIG_WINDOW_BYTES 1000
#define RIG_BYTES (128 * KIB)

struct rig {
    struct link_report report; /* the owner takes each at once, and keeps no fingerprint */
    struct link_room room;
    struct dlep_session session;
    struct dlep_config config;
    struct dlep_offer offer;
    struct dlep_handlers handlers;
    struct dlep_counters counters;
    uint64_t now_ns;

    enum dlep_status verdict; /* what the destinations' handlers return */
    const char *flow_items;   /* that it declares as a modem */
    bool send_fails;
    const char *quit_at; /* the event in whose handler the owner terminates the session */

    struct dlep_fault fault; /* of the last `ending` or `tolerated` */
    enum dlep_cause cause;
    struct flow_link link; /* what the messages make of a destination; one stands for all */
    unsigned endings, syncs;
    struct writer sent, events;
};

/* A fresh rig with nothing on record; the last two are In-Session. Two may exist at a time. */
struct rig *rig_initializing(enum dlep_role role, unsigned tolerances);
struct rig *rig_router(const char *more_items, unsigned tolerances);
struct rig *rig_modem(void);
void rig_free(struct rig *rig);

/* A fresh rig with extensions. A router's Session Initialization is on record. */
struct rig *rig_offering(enum dlep_role role, const struct dlep_offer *offer, unsigned tolerances);

/* Takes it In-Session with the peer's first message, and clears the record. */
struct rig *rig_opened(struct rig *rig, unsigned type, const char *items, const char *more);

void put_message(struct writer *writer, unsigned type, const char *items);

/* The input lies in a block of exactly its size, so that a sanitizer sees any read past it. */
void feed_bytes(struct rig *rig, const uint8_t *data, size_t length);
void feed_hex(struct rig *rig, const char *hex);
void feed(struct rig *rig, unsigned type, const char *items);

/* Moves the clock on, with a tick at each deadline. */
void pass_ms(struct rig *rig, uint64_t ms);

/* Each checks what is on record, and clears it. An event ends with a semicolon. */
void expect_sent(struct rig *rig, const char *hex);
void expect_events(struct rig *rig, const char *events);
void forget_record(struct rig *rig);

/* All that was sent is one Termination with this status. Frees the rig. */
void expect_terminated(struct rig *rig, unsigned status);
