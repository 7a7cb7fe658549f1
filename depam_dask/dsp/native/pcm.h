/* One channel of little-endian 16 or 24-bit samples, as floats of ±1, and their sketch. */

enum { SUMMED_AT_ONCE = 256 }; /* so many samples of 24 bits can't overflow 32 */

INLINE void add_to_sketch(Sketch *sketch, int64_t total, int32_t peak, double step)
{
    sketch->total += total * step;
    if (peak * step > sketch->peak) sketch->peak = peak * step;
}

INLINE void decode_strided(const uint8_t *restrict raw, int64_t stride, const int width,
                           float *restrict out, int64_t frames, Sketch *sketch)
{
    const float step = width == 2 ? 0x1p-15f : 0x1p-23f;
    const int64_t at_once = SUMMED_AT_ONCE << 8 * (3 - width);
    for (int64_t first = 0; first < frames; first += at_once) {
        int32_t total = 0, peak = 0;
        for (int64_t n = first; n < least(first + at_once, frames); n++) {
            const uint8_t *bytes = raw + n * stride;
            int16_t top;
            memcpy(&top, bytes + width - 2, 2);
            const int32_t value = width == 2 ? top : top * 256 + bytes[0];
            const int32_t size = __builtin_abs(value);
            out[n] = value * step, total += value, peak = size > peak ? size : peak;
        }
        add_to_sketch(sketch, total, peak, step);
    }
}

/* Bytes move only within a quarter of 16, so each four samples first get a quarter of their own. */
#define WORD_OF(l, unused) (l - l / 4)
#define BYTE_OF(l, byte) (l / 4 * 16 + l % 4 * 3 + byte)
#define BYTES_OF(l, unused) BYTE_OF(l, 0), BYTE_OF(l, 0), BYTE_OF(l, 1), BYTE_OF(l, 2)

/* Mono 24-bit. Returns how many it did: it reads a whole vector for three quarters of one. */
INLINE int64_t decode_packed(const uint8_t *restrict raw, float *restrict out, int64_t frames,
                             Sketch *sketch)
{
    typedef uint8_t Bytes __attribute__((vector_size(4 * LANES)));
    const int64_t last = frames - (4 * LANES + 2) / 3; /* at which a vector may begin */
    int64_t n = 0;
    while (n <= last) {
        Integers totals = {0}, peaks = {0}, words;
        for (int count = 0; count < SUMMED_AT_ONCE && n <= last; count++, n += LANES) {
            memcpy(&words, raw + 3 * n, sizeof words);
            const Bytes bytes = (Bytes)SHUFFLE(Integers, words, words, EACH_LANE(WORD_OF, 0));
            words = (Integers)SHUFFLE(Bytes, bytes, bytes, EACH_LANE(BYTES_OF, 0)) >> 8;
            *(Lanes *)(out + n) = __builtin_convertvector(words, Lanes) * 0x1p-23f;
            totals += words, peaks = greater(peaks, greater(words, -words));
        }
        int64_t total = 0;
        int32_t peak = 0;
        for (int l = 0; l < LANES; l++)
            total += totals[l], peak = peaks[l] > peak ? peaks[l] : peak;
        add_to_sketch(sketch, total, peak, 0x1p-23);
    }
    return n;
}

static TARGET void decode(const uint8_t *raw, int64_t stride, int width, float *out, int64_t frames,
                          Sketch *sketch)
{
    const int64_t done = stride == 3 ? decode_packed(raw, out, frames, sketch) : 0;
    if (stride == 2) decode_strided(raw, 2, 2, out, frames, sketch); /* a constant vectorises */
    else if (width == 2) decode_strided(raw, stride, 2, out, frames, sketch);
    else decode_strided(raw + done * stride, stride, 3, out + done, frames - done, sketch);
}
