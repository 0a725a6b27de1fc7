/* A TLS context, as its streams use it. */
#pragma once

#include <openssl/ssl.h>

#include "io/tls.h"

/* A connection in the context's role that will verify `peer`, or NULL without memory. */
SSL *tls_context_connection(struct tls_context *context, const struct ip_addr *peer);

/* Says why the last call on `ssl` failed and what may mend it. Empties OpenSSL's error queue. */
struct error tls_context_explain(const struct tls_context *context, const SSL *ssl,
                                 const struct ip_addr *peer);
