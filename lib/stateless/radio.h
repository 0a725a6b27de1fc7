/*
 * One interface of a radio: its Local Radio and Configuration Information Bases (sections 6 and 7),
 * and the three orders that report them. The host's timers drive it.
 */
#pragma once

#include "stateless/advertiser.h"

struct stateless_radio;

/* It must outlive the radios that share it. */
struct stateless_radio_config {
    struct stateless_host *host;
    struct stateless_timing timing; /* of all three orders */
    bool default_up;
    stateless_send_fn *send; /* its context is the radio */
    /* The router's Setup Radio, or the end of its validity, has changed `up`. */
    void (*switched)(struct stateless_radio *radio, uint64_t now_ns);
};

struct stateless_radio {
    const struct stateless_radio_config *config;
    uint64_t id;
    bool up;
    struct stateless_timing timing;
    struct stateless_advertiser interface;
    struct stateless_advertiser neighbors; /* those that are not up are the Lost Neighbor Set */
    struct stateless_advertiser destinations;
    struct stateless_set configuration;
};

/* It is silent until it is described. */
void stateless_radio_init(struct stateless_radio *radio,
                          const struct stateless_radio_config *config, uint64_t id);

/* Forgets all without a word, as a loss of power does. It can be described again. */
void stateless_radio_clear(struct stateless_radio *radio);

/* The first two are false without memory, and for values that fit no packet. */
bool stateless_radio_describe(struct stateless_radio *radio, struct span values, uint64_t now_ns);

/* Section 10.1, and any later change; section 10.2 if the entry is not up. */
bool stateless_radio_set_neighbor(struct stateless_radio *radio,
                                  const struct stateless_entry *neighbor, uint64_t now_ns);

/* Repeats everything with the shortest validity, so that the router forgets it. Clear it then. */
void stateless_radio_leave(struct stateless_radio *radio, uint64_t now_ns);

/* Whether every change has been sent. */
bool stateless_radio_is_idle(const struct stateless_radio *radio);

/* The interface that an entry of either Setup order is for. */
static inline uint64_t stateless_addressee(const struct stateless_order_header *heading,
                                           const struct stateless_entry *entry)
{
    return heading->order == STATELESS_SETUP_RADIO ? entry->address : entry->peer;
}

/* Sections 15.2 and 16.2, for an entry from stateless_decode whose addressee it is. */
void stateless_radio_obey(struct stateless_radio *radio,
                          const struct stateless_order_header *heading,
                          const struct stateless_entry *entry, uint64_t now_ns);
