/* The signals (section 7), items (8 and 9.2) and status codes of draft-ietf-manet-dlep-14. */
#include "dlep/draft14/translate.h"

#define LENGTH(min, max) .min_length = (min), .max_length = (max)
#define OWN(function) DLEP_FORM_EXTENSION, .take = draft14_##function##_take
#define PERCENT(id) \
    DLEP_FORM_METRIC, LENGTH(1, 1), .metric = LINK_##id, .highest = LINK_##id##_HIGHEST

// clang-format off
const struct dlep_item_encoding draft14_items[] = {
    {DLEP_ITEM_VERSION,         DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_STATUS,          DLEP_DIFFERS_IN_CODE,    {0}},
    {DLEP_ITEM_POINT4,          DLEP_DIFFERS_IN_FLAGS,   {4, 6}},
    {DLEP_ITEM_POINT6,          DLEP_DIFFERS_IN_FLAGS,   {16, 18}},
    {DLEP_ITEM_PEER_TYPE,       DLEP_DIFFERS_IN_FLAGS,   {0}},
    {DLEP_ITEM_HEARTBEAT,       DLEP_DIFFERS_IN_SECONDS, {2, 2}},
    {DLEP_ITEM_EXTENSION_CODES, DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_EXPERIMENT,      DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_MAC,             DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_ADDRESS4,        DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_ADDRESS6,        DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_SUBNET4,         DLEP_DIFFERS_IN_ADDING,  {5, 5}},
    {DLEP_ITEM_SUBNET6,         DLEP_DIFFERS_IN_ADDING,  {17, 17}},
    {DLEP_ITEM_MDRR,            DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_MDRT,            DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_CDRR,            DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_CDRT,            DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_LATENCY,         DLEP_DIFFERS_IN_WIDTH,   {4, 8}},
    {DLEP_ITEM_RESR,            DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_REST,            DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_RLQR,            DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_RLQT,            DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_ACK_TIMER,       DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_WINDOW_GRANT,    DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_WINDOW_STATUS,   DLEP_DIFFERS_NOT,        {0}},
    {DLEP_ITEM_WINDOW_REQUEST,  DLEP_DIFFERS_NOT,        {0}},
};

#define BOTH(type) {type, type}

/* The router's Destination Up is what the RFC came to call an Announce. */
const uint8_t draft14_signals[][2] = {
    BOTH(DLEP_PEER_DISCOVERY),
    BOTH(DLEP_PEER_OFFER),
    BOTH(DLEP_SESSION_INIT),
    BOTH(DLEP_SESSION_INIT_RESPONSE),
    BOTH(DLEP_SESSION_UPDATE),
    BOTH(DLEP_SESSION_UPDATE_RESPONSE),
    BOTH(DLEP_SESSION_TERMINATION),
    BOTH(DLEP_SESSION_TERMINATION_RESPONSE),
    {[DLEP_ROUTER] = DLEP_DESTINATION_ANNOUNCE,    [DLEP_MODEM] = DLEP_DESTINATION_UP},
    {[DLEP_ROUTER] = DLEP_DESTINATION_UP_RESPONSE, [DLEP_MODEM] = DLEP_DESTINATION_ANNOUNCE_RESPONSE},
    BOTH(DLEP_DESTINATION_DOWN),
    BOTH(DLEP_DESTINATION_DOWN_RESPONSE),
    BOTH(DLEP_DESTINATION_UPDATE),
    BOTH(DLEP_HEARTBEAT),
    BOTH(DLEP_LINK_REQUEST),
    BOTH(DLEP_LINK_RESPONSE),
};

const uint8_t draft14_statuses[] = {
    DLEP_SUCCESS, DLEP_UNKNOWN_MESSAGE, DLEP_INVALID_DATA, DLEP_UNEXPECTED_MESSAGE,
    DLEP_REQUEST_DENIED, DLEP_TIMED_OUT, DLEP_INVALID_DESTINATION,
};

const struct dlep_item_rule draft14_item_rules[DLEP_DIALECT_ITEM_LIMIT] = {
    [DLEP_ITEM_VERSION]         = {"DLEP Version", OWN(version), LENGTH(4, 4)},
    [DLEP_ITEM_EXTENSION_CODES] = {"Extensions Supported", OWN(plain), LENGTH(0, UINT8_MAX)},
    [DLEP_ITEM_EXPERIMENT]      = {"Experimental Definition", OWN(experiment), LENGTH(0, UINT8_MAX),
                                   .repeats = true},
    [DLEP_ITEM_RESR]            = {"Resources (Receive)", PERCENT(RESOURCES_RX)},
    [DLEP_ITEM_REST]            = {"Resources (Transmit)", PERCENT(RESOURCES_TX)},
    [DLEP_ITEM_ACK_TIMER]       = {"Link Characteristics ACK Timer", OWN(plain), LENGTH(1, 1)},
    [DLEP_ITEM_WINDOW_GRANT]    = {"Credit Grant", OWN(credit), LENGTH(8, 8)},
    [DLEP_ITEM_WINDOW_STATUS]   = {"Credit Window Status", OWN(credit), LENGTH(16, 16)},
    [DLEP_ITEM_WINDOW_REQUEST]  = {"Credit Request", OWN(credit), LENGTH(1, 1)},
};

#define ROUTER DLEP_FROM(DLEP_ROUTER)
#define MODEM DLEP_FROM(DLEP_MODEM)

#define ITEM(id) DLEP_ITEM_BIT(DLEP_ITEM_##id)
#define IP (ITEM(ADDRESS4) | ITEM(ADDRESS6))
#define WANTED (ITEM(CDRR) | ITEM(CDRT) | ITEM(LATENCY))
#define MANDATORY (ITEM(MDRR) | ITEM(MDRT) | WANTED)
#define METRICS (MANDATORY | ITEM(RESR) | ITEM(REST) | ITEM(RLQR) | ITEM(RLQT))
#define TERMS (ITEM(PEER_TYPE) | ITEM(EXTENSION_CODES) | ITEM(EXPERIMENT))
/* Section 9.1.1 gives an Up only a Grant, but 9.2.1 and 9.2.3 speak of its Window Status. */
#define LINK \
    (METRICS | IP | ITEM(SUBNET4) | ITEM(SUBNET6) | ITEM(WINDOW_GRANT) | ITEM(WINDOW_STATUS))

const struct dlep_rule draft14_signal_rules[] = {
    [DLEP_PEER_DISCOVERY] = {"Peer Discovery", ROUTER,
        .required = ITEM(VERSION),
        .optional = ITEM(PEER_TYPE)},
    [DLEP_PEER_OFFER] = {"Peer Offer", MODEM,
        .required = ITEM(VERSION),
        .optional = ITEM(PEER_TYPE) | ITEM(POINT4) | ITEM(POINT6)},
};

const struct dlep_rule draft14_message_rules[DLEP_MESSAGE_LIMIT] = {
    [DLEP_SESSION_INIT] = {"Peer Initialization", ROUTER, DLEP_SESSION_INIT_RESPONSE,
        .initializes = true,
        .required = ITEM(VERSION) | ITEM(HEARTBEAT),
        .optional = TERMS},
    [DLEP_SESSION_INIT_RESPONSE] = {"Peer Initialization ACK", MODEM,
        .initializes = true,
        .required = ITEM(VERSION) | ITEM(HEARTBEAT) | MANDATORY,
        .optional = TERMS | METRICS | ITEM(STATUS)},
    [DLEP_SESSION_UPDATE] = {"Peer Update", ROUTER | MODEM, DLEP_SESSION_UPDATE_RESPONSE,
        .optional = METRICS | IP},
    [DLEP_SESSION_UPDATE_RESPONSE] = {"Peer Update ACK", ROUTER | MODEM,
        .optional = ITEM(STATUS)},
    [DLEP_SESSION_TERMINATION] = {"Peer Termination", ROUTER | MODEM,
        DLEP_SESSION_TERMINATION_RESPONSE,
        .optional = ITEM(STATUS)},
    [DLEP_SESSION_TERMINATION_RESPONSE] = {"Peer Termination ACK", ROUTER | MODEM,
        .optional = ITEM(STATUS)},
    [DLEP_DESTINATION_UP] = {"Destination Up", MODEM, DLEP_DESTINATION_UP_RESPONSE,
        .required = ITEM(MAC),
        .optional = LINK},
    [DLEP_DESTINATION_UP_RESPONSE] = {"Destination Up ACK", ROUTER,
        .required = ITEM(MAC),
        .optional = ITEM(STATUS) | ITEM(WINDOW_STATUS)},
    [DLEP_DESTINATION_ANNOUNCE] = {"Destination Up", ROUTER, DLEP_DESTINATION_ANNOUNCE_RESPONSE,
        .required = ITEM(MAC),
        .optional = LINK},
    [DLEP_DESTINATION_ANNOUNCE_RESPONSE] = {"Destination Up ACK", MODEM,
        .required = ITEM(MAC),
        .optional = ITEM(STATUS) | ITEM(WINDOW_STATUS)},
    [DLEP_DESTINATION_DOWN] = {"Destination Down", ROUTER | MODEM, DLEP_DESTINATION_DOWN_RESPONSE,
        .required = ITEM(MAC)},
    [DLEP_DESTINATION_DOWN_RESPONSE] = {"Destination Down ACK", ROUTER | MODEM,
        .required = ITEM(MAC),
        .optional = ITEM(STATUS)},
    [DLEP_DESTINATION_UPDATE] = {"Destination Update", ROUTER | MODEM,
        .required = ITEM(MAC),
        .optional = LINK | ITEM(WINDOW_REQUEST)},
    [DLEP_LINK_REQUEST] = {"Link Characteristics Request", ROUTER, DLEP_LINK_RESPONSE,
        .required = ITEM(MAC),
        .optional = WANTED | ITEM(ACK_TIMER)},
    [DLEP_LINK_RESPONSE] = {"Link Characteristics ACK", MODEM,
        .required = ITEM(MAC),
        .optional = METRICS | ITEM(STATUS)},
    [DLEP_HEARTBEAT] = {"Heartbeat", ROUTER | MODEM,
        .optional = 0},
};
// clang-format on

struct dlep_dialect_config dlep_dialect_defaults(void)
{
    struct dlep_dialect_config config = {.credit_code = 1, .credit = true, .port = DRAFT14_PORT};

    for (unsigned i = 0; i < DRAFT14_SIGNALS; i++)
        config.signal_codes[i] = i;
    for (unsigned i = 0; i < DRAFT14_ITEMS; i++)
        config.item_codes[i] = i;
    for (unsigned i = 0; i < DRAFT14_STATUSES; i++)
        config.status_codes[i] = i;
    return config;
}

void dlep_dialect_init(struct dlep_dialect *dialect, const struct dlep_dialect_config *config)
{
    *dialect = (struct dlep_dialect){
        .offer = {.privates = config->experiments.items, .dialect = dialect},
        .config = *config,
    };
    for (unsigned i = 0; i < DRAFT14_SIGNALS; i++) {
        dialect->signal_by_code[config->signal_codes[i]] = i + 1;
        if (draft14_signals[i][DLEP_MODEM] == DLEP_DESTINATION_UPDATE)
            dialect->update_code = config->signal_codes[i];
    }
    for (unsigned code = 0; code < DRAFT14_CODES; code++)
        dialect->plain_types[code] = DLEP_ITEM_FOREIGN + code;
    for (unsigned i = 0; i < DRAFT14_ITEMS; i++) {
        const bool stays = draft14_items[i].difference == DLEP_DIFFERS_NOT ||
                           draft14_items[i].difference == DLEP_DIFFERS_IN_WIDTH;

        dialect->plain_types[config->item_codes[i]] = stays ? draft14_items[i].type : 0;
        dialect->item_by_code[config->item_codes[i]] = i + 1;
        dialect->item_by_type[draft14_items[i].type] = i + 1;
    }
}
