// The CPU's lane type: the widest vector of the instruction set that this file is built for.
#pragma once

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include <cstddef>
#include <cstdint>

#include "../core/lanes.h"

namespace thermopiv {

#if defined(__AVX512F__)
constexpr int kLanes = 16;
#define TP_EACH_LANE(f)                                                                            \
    f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7), f(8), f(9), f(10), f(11), f(12), f(13), f(14), \
        f(15)
#elif defined(__AVX2__)
constexpr int kLanes = 8;
#define TP_EACH_LANE(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)
#else
constexpr int kLanes = 4;
#define TP_EACH_LANE(f) f(0), f(1), f(2), f(3)
#endif

typedef float Floats __attribute__((vector_size(4 * kLanes)));
typedef int Ints __attribute__((vector_size(4 * kLanes)));  // a mask is 0 or -1 in each lane
typedef float Quad __attribute__((vector_size(16)));

TP_INLINE Ints lane_numbers() { return Ints{TP_EACH_LANE(int)}; }

TP_INLINE Floats load(const float* from) {
    Floats x;
    __builtin_memcpy(&x, from, sizeof x);
    return x;
}

TP_INLINE void store(float* to, Floats x) { __builtin_memcpy(to, &x, sizeof x); }

// Touches no more than `count` floats; the other lanes are zero.
TP_INLINE Floats load(const float* from, int count) {
    if (count >= kLanes) return load(from);
#if defined(__AVX512F__) && !defined(__SANITIZE_ADDRESS__)  // which does not see masked accesses
    return _mm512_maskz_loadu_ps(__mmask16((1 << greater(count, 0)) - 1), from);
#else
    Floats x{};
    for (int lane = 0; lane < count; ++lane) x[lane] = from[lane];
    return x;
#endif
}

TP_INLINE void store(float* to, Floats x, int count) {
    if (count >= kLanes) return store(to, x);
#if defined(__AVX512F__) && !defined(__SANITIZE_ADDRESS__)
    _mm512_mask_storeu_ps(to, __mmask16((1 << greater(count, 0)) - 1), x);
#else
    for (int lane = 0; lane < count; ++lane) to[lane] = x[lane];
#endif
}

// Calls step(first, count) along `total` floats, so that no whole vector of `out` straddles two
// cache lines. Such a store takes several times as long.
template <class Step> TP_INLINE void in_aligned_steps(const float* out, int total, Step step) {
    int k = lesser(int(-reinterpret_cast<std::uintptr_t>(out) / sizeof(float) % kLanes), total);
    step(0, k);
    for (; k + kLanes <= total; k += kLanes) step(k, kLanes);
    step(k, total - k);
}

// Bit k is set where lane k of the mask is.
TP_INLINE unsigned lane_bits(Ints mask) {
#if defined(__AVX512F__)
    return _mm512_movepi32_mask(__m512i(mask));
#elif defined(__AVX2__)
    return unsigned(_mm256_movemask_ps(__m256(mask)));
#elif defined(__SSE2__)
    return unsigned(_mm_movemask_ps(__m128(mask)));
#elif defined(__aarch64__)
    return unsigned(vaddvq_s32(int32x4_t(mask & Ints{1, 2, 4, 8})));
#else
    return unsigned((mask[0] & 1) | (mask[1] & 2) | (mask[2] & 4) | (mask[3] & 8));
#endif
}

TP_INLINE unsigned lanes_equal(Ints x, int value) {
#if defined(__AVX512F__)
    return _mm512_cmpeq_epi32_mask(__m512i(x), _mm512_set1_epi32(value));
#else
    return lane_bits(x == value);
#endif
}

// `a` in the lanes whose bit is set, and `b` in the others.
TP_INLINE Floats choose(unsigned bits, Floats a, Floats b) {
#if defined(__AVX512F__)
    return _mm512_mask_blend_ps(__mmask16(bits), b, a);
#else
    const Ints chosen = int(bits) & ((Ints{} + 1) << lane_numbers());
    return chosen != 0 ? a : b;
#endif
}

// The vectors that start at each of `Count` successive floats. May read kLanes + 8 floats.
template <int Count, int K = 0> TP_INLINE void load_sliding(const float* from, Floats (&x)[Count]) {
#if defined(__AVX512F__)
    // Every unaligned load straddles two cache lines, so shifting registers is quicker.
    const __m512i next =
        _mm512_castsi256_si512(_mm256_castps_si256(_mm256_loadu_ps(from + kLanes)));
    x[K] = K ? Floats(_mm512_maskz_alignr_epi32(0xffff, next, __m512i(x[0]), K)) : load(from);
#else
    x[K] = load(from + K);
#endif
    if constexpr (K + 1 < Count) load_sliding<Count, K + 1>(from, x);
}

// Hides a pointer's or index's origin, so that the compiler steps it instead of tabulating
// addresses.
template <class T> TP_INLINE T opaque(T place) {
    __asm__("" : "+r"(place));
    return place;
}

// Keeps a value in a register. GCC would load it again for each use, and loads are scarce.
TP_INLINE Floats held(Floats x) {
#if defined(__SSE2__)
    __asm__("" : "+v"(x));
#endif
    return x;
}

// As `greater`, for where the compiler would reuse a comparison and blend, which takes longer.
TP_INLINE Floats maximum(Floats a, Floats b) { return greater(held(a), b); }

TP_INLINE Floats keep(Ints mask, Floats x) { return Floats(mask & Ints(x)); }
TP_INLINE Floats to_floats(Ints x) { return __builtin_convertvector(x, Floats); }
TP_INLINE Ints to_ints(Floats x) { return __builtin_convertvector(x, Ints); }

// For values that fit an int.
TP_INLINE Floats round_down(Floats x) {
#if defined(__AVX512F__)
    return _mm512_maskz_roundscale_ps(0xffff, x, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC);
#elif defined(__AVX2__)
    return _mm256_floor_ps(x);
#else
    const Ints truncated = to_ints(x);
    return to_floats(truncated + (to_floats(truncated) > x));
#endif
}

TP_INLINE float sum_of_lanes(Floats x) {
    Quad sum{};
    TP_UNROLL
    for (int part = 0; part < kLanes; part += 4)
        sum += Quad{x[part], x[part + 1], x[part + 2], x[part + 3]};
    return (sum[0] + sum[1]) + (sum[2] + sum[3]);
}

template <class V> TP_INLINE V square_root(V x) {
    for (int lane = 0; lane < kLanes; ++lane) x[lane] = __builtin_sqrtf(x[lane]);
    return x;
}

// For positive, finite x: its exponent, and the series of 2 atanh for the rest.
template <class V> TP_INLINE V logarithm(V x) {
    constexpr int kRootHalf = 0x3f3504f3;
    const Ints exponent = ((Ints(x) & 0x7fffffff) - kRootHalf) >> 23;
    const Floats mantissa = Floats((Ints(x) & 0x7fffffff) - exponent * (1 << 23));
    const Floats z = (mantissa - 1.0f) / (mantissa + 1.0f), z2 = z * z;
    const Floats series =
        2.0f + z2 * (2.0f / 3 + z2 * (2.0f / 5 + z2 * (2.0f / 7 + z2 * (2.0f / 9))));
    return to_floats(exponent) * 0.6931471806f + z * series;
}

// The shuffles that transpose each four lanes of four vectors. Each is one instruction.
TP_CONSTEXPR int shuffle_source(int span, int high, int lane) {
    if (span == 1) return lane / 4 * 4 + 2 * high + lane % 4 / 2 + lane % 2 * kLanes;
    return lane / 4 * 4 + 2 * high + lane % 2 + lane % 4 / 2 * kLanes;
}

// Lane k comes from lane `TP_SOURCE(k)` of a and b, which lie end to end.
#if defined(__clang__)
#define TP_SHUFFLE(a, b) __builtin_shufflevector(a, b, TP_EACH_LANE(TP_SOURCE))
#else
#define TP_SHUFFLE(a, b) __builtin_shuffle(a, b, Ints{TP_EACH_LANE(TP_SOURCE)})
#endif

template <int Span, int High> TP_INLINE Floats interleave(Floats a, Floats b) {
#define TP_SOURCE(lane) shuffle_source(Span, High, lane)
    return TP_SHUFFLE(a, b);
#undef TP_SOURCE
}

template <int Odd, class V> TP_INLINE V alternate(V low, V high) {
#define TP_SOURCE(lane) (2 * lane + Odd)
    return TP_SHUFFLE(low, high);
#undef TP_SOURCE
}

// The sum of each two neighbouring lanes.
TP_INLINE Floats neighbours_added(Floats low, Floats high) {
#if defined(__AVX2__) && !defined(__AVX512F__)
    const Floats sums = _mm256_shuffle_ps(low, high, 0x88) + _mm256_shuffle_ps(low, high, 0xdd);
    return Floats(_mm256_permute4x64_pd(__m256d(sums), 0xd8));
#else
    return alternate<0>(low, high) + alternate<1>(low, high);
#endif
}

template <int High, class V> TP_INLINE V zipped(V even, V odd) {
#define TP_SOURCE(lane) (High * kLanes / 2 + lane / 2 + lane % 2 * kLanes)
    return TP_SHUFFLE(even, odd);
#undef TP_SOURCE
}

TP_INLINE void transpose_quads(Floats* x) {
    const Floats low[] = {interleave<1, 0>(x[0], x[1]), interleave<1, 0>(x[2], x[3])},
                 high[] = {interleave<1, 1>(x[0], x[1]), interleave<1, 1>(x[2], x[3])};
    x[0] = interleave<2, 0>(low[0], low[1]);
    x[1] = interleave<2, 1>(low[0], low[1]);
    x[2] = interleave<2, 0>(high[0], high[1]);
    x[3] = interleave<2, 1>(high[0], high[1]);
}

// Vectors are transposed in squares of this side. With AVX-512, four would take twice the loads.
constexpr int kSquare = kLanes == 16 ? 8 : 4;
typedef float SquareRow __attribute__((vector_size(4 * kSquare)));

// Row `part` of the squares that lie side by side in a vector.
TP_INLINE SquareRow square_row(Floats x, int part) {
    SquareRow row;
    __builtin_memcpy(&row, reinterpret_cast<const char*>(&x) + part * sizeof row, sizeof row);
    return row;
}

TP_INLINE void transpose_squares(Floats (&x)[kSquare]) {
    transpose_quads(x);
#if defined(__AVX512F__)
    transpose_quads(x + 4);
    TP_UNROLL
    for (int k = 0; k < 4; ++k) {
        const Floats upper = x[k], lower = x[k + 4];
#define TP_SOURCE(lane) (lane & 4 ? lane - 4 + kLanes : lane)
        x[k] = TP_SHUFFLE(upper, lower);
#undef TP_SOURCE
#define TP_SOURCE(lane) (lane & 4 ? lane + kLanes : lane + 4)
        x[k + 4] = TP_SHUFFLE(upper, lower);
#undef TP_SOURCE
    }
#endif
}

// A few floats from each lane's own place: `x[k][lane]` is `from[lane][at + k]`.
TP_INLINE void load_transposed(const float* const (&from)[kLanes], std::ptrdiff_t at,
                               Floats (&x)[kSquare]) {
    TP_UNROLL
    for (int k = 0; k < kSquare; ++k) {
#if defined(__AVX512F__)
        const __m256 low = _mm256_loadu_ps(from[k] + at), high = _mm256_loadu_ps(from[k + 8] + at);
        x[k] = _mm512_maskz_insertf32x8(0xffff, _mm512_castps256_ps512(low), high, 1);
#elif defined(__AVX2__)
        x[k] = _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(from[k] + at)),
                                    _mm_loadu_ps(from[k + 4] + at), 1);
#else
        x[k] = load(from[k] + at);
#endif
    }
    transpose_squares(x);
}

}  // namespace thermopiv
