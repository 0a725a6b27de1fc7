/* TLS between two mock streams, whose bytes the test carries across. */
#include <openssl/ssl.h>

#include "base/queue.h"
#include "credentials.h"
#include "io/tls/context.h"
#include "rig.h"

#define CONFIG(...) (&(struct tls_config){__VA_ARGS__})
#define MODEM(...) CONFIG(.server = true, __VA_ARGS__)
#define TRUSTING(...) CONFIG(.verify = true, .ca_file = "ca.pem", __VA_ARGS__)
#define KEYED(file) .psk_identity = "radio", .psk_file = file
#define PLAIN_MODEM MODEM(.certificate_file = "modem.pem")
#define RECORD_OVERHEAD_1_3 22 /* a header, the content type and a tag */

struct end {
    struct stream mock;
    struct queue output;
    bool paused, full, gone, aborted;
    struct tls_context *context;
    struct probe probe;
};

struct pair {
    struct tls_loop *loop;
    struct end client, server;
    size_t piece_bytes; /* the most that is delivered at once */
};

static struct end *end_of(const struct stream *stream)
{
    return container_of(stream, struct end, mock);
}

static bool mock_write(struct stream *stream, const void *data, size_t length)
{
    assert_false(end_of(stream)->gone);
    return !end_of(stream)->full && queue_append(&end_of(stream)->output, data, length);
}

static size_t mock_backlog(const struct stream *stream)
{
    return end_of(stream)->output.length;
}

static void mock_pause(struct stream *stream, bool paused)
{
    end_of(stream)->paused = paused;
}

static void mock_close(struct stream *stream)
{
    assert_false(end_of(stream)->gone);
    end_of(stream)->gone = true;
}

static void mock_abort(struct stream *stream)
{
    mock_close(stream);
    end_of(stream)->aborted = true;
    queue_clear(&end_of(stream)->output);
}

static void open_end(struct pair *pair, struct end *end, const struct tls_config *config,
                     const char *peer)
{
    static const struct stream_ops ops = {.write = mock_write,
                                          .backlog = mock_backlog,
                                          .pause = mock_pause,
                                          .close = mock_close,
                                          .abort = mock_abort};
    struct ip_addr addr = rig_addr(peer);
    struct error error;

    end->context = tls_context_open(config, &error);
    if (!end->context)
        fail_msg("%s", error.text);
    end->mock = (struct stream){&ops, &probe_events, &end->probe};
    end->probe.stream = tls_wrap(pair->loop, end->context, &end->mock, &addr);
}

static void open_pair(struct pair *pair, const struct tls_config *client,
                      const struct tls_config *server, const char *modem)
{
    *pair = (struct pair){.loop = tls_loop_open(), .piece_bytes = MIB};
    open_end(pair, &pair->client, client, modem);
    open_end(pair, &pair->server, server, GATEWAY4);
    pair->client.mock.events->connected(pair->client.mock.owner);
}

static void close_pair(struct pair *pair)
{
    tls_loop_close(pair->loop);
    tls_context_close(pair->client.context);
    tls_context_close(pair->server.context);
    queue_clear(&pair->client.output);
    queue_clear(&pair->server.output);
}

static void hang_up(struct end *end, enum stream_end why)
{
    end->gone = true;
    end->mock.events->ended(end->mock.owner, why, NULL);
}

static bool carry(const struct pair *pair, struct end *from, struct end *to)
{
    size_t length = min_u64(from->output.length, pair->piece_bytes);

    if (to->gone)
        return false;
    if (length > 0) {
        to->mock.events->received(to->mock.owner, queue_data(&from->output), length);
        queue_consume(&from->output, length);
    }
    if (from->output.length == 0 && from->gone && !to->gone)
        hang_up(to, from->aborted ? STREAM_END_RESET : STREAM_END_CLOSED);
    else if (from->output.length == 0 && length > 0 && !from->gone)
        from->mock.events->drained(from->mock.owner);
    return length > 0;
}

static void settle(struct pair *pair)
{
    for (bool moved = true; moved;) {
        while (tls_loop_step(pair->loop))
            continue;
        moved = carry(pair, &pair->client, &pair->server);
        moved |= carry(pair, &pair->server, &pair->client);
    }
}

static void connect_pair(struct pair *pair)
{
    open_pair(pair, TRUSTING(), PLAIN_MODEM, MODEM4);
    settle(pair);
    assert_true(pair->client.probe.connected && pair->server.probe.connected);
}

static void exchange(struct pair *pair, size_t length)
{
    struct probe *client = &pair->client.probe, *server = &pair->server.probe;

    if (client->ended || server->ended)
        fail_msg("client: %s; server: %s", client->detail.text, server->detail.text);
    assert_true(probe_write(client, length) && probe_write(server, length));
    settle(pair);
    assert_true(client->received == server->sent && server->received == client->sent);
    assert_false(client->garbled || server->garbled);
}

static void expect_detail(const struct probe *probe, enum stream_end why, const char *words)
{
    assert_true(probe->ended);
    assert_int_equal(probe->why, why);
    if (!strstr(probe->detail.text, words))
        fail_msg("%s", probe->detail.text);
}

/* Nothing in our settings holds a peer to TLS 1.2, so this reaches into its context. */
static void limit_version(struct end *end, int version)
{
    SSL *ssl = tls_context_connection(end->context, &(struct ip_addr){0});

    SSL_CTX_set_max_proto_version(SSL_get_SSL_CTX(ssl), version);
    SSL_free(ssl);
}

/* In both versions. The client fails with `words`, or succeeds if that is NULL. */
static void expect(const struct tls_config *client, const struct tls_config *server,
                   const char *modem, const char *words)
{
    for (int version = TLS1_2_VERSION; version <= TLS1_3_VERSION; version++) {
        struct pair pair;

        open_pair(&pair, client, server, modem);
        limit_version(&pair.server, version);
        settle(&pair);
        if (words) {
            expect_detail(&pair.client.probe, STREAM_END_TLS, words);
            assert_true(pair.server.probe.ended && !pair.server.probe.connected);
        } else {
            exchange(&pair, 200 * KIB);
        }
        close_pair(&pair);
    }
}

TEST(a_certificate_must_carry_the_address_or_the_given_name)
{
    expect(TRUSTING(), PLAIN_MODEM, MODEM4, NULL);
    expect(TRUSTING(), PLAIN_MODEM, MODEM6, NULL);
    expect(TRUSTING(), PLAIN_MODEM, "192.0.2.11", "not for 192.0.2.11");
    expect(TRUSTING(.peer_name = "modem.example"), PLAIN_MODEM, "192.0.2.11", NULL);
    expect(TRUSTING(.peer_name = MODEM4), PLAIN_MODEM, "192.0.2.11", NULL);
    expect(TRUSTING(.peer_name = "other.example"), PLAIN_MODEM, MODEM4, "not for other.example");
}

TEST(an_expired_or_foreign_certificate_passes_only_unverified)
{
    expect(TRUSTING(), MODEM(.certificate_file = "expired.pem"), MODEM4, "expired");
    expect(CONFIG(.verify = true, .ca_file = "other-ca.pem"), PLAIN_MODEM, MODEM4, "CA file");
    expect(CONFIG(.verify = false), MODEM(.certificate_file = "expired.pem"), MODEM4, NULL);
}

TEST(a_verifying_server_demands_a_certificate)
{
    const struct tls_config *strict = TRUSTING(.server = true, .certificate_file = "modem.pem");

    expect(TRUSTING(.certificate_file = "gateway.pem"), strict, MODEM4, NULL);
    expect(TRUSTING(), strict, MODEM4, "a certificate");
    expect(TRUSTING(.certificate_file = "other-ca.pem"), strict, MODEM4, "refuses our certificate");
}

TEST(a_pre_shared_key_must_match_and_no_certificate_replaces_it)
{
    expect(CONFIG(.verify = true, KEYED("psk")), MODEM(KEYED("psk")), MODEM4, NULL);
    expect(CONFIG(KEYED("psk")), MODEM(KEYED("other-psk")), MODEM4, "pre-shared key");
    expect(CONFIG(KEYED("psk")), MODEM(.psk_identity = "x", .psk_file = "psk"), MODEM4, "identity");
    expect(CONFIG(KEYED("psk")), PLAIN_MODEM, MODEM4, "pre-shared key");
}

TEST(a_server_with_both_kinds_of_credential_serves_both_kinds_of_client)
{
    const struct tls_config *both = MODEM(.certificate_file = "modem.pem", KEYED("psk"));

    expect(CONFIG(KEYED("psk")), both, MODEM4, NULL);
    expect(TRUSTING(), both, MODEM4, NULL);
}

TEST(the_lowest_version_is_enforced)
{
    struct pair pair;

    open_pair(&pair, TRUSTING(.min_version = "1.3"), PLAIN_MODEM, MODEM4);
    limit_version(&pair.server, TLS1_2_VERSION);
    settle(&pair);
    expect_detail(&pair.client.probe, STREAM_END_TLS, "no TLS version in common");
    close_pair(&pair);
}

static void expect_unusable(const struct tls_config *config, const char *words)
{
    struct error error;

    assert_null(tls_context_open(config, &error));
    if (!strstr(error.text, words))
        fail_msg("%s", error.text);
}

TEST(unusable_credentials_are_explained)
{
    expect_unusable(CONFIG(.ca_file = "none.pem"), "none.pem: No such file");
    expect_unusable(CONFIG(.certificate_file = "modem.pem", .key_file = "ca.pem"), "mismatch");
    expect_unusable(CONFIG(.key_file = "ca.pem"), "needs its certificate");
    expect_unusable(CONFIG(KEYED("short-psk")), "16 to 256 bytes");
    expect_unusable(CONFIG(KEYED("ca.pem")), "in hex");
    expect_unusable(CONFIG(.psk_file = "psk"), "identity");
    expect_unusable(CONFIG(.min_version = "1.1"), "1.2 or 1.3");
    expect_unusable(MODEM(), "needs a certificate or a pre-shared key");
}

TEST(a_handshake_advances_only_in_steps_and_one_at_a_time)
{
    struct pair pair;
    struct end second = {0};

    open_pair(&pair, TRUSTING(), PLAIN_MODEM, MODEM4);
    open_end(&pair, &second, TRUSTING(), MODEM4);
    second.mock.events->connected(second.mock.owner);
    assert_int_equal(pair.client.output.length, 0);
    assert_false(probe_write(&pair.client.probe, 1));
    assert_true(tls_loop_step(pair.loop));
    assert_true(pair.client.output.length > 0 && second.output.length == 0);
    probe_abort(&second.probe);
    assert_false(tls_loop_step(pair.loop));
    assert_true(carry(&pair, &pair.client, &pair.server));
    assert_int_equal(pair.server.output.length, 0);
    tls_context_close(second.context);
    close_pair(&pair);
}

TEST(bytes_may_come_one_at_a_time)
{
    struct pair pair;

    open_pair(&pair, TRUSTING(), PLAIN_MODEM, MODEM4);
    pair.piece_bytes = 1;
    settle(&pair);
    exchange(&pair, 1000);
    close_pair(&pair);
}

TEST(a_flood_during_the_handshake_is_paused_and_then_refused)
{
    static const uint8_t junk[32 * KIB];
    struct pair pair;
    struct stream *mock = &pair.server.mock;

    open_pair(&pair, TRUSTING(), PLAIN_MODEM, MODEM4);
    mock->events->received(mock->owner, junk, sizeof(junk));
    assert_true(pair.server.paused);
    for (unsigned i = 0; i < 8; i++)
        mock->events->received(mock->owner, junk, sizeof(junk));
    settle(&pair);
    expect_detail(&pair.server.probe, STREAM_END_NO_RESOURCES, "no room");
    expect_detail(&pair.client.probe, STREAM_END_TLS, "does it speak TLS");
    close_pair(&pair);
}

TEST(a_failed_connection_keeps_its_own_reason)
{
    struct pair pair;

    open_pair(&pair, TRUSTING(), PLAIN_MODEM, MODEM4);
    hang_up(&pair.client, STREAM_END_LOW_TTL);
    expect_detail(&pair.client.probe, STREAM_END_LOW_TTL, "");
    assert_false(tls_loop_step(pair.loop));
    close_pair(&pair);
}

static void reply_in_pieces(struct probe *probe, size_t length UNUSED)
{
    for (unsigned i = 0; i < 100; i++)
        assert_true(probe_write(probe, 10));
}

TEST(replies_to_one_delivery_share_a_record)
{
    struct pair pair;

    connect_pair(&pair);
    pair.client.probe.drains = 0;
    pair.client.probe.on_received = reply_in_pieces;
    assert_true(probe_write(&pair.server.probe, 1));
    carry(&pair, &pair.server, &pair.client);
    assert_int_equal(stream_backlog(pair.client.probe.stream), 1000 + RECORD_OVERHEAD_1_3);
    settle(&pair);
    assert_int_equal(pair.server.probe.received, 1000);
    assert_int_equal(pair.client.probe.drains, 1);
    close_pair(&pair);
}

static void reply_and_close(struct probe *probe, size_t length)
{
    reply_in_pieces(probe, length);
    probe_close(probe);
}

TEST(closing_in_a_handler_sends_the_replies_and_close_notify)
{
    struct pair pair;

    connect_pair(&pair);
    pair.client.probe.on_received = reply_and_close;
    assert_true(probe_write(&pair.server.probe, 200 * KIB));
    settle(&pair);
    assert_false(pair.client.probe.ended);
    assert_int_equal(pair.server.probe.received, 1000);
    expect_detail(&pair.server.probe, STREAM_END_CLOSED, "");
    assert_string_equal(pair.server.probe.detail.text, "");
    close_pair(&pair);
}

TEST(a_cut_or_a_changed_byte_is_noticed)
{
    struct pair pair;

    connect_pair(&pair);
    assert_true(probe_write(&pair.server.probe, 100));
    queue_data(&pair.server.output)[50] ^= 1;
    hang_up(&pair.server, STREAM_END_CLOSED);
    expect_detail(&pair.server.probe, STREAM_END_CLOSED, "close_notify");
    settle(&pair);
    expect_detail(&pair.client.probe, STREAM_END_TLS, "bad record mac");
    assert_int_equal(pair.client.probe.received, 0);
    close_pair(&pair);
}

TEST(pause_and_the_backlog_limit_pass_through)
{
    struct pair pair;

    connect_pair(&pair);
    stream_pause(pair.client.probe.stream, true);
    assert_true(pair.client.paused);
    assert_false(probe_write(&pair.client.probe, STREAM_BACKLOG_MAX));
    exchange(&pair, 10);

    pair.client.full = true;
    assert_false(probe_write(&pair.client.probe, 10));
    assert_false(pair.client.probe.ended);
    settle(&pair);
    expect_detail(&pair.client.probe, STREAM_END_NO_RESOURCES, "no room");
    close_pair(&pair);
}

static bool stepped(struct tls_loop *loop, const struct probe *probe)
{
    tls_loop_step(loop);
    return probe->connected;
}

TEST(tls_runs_over_our_tcp)
{
    struct rig *rig = rig_on_wire(1, false);
    struct probe *client = &rig->clients[0], *server = &rig->servers[0];
    struct tls_loop *loop = tls_loop_open();
    struct ip_addr modem = rig_addr(MODEM4);
    struct error error;
    struct tls_context *ours = tls_context_open(TRUSTING(), &error);
    struct tls_context *theirs = tls_context_open(PLAIN_MODEM, &error);

    rig_connect(rig, 0, MODEM4, RIG_PORT, false);
    client->stream = tls_wrap(loop, ours, client->stream, &modem);
    RIG_UNTIL(rig, rig->accepted == 1);
    server->stream = tls_wrap(loop, theirs, server->stream, &rig->accepted_remote.addr);
    RIG_UNTIL(rig, stepped(loop, server));
    assert_true(client->connected && probe_write(server, MIB));
    probe_close(server);
    RIG_UNTIL(rig, client->ended);
    assert_int_equal(client->why, STREAM_END_CLOSED);
    assert_true(client->received == MIB && !client->garbled);
    rig_close(&(void *){rig});
    tls_loop_close(loop);
    tls_context_close(ours);
    tls_context_close(theirs);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_certificate_must_carry_the_address_or_the_given_name),
        cmocka_unit_test(an_expired_or_foreign_certificate_passes_only_unverified),
        cmocka_unit_test(a_verifying_server_demands_a_certificate),
        cmocka_unit_test(a_pre_shared_key_must_match_and_no_certificate_replaces_it),
        cmocka_unit_test(a_server_with_both_kinds_of_credential_serves_both_kinds_of_client),
        cmocka_unit_test(the_lowest_version_is_enforced),
        cmocka_unit_test(unusable_credentials_are_explained),
        cmocka_unit_test(a_handshake_advances_only_in_steps_and_one_at_a_time),
        cmocka_unit_test(bytes_may_come_one_at_a_time),
        cmocka_unit_test(a_flood_during_the_handshake_is_paused_and_then_refused),
        cmocka_unit_test(a_failed_connection_keeps_its_own_reason),
        cmocka_unit_test(replies_to_one_delivery_share_a_record),
        cmocka_unit_test(closing_in_a_handler_sends_the_replies_and_close_notify),
        cmocka_unit_test(a_cut_or_a_changed_byte_is_noticed),
        cmocka_unit_test(pause_and_the_backlog_limit_pass_through),
        cmocka_unit_test(tls_runs_over_our_tcp),
    };

    return cmocka_run_group_tests(tests, credentials_make, credentials_remove);
}
