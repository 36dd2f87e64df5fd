/* The inner loops of the binary quadratic method, in one table for each instruction set.
 *
 * Rows of doubles are padded with zeros to a multiple of SG_PAD entries.
 */
#ifndef SUBGRAD_CUBE_KERNELS_H
#define SUBGRAD_CUBE_KERNELS_H

#include <stdint.h>

enum {
    SG_PAD = 8,
    SG_RANK = 8,                   /* rank of one `update` */
    SG_BATCH = 128,                /* nodes of one `descend` */
    SG_ROOM = 3 * SG_BATCH + 16    /* nodes that a level holds, and one vector to spare */
};

/* One level of the enumeration. Its nodes are columns: node i has cost[i], and bit t of its signs
 * (set for -1) is bit t % 32 of signs[t / 32 * SG_ROOM + i]. */
typedef struct {
    int count;
    float pivot;      /* the factor of the next sign */
    float *table;     /* for each four signs, their 16 possible contributions to the residual */
    float *cost;
    uint32_t *signs;
} sg_level;

typedef struct {
    const char *name;
    /* out[j] = sum of factor[t] * rows[t][j] over t < count, for first <= j < last. */
    void (*combine)(double *out, const double *const *rows, const double *factor, int count,
                    int first, int last);
    /* S += W' diag(factor) W on the leading m rows and columns; W has SG_RANK rows. */
    void (*update)(double *S, const double *W, const double *factor, int m, int stride);
    /* The next three work on `count` <= SG_PAD rows from row k, a multiple of SG_PAD, and may
     * write to all SG_PAD. The rows above are done.
     *
     * Turns the upper triangle of A into its Cholesky factor. Returns the sum of the squared
     * 1-norms of the new rows, or -1 if a pivot is not positive. */
    double (*factor)(double *A, int k, int count, int stride);
    /* T = the inverse of R'. */
    void (*invert)(double *T, const double *R, int k, int count, int stride);
    /* S = T'T, for a lower triangular T of m rows. */
    void (*square)(double *S, const double *T, int k, int m, int stride);
    /* x = the inverse of R'R, times x. */
    void (*solve)(const double *R, double *x, int m, int stride);
    /* X_ij = scale_i S_ij scale_j; or the upper triangle of the squares of these. */
    void (*correlate)(double *X, const double *S, const double *scale, int squared, int stride);
    /* w += factor * row. Returns a j that about maximises sign[j] * w[j] - penalty[j]. */
    int (*steepest)(double *w, const double *row, double factor, const double *sign,
                    const double *penalty, int stride);
    /* For each j < i, the k that most violates a triangle inequality on (i, j, k), and by how much.
     * X has a unit diagonal. Every k < j is tried. */
    void (*triangles)(const double *X, int i, int stride, int *third, double *violation);
    /* Takes the last `count` nodes off a level whose nodes have `depth` signs, and appends to the
     * next level those of their children that cost at most `radius`. */
    void (*descend)(sg_level *level, int depth, int count, float radius);
} sg_kernels;

/* The tables that this processor can run, fastest first; NULL past the last. */
const sg_kernels *sg_cube_kernels(int rank);

#endif
