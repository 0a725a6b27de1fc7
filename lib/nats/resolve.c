/* getaddrinfo cannot be cancelled, so it runs in a thread that shares nothing but a socket. */
#include "nats/resolve.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct question {
    int fd;
    char host[NI_MAXHOST], port[sizeof("65535")];
};

/* Returns false, and sends nothing, if `flags` ask for a number and the host is a name. */
static bool answer(const struct question *question, int flags)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = flags}, *list = NULL;
    struct resolved found = {.code = getaddrinfo(question->host, question->port, &hints, &list)};

    if (found.code != 0 && flags & AI_NUMERICHOST)
        return false;
    for (struct addrinfo *each = list; each && found.count < RESOLVE_MAX_ADDRESSES;
         each = each->ai_next)
        memcpy(&found.addresses[found.count++], each->ai_addr,
               min_u64(each->ai_addrlen, sizeof(*found.addresses)));
    if (list)
        freeaddrinfo(list);
    send(question->fd, &found, sizeof(found), MSG_NOSIGNAL);
    close(question->fd);
    return true;
}

static void *look_up(void *question)
{
    answer(question, 0);
    free(question);
    return NULL;
}

static bool start_thread(const struct question *question)
{
    struct question *copy = malloc(sizeof(*copy));
    pthread_t thread;

    if (!copy)
        return false;
    *copy = *question;
    if (pthread_create(&thread, NULL, look_up, copy) != 0) {
        free(copy);
        return false;
    }
    pthread_detach(thread);
    return true;
}

int resolve_start(const struct nats_url *url, struct error *error)
{
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) != 0) {
        error_format(error, "cannot make a socket: %m");
        return -1;
    }

    struct question question = {.fd = ends[1]};

    memcpy(question.host, url->host, sizeof(question.host));
    snprintf(question.port, sizeof(question.port), "%u", url->port);
    if (answer(&question, AI_NUMERICHOST) || start_thread(&question))
        return ends[0];
    close(ends[0]);
    close(ends[1]);
    error_format(error, "cannot start a thread to look the name up");
    return -1;
}
