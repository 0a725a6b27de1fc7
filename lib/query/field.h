/* The fields and metrics by which the rows of a listing are selected and sorted. */
#pragma once

#include <json-c/json.h>

#include "base/error.h"
#include "model/link.h"

#define QUERY_NAMES_MAX 400

enum query_type {
    QUERY_TEXT,
    QUERY_MAC,
    QUERY_ADDRESS,
    QUERY_ADDRESSES, /* ordered by the first; equal to any that they or the subnets hold */
    QUERY_NUMBER,
    QUERY_SWITCH,
    QUERY_PERIOD,
    QUERY_METRIC,
    QUERY_QUALITY, /* see query_quality, if it is `within` the metrics */
};

struct query_field {
    const char *name; /* as people write it */
    const char *key;  /* in the row, or in its member `within` */
    enum query_type type;
    const char *head;           /* of its column, if that differs */
    const char *const *choices; /* all that a text can be, up to a NULL; or NULL */
    const char *within;
    bool is_local;    /* the gateway does not select by it */
    bool is_rating;   /* rows have it only on request, as it may take a pass over all links */
    bool is_searched; /* see query_set_search */
    enum link_metric metric;
};

/* Texts compare by their first bytes, in lower case. */
struct query_value {
    bool present;
    uint64_t number;
    char text[96];
};

/* `what` is as `show` has it. The name may be a column's head, in any letter case. */
bool query_find_field(const char *what, const char *name, struct query_field *field,
                      struct error *error);

/* Those of `what` that are not metrics, up to one without a name; or NULL if it has none. */
const struct query_field *query_fields(const char *what, struct error *error);

/* All that `what` has, as a list for people. Returns `names`. */
const char *query_field_names(const char *what, char names[static QUERY_NAMES_MAX]);

bool query_parse_value(const struct query_field *field, const char *text, struct query_value *value,
                       struct error *error);

void query_value_of_json(const struct query_field *field, struct json_object *row,
                         struct query_value *value);

#define QUERY_BEST_QUALITY LINK_HIGHEST_QUALITY

/* A link's RLQR, or else its current receive rate in percent of the maximum. False without both. */
static inline bool query_quality(const struct link_metrics *metrics, uint64_t *quality)
{
    if (metrics->present & LINK_BIT(LINK_RLQR))
        *quality = metrics->rlqr;
    else if (metrics->mdrr > 0 && metrics->present & LINK_BIT(LINK_CDRR))
        *quality = (unsigned __int128)min_u64(metrics->cdrr, metrics->mdrr) * QUERY_BEST_QUALITY /
                   metrics->mdrr;
    else
        return false;
    return true;
}

/* These fill in a value that is zero. */
void query_set_text(struct query_value *value, const char *text);

static inline void query_set_number(struct query_value *value, uint64_t number)
{
    value->present = true;
    value->number = number;
}

static inline void query_set_mac(struct query_value *value, uint64_t mac, unsigned length)
{
    query_set_number(value, length ? mac << (EUI64_LENGTH - length) * 8 : 0);
    value->text[0] = (char)length;
}

static inline void query_set_address(struct query_value *value, const struct ip_addr *address)
{
    value->present = true;
    memcpy(value->text, address->bytes, sizeof(address->bytes));
}

/* Like strcmp, for two values that are present. */
static inline int query_compare(const struct query_value *a, const struct query_value *b)
{
    if (a->number != b->number)
        return a->number < b->number ? -1 : 1;
    return memcmp(a->text, b->text, sizeof(a->text));
}
