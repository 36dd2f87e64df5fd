/* The body of the vector kernels. `lattice_sieve.c` includes it once for each instruction set,
 * with LANES floats in a vector, the attribute TARGET, and NAME to tell the copies apart. */

#if LANES > 1
typedef float NAME(floats) __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
#else
typedef float NAME(floats);
#endif

/* Gives each node its next child, at `y`. A child that would have no child itself is only counted.
 * The others are listed, and their room and centre go behind the nodes of the next layer. */
TARGET static inline sg_children NAME(select)(int first, int count, int k, const sg_layer *layer,
                                              const float *y, int *restrict parent,
                                              float *restrict value) {
    const sg_layer *next = layer - 1;
    const float weight = layer->weight, next_weight = next->weight, mu = layer->mu[k - 1];
    const float *room = layer->room + first, *centre = layer->centre + first;
    const float *second = layer->second + first;
    float *restrict to_room = next->room + next->count;
    float *restrict to_centre = next->centre + next->count;
    int born = 0, kept = 0;
#if LANES == 16
    __m512i index = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    for (int i = 0; i < count; i += LANES, index = _mm512_add_epi32(index, _mm512_set1_epi32(16))) {
        __m512 v = _mm512_loadu_ps(y + i), gap = v - _mm512_loadu_ps(centre + i);
        __m512 rest = _mm512_fnmadd_ps(weight * gap, gap, _mm512_loadu_ps(room + i));
        __m512 below = _mm512_fnmadd_ps(v, _mm512_set1_ps(mu), _mm512_loadu_ps(second + i));
        gap = _mm512_reduce_ps(below, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC);
        __mmask16 live = _mm512_cmp_ps_mask(rest, next_weight * gap * gap, _CMP_GE_OQ);
        born += __builtin_popcount(_mm512_cmp_ps_mask(rest, _mm512_setzero_ps(), _CMP_GE_OQ));
        _mm512_storeu_si512(parent + kept, _mm512_mask_compress_epi32(index, live, index));
        _mm512_storeu_ps(value + kept, _mm512_mask_compress_ps(v, live, v));
        _mm512_storeu_ps(to_room + kept, _mm512_mask_compress_ps(rest, live, rest));
        _mm512_storeu_ps(to_centre + kept, _mm512_mask_compress_ps(below, live, below));
        kept += __builtin_popcount(live);
    }
#else
    float rest[SG_BATCH], below[SG_BATCH];
    int live[SG_BATCH];
    for (int i = 0; i < count; i++) {
        rest[i] = room[i] - weight * (y[i] - centre[i]) * (y[i] - centre[i]);
        below[i] = second[i] - y[i] * mu;
        float gap = below[i] - nearest(below[i]);
        live[i] = rest[i] >= next_weight * gap * gap;
        born += rest[i] >= 0;
    }
    if (born) {
#pragma GCC unroll 8
        for (int i = 0; i < count; i++) parent[kept] = i, kept += live[i];
    }
    for (int i = 0; i < kept; i++) {
        value[i] = y[parent[i]];
        to_room[i] = rest[parent[i]];
        to_centre[i] = below[parent[i]];
    }
#endif
    return (sg_children){born, kept};
}

/* Writes the children's rows. Inlined with a constant `width`, it keeps mu in registers. */
TARGET static inline __attribute__((always_inline)) void NAME(spawn)(
    int count, int k, int width, const sg_layer *layer, const float *rows, const int *parent,
    const float *value, sg_layer *next) {
    NAME(floats) mu[SG_DEPTH / LANES];
    for (int j = 0; j < width / LANES; j++) mu[j] = ((const NAME(floats) *)layer->mu)[j];
    const float last = layer->mu[k - 2];
    const size_t from_width = layer->width, to_width = next->width;
    float *to = next->rows + next->count * to_width, *second = next->second + next->count;
    for (int i = 0; i < count; i++, to += to_width) {
        const float *from = rows + parent[i] * from_width, y = value[i];
        second[i] = from[k - 2] - y * last;
        for (int j = 0; j < width / LANES; j++)
            ((NAME(floats) *)to)[j] = ((const NAME(floats) *)from)[j] - y * mu[j];
    }
}

TARGET static int NAME(sift)(sg_sieve *sieve, int k) {
    sg_layer *layer = sieve->layers + k, *next = layer - 1;
    const int count = layer->count < SG_BATCH ? layer->count : SG_BATCH;
    const int first = layer->count -= count, padded = (count + SG_LANES - 1) & -SG_LANES;
    const float *centre = layer->centre + first;
    const float *rows = layer->rows + (size_t)first * layer->width;
    float y[SG_BATCH], step[SG_BATCH], value[SG_BATCH + SG_LANES];
    int parent[SG_BATCH + SG_LANES];

    if ((sieve->unpolled += count) >= POLL_NODES) {
        sieve->unpolled = 0;
        if (sieve->poll(sieve->context)) return -1;
    }
    for (int i = count; i < padded; i++) layer->room[first + i] = -1;
    for (int i = 0; i < padded; i++) {
        y[i] = nearest(centre[i]);
        step[i] = copysignf(1, centre[i] - y[i]);
    }
    for (;;) {
        sg_children children = NAME(select)(first, padded, k, layer, y, parent, value);
        const int kept = children.kept, width = (k - 2 + LANES - 1) & -LANES;
        sieve->nodes += children.born;
        switch (width) {
            case 0:
                for (int i = 0; i < kept; i++)
                    sieve->reached[(int)rows[parent[i] * layer->width]] = 1;
                break;
            case 16: NAME(spawn)(kept, k, 16, layer, rows, parent, value, next); break;
            case 24: NAME(spawn)(kept, k, 24, layer, rows, parent, value, next); break;
            case 32: NAME(spawn)(kept, k, 32, layer, rows, parent, value, next); break;
            case 48: NAME(spawn)(kept, k, 48, layer, rows, parent, value, next); break;
            default: NAME(spawn)(kept, k, width, layer, rows, parent, value, next);
        }
        if (width && (next->count += kept) >= SG_BATCH && NAME(sift)(sieve, k - 1)) return -1;

        /* The zigzag around the centre: steps of +1, -2, +3, ... or their mirror image. */
        const float *room = layer->room + first, weight = layer->weight;
        int more = 0;
        for (int i = 0; i < padded; i++) {
            y[i] += step[i];
            step[i] = -step[i] - copysignf(1, step[i]);
            more |= -(room[i] >= weight * (y[i] - centre[i]) * (y[i] - centre[i]));
        }
        if (!more) return 0;
    }
}

TARGET static void NAME(accumulate)(ptrdiff_t size, double factor, const double *restrict row,
                                    double *restrict high, double *restrict low) {
    for (ptrdiff_t j = 0; j < size; j++) {
        sg_sum sum = {high[j], low[j]};
        sg_add_product(&sum, factor, row[j]);
        high[j] = sum.high, low[j] = sum.low;
    }
}

#undef LANES
#undef TARGET
#undef NAME
