/* TLS 1.2 and 1.3 with OpenSSL, as a stream over any other stream. */
#pragma once

#include "io/io.h"

#define TLS_PEER_NAME_MAX 253

/*
 * Parsed files, for contexts to share. A cache reads each file once. It and its contexts are opened
 * and closed by one thread, in any order.
 */
struct tls_cache;

/* It reads files anew, and parses none whose contents `earlier` has. That may be NULL. */
struct tls_cache *tls_cache_open(const struct tls_cache *earlier);
void tls_cache_close(struct tls_cache *cache);

/* An empty or NULL string is not set. */
struct tls_config {
    bool server;
    bool verify;           /* the peer's certificate; a server then demands one */
    const char *ca_file;   /* authorities and their CRLs; without it, the system's authorities */
    bool uses_expired_crl; /* rather than refuse all that its authority signed */
    const char *certificate_file;
    const char *key_file;
    const char *psk_identity;
    const char *psk_file;    /* holds the key in hex */
    const char *peer_name;   /* that the certificate must carry; without it, the peer's address */
    const char *min_version; /* "1.2" or "1.3" */
    struct tls_cache *cache; /* may be NULL */
};

/* How to meet one kind of peer. It is small, and any number of threads may use it. */
struct tls_context;

struct tls_context *tls_context_open(const struct tls_config *config, struct error *error);
void tls_context_close(struct tls_context *context);

/*
 * One thread's handshakes. They cost milliseconds each, so they never run inside io_poll: they
 * queue here, and the loop takes one step of one handshake a turn.
 */
struct tls_loop;

struct tls_loop *tls_loop_open(void);

/* Frees the streams that remain, without events, and leaves their inner streams to io_close. */
void tls_loop_close(struct tls_loop *loop);

/* Call it between io_poll and io_flush. True while more steps are waiting. */
bool tls_loop_step(struct tls_loop *loop);

/*
 * Puts TLS over `inner`: a client's straight from io_connect, or a server's as it is accepted.
 * The new stream takes over inner's `events` and `owner`, and reports `connected` after the
 * handshake in both roles. A failure ends it with STREAM_END_TLS and the cause as the detail.
 * NULL without memory, and `inner` is then untouched.
 */
struct stream *tls_wrap(struct tls_loop *loop, struct tls_context *context, struct stream *inner,
                        const struct ip_addr *peer);
