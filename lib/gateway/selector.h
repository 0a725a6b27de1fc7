/* How the operator names modems, and how the log does. */
#pragma once

#include "io/io.h"

/* HOST[:PORT][%INTERFACE]. What is left out, as zero or empty, matches anything. */
struct modem_selector {
    struct ip_endpoint endpoint;
    char interface[IO_NAME_MAX];
};

bool modem_selector_parse(const char *text, struct modem_selector *selector, struct error *error);
bool modem_selector_matches(const struct modem_selector *selector,
                            const struct ip_endpoint *endpoint, const char *interface);

struct modem_text {
    char text[sizeof(struct addr_text) + IO_NAME_MAX + sizeof("modem  on ")];
};

struct modem_text modem_selector_text(const struct modem_selector *selector);

/* "modem 192.0.2.2:854 on g0", as log lines and errors begin. */
struct modem_text modem_name(const struct ip_endpoint *endpoint, const char *interface);
