// What CUDA gives a kernel, for the host compiler. Like NVRTC, it brings no standard header.
#pragma once

#include "scheduler.h"

#define __CUDACC__ 1
#define __global__
#define __device__
#define __host__
#define __shared__
#define __forceinline__ inline __attribute__((always_inline))
#define __launch_bounds__(...)

namespace emulator {

inline int lane() { return threadIdx.x % warpSize; }

// A source beyond the warp gives a thread its own value.
template <class T> T shuffle(const char* site, unsigned mask, T value, int source) {
    static_assert(sizeof(T) == 4 || sizeof(T) == 8, "CUDA shuffles 32 or 64 bits");
    unsigned long long bits = 0;
    __builtin_memcpy(&bits, &value, sizeof value);
    bits = exchange(site, mask, bits, source >= 0 && source < warpSize ? source : lane());
    __builtin_memcpy(&value, &bits, sizeof value);
    return value;
}

template <class T> struct Same {
    using type = T;
};

template <class> constexpr char kind = 'i';
template <class T> constexpr char kind<T*> = 'p';
template <> inline constexpr char kind<float> = 'f';
template <> inline constexpr char kind<double> = 'f';

template <class Kernel> struct Entry;
template <class... P> struct Entry<void (*)(P...)> {
    // The compiler's own view of the parameters, as in "p8i4f4".
    static const char* layout() {
        static char text[2 * sizeof...(P) + 1];
        [[maybe_unused]] char* end = text;
        ((*end++ = kind<P>, *end++ = '0' + sizeof(P)), ...);
        return text;
    }

    template <void (*Kernel)(P...)> static void run(void** arguments) {
        struct InOrder {  // braces evaluate from left to right
            InOrder(P... values) { Kernel(values...); }
        };
        InOrder{*static_cast<P*>(*arguments++)...};
    }
};

}  // namespace emulator

#define EMULATOR_QUOTED(text) #text
#define EMULATOR_TEXT(text) EMULATOR_QUOTED(text)
#define EMULATOR_SITE __FILE__ ":" EMULATOR_TEXT(__LINE__)

#define __syncthreads() void(emulator::count_at_barrier(EMULATOR_SITE, false))
#define __syncthreads_count(predicate) emulator::count_at_barrier(EMULATOR_SITE, predicate)
#define __syncthreads_or(predicate) int(__syncthreads_count(predicate) > 0)
#define __syncthreads_and(predicate) int(__syncthreads_count(!(predicate)) == 0)
#define __shfl_sync(mask, value, source) \
    emulator::shuffle(EMULATOR_SITE, mask, value, (source) & (warpSize - 1))
#define __shfl_xor_sync(mask, value, flipped) \
    emulator::shuffle(EMULATOR_SITE, mask, value, emulator::lane() ^ (flipped))
#define __shfl_down_sync(mask, value, delta) \
    emulator::shuffle(EMULATOR_SITE, mask, value, emulator::lane() + int(delta))
#define __shfl_up_sync(mask, value, delta) \
    emulator::shuffle(EMULATOR_SITE, mask, value, emulator::lane() - int(delta))

// One thread runs at a time, so any update is atomic.
template <class T> T atomicExch(T* place, typename emulator::Same<T>::type value) {
    const T old = *place;
    *place = value;
    return old;
}
template <class T> T atomicAdd(T* place, typename emulator::Same<T>::type value) {
    return atomicExch(place, *place + value);
}
template <class T> T atomicOr(T* place, typename emulator::Same<T>::type value) {
    return atomicExch(place, *place | value);
}
template <class T> T atomicMin(T* place, typename emulator::Same<T>::type value) {
    static_assert(emulator::kind<T> == 'i', "CUDA has it for integers alone");
    return atomicExch(place, value < *place ? value : *place);
}
template <class T> T atomicMax(T* place, typename emulator::Same<T>::type value) {
    static_assert(emulator::kind<T> == 'i', "CUDA has it for integers alone");
    return atomicExch(place, value > *place ? value : *place);
}
template <class T>
T atomicCAS(T* place, typename emulator::Same<T>::type expected,
            typename emulator::Same<T>::type value) {
    return atomicExch(place, *place == expected ? value : *place);
}

inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }

// Inline, since a call into libm costs more than the rest of a minimum filter.
static inline float fminf(float a, float b) { return a < b || b != b ? a : b; }
static inline float fmaxf(float a, float b) { return a > b || b != b ? a : b; }

extern "C" {
float sqrtf(float), logf(float), log1pf(float), expf(float), expm1f(float), powf(float, float);
float floorf(float), ceilf(float), rintf(float), fabsf(float), fmaf(float, float, float);
float sinf(float), cosf(float), atan2f(float, float);
double sqrt(double), log(double), exp(double), pow(double, double), floor(double), fabs(double);
}
