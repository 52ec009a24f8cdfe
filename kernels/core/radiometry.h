// From counts to kelvin; see backends/reference/thermal.py.
//
// `Real` is double, or float for a pixel that then passes `is_precise`: at a low emissivity the
// surface's share is a small difference of large signals.
// The code has no branch on a pixel's value, so that the compiler vectorises a loop over it.
#pragma once

#include "lanes.h"

namespace thermopiv {

enum TemperatureFlag {
    kBelowRange = 1,
    kAboveRange = 2,
    kNoSolution = 4,
    kMended = 8,
    kSaturated = 16,
    kUnreadableFrame = 32
};

enum Condition { kReflected, kAir, kWindow, kThroughAir, kThroughWindow, kConditions };

#ifdef __CUDACC__
TP_INLINE double exponential(double x) { return exp(lesser(200.0, x)); }
TP_INLINE double over_log_ratio(double x, double a, double b) { return x / log(a / b); }
#else
// In cpu/thermal/elementary.h.
TP_INLINE double exponential(double x);
TP_INLINE float exponential(float x);
TP_INLINE double over_log_ratio(double x, double a, double b);
#endif

template <class Real> struct Sensor {
    Real r, b, f, o, emissivity, reflectance;
};

// What lies between the surface and the camera in one frame. Coldness is 1 / temperature.
template <class Real> struct Path {
    Real transmission, air_share, window_share;
    Real reflected_coldness, air_coldness, window_coldness;
};

// One pixel behind one path: counts + offset = scale / (exp(B / T) - F).
template <class Real> struct Response {
    Real scale, offset;
};

struct Limits {
    float coldest, hottest, fewest, most;
};

template <class Real> TP_INLINE Path<Real> path_of(const double* conditions) {
    const double air = conditions[kThroughAir], window = conditions[kThroughWindow];
    const auto coldness = [&](bool used, Condition which) {
        return Real(1 / conditions[used ? which : kReflected]);
    };
    return {Real(air * window),         Real(window * (1 - air)), Real(1 - window),
            coldness(true, kReflected), coldness(air != 1, kAir), coldness(window != 1, kWindow)};
}

// Whether this frame's row of conditions equals the one before, so that its Response still holds.
TP_INLINE bool repeats(const double* conditions) {
    bool same = true;
    for (int k = 0; k < kConditions; ++k) same &= conditions[k] == conditions[k - kConditions];
    return same;
}

template <class Real>
TP_INLINE Response<Real> response_of(const Sensor<Real>& sensor, const Path<Real>& path) {
    // The three stray signals go over one denominator: `exponential` stops short of overflow.
    const auto divisor = [&](Real share, Real coldness) {
        const Real power = exponential(sensor.b * coldness);
        return share == 0 ? Real(1) : power - sensor.f;
    };
    const Real seen = path.transmission * sensor.emissivity;
    const Real mirrored = path.transmission * sensor.reflectance;
    const Real reflected = divisor(mirrored, path.reflected_coldness);
    const Real air = divisor(path.air_share, path.air_coldness);
    const Real window = divisor(path.window_share, path.window_coldness);
    const Real stray =
        mirrored * air * window + reflected * (path.air_share * window + path.window_share * air);
    return {seen > 0 ? sensor.r * seen : Real(not_a_number()),
            sensor.o - sensor.r * stray / (reflected * air * window)};
}

// NaN where there is no solution.
TP_INLINE float kelvin_of(float counts, const Response<double>& response, double b, double f) {
    const double signal = counts + response.offset, top = response.scale + f * signal;
    const double found = over_log_ratio(b, top, signal);
    const float kelvin = float(((signal > 0) & (top > signal)) ? found : 0.0);
    return ((kelvin > 0) & (kelvin < infinity())) ? kelvin : not_a_number();
}

// A bound on the error of a float offset, in counts per unit of rounding. It is infinite where
// the bound would not hold: exp(B / T) - F could cancel, or the denominator overflow.
TP_INLINE float offset_doubt(const Sensor<float>& sensor, const Path<float>& path, float offset) {
    const float a = path.reflected_coldness, b = path.air_coldness, c = path.window_coldness;
    const float least = sensor.b * lesser(lesser(b, c), a),
                most = sensor.b * greater(greater(b, c), a);
    const float doubt =
        2 * magnitude(sensor.o) + magnitude(sensor.o - offset) * (3 * most + 10) + 1e-20f;
    const bool usual = (magnitude(sensor.f - 1) <= 1) & (sensor.r > 0) & (sensor.r < 1e30f);
    return (usual & (least > 1.5f) & (most < 20)) ? doubt : infinity();
}

// Whether T = B / log, found in float, is a solution and within 0.0003 K, which is 5000 units of
// rounding. Its error is at most T (5 + (5 + doubt / signal) / log) units.
TP_INLINE bool is_precise(float kelvin, float log, float signal, float doubt) {
    const float spare = (1000 - kelvin) * log - kelvin;
    return (lesser(signal, log) > 0) & (0.2f * doubt * kelvin < spare * signal);
}

TP_INLINE bool is_within(float kelvin, float counts, const Limits& limits) {
    return (kelvin >= limits.coldest) & (kelvin <= limits.hottest) & (counts >= limits.fewest) &
           (counts <= limits.most);
}

TP_INLINE int temperature_flags(float kelvin, float counts, const Limits& limits) {
    return (((kelvin < limits.coldest) | (counts < limits.fewest)) ? kBelowRange : 0) |
           (((kelvin > limits.hottest) | (counts > limits.most)) ? kAboveRange : 0) |
           (is_number(kelvin) ? 0 : kNoSolution);
}

}  // namespace thermopiv
