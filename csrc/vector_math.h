/* Elementary functions of whole arrays, written without calls or branches so that the compiler
 * turns each loop into vector instructions. All are accurate to a few units in the last place. */
#ifndef SUBGRAD_VECTOR_MATH_H
#define SUBGRAD_VECTOR_MATH_H

#include <float.h>
#include <stdint.h>
#include <string.h>

#include "dense.h"

/* Fused multiply-adds shorten the series much, and the rounding here allows for them. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC push_options
#pragma GCC optimize("fp-contract=fast", "no-trapping-math")
#endif
#if defined(SG_HAS_CLONES) && __GNUC__ >= 12
#define SG_FUSED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"), unused)) static
#else
#define SG_FUSED SG_CLONED
#endif

#define SG_INLINE static inline __attribute__((always_inline))

#define SG_LN2_HIGH 0x1.62e42fee00000p-1
#define SG_LN2_LOW 0x1.a39ef35793c76p-33
/* Adding this rounds a small number to a whole one, which then stands in the low bits. */
#define SG_ROUNDER 0x1.8p52

SG_INLINE uint64_t sg_bits(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

SG_INLINE double sg_from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* 2^k for a whole k of a normal double's range. */
SG_INLINE double sg_two_to(double k) {
    return sg_from_bits((sg_bits(k + SG_ROUNDER) + 1023) << 52);
}

/* exp(x) = 2^k exp(r) with |r| <= ln(2) / 2, and exp(r) by its series. 2^k is applied in two
 * halves, so that the result overflows and underflows as it should. */
SG_INLINE double sg_exp_one(double x) {
    x = x < -750 ? -750 : x;
    x = x > 710 ? 710 : x;
    double k = (x * 0x1.71547652b82fep0 + SG_ROUNDER) - SG_ROUNDER;
    double r = (x - k * SG_LN2_HIGH) - k * SG_LN2_LOW, s = r * r;
    double even = 1. / 479001600 * s + 1. / 3628800, odd = 1. / 6227020800 * s + 1. / 39916800;
    even = (((even * s + 1. / 40320) * s + 1. / 720) * s + 1. / 24) * s + 0.5;
    odd = (((odd * s + 1. / 362880) * s + 1. / 5040) * s + 1. / 120) * s + 1. / 6;
    double half = (0.5 * k + SG_ROUNDER) - SG_ROUNDER;
    return (1 + (r + s * (even + r * odd))) * sg_two_to(half) * sg_two_to(k - half);
}

/* log((1 + t) / (1 - t)) by its series, for |t| <= 0.172. */
SG_INLINE double sg_log_ratio(double t) {
    double s = t * t, q = s * s;
    double even = (((2. / 19 * q + 2. / 15) * q + 2. / 11) * q + 2. / 7) * q + 2. / 3;
    double odd = (((2. / 21 * q + 2. / 17) * q + 2. / 13) * q + 2. / 9) * q + 2. / 5;
    return 2 * t + t * s * (even + s * odd);
}

SG_FUSED void sg_exp(int n, const double *restrict a, double *restrict out) {
    for (int i = 0; i < n; i++) out[i] = sg_exp_one(a[i]);
}

/* For positive normal doubles only. */
SG_FUSED void sg_log(int n, const double *restrict a, double *restrict out) {
    for (int i = 0; i < n; i++) {
        /* a = 2^k m, with m between the roots of 1/2 and of 2. */
        uint64_t biased = (sg_bits(a[i]) + (sg_bits(1) - sg_bits(0x1.6a09e667f3bcdp-1))) >> 52;
        double m = sg_from_bits(sg_bits(a[i]) - ((biased - 1023) << 52));
        double k = sg_from_bits(sg_bits(SG_ROUNDER) + biased) - (SG_ROUNDER + 1023);
        out[i] = k * SG_LN2_HIGH + (sg_log_ratio((m - 1) / (m + 1)) + k * SG_LN2_LOW);
    }
}

/* log(1 + exp(a)) = max(a, 0) + log(1 + exp(-|a|)), and its slope. Two short loops run faster than
 * one whose chain of operations is too long for the processor to overlap. */
SG_FUSED void sg_softplus(int n, const double *restrict a, double *restrict out,
                          double *restrict slope) {
    for (int i = 0; i < n; i++) slope[i] = sg_exp_one(-fabs(a[i]));
    for (int i = 0; i < n; i++) {
        double e = slope[i], halved = e > 0.4142 ? 1 : 0;
        double rest = sg_log_ratio((e - halved) / (e + (2 + halved)));
        out[i] = (a[i] > 0 ? a[i] : 0) + (halved * 0x1.62e42fefa39efp-1 + rest);
        slope[i] = (a[i] > 0 ? 1 : e) / (1 + e);
    }
}

/* out[k] += the product of `seed` with vector k. The last come first, since `sg_combine` has just
 * left them in the cache. */
SG_FUSED void sg_add_dots(int count, int n, const double *restrict seed,
                          const double *restrict vectors, double *restrict out) {
    for (; count >= 4; count -= 4) {
        const double *p = vectors + (size_t)(count - 4) * n, *q = p + n, *r = q + n, *s = r + n;
        double a = 0, b = 0, c = 0, d = 0;
#pragma omp simd reduction(+ : a, b, c, d)
        for (int i = 0; i < n; i++) {
            a += seed[i] * p[i], b += seed[i] * q[i];
            c += seed[i] * r[i], d += seed[i] * s[i];
        }
        out[count - 4] += a, out[count - 3] += b, out[count - 2] += c, out[count - 1] += d;
    }
    while (count--) {
        const double *p = vectors + (size_t)count * n;
        double a = 0;
#pragma omp simd reduction(+ : a)
        for (int i = 0; i < n; i++) a += seed[i] * p[i];
        out[count] += a;
    }
}

/* out += factor * seed * a. A seed of 0 adds nothing, even where a is not finite. */
SG_FUSED void sg_add_products(int n, double factor, const double *restrict seed,
                               const double *restrict a, double *restrict out) {
    for (int i = 0; i < n; i++) {
        double term = factor * seed[i] * a[i];
        out[i] += seed[i] != 0 ? term : 0;
    }
}

/* Step k of inverting a d-by-d matrix in place, by Gauss-Jordan elimination. */
SG_FUSED void sg_eliminate(int d, int k, double *matrix) {
    double *restrict pivot = matrix + (size_t)k * d, inverse = 1 / pivot[k];
    for (int j = 0; j < d; j++) pivot[j] *= inverse;
    for (int i = 0; i < d; i++) {
        if (i == k) continue;
        double *restrict row = matrix + (size_t)i * d, factor = row[k];
#pragma omp simd simdlen(4)
        for (int j = 0; j < d; j++) row[j] -= factor * pivot[j];
        row[k] = -factor * inverse;
    }
    pivot[k] = inverse;
}

/* Whether all of a, or all of |a|, are positive normal doubles. */
SG_FUSED int sg_all_normal(int n, const double *a, int magnitudes) {
    uint64_t mask = magnitudes ? ~(uint64_t)0 >> 1 : ~(uint64_t)0, others = 0;
    for (int i = 0; i < n; i++) {
        uint64_t exponent = (sg_bits(a[i]) & mask) >> 52;
        others |= (exponent - 1) | (2046 - exponent);
    }
    return !(others >> 63);
}

#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC pop_options
#endif

#endif
