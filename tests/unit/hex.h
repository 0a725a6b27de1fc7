/* Bytes as tests write them out: hex digits, which spaces may separate. */
#pragma once

#include "unit.h"

#include <stdlib.h>

#include "base/bytes.h"

static inline void put_hex(struct writer *writer, const char *hex)
{
    while (*(hex += strspn(hex, " "))) {
        char digits[] = {hex[0], hex[1], '\0'}, *end;

        writer_be(writer, strtoul(digits, &end, 16), 1);
        assert_ptr_equal(end, digits + 2);
        hex += 2;
    }
}

static inline void assert_hex(const struct writer *writer, const char *hex)
{
    uint8_t bytes[1024];
    struct writer expected = writer_on(bytes, sizeof(bytes));

    put_hex(&expected, hex);
    assert_int_equal(writer->length, expected.length);
    assert_memory_equal(writer->data, bytes, expected.length);
}
