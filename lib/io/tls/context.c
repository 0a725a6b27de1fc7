/* Gives each connection its credentials and the rules for verifying a peer, and explains failures.
 */
#include "io/tls/context.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>

#include "io/tls/files.h"

#define PSK_IDENTITY_MAX 128 /* what RFC 4279 section 5.3 has every peer support */

struct tls_context {
    SSL_CTX *role;
    struct tls_file *files[TLS_FILE_KINDS]; /* NULL for none */
    bool server;
    bool verify;
    bool psk_only;
    bool uses_expired_crl;
    int min_version;
    char peer_name[TLS_PEER_NAME_MAX + 1];
    char psk_identity[PSK_IDENTITY_MAX + 1];
};

static bool is_set(const char *text)
{
    return text && *text;
}

static unsigned copy_psk(const struct tls_context *context, unsigned char *psk, unsigned capacity)
{
    const struct tls_file *file = context->files[TLS_FILE_PSK];

    if (file->psk_length > capacity)
        return 0;
    memcpy(psk, file->psk, file->psk_length);
    return file->psk_length;
}

static unsigned client_psk(SSL *ssl, const char *hint UNUSED, char *identity,
                           unsigned identity_capacity, unsigned char *psk, unsigned capacity)
{
    const struct tls_context *context = SSL_get_app_data(ssl);

    snprintf(identity, identity_capacity, "%s", context->psk_identity);
    return copy_psk(context, psk, capacity);
}

static unsigned server_psk(SSL *ssl, const char *identity, unsigned char *psk, unsigned capacity)
{
    const struct tls_context *context = SSL_get_app_data(ssl);

    if (!identity || strcmp(identity, context->psk_identity) != 0)
        return 0;
    return copy_psk(context, psk, capacity);
}

static bool use_psk(const struct tls_context *context, SSL *ssl)
{
    if (!context->files[TLS_FILE_PSK])
        return true;
    if (context->server)
        SSL_set_psk_server_callback(ssl, server_psk);
    else
        SSL_set_psk_client_callback(ssl, client_psk);
    /* In TLS 1.3 a key that names no hash goes with SHA-256 (RFC 8446 section 4.2.11). */
    return SSL_set_ciphersuites(ssl, "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256") &&
           (!context->psk_only || SSL_set_cipher_list(ssl, "kECDHEPSK:kDHEPSK:kPSK:!eNULL"));
}

static bool use_certificate(const struct tls_context *context, SSL *ssl)
{
    const struct tls_file *ours = context->files[TLS_FILE_CERTIFICATE];

    return !ours || SSL_use_cert_and_key(ssl, ours->certificate, context->files[TLS_FILE_KEY]->key,
                                         ours->chain, true) == 1;
}

/*
 * An authority of the CA file whose own issuer is not there. OpenSSL checks nothing about it.
 * X509_V_FLAG_PARTIAL_CHAIN would end every chain at the file's first match, and so miss that a
 * root which is there too has revoked that authority.
 */
static int judge_anchor(const X509 *anchor)
{
    if (X509_cmp_current_time(X509_get0_notBefore(anchor)) >= 0)
        return X509_V_ERR_CERT_NOT_YET_VALID;
    return X509_cmp_current_time(X509_get0_notAfter(anchor)) > 0 ? X509_V_OK
                                                                 : X509_V_ERR_CERT_HAS_EXPIRED;
}

static bool has_crl_for(X509_STORE_CTX *check, const X509 *certificate)
{
    STACK_OF(X509_CRL) *crls = X509_STORE_CTX_get1_crls(check, X509_get_issuer_name(certificate));
    const bool any = sk_X509_CRL_num(crls) > 0;

    sk_X509_CRL_pop_free(crls, X509_CRL_free);
    return any;
}

/* What remains of an error that OpenSSL has found in the peer's chain. */
static int judge(const struct tls_context *context, X509_STORE_CTX *check, int found)
{
    const X509 *certificate = X509_STORE_CTX_get_current_cert(check);
    const int depth = X509_STORE_CTX_get_error_depth(check);
    const bool is_anchor = depth >= X509_STORE_CTX_get_num_untrusted(check) &&
                           depth == sk_X509_num(X509_STORE_CTX_get0_chain(check)) - 1;

    switch (found) {
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT:
        return is_anchor ? judge_anchor(certificate) : found;
    case X509_V_ERR_UNABLE_TO_GET_CRL:
        return is_anchor || !has_crl_for(check, certificate) ? X509_V_OK : found;
    case X509_V_ERR_CRL_HAS_EXPIRED:
    case X509_V_ERR_CRL_NOT_YET_VALID:
        return is_anchor || context->uses_expired_crl ? X509_V_OK : found;
    case X509_V_ERR_UNABLE_TO_GET_CRL_ISSUER:
    case X509_V_ERR_CRL_SIGNATURE_FAILURE:
        return is_anchor ? X509_V_OK : found; /* its issuer's key is not at hand */
    default:
        return found;
    }
}

/* An SSL_verify_cb, for a CA file. */
static int verify_step(int passed, X509_STORE_CTX *check)
{
    const SSL *ssl = X509_STORE_CTX_get_ex_data(check, SSL_get_ex_data_X509_STORE_CTX_idx());

    if (passed)
        return true;

    const int result = judge(SSL_get_app_data(ssl), check, X509_STORE_CTX_get_error(check));

    X509_STORE_CTX_set_error(check, result);
    if (result == X509_V_OK)
        ERR_clear_error(); /* or SSL_get_error would take a wait for input as a failure */
    return result == X509_V_OK;
}

static bool use_authorities(const struct tls_context *context, SSL *ssl)
{
    const struct tls_file *trusted = context->files[TLS_FILE_AUTHORITIES];

    /* With only a key to trust, no authority is loaded, and a certificate cannot stand in. */
    if (context->verify || context->psk_only)
        SSL_set_verify(ssl, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT,
                       trusted && trusted->path[0] ? verify_step : NULL);
    /* They also complete our own chain, where its file has only our certificate. */
    return !trusted || (SSL_set1_verify_cert_store(ssl, trusted->store) &&
                        SSL_set1_chain_cert_store(ssl, trusted->store));
}

static bool check_config(const struct tls_config *config, struct error *error)
{
    const char *version = config->min_version;

    if (is_set(version) && strcmp(version, "1.2") != 0 && strcmp(version, "1.3") != 0)
        return error_set(error, "the lowest TLS version is 1.2 or 1.3, not %s", version);
    if (is_set(config->peer_name) && strlen(config->peer_name) > TLS_PEER_NAME_MAX)
        return error_set(error, "a TLS peer's name has at most %u bytes", TLS_PEER_NAME_MAX);
    if (is_set(config->psk_file) != is_set(config->psk_identity))
        return error_set(error, "a pre-shared key needs both its file and its identity");
    if (is_set(config->psk_identity) && strlen(config->psk_identity) > PSK_IDENTITY_MAX)
        return error_set(error, "a key's identity has at most %u bytes", PSK_IDENTITY_MAX);
    if (is_set(config->certificate_file))
        return true;
    if (is_set(config->key_file))
        return error_set(error, "the TLS key %s needs its certificate", config->key_file);
    return !config->server || is_set(config->psk_file) ||
           error_set(error, "a TLS server needs a certificate or a pre-shared key");
}

static bool take_files(struct tls_context *context, const struct tls_config *config,
                       struct tls_cache *cache, struct error *error)
{
    const char *const paths[TLS_FILE_KINDS] = {
        [TLS_FILE_AUTHORITIES] = config->ca_file,
        [TLS_FILE_CERTIFICATE] = config->certificate_file,
        [TLS_FILE_KEY] = is_set(config->key_file) ? config->key_file : config->certificate_file,
        [TLS_FILE_PSK] = config->psk_file,
    };

    for (enum tls_file_kind kind = 0; kind < TLS_FILE_KINDS; kind++) {
        const bool needs_any =
            kind == TLS_FILE_AUTHORITIES && context->verify && !context->psk_only;

        if (!is_set(paths[kind]) && !needs_any)
            continue;
        context->files[kind] = tls_cache_file(cache, kind, paths[kind] ?: "", error);
        if (!context->files[kind])
            return false;
    }
    return true;
}

/* Finds now what would fail at each connection: a key that is another's, or too weak. */
static bool try_certificate(const struct tls_context *context, struct error *error)
{
    struct tls_file *ours = context->files[TLS_FILE_CERTIFICATE];
    const struct tls_file *key = context->files[TLS_FILE_KEY];

    if (!ours || memcmp(ours->fitting_key, key->digest, sizeof(key->digest)) == 0)
        return true;
    if (!X509_check_private_key(ours->certificate, key->key))
        return tls_file_failed(key, error);

    SSL *ssl = SSL_new(context->role);
    const bool good = (ssl && use_certificate(context, ssl)) || tls_file_failed(ours, error);

    SSL_free(ssl);
    if (good)
        memcpy(ours->fitting_key, key->digest, sizeof(key->digest));
    return good;
}

static bool set_up(struct tls_context *context, const struct tls_config *config,
                   struct tls_cache *cache, struct error *error)
{
    const bool only_1_3 = is_set(config->min_version) && strcmp(config->min_version, "1.3") == 0;

    *context = (struct tls_context){
        .role = tls_cache_role(cache, config->server),
        .server = config->server,
        .verify = config->verify,
        .psk_only = is_set(config->psk_file) && !is_set(config->ca_file) &&
                    !(config->server && is_set(config->certificate_file)),
        .uses_expired_crl = config->uses_expired_crl,
        .min_version = only_1_3 ? TLS1_3_VERSION : TLS1_2_VERSION,
    };
    snprintf(context->peer_name, sizeof(context->peer_name), "%s", config->peer_name ?: "");
    snprintf(context->psk_identity, sizeof(context->psk_identity), "%s",
             config->psk_identity ?: "");
    if (!context->role)
        return error_set(error, "cannot start OpenSSL");
    return check_config(config, error) && take_files(context, config, cache, error) &&
           try_certificate(context, error);
}

struct tls_context *tls_context_open(const struct tls_config *config, struct error *error)
{
    struct tls_context *context = calloc(1, sizeof(*context));
    struct tls_cache *own = config->cache ? NULL : tls_cache_open(NULL),
                     *cache = config->cache ?: own;

    ERR_clear_error();

    const bool good = context && cache ? set_up(context, config, cache, error)
                                       : error_set(error, "out of memory");

    tls_cache_close(own);
    if (good)
        return context;
    tls_context_close(context);
    return NULL;
}

void tls_context_close(struct tls_context *context)
{
    if (!context)
        return;
    SSL_CTX_free(context->role);
    for (size_t i = 0; i < TLS_FILE_KINDS; i++)
        tls_file_release(context->files[i]);
    free(context);
}

static bool expect_peer(const struct tls_context *context, SSL *ssl, const struct ip_addr *peer)
{
    X509_VERIFY_PARAM *wanted = SSL_get0_param(ssl);
    struct ip_addr addr = *peer;

    if (is_set(context->peer_name) && !ip_addr_parse(context->peer_name, &addr)) {
        X509_VERIFY_PARAM_set_hostflags(wanted, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
        return X509_VERIFY_PARAM_set1_host(wanted, context->peer_name, 0) &&
               (context->server || SSL_set_tlsext_host_name(ssl, context->peer_name));
    }
    return ip_addr_is4(&addr) ? X509_VERIFY_PARAM_set1_ip(wanted, ip_addr_bytes4(&addr), IP4_LENGTH)
                              : X509_VERIFY_PARAM_set1_ip(wanted, addr.bytes, IP6_LENGTH);
}

SSL *tls_context_connection(struct tls_context *context, const struct ip_addr *peer)
{
    SSL *ssl = SSL_new(context->role);

    if (!ssl || !SSL_set_app_data(ssl, context) ||
        !SSL_set_min_proto_version(ssl, context->min_version) || !use_psk(context, ssl) ||
        !use_certificate(context, ssl) || !use_authorities(context, ssl) ||
        !expect_peer(context, ssl, peer)) {
        SSL_free(ssl);
        return NULL;
    }
    if (context->server)
        SSL_set_accept_state(ssl);
    else
        SSL_set_connect_state(ssl);
    return ssl;
}

static const char *advice_for_certificate(long result)
{
    switch (result) {
    case X509_V_ERR_CERT_HAS_EXPIRED:
    case X509_V_ERR_CERT_NOT_YET_VALID:
        return "renew it or its authority's, or check this host's clock";
    case X509_V_ERR_CERT_REVOKED:
        return "a CRL in the CA file lists it or its authority";
    case X509_V_ERR_CRL_HAS_EXPIRED:
    case X509_V_ERR_CRL_NOT_YET_VALID:
        return "put a current CRL in the CA file, or check this host's clock";
    case X509_V_ERR_UNABLE_TO_GET_CRL:
    case X509_V_ERR_DIFFERENT_CRL_SCOPE:
    case X509_V_ERR_CRL_SIGNATURE_FAILURE:
    case X509_V_ERR_KEYUSAGE_NO_CRL_SIGN:
    case X509_V_ERR_UNHANDLED_CRITICAL_CRL_EXTENSION:
        return "the CRL in the CA file must be its authority's own, and cover it";
    default:
        return "is its authority in the CA file?";
    }
}

static void explain_certificate(const struct tls_context *context, long result,
                                const struct ip_addr *peer, struct error *error)
{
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
    error_format(error, "the peer's certificate is refused: %s; %s",
                 X509_verify_cert_error_string(result), advice_for_certificate(result));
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
    case SSL_R_SSLV3_ALERT_CERTIFICATE_REVOKED:
    case SSL_R_SSLV3_ALERT_CERTIFICATE_UNKNOWN:
        return "; the peer refuses our certificate";
    default:
        if (context->files[TLS_FILE_PSK])
            return "; do both sides have the same pre-shared key and identity?";
        return reason == SSL_R_SSLV3_ALERT_HANDSHAKE_FAILURE
                   ? "; the peer may want a certificate or a pre-shared key from us"
                   : "";
    }
}

struct error tls_context_explain(const struct tls_context *context, const SSL *ssl,
                                 const struct ip_addr *peer)
{
    unsigned long code = ERR_peek_error();
    struct error error;

    /* A bad signature has errors of its own before that one. */
    if (ERR_GET_REASON(ERR_peek_last_error()) == SSL_R_CERTIFICATE_VERIFY_FAILED)
        explain_certificate(context, SSL_get_verify_result(ssl), peer, &error);
    else
        error_format(&error, "%s%s", tls_reason_text(code),
                     advice_for(context, ERR_GET_REASON(code)));
    ERR_clear_error();
    return error;
}
