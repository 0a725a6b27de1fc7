/*
 * Named values that the link model carries to consumers without knowing what they mean: a private
 * extension's items, or a radio's statistics. A list of them is plain bytes, the same in the table
 * and on the feed, so this format is frozen with the feed's layout:
 *
 *     attribute: header | name, with its terminator | value
 *
 * A name is 1 to 31 characters of a-z 0-9 _, and is in a list once. A number is 64 bits in the
 * host's order, and text is sanitized and has its terminator. Nothing is aligned.
 */
#pragma once

#include "base/bytes.h"

#define ATTRIBUTE_NAME_MAX 32 /* with the terminator */
#define ATTRIBUTE_LIST_MAX (4 * KIB)

enum attribute_type {
    ATTRIBUTE_BYTES,
    ATTRIBUTE_UNSIGNED,
    ATTRIBUTE_SIGNED,
    ATTRIBUTE_TEXT,
    ATTRIBUTE_FLAG, /* a number, 0 or 1 */
    ATTRIBUTE_TYPES,
};

struct attribute_header {
    uint8_t type;
    uint8_t name_size;
    uint16_t value_size;
};

struct attribute {
    const char *name;
    enum attribute_type type;
    struct span value;
};

/* False at the end, and before an attribute that overruns the list. *cursor starts at zero. */
static inline bool attribute_next(struct span list, size_t *cursor, struct attribute *attribute)
{
    struct attribute_header header;
    size_t left = list.length - min_u64(*cursor, list.length);

    if (left < sizeof(header))
        return false;
    memcpy(&header, list.data + *cursor, sizeof(header));
    if (left - sizeof(header) < (size_t)header.name_size + header.value_size)
        return false;

    const uint8_t *name = list.data + *cursor + sizeof(header);

    *attribute = (struct attribute){(const char *)name, header.type,
                                    .value = {name + header.name_size, header.value_size}};
    *cursor += sizeof(header) + header.name_size + header.value_size;
    return true;
}

static inline bool attribute_is_number(enum attribute_type type)
{
    return type == ATTRIBUTE_UNSIGNED || type == ATTRIBUTE_SIGNED || type == ATTRIBUTE_FLAG;
}

/* Zero for what is no number. */
static inline uint64_t attribute_number(const struct attribute *attribute)
{
    uint64_t number = 0;

    if (attribute_is_number(attribute->type))
        memcpy(&number, attribute->value.data, sizeof(number));
    return number;
}

/* `size` counts the terminator. */
static inline bool attribute_name_is_valid(const char *name, size_t size)
{
    return size > 1 && size <= ATTRIBUTE_NAME_MAX && name[size - 1] == '\0' &&
           strspn(name, "abcdefghijklmnopqrstuvwxyz0123456789_") == size - 1;
}

static inline size_t attribute_size(const char *name, size_t value_size)
{
    return sizeof(struct attribute_header) + strlen(name) + 1 + value_size;
}

/* For a name that the list does not have. */
static inline void attribute_append(struct writer *list, const char *name, enum attribute_type type,
                                    struct span value)
{
    const struct attribute_header header = {type, strlen(name) + 1, value.length};

    writer_bytes(list, &header, sizeof(header));
    writer_bytes(list, name, header.name_size);
    writer_bytes(list, value.data, value.length);
}

/*
 * Each replaces the list's attribute of that name, in its place, or else appends one. Without room
 * it is false, and leaves the list as it was. `list` has a capacity of ATTRIBUTE_LIST_MAX at most.
 */
bool attribute_set_number(struct writer *list, const char *name, enum attribute_type type,
                          uint64_t number);
bool attribute_set_bytes(struct writer *list, const char *name, struct span bytes);
bool attribute_set_text(struct writer *list, const char *name, struct span foreign_text);

void attribute_remove(struct writer *list, const char *name);
