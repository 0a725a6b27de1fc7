/* Changes to the flow table. */
#include "net/tcp/flows.h"

#include <string.h>

#include "net/pages.h"

/* A sparse table seldom needs a second probe, whose branch would be mispredicted. */
#define SLOTS_PER_FLOW 4

bool flows_init(struct flows *flows, uint32_t capacity)
{
    uint32_t count = SLOTS_PER_FLOW;

    while (count < capacity * SLOTS_PER_FLOW)
        count *= 2;
    flows->slots = pages_allocate(count * sizeof(*flows->slots));
    if (!flows->slots)
        return false;
    memset(flows->slots, 0, count * sizeof(*flows->slots));
    flows->mask = count - 1;
    return true;
}

void flows_free(struct flows *flows)
{
    free(flows->slots);
}

void flows_insert(struct flows *flows, uint32_t hash, uint32_t index)
{
    uint32_t at = hash & flows->mask;

    while (flows->slots[at].hash != 0)
        at = (at + 1) & flows->mask;
    flows->slots[at] = (struct flow_slot){hash, index};
}

/* Leaves no tombstone: each later slot of the run that can move back into the hole does. */
void flows_remove(struct flows *flows, uint32_t hash, uint32_t index)
{
    struct flow_slot *slots = flows->slots;
    uint32_t mask = flows->mask, hole = hash & mask;

    while (slots[hole].hash != hash || slots[hole].index != index)
        hole = (hole + 1) & mask;
    for (uint32_t at = (hole + 1) & mask; slots[at].hash != 0; at = (at + 1) & mask) {
        if (((at - slots[at].hash) & mask) >= ((at - hole) & mask)) {
            slots[hole] = slots[at];
            hole = at;
        }
    }
    slots[hole].hash = 0;
}
