/* Destinations by an EUI-48 alone. */
#pragma once

#include "table/table.h"

static inline uint32_t add_mac(struct table *table, struct table_handle *handle, uint64_t mac,
                               const struct link_metrics *metrics,
                               const struct link_addresses *addresses)
{
    const struct link_key key = {.mac = mac, .mac_length = EUI48_LENGTH};

    return table_add(table, handle, &(struct table_entry){&key, metrics, .addresses = *addresses});
}

static inline uint32_t find_mac(const struct table *table, const struct table_handle *handle,
                                uint64_t mac)
{
    return table_find(table, handle, &(struct link_key){.mac = mac});
}
