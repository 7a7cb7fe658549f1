/* What module.c and the loops of each vector width share. */
#include <stdint.h>
#include <string.h>

enum { MOST_LANES = 16 };

/* The tables come from fft_plan.py, and transform.h explains them. */
typedef struct {
    int paired;
    long long height, width;   /* of a window as a matrix */
    const char *down, *across; /* the radix of each pass, then a 0 */
    const float *down_twiddles, *across_twiddles;
    const int32_t *row_places; /* of each row of the result, after the passes down the columns */
    const int32_t *places;     /* of each bin in a power spectrum, or of each Hartley coefficient */
    long long size;            /* of a power spectrum as it is held, with its padding */
    const float *gains;        /* of a filter or of weightings */
    /* Room to work in. */
    float *columns, *work, *padded, *power;
} Plan;

/* The windows of one row, each `length` long and `hop` after the one before. */
typedef struct {
    const float *row, *taper;
    const char *usable;
    int64_t count, length, hop;
    int64_t finite; /* so many samples of the row are known not to be NaN */
    float offset;
} Windows;

/* The columns of `Sums` in waveform.py. The powers are of the distance from `origin`. */
typedef struct { double total, origin, powers[4], lowest, highest, clipped; } Sums;

/* `SKETCH` of audio/pcm.py. */
typedef struct { double total, peak; } Sketch;

enum { PIECES = 6 }; /* of the spline of long_filter.py */

typedef struct {
    void (*sum_power)(const Plan *, Windows, double scale, double *bins);
    void (*median_power)(const Plan *, Windows, double scale, double *bins);
    void (*weighted_power)(const Plan *, Windows, float *sums, int64_t count);
    void (*hartley)(const Plan *, Windows, float *coefficients);
    void (*convolve)(const Plan *, Windows, float *out);
    void (*sum_row)(const float *row, int64_t length, int highest_power, float full_scale, Sums *);
    void (*decode)(const uint8_t *raw, int64_t stride, int width, float *out, int64_t frames,
                   Sketch *);
    void (*sum_block)(const float *block, const float *ramp, int64_t length, double sums[3]);
    void (*level_blocks)(const float *blocks, const float *lines, const float *ramp, int64_t length,
                         int64_t count, float *out, double extremes[2]);
    void (*correlate)(const double *, const double *taps, int64_t length, double *, int64_t count);
    void (*lower_rate)(const float *, const float *spline, int64_t step, float *, int64_t count);
    void (*raise_rate)(const float *, const float *spline, int64_t step, float *, int64_t count);
} Loops;

extern const Loops loops_of_4, loops_of_8, loops_of_16;
