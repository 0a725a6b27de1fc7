#include "gateway/access.h"

bool prefix_list_has(const struct prefix_list *list, const struct ip_addr *addr)
{
    for (uint32_t i = 0; i < list->count; i++)
        if (ip_prefix_contains(&list->items[i], addr))
            return true;
    return false;
}

const char *policy_denial(const struct access_policy *policy, const struct ip_addr *addr)
{
    if (prefix_list_has(&policy->deny, addr))
        return "take it out of access.deny";
    if (policy->allow.count > 0 && !prefix_list_has(&policy->allow, addr))
        return "add it to access.allow";
    return NULL;
}
