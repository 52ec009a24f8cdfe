// The random error of a vector, by correlation statistics; see backends/reference/correlation.py.
#pragma once

#include "fft.h"
#include "peak.h"

namespace thermopiv {

constexpr int kScatterBox = 3;  // px over which the imbalances of a particle are correlated
constexpr float kScatterProbe = 0.02f;

// What two adjacent pixels of a + ib add to the difference between the peak's flanks.
template <class V> TP_INLINE V imbalance(Complex<V> here, Complex<V> next) {
    return here.re * next.im - next.re * here.im;
}

// `squares` sums the squared totals of every box of imbalances that touches the window.
template <class V> TP_INLINE V shift_scatter(V squares, V before, V top, V after, float overlap) {
    const V flank = 0.5f * (before + after), probe = kScatterProbe * top;
    const V slope = gaussian_offset(flank - 0.5f * probe, top, flank + 0.5f * probe) / probe;
    return top > 0.0f ? slope * square_root(squares) * (1 / (kScatterBox * overlap))
                      : splat<V>(not_a_number());
}

}  // namespace thermopiv
