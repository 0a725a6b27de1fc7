/* The scenario language, and the settings that it shares with the command line. */
#include "unit.h"

#include <stdlib.h>

#include "sim/scenario/command.h"

#define MAC "02:00:00:00:01:0a"

static const char *const privates[] = {"65521:65411:snr:signed", "65521:65412:note:text",
                                       "65521:65413:raw", "65522:65414:n:unsigned", "65523"};

/* The line in plain spelling, or its error. */
static void understand(const char *line, char *out, size_t capacity)
{
    struct sim_config config = sim_defaults();
    struct sim_command command;
    struct error error;
    char *copy = strdup(line);
    FILE *file = fmemopen(out, capacity, "w");

    config.modems = 10;
    for (size_t i = 0; i < ARRAY_SIZE(privates); i++)
        assert_true(dlep_privates_add(&config.offer.privates, privates[i], &error));
    ip_addr_parse("192.0.2.2", &config.first_address);
    if (sim_command_parse(copy, &config, &command, &error))
        sim_command_write(&command, file);
    else
        fputs(error.text, file);
    fclose(file);
    out[strcspn(out, "\n")] = '\0';
    free(copy);
}

TEST(each_spelling_reads_as_the_plain_one)
{
    static const char *const cases[][2] = {
        {"", ""},
        {"UP 02-00-00-00-01-0A CDRR = 2.5 M Latency 3 ms rlqr=90% 198.51.100.1 2001:DB8::1/48",
         "up " MAC " cdrr=2500000 latency=3000 rlqr=90 +198.51.100.1 +2001:db8::/48"},
        {"update " MAC " mtu=65535 mdrr=18446744073709551615 latency=7 -192.0.2.1",
         "update " MAC " mdrr=18446744073709551615 latency=7 mtu=65535 -192.0.2.1"},
        {"fade " MAC " 1.5 s cdrt=1k", "fade " MAC " 1500ms cdrt=1000"},
        {"Session_Update resources=0", "session-update resources=0"},
        {"up " MAC "/0A0b0C0d ::/0 direct Hop-Count=3 latency_max=9ms latency_min=1ms",
         "up " MAC "/0a0b0c0d latency_min=1000 latency_max=9000 hop_count=3 direct +::/0"},
        {"update " MAC " SNR=-2 note=hi raw=00ff n=0x07",
         "update " MAC " snr=0xfffffffffffffffe note=0x6869 raw=0x00ff n=0x07"},
        {"session-update snr=-9223372036854775808 raw=0x",
         "session-update snr=0x8000000000000000 raw=0x"},
        {"Pause", "pause"},
        {"pause 0200.2400.0001 1", "pause 02:00:24:00:00:01 1"},
        {"restart " MAC " 2 0", "restart " MAC " 0 2"},
        {"grant 2 1.5 k", "grant 2 1500"},
        {"modem all", "modem 1-10"},
        {"modem 3", "modem 3-3"},
        {"modem 192.0.2.11", "modem 10-10"},
        {"reboot", "reboot 0s"},
        {"terminate 2m", "terminate 2m"},
        {"set RATE=Unlimited", "set rate unlimited"},
        {"set crossing 6.25 %", "set crossing 6.25%"},
        {"set flap_time 0.5s", "set flap-time 500ms"},
        {"truth My File=1.json", "truth \"My File=1.json\""},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        for (size_t side = 0; side < 2; side++) {
            char text[sizeof(struct error)] = "";

            understand(cases[i][side], text, sizeof(text));
            assert_string_equal(text, cases[i][1]);
        }
    }
}

TEST(a_mistake_is_named)
{
    static const char *const cases[][2] = {
        {"jump", "there is no command 'jump'"},
        {"=", "there is no command"},
        {"up", "expected a MAC"},
        {"up 02:00:00:00:00:00:00:01", "expected a MAC"},
        {"up " MAC " cdr=1", "'cdr' is neither an address nor a metric"},
        {"up " MAC " cdrr", "cdrr takes bits a second"},
        {"up " MAC " cdrr=1,5M", "not '1,5M'"},
        {"up " MAC " cdrr=1 cdrr=2", "cdrr is given twice"},
        {"up " MAC " 192.0.2.1 +192.0.2.1", "192.0.2.1 is given twice"},
        {"up " MAC " -192.0.2.1", "has no address to drop"},
        {"up " MAC " rlqr=101", "from 0 to 100"},
        {"up " MAC " rlqr=1.5", "a whole number"},
        {"up " MAC " mtu=65536", "from 0 to 65535"},
        {"up " MAC " latency=0.5us", "latency takes a time"},
        {"down " MAC " cdrr=1", "down does not take 'cdrr'"},
        {"fade " MAC " 1s", "fade needs the metrics"},
        {"up " MAC "/01 ::/0", "needs an identifier of 4 bytes"},
        {"up " MAC "/ ::/0", "expected a MAC"},
        {"up " MAC "/00000001", "needs an address or a subnet"},
        {"up " MAC " hop_count=0", "from 1 to 255"},
        {"up " MAC " hop_count=1 direct", "direct needs a hop_count above 1"},
        {"session-update hop_count=2", "'hop_count' is neither"},
        {"up " MAC " latency_min=1", "go together"},
        {"up " MAC " snr=9223372036854775808", "no value for 65521:65411:snr:signed"},
        {"up " MAC " n=-1", "no value for"},
        {"up " MAC " raw=abc", "no value for"},
        {"up " MAC " raw", "no value for"},
        {"up " MAC " snr=1 snr=2", "snr is given twice"},
        {"wait 5", "expected a duration"},
        {"wait 1000000m", "up to a year"},
        {"modem 0", "from 1 to 10"},
        {"modem 11", "from 1 to 10"},
        {"modem 5-4", "'5-4' is not all"},
        {"modem 192.0.2.1", "an address of the fleet"},
        {"set speed 1", "there is no setting 'speed'"},
        {"set modems 2", "cannot change during a run"},
        {"set per-write 0", "per-write takes 1 to 1024, not '0'"},
        {"set rate fast", "or unlimited"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        char text[sizeof(struct error)] = "";

        understand(cases[i][0], text, sizeof(text));
        if (!strstr(text, cases[i][1]))
            fail_msg("'%s' gave '%s'", cases[i][0], text);
    }
}

TEST(a_line_takes_addresses_up_to_its_limit)
{
    char line[2048] = "session-update", text[sizeof(line)];

    for (unsigned i = 0; i < SIM_LINE_ADDRESSES; i++)
        sprintf(strchr(line, '\0'), " +192.0.2.%u", i);
    understand(line, text, sizeof(text));
    assert_string_equal(text, line);
    sprintf(strchr(line, '\0'), " 192.0.2.200");
    understand(line, text, sizeof(text));
    assert_string_equal(text, "a line takes at most 64 addresses");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_spelling_reads_as_the_plain_one),
        cmocka_unit_test(a_mistake_is_named),
        cmocka_unit_test(a_line_takes_addresses_up_to_its_limit),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
