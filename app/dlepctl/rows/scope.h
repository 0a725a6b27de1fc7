/* --modem, --interface and --mac for what has no filters of its own: the feed and the bucket. */
#pragma once

#include <dlepfeed.h>

#include "base/addr.h"
#include "options.h"
#include "rows/row.h"

/* What is zero or empty matches all. */
struct scope {
    struct ip_endpoint modem;
    char interface[64];
    struct dlepfeed_mac mac;
    struct dlepfeed_link_id link_id;
};

bool scope_parse(struct scope *scope, const struct options *options, struct error *error);
bool scope_has_modem(const struct scope *scope, const struct dlepfeed_modem *modem);
bool scope_has_link(const struct scope *scope, const struct dlepfeed_link *link);
bool scope_has_row(const struct scope *scope, struct json_object *row);

struct ip_endpoint scope_endpoint(const struct dlepfeed_modem *modem);
