/* RFC 9892: the item Traffic Classification, which sorts flows by DSCP or by VLAN and PCP. */
#include "dlep/extensions/flow_codec.h"

#define FID_LENGTH 2
#define ETHERNET_HEAD 4 /* FID, NumPCPs and VID */
#define VID_BITS 12
#define RESERVED_VID 0xfff
#define DSCP_SHIFT 2
#define NIBBLE_BITS 4
#define NIBBLE 0xf

/* The types of the sub-items are those of enum flow_match_kind. */
_Static_assert(FLOW_MATCH_DIFFSERV == 1 && FLOW_MATCH_ETHERNET == 2, "section 5.2");

const char *dlep_dscps_flaw(struct span counted)
{
    if (counted.length != 1u + counted.data[0])
        return "has a length that does not fit its number of DSCPs";
    return NULL;
}

bool dlep_dscps_have_spare_bits(struct span counted)
{
    for (size_t i = 1; i < counted.length; i++)
        if (counted.data[i] & ((1 << DSCP_SHIFT) - 1))
            return true;
    return false;
}

uint64_t dlep_load_dscps(struct span counted)
{
    uint64_t dscps = 0;

    for (size_t i = 1; i < counted.length; i++)
        dscps |= UINT64_C(1) << (counted.data[i] >> DSCP_SHIFT);
    return dscps;
}

void dlep_encode_dscps(struct writer *writer, uint64_t dscps)
{
    writer_be(writer, __builtin_popcountll(dscps), 1);
    for (; dscps; dscps &= dscps - 1)
        writer_be(writer, __builtin_ctzll(dscps) << DSCP_SHIFT, 1);
}

/* Section 2.2. Each of these returns what is wrong, or NULL. */
static const char *load_diffserv(struct span value, struct flow_match *match)
{
    if (value.length <= FID_LENGTH)
        return "is too short";

    const struct span counted = span_after(value, FID_LENGTH);

    match->dscps = dlep_load_dscps(counted);
    return dlep_dscps_flaw(counted)
               ?: __builtin_popcountll(match->dscps) < counted.data[0] ? "repeats a DSCP"
                                                                       : NULL;
}

static unsigned priority_at(struct span value, int place)
{
    return value.data[ETHERNET_HEAD + place / 2] >> (place % 2 ? 0 : NIBBLE_BITS) & NIBBLE;
}

/* Section 2.3. The pad is ignored. */
static const char *load_ethernet(struct span value, struct flow_match *match)
{
    if (value.length < ETHERNET_HEAD)
        return "is too short";

    int count = load_be16(value.data + FID_LENGTH) >> VID_BITS;

    match->vlan = load_be16(value.data + FID_LENGTH) & RESERVED_VID;
    if (value.length != ETHERNET_HEAD + (count + 1u) / 2)
        return "has a length that does not fit its number of PCPs";
    if (match->vlan == RESERVED_VID)
        return "has the reserved VID 0xFFF";
    for (int i = 0; i < count; i++)
        match->pcps |= 1u << (priority_at(value, i) >> 1);
    return __builtin_popcount(match->pcps) < count ? "repeats a PCP" : NULL;
}

const char *dlep_load_match(const struct dlep_terms *terms, const struct dlep_item *sub,
                            struct flow_match *match)
{
    const char *flaw = "is of an unknown type";

    if (sub->type == FLOW_MATCH_DIFFSERV)
        flaw = dlep_terms_have(terms, DLEP_DIFFSERV_CREDIT)
                   ? load_diffserv(sub->value, match)
                   : "is for Diffserv, but the extension diffserv-credit was not negotiated";
    else if (sub->type == FLOW_MATCH_ETHERNET)
        flaw = dlep_terms_have(terms, DLEP_ETHERNET_CREDIT)
                   ? load_ethernet(sub->value, match)
                   : "is for Ethernet, but the extension ethernet-credit was not negotiated";
    if (flaw)
        return flaw;
    match->kind = sub->type;
    match->fid = load_be16(sub->value.data);
    return match->fid == DLEP_ALL_FIDS ? "has the reserved FID 0xFFFF" : NULL;
}

/* An initialization may have the sub-items of an extension that it lists and we do not. */
static bool is_skipped(const struct dlep_decoding *decoding, const struct dlep_item *sub)
{
    const unsigned listed_only = decoding->terms.listed & ~decoding->terms.extensions;

    if (!decoding->rule->initializes)
        return false;
    if (sub->type == FLOW_MATCH_DIFFSERV)
        return listed_only & DLEP_EXTENSION_BIT(DLEP_DIFFSERV_CREDIT);
    if (sub->type == FLOW_MATCH_ETHERNET)
        return listed_only & DLEP_EXTENSION_BIT(DLEP_ETHERNET_CREDIT);
    return listed_only & DLEP_UNKNOWN_EXTENSIONS;
}

/* Of a sub-item that is otherwise sound: which bits that must be zero are not, or NULL. */
static const char *spare_bits(const struct dlep_item *sub, const struct flow_match *match)
{
    if (match->kind == FLOW_MATCH_DIFFSERV)
        return dlep_dscps_have_spare_bits(span_after(sub->value, FID_LENGTH)) ? DLEP_SPARE_DS_BITS
                                                                              : NULL;
    for (int i = 0; i < __builtin_popcount(match->pcps); i++)
        if (priority_at(sub->value, i) & 1)
            return "has a Priority whose last bit is not zero";
    return NULL;
}

/* Sections 2.1, 2.2.1 and 2.3.1. */
bool dlep_classification_take(struct dlep_decoding *decoding, struct span value,
                              struct dlep_message *message, struct dlep_fault *fault)
{
    unsigned tid = load_be16(value.data), announced = value.data[sizeof(uint16_t)], count = 0;
    struct flow_match all = {0};
    size_t cursor = DLEP_CLASSIFICATION_HEAD;

    for (struct dlep_item sub; dlep_next_item(value, &cursor, &sub); count++) {
        if (is_skipped(decoding, &sub))
            continue;

        struct flow_match match = {0};
        const char *flaw = dlep_load_match(&decoding->terms, &sub, &match);

        if (!flaw && (match.dscps & all.dscps || match.pcps & all.pcps))
            flaw = match.dscps ? "repeats a DSCP" : "repeats a PCP";
        if (flaw)
            return DLEP_INVALID("%s has Traffic Classification %u, whose sub-item %u %s", tid,
                                count + 1, flaw);
        flaw = spare_bits(&sub, &match);
        if (flaw &&
            !DLEP_DEPARTS(RESERVED_BITS, "%s has Traffic Classification %u, whose sub-item %u %s",
                          tid, count + 1, flaw))
            return false;
        all.dscps |= match.dscps;
        all.pcps |= match.pcps;
    }
    if (cursor < value.length)
        return DLEP_INVALID("%s has Traffic Classification %u, which ends inside a sub-item", tid);
    if (count != announced)
        return DLEP_INVALID("%s has Traffic Classification %u, which announces %u sub-items and "
                            "holds %u",
                            tid, announced, count);
    message->has_flow = true;
    return true;
}

static void put_ethernet(struct writer *writer, const struct flow_match *match)
{
    unsigned count = __builtin_popcount(match->pcps);
    uint64_t priorities = 0;

    for (unsigned left = match->pcps; left; left &= left - 1)
        priorities = priorities << NIBBLE_BITS | __builtin_ctz(left) << 1;
    writer_be(writer, count << VID_BITS | match->vlan, sizeof(uint16_t));
    writer_be(writer, priorities << count % 2 * NIBBLE_BITS, (count + 1) / 2);
}

void dlep_encode_classification(struct writer *writer, const struct flow_match *matches,
                                size_t count)
{
    size_t start = writer->length;

    writer_claim(writer, DLEP_HEADER_LENGTH);
    writer_be(writer, matches->tid, sizeof(uint16_t));
    writer_bytes(writer, (uint8_t[]){count, 0}, sizeof(uint16_t));
    for (const struct flow_match *match = matches; match < matches + count; match++) {
        size_t match_start = writer->length;

        writer_claim(writer, DLEP_HEADER_LENGTH);
        writer_be(writer, match->fid, FID_LENGTH);
        if (match->kind == FLOW_MATCH_ETHERNET)
            put_ethernet(writer, match);
        else
            dlep_encode_dscps(writer, match->dscps);
        dlep_encode_finish(writer, match_start, match->kind);
    }
    dlep_encode_finish(writer, start, DLEP_ITEM_CLASSIFICATION);
}
