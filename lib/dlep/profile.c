#include "dlep/profile.h"

#include "dlep/codec/codec.h"

const char *const dlep_profile_names[] = {
    "none", "oonf", "ll-dlep", "emane", "cisco-sim", "freertr", "asmie", "dlepard", NULL,
};

_Static_assert(ARRAY_SIZE(dlep_profile_names) == DLEP_PROFILE_COUNT + 1, "each has its name");

#define TOLERATE(suffix) DLEP_TOLERATE_##suffix

/* Of the library, in whichever version and program. */
#define LL_DLEP_TOLERANCES                                                                    \
    (TOLERATE(LOW_TTL) | TOLERATE(UNNEGOTIATED_ITEMS) | TOLERATE(INCOMPLETE_LINK_RESPONSE) |  \
     TOLERATE(MISPLACED_ITEMS) | TOLERATE(INCONSISTENT_ADDRESSES) | TOLERATE(NO_HEARTBEATS) | \
     TOLERATE(DRAFT24_PEER_TYPE))

// clang-format off
const struct dlep_profile_rule dlep_profile_rules[] = {
    [DLEP_PROFILE_OONF] = {
        .tolerances = TOLERATE(LOW_TTL) | TOLERATE(UNNEGOTIATED_ITEMS) |
                      TOLERATE(UNDECLARED_METRICS),
        .sends_defaults = true,
        /* Levels are in thousandths of a dBm. 65521 is left out: its counters change each poll. */
        .privates = "65520:65415:signal:signed:3000,"
                    "65520:65416:signal_tx:signed:3000,"
                    "65520:65410:noise:signed:3000,"
                    "65520:65408:frequency:unsigned,"
                    "65520:65409:bandwidth:unsigned,"
                    "65520:65411:channel_active:unsigned,"
                    "65520:65412:channel_busy:unsigned,"
                    "65520:65413:channel_rx:unsigned,"
                    "65520:65414:channel_tx:unsigned,"
                    "1:65432:ip_hops:unsigned,"
                    "65523",
        .peer_type = "OONF",
        .extensions = {65520, DLEP_OONF_LINK_ID}},
    [DLEP_PROFILE_LL_DLEP] = {
        .tolerances = LL_DLEP_TOLERANCES,
        .privates = "65521:65411:draft_latency_range:bytes,65524:65415:draft_hop_count:bytes",
        .peer_type = "emulated-modem",
        .item = 65411, .item_length = 16},
    [DLEP_PROFILE_EMANE] = {
        .tolerances = LL_DLEP_TOLERANCES,
        .sends_defaults = true,
        .peer_type = "emane"},
    [DLEP_PROFILE_CISCO_SIM] = {
        .tolerances = TOLERATE(LOW_TTL) | TOLERATE(INCOMPLETE_LINK_RESPONSE),
        .peer_type = "DLEP_Radio_"},
    [DLEP_PROFILE_FREERTR] = {
        .tolerances = 0},
    [DLEP_PROFILE_ASMIE] = {
        .tolerances = TOLERATE(LOW_TTL) | TOLERATE(MISPLACED_ITEMS),
        .peer_type = "dlep-modem"},
    [DLEP_PROFILE_DLEPARD] = {
        .privates = "any:65408:loss:unsigned"},
};
// clang-format on

static bool starts_with(struct span text, const char *start)
{
    return start && text.length >= strlen(start) && memcmp(text.data, start, strlen(start)) == 0;
}

static bool lists(struct span extensions, unsigned number)
{
    for (size_t at = 0; number && at + sizeof(uint16_t) <= extensions.length;
         at += sizeof(uint16_t))
        if (load_be16(extensions.data + at) == number)
            return true;
    return false;
}

static bool has_item(struct span items, unsigned type, size_t length)
{
    struct dlep_item item;

    for (size_t cursor = 0; type && dlep_next_item(items, &cursor, &item);)
        if (item.type == type && item.value.length == length)
            return true;
    return false;
}

enum dlep_profile dlep_profile_by_peer_type(struct span peer_type)
{
    for (enum dlep_profile profile = 0; profile < DLEP_PROFILE_COUNT; profile++)
        if (starts_with(peer_type, dlep_profile_rules[profile].peer_type))
            return profile;
    return DLEP_PROFILE_NONE;
}

/* The Peer Type says more, since EMANE has LL-DLEP's items. */
enum dlep_profile dlep_profile_by_response(const struct dlep_message *response)
{
    enum dlep_profile found = dlep_profile_by_peer_type(response->peer_type);

    for (enum dlep_profile profile = 0; !found && profile < DLEP_PROFILE_COUNT; profile++) {
        const struct dlep_profile_rule *rule = &dlep_profile_rules[profile];

        if (has_item(response->items, rule->item, rule->item_length) ||
            (lists(response->extensions, rule->extensions[0]) &&
             lists(response->extensions, rule->extensions[1])))
            found = profile;
    }
    return found;
}
