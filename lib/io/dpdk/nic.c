/*
 * The port of a PCI NIC, or of a virtual device that needs no special care.
 *
 * Workers only receive and send. All other calls to the driver are made by the port's own control
 * thread, since they can wait seconds for firmware or for a virtual function's host. That thread
 * also resets the device when its driver asks, gives it up when Linux wants it back, and opens it
 * again when it returns. Meanwhile it holds every queue's lock; a worker that finds its queue
 * locked sees an empty or a full ring, and never waits.
 */
#define ALLOW_EXPERIMENTAL_API /* device events, in DPDK 22.11 */
#include "io/dpdk/nic.h"

#include <rte_dev.h>
#include <rte_errno.h>
#include <rte_timer.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"

#define POLL_NS (200 * NS_PER_MS)
#define REOPEN_NS NS_PER_S
#define LOCK_RETRY_US 20

/* What other threads ask of the control thread. */
enum {
    ASK_RESET = 1,
    ASK_RELEASE = 2,
    ASK_STOP = 4,
};

struct nic_port {
    struct dpdk_port base;
    struct nic_groups groups;
    pthread_t thread;
    struct waker waker;
    sem_t opened;   /* posted after the first attempt to open the device */
    bool failed;    /* that attempt; the thread has then ended */
    unsigned asked; /* atomic */
    uint64_t mac;   /* atomic, for worker 0 */
    bool link;      /* the same */

    /* The control thread's. */
    bool running;  /* the device is started, and the queues are unlocked */
    bool had_link; /* since it was started */
    uint64_t reopen_ns;
    struct error error;            /* of the last attempt to open it */
    char device_name[IO_PORT_MAX]; /* under which the EAL reports its removal */

    struct {
        rte_spinlock_t lock;
    } CACHE_ALIGNED queues[IO_MAX_WORKERS];
};

static struct nic_port *nic_of(struct frame_port *port)
{
    return container_of(port, struct nic_port, base.port);
}

static unsigned port_receive(struct frame_port *port, unsigned queue, void **buffers, unsigned max)
{
    rte_spinlock_t *lock = &nic_of(port)->queues[queue].lock;

    if (unlikely(!rte_spinlock_trylock(lock)))
        return 0;

    unsigned count = dpdk_port_receive(port, queue, buffers, max);

    rte_spinlock_unlock(lock);
    return count;
}

static unsigned port_transmit(struct frame_port *port, unsigned queue, void **buffers,
                              unsigned count)
{
    rte_spinlock_t *lock = &nic_of(port)->queues[queue].lock;

    if (unlikely(!rte_spinlock_trylock(lock)))
        return 0;
    count = dpdk_port_transmit(port, queue, buffers, count);
    rte_spinlock_unlock(lock);
    return count;
}

static void ask(struct nic_port *nic, unsigned what)
{
    __atomic_fetch_or(&nic->asked, what, __ATOMIC_RELAXED);
    waker_wake(&nic->waker);
}

/* These two run inside the driver or the bus, which must not be called back from there. */
static int on_port_event(uint16_t id UNUSED, enum rte_eth_event_type event, void *nic,
                         void *result UNUSED)
{
    ask(nic, event == RTE_ETH_EVENT_INTR_RESET ? ASK_RESET : ASK_RELEASE);
    return 0;
}

static void on_device_event(const char *name UNUSED, enum rte_dev_event_type event, void *nic)
{
    if (event == RTE_DEV_EVENT_REMOVE)
        ask(nic, ASK_RELEASE);
}

static const enum rte_eth_event_type port_events[] = {RTE_ETH_EVENT_INTR_RESET,
                                                      RTE_ETH_EVENT_INTR_RMV};

static void subscribe(struct nic_port *nic)
{
    struct rte_eth_dev_info info;

    for (size_t i = 0; i < ARRAY_SIZE(port_events); i++)
        rte_eth_dev_callback_register(nic->base.id, port_events[i], on_port_event, nic);
    if (!nic->device_name[0] && rte_eth_dev_info_get(nic->base.id, &info) == 0) {
        snprintf(nic->device_name, sizeof(nic->device_name), "%s", rte_dev_name(info.device));
        rte_dev_event_callback_register(nic->device_name, on_device_event, nic);
    }
}

static void pause_queues(struct nic_port *nic)
{
    __atomic_store_n(&nic->link, false, __ATOMIC_RELAXED);
    for (unsigned i = 0; nic->running && i < IO_MAX_WORKERS; i++) {
        while (!rte_spinlock_trylock(&nic->queues[i].lock))
            usleep(LOCK_RETRY_US);
    }
    nic->running = false;
}

static void release(struct nic_port *nic)
{
    pause_queues(nic);
    for (size_t i = 0; nic->base.probed && i < ARRAY_SIZE(port_events); i++) {
        while (rte_eth_dev_callback_unregister(nic->base.id, port_events[i], on_port_event, nic) ==
               -EAGAIN)
            usleep(LOCK_RETRY_US);
    }
    dpdk_port_remove(&nic->base);
    nic->reopen_ns = clock_now_ns() + REOPEN_NS;
}

static bool start(struct nic_port *nic, struct error *error)
{
    struct rte_ether_addr address;

    if (!dpdk_port_start(&nic->base, error))
        return false;
    /* A virtual function's host may have given it another. */
    if (rte_eth_macaddr_get(nic->base.id, &address) == 0)
        __atomic_store_n(&nic->mac, load_be(address.addr_bytes, EUI48_LENGTH), __ATOMIC_RELAXED);
    nic_filter_start(&nic->base, &nic->groups, nic->mac);
    for (unsigned i = 0; i < IO_MAX_WORKERS; i++)
        rte_spinlock_unlock(&nic->queues[i].lock);
    nic->running = true;
    nic->had_link = false;
    return true;
}

static bool open_device(struct nic_port *nic, struct error *error)
{
    bool good = dpdk_port_probe(&nic->base, nic->base.name, error);

    if (good)
        subscribe(nic);
    if (!good || !start(nic, error))
        release(nic);
    return nic->running;
}

static void reopen(struct nic_port *nic)
{
    struct dpdk_port *port = &nic->base;
    struct error error;

    nic->reopen_ns = clock_now_ns() + REOPEN_NS;
    if ((port->kind != DPDK_PCI || pci_check(port->name, &error)) && open_device(nic, &error)) {
        log_info(port->dpdk->config->log, "%s is back in use", port->name);
        nic->error.text[0] = '\0';
    } else if (strcmp(error.text, nic->error.text) != 0) {
        log_warning(port->dpdk->config->log, "waiting for %s: %s", port->name, error.text);
        nic->error = error;
    }
}

/* If its driver cannot reset it, or fails to, the device is released and opened anew. */
static void reset(struct nic_port *nic)
{
    struct dpdk_port *port = &nic->base;
    struct error error;

    log_warning(port->dpdk->config->log, "%s needs a reset; resetting it", port->name);
    pause_queues(nic);
    if (rte_eth_dev_reset(port->id) < 0 || !dpdk_port_configure(port, &error) ||
        !start(nic, &error)) {
        release(nic);
        reopen(nic);
    }
}

/*
 * The driver of igb's virtual functions can miss that the host was reset. It then reports only that
 * the link went and came back, and receives nothing more.
 */
static bool misses_resets(const struct nic_port *nic)
{
    struct rte_eth_dev_info info;

    return rte_eth_dev_info_get(nic->base.id, &info) == 0 &&
           strcmp(info.driver_name, "net_e1000_igb_vf") == 0;
}

static void poll_device(struct nic_port *nic)
{
    struct rte_eth_link link;
    bool up = rte_eth_link_get_nowait(nic->base.id, &link) == 0 && link.link_status;

    nic_filter_update(&nic->base, &nic->groups);
    if (up && !nic->link && nic->had_link && misses_resets(nic))
        ask(nic, ASK_RESET);
    else
        __atomic_store_n(&nic->link, up, __ATOMIC_RELAXED);
    nic->had_link |= up;
    dpdk_port_read_drops(&nic->base, clock_now_ns());
    /* ena's watchdog, which is what asks for its reset, is a timer of the lcore that started it. */
    if (rte_lcore_id() != LCORE_ID_ANY)
        rte_timer_manage();
}

static void attend(struct nic_port *nic)
{
    struct pollfd wake;
    unsigned asked;

    while (!((asked = __atomic_exchange_n(&nic->asked, 0, __ATOMIC_RELAXED)) & ASK_STOP)) {
        if (nic->running && asked & ASK_RELEASE) {
            log_warning(nic->base.dpdk->config->log, "%s is being unbound or removed; releasing it",
                        nic->base.name);
            release(nic);
        } else if (nic->running && asked & ASK_RESET) {
            reset(nic);
        } else if (!nic->running && clock_now_ns() >= nic->reopen_ns) {
            reopen(nic);
        }
        if (nic->running)
            poll_device(nic);
        waker_sleep(&nic->waker, &wake, 0, clock_now_ns() + POLL_NS);
    }
}

static void *control(void *argument)
{
    struct nic_port *nic = argument;

    pthread_setname_np(pthread_self(), "nic-control");
    rte_thread_register();
    nic->failed = !open_device(nic, &nic->error);
    sem_post(&nic->opened);
    if (!nic->failed)
        attend(nic);
    release(nic);
    while (nic->device_name[0] &&
           rte_dev_event_callback_unregister(nic->device_name, on_device_event, nic) == -EAGAIN)
        usleep(LOCK_RETRY_US);
    rte_thread_unregister();
    return NULL;
}

static bool port_admit_group(struct frame_port *port, const struct ip_addr *group,
                             struct error *error UNUSED)
{
    nic_groups_add(&nic_of(port)->groups, group);
    waker_wake(&nic_of(port)->waker);
    return true;
}

static void port_check(struct frame_port *port, uint64_t now_ns UNUSED)
{
    struct nic_port *nic = nic_of(port);

    frame_port_set_mac_and_mtu(port, __atomic_load_n(&nic->mac, __ATOMIC_RELAXED), port->mtu);
    frame_port_set_link(port, __atomic_load_n(&nic->link, __ATOMIC_RELAXED));
}

static void port_free(struct nic_port *nic)
{
    waker_close(&nic->waker);
    sem_destroy(&nic->opened);
    pthread_mutex_destroy(&nic->groups.lock);
    dpdk_port_close(&nic->base.port);
}

static void port_close(struct frame_port *port)
{
    ask(nic_of(port), ASK_STOP);
    pthread_join(nic_of(port)->thread, NULL);
    port_free(nic_of(port));
}

static bool start_thread(struct nic_port *nic, struct error *error)
{
    pthread_attr_t attributes;
    sigset_t all;

    sigfillset(&all);
    pthread_attr_init(&attributes);
    pthread_attr_setsigmask_np(&attributes, &all);
    errno = pthread_create(&nic->thread, &attributes, control, nic);

    bool good = errno == 0 || error_set(error, "cannot start its thread: %m");

    pthread_attr_destroy(&attributes);
    return good;
}

struct frame_port *dpdk_nic_open(struct dpdk *dpdk, const char *name, struct error *error)
{
    static const struct frame_port_ops ops = {
        .receive = port_receive,
        .describe = dpdk_describe,
        .allocate = dpdk_allocate,
        .transmit = port_transmit,
        .release = dpdk_release,
        .admit_group = port_admit_group,
        .check = port_check,
        .close = port_close,
    };
    struct nic_port *nic = dpdk_port_new(dpdk, name, sizeof(*nic), &ops);

    if (!nic)
        return NULL;
    nic->waker.fd = -1;
    sem_init(&nic->opened, 0, 0);
    pthread_mutex_init(&nic->groups.lock, NULL);
    for (unsigned i = 0; i < IO_MAX_WORKERS; i++)
        rte_spinlock_lock(&nic->queues[i].lock);
    if (!waker_open(&nic->waker, error) || !start_thread(nic, error)) {
        port_free(nic);
        return NULL;
    }
    while (sem_wait(&nic->opened) < 0)
        continue;
    if (nic->failed) {
        *error = nic->error;
        port_close(&nic->base.port);
        return NULL;
    }
    return &nic->base.port;
}
