// Filling one gap in a vector field; see backends/reference/validation.py.
#pragma once

#include "lanes.h"
#include "layout.h"

namespace thermopiv {

constexpr float kOneSidedWeight = 0.1f;
constexpr float kPredictorWeight = 0.02f;

// One pair's arrays. Each field is u and then v, (2, rows, columns); `predicted` may be null.
struct Filling {
    const float* field;
    const unsigned char* flags;
    const float* predicted;
    float* filled;
    unsigned char* filled_flags;
    int rows, columns, reach;
};

// The steps to the nearest accepted vector in one direction; 0 if there is none within reach.
TP_INLINE int steps_to_accepted(const Filling& f, int row, int column, int down, int across) {
    for (int steps = 1; steps <= f.reach; ++steps) {
        row += down;
        column += across;
        if (row < 0 || row >= f.rows || column < 0 || column >= f.columns) break;
        if (f.flags[row * f.columns + column] == 0) return steps;
    }
    return 0;
}

TP_INLINE void fill_node(const Filling& f, int row, int column) {
    const int node = row * f.columns + column, nodes = f.rows * f.columns;
    unsigned char flag = f.flags[node];
    float u = f.field[node], v = f.field[nodes + node];
    if (flag != 0) {
        float weights = u = v = 0;
        TP_UNROLL
        for (int line = 0; line < 4; ++line) {
            const int down = line > 0, across = line == 1 ? 0 : line == 3 ? -1 : 1;
            const int steps[2] = {steps_to_accepted(f, row, column, down, across),
                                  steps_to_accepted(f, row, column, -down, -across)};
            TP_UNROLL
            for (int side = 0; side < 2; ++side) {
                const int distance = steps[side], opposite = steps[1 - side];
                if (distance == 0) continue;
                const float weight = (opposite == 0 ? kOneSidedWeight : 1.0f) /
                                     (float(distance) * float(distance + opposite) *
                                      float(down * down + across * across));
                const int source =
                    node + (side ? -distance : distance) * (down * f.columns + across);
                u += weight * f.field[source];
                v += weight * f.field[nodes + source];
                weights += weight;
            }
        }
        if (weights > 0 && flag != kMasked) flag |= kReplaced;
        if (f.predicted) {
            u += kPredictorWeight * f.predicted[node];
            v += kPredictorWeight * f.predicted[nodes + node];
            weights += kPredictorWeight;
        }
        u /= greater(weights, 1e-30f);
        v /= greater(weights, 1e-30f);
    }
    f.filled[node] = u;
    f.filled[nodes + node] = v;
    f.filled_flags[node] = flag;
}

}  // namespace thermopiv
