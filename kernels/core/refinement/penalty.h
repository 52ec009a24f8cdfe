// The penalty's terms on the knots, and their transposes.
//
// They are kept as differences. Multiplied out into stencils, a stiff penalty's rounding would
// swamp the images' evidence in single precision.
#pragma once

#include "job.h"

namespace thermopiv {

// How far a term reaches before and after its knot, along an axis with this order of difference.
TP_CONSTEXPR int reach_before(int order) { return order / 2; }
TP_CONSTEXPR int reach_after(int order) { return (order + 1) / 2; }
// The divergence reaches as a second difference does.
TP_CONSTEXPR int order_down(int term) { return term == kDivergence ? 2 : term % 4; }
TP_CONSTEXPR int order_across(int term) { return term == kDivergence ? 2 : 3 - term % 4; }

// Which lanes hold a knot whose term lies wholly on the grid.
template <class V> TP_INLINE auto term_fits(int term, int y, int x, int rows, int columns) {
    const int down = order_down(term), across = order_across(term);
    const bool row_fits = y >= reach_before(down) && y < rows - reach_after(down);
    return within<V>(x, reach_before(across), reach_after(across), row_fits ? columns : 0);
}

template <class V> TP_INLINE V share_of_penalty(const StageJob& job, int y, int x) {
    return job.in[kWalls] ? fetch<V>(job.in[kWalls] + y * job.columns + x) : splat<V>(1.0f);
}

// The spline's value at a knot, along one axis.
template <class At> TP_INLINE auto knot_value(At at) {
    return (1.0f / 6) * (at(-1) + at(1)) + (2.0f / 3) * at(0);
}

template <class V> TP_INLINE V knot_value_2d(Around<V> z) {
    return knot_value([&](int j) { return knot_value([&](int i) { return z(j, i); }); });
}

template <class V> TP_INLINE void third_differences(Around<V> z, V* terms) {
    const auto across = [&](int j) { return (z(j, 1) - z(j, 0)) - (z(j, 0) - z(j, -1)); };
    const auto down = [&](int i) { return (z(1, i) - z(0, i)) - (z(0, i) - z(-1, i)); };
    terms[0] = (z(0, 2) - z(0, -1)) - 3.0f * (z(0, 1) - z(0, 0));
    terms[1] = across(1) - across(0);
    terms[2] = down(1) - down(0);
    terms[3] = (z(2, 0) - z(-1, 0)) - 3.0f * (z(1, 0) - z(0, 0));
}

template <class V> TP_INLINE void penalty_terms(Around<V> u, Around<V> v, V (&terms)[kTerms]) {
    third_differences(u, terms);
    third_differences(v, terms + 4);
    terms[kDivergence] = 0.5f * (knot_value([&](int j) { return u(j, 1) - u(j, -1); }) +
                                 knot_value([&](int i) { return v(1, i) - v(-1, i); }));
}

// The transpose of `third_differences`; with a Sign of 1, of their taps' magnitudes.
template <int Sign, class V> TP_INLINE V third_differences_back(Around<V> first, int stride) {
    const auto term = [&](int k) { return Around<V>{first.here + k * stride, first.pitch}; };
    const Around<V> xxx = term(0), xxy = term(1), xyy = term(2), yyy = term(3);
    constexpr float s = Sign;
    const auto across = [&](int j) { return xxy(j, -1) + xxy(j, 1) + 2 * s * xxy(j, 0); };
    const auto down = [&](int i) { return xyy(-1, i) + xyy(1, i) + 2 * s * xyy(0, i); };
    const V ahead =
        xxx(0, -2) + yyy(-2, 0) + 3.0f * (xxx(0, 0) + yyy(0, 0)) + across(-1) + down(-1);
    const V behind = xxx(0, 1) + yyy(1, 0) + 3.0f * (xxx(0, -1) + yyy(-1, 0)) + across(0) + down(0);
    return ahead + s * behind;
}

}  // namespace thermopiv
