// What the stages of the spline refinement share. backends/reference/refinement defines each.
#pragma once

#include "../stage.h"

namespace thermopiv {

constexpr int kCell = 4;    // px between knots
constexpr int kMargin = 2;  // knots beyond the image, on each side
constexpr int kTerms = 9;   // of the penalty: four third differences of u, four of v, divergence
constexpr int kDivergence = 8;
constexpr float kLeastInformation = 1e-3f;  // a knot, in 1/px²; keeps blank regions solvable

constexpr int kWalls = 5;  // the input that holds them

TP_CONSTEXPR int cells_of(int pixels) { return (pixels + kCell - 1) / kCell; }

// Of two vectors that lie end to end, every second lane; and the reverse, one half at a time.
template <int Odd> TP_INLINE float alternate(float low, float high) { return Odd ? high : low; }
template <int High> TP_INLINE float zipped(float even, float odd) { return High ? odd : even; }
#ifndef __CUDACC__
// For vectors, in cpu/simd.h.
template <int Odd, class V> TP_INLINE V alternate(V low, V high);
template <int High, class V> TP_INLINE V zipped(V even, V odd);
#endif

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
