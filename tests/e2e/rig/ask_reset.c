/*
 * Preloaded into a gateway in a guest. Whenever /tmp/reset appears, it raises the event by which
 * the drivers of iavf, ixgbevf and ena ask for a reset, since QEMU emulates none of those.
 */
#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#define EVENT_INTR_RESET 3 /* of enum rte_eth_event_type */
#define POLL_US 100000

/* From ethdev_driver.h, which is not installed. */
void *rte_eth_dev_allocated(const char *name);
int rte_eth_dev_callback_process(void *device, int event, void *result);

static void *watch(void *name)
{
    sigset_t all;

    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    while (usleep(POLL_US) == 0) {
        if (unlink("/tmp/reset") == 0)
            rte_eth_dev_callback_process(rte_eth_dev_allocated(name), EVENT_INTR_RESET, NULL);
    }
    return NULL;
}

__attribute__((constructor)) static void start(void)
{
    pthread_t thread;

    pthread_create(&thread, NULL, watch, "0000:01:00.0");
}
