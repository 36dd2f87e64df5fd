/* The body of the vector kernels. `lattice_sieve.c` includes it once for each instruction set,
 * with LANES floats in a vector, the attribute TARGET, and NAME to tell the copies apart. */

typedef float NAME(floats) __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

/* Gives each node its next child, at `y`, and lists those that live. Returns their number. */
TARGET static inline int NAME(select)(int count, float weight, const float *room,
                                      const float *centre, const float *y, int *parent,
                                      float *value, float *left) {
    int kept = 0;
#if LANES == 16
    __m512i index = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    for (int i = 0; i < count; i += LANES) {
        __m512 v = _mm512_loadu_ps(y + i), gap = v - _mm512_loadu_ps(centre + i);
        __m512 rest = _mm512_loadu_ps(room + i) - weight * gap * gap;
        __mmask16 live = _mm512_cmp_ps_mask(rest, _mm512_setzero_ps(), _CMP_GE_OQ);
        _mm512_storeu_si512(parent + kept, _mm512_maskz_compress_epi32(live, index));
        _mm512_storeu_ps(value + kept, _mm512_maskz_compress_ps(live, v));
        _mm512_storeu_ps(left + kept, _mm512_maskz_compress_ps(live, rest));
        index = _mm512_add_epi32(index, _mm512_set1_epi32(LANES));
        kept += __builtin_popcount(live);
    }
#else
    float rest[SG_BATCH];
    int any = 0;
    for (int i = 0; i < count; i++) {
        rest[i] = room[i] - weight * (y[i] - centre[i]) * (y[i] - centre[i]);
        any |= rest[i] >= 0;
    }
    for (int i = 0; any && i < count; i++) {
        parent[kept] = i;
        kept += rest[i] >= 0;
    }
    for (int i = 0; i < kept; i++) value[i] = y[parent[i]], left[i] = rest[parent[i]];
#endif
    return kept;
}

/* Writes the children's rows. Inlined with a constant `width`, the inner loop disappears. */
TARGET static inline __attribute__((always_inline)) void NAME(spawn)(
    int count, int k, int width, const sg_layer *layer, const float *rows, const int *parent,
    const float *value, sg_layer *next) {
    const float *restrict mu = layer->mu, last = mu[k - 1];
    const size_t from_width = layer->width, to_width = next->width;
    float *restrict to = next->rows + next->count * to_width;
    float *restrict centre = next->centre + next->count;
    for (int i = 0; i < count; i++, to += to_width) {
        const float *from = rows + parent[i] * from_width, y = value[i];
        centre[i] = from[k - 1] - y * last;
        for (int j = 0; j < width; j += LANES)
            *(NAME(floats) *)(to + j) =
                *(const NAME(floats) *)(from + j) - y * *(const NAME(floats) *)(mu + j);
    }
}

TARGET static int NAME(sift)(sg_sieve *sieve, int k) {
    sg_layer *layer = sieve->layers + k, *next = layer - 1;
    const int count = layer->count < SG_BATCH ? layer->count : SG_BATCH;
    const int first = layer->count -= count, padded = (count + SG_LANES - 1) & -SG_LANES;
    const float *centre = layer->centre + first;
    const float *rows = layer->rows + (size_t)first * layer->width;
    float *room = layer->room + first, y[SG_BATCH], step[SG_BATCH], value[SG_BATCH + SG_LANES];
    int parent[SG_BATCH + SG_LANES];

    if ((sieve->unpolled += count) >= POLL_NODES) {
        sieve->unpolled = 0;
        if (sieve->poll(sieve->context)) return -1;
    }
    for (int i = count; i < padded; i++) room[i] = -1;
    for (int i = 0; i < padded; i++) {
        y[i] = (centre[i] + 0x1.8p23f) - 0x1.8p23f;
        step[i] = copysignf(1, centre[i] - y[i]);
    }
    for (;;) {
        int kept = NAME(select)(padded, layer->weight, room, centre, y, parent, value,
                                next->room + next->count);
        if (kept == 0) return 0;
        sieve->nodes += kept;
        if (k == 1) {
            for (int i = 0; i < kept; i++) sieve->reached[(int)rows[parent[i] * layer->width]] = 1;
            return 0;
        }
        int width = (k - 1 + LANES - 1) & -LANES;
        switch (width) {
            case 8: NAME(spawn)(kept, k, 8, layer, rows, parent, value, next); break;
            case 16: NAME(spawn)(kept, k, 16, layer, rows, parent, value, next); break;
            case 24: NAME(spawn)(kept, k, 24, layer, rows, parent, value, next); break;
            case 32: NAME(spawn)(kept, k, 32, layer, rows, parent, value, next); break;
            case 48: NAME(spawn)(kept, k, 48, layer, rows, parent, value, next); break;
            default: NAME(spawn)(kept, k, width, layer, rows, parent, value, next);
        }
        next->count += kept;
        if (next->count >= SG_BATCH && NAME(sift)(sieve, k - 1)) return -1;
        /* The zigzag around the centre: steps of +1, -2, +3, ... or their mirror image. */
        for (int i = 0; i < padded; i++) {
            y[i] += step[i];
            step[i] = -step[i] - copysignf(1, step[i]);
        }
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
