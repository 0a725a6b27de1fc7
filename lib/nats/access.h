/* Where the servers are, and how a client proves who it is. */
#pragma once

#include <json.h>
#include <netdb.h>
#include <string.h>

#include "base/error.h"

#define NATS_MAX_SERVERS 16
#define NATS_NAME_MAX 128 /* of a bucket, a gateway or a domain, with the terminator */
#define NATS_NAME_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-"
#define NATS_SECRET_MAX 1024

/* A text that is not set is NULL. */
struct nats_access {
    const char *servers[NATS_MAX_SERVERS];
    unsigned server_count;
    const char *credentials_path, *user, *password_path, *token_path;
    const char *ca_path, *certificate_path, *key_path;
    bool tls;
};

/* [nats:// or tls://][USER:PASSWORD@ or TOKEN@]HOST[:PORT] */
struct nats_url {
    bool tls;
    char login[NATS_SECRET_MAX];
    char host[NI_MAXHOST];
    uint16_t port;
};

/* What the files held when they were last read, or empty. */
struct nats_secrets {
    char password[NATS_SECRET_MAX], token[NATS_SECRET_MAX];
};

/* The error leaves the URL out, since it may hold a password. */
bool nats_url_parse(const char *text, struct nats_url *url, struct error *error);

/* Whether the text can be one token of a subject and of a key. */
static inline bool nats_name_check(const char *text, struct error *error)
{
    size_t length = strspn(text, NATS_NAME_CHARACTERS);

    return (length > 0 && length < NATS_NAME_MAX && !text[length]) ||
           error_set(error, "use 1 to %d of A-Z a-z 0-9 _ -", NATS_NAME_MAX - 1);
}

/* Checks the URLs and that each half of a pair has the other, and sets `tls` if any implies it. */
bool nats_access_complete(struct nats_access *access, struct error *error);

/* If it has no login, and there is no user or token, it gets the first login of the other URLs. */
bool nats_access_url(const struct nats_access *access, unsigned server, struct nats_url *url,
                     struct error *error);

/*
 * Adds the credentials to a CONNECT. It reads their files each time, so they can be renewed. A
 * password or token from a pipe, or from a file that has since gone, is taken from `kept`.
 */
bool nats_access_sign_in(const struct nats_access *access, const struct nats_url *url,
                         struct nats_secrets *kept, const char *nonce, struct json_object *connect,
                         struct error *error);
