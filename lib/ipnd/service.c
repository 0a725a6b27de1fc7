/* The standard services of section 2.6.3. Their members come in any order. */
#include "base/utf8.h"
#include "ipnd/tlv.h"

/* Figure 5, from IPND_FIRST_CONSTRUCTED on. */
static const struct layer {
    enum ipnd_transport transport;
    uint8_t ip_version;
} layers[] = {
    {IPND_TCP, 4}, {IPND_UDP, 4},  {IPND_TCP, 6},  {IPND_UDP, 6},  {IPND_TCP, 0},
    {IPND_UDP, 0}, {IPND_DCCP, 4}, {IPND_DCCP, 6}, {IPND_DCCP, 0},
};

static enum ipnd_tag place_tag(unsigned ip_version)
{
    return ip_version == 4 ? IPND_FIXED32 : ip_version == 6 ? IPND_BYTES : IPND_STRING;
}

/* A C program may have sent the terminator too. */
static struct span without_terminator(struct span text)
{
    text.length -= text.length > 0 && text.data[text.length - 1] == '\0';
    return text;
}

/* A string is any UTF-8 (Figure 4), but consumers put a host's name into logs and commands. */
static bool is_host_name(struct span text)
{
    for (size_t at = 0, length; at < text.length; at += length) {
        length = utf8_harmless_length(text.data + at, text.length - at);
        if (length == 0 || text.data[at] == ' ')
            return false;
    }
    return text.length <= IPND_HOST_MAX;
}

static bool take_place(const struct ipnd_field *member, struct ipnd_service *service)
{
    if (member->tag == IPND_STRING)
        service->host = without_terminator(member->content);
    else if (member->tag == IPND_FIXED32)
        service->address = ip_addr_from4(member->content.data);
    else if (member->content.length == IP6_LENGTH)
        service->address = ip_addr_from6(member->content.data);
    else
        return false;
    return true;
}

/*
 * CLA-DCCP-v4 has two fixed32 without the wrappers that section 2.6.2 demands, so those two are
 * taken in the order of Figure 5. Members of other types are skipped. A layer that is lawful, but
 * has wrappers of its own or a name that is of no use, is passed on as an unknown service.
 */
static enum ipnd_fault take_layer(struct ipnd_service *service)
{
    bool has_place = false, has_port = false, has_code = service->transport != IPND_DCCP;
    bool has_wrappers = false;
    enum ipnd_tag place = place_tag(service->ip_version);
    struct ipnd_field member;

    for (struct span rest = service->field.content; rest.length > 0;) {
        ipnd_take_field(&rest, &member);
        has_wrappers |= member.tag >= IPND_FIRST_CONSTRUCTED;
        if (member.tag == place && !has_place) {
            has_place = true;
            if (!take_place(&member, service))
                return IPND_BAD_SERVICE;
        } else if (member.tag == IPND_FIXED16 && !has_port) {
            has_port = true;
            service->port = member.number;
        } else if (member.tag == IPND_FIXED32 && !has_code) {
            has_code = true;
            service->service_code = member.number;
        } else if (member.tag == place || member.tag == IPND_FIXED16) {
            return IPND_BAD_SERVICE;
        }
    }

    const bool is_whole = has_place && has_port && has_code;

    if (!is_whole && !has_wrappers)
        return IPND_BAD_SERVICE;
    if (!is_whole || !is_host_name(service->host))
        *service = (struct ipnd_service){.field = service->field};
    return IPND_GOOD;
}

enum ipnd_fault ipnd_take_service(struct span *input, struct ipnd_service *service)
{
    *service = (struct ipnd_service){0};

    enum ipnd_fault fault = ipnd_take_field(input, &service->field);

    if (fault || service->field.tag < IPND_FIRST_CONSTRUCTED)
        return fault;

    size_t layer = service->field.tag - IPND_FIRST_CONSTRUCTED;

    fault = ipnd_check_fields(service->field.content);
    if (layer >= ARRAY_SIZE(layers))
        return fault == IPND_TOO_DEEP ? fault : IPND_GOOD;
    service->transport = layers[layer].transport;
    service->ip_version = layers[layer].ip_version;
    return fault ?: take_layer(service);
}

void ipnd_put_layer(struct writer *out, const struct ipnd_service *service)
{
    uint8_t bytes[2 * IPND_HOST_MAX];
    struct writer members = writer_on(bytes, sizeof(bytes));
    const struct ipnd_field place = {
        .tag = place_tag(service->ip_version),
        .content =
            service->ip_version ? (struct span){service->address.bytes, IP6_LENGTH} : service->host,
        .number = load_be32(ip_addr_bytes4(&service->address)),
    };

    ipnd_put_field(&members, &place);
    ipnd_put_field(&members, &(struct ipnd_field){IPND_FIXED16, .number = service->port});
    if (service->transport == IPND_DCCP)
        ipnd_put_field(&members,
                       &(struct ipnd_field){IPND_FIXED32, .number = service->service_code});
    for (size_t i = 0; i < ARRAY_SIZE(layers); i++)
        if (layers[i].transport == service->transport &&
            layers[i].ip_version == service->ip_version)
            ipnd_put_field(out, &(struct ipnd_field){IPND_FIRST_CONSTRUCTED + i,
                                                     .content = span_of_writer(&members)});
}

enum ipnd_fault ipnd_filter_bytes(const struct ipnd_field *service, struct span *bytes)
{
    struct span rest = service->content;
    struct ipnd_field member;

    if (ipnd_take_field(&rest, &member) || member.tag != IPND_BYTES || rest.length > 0)
        return IPND_BAD_SERVICE;
    *bytes = member.content;
    return IPND_GOOD;
}
