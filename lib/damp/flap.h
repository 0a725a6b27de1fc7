/*
 * Flap dampening after RFC 2439, as pure functions of a link's state and the time.
 *
 * Each Down adds a penalty that halves every half-life. An Up that finds the penalty above
 * `suppress` is withheld, and so is every Up after it, until the penalty has fallen under `reuse`.
 */
#pragma once

#include "base/util.h"

struct damp_config {
    uint32_t penalty;
    uint32_t suppress;
    uint32_t reuse; /* above zero, and at most `suppress` */
    uint64_t half_life_ns;
    uint64_t max_suppress_ns;
};

/* All zero is a link that never flapped. */
struct damp_flap {
    uint64_t at_ns;
    float penalty; /* as of at_ns */
    bool suppressed;
};

/* The highest penalty: the one that takes max_suppress_ns to fall to `reuse`. */
double damp_ceiling(const struct damp_config *config);

double damp_penalty(const struct damp_config *config, const struct damp_flap *flap,
                    uint64_t now_ns);

void damp_down(const struct damp_config *config, struct damp_flap *flap, uint64_t now_ns);

/* Decides on an Up, and leaves the decision in flap->suppressed. */
void damp_up(const struct damp_config *config, struct damp_flap *flap, uint64_t now_ns);

/* When the penalty will have fallen to `level`, if no Down comes between. */
uint64_t damp_decayed_ns(const struct damp_config *config, const struct damp_flap *flap,
                         double level);
