/* The members of the JSON objects that the control socket sends. All of it takes a NULL object. */
#pragma once

#include <json-c/json.h>

#include "gateway/gateway.h"
#include "table/read.h"

/* Takes over `value`. `key` must be a constant. */
void field_add(struct json_object *object, const char *key, struct json_object *value);

#define field_add_text(row, key, value) field_add(row, key, json_object_new_string(value))
#define field_add_number(row, key, value) field_add(row, key, json_object_new_uint64(value))
#define field_add_flag(row, key, value) field_add(row, key, json_object_new_boolean(value))

void field_add_metrics(struct json_object *object, const char *key,
                       const struct link_metrics *metrics);
void field_add_addresses(struct json_object *object, const struct link_address *items,
                         uint32_t count);

static inline uint64_t ms_between(uint64_t from_ns, uint64_t to_ns)
{
    return (to_ns - min_u64(from_ns, to_ns)) / NS_PER_MS;
}

/* The start of a modem's row or a destination's: `modem`, `port` and `interface`. */
struct json_object *row_new(const struct ip_endpoint *endpoint, const char *interface);

/* What any table has of a modem. */
void row_add_modem(struct json_object *row, const struct gateway *gateway, unsigned worker,
                   const struct table_modem_row *modem);

/* `suppressed`, `penalty`, and perhaps `reuse_ms`. */
void row_add_dampening(struct json_object *row, const struct gateway *gateway,
                       const struct table_row *entry);

struct json_object *row_of_destination(const struct gateway *gateway,
                                       const struct table_row *entry);
