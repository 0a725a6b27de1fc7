/* libmicrohttpd on an epoll descriptor that the control thread polls. */
#include "control/web/http.h"

#include <netinet/in.h>
#include <stdlib.h>
#include <unistd.h>

#include "control/web/routes.h"

#define CONNECTION_BYTES (16 * KIB) /* for a request's headers */
/* A full server stops listening, and starts again only in a run after a connection has gone. */
#define REST_MAX_MS 1000
#define PLAIN_TEXT "text/plain; charset=utf-8"
/* The page runs its own scripts only, and talks to nobody else. */
#define POLICY                                                                                     \
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; " \
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

/* A connection whose reply needs an answer that was under way. */
struct waiter {
    struct MHD_Connection *connection; /* while it is suspended */
    struct answer *answer;             /* NULL in a free place */
};

struct http {
    struct routes routes;
    struct MHD_Daemon *daemon;
    struct waiter waiters[HTTP_MAX_CONNECTIONS];
    uint64_t due_ns;
};

static bool may_wait(const struct http *http)
{
    unsigned count = 0;

    for (size_t i = 0; i < HTTP_MAX_CONNECTIONS; i++)
        count += http->waiters[i].answer && http->waiters[i].answer->format->is_rationed;
    return count < HTTP_MAX_WAITING;
}

static enum MHD_Result suspend(struct http *http, struct MHD_Connection *connection,
                               struct answer *answer, void **state)
{
    for (struct waiter *each = http->waiters; each < http->waiters + HTTP_MAX_CONNECTIONS; each++) {
        if (!each->answer) {
            *each = (struct waiter){connection, answer};
            *state = each;
            answer->holders++;
            MHD_suspend_connection(connection);
            return MHD_YES;
        }
    }
    return MHD_NO;
}

/* Those whose answer is ready, or all. True if there were any. */
static bool resume(struct http *http, bool all)
{
    bool any = false;

    for (struct waiter *each = http->waiters; each < http->waiters + HTTP_MAX_CONNECTIONS; each++) {
        if (each->connection && (all || each->answer->state != ANSWER_UNDER_WAY)) {
            MHD_resume_connection(each->connection);
            each->connection = NULL;
            any = true;
        }
    }
    return any;
}

/* When the reply is made, or its connection ends before that. */
static void release(UNUSED void *context, UNUSED struct MHD_Connection *connection, void **state,
                    UNUSED enum MHD_RequestTerminationCode why)
{
    struct waiter *waiter = *state;

    if (waiter) {
        waiter->answer->holders--;
        *waiter = (struct waiter){0};
    }
    *state = NULL;
}

/* Takes over `body`. */
static enum MHD_Result send_reply(struct MHD_Connection *connection, unsigned status,
                                  const char *type, char *body, size_t length)
{
    const char *const headers[][2] = {
        {MHD_HTTP_HEADER_CONTENT_TYPE, type},        {MHD_HTTP_HEADER_ALLOW, "GET, HEAD"},
        {MHD_HTTP_HEADER_CACHE_CONTROL, "no-store"}, {"X-Content-Type-Options", "nosniff"},
        {"Content-Security-Policy", POLICY},         {MHD_HTTP_HEADER_CONNECTION, "close"},
    };
    struct MHD_Response *response =
        MHD_create_response_from_buffer(length, body, MHD_RESPMEM_MUST_FREE);
    bool queued = true;

    if (!response) {
        free(body);
        return MHD_NO;
    }
    for (size_t i = 0; i < ARRAY_SIZE(headers); i++)
        queued = queued && MHD_add_response_header(response, headers[i][0], headers[i][1]);
    queued = queued && MHD_queue_response(connection, status, response);
    MHD_destroy_response(response);
    return queued ? MHD_YES : MHD_NO;
}

/* It answers once the headers are in, and reads no body. */
static enum MHD_Result serve(void *context, struct MHD_Connection *connection, const char *url,
                             const char *method, UNUSED const char *version,
                             UNUSED const char *upload, UNUSED size_t *upload_length, void **state)
{
    struct http *http = context;
    const struct waiter *waiter = *state;
    unsigned status = MHD_HTTP_METHOD_NOT_ALLOWED;
    char *body = NULL;
    size_t length;
    struct reply reply = {open_memstream(&body, &length), PLAIN_TEXT,
                          waiter ? waiter->answer : NULL, may_wait(http)};

    if (!reply.out)
        return MHD_NO;
    if (strcmp(method, MHD_HTTP_METHOD_GET) == 0 || strcmp(method, MHD_HTTP_METHOD_HEAD) == 0)
        status = routes_get(&http->routes, connection, url, &reply);
    release(http, connection, state, MHD_REQUEST_TERMINATED_COMPLETED_OK);
    if (status >= MHD_HTTP_BAD_REQUEST && status < MHD_HTTP_INTERNAL_SERVER_ERROR)
        counter_inc(&http->routes.answers.gateway->control_counters.http_refused);

    const bool whole = !ferror(reply.out);

    if (fclose(reply.out) == 0 && whole && status != ROUTES_WAIT)
        return send_reply(connection, status, reply.type, body, length);
    free(body);
    return status == ROUTES_WAIT ? suspend(http, connection, reply.answer, state) : MHD_NO;
}

/* Made here, since the library would not say why it failed. */
static int listen_on(const struct ip_endpoint *endpoint, struct error *error)
{
    struct sockaddr_in in4 = {.sin_family = AF_INET, .sin_port = htons(endpoint->port)};
    struct sockaddr_in6 in6 = {.sin6_family = AF_INET6, .sin6_port = htons(endpoint->port)};
    bool is4 = ip_addr_is4(&endpoint->addr);
    int fd = socket(is4 ? AF_INET : AF_INET6, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    memcpy(&in4.sin_addr, ip_addr_bytes4(&endpoint->addr), IP4_LENGTH);
    memcpy(&in6.sin6_addr, endpoint->addr.bytes, IP6_LENGTH);
    if (fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
        (is4 ? bind(fd, (struct sockaddr *)&in4, sizeof(in4))
             : bind(fd, (struct sockaddr *)&in6, sizeof(in6))) == 0 &&
        listen(fd, HTTP_MAX_CONNECTIONS) == 0)
        return fd;
    error_format(error,
                 "metrics.listen: cannot listen on %s: %m; it takes a free port, and an "
                 "address of the host's, not of a DPDK port",
                 ip_endpoint_text(endpoint).text);
    if (fd >= 0)
        close(fd);
    return -1;
}

struct http *http_open(struct gateway *gateway, const struct watchdog *watchdog,
                       struct error *error)
{
    int fd = listen_on(&gateway_settings(gateway)->metrics_listen, error);

    if (fd < 0)
        return NULL;

    struct http *http = malloc(sizeof(*http));

    if (http) {
        *http = (struct http){.routes = {.answers.gateway = gateway, .watchdog = watchdog}};
        /* clang-format off */
        http->daemon = MHD_start_daemon(MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME, 0, NULL, NULL,
            serve, http,
            MHD_OPTION_NOTIFY_COMPLETED, release, http,
            MHD_OPTION_LISTEN_SOCKET, fd,
            MHD_OPTION_CONNECTION_LIMIT, HTTP_MAX_CONNECTIONS,
            MHD_OPTION_PER_IP_CONNECTION_LIMIT, HTTP_MAX_PER_HOST,
            MHD_OPTION_CONNECTION_TIMEOUT, HTTP_IDLE_S,
            MHD_OPTION_CONNECTION_MEMORY_LIMIT, (size_t)CONNECTION_BYTES,
            MHD_OPTION_END);
        /* clang-format on */
        if (http->daemon)
            return http;
    } else {
        close(fd);
    }
    free(http);
    error_format(error, "metrics.listen: no memory or descriptors for the HTTP server");
    return NULL;
}

void http_close(struct http *http)
{
    if (!http)
        return;
    resume(http, true); /* the library must not stop with any suspended */
    MHD_stop_daemon(http->daemon);
    answers_free(&http->routes.answers);
    free(http);
}

void http_step(struct http *http, uint64_t now_ns, struct pollfd *fd, uint64_t *deadline_ns)
{
    uint64_t answers_ns = answers_step(&http->routes.answers);

    if (resume(http, false) || fd->revents || now_ns >= http->due_ns) {
        MHD_UNSIGNED_LONG_LONG rest_ms;

        MHD_run(http->daemon);
        if (MHD_get_timeout(http->daemon, &rest_ms) == MHD_NO)
            rest_ms = REST_MAX_MS;
        http->due_ns = now_ns + min_u64(rest_ms, REST_MAX_MS) * NS_PER_MS;
        *fd = (struct pollfd){
            .fd = MHD_get_daemon_info(http->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd,
            .events = POLLIN,
        };
        answers_ns = now_ns; /* a request may have begun one, or let go of one */
    }
    *deadline_ns = min_u64(*deadline_ns, min_u64(http->due_ns, answers_ns));
}
