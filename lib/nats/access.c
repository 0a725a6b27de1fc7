#include "nats/access.h"

#include <ctype.h>
#include <stdio.h>
#include <sys/stat.h>

#include "base/text.h"
#include "nats/nkey.h"
#include "nats/wire.h"

#define DEFAULT_PORT 4222
#define CREDENTIALS_MAX (64 * KIB)

static bool copy_text(char *out, size_t capacity, struct span text)
{
    return (size_t)snprintf(out, capacity, "%.*s", NATS_TEXT(text)) < capacity;
}

static struct span trim(const char *text)
{
    while (isspace((unsigned char)*text))
        text++;

    struct span span = span_of_string(text);

    while (span.length > 0 && isspace(span.data[span.length - 1]))
        span.length--;
    return span;
}

static bool skip_scheme(struct span *text, const char *scheme)
{
    size_t length = strlen(scheme);

    if (text->length < length || strncasecmp((const char *)text->data, scheme, length) != 0)
        return false;
    *text = span_after(*text, length);
    return true;
}

bool nats_url_parse(const char *text, struct nats_url *url, struct error *error)
{
    struct span rest = trim(text), host;
    bool is_empty = rest.length == 0;
    uint64_t port = DEFAULT_PORT;

    *url = (struct nats_url){.tls = skip_scheme(&rest, "tls://")};
    if (!url->tls && !skip_scheme(&rest, "nats://") && !skip_scheme(&rest, "tcp://") &&
        strstr(text, "://"))
        return error_set(error, "a server's URL begins with nats:// or tls://");

    const uint8_t *at = memrchr(rest.data, '@', rest.length);

    if (at && !copy_text(url->login, sizeof(url->login), (struct span){rest.data, at - rest.data}))
        return error_set(error, "the login in a server's URL is too long");
    rest = span_after(rest, at ? at + 1 - rest.data : 0);
    rest = nats_split(&rest, '/');
    if (nats_skip(&rest, "[")) {
        host = nats_split(&rest, ']');
        nats_skip(&rest, ":");
    } else {
        host = nats_split(&rest, ':');
    }
    if (is_empty || (rest.length && (!nats_number(rest, &port) || !port || port > UINT16_MAX)) ||
        !copy_text(url->host, sizeof(url->host), host.length ? host : span_of_string("localhost")))
        return error_set(error, "write a server's URL as nats://HOST[:PORT], with an IPv6 address "
                                "in brackets");
    url->port = port;
    return true;
}

bool nats_access_complete(struct nats_access *access, struct error *error)
{
    struct nats_url url;

    for (unsigned i = 0; i < access->server_count; i++) {
        if (!nats_url_parse(access->servers[i], &url, error))
            return false;
        access->tls |= url.tls;
    }
    if (!access->user != !access->password_path)
        return error_set(error, "--user and --password-file go together");
    if (!access->certificate_path != !access->key_path)
        return error_set(error, "--cert and --key go together");
    access->tls |= access->ca_path || access->certificate_path;
    return true;
}

bool nats_access_url(const struct nats_access *access, unsigned server, struct nats_url *url,
                     struct error *error)
{
    struct nats_url other;

    if (!nats_url_parse(access->servers[server], url, error))
        return false;
    if (access->user || access->token_path)
        return true;
    for (unsigned i = 0; i < access->server_count && !url->login[0]; i++)
        if (nats_url_parse(access->servers[i], &other, error))
            memcpy(url->login, other.login, sizeof(url->login));
    return true;
}

/* As much of the file as fits, terminated. */
static bool read_text(const char *path, char *text, size_t capacity, struct error *error)
{
    FILE *file = fopen(path, "re");

    if (!file)
        return error_set(error, "cannot read %s: %m", path);
    setvbuf(file, NULL, _IONBF, 0);
    text[fread(text, 1, capacity - 1, file)] = '\0';
    fclose(file);
    return true;
}

/* A failure leaves `kept` as it was. */
static bool read_secret(const char *path, char kept[NATS_SECRET_MAX], struct error *error)
{
    char secret[NATS_SECRET_MAX];

    if (!read_text(path, secret, sizeof(secret), error))
        return false;

    size_t length = strcspn(secret, "\r\n");
    bool good = length > 0 && length < NATS_SECRET_MAX - 1;

    if (good)
        snprintf(kept, NATS_SECRET_MAX, "%.*s", (int)length, secret);
    explicit_bzero(secret, sizeof(secret));
    return good || error_set(error, "%s must begin with a line of 1 to %d bytes", path,
                             NATS_SECRET_MAX - 2);
}

static bool add_secret(struct json_object *connect, const char *member, const char *path,
                       char kept[NATS_SECRET_MAX], struct error *error)
{
    struct stat status;

    /* To open a named pipe again would wait for a writer. */
    if (!kept[0] || (stat(path, &status) == 0 && S_ISREG(status.st_mode)))
        read_secret(path, kept, error);
    json_object_object_add(connect, member, json_object_new_string(kept));
    return kept[0];
}

static bool add_jwt(struct json_object *connect, const char *path, const char *nonce,
                    struct error *error)
{
    char text[CREDENTIALS_MAX];
    bool good = read_text(path, text, sizeof(text), error) &&
                (nkey_sign_in(text, nonce, connect, error) || error_prefix(error, "%s", path));

    explicit_bzero(text, sizeof(text));
    return good;
}

static void add_login(struct json_object *connect, const char *login)
{
    const char *colon = strchrnul(login, ':');
    bool has_password = colon[0] && colon[1];

    json_object_object_add(connect, has_password ? "user" : "auth_token",
                           json_object_new_string_len(login, (int)(colon - login)));
    if (has_password)
        json_object_object_add(connect, "pass", json_object_new_string(colon + 1));
}

bool nats_access_sign_in(const struct nats_access *access, const struct nats_url *url,
                         struct nats_secrets *kept, const char *nonce, struct json_object *connect,
                         struct error *error)
{
    if (access->credentials_path && !add_jwt(connect, access->credentials_path, nonce, error))
        return false;
    if (url->login[0]) {
        add_login(connect, url->login);
        return true;
    }
    if (access->user)
        json_object_object_add(connect, "user", json_object_new_string(access->user));
    return (!access->user ||
            add_secret(connect, "pass", access->password_path, kept->password, error)) &&
           (!access->token_path ||
            add_secret(connect, "auth_token", access->token_path, kept->token, error));
}
