/* DPDK's AF_XDP driver against Linux's TCP, on a veth. */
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

static int one_worker(void **state)
{
    return !(*state = rig_on_veth(IO_BACKEND_DPDK, "xdp:g0", 1));
}

int main(void)
{
    const struct CMUnitTest tests[] = {ANY_LINK_BEHAVIOURS(RIG_TEST) VETH_BEHAVIOURS(RIG_TEST)};

    if (!may_use_xdp() || !rig_unshare()) {
        puts("Skipped: AF_XDP needs root, and a kernel that has it.");
        return RIG_SKIPPED;
    }
    return cmocka_run_group_tests(tests, one_worker, rig_close);
}
