#include "policy/choice.h"

#include <math.h>

#include "policy/cost.h"

void choice_init(struct choice *choice)
{
    list_init(&choice->candidates);
    choice->holder = NULL;
}

void choice_add(struct choice *choice, struct candidate *candidate)
{
    candidate->wins_ns = NEVER;
    list_append(&choice->candidates, &candidate->node);
}

void choice_remove(struct choice *choice, struct candidate *candidate)
{
    list_remove(&candidate->node);
    if (choice->holder == candidate)
        choice->holder = NULL;
}

void choice_replace(struct choice *choice, struct candidate *candidate, struct candidate *heir)
{
    list_append(&candidate->node, &heir->node);
    list_remove(&candidate->node);
    heir->wins_ns = candidate->wins_ns;
    if (choice->holder == candidate)
        choice->holder = heir;
}

/* Starts the hold of each that beats the holder, and ends the others'. Returns the first end. */
static uint64_t challenge(struct choice *choice, const struct choice_policy *policy,
                          uint64_t now_ns)
{
    double bar = choice->holder ? choice->holder->cost * (1 - policy->margin_bp / BASIS_POINTS) : 0;
    uint64_t first_ns = NEVER;

    list_for_each(node, &choice->candidates) {
        struct candidate *candidate = container_of(node, struct candidate, node);

        if (candidate->is_usable && candidate->cost < bar)
            candidate->wins_ns = min_u64(candidate->wins_ns, now_ns + policy->hold_ns);
        else
            candidate->wins_ns = NEVER;
        first_ns = min_u64(first_ns, candidate->wins_ns);
    }
    return first_ns;
}

uint64_t choice_decide(struct choice *choice, const struct choice_policy *policy, uint64_t now_ns)
{
    struct candidate *best = choice->holder && choice->holder->is_usable ? choice->holder : NULL;
    bool is_open = !best || isinf(best->cost);

    if (!is_open)
        challenge(choice, policy, now_ns);
    list_for_each(node, &choice->candidates) {
        struct candidate *candidate = container_of(node, struct candidate, node);

        if (candidate->is_usable && (is_open || candidate->wins_ns <= now_ns) &&
            (!best || candidate->cost < best->cost))
            best = candidate;
    }
    choice->holder = best;
    return challenge(choice, policy, now_ns);
}
