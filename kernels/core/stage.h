// What every stage shares: its arrays, and ways to read and write them.
//
// A stage is written once, as sweeps that a `Crew` makes over one pair's arrays:
//   crew.each(rows, columns, body)         body(lanes, y, x), on as many columns as `lanes` has
//   crew.sum(rows, columns, totals, body)  body(lanes, y, x, sums) adds to `totals`
//   crew.each_singly, crew.sum_singly      the same on one column at a time, without `lanes`
// A sweep sees all that the sweeps before it wrote.
#pragma once

#include "lanes.h"

namespace thermopiv {

constexpr int kInputs = 6, kMarks = 2, kOutputs = 2, kSteps = 4;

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

template <class V> constexpr int kLanesOf = sizeof(V) / sizeof(float);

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

// Masks and flags, as numbers.
template <class V> TP_INLINE V fetch_marks(const unsigned char* from) {
    if constexpr (kLanesOf<V> == 1) {
        return float(*from);
    } else {
        V x;
        TP_UNROLL
        for (int lane = 0; lane < kLanesOf<V>; ++lane) x[lane] = float(int(from[lane]));
        return x;
    }
}

template <class V, class Mask> TP_INLINE V one_if(Mask mask) { return mask ? splat<V>(1.0f) : V{}; }

// The channels of a stage's arrays at one place of its grid.
template <class V> struct Node {
    const StageJob& job;
    int place;
    TP_METHOD int at(int channel) const { return channel * job.rows * job.columns + place; }
    TP_METHOD V in(int input, int channel = 0) const {
        return fetch<V>(job.in[input] + at(channel));
    }
    TP_METHOD V marks(int input) const { return fetch_marks<V>(job.marks[input] + place); }
    TP_METHOD V out(int output, int channel) const {
        return fetch<V>(job.out[output] + at(channel));
    }
    TP_METHOD void set(int output, int channel, V x) const {
        put(job.out[output] + at(channel), x);
    }
};

template <class V> TP_INLINE Node<V> node_at(V, const StageJob& job, int y, int x) {
    return {job, y * job.columns + x};
}

// Gives a pair's numbers to an output that has no grid.
template <class Crew, int N>
TP_INLINE void report(Crew& crew, float* out, const float (&numbers)[N]) {
    crew.each_singly(1, 1, [&](int, int) {
        TP_UNROLL
        for (int k = 0; k < N; ++k) out[k] = numbers[k];
    });
}

}  // namespace thermopiv
