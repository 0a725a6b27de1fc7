/* Starts DPDK's environment quietly, with arguments that suit the machine and the ports. */
#include "io/dpdk/dpdk.h"

#include <dlfcn.h>
#include <libgen.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <sched.h>
#include <stdlib.h>
#include <unistd.h>

#define MAX_OWN_ARGUMENTS 16
#define MAX_USER_ARGUMENTS 256
/* Address space for the EAL's heap without huge pages; only what is used becomes resident. */
#define HEAP_BASE_MIB 32
#define HEAP_QUEUE_MIB 32 /* for each queue whose mbufs must come from it */

struct eal_log {
    FILE *stream; /* its lock guards the two fields below */
    struct log *log;
    struct error first_error;
    FILE *saved_stdout, *saved_stderr;
    char line[LOG_LINE_MAX]; /* the stream's buffer, by which a leak checker finds this too */
};

struct arguments {
    const struct io_config *config;
    int count;
    char *values[MAX_OWN_ARGUMENTS + MAX_USER_ARGUMENTS + 1];
    char lcores[32], memory[32], prefix[64];
};

static ssize_t log_write(void *cookie, const char *text, size_t length)
{
    struct eal_log *log = cookie;
    int level = rte_log_cur_msg_loglevel(), shown = (int)length;

    while (shown > 0 && text[shown - 1] == '\n')
        shown--;
    if (shown > 0 && level <= (int)RTE_LOG_ERR && level > 0 && !log->first_error.text[0])
        error_format(&log->first_error, "%.*s", shown, text);
    if (shown > 0)
        log_debug(log->log, "DPDK: %.*s", shown, text);
    return (ssize_t)length;
}

struct eal_log *eal_log_open(struct log *ours)
{
    struct eal_log *log = calloc(1, sizeof(*log));

    if (log)
        log->stream = fopencookie(log, "w", (cookie_io_functions_t){.write = log_write});
    if (!log || !log->stream) {
        free(log);
        return NULL;
    }
    log->log = ours;
    setvbuf(log->stream, log->line, _IOLBF, sizeof(log->line));
    rte_openlog_stream(log->stream);
    /* The EAL, getopt and libxdp also print directly. Our own log writes to a descriptor. */
    log->saved_stdout = stdout;
    log->saved_stderr = stderr;
    stdout = stderr = log->stream;
    return log;
}

typedef int library_print_fn(int level, const char *format, va_list arguments);

static int library_print(int level, const char *format, va_list arguments)
{
    const int warning = 0;

    return level == warning ? rte_vlog(RTE_LOG_WARNING, RTE_LOGTYPE_EAL, format, arguments) : 0;
}

/* The AF_XDP driver brings these libraries in, and they print whenever a port comes or goes. */
static void divert_library(const char *file, const char *setter)
{
    void *library = dlopen(file, RTLD_LAZY | RTLD_NOLOAD);
    library_print_fn *(*set_print)(library_print_fn *) = library ? dlsym(library, setter) : NULL;

    if (set_print)
        set_print(library_print);
    if (library)
        dlclose(library);
}

void eal_log_settle(struct eal_log *log)
{
    divert_library("libbpf.so.1", "libbpf_set_print");
    divert_library("libxdp.so.1", "libxdp_set_print");
    stdout = log->saved_stdout;
    stderr = log->saved_stderr;
}

void eal_log_close(struct eal_log *log)
{
    if (!log)
        return;
    flockfile(log->stream);
    log->log = NULL;
    funlockfile(log->stream);
}

struct error eal_log_take_error(struct eal_log *log, const char *fallback)
{
    struct error error;

    flockfile(log->stream);
    error_format(&error, "%s", log->first_error.text[0] ? log->first_error.text : fallback);
    log->first_error.text[0] = '\0';
    funlockfile(log->stream);
    return error;
}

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

static bool has_free_huge_pages(void)
{
    FILE *file = fopen("/proc/meminfo", "re");
    const char key[] = "HugePages_Free:";
    char line[128];
    bool some = false;

    while (file && fgets(line, sizeof(line), file)) {
        if (strncmp(line, key, strlen(key)) == 0)
            some = strtoul(line + strlen(key), NULL, 10) > 0;
    }
    if (file)
        fclose(file);
    return some;
}

static void choose_memory(struct arguments *arguments, const struct frame_system *system)
{
    const char *huge = "--huge --socket-mem --socket-limit --in-memory --legacy-mem --single-file";
    unsigned heap_mib = HEAP_BASE_MIB;
    bool pci = false;

    for (unsigned i = 0; i < system->port_count; i++) {
        enum dpdk_kind kind = dpdk_kind_of(system->port_names[i]);

        pci |= kind == DPDK_PCI;
        heap_mib += kind >= DPDK_PCI ? HEAP_QUEUE_MIB * arguments->config->workers : 1;
    }
    /* Each NIC is probed by name later. Allowing an impossible one keeps the EAL off the rest. */
    suggest(arguments, pci ? "--allow=ffff:ff:1f.7" : "--no-pci", "-a --allow -b --block --no-pci");
    if (pci && has_free_huge_pages() && !user_gave(arguments->config, "--no-huge")) {
        suggest(arguments, "--in-memory", "--huge --legacy-mem --proc-type --file-prefix");
    } else if (suggest(arguments, "--no-huge", huge)) {
        snprintf(arguments->memory, sizeof(arguments->memory), "-m%u", heap_mib);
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
    choose_memory(&arguments, dpdk->system);
    for (unsigned i = 0; i < config->eal_argument_count; i++)
        arguments.values[arguments.count++] = config->eal_arguments[i];

    /* Handlers run last first, so this follows the one that removes telemetry's sockets. */
    atexit(remove_runtime_directory);

    int used = rte_eal_init(arguments.count, arguments.values);
    struct error cause = eal_log_take_error(dpdk->log, rte_strerror(rte_errno));

    sched_setaffinity(0, sizeof(cpus), &cpus);
    remove_runtime_directory();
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
