// The ground rules of kernels/core: arithmetic that compiles as C++17 and under NVRTC.
//
// `V` is the lane type: float on the GPU, a vector of floats on the CPU. Comparing two gives
// a mask that `?:`, `&&`, `||` and `!` accept in both. NVRTC has no standard headers, so none is
// included. Everything has internal linkage, since the CPU code is built once for each
// instruction set and the linker must not mix them.
#pragma once

#ifdef __CUDACC__
#define TP_INLINE static __device__ __forceinline__
#define TP_FUNCTION TP_INLINE
#define TP_METHOD __device__ __forceinline__
#define TP_CONSTEXPR static __device__ constexpr
#define TP_UNROLL _Pragma("unroll")
#else
#define TP_INLINE static inline __attribute__((always_inline))
#define TP_FUNCTION static __attribute__((noinline))  // large, and called from several places
#define TP_METHOD inline __attribute__((always_inline))
#define TP_CONSTEXPR static constexpr
#define TP_UNROLL _Pragma("GCC unroll 32")
#endif

namespace thermopiv {

#ifdef __CUDACC__
TP_INLINE float not_a_number() { return __int_as_float(0x7fc00000); }
TP_INLINE float infinity() { return __int_as_float(0x7f800000); }
TP_INLINE float square_root(float x) { return sqrtf(x); }
TP_INLINE float logarithm(float x) { return logf(x); }
TP_INLINE float power_of_e(float x) { return expf(x); }
#else
TP_INLINE float not_a_number() { return __builtin_nanf(""); }
TP_INLINE float infinity() { return __builtin_inff(); }
TP_INLINE float square_root(float x) { return __builtin_sqrtf(x); }
TP_INLINE float logarithm(float x) { return __builtin_logf(x); }
TP_INLINE float power_of_e(float x) { return __builtin_expf(x); }
// For vectors, in cpu/simd.h.
template <class V> TP_INLINE V square_root(V x);
template <class V> TP_INLINE V logarithm(V x);
#endif

template <class V> TP_INLINE V splat(float x) { return x - V{}; }

// Both give `b` when either is NaN.
template <class V> TP_INLINE V lesser(V a, V b) { return a < b ? a : b; }
template <class V> TP_INLINE V greater(V a, V b) { return a > b ? a : b; }

template <class V> TP_INLINE V magnitude(V x) { return greater(x, -x); }
template <class V> TP_INLINE auto is_number(V x) { return x == x; }

template <class V> TP_INLINE V clamp(V x, float low, float high) {
    return lesser(greater(x, splat<V>(low)), splat<V>(high));
}

}  // namespace thermopiv
