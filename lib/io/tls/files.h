/* Files of credentials, parsed once and shared by the contexts that name them. */
#pragma once

#include <openssl/sha.h>
#include <openssl/ssl.h>

#include "io/tls.h"

#define TLS_PSK_MIN_BYTES 16
#define TLS_PSK_MAX_BYTES 256

enum tls_file_kind {
    TLS_FILE_AUTHORITIES, /* with their CRLs; an empty path stands for the system's */
    TLS_FILE_CERTIFICATE,
    TLS_FILE_KEY,
    TLS_FILE_PSK,
    TLS_FILE_KINDS,
};

struct tls_file {
    unsigned references;
    enum tls_file_kind kind;
    uint8_t digest[SHA256_DIGEST_LENGTH]; /* of its contents */
    X509_STORE *store;
    X509 *certificate;
    STACK_OF(X509) * chain;                    /* after the certificate; NULL for none */
    uint8_t fitting_key[SHA256_DIGEST_LENGTH]; /* the last key file found to go with it */
    EVP_PKEY *key;
    uint8_t *psk;
    size_t psk_length;
    char path[];
};

/* A new reference, or NULL. */
struct tls_file *tls_cache_file(struct tls_cache *cache, enum tls_file_kind kind, const char *path,
                                struct error *error);

/* Takes NULL. */
void tls_file_release(struct tls_file *file);

/* Says that the file cannot be used, with OpenSSL's reason, and is false. */
bool tls_file_failed(const struct tls_file *file, struct error *error);

/* A new reference to what all connections of that role have in common, or NULL. */
SSL_CTX *tls_cache_role(struct tls_cache *cache, bool server);

const char *tls_reason_text(unsigned long code);
