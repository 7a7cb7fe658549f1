/* All that the waveform features need of a row, in one pass: a block at a time, from the cache.
 * Sums are kept in STRANDS interleaved parts whatever the vectors, so all widths round alike. */

enum { STRANDS = 32, BLOCK = 16 * STRANDS };

typedef double Doubles __attribute__((vector_size(4 * LANES), aligned(8), may_alias));
enum { DOUBLES = LANES / 2 };

/* A float32 holds the sum of two samples of 24 bits. So for such samples the total is exact, and
 * equals that of pcm.h. */
INLINE void add_total(const float *block, double *restrict totals)
{
    for (int n = 0; n < BLOCK; n += 2 * STRANDS)
        for (int s = 0; s < STRANDS; s++) totals[s] += block[n + s] + block[n + STRANDS + s];
}

/* Meanwhile, the block `later` is brought into the cache. */
INLINE void add_powers(const float *block, const float *later, double origin, const int highest,
                       double sums[4][STRANDS])
{
    for (int s = 0; s < STRANDS; s += DOUBLES) {
        Doubles partial[4] = {{0}};
        UNROLLED for (int n = s; n < s + BLOCK; n += STRANDS) {
            if (s % 16 == 0) __builtin_prefetch(later + n);
            Doubles x;
            for (int l = 0; l < DOUBLES; l++) x[l] = block[n + l];
            x -= origin;
            const Doubles square = x * x;
            partial[0] += x, partial[1] += square;
            if (highest > 2) partial[2] += square * x, partial[3] += square * square;
        }
        UNROLLED for (int p = 0; p < highest; p++) *(Doubles *)(sums[p] + s) += partial[p];
    }
}

OUTLINE void add_extremes(const float *block, float *restrict lowest, float *restrict highest)
{
    for (int n = 0; n < BLOCK; n += STRANDS)
        for (int s = 0; s < STRANDS; s++) {
            lowest[s] = lowest[s] < block[n + s] ? lowest[s] : block[n + s];
            highest[s] = highest[s] > block[n + s] ? highest[s] : block[n + s];
        }
}

/* With a `highest_power` of 0 only the total is found; otherwise it is 2 or 4. */
static TARGET void sum_row(const float *row, int64_t length, int highest_power, float full_scale,
                           Sums *sums)
{
    const float origin = row[0];
    double totals[STRANDS] = {0}, powers[4][STRANDS] = {{0}};
    float lowest[STRANDS], highest[STRANDS], last[BLOCK];
    for (int s = 0; s < STRANDS; s++) lowest[s] = highest[s] = origin;
    for (int64_t n = 0; n < length; n += BLOCK) {
        const float *block = row + n;
        if (length - n < BLOCK) { /* more of the first sample changes only the total */
            for (int i = 0; i < BLOCK; i++) last[i] = origin;
            block = memcpy(last, block, (length - n) * sizeof *row);
        }
        const float *later = length - n >= 3 * BLOCK ? block + 2 * BLOCK : block;
        if (!highest_power)
            for (int i = 0; i < BLOCK; i += 16) __builtin_prefetch(later + i);
        add_total(block, totals);
        if (!highest_power) continue;
        if (highest_power == 2) add_powers(block, later, origin, 2, powers);
        else add_powers(block, later, origin, 4, powers);
        add_extremes(block, lowest, highest);
    }

    const int64_t padding = -length & (BLOCK - 1);
    *sums = (Sums){-(double)origin * padding, origin, .lowest = origin, .highest = origin};
    for (int s = 0; s < STRANDS; s++) {
        sums->total += totals[s];
        for (int p = 0; p < highest_power; p++) sums->powers[p] += powers[p][s];
        if (lowest[s] < sums->lowest) sums->lowest = lowest[s];
        if (highest[s] > sums->highest) sums->highest = highest[s];
    }
    if (highest_power && (sums->highest >= full_scale || sums->lowest <= -full_scale)) {
        int64_t clipped = 0; /* seldom, so it has a pass of its own */
        for (int64_t n = 0; n < length; n++) clipped += __builtin_fabsf(row[n]) >= full_scale;
        sums->clipped = clipped;
    }
}
