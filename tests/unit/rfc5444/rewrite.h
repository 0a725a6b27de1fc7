/* A packet through the reader and out of the writer again. */
#pragma once

#include "rfc5444/reader.h"

/* False if any of it is malformed. The copy has its good messages. */
bool rewrite_packet(struct span bytes, struct writer *out);
