#include "io/tls/files.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <unistd.h>

#include "base/map.h"

#define FILE_MAX_BYTES (64 * MIB)

struct cached {
    struct map_node node;
    struct tls_file *file;
    bool is_current; /* compared with the disk since this cache was opened */
};

struct tls_cache {
    struct map files;
    SSL_CTX *roles[2]; /* a client's and a server's */
};

const char *tls_reason_text(unsigned long code)
{
    if (ERR_SYSTEM_ERROR(code))
        return strerror(ERR_GET_REASON(code));
    return ERR_reason_error_string(code) ?: "unknown error";
}

static bool refuse(const struct tls_file *file, const char *reason, struct error *error)
{
    static const char *const names[] = {
        [TLS_FILE_AUTHORITIES] = "authorities",
        [TLS_FILE_CERTIFICATE] = "certificate",
        [TLS_FILE_KEY] = "key (in PEM, with no passphrase)",
        [TLS_FILE_PSK] = "pre-shared key",
    };

    ERR_clear_error();
    return error_set(error, "cannot load the TLS %s %s: %s", names[file->kind], file->path, reason);
}

bool tls_file_failed(const struct tls_file *file, struct error *error)
{
    return refuse(file, tls_reason_text(ERR_get_error()), error);
}

/* OpenSSL would ask at the terminal. */
static int no_passphrase(char *buffer UNUSED, int size UNUSED, int writing UNUSED,
                         void *context UNUSED)
{
    return -1;
}

/* Returns what is wrong, or NULL. */
static const char *add_authorities(X509_STORE *store, STACK_OF(X509_INFO) * items)
{
    bool has_certificate = false;

    for (int i = 0; i < sk_X509_INFO_num(items); i++) {
        const X509_INFO *item = sk_X509_INFO_value(items, i);

        /* OpenSSL would take it for a full list, and forget the earlier revocations. */
        if (item->crl && X509_CRL_get_ext_by_NID(item->crl, NID_delta_crl, -1) >= 0)
            return "it holds a delta CRL; use the authority's full CRL";
        if ((item->x509 && !X509_STORE_add_cert(store, item->x509)) ||
            (item->crl && !X509_STORE_add_crl(store, item->crl)))
            return "out of memory";
        if (item->crl)
            X509_STORE_set_flags(store, X509_V_FLAG_CRL_CHECK | X509_V_FLAG_CRL_CHECK_ALL);
        has_certificate |= item->x509 != NULL;
    }
    return has_certificate ? NULL : "it holds no certificate in PEM";
}

static bool parse_authorities(struct tls_file *file, BIO *contents, struct error *error)
{
    file->store = X509_STORE_new();
    if (!file->store)
        return tls_file_failed(file, error);
    if (!file->path[0])
        return X509_STORE_set_default_paths(file->store) || tls_file_failed(file, error);

    STACK_OF(X509_INFO) *items = PEM_X509_INFO_read_bio(contents, NULL, no_passphrase, NULL);

    if (!items)
        return tls_file_failed(file, error);

    const char *problem = add_authorities(file->store, items);

    sk_X509_INFO_pop_free(items, X509_INFO_free);
    return !problem || refuse(file, problem, error);
}

static bool parse_certificate(struct tls_file *file, BIO *contents, struct error *error)
{
    file->certificate = PEM_read_bio_X509_AUX(contents, NULL, no_passphrase, NULL);
    if (!file->certificate)
        return tls_file_failed(file, error);
    for (X509 *next; (next = PEM_read_bio_X509(contents, NULL, no_passphrase, NULL));) {
        file->chain = file->chain ?: sk_X509_new_null();
        if (!file->chain || sk_X509_push(file->chain, next) <= 0) {
            X509_free(next);
            return refuse(file, "out of memory", error);
        }
    }
    return ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE ||
           tls_file_failed(file, error);
}

static bool parse_key(struct tls_file *file, BIO *contents, struct error *error)
{
    file->key = PEM_read_bio_PrivateKey(contents, NULL, no_passphrase, NULL);
    return file->key || tls_file_failed(file, error);
}

static bool parse_psk(struct tls_file *file, BIO *contents, struct error *error)
{
    char hex[4 * TLS_PSK_MAX_BYTES];
    uint8_t key[TLS_PSK_MAX_BYTES];
    size_t length = 0;

    BIO_read_ex(contents, hex, sizeof(hex) - 1, &length);
    while (length > 0 && isspace((unsigned char)hex[length - 1]))
        length--;
    hex[length] = '\0';

    const bool good = OPENSSL_hexstr2buf_ex(key, sizeof(key), &file->psk_length, hex, ':') &&
                      file->psk_length >= TLS_PSK_MIN_BYTES;

    file->psk = good ? OPENSSL_memdup(key, file->psk_length) : NULL;
    OPENSSL_cleanse(hex, sizeof(hex));
    OPENSSL_cleanse(key, sizeof(key));
    if (good)
        return file->psk || refuse(file, "out of memory", error);
    return error_set(
        error, "%s must hold a key of %u to %u bytes in hex, such as `openssl rand -hex 32` makes",
        file->path, TLS_PSK_MIN_BYTES, TLS_PSK_MAX_BYTES);
}

static bool (*const parsers[])(struct tls_file *file, BIO *contents, struct error *error) = {
    [TLS_FILE_AUTHORITIES] = parse_authorities,
    [TLS_FILE_CERTIFICATE] = parse_certificate,
    [TLS_FILE_KEY] = parse_key,
    [TLS_FILE_PSK] = parse_psk,
};

/* Returns zero or an errno. A memory BIO wipes what it frees. */
static int read_into(BIO *contents, const char *path)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    char bytes[4 * KIB];
    ssize_t length;
    int code = 0;

    if (fd < 0)
        return errno;
    while (code == 0 && (length = read(fd, bytes, sizeof(bytes))) != 0) {
        if (length < 0)
            code = errno == EINTR ? 0 : errno;
        else if (BIO_ctrl_pending(contents) + length > FILE_MAX_BYTES)
            code = EFBIG;
        else if (BIO_write(contents, bytes, (int)length) != length)
            code = ENOMEM;
    }
    close(fd);
    OPENSSL_cleanse(bytes, sizeof(bytes));
    return code;
}

/* The system's authorities are OpenSSL's to read. Their bundle, if any, shows a change. */
static bool read_file(struct tls_file *file, BIO *contents, struct error *error)
{
    const char *bundle = getenv(X509_get_default_cert_file_env()) ?: X509_get_default_cert_file();
    const int code = read_into(contents, file->path[0] ? file->path : bundle);
    char *data;

    if (code != 0 && file->path[0])
        return refuse(file, strerror(code), error);

    const size_t length = BIO_get_mem_data(contents, &data);

    BIO_set_mem_eof_return(contents, 0);
    return SHA256((const uint8_t *)data, length, file->digest) || tls_file_failed(file, error);
}

void tls_file_release(struct tls_file *file)
{
    if (!file || --file->references > 0)
        return;
    X509_STORE_free(file->store);
    X509_free(file->certificate);
    sk_X509_pop_free(file->chain, X509_free);
    EVP_PKEY_free(file->key);
    OPENSSL_clear_free(file->psk, file->psk_length);
    free(file);
}

static struct tls_file *hold(struct tls_file *file)
{
    file->references++;
    return file;
}

/* What the path holds now: a new reference to `known`, if that is still the same. */
static struct tls_file *load(enum tls_file_kind kind, const char *path, struct tls_file *known,
                             struct error *error)
{
    struct tls_file *file = calloc(1, sizeof(*file) + strlen(path) + 1);
    BIO *contents = BIO_new(BIO_s_mem());

    if (file) {
        file->references = 1;
        file->kind = kind;
        memcpy(file->path, path, strlen(path) + 1);
    }

    const bool was_read =
        file && contents ? read_file(file, contents, error) : error_set(error, "out of memory");
    const bool is_same =
        was_read && known && memcmp(known->digest, file->digest, sizeof(file->digest)) == 0;
    const bool is_new = was_read && !is_same && parsers[kind](file, contents, error);

    BIO_free(contents);
    ERR_clear_error();
    if (is_new)
        return file;
    tls_file_release(file);
    return is_same ? hold(known) : NULL;
}

static struct cached *add(struct tls_cache *cache, struct tls_file *file, uint64_t hash)
{
    struct cached *cached = calloc(1, sizeof(*cached));

    if (!cached || !map_insert(&cache->files, &cached->node, hash)) {
        free(cached);
        return NULL;
    }
    cached->file = hold(file);
    return cached;
}

static struct cached *find(const struct tls_cache *cache, enum tls_file_kind kind, const char *path,
                           uint64_t hash)
{
    map_for_each_match(node, &cache->files, hash) {
        struct cached *cached = container_of(node, struct cached, node);

        if (cached->file->kind == kind && strcmp(cached->file->path, path) == 0)
            return cached;
    }
    return NULL;
}

struct tls_file *tls_cache_file(struct tls_cache *cache, enum tls_file_kind kind, const char *path,
                                struct error *error)
{
    const uint64_t hash = hash_bytes(&(struct hash_key){0}, path, strlen(path));
    struct cached *cached = find(cache, kind, path, hash);

    if (cached && cached->is_current)
        return hold(cached->file);

    struct tls_file *file = load(kind, path, cached ? cached->file : NULL, error);

    if (!file)
        return NULL;
    if (!cached) {
        cached = add(cache, file, hash);
    } else if (cached->file != file) {
        tls_file_release(cached->file);
        cached->file = hold(file);
    }
    if (cached) /* without memory for it, the file is only not shared */
        cached->is_current = true;
    return file;
}

static SSL_CTX *open_role(bool server)
{
    static const unsigned char session_context[] = "dlep";
    SSL_CTX *ssl = SSL_CTX_new(server ? TLS_server_method() : TLS_client_method());

    if (!ssl)
        return NULL;
    /*
     * Renegotiation would run a handshake inside io_poll. No session resumes, so that each
     * connection's certificate is checked against the CRLs of its time.
     */
    SSL_CTX_set_options(ssl, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
    SSL_CTX_set_session_cache_mode(ssl, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(ssl, 0);
    /* To OpenSSL a pre-shared key in TLS 1.3 is a resumption, and so needs this all the same. */
    if (server)
        SSL_CTX_set_session_id_context(ssl, session_context, sizeof(session_context));
    SSL_CTX_set_mode(ssl, SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_dh_auto(ssl, true);
    return ssl;
}

static SSL_CTX *hold_role(SSL_CTX *role)
{
    return role && SSL_CTX_up_ref(role) ? role : NULL;
}

SSL_CTX *tls_cache_role(struct tls_cache *cache, bool server)
{
    cache->roles[server] = cache->roles[server] ?: open_role(server);
    return hold_role(cache->roles[server]);
}

struct tls_cache *tls_cache_open(const struct tls_cache *earlier)
{
    struct tls_cache *cache = calloc(1, sizeof(*cache));

    if (!cache || !earlier)
        return cache;
    for (size_t i = 0; i < ARRAY_SIZE(cache->roles); i++)
        cache->roles[i] = hold_role(earlier->roles[i]);
    map_for_each(node, &earlier->files) {
        const struct cached *cached = container_of(node, struct cached, node);

        /* One that neither the earlier settings nor any context uses is forgotten. */
        if (cached->is_current || cached->file->references > 1)
            add(cache, cached->file, node->hash);
    }
    return cache;
}

void tls_cache_close(struct tls_cache *cache)
{
    if (!cache)
        return;
    map_for_each(node, &cache->files) {
        struct cached *cached = container_of(node, struct cached, node);

        tls_file_release(cached->file);
        free(cached);
    }
    map_free(&cache->files);
    for (size_t i = 0; i < ARRAY_SIZE(cache->roles); i++)
        SSL_CTX_free(cache->roles[i]);
    free(cache);
}
