/*
 * The dlep harness's messages, from a modem in session with the simulation's gateway, and so on
 * into its table, dampening and feed.
 */
#include "fuzz.h"
#include "world.h"

#define HEADER 4

static void ignore(UNUSED void *owner, UNUSED const uint8_t *data, UNUSED size_t length)
{
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct world *world = world_open_to_strangers(&(struct feats){0}, size > 0 ? data[0] >> 1 : 0);
    struct radio *radio = world->radios[0];
    struct stream_events deaf = *radio->stream->events;
    struct span input = {data, size}, body;

    deaf.received = ignore;
    radio->stream->events = &deaf;
    take_number(&input, DLEP_PREAMBLE);
    for (unsigned verb; radio->stream && take_step(&input, DLEP_VERBS, &verb, &body);) {
        uint8_t *copy = exact_copy(body);

        if (verb == DLEP_DO_MESSAGE && body.length >= HEADER)
            store_be16(copy + sizeof(uint16_t), body.length - HEADER);
        if (verb == DLEP_DO_BYTES || verb == DLEP_DO_MESSAGE)
            stream_write(radio->stream, copy, body.length);
        else if (verb == DLEP_DO_REQUEST)
            operator_request(world);
        free(copy);
        radio->modem->next_ns = world->now_ns;
        world_run_for(world, verb == DLEP_DO_WAIT ? NS_PER_S : NS_PER_MS);
    }

    /* Whatever was said, nothing of it outlasts the session. */
    const struct links_gauges *gauges = &world->gateway->tables[0]->gauges;

    world_stop(world);
    check(gauges->destinations == 0 && gauges->destinations_suppressed == 0);
    world_close(world);
    return 0;
}
