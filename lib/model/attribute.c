#include "model/attribute.h"

#include "base/text.h"

/* Where the attribute of that name starts and ends; both at the list's end if there is none. */
static void find(const struct writer *list, const char *name, size_t *start, size_t *end)
{
    struct attribute attribute;

    for (*start = *end = 0; attribute_next(span_of_writer(list), end, &attribute); *start = *end)
        if (strcmp(attribute.name, name) == 0)
            return;
}

static bool set(struct writer *list, const char *name, enum attribute_type type, struct span value)
{
    size_t start, end, size = attribute_size(name, value.length);

    find(list, name, &start, &end);
    if (size > list->capacity - list->length + (end - start))
        return false;
    memmove(list->data + start + size, list->data + end, list->length - end);
    list->length += size - (end - start);

    struct writer place = writer_on(list->data + start, size);

    attribute_append(&place, name, type, value);
    return true;
}

bool attribute_set_number(struct writer *list, const char *name, enum attribute_type type,
                          uint64_t number)
{
    return set(list, name, type, (struct span){(const uint8_t *)&number, sizeof(number)});
}

bool attribute_set_bytes(struct writer *list, const char *name, struct span bytes)
{
    return set(list, name, ATTRIBUTE_BYTES, bytes);
}

bool attribute_set_text(struct writer *list, const char *name, struct span foreign_text)
{
    char safe[2 * ATTRIBUTE_LIST_MAX]; /* so that what is cut here cannot fit either */
    struct span text = span_of_string(text_sanitize(safe, sizeof(safe), foreign_text));

    return set(list, name, ATTRIBUTE_TEXT, (struct span){text.data, text.length + 1});
}

void attribute_remove(struct writer *list, const char *name)
{
    size_t start, end;

    find(list, name, &start, &end);
    memmove(list->data + start, list->data + end, list->length - end);
    list->length -= end - start;
}
