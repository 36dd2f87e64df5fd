/* The kernels of cube_kernels.h: portable, AVX2 and AVX-512. */
#include "cube_kernels.h"

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

#define INDEX_BITS INT64_C(0xffff)
static const int64_t LANE_INDEX[8] = {0, 1, 2, 3, 4, 5, 6, 7};

static inline int index_of(double tagged, int limit) {
    int64_t bits;
    memcpy(&bits, &tagged, sizeof bits);
    bits &= INDEX_BITS;
    return bits < limit ? (int)bits : 0; /* a value that is not finite has lost its tag */
}

/* Groups of four signs that the residual of a node with `depth` signs depends on. The first
 * table also holds the constant term, so it is always read. */
static inline int groups_at(int depth) { return depth ? (depth + 3) / 4 : 1; }

/* Portable: two lanes, which are SSE2 on x86-64 and NEON on aarch64; or one, where the
 * compiler has no vector types. */

#define NAMED(x) x##_portable
#define TARGET
#define MAD(a, b, c) ((a) * (b) + (c))
#ifdef __GNUC__
#define LANES 2
#define MAX(a, b) ((REALS)(((WORDS)(a) & ((a) > (b))) | ((WORDS)(b) & ~((a) > (b)))))
#else
#define LANES 1
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#endif
#include "cube_dense.h"

static void descend_portable(sg_level *level, int depth, int count, float radius) {
    sg_level *next = level + 1;
    const int first = level->count -= count, groups = groups_at(depth), last = depth / 32;
    const uint32_t bit = UINT32_C(1) << depth % 32;
    float centre[SG_BATCH] = {0};
    int parent[2 * SG_BATCH + 1], made = 0;
    for (int g = 0; g < groups; g++) {
        const uint32_t *signs = level->signs + g / 8 * SG_ROOM + first;
        const float *table = level->table + 16 * g;
        for (int i = 0; i < count; i++) centre[i] += table[signs[i] >> g % 8 * 4 & 15];
    }
    /* Every child is written and the survivors are kept, so that no branch depends on the data. */
    float *cost = next->cost + next->count;
    for (int i = 0; i < count; i++)
        for (int side = 0; side < 2; side++) {
            float residual = side ? centre[i] - level->pivot : centre[i] + level->pivot;
            float total = level->cost[first + i] + residual * residual;
            cost[made] = total;
            parent[made] = 2 * i + side;
            made += total <= radius;
        }
    for (int w = 0; w <= last; w++) {
        const uint32_t *from = level->signs + w * SG_ROOM + first, mark = w == last ? bit : 0;
        uint32_t *to = next->signs + w * SG_ROOM + next->count;
        for (int i = 0; i < made; i++) to[i] = from[parent[i] / 2] | (parent[i] & 1 ? mark : 0);
    }
    next->count += made;
}

#define TABLE(set)                                                                            \
    {#set, combine_##set, update_##set, factor_##set, invert_##set, square_##set, solve_##set, \
     correlate_##set, steepest_##set, triangles_##set, descend_##set}
static const sg_kernels PORTABLE = TABLE(portable);

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2,fma,popcnt")))
#define NAMED(x) x##_avx2
#define LANES 4
#define TARGET AVX2
#define MAD _mm256_fmadd_pd
#define MAX _mm256_max_pd
#include "cube_dense.h"

/* For each mask of eight lanes, the numbers of its lanes, one in each byte. */
static uint64_t PACKED[256];

__attribute__((constructor)) static void fill_packed(void) {
    for (int mask = 0; mask < 256; mask++)
        for (int lane = 7; lane >= 0; lane--)
            if (mask >> lane & 1) PACKED[mask] = PACKED[mask] << 8 | (uint64_t)lane;
}

AVX2 static void descend_avx2(sg_level *level, int depth, int count, float radius) {
    const sg_level from = *level, to = level[1];
    const int groups = groups_at(depth), last = depth / 32;
    const __m256i bit = _mm256_set1_epi32((int)(UINT32_C(1) << depth % 32));
    const __m256 pivot = _mm256_set1_ps(from.pivot), limit = _mm256_set1_ps(radius);
    int made = to.count;
    for (int i = from.count - count; i < from.count; i += 8) {
        const int live = from.count - i < 8 ? (1 << (from.count - i)) - 1 : 255;
        __m256 centre = _mm256_setzero_ps(), cost = _mm256_loadu_ps(from.cost + i);
        for (int g = 0; g < groups;) {
            __m256i signs = _mm256_loadu_si256((const __m256i *)(from.signs + g / 8 * SG_ROOM + i));
            for (int stop = g + 8 < groups ? g + 8 : groups; g < stop; g++) {
                const float *table = from.table + 16 * g;
                centre += _mm256_blendv_ps(
                    _mm256_permutevar8x32_ps(_mm256_loadu_ps(table), signs),
                    _mm256_permutevar8x32_ps(_mm256_loadu_ps(table + 8), signs),
                    _mm256_castsi256_ps(_mm256_slli_epi32(signs, 28)));
                signs = _mm256_srli_epi32(signs, 4);
            }
        }
        for (int side = 0; side < 2; side++) {
            __m256 residual = side ? centre - pivot : centre + pivot;
            __m256 total = _mm256_fmadd_ps(residual, residual, cost);
            int kept = live & _mm256_movemask_ps(_mm256_cmp_ps(total, limit, _CMP_LE_OQ));
            __m256i lanes = _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)(PACKED + kept)));
            _mm256_storeu_ps(to.cost + made, _mm256_permutevar8x32_ps(total, lanes));
            for (int w = 0; w <= last; w++) {
                __m256i signs = _mm256_loadu_si256((const __m256i *)(from.signs + w * SG_ROOM + i));
                if (side && w == last) signs |= bit;
                _mm256_storeu_si256((__m256i *)(to.signs + w * SG_ROOM + made),
                                    _mm256_permutevar8x32_epi32(signs, lanes));
            }
            made += __builtin_popcount((unsigned)kept);
        }
    }
    level[0].count -= count;
    level[1].count = made;
}

#define AVX512 __attribute__((target("avx512f,fma,popcnt")))
#define NAMED(x) x##_avx512
#define LANES 8
#define TARGET AVX512
#define MAD _mm512_fmadd_pd
#define MAX _mm512_max_pd
#include "cube_dense.h"

/* `last` is depth / 32. Where it is a constant, the loops over words unroll. */
AVX512 static inline __attribute__((always_inline)) void descend_words(
    sg_level *level, int depth, int count, float radius, const int last) {
    const sg_level from = *level, to = level[1];
    const int groups = groups_at(depth);
    const __m512i bit = _mm512_set1_epi32((int)(UINT32_C(1) << depth % 32));
    const __m512 pivot = _mm512_set1_ps(from.pivot), limit = _mm512_set1_ps(radius);
    int made = to.count;
    for (int i = from.count - count; i < from.count; i += 16) {
        const __mmask16 live = from.count - i < 16 ? (1 << (from.count - i)) - 1 : 0xffff;
        __m512 centre = _mm512_setzero_ps(), cost = _mm512_loadu_ps(from.cost + i);
        for (int w = 0; w <= last; w++) {
            __m512i signs = _mm512_loadu_si512(from.signs + w * SG_ROOM + i);
            for (int g = 0; g < 8 && (w < last || 8 * w + g < groups); g++) {
                centre += _mm512_permutexvar_ps(signs, _mm512_loadu_ps(from.table + 128 * w + 16 * g));
                signs = _mm512_srli_epi32(signs, 4);
            }
        }
        for (int side = 0; side < 2; side++) {
            __m512 residual = side ? centre - pivot : centre + pivot;
            __m512 total = _mm512_fmadd_ps(residual, residual, cost);
            __mmask16 kept = _mm512_mask_cmp_ps_mask(live, total, limit, _CMP_LE_OQ);
            _mm512_storeu_ps(to.cost + made, _mm512_maskz_compress_ps(kept, total));
            for (int w = 0; w <= last; w++) {
                __m512i signs = _mm512_loadu_si512(from.signs + w * SG_ROOM + i);
                if (side && w == last) signs |= bit;
                _mm512_storeu_si512(to.signs + w * SG_ROOM + made,
                                    _mm512_maskz_compress_epi32(kept, signs));
            }
            made += __builtin_popcount(kept);
        }
    }
    level[0].count -= count;
    level[1].count = made;
}

AVX512 static void descend_avx512(sg_level *level, int depth, int count, float radius) {
    if (depth < 32)
        descend_words(level, depth, count, radius, 0);
    else if (depth < 64)
        descend_words(level, depth, count, radius, 1);
    else
        descend_words(level, depth, count, radius, depth / 32);
}

static const sg_kernels WIDE = TABLE(avx2), WIDEST = TABLE(avx512);
#endif

const sg_kernels *sg_cube_kernels(int rank) {
#if defined(__x86_64__) && defined(__GNUC__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (__builtin_cpu_supports("avx512f") && rank-- == 0) return &WIDEST;
        if (rank-- == 0) return &WIDE;
    }
#endif
    return rank == 0 ? &PORTABLE : NULL;
}
