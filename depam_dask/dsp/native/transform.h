/* The Fourier transform of real windows, in float32.
 *
 * A window is read as a matrix, row by row. Its columns are transformed, and then, after a
 * transposition, its rows (the "four-step" method). Each lane has a column or a row of its own,
 * so the length need not be a multiple of the lanes, and a group of them fits the cache.
 *
 * Two real columns ride as the real and imaginary parts of a complex one:
 *  - They are from the two halves of one matrix, and are separated after the first stage. Half of
 *    the rows are then mirror images of the others, and are left out.
 *  - In a `paired` plan they are from two windows, and are never separated. That serves for a sum
 *    of power, since |A[k]|² + |B[k]|² = (|Z[k]|² + |Z[N-k]|²) / 2, and suits short windows.
 *
 * The result stays in the order in which the passes leave it, which `places` undoes.
 */

/* Samples to bring into the cache meanwhile: a line at `next`, and another `beside` it, at each
 * `step`. The processor can't foresee the order of a matrix's columns. These may lie beyond the
 * row, which does no harm, so they are numbers of bytes and not pointers. */
typedef struct { uintptr_t next, end, step, beside; } Ahead;
enum { LINE = 64 };

INLINE void fetch(Ahead *ahead, const int steps)
{
    if (ahead->next >= ahead->end) return;
    UNROLLED for (int i = 0; i < steps; i++, ahead->next += ahead->step) {
        __builtin_prefetch((void *)ahead->next, 0, 2);
        __builtin_prefetch((void *)(ahead->next + ahead->beside), 0, 2);
    }
}

/* The first pass down the columns (of samples, or of a spectrum as convolve.h explains), the other
 * ones, those across the rows, and the last of them. */
typedef enum { TAPERING, FILTERING, DOWN, ACROSS, SQUARING } Job;

/* A pass of butterflies over the vectors `x`. It leaves the tables where the next one begins. */
typedef struct {
    Job job;
    Complex *x;
    int64_t length, stride;
    const float *twiddles;  /* down the columns, all lanes have the same */
    const Complex *factors; /* the taper, or the twiddle factors across the rows */
    const float *re, *im;   /* the samples or a filter's gains, in rows of `width` */
    const float *spectrum;  /* which the gains multiply */
    const int32_t *places;  /* in the spectrum, for each gain */
    int64_t width;
    float offset;
    Lanes *power; /* the squares are added to it */
    Ahead ahead;
} Pass;

/* GCC would read the memory again for each use of a value, which is slower. */
INLINE Complex once(const volatile Complex *x) { return (Complex){x->re, x->im}; }

/* Input q of a butterfly, which lies `at` that vector. */
INLINE Complex load(const Pass *pass, const Job job, const int q, int64_t at)
{
    const Complex *factor = pass->factors;
    if (job == TAPERING)
        return (Complex){
            (*(const Lanes *)(pass->re + at * pass->width) - pass->offset) * factor[q].re,
            (*(const Lanes *)(pass->im + at * pass->width) - pass->offset) * factor[q].im};
    if (job == FILTERING) {
        at *= pass->width;
        const Complex x = once((const Complex *)(pass->spectrum + pass->places[at]));
        const Lanes re = *(const Lanes *)(pass->re + at), im = *(const Lanes *)(pass->im + at);
        const Complex y = TIMES(x, re, im);
        return (Complex){y.im, y.re};
    }
    const Complex x = once(pass->x + at);
    if (!q) return x;
    if (job == DOWN) return TIMES(x, pass->twiddles[2 * q - 2], pass->twiddles[2 * q - 1]);
    const Complex twiddle = once(factor + q - 1);
    return TIMES(x, twiddle.re, twiddle.im);
}

INLINE void butterfly(const Pass *pass, const Job job, int64_t first, int64_t stride, const int m,
                      const int n)
{
    Complex held[LARGEST_RADIX];
    UNROLLED for (int j = 0; j < n; j++) {
        Complex a[7];
        UNROLLED for (int i = 0; i < m; i++) {
            const int q = input_of(i, j, m, n);
            a[i] = load(pass, job, q, first + q * stride);
        }
        dft(a, m);
        UNROLLED for (int i = 0; i < m; i++)
            held[i * n + j] = coprime(m, n) ? a[i] : rotated(a[i], i * j, m * n);
    }
    UNROLLED for (int i = 0; i < m; i++) {
        dft(held + i * n, n);
        UNROLLED for (int j = 0; j < n; j++) {
            const int64_t at = first + output_of(i, j, m, n) * stride;
            const Complex y = held[i * n + j];
            if (job == SQUARING) pass->power[at] += y.re * y.re + y.im * y.im;
            else pass->x[at].re = y.re, pass->x[at].im = y.im;
        }
    }
}

INLINE void butterflies(Pass *shared, const Job job, const int m, const int n)
{
    Pass pass = *shared; /* a copy, which no store of a vector can change */
    const int64_t radix = m * n, stride = job == SQUARING ? 1 : pass.stride;
    for (int64_t block = 0; block < pass.length; block += radix * stride) {
        for (int64_t j = 0; j < stride; j++) {
            if (job >= DOWN) fetch(&pass.ahead, (radix * LANES + 31) / 32);
            butterfly(&pass, job, block + j, stride, m, n);
            if (job == TAPERING) pass.factors += radix;
        }
        if (job < DOWN) break;
        if (job == DOWN) pass.twiddles += 2 * (radix - 1);
        else pass.factors += radix - 1;
    }
    if (job == DOWN) shared->twiddles = pass.twiddles;
    else shared->factors = pass.factors;
    shared->ahead.next = pass.ahead.next;
}

/* Each radix with its two factors. fft_shape.py has the same radices. */
#define EACH_RADIX(f) \
    f(2, 2, 1) f(3, 3, 1) f(4, 4, 1) f(5, 5, 1) f(6, 3, 2) f(7, 7, 1) f(8, 4, 2) f(10, 5, 2) \
    f(12, 3, 4) f(15, 5, 3) f(16, 4, 4)

/* A filter's length is a power of 2, so the other radices need no code for FILTERING. */
#define DEFINE_PASS(radix, m, n)                                          \
    OUTLINE void pass_of_##radix(Pass *pass)                              \
    {                                                                     \
        if (pass->job == TAPERING) butterflies(pass, TAPERING, m, n);     \
        else if (16 % radix == 0 && pass->job == FILTERING)               \
            butterflies(pass, FILTERING, m, n);                           \
        else if (pass->job == DOWN) butterflies(pass, DOWN, m, n);        \
        else if (pass->job == ACROSS) butterflies(pass, ACROSS, m, n);    \
        else butterflies(pass, SQUARING, m, n);                           \
    }
#define LIST_PASS(radix, m, n) [radix] = pass_of_##radix,
EACH_RADIX(DEFINE_PASS)
static void (*const PASSES[])(Pass *) = {EACH_RADIX(LIST_PASS)};

INLINE void run_pass(Pass *pass, Job job, int radix)
{
    pass->job = job, pass->stride = (int32_t)pass->stride / radix;
    PASSES[radix](pass);
}

#define TRANSPOSE(value, out)                                       \
    do {                                                            \
        Lanes v[LANES];                                             \
        UNROLLED for (int l = 0; l < LANES; l++) v[l] = (value);    \
        store_transposed(v, &(out), 2);                             \
    } while (0)

/* Move the transformed columns to `work`, from column `first` on, with a row in each lane. */
OUTLINE void transpose(const Plan *plan, int64_t first, int64_t second)
{
    const Complex *z = (const Complex *)plan->columns;
    const int64_t width = plan->width;
    const int32_t *row = plan->row_places;
    Complex *out = (Complex *)plan->work, *end = out + plan->size / LANES;
    for (; out < end; out += width, row += 2 * LANES) {
        const int32_t *mirror = row + LANES;
        if (plan->paired) {
            TRANSPOSE(z[row[l]].re, out[first].re);
            TRANSPOSE(z[row[l]].im, out[first].im);
            continue;
        }
        /* The halves of an odd width share a column. With any lanes, the first half's is kept. */
        TRANSPOSE(z[row[l]].im + z[mirror[l]].im, out[second].re);
        TRANSPOSE(z[mirror[l]].re - z[row[l]].re, out[second].im);
        TRANSPOSE(z[row[l]].re + z[mirror[l]].re, out[first].re);
        TRANSPOSE(z[row[l]].im - z[mirror[l]].im, out[first].im);
    }
}

/* The window `a`, and `b` if the plan is paired. Their power is added to `power`. If that is
 * NULL, their spectrum is left in `work`. Given a `spectrum`, `a` and `b` are the gains for it. */
INLINE void transform(const Plan *plan, const Windows *windows, const float *a, const float *b,
                      const float *spectrum, float *power, Ahead next_window)
{
    const int64_t width = plan->width, columns = plan->paired ? width : (width + 1) / 2;
    Pass pass = {.x = (Complex *)plan->columns, .factors = (const Complex *)windows->taper,
                 .width = width, .offset = windows->offset, .spectrum = spectrum};
    for (int64_t next = 0; next < columns; next += LANES) {
        const int64_t first = least(next, columns - LANES); /* the last group may repeat some */
        const int64_t second = first + width - columns;
        pass.re = a + first, pass.im = b + second, pass.twiddles = plan->down_twiddles;
        pass.places = plan->places + first, pass.length = pass.stride = plan->height;
        const uintptr_t next_group = (uintptr_t)pass.re + 2 * sizeof(Lanes) - 1;
        const uintptr_t rows = next + LANES < columns ? plan->height : 0, row = width * sizeof *a;
        pass.ahead = (Ahead){next_group, next_group + rows * row, row,
                             (uintptr_t)pass.im - (uintptr_t)pass.re};
        for (const char *radix = plan->down; *radix; radix++)
            run_pass(&pass, radix > plan->down ? DOWN : spectrum ? FILTERING : TAPERING, *radix);
        transpose(plan, first, second);
    }
    pass.factors = (const Complex *)plan->across_twiddles, pass.ahead = next_window;
    for (int64_t at = 0; at < plan->size / LANES; at += width) {
        pass.x = (Complex *)plan->work + at, pass.power = power ? (Lanes *)power + at : NULL;
        pass.length = pass.stride = width;
        for (const char *radix = plan->across; *radix; radix++)
            run_pass(&pass, power && !radix[1] ? SQUARING : ACROSS, *radix);
    }
}
