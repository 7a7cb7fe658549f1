/* The compiled inner loops. Each has a NumPy twin, used where this module was not built.
 * The callers check shapes and types, and every loop runs with the GIL released. */
#define PY_SSIZE_T_CLEAN
#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include "fft.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "these loops are for little-endian processors"
#endif

/* AVX2 where the processor has it. No fused multiply-add, so that all nodes give the same bits. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __has_attribute(target_clones)
#define DISPATCHED __attribute__((target_clones("avx2", "default")))
#endif
#endif
#ifndef DISPATCHED
#define DISPATCHED
#endif

/* A float32 sum of this many terms is good to 2e-5 dB at worst. */
#define PAIRS_PER_FLUSH 64

DISPATCHED static void sum_row_power(const Plan *plan, const float *row, float offset,
                                     const char *usable, int64_t n_windows, int64_t hop,
                                     const float *taper, int64_t length, double *sums)
{
    int64_t pairs = 0;
    for (int64_t next = 0; next < n_windows;) {
        const float *pair[2] = {NULL, NULL};
        for (int found = 0; found < 2 && next < n_windows; next++)
            if (usable[next]) pair[found++] = row + next * hop;
        if (!pair[0]) break;
        transform(plan, (Pair){pair[0], pair[1], taper, length, offset});
        if (++pairs % PAIRS_PER_FLUSH == 0) flush(plan, sums);
    }
    if (pairs % PAIRS_PER_FLUSH) flush(plan, sums);
}

/* Short float32 sums of the distance from the first sample: quick, and exact for a constant. */
DISPATCHED static double sum_row(const float *row, int64_t length)
{
    enum { BLOCK = 64 * LANES };
    const float first = row[0];
    double sum = (double)first * length;
    int64_t n = 0;
    for (; n + BLOCK <= length; n += BLOCK) {
        const Lanes *block = (const Lanes *)(row + n);
        Lanes partial[4] = {{0}};
        for (int j = 0; j < BLOCK / LANES; j += 4)
            UNROLLED for (int i = 0; i < 4; i++) partial[i] += block[j + i] - first;
        Lanes all = (partial[0] + partial[1]) + (partial[2] + partial[3]);
        sum += ((all[0] + all[4]) + (all[1] + all[5])) + ((all[2] + all[6]) + (all[3] + all[7]));
    }
    for (; n < length; n++) sum += (double)row[n] - first;
    return sum;
}

INLINE void decode_strided(const uint8_t *restrict raw, int64_t stride, const int width,
                           float *restrict out, int64_t frames)
{
    for (int64_t n = 0; n < frames; n++) {
        const uint8_t *bytes = raw + n * stride;
        int16_t top;
        memcpy(&top, bytes + width - 2, 2);
        out[n] = width == 2 ? top * 0x1p-15f : (top * 256 + bytes[0]) * 0x1p-23f;
    }
}

/* Mono 24-bit, four samples a step. Returns how many it did: it stays 4 bytes from the end. */
INLINE int64_t decode_packed(const uint8_t *restrict raw, float *restrict out, int64_t frames)
{
    typedef uint8_t Bytes __attribute__((vector_size(16), aligned(1), may_alias));
    typedef int32_t Words __attribute__((vector_size(16)));
    int64_t n = 0;
    for (; n + 6 <= frames; n += 4) {
        Bytes bytes = *(const Bytes *)(raw + 3 * n);
        Words words = (Words)SHUFFLE(Bytes, bytes, bytes,
                                     0, 0, 1, 2, 3, 3, 4, 5, 6, 6, 7, 8, 9, 9, 10, 11) >> 8;
        for (int i = 0; i < 4; i++) out[n + i] = words[i] * 0x1p-23f;
    }
    return n;
}

DISPATCHED static void decode_channel(const uint8_t *raw, int64_t stride, int width, float *out,
                                      int64_t frames)
{
    const int64_t done = stride == 3 ? decode_packed(raw, out, frames) : 0;
    if (stride == 2) decode_strided(raw, 2, 2, out, frames); /* a constant stride vectorises */
    else if (width == 2) decode_strided(raw, stride, 2, out, frames);
    else decode_strided(raw + done * stride, stride, 3, out + done, frames - done);
}

static PyObject *release(Py_buffer *buffers, int count)
{
    for (int i = 0; i < count; i++) PyBuffer_Release(buffers + i);
    Py_RETURN_NONE;
}

static PyObject *sum_power(PyObject *self, PyObject *args)
{
    enum { ROWS, OFFSETS, USABLE, TAPER, PASSES, TWIDDLES, LANE_TWIDDLES, PLACES, WORK, SUMS, N };
    Py_buffer b[N];
    Py_ssize_t hop, nfft;
    if (!PyArg_ParseTuple(args, "y*y*y*y*nny*y*y*y*w*w*", b + ROWS, b + OFFSETS, b + USABLE,
                          b + TAPER, &hop, &nfft, b + PASSES, b + TWIDDLES, b + LANE_TWIDDLES,
                          b + PLACES, b + WORK, b + SUMS))
        return NULL;
    const int64_t n_rows = b[OFFSETS].len / sizeof(float);
    Complex *work = (Complex *)(((uintptr_t)b[WORK].buf + 63) & ~(uintptr_t)63);
    const Plan plan = {nfft, b[PASSES].len / sizeof(Pass), b[PASSES].buf, b[TWIDDLES].buf,
                       b[LANE_TWIDDLES].buf, b[PLACES].buf, work,
                       (Lanes *)(work + padded_vectors(nfft))};
    Py_BEGIN_ALLOW_THREADS
    for (int64_t r = 0; r < n_rows; r++) {
        const int64_t row_length = b[ROWS].len / sizeof(float) / n_rows;
        const int64_t n_windows = b[USABLE].len / n_rows;
        sum_row_power(&plan, (float *)b[ROWS].buf + r * row_length, ((float *)b[OFFSETS].buf)[r],
                      (char *)b[USABLE].buf + r * n_windows, n_windows, hop, b[TAPER].buf,
                      b[TAPER].len / sizeof(float), (double *)b[SUMS].buf + r * (nfft / 2 + 1));
    }
    Py_END_ALLOW_THREADS
    return release(b, N);
}

static PyObject *sum_rows(PyObject *self, PyObject *args)
{
    enum { ROWS, SUMS, N };
    Py_buffer b[N];
    if (!PyArg_ParseTuple(args, "y*w*", b + ROWS, b + SUMS)) return NULL;
    const int64_t n_rows = b[SUMS].len / sizeof(double);
    Py_BEGIN_ALLOW_THREADS
    for (int64_t r = 0; r < n_rows; r++) {
        const int64_t length = b[ROWS].len / sizeof(float) / n_rows;
        ((double *)b[SUMS].buf)[r] = sum_row((float *)b[ROWS].buf + r * length, length);
    }
    Py_END_ALLOW_THREADS
    return release(b, N);
}

static PyObject *decode(PyObject *self, PyObject *args)
{
    enum { RAW, OUT, N };
    Py_buffer b[N];
    int width, n_channels, channel;
    if (!PyArg_ParseTuple(args, "y*iiiw*", b + RAW, &width, &n_channels, &channel, b + OUT))
        return NULL;
    const int64_t frames = b[OUT].len / sizeof(float), stride = (int64_t)width * n_channels;
    if (width < 2 || width > 3 || channel < 0 || channel >= n_channels ||
        frames * stride > b[RAW].len) {
        Py_DECREF(release(b, N));
        PyErr_SetString(PyExc_ValueError, "the bytes do not hold these 16 or 24-bit frames");
        return NULL;
    }
    Py_BEGIN_ALLOW_THREADS
    decode_channel((uint8_t *)b[RAW].buf + channel * width, stride, width, b[OUT].buf, frames);
    Py_END_ALLOW_THREADS
    return release(b, N);
}

static PyMethodDef methods[] = {
    {"sum_power", sum_power, METH_VARARGS, "Add each row's one-sided power, summed over windows."},
    {"sum_rows", sum_rows, METH_VARARGS, "The float64 sum of each float32 row."},
    {"decode", decode, METH_VARARGS, "One channel of little-endian PCM as float32."},
    {NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_loops", NULL, 0, methods};

PyMODINIT_FUNC PyInit__loops(void) { return PyModule_Create(&module); }
