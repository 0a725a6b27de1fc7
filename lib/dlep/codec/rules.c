/* The items (section 13), signals and messages (section 12) of RFC 8175 and its extensions. */
#include "dlep/codec/rules.h"

#define LENGTH(min, max) .min_length = (min), .max_length = (max)
#define POINT(bytes) \
    DLEP_FORM_POINT, LENGTH(1 + (bytes), 3 + (bytes)), .in_pairs = true, WITH_IP(bytes)
#define ADDRESS(bytes) DLEP_FORM_ADDRESS, LENGTH(1 + (bytes), 1 + (bytes)), WITH_IP(bytes), STANDS
#define SUBNET(bytes) \
    DLEP_FORM_ADDRESS, LENGTH(2 + (bytes), 2 + (bytes)), .is_subnet = true, WITH_IP(bytes), STANDS
#define WITH_IP(bytes) .ip_bytes = (bytes), .has_flags = true, .repeats = true
#define OF(extension, function) \
    DLEP_FORM_EXTENSION, .extensions = DLEP_EXTENSION_BIT(DLEP_##extension), .take = (function)
#define OF_CREDIT(function) \
    DLEP_FORM_EXTENSION, .extensions = DLEP_CREDIT_EXTENSIONS, .take = (function)
#define STANDS .stands = true
#define MANY .repeats_freely = true

// clang-format off
const struct dlep_item_rule dlep_item_rules[] = {
    [DLEP_ITEM_STATUS]     = {"Status", DLEP_FORM_STATUS, LENGTH(1, UINT16_MAX)},
    [DLEP_ITEM_POINT4]     = {"IPv4 Connection Point", POINT(IP4_LENGTH)},
    [DLEP_ITEM_POINT6]     = {"IPv6 Connection Point", POINT(IP6_LENGTH)},
    [DLEP_ITEM_PEER_TYPE]  = {"Peer Type", DLEP_FORM_PEER_TYPE, LENGTH(0, UINT16_MAX)},
    [DLEP_ITEM_HEARTBEAT]  = {"Heartbeat Interval", DLEP_FORM_HEARTBEAT, LENGTH(4, 4)},
    [DLEP_ITEM_EXTENSIONS] = {"Extensions Supported", DLEP_FORM_EXTENSIONS, LENGTH(0, UINT16_MAX),
                              .in_pairs = true},
    [DLEP_ITEM_MAC]        = {"MAC Address", DLEP_FORM_MAC, LENGTH(EUI48_LENGTH, EUI64_LENGTH),
                              .in_pairs = true},
    [DLEP_ITEM_ADDRESS4]   = {"IPv4 Address", ADDRESS(IP4_LENGTH)},
    [DLEP_ITEM_ADDRESS6]   = {"IPv6 Address", ADDRESS(IP6_LENGTH)},
    [DLEP_ITEM_SUBNET4]    = {"IPv4 Attached Subnet", SUBNET(IP4_LENGTH)},
    [DLEP_ITEM_SUBNET6]    = {"IPv6 Attached Subnet", SUBNET(IP6_LENGTH)},
#define X(id, field, bits, allowed_by, name)                                \
    [DLEP_ITEM_##id] = {name, DLEP_FORM_METRIC, LENGTH((bits) / 8, (bits) / 8), \
                        .metric = LINK_##id, .highest = LINK_##id##_HIGHEST, \
                        .extensions = (allowed_by)},
    DLEP_METRIC_ITEMS(X)
#undef X
    [DLEP_ITEM_HOP_COUNT]      = {"Hop Count", OF(MULTI_HOP, dlep_hop_count_take), LENGTH(2, 2),
                                  STANDS},
    [DLEP_ITEM_HOP_CONTROL]    = {"Hop Control", OF(MULTI_HOP, dlep_hop_control_take), LENGTH(2, 2)},
    [DLEP_ITEM_LINK_ID_LENGTH] = {"Link Identifier Length", OF(LINK_ID, dlep_link_id_length_take),
                                  LENGTH(2, 2)},
    [DLEP_ITEM_LINK_ID]        = {"Link Identifier", OF(LINK_ID, dlep_link_id_take),
                                  LENGTH(0, UINT16_MAX)},
    [DLEP_ITEM_LATENCY_RANGE]  = {"Latency Range", OF(LATENCY_RANGE, dlep_latency_range_take),
                                  LENGTH(16, 16)},
    [DLEP_ITEM_QUEUES]         = {"Queue Parameters", OF(PAUSE, dlep_queues_take),
                                  LENGTH(4, UINT16_MAX)},
    [DLEP_ITEM_PAUSE]          = {"Pause", OF(PAUSE, dlep_flow_take), LENGTH(1, UINT16_MAX), MANY},
    [DLEP_ITEM_RESTART]        = {"Restart", OF(PAUSE, dlep_flow_take), LENGTH(1, UINT16_MAX), MANY},
    [DLEP_ITEM_CLASSIFICATION] = {"Traffic Classification", OF_CREDIT(dlep_classification_take),
                                  LENGTH(4, UINT16_MAX), MANY},
    [DLEP_ITEM_WINDOW]         = {"Credit Window Initialization", OF_CREDIT(dlep_window_take),
                                  LENGTH(16, 16), MANY},
    [DLEP_ITEM_ASSOCIATION]    = {"Credit Window Association", OF_CREDIT(dlep_association_take),
                                  LENGTH(2, 2), STANDS},
    [DLEP_ITEM_GRANT]          = {"Credit Window Grant", OF_CREDIT(dlep_flow_take),
                                  LENGTH(12, 12), MANY},
    [DLEP_ITEM_CREDIT_STATUS]  = {"Credit Window Status", OF_CREDIT(dlep_flow_take),
                                  LENGTH(12, 12), MANY},
    [DLEP_ITEM_CREDIT_REQUEST] = {"Credit Window Request", OF_CREDIT(dlep_flow_take),
                                  LENGTH(2, UINT16_MAX), .in_pairs = true, MANY},
};

#define ROUTER DLEP_FROM(DLEP_ROUTER)
#define MODEM DLEP_FROM(DLEP_MODEM)

#define ITEM(id) DLEP_ITEM_BIT(DLEP_ITEM_##id)
#define HOSTS (ITEM(ADDRESS4) | ITEM(ADDRESS6))
#define ADDRESSES (HOSTS | ITEM(SUBNET4) | ITEM(SUBNET6))
#define REQUESTABLE (ITEM(CDRR) | ITEM(CDRT) | ITEM(LATENCY))
#define CORE_METRICS (ITEM(MDRR) | ITEM(MDRT) | REQUESTABLE)
#define OR_ITEM(id, ...) | ITEM(id)
#define METRICS (ITEM(LATENCY_RANGE) DLEP_METRIC_ITEMS(OR_ITEM))
#define HOPS ITEM(HOP_COUNT)
#define ID ITEM(LINK_ID) /* may stand wherever a MAC Address does */
#define PAUSES (ITEM(PAUSE) | ITEM(RESTART))
#define WINDOWS (ITEM(CLASSIFICATION) | ITEM(WINDOW))
#define GRANTS (ITEM(GRANT) | WINDOWS) /* RFC 9893 lets an item's own message define what it names */
#define CREDIT (ITEM(ASSOCIATION) | GRANTS)

const struct dlep_rule dlep_signal_rules[] = {
    [DLEP_PEER_DISCOVERY] = {"Peer Discovery", ROUTER,
        .optional = ITEM(PEER_TYPE)},
    [DLEP_PEER_OFFER] = {"Peer Offer", MODEM,
        .optional = ITEM(PEER_TYPE) | ITEM(POINT4) | ITEM(POINT6)},
};

const struct dlep_rule dlep_message_rules[] = {
    [DLEP_SESSION_INIT] = {"Session Initialization", ROUTER,
        .response = DLEP_SESSION_INIT_RESPONSE,
        .initializes = true,
        .required = ITEM(HEARTBEAT) | ITEM(PEER_TYPE),
        .optional = ITEM(EXTENSIONS) | ADDRESSES},
    [DLEP_SESSION_INIT_RESPONSE] = {"Session Initialization Response", MODEM,
        .initializes = true,
        .required = ITEM(STATUS) | ITEM(PEER_TYPE) | ITEM(HEARTBEAT) | CORE_METRICS,
        .optional = ITEM(EXTENSIONS) | ADDRESSES | METRICS | ITEM(LINK_ID_LENGTH),
        .modem_only = ITEM(QUEUES) | WINDOWS},
    [DLEP_SESSION_UPDATE] = {"Session Update", ROUTER | MODEM,
        .response = DLEP_SESSION_UPDATE_RESPONSE,
        .optional = ADDRESSES,
        .modem_only = METRICS | ITEM(QUEUES) | PAUSES | WINDOWS,
        .router_only = ITEM(HOP_CONTROL)},
    [DLEP_SESSION_UPDATE_RESPONSE] = {"Session Update Response", ROUTER | MODEM,
        .required = ITEM(STATUS)},
    [DLEP_SESSION_TERMINATION] = {"Session Termination", ROUTER | MODEM,
        .response = DLEP_SESSION_TERMINATION_RESPONSE,
        .required = ITEM(STATUS)},
    [DLEP_SESSION_TERMINATION_RESPONSE] = {"Session Termination Response", ROUTER | MODEM,
        .optional = 0},
    [DLEP_DESTINATION_UP] = {"Destination Up", MODEM,
        .response = DLEP_DESTINATION_UP_RESPONSE,
        .required = ITEM(MAC),
        .optional = ID | ADDRESSES | METRICS | HOPS | CREDIT},
    [DLEP_DESTINATION_UP_RESPONSE] = {"Destination Up Response", ROUTER,
        .required = ITEM(MAC) | ITEM(STATUS),
        .optional = ID | ITEM(CREDIT_STATUS)},
    [DLEP_DESTINATION_ANNOUNCE] = {"Destination Announce", ROUTER,
        .response = DLEP_DESTINATION_ANNOUNCE_RESPONSE,
        .required = ITEM(MAC),
        .optional = ID | HOSTS},
    [DLEP_DESTINATION_ANNOUNCE_RESPONSE] = {"Destination Announce Response", MODEM,
        .required = ITEM(MAC) | ITEM(STATUS),
        .optional = ID | ADDRESSES | METRICS | HOPS | CREDIT},
    [DLEP_DESTINATION_DOWN] = {"Destination Down", ROUTER | MODEM,
        .response = DLEP_DESTINATION_DOWN_RESPONSE,
        .required = ITEM(MAC),
        .optional = ID},
    [DLEP_DESTINATION_DOWN_RESPONSE] = {"Destination Down Response", ROUTER | MODEM,
        .required = ITEM(MAC) | ITEM(STATUS),
        .optional = ID},
    [DLEP_DESTINATION_UPDATE] = {"Destination Update", MODEM,
        .required = ITEM(MAC),
        .optional = ID | ADDRESSES | METRICS | HOPS | CREDIT | PAUSES},
    [DLEP_LINK_REQUEST] = {"Link Characteristics Request", ROUTER,
        .response = DLEP_LINK_RESPONSE,
        .required = ITEM(MAC),
        .one_of = REQUESTABLE | ITEM(HOP_CONTROL), /* erratum 8929 */
        .optional = ID | ITEM(LATENCY_RANGE)},
    [DLEP_LINK_RESPONSE] = {"Link Characteristics Response", MODEM,
        .reports_all = true,
        .required = ITEM(MAC),
        .optional = ID | ITEM(STATUS) | METRICS | HOPS},
    [DLEP_HEARTBEAT] = {"Heartbeat", ROUTER | MODEM,
        .optional = 0},
    [DLEP_CREDIT_CONTROL] = {"Credit Control", ROUTER | MODEM,
        .response = DLEP_CREDIT_RESPONSE,
        .extensions = DLEP_CREDIT_EXTENSIONS,
        .modem_only = GRANTS,
        .router_only = ITEM(CREDIT_REQUEST) | ITEM(CREDIT_STATUS)},
    [DLEP_CREDIT_RESPONSE] = {"Credit Control Response", ROUTER | MODEM,
        .extensions = DLEP_CREDIT_EXTENSIONS,
        .modem_only = GRANTS,
        .router_only = ITEM(CREDIT_STATUS)},
};
// clang-format on

const struct dlep_message dlep_empty_message;

const char *dlep_message_name(unsigned type)
{
    const struct dlep_rule *rule = dlep_message_rule(type);

    return rule ? rule->name : "unknown";
}
