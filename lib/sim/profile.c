/* The table of profiles. profile.h says what each quirk does on the wire. */
#include "sim/profile.h"

#include "sim/setting.h"

#define TOP_BPS 100000000
#define SPAN_OF(bytes)       \
    {                        \
        bytes, sizeof(bytes) \
    }

#define MANDATORY_BITS                                                                       \
    (LINK_BIT(LINK_MDRR) | LINK_BIT(LINK_MDRT) | LINK_BIT(LINK_CDRR) | LINK_BIT(LINK_CDRT) | \
     LINK_BIT(LINK_LATENCY))

#define ALL_DECLARED(current_bps)                                                               \
    {                                                                                           \
        .mdrr = TOP_BPS, .mdrt = TOP_BPS, .cdrr = (current_bps), .cdrt = (current_bps),         \
        .latency = 2000, .resources = 100, .rlqr = 100, .rlqt = 100, .mtu = 1500,               \
        .present = LINK_CORE_BITS | LINK_RANGE_BITS, .latency_min = 1000, .latency_max = 60000, \
    }

static const struct link_metrics half_rate = ALL_DECLARED(TOP_BPS / 2);
static const struct link_metrics top_rate = ALL_DECLARED(TOP_BPS);

static const struct link_metrics no_rate = {
    .mdrr = TOP_BPS,
    .mdrt = TOP_BPS,
    .latency = 1000,
    .rlqr = 100,
    .present = MANDATORY_BITS | LINK_BIT(LINK_RLQR) | LINK_RANGE_BITS,
    .latency_min = 1000,
    .latency_max = 60000,
};

/* clang-format off */
static const uint8_t oonf_channel[] = {
    0xff, 0x80, 0, 8,    0, 0, 0, 0, 0x8f, 0xc4, 0x33, 0x00, /* 65408: 2,412 MHz */
    0xff, 0x81, 0, 8,    0, 0, 0, 0, 0x01, 0x31, 0x2d, 0x00, /* 65409: 20 MHz */
};

/* 65411, its draft of the Latency Range, with both ends zero. */
static const uint8_t ll_dlep_range[20] = {0xff, 0x83, 0, 16};
/* clang-format on */

#define LL_DLEP_HABITS \
    (SIM_OFFERS_TO_OWN_PORT | SIM_REPEATS_OWN_ADDRESSES | SIM_GRANTS_ONLY_WHAT_WAS_ASKED)

const struct sim_profile sim_profiles[] = {
    {.name = "none", .peer_type = "dlepsim", .declared = &half_rate},
    {
        .name = "oonf",
        .peer_type = "OONF DLEP Radio",
        .quirks = SIM_REPORTS_IN_ROUNDS | SIM_OFFERS_WITH_LOW_TTL | SIM_HAS_ADDRESSES |
                  SIM_SENDS_UNDECLARED_RESOURCES | SIM_IGNORES_REQUESTS,
        .declared = &no_rate,
        .privates = {"65520:65408:frequency:unsigned", "65520:65409:bandwidth:unsigned",
                     "65520:65415:signal:signed"},
        /* Thousandths of a dBm. OONF's router refuses any other length. */
        .private_metric = {"signal", 4, .best = -40000, .per_level = -3000,
                           .jitter_per_percent = 500},
        .session_items = SPAN_OF(oonf_channel),
    },
    {
        .name = "ll-dlep",
        .peer_type = "emulated-modem",
        .quirks = LL_DLEP_HABITS,
        .declared = &half_rate,
        .privates = {"65521", "65524"},
        .session_items = SPAN_OF(ll_dlep_range),
    },
    {
        .name = "emane",
        .peer_type = "emane",
        .quirks = LL_DLEP_HABITS | SIM_REPORTS_IN_ROUNDS,
        .declared = &top_rate,
    },
    {
        .name = "cisco-sim",
        .peer_type = "DLEP_Radio_dlepsim",
        .quirks = SIM_OFFERS_WITH_LOW_TTL | SIM_NEEDS_HEARTBEAT_FIRST | SIM_KNOWS_NO_ANNOUNCE |
                  SIM_GRANTS_WITHOUT_STATUS,
        .declared = &half_rate,
    },
    {.name = "freertr", .peer_type = "dlepsim", .declared = &half_rate},
    {
        .name = "asmie",
        .peer_type = "dlep-modem",
        .quirks = SIM_OFFERS_WILDCARD | SIM_SENDS_STATUS_IN_DOWN,
        .declared = &half_rate,
    },
    {
        .name = "dlepard",
        .peer_type = "dlepsim",
        .declared = &half_rate,
        .privates = {"any:65408:loss:unsigned"},
        .private_metric = {"loss", 1, .best = 0, .per_level = 5},
    },
    {0},
};

const struct sim_profile *sim_profile_find(const char *name, struct error *error)
{
    char names[sizeof(error->text)];
    struct writer list = writer_on(names, sizeof(names));

    for (const struct sim_profile *profile = sim_profiles; profile->name; profile++) {
        if (text_same_word(name, profile->name))
            return profile;
        writer_bytes(&list, " ", 1);
        writer_bytes(&list, profile->name, strlen(profile->name));
    }
    error_format(error, "there is no profile '%s'; choose from%.*s", name, (int)list.length, names);
    return NULL;
}
