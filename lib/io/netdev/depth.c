#include "io/netdev/depth.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define MAX_FRAMES 65536
#define FRAMES_PER_STREAM 64
#define MEMORY_SHARE 64 /* all ports together take one part in this many */

/* The machine's memory, or a container's if that is less. */
static uint64_t memory_bytes(void)
{
    uint64_t bytes = (uint64_t)sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
    FILE *file = fopen("/sys/fs/cgroup/memory.max", "re");
    char line[32];

    if (file && fgets(line, sizeof(line), file))
        bytes = min_u64(bytes, strtoull(line, NULL, 10) ?: bytes);
    if (file)
        fclose(file);
    return bytes;
}

uint32_t depth_frames(const struct io_config *config, const struct netlink_link *link,
                      unsigned ports, size_t frame_bytes)
{
    uint64_t most = min_u64(memory_bytes() / MEMORY_SHARE / ports / frame_bytes,
                            (uint64_t)config->max_streams * FRAMES_PER_STREAM);
    uint32_t frames = strcmp(link->kind, "veth") == 0 ? MAX_FRAMES : 0;

    while (frames > most)
        frames /= 2;
    return frames;
}
