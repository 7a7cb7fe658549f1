/* The compiled inner loops. Each has a NumPy twin, used where this module was not built.
 * The callers check shapes and types, and every loop runs with the GIL released.
 * A function of vectors is first given the number of lanes to use, which is 4, 8 or 16. */
#define PY_SSIZE_T_CLEAN
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#ifdef __linux__
#include <sys/mman.h>
#endif

#include "loops.h"

#include "bands.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "these loops are for little-endian processors"
#endif

#define COUNT(buffer, type) ((int64_t)((buffer).len / sizeof(type)))

/* NULL if this processor has no such vectors. */
static const Loops *loops_of(long lanes)
{
#ifdef __x86_64__
    if (lanes == 16 && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
        return &loops_of_16;
    if (lanes == 8 && __builtin_cpu_supports("avx2")) return &loops_of_8;
#endif
    return lanes == 4 ? &loops_of_4 : NULL;
}

static int parse_lanes(PyObject *lanes, void *loops)
{
    if ((*(const Loops **)loops = loops_of(PyLong_AsLong(lanes)))) return 1;
    PyErr_SetString(PyExc_ValueError, "this processor has no vectors of that width");
    return 0;
}

static PyObject *release(Py_buffer *buffers, int count)
{
    for (int i = 0; i < count; i++) PyBuffer_Release(buffers + i);
    Py_RETURN_NONE;
}

static PyObject *refuse(Py_buffer *buffers, int count, const char *why)
{
    Py_DECREF(release(buffers, count));
    PyErr_SetString(PyExc_ValueError, why);
    return NULL;
}

/* Room for floats that starts on a line of the cache, of which the first `zeros` are 0. */
static float *room_for(int64_t count, int64_t zeros, void **to_free)
{
    const size_t size = count * sizeof(float);
    char *room = *to_free = PyMem_Malloc(size + 64);
    if (!room) return NULL;
#ifdef MADV_HUGEPAGE /* as NumPy does: a median's spectra would cost a fault for each small page */
    if (size >= 1 << 22) madvise(room + -(uintptr_t)room % 4096, size - 4096, MADV_HUGEPAGE);
#endif
    return memset(room + -(uintptr_t)room % 64, 0, zeros * sizeof(float));
}

/* The arguments are those of `FftPlan._run`. */
static PyObject *run_plan(PyObject *self, PyObject *args)
{
    enum { SUM, MEDIAN, HARTLEY, CONVOLUTION, WEIGHTED };
    enum { DOWN, ACROSS, ROW_PLACES, PLACES, ROWS, OFFSETS, USABLE, SCALES, TAPER, GAINS, OUT, N };
    Py_buffer b[N];
    const Loops *loops;
    Plan plan;
    int kind;
    long long length, hop, finite;
    if (!PyArg_ParseTuple(args, "O&ipLLLyyy*y*y*y*y*y*y*y*y*LLLy*w*", parse_lanes, &loops, &kind,
                          &plan.paired, &plan.height, &plan.width, &plan.size, &plan.down,
                          &plan.across, b + DOWN, b + ACROSS, b + ROW_PLACES, b + PLACES, b + ROWS,
                          b + OFFSETS, b + USABLE, b + SCALES, b + TAPER, &length, &hop, &finite,
                          b + GAINS, b + OUT))
        return NULL;
    plan.down_twiddles = b[DOWN].buf, plan.across_twiddles = b[ACROSS].buf;
    plan.row_places = b[ROW_PLACES].buf, plan.places = b[PLACES].buf, plan.gains = b[GAINS].buf;
    const int64_t n_rows = COUNT(b[OFFSETS], float), count = n_rows ? b[USABLE].len / n_rows : 0;
    const int64_t points = plan.height * plan.width, padding = length < points ? 2 * points : 0;
    const int64_t spectra = kind == MEDIAN ? count : kind == SUM || kind == WEIGHTED;
    void *rooms[4];
    plan.columns = room_for(2 * plan.height * MOST_LANES, 0, rooms);
    plan.work = room_for(2 * plan.size, 0, rooms + 1);
    plan.padded = room_for(kind == CONVOLUTION ? 4 * points : padding, padding, rooms + 2);
    plan.power = room_for(spectra * (plan.size + MOST_LANES) + 32, kind == SUM ? plan.size : 0,
                          rooms + 3);
    const int has_room = plan.columns && plan.work && plan.padded && plan.power;
    Py_BEGIN_ALLOW_THREADS
    for (int64_t r = 0; has_room && r < n_rows; r++) {
        const Windows windows = {(float *)((char *)b[ROWS].buf + r * (b[ROWS].len / n_rows)),
                                 b[TAPER].buf, (char *)b[USABLE].buf + r * count, count, length,
                                 hop, finite, ((float *)b[OFFSETS].buf)[r]};
        void *out = (char *)b[OUT].buf + r * (b[OUT].len / n_rows);
        const double scale = ((double *)b[SCALES].buf)[r];
        if (kind == SUM) loops->sum_power(&plan, windows, scale, out);
        else if (kind == MEDIAN) loops->median_power(&plan, windows, scale, out);
        else if (kind == HARTLEY) loops->hartley(&plan, windows, out);
        else if (kind == WEIGHTED)
            loops->weighted_power(&plan, windows, out, b[OUT].len / sizeof(float) / n_rows);
        else loops->convolve(&plan, windows, out);
    }
    Py_END_ALLOW_THREADS
    for (int i = 0; i < 4; i++) PyMem_Free(rooms[i]);
    if (has_room) return release(b, N);
    Py_DECREF(release(b, N));
    return PyErr_NoMemory();
}

static PyObject *sum_rows(PyObject *self, PyObject *args)
{
    enum { ROWS, SUMS, N };
    Py_buffer b[N];
    const Loops *loops;
    int highest_power;
    float full_scale;
    if (!PyArg_ParseTuple(args, "O&y*ifw*", parse_lanes, &loops, b + ROWS, &highest_power,
                          &full_scale, b + SUMS))
        return NULL;
    const int64_t n_rows = b[SUMS].len / sizeof(Sums);
    Py_BEGIN_ALLOW_THREADS
    for (int64_t r = 0; r < n_rows; r++) {
        const int64_t length = b[ROWS].len / sizeof(float) / n_rows;
        loops->sum_row((float *)b[ROWS].buf + r * length, length, highest_power, full_scale,
                       (Sums *)b[SUMS].buf + r);
    }
    Py_END_ALLOW_THREADS
    return release(b, N);
}

static PyObject *sum_bands(PyObject *self, PyObject *args)
{
    enum { BINS, ENDS, WEIGHTS, BANDS, N };
    Py_buffer b[N];
    Py_ssize_t n_bins;
    if (!PyArg_ParseTuple(args, "y*ny*y*w*", b + BINS, &n_bins, b + ENDS, b + WEIGHTS, b + BANDS))
        return NULL;
    const int64_t count = b[WEIGHTS].len / sizeof(double) / 2;
    Py_BEGIN_ALLOW_THREADS
    for (int64_t r = 0; r * n_bins * (int64_t)sizeof(double) < b[BINS].len; r++)
        sum_into_bands((double *)b[BINS].buf + r * n_bins, b[ENDS].buf, b[WEIGHTS].buf, count,
                       (double *)b[BANDS].buf + r * count);
    Py_END_ALLOW_THREADS
    return release(b, N);
}

/* Fill `values` from its end, where as many are known as the polynomial's order. */
static PyObject *predict_backwards(PyObject *self, PyObject *args)
{
    enum { POLYNOMIAL, VALUES, N };
    Py_buffer b[N];
    if (!PyArg_ParseTuple(args, "y*w*", b + POLYNOMIAL, b + VALUES)) return NULL;
    const double *polynomial = b[POLYNOMIAL].buf;
    double *values = b[VALUES].buf;
    const int64_t order = b[POLYNOMIAL].len / sizeof(double) - 1;
    Py_BEGIN_ALLOW_THREADS
    for (int64_t n = b[VALUES].len / sizeof(double) - order - 1; n >= 0; n--) {
        double value = 0;
        for (int64_t lag = order; lag > 0; lag--) value -= polynomial[lag] * values[n + lag];
        values[n] = value;
    }
    Py_END_ALLOW_THREADS
    return release(b, N);
}

/* The frames are in rows of one `length`, of which `before` frames came earlier. They are added to
 * the sketches of their rows. */
static PyObject *decode_rows(PyObject *self, PyObject *args)
{
    enum { RAW, OUT, SKETCHES, N };
    Py_buffer b[N];
    const Loops *loops;
    int width, n_channels, channel;
    long long length, before;
    if (!PyArg_ParseTuple(args, "O&y*iiiw*w*LL", parse_lanes, &loops, b + RAW, &width, &n_channels,
                          &channel, b + OUT, b + SKETCHES, &length, &before))
        return NULL;
    const int64_t frames = COUNT(b[OUT], float), stride = (int64_t)width * n_channels;
    if (width < 2 || width > 3 || channel < 0 || channel >= n_channels ||
        frames * stride > b[RAW].len)
        return refuse(b, N, "the bytes do not hold these 16 or 24-bit frames");
    if (before < 0 || before + frames > length * COUNT(b[SKETCHES], Sketch))
        return refuse(b, N, "the rows do not hold these frames");
    Py_BEGIN_ALLOW_THREADS
    for (int64_t n = 0, count; n < frames; n += count) {
        count = length - (before + n) % length;
        count = count < frames - n ? count : frames - n;
        loops->decode((uint8_t *)b[RAW].buf + n * stride + channel * width, stride, width,
                      (float *)b[OUT].buf + n, count,
                      (Sketch *)b[SKETCHES].buf + (before + n) / length);
    }
    Py_END_ALLOW_THREADS
    return release(b, N);
}

#include "pulse_calls.h"

static PyObject *most_lanes(PyObject *self, PyObject *unused)
{
    return PyLong_FromLong(loops_of(16) ? 16 : loops_of(8) ? 8 : 4);
}

static PyMethodDef methods[] = {
    {"most_lanes", most_lanes, METH_NOARGS, "The floats in this processor's widest vectors."},
    {"run_plan", run_plan, METH_VARARGS, "Transform each row's windows, or filter a row."},
    {"sum_rows", sum_rows, METH_VARARGS, "The sums and extremes of each float32 row."},
    {"sum_bands", sum_bands, METH_VARARGS, "The bands of each float64 spectrum."},
    {"predict_backwards", predict_backwards, METH_VARARGS, "Run a linear predictor."},
    {"decode_rows", decode_rows, METH_VARARGS, "One channel of little-endian PCM as float32."},
    {"sum_blocks", sum_blocks, METH_VARARGS, "The mean, power and tilt of each block."},
    {"cut_pulses", cut_pulses, METH_VARARGS, "Runs of blocks as frames, and their shapes."},
    {"find_crossings", find_crossings, METH_VARARGS, "Where blocks reach given energies."},
    {"correlate", correlate, METH_VARARGS, "Weighted sums of each window of float64 values."},
    {"lower_or_raise", lower_or_raise, METH_VARARGS, "Lower or raise a rate with a spline."},
    {NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_loops", NULL, 0, methods};

PyMODINIT_FUNC PyInit__loops(void) { return PyModule_Create(&module); }
