/* The summed power spectrum of many windows, in float32.
 *
 * Only the sum of |X|^2 is wanted, which saves three passes of a general FFT:
 *  - two windows ride as the real and imaginary parts of one complex transform Z, and are
 *    never separated, since |A[k]|^2 + |B[k]|^2 = (|Z[k]|^2 + |Z[N-k]|^2) / 2;
 *  - the output stays in digit-reversed order until the sum is complete;
 *  - sample 8j + l sits in lane l of vector j, so windows load as they lie in memory. Each
 *    lane does a transform of length N/8, and one 8-point transform across lanes ends it.
 * The order of the passes and every twiddle factor come from fft_plan.py.
 */
#include <stdint.h>
#include <string.h>

#define LANES 8
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

typedef float Lanes __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef float Half __attribute__((vector_size(2 * LANES), aligned(4), may_alias));
typedef struct { Lanes re, im; } Complex;
typedef struct { int64_t first, blocks, radix, stride, twiddle; } Pass;

/* `b` is NULL for a last, single window. */
typedef struct { const float *a, *b, *taper; int64_t length; float offset; } Pair;

typedef struct {
    int64_t nfft, n_passes;
    const Pass *passes;
    const float *twiddles;
    const Complex *lane_twiddles; /* 7 for each group of 8 vectors */
    const int32_t *place_of;      /* of each two-sided bin among the floats of `power` */
    Complex *work;                /* nfft / 8 vectors, padded with zeros to whole groups */
    Lanes *power;
} Plan;

INLINE int64_t padded_vectors(int64_t nfft) { return (nfft / LANES + LANES - 1) / LANES * LANES; }

INLINE Complex add(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
INLINE Complex sub(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }
INLINE Complex add_i(Complex a, Complex b) { return (Complex){a.re - b.im, a.im + b.re}; }
INLINE Complex sub_i(Complex a, Complex b) { return (Complex){a.re + b.im, a.im - b.re}; }
INLINE Complex scale(Complex a, float s) { return (Complex){a.re * s, a.im * s}; }
#define TIMES(a, wr, wi) ((Complex){(a).re * (wr) - (a).im * (wi), (a).re * (wi) + (a).im * (wr)})

INLINE void dft4(Complex *a)
{
    Complex s = add(a[0], a[2]), d = sub(a[0], a[2]), t = add(a[1], a[3]), u = sub(a[1], a[3]);
    a[0] = add(s, t), a[1] = sub_i(d, u), a[2] = sub(s, t), a[3] = add_i(d, u);
}

INLINE void dft8(Complex *a)
{
    const float half_root2 = 0.70710678118654752f;
    Complex even[4] = {a[0], a[2], a[4], a[6]}, odd[4] = {a[1], a[3], a[5], a[7]};
    dft4(even), dft4(odd);
    Complex p = scale(sub_i(odd[1], odd[1]), half_root2);
    Complex q = scale(add_i(odd[3], odd[3]), half_root2);
    a[0] = add(even[0], odd[0]), a[4] = sub(even[0], odd[0]);
    a[1] = add(even[1], p), a[5] = sub(even[1], p);
    a[2] = sub_i(even[2], odd[2]), a[6] = add_i(even[2], odd[2]);
    a[3] = sub(even[3], q), a[7] = add(even[3], q);
}

/* Radix 3, 5 or 7. The compiler folds the sines and cosines into constants. */
INLINE void dft_odd(Complex *a, const int radix)
{
    const double step = 6.283185307179586477 / radix;
    const int half = radix / 2;
    Complex first = a[0], sums[3], differences[3];
    UNROLLED for (int q = 1; q <= half; q++) {
        sums[q - 1] = add(a[q], a[radix - q]), differences[q - 1] = sub(a[q], a[radix - q]);
        a[0] = add(a[0], sums[q - 1]);
    }
    UNROLLED for (int k = 1; k <= half; k++) {
        Complex c = add(first, scale(sums[0], (float)__builtin_cos(step * k)));
        Complex s = scale(differences[0], (float)__builtin_sin(step * k));
        UNROLLED for (int q = 2; q <= half; q++) {
            c = add(c, scale(sums[q - 1], (float)__builtin_cos(step * k * q)));
            s = add(s, scale(differences[q - 1], (float)__builtin_sin(step * k * q)));
        }
        a[k] = sub_i(c, s), a[radix - k] = add_i(c, s);
    }
}

/* One butterfly of `a` into `x`; `w` is NULL where every twiddle factor is 1. */
INLINE void butterfly_of(Complex *a, Complex *x, int64_t stride, const float *w, const int radix)
{
    if (radix == 2) {
        Complex sum = add(a[0], a[1]);
        a[1] = sub(a[0], a[1]), a[0] = sum;
    } else if (radix == 4) dft4(a);
    else if (radix == 8) dft8(a);
    else dft_odd(a, radix);
    UNROLLED for (int q = 0; q < radix; q++) {
        Complex y = w && q ? TIMES(a[q], w[2 * q - 2], w[2 * q - 1]) : a[q];
        x[q * stride].re = y.re, x[q * stride].im = y.im;
    }
}

INLINE void butterfly(Complex *x, int64_t stride, const float *w, const int radix)
{
    Complex a[8];
    UNROLLED for (int q = 0; q < radix; q++)
        a[q].re = x[q * stride].re, a[q].im = x[q * stride].im;
    butterfly_of(a, x, stride, w, radix);
}

INLINE Lanes tapered(Pair pair, const float *window, int64_t j)
{
    return (((const Lanes *)window)[j] - pair.offset) * ((const Lanes *)pair.taper)[j];
}

/* Two whole windows go straight into the first pass, which computes while the memory answers. */
INLINE void load_and_first_pass(const Plan *plan, Pair pair, const int radix)
{
    const int64_t stride = plan->passes[0].stride;
    const float *w = plan->twiddles;
    Complex *x = plan->work;
    for (int64_t j = 0; j < stride; j++, w += 2 * (radix - 1)) {
        Complex a[8];
        UNROLLED for (int q = 0; q < radix; q++) {
            a[q].re = tapered(pair, pair.a, j + q * stride);
            a[q].im = tapered(pair, pair.b, j + q * stride);
        }
        if (!w) __builtin_unreachable();
        butterfly_of(a, x + j, stride, w, radix);
    }
}

INLINE void run_pass(const Plan *plan, Pass pass, const int radix)
{
    Complex *x = plan->work + pass.first;
    const float *twiddles = plan->twiddles + pass.twiddle;
    for (int64_t block = 0; block < pass.blocks; block++, x += radix * pass.stride) {
        butterfly(x, pass.stride, NULL, radix);
        for (int64_t j = 1; j < pass.stride; j++) {
            const float *w = twiddles + 2 * (radix - 1) * j;
            if (!w) __builtin_unreachable();
            butterfly(x + j, pass.stride, w, radix);
        }
    }
}

#if defined(__clang__) || __GNUC__ >= 12
#define HALVES(a, b, half) \
    SHUFFLE(, ((const Half *)(a))[half], ((const Half *)(b))[half], 0, 1, 2, 3, 4, 5, 6, 7)
#define SHUFFLE(Mask, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define HALVES(a, b, half) \
    __builtin_shuffle(*(a), *(b), (Indices){0, 1, 2, 3, 8, 9, 10, 11} + 4 * (half))
typedef int32_t Indices __attribute__((vector_size(4 * LANES)));
#define SHUFFLE(Mask, a, b, ...) __builtin_shuffle(a, b, (Mask){__VA_ARGS__})
#endif

/* The real or the imaginary parts of 8 vectors, transposed. Halves are paired as they are read,
 * since moving them between registers is slow. */
INLINE void load_transposed(const Lanes *part, Lanes *v)
{
    UNROLLED for (int half = 0; half < 2; half++) {
        Lanes r[4], s[4];
        UNROLLED for (int i = 0; i < 4; i++) r[i] = HALVES(part + 2 * i, part + 2 * i + 8, half);
        UNROLLED for (int i = 0; i < 4; i += 2) {
            s[i] = SHUFFLE(Indices, r[i], r[i + 1], 0, 8, 1, 9, 4, 12, 5, 13);
            s[i + 1] = SHUFFLE(Indices, r[i], r[i + 1], 2, 10, 3, 11, 6, 14, 7, 15);
        }
        UNROLLED for (int i = 0; i < 2; i++) {
            v[4 * half + 2 * i] = SHUFFLE(Indices, s[i], s[i + 2], 0, 1, 8, 9, 4, 5, 12, 13);
            v[4 * half + 2 * i + 1] = SHUFFLE(Indices, s[i], s[i + 2], 2, 3, 10, 11, 6, 7, 14, 15);
        }
    }
}

/* The transform across lanes, squared and added to the running power. */
INLINE void add_power(const Plan *plan)
{
    const Complex *w = plan->lane_twiddles;
    const int64_t vectors = padded_vectors(plan->nfft);
    for (int64_t group = 0; group < vectors; group += LANES, w += LANES - 1) {
        const Complex *x = plan->work + group;
        Lanes re[8], im[8], *power = plan->power + group;
        Complex a[8];
        load_transposed(&x->re, re), load_transposed(&x->im, im);
        UNROLLED for (int l = 0; l < 8; l++) {
            Complex y = {re[l], im[l]};
            a[l] = l ? TIMES(y, w[l - 1].re, w[l - 1].im) : y;
        }
        dft8(a);
        UNROLLED for (int k = 0; k < 8; k++) power[k] += a[k].re * a[k].re + a[k].im * a[k].im;
    }
}

/* Taper two windows into `work`, padded to nfft. */
INLINE void load(const Plan *plan, Pair pair)
{
    Complex *x = plan->work;
    const int64_t whole = pair.length / LANES;
    for (int64_t j = 0; j < whole; j++) {
        x[j].re = tapered(pair, pair.a, j);
        x[j].im = pair.b ? tapered(pair, pair.b, j) : (Lanes){0};
    }
    memset(x + whole, 0, (plan->nfft / LANES - whole) * sizeof *x);
    for (int64_t n = whole * LANES; n < pair.length; n++) {
        x[whole].re[n % LANES] = (pair.a[n] - pair.offset) * pair.taper[n];
        x[whole].im[n % LANES] = pair.b ? (pair.b[n] - pair.offset) * pair.taper[n] : 0;
    }
}

/* Add the power of two windows to the running power. */
INLINE void transform(const Plan *plan, Pair pair)
{
    const int whole = pair.b && pair.length == plan->nfft && plan->n_passes;
    int64_t done = 1;
    if (whole && plan->passes[0].radix == 4) load_and_first_pass(plan, pair, 4);
    else if (whole && plan->passes[0].radix == 5) load_and_first_pass(plan, pair, 5);
    else load(plan, pair), done = 0;
    for (int64_t i = done; i < plan->n_passes; i++) {
        Pass pass = plan->passes[i];
        switch (pass.radix) {
        case 2: run_pass(plan, pass, 2); break;
        case 3: run_pass(plan, pass, 3); break;
        case 4: run_pass(plan, pass, 4); break;
        case 5: run_pass(plan, pass, 5); break;
        case 7: run_pass(plan, pass, 7); break;
        case 8: run_pass(plan, pass, 8); break;
        }
    }
    add_power(plan);
}

/* Move the running float32 power into the float64 sums. Bins k and N-k fold into one. */
INLINE void flush(const Plan *plan, double *sums)
{
    float *power = (float *)plan->power;
    const int32_t *place = plan->place_of;
    const int64_t half = plan->nfft / 2;
    sums[0] += power[place[0]], sums[half] += power[place[half]];
    for (int64_t k = 1; k < half; k++)
        sums[k] += (double)power[place[k]] + power[place[plan->nfft - k]];
    memset(power, 0, padded_vectors(plan->nfft) * sizeof *plan->power);
}
