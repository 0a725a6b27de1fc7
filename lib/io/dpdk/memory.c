/* The EAL's heap: how much of it the ports need, and whether there are huge pages for it. */
#include "io/dpdk/nic.h"

#include <glob.h>
#include <stdlib.h>

#define HEAP_BASE_MIB 32
#define HEAP_WORKER_MIB 24 /* for each port whose mbufs must come from the heap */
#define PAGE_SIZES "/sys/kernel/mm/hugepages/hugepages-"

unsigned memory_needed_mib(const struct dpdk *dpdk)
{
    unsigned mib = HEAP_BASE_MIB;

    for (unsigned i = 0; i < dpdk->system->port_count; i++) {
        bool nic = dpdk_kind_of(dpdk->system->port_names[i]) >= DPDK_PCI;

        mib += nic ? HEAP_WORKER_MIB * dpdk->config->workers : 1;
    }
    return mib;
}

static uint64_t count_pages(const char *directory, const char *kind)
{
    char path[PATH_MAX], line[32] = "";

    snprintf(path, sizeof(path), "%s/%s_hugepages", directory, kind);

    FILE *file = fopen(path, "re");

    if (!file)
        return 0;

    uint64_t count = fgets(line, sizeof(line), file) ? strtoull(line, NULL, 10) : 0;

    fclose(file);
    return count;
}

/* /proc/meminfo counts only the default size. */
unsigned memory_free_huge_mib(void)
{
    uint64_t kib = 0;
    glob_t sizes;

    if (glob(PAGE_SIZES "*kB", 0, NULL, &sizes) != 0)
        return 0;
    for (size_t i = 0; i < sizes.gl_pathc; i++) {
        const char *directory = sizes.gl_pathv[i];
        uint64_t unused = count_pages(directory, "free"), promised = count_pages(directory, "resv");

        if (unused > promised)
            kib += (unused - promised) * strtoull(directory + strlen(PAGE_SIZES), NULL, 10);
    }
    globfree(&sizes);
    return kib / KIB;
}

bool memory_ran_out(const struct dpdk *dpdk, const char *what, struct error *error)
{
    unsigned needed_mib = memory_needed_mib(dpdk);

    if (!rte_eal_has_hugepages())
        return error_set(error, "no memory for %s; give DPDK at least %u MiB with `-- -m`", what,
                         needed_mib);
    if (dpdk->huge_mib >= needed_mib)
        return error_set(error,
                         "no memory for %s, though %u MiB of huge pages were free; they must be on "
                         "the NIC's NUMA node, and within the cgroup's limit and `ulimit -l`",
                         what, dpdk->huge_mib);
    return error_set(error,
                     "too few huge pages for %s: %u MiB are free; reserve %u MiB for the gateway "
                     "with `dpdk-hugepages.py --setup`, or use fewer workers",
                     what, dpdk->huge_mib, needed_mib);
}
