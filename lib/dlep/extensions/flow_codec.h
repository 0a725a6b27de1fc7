/* The layout of flow control's items, for checking and applying them. Private to lib/dlep. */
#pragma once

#include "dlep/codec/codec.h"
#include "dlep/extensions/flow_items.h"

/* RFC 8651 and 9893 both give a size as 24 bits, times 1024 to the power of a scale. */
#define DLEP_SIZE_BYTES 3
#define DLEP_MAX_SCALE 3
#define DLEP_SCALE_BITS 10

/* The least scale that can express it. */
static inline unsigned dlep_scale_for(uint64_t bytes)
{
    unsigned scale = 0;

    while (scale < DLEP_MAX_SCALE && bytes >> (scale * DLEP_SCALE_BITS + DLEP_SIZE_BYTES * 8))
        scale++;
    return scale;
}

static inline uint64_t dlep_load_size(const uint8_t *size, unsigned scale)
{
    return load_be(size, DLEP_SIZE_BYTES) << scale * DLEP_SCALE_BITS;
}

/* A count and that many DS Fields, which end a sub-item in both RFC 8651 and 9892. */
const char *dlep_dscps_flaw(struct span counted);
bool dlep_dscps_have_spare_bits(struct span counted);
#define DLEP_SPARE_DS_BITS "has a DS Field whose last two bits are not zero"
uint64_t dlep_load_dscps(struct span counted);
void dlep_encode_dscps(struct writer *writer, uint64_t dscps);

/* Queue Parameters */
#define DLEP_PARAMETERS_HEAD 4 /* Num Queues, Scale and the reserved bits */
#define DLEP_SCALE_SHIFT 4
#define DLEP_QUEUE_HEAD (1 + DLEP_SIZE_BYTES) /* Queue Index and Queue Size */

#define DLEP_CLASSIFICATION_HEAD 4 /* TID, Num SDIs and a reserved byte */

/* Reads one sub-item of a Traffic Classification. Returns what is wrong with it, or NULL. */
const char *dlep_load_match(const struct dlep_terms *terms, const struct dlep_item *sub,
                            struct flow_match *match);

/* Initialization, Grant and Status all begin with a FID, a reserved field and 64 bits. */
#define DLEP_CREDIT_AT 4
#define DLEP_SCALE_AT (DLEP_CREDIT_AT + sizeof(uint64_t))

/* Appends that much of one of the three. */
void dlep_encode_credit(struct writer *writer, unsigned type, uint16_t fid, uint64_t bytes);

/* Appends a Status of zero for the window of the message's first Grant. */
void dlep_encode_no_window(struct writer *writer, const struct dlep_message *message);
