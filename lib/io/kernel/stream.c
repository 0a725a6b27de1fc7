/* A stream over a TCP socket: one read for each poll, and one write for each flush. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "io/kernel/ttl.h"

#define LINGER_NS (5 * NS_PER_S)

static struct kernel_stream *stream_of(const struct stream *stream)
{
    return container_of(stream, struct kernel_stream, stream);
}

static bool has_owner(const struct kernel_stream *stream)
{
    return stream->state <= KERNEL_STREAM_OPEN;
}

static void set_state(struct kernel_stream *stream, enum kernel_stream_state state)
{
    stream->loop->lingering_count -= stream->state == KERNEL_STREAM_LINGERING;
    stream->loop->lingering_count += state == KERNEL_STREAM_LINGERING;
    stream->state = state;
}

static void update_interest(struct kernel_stream *stream)
{
    struct epoll_event event = {
        .events = (stream->paused ? 0 : EPOLLIN) | (stream->blocked ? EPOLLOUT : 0),
        .data.ptr = &stream->source,
    };

    if (stream->state == KERNEL_STREAM_CONNECTING || event.events == stream->interest)
        return;
    stream->interest = event.events;
    epoll_ctl(stream->loop->epoll, EPOLL_CTL_MOD, stream->source.fd, &event);
}

static void consume_output(struct kernel_stream *stream, size_t length)
{
    stream->loop->backlog[stream->pool] -= length;
    queue_consume(&stream->output, length);
}

void kernel_stream_discard(struct kernel_stream *stream)
{
    struct linger reset = {.l_onoff = true, .l_linger = 0};

    if (stream->state != KERNEL_STREAM_SHUT)
        setsockopt(stream->source.fd, SOL_SOCKET, SO_LINGER, &reset, sizeof(reset));
    ttl_guard_stop(stream);
    kernel_source_close(&stream->source);
    consume_output(stream, stream->output.length);
    set_state(stream, KERNEL_STREAM_RETIRED);
    timer_cancel(&stream->timer);
    list_remove(&stream->unsent);
    list_remove(&stream->closing);
    list_remove(&stream->node);
    list_append(&stream->loop->retired, &stream->node);
    stream->loop->stream_count--;
}

void kernel_streams_free_retired(struct kernel_loop *loop)
{
    while (!list_empty(&loop->retired))
        free(container_of(list_pop(&loop->retired), struct kernel_stream, node));
}

void kernel_stream_end(struct kernel_stream *stream, enum stream_end why, const char *detail)
{
    bool tell = has_owner(stream);

    kernel_stream_discard(stream);
    if (tell)
        stream->stream.events->ended(stream->stream.owner, why, detail);
}

enum stream_end kernel_stream_end_of(int failure)
{
    switch (failure) {
    case ECONNREFUSED:
        return STREAM_END_REFUSED;
    case ECONNRESET:
    case ECONNABORTED:
    case EPIPE:
        return STREAM_END_RESET;
    case ETIMEDOUT:
        return STREAM_END_TIMED_OUT;
    case ENETDOWN:
    case ENODEV:
        return STREAM_END_LINK_DOWN;
    case EMFILE:
    case ENFILE:
    case ENOMEM:
    case ENOBUFS:
    case EADDRINUSE:
    case EADDRNOTAVAIL:
        return STREAM_END_NO_RESOURCES;
    default:
        return STREAM_END_UNREACHABLE;
    }
}

static void schedule(struct kernel_stream *stream)
{
    if (list_empty(&stream->unsent))
        list_append(&stream->loop->unsent, &stream->unsent);
}

static void linger_expired(struct timer *timer, uint64_t now_ns UNUSED)
{
    kernel_stream_discard(container_of(timer, struct kernel_stream, timer));
}

/* The socket stays open and is read: closing it on unread input would reset the connection. */
static void linger(struct kernel_stream *stream, bool input_ended)
{
    set_state(stream, KERNEL_STREAM_LINGERING);
    list_append(&stream->loop->closing, &stream->closing);
    ttl_guard_stop(stream);
    stream->paused = input_ended;
    update_interest(stream);
    schedule(stream);
    timer_init(&stream->timer, linger_expired);
    timer_set(stream->loop->io.timers, &stream->timer, stream->loop->io.now_ns + LINGER_NS);
}

static void send_output(struct kernel_stream *stream)
{
    struct queue *output = &stream->output;
    bool had_output = output->length > 0;

    if (had_output) {
        ssize_t sent = send(stream->source.fd, queue_data(output), output->length, MSG_NOSIGNAL);

        counter_inc(&stream->loop->counters->socket_writes);
        if (sent >= 0) {
            counter_add(&stream->loop->counters->tcp_bytes_sent, sent);
            consume_output(stream, sent);
        } else if (errno != EAGAIN && errno != ENOBUFS && errno != ENOMEM) {
            stream->failure = stream->failure ?: errno;
            consume_output(stream, output->length);
            had_output = false;
        }
    }
    stream->blocked = output->length > 0;
    update_interest(stream);
    if (stream->blocked)
        return;
    if (stream->state == KERNEL_STREAM_LINGERING) {
        shutdown(stream->source.fd, SHUT_WR);
        set_state(stream, KERNEL_STREAM_SHUT);
    } else if (had_output && stream->stream.events->drained) {
        stream->stream.events->drained(stream->stream.owner);
    }
}

void kernel_streams_flush(struct kernel_loop *loop)
{
    struct list batch;

    /* What a handler writes from here on waits for the next flush. */
    list_init(&batch);
    list_splice(&batch, &loop->unsent);
    while (!list_empty(&batch))
        send_output(container_of(list_pop(&batch), struct kernel_stream, unsent));
}

static void input_ended(struct kernel_stream *stream)
{
    if (stream->failure || stream->state == KERNEL_STREAM_SHUT) {
        kernel_stream_end(stream, kernel_stream_end_of(stream->failure), NULL);
    } else if (stream->state == KERNEL_STREAM_OPEN) {
        linger(stream, true);
        stream->stream.events->ended(stream->stream.owner, STREAM_END_CLOSED, NULL);
    } else {
        stream->paused = true;
        update_interest(stream);
    }
}

static void receive(struct kernel_loop *loop, struct kernel_stream *stream)
{
    ssize_t length = recv(stream->source.fd, loop->buffer, sizeof(loop->buffer), 0);

    if (likely(length > 0)) {
        counter_inc(&loop->counters->socket_reads);
        counter_add(&loop->counters->tcp_bytes_received, length);
        if (likely(stream->state == KERNEL_STREAM_OPEN))
            stream->stream.events->received(stream->stream.owner, loop->buffer, length);
    } else if (length == 0) {
        input_ended(stream);
    } else if (errno != EAGAIN) {
        kernel_stream_end(stream, kernel_stream_end_of(errno), NULL);
    }
}

void kernel_stream_established(struct kernel_stream *stream)
{
    timer_cancel(&stream->timer);
    set_state(stream, KERNEL_STREAM_OPEN);
    update_interest(stream);
    stream->stream.events->connected(stream->stream.owner);
}

static void finish_connect(struct kernel_stream *stream, uint32_t events)
{
    int failure = 0;

    if (events & (EPOLLERR | EPOLLHUP)) {
        getsockopt(stream->source.fd, SOL_SOCKET, SO_ERROR, &failure, &(socklen_t){sizeof(int)});
        kernel_stream_end(stream, kernel_stream_end_of(failure), NULL);
    } else if (ttl_guard_admit(stream)) {
        kernel_stream_established(stream);
    }
}

static void stream_ready(struct kernel_loop *loop, struct kernel_source *source, uint32_t events)
{
    struct kernel_stream *stream = container_of(source, struct kernel_stream, source);

    if (unlikely(stream->state == KERNEL_STREAM_CONNECTING)) {
        finish_connect(stream, events);
        return;
    }
    if (unlikely(events & EPOLLOUT))
        schedule(stream);
    if (likely(events & (EPOLLIN | EPOLLERR | EPOLLHUP)))
        receive(loop, stream);
}

static bool op_write(struct stream *common, const void *data, size_t length)
{
    struct kernel_stream *stream = stream_of(common);
    const size_t load = stream_pool_load(stream->loop->backlog, stream->pool);

    if (stream->state != KERNEL_STREAM_OPEN ||
        !stream_has_room(stream->output.length, load, length) ||
        !queue_append(&stream->output, data, length))
        return false;
    stream->loop->backlog[stream->pool] += length;
    if (!stream->blocked)
        schedule(stream);
    return true;
}

static size_t op_backlog(const struct stream *stream)
{
    return stream_of(stream)->output.length;
}

static void op_pause(struct stream *stream, bool paused)
{
    stream_of(stream)->paused = paused;
    update_interest(stream_of(stream));
}

static void op_abort(struct stream *stream)
{
    if (has_owner(stream_of(stream)))
        kernel_stream_discard(stream_of(stream));
}

static void op_close(struct stream *stream)
{
    if (stream_of(stream)->state == KERNEL_STREAM_OPEN)
        linger(stream_of(stream), false);
    else
        op_abort(stream);
}

/* Peers that never finish closing must not take every place. */
static bool make_room(struct kernel_loop *loop)
{
    const uint32_t limit = loop->io.system->config->max_streams;

    if (loop->stream_count == limit && !list_empty(&loop->closing))
        kernel_stream_discard(container_of(loop->closing.next, struct kernel_stream, closing));
    return loop->stream_count < limit;
}

struct kernel_stream *kernel_stream_open(struct kernel_loop *loop, unsigned interface, int fd,
                                         enum kernel_stream_state state)
{
    static const struct stream_ops ops = {.write = op_write,
                                          .backlog = op_backlog,
                                          .pause = op_pause,
                                          .close = op_close,
                                          .abort = op_abort};
    struct kernel_stream *stream = NULL;

    if (make_room(loop))
        stream = malloc(sizeof(*stream));
    if (stream)
        *stream = (struct kernel_stream){
            .stream.ops = &ops,
            .source = {fd, stream_ready},
            .loop = loop,
            .state = state,
            .interest = state == KERNEL_STREAM_CONNECTING ? EPOLLOUT : EPOLLIN,
            .interface = interface,
        };
    if (!stream || !kernel_source_add(loop, &stream->source, stream->interest)) {
        counter_inc(&loop->counters->tcp_no_resources);
        close(fd);
        free(stream);
        return NULL;
    }
    list_init(&stream->unsent);
    list_init(&stream->closing);
    list_append(&loop->interfaces[interface].streams, &stream->node);
    timer_init(&stream->timer, NULL);
    loop->stream_count++;
    return stream;
}
