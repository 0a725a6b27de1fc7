/* The [access] settings that hold for every protocol. */
#pragma once

#include "model/link.h"
#include "settings/setting.h"

struct access_policy {
    struct prefix_list allow, deny;
    struct mac_list ignore;
    uint8_t min_prefix4, min_prefix6;
};

bool prefix_list_has(const struct prefix_list *list, const struct ip_addr *addr);

/* NULL if the lists admit the address, or else what to change so that they do. */
const char *policy_denial(const struct access_policy *policy, const struct ip_addr *addr);

/* By access.ignore. */
static inline bool policy_ignores(const struct access_policy *policy, const struct link_key *key)
{
    for (uint32_t i = 0; i < policy->ignore.count; i++) {
        uint64_t length = policy->ignore.items[i].length;

        if (length <= key->mac_length &&
            key->mac >> (key->mac_length - length) * 8 == policy->ignore.items[i].mac)
            return true;
    }
    return false;
}

/* By access.min-prefix4 and min-prefix6. */
static inline bool policy_finds_too_large(const struct access_policy *policy,
                                          const struct link_address *address)
{
    return address->prefix_length < (address->is_ip6 ? policy->min_prefix6 : policy->min_prefix4);
}
