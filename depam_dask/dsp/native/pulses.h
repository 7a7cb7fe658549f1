/* The passes over the samples in a search for pulses. Sums have the strands of waveform.h. */

#define ACROSS_BY(l, distance) (l ^ distance)
#define FOLD(v, distance) v += SHUFFLE(Integers, v, v, EACH_LANE(ACROSS_BY, distance))

/* The second half of the strands is added to the first, until one is left. */
INLINE float folded(void *strands)
{
    Lanes *vectors = strands;
    UNROLLED for (int half = STRANDS / LANES / 2; half; half /= 2)
        UNROLLED for (int v = 0; v < half; v++) vectors[v] += vectors[v + half];
    Lanes sum = vectors[0];
#if LANES > 8
    FOLD(sum, 8);
#endif
#if LANES > 4
    FOLD(sum, 4);
#endif
    FOLD(sum, 2), FOLD(sum, 1);
    return sum[0];
}

#define EACH_VECTOR(s) UNROLLED for (int s = 0; s < STRANDS; s += LANES)
#define AT(values) (*(Lanes *)(values))

/* Samples to ask the memory for in advance. They may lie beyond the array, as in transform.h. */
INLINE void fetch_later(const float *samples)
{
    for (int line = 0; line < STRANDS * 4; line += LINE)
        __builtin_prefetch((void *)((uintptr_t)samples + 64 * LINE + line));
}

/* The block's mean; and about that mean, Σx² and Σx·ramp. */
static TARGET void sum_block(const float *x, const float *ramp, int64_t length, double sums[3])
{
    float total[STRANDS] = {0}, squares[STRANDS] = {0}, tilt[STRANDS] = {0}, start[STRANDS] = {0};
    /* The first samples give an origin so near the mean that float32 loses nothing to an offset. */
    if (length >= STRANDS) EACH_VECTOR(s) AT(start + s) = AT(x + s) - x[0];
    const float origin = x[0] + folded(start) / STRANDS;
    int64_t n = 0;
    for (; n + STRANDS <= length; n += STRANDS) {
        fetch_later(x + n);
        EACH_VECTOR(s) {
            const Lanes d = AT(x + n + s) - origin;
            AT(total + s) += d, AT(squares + s) += d * d, AT(tilt + s) += d * AT(ramp + n + s);
        }
    }
    double sum = folded(total), square = folded(squares), tilted = folded(tilt);
    for (; n < length; n++) {
        const double d = x[n] - origin;
        sum += d, square += d * d, tilted += d * ramp[n];
    }
    sums[0] = origin + sum / length, sums[1] = square - sum * sum / length, sums[2] = tilted;
}

/* Finite blocks less a line each, which is its middle and its rise; the highest and the lowest. */
static TARGET void level_blocks(const float *x, const float *lines, const float *ramp,
                                int64_t length, int64_t count, float *restrict out,
                                double extremes[2])
{
    float lowest[STRANDS], highest[STRANDS];
    for (int s = 0; s < STRANDS; s++) lowest[s] = __builtin_inff(), highest[s] = -lowest[s];
    for (int64_t block = 0; block < count; block++) {
        const float middle = lines[2 * block], rise = lines[2 * block + 1];
        const float *own = x + block * length;
        float *levelled = out + block * length;
        int64_t n = 0;
        for (; n + STRANDS <= length; n += STRANDS) {
            fetch_later(own + n);
            EACH_VECTOR(s)
                AT(levelled + n + s) = AT(own + n + s) - (middle + rise * AT(ramp + n + s));
        }
        for (; n < length; n++) levelled[n] = own[n] - (middle + rise * ramp[n]);
    }
    int64_t n = 0;
    for (; n + BLOCK <= count * length; n += BLOCK) add_extremes(out + n, lowest, highest);
    float low = __builtin_inff(), high = -low;
    for (; n < count * length; n++) {
        low = low < out[n] ? low : out[n];
        high = high > out[n] ? high : out[n];
    }
    for (int s = 0; s < STRANDS; s++) {
        low = low < lowest[s] ? low : lowest[s];
        high = high > highest[s] ? high : highest[s];
    }
    extremes[0] = high, extremes[1] = low;
}

/* out[n] = Σ taps[k]·x[n + k] */
static TARGET void correlate(const double *x, const double *taps, int64_t length, double *out,
                             int64_t count)
{
    int64_t n = 0;
    for (; n + 4 * DOUBLES <= count; n += 4 * DOUBLES) {
        Doubles sums[4] = {{0}};
        for (int64_t k = 0; k < length; k++)
            UNROLLED for (int v = 0; v < 4; v++)
                sums[v] += taps[k] * *(const Doubles *)(x + n + k + v * DOUBLES);
        UNROLLED for (int v = 0; v < 4; v++) *(Doubles *)(out + n + v * DOUBLES) = sums[v];
    }
    for (; n < count; n++) {
        double sum = 0;
        for (int64_t k = 0; k < length; k++) sum += taps[k] * x[n + k];
        out[n] = sum;
    }
}

enum { TOGETHER = LANES / 4 }; /* steps that share each load of the spline; all fit the registers */

INLINE void lower_steps(const float *x, const float *spline, int64_t step, float *out,
                        const int count)
{
    Lanes sums[TOGETHER][STRANDS / LANES] = {{{0}}};
    for (int64_t k = 0; k < count * step; k += STRANDS) fetch_later(x + PIECES * step + k);
    for (int64_t k = 0; k < PIECES * step; k += STRANDS)
        EACH_VECTOR(s) UNROLLED for (int n = 0; n < count; n++)
            sums[n][s / LANES] += AT(x + n * step + k + s) * AT(spline + k + s);
    UNROLLED for (int n = 0; n < count; n++) out[n] = folded(sums[n]);
}

/* out[n] = Σ spline[k]·x[n·step + k]. It has PIECES steps, each a multiple of 16 long. */
static TARGET void lower_rate(const float *x, const float *spline, int64_t step, float *out,
                              int64_t count)
{
    int64_t n = 0;
    for (; n + TOGETHER <= count; n += TOGETHER)
        lower_steps(x + n * step, spline, step, out + n, TOGETHER);
    for (; n < count; n++) lower_steps(x + n * step, spline, step, out + n, 1);
}

/* Add to each step the pieces of the spline, the last first, times the values from its own on. */
static TARGET void raise_rate(const float *x, const float *spline, int64_t step,
                              float *restrict out, int64_t count)
{
    for (int64_t n = 0; n < count; n++, out += step)
        for (int64_t k = 0; k < step; k += LANES) {
            if (k % STRANDS == 0) fetch_later(out + k);
            Lanes sum = x[n] * AT(spline + (PIECES - 1) * step + k);
            UNROLLED for (int p = 1; p < PIECES; p++)
                sum += x[n + p] * AT(spline + (PIECES - 1 - p) * step + k);
            AT(out + k) += sum;
        }
}
