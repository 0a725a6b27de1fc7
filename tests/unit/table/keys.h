/* Destinations by an EUI-48 alone. */
#pragma once

#include "table/table.h"

#define MAC_KEY(number) (&(struct link_key){.mac = (number), .mac_length = EUI48_LENGTH})

static inline uint32_t add_mac(struct table *table, struct table_handle *handle, uint64_t mac,
                               const struct link_metrics *metrics,
                               const struct link_addresses *addresses)
{
    return table_add(table, handle,
                     &(struct table_entry){MAC_KEY(mac), metrics, .addresses = *addresses});
}

static inline uint32_t find_mac(const struct table *table, const struct table_handle *handle,
                                uint64_t mac)
{
    return table_find(table, handle, MAC_KEY(mac));
}

static inline void merge_metrics(struct table *table, uint32_t slot,
                                 const struct link_metrics *metrics)
{
    struct link_metrics all = table_reported(table, slot);

    link_metrics_merge(&all, metrics);
    table_replace_metrics(table, slot, &all);
}
