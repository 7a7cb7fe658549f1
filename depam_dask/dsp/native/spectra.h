/* What is made of a row's transforms: their summed power, their median, or Hartley's transform. */

/* A float32 sum of this many terms is good to 2e-5 dB at worst. */
#define TERMS_PER_FLUSH 64

INLINE int64_t points(const Plan *plan) { return plan->height * plan->width; }

INLINE int64_t next_usable(const Windows *windows, int64_t index)
{
    while (index < windows->count && !windows->usable[index]) index++;
    return index;
}

/* A window's samples. The taper pads a short one with zeros, unless what follows it may be NaN:
 * then it is copied to one of two places that stay 0 beyond its end. */
INLINE const float *samples_of(const Plan *plan, const Windows *windows, int64_t index, int place)
{
    const float *samples = windows->row + index * windows->hop;
    if (windows->length == points(plan) || index * windows->hop + points(plan) <= windows->finite)
        return samples;
    return memcpy(plan->padded + place * points(plan), samples, windows->length * sizeof *samples);
}

/* Transform the windows `a` and `b`, which are the same one unless the plan is paired. */
OUTLINE void add_power(const Plan *plan, const Windows *windows, int64_t a, int64_t b, float *power)
{
    const float *first = samples_of(plan, windows, a, 0);
    const float *second = a == b ? first : samples_of(plan, windows, b, 1);
    const uintptr_t lead = 32 * LINE; /* a short window is over before the memory has answered */
    const uintptr_t end = (uintptr_t)(windows->row + b * windows->hop + windows->length) + lead;
    const int64_t new_samples = b + 1 < windows->count ? (1 + plan->paired) * windows->hop
                                                       : windows->length; /* of the next row */
    const Ahead next = {end, end + new_samples * sizeof(float), 2 * LINE, LINE};
    transform(plan, windows, first, second, NULL, power, next);
}

/* Move the float32 power to the one-sided bins, and clear it. It is added, but for the first. */
OUTLINE void flush(const Plan *plan, double scale, int is_first, double *restrict bins)
{
    const int64_t n = points(plan), half = n / 2;
    const int32_t *place = plan->places;
    float *power = plan->power;
    power[place[0]] /= 2; /* these have no mirror image */
    if (n % 2 == 0) power[place[half]] /= 2;
    if (is_first && !plan->paired) /* a short row spends much of its time here */
        for (int64_t k = 0; k <= half; k++) bins[k] = 2 * scale * power[place[k]];
    else
        for (int64_t k = 0; k <= half; k++) {
            const double mirror = power[place[plan->paired ? n - k : k]];
            bins[k] = (is_first ? 0 : bins[k]) + scale * (power[place[k]] + mirror);
        }
    memset(power, 0, plan->size * sizeof *power);
}

/* This and the median leave the bins as they were if no window is usable. */
static TARGET void sum_power(const Plan *plan, Windows windows, double scale, double *bins)
{
    int64_t terms = 0, flushes = 0;
    for (int64_t a = next_usable(&windows, 0), b; a < windows.count;) {
        b = plan->paired ? next_usable(&windows, a + 1) : a;
        if (b == windows.count) { /* the last window is its own partner, so all count twice */
            Lanes *power = (Lanes *)plan->power, *end = power + plan->size / LANES;
            while (power < end) *power++ *= 2;
            b = a, scale /= 2;
        }
        add_power(plan, &windows, a, b, plan->power);
        if (++terms == TERMS_PER_FLUSH) flush(plan, scale, !flushes++, bins), terms = 0;
        a = next_usable(&windows, b + 1);
    }
    if (terms) flush(plan, scale, !flushes, bins);
}

/* `power` has room for each window's spectrum, and for a vector of each beside them. */
static TARGET void median_power(const Plan *plan, Windows windows, double scale, double *bins)
{
    const int64_t size = plan->size;
    int64_t count = 0;
    for (int64_t a = 0; (a = next_usable(&windows, a)) < windows.count; a++) {
        float *power = memset(plan->power + size * count++, 0, size * sizeof *power);
        add_power(plan, &windows, a, a, power);
    }
    if (!count) return;
    Integers *values = (Integers *)(plan->power + size * count);
    for (float *first = plan->power; first < plan->power + size; first += LANES) {
        for (int64_t i = 0; i < count; i++) {
            values[i] = *(Integers *)(first + size * i) & INT32_MAX; /* a NaN may have a sign */
            __builtin_prefetch(first + size * i + 32, 0, 2);
        }
        *(Lanes *)first = median(values, count);
    }
    flush(plan, scale, 1, bins);
}

/* One window's power times each of the weightings in `gains`, which are in the order that the
 * passes leave. There is a sum for each row of each weighting, so that no sum crosses the lanes. */
static TARGET void weighted_power(const Plan *plan, Windows windows, float *sums, int64_t count)
{
    add_power(plan, &windows, 0, 0, memset(plan->power, 0, plan->size * sizeof(float)));
    const Lanes *weights = (Lanes *)plan->gains, *power = (Lanes *)plan->power;
    for (int64_t n = 0; n < count; n += LANES, weights += plan->width) {
        const Lanes *row = power + n * plan->width % plan->size / LANES;
        Lanes sum = {0};
        for (int64_t k = 0; k < plan->width; k++) sum += row[k] * weights[k];
        *(Lanes *)(sums + n) = sum;
    }
}

/* The real part of the spectrum less its imaginary part, at all N frequencies. */
static TARGET void hartley(const Plan *plan, Windows windows, float *restrict coefficients)
{
    add_power(plan, &windows, 0, 0, NULL);
    Complex *x = (Complex *)plan->work;
    for (int64_t i = 0; i < plan->size / LANES; i++) /* each frequency, and its mirror image */
        x[i] = (Complex){x[i].re - x[i].im, x[i].re + x[i].im};
    for (int64_t k = 0; k < points(plan); k++) coefficients[k] = plan->work[plan->places[k]];
}
