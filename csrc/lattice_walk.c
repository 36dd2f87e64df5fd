/* Schnorr-Euchner enumeration in double precision, with lazy partial sums. */
#include <math.h>

#include "lattice.h"

static inline void enter(sg_walk *w, int k, double distance) {
    const double *mu = w->mu + (size_t)k * w->n;
    double *sums = w->sums + (size_t)k * (w->n + 1);
    int top = w->stale[k];
    double centre = sums[top + 1];
    for (int j = top; j > k; j--) sums[j] = centre -= w->y[j] * mu[j];
    if (k > 0 && w->stale[k - 1] < top) w->stale[k - 1] = top;
    w->stale[k] = k + 1 < w->n ? k + 1 : k;

    if (w->stiffness) {
        double moved = (w->weight[k] * centre - 0.5 * w->pull[k]) / w->slope[k];
        distance += w->weight[k] * (centre - moved) * (centre - moved) +
                    (w->stiffness[k] * moved + w->pull[k]) * moved;
        centre = moved;
    }
    double below = sg_nearest(centre - 0.5), above = below + 1;
    below = below < w->upper[k] ? below : w->upper[k];
    above = above > w->lower[k] ? above : w->lower[k];
    w->below[k] = below < w->lower[k] ? -INFINITY : below;
    w->above[k] = above > w->upper[k] ? INFINITY : above;
    w->centre[k] = centre;
    w->base[k] = distance;
}

void sg_walk_start(sg_walk *w) {
    for (int k = 0; k < w->n; k++) {
        w->sums[(size_t)k * (w->n + 1) + w->n] = w->origin[k];
        w->stale[k] = w->n - 1;
        w->slope[k] = w->weight[k] + (w->stiffness ? w->stiffness[k] : 0);
    }
    w->level = w->n - 1;
    enter(w, w->level, 0);
}

int sg_walk_run(sg_walk *walk, long long stop) {
    sg_walk w = *walk; /* a copy that no store can alias stays in registers */
    int k = w.level, event = SG_PAUSE;
    while (w.nodes < stop) {
        double down = w.centre[k] - w.below[k], up = w.above[k] - w.centre[k];
        double gap = down < up ? down : up;
        double distance = w.base[k] + w.slope[k] * gap * gap;
        if (!(distance < w.limit[k])) {
            if (++k < w.n) continue;
            event = SG_DONE;
            break;
        }
        double *side = (down < up ? w.below : w.above) + k, y = *side;
        double next = y + copysign(1, down - up);
        *side = next < w.lower[k] || next > w.upper[k] ? copysign(INFINITY, down - up) : next;
        w.y[k] = y;
        w.nodes++;
        if (k == 0 || (w.handover && w.limit[k] - distance < w.handover[k])) {
            walk->distance = distance;
            event = k == 0 ? SG_LEAF : SG_SUBTREE;
            break;
        }
        enter(&w, --k, distance);
    }
    walk->level = k;
    walk->nodes = w.nodes;
    return event;
}
