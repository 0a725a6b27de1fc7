/* Loads TLS credentials, sets the rules for verifying a peer, and explains failures. */
#include "io/tls/context.h"

#include <ctype.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>

#define PSK_MIN_BYTES 16
#define PSK_MAX_BYTES 256
#define PSK_IDENTITY_MAX 128 /* what RFC 4279 section 5.3 has every peer support */
#define PEER_NAME_MAX 253

struct tls_context {
    SSL_CTX *ssl;
    bool server;
    bool psk_only;
    char peer_name[PEER_NAME_MAX + 1];
    char psk_identity[PSK_IDENTITY_MAX + 1];
    size_t psk_length;
    uint8_t psk[PSK_MAX_BYTES];
};

static bool is_set(const char *text)
{
    return text && *text;
}

static const char *reason_text(unsigned long code)
{
    if (ERR_SYSTEM_ERROR(code))
        return strerror(ERR_GET_REASON(code));
    return ERR_reason_error_string(code) ?: "unknown error";
}

static bool load_failed(const char *what, const char *path, struct error *error)
{
    error_format(error, "cannot load the TLS %s %s: %s", what, path, reason_text(ERR_get_error()));
    ERR_clear_error();
    return false;
}

static unsigned copy_psk(const struct tls_context *context, unsigned char *psk, unsigned capacity)
{
    if (context->psk_length > capacity)
        return 0;
    memcpy(psk, context->psk, context->psk_length);
    return context->psk_length;
}

static unsigned client_psk(SSL *ssl, const char *hint UNUSED, char *identity,
                           unsigned identity_capacity, unsigned char *psk, unsigned capacity)
{
    const struct tls_context *context = SSL_CTX_get_app_data(SSL_get_SSL_CTX(ssl));

    snprintf(identity, identity_capacity, "%s", context->psk_identity);
    return copy_psk(context, psk, capacity);
}

static unsigned server_psk(SSL *ssl, const char *identity, unsigned char *psk, unsigned capacity)
{
    const struct tls_context *context = SSL_CTX_get_app_data(SSL_get_SSL_CTX(ssl));

    if (!identity || strcmp(identity, context->psk_identity) != 0)
        return 0;
    return copy_psk(context, psk, capacity);
}

static bool read_psk(struct tls_context *context, const char *path, struct error *error)
{
    char hex[4 * PSK_MAX_BYTES];
    FILE *file = fopen(path, "re");

    if (!file)
        return error_set(error, "cannot read the pre-shared key %s: %m", path);

    size_t length = fread(hex, 1, sizeof(hex) - 1, file);

    fclose(file);
    while (length > 0 && isspace((unsigned char)hex[length - 1]))
        length--;
    hex[length] = '\0';

    bool good =
        OPENSSL_hexstr2buf_ex(context->psk, sizeof(context->psk), &context->psk_length, hex, ':') &&
        context->psk_length >= PSK_MIN_BYTES;

    OPENSSL_cleanse(hex, sizeof(hex));
    ERR_clear_error();
    return good || error_set(error,
                             "%s must hold a key of %u to %u bytes in hex, such as `openssl rand "
                             "-hex 32` makes",
                             path, PSK_MIN_BYTES, PSK_MAX_BYTES);
}

static bool use_psk(struct tls_context *context, const struct tls_config *config,
                    struct error *error)
{
    if (is_set(config->psk_file) != is_set(config->psk_identity))
        return error_set(error, "a pre-shared key needs both its file and its identity");
    if (!is_set(config->psk_file))
        return true;
    if (strlen(config->psk_identity) > PSK_IDENTITY_MAX)
        return error_set(error, "a key's identity has at most %u bytes", PSK_IDENTITY_MAX);
    memcpy(context->psk_identity, config->psk_identity, strlen(config->psk_identity));
    context->psk_only =
        !is_set(config->ca_file) && !(config->server && is_set(config->certificate_file));
    if (config->server)
        SSL_CTX_set_psk_server_callback(context->ssl, server_psk);
    else
        SSL_CTX_set_psk_client_callback(context->ssl, client_psk);
    /* In TLS 1.3 a key that names no hash goes with SHA-256 (RFC 8446 section 4.2.11). */
    SSL_CTX_set_ciphersuites(context->ssl, "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256");
    if (context->psk_only)
        SSL_CTX_set_cipher_list(context->ssl, "kECDHEPSK:kDHEPSK:kPSK:!eNULL");
    return read_psk(context, config->psk_file, error);
}

/* OpenSSL would ask at the terminal. */
static int no_passphrase(char *buffer UNUSED, int size UNUSED, int writing UNUSED,
                         void *context UNUSED)
{
    return -1;
}

static bool use_certificate(SSL_CTX *ssl, const struct tls_config *config, struct error *error)
{
    const char *key_file = is_set(config->key_file) ? config->key_file : config->certificate_file;

    if (!is_set(config->certificate_file)) {
        if (is_set(key_file))
            return error_set(error, "the TLS key %s needs its certificate", key_file);
        return !config->server || is_set(config->psk_file) ||
               error_set(error, "a TLS server needs a certificate or a pre-shared key");
    }
    SSL_CTX_set_default_passwd_cb(ssl, no_passphrase);
    if (SSL_CTX_use_certificate_chain_file(ssl, config->certificate_file) != 1)
        return load_failed("certificate", config->certificate_file, error);
    if (SSL_CTX_use_PrivateKey_file(ssl, key_file, SSL_FILETYPE_PEM) != 1 ||
        SSL_CTX_check_private_key(ssl) != 1)
        return load_failed("key (in PEM, with no passphrase)", key_file, error);
    return true;
}

static bool use_authorities(const struct tls_context *context, const struct tls_config *config,
                            struct error *error)
{
    /* With only a key to trust, no authority is loaded, and a certificate cannot stand in. */
    if (config->verify || context->psk_only)
        SSL_CTX_set_verify(context->ssl, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    if (is_set(config->ca_file))
        return SSL_CTX_load_verify_file(context->ssl, config->ca_file) == 1 ||
               load_failed("authorities", config->ca_file, error);
    if (config->verify && !context->psk_only)
        SSL_CTX_set_default_verify_paths(context->ssl);
    return true;
}

static bool set_up(struct tls_context *context, const struct tls_config *config,
                   struct error *error)
{
    static const unsigned char session_context[] = "dlep";
    const char *version = is_set(config->min_version) ? config->min_version : "1.2";
    bool only_1_3 = strcmp(version, "1.3") == 0;
    SSL_CTX *ssl = context->ssl;

    if (!only_1_3 && strcmp(version, "1.2") != 0)
        return error_set(error, "the lowest TLS version is 1.2 or 1.3, not %s", version);
    if (is_set(config->peer_name)) {
        if (strlen(config->peer_name) > PEER_NAME_MAX)
            return error_set(error, "a TLS peer's name has at most %u bytes", PEER_NAME_MAX);
        memcpy(context->peer_name, config->peer_name, strlen(config->peer_name));
    }
    context->server = config->server;
    SSL_CTX_set_app_data(ssl, context);
    SSL_CTX_set_min_proto_version(ssl, only_1_3 ? TLS1_3_VERSION : TLS1_2_VERSION);
    /* Renegotiation would run a handshake inside io_poll. Sessions are long, so none resumes. */
    SSL_CTX_set_options(ssl, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
    SSL_CTX_set_session_cache_mode(ssl, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(ssl, 0);
    /* To OpenSSL a pre-shared key in TLS 1.3 is a resumption, and so needs this all the same. */
    if (config->server)
        SSL_CTX_set_session_id_context(ssl, session_context, sizeof(session_context));
    SSL_CTX_set_mode(ssl, SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_dh_auto(ssl, true);
    return use_psk(context, config, error) && use_certificate(ssl, config, error) &&
           use_authorities(context, config, error);
}

struct tls_context *tls_context_open(const struct tls_config *config, struct error *error)
{
    struct tls_context *context = calloc(1, sizeof(*context));

    ERR_clear_error();
    if (context)
        context->ssl = SSL_CTX_new(config->server ? TLS_server_method() : TLS_client_method());
    if (!context || !context->ssl)
        error_format(error, "cannot start OpenSSL");
    else if (set_up(context, config, error))
        return context;
    tls_context_close(context);
    return NULL;
}

void tls_context_close(struct tls_context *context)
{
    if (!context)
        return;
    SSL_CTX_free(context->ssl);
    OPENSSL_cleanse(context, sizeof(*context));
    free(context);
}

static bool expect_peer(const struct tls_context *context, SSL *ssl, const struct ip_addr *peer)
{
    X509_VERIFY_PARAM *rules = SSL_get0_param(ssl);
    struct ip_addr addr = *peer;

    if (is_set(context->peer_name) && !ip_addr_parse(context->peer_name, &addr)) {
        X509_VERIFY_PARAM_set_hostflags(rules, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
        return X509_VERIFY_PARAM_set1_host(rules, context->peer_name, 0) &&
               (context->server || SSL_set_tlsext_host_name(ssl, context->peer_name));
    }
    return ip_addr_is4(&addr) ? X509_VERIFY_PARAM_set1_ip(rules, ip_addr_bytes4(&addr), IP4_LENGTH)
                              : X509_VERIFY_PARAM_set1_ip(rules, addr.bytes, IP6_LENGTH);
}

SSL *tls_context_connection(struct tls_context *context, const struct ip_addr *peer)
{
    SSL *ssl = SSL_new(context->ssl);

    if (!ssl || !expect_peer(context, ssl, peer)) {
        SSL_free(ssl);
        return NULL;
    }
    if (context->server)
        SSL_set_accept_state(ssl);
    else
        SSL_set_connect_state(ssl);
    return ssl;
}

static void explain_certificate(const struct tls_context *context, long result,
                                const struct ip_addr *peer, struct error *error)
{
    const char *advice = "is its authority in the CA file?";

    if (context->psk_only) {
        error_format(error, "the peer sent a certificate instead of using the pre-shared key; "
                            "does it know our identity?");
        return;
    }
    if (result == X509_V_ERR_HOSTNAME_MISMATCH || result == X509_V_ERR_IP_ADDRESS_MISMATCH) {
        error_format(error, "the peer's certificate is not for %s; set the name that it carries",
                     is_set(context->peer_name) ? context->peer_name : ip_addr_text(peer).text);
        return;
    }
    if (result == X509_V_ERR_CERT_HAS_EXPIRED || result == X509_V_ERR_CERT_NOT_YET_VALID)
        advice = "renew it, or check this host's clock";
    error_format(error, "the peer's certificate is refused: %s; %s",
                 X509_verify_cert_error_string(result), advice);
}

static const char *advice_for(const struct tls_context *context, int reason)
{
    switch (reason) {
    case SSL_R_WRONG_VERSION_NUMBER:
    case SSL_R_UNKNOWN_PROTOCOL:
    case SSL_R_PACKET_LENGTH_TOO_LONG:
        return "; does the peer speak TLS on this port?";
    case SSL_R_UNSUPPORTED_PROTOCOL:
    case SSL_R_TLSV1_ALERT_PROTOCOL_VERSION:
        return "; the two sides have no TLS version in common";
    case SSL_R_TLSV13_ALERT_CERTIFICATE_REQUIRED:
        return "; the peer wants a certificate from us";
    case SSL_R_TLSV1_ALERT_UNKNOWN_CA:
    case SSL_R_SSLV3_ALERT_BAD_CERTIFICATE:
    case SSL_R_SSLV3_ALERT_CERTIFICATE_EXPIRED:
    case SSL_R_SSLV3_ALERT_CERTIFICATE_UNKNOWN:
        return "; the peer refuses our certificate";
    default:
        if (context->psk_length > 0)
            return "; do both sides have the same pre-shared key and identity?";
        return reason == SSL_R_SSLV3_ALERT_HANDSHAKE_FAILURE
                   ? "; the peer may want a certificate or a pre-shared key from us"
                   : "";
    }
}

struct error tls_context_explain(const struct tls_context *context, const SSL *ssl,
                                 const struct ip_addr *peer)
{
    unsigned long code = ERR_get_error();
    struct error error;

    if (ERR_GET_REASON(code) == SSL_R_CERTIFICATE_VERIFY_FAILED)
        explain_certificate(context, SSL_get_verify_result(ssl), peer, &error);
    else
        error_format(&error, "%s%s", reason_text(code), advice_for(context, ERR_GET_REASON(code)));
    ERR_clear_error();
    return error;
}
