#include "policy/filter.h"

/*
 * A few shorter prefixes add up to a default route, and 2000::/4 alone holds all of IPv6's
 * Internet. No network is larger than fc00::/7.
 */
#define SHORTEST_SUBNET 7

#define IP4(a, b, length)                            \
    {                                                \
        {.bytes = {[10] = 0xff, 0xff, a, b}}, length \
    }
#define IP6(a, b, length)         \
    {                             \
        {.bytes = {a, b}}, length \
    }

/* RFC 1812 section 5.3.7 and RFC 4291 section 2.4. ::/96 has the unspecified and the loopback. */
static const struct ip_prefix martians[] = {
    IP4(0, 0, 8), IP4(127, 0, 8), IP4(224, 0, 3), IP6(0, 0, 96), IP6(0xff, 0, 8),
};
static const struct ip_prefix link_locals[] = {IP4(169, 254, 16), IP6(0xfe, 0x80, 10)};

const char *refusal_text(enum refusal refusal)
{
    static const char *const texts[] = {
        [REFUSAL_NONE] = "",
        [REFUSAL_MARTIAN] = "it cannot be routed to",
        [REFUSAL_DEFAULT] = "it is a default route, and routes.allow-default is off",
        [REFUSAL_DENIED] = "routes.allow or routes.deny excludes it",
        [REFUSAL_OWN_ADDRESS] = "it is this router's own address",
        [REFUSAL_OWN_SUBNET] = "it lies in the subnet of an interface without modems",
        [REFUSAL_MODEM] = "it would divert the traffic to a modem",
        [REFUSAL_MAC] = "the MAC is no other station's EUI-48; a [radio MAC] section can map it",
    };

    return texts[refusal];
}

static bool covers(const struct ip_prefix *outer, const struct ip_prefix *inner)
{
    return outer->length <= inner->length && ip_prefix_contains(outer, &inner->addr);
}

static bool any_covers(const struct ip_prefix *list, size_t count, const struct ip_prefix *prefix)
{
    for (size_t i = 0; i < count; i++)
        if (covers(&list[i], prefix))
            return true;
    return false;
}

bool prefix_is_host(const struct ip_prefix *prefix)
{
    return prefix->length == 8 * (ip_addr_is4(&prefix->addr) ? IP4_LENGTH : IP6_LENGTH);
}

bool prefix_is_link_local(const struct ip_prefix *prefix)
{
    return any_covers(link_locals, ARRAY_SIZE(link_locals), prefix);
}

/* The longest of the connected subnets that hold the prefix. In a tie, a radio's. */
static const struct connected *find_home(const struct connected *connected, size_t count,
                                         const struct ip_prefix *prefix)
{
    const struct connected *home = NULL;

    for (const struct connected *each = connected; each < connected + count; each++)
        if (covers(&each->subnet, prefix) &&
            (!home || each->subnet.length + each->is_radio > home->subnet.length))
            home = each;
    return home;
}

static enum refusal judge_at_home(const struct connected *home, const struct ip_addr *modem,
                                  const struct ip_prefix *prefix)
{
    if (!home->is_radio)
        return REFUSAL_OWN_SUBNET;
    if (prefix_is_host(prefix) && !ip_prefix_has_host(&home->subnet, &prefix->addr))
        return REFUSAL_MARTIAN; /* the subnet's broadcast address */
    return ip_prefix_contains(prefix, modem) ? REFUSAL_MODEM : REFUSAL_NONE;
}

enum refusal filter_judge(const struct filter_policy *policy, const struct connected *connected,
                          size_t connected_count, const struct ip_addr *modem,
                          const struct ip_prefix *prefix, bool is_subnet)
{
    bool is_link_local = prefix_is_link_local(prefix);
    const struct connected *home = find_home(connected, connected_count, prefix);

    if (any_covers(martians, ARRAY_SIZE(martians), prefix) || (is_link_local && is_subnet))
        return REFUSAL_MARTIAN;
    if (prefix->length < SHORTEST_SUBNET && !policy->allows_default)
        return REFUSAL_DEFAULT;
    /* A link-local address is only ever a next hop, so no allow list need name it. */
    if (any_covers(policy->deny.items, policy->deny.count, prefix) ||
        (policy->allow.count && !is_link_local && prefix->length > 0 &&
         !any_covers(policy->allow.items, policy->allow.count, prefix)))
        return REFUSAL_DENIED;
    for (size_t i = 0; i < connected_count && prefix_is_host(prefix); i++)
        if (ip_addr_equal(&prefix->addr, &connected[i].address))
            return REFUSAL_OWN_ADDRESS;
    return home && !is_link_local ? judge_at_home(home, modem, prefix) : REFUSAL_NONE;
}
