/* Starts DPDK's environment quietly, with arguments that suit the machine and the ports. */
#include "io/dpdk/nic.h"

#include <libgen.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <sched.h>
#include <stdlib.h>
#include <unistd.h>

#define MAX_OWN_ARGUMENTS (16 + 2 * FRAME_MAX_PORTS)
#define MAX_USER_ARGUMENTS 256

struct arguments {
    const struct io_config *config;
    int count;
    char *values[MAX_OWN_ARGUMENTS + MAX_USER_ARGUMENTS + 1];
    char lcores[32], memory[32], prefix[64];
};

/* Whether one of the user's arguments starts with one of the space-separated `options`. */
static bool user_gave(const struct io_config *config, const char *options)
{
    for (size_t length; *options; options += length + (options[length] == ' ')) {
        length = strcspn(options, " ");
        for (unsigned i = 0; i < config->eal_argument_count; i++) {
            if (strncmp(config->eal_arguments[i], options, length) == 0)
                return true;
        }
    }
    return false;
}

/* Adds an argument, unless the user has given one of its `rivals`. */
static bool suggest(struct arguments *arguments, const char *value, const char *rivals)
{
    if (user_gave(arguments->config, rivals))
        return false;
    arguments->values[arguments->count++] = (char *)value;
    return true;
}

/*
 * The EAL leaves all other devices alone, and picks the kind of address that these need. Returns
 * whether there are any.
 */
static bool allow_pci_ports(struct arguments *arguments, const struct frame_system *system)
{
    const char *rivals = "-a --allow -b --block --no-pci";
    bool any = false;

    for (unsigned i = 0; i < system->port_count; i++) {
        if (dpdk_kind_of(system->port_names[i]) != DPDK_PCI)
            continue;
        any = true;
        if (suggest(arguments, "--allow", rivals))
            suggest(arguments, system->port_names[i], "");
    }
    if (!any)
        suggest(arguments, "--no-pci", rivals);
    return any;
}

/* Without huge pages the heap is address space, of which only what is used becomes resident. */
static void choose_memory(struct arguments *arguments, const struct dpdk *dpdk, bool pci)
{
    const char *huge = "--huge --socket-mem --socket-limit --in-memory --legacy-mem --single-file";

    if (pci && dpdk->huge_mib > 0 && !user_gave(arguments->config, "--no-huge")) {
        suggest(arguments, "--in-memory", "--huge --legacy-mem --proc-type --file-prefix");
    } else if (suggest(arguments, "--no-huge", huge)) {
        snprintf(arguments->memory, sizeof(arguments->memory), "-m%u", memory_needed_mib(dpdk));
        suggest(arguments, arguments->memory, "-m");
        suggest(arguments, "--iova-mode=va", "--iova-mode");
    }
}

static int last_cpu(const cpu_set_t *cpus)
{
    int cpu = CPU_SETSIZE - 1;

    while (cpu > 0 && !CPU_ISSET(cpu, cpus))
        cpu--;
    return cpu;
}

static void remove_runtime_directory(void)
{
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s", rte_eal_get_runtime_dir());
    if (rmdir(path) == 0)
        rmdir(dirname(path));
}

bool eal_start(struct dpdk *dpdk, struct error *error)
{
    const struct io_config *config = dpdk->config;
    struct arguments arguments = {.config = config};
    cpu_set_t cpus;

    if (config->eal_argument_count > MAX_USER_ARGUMENTS)
        return error_set(error, "more than %u EAL arguments", MAX_USER_ARGUMENTS);
    if (sched_getaffinity(0, sizeof(cpus), &cpus) < 0)
        return error_set(error, "cannot read the CPU affinity: %m");
    /* The EAL keeps its own threads off its lcore's CPU, which is where a lone worker runs. */
    snprintf(arguments.lcores, sizeof(arguments.lcores), "--lcores=0@%d", last_cpu(&cpus));
    snprintf(arguments.prefix, sizeof(arguments.prefix), "--file-prefix=%s",
             config->name ?: "dlepgw");
    suggest(&arguments, program_invocation_short_name, "");
    suggest(&arguments, arguments.lcores, "-c -l --lcores --main-lcore");
    suggest(&arguments, arguments.prefix, "--file-prefix");
    suggest(&arguments, "--no-shconf", "--proc-type --in-memory");
    if (!config->telemetry)
        suggest(&arguments, "--no-telemetry", "--telemetry");
    choose_memory(&arguments, dpdk, allow_pci_ports(&arguments, dpdk->system));
    for (unsigned i = 0; i < config->eal_argument_count; i++)
        arguments.values[arguments.count++] = config->eal_arguments[i];

    /* Handlers run last first, so this follows the one that removes telemetry's sockets. */
    atexit(remove_runtime_directory);

    int used = rte_eal_init(arguments.count, arguments.values);
    struct error cause = eal_log_take_error(dpdk->log, rte_strerror(rte_errno));

    sched_setaffinity(0, sizeof(cpus), &cpus);
    remove_runtime_directory();
    /* The EAL looks there for VFIO even without a PCI port, and some containers leave it out. */
    if (used < 0 && access("/sys/module", F_OK) < 0)
        return error_set(error, "DPDK did not start (%s); mount /sys/module, or use --io kernel",
                         cause.text);
    if (used < 0)
        return error_set(error, "DPDK did not start (%s)%s", cause.text,
                         config->eal_argument_count ? "; check the EAL arguments after --" : "");
    if (used < arguments.count - 1)
        return error_set(error, "%s is not an EAL argument", arguments.values[used + 1]);
    if (config->telemetry)
        log_info(config->log, "DPDK's telemetry socket is in %s",
                 *rte_eal_get_runtime_dir() ? rte_eal_get_runtime_dir() : "/tmp");
    return true;
}
