/* Dense vector loops of the simplex and the active-set method.
 *
 * Where the loader can choose among clones of a function, each is also compiled for AVX2 and
 * AVX-512. Matrices are stored by vectors of `stride` doubles. */
#ifndef SUBGRAD_DENSE_H
#define SUBGRAD_DENSE_H

#include <math.h>
#include <stddef.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && \
    !defined(__SANITIZE_ADDRESS__)
#define SG_HAS_CLONES
#define SG_CLONED __attribute__((target_clones("avx512f", "avx2", "default"), unused)) static
#else
#define SG_CLONED __attribute__((unused)) static
#endif

SG_CLONED void sg_axpy(int n, double a, const double *restrict x, double *restrict y) {
    for (int i = 0; i < n; i++) y[i] += a * x[i];
}

SG_CLONED double sg_dot(int n, const double *x, const double *y) {
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (int i = 0; i < n; i++) total += x[i] * y[i];
    return total;
}

/* out += the sum of weights[k] times vector k. */
SG_CLONED void sg_combine(int count, int n, size_t stride, const double *restrict weights,
                          const double *restrict vectors, double *restrict out) {
    /* Four vectors at a time, in their order, so that `out` is written a quarter as often. */
    const double *v[4];
    double w[4];
    int held = 0;
    for (int k = 0; k < count; k++) {
        w[held] = weights[k], v[held] = vectors + k * stride;
        held += weights[k] != 0;
        if (held == 4) {
            const double *restrict a = v[0], *restrict b = v[1], *restrict c = v[2], *restrict d = v[3];
            for (int i = 0; i < n; i++)
                out[i] = out[i] + w[0] * a[i] + w[1] * b[i] + w[2] * c[i] + w[3] * d[i];
            held = 0;
        }
    }
    for (int k = 0; k < held; k++)
        for (int i = 0; i < n; i++) out[i] += w[k] * v[k][i];
}

/* matrix += a z z', on `count` vectors. */
SG_CLONED void sg_rank_one(int count, int stride, double a, const double *restrict z,
                           double *restrict matrix) {
    for (int k = 0; k < count; k++) {
        double w = a * z[k], *vector = matrix + (size_t)k * stride;
        if (w != 0)
            for (int i = 0; i < stride; i++) vector[i] += w * z[i];
    }
}

/* Exchanges row r with column q in a tableau of `count` columns, and sets each row's squared
 * length, plus one: its steepest-edge weight. */
SG_CLONED void sg_pivot(int count, int stride, int r, int q, double *tableau,
                        double *restrict weights) {
    double *restrict entering = tableau + (size_t)q * stride;
    const double inverse = 1 / entering[r];
    entering[r] = 1;
    for (int i = 0; i < stride; i++) {
        entering[i] *= inverse;
        weights[i] = 1 + entering[i] * entering[i];
    }
    for (int k = 0; k < count; k++) {
        if (k == q) continue;
        double *restrict column = tableau + (size_t)k * stride;
        const double factor = column[r];
        column[r] = 0;
#pragma omp simd
        for (int i = 0; i < stride; i++) {
            const double entry = column[i] - factor * entering[i];
            column[i] = entry;
            weights[i] += entry * entry;
        }
    }
}

/* One step of coordinate descent in n quadratics at once. Those whose `own` coordinate is j keep
 * it. Returns whether any step is longer than the tolerance. */
SG_CLONED int sg_descend(int n, int j, const int *restrict own, double bend, double tilt, double low,
                         double high, double tolerance, const double *restrict slopes,
                         double *restrict y, double *restrict steps, double *restrict values) {
    const double reach = bend > 0 ? 1 / bend : 0;
    double longest = 0;
#pragma omp simd reduction(max : longest)
    for (int i = 0; i < n; i++) {
        const double slope = slopes[i] - tilt, from = y[i];
        double to = from - slope * reach;
        to = to > low ? to : low;
        to = to < high ? to : high;
        to = own[i] == j ? from : to;
        const double step = to - from;
        y[i] = to, steps[i] = step;
        values[i] += step * (slope + 0.5 * bend * step);
        longest = fabs(step) > longest ? fabs(step) : longest;
    }
    return longest > tolerance;
}

/* The row whose violation is largest for its weight, or -1. */
SG_CLONED int sg_price(int n, const double *restrict value, const double *restrict low,
                       const double *restrict high, const double *restrict weights,
                       double *restrict scores) {
    double best = 0;
#pragma omp simd reduction(max : best)
    for (int i = 0; i < n; i++) {
        const double below = low[i] - value[i], above = value[i] - high[i];
        double excess = below > above ? below : above;
        excess = excess > 0 ? excess : 0;
        scores[i] = excess * excess / weights[i];
        best = scores[i] > best ? scores[i] : best;
    }
    if (best > 0)
        for (int i = 0; i < n; i++)
            if (scores[i] == best) return i;
    return -1;
}

#endif
