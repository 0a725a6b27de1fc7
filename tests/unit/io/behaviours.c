/* What streams and datagrams do on any link. */
#include "behaviours.h"

static void exchange(struct rig *rig, size_t length)
{
    struct probe *client = &rig->clients[0], *server = &rig->servers[0];

    assert_true(probe_write(client, length) && probe_write(server, length));
    RIG_UNTIL(rig, client->received == server->sent && server->received == client->sent);
    assert_false(client->garbled || server->garbled);
}

void bytes_arrive_in_order_both_ways(void **state)
{
    struct rig *rig = *state;

    rig_pair(rig, MODEM4);
    assert_string_equal(ip_endpoint_text(&rig->accepted_local).text, MODEM4 ":854");
    assert_string_equal(ip_addr_text(&rig->accepted_remote.addr).text, GATEWAY4);
    exchange(rig, 1);
    exchange(rig, 2 * MIB);
    assert_false(rig->servers[0].connected);
}

void a_link_local_peer_is_reached(void **state)
{
    struct rig *rig = *state;

    rig_pair(rig, MODEM6);
    assert_true(ip_addr_is_link_local6(&rig->accepted_remote.addr));
    exchange(rig, 100 * KIB);
}

void a_closed_port_refuses(void **state)
{
    struct rig *rig = *state;
    struct probe *client = rig_connect(rig, 0, MODEM4, RIG_PORT + 1, false);

    RIG_UNTIL(rig, client->ended);
    assert_int_equal(client->why, STREAM_END_REFUSED);
    assert_false(client->connected);
}

void a_listener_may_turn_a_connection_down(void **state)
{
    struct rig *rig = *state;
    struct probe *client = rig_connect(rig, 0, MODEM4, RIG_PORT, false);

    rig->refusing = true;
    RIG_UNTIL(rig, client->ended);
    assert_int_equal(client->why, STREAM_END_RESET);
}

static bool gateway_lingers(const struct rig *rig)
{
    return io_lingering(rig->gateway.workers[rig->gateway.config.workers - 1].io);
}

void closing_sends_the_backlog_first(void **state)
{
    struct rig *rig = *state;
    struct probe *client = &rig->clients[0], *server = &rig->servers[0];

    rig_pair(rig, MODEM4);
    assert_true(probe_write(client, 200 * KIB));
    probe_close(client);
    assert_true(gateway_lingers(rig));
    RIG_UNTIL(rig, server->ended && !gateway_lingers(rig));
    assert_int_equal(server->why, STREAM_END_CLOSED);
    assert_int_equal(server->received, 200 * KIB);
    assert_false(client->ended);
}

void aborting_resets_the_peer(void **state)
{
    struct rig *rig = *state;

    rig_pair(rig, MODEM4);
    probe_abort(&rig->servers[0]);
    RIG_UNTIL(rig, rig->clients[0].ended);
    assert_int_equal(rig->clients[0].why, STREAM_END_RESET);
    assert_false(rig->servers[0].ended);
}

static void answer_and_close(struct probe *probe, size_t length UNUSED)
{
    assert_true(probe_write(probe, 10));
    probe_close(probe);
}

void a_handler_may_give_up_its_own_stream(void **state)
{
    struct rig *rig = *state;
    struct probe *client = &rig->clients[0], *server = &rig->servers[0];

    rig_pair(rig, MODEM4);
    client->on_received = answer_and_close;
    assert_true(probe_write(server, 100));
    RIG_UNTIL(rig, server->ended);
    assert_int_equal(server->why, STREAM_END_CLOSED);
    assert_int_equal(server->received, 10);
}

void a_paused_reader_holds_the_writer_back(void **state)
{
    struct rig *rig = *state;
    struct probe *client = &rig->clients[0], *server = &rig->servers[0];

    rig_pair(rig, MODEM4);
    stream_pause(client->stream, true);
    assert_true(probe_write(server, STREAM_BACKLOG_MAX));
    assert_false(probe_write(server, 1));
    rig_run_for(rig, 50 * NS_PER_MS);
    assert_true(client->received <= 256 * KIB);
    assert_true(stream_backlog(server->stream) > 0);
    assert_int_equal(server->drains, 0);

    stream_pause(client->stream, false);
    RIG_UNTIL(rig, client->received == STREAM_BACKLOG_MAX && server->drains == 1);
    assert_int_equal(stream_backlog(server->stream), 0);
    assert_false(client->garbled);
}

void a_full_side_pool_leaves_the_main_one_its_room(void **state)
{
    enum {
        HOGS = STREAM_BACKLOG_SIDE_TOTAL / STREAM_BACKLOG_MAX,
        LATE = HOGS,
        MAIN
    };
    static uint8_t bytes[STREAM_BACKLOG_MAX];
    struct rig *rig = *state;

    for (unsigned i = 0; i <= MAIN; i++) {
        struct probe *probe = &rig->clients[i];
        const struct io_connect connect = {.remote = {rig_addr(MODEM4), RIG_PORT},
                                           .events = &probe_events,
                                           .owner = probe,
                                           .pool = i == MAIN ? STREAM_POOL_MAIN : STREAM_POOL_SIDE};

        rig_enter(&rig->gateway);
        *probe = (struct probe){0};
        probe->stream = io_connect(rig->gateway.workers[0].io, &connect, &probe->why);
        RIG_UNTIL(rig, probe->connected && rig->accepted > i);
    }
    for (unsigned i = 0; i < HOGS; i++)
        assert_true(stream_write(rig->clients[i].stream, bytes, sizeof(bytes)));
    assert_true(stream_write(rig->clients[LATE].stream, bytes, STREAM_BACKLOG_FAIR));
    assert_false(stream_write(rig->clients[LATE].stream, bytes, 1));
    assert_true(stream_write(rig->clients[MAIN].stream, bytes, 2 * STREAM_BACKLOG_FAIR));
    for (unsigned i = 0; i < HOGS; i++)
        probe_abort(&rig->clients[i]);
    rig_turn(rig);
    assert_true(stream_write(rig->clients[LATE].stream, bytes, 2 * STREAM_BACKLOG_FAIR));
}

static void echo(struct probe *probe, size_t length)
{
    assert_true(probe_write(probe, length));
}

void many_streams_reach_their_own_owners(void **state)
{
    struct rig *rig = *state;
    const unsigned count = RIG_STREAMS / 2;

    for (unsigned i = 0; i < count; i++)
        assert_non_null(rig_connect(rig, i, i % 5 ? MODEM4 : MODEM6, RIG_PORT, false)->stream);
    RIG_UNTIL(rig, rig->accepted == count);
    for (unsigned i = 0; i < count; i++) {
        rig->servers[i].on_received = echo;
        RIG_UNTIL(rig, rig->clients[i].connected);
    }
    for (unsigned i = 0; i < count; i++)
        assert_true(probe_write(&rig->clients[i], 5000 + i));
    for (unsigned i = 0; i < count; i++) {
        RIG_UNTIL(rig, rig->clients[i].received >= 5000 + i);
        assert_int_equal(rig->clients[i].received, 5000 + i);
        assert_false(rig->clients[i].garbled);
    }
}

/* Sends to the group, and answers from `source`, or from the modem's own choice. */
static void discover(struct rig *rig, const char *group, const char *source)
{
    struct side *gateway = &rig->gateway, *modem = &rig->modem;
    struct io_datagram signal = {
        .destination = {rig_addr(group), RIG_PORT},
        .payload = span_of_string("anyone?"),
    };

    gateway->heard = modem->heard = 0;
    RIG_UNTIL(rig, io_socket_send(gateway->socket, &signal));
    RIG_UNTIL(rig, modem->heard == 1);
    assert_true(ip_endpoint_equal(&modem->last.destination, &signal.destination));
    assert_int_equal(modem->last.payload.length, 7);
    assert_int_equal(modem->last.ttl, 255);

    struct io_datagram offer = {.destination = modem->last.source, .payload = span_of_string("me")};

    if (source)
        offer.source.addr = rig_addr(source);
    assert_true(io_socket_send(modem->socket, &offer));
    RIG_UNTIL(rig, gateway->heard > 0);
    assert_int_equal(gateway->last.payload.length, 2);
    assert_int_equal(gateway->last.ttl, 255);
}

void a_group_datagram_gets_an_answer_in_both_families(void **state)
{
    struct rig *rig = *state;

    discover(rig, "224.0.0.117", NULL);
    assert_string_equal(ip_endpoint_text(&rig->gateway.last.source).text, MODEM4 ":854");

    uint64_t mac = rig->gateway.last.source_mac;

    discover(rig, "ff02::1:7", NULL);
    assert_string_equal(ip_endpoint_text(&rig->gateway.last.source).text, "[" MODEM6 "]:854");
    assert_int_not_equal(mac, 0);
    assert_int_equal(rig->gateway.last.source_mac, mac);
}

static void expect_datagram(struct rig *rig, const char *to, uint8_t ttl)
{
    struct io_datagram datagram = {.destination = {rig_addr(to), RIG_PORT}, .ttl = ttl};

    rig->modem.heard = 0;
    RIG_UNTIL(rig, io_socket_send(rig->gateway.socket, &datagram));
    RIG_UNTIL(rig, rig->modem.heard == 1);
    assert_true(ip_endpoint_equal(&rig->modem.last.destination, &datagram.destination));
    assert_int_equal(rig->modem.last.ttl, ttl);
}

void a_datagram_has_the_ttl_that_it_names(void **state)
{
    expect_datagram(*state, "224.0.0.117", 1);
    expect_datagram(*state, "ff02::1:7", 2);
    expect_datagram(*state, MODEM4, 3);
    expect_datagram(*state, MODEM6, 4);
}

void a_broadcast_reaches_all_but_its_sender(void **state)
{
    struct rig *rig = *state;

    rig->gateway.heard = 0;
    expect_datagram(rig, "255.255.255.255", 1);
    expect_datagram(rig, "192.0.2.255", 9);

    /* An echo would have come before this. */
    struct io_datagram answer = {.destination = rig->modem.last.source, .ttl = 7};

    assert_true(io_socket_send(rig->modem.socket, &answer));
    RIG_UNTIL(rig, rig->gateway.heard > 0 && rig->gateway.last.ttl == 7);
    assert_int_equal(rig->gateway.heard, 1);
}

void every_host_of_a_range_is_ours(void **state)
{
    struct rig *rig = *state;

    discover(rig, "224.0.0.117", "192.0.2.29");
    assert_string_equal(ip_addr_text(&rig->gateway.last.source.addr).text, "192.0.2.29");
    rig_pair(rig, "192.0.2.29");
    assert_string_equal(ip_addr_text(&rig->accepted_local.addr).text, "192.0.2.29");
    exchange(rig, 100);
}

static bool on_link(const struct side *side, const char *text)
{
    struct ip_addr addr = rig_addr(text);

    return io_system_on_link(side->system, 0, &addr);
}

void only_neighbours_are_on_link(void **state)
{
    struct rig *rig = *state;

    assert_true(on_link(&rig->gateway, MODEM4));
    assert_true(on_link(&rig->gateway, MODEM6));
    assert_false(on_link(&rig->gateway, GATEWAY4));
    assert_false(on_link(&rig->gateway, "192.0.2.255"));
    assert_false(on_link(&rig->gateway, "198.51.100.1"));
    assert_false(on_link(&rig->gateway, "224.0.0.117"));
    assert_false(on_link(&rig->modem, "192.0.2.29"));
    assert_true(on_link(&rig->modem, "192.0.2.30"));
}

void losing_the_link_ends_streams_until_it_returns(void **state)
{
    struct rig *rig = *state;

    rig_pair(rig, MODEM4);
    rig_set_link(rig, false);
    RIG_UNTIL(rig, rig->clients[0].ended && rig->servers[0].ended);
    assert_int_equal(rig->clients[0].why, STREAM_END_LINK_DOWN);
    assert_int_equal(rig->servers[0].why, STREAM_END_LINK_DOWN);
    assert_false(rig->gateway.workers[0].up);
    assert_null(rig_connect(rig, 0, MODEM4, RIG_PORT, false)->stream);
    assert_int_equal(rig->clients[0].why, STREAM_END_LINK_DOWN);

    rig_set_link(rig, true);
    RIG_UNTIL(rig, rig_is_up(rig));
    rig_tidy(state);
    rig_pair(rig, MODEM4);
    exchange(rig, 100);
}
