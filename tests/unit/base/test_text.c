/* Addresses, numbers and foreign text. */
#include "unit.h"

#include "base/text.h"
#include "model/link.h"

static struct ip_addr addr(const char *text)
{
    struct ip_addr parsed;

    assert_true(ip_addr_parse(text, &parsed));
    return parsed;
}

static bool has_host(const char *prefix_text, const char *host_text)
{
    struct ip_prefix prefix;
    struct ip_addr host = addr(host_text);

    assert_true(ip_prefix_parse(prefix_text, &prefix));
    return ip_prefix_has_host(&prefix, &host);
}

TEST(a_prefix_holds_only_hosts_of_its_own_family_and_range)
{
    assert_true(has_host("192.0.2.1/24", "192.0.2.254"));
    assert_false(has_host("192.0.2.1/24", "192.0.2.255"));
    assert_false(has_host("192.0.2.1/24", "192.0.3.1"));
    assert_true(has_host("192.0.2.0/31", "192.0.2.1"));
    assert_false(has_host("0.0.0.0/0", "224.0.0.117"));
    assert_false(has_host("::/0", "192.0.2.1"));
    assert_true(has_host("2001:db8::/33", "2001:db8:7fff::1"));
    assert_false(has_host("2001:db8::/33", "2001:db8:8000::1"));
    assert_false(has_host("2001:db8::1", "2001:db8::2"));
}

TEST(endpoints_parse_in_all_four_forms_and_no_other)
{
    static const char *const good[][2] = {
        {"192.0.2.2", "192.0.2.2:854"},
        {"192.0.2.2:4854", "192.0.2.2:4854"},
        {"fe80::2", "[fe80::2]:854"},
        {"[fe80::2]", "[fe80::2]:854"},
        {"[2001:db8::2]:65535", "[2001:db8::2]:65535"},
    };
    static const char *const bad[] = {
        "",         "modem",        "192.0.2.2:",  "192.0.2.2:0", "192.0.2.2:65536",
        "[fe80::2", "[fe80::2]854", "192.0.2.2:+1"};
    struct ip_endpoint endpoint;

    for (size_t i = 0; i < ARRAY_SIZE(good); i++) {
        assert_true(ip_endpoint_parse(good[i][0], 854, &endpoint));
        assert_string_equal(ip_endpoint_text(&endpoint).text, good[i][1]);
    }
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        assert_false(ip_endpoint_parse(bad[i], 854, &endpoint));
}

TEST(a_mac_keeps_its_length_and_leading_zeroes)
{
    uint64_t mac;

    assert_int_equal(mac_parse("00-0A-00-00-01-ff", &mac), 6);
    assert_int_equal(mac, 0x000a000001ff);
    assert_string_equal(mac_text(mac, 6).text, "00:0a:00:00:01:ff");
    assert_int_equal(mac_parse("02:00:00:ff:fe:00:00:01", &mac), 8);
    assert_int_equal(mac_parse("02:00:00:ff:fe:00:00:01:02", &mac), 0);
    assert_int_equal(mac_parse("0200.24aB.0001", &mac), 6);
    assert_int_equal(mac, 0x020024ab0001);
    assert_int_equal(mac_parse("0200.00ff.fe00.0001", &mac), 8);
    assert_int_equal(mac_parse("0100.5e", &mac), 3);
    assert_int_equal(mac_parse("0200.2400.0001.", &mac), 0);
    assert_int_equal(mac_parse("0200.24:00.0001", &mac), 0);
    assert_int_equal(mac_parse("200.2400.1", &mac), 0);
    assert_int_equal(mac_parse("10.10.10.10", &mac), 0);
    assert_int_equal(mac_parse("02:0", &mac), 0);
    assert_int_equal(mac_parse("02:", &mac), 0);
}

TEST(a_subnet_loses_its_host_bits_and_differs_from_an_address)
{
    struct link_address items[2], subnet, host, full;
    struct link_addresses set = {items, 0, ARRAY_SIZE(items)};

    assert_true(link_address_parse("198.51.100.255/25", &subnet));
    assert_string_equal(link_address_text(&subnet).text, "198.51.100.128/25");
    assert_true(link_address_parse("2001:db8::1", &host));
    assert_true(link_address_parse("2001:db8::1/128", &full));

    assert_int_equal(link_addresses_edit(&set, &full, true), LINK_EDIT_DONE);
    assert_int_equal(link_addresses_edit(&set, &host, false), LINK_EDIT_INCONSISTENT);
    assert_int_equal(link_addresses_edit(&set, &host, true), LINK_EDIT_DONE);
    assert_int_equal(link_addresses_edit(&set, &host, true), LINK_EDIT_INCONSISTENT);
    assert_int_equal(link_addresses_edit(&set, &subnet, true), LINK_EDIT_FULL);
    assert_int_equal(link_addresses_edit(&set, &host, false), LINK_EDIT_DONE);
    assert_int_equal(set.count, 1);
    assert_memory_equal(&items[0], &full, sizeof(full));
}

TEST(durations_need_a_unit_and_never_round_or_overflow)
{
    static const char *const bad[] = {"5",    "s",        "-1s",          "1.s",
                                      "1e3s", "0.0001us", "5y",           "1s1h",
                                      "1m30", "1m1m",     "18446744074s", "99999999999999999999us"};
    uint64_t ns;

    assert_true(text_parse_duration("1.5 s", &ns));
    assert_int_equal(ns, 1500000000);
    assert_string_equal(text_duration(ns).text, "1500ms");
    assert_true(text_parse_duration("2m", &ns));
    assert_int_equal(ns, 120000000000);
    assert_true(text_parse_duration("0", &ns));
    assert_int_equal(ns, 0);
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        assert_false(text_parse_duration(bad[i], &ns));
}

TEST(times_and_rates_are_read_as_people_write_them)
{
    static const struct {
        bool (*parse)(const char *text, uint64_t *value);
        uint64_t value;
        const char *texts[10];
    } rows[] = {
        {text_parse_duration,
         5400000000000,
         {"90m", "90 Min", "1.5h", "1h30m", "1 hour 30 minutes"}},
        {text_parse_duration, 15000000000, {"15s", "15 sec", "15 Seconds", "15000msec", ".25m"}},
        {text_parse_duration, 93600000000000, {"1d02h", "26hrs"}},
        {text_parse_duration, 800000, {"800us", "800 \u00b5s", "800\u03bcs", "800000ns"}},
        {text_parse_rate,
         10000000,
         {"10M", "10m", "10Mbps", "10 Mb/s", "10mbit", "10 MBit/s", "10000kbps", "10000000 bps",
          "0.01Gb"}},
    };
    static const char *const no_rates[] = {"10MB/s", "10MBps", "10MB",   "10Mibit",  "0.5bps",
                                           "Mbps",   "1,5M",   "10 M 5", "20000000T"};
    uint64_t value;

    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        for (const char *const *text = rows[i].texts; *text; text++) {
            assert_true(rows[i].parse(*text, &value));
            assert_int_equal(value, rows[i].value);
        }
    }
    for (size_t i = 0; i < ARRAY_SIZE(no_rates); i++)
        assert_false(text_parse_rate(no_rates[i], &value));
}

TEST(macs_are_read_as_each_vendor_prints_them)
{
    static const char *const same[] = {"0200-240a-0001", "020024-0A0001", "2:0:24:a:0:1",
                                       "0200240A0001"};
    static const char *const bad[] = {"0200",      "020024",          "0200240a00",
                                      "020024-0a", "2:0:0:0:0:0:0:1", "2::24:a:0:1"};
    uint64_t mac;

    for (size_t i = 0; i < ARRAY_SIZE(same); i++) {
        assert_int_equal(mac_parse(same[i], &mac), 6);
        assert_int_equal(mac, 0x0200240a0001);
    }
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        assert_int_equal(mac_parse(bad[i], &mac), 0);
}

TEST(counts_and_percentages_are_exact)
{
    uint64_t value;

    assert_true(text_parse_count("2.5M", &value));
    assert_int_equal(value, 2500000);
    assert_true(text_parse_count("18446744073709551615", &value));
    assert_int_equal(value, UINT64_MAX);
    assert_false(text_parse_count("1.5", &value));
    assert_true(text_parse_percent("2.25 %", &value));
    assert_int_equal(value, 225);
    assert_false(text_parse_percent("100.01%", &value));
}

static void assert_sanitized(const char *raw, size_t capacity, const char *wanted)
{
    char out[64];

    assert_string_equal(text_sanitize(out, capacity, span_of_string(raw)), wanted);
}

TEST(foreign_text_loses_controls_and_keeps_letters)
{
    assert_sanitized("r\xc3\xa4\xf0\x9f\x93\xa1", 64, "r\xc3\xa4\xf0\x9f\x93\xa1");
    assert_sanitized("a\n\x1b[2J\x7f", 64, "a\\x0a\\x1b[2J\\x7f");
    assert_sanitized("\xc2\x9b", 64, "\\xc2\\x9b");          /* CSI */
    assert_sanitized("\xe2\x80\xa8", 64, "\\xe2\\x80\\xa8"); /* line separator */
    assert_sanitized("\xc0\xaf", 64, "\\xc0\\xaf");          /* overlong */
    assert_sanitized("\xed\xa0\x80", 64, "\\xed\\xa0\\x80"); /* surrogate */
    assert_sanitized("\xff\xe2\x82", 64, "\\xff\\xe2\\x82"); /* cut short */
    assert_sanitized("ab\xe2\x82\xac", 5, "ab");
}

TEST(siphash_gives_the_value_in_its_paper)
{
    const struct hash_key key = {0x0706050403020100, 0x0f0e0d0c0b0a0908};
    const uint8_t message[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14};

    assert_int_equal(hash_bytes(&key, message, sizeof(message)), 0xa129ca6149be45e5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_prefix_holds_only_hosts_of_its_own_family_and_range),
        cmocka_unit_test(endpoints_parse_in_all_four_forms_and_no_other),
        cmocka_unit_test(a_mac_keeps_its_length_and_leading_zeroes),
        cmocka_unit_test(a_subnet_loses_its_host_bits_and_differs_from_an_address),
        cmocka_unit_test(durations_need_a_unit_and_never_round_or_overflow),
        cmocka_unit_test(times_and_rates_are_read_as_people_write_them),
        cmocka_unit_test(macs_are_read_as_each_vendor_prints_them),
        cmocka_unit_test(counts_and_percentages_are_exact),
        cmocka_unit_test(foreign_text_loses_controls_and_keeps_letters),
        cmocka_unit_test(siphash_gives_the_value_in_its_paper),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
