/* DTN nodes on virtual time: what they send as they come and go, and what their truth says. */
#include "unit.h"

#include <stdlib.h>

#include "sim/protocols/nodes.h"
#include "sim/scenario/command.h"
#include "sim/truth.h"

#define NODES 3
#define STEP_NS (10 * NS_PER_MS)

/* It stands in for lib/io. */
struct air {
    struct sim_config config;
    struct sim *sim;
    struct sim_script script;
    struct timers timers;
    uint64_t now_ns, sent_ns[NODES];
    io_datagram_fn *received;
};

bool io_listen(UNUSED struct io *io, UNUSED unsigned interface, UNUSED uint16_t port,
               UNUSED io_accept_fn *accept, UNUSED void *context, UNUSED struct error *error)
{
    return false;
}

struct io_socket *io_socket_open(struct io *io, UNUSED unsigned interface, UNUSED uint16_t port,
                                 io_datagram_fn *received, UNUSED void *context,
                                 UNUSED struct error *error)
{
    ((struct air *)io)->received = received;
    return (struct io_socket *)io;
}

bool io_socket_join(UNUSED struct io_socket *socket, const struct ip_addr *group,
                    UNUSED struct error *error)
{
    return strcmp(ip_addr_text(group).text, "224.0.0.142") == 0;
}

bool io_socket_send(struct io_socket *socket, const struct io_datagram *datagram)
{
    struct air *air = (struct air *)socket;

    air->sent_ns[ip_addr_bytes4(&datagram->source.addr)[3] - 1] = air->now_ns;
    return true;
}

static int setup(void **state)
{
    struct air *air = *state = calloc(1, sizeof(*air));

    air->config = sim_defaults();
    air->config.protocol = LINK_PROTOCOL_IPND;
    air->config.modems = NODES;
    air->config.heartbeat_ms = 1500; /* so the period is 2 s */
    ip_addr_parse("192.0.2.1", &air->config.first_address);
    timers_init(&air->timers, 0);
    air->sim = sim_open(&air->config, (struct io *)air, &air->timers, 0, &(struct error){0});
    return !air->sim;
}

static int teardown(void **state)
{
    sim_close(((struct air *)*state)->sim);
    free(*state);
    return 0;
}

/* Lines with semicolons between. */
static void play(struct air *air, const char *lines)
{
    char text[128], *rest = text;
    struct sim_command command;
    struct error error;

    snprintf(text, sizeof(text), "%s", lines);
    for (char *line; (line = strsep(&rest, ";"));) {
        assert_true(sim_command_parse(line, &air->config, &command, &error));
        while (sim_script_run(&air->script, air->sim, &command, &error) != SIM_DONE) {
            assert_true(air->now_ns < 100 * NS_PER_S);
            sim_step(air->sim, air->now_ns += STEP_NS);
            timers_run(&air->timers, air->now_ns);
        }
    }
}

/* For each node: - if the truth lacks it, 1 if it is one-way, and 2 if it is bidirectional. */
static void expect_truth(const struct air *air, const char *expected)
{
    char text[1024], found[] = "---";
    FILE *file = fmemopen(text, sizeof(text), "w");

    sim_truth_write(air->sim, file);
    fclose(file);
    for (const char *at = text; (at = strstr(at, "ipn:100")); at++)
        found[at[strlen("ipn:100")] - '1'] =
            strstr(at, "\"bidirectional\":")[strlen("\"bidirectional\":")] == 't' ? '2' : '1';
    assert_string_equal(found, expected);
}

static void a_node_is_in_the_truth_until_it_has_been_silent_for_three_periods(void **state)
{
    static const uint8_t router[] = {4, 9, 0, 0, 3, 'a', ':', 'b', 60};
    struct air *air = *state;

    play(air, "modem 3;reboot 3s;sync");
    expect_truth(air, "11-");
    air->received(air->sim, 0, &(struct io_datagram){.payload = {router, sizeof(router)}});
    play(air, "wait 3s;ready");
    expect_truth(air, "222");
    play(air, "modem 2;terminate 20s;wait 4s");
    expect_truth(air, "222");
    play(air, "sync");
    expect_truth(air, "2-2");
    assert_in_range(air->now_ns - air->sent_ns[1], 6 * NS_PER_S, 6 * NS_PER_S + STEP_NS);
    play(air, "wait 20s");
    expect_truth(air, "222");
}

static void flaps_take_the_first_nodes_away_until_the_load_stops(void **state)
{
    struct air *air = *state;

    play(air, "sync;set flappers 70%;set flap-time 10s;set flap-rate 100;wait 1s;stop;sync");
    expect_truth(air, "--1");
    play(air, "wait 10s");
    expect_truth(air, "111");
}

static void commands_about_destinations_are_refused(void **state)
{
    const struct air *air = *state;
    char line[] = "up 02:00:00:00:01:01";
    struct sim_command command;
    struct error error;

    assert_false(sim_command_parse(line, &air->config, &command, &error));
    assert_non_null(strstr(error.text, "for modems"));
}

#define air_test(name) cmocka_unit_test_setup_teardown(name, setup, teardown)

int main(void)
{
    const struct CMUnitTest tests[] = {
        air_test(a_node_is_in_the_truth_until_it_has_been_silent_for_three_periods),
        air_test(flaps_take_the_first_nodes_away_until_the_load_stops),
        air_test(commands_about_destinations_are_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
