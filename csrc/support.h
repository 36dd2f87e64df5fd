/* Small inline pieces that all compiled modules share: a clock, atomics and exact sums. */
#ifndef SUBGRAD_SUPPORT_H
#define SUBGRAD_SUPPORT_H

#include <math.h>
#include <time.h>

static inline double sg_now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (double)t.tv_sec + 1e-9 * (double)t.tv_nsec;
}

static inline double sg_load(const double *source) {
    double value;
    __atomic_load(source, &value, __ATOMIC_RELAXED);
    return value;
}

static inline void sg_store(double *target, double value) {
    __atomic_store(target, &value, __ATOMIC_RELAXED);
}

/* A sum in twice the working precision: its value is high + low. */
typedef struct {
    double high, low;
} sg_sum;

static inline void sg_add(sg_sum *sum, double term) {
    double total = sum->high + term, part = total - sum->high;
    sum->low += (sum->high - (total - part)) + (term - part);
    sum->high = total;
}

static inline void sg_add_product(sg_sum *sum, double a, double b) {
    double product = a * b;
    sg_add(sum, product);
    sum->low += fma(a, b, -product);
}

#endif
