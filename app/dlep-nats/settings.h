/* The settings of dlep-nats. A text that is not set is empty. */
#pragma once

#include "nats/access.h"
#include "settings/schema.h"

enum requests_allowed {
    REQUESTS_ALLOW_NONE,
    REQUESTS_ALLOW_READING,
    REQUESTS_ALLOW_ACTING,
};

/* URLs, each with its terminator, and then an empty one. */
struct server_list {
    char text[SETTINGS_VALUE_MAX];
};

struct nats_settings {
    char name[SETTINGS_TEXT_MAX];
    char gateway[NATS_NAME_MAX]; /* the first token of every key */
    uint64_t heartbeat_ns;

    struct server_list servers;
    char bucket[NATS_NAME_MAX], domain[NATS_NAME_MAX];
    unsigned replicas;
    uint64_t timeout_ns;

    char user[SETTINGS_TEXT_MAX];
    char credentials_path[SETTINGS_VALUE_MAX], password_path[SETTINGS_VALUE_MAX];
    char token_path[SETTINGS_VALUE_MAX];

    bool tls;
    char ca_path[SETTINGS_VALUE_MAX], certificate_path[SETTINGS_VALUE_MAX];
    char key_path[SETTINGS_VALUE_MAX];

    enum requests_allowed requests;
    char prefix[NATS_NAME_MAX];
};

extern const struct schema nats_schema;

bool server_list_add(struct server_list *list, const char *url, struct error *error);

/* Names the gateway if nothing did, and checks the settings against each other. */
bool nats_settings_complete(struct nats_settings *settings, struct error *error);

/* `access` points into `settings`. */
bool nats_settings_access(const struct nats_settings *settings, struct nats_access *access,
                          struct error *error);
