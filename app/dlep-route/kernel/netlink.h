/*
 * rtnetlink, in batches. The kernel carries out a batch during the call that sends it, so a request
 * asks for no acknowledgement: silence is success, and only failures are read.
 */
#pragma once

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>
#include <sys/socket.h>

#include "base/addr.h"

struct netlink;

/* `reason` is the kernel's explanation if it gave one, and else that of `code`. */
typedef void netlink_failure_fn(void *context, int code, const char *reason);
typedef void netlink_message_fn(void *context, const struct nlmsghdr *message);

/* NULL with errno. */
struct netlink *netlink_open(void);
void netlink_close(struct netlink *netlink);

/*
 * Begins a request with its family's header. The caller adds up to NETLINK_REQUEST_MAX bytes of
 * attributes with libmnl. `failed` may be NULL; it runs during a later call, and requests nothing.
 */
#define NETLINK_REQUEST_MAX 512
struct nlmsghdr *netlink_request(struct netlink *netlink, uint16_t type, uint16_t flags,
                                 const void *header, size_t header_bytes,
                                 netlink_failure_fn *failed, void *context);
void netlink_flush(struct netlink *netlink);

/* A handler for callers that flush and then look. It keeps the first failure. */
struct netlink_failure {
    int code;
    char reason[128];
};

netlink_failure_fn netlink_keep_failure;

/* The kernel filters by what the header says. False if the list may be incomplete. */
bool netlink_dump(struct netlink *netlink, uint16_t type, const void *header, size_t header_bytes,
                  netlink_message_fn *visit, void *context);

/* A non-blocking socket for the notifications of the groups in the mask, or -1. */
int netlink_subscribe(int protocol, uint32_t groups);

/* Spares that socket the echo of our own requests, of which there may be 100,000 at once. */
void netlink_ignore_own(const struct netlink *netlink, int fd);

/* Reads the notifications that wait. False if some were lost. */
bool netlink_read(int fd, netlink_message_fn *visit, void *context);

/* Attributes */

/* The family's header, or NULL if the message is too short. `table` has `max` + 1 places. */
const void *netlink_parse(const struct nlmsghdr *message, size_t header_bytes,
                          const struct nlattr **table, unsigned max);

/* These give zero for an attribute that is missing, or of the wrong size. */
uint32_t netlink_get_u32(const struct nlattr *attribute);
uint64_t netlink_get_mac(const struct nlattr *attribute);
struct ip_addr netlink_get_ip(const struct nlattr *attribute);

void netlink_put_mac(struct nlmsghdr *message, uint16_t type, uint64_t mac);
void netlink_put_ip(struct nlmsghdr *message, uint16_t type, const struct ip_addr *addr);

static inline uint8_t netlink_family(const struct ip_addr *addr)
{
    return ip_addr_is4(addr) ? AF_INET : AF_INET6;
}
