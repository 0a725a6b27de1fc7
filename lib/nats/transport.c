#include "nats/transport.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <string.h>
#include <unistd.h>

#define READ_BYTES (64 * KIB) /* more than a TLS record, so that OpenSSL holds none back */
#define READ_BYTES_PER_TURN MIB

static const char *tls_reason(void)
{
    unsigned long code = ERR_peek_error();
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);

    ERR_clear_error();
    return reason ?: "the connection is lost";
}

static bool load_files(SSL_CTX *context, const struct nats_access *access, struct error *error)
{
    const char *ca = access->ca_path, *certificate = access->certificate_path;

    if (!(ca ? SSL_CTX_load_verify_file(context, ca) : SSL_CTX_set_default_verify_paths(context)))
        return error_set(error, "cannot read the authorities in %s: %s", ca ?: "the system's store",
                         tls_reason());
    if (certificate && SSL_CTX_use_certificate_chain_file(context, certificate) != 1)
        return error_set(error, "cannot read the certificate %s: %s", certificate, tls_reason());
    if (certificate &&
        (SSL_CTX_use_PrivateKey_file(context, access->key_path, SSL_FILETYPE_PEM) != 1 ||
         SSL_CTX_check_private_key(context) != 1))
        return error_set(error, "cannot use the key %s: %s", access->key_path, tls_reason());
    return true;
}

bool transport_load_tls(struct transport *transport, const struct nats_access *access,
                        struct error *error)
{
    if (transport->context)
        return true;

    SSL_CTX *context = SSL_CTX_new(TLS_client_method());

    if (!context)
        return error_set(error, "cannot start TLS: %s", tls_reason());
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    if (!load_files(context, access, error)) {
        SSL_CTX_free(context);
        return false;
    }
    transport->context = context;
    return true;
}

bool transport_open(struct transport *transport, const struct nats_url *url, struct error *error)
{
    transport->rejected = false;
    transport->tried = 0;
    transport->fd = resolve_start(url, error);
    if (transport->fd >= 0)
        transport->phase = TRANSPORT_RESOLVING;
    return transport->fd >= 0;
}

bool transport_try_next(struct transport *transport, struct error *error)
{
    while (transport->tried < transport->server.count) {
        const union resolved_address *address = &transport->server.addresses[transport->tried++];
        int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

        if (fd >= 0 &&
            (connect(fd, &address->any, sizeof(*address)) == 0 || errno == EINPROGRESS)) {
            setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
            close(transport->fd);
            transport->fd = fd;
            transport->phase = TRANSPORT_CONNECTING;
            return true;
        }
        error_format(error, "%m");
        if (fd >= 0)
            close(fd);
    }
    return false;
}

static bool take_addresses(struct transport *transport, struct error *error)
{
    struct resolved *server = &transport->server;

    if (recv(transport->fd, server, sizeof(*server), 0) != sizeof(*server))
        return true;
    error_format(error, "%s", server->code ? gai_strerror(server->code) : "it has no address");
    return transport_try_next(transport, error);
}

static bool finish_connecting(struct transport *transport, struct error *error)
{
    struct pollfd socket = {transport->fd, POLLOUT, 0};
    int cause = 0;

    if (poll(&socket, 1, 0) <= 0)
        return true;
    getsockopt(transport->fd, SOL_SOCKET, SO_ERROR, &cause, &(socklen_t){sizeof(cause)});
    if (cause == 0) {
        transport->phase = TRANSPORT_OPEN;
        return true;
    }
    error_format(error, "%s", strerror(cause));
    return transport_try_next(transport, error);
}

static bool is_about_certificate(int reason)
{
    switch (reason - SSL_AD_REASON_OFFSET) {
    case SSL_AD_BAD_CERTIFICATE:
    case SSL_AD_UNSUPPORTED_CERTIFICATE:
    case SSL_AD_CERTIFICATE_REVOKED:
    case SSL_AD_CERTIFICATE_EXPIRED:
    case SSL_AD_CERTIFICATE_UNKNOWN:
    case SSL_AD_CERTIFICATE_REQUIRED:
    case SSL_AD_UNKNOWN_CA:
        return true;
    default:
        return false;
    }
}

/* After a call of OpenSSL's that did nothing: true if it only has to wait. */
static bool tls_must_wait(struct transport *transport, int result, struct error *error)
{
    int cause = SSL_get_error(transport->tls, result);
    long verdict = SSL_get_verify_result(transport->tls);

    transport->tls_wants_room = cause == SSL_ERROR_WANT_WRITE;
    if (cause == SSL_ERROR_WANT_READ || cause == SSL_ERROR_WANT_WRITE)
        return true;
    transport->rejected =
        verdict != X509_V_OK || is_about_certificate(ERR_GET_REASON(ERR_peek_error()));

    const char *reason = tls_reason();

    if (verdict != X509_V_OK)
        return error_set(error, "the server's certificate is refused: %s",
                         X509_verify_cert_error_string(verdict));
    return error_set(error, "TLS: %s", reason);
}

static bool shake_hands(struct transport *transport, struct error *error)
{
    int result = SSL_connect(transport->tls);

    if (result != 1)
        return tls_must_wait(transport, result, error);
    transport->phase = TRANSPORT_OPEN;
    transport->tls_wants_room = false;
    return true;
}

bool transport_start_tls(struct transport *transport, const char *host, struct error *error)
{
    struct in6_addr address;
    bool is_address = inet_pton(AF_INET, host, &address) || inet_pton(AF_INET6, host, &address);
    SSL *tls = transport->tls = SSL_new(transport->context);

    /* Whatever came in the clear must not pass for the server's words. */
    queue_clear(&transport->input);
    if (!tls || !SSL_set_fd(tls, transport->fd) || !SSL_set1_host(tls, host) ||
        (!is_address && !SSL_set_tlsext_host_name(tls, host)))
        return error_set(error, "cannot start TLS: %s", tls_reason());
    SSL_set_hostflags(tls, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    transport->phase = TRANSPORT_SECURING;
    return shake_hands(transport, error);
}

/* After a read or a write that did nothing. */
static bool must_wait(struct transport *transport, ssize_t result, struct error *error)
{
    if (transport->tls)
        return tls_must_wait(transport, (int)result, error);
    if (result == 0)
        return error_set(error, "the server closed the connection");
    return errno == EAGAIN || errno == EINTR || error_set(error, "%m");
}

static bool read_input(struct transport *transport, struct error *error)
{
    uint8_t bytes[READ_BYTES];

    for (size_t total = 0; total < READ_BYTES_PER_TURN;) {
        ssize_t length = transport->tls ? SSL_read(transport->tls, bytes, sizeof(bytes))
                                        : recv(transport->fd, bytes, sizeof(bytes), 0);

        if (length <= 0)
            return must_wait(transport, length, error);
        if (!queue_append(&transport->input, bytes, length))
            return error_set(error, "out of memory");
        total += length;
    }
    return true;
}

bool transport_receive(struct transport *transport, struct error *error)
{
    switch (transport->phase) {
    case TRANSPORT_RESOLVING:
        return take_addresses(transport, error);
    case TRANSPORT_CONNECTING:
        return finish_connecting(transport, error);
    case TRANSPORT_SECURING:
        return shake_hands(transport, error);
    case TRANSPORT_OPEN:
        return read_input(transport, error);
    default:
        return true;
    }
}

bool transport_send(struct transport *transport, struct error *error)
{
    struct queue *output = &transport->output;

    while (transport->phase == TRANSPORT_OPEN && output->length > 0) {
        ssize_t length =
            transport->tls ? SSL_write(transport->tls, queue_data(output), (int)output->length)
                           : send(transport->fd, queue_data(output), output->length, MSG_NOSIGNAL);

        if (length <= 0)
            return must_wait(transport, length, error);
        queue_consume(output, length);
        transport->tls_wants_room = false;
    }
    return true;
}

struct pollfd transport_pollfd(const struct transport *transport)
{
    bool sends = transport->phase == TRANSPORT_CONNECTING || transport->tls_wants_room ||
                 (transport->phase == TRANSPORT_OPEN && transport->output.length > 0);

    return (struct pollfd){.fd = transport->phase == TRANSPORT_CLOSED ? -1 : transport->fd,
                           .events = POLLIN | (sends ? POLLOUT : 0)};
}

void transport_close(struct transport *transport, bool discard)
{
    if (transport->phase == TRANSPORT_CLOSED)
        return;
    if (discard)
        setsockopt(transport->fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1},
                   sizeof(struct linger));
    SSL_free(transport->tls);
    close(transport->fd);
    queue_clear(&transport->input);
    queue_clear(&transport->output);
    *transport = (struct transport){.context = transport->context, .rejected = transport->rejected};
}

void transport_free(struct transport *transport)
{
    transport_close(transport, false);
    SSL_CTX_free(transport->context);
}
