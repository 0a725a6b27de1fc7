/* Tests that every back end must pass. Their state is a rig. */
#pragma once

#include "rig.h"

/* Declares or lists a test, as X says. */
#define ANY_LINK_BEHAVIOURS(X)                          \
    X(bytes_arrive_in_order_both_ways)                  \
    X(a_link_local_peer_is_reached)                     \
    X(a_closed_port_refuses)                            \
    X(a_listener_may_turn_a_connection_down)            \
    X(closing_sends_the_backlog_first)                  \
    X(aborting_resets_the_peer)                         \
    X(a_handler_may_give_up_its_own_stream)             \
    X(a_paused_reader_holds_the_writer_back)            \
    X(a_full_side_pool_leaves_the_main_one_its_room)    \
    X(many_streams_reach_their_own_owners)              \
    X(a_group_datagram_gets_an_answer_in_both_families) \
    X(a_datagram_has_the_ttl_that_it_names)             \
    X(a_broadcast_reaches_all_but_its_sender)           \
    X(every_host_of_a_range_is_ours)                    \
    X(only_neighbours_are_on_link)                      \
    X(losing_the_link_ends_streams_until_it_returns)

#define VETH_BEHAVIOURS(X)                          \
    X(a_low_ttl_in_the_handshake_is_reported)       \
    X(a_low_ttl_later_is_reported)                  \
    X(a_low_ttl_can_be_tolerated)                   \
    X(a_low_ttl_segment_out_of_sequence_is_ignored) \
    X(an_interface_may_vanish_and_return)

#define DECLARE_BEHAVIOUR(name) void name(void **state);
#define RIG_TEST(name) cmocka_unit_test_teardown(name, rig_tidy),

ANY_LINK_BEHAVIOURS(DECLARE_BEHAVIOUR)
VETH_BEHAVIOURS(DECLARE_BEHAVIOUR)
