/* The counters of DLEP's sessions and of its registry. lib/dlep lists those of its messages. */
#pragma once

#include "base/counter.h"

/* Each worker has a set. */
#define SESSION_COUNTERS(X)                                                                   \
    X(sessions_opened, "Sessions that completed initialization")                              \
    X(sessions_ended, "Of those, ended")                                                      \
    X(sessions_timed_out, "Sessions ended by the modem's silence")                            \
    X(sessions_low_ttl, "Connections reset for a TTL under 255")                              \
    X(sessions_tls_failed, "Connections ended by a TLS failure")                              \
    X(sessions_paused, "Times a modem was paused for not reading our responses")              \
    X(sessions_overflowed, "Connections reset because they could queue no more")              \
    X(errors_unknown_message, "Sessions ended with status 128")                               \
    X(errors_unexpected_message, "Sessions ended with status 129")                            \
    X(errors_invalid_data, "Sessions ended with status 130")                                  \
    X(errors_invalid_destination, "Sessions ended with status 131")                           \
    X(session_updates_in, "Session Updates received")                                         \
    X(ups_repeated, "Ups of a destination that was up")                                       \
    X(ups_denied, "Ups answered with Request Denied, at a limit")                             \
    X(reports_declined, "Updates and Downs dropped because we had declined the destination")  \
    X(addresses_over_limit, "Addresses left out at limits.addresses-per-destination")         \
    X(attributes_over_limit, "Messages with a private item that was left out as too long")    \
    X(latency_ranges_inverted, "Latency Ranges with the minimum above the maximum")           \
    X(flow_changes, "Changes of pause or credit state, for a modem or a destination")         \
    X(flow_changes_put_off, "Changes that waited, being over their modem's rate")             \
    X(flow_items_ignored, "Credit items that named an unknown FID, or were over a limit")     \
    X(draft14_sessions_opened, "Sessions of draft 14 that completed initialization")          \
    X(draft14_credits_ignored, "Signals with credit items for a destination without credits") \
    X(discoveries_out, "Peer Discovery signals sent")                                         \
    X(signals_dropped, "Datagrams dropped unread: too long, or too many waiting")

/* The control thread has one set. */
#define REGISTRY_COUNTERS(X)                                                               \
    X(offers_in, "Valid Peer Offers")                                                      \
    X(offers_malformed, "Signals ignored as malformed or unexpected")                      \
    X(offers_low_ttl, "Signals ignored for a TTL under 255")                               \
    X(offers_held_down, "Offers ignored during a hold-down")                               \
    X(offers_twin, "Offers ignored because the modem is connected on its other IP family") \
    X(offers_over_limit, "Offers ignored because too many modems are known")               \
    X(draft14_offers_in, "Valid Peer Offers of draft 14")                                  \
    X(draft14_bad_length, "Datagrams of draft 14 that were not one whole signal")          \
    X(draft14_bad_signal, "Datagrams of draft 14 with an unknown or unexpected signal")    \
    X(draft14_bad_version, "Offers of draft 14 with a version other than 1.0 and 0.14")    \
    X(draft14_bad_item_type, "Offers of draft 14 with an unknown item")                    \
    X(draft14_bad_item, "Offers of draft 14 with an item missing, repeated or invalid")    \
    X(modems_denied, "Offers and attempts refused by access.allow or access.deny")         \
    X(modems_off_link, "Attempts refused because no connection point is on the link")      \
    X(modems_tls_mismatch, "Attempts refused because no connection point suits tls.mode")  \
    X(modems_over_limit, "Attempts refused at limits.modems")                              \
    X(connects, "Connections started")                                                     \
    X(connects_failed, "Of those, ended before a session opened")                          \
    X(connects_deferred, "Times that attempts began to wait at limits.pending-connects")   \
    X(hold_downs, "Hold-downs begun")

struct session_counters {
    SESSION_COUNTERS(COUNTER_FIELD)
};

struct registry_counters {
    REGISTRY_COUNTERS(COUNTER_FIELD)
};
