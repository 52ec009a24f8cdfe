// B-spline interpolation weights.
#pragma once

#include "lanes.h"

namespace thermopiv {

// Whether both samples of a pixel lie in the image, if it has `room` pixels to the nearer edge.
// With a whole shift of i, the second exposure is read from +i on and the first from -i - 1 on.
template <class V> TP_INLINE auto is_within(V shift, V room) {
    return shift < room && shift >= -room;
}

// For a point t in [0, 1] past a pixel: the weights of the pixels from -Order / 2 onwards.
// Those for 1 - t are the same in reverse, so one set serves both exposures.
template <int Order, class V> TP_INLINE void spline_weights(V t, V (&w)[Order + 1]) {
    if constexpr (Order == 1) {
        w[0] = 1.0f - t;
        w[1] = t;
    } else if constexpr (Order == 3) {
        const V s = 1.0f - t, t2 = t * t, s2 = s * s;
        w[0] = s2 * (s * (1.0f / 6));
        w[1] = 2.0f / 3 + t2 * (0.5f * t - 1.0f);
        w[2] = 2.0f / 3 + s2 * (0.5f * s - 1.0f);
        w[3] = t2 * (t * (1.0f / 6));
    } else {
        static_assert(Order == 5, "B-splines are linear, cubic or quintic");
        // About the middle, two mirrored weights share their even and odd parts.
        const V u = t - 0.5f, u2 = u * u;
        const V outer = (u2 * (2.5f / 120) + 1.25f / 120) * u2 + 0.03125f / 120;
        const V next = (u2 * (-7.5f / 120) + 26.25f / 120) * u2 + 7.40625f / 120;
        const V even[] = {outer, next, 0.5f - outer - next};
        const V odd[] = {(u2 * (1.0f / 120) + 2.5f / 120) * u2 + 0.3125f / 120,
                         (u2 * (-5.0f / 120) + 7.5f / 120) * u2 + 23.4375f / 120,
                         (u2 * (10.0f / 120) - 35.0f / 120) * u2 + 48.125f / 120};
        TP_UNROLL
        for (int k = 0; k < 3; ++k) {
            w[k] = even[k] - u * odd[k];
            w[5 - k] = even[k] + u * odd[k];
        }
    }
}

}  // namespace thermopiv
