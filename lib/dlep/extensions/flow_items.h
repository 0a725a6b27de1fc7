/* The items of pause (RFC 8651) and credit (RFC 9892 and 9893) that a modem writes and reads. */
#pragma once

#include "dlep/dlep.h"
#include "model/flow.h"

#define DLEP_ALL_QUEUES 255
#define DLEP_ALL_FIDS 0xffff

/* Whether a router's Credit Control asks for that window. */
bool dlep_credit_is_requested(const struct dlep_message *message, uint16_t fid);

/* Sets *bytes to the size that the message's Status gives that window, if it has one. */
void dlep_credit_status(const struct dlep_message *message, uint16_t fid, uint64_t *bytes);

/* Each appends one item. Sizes are rounded down to what the item can express. */
void dlep_encode_queues(struct writer *writer, const struct flow_queue *queues, size_t count);
void dlep_encode_pause(struct writer *writer, bool pause, struct span queue_indexes);
void dlep_encode_classification(struct writer *writer, const struct flow_match *matches,
                                size_t count);
void dlep_encode_window(struct writer *writer, uint16_t fid, uint64_t bytes, uint64_t max_bytes);
void dlep_encode_grant(struct writer *writer, uint16_t fid, uint64_t bytes);
