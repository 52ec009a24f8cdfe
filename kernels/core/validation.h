// The normalised median test; see backends/reference/validation.py.
#pragma once

#include "lanes.h"
#include "layout.h"

namespace thermopiv {

constexpr float kLeastSignificance = 3.0f;
constexpr float kStrongSignificance = 5.0f;
constexpr float kStrongRatio = 1.5f;
constexpr float kLeastNeighbours = 3.0f;
constexpr float kEdgeNeighbours = 5.0f;
constexpr float kEdgeShare = 0.6f;

struct OutlierTest {
    float threshold, noise, weak_spread;
};

template <class V> struct Vector {
    V u, v;
};

template <class V> TP_INLINE void order(V& low, V& high) {
    const V least = lesser(low, high);
    high = greater(low, high);
    low = least;
}

// The median of the `count` values that are not NaN. Batcher's network of 19 exchanges.
template <class V> TP_INLINE V median_of_eight(const V (&values)[8], V count) {
    V x[8];
    TP_UNROLL
    for (int k = 0; k < 8; ++k) x[k] = lesser(values[k], splat<V>(infinity()));
    order(x[0], x[1]), order(x[2], x[3]), order(x[4], x[5]), order(x[6], x[7]);
    order(x[0], x[2]), order(x[1], x[3]), order(x[4], x[6]), order(x[5], x[7]);
    order(x[1], x[2]), order(x[5], x[6]);
    order(x[0], x[4]), order(x[1], x[5]), order(x[2], x[6]), order(x[3], x[7]);
    order(x[2], x[4]), order(x[3], x[5]);
    order(x[1], x[2]), order(x[3], x[4]), order(x[5], x[6]);
    V low = x[0], high = x[0];
    TP_UNROLL
    for (int k = 1; k <= 4; ++k) {
        low = count > float(2 * k) ? x[k] : low;
        high = count >= float(2 * k) ? x[k] : high;
    }
    return 0.5f * (low + high);
}

template <class V>
TP_INLINE void median_and_spread(const V (&values)[8], V count, V& median, V& spread) {
    median = median_of_eight(values, count);
    V residuals[8], largest = V{};
    TP_UNROLL
    for (int k = 0; k < 8; ++k) {
        residuals[k] = magnitude(values[k] - median);
        largest = greater(residuals[k], largest);
    }
    spread = count > kEdgeNeighbours ? median_of_eight(residuals, count) : kEdgeShare * largest;
}

TP_INLINE bool is_measured(float significance, bool masked) {
    return !masked && significance >= kLeastSignificance;
}

// The first peak's vector, or else the second's, or NaN if neither fits the neighbours'
// first peaks. Whatever was not measured is NaN.
template <class V>
TP_INLINE Vector<V> accepted_vector(Vector<V> first, Vector<V> second, V significance, V ratio,
                                    const V (&around_u)[8], const V (&around_v)[8],
                                    const OutlierTest& test) {
    V count = V{};
    TP_UNROLL
    for (int k = 0; k < 8; ++k) count += is_number(around_u[k]) ? splat<V>(1.0f) : V{};
    Vector<V> median, spread;
    median_and_spread(around_u, count, median.u, spread.u);
    median_and_spread(around_v, count, median.v, spread.v);
    const auto testable = count >= kLeastNeighbours;
    const auto agrees = [&](Vector<V> vector, V most_spread) {
        const V u = (vector.u - median.u) / (lesser(spread.u, most_spread) + test.noise);
        const V v = (vector.v - median.v) / (lesser(spread.v, most_spread) + test.noise);
        return testable && u * u + v * v <= test.threshold * test.threshold;
    };
    const auto strong = significance >= kStrongSignificance && ratio >= kStrongRatio;
    const V weak_spread = splat<V>(test.weak_spread), none = splat<V>(not_a_number());
    const auto first_fits =
        agrees(first, strong ? splat<V>(infinity()) : weak_spread) || (strong && !testable);
    const auto second_fits = agrees(second, weak_spread);
    return {first_fits    ? first.u
            : second_fits ? second.u
                          : none,
            first_fits    ? first.v
            : second_fits ? second.v
                          : none};
}

TP_INLINE unsigned char flag_for(bool masked, float significance, float accepted_u) {
    if (masked) return kMasked;
    if (!is_measured(significance, masked)) return kNoSignal;
    return is_number(accepted_u) ? 0 : kOutlier;
}

}  // namespace thermopiv
