#include "control/check.h"

#include <errno.h>
#include <net/if.h>
#include <netinet/in.h>
#include <sched.h>
#include <unistd.h>

#include "control/user.h"
#include "io/backend.h"

/* Only the kernel knows which CPUs a thread may be given, so this one tries each. */
static bool check_cpus(const struct cpu_list *cpus, unsigned workers, struct error *error)
{
    cpu_set_t before, only;
    bool good = true;

    if (sched_getaffinity(0, sizeof(before), &before) != 0)
        return error_set(error, "cannot tell which CPUs are allowed");
    for (unsigned i = 0; good && i < cpus->count && i < workers; i++) {
        CPU_ZERO(&only);
        CPU_SET(cpus->items[i], &only);
        good = sched_setaffinity(0, sizeof(only), &only) == 0 ||
               error_set(error, "workers.cpus: no worker can run on CPU %u", cpus->items[i]);
    }
    sched_setaffinity(0, sizeof(before), &before);
    return good;
}

/* A port that is taken is no mistake: the gateway that is to be reloaded has it. */
static bool check_listener(const struct ip_endpoint *endpoint, struct error *error)
{
    const bool is_ip4 = ip_addr_is4(&endpoint->addr);
    struct sockaddr_in ip4 = {.sin_family = AF_INET};
    struct sockaddr_in6 ip6 = {.sin6_family = AF_INET6};
    const int fd = endpoint->port ? socket(is_ip4 ? AF_INET : AF_INET6, SOCK_STREAM, 0) : -1;

    if (fd < 0)
        return true;
    memcpy(&ip4.sin_addr, ip_addr_bytes4(&endpoint->addr), IP4_LENGTH);
    memcpy(&ip6.sin6_addr, endpoint->addr.bytes, IP6_LENGTH);

    const bool is_foreign = (is_ip4 ? bind(fd, (struct sockaddr *)&ip4, sizeof(ip4))
                                    : bind(fd, (struct sockaddr *)&ip6, sizeof(ip6))) != 0 &&
                            errno == EADDRNOTAVAIL;

    close(fd);
    return !is_foreign || error_set(error, "metrics.listen: %s is not an address of this machine",
                                    ip_addr_text(&endpoint->addr).text);
}

static bool check_ports(const struct settings *settings, struct log *log, struct error *error)
{
    const struct io_config config = {.workers = settings->workers,
                                     .interfaces = settings->ports,
                                     .interface_count = settings->port_count};

    if (settings->port_count == 0) {
        log_warning(log, "a start would fail: there is no port to serve");
        return true;
    }
    if (!io_config_check(&config, error))
        return false;
    for (unsigned i = 0; i < settings->port_count; i++) {
        const char *device = io_port_unprefixed(settings->ports[i].port);
        const bool is_dpdks = strpbrk(device, ":,") || strncmp(device, "net_", strlen("net_")) == 0;

        if (!is_dpdks && if_nametoindex(device) == 0)
            log_warning(log, "a start would fail here: there is no interface %s", device);
    }
    return true;
}

/* Whether the settings alone show that no port, or more than one, has the modem on its link. */
static bool is_misplaced(const struct settings *settings, const struct modem_selector *modem)
{
    unsigned count = 0;

    if (modem->interface[0])
        return settings_find_port(settings, modem->interface) < 0;
    if (settings->port_count == 1)
        return false;
    for (const struct io_interface_config *port = settings->ports;
         port < settings->ports + settings->port_count; port++) {
        bool is_on_link = ip_addr_is_link_local6(&modem->endpoint.addr);

        for (unsigned i = 0; i < port->address_count; i++)
            is_on_link |= ip_prefix_has_host(&port->addresses[i], &modem->endpoint.addr);
        count += is_on_link;
    }
    /* Linux's interfaces may hold addresses that the settings do not name. */
    return settings->backend == IO_BACKEND_DPDK && count != 1;
}

static bool check_modems(const struct settings *settings, struct error *error)
{
    map_for_each(node, &settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);

        if (scope->connect && settings->port_count > 0 && is_misplaced(settings, &scope->selector))
            return error_set(error,
                             "modem %s is on the link of no port, or of several; name one "
                             "of the ports, as in %s%%%s",
                             modem_selector_text(&scope->selector).text,
                             ip_addr_text(&scope->selector.endpoint.addr).text,
                             settings->ports[0].name);
    }
    return true;
}

bool check_start(const struct settings *settings, struct log *log, struct error *error)
{
    return settings_try_out(settings, error) &&
           gateway_find_group(settings->group, &(gid_t){0}, error) &&
           user_check(settings->user, error) &&
           check_cpus(&settings->cpus, settings->workers, error) &&
           check_listener(&settings->metrics_listen, error) && check_modems(settings, error) &&
           check_ports(settings, log, error);
}
