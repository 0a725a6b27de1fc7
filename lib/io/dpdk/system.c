/* Opens the DPDK back end: checks the ports, starts the EAL, and opens each. */
#include "io/dpdk/nic.h"

#include <stdlib.h>
#include <sys/prctl.h>

#define TIMER_SLACK_NS 1000UL

static void thread_enter(void)
{
    /* An lcore number gives the thread a cache in each mbuf pool. It can do without. */
    if (rte_lcore_id() == LCORE_ID_ANY)
        rte_thread_register();
    prctl(PR_SET_TIMERSLACK, TIMER_SLACK_NS);
}

static void thread_leave(void)
{
    if (rte_lcore_id() != rte_get_main_lcore())
        rte_thread_unregister();
}

/*
 * There is no rte_eal_cleanup: it unmaps memory that the EAL's interrupt thread, which it does not
 * stop, may still use. The EAL cannot start twice anyway, and we left it no files to remove.
 */
static void provider_close(struct frame_provider *provider, struct frame_system *system)
{
    struct dpdk *dpdk = container_of(provider, struct dpdk, provider);

    dpdk_memif_stop(dpdk);
    frame_system_close_ports(system);
    eal_log_close(dpdk->log);
    free(dpdk);
}

static bool open_port(struct dpdk *dpdk, unsigned number, struct error *error)
{
    const char *name = dpdk->system->port_names[number];
    enum dpdk_kind kind = dpdk_kind_of(name);
    struct frame_port *port;

    error_format(error, "out of memory");
    if (kind == DPDK_LINUX)
        port = dpdk_linux_open(dpdk, name, error);
    else if (kind == DPDK_MEMIF)
        port = dpdk_memif_open(dpdk, name, error);
    else
        port = dpdk_nic_open(dpdk, name, error);
    return (port && frame_system_attach(dpdk->system, number, port) &&
            (kind != DPDK_LINUX || dpdk_linux_start(port, error))) ||
           error_prefix(error, "cannot open port %s", name);
}

/* What can be told before the EAL starts, which is slow and says little. */
static bool check_port(const struct dpdk *dpdk, const char *name, struct error *error)
{
    enum dpdk_kind kind = dpdk_kind_of(name);

    if (kind == DPDK_LINUX)
        return dpdk_linux_check(dpdk->config, name, error);
    if (kind != DPDK_PCI)
        return true;
    if (pci_check(name, error) &&
        (dpdk->huge_mib > 0 || !pci_needs_huge_pages(name) ||
         memory_ran_out(dpdk, "a NIC that uses physical addresses", error)))
        return true;
    return error_prefix(error, "cannot open port %s", name);
}

static bool start(struct dpdk *dpdk, struct error *error)
{
    const struct frame_system *system = dpdk->system;

    dpdk->huge_mib = memory_free_huge_mib();
    for (unsigned i = 0; i < system->port_count; i++) {
        if (!check_port(dpdk, system->port_names[i], error))
            return false;
    }
    dpdk->log = eal_log_open(dpdk->config->log);
    if (!dpdk->log)
        return error_set(error, "out of memory");

    bool good = eal_start(dpdk, error);

    for (unsigned i = 0; good && i < system->port_count; i++)
        good = open_port(dpdk, i, error);
    eal_log_settle(dpdk->log);
    return good && dpdk_memif_start(dpdk, error);
}

struct io_system *dpdk_system_open(const struct io_config *config, struct error *error)
{
    struct hash_key key = hash_key_random();
    struct dpdk *dpdk = malloc(sizeof(*dpdk));

    if (!dpdk) {
        error_format(error, "out of memory");
        return NULL;
    }
    *dpdk = (struct dpdk){
        .provider = {thread_enter, thread_leave, provider_close},
        .config = config,
        .bus_lock = PTHREAD_MUTEX_INITIALIZER,
    };
    dpdk->system = frame_system_open(config, &key, &dpdk->provider, error);
    if (!dpdk->system) {
        free(dpdk);
        return NULL;
    }
    if (!start(dpdk, error)) {
        io_system_close(&dpdk->system->system);
        return NULL;
    }
    for (unsigned i = 0; i < config->interface_count; i++) {
        /* It may have borrowed some besides its link-local one. */
        if (config->interfaces[i].address_count == 0 &&
            dpdk->system->interfaces[i].address_count == 1)
            log_warning(config->log,
                        "%s has no address, so it reaches only IPv6 link-local peers; "
                        "give it one with --address",
                        config->interfaces[i].name);
    }
    return &dpdk->system->system;
}
