#include "gateway/state/format.h"

#include "base/hash.h"

#define MAGIC "DLEPGWST"
#define MAGIC_BYTES (sizeof(MAGIC) - 1)
#define HEADER_BYTES (MAGIC_BYTES + sizeof(uint32_t))
#define NAME_BYTES 16
#define SECTION_HEADER_BYTES (NAME_BYTES + sizeof(uint32_t))
#define CHECKSUM_BYTES sizeof(uint64_t)

static uint64_t checksum_of(const uint8_t *data, size_t length)
{
    return hash_bytes(&(struct hash_key){0}, data, length);
}

bool state_format_begin(struct queue *file)
{
    uint8_t header[HEADER_BYTES] = MAGIC;

    store_be32(header + MAGIC_BYTES, STATE_VERSION);
    return queue_append(file, header, sizeof(header));
}

bool state_format_add(struct queue *file, const char *name, struct span bytes)
{
    uint8_t header[SECTION_HEADER_BYTES] = {0};

    memcpy(header, name, strnlen(name, NAME_BYTES));
    store_be32(header + NAME_BYTES, bytes.length);
    return queue_append(file, header, sizeof(header)) &&
           queue_append(file, bytes.data, bytes.length);
}

bool state_format_finish(struct queue *file)
{
    uint8_t checksum[CHECKSUM_BYTES];

    store_be64(checksum, checksum_of(queue_data(file), file->length));
    return queue_append(file, checksum, sizeof(checksum));
}

/* Takes the first section off `sections`, and returns its name. NULL unless it is whole. */
static const char *next_section(struct span *sections, struct span *bytes)
{
    struct span rest = *sections;
    const uint8_t *header = state_next_record(&rest, SECTION_HEADER_BYTES);

    if (!header)
        return NULL;
    bytes->length = load_be32(header + NAME_BYTES);
    bytes->data = state_next_record(&rest, bytes->length);
    if (!bytes->data)
        return NULL;
    *sections = rest;
    return (const char *)header;
}

bool state_format_open(struct span file, struct span *sections, struct error *error)
{
    if (file.length > 0 && memcmp(file.data, MAGIC, min_u64(file.length, MAGIC_BYTES)) != 0)
        return error_set(error, "it is not a state file of dlepgw");
    if (file.length < HEADER_BYTES + CHECKSUM_BYTES)
        return error_set(error, "it is cut short");
    if (load_be32(file.data + MAGIC_BYTES) > STATE_VERSION)
        return error_set(error, "it has version %u, from a newer dlepgw",
                         load_be32(file.data + MAGIC_BYTES));

    const size_t length = file.length - CHECKSUM_BYTES;
    struct span rest = *sections = (struct span){file.data + HEADER_BYTES, length - HEADER_BYTES};

    while (next_section(&rest, &(struct span){0}))
        continue;
    if (rest.length > 0 || load_be64(file.data + length) != checksum_of(file.data, length))
        return error_set(error, "it is damaged or cut short");
    return true;
}

struct span state_format_find(struct span sections, const char *name)
{
    struct span bytes;

    for (const char *found; (found = next_section(&sections, &bytes));)
        if (strncmp(found, name, NAME_BYTES) == 0)
            return bytes;
    return (struct span){0};
}
