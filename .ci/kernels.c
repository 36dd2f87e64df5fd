/* Compares the kernels of csrc/ with plain loops, for compilers and processors on which the Python
 * tests are not run. Prints the instruction sets that it tried, and exits with 1 at a difference. */
#include <stdio.h>
#include <stdlib.h>

/* Both families of kernels have a constant of this name. */
#define SG_BATCH SG_CUBE_BATCH
#include "cube_kernels.h"
#undef SG_BATCH
#include "lattice.h"
#include "support.h"
#include "vector_math.h"

#define REQUIRE(condition) \
    do { if (!(condition)) printf("line %d: %s\n", __LINE__, #condition), exit(1); } while (0)
#define NEAR(a, b) REQUIRE(fabs((a) - (b)) <= 1e-10 * (1 + fabs(b)))

enum { M = 21, STRIDE = 24, SIZE = STRIDE * STRIDE, LEVELS = 20 };

static double uniform(void) { return 2.0 * rand() / RAND_MAX - 1; }

static void check_functions(void) {
    double a[99], out[99], slope[99], sum = 0;
    for (int i = 0; i < 99; i++) a[i] = 30 * uniform(), sum += a[i] * a[i];
    NEAR(sg_dot(99, a, a), sum);
    sg_softplus(99, a, out, slope);
    for (int i = 0; i < 99; i++) NEAR(out[i], log1p(exp(a[i])));
    sg_exp(99, a, out);
    for (int i = 0; i < 99; i++) REQUIRE(fabs(out[i] / exp(a[i]) - 1) < 8 * DBL_EPSILON);
    sg_log(99, out, slope);
    for (int i = 0; i < 99; i++) NEAR(slope[i], a[i]);
}

static void check_cube(const sg_kernels *kernels) {
    static double A[SIZE], R[SIZE], T[SIZE], S[SIZE];
    double x[STRIDE] = {0}, b[STRIDE] = {0}, zero[STRIDE] = {0}, violation[STRIDE];
    int third[STRIDE], best = 0;
    for (int i = 0; i < M; i++) {
        for (int j = 0; j < i; j++) A[i * STRIDE + j] = A[j * STRIDE + i] = 0.1 * uniform();
        A[i * STRIDE + i] = 1, x[i] = b[i] = uniform();
    }
    memcpy(R, A, sizeof A);
    for (int k = 0; k < M; k += SG_PAD)
        REQUIRE(kernels->factor(R, k, M - k < SG_PAD ? M - k : SG_PAD, STRIDE) > 0);
    for (int k = 0; k < M; k += SG_PAD)
        kernels->invert(T, R, k, M - k < SG_PAD ? M - k : SG_PAD, STRIDE);
    for (int k = 0; k < M; k += SG_PAD) kernels->square(S, T, k, M, STRIDE);
    kernels->solve(R, x, M, STRIDE);
    for (int i = 0; i < M; i++) {
        NEAR(sg_dot(M, A + i * STRIDE, x), b[i]);
        NEAR(sg_dot(M, S + i * STRIDE, b), x[i]);
        best = x[i] * b[i] > x[best] * b[best] ? i : best;
    }
    REQUIRE(kernels->steepest(x, zero, 1, b, zero, STRIDE) == best);

    for (int i = 0; i < SIZE; i++) A[i] = i % (STRIDE + 1) ? 9 * A[i] : A[i];
    kernels->triangles(A, M - 1, STRIDE, third, violation);
    const double *last = A + (M - 1) * STRIDE;
    for (int j = 0; j < M - 1; j++)
        for (int k = 0; k < j; k++) {
            double other = A[j * STRIDE + k];
            double excess = fmax(fabs(last[k] + other) - last[j], fabs(last[k] - other) + last[j]);
            REQUIRE(violation[j] >= excess - 1 - 1e-9);
        }
}

static int never(void *context) { return context != NULL; }

/* The sieve must reach level 1 below one root just where the scalar enumeration does. */
static void check_lattice(const sg_lattice_kernels *kernels) {
    enum { N = LEVELS, WAITING = 2 * SG_BATCH + SG_LANES };
    static double mu[N * N], sums[N * (N + 1)], own[11][N];
    static float floats[N][SG_DEPTH + WAITING * 35];
    int stale[N], reached = 0, hits = 0;
    sg_layer layers[N];
    sg_sieve sieve = {layers, &reached, 0, 0, never, NULL};
    sg_walk walk = {.n = N, .mu = mu, .sums = sums, .stale = stale, .weight = own[0],
                    .origin = own[1], .lower = own[2], .upper = own[3], .limit = own[4], .y = own[5],
                    .base = own[6], .slope = own[7], .centre = own[8], .below = own[9],
                    .above = own[10]};
    for (int trial = 0; trial < 40; trial++) {
        for (int k = 0; k < N; k++) {
            float *room = floats[k] + SG_DEPTH;
            sg_layer layer = {0, (k + SG_LANES - 2) / SG_LANES * SG_LANES, 1, floats[k], room,
                              room + WAITING, room + 2 * WAITING, room + 3 * WAITING};
            layers[k] = layer;
            walk.weight[k] = k > 0, walk.origin[k] = uniform(), walk.limit[k] = 1.1;
            walk.lower[k] = k ? -99 : 0, walk.upper[k] = k ? 99 : 0;
            for (int j = 1; j < k; j++) mu[j * N + k] = layer.mu[j] = (float)(0.5 * uniform());
        }
        sg_layer *top = layers + N - 1;
        for (int j = 1; j < N - 2; j++) top->rows[j] = (float)walk.origin[j];
        top->centre[0] = (float)walk.origin[N - 1], top->second[0] = (float)walk.origin[N - 2];
        top->room[0] = 1.1f, top->count = 1, reached = 0;
        for (int k = N - 1; k > 1; k--)
            while (layers[k].count) kernels->sift(&sieve, k);
        sg_walk_start(&walk);
        REQUIRE(reached == (sg_walk_run(&walk, 1LL << 40) == SG_LEAF));
        hits += reached;
    }
    REQUIRE(0 < hits && hits < 40);

    double row = 1 + 0x1p-30, high = -1, low = 0;
    kernels->accumulate(1, row, &row, &high, &low);
    REQUIRE(high + low == 0x1p-29 + 0x1p-60);
}

int main(void) {
    check_functions();
    for (int i = 0; sg_cube_kernels(i); i++) check_cube(sg_cube_kernels(i));
    for (int i = 0; sg_lattice_path(i); i++) {
        check_lattice(sg_lattice_path(i));
        printf("%s ", sg_lattice_path(i)->name);
    }
    puts("agree");
    return 0;
}
