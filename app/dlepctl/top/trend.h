/* What `top` remembers: a short history of link quality for each modem, or for each link. */
#pragma once

#include "base/map.h"
#include "base/text.h"
#include "rows/scope.h"

#define TREND_SAMPLES 120
#define TREND_NO_QUALITY UINT8_MAX

struct trend {
    struct map_node node;
    struct ip_endpoint modem; /* the key, so that a history outlives a session */
    char interface[64];
    char radio[sizeof("02:00:00:00:00:01")]; /* stateless radios may share all of the above */
    struct dlepfeed_mac mac;                 /* zero for a modem */
    struct dlepfeed_link_id link_id;

    /* A modem's, from the control socket. */
    char name[TEXT_NAME_MAX];
    char trouble[96]; /* since when it is missing, and why; or empty */

    /* The last sample. The sums are over its links, and floating because rates reach 2^64. */
    bool up;
    uint32_t links, cdrr_links, latency_links, rated_links;
    double cdrr_sum, latency_sum, quality_sum;
    unsigned absences; /* samples in a row without it */

    uint8_t quality[TREND_SAMPLES]; /* 0 to 100, newest first */
};

struct trends {
    struct scope scope;
    bool of_links;
    struct hash_key key;
    struct map map;
    struct trend **order; /* map.count of them, after trends_sample */
};

/* Before a sample: takes in a row of `show modems`, for its name, and its trouble if it has any. */
bool trends_note_modem(struct trends *trends, struct json_object *row);

/* Also before a sample, and before those rows. */
void trends_forget_troubles(struct trends *trends);

/* Adds a sample from the feed's view, and forgets what is long gone. False without memory. */
bool trends_sample(struct trends *trends, const struct dlepfeed *feed);

/* By name, or with the worst quality first. */
void trends_sort(struct trends *trends, bool by_name);

void trends_free(struct trends *trends);
