/* A received message, on its way from dispatch.c to process.c. Private to lib/dlep. */
#pragma once

#include "dlep/session/machine.h"

struct dlep_input {
    struct dlep_session *session;
    const struct dlep_handlers *handlers;
    uint64_t now_ns;
    struct dlep_decoding decoding;
    struct dlep_message message;
    struct dlep_request *request; /* that it answers */
    struct dlep_fault fault;
};

/* Ends the session with the input's fault. */
static inline void dlep_input_fail(struct dlep_input *in)
{
    dlep_session_fail(in->session, DLEP_CAUSE_FAULT, &in->fault, in->now_ns);
}

/* Acts on a valid message, and responds to it. */
void dlep_input_process(struct dlep_input *in);

/* Responds to a tolerated message that cannot be applied. */
void dlep_input_turn_down(struct dlep_input *in);

/* Makes a fault of the peer's Status. */
void dlep_input_quote_status(struct dlep_input *in, uint8_t status, struct span text);
