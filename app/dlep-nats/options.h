/* The command line of dlep-nats. */
#pragma once

#include "base/error.h"

#define OPTIONS_MAX_SERVERS 16
#define OPTIONS_TOKEN_MAX 128 /* of a bucket's or a gateway's name, with the terminator */

struct options {
    enum {
        OPTIONS_RUN,
        OPTIONS_HELP,
        OPTIONS_VERSION
    } action;
    const char *name;
    const char *servers[OPTIONS_MAX_SERVERS];
    int server_count;
    const char *bucket;
    char gateway[OPTIONS_TOKEN_MAX]; /* the first token of every key */
    uint64_t heartbeat_ns;
    const char *credentials_path, *user, *password_path, *token_path; /* each may be NULL */
    const char *ca_path, *certificate_path, *key_path;
    bool tls;
};

bool options_parse(struct options *options, int argc, char **argv, struct error *error);
void options_print_help(void);
