/* libnats, used from one thread and without callbacks. */
#include "broker.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "record.h"

#define CONNECT_MS 2000
#define PATIENCE_MS 10000 /* for any answer */
#define LISTING_STEP 1024 /* keys */
#define LISTING_WAIT_MS 5
#define SECRET_MAX 1024
#define SUBJECT_MAX (sizeof("$KV..") + 2 * (size_t)OPTIONS_TOKEN_MAX + RECORD_KEY_MAX)

/* libnats begins its text with "(file:line): ", which is of no use to an operator. */
static bool check(natsStatus status, const char *what, struct error *error)
{
    if (status == NATS_OK)
        return true;

    natsStatus last;
    const char *text = nats_GetLastError(&last);
    const char *detail = text && last == status ? strstr(text, "): ") : NULL;

    return error_set(error, "%s: %s", what,
                     detail ? detail + strlen("): ") : natsStatus_GetText(status));
}

/* Settings */

static bool read_secret(const char *path, char secret[SECRET_MAX], struct error *error)
{
    FILE *file = fopen(path, "re");

    if (!file)
        return error_set(error, "cannot read %s: %s", path, strerror(errno));
    if (!fgets(secret, SECRET_MAX, file))
        secret[0] = '\0';
    fclose(file);

    size_t length = strcspn(secret, "\r\n");

    secret[length] = '\0';
    return (length > 0 && length < SECRET_MAX - 1) ||
           error_set(error, "%s must begin with a line of 1 to %d bytes", path, SECRET_MAX - 2);
}

static bool set_credentials(natsOptions *settings, const struct options *options,
                            struct error *error)
{
    const char *creds = options->credentials_path;
    char secret[SECRET_MAX];
    bool good = true;

    if (options->user)
        good = read_secret(options->password_path, secret, error) &&
               check(natsOptions_SetUserInfo(settings, options->user, secret), "--user", error);
    if (good && options->token_path)
        good = read_secret(options->token_path, secret, error) &&
               check(natsOptions_SetToken(settings, secret), "--token-file", error);
    if (good && creds) /* libnats would find it unreadable only once it has a server */
        good = read_secret(creds, secret, error) &&
               check(natsOptions_SetUserCredentialsFromFiles(settings, creds, NULL), creds, error);
    explicit_bzero(secret, sizeof(secret));
    return good;
}

static bool set_tls(natsOptions *settings, const struct options *options, struct error *error)
{
    const char *ca = options->ca_path, *certificate = options->certificate_path;

    return !options->tls ||
           (check(natsOptions_SetSecure(settings, true), "--tls", error) &&
            (!ca || check(natsOptions_LoadCATrustedCertificates(settings, ca), "--ca", error)) &&
            (!certificate ||
             check(natsOptions_LoadCertificatesChain(settings, certificate, options->key_path),
                   "--cert", error)));
}

bool broker_init(struct broker *broker, const struct options *options, struct error *error)
{
    const char *servers[OPTIONS_MAX_SERVERS];

    *broker = (struct broker){.options = options};
    memcpy(servers, options->servers, sizeof(servers));
    if (!check(natsOptions_Create(&broker->settings), "libnats", error))
        return false;

    natsOptions *settings = broker->settings;

    natsOptions_SetAllowReconnect(settings, false);
    natsOptions_SetTimeout(settings, CONNECT_MS);
    natsOptions_SetWriteDeadline(settings, PATIENCE_MS);
    return check(natsOptions_SetServers(settings, servers, options->server_count), "--server",
                 error) &&
           check(natsOptions_SetName(settings, options->gateway), "--gateway", error) &&
           set_credentials(settings, options, error) && set_tls(settings, options, error);
}

void broker_free(struct broker *broker)
{
    broker_disconnect(broker);
    natsOptions_Destroy(broker->settings);
    nats_CloseAndWait(CONNECT_MS);
}

/* The connection */

static natsStatus open_bucket(struct broker *broker)
{
    const char *name = broker->options->bucket;
    natsStatus status = js_KeyValue(&broker->bucket, broker->stream, name);
    kvConfig config;

    if (status != NATS_NOT_FOUND)
        return status;
    kvConfig_Init(&config);
    config.Bucket = name;
    return js_CreateKeyValue(&broker->bucket, broker->stream, &config);
}

bool broker_connect(struct broker *broker, struct error *error)
{
    natsStatus status = natsConnection_Connect(&broker->connection, broker->settings);

    broker->rejected = status == NATS_CONNECTION_AUTH_FAILED || status == NATS_SSL_ERROR ||
                       status == NATS_SECURE_CONNECTION_REQUIRED ||
                       status == NATS_SECURE_CONNECTION_WANTED || status == NATS_INVALID_ARG;
    return check(status, "cannot connect to NATS", error) &&
           check(natsConnection_JetStream(&broker->stream, broker->connection, NULL), "JetStream",
                 error) &&
           check(open_bucket(broker), "cannot open the bucket (is JetStream on?)", error) &&
           check(natsInbox_Create(&broker->inbox), "libnats", error) &&
           check(natsConnection_SubscribeSync(&broker->acks, broker->connection, broker->inbox),
                 "cannot subscribe", error);
}

void broker_disconnect(struct broker *broker)
{
    natsConnection_Close(broker->connection); /* first, so that nothing waits for the server */
    kvWatcher_Destroy(broker->listing);
    natsSubscription_Destroy(broker->acks);
    natsInbox_Destroy(broker->inbox);
    kvStore_Destroy(broker->bucket);
    jsCtx_Destroy(broker->stream);
    natsConnection_Destroy(broker->connection);
    *broker = (struct broker){
        .options = broker->options, .settings = broker->settings, .rejected = broker->rejected};
}

static bool is_patient(const struct broker *broker, struct error *error)
{
    return clock_now_ns() - broker->heard_ns < PATIENCE_MS * NS_PER_MS ||
           error_set(error, "NATS has not answered for %d s", PATIENCE_MS / 1000);
}

/* Writing. kvStore_Put waits for each answer, so these are the messages that it would send. */

static natsStatus send_deletion(struct broker *broker, const char *subject)
{
    natsMsg *message = NULL;
    natsStatus status = natsMsg_Create(&message, subject, broker->inbox, NULL, 0);

    if (status == NATS_OK)
        status = natsMsgHeader_Set(message, "KV-Operation", "DEL");
    if (status == NATS_OK)
        status = natsConnection_PublishMsg(broker->connection, message);
    natsMsg_Destroy(message);
    return status;
}

bool broker_write(struct broker *broker, const char *key, const struct span *value,
                  struct error *error)
{
    char subject[SUBJECT_MAX];

    snprintf(subject, sizeof(subject), "$KV.%s.%s.%s", broker->options->bucket,
             broker->options->gateway, key);
    if (broker->in_flight++ == 0)
        broker->heard_ns = clock_now_ns();
    return check(value ? natsConnection_PublishRequest(broker->connection, subject, broker->inbox,
                                                       value->data, (int)value->length)
                       : send_deletion(broker, subject),
                 "cannot write to NATS", error);
}

static bool is_stored(natsMsg *ack, struct error *error)
{
    const char *text = natsMsg_GetData(ack);
    int length = natsMsg_GetDataLength(ack);

    return (length > 0 && !memmem(text, length, "\"error\":", strlen("\"error\":"))) ||
           error_set(error, "NATS refused a write: %.*s", length, length ? text : "");
}

bool broker_collect(struct broker *broker, int wait_ms, struct error *error)
{
    for (; broker->in_flight > 0; wait_ms = 0) {
        natsMsg *ack = NULL;
        natsStatus status = natsSubscription_NextMsg(&ack, broker->acks, wait_ms);

        if (status == NATS_TIMEOUT)
            return is_patient(broker, error);

        bool stored = check(status, "a write to NATS failed", error) && is_stored(ack, error);

        natsMsg_Destroy(ack);
        if (!stored)
            return false;
        broker->in_flight--;
        broker->heard_ns = clock_now_ns();
    }
    return !natsConnection_IsClosed(broker->connection) ||
           error_set(error, "the connection to NATS is lost");
}

/* Listing */

bool broker_start_listing(struct broker *broker, struct error *error)
{
    char pattern[OPTIONS_TOKEN_MAX + sizeof(".*.>")];
    kvWatchOptions watch;

    /* Not the status, which has two tokens. A plain replay is the server's fastest listing. */
    snprintf(pattern, sizeof(pattern), "%s.*.>", broker->options->gateway);
    kvWatchOptions_Init(&watch);
    watch.IncludeHistory = true;
    broker->heard_ns = clock_now_ns();
    return check(kvStore_Watch(&broker->listing, broker->bucket, pattern, &watch),
                 "cannot list the bucket", error);
}

bool broker_list(struct broker *broker, broker_visitor *visit, void *context, struct error *error)
{
    for (unsigned i = 0; i < LISTING_STEP; i++) {
        kvEntry *entry = NULL;
        natsStatus status = kvWatcher_Next(&entry, broker->listing, LISTING_WAIT_MS);

        if (status == NATS_TIMEOUT)
            return is_patient(broker, error);
        if (!check(status, "cannot list the bucket", error))
            return false;
        broker->heard_ns = clock_now_ns();
        if (!entry) {
            kvWatcher_Destroy(broker->listing);
            broker->listing = NULL;
            break;
        }

        const char *key = kvEntry_Key(entry) + strlen(broker->options->gateway) + 1;
        struct span value = {kvEntry_Value(entry), kvEntry_ValueLen(entry)};
        bool taken = strlen(key) >= RECORD_KEY_MAX || /* then it is none of ours */
                     visit(key, kvEntry_Operation(entry) == kvOp_Put ? &value : NULL, context);

        kvEntry_Destroy(entry);
        if (!taken)
            return error_set(error, "no memory to list the bucket");
    }
    return true;
}
