#include "shaping/htb.h"

#include <linux/if_ether.h>
#include <linux/pkt_sched.h>

#define HANDLE_BASE 0x7d00 /* below those that Linux hands out */
#define HTB_VERSION 3
#define NS_PER_TICK 64
#define TIMER_SLACK_NS NS_PER_MS
#define TAG_BYTES 8
#define BOUNDLESS_BYTES_PER_S (UINT64_C(1) << 50)

/* A band sends its share without waiting for the others, and borrows the rest by priority. */
static const unsigned shares_percent[BAND_COUNT] = {50, 20, 10};

uint32_t htb_handle(const struct route_settings *settings)
{
    return (HANDLE_BASE + settings->protocol) << 16;
}

/* BAND_COUNT stands for the neighbour's own class. */
uint32_t htb_class(uint32_t handle, unsigned slot, enum band band)
{
    return TC_H_MAKE(handle, (slot + 1) * (BAND_COUNT + 1) + band);
}

static struct nlmsghdr *request(const struct htb *htb, uint16_t type, uint16_t flags,
                                uint32_t parent, uint32_t handle)
{
    const struct tcmsg header = {
        .tcm_ifindex = htb->index, .tcm_parent = parent, .tcm_handle = handle};

    return netlink_request(htb->netlink, type, flags, &header, sizeof(header),
                           flags ? netlink_keep_failure : NULL, htb->failure);
}

static struct nlattr *begin_options(struct nlmsghdr *message, const char *kind)
{
    mnl_attr_put_strz(message, TCA_KIND, kind);
    return mnl_attr_nest_start(message, TCA_OPTIONS);
}

void htb_add_root(const struct htb *htb)
{
    const struct tc_htb_glob global = {.version = HTB_VERSION, .rate2quantum = 1};
    struct nlmsghdr *message =
        request(htb, RTM_NEWQDISC, NLM_F_CREATE | NLM_F_EXCL, TC_H_ROOT, htb->handle);
    struct nlattr *options = begin_options(message, "htb");

    mnl_attr_put(message, TCA_HTB_INIT, sizeof(global), &global);
    mnl_attr_nest_end(message, options);
}

/* Linux refuses if the root has another handle. */
void htb_delete_root(const struct htb *htb)
{
    request(htb, RTM_DELQDISC, 0, TC_H_ROOT, htb->handle);
}

static struct tc_ratespec rate_of(uint64_t bytes_per_s)
{
    return (struct tc_ratespec){.rate = min_u64(bytes_per_s, UINT32_MAX),
                                .linklayer = TC_LINKLAYER_ETHERNET};
}

/* A bucket holds next to nothing: whatever leaves in a burst waits in the modem, ahead of voice. */
static void set_class(const struct htb *htb, uint32_t parent, uint32_t class, unsigned priority,
                      unsigned share_percent, const struct htb_shape *shape)
{
    uint64_t ceiling = shape->rate_bps / 8, rate = ceiling * share_percent / (unsigned)PERCENT;
    const struct tc_htb_opt parameters = {
        .rate = rate_of(rate),
        .ceil = rate_of(ceiling),
        .buffer = TIMER_SLACK_NS / NS_PER_TICK,
        .cbuffer = TIMER_SLACK_NS / NS_PER_TICK,
        .quantum = shape->mtu + ETH_HLEN,
        .prio = priority,
    };
    struct nlmsghdr *message = request(htb, RTM_NEWTCLASS, NLM_F_CREATE, parent, class);
    struct nlattr *options = begin_options(message, "htb");

    mnl_attr_put(message, TCA_HTB_PARMS, sizeof(parameters), &parameters);
    mnl_attr_put_u64(message, TCA_HTB_RATE64, rate);
    mnl_attr_put_u64(message, TCA_HTB_CEIL64, ceiling);
    mnl_attr_nest_end(message, options);
}

/* A TBF that never throttles is a FIFO that also cuts GSO's packets of 64 KiB into frames. */
static void set_queue(const struct htb *htb, uint32_t class, const struct htb_shape *shape)
{
    const struct tc_tbf_qopt parameters = {.rate = rate_of(BOUNDLESS_BYTES_PER_S),
                                           .limit = shape->limit_bytes};
    struct nlmsghdr *message = request(htb, RTM_NEWQDISC, NLM_F_CREATE, class, 0);
    struct nlattr *options = begin_options(message, "tbf");

    mnl_attr_put(message, TCA_TBF_PARMS, sizeof(parameters), &parameters);
    mnl_attr_put_u64(message, TCA_TBF_RATE64, BOUNDLESS_BYTES_PER_S);
    mnl_attr_put_u32(message, TCA_TBF_BURST, shape->mtu + ETH_HLEN + TAG_BYTES);
    mnl_attr_nest_end(message, options);
}

void htb_set_neighbor(const struct htb *htb, unsigned slot, const struct htb_shape *shape)
{
    uint32_t parent = htb_class(htb->handle, slot, BAND_COUNT);

    set_class(htb, htb->handle, parent, 0, (unsigned)PERCENT, shape);
    for (enum band band = 0; band < BAND_COUNT; band++) {
        set_class(htb, parent, htb_class(htb->handle, slot, band), band, shares_percent[band],
                  shape);
        set_queue(htb, htb_class(htb->handle, slot, band), shape);
    }
}

void htb_delete_neighbor(const struct htb *htb, unsigned slot)
{
    for (enum band band = 0; band <= BAND_COUNT; band++)
        request(htb, RTM_DELTCLASS, 0, 0, htb_class(htb->handle, slot, band));
}

int htb_parse_notification(uint32_t handle, const struct nlmsghdr *message)
{
    const struct tcmsg *header = mnl_nlmsg_get_payload(message);
    bool is_qdisc = message->nlmsg_type == RTM_NEWQDISC || message->nlmsg_type == RTM_DELQDISC;

    if (mnl_nlmsg_get_payload_len(message) < sizeof(*header))
        return 0;
    return TC_H_MAJ(header->tcm_handle) == handle || TC_H_MAJ(header->tcm_parent) == handle ||
                   (is_qdisc && header->tcm_parent == TC_H_ROOT)
               ? header->tcm_ifindex
               : 0;
}
