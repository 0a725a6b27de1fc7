/* Follows the Linux interfaces: their carriers and addresses, and their going and coming back. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "io/kernel/kernel.h"
#include "io/netlink.h"

struct linux_name {
    char text[IO_PORT_MAX + sizeof(".65535")];
};

struct scan {
    const struct io_config *config;
    struct kernel_link *links;
    bool tentative_too;
};

static struct linux_name linux_name(const struct io_interface_config *interface)
{
    struct linux_name name;

    if (interface->vlan)
        snprintf(name.text, sizeof(name.text), "%s.%u", interface->port, interface->vlan);
    else
        snprintf(name.text, sizeof(name.text), "%s", interface->port);
    return name;
}

static bool has_address(const struct ip_prefix *prefixes, unsigned count,
                        const struct ip_addr *addr)
{
    for (unsigned i = 0; i < count; i++) {
        if (ip_addr_equal(&prefixes[i].addr, addr))
            return true;
    }
    return false;
}

/* Configured addresses go first, so that they are the ones that we speak from. */
static void add_address(struct kernel_link *link, const struct ip_prefix *prefix, bool configured)
{
    if (has_address(link->addresses, link->address_count, &prefix->addr))
        return;
    if (link->address_count < KERNEL_MAX_ADDRESSES)
        link->addresses[link->address_count++] = *prefix;
    if (configured) {
        memmove(link->addresses + 1, link->addresses, (link->address_count - 1) * sizeof(*prefix));
        link->addresses[0] = *prefix;
    }
}

static void take_address(void *context, int index, const struct ip_prefix *prefix, bool usable)
{
    const struct scan *scan = context;

    for (unsigned i = 0; i < scan->config->interface_count; i++) {
        const struct io_interface_config *interface = &scan->config->interfaces[i];

        if (scan->links[i].index == index && (usable || scan->tentative_too))
            add_address(&scan->links[i], prefix,
                        has_address(interface->addresses, interface->address_count, &prefix->addr));
    }
}

static bool scan_links(int netlink, struct scan *scan)
{
    for (unsigned i = 0; i < scan->config->interface_count; i++) {
        const struct io_interface_config *interface = &scan->config->interfaces[i];
        struct netlink_link link;

        if (!netlink_get_link(netlink, linux_name(interface).text, &link))
            return false;
        scan->links[i] = (struct kernel_link){.index = link.index, .running = link.running};
        /* A range of hosts is ours by a route, not by an address. */
        if (interface->host_count > 0)
            add_address(&scan->links[i], &interface->addresses[0], true);
    }
    return netlink_get_addresses(netlink, take_address, scan);
}

static bool check_link(int netlink, const struct io_interface_config *interface,
                       const struct kernel_link *held, struct error *error)
{
    struct linux_name name = linux_name(interface);
    struct netlink_link link;

    if (!netlink_get_link(netlink, name.text, &link) || link.index == 0)
        return error_set(error, "there is no Linux interface %s; `ip link` lists them%s", name.text,
                         strpbrk(name.text, ":,=") ? ", and other ports need --io dpdk" : "");
    if (!link.enabled)
        return error_set(error, "interface %s is down; run `ip link set %s up`", name.text,
                         name.text);
    for (unsigned i = 0; i < interface->address_count; i++) {
        const struct ip_prefix *prefix = &interface->addresses[i];

        if (!has_address(held->addresses, held->address_count, &prefix->addr))
            return error_set(error,
                             "--io kernel uses the addresses of %s, which lacks %s; run "
                             "`ip address add %s dev %s`",
                             name.text, ip_addr_text(&prefix->addr).text,
                             ip_prefix_text(prefix).text, name.text);
    }
    return true;
}

bool kernel_links_check(struct kernel_system *system, struct error *error)
{
    const struct io_config *config = system->system.config;
    int netlink = netlink_open();
    bool good = scan_links(netlink, &(struct scan){config, system->links, true}) ||
                error_set(error, "cannot list the network interfaces: %m");

    for (unsigned i = 0; good && i < config->interface_count; i++) {
        good = check_link(netlink, &config->interfaces[i], &system->links[i], error);
        if (good && system->links[i].address_count == 0)
            log_warning(config->log, "%s has no address yet; add one with `ip address add`",
                        config->interfaces[i].name);
    }
    close(netlink);
    return good;
}

static void note_loss(void *context, int index)
{
    struct kernel_loop *loop = context;

    for (unsigned i = 0; i < loop->io.system->config->interface_count; i++)
        loop->interfaces[i].lost |= loop->interfaces[i].link.index == index;
}

void kernel_links_news(struct kernel_loop *loop, struct kernel_source *source,
                       uint32_t events UNUSED)
{
    loop->rescan |= netlink_read_news(source->fd, note_loss, loop);
}

static bool is_up(const struct kernel_link *link)
{
    return link->running && link->address_count > 0;
}

static void take_down(struct kernel_loop *loop, unsigned number)
{
    struct kernel_interface *interface = &loop->interfaces[number];

    interface->link.running = false;
    while (!list_empty(&interface->streams))
        kernel_stream_end(container_of(interface->streams.next, struct kernel_stream, node),
                          STREAM_END_LINK_DOWN, NULL);
    io_report_interface(&loop->io, number, false);
}

static void renew_bindings(struct kernel_loop *loop, unsigned number)
{
    const struct io_config *config = loop->io.system->config;
    struct error error;

    list_for_each(node, &loop->bindings) {
        struct kernel_binding *binding = container_of(node, struct kernel_binding, node);

        if (binding->interface == number && !kernel_binding_renew(binding, &error))
            log_error(config->log, "%s is back, but its port %u is not: %s",
                      config->interfaces[number].name, binding->port, error.text);
    }
}

static void update_interface(struct kernel_loop *loop, unsigned number,
                             const struct kernel_link *link)
{
    struct kernel_interface *interface = &loop->interfaces[number];
    bool replaced = link->index != interface->link.index;

    if (is_up(&interface->link) && (interface->lost || replaced || !is_up(link)))
        take_down(loop, number);

    bool gained = !is_up(&interface->link) || link->address_count > interface->link.address_count;

    interface->lost = false;
    interface->link = *link;
    if (replaced && link->index != 0)
        renew_bindings(loop, number);
    if (gained && is_up(link))
        io_report_interface(&loop->io, number, true);
}

void kernel_links_rescan(struct kernel_loop *loop)
{
    struct kernel_system *system = container_of(loop->io.system, struct kernel_system, system);
    const struct io_config *config = system->system.config;
    struct kernel_link *links = calloc(config->interface_count, sizeof(*links));

    if (links && scan_links(loop->netlink, &(struct scan){config, links, false})) {
        loop->rescan = false;
        pthread_mutex_lock(&system->lock);
        memcpy(system->links, links, config->interface_count * sizeof(*links));
        pthread_mutex_unlock(&system->lock);
        for (unsigned i = 0; i < config->interface_count; i++)
            update_interface(loop, i, &links[i]);
    }
    free(links);
}

bool kernel_on_link(struct io_system *common, unsigned interface, const struct ip_addr *addr)
{
    struct kernel_system *system = container_of(common, struct kernel_system, system);
    const struct kernel_link *link = &system->links[interface];
    bool on_link = ip_addr_is_link_local6(addr);

    pthread_mutex_lock(&system->lock);
    for (unsigned i = 0; i < link->address_count; i++)
        on_link |= ip_prefix_has_host(&link->addresses[i], addr);
    on_link &= !has_address(link->addresses, link->address_count, addr);
    pthread_mutex_unlock(&system->lock);
    return on_link;
}

static bool has_link_scope(const struct ip_addr *addr)
{
    const uint8_t scope_mask = 0x0f, link_scope = 2; /* RFC 4291 section 2.7 */

    return ip_addr_is_link_local6(addr) ||
           (addr->bytes[0] == UINT8_MAX && (addr->bytes[1] & scope_mask) <= link_scope);
}

const struct ip_addr *kernel_link_source(const struct kernel_link *link,
                                         const struct ip_addr *remote)
{
    const struct ip_addr *best = NULL;

    for (unsigned i = 0; i < link->address_count; i++) {
        const struct ip_addr *addr = &link->addresses[i].addr;

        if (ip_prefix_contains(&link->addresses[i], remote))
            return addr;
        if (!best && ip_addr_is4(addr) == ip_addr_is4(remote) &&
            has_link_scope(addr) == has_link_scope(remote))
            best = addr;
    }
    return best;
}
