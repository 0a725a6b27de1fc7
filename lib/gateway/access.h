/* access.allow and access.deny, which hold for every protocol. */
#pragma once

#include "gateway/settings.h"

bool prefix_list_has(const struct prefix_list *list, const struct ip_addr *addr);

/* NULL if the lists admit the address, or else what to change so that they do. */
const char *policy_denial(const struct policy *policy, const struct ip_addr *addr);
