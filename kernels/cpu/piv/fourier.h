// Transforms of real lines, one line in each lane, for the sizes 2^k and 3 * 2^k.
//
// A real line of 16 stays in AVX2's registers, where a complex one would not.
#pragma once

#include "../../core/fft.h"
#include "../parallel.h"
#include "../simd.h"

namespace thermopiv {
namespace {

constexpr int kLongestInRegisters = 32;

// With the cosine factored out, a butterfly is six multiply-adds.
template <int N> struct Twiddles {
    float cosine[N / 4 + 1], tangent[N / 4 + 1];
    constexpr Twiddles() : cosine(), tangent() {
        for (int k = 0; 4 * k < N; ++k) {
            const Complex<float> root = root_of_unity(k, N);
            cosine[k] = root.re;
            tangent[k] = -root.im / root.re;
        }
    }
};

template <int N> TP_INLINE void join_lines(const Floats* even, const Floats* odd, Floats* out) {
    constexpr int kHalf = N / 2;
    static constexpr Twiddles<N> twiddles;
    out[0] = even[0] + odd[0];
    out[kHalf] = even[0] - odd[0];
    if constexpr (N % 4 == 0) {
        out[N / 4] = even[N / 4];
        out[N - N / 4] = odd[N / 4];
    }
    TP_UNROLL
    for (int k = 1; k < (N + 3) / 4; ++k) {
        const float cosine = twiddles.cosine[k], tangent = twiddles.tangent[k];
        const Floats turned_cosines = odd[k] - tangent * odd[kHalf - k],
                     turned_sines = odd[kHalf - k] + tangent * odd[k];
        out[k] = even[k] + cosine * turned_cosines;
        out[kHalf - k] = even[k] - cosine * turned_cosines;
        out[N - k] = cosine * turned_sines + even[kHalf - k];
        out[kHalf + k] = cosine * turned_sines - even[kHalf - k];
    }
}

template <int N, int Step = 1, int First = 0, class In>
TP_INLINE void short_dft(In in, Floats* out) {
    if constexpr (N == 1) {
        out[0] = in(First);
    } else if constexpr (N == 3) {
        const Floats a = in(First), b = in(First + Step), c = in(First + 2 * Step);
        out[0] = a + (b + c);
        out[1] = a - 0.5f * (b + c);
        out[2] = 0.8660254038f * (b - c);
    } else {
        Floats even[N / 2], odd[N / 2];
        short_dft<N / 2, 2 * Step, First>(in, even);
        short_dft<N / 2, 2 * Step, First + Step>(in, odd);
        join_lines<N>(even, odd, out);
    }
}

template <int N>
__attribute__((noinline, flatten)) void long_dft(const Floats* in, Index step,
                                                 Floats* __restrict out) {
    if constexpr (N <= kLongestInRegisters) {
        short_dft<N>([&](int k) { return held(in[k * step]); }, out);
    } else {
        Floats even[N / 2], odd[N / 2];
        long_dft<N / 2>(in, 2 * step, even);
        long_dft<N / 2>(in + step, 2 * step, odd);
        join_lines<N>(even, odd, out);
    }
}

// Gives the sum with the k-th cosine at k, and that with the k-th sine at N - k.
// Each `in(k)` is called once, and all before `out` is written.
template <int N, class In> TP_INLINE void real_dft(In in, Floats* out) {
    if constexpr (N <= kLongestInRegisters) {
        short_dft<N>(in, out);
    } else {
        Floats line[N];
        for (int k = 0; k < N; ++k) line[k] = in(k);
        long_dft<N>(line, 1, out);
    }
}

// Hartley's transform, which is its own inverse but for a factor N. `put(k, value)` gets the
// values from k = -N / 2 to N / 2, of which the two ends are the same.
template <int N, class Put> TP_INLINE void hartley(const Floats* in, Put put) {
    Floats sums[N];
    real_dft<N>([&](int k) { return held(in[k]); }, sums);
    put(0, sums[0]);
    put(N / 2, sums[N / 2]);
    put(-N / 2, sums[N / 2]);
    TP_UNROLL
    for (int k = 1; k < N / 2; ++k) {
        put(k, sums[k] + sums[N - k]);
        put(-k, sums[k] - sums[N - k]);
    }
}

// A window's sums with a cosine or sine along x, times one along y, at one pair of frequencies.
struct Quartet {
    Floats cos_cos, cos_sin, sin_cos, sin_sin;
};

// The Hartley spectrum of the correlation. In place of a sine, the frequency is negative.
TP_INLINE Quartet correlated(const Quartet& a, const Quartet& b) {
    const auto wave_up = [](const Quartet& q) -> Complex<Floats> {
        return {q.cos_cos - q.sin_sin, q.sin_cos + q.cos_sin};
    };
    const auto wave_down = [](const Quartet& q) -> Complex<Floats> {
        return {q.cos_cos + q.sin_sin, q.sin_cos - q.cos_sin};
    };
    const auto conjugate_product = [](Complex<Floats> p, Complex<Floats> q) -> Complex<Floats> {
        return {p.re * q.re + p.im * q.im, p.re * q.im - p.im * q.re};
    };
    const auto up = conjugate_product(wave_up(a), wave_up(b)),
               down = conjugate_product(wave_down(a), wave_down(b));
    return {down.re + up.im, up.re + down.im, up.re - down.im, down.re - up.im};
}

}  // namespace
}  // namespace thermopiv
