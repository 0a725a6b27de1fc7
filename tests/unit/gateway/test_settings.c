/* The table of settings, and the scopes of ports and modems. */
#include "unit.h"

#include <stdio.h>

#include "dlep/dlep.h"
#include "modules/dlep/settings/policy.h"
#include "modules/modules.h"
#include "modules/stateless/settings.h"

static void set(struct settings *settings, const char *name, const char *value)
{
    struct error error = {""};

    settings_set(settings, name, value, &error);
    assert_string_equal(error.text, "");
}

static void assert_refused(const char *name, const char *value, const char *wanted)
{
    struct settings *settings = settings_new(modules);
    struct error error = {""};

    assert_false(settings_set(settings, name, value, &error) && settings_check(settings, &error));
    if (!strstr(error.text, wanted))
        fail_msg("'%s' lacks '%s'", error.text, wanted);
    settings_free(settings);
}

TEST(every_default_is_valid_and_prints_as_it_is_written)
{
    struct settings *settings = settings_new(modules);
    struct error error;

    for (size_t i = 0; i < settings->schema.count; i++) {
        const struct setting *setting = &settings->schema.table[i];
        void *field = (char *)settings + setting->offset;

        assert_true(setting_parse(setting, setting->default_value, field, &error));
        assert_string_equal(setting_print(setting, field).text, setting->default_value);
    }
    assert_true(settings_check(settings, &error));
    assert_int_equal(settings->tuning.filters.bands.rate_bp, 1000);
    assert_int_equal(settings->tuning.filters.flaps.half_life_ns, 5000000000);
    assert_int_equal(dlep_settings_of(settings)->policy.port, 854);
    assert_memory_equal(&stateless_settings_of(settings)->codes, &stateless_default_codes,
                        sizeof(stateless_default_codes));
    settings_free(settings);
}

TEST(a_refusal_names_the_setting_and_what_would_do)
{
    assert_refused("dampening.halflife", "1s", "the nearest is dampening.half-life");
    assert_refused("dlep.settle", "1s", "the nearest is hysteresis.settle");
    assert_refused("dlep.heartbeat-interval", "999ms", "dlep.heartbeat-interval: '999ms' is not");
    assert_refused("dlep.tolerate", "low-ttl,lowttl", "'lowttl' is not one of low-ttl, ");
    assert_refused("dlep.group4", "ff02::1", "not an IPv4 multicast address");
    assert_refused("dlep.peer-type", "a\nb", "not printable");
    assert_refused("stateless.setup-radio", "02:aa:00:00:00:01", "is not RADIO=up or");
    assert_refused("stateless.setup-radio", "02:aa=up", "not six bytes");
    assert_refused("stateless.setup-destination", "02:aa:00:00:00:01=02:00:00:00:00:01+x",
                   "'x' is not an address");
    assert_refused("stateless.setup-interval", "6s", "stateless.setup-hold-time (6s) is not above");
    assert_refused("workers.cpus", "3-1", "list of CPUs");
    assert_refused("gateway.name", "../x", "gateway.name");
    assert_refused("port.g0.address", "192.0.2.1", "with its prefix length");
    assert_refused("port.g0 .vlan", "1", "takes letters, digits");
    assert_refused("port.g0.vlan", "4095", "not a VLAN");
    assert_refused("modem.192.0.2.2.allow", "::/0",
                   "the keys here are connect, name and those that --help marks [modem]");
    assert_refused("modem.224.0.0.1.connect", "on", "not a modem's");
    assert_refused("modem.192.0.2.2%g9.connect", "on", "no port g9");
}

TEST(contradictions_are_named)
{
    assert_refused("dampening.reuse", "2001", "dampening.reuse (2001) is above");
    assert_refused("dampening.max-suppress", "5s", "caps the penalty at 2000");
    assert_refused("dlep.reconnect-min", "9s", "above dlep.reconnect-max");
}

static struct dlep_policy policy_of(const struct settings *settings, unsigned port,
                                    const char *modem)
{
    struct ip_endpoint endpoint;
    struct dlep_policy policy;

    assert_true(ip_endpoint_parse(modem, 854, &endpoint));
    policy_resolve(settings, (struct settings_place){port, &endpoint, 0}, &policy);
    return policy;
}

static unsigned tolerances_of(const struct settings *settings, unsigned port, const char *modem)
{
    return policy_of(settings, port, modem).tolerances;
}

TEST(the_narrowest_scope_wins_whatever_the_order)
{
    struct settings *settings = settings_new(modules);

    set(settings, "modem.192.0.2.2:4854.tolerate", "none");
    set(settings, "Modem 192.0.2.2.DLEP.Tolerate", "undeclared-metrics");
    set(settings, "port.g0.vlan", "0");
    set(settings, "port.g0.100.tolerate", "all");
    set(settings, "port.g0.100.tolerate", "unnegotiated-items");
    set(settings, "dlep.tolerate", "low-ttl");
    assert_string_equal(settings->ports[1].name, "g0.100");
    assert_int_equal(tolerances_of(settings, 0, "192.0.2.3"), DLEP_TOLERATE_LOW_TTL);
    assert_int_equal(tolerances_of(settings, 1, "192.0.2.3"), DLEP_TOLERATE_UNNEGOTIATED_ITEMS);
    assert_int_equal(tolerances_of(settings, 1, "192.0.2.2"), DLEP_TOLERATE_UNDECLARED_METRICS);
    assert_int_equal(tolerances_of(settings, 1, "192.0.2.2:4854"), 0);
    settings_free(settings);
}

static void copy_setting(void *copy, const char *section, const char *key, const char *value,
                         UNUSED const char *help)
{
    char name[SETTINGS_TEXT_MAX];

    snprintf(name, sizeof(name), "%s.%s", section, key);
    set(copy, name, value);
}

static void note_name(void *names, const char *name)
{
    sprintf(strchr(names, '\0'), "%s ", name);
}

TEST(a_listing_reads_back_and_a_reload_keeps_what_is_fixed)
{
    struct settings *running = settings_new(modules), *next = settings_new(modules);
    char names[200] = "";
    struct error error;

    assert_non_null(settings_add_port(running, "xdp:g0", "7", &error));
    set(running, "port.g0.7.address", "192.0.2.1/24, 2001:db8::1/64");
    set(running, "port.g0.7.discovery", "no");
    set(running, "modem.[2001:db8::2]:854%g0.7.tls.mode", "require");
    set(running, "access.ignore", "01:00:5e 33:33");
    set(running, "hysteresis.rate", "2.25%");
    settings_visit(running, copy_setting, next);
    settings_keep_fixed(next, running, note_name, names);
    assert_string_equal(names, "");
    assert_int_equal(next->tuning.filters.bands.rate_bp, 225);
    assert_int_equal(next->access.ignore.items[1].mac, 0x3333);
    assert_string_equal(next->ports[0].port, "xdp:g0");

    set(next, "workers.count", "2");
    set(next, "port.g0.7.discovery", "yes");
    set(next, "port.g0.7.tolerate", "low-ttl");
    set(next, "port.g1.vlan", "1");
    settings_keep_fixed(next, running, note_name, names);
    assert_string_equal(names, "port workers.count ");
    assert_int_equal(next->workers, 1);
    assert_int_equal(next->port_count, 1);

    struct ip_endpoint modem;
    struct dlep_policy policy;

    assert_true(ip_endpoint_parse("2001:db8::2", 854, &modem));
    policy_resolve(next, (struct settings_place){0, &modem, 0}, &policy);
    assert_false(policy.discovery);
    assert_int_equal(policy.tolerances, DLEP_TOLERATE_LOW_TTL);
    assert_int_equal(policy.tls_mode, TLS_MODE_REQUIRE);
    settings_free(running);
    settings_free(next);
}

TEST(the_longest_prefix_wins_between_a_port_and_a_modem)
{
    static const struct {
        const char *scope, *modem;
    } steps[] = {
        {"port.g0", "2001:db9::1"},
        {"modem.0.0.0.0/0", "10.0.0.1"},
        {"modem.2001:db8::/33", "2001:db8:7fff::1"},
        {"modem.192.0.2.77/24", "192.0.2.128"},
        {"modem.192.0.2.0/25", "192.0.2.127"},
        {"modem.192.0.2.0/30%g0", "192.0.2.3:4854"},
        {"modem.192.0.2.2/32", "192.0.2.2"},
    };
    struct settings *settings = settings_new(modules), *copy = settings_new(modules);
    char name[SETTINGS_TEXT_MAX];

    for (size_t i = ARRAY_SIZE(steps); i-- > 0;) {
        snprintf(name, sizeof(name), "%s.tolerate", steps[i].scope);
        set(settings, name, dlep_tolerance_names[i]);
    }
    set(settings, "port.g1.vlan", "0");
    settings_visit(settings, copy_setting, copy);
    for (size_t i = 0; i < ARRAY_SIZE(steps); i++)
        assert_int_equal(tolerances_of(copy, 0, steps[i].modem), 1u << i);
    assert_int_equal(tolerances_of(copy, 1, "192.0.2.3"), tolerances_of(copy, 0, "192.0.2.127"));
    assert_int_equal(tolerances_of(copy, 1, "2001:db8:8000::1"), 0);
    settings_free(settings);
    settings_free(copy);
    assert_refused("modem.192.0.2.0/24.connect", "on", "a prefix cannot be connected to");
    assert_refused("modem.192.0.2.0/33.tolerate", "all", "is not a prefix of modems");
    assert_refused("modem.192.0.2.0/24%g9.tolerate", "all", "192.0.2.0/24%g9: the gateway has no");
}

static const struct dlep_private *private_named(const struct dlep_policy *policy, const char *name)
{
    for (size_t i = 0; i < policy->offer.privates.count; i++)
        if (strcmp(policy->offer.privates.entries[i].name, name) == 0)
            return &policy->offer.privates.entries[i];
    return NULL;
}

TEST(a_profile_stands_for_three_settings_in_its_scope_whatever_the_order)
{
    static const char *const given[][2] = {
        {"dlep.profile", "oonf"},
        {"dlep.tolerate", "no-heartbeats"},
        {"dlep.private-extensions", "65520:65415:signal:signed:2.5%"},
        {"port.g0.vlan", "0"},
        {"modem.192.0.2.2.profile", "cisco-sim"},
        {"modem.192.0.2.3.profile", "emane"},
        {"modem.192.0.2.3.session-metrics", "override"},
        {"modem.192.0.2.4.tolerate", "reserved-bits"},
    };

    for (int backwards = 0; backwards <= 1; backwards++) {
        struct settings *first = settings_new(modules), *settings = settings_new(modules);

        for (size_t n = 0, last = ARRAY_SIZE(given) - 1; n <= last; n++)
            set(first, given[backwards ? last - n : n][0], given[backwards ? last - n : n][1]);
        settings_visit(first, copy_setting, settings);

        struct dlep_policy policy = policy_of(settings, 0, "192.0.2.9");

        assert_int_equal(policy.tolerances, dlep_profile_rules[DLEP_PROFILE_OONF].tolerances |
                                                DLEP_TOLERATE_NO_HEARTBEATS);
        assert_int_equal(policy.session_metrics, SESSION_METRICS_DEFAULTS);
        assert_int_equal(private_named(&policy, "signal")->band, 250);
        assert_true(private_named(&policy, "signal")->band_is_relative);
        assert_int_equal(private_named(&policy, "noise")->band, 3000);
        assert_int_equal(policy.offer.privates.count,
                         dlep_settings_of(first)->policy.offer.privates.count);

        policy = policy_of(settings, 0, "192.0.2.2");
        assert_int_equal(policy.tolerances,
                         DLEP_TOLERATE_LOW_TTL | DLEP_TOLERATE_INCOMPLETE_LINK_RESPONSE);
        assert_int_equal(policy.session_metrics, SESSION_METRICS_OVERRIDE);
        assert_int_equal(policy.offer.privates.count, 0);
        assert_int_equal(policy_of(settings, 0, "192.0.2.3").session_metrics,
                         SESSION_METRICS_OVERRIDE);

        policy = policy_of(settings, 0, "192.0.2.4");
        assert_int_equal(policy.tolerances, DLEP_TOLERATE_RESERVED_BITS);
        assert_non_null(private_named(&policy, "noise"));
        settings_free(first);
        settings_free(settings);
    }
}

TEST(every_profile_is_valid_and_one_that_does_not_fit_is_refused)
{
    struct settings *settings = settings_new(modules);
    struct error error;

    for (size_t i = 0; dlep_profile_names[i]; i++) {
        set(settings, "dlep.profile", dlep_profile_names[i]);
        assert_true(settings_check(settings, &error));
    }
    set(settings, "dlep.profile", "oonf");
    set(settings, "dlep.private-extensions", "10 11 12 13 14 15 16 17 18 19 20 21 22 23");
    assert_false(settings_check(settings, &error));
    assert_non_null(strstr(error.text, "with those of the profile: the list has more than 24"));
    settings_free(settings);
}

TEST(bands_and_own_addresses_are_checked)
{
    struct settings *settings = settings_new(modules);

    set(settings, "dlep.own-addresses", "192.0.2.1 2001:db8::/32");
    assert_int_equal(dlep_settings_of(settings)->policy.offer.addresses.count, 2);
    set(settings, "dlep.own-addresses", "none");
    assert_int_equal(dlep_settings_of(settings)->policy.offer.addresses.count, 0);
    settings_free(settings);
    assert_refused("dlep.private-extensions", "any", "add the item");
    assert_refused("dlep.private-extensions", "0:65408:x", "the extension is a number from 1");
    assert_refused("dlep.private-extensions", "any:65408:x:text:3", "only an unsigned or a signed");
    assert_refused("dlep.private-extensions", "any:65408:x:signed:-3", "the band is a whole");
    assert_refused("dlep.private-extensions", "any:65408:x:signed:101%", "up to 100%");
    assert_refused("dlep.private-extensions", "any:65408:x:signed:3:4", "[:TYPE[:BAND]]");
    assert_refused("dlep.own-addresses", "10.0.0.0/8,10.1.0.0/8", "10.0.0.0/8 is given twice");
    assert_refused("dlep.own-addresses", "router", "not an address or a subnet");
    assert_refused("dlep.heartbeat-threshold", "1", "from 2 to 100");
}

TEST(the_codes_and_experiments_of_draft_14_read_back_or_are_refused)
{
    static const char *const values[][2] = {
        {"status-codes", "0,9,3-6,255"},
        {"experiments", "stats,stats:32:snr:signed:3,plain"},
    };
    struct settings *settings = settings_new(modules);
    struct error error;
    size_t found = 0;

    for (size_t i = 0; i < settings->schema.count; i++) {
        const struct setting *setting = &settings->schema.table[i];
        void *field = (char *)settings + setting->offset;

        for (size_t n = 0; n < ARRAY_SIZE(values); n++) {
            if (strcmp(setting->key, values[n][0]) != 0)
                continue;
            assert_true(setting_parse(setting, values[n][1], field, &error));
            assert_string_equal(setting_print(setting, field).text, values[n][1]);
            found++;
        }
    }
    assert_int_equal(found, ARRAY_SIZE(values));
    set(settings, "port.g0.port", "22222");
    set(settings, "draft14.enabled", "on");
    assert_false(settings_check(settings, &error));
    assert_non_null(strstr(error.text, "is also dlep.port on g0"));
    settings_free(settings);
    assert_refused("draft14.status-codes", "0-5", "give 7 codes");
    assert_refused("draft14.status-codes", "0-7", "give 7 codes");
    assert_refused("draft14.status-codes", "0-5,5", "5 is given twice");
    assert_refused("draft14.status-codes", "250-256", "under 256");
    assert_refused("draft14.experiments", "a,b,c,d,e", "more than 4");
    assert_refused("draft14.experiments", "a:256:x", "an item under 256");
    assert_refused("draft14.experiments", "a:8:x", "is in draft14.item-codes");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_default_is_valid_and_prints_as_it_is_written),
        cmocka_unit_test(a_refusal_names_the_setting_and_what_would_do),
        cmocka_unit_test(contradictions_are_named),
        cmocka_unit_test(the_codes_and_experiments_of_draft_14_read_back_or_are_refused),
        cmocka_unit_test(the_narrowest_scope_wins_whatever_the_order),
        cmocka_unit_test(the_longest_prefix_wins_between_a_port_and_a_modem),
        cmocka_unit_test(a_profile_stands_for_three_settings_in_its_scope_whatever_the_order),
        cmocka_unit_test(every_profile_is_valid_and_one_that_does_not_fit_is_refused),
        cmocka_unit_test(bands_and_own_addresses_are_checked),
        cmocka_unit_test(a_listing_reads_back_and_a_reload_keeps_what_is_fixed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
