// The outlier test and gap filling: one thread for each vector. Grid: (nodes, pairs).
#include "../core/filling.h"
#include "../core/validation.h"
#include "team.h"

namespace thermopiv {

__global__ void validate(const float* peaks, const float* predicted, const unsigned char* masked,
                         int masked_step, int rows, int columns, float binning, float threshold,
                         float noise, float weak_spread, float* field, unsigned char* flags) {
    const int nodes = rows * columns, node = int(thread_number());
    if (node >= nodes) return;
    const Index pair = blockIdx.y;
    const int y = node / columns, x = node % columns;
    peaks += pair * kPeakChannels * nodes;
    masked += pair * masked_step;
    const auto vector_at = [&](int j, int i, int channel) -> Vector<float> {
        const int place = j * columns + i;
        if (j < 0 || j >= rows || i < 0 || i >= columns ||
            !is_measured(peaks[kSignificance * nodes + place], masked[place]))
            return {not_a_number(), not_a_number()};
        Vector<float> vector = {binning * peaks[channel * nodes + place],
                                binning * peaks[(channel + 1) * nodes + place]};
        if (predicted) {
            vector.u += predicted[2 * pair * nodes + place];
            vector.v += predicted[(2 * pair + 1) * nodes + place];
        }
        return vector;
    };
    float around_u[8], around_v[8];
    TP_UNROLL
    for (int k = 0; k < 8; ++k) {
        const int place = k + (k >= 4);
        const Vector<float> neighbour = vector_at(y + place / 3 - 1, x + place % 3 - 1, kU);
        around_u[k] = neighbour.u;
        around_v[k] = neighbour.v;
    }
    const float significance = peaks[kSignificance * nodes + node];
    const Vector<float> accepted = accepted_vector(
        vector_at(y, x, kU), vector_at(y, x, kSecondU), significance, peaks[kRatio * nodes + node],
        around_u, around_v, {threshold, noise, weak_spread});
    field[2 * pair * nodes + node] = accepted.u;
    field[(2 * pair + 1) * nodes + node] = accepted.v;
    flags[pair * nodes + node] = flag_for(masked[node], significance, accepted.u);
}

__global__ void fill(const float* field, const unsigned char* flags, const float* predicted,
                     int rows, int columns, int reach, float* filled, unsigned char* filled_flags) {
    const int node = int(thread_number());
    if (node >= rows * columns) return;
    const Index first = Index(blockIdx.y) * rows * columns;
    fill_node({field + 2 * first, flags + first, predicted ? predicted + 2 * first : nullptr,
               filled + 2 * first, filled_flags + first, rows, columns, reach},
              node / columns, node % columns);
}

}  // namespace thermopiv
