/* Which of the addresses and subnets that modems report may reach the kernel. */
#pragma once

#include "settings/setting.h"

struct filter_policy {
    struct prefix_list allow, deny;
    bool allows_default;
};

/* An address of the router's, and the subnet that it connects. */
struct connected {
    struct ip_addr address;
    struct ip_prefix subnet;
    bool is_radio; /* on an interface that has ever led to a modem */
};

enum refusal {
    REFUSAL_NONE,
    REFUSAL_MARTIAN,
    REFUSAL_DEFAULT,
    REFUSAL_DENIED,
    REFUSAL_OWN_ADDRESS,
    REFUSAL_OWN_SUBNET,
    REFUSAL_MODEM,
    REFUSAL_MAC,
};

/* Completes "it is refused, because". */
const char *refusal_text(enum refusal refusal);

bool prefix_is_host(const struct ip_prefix *prefix);
bool prefix_is_link_local(const struct ip_prefix *prefix);

/* `modem` is the address of a modem on the reporting one's interface, within the prefix if any is.
 */
enum refusal filter_judge(const struct filter_policy *policy, const struct connected *connected,
                          size_t connected_count, const struct ip_addr *modem,
                          const struct ip_prefix *prefix, bool is_subnet);
