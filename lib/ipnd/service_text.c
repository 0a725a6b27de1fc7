/* Services as an operator writes them. */
#include <stdio.h>
#include <strings.h>

#include "base/text.h"
#include "ipnd/beacon.h"

#define SEPARATORS ", \t"
#define NAME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_"
#define FILTER_SERVICES 2

static bool cut_number(char *text, uint64_t min, uint64_t max, uint64_t *number)
{
    char *colon = strrchr(text, ':');

    if (!colon)
        return false;
    *colon = '\0';
    return text_parse_u64(colon + 1, number) && *number >= min && *number <= max;
}

static bool parse_place(const char *text, struct ipnd_service *service)
{
    struct ip_endpoint endpoint;
    size_t length = strlen(text);

    if (length > 0 && strspn(text, NAME_LETTERS) == length &&
        strspn(text, "0123456789.") < length) {
        service->host = span_of_string(text);
        return length <= IPND_HOST_MAX;
    }
    if (length == 0 || (strchr(text, ':') && text[length - 1] != ']') ||
        !ip_endpoint_parse(text, 1, &endpoint))
        return false;
    service->address = endpoint.addr;
    service->ip_version = ip_addr_is4(&endpoint.addr) ? 4 : 6;
    return true;
}

static bool parse_layer(enum ipnd_transport transport, char *text, struct writer *out)
{
    struct ipnd_service service = {.transport = transport};
    uint64_t port, code = 0;

    if ((transport == IPND_DCCP && !cut_number(text, 0, UINT32_MAX, &code)) ||
        !cut_number(text, 1, UINT16_MAX, &port) || !parse_place(text, &service))
        return false;
    service.port = port;
    service.service_code = code;
    ipnd_put_layer(out, &service);
    return true;
}

static bool parse_private(const char *kind, const char *hex, struct writer *out)
{
    uint8_t bytes[IPND_OWN_SERVICES_MAX];
    struct writer content = writer_on(bytes, sizeof(bytes));
    uint64_t tag;

    if (!text_parse_u64(kind, &tag) || tag < IPND_FIRST_PRIVATE || tag > UINT8_MAX ||
        !text_parse_hex(hex, &content) || ipnd_check_fields(span_of_writer(&content)))
        return false;
    ipnd_put_field(out, &(struct ipnd_field){tag, .content = span_of_writer(&content)});
    return true;
}

static bool parse_service(char *text, struct writer *out)
{
    static const char *const names[] = {
        [IPND_TCP] = "tcp", [IPND_UDP] = "udp", [IPND_DCCP] = "dccp"};
    const char *kind = strsep(&text, ":");

    for (enum ipnd_transport transport = IPND_TCP; text && transport <= IPND_DCCP; transport++)
        if (strcasecmp(kind, names[transport]) == 0)
            return parse_layer(transport, text, out);
    return text && parse_private(kind, text, out);
}

bool ipnd_services_parse(const char *text, struct writer *out, struct error *error)
{
    char item[2 * IPND_OWN_SERVICES_MAX];

    for (unsigned count = 1; *(text += strspn(text, SEPARATORS)); count++) {
        int length = (int)strcspn(text, SEPARATORS);

        if (snprintf(item, sizeof(item), "%.*s", length, text) >= (int)sizeof(item) ||
            !parse_service(item, out))
            return error_set(error,
                             "'%.*s' is not tcp:HOST:PORT, udp:HOST:PORT, dccp:HOST:PORT:CODE, or "
                             "TAG:HEX with a tag from 128 to 255 and well-formed fields",
                             length, text);
        if (out->overflow || count > IPND_SERVICES_MAX - FILTER_SERVICES)
            return error_set(error, "there is room for %d services in %zu bytes",
                             IPND_SERVICES_MAX - FILTER_SERVICES, out->capacity);
        text += length;
    }
    return true;
}
