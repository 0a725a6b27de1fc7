/* rtnetlink questions and news. Only the kernel can write to these sockets without privileges. */
#include "io/netlink.h"

#include <errno.h>
#include <linux/if.h>
#include <linux/if_arp.h>
#include <linux/rtnetlink.h>
#include <sys/socket.h>
#include <unistd.h>

#define BUFFER_BYTES (32 * KIB)
#define NEWS_PER_CALL 256

struct request {
    struct nlmsghdr header;
    uint8_t body[64 + ALTIFNAMSIZ];
};

union buffer {
    struct nlmsghdr header;
    uint8_t bytes[BUFFER_BYTES];
};

typedef void answer_fn(void *context, const struct nlmsghdr *message);

static struct request request_of(uint16_t type, uint16_t flags, const void *body, size_t length)
{
    struct request request = {
        .header = {NLMSG_SPACE(length), type, NLM_F_REQUEST | flags, 0, 0},
    };

    memcpy(request.body, body, length);
    return request;
}

static void request_add(struct request *request, uint16_t type, const void *data, size_t length)
{
    uint8_t *end = request->body + request->header.nlmsg_len - NLMSG_HDRLEN;
    struct rtattr attribute = {RTA_LENGTH(length), type};

    memcpy(end, &attribute, sizeof(attribute));
    memcpy(end + sizeof(attribute), data, length);
    request->header.nlmsg_len += RTA_SPACE(length);
}

/* The value of the next attribute of that type in a list, which it cuts to what follows. */
static struct span next_attribute(struct span *list, uint16_t type)
{
    const struct rtattr *at = (const void *)list->data;

    for (int left = (int)list->length; RTA_OK(at, left);) {
        const struct rtattr *found = at;

        at = RTA_NEXT(at, left);
        if ((found->rta_type & NLA_TYPE_MASK) == type) {
            *list = (struct span){(const uint8_t *)at, left > 0 ? left : 0};
            return (struct span){RTA_DATA(found), RTA_PAYLOAD(found)};
        }
    }
    return (struct span){0};
}

/* The value of an attribute, in a message whose fixed part has `fixed` bytes. */
static struct span find_attribute(const struct nlmsghdr *message, size_t fixed, uint16_t type)
{
    struct span list = {(const uint8_t *)message + NLMSG_SPACE(fixed),
                        NLMSG_PAYLOAD(message, fixed)};

    return next_attribute(&list, type);
}

/* Zero or an errno. */
static int ask(int fd, const struct request *request, answer_fn *answer, void *context)
{
    union buffer buffer;

    if (send(fd, request, request->header.nlmsg_len, 0) < 0)
        return errno;
    for (;;) {
        ssize_t left = recv(fd, &buffer, sizeof(buffer), MSG_DONTWAIT);

        if (left < 0)
            return errno;
        for (struct nlmsghdr *at = &buffer.header; NLMSG_OK(at, left); at = NLMSG_NEXT(at, left)) {
            if (at->nlmsg_type == NLMSG_DONE)
                return 0;
            if (at->nlmsg_type == NLMSG_ERROR)
                return -((const struct nlmsgerr *)NLMSG_DATA(at))->error;
            answer(context, at);
            if (!(at->nlmsg_flags & NLM_F_MULTI))
                return 0;
        }
    }
}

int netlink_open(void)
{
    return socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
}

static bool is_running(const struct ifinfomsg *info)
{
    const unsigned needed = IFF_UP | IFF_RUNNING | IFF_LOWER_UP;

    return (info->ifi_flags & needed) == needed;
}

static uint64_t mac_of(struct span value)
{
    return value.length == EUI48_LENGTH ? load_be(value.data, EUI48_LENGTH) : 0;
}

static void take_link(void *context, const struct nlmsghdr *message)
{
    const struct ifinfomsg *info = NLMSG_DATA(message);
    struct span mtu = find_attribute(message, sizeof(*info), IFLA_MTU);
    struct span details = find_attribute(message, sizeof(*info), IFLA_LINKINFO);
    struct span kind = next_attribute(&details, IFLA_INFO_KIND);
    struct netlink_link *link = context;

    if (kind.length > 0)
        memcpy(link->kind, kind.data, min_u64(kind.length, sizeof(link->kind) - 1));
    link->index = info->ifi_index;
    link->enabled = info->ifi_flags & IFF_UP;
    link->running = is_running(info);
    link->ethernet = info->ifi_type == ARPHRD_ETHER;
    link->mac = mac_of(find_attribute(message, sizeof(*info), IFLA_ADDRESS));
    if (mtu.length == sizeof(link->mtu))
        memcpy(&link->mtu, mtu.data, sizeof(link->mtu));
}

bool netlink_get_link(int fd, const char *name, struct netlink_link *link)
{
    struct ifinfomsg info = {0};
    struct request request = request_of(RTM_GETLINK, 0, &info, sizeof(info));

    *link = (struct netlink_link){0};
    if (strlen(name) >= IFNAMSIZ)
        return true;
    request_add(&request, IFLA_IFNAME, name, strlen(name) + 1);

    int failure = ask(fd, &request, take_link, link);

    return failure == 0 || failure == ENODEV;
}

struct name_visitor {
    netlink_name_fn *visit;
    void *context;
};

static void take_altnames(void *context, const struct nlmsghdr *message)
{
    const struct name_visitor *visitor = context;
    struct span list = find_attribute(message, sizeof(struct ifinfomsg), IFLA_PROP_LIST);

    for (struct span name; (name = next_attribute(&list, IFLA_ALT_IFNAME)).length > 0;)
        visitor->visit(visitor->context, (const char *)name.data);
}

void netlink_get_altnames(int fd, int index, netlink_name_fn *visit, void *context)
{
    struct ifinfomsg info = {.ifi_index = index};
    struct request request = request_of(RTM_GETLINK, 0, &info, sizeof(info));

    ask(fd, &request, take_altnames, &(struct name_visitor){visit, context});
}

static void take_nothing(void *context UNUSED, const struct nlmsghdr *message UNUSED)
{
}

int netlink_set_altname(int fd, int index, const char *name, bool present)
{
    struct ifinfomsg info = {.ifi_index = index};
    struct request request =
        request_of(present ? RTM_NEWLINKPROP : RTM_DELLINKPROP, NLM_F_ACK, &info, sizeof(info));
    size_t length = strnlen(name, ALTIFNAMSIZ - 1);
    struct {
        struct rtattr header;
        char text[ALTIFNAMSIZ];
    } altname = {.header = {RTA_LENGTH(length + 1), IFLA_ALT_IFNAME}};

    memcpy(altname.text, name, length);
    request_add(&request, IFLA_PROP_LIST | NLA_F_NESTED, &altname, RTA_SPACE(length + 1));
    return ask(fd, &request, take_nothing, NULL);
}

struct address_visitor {
    netlink_address_fn *visit;
    void *context;
};

static void take_address(void *context, const struct nlmsghdr *message)
{
    const struct address_visitor *visitor = context;
    const struct ifaddrmsg *info = NLMSG_DATA(message);
    struct span value = find_attribute(message, sizeof(*info), IFA_LOCAL);
    struct ip_prefix prefix = {.length = info->ifa_prefixlen};

    if (value.length == 0)
        value = find_attribute(message, sizeof(*info), IFA_ADDRESS);
    if (value.length != IP4_LENGTH && value.length != IP6_LENGTH)
        return;
    prefix.addr =
        value.length == IP4_LENGTH ? ip_addr_from4(value.data) : ip_addr_from6(value.data);
    visitor->visit(visitor->context, (int)info->ifa_index, &prefix,
                   !(info->ifa_flags & (IFA_F_TENTATIVE | IFA_F_DADFAILED)));
}

bool netlink_get_addresses(int fd, netlink_address_fn *visit, void *context)
{
    struct ifaddrmsg info = {0};
    struct request request = request_of(RTM_GETADDR, NLM_F_DUMP, &info, sizeof(info));

    return ask(fd, &request, take_address, &(struct address_visitor){visit, context}) == 0;
}

static void take_neighbour(void *context, const struct nlmsghdr *message)
{
    *(uint64_t *)context = mac_of(find_attribute(message, sizeof(struct ndmsg), NDA_LLADDR));
}

uint64_t netlink_get_neighbour(int fd, int index, const struct ip_addr *addr)
{
    bool is4 = ip_addr_is4(addr);
    struct ndmsg info = {.ndm_family = is4 ? AF_INET : AF_INET6, .ndm_ifindex = index};
    struct request request = request_of(RTM_GETNEIGH, 0, &info, sizeof(info));
    uint64_t mac = 0;

    request_add(&request, NDA_DST, is4 ? ip_addr_bytes4(addr) : addr->bytes,
                is4 ? IP4_LENGTH : IP6_LENGTH);
    ask(fd, &request, take_neighbour, &mac);
    return mac;
}

int netlink_subscribe(void)
{
    int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, NETLINK_ROUTE);
    struct sockaddr_nl groups = {
        .nl_family = AF_NETLINK,
        .nl_groups = RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR,
    };

    if (fd >= 0 && bind(fd, (struct sockaddr *)&groups, sizeof(groups)) < 0) {
        close(fd);
        return -1;
    }
    return fd;
}

bool netlink_read_news(int fd, netlink_lost_fn *lost, void *context)
{
    union buffer buffer;

    for (unsigned i = 0; i < NEWS_PER_CALL; i++) {
        ssize_t left = recv(fd, &buffer, sizeof(buffer), 0);

        if (left < 0 && errno != ENOBUFS)
            return i > 0;
        for (struct nlmsghdr *at = &buffer.header; NLMSG_OK(at, left); at = NLMSG_NEXT(at, left)) {
            const struct ifinfomsg *info = NLMSG_DATA(at);

            if (at->nlmsg_type == RTM_NEWLINK && !is_running(info))
                lost(context, info->ifi_index);
        }
    }
    return true;
}
