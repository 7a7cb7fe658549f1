/* The part of module.c that calls the loops of pulses.h. */

static PyObject *sum_blocks(PyObject *self, PyObject *args)
{
    enum { BLOCKS, RAMP, SUMS, N };
    Py_buffer b[N];
    const Loops *loops;
    if (!PyArg_ParseTuple(args, "O&y*y*w*", parse_lanes, &loops, b + BLOCKS, b + RAMP, b + SUMS))
        return NULL;
    const int64_t length = COUNT(b[RAMP], float), count = COUNT(b[SUMS], double[3]);
    if (!length || COUNT(b[BLOCKS], float) / length < count)
        return refuse(b, N, "there are too few blocks");
    Py_BEGIN_ALLOW_THREADS
    for (int64_t n = 0; n < count; n++)
        loops->sum_block((float *)b[BLOCKS].buf + n * length, b[RAMP].buf, length,
                         (double *)b[SUMS].buf + 3 * n);
    Py_END_ALLOW_THREADS
    return release(b, N);
}

static double kurtosis(const Loops *loops, const float *samples, int64_t count)
{
    Sums sums;
    if (count < 2) return __builtin_nan("");
    loops->sum_row(samples, count, 4, __builtin_inff(), &sums);
    const double *p = sums.powers, mean = p[0] / count, second = p[1] - mean * p[0];
    const double fourth = p[3] - mean * (4 * p[2] - mean * (6 * p[1] - 3 * mean * p[0]));
    return count * fourth / (second * second);
}

/* See `_cut` in impulsive/metrics.py. */
static PyObject *cut_pulses(PyObject *self, PyObject *args)
{
    enum { BLOCKS, LINES, RAMP, FADE, RUNS, FRAMES, SHAPES, N };
    typedef struct { int64_t first, count, core, core_stop; } Run;
    Py_buffer b[N];
    const Loops *loops;
    if (!PyArg_ParseTuple(args, "O&y*y*y*y*y*w*w*", parse_lanes, &loops, b + BLOCKS, b + LINES,
                          b + RAMP, b + FADE, b + RUNS, b + FRAMES, b + SHAPES))
        return NULL;
    const Run *runs = b[RUNS].buf;
    const float *fade = b[FADE].buf;
    const int64_t count = COUNT(b[RUNS], Run), blocks = COUNT(b[LINES], float[2]);
    const int64_t length = COUNT(b[RAMP], float), fading = COUNT(b[FADE], float);
    const int64_t room = count ? COUNT(b[FRAMES], float) / count : 0;
    int fits = length && fading <= length && COUNT(b[BLOCKS], float) / length >= blocks &&
               COUNT(b[SHAPES], double[3]) >= count;
    for (const Run *r = runs; fits && r < runs + count; r++)
        fits = r->first >= 0 && r->count > 0 && r->first <= blocks - r->count &&
               r->count <= room / length && r->core >= 0 && r->core <= r->core_stop &&
               r->core_stop <= r->count * length;
    if (!fits) return refuse(b, N, "a run does not fit the blocks or its frame");
    Py_BEGIN_ALLOW_THREADS
    for (int64_t n = 0; n < count; n++) {
        const Run r = runs[n];
        const int64_t end = r.count * length;
        float *frame = (float *)b[FRAMES].buf + n * room;
        double *shape = (double *)b[SHAPES].buf + 3 * n;
        loops->level_blocks((float *)b[BLOCKS].buf + r.first * length,
                            (float *)b[LINES].buf + 2 * r.first, b[RAMP].buf, length, r.count,
                            frame, shape);
        shape[2] = kurtosis(loops, frame + r.core, r.core_stop - r.core);
        for (int64_t i = 0; i < fading; i++) frame[i] *= fade[i], frame[end - 1 - i] *= fade[i];
        memset(frame + end, 0, (room - end) * sizeof *frame);
    }
    Py_END_ALLOW_THREADS
    return release(b, N);
}

/* See `_instants` in impulsive/metrics.py. Each energy is replaced by its instant. */
static PyObject *find_crossings(PyObject *self, PyObject *args)
{
    enum { BLOCKS, ENERGIES, N };
    Py_buffer b[N];
    if (!PyArg_ParseTuple(args, "y*w*", b + BLOCKS, b + ENERGIES)) return NULL;
    const int64_t count = COUNT(b[ENERGIES], double);
    Py_BEGIN_ALLOW_THREADS
    for (int64_t r = 0; r < count; r++) {
        const int64_t length = COUNT(b[BLOCKS], float) / count;
        const float *x = (float *)b[BLOCKS].buf + r * length;
        double *found = (double *)b[ENERGIES].buf + r, left = *found;
        *found = 0;
        for (int64_t n = 0; n < length && left > 0; n++) {
            const double own = x[n] * x[n];
            if (own > 0) *found = n + (own > left ? left / own : 1), left -= own;
        }
    }
    Py_END_ALLOW_THREADS
    return release(b, N);
}

static PyObject *correlate(PyObject *self, PyObject *args)
{
    enum { VALUES, TAPS, OUT, N };
    Py_buffer b[N];
    const Loops *loops;
    if (!PyArg_ParseTuple(args, "O&y*y*w*", parse_lanes, &loops, b + VALUES, b + TAPS, b + OUT))
        return NULL;
    const int64_t length = COUNT(b[TAPS], double), count = COUNT(b[OUT], double);
    if (COUNT(b[VALUES], double) < count + length - 1)
        return refuse(b, N, "there are too few values");
    Py_BEGIN_ALLOW_THREADS
    loops->correlate(b[VALUES].buf, b[TAPS].buf, length, b[OUT].buf, count);
    Py_END_ALLOW_THREADS
    return release(b, N);
}

static PyObject *lower_or_raise(PyObject *self, PyObject *args)
{
    enum { IN, SPLINE, OUT, N };
    Py_buffer b[N];
    const Loops *loops;
    int up;
    if (!PyArg_ParseTuple(args, "O&py*y*w*", parse_lanes, &loops, &up, b + IN, b + SPLINE, b + OUT))
        return NULL;
    const int64_t step = COUNT(b[SPLINE], float[PIECES]);
    if (!step || step % 16) return refuse(b, N, "the step is not a multiple of 16");
    const int64_t count = COUNT(b[OUT], float) / (up ? step : 1);
    if (COUNT(b[IN], float) / (up ? 1 : step) < count + PIECES - 1)
        return refuse(b, N, "there are too few samples");
    Py_BEGIN_ALLOW_THREADS
    (up ? loops->raise_rate : loops->lower_rate)(b[IN].buf, b[SPLINE].buf, step, b[OUT].buf, count);
    Py_END_ALLOW_THREADS
    return release(b, N);
}
