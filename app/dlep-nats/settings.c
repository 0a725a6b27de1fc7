#include "settings.h"

#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "feed/path.h"
#include "nats/jetstream.h"
#include "nats/requests.h"

#define SEPARATORS ", \t"

#define for_each_server(url, list) \
    for (const char *url = (list)->text; *url; url += strlen(url) + 1)

bool server_list_add(struct server_list *list, const char *url, struct error *error)
{
    struct nats_url parsed;
    size_t used = 0, count = 0;

    for_each_server(each, list)
    {
        used += strlen(each) + 1;
        count++;
    }
    if (count == NATS_MAX_SERVERS || used + strlen(url) + 2 > sizeof(list->text))
        return error_set(error, "%d servers and %zu bytes at most", NATS_MAX_SERVERS,
                         sizeof(list->text) - 2);
    stpcpy(list->text + used, url);
    return nats_url_parse(url, &parsed, error);
}

static bool parse_servers(UNUSED const struct setting *setting, const char *text, void *field,
                          struct error *error)
{
    char copy[SETTINGS_VALUE_MAX], *rest = copy;

    snprintf(copy, sizeof(copy), "%s", text);
    for (const char *url; (url = strsep(&rest, SEPARATORS));)
        if (url[0] && !server_list_add(field, url, error))
            return false;
    return true;
}

static void print_servers(UNUSED const struct setting *setting, const void *field,
                          struct writer *out)
{
    for_each_server(url, (const struct server_list *)field) setting_print_item(out, url);
}

static void describe_servers(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "up to %d URLs", NATS_MAX_SERVERS);
}

/* With a `min` of zero it may be empty. */
static bool parse_token(const struct setting *setting, const char *text, void *field,
                        struct error *error)
{
    if ((text[0] || setting->min > 0) && !nats_name_check(text, error))
        return false;
    stpcpy(field, text);
    return true;
}

static void print_token(UNUSED const struct setting *setting, const void *field, struct writer *out)
{
    setting_printf(out, "%s", (const char *)field);
}

static void describe_token(UNUSED const struct setting *setting, struct writer *out)
{
    setting_printf(out, "letters, digits, `_` and `-`");
}

static const struct setting_type setting_servers = {parse_servers, print_servers, describe_servers};
static const struct setting_type setting_token = {parse_token, print_token, describe_token};

static const char *const allowed_names[] = {[REQUESTS_ALLOW_NONE] = "off",
                                            [REQUESTS_ALLOW_READING] = REQUESTS_READ,
                                            [REQUESTS_ALLOW_ACTING] = REQUESTS_ACT,
                                            NULL};

#define PLAIN(field, type) SETTING_PLAIN(struct nats_settings, field, type)
#define RANGE(field, type, min, max) SETTING_RANGE(struct nats_settings, field, type, min, max)
#define NAME(field) RANGE(field, token, 1, 0)

static const struct setting table[] = {
    {"gateway", "name", "dlepgw", SETTING_COMMON, RANGE(name, text, 0, FEED_NAME_MAX),
     "The gateway to follow (--name)"},
    {"gateway", "key", "", SETTING_COMMON, PLAIN(gateway, token),
     "Its unique name in NATS; by default HOSTNAME_NAME (--gateway)"},
    {"gateway", "heartbeat", "1s", 0, RANGE(heartbeat_ns, duration, 10 * NS_PER_MS, NS_PER_MINUTE),
     "The status's period (--heartbeat)"},

    {"nats", "servers", "", SETTING_COMMON, PLAIN(servers, servers),
     "nats://HOST[:PORT] or tls://HOST[:PORT] (--server, repeatable)"},
    {"nats", "bucket", REQUESTS_DEFAULT_BUCKET, 0, NAME(bucket),
     "The bucket, made on disk if missing (--bucket)"},
    {"nats", "replicas", "1", SETTING_COMMON, RANGE(replicas, count, 1, JETSTREAM_MAX_REPLICAS),
     "How many servers hold a new bucket (--replicas)"},
    {"nats", "domain", "", 0, PLAIN(domain, token),
     "Its JetStream domain; by default the server's (--domain)"},
    {"nats", "timeout", "10s", 0, RANGE(timeout_ns, duration, NS_PER_S, 10 * NS_PER_MINUTE),
     "The wait for a handshake step or JetStream, before trying the next server"},

    {"login", "creds", "", 0, PLAIN(credentials_path, path),
     "A user's JWT and NKey seed (--creds)"},
    {"login", "user", "", 0, PLAIN(user, text), "A user's name (--user)"},
    {"login", "password-file", "", 0, PLAIN(password_path, path),
     "Its first line is the password (--password-file)"},
    {"login", "token-file", "", 0, PLAIN(token_path, path),
     "Its first line is a token (--token-file)"},

    {"tls", "required", "off", 0, PLAIN(tls, switch),
     "Require TLS; a tls:// URL, tls.ca or tls.cert implies it (--tls)"},
    {"tls", "ca", "", 0, PLAIN(ca_path, path),
     "Trusted authorities, in PEM; by default the system's (--ca)"},
    {"tls", "cert", "", 0, PLAIN(certificate_path, path), "A client certificate, in PEM (--cert)"},
    {"tls", "key", "", 0, PLAIN(key_path, path), "Its key (--key)"},

    {"requests", "allow", "off", SETTING_COMMON,
     SETTING_NAMED(struct nats_settings, requests, choice, allowed_names),
     "The requests to accept: none, show, or all (--requests)"},
    {"requests", "prefix", REQUESTS_DEFAULT_PREFIX, 0, NAME(prefix), "Their subjects' first token"},
};

const struct schema nats_schema = {table, .count = ARRAY_SIZE(table)};

static const char *or_null(const char *text)
{
    return text[0] ? text : NULL;
}

bool nats_settings_access(const struct nats_settings *settings, struct nats_access *access,
                          struct error *error)
{
    *access = (struct nats_access){
        .credentials_path = or_null(settings->credentials_path),
        .user = or_null(settings->user),
        .password_path = or_null(settings->password_path),
        .token_path = or_null(settings->token_path),
        .ca_path = or_null(settings->ca_path),
        .certificate_path = or_null(settings->certificate_path),
        .key_path = or_null(settings->key_path),
        .tls = settings->tls,
    };
    for_each_server(url, &settings->servers) access->servers[access->server_count++] = url;
    if (access->server_count == 0)
        return error_set(error,
                         "name the NATS server, as in --server nats://HOST:4222 or nats.servers");
    return nats_access_complete(access, error);
}

static void name_after_host(struct nats_settings *settings)
{
    char host[HOST_NAME_MAX + 1] = "";

    gethostname(host, sizeof(host) - 1);
    snprintf(settings->gateway, sizeof(settings->gateway), "%s_%.*s", host,
             (int)(sizeof(settings->gateway) - sizeof(host) - 1), settings->name);
    for (char *at = settings->gateway; *(at += strspn(at, NATS_NAME_CHARACTERS));)
        *at = '-';
}

bool nats_settings_complete(struct nats_settings *settings, struct error *error)
{
    struct nats_access access;

    if (!settings->gateway[0])
        name_after_host(settings);
    return nats_settings_access(settings, &access, error);
}
