/* The router's requests, against a socket that plays the gateway. Lines are docs/control.md's. */
#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "fixture.h"

static const struct dlepfeed_request down = {
    .size = sizeof(down), .type = DLEPFEED_ASK_DOWN, .modem = "192.0.2.2"};

struct exchange {
    struct dlepfeed_call *call;
    int peer;
    char request[512];
};

static int listen_as_gateway(void)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);

    assert_int_equal(dlepfeed_path(NAME, "sock", address.sun_path, sizeof(address.sun_path)), 0);
    assert_int_equal(bind(fd, (struct sockaddr *)&address, sizeof(address)), 0);
    assert_int_equal(listen(fd, 1), 0);
    return fd;
}

static struct exchange begin(const struct dlepfeed_request *request)
{
    int listener = listen_as_gateway();
    struct exchange exchange = {.call = dlepfeed_call_start(NAME, request, NULL)};

    assert_non_null(exchange.call);
    exchange.peer = accept(listener, NULL, NULL);
    assert_true(read(exchange.peer, exchange.request, sizeof(exchange.request) - 1) > 0);
    close(listener);
    unlink(path_of("sock"));
    return exchange;
}

static void say(const struct exchange *exchange, const char *text)
{
    assert_int_equal(write(exchange->peer, text, strlen(text)), strlen(text));
}

/* The gateway says this much more, and hangs up. */
static struct dlepfeed_answer *end(struct exchange exchange, const char *text,
                                   struct dlepfeed_error *error)
{
    say(&exchange, text);
    close(exchange.peer);

    struct dlepfeed_answer *answer = dlepfeed_call_finish(exchange.call, PATIENCE_MS, error);

    dlepfeed_call_close(exchange.call);
    return answer;
}

static void expect_failure(const char *text, int code)
{
    struct dlepfeed_error error;

    if (end(begin(&down), text, &error) || error.code != code)
        fail_msg("%s did not give %s", text, strerror(code));
}

TEST(a_request_is_one_line_whatever_its_modem_is_called)
{
    struct dlepfeed_address addresses[2];
    struct dlepfeed_request request = {
        .size = sizeof(request),
        .type = DLEPFEED_ASK_LINK,
        .modem = "a\"\n\\",
        .mac = {{2, 0, 0, 0, 1, 1}, 6},
        .timeout_ms = 5,
        .add = addresses,
        .add_count = 2,
        .metrics = {.present = 1 << DLEPFEED_CDRT, .cdrr = 1, .cdrt = UINT64_MAX},
    };

    assert_int_equal(dlepfeed_address_parse("198.51.100.1", &addresses[0]), 0);
    assert_int_equal(dlepfeed_address_parse("2001:DB8::/32", &addresses[1]), 0);

    struct exchange exchange = begin(&request);

    assert_string_equal(exchange.request,
                        "{\"command\":\"link-request\",\"modem\":\"a\\u0022\\u000a\\u005c\","
                        "\"mac\":\"02:00:00:00:01:01\",\"timeout_ms\":5,"
                        "\"metrics\":{\"cdrt\":18446744073709551615},"
                        "\"add\":[\"198.51.100.1\",\"2001:db8::/32\"]}\n");
    assert_null(end(exchange, "", NULL));
}

TEST(an_answer_may_come_in_pieces_and_with_members_of_a_later_gateway)
{
    struct exchange exchange = begin(&down);
    struct pollfd source = {dlepfeed_call_fd(exchange.call), POLLIN, 0};

    say(&exchange, "{\"ok\":true,\"status\":2,\"status_name\":\"Request Denied\",\"new\":[{\"a\":");
    assert_int_equal(poll(&source, 1, PATIENCE_MS), 1);
    assert_null(dlepfeed_call_finish(exchange.call, 0, NULL));
    assert_int_equal(errno, EAGAIN);
    assert_int_equal(poll(&source, 1, 0), 0);

    struct dlepfeed_answer *answer =
        end(exchange,
            "-1.5e3},null], \"status_text\":\"\\\"é\\u001b\\u0041\\/\",\"metrics\":{\"new\":1,"
            "\"cdrr\":18446744073709551615},\"addresses\":[\"::\"],\"subnets\":[\"0.0.0.0/0\"]}\n",
            NULL);

    assert_non_null(answer);
    assert_int_equal(answer->status, 2);
    assert_string_equal(answer->status_name, "Request Denied");
    assert_string_equal(answer->status_text, "\"é?A/");
    assert_int_equal(answer->metrics.present, 1 << DLEPFEED_CDRR);
    assert_int_equal(answer->metrics.cdrr, UINT64_MAX);
    assert_int_equal(answer->address_count, 2);
    assert_string_equal(dlepfeed_address_text(&answer->addresses[1]).text, "0.0.0.0/0");
    dlepfeed_answer_free(answer);
}

TEST(each_failure_has_its_code)
{
    expect_failure("{\"ok\":false,\"code\":\"invalid\",\"error\":\"\"}\n", EINVAL);
    expect_failure("{\"ok\":false,\"code\":\"not-found\"}\n", ESRCH);
    expect_failure("{\"ok\":false,\"code\":\"refused\"}\n", EBUSY);
    expect_failure("{\"ok\":false,\"code\":\"timeout\"}\n", ETIMEDOUT);
    expect_failure("{\"ok\":false,\"code\":\"cancelled\"}\n", ECANCELED);
    expect_failure("{\"ok\":false,\"code\":\"new\"}\n", EIO);
    expect_failure("{\"ok\":true}", ECONNRESET);
}

TEST(a_malformed_answer_is_refused)
{
    static const char *const members[] = {
        "",
        "\"status\":256",
        "\"status\":01",
        "\"status\":-1",
        "\"status\":1.5",
        "\"metrics\":{\"cdrr\":18446744073709551616}",
        "\"addresses\":[\"192.0.2.1/33\"]",
        "\"addresses\":[1]",
        "\"error\":\"\\x\"",
        "\"error\":\"\\u12\"",
        "\"error\":\"\t\"",
        "\"new\":[[[[[[[[[1]]]]]]]]]",
        "\"new\":1}{",
    };
    const char *whole = "{\"ok\":true,\"status_text\":\"\\u0041\\\\\",\"new\":[1,{}]}";
    char line[128];

    for (size_t i = 0; i < ARRAY_SIZE(members); i++) {
        snprintf(line, sizeof(line), "{\"ok\":true,%s}\n", members[i]);
        expect_failure(line, EBADMSG);
    }
    for (int length = 0; whole[length]; length++) {
        snprintf(line, sizeof(line), "%.*s\n", length, whole);
        expect_failure(line, EBADMSG);
    }
    expect_failure("{}\n", EBADMSG);
}

static void expect_unsent(const char *name, struct dlepfeed_request request, int code,
                          const char *words)
{
    struct dlepfeed_error error;

    assert_null(dlepfeed_ask(name, &request, &error));
    assert_int_equal(errno, code);
    assert_non_null(strstr(error.text, words));
}

TEST(a_request_that_cannot_be_sent_says_why)
{
    const uint32_t size = sizeof(down), type = down.type;

    expect_unsent("a/b", down, EINVAL, "name");
    expect_unsent(NAME, (struct dlepfeed_request){.type = type}, EINVAL, "size");
    expect_unsent(NAME, (struct dlepfeed_request){.size = size}, EINVAL, "type");
    expect_unsent(NAME, (struct dlepfeed_request){.size = size, .type = type}, EINVAL, "modem");
    expect_unsent(NAME, (struct dlepfeed_request){size, type, "m", .add_count = 257}, EINVAL,
                  "256");
    expect_unsent(NAME, down, ENOENT, "no such socket");
    close(listen_as_gateway());
    expect_unsent(NAME, down, ECONNREFUSED, "no longer runs");
    unlink(path_of("sock"));
}

TEST(only_whole_addresses_and_subnets_are_read)
{
    static const char *const bad[] = {"", "192.0.2", "192.0.2.1/", "::/129", "::/+1", "::/1x"};
    struct dlepfeed_address address;

    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        assert_int_equal(dlepfeed_address_parse(bad[i], &address), -EINVAL);
    assert_int_equal(dlepfeed_address_parse("2001:db8::2", &address), 0);

    struct dlepfeed_modem modem = {.address = address, .port = 854, .interface = "g0"};

    assert_string_equal(dlepfeed_modem_name(&modem).text, "[2001:db8::2]:854%g0");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_request_is_one_line_whatever_its_modem_is_called),
        cmocka_unit_test(an_answer_may_come_in_pieces_and_with_members_of_a_later_gateway),
        cmocka_unit_test(each_failure_has_its_code),
        cmocka_unit_test(a_malformed_answer_is_refused),
        cmocka_unit_test(a_request_that_cannot_be_sent_says_why),
        cmocka_unit_test(only_whole_addresses_and_subnets_are_read),
    };

    return cmocka_run_group_tests(tests, folder_setup, folder_teardown);
}
