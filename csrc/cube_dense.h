/* The dense kernels, written once for any vector width.
 *
 * cube_kernels.c includes this file for each instruction set, after it has defined
 *
 *     NAMED(x)  x with the set's suffix      LANES         doubles in a vector
 *     TARGET    the function attribute       MAD(a, b, c)  a * b + c      MAX(a, b)
 */

#if LANES > 1
typedef double NAMED(reals) __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t NAMED(words) __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define LANE(x, lane) (x)[lane]
#define BITS(x) ((WORDS)(x))
#define FROM_BITS(x) ((REALS)(x))
#else
typedef double NAMED(reals);
typedef int64_t NAMED(words);
#define LANE(x, lane) (x)
#define BITS(x) ((either){.real = (x)}.word)
#define FROM_BITS(x) ((either){.word = (x)}.real)
typedef union {
    double real;
    int64_t word;
} either;
#endif
#define REALS NAMED(reals)
#define WORDS NAMED(words)
#define AT(pointer) (*(REALS *)(pointer))
#define SPREAD(x) ((x) - (REALS){0})
#define ABS(x) FROM_BITS(BITS(x) & INT64_MAX)
/* An index in the last bits of a value rides along through a maximum. */
#define TAGGED(x, j) FROM_BITS((BITS(x) & ~INDEX_BITS) | (*(const WORDS *)LANE_INDEX + (j)))

TARGET static inline double NAMED(largest)(REALS x) {
    double best = LANE(x, 0);
    for (int lane = 1; lane < LANES; lane++) best = LANE(x, lane) > best ? LANE(x, lane) : best;
    return best;
}

TARGET static void NAMED(combine)(double *out, const double *const *rows, const double *factor,
                                  int count, int first, int last) {
    int j = first;
    for (; j + 4 * LANES <= last; j += 4 * LANES) {
        REALS sum[4] = {{0}};
        for (int t = 0; t < count; t++)
            for (int v = 0; v < 4; v++)
                sum[v] = MAD(SPREAD(factor[t]), AT(rows[t] + j + v * LANES), sum[v]);
        for (int v = 0; v < 4; v++) AT(out + j + v * LANES) = sum[v];
    }
    for (; j < last; j += LANES) {
        REALS even = {0}, odd = {0};
        int t = 0;
        for (; t + 1 < count; t += 2) {
            even = MAD(SPREAD(factor[t]), AT(rows[t] + j), even);
            odd = MAD(SPREAD(factor[t + 1]), AT(rows[t + 1] + j), odd);
        }
        if (t < count) even = MAD(SPREAD(factor[t]), AT(rows[t] + j), even);
        AT(out + j) = even + odd;
    }
}

TARGET static void NAMED(update)(double *S, const double *W, const double *factor, int m,
                                 int stride) {
    /* Two rows at a time share the loads of W. An odd m spills into the padding. */
    for (int i = 0; i < m; i += 2) {
        double *upper = S + (size_t)i * stride, *lower = upper + stride;
        REALS a[SG_RANK], b[SG_RANK];
        for (int t = 0; t < SG_RANK; t++) {
            a[t] = SPREAD(factor[t] * W[t * stride + i]);
            b[t] = SPREAD(factor[t] * W[t * stride + i + 1]);
        }
        for (int j = 0; j < m; j += LANES) {
            REALS x = AT(upper + j), y = AT(lower + j);
            for (int t = 0; t < SG_RANK; t++) {
                REALS w = AT(W + t * stride + j);
                x = MAD(a[t], w, x);
                y = MAD(b[t], w, y);
            }
            AT(upper + j) = x;
            AT(lower + j) = y;
        }
    }
}

/* out += sign * A'B on TALL rows and `width` vectors, over the rows from..to of A and B. */
#define TALL (LANES == 8 ? 8 : 4) /* as many as the registers hold */
TARGET static inline __attribute__((always_inline)) void NAMED(tile)(
    double *out, const double *A, const double *B, double sign, int from, int to, size_t stride,
    const int width) {
    REALS sum[TALL][2];
    for (int r = 0; r < TALL; r++) sum[r][0] = sum[r][1] = (REALS){0};
    for (size_t t = from * stride; t < to * stride; t += stride)
        for (int r = 0; r < TALL; r++)
            for (int v = 0; v < width; v++)
                sum[r][v] = MAD(SPREAD(A[t + r]), AT(B + t + v * LANES), sum[r][v]);
    for (int r = 0; r < TALL; r++)
        for (int v = 0; v < width; v++) AT(out + r * stride + v * LANES) += sign * sum[r][v];
}

/* The same on SG_PAD rows and the columns first..last. A `lower` B is lower triangular. */
TARGET static void NAMED(panel)(double *out, const double *A, const double *B, double sign,
                                int depth, int lower, int first, int last, size_t stride) {
    for (int j = first; j < last; j += 2 * LANES)
        for (int r = 0; r < SG_PAD; r += TALL) {
            double *corner = out + r * stride + j;
            if (j + LANES < last)
                NAMED(tile)(corner, A + r, B + j, sign, lower ? j : 0, depth, stride, 2);
            else
                NAMED(tile)(corner, A + r, B + j, sign, lower ? j : 0, depth, stride, 1);
        }
}

TARGET static double NAMED(factor)(double *A, int k, int count, int stride) {
    double *block = A + (size_t)k * stride, spread = 0;
    NAMED(panel)(block, A + k, A, -1, k, 0, k, stride, stride);
    for (int r = 0; r < count; r++) {
        double *row = block + r * stride, pivot = row[k + r], norm = 0;
        REALS above[SG_PAD], size = {0};
        for (int t = 0; t < r; t++) {
            above[t] = SPREAD(-block[t * stride + k + r]);
            pivot -= LANE(above[t], 0) * LANE(above[t], 0);
        }
        if (!(pivot > 0 && pivot < DBL_MAX)) return -1;
        pivot = 1 / sqrt(pivot);
        for (int j = k; j < stride; j += LANES) {
            REALS x = AT(row + j);
            for (int t = 0; t < r; t++) x = MAD(above[t], AT(block + t * stride + j), x);
            x = FROM_BITS(BITS(x * pivot) & ((k + r - 1 - j - *(const WORDS *)LANE_INDEX) >> 63));
            AT(row + j) = x;
            size += ABS(x);
        }
        for (int lane = 0; lane < LANES; lane++) norm += LANE(size, lane);
        spread += norm * norm;
    }
    return spread;
}

TARGET static void NAMED(invert)(double *T, const double *R, int k, int count, int stride) {
    const int last = k + SG_PAD;
    double *block = T + (size_t)k * stride;
    memset(block, 0, SG_PAD * stride * sizeof(double));
    for (int r = 0; r < count; r++) block[r * stride + k + r] = 1;
    NAMED(panel)(block, R + k, T, -1, k, 1, 0, last, stride);
    R += (size_t)k * stride + k;
    for (int r = 0; r < count; r++) {
        const double pivot = 1 / R[r * stride + r];
        for (int j = 0; j < last; j += LANES) {
            REALS x = AT(block + r * stride + j);
            for (int t = 0; t < r; t++)
                x = MAD(SPREAD(-R[t * stride + r]), AT(block + t * stride + j), x);
            AT(block + r * stride + j) = x * pivot;
        }
    }
}

TARGET static void NAMED(square)(double *S, const double *T, int k, int m, int stride) {
    double *block = S + (size_t)k * stride;
    for (int r = 0; r < SG_PAD; r++)
        for (int j = k; j < stride; j += LANES) AT(block + r * stride + j) = (REALS){0};
    NAMED(panel)(block, T + k, T, 1, m, 1, k, stride, stride);
    for (int j = k + SG_PAD; j < stride; j++)
        for (int r = 0; r < SG_PAD; r++) S[(size_t)j * stride + k + r] = block[r * stride + j];
}

TARGET static void NAMED(solve)(const double *R, double *x, int m, int stride) {
    for (int k = 0; k < m; k++) {
        const double *row = R + (size_t)k * stride, value = x[k] / row[k];
        for (int j = k / SG_PAD * SG_PAD; j < stride; j += LANES)
            AT(x + j) = MAD(SPREAD(-value), AT(row + j), AT(x + j));
        x[k] = value;
    }
    for (int k = m - 1; k >= 0; k--) {
        const double *row = R + (size_t)k * stride, old = x[k];
        REALS sum = {0};
        double total = 0;
        x[k] = 0;
        for (int j = k / SG_PAD * SG_PAD; j < stride; j += LANES)
            sum = MAD(AT(row + j), AT(x + j), sum);
        for (int lane = 0; lane < LANES; lane++) total += LANE(sum, lane);
        x[k] = (old - total) / row[k];
    }
}

TARGET static void NAMED(correlate)(double *X, const double *S, const double *scale, int squared,
                                    int stride) {
    for (size_t i = 0; i < (size_t)stride; i++)
        for (int j = squared ? i / SG_PAD * SG_PAD : 0; j < stride; j += LANES) {
            REALS x = AT(S + i * stride + j) * scale[i] * AT(scale + j);
            if (squared) x *= x;
            AT(X + i * stride + j) = x;
        }
}

TARGET static int NAMED(steepest)(double *w, const double *row, double factor, const double *sign,
                                  const double *penalty, int stride) {
    REALS best = SPREAD(-DBL_MAX);
    for (int j = 0; j < stride; j += LANES) {
        REALS x = MAD(SPREAD(factor), AT(row + j), AT(w + j));
        AT(w + j) = x;
        best = MAX(TAGGED(MAD(x, AT(sign + j), -AT(penalty + j)), j), best);
    }
    return index_of(NAMED(largest)(best), stride);
}

TARGET static void NAMED(triangles)(const double *X, int i, int stride, int *third,
                                    double *violation) {
    const double *a = X + (size_t)i * stride;
    for (int j = 0; j < i; j++) {
        const double *b = X + (size_t)j * stride;
        REALS best = {0}, edge = SPREAD(a[j]);
        for (int k = 0; k < j; k += LANES) {
            REALS x = AT(a + k), y = AT(b + k);
            best = MAX(TAGGED(MAX(ABS(x + y) - edge, ABS(x - y) + edge), k), best);
        }
        double most = NAMED(largest)(best);
        third[j] = index_of(most, stride);
        violation[j] = most - 1;
    }
}

#undef TALL
#undef LANE
#undef BITS
#undef FROM_BITS
#undef REALS
#undef WORDS
#undef AT
#undef SPREAD
#undef ABS
#undef TAGGED
#undef NAMED
#undef LANES
#undef TARGET
#undef MAD
#undef MAX
