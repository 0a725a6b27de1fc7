/*
 * Which of several links carries the traffic. The holder keeps it until another has cost less by
 * the margin for the whole hold, and loses it at once when it becomes unusable or its cost
 * infinite.
 */
#pragma once

#include "base/list.h"

struct choice_policy {
    uint32_t margin_bp;
    uint64_t hold_ns;
};

struct candidate {
    struct list node;
    double cost; /* an infinite one is a last resort */
    bool is_usable;
    uint64_t wins_ns; /* when its hold ends; NEVER unless it beats the holder by the margin */
};

struct choice {
    struct list candidates; /* the oldest is first, and wins a tie */
    struct candidate *holder;
};

void choice_init(struct choice *choice);
void choice_add(struct choice *choice, struct candidate *candidate);
void choice_remove(struct choice *choice, struct candidate *candidate);

/* `heir` takes the place, the hold and any tenure of `candidate`. */
void choice_replace(struct choice *choice, struct candidate *candidate, struct candidate *heir);

static inline bool choice_is_contested(const struct choice *choice)
{
    return choice->candidates.next != choice->candidates.prev;
}

/* Sets the holder. Returns when to decide again even if nothing changes, or NEVER. */
uint64_t choice_decide(struct choice *choice, const struct choice_policy *policy, uint64_t now_ns);
