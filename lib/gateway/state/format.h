/*
 * The bytes of the state file. All numbers are big-endian.
 *
 *     "DLEPGWST", a version of 4 bytes, sections, and the SipHash-2-4 of all that under a zero key
 *     section: a name of 16 bytes padded with zeros, a length of 4, and that many bytes
 *
 * A reader skips the sections that it does not know, so adding one needs no new version.
 */
#pragma once

#include "base/bytes.h"
#include "base/error.h"
#include "base/queue.h"

#define STATE_VERSION 1
#define STATE_MAX_BYTES (64 * MIB)

/* These append to `file`, and are false without memory. */
bool state_format_begin(struct queue *file);
bool state_format_add(struct queue *file, const char *name, struct span bytes);
bool state_format_finish(struct queue *file);

/* Checks the whole file, and finds its sections. The error says what the file is instead. */
bool state_format_open(struct span file, struct span *sections, struct error *error);

/* Empty if there is none of that name. */
struct span state_format_find(struct span sections, const char *name);

/* Takes the next record of `size` bytes off the front of a section. NULL at its end. */
static inline const uint8_t *state_next_record(struct span *section, size_t size)
{
    if (section->length < size)
        return NULL;
    *section = (struct span){section->data + size, section->length - size};
    return section->data - size;
}

static inline struct span span_of_queue(const struct queue *queue)
{
    return (struct span){queue_data(queue), queue->length};
}
