/* The choice of a back end. It is apart from io.c, which the back ends call. */
#include "io/backend.h"

struct io_system *io_system_open(const struct io_config *config, struct error *error)
{
    if (!io_config_check(config, error))
        return NULL;
    if (config->backend == IO_BACKEND_KERNEL)
        return kernel_system_open(config, error);
    return dpdk_system_open(config, error);
}
