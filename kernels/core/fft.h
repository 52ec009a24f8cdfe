// Butterflies for the sizes 2^k and 3 * 2^k, and the spectrum of a correlation.
//
// There is only the forward transform: the inverse is the same with the real and imaginary
// parts exchanged before and after.
#pragma once

#include "lanes.h"

namespace thermopiv {

template <class V> struct Complex {
    V re, im;
};

template <class V> TP_INLINE Complex<V> operator+(Complex<V> a, Complex<V> b) {
    return {a.re + b.re, a.im + b.im};
}

template <class V> TP_INLINE Complex<V> operator-(Complex<V> a, Complex<V> b) {
    return {a.re - b.re, a.im - b.im};
}

template <class V> TP_INLINE Complex<V> exchanged(Complex<V> z) { return {z.im, z.re}; }

template <class V> TP_INLINE Complex<V> rotated(Complex<V> z, Complex<float> by) {
    return {z.re * by.re - z.im * by.im, z.re * by.im + z.im * by.re};
}

// exp(-2 pi i k / n) by its series, for use at compile time.
TP_CONSTEXPR Complex<float> root_of_unity(int k, int n) {
    const double angle = -6.283185307179586 * (2 * k > n ? k - n : k) / n;
    double re = 0, im = 0, term = 1;
    for (int power = 0; power < 32; power += 2) {
        re += term;
        term *= angle / (power + 1);
        im += term;
        term *= -angle / (power + 2);
    }
    return {float(re), float(im)};
}

// A long transform is two stages of short ones, of this length and then of n over it.
TP_CONSTEXPR int first_radix(int n) {
    return n <= 16 ? n : n == 24 ? 6 : n <= 64 ? 8 : n == 96 ? 12 : 16;
}

template <int N, int K, class V>
TP_INLINE void join_halves(Complex<V> (&x)[N], const Complex<V> (&even)[N / 2],
                           const Complex<V> (&odd)[N / 2]) {
    Complex<V> turned = odd[K];
    if constexpr (4 * K == N) {
        turned = {odd[K].im, -odd[K].re};
    } else if constexpr (K > 0) {
        constexpr Complex<float> root = root_of_unity(K, N);
        turned = rotated(odd[K], root);
    }
    x[K] = even[K] + turned;
    x[K + N / 2] = even[K] - turned;
    if constexpr (K + 1 < N / 2) join_halves<N, K + 1>(x, even, odd);
}

// In place, in natural order and in registers.
template <int N, class V> TP_INLINE void dft(Complex<V> (&x)[N]) {
    if constexpr (N == 3) {
        const Complex<V> sum = x[1] + x[2], difference = x[1] - x[2];
        const Complex<V> middle = {x[0].re - 0.5f * sum.re, x[0].im - 0.5f * sum.im};
        const Complex<V> side = {0.8660254038f * difference.im, -0.8660254038f * difference.re};
        x[0] = x[0] + sum;
        x[1] = middle + side;
        x[2] = middle - side;
    } else if constexpr (N > 1) {
        Complex<V> even[N / 2], odd[N / 2];
        TP_UNROLL
        for (int k = 0; k < N / 2; ++k) {
            even[k] = x[2 * k];
            odd[k] = x[2 * k + 1];
        }
        dft(even);
        dft(odd);
        join_halves<N, 0>(x, even, odd);
    }
}

// With Z the transform of a + ib, gives kSpectrumScale * conj(A) B at k from Z(k) and Z(-k).
constexpr float kSpectrumScale = 4.0f;

template <class V> TP_INLINE Complex<V> cross_spectrum(Complex<V> z, Complex<V> mirror) {
    return {2.0f * (z.re * mirror.im + z.im * mirror.re),
            mirror.re * mirror.re + mirror.im * mirror.im - z.re * z.re - z.im * z.im};
}

}  // namespace thermopiv
