// The median of a window, and weighted sums along a line; see backends/reference/thermal.py.
#pragma once

#include "lanes.h"

namespace thermopiv {

constexpr int kLargestMedian = 9;

// Batcher's merge exchange, for any count: its steps do not depend on the values.
template <class V> TP_INLINE void sort_values(V* values, int stride, int count) {
    int top = 1;
    while (2 * top < count) top *= 2;
    for (int p = top; p > 0; p /= 2) {
        for (int q = top, r = 0, apart = p; q >= p; apart = q - p, q /= 2, r = p) {
            for (int k = r; k + apart < count; k += ((k + 1) & p) == r ? 1 : 1 + p) {
                const V a = values[k * stride], b = values[(k + apart) * stride];
                values[k * stride] = lesser(a, b);
                values[(k + apart) * stride] = greater(a, b);
            }
        }
    }
}

// Of the finite values of `at(dy, dx)`. `room` holds size * size values, `stride` apart.
template <class V, class At> TP_INLINE V window_median(int size, V* room, int stride, At at) {
    const V beyond = splat<V>(infinity());
    const int reach = size / 2;
    V count{};
    int filled = 0;
    for (int dy = -reach; dy <= reach; ++dy) {
        for (int dx = -reach; dx <= reach; ++dx) {
            const V value = at(dy, dx);
            const auto finite = magnitude(value) < beyond;
            room[filled++ * stride] = finite ? value : beyond;
            count += finite ? splat<V>(1) : V{};
        }
    }
    sort_values(room, stride, filled);
    V low = splat<V>(not_a_number()), high = low;
    for (int k = 0; k <= filled / 2; ++k) {
        low = count > float(2 * k) ? room[k * stride] : low;
        high = count >= float(2 * k) ? room[k * stride] : high;
    }
    return 0.5f * low + 0.5f * high;
}

// Adds taps[term * length + k] * at(k, n) to sums[term][n], for k from `begin` up to `end`.
template <int Terms, int N, class V, class At>
TP_INLINE void add_taps(V (&sums)[Terms][N], const float* taps, int length, int begin, int end,
                        At at) {
    for (int k = begin; k < end; ++k) {
        TP_UNROLL
        for (int n = 0; n < N; ++n) {
            const V value = at(k, n);
            TP_UNROLL
            for (int term = 0; term < Terms; ++term)
                sums[term][n] += taps[term * length + k] * value;
        }
    }
}

// The taps, centred on `place`, that fall within `size` pixels: from first_tap up to end_tap.
TP_INLINE int first_tap(int place, int length) { return greater(length / 2 - place, 0); }
TP_INLINE int end_tap(int place, int length, int size) {
    return lesser(length / 2 + size - place, length);
}

}  // namespace thermopiv
