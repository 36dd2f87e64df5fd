/* The vector kernels of `lattice.h`, for each instruction set, and the choice among them. */
#include "lattice.h"
#include "support.h"

enum { POLL_NODES = 1 << 20 };

typedef struct {
    int born, kept;
} sg_children;

static inline float nearest(float x) { return (x + 0x1.8p23f) - 0x1.8p23f; }

#ifdef __GNUC__
#define LANES 4
#else /* the compiler has no vector types */
#define LANES 1
#endif
#define TARGET
#define NAME(name) name##_portable
#include "lattice_lanes.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>

#define LANES 8
#define TARGET __attribute__((target("avx2,fma")))
#define NAME(name) name##_avx2
#include "lattice_lanes.h"

#define LANES 16
#define TARGET __attribute__((target("avx512f,avx512dq,avx2,fma,popcnt")))
#define NAME(name) name##_avx512
#include "lattice_lanes.h"
#endif

const sg_lattice_kernels *sg_lattice_path(int index) {
    static const sg_lattice_kernels paths[] = {
        {"portable", sift_portable, accumulate_portable},
#if defined(__x86_64__) && defined(__GNUC__)
        {"avx2", sift_avx2, accumulate_avx2},
        {"avx512", sift_avx512, accumulate_avx512},
#endif
    };
    int count = 1;
#if defined(__x86_64__) && defined(__GNUC__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        count = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 3 : 2;
#endif
    return 0 <= index && index < count ? paths + index : NULL;
}
