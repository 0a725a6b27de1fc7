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

/* RFC 3339, of one of the gateway's own times. */
void field_add_time(struct json_object *object, const char *key, const struct gateway *gateway,
                    uint64_t time_ns);

/* On one line, until the row changes or is freed. NULL without memory. */
static inline const char *row_text_of(struct json_object *row, size_t *length)
{
    const int flags = JSON_C_TO_STRING_PLAIN | JSON_C_TO_STRING_NOSLASHESCAPE;

    return row ? json_object_to_json_string_length(row, flags, length) : NULL;
}

static inline uint64_t ms_between(uint64_t from_ns, uint64_t to_ns)
{
    return (to_ns - min_u64(from_ns, to_ns)) / NS_PER_MS;
}

/* The start of a modem's row or a destination's: `modem`, `port` and `interface`. */
struct json_object *row_new(const struct ip_endpoint *endpoint, const char *interface);

/* `name`, if the settings give the modem one. */
void row_add_name(struct json_object *row, const struct gateway *gateway,
                  const struct ip_endpoint *endpoint, unsigned port);

/* `mac`, and perhaps `link_id`. */
void row_add_key(struct json_object *row, const struct link_key *key);

/* The members that every modem's row has, for one that nothing connects to. */
void row_add_no_attempts(struct json_object *row, const char *peer_type);

/* What any table has of a modem. */
void row_add_modem(struct json_object *row, const struct gateway *gateway, unsigned worker,
                   const struct table_modem_row *modem);

uint64_t row_penalty(const struct gateway *gateway, const struct table_row *entry);
uint64_t row_reuse_ms(const struct gateway *gateway, const struct table_row *entry);

/* `suppressed`, `penalty`, and perhaps `reuse_ms`. */
void row_add_dampening(struct json_object *row, const struct gateway *gateway,
                       const struct table_row *entry);

struct json_object *row_of_destination(const struct gateway *gateway,
                                       const struct table_row *entry);
