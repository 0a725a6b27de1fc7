/* The pattern's period is a prime, so that no lost or repeated segment can hide in it. */
#include "probe.h"

#include <stdlib.h>

#define PERIOD 251

static void connected(void *owner)
{
    ((struct probe *)owner)->connected = true;
}

static void received(void *owner, const uint8_t *data, size_t length)
{
    struct probe *probe = owner;

    for (size_t i = 0; i < length; i++)
        probe->garbled |= data[i] != (probe->received + i) % PERIOD;
    probe->received += length;
    if (probe->on_received)
        probe->on_received(probe, length);
}

static void drained(void *owner)
{
    ((struct probe *)owner)->drains++;
}

static void ended(void *owner, enum stream_end why, const char *detail)
{
    struct probe *probe = owner;

    probe->stream = NULL;
    probe->ended = true;
    probe->why = why;
    error_format(&probe->detail, "%s", detail ?: "");
}

const struct stream_events probe_events = {connected, received, drained, ended};

void probe_adopt(struct probe *probe, struct stream *stream)
{
    *probe = (struct probe){.stream = stream};
    stream->events = &probe_events;
    stream->owner = probe;
}

bool probe_write(struct probe *probe, size_t length)
{
    uint8_t *data = malloc(length);

    for (size_t i = 0; data && i < length; i++)
        data[i] = (probe->sent + i) % PERIOD;

    bool written = data && stream_write(probe->stream, data, length);

    probe->sent += written ? length : 0;
    free(data);
    return written;
}

void probe_close(struct probe *probe)
{
    stream_close(probe->stream);
    probe->stream = NULL;
}

void probe_abort(struct probe *probe)
{
    if (probe->stream)
        stream_abort(probe->stream);
    probe->stream = NULL;
}
