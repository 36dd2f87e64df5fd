/* The dense kernels, written once for any vector width.
 *
 * cube_kernels.c includes this file for each instruction set, after it has defined
 *
 *     NAMED(x)  x with the set's suffix      LANES         doubles in a vector
 *     TARGET    the function attribute       MAD(a, b, c)  a * b + c      MAX(a, b)
 */

typedef double NAMED(reals) __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t NAMED(words) __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define REALS NAMED(reals)
#define WORDS NAMED(words)
#define AT(pointer) (*(REALS *)(pointer))
#define SPREAD(x) ((x) - (REALS){0})
#define ABS(x) ((REALS)((WORDS)(x) & INT64_MAX))
/* An index in the last bits of a value rides along through a maximum. */
#define TAGGED(x, j) ((REALS)(((WORDS)(x) & ~INDEX_BITS) | (*(const WORDS *)LANE_INDEX + (j))))

TARGET static inline double NAMED(largest)(REALS x) {
    double best = x[0];
    for (int lane = 1; lane < LANES; lane++) best = x[lane] > best ? x[lane] : best;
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

TARGET static int NAMED(steepest)(double *w, const double *row, double factor, const double *sign,
                                  const double *toll, int stride) {
    REALS best = SPREAD(-DBL_MAX);
    for (int j = 0; j < stride; j += LANES) {
        REALS x = MAD(SPREAD(factor), AT(row + j), AT(w + j));
        AT(w + j) = x;
        if (sign)
            x *= AT(sign + j);
        else
            x = ABS(x);
        best = MAX(TAGGED(x - AT(toll + j), j), best);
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
