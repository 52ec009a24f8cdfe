// exp and log in plain arithmetic, which the compiler vectorises where it cannot a call to libm.
#pragma once

#include "../../core/lanes.h"

namespace thermopiv {

using Bits = unsigned long long;

constexpr double kLn2 = 0.6931471805599453;

template <class To, class From> TP_INLINE To same_bits(From from) {
    To to;
    __builtin_memcpy(&to, &from, sizeof to);
    return to;
}

// Within 1e-11 relative, with x held to +-200. NaN stays NaN.
TP_INLINE double exponential(double x) {
    x = greater(-200.0, lesser(200.0, x));
    constexpr double kRounder = 0x1.8p52 + 1023;  // leaves the biased exponent in the lowest bits
    const double rounded = x * (1 / kLn2) + kRounder;
    const double r = x - (rounded - kRounder) * kLn2;
    const double tail =
        1 / 120. + r * (1 / 720. + r * (1 / 5040. + r * (1 / 40320. + r * (1 / 362880.))));
    const double series = 1 + r * (1 + r * (1 / 2. + r * (1 / 6. + r * (1 / 24. + r * tail))));
    return series * same_bits<double>(same_bits<Bits>(rounded) << 52);
}

// For |x| < 80; beyond that the result means nothing.
TP_INLINE float exponential(float x) {
    constexpr float kRounder = 0x1.8p23f + 127;
    const float rounded = x * float(1 / kLn2) + kRounder;
    const float r = x - (rounded - kRounder) * float(kLn2);
    const float tail = 1 / 24.f + r * (1 / 120.f + r * (1 / 720.f + r * (1 / 5040.f)));
    const float series = 1 + r * (1 + r * (1 / 2.f + r * (1 / 6.f + r * tail)));
    return series * same_bits<float>(same_bits<unsigned>(rounded) << 23);
}

// x / ln(a / b) within 2e-8 relative, for 0 < b < a and 1e-70 < a < 1e70. Division is the slow
// step, so there is only one: a / b = 2^k (sum + gap) / (sum - gap), and ln of that fraction is a
// Pade approximant of 2 atanh(gap / sum).
TP_INLINE double over_log_ratio(double x, double a, double b) {
    const Bits k = (same_bits<Bits>(a) - same_bits<Bits>(b) + (Bits(1) << 51)) >> 52;
    const double near_a = same_bits<double>(same_bits<Bits>(b) + (k << 52));
    const double doublings = same_bits<double>(k | same_bits<Bits>(0x1p52)) - 0x1p52;
    const double gap = a - near_a, sum = a + near_a, gap2 = gap * gap, sum2 = sum * sum;
    const double top = gap * sum * (sum2 - (55 / 105.) * gap2);
    const double bottom = sum2 * sum2 + gap2 * ((9 / 105.) * gap2 - (90 / 105.) * sum2);
    return x * bottom / (doublings * kLn2 * bottom + 2 * top);
}

// ln(a / b) for positive a and b, likewise, but with the series of atanh.
TP_INLINE float log_ratio(float a, float b) {
    const unsigned power =
        (same_bits<unsigned>(a) - same_bits<unsigned>(b) + (1u << 22)) >> 23 << 23;
    const float near_a = same_bits<float>(same_bits<unsigned>(b) + power);
    const float z = (a - near_a) / (a + near_a), z2 = z * z;
    const float series = 2 + z2 * (2 / 3.f + z2 * (2 / 5.f + z2 * (2 / 7.f + z2 * (2 / 9.f))));
    return float(same_bits<int>(power)) * float(kLn2 * 0x1p-23) + z * series;
}

}  // namespace thermopiv
