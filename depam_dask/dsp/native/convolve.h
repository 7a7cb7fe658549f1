/* A filter's output, by overlap-save, with a paired plan whose length is a power of 2.
 *
 * The response is real, so two blocks ride as the real and imaginary parts of a complex one and
 * never mix. With those two parts exchanged, the transform is its own inverse.
 */

/* The block at `start`. One that reaches beyond the samples is filled up with zeros in `room`. */
INLINE const float *block_at(const Plan *plan, const Windows *windows, int64_t start, float *room)
{
    const int64_t left = windows->finite - start;
    if (left >= points(plan)) return windows->row + start;
    memset(room, 0, points(plan) * sizeof *room);
    return left > 0 ? memcpy(room, windows->row + start, left * sizeof *room) : room;
}

INLINE void store_within(Lanes values, float *out, int64_t at, int64_t count)
{
    if (at + LANES <= count) *(Lanes *)(out + at) = values;
    else for (int l = 0; at + l < count; l++) out[at + l] = values[l];
}

/* `gains` has the filter's spectrum: all its real parts, and then the imaginary ones. */
static TARGET void convolve(const Plan *plan, Windows windows, float *out)
{
    const int64_t n = points(plan), hop = windows.hop, overlap = n - hop;
    const int64_t count = windows.finite - overlap;
    Plan forward = *plan;
    forward.work = plan->padded + 2 * n;
    for (int64_t start = 0; start < count; start += 2 * hop) {
        const float *a = block_at(plan, &windows, start, plan->padded);
        const float *b = block_at(plan, &windows, start + hop, plan->padded + n);
        const uintptr_t outputs = (uintptr_t)(out + start), pair = 2 * hop * sizeof *out;
        transform(&forward, &windows, a, b, NULL, NULL,
                  (Ahead){outputs, outputs + pair, 2 * LINE, LINE});
        const uintptr_t next = (uintptr_t)(windows.row + start) + (hop + n) * sizeof *out;
        transform(plan, &windows, plan->gains, plan->gains + n, forward.work, NULL,
                  (Ahead){next, next + pair, 2 * LINE, LINE});
        for (int64_t k = 0; k < hop; k += LANES) { /* the start of a block has wrapped around */
            const Complex *y = (Complex *)(plan->work + plan->places[overlap + k]);
            store_within(y->im, out, start + k, count);
            store_within(y->re, out, start + hop + k, count);
        }
    }
}
