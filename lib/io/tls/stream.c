/*
 * A TLS stream. OpenSSL reads the inner stream's bytes in place and writes straight to it; only a
 * handshake, which waits for its turn in the loop, has its input copied.
 */
#include <openssl/err.h>

#include "base/queue.h"
#include "io/tls/context.h"

#define PLAINTEXT_BYTES (64 * KIB)
/* Input that may wait for a handshake's step before the inner stream is paused, and at most. */
#define HANDSHAKE_PAUSE_BYTES (16 * KIB)
#define HANDSHAKE_MAX_BYTES (256 * KIB)

struct tls_loop {
    BIO_METHOD *method;
    struct list streams;
    struct list waiting; /* for a step */
    /* What an owner writes while it receives goes into one record, not one for each reply. */
    struct tls_stream *replying;
    size_t reply_length;
    uint8_t replies[SSL3_RT_MAX_PLAIN_LENGTH];
    uint8_t plaintext[PLAINTEXT_BYTES];
};

enum tls_state {
    TLS_CONNECTING,
    TLS_HANDSHAKING,
    TLS_OPEN,
    TLS_GONE,
};

struct tls_stream {
    struct stream stream;
    struct stream *inner; /* NULL once it has ended or been given up */
    struct tls_loop *loop;
    struct tls_context *context;
    SSL *ssl;
    enum tls_state state;
    bool held;     /* we are in a call to the owner, so must not be freed */
    bool paused;   /* by the owner */
    bool overflow; /* bytes were lost, in either direction */
    enum stream_end inner_end;
    struct span input; /* what OpenSSL reads next */
    struct queue handshake_input;
    struct list node;   /* in the loop's `waiting` */
    struct list member; /* in its `streams` */
    struct ip_addr peer;
};

static struct tls_stream *stream_of(const struct stream *stream)
{
    return container_of(stream, struct tls_stream, stream);
}

static void schedule(struct tls_stream *tls)
{
    if (list_empty(&tls->node))
        list_append(&tls->loop->waiting, &tls->node);
}

static int bio_read(BIO *bio, char *data, size_t capacity, size_t *length)
{
    struct span *input = &((struct tls_stream *)BIO_get_data(bio))->input;

    BIO_clear_retry_flags(bio);
    *length = min_u64(capacity, input->length);
    if (*length == 0) {
        BIO_set_retry_read(bio);
        return false;
    }
    memcpy(data, input->data, *length);
    input->data += *length;
    input->length -= *length;
    return true;
}

/* A record cannot be taken back, so one that finds no room ends the stream, at its next step. */
static int bio_write(BIO *bio, const char *data, size_t length, size_t *written)
{
    struct tls_stream *tls = BIO_get_data(bio);

    if (tls->inner && !tls->overflow && !stream_write(tls->inner, data, length)) {
        tls->overflow = true;
        schedule(tls);
    }
    *written = length;
    return true;
}

static long bio_control(BIO *bio UNUSED, int command, long number UNUSED, void *pointer UNUSED)
{
    return command == BIO_CTRL_FLUSH;
}

static void seal(struct tls_stream *tls, const void *data, size_t length)
{
    size_t written;

    if (length > 0 && !SSL_write_ex(tls->ssl, data, length, &written)) {
        ERR_clear_error();
        tls->overflow = true;
        schedule(tls);
    }
}

static void send_replies(struct tls_stream *tls)
{
    if (tls->loop->replying == tls) {
        seal(tls, tls->loop->replies, tls->loop->reply_length);
        tls->loop->reply_length = 0;
    }
}

static void give_up(struct tls_stream *tls, bool gracefully)
{
    if (tls->inner && gracefully) {
        if (tls->state == TLS_OPEN) {
            send_replies(tls);
            SSL_shutdown(tls->ssl);
            ERR_clear_error();
        }
        stream_close(tls->inner);
    } else if (tls->inner) {
        stream_abort(tls->inner);
    }
    tls->inner = NULL;
    tls->state = TLS_GONE;
    list_remove(&tls->node);
}

static void destroy(struct tls_stream *tls)
{
    list_remove(&tls->node);
    list_remove(&tls->member);
    SSL_free(tls->ssl);
    queue_clear(&tls->handshake_input);
    free(tls);
}

static void hold(struct tls_stream *tls)
{
    tls->held = true;
}

/* Frees a stream that was given up while it was held. */
static void let_go(struct tls_stream *tls)
{
    tls->held = false;
    if (tls->state == TLS_GONE)
        destroy(tls);
}

/* The stream is held. Closing it sends the alert that OpenSSL has written. */
static void end(struct tls_stream *tls, enum stream_end why, const char *detail)
{
    if (why != STREAM_END_CLOSED)
        tls->state = TLS_GONE;
    give_up(tls, !tls->overflow);
    tls->stream.events->ended(tls->stream.owner, why, detail);
}

static void fail(struct tls_stream *tls)
{
    struct error error = tls_context_explain(tls->context, tls->ssl, &tls->peer);

    end(tls, STREAM_END_TLS, error.text);
}

static void deliver(struct tls_stream *tls, size_t length)
{
    struct tls_loop *loop = tls->loop;

    loop->replying = tls;
    loop->reply_length = 0;
    tls->stream.events->received(tls->stream.owner, loop->plaintext, length);
    if (tls->state == TLS_OPEN)
        send_replies(tls);
    loop->replying = NULL;
}

/* Uses up `input`. The stream is held. */
static void unseal(struct tls_stream *tls)
{
    uint8_t *plaintext = tls->loop->plaintext;
    int status = SSL_ERROR_NONE;
    struct error error;

    while (status == SSL_ERROR_NONE && tls->state == TLS_OPEN) {
        size_t length = 0, read;

        ERR_clear_error();
        while (length < PLAINTEXT_BYTES &&
               SSL_read_ex(tls->ssl, plaintext + length, PLAINTEXT_BYTES - length, &read))
            length += read;
        if (length < PLAINTEXT_BYTES)
            status = SSL_get_error(tls->ssl, 0);
        if (status == SSL_ERROR_SSL || status == SSL_ERROR_SYSCALL)
            error = tls_context_explain(tls->context, tls->ssl, &tls->peer);
        if (length > 0)
            deliver(tls, length);
    }
    if (tls->state != TLS_OPEN)
        return;
    if (status == SSL_ERROR_ZERO_RETURN)
        end(tls, STREAM_END_CLOSED, NULL);
    else if (status == SSL_ERROR_SSL || status == SSL_ERROR_SYSCALL)
        end(tls, STREAM_END_TLS, error.text);
}

/* The stream is held. */
static void report_inner_end(struct tls_stream *tls, const char *detail)
{
    enum stream_end why = tls->inner_end;

    if (tls->state == TLS_HANDSHAKING && (why == STREAM_END_CLOSED || why == STREAM_END_RESET))
        end(tls, STREAM_END_TLS,
            "the peer hung up during the handshake; does it speak TLS on this port?");
    else
        end(tls, why, why == STREAM_END_CLOSED ? "without TLS's close_notify" : detail);
}

static bool start_handshake(struct tls_stream *tls)
{
    BIO *bio = BIO_new(tls->loop->method);

    tls->ssl = tls_context_connection(tls->context, &tls->peer);
    if (!bio || !tls->ssl) {
        BIO_free(bio);
        return false;
    }
    BIO_set_data(bio, tls);
    SSL_set_bio(tls->ssl, bio, bio);
    return true;
}

/* The stream is held. Whatever the outcome, OpenSSL has then taken all the input. */
static void step_handshake(struct tls_stream *tls)
{
    struct queue *input = &tls->handshake_input;

    if (tls->inner && input->length >= HANDSHAKE_PAUSE_BYTES)
        stream_pause(tls->inner, tls->paused);
    if (input->length > 0)
        tls->input = (struct span){queue_data(input), input->length};
    ERR_clear_error();

    int result = SSL_do_handshake(tls->ssl);

    if (result == 1) {
        tls->state = TLS_OPEN;
        if (tls->stream.events->connected)
            tls->stream.events->connected(tls->stream.owner);
        unseal(tls);
    } else if (SSL_get_error(tls->ssl, result) != SSL_ERROR_WANT_READ) {
        fail(tls);
    }
    tls->input = (struct span){0};
    queue_clear(input);
    if (!tls->inner && tls->state != TLS_GONE)
        report_inner_end(tls, NULL);
}

bool tls_loop_step(struct tls_loop *loop)
{
    if (list_empty(&loop->waiting))
        return false;

    struct tls_stream *tls = container_of(list_pop(&loop->waiting), struct tls_stream, node);

    hold(tls);
    if (tls->overflow || (!tls->ssl && !start_handshake(tls)))
        end(tls, STREAM_END_NO_RESOURCES, "no room for TLS's records");
    else
        step_handshake(tls);
    let_go(tls);
    return !list_empty(&loop->waiting);
}

static void inner_connected(void *owner)
{
    struct tls_stream *tls = owner;

    tls->state = TLS_HANDSHAKING;
    schedule(tls);
}

static void inner_received(void *owner, const uint8_t *data, size_t length)
{
    struct tls_stream *tls = owner;
    struct queue *input = &tls->handshake_input;

    if (likely(tls->state == TLS_OPEN)) {
        hold(tls);
        tls->input = (struct span){data, length};
        unseal(tls);
        let_go(tls);
        return;
    }
    tls->state = TLS_HANDSHAKING;
    if (input->length + length > HANDSHAKE_MAX_BYTES || !queue_append(input, data, length))
        tls->overflow = true;
    if (input->length >= HANDSHAKE_PAUSE_BYTES)
        stream_pause(tls->inner, true);
    schedule(tls);
}

static void inner_drained(void *owner)
{
    struct tls_stream *tls = owner;

    if (tls->state == TLS_OPEN && tls->stream.events->drained)
        tls->stream.events->drained(tls->stream.owner);
}

static void inner_ended(void *owner, enum stream_end why, const char *detail)
{
    struct tls_stream *tls = owner;

    tls->inner = NULL;
    tls->inner_end = why;
    /* The input that waits may be an alert that says why. A lost link must be told at once. */
    if (tls->handshake_input.length > 0 && (why == STREAM_END_CLOSED || why == STREAM_END_RESET))
        return;
    hold(tls);
    report_inner_end(tls, detail);
    let_go(tls);
}

static size_t op_backlog(const struct stream *stream)
{
    const struct tls_stream *tls = stream_of(stream);

    return (tls->inner ? stream_backlog(tls->inner) : 0) +
           (tls->loop->replying == tls ? tls->loop->reply_length : 0);
}

static bool op_write(struct stream *stream, const void *data, size_t length)
{
    struct tls_stream *tls = stream_of(stream);
    struct tls_loop *loop = tls->loop;
    size_t overhead = (length / SSL3_RT_MAX_PLAIN_LENGTH + 2) * SSL3_RT_MAX_ENCRYPTED_OVERHEAD;

    if (tls->state != TLS_OPEN || !stream_has_room(op_backlog(stream), 0, length + overhead))
        return false;
    if (loop->replying == tls && length <= sizeof(loop->replies) - loop->reply_length) {
        memcpy(loop->replies + loop->reply_length, data, length);
        loop->reply_length += length;
    } else {
        send_replies(tls);
        seal(tls, data, length);
    }
    return !tls->overflow;
}

static void op_pause(struct stream *stream, bool paused)
{
    struct tls_stream *tls = stream_of(stream);

    tls->paused = paused;
    if (tls->inner)
        stream_pause(tls->inner, paused);
}

static void op_close(struct stream *stream)
{
    give_up(stream_of(stream), !stream_of(stream)->overflow);
    if (!stream_of(stream)->held)
        destroy(stream_of(stream));
}

static void op_abort(struct stream *stream)
{
    give_up(stream_of(stream), false);
    if (!stream_of(stream)->held)
        destroy(stream_of(stream));
}

struct stream *tls_wrap(struct tls_loop *loop, struct tls_context *context, struct stream *inner,
                        const struct ip_addr *peer)
{
    static const struct stream_ops ops = {.write = op_write,
                                          .backlog = op_backlog,
                                          .pause = op_pause,
                                          .close = op_close,
                                          .abort = op_abort};
    static const struct stream_events events = {inner_connected, inner_received, inner_drained,
                                                inner_ended};
    struct tls_stream *tls = malloc(sizeof(*tls));

    if (!tls)
        return NULL;
    *tls = (struct tls_stream){
        .stream = {&ops, inner->events, inner->owner},
        .inner = inner,
        .loop = loop,
        .context = context,
        .peer = *peer,
    };
    list_init(&tls->node);
    list_append(&loop->streams, &tls->member);
    inner->events = &events;
    inner->owner = tls;
    return &tls->stream;
}

struct tls_loop *tls_loop_open(void)
{
    struct tls_loop *loop = calloc(1, sizeof(*loop));

    if (!loop)
        return NULL;
    list_init(&loop->streams);
    list_init(&loop->waiting);
    loop->method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "stream");
    if (!loop->method) {
        free(loop);
        return NULL;
    }
    BIO_meth_set_read_ex(loop->method, bio_read);
    BIO_meth_set_write_ex(loop->method, bio_write);
    BIO_meth_set_ctrl(loop->method, bio_control);
    return loop;
}

void tls_loop_close(struct tls_loop *loop)
{
    if (!loop)
        return;
    while (!list_empty(&loop->streams)) {
        struct tls_stream *tls = container_of(list_pop(&loop->streams), struct tls_stream, member);

        tls->inner = NULL;
        give_up(tls, false);
        destroy(tls);
    }
    BIO_meth_free(loop->method);
    free(loop);
}
