/* Checks a record's attributes, and hands them out. Types that came later are skipped. */
#include "libdlepfeed/reader/decode.h"
#include "model/attribute.h"

static_assert((int)DLEPFEED_ATTRIBUTE_BYTES == ATTRIBUTE_BYTES &&
                  (int)DLEPFEED_ATTRIBUTE_UNSIGNED == ATTRIBUTE_UNSIGNED &&
                  (int)DLEPFEED_ATTRIBUTE_SIGNED == ATTRIBUTE_SIGNED &&
                  (int)DLEPFEED_ATTRIBUTE_TEXT == ATTRIBUTE_TEXT &&
                  (int)DLEPFEED_ATTRIBUTE_FLAG == ATTRIBUTE_FLAG,
              "types pass through as they are");

static bool is_sound(const struct attribute *attribute)
{
    size_t name_size = attribute->value.data - (const uint8_t *)attribute->name;

    if (!attribute_name_is_valid(attribute->name, name_size))
        return false;
    if (attribute_is_number(attribute->type))
        return attribute->value.length == sizeof(uint64_t);
    return attribute->type != ATTRIBUTE_TEXT || decode_is_text(attribute->value);
}

bool decode_attributes(struct span list, struct dlepfeed_attributes *attributes)
{
    struct attribute attribute;
    size_t cursor = 0;

    *attributes = (struct dlepfeed_attributes){list.data, list.length};
    while (attribute_next(list, &cursor, &attribute))
        if (!is_sound(&attribute))
            return false;
    return cursor == list.length;
}

int dlepfeed_attribute_next(const struct dlepfeed_attributes *attributes, size_t *cursor,
                            struct dlepfeed_attribute *attribute)
{
    struct attribute next;

    do {
        if (!attribute_next((struct span){attributes->data, attributes->size}, cursor, &next))
            return 0;
    } while (next.type >= ATTRIBUTE_TYPES);
    *attribute = (struct dlepfeed_attribute){
        .name = next.name,
        .type = next.type,
        .length = next.value.length - (next.type == ATTRIBUTE_TEXT),
        .bytes = next.value.data,
        .number = attribute_number(&next),
    };
    return 1;
}

int dlepfeed_attribute_find(const struct dlepfeed_attributes *attributes, const char *name,
                            struct dlepfeed_attribute *attribute)
{
    for (size_t cursor = 0; dlepfeed_attribute_next(attributes, &cursor, attribute);)
        if (strcmp(attribute->name, name) == 0)
            return 1;
    return 0;
}
