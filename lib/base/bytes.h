/* Big-endian fields at any alignment, borrowed byte ranges, and a bounded output cursor. */
#pragma once

#include <endian.h>
#include <string.h>

#include "base/util.h"

/* Bytes that belong to someone else. */
struct span {
    const uint8_t *data;
    size_t length;
};

static inline struct span span_of_string(const char *text)
{
    return (struct span){(const uint8_t *)text, strlen(text)};
}

/* All but its first `skipped` bytes, which it has. */
static inline struct span span_after(struct span span, size_t skipped)
{
    return (struct span){span.data + skipped, span.length - skipped};
}

static inline bool span_equal(struct span a, struct span b)
{
    return a.length == b.length && (a.length == 0 || memcmp(a.data, b.data, a.length) == 0);
}

#define BYTES_ACCESSORS(bits)                                         \
    static inline uint##bits##_t load_be##bits(const void *from)      \
    {                                                                 \
        uint##bits##_t value;                                         \
        memcpy(&value, from, sizeof(value));                          \
        return be##bits##toh(value);                                  \
    }                                                                 \
    static inline void store_be##bits(void *to, uint##bits##_t value) \
    {                                                                 \
        value = htobe##bits(value);                                   \
        memcpy(to, &value, sizeof(value));                            \
    }

BYTES_ACCESSORS(16)
BYTES_ACCESSORS(32)
BYTES_ACCESSORS(64)

/* A number of one to eight bytes. */
static inline uint64_t load_be(const uint8_t *from, size_t length)
{
    uint64_t value = 0;

    for (size_t i = 0; i < length; i++)
        value = value << 8 | from[i];
    return value;
}

static inline void store_be(uint8_t *to, uint64_t value, size_t length)
{
    for (; length > 0; value >>= 8)
        to[--length] = (uint8_t)value;
}

/* What does not fit is dropped and sets `overflow`, so a caller checks once, at the end. */
struct writer {
    uint8_t *data;
    size_t capacity;
    size_t length;
    bool overflow;
};

static inline struct writer writer_on(void *data, size_t capacity)
{
    return (struct writer){.data = data, .capacity = capacity};
}

static inline struct span span_of_writer(const struct writer *writer)
{
    return (struct span){writer->data, writer->length};
}

/* The next `length` bytes for the caller to fill, or NULL. */
static inline uint8_t *writer_claim(struct writer *writer, size_t length)
{
    if (unlikely(length > writer->capacity - writer->length)) {
        writer->overflow = true;
        return NULL;
    }
    writer->length += length;
    return writer->data + writer->length - length;
}

static inline void writer_bytes(struct writer *writer, const void *data, size_t length)
{
    uint8_t *to = writer_claim(writer, length);

    if (to && length > 0)
        memcpy(to, data, length);
}

static inline void writer_be(struct writer *writer, uint64_t value, size_t length)
{
    uint8_t *to = writer_claim(writer, length);

    if (to)
        store_be(to, value, length);
}
