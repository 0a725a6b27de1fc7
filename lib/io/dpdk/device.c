/* An ethdev from probe to removal. */
#include "io/dpdk/nic.h"

#include <rte_dev.h>
#include <rte_errno.h>
#include <stdlib.h>

#include "io/frames/rss.h"

#define READ_INTERVAL_NS (200 * NS_PER_MS)
/* The last hashes a segment without extension headers as the second does. QEMU's igb needs it. */
#define RSS_TYPES \
    (RTE_ETH_RSS_NONFRAG_IPV4_TCP | RTE_ETH_RSS_NONFRAG_IPV6_TCP | RTE_ETH_RSS_IPV6_TCP_EX)
#define RSS_TABLE_MAX 2048

void *dpdk_port_new(struct dpdk *dpdk, const char *name, size_t size,
                    const struct frame_port_ops *ops)
{
    struct dpdk_port *port = alloc_lines(size);

    if (port) {
        port->port = (struct frame_port){.ops = ops, .mtu = NET_MTU_DEFAULT, .fd = -1};
        port->dpdk = dpdk;
        port->kind = dpdk_kind_of(name);
        port->name = name;
        port->room_bytes = RTE_MBUF_DEFAULT_DATAROOM;
    }
    return port;
}

static bool failed(struct dpdk_port *port, const char *step, int result, struct error *error)
{
    if (result == -ENOMEM && port->kind >= DPDK_PCI)
        return memory_ran_out(port->dpdk, "the NIC's rings", error);
    return error_set(error, "cannot %s (%s)", step,
                     eal_log_take_error(port->dpdk->log, rte_strerror(-result)).text);
}

static bool can_scale(const struct rte_eth_dev_info *info, unsigned workers)
{
    return workers > 1 && info->max_rx_queues >= workers && info->max_tx_queues >= workers &&
           (info->flow_type_rss_offloads & RSS_TYPES) && info->hash_key_size >= RSS_KEY_BYTES &&
           info->reta_size >= workers && info->reta_size <= RSS_TABLE_MAX;
}

/* Drivers keep the pointer, and read the key as late as at each start. */
static void ask_for_rss(struct dpdk_port *port, const struct rte_eth_dev_info *info,
                        struct rte_eth_conf *conf)
{
    memcpy(port->rss_key, rss_key, RSS_KEY_BYTES); /* TCP's fields reach no further */
    conf->rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
    conf->rx_adv_conf.rss_conf.rss_key = port->rss_key;
    conf->rx_adv_conf.rss_conf.rss_key_len = info->hash_key_size;
    conf->rx_adv_conf.rss_conf.rss_hf = info->flow_type_rss_offloads & RSS_TYPES;
}

bool dpdk_port_configure(struct dpdk_port *port, struct error *error)
{
    unsigned workers = port->dpdk->config->workers;
    uint16_t rx_size = NIC_RX_DESCRIPTORS, tx_size = NIC_TX_DESCRIPTORS;
    struct rte_eth_conf conf = {0};
    struct rte_eth_dev_info info;
    int result = rte_eth_dev_info_get(port->id, &info), socket = rte_eth_dev_socket_id(port->id);

    if (result < 0)
        return failed(port, "query the device", result, error);
    if (port->port.queue_count == 0) {
        port->port.queue_count = port->kind == DPDK_PCI && can_scale(&info, workers) ? workers : 1;
        port->port.rss_table_size = info.reta_size;
    }

    /* Any further queues of a Linux port are AF_XDP's. */
    unsigned queues = port->kind == DPDK_LINUX ? 1 : port->port.queue_count;

    /* It fills two rings of this size for each queue. */
    if (strcmp(info.driver_name, "net_vmxnet3") == 0)
        rx_size /= 2;
    conf.rxmode.offloads = info.rx_offload_capa & RTE_ETH_RX_OFFLOAD_CHECKSUM;
    /* Some NICs filter VLANs whether or not we ask, and take ours only if we do. */
    if (port->kind >= DPDK_PCI && nic_has_vlans(port))
        conf.rxmode.offloads |= info.rx_offload_capa & RTE_ETH_RX_OFFLOAD_VLAN_FILTER;
    if (queues > 1)
        ask_for_rss(port, &info, &conf);
    result = rte_eth_dev_configure(port->id, queues, queues, &conf)
                 ?: rte_eth_dev_adjust_nb_rx_tx_desc(port->id, &rx_size, &tx_size);
    if (result < 0)
        return failed(port, "configure the device", result, error);
    port->rx_descriptors = rx_size;

    struct rte_mempool *mbufs = dpdk_pool_open(port, error);

    for (unsigned i = 0; mbufs && result == 0 && i < queues; i++)
        result = rte_eth_rx_queue_setup(port->id, i, rx_size, socket, NULL, mbufs)
                     ?: rte_eth_tx_queue_setup(port->id, i, tx_size, socket, NULL);
    return mbufs && (result == 0 || failed(port, "set up its queues", result, error));
}

static bool find_port(const char *devargs, uint16_t *id)
{
    char device[DPDK_DEVARGS_MAX];
    struct rte_dev_iterator iterator;

    snprintf(device, sizeof(device), "%.*s", (int)strcspn(devargs, ","), devargs);
    if (rte_eth_dev_get_port_by_name(device, id) == 0)
        return true;
    /* A PCI address has several spellings. */
    if (dpdk_kind_of(device) != DPDK_PCI || rte_eth_iterator_init(&iterator, device) < 0)
        return false;
    *id = rte_eth_iterator_next(&iterator);
    rte_eth_iterator_cleanup(&iterator);
    return *id != RTE_MAX_ETHPORTS;
}

static bool is_taken(const struct dpdk_port *port)
{
    const struct frame_system *system = port->dpdk->system;

    for (unsigned i = 0; i < system->port_count; i++) {
        const struct dpdk_port *other = system->ports[i] ? dpdk_port_of(system->ports[i]) : port;

        if (other != port && other->probed && other->id == port->id)
            return true;
    }
    return false;
}

static bool refused(struct dpdk_port *port, int result, struct error *error)
{
    if (port->kind != DPDK_PCI)
        return error_set(error, "DPDK has no such device or refuses its arguments (%s)",
                         eal_log_take_error(port->dpdk->log, "no driver took it").text);
    if (result == -ENOTSUP)
        return pci_lacks_driver(port->name, error);
    return pci_check(port->name, error) && failed(port, "probe the device", result, error);
}

static bool plug(struct dpdk_port *port, const char *devargs, struct error *error)
{
    eal_log_take_error(port->dpdk->log, "");
    /* The EAL may have made it already. */
    if (!find_port(devargs, &port->id)) {
        int result = rte_dev_probe(devargs);

        if (result < 0 || !find_port(devargs, &port->id))
            return refused(port, result ?: -ENODEV, error);
    }
    if (is_taken(port))
        return error_set(error, port->kind == DPDK_PCI
                                    ? "another port is the same device; spell both alike"
                                    : "another port has the same device name; number them apart");
    port->probed = true;
    port->missed = 0;
    return true;
}

bool dpdk_port_probe(struct dpdk_port *port, const char *devargs, struct error *error)
{
    struct rte_ether_addr mac;

    pthread_mutex_lock(&port->dpdk->bus_lock);

    bool plugged = plug(port, devargs, error);

    pthread_mutex_unlock(&port->dpdk->bus_lock);
    if (!plugged)
        return false;
    if (!port->port.system && port->port.mac == 0 && rte_eth_macaddr_get(port->id, &mac) == 0)
        port->port.mac = load_be(mac.addr_bytes, EUI48_LENGTH);
    return dpdk_port_configure(port, error);
}

/* If a NIC keeps a table of its own, strays still reach their worker, only more slowly. */
static void set_rss_table(const struct dpdk_port *port)
{
    struct rte_eth_rss_reta_entry64 groups[RSS_TABLE_MAX / RTE_ETH_RETA_GROUP_SIZE] = {0};
    unsigned size = port->port.rss_table_size;

    for (unsigned i = 0; i < size; i++) {
        struct rte_eth_rss_reta_entry64 *group = &groups[i / RTE_ETH_RETA_GROUP_SIZE];

        group->mask |= UINT64_C(1) << i % RTE_ETH_RETA_GROUP_SIZE;
        group->reta[i % RTE_ETH_RETA_GROUP_SIZE] = rss_queue(i, size, port->port.queue_count);
    }
    if (rte_eth_dev_rss_reta_update(port->id, groups, size) < 0)
        log_warning(port->dpdk->config->log,
                    "%s does not take our RSS table; frames may cross between workers", port->name);
}

/* virtio's rings can be shorter than its driver says, but it cannot hide the mbufs that it took. */
static uint32_t count_room(const struct dpdk_port *port)
{
    unsigned posted = rte_mempool_in_use_count(port->pool.mbufs) / port->port.queue_count;

    return posted > 0 ? min_u64(posted, port->rx_descriptors) : port->rx_descriptors;
}

bool dpdk_port_start(struct dpdk_port *port, struct error *error)
{
    int result = rte_eth_dev_start(port->id);

    if (result < 0)
        return failed(port, "start the device", result, error);
    if (port->kind >= DPDK_PCI && port->port.room.frames == 0)
        port->port.room.frames = count_room(port);
    if (port->kind == DPDK_PCI && port->port.queue_count > 1)
        set_rss_table(port);
    return true;
}

void dpdk_port_remove(struct dpdk_port *port)
{
    struct rte_eth_dev_info info;

    if (!port->probed)
        return;

    bool known = rte_eth_dev_info_get(port->id, &info) == 0; /* not if it was pulled out */

    rte_eth_dev_stop(port->id);
    pthread_mutex_lock(&port->dpdk->bus_lock);
    port->probed = false;
    rte_eth_dev_close(port->id);
    if (known)
        rte_dev_remove(info.device);
    pthread_mutex_unlock(&port->dpdk->bus_lock);
}

bool dpdk_port_read_drops(struct dpdk_port *port, uint64_t now_ns)
{
    struct rte_eth_stats stats;

    if (now_ns < port->read_ns)
        return false;
    port->read_ns = now_ns + READ_INTERVAL_NS;
    if (port->probed && rte_eth_stats_get(port->id, &stats) == 0) {
        /* A reset may have cleared the device's count. */
        if (stats.imissed > port->missed)
            counter_add(&port->port.counters.port_overruns, stats.imissed - port->missed);
        port->missed = stats.imissed;
    }
    return true;
}

unsigned dpdk_port_receive(struct frame_port *port, unsigned queue, void **buffers, unsigned max)
{
    return rte_eth_rx_burst(dpdk_port_of(port)->id, queue, (struct rte_mbuf **)buffers, max);
}

unsigned dpdk_port_transmit(struct frame_port *port, unsigned queue, void **buffers, unsigned count)
{
    return rte_eth_tx_burst(dpdk_port_of(port)->id, queue, (struct rte_mbuf **)buffers, count);
}

void dpdk_port_close(struct frame_port *common)
{
    struct dpdk_port *port = dpdk_port_of(common);

    dpdk_port_remove(port);
    dpdk_pool_close(&port->pool);
    free(port);
}
