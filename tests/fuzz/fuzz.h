/* What the harnesses share: libFuzzer's entry point, and the forms of their inputs. */
#pragma once

#include <stdio.h>
#include <stdlib.h>

#include "base/bytes.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define check(condition)   \
    ((condition) ? (void)0 \
                 : (fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition), abort()))

/* Binary inputs are steps: a verb, a 16-bit length, and that many bytes or as many as are left. */
enum frame_verb {
    FRAME_MENDED,  /* its lengths, checksums and TCP payload are made right */
    FRAME_TRUSTED, /* as it is, from a port that vouches for its checksums */
    FRAME_RAW,
    FRAME_WAIT,  /* milliseconds */
    FRAME_WRITE, /* bytes, on each stream */
    FRAME_PAUSE,
    FRAME_CLOSE,
    FRAME_CONNECT,
    FRAME_STARVE, /* the port runs out of buffers, or has them again */
    FRAME_LINK,
    FRAME_VERBS,
};

/* These follow three bytes: the role, the tolerances, and the state to start from. */
enum dlep_verb {
    DLEP_DO_BYTES,
    DLEP_DO_MESSAGE, /* its length is made right */
    DLEP_DO_SIGNAL,
    DLEP_DO_WAIT,
    DLEP_DO_REQUEST, /* its type and the last byte of its MAC */
    DLEP_DO_VERDICT, /* what the handlers return from now on */
    DLEP_VERBS,
};

#define DLEP_PREAMBLE 3
#define DLEP_WITH_PRIVATES \
    0x80 /* in the role's byte, whose other bits are the extensions to offer */

/* The bits of the first byte of an input for draft 14. */
enum {
    DRAFT14_AS_MODEM = 1 << 0,
    DRAFT14_OPENED = 1 << 1,
    DRAFT14_TOLERANCES_AT = 2,
};

/* In an input these have a bit each, and any higher bit stands for all the other tolerances. */
#define FIRST_TOLERANCES 0xfu

static inline unsigned tolerances_of(unsigned bits)
{
    return bits > FIRST_TOLERANCES ? bits | (UINT16_MAX & ~FIRST_TOLERANCES) : bits;
}

static inline uint8_t tolerance_bits(unsigned tolerances)
{
    return (tolerances & FIRST_TOLERANCES) |
           ((uint16_t)tolerances > FIRST_TOLERANCES ? FIRST_TOLERANCES + 1 : 0);
}

/* A number of `length` bytes; what is missing counts as nothing. */
static inline uint64_t take_number(struct span *input, size_t length)
{
    length = min_u64(length, input->length);
    if (length == 0)
        return 0;
    input->data += length;
    input->length -= length;
    return load_be(input->data - length, length);
}

static inline bool take_step(struct span *input, unsigned verbs, unsigned *verb, struct span *body)
{
    if (input->length == 0)
        return false;
    *verb = take_number(input, 1) % verbs;

    size_t length = take_number(input, sizeof(uint16_t));

    *body = (struct span){input->data, min_u64(length, input->length)};
    input->data += body->length;
    input->length -= body->length;
    return true;
}

/* In a block of exactly its size, so that ASan sees a read past its end. */
static inline uint8_t *exact_copy(struct span bytes)
{
    uint8_t *copy = malloc(max_u64(bytes.length, 1));

    check(copy);
    return memcpy(copy, bytes.data, bytes.length);
}
