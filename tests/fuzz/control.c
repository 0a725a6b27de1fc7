/*
 * Bytes on the control socket of the simulation's gateway, which has a modem in session. No request
 * may make it break the protocol, leave a line unanswered, or leak.
 */
#include "fuzz.h"
#include "world.h"

#define MAX_LINES 32

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct feats feats = {0};
    struct world *world = world_open_to_strangers(&feats, DLEP_FLOW_EXTENSIONS);
    struct span input = {data, size};
    unsigned lines = 0;

    while (input.length > 0 && lines < MAX_LINES) {
        const uint8_t *end = memchr(input.data, '\n', input.length);
        size_t length = end ? (size_t)(end + 1 - input.data) : input.length;

        check(queue_append(&world->client.input, input.data, length));
        input = (struct span){input.data + length, input.length - length};
        lines += end != NULL;
        world->gateway_next_ns = world->now_ns;
        world_run_for(world, NS_PER_S / 4);
    }
    check(feats.requests_answered == lines || world->clients > 0);
    world_close(world);
    return 0;
}
