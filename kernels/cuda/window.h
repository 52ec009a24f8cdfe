// A window's place in its batch: where its pixels, what is known of it, and its results lie.
#pragma once

#include "tile.h"

namespace thermopiv {

struct Window {
    Index pair;
    unsigned node, nodes;

    TP_METHOD WindowSums<float> load(const Tile& tile, const float* warped, int height,
                                     int width) const {
        const unsigned columns = tile.columns.count;
        const int top = tile.rows.starts[node / columns],
                  left = tile.columns.starts[node % columns];
        return load_and_sum(tile, warped + (2 * pair * height + top) * width + left, width,
                            height * width);
    }

    TP_METHOD float known_ratio(const float* peaks, const unsigned char* flags,
                                const SelfPeak<float>& self) const {
        if (!peaks || flags[pair * nodes + node]) return not_a_number();
        const float ratio = peaks[(pair * kPeakChannels + kRatio) * nodes + node];
        return self.along_x == 0 && self.along_y == 0 ? ratio : self.unless_at_zero(ratio);
    }

    TP_METHOD SelfPeak<float> self_peak(float along_x, float along_y,
                                        const float* predicted) const {
        if (!predicted) return {0, 0, along_x, along_y};
        predicted += 2 * pair * nodes + node;
        return {predicted[0], predicted[nodes], along_x, along_y};
    }

    // Of an ensemble's total.
    template <class Float> TP_METHOD Float* part(const Tile& tile, Float* total) const {
        const int values = (2 * tile.rows.radius + 3) * (2 * tile.columns.radius + 3);
        return total + Index(node) * (values + kPlaneExtras);
    }

    TP_METHOD void write_peaks(const Tile& tile, const WindowSums<float>& sums, float ratio,
                               const Candidate<float>& first, const Candidate<float>& second,
                               float* peaks) const {
        if (tile.team.rank > 0) return;
        const float area = float(tile.rows.size * tile.columns.size);
        float out[kPeakChannels];
        if (is_settled(sums, ratio))
            settled_peaks(sums, ratio, tile.full_weight(), area, out);
        else
            searched_peaks(sums, first, second, tile.full_weight(), area, out);
        peaks += pair * kPeakChannels * nodes + node;
        TP_UNROLL
        for (int k = 0; k < kPeakChannels; ++k, peaks += nodes) *peaks = out[k];
    }

    // `out` is (pairs, 2, grid rows, grid columns).
    TP_METHOD void write_scatter(const Tile& tile, const Cross<float>& c, const float (&squares)[2],
                                 float* out) const {
        if (tile.team.rank > 0) return;
        out += 2 * pair * nodes + node;
        out[0] = shift_scatter(squares[0], c.left, c.centre, c.right, 1 / tile.columns.gain[1]);
        out[nodes] = shift_scatter(squares[1], c.above, c.centre, c.below, 1 / tile.rows.gain[1]);
    }
};

}  // namespace thermopiv
