// What the stages of the spline refinement share. backends/reference/refinement defines each.
//
// A stage is written once, as sweeps that a `Crew` makes over one pair's arrays:
//   crew.each(rows, columns, body)         body(lanes, y, x), on as many columns as `lanes` has
//   crew.sum(rows, columns, totals, body)  body(lanes, y, x, sums) adds to `totals`
//   crew.each_singly, crew.sum_singly      the same on one column at a time, without `lanes`
// A sweep sees all that the sweeps before it wrote.
#pragma once

#include "../lanes.h"

namespace thermopiv {

constexpr int kCell = 4;    // px between knots
constexpr int kMargin = 2;  // knots beyond the image, on each side
constexpr int kTerms = 9;   // of the penalty: four third differences of u, four of v, divergence
constexpr int kDivergence = 8;
constexpr float kLeastInformation = 1e-3f;  // a knot, in 1/px²; keeps blank regions solvable

constexpr int kInputs = 6, kMarks = 2, kOutputs = 2, kSteps = 4;
constexpr int kWalls = 5;  // the input that holds them

// The arrays of one pair, and the size of the grid that the stage works on.
struct StageJob {
    const float* in[kInputs];
    const unsigned char* marks[kMarks];  // the inputs that are bytes: masks and flags
    const float* table;
    float* out[kOutputs];
    unsigned char* marks_out;
    int rows, columns;
    int pitch;          // of the rows of warped images
    int steps[kSteps];  // distances on the grid, none negative
    int common;         // a bit for each input, and then each of the marks, that the pairs share
};

TP_CONSTEXPR int cells_of(int pixels) { return (pixels + kCell - 1) / kCell; }

template <class V> constexpr int kLanesOf = sizeof(V) / sizeof(float);

// Of two vectors that lie end to end, every second lane; and the reverse, one half at a time.
template <int Odd> TP_INLINE float alternate(float low, float high) { return Odd ? high : low; }
template <int High> TP_INLINE float zipped(float even, float odd) { return High ? odd : even; }
#ifndef __CUDACC__
// For vectors, in cpu/simd.h.
template <int Odd, class V> TP_INLINE V alternate(V low, V high);
template <int High, class V> TP_INLINE V zipped(V even, V odd);
#endif

template <class V> TP_INLINE V fetch(const float* from) {
#ifdef __CUDACC__
    return *from;
#else
    V x;
    __builtin_memcpy(&x, from, sizeof x);
    return x;
#endif
}

template <class V> TP_INLINE void put(float* to, V x) {
#ifdef __CUDACC__
    *to = x;
#else
    __builtin_memcpy(to, &x, sizeof x);
#endif
}

// Which lanes, from column x on, lie `before` columns from the start and `after` from the end.
template <class V> TP_INLINE auto within(int x, int before, int after, int columns) {
    V place{};
    if constexpr (kLanesOf<V> > 1) {
        TP_UNROLL
        for (int lane = 0; lane < kLanesOf<V>; ++lane) place[lane] = float(lane);
    }
    return place >= float(before - x) && place < float(columns - after - x);
}

template <class V> TP_INLINE V or_zero(V x) { return is_number(x) ? x : V{}; }

// A plane as seen from one place in it.
template <class V> struct Around {
    const float* here;
    int pitch;
    TP_METHOD V operator()(int down, int across) const {
        return fetch<V>(here + down * pitch + across);
    }
};

// The warped pair as seen from one pixel. Both are NaN where either is missing.
template <class V> struct Exposures {
    Around<V> a, b;
    TP_METHOD V mean(int down, int across) const {
        return 0.5f * (a(down, across) + b(down, across));
    }
    TP_METHOD V difference(int down, int across) const { return b(down, across) - a(down, across); }
};

// Of the warped pair, which is a stage's first input.
template <class V> TP_INLINE Exposures<V> exposures_at(const StageJob& job, int y, int x) {
    const float* a = job.in[0] + y * job.pitch + x;
    return {{a, job.pitch}, {a + job.rows * job.pitch, job.pitch}};
}

// The rows from which a pair's statistics are taken: at most about 65,000 pixels.
struct Sample {
    int border, step, rows, columns;
    TP_METHOD int y(int row) const { return border + row * step; }
    TP_METHOD int x(int column) const { return border + column; }
};

TP_INLINE Sample sample_of(const StageJob& job, int border) {
    const int step = greater(4, (job.rows * job.columns) >> 16);
    return {border, step, (greater(job.rows - 2 * border, 0) + step - 1) / step,
            greater(job.columns - 2 * border, 0)};
}

}  // namespace thermopiv
