// B-spline interpolation weights.
#pragma once

#include "lanes.h"

namespace thermopiv {

// Beyond any image, and still exact as an integer. A shift that is larger or NaN becomes this.
constexpr float kFarthestShift = 1e6f;

template <class V> TP_INLINE V bounded_shift(V shift) {
    return magnitude(shift) < kFarthestShift ? shift : splat<V>(kFarthestShift);
}

// Whether both samples of the pixel at `place` lie within `size` pixels. With a whole shift
// of i, the second exposure is read from +i on and the first from -i - 1 on.
template <class I> TP_INLINE auto both_inside(I whole, I place, int size) {
    return (whole ^ (whole >> 31)) < lesser(place, size - 1 - place);
}

// For a point t in [0, 1] past a pixel: the weights of the pixels from -Order / 2 onwards.
// Those for 1 - t are the same in reverse, so one set serves both exposures.
template <int Order, class V> TP_INLINE void spline_weights(V t, V (&w)[Order + 1]) {
    const V s = 1.0f - t;
    if constexpr (Order == 1) {
        w[0] = s;
        w[1] = t;
    } else if constexpr (Order == 3) {
        const V t2 = t * t, s2 = s * s;
        w[0] = s2 * (s * (1.0f / 6));
        w[1] = 2.0f / 3 + t2 * (0.5f * t - 1.0f);
        w[2] = 2.0f / 3 + s2 * (0.5f * s - 1.0f);
        w[3] = t2 * (t * (1.0f / 6));
    } else {
        static_assert(Order == 5, "B-splines are linear, cubic or quintic");
        const V t2 = t * t, s2 = s * s;
        w[0] = s2 * s2 * (s * (1.0f / 120));
        w[5] = t2 * t2 * (t * (1.0f / 120));
        w[1] = 13.0f / 60 + t * (-5.0f / 12 + t * (1.0f / 6 + t * (1.0f / 6 - t * (1.0f / 6)))) +
               5.0f * w[5];
        w[4] = 13.0f / 60 + s * (-5.0f / 12 + s * (1.0f / 6 + s * (1.0f / 6 - s * (1.0f / 6)))) +
               5.0f * w[0];
        w[2] = 0.55f + t2 * (0.25f * t2 - 0.5f) - 10.0f * w[5];
        w[3] = 0.55f + s2 * (0.25f * s2 - 0.5f) - 10.0f * w[0];
    }
}

}  // namespace thermopiv
