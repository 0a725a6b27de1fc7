/* Writes a capture of one Ethernet interface as pcapng. The caller checks the stream for errors. */
#pragma once

#include <stdio.h>

#include "base/bytes.h"

void pcapng_begin(FILE *out, const char *interface);

/* Times count from 1970. `length` is the frame's on the wire. */
void pcapng_frame(FILE *out, uint64_t time_ns, bool outbound, struct span kept, uint32_t length);

void pcapng_end(FILE *out, uint64_t time_ns, uint64_t dropped);
