/* An ethdev from probe to removal, and the port for those that need nothing more. */
#include "io/dpdk/dpdk.h"

#include <rte_dev.h>
#include <rte_errno.h>
#include <stdlib.h>

#include "io/frames/rss.h"

/* On a NIC, reading the link and the statistics can take a call to its firmware. */
#define READ_INTERVAL_NS (200 * NS_PER_MS)
#define RSS_TYPES (RTE_ETH_RSS_NONFRAG_IPV4_TCP | RTE_ETH_RSS_NONFRAG_IPV6_TCP)
#define RSS_TABLE_MAX 2048

void *dpdk_port_new(struct dpdk *dpdk, const char *name, size_t size,
                    const struct frame_port_ops *ops)
{
    struct dpdk_port *port = io_alloc_aligned(size);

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
    return error_set(error, "cannot %s (%s)", step,
                     eal_log_take_error(port->dpdk->log, rte_strerror(-result)).text);
}

static bool can_scale(const struct rte_eth_dev_info *info, unsigned workers)
{
    return workers > 1 && info->max_rx_queues >= workers && info->max_tx_queues >= workers &&
           (info->flow_type_rss_offloads & RSS_TYPES) && info->hash_key_size >= RSS_KEY_BYTES &&
           info->reta_size >= workers && info->reta_size <= RSS_TABLE_MAX;
}

static bool configure(struct dpdk_port *port, struct error *error)
{
    unsigned workers = port->dpdk->config->workers;
    uint16_t rx_size = DPDK_RX_DESCRIPTORS, tx_size = DPDK_TX_DESCRIPTORS;
    uint8_t key[UINT8_MAX] = {0}; /* TCP's fields reach only the first RSS_KEY_BYTES */
    struct rte_eth_conf conf = {0};
    struct rte_eth_dev_info info;
    int result = rte_eth_dev_info_get(port->id, &info), socket = rte_eth_dev_socket_id(port->id);

    if (result < 0)
        return failed(port, "query the device", result, error);

    unsigned queues = port->kind == DPDK_PCI && can_scale(&info, workers) ? workers : 1;

    conf.rxmode.offloads = info.rx_offload_capa & RTE_ETH_RX_OFFLOAD_CHECKSUM;
    if (queues > 1) {
        memcpy(key, rss_key, RSS_KEY_BYTES);
        conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
        conf.rx_adv_conf.rss_conf.rss_key = key;
        conf.rx_adv_conf.rss_conf.rss_key_len = info.hash_key_size;
        conf.rx_adv_conf.rss_conf.rss_hf = info.flow_type_rss_offloads & RSS_TYPES;
    }
    if (port->port.queue_count == 0) {
        port->port.queue_count = queues;
        port->port.rss_table_size = info.reta_size;
    }
    result = rte_eth_dev_configure(port->id, queues, queues, &conf)
                 ?: rte_eth_dev_adjust_nb_rx_tx_desc(port->id, &rx_size, &tx_size);
    for (unsigned i = 0; result == 0 && i < queues; i++) {
        struct rte_mempool *mbufs = dpdk_pools_open(port, i, error);

        if (!mbufs)
            return false;
        result = rte_eth_rx_queue_setup(port->id, i, rx_size, socket, NULL, mbufs)
                     ?: rte_eth_tx_queue_setup(port->id, i, tx_size, socket, NULL);
    }
    return result == 0 || failed(port, "set up its queues", result, error);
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

bool dpdk_port_probe(struct dpdk_port *port, const char *devargs, struct error *error)
{
    struct rte_ether_addr mac;

    eal_log_take_error(port->dpdk->log, "");
    /* The user's EAL arguments may have made it already. */
    if (!find_port(devargs, &port->id)) {
        int result = rte_dev_probe(devargs);

        if (result < 0 || !find_port(devargs, &port->id))
            return error_set(error, "DPDK has no such device or refuses its arguments (%s)%s",
                             eal_log_take_error(port->dpdk->log, "no driver took it").text,
                             port->kind == DPDK_PCI ? "; bind it to vfio-pci with dpdk-devbind.py"
                                                    : "");
    }
    if (is_taken(port))
        return error_set(error, "another port has the same device name; number them apart");
    port->probed = true;
    port->missed = 0;
    if (port->port.mac == 0 && rte_eth_macaddr_get(port->id, &mac) == 0)
        port->port.mac = load_be(mac.addr_bytes, EUI48_LENGTH);
    return configure(port, error);
}

bool dpdk_port_start(struct dpdk_port *port, struct error *error)
{
    int result = rte_eth_dev_start(port->id);

    return result == 0 || failed(port, "start the device", result, error);
}

void dpdk_port_remove(struct dpdk_port *port)
{
    struct rte_eth_dev_info info;

    if (!port->probed || rte_eth_dev_info_get(port->id, &info) < 0)
        return;
    port->probed = false;
    rte_eth_dev_stop(port->id);
    rte_eth_dev_close(port->id);
    rte_dev_remove(info.device);
    dpdk_pool_close(&port->umem);
}

bool dpdk_port_read_drops(struct dpdk_port *port, uint64_t now_ns)
{
    struct rte_eth_stats stats;

    if (now_ns < port->read_ns)
        return false;
    port->read_ns = now_ns + READ_INTERVAL_NS;
    if (port->probed && rte_eth_stats_get(port->id, &stats) == 0 && stats.imissed > port->missed) {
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
    for (unsigned i = 0; i < common->queue_count; i++)
        dpdk_pool_close(&port->pools[i]);
    free(port);
}

static void nic_check(struct frame_port *common, uint64_t now_ns)
{
    struct dpdk_port *port = dpdk_port_of(common);
    struct rte_eth_link link;

    if (dpdk_port_read_drops(port, now_ns))
        frame_port_set_link(common,
                            rte_eth_link_get_nowait(port->id, &link) == 0 && link.link_status);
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

struct frame_port *dpdk_nic_open(struct dpdk *dpdk, const char *name, struct error *error)
{
    static const struct frame_port_ops ops = {
        .receive = dpdk_port_receive,
        .describe = dpdk_describe,
        .allocate = dpdk_allocate,
        .transmit = dpdk_port_transmit,
        .release = dpdk_release,
        .check = nic_check,
        .close = dpdk_port_close,
    };
    struct dpdk_port *port = dpdk_port_new(dpdk, name, sizeof(*port), &ops);

    if (!port)
        return NULL;
    if (!dpdk_port_probe(port, name, error) || !dpdk_port_start(port, error)) {
        dpdk_port_close(&port->port);
        return NULL;
    }
    if (rte_eth_allmulticast_enable(port->id) < 0)
        rte_eth_promiscuous_enable(port->id);
    if (port->port.queue_count > 1)
        set_rss_table(port);
    return &port->port;
}
