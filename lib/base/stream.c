#include "base/stream.h"

const char *stream_end_text(enum stream_end why)
{
    static const char *const texts[] = {
        [STREAM_END_CLOSED] = "connection closed by the peer",
        [STREAM_END_RESET] = "connection reset by the peer",
        [STREAM_END_REFUSED] = "connection refused",
        [STREAM_END_UNREACHABLE] = "no host answers at that address",
        [STREAM_END_TIMED_OUT] = "connection timed out",
        [STREAM_END_LOW_TTL] = "a TCP segment had a TTL under 255",
        [STREAM_END_LINK_DOWN] = "the link is down",
        [STREAM_END_TLS] = "TLS failed",
        [STREAM_END_NO_RESOURCES] = "out of memory, ports or buffers",
    };

    return texts[why];
}
