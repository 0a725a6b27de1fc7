/* Which characters of foreign text are safe in logs, terminals and JSON. It needs no library. */
#pragma once

#include "base/bytes.h"

static inline bool utf8_is_harmless(uint32_t code)
{
    static const struct {
        uint32_t first, last;
    } harmful[] = {
        {0x0000, 0x001f}, /* C0 controls */
        {0x007f, 0x009f}, /* DEL and C1 controls */
        {0x2028, 0x202e}, /* line and paragraph separators, bidirectional overrides */
        {0x2066, 0x2069}, /* bidirectional isolates */
        {0xd800, 0xdfff}, /* surrogates */
        {0x110000, UINT32_MAX},
    };

    for (size_t i = 0; i < ARRAY_SIZE(harmful); i++)
        if (code >= harmful[i].first && code <= harmful[i].last)
            return false;
    return true;
}

/* The length of the well-formed (RFC 3629), harmless character at `at`, or zero. */
static inline size_t utf8_harmless_length(const uint8_t *at, size_t available)
{
    static const uint32_t smallest[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    size_t length = __builtin_clz(~((uint32_t)at[0] << 24)); /* the leading one bits */

    if (length == 0)
        return utf8_is_harmless(at[0]);
    if (length == 1 || length >= ARRAY_SIZE(smallest) || length > available)
        return 0;

    uint32_t code = at[0] & 0x7f >> length;

    for (size_t i = 1; i < length; i++) {
        if (at[i] >> 6 != 2)
            return 0;
        code = code << 6 | (at[i] & 0x3f);
    }
    return code >= smallest[length] && utf8_is_harmless(code) ? length : 0;
}
