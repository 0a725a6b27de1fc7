/* libmicrohttpd on an epoll descriptor that the control thread polls. */
#include "control/http.h"

#include <microhttpd.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <unistd.h>

#include "control/metrics.h"

#define CONNECTION_BYTES (16 * KIB) /* for a request's headers */
/* A full server stops listening, and starts again only in a run after a connection has gone. */
#define REST_MAX_MS 1000
#define PLAIN_TEXT "text/plain; charset=utf-8"
#define PROMETHEUS_TEXT "text/plain; version=0.0.4; charset=utf-8"

struct http {
    struct gateway *gateway;
    const struct watchdog *watchdog;
    struct MHD_Daemon *daemon;
    uint64_t due_ns;
};

static unsigned write_health(const struct http *http, FILE *out)
{
    unsigned status = MHD_HTTP_OK;

    for (unsigned i = 0; i < http->gateway->worker_count; i++) {
        if (watchdog_is_stuck(http->watchdog, i)) {
            fprintf(out, "worker %u is stuck\n", i);
            status = MHD_HTTP_SERVICE_UNAVAILABLE;
        }
    }
    if (status == MHD_HTTP_OK)
        fputs("ok\n", out);
    return status;
}

static unsigned write_page(const struct http *http, const char *url, FILE *out, const char **type)
{
    if (strcmp(url, "/health") == 0)
        return write_health(http, out);
    if (strcmp(url, "/metrics") != 0) {
        fputs("There are /metrics and /health.\n", out);
        return MHD_HTTP_NOT_FOUND;
    }
    metrics_write(http->gateway, http->watchdog, out);
    *type = PROMETHEUS_TEXT;
    return MHD_HTTP_OK;
}

/* It answers once the headers are in, so no body is read and the connection then closes. */
static enum MHD_Result answer(void *context, struct MHD_Connection *connection, const char *url,
                              const char *method, UNUSED const char *version,
                              UNUSED const char *upload, UNUSED size_t *upload_length,
                              UNUSED void **state)
{
    unsigned status = MHD_HTTP_METHOD_NOT_ALLOWED;
    const char *type = PLAIN_TEXT;
    struct MHD_Response *response = NULL;
    char *body = NULL;
    size_t length;
    FILE *out = open_memstream(&body, &length);

    if (!out)
        return MHD_NO;
    if (strcmp(method, MHD_HTTP_METHOD_GET) == 0 || strcmp(method, MHD_HTTP_METHOD_HEAD) == 0)
        status = write_page(context, url, out, &type);

    bool whole = !ferror(out);

    if (fclose(out) == 0 && whole)
        response = MHD_create_response_from_buffer(length, body, MHD_RESPMEM_MUST_FREE);
    if (!response) {
        free(body);
        return MHD_NO;
    }

    bool queued = MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, type) &&
                  MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD") &&
                  MHD_queue_response(connection, status, response);

    MHD_destroy_response(response);
    return queued ? MHD_YES : MHD_NO;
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
        *http = (struct http){.gateway = gateway, .watchdog = watchdog};
        /* clang-format off */
        http->daemon = MHD_start_daemon(MHD_USE_EPOLL, 0, NULL, NULL, answer, http,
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
    if (http)
        MHD_stop_daemon(http->daemon);
    free(http);
}

void http_step(struct http *http, uint64_t now_ns, struct pollfd *fd, uint64_t *deadline_ns)
{
    if (fd->revents || now_ns >= http->due_ns) {
        MHD_UNSIGNED_LONG_LONG rest_ms;

        MHD_run(http->daemon);
        if (MHD_get_timeout(http->daemon, &rest_ms) == MHD_NO)
            rest_ms = REST_MAX_MS;
        http->due_ns = now_ns + min_u64(rest_ms, REST_MAX_MS) * NS_PER_MS;
        *fd = (struct pollfd){
            .fd = MHD_get_daemon_info(http->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd,
            .events = POLLIN,
        };
    }
    *deadline_ns = min_u64(*deadline_ns, http->due_ns);
}
