/* Kernels for the closest vector problem, on a triangular basis.
 *
 * Level k has the centre c_k = origin_k - sum over j > k of y_j mu_jk, and the distance of a point
 * y is the sum of weight_k (y_k - c_k)^2. Levels are fixed from n - 1 down to 0. */
#ifndef SUBGRAD_LATTICE_H
#define SUBGRAD_LATTICE_H

#include <stddef.h>

/* The nearest whole number, for |x| < 2^51. Baseline x86-64 has no instruction for it. */
static inline double sg_nearest(double x) { return (x + 0x1.8p52) - 0x1.8p52; }

/* A Schnorr-Euchner enumeration that can be paused. The caller owns every array. */
typedef struct {
    int n;
    double *mu;            /* mu_jk at [k * n + j] */
    double *weight, *origin;
    double *lower, *upper; /* a box for y */
    double *limit;         /* a node lives while its distance is below its level's limit */
    /* Unless NULL, level k adds stiffness_k y_k^2 + pull_k y_k, which no whole y_k makes negative. */
    double *stiffness, *pull;
    /* Unless NULL, a node with less room than this below the limit is reported, not entered. */
    double *handover;

    int level;             /* the deepest level that has been entered */
    double distance;       /* of the node last reported */
    long long nodes;
    double *y;
    /* For each level entered, a value v has the distance base + slope (v - centre)^2, and what is
     * left to try is v <= below and v >= above. A side that is used up is infinite. */
    double *base, *slope, *centre, *below, *above;
    double *sums;          /* n by n + 1: origin_k less the terms of levels j and up, at [k][j] */
    int *stale;            /* the highest level whose term in row k of `sums` is out of date */
} sg_walk;

enum { SG_DONE, SG_LEAF, SG_SUBTREE, SG_PAUSE };

void sg_walk_start(sg_walk *walk);
/* Goes on until an event, or until `nodes` reaches `stop`. */
int sg_walk_run(sg_walk *walk, long long stop);

/* Nodes that a step of the sieve expands, floats in the widest vector, and the most layers. */
enum { SG_BATCH = 64, SG_LANES = 16, SG_DEPTH = 96 };

/* The nodes that wait at level k: fewer than SG_BATCH between steps, with room for twice that. */
typedef struct {
    int count, width;      /* `width` is k - 1 rounded up to whole vectors */
    float weight;
    float *mu;             /* mu_kj for 0 < j < k, among SG_DEPTH zeros */
    /* For each node: the limit less its distance, c_k, and c_(k-1) without the term of y_k. */
    float *room, *centre, *second;
    /* `width` floats a node: its root's number, then the partial centres of levels 1 to k - 2. */
    float *rows;
} sg_layer;

/* Enumerates many subtrees at once, in single precision and without a branch at a node. It only
 * tells which of them reach level 1; the others hold no point. */
typedef struct {
    sg_layer *layers;
    int *reached;          /* a flag for each root */
    long long nodes, unpolled;
    int (*poll)(void *);   /* called now and then; a result other than 0 ends the work */
    void *context;
} sg_sieve;

/* The kernels that are compiled once for each instruction set. */
typedef struct {
    const char *name;
    /* Expands up to SG_BATCH nodes of a level >= 2, and any full batch below; -1 if `poll` said so. */
    int (*sift)(sg_sieve *sieve, int level);
    /* high + low += factor * row, in twice the working precision. */
    void (*accumulate)(ptrdiff_t size, double factor, const double *row, double *high, double *low);
} sg_lattice_kernels;

/* The sets that this processor runs, from 0, the portable one, up to the fastest; then NULL. */
const sg_lattice_kernels *sg_lattice_path(int index);

#endif
