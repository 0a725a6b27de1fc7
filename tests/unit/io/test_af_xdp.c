/* AF_XDP against Linux's TCP, on a veth. */
#include <linux/bpf.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "behaviours.h"

static bool may_use_xdp(void)
{
    union bpf_attr map = {
        .map_type = BPF_MAP_TYPE_XSKMAP,
        .key_size = sizeof(int),
        .value_size = sizeof(int),
        .max_entries = 1,
    };
    int fd = (int)syscall(SYS_bpf, BPF_MAP_CREATE, &map, sizeof(map));

    return fd >= 0 && close(fd) == 0;
}

/* Each time, every worker must let go of the old sockets and take up the new ones. */
static void an_interface_may_return_again_and_again(void **state)
{
    for (unsigned i = 0; i < 4; i++) {
        rig_tidy(state);
        an_interface_may_vanish_and_return(state);
    }
}

static int two_workers(void **state)
{
    return !(*state = rig_on_veth(IO_BACKEND_DPDK, "xdp:g0", 2));
}

#define AF_XDP_BEHAVIOURS(X) \
    ANY_LINK_BEHAVIOURS(X)   \
    VETH_BEHAVIOURS(X)       \
    X(an_interface_may_return_again_and_again)

int main(void)
{
    const struct CMUnitTest tests[] = {AF_XDP_BEHAVIOURS(RIG_TEST)};

    if (!may_use_xdp() || !rig_unshare()) {
        puts("Skipped: AF_XDP needs root, and a kernel that has it.");
        return RIG_SKIPPED;
    }
    return cmocka_run_group_tests(tests, two_workers, rig_close);
}
