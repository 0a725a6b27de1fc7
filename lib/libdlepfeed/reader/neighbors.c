/* A neighbour's item, and the walks through its services and their fields. */
#include "ipnd/tlv.h"
#include "libdlepfeed/neighbor.h"
#include "libdlepfeed/reader/decode.h"

static_assert((int)DLEPFEED_FIELD_BYTES == IPND_BYTES && (int)DLEPFEED_SERVICE_DCCP == IPND_DCCP &&
                  sizeof(((struct dlepfeed_service *)0)->host) > IPND_HOST_MAX,
              "tags and transports pass through as they are, and any host's name fits");

bool decode_neighbor(struct span item, struct dlepfeed_neighbor *to)
{
    struct neighbor neighbor;
    struct ipnd_service service;

    if (!neighbor_unpack(item, &neighbor) || !decode_is_text(neighbor.interface) ||
        !decode_is_text(neighbor.eid) || neighbor.services.length > IPND_BEACON_MAX)
        return false;
    for (struct span rest = neighbor.services; rest.length > 0;)
        if (ipnd_take_service(&rest, &service))
            return false;
    *to = feed_neighbor_of(&neighbor);
    return true;
}

static struct span rest_of(const struct dlepfeed_tlvs *tlvs, size_t cursor)
{
    return cursor < tlvs->size
               ? (struct span){(const uint8_t *)tlvs->data + cursor, tlvs->size - cursor}
               : (struct span){0};
}

int dlepfeed_service_next(const struct dlepfeed_tlvs *services, size_t *cursor,
                          struct dlepfeed_service *service)
{
    struct span rest = rest_of(services, *cursor);
    struct ipnd_service from;

    if (ipnd_take_service(&rest, &from))
        return 0;
    *cursor = services->size - rest.length;
    *service = (struct dlepfeed_service){
        .type = from.field.tag >= IPND_FIRST_PRIVATE ? DLEPFEED_SERVICE_PRIVATE
                                                     : (uint32_t)from.transport,
        .tag = from.field.tag,
        .content = {from.field.content.data, from.field.content.length},
        .has_fields =
            from.field.tag >= IPND_FIRST_CONSTRUCTED && !ipnd_check_fields(from.field.content),
        .service_code = from.service_code,
        .port = from.port,
    };
    if (from.ip_version)
        service->address = feed_address_of(&from.address, from.ip_version == 4);
    else if (from.host.length > 0)
        memcpy(service->host, from.host.data, from.host.length);
    return 1;
}

int dlepfeed_field_next(const struct dlepfeed_tlvs *fields, size_t *cursor,
                        struct dlepfeed_field *field)
{
    struct span rest = rest_of(fields, *cursor);
    struct ipnd_field from;
    float single;

    if (ipnd_take_field(&rest, &from))
        return 0;
    *cursor = fields->size - rest.length;
    *field = (struct dlepfeed_field){.tag = from.tag,
                                     .content = {from.content.data, from.content.length}};
    if (from.tag == IPND_FLOAT) {
        memcpy(&single, &(uint32_t){from.number}, sizeof(single));
        field->real = single;
    } else if (from.tag == IPND_DOUBLE) {
        memcpy(&field->real, &from.number, sizeof(field->real));
    } else {
        field->number = from.tag == IPND_BOOLEAN ? from.number != 0 : from.number;
    }
    return 1;
}

const char *dlepfeed_service_name(unsigned type)
{
    static const char *const names[] = {"unknown", "tcp", "udp", "dccp", "private"};

    return names[type < ARRAY_SIZE(names) ? type : DLEPFEED_SERVICE_UNKNOWN];
}

const char *dlepfeed_field_name(unsigned tag)
{
    static const char *const names[IPND_PRIMITIVES] = {
        "boolean", "uint64", "sint64", "fixed16", "fixed32",
        "fixed64", "float",  "double", "string",  "bytes",
    };

    return tag < IPND_PRIMITIVES ? names[tag] : "constructed";
}
