/* The items of draft-ietf-manet-dlep-14 written out in hex, and a rig that speaks it. */
#pragma once

#include "dlep/draft14/dialect.h"
#include "rig.h"

/* The draft's items. Values are those of rig.h, where it has any. */
#define VERSION "00 04 0001 0000 "
#define CODE(code) "01 01 " #code " "
#define EVERY_2S "05 02 0002 "
#define NO_BEATS "05 02 0000 "
#define CREDITS "06 01 01 "
#define HOST "08 06 020000000001 "
#define GROUP "08 06 01005e000005 "
#define FIVE                                                                \
    "0d 08 0000000000000001 0e 08 0000000000000002 0f 08 0000000000000003 " \
    "10 08 0000000000000004 11 08 0000000000000005 "
#define NINE FIVE "12 01 06 13 01 07 14 01 08 15 01 09 "
#define GRANT "17 08 0102030405060708 "
#define WINDOWS "18 10 1112131415161718 2122232425262728 "
#define FIVE_EVENT "mdrr=1 mdrt=2 cdrr=3 cdrt=4 latency=5"

enum {
    DISCOVERY,
    OFFER,
    INIT,
    INIT_ACK,
    PEER_UPDATE,
    PEER_UPDATE_ACK,
    TERMINATION,
    TERMINATION_ACK,
    UP,
    UP_ACK,
    DOWN,
    DOWN_ACK,
    UPDATE,
    HEARTBEAT,
    LINK_REQUEST,
    LINK_ACK
};
enum {
    UNKNOWN_SIGNAL = 1,
    INVALID_DATA,
    UNEXPECTED_SIGNAL,
    REQUEST_DENIED,
    TIMED_OUT,
    INVALID_DESTINATION
};

static struct dlep_dialect dialect;

static inline struct dlep_dialect_config usual(void)
{
    struct dlep_dialect_config config = dlep_dialect_defaults();

    config.heartbeat_ns = 5 * NS_PER_S;
    return config;
}

static inline struct rig *start(enum dlep_role role, struct dlep_dialect_config config,
                                unsigned tolerances)
{
    dlep_dialect_init(&dialect, &config);
    return rig_offering(role, &dialect.offer, tolerances);
}

static inline void hear(struct rig *rig, unsigned type, const char *items)
{
    uint8_t bytes[1024] = {type};
    struct writer signal = {bytes, sizeof(bytes), .length = 3};

    put_hex(&signal, items);
    store_be16(bytes + 1, signal.length - 3);
    feed_bytes(rig, bytes, signal.length);
}

static inline struct rig *opened(struct rig *rig, const char *items)
{
    hear(rig, rig->config.role == DLEP_ROUTER ? INIT_ACK : INIT, items);
    assert_int_equal(rig->session.state, DLEP_STATE_IN_SESSION);
    forget_record(rig);
    return rig;
}

static inline struct rig *router(void)
{
    return opened(start(DLEP_ROUTER, usual(), 0), VERSION EVERY_2S NINE CREDITS);
}

static inline struct rig *modem(void)
{
    return opened(start(DLEP_MODEM, usual(), 0), VERSION EVERY_2S CREDITS);
}

static inline void ask(struct rig *rig, struct dlep_message request)
{
    struct dlep_fault fault;

    assert_true(dlep_session_request(&rig->session, &request, 7, &fault));
}

/* All that was sent is one Peer Termination with this code. Frees the rig. */
static inline void expect_end(struct rig *rig, unsigned code)
{
    const uint8_t *sent = rig->sent.data;

    assert_true(rig->sent.length >= 6);
    assert_int_equal(sent[0], TERMINATION);
    assert_int_equal(load_be16(sent + 1), rig->sent.length - 3);
    assert_int_equal(sent[3], 1);
    assert_int_equal(sent[4], rig->sent.length - 5);
    assert_int_equal(sent[5], code);
    if (code != TIMED_OUT) /* section 6: "and then close the TCP connection" */
        assert_int_equal(rig->session.state, DLEP_STATE_RESET);
    rig_free(rig);
}

static inline enum dlep_flaw decode(const char *hex, enum dlep_role receiver,
                                    struct dlep_signal *signal)
{
    static struct dlep_signal_space space;
    const struct dlep_dialect_config config = usual();
    uint8_t bytes[256];
    struct writer datagram = writer_on(bytes, sizeof(bytes));
    struct dlep_fault fault;

    dlep_dialect_init(&dialect, &config);
    put_hex(&datagram, hex);
    return dlep_dialect_decode_signal(&dialect, span_of_writer(&datagram), receiver, 0, &space,
                                      signal, &fault);
}
