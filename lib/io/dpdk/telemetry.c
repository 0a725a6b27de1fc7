/* The gateway's command on DPDK's telemetry socket. */
#include "io/rte.h"

#include <pthread.h>
#include <rte_telemetry.h>
#include <rte_version.h>

#include "io/telemetry.h"

#if RTE_VERSION < RTE_VERSION_NUM(23, 3, 0, 0)
#define rte_tel_data_add_dict_uint rte_tel_data_add_dict_u64
#endif

/* Global, since DPDK gives a command no context and never lets go of one. */
static struct {
    pthread_mutex_t lock; /* the owner's, except while it rests */
    io_telemetry_list_fn *list;
    void *context;
} source = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void add(void *data, const struct counter_info *info, uint64_t value)
{
    rte_tel_data_add_dict_uint(data, info->name, value);
}

static int answer(UNUSED const char *command, UNUSED const char *parameters,
                  struct rte_tel_data *data)
{
    rte_tel_data_start_dict(data);
    pthread_mutex_lock(&source.lock);
    if (source.list)
        source.list(source.context, add, data);
    pthread_mutex_unlock(&source.lock);
    return 0;
}

bool io_telemetry_open(io_telemetry_list_fn *list, void *context, struct error *error)
{
    if (rte_telemetry_register_cmd("/dlepgw/counters", answer,
                                   "Returns the gateway's counters. Takes no parameters") != 0)
        return error_set(error, "metrics.telemetry: out of memory");
    pthread_mutex_lock(&source.lock);
    source.list = list;
    source.context = context;
    return true;
}

void io_telemetry_close(void)
{
    source.list = NULL;
    pthread_mutex_unlock(&source.lock);
}

void io_telemetry_begin_rest(void)
{
    pthread_mutex_unlock(&source.lock);
}

void io_telemetry_end_rest(void)
{
    pthread_mutex_lock(&source.lock);
}
