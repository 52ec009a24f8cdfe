// Filling one gap in a vector field; see backends/reference/validation.py.
#pragma once

#include "lanes.h"
#include "layout.h"

namespace thermopiv {

constexpr float kOneSidedWeight = 0.1f;
constexpr float kLongestLever = 1.5f;
constexpr float kPredictorWeight = 0.002f;

// One pair's arrays. Each field is u and then v, (2, rows, columns); `predicted` may be null.
struct Filling {
    const float* field;
    const unsigned char* flags;
    const float* predicted;
    float* filled;
    unsigned char* filled_flags;
    int rows, columns, reach;
};

// The nearest accepted vector in one direction.
struct End {
    int steps;  // 0 if there is none within reach
    int node;
    int further;  // the accepted node two steps beyond it, or -1
};

TP_INLINE End end_of_gap(const Filling& f, int row, int column, int down, int across) {
    const auto node_at = [&](int steps) {
        const int y = row + steps * down, x = column + steps * across;
        return y < 0 || y >= f.rows || x < 0 || x >= f.columns ? -1 : y * f.columns + x;
    };
    for (int steps = 1; steps <= f.reach; ++steps) {
        const int node = node_at(steps);
        if (node < 0) break;
        if (f.flags[node] != 0) continue;
        const int further = node_at(steps + 2);
        return {steps, node, further >= 0 && f.flags[further] == 0 ? further : -1};
    }
    return {0, -1, -1};
}

// Adds one end's share of a line to the weighted sums of u, v and 1.
TP_INLINE void add_end(const Filling& f, const End& end, const End& opposite, float step_squared,
                       float (&sums)[3]) {
    if (end.steps == 0) return;
    const float distance = float(end.steps), span = float(end.steps + opposite.steps);
    float lever = lesser(distance, kLongestLever);
    float weight = kOneSidedWeight / (distance * distance * distance * distance);
    if (opposite.steps) {
        const float t = distance / span, nearest = float(lesser(end.steps, opposite.steps));
        lever = distance / (1 + 2 * t);
        weight = (1 - t) * (1 - t) * (1 + 2 * t) /
                 (distance * float(opposite.steps) * nearest * nearest);
    }
    weight /= step_squared;
    TP_UNROLL
    for (int k = 0; k < 2; ++k) {
        const float* values = f.field + k * f.rows * f.columns;
        float slope = 0;
        if (end.further >= 0)
            slope = (values[end.node] - values[end.further]) / 2;
        else if (opposite.steps)
            slope = (values[opposite.node] - values[end.node]) / span;
        sums[k] += weight * (values[end.node] + lever * slope);
    }
    sums[2] += weight;
}

TP_INLINE void fill_node(const Filling& f, int row, int column) {
    const int node = row * f.columns + column, nodes = f.rows * f.columns;
    unsigned char flag = f.flags[node];
    float u = f.field[node], v = f.field[nodes + node];
    if (flag != 0) {
        float sums[3] = {0, 0, 0};
        TP_UNROLL
        for (int line = 0; line < 4; ++line) {
            const int down = line > 0, across = line == 1 ? 0 : line == 3 ? -1 : 1;
            const End ahead = end_of_gap(f, row, column, down, across);
            const End behind = end_of_gap(f, row, column, -down, -across);
            add_end(f, ahead, behind, line < 2 ? 1.0f : 2.0f, sums);
            add_end(f, behind, ahead, line < 2 ? 1.0f : 2.0f, sums);
        }
        if (sums[2] > 0 && flag != kMasked) flag |= kReplaced;
        if (f.predicted) {
            sums[0] += kPredictorWeight * f.predicted[node];
            sums[1] += kPredictorWeight * f.predicted[nodes + node];
            sums[2] += kPredictorWeight;
        }
        u = sums[0] / greater(sums[2], 1e-30f);
        v = sums[1] / greater(sums[2], 1e-30f);
    }
    f.filled[node] = u;
    f.filled[nodes + node] = v;
    f.filled_flags[node] = flag;
}

}  // namespace thermopiv
