/* Ports that a DPDK driver has to itself, PCI NICs above all: what their files share. */
#pragma once

#include "io/dpdk/dpdk.h"

/* The most mbufs that the rings of one queue hold. */
#define NIC_RX_DESCRIPTORS 4096
#define NIC_TX_DESCRIPTORS 1024
/* The longest list that the iavf driver takes. */
#define NIC_MAX_GROUPS 64

/* The multicast MACs that a NIC must let in. Any thread may add one. */
struct nic_groups {
    pthread_mutex_t lock;
    struct rte_ether_addr macs[NIC_MAX_GROUPS];
    unsigned count;
    bool incomplete; /* we need more than the list holds */
    bool changed;    /* since the NIC was last told */
};

/* device.c */
/* Sets the queues of a stopped device up, as dpdk_port_probe does. */
bool dpdk_port_configure(struct dpdk_port *port, struct error *error);

/* filter.c */
bool nic_has_vlans(const struct dpdk_port *port);
void nic_groups_add(struct nic_groups *groups, const struct ip_addr *group);
/* Tells a NIC that has just started our VLANs, and the groups of our addresses and `mac`. */
void nic_filter_start(const struct dpdk_port *port, struct nic_groups *groups, uint64_t mac);
/* Tells it the groups, if any were added. */
void nic_filter_update(const struct dpdk_port *port, struct nic_groups *groups);

/* pci.c */
/* Whether Linux lets us have the device of a PCI port now. It needs no EAL. */
bool pci_check(const char *port, struct error *error);
/* For a device that passed the check, and that none of DPDK's drivers takes. It is false. */
bool pci_lacks_driver(const char *port, struct error *error);
/* Whether the device is bound so that it needs physical addresses, and so huge pages. */
bool pci_needs_huge_pages(const char *port);

/* memory.c */
/* How much the EAL's heap must hold for all ports. */
unsigned memory_needed_mib(const struct dpdk *dpdk);
/* In huge pages of any size that a process could take now. */
unsigned memory_free_huge_mib(void);
/* Says why the EAL's heap had no room for `what`, and is false. */
bool memory_ran_out(const struct dpdk *dpdk, const char *what, struct error *error);
