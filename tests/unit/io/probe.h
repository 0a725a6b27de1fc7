/* An owner of a stream that records its events, and sends and checks a pattern of bytes. */
#pragma once

#include "base/error.h"
#include "base/stream.h"

struct probe {
    struct stream *stream; /* NULL once it has ended or been given up */
    bool connected;
    bool ended;
    enum stream_end why;
    struct error detail;
    size_t sent, received;
    bool garbled; /* a received byte was not the pattern's */
    unsigned drains;
    void (*on_received)(struct probe *probe, size_t length); /* may be NULL */
};

extern const struct stream_events probe_events;

/* Takes an accepted stream. */
void probe_adopt(struct probe *probe, struct stream *stream);

/* Writes the next bytes of the pattern at once. */
bool probe_write(struct probe *probe, size_t length);

void probe_close(struct probe *probe);

/* Harmless when there is no stream. */
void probe_abort(struct probe *probe);
