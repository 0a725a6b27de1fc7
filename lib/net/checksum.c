/* The checksum of long runs, in vectors: AVX2 where the processor has it, else SSE2 or NEON. */
#include "net/checksum.h"

/*
 * Defines a sum over vectors of `width` bytes. A lane of `all` overflows, but `high` holds the
 * exact sum of that lane's upper halves, from which the sum of the lower ones follows.
 */
#define DEFINE_VECTOR_SUM(name, width)                                                    \
    uint64_t name(const uint8_t *data, size_t length)                                     \
    {                                                                                     \
        uint32_t __attribute__((vector_size(width))) all = {0}, high = {0}, a, b;         \
        uint64_t sum = 0;                                                                 \
                                                                                          \
        for (; length >= 2 * sizeof(a); data += 2 * sizeof(a), length -= 2 * sizeof(a)) { \
            memcpy(&a, data, sizeof(a));                                                  \
            memcpy(&b, data + sizeof(a), sizeof(b));                                      \
            all += a + b;                                                                 \
            high += (a >> 16) + (b >> 16);                                                \
        }                                                                                 \
        all -= high << 16;                                                                \
        for (size_t lane = 0; lane < sizeof(all) / sizeof(all[0]); lane++)                \
            sum += (uint64_t)all[lane] + high[lane];                                      \
        return sum + checksum_narrow(data, length);                                       \
    }

DEFINE_VECTOR_SUM(checksum_wide_portable, 16)

#ifdef __x86_64__
static uint64_t sum_avx2(const uint8_t *data, size_t length) __attribute__((target("avx2")));
DEFINE_VECTOR_SUM(sum_avx2, 32)
#endif

uint64_t checksum_wide(const uint8_t *data, size_t length)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2"))
        return sum_avx2(data, length);
#endif
    return checksum_wide_portable(data, length);
}
