#include "kernel/netlink.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/neighbour.h>
#include <stdio.h>
#include <unistd.h>

/* Even if every request fails, the errors fit a socket's default buffer. */
#define BATCH_REQUESTS 128
#define RECEIVE_BYTES (32 * KIB)
#define NOTIFICATION_BUFFER_BYTES (4 * MIB)
#define READS_PER_CALL 4096

struct netlink {
    int fd;
    uint32_t port;
    uint32_t first_sequence; /* of the batch */
    unsigned count;
    struct nlmsghdr *last; /* still growing */
    struct {
        netlink_failure_fn *failed;
        void *context;
    } handlers[BATCH_REQUESTS];
    _Alignas(struct nlmsghdr) char batch[BATCH_REQUESTS * NETLINK_REQUEST_MAX];
};

static int open_socket(int protocol, uint32_t groups)
{
    struct sockaddr_nl local = {.nl_family = AF_NETLINK, .nl_groups = groups};
    int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, protocol);

    if (fd >= 0 && bind(fd, (struct sockaddr *)&local, sizeof(local)) != 0) {
        close(fd);
        return -1;
    }
    return fd;
}

struct netlink *netlink_open(void)
{
    static const int options[] = {NETLINK_CAP_ACK, NETLINK_EXT_ACK, NETLINK_GET_STRICT_CHK};
    struct netlink *netlink = calloc(1, sizeof(*netlink));
    struct sockaddr_nl local = {0};

    if (!netlink)
        return NULL;
    netlink->fd = open_socket(NETLINK_ROUTE, 0);
    if (netlink->fd < 0 ||
        getsockname(netlink->fd, (struct sockaddr *)&local, &(socklen_t){sizeof(local)}) != 0) {
        netlink_close(netlink);
        return NULL;
    }
    netlink->port = local.nl_pid;
    for (size_t i = 0; i < ARRAY_SIZE(options); i++)
        setsockopt(netlink->fd, SOL_NETLINK, options[i], &(int){1}, sizeof(int));
    return netlink;
}

void netlink_close(struct netlink *netlink)
{
    if (netlink && netlink->fd >= 0)
        close(netlink->fd);
    free(netlink);
}

bool netlink_read(int fd, netlink_message_fn *visit, void *context)
{
    _Alignas(struct nlmsghdr) char buffer[RECEIVE_BYTES];
    bool is_whole = true;

    /*
     * After a loss Linux queues nothing until the socket is empty. What was left in it would be
     * taken for newer than the caller's dump.
     */
    for (unsigned reads = 0; reads < READS_PER_CALL || !is_whole; reads++) {
        int length = recv(fd, buffer, sizeof(buffer), 0);

        if (length < 0 && errno != ENOBUFS)
            break;
        is_whole &= length >= 0;
        for (const struct nlmsghdr *message = (void *)buffer; mnl_nlmsg_ok(message, length);
             message = mnl_nlmsg_next(message, &length))
            visit(context, message);
    }
    return is_whole;
}

/* Requests */

static char *end_of_batch(struct netlink *netlink)
{
    return netlink->count ? mnl_nlmsg_get_payload_tail(netlink->last) : netlink->batch;
}

struct nlmsghdr *netlink_request(struct netlink *netlink, uint16_t type, uint16_t flags,
                                 const void *header, size_t header_bytes,
                                 netlink_failure_fn *failed, void *context)
{
    if (netlink->count == BATCH_REQUESTS)
        netlink_flush(netlink);

    struct nlmsghdr *message = mnl_nlmsg_put_header(end_of_batch(netlink));

    message->nlmsg_type = type;
    message->nlmsg_flags = NLM_F_REQUEST | flags;
    message->nlmsg_seq = netlink->first_sequence + netlink->count;
    memcpy(mnl_nlmsg_put_extra_header(message, header_bytes), header, header_bytes);
    netlink->handlers[netlink->count].failed = failed;
    netlink->handlers[netlink->count++].context = context;
    return netlink->last = message;
}

static void fail(struct netlink *netlink, uint32_t place, int code, const char *reason)
{
    if (place < netlink->count && netlink->handlers[place].failed)
        netlink->handlers[place].failed(netlink->handlers[place].context, code,
                                        reason ?: strerror(code));
}

static void take_error(void *context, const struct nlmsghdr *message)
{
    struct netlink *netlink = context;
    const struct nlattr *attributes[NLMSGERR_ATTR_MSG + 1];
    const struct nlmsgerr *error =
        netlink_parse(message, sizeof(*error), attributes, NLMSGERR_ATTR_MSG);

    if (message->nlmsg_type != NLMSG_ERROR || !error || !error->error)
        return;

    const struct nlattr *text = attributes[NLMSGERR_ATTR_MSG];
    bool has_text = text && mnl_attr_validate(text, MNL_TYPE_NUL_STRING) == 0;

    fail(netlink, message->nlmsg_seq - netlink->first_sequence, -error->error,
         has_text ? mnl_attr_get_str(text) : NULL);
}

/* False if it could not be sent. */
static bool send_batch(struct netlink *netlink, netlink_message_fn *visit, void *context)
{
    int code = 0;

    if (send(netlink->fd, netlink->batch, end_of_batch(netlink) - netlink->batch, 0) < 0)
        code = errno;
    else if (!netlink_read(netlink->fd, visit, context))
        code = ENOBUFS;
    for (unsigned place = 0; code && place < netlink->count; place++)
        fail(netlink, place, code, NULL);
    netlink->first_sequence += netlink->count;
    netlink->count = 0;
    return code == 0;
}

void netlink_flush(struct netlink *netlink)
{
    if (netlink->count)
        send_batch(netlink, take_error, netlink);
}

void netlink_keep_failure(void *context, int code, const char *reason)
{
    struct netlink_failure *failure = context;

    if (failure->code)
        return;
    failure->code = code;
    snprintf(failure->reason, sizeof(failure->reason), "%s", reason);
}

/* Dumps */

struct dump {
    netlink_message_fn *visit;
    void *context;
    uint64_t count;
    bool is_done, is_spoilt;
};

static void take_dumped(void *context, const struct nlmsghdr *message)
{
    struct dump *dump = context;

    dump->count++;
    dump->is_spoilt |= message->nlmsg_flags & NLM_F_DUMP_INTR || message->nlmsg_type == NLMSG_ERROR;
    if (message->nlmsg_type == NLMSG_DONE || message->nlmsg_type == NLMSG_ERROR)
        dump->is_done = true;
    else
        dump->visit(dump->context, message);
}

bool netlink_dump(struct netlink *netlink, uint16_t type, const void *header, size_t header_bytes,
                  netlink_message_fn *visit, void *context)
{
    struct dump dump = {.visit = visit, .context = context};

    netlink_flush(netlink);
    netlink_request(netlink, type, NLM_F_DUMP, header, header_bytes, NULL, NULL);
    if (!send_batch(netlink, take_dumped, &dump))
        return false;
    /* Each read makes the kernel write the next piece, so there is never anything to wait for. */
    for (uint64_t before = 0; !dump.is_done && dump.count > before;) {
        before = dump.count;
        netlink_read(netlink->fd, take_dumped, &dump);
    }
    return dump.is_done && !dump.is_spoilt;
}

/* Notifications */

int netlink_subscribe(int protocol, uint32_t groups)
{
    int fd = open_socket(protocol, groups), bytes = NOTIFICATION_BUFFER_BYTES;

    if (fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &bytes, sizeof(bytes)) != 0)
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &bytes, sizeof(bytes));
    return fd;
}

/*
 * A notification bears the port of the request that caused it. A deleted neighbour entry has two:
 * one for its change to FAILED, which does, and an RTM_DELNEIGH, which does not and adds nothing.
 */
void netlink_ignore_own(const struct netlink *netlink, int fd)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct nlmsghdr, nlmsg_pid)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, htonl(netlink->port), 4, 0),
        BPF_STMT(BPF_LD | BPF_H | BPF_ABS, offsetof(struct nlmsghdr, nlmsg_type)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, htons(RTM_DELNEIGH), 0, 3),
        BPF_STMT(BPF_LD | BPF_H | BPF_ABS, NLMSG_HDRLEN + offsetof(struct ndmsg, ndm_state)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, htons(NUD_FAILED), 0, 1),
        BPF_STMT(BPF_RET | BPF_K, 0),
        BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
    };
    struct sock_fprog program = {ARRAY_SIZE(code), code};

    setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program));
}

/* Attributes */

const void *netlink_parse(const struct nlmsghdr *message, size_t header_bytes,
                          const struct nlattr **table, unsigned max)
{
    const struct nlattr *attribute;

    memset(table, 0, (max + 1) * sizeof(*table));
    if (mnl_nlmsg_get_payload_len(message) < header_bytes)
        return NULL;
    mnl_attr_for_each(attribute, message, header_bytes)
    {
        if (mnl_attr_get_type(attribute) <= max)
            table[mnl_attr_get_type(attribute)] = attribute;
    }
    return mnl_nlmsg_get_payload(message);
}

static bool has_size(const struct nlattr *attribute, size_t bytes)
{
    return attribute && mnl_attr_get_payload_len(attribute) == bytes;
}

uint32_t netlink_get_u32(const struct nlattr *attribute)
{
    return has_size(attribute, sizeof(uint32_t)) ? mnl_attr_get_u32(attribute) : 0;
}

uint64_t netlink_get_mac(const struct nlattr *attribute)
{
    return has_size(attribute, EUI48_LENGTH)
               ? load_be(mnl_attr_get_payload(attribute), EUI48_LENGTH)
               : 0;
}

struct ip_addr netlink_get_ip(const struct nlattr *attribute)
{
    if (has_size(attribute, IP4_LENGTH))
        return ip_addr_from4(mnl_attr_get_payload(attribute));
    if (has_size(attribute, IP6_LENGTH))
        return ip_addr_from6(mnl_attr_get_payload(attribute));
    return (struct ip_addr){0};
}

void netlink_put_mac(struct nlmsghdr *message, uint16_t type, uint64_t mac)
{
    uint8_t bytes[EUI48_LENGTH];

    store_be(bytes, mac, sizeof(bytes));
    mnl_attr_put(message, type, sizeof(bytes), bytes);
}

void netlink_put_ip(struct nlmsghdr *message, uint16_t type, const struct ip_addr *addr)
{
    if (ip_addr_is4(addr))
        mnl_attr_put(message, type, IP4_LENGTH, ip_addr_bytes4(addr));
    else
        mnl_attr_put(message, type, IP6_LENGTH, addr->bytes);
}
