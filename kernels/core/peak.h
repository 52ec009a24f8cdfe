// From correlation values to a window's result; see backends/reference/correlation.py.
#pragma once

#include "lanes.h"
#include "layout.h"

namespace thermopiv {

constexpr float kLeastUsableShare = 0.2f;
constexpr float kLeastVariance = 1e-6f;
constexpr float kLeastBalance = 0.04f;
constexpr float kFaintVariance = 0.1f;
constexpr float kFaintSignificance = 4.0f;
constexpr float kLargestRatio = 100.0f;
constexpr float kSelfPeakRadius = 2.5f;  // px

// A correlation value and its four neighbours, each divided by its share of overlap.
template <class V> struct Cross {
    V centre, left, right, above, below;
};

// Direct sums over a window whose means are removed and that is tapered.
template <class V> struct WindowSums {
    V weight;  // of the usable pixels
    V energy_a, energy_b;
    Cross<V> at_zero;
};

// A peak of the correlation plane, at a whole shift.
template <class V> struct Candidate {
    V x, y, height;
    Cross<V> around;
};

template <class V> TP_INLINE V gaussian_offset(V before, V top, V after) {
    const auto positive = top > 0.0f;
    const V scale = 1.0f / (positive ? top : splat<V>(1.0f));
    before *= scale;
    after *= scale;
    const V lift =
        greater(greater(0.35f - 0.5f * (before + after), 0.05f - lesser(before, after)), V{});
    const V norm = 1.0f / (1.0f + lift);
    const V log_before = logarithm((before + lift) * norm);
    const V log_after = logarithm((after + lift) * norm);
    const V curvature = lesser(2.0f * (log_before + log_after), splat<V>(-1e-3f));
    return positive ? clamp((log_before - log_after) / curvature, -1.0f, 1.0f) : V{};
}

// A second peak is no lower than its four sides, and does not touch the first at (dx, dy).
template <class V> TP_INLINE V second_peak_score(V value, V sides, V dx, V dy) {
    return value >= sides && dx * dx + dy * dy > 2.5f ? value : V{};
}

// A frame that was exposed twice matches itself where the whole shift is zero, and equally either
// side of that. (u, v) is the predictor, and (along_x, along_y) the flow's rough direction.
template <class V> struct SelfPeak {
    V u, v;
    float along_x, along_y;

    TP_METHOD auto allows(V x, V y) const {
        x += u;
        y += v;
        return x * x + y * y > kSelfPeakRadius * kSelfPeakRadius &&
               x * along_x + y * along_y > 0.0f;
    }

    // Direct sums cannot tell the frame's own peak from the flow's, so there the ratio is unknown.
    TP_METHOD V unless_at_zero(V known_ratio) const {
        return allows(V{}, V{}) ? known_ratio : splat<V>(not_a_number());
    }
};

template <class V> TP_INLINE auto has_texture(const WindowSums<V>& sums, float full_weight) {
    return sums.weight >= kLeastUsableShare * full_weight &&
           lesser(sums.energy_a, sums.energy_b) >
               kLeastVariance * sums.weight + kLeastBalance * greater(sums.energy_a, sums.energy_b);
}

// Whether a window can do without its FFT. `known_ratio` is NaN unless it was accepted before.
template <class V> TP_INLINE auto is_settled(const WindowSums<V>& sums, V known_ratio) {
    const Cross<V>& c = sums.at_zero;
    const V flank = greater(greater(c.left, c.right), greater(c.above, c.below));
    return is_number(known_ratio) && c.centre > greater(flank, V{});
}

template <class V>
TP_INLINE void finish_peaks(const WindowSums<V>& sums, V height, float full_weight, float area,
                            V (&out)[kPeakChannels]) {
    out[kHeight] = clamp(height / square_root(sums.energy_a * sums.energy_b), 0.0f, 1.0f);
    out[kSignificance] = out[kHeight] * square_root(sums.weight * (area / full_weight));
    const auto faint = lesser(sums.energy_a, sums.energy_b) < kFaintVariance * sums.weight;
    out[kSignificance] =
        faint ? lesser(out[kSignificance], splat<V>(kFaintSignificance)) : out[kSignificance];
    const auto textured = has_texture(sums, full_weight);
    TP_UNROLL
    for (int k = 0; k < kPeakChannels; ++k) out[k] = textured ? out[k] : splat<V>(not_a_number());
}

// The result of a window that is settled, or has no texture.
template <class V>
TP_INLINE void settled_peaks(const WindowSums<V>& sums, V known_ratio, float full_weight,
                             float area, V (&out)[kPeakChannels]) {
    const Cross<V>& c = sums.at_zero;
    out[kU] = gaussian_offset(c.left, c.centre, c.right);
    out[kV] = gaussian_offset(c.above, c.centre, c.below);
    out[kSecondU] = out[kSecondV] = splat<V>(not_a_number());
    out[kRatio] = known_ratio;
    finish_peaks(sums, c.centre, full_weight, area, out);
}

// The result of a window whose plane was searched. With no second peak, its height is 0.
template <class V>
TP_INLINE void searched_peaks(const WindowSums<V>& sums, const Candidate<V>& first,
                              const Candidate<V>& second, float full_weight, float area,
                              V (&out)[kPeakChannels]) {
    const auto zero = first.x == 0.0f && first.y == 0.0f;
    const Cross<V>&direct = sums.at_zero, &plane = first.around, &other = second.around;
    const V top = zero ? direct.centre : plane.centre;
    out[kU] = first.x + gaussian_offset(zero ? direct.left : plane.left, top,
                                        zero ? direct.right : plane.right);
    out[kV] = first.y + gaussian_offset(zero ? direct.above : plane.above, top,
                                        zero ? direct.below : plane.below);
    const V missing = second.height > 0.0f ? V{} : splat<V>(not_a_number());
    out[kSecondU] = missing + second.x + gaussian_offset(other.left, other.centre, other.right);
    out[kSecondV] = missing + second.y + gaussian_offset(other.above, other.centre, other.below);
    const V ratio = first.height / greater(second.height, first.height * (1 / kLargestRatio));
    out[kRatio] = first.height > 0.0f ? ratio : splat<V>(1.0f);
    finish_peaks(sums, zero ? direct.centre : first.height, full_weight, area, out);
}

}  // namespace thermopiv
