// From counts to kelvin; see backends/reference/thermal.py.
//
// In double: at a low emissivity the surface's share is a small difference of large signals.
// The code has no branch on a pixel's value, so that the compiler vectorises a loop over it.
#pragma once

#include "lanes.h"

namespace thermopiv {

enum TemperatureFlag { kBelowRange = 1, kAboveRange = 2, kNoSolution = 4 };

enum Condition { kReflected, kAir, kWindow, kThroughAir, kThroughWindow, kConditions };

#ifdef __CUDACC__
TP_INLINE double exponential(double x) { return exp(x); }
TP_INLINE double over_log_ratio(double x, double a, double b) { return x / log(a / b); }
#else
// In cpu/thermal/elementary.h.
TP_INLINE double exponential(double x);
TP_INLINE double over_log_ratio(double x, double a, double b);
#endif

struct Sensor {
    double r, b, f, o, emissivity;
};

// What lies between the surface and the camera in one frame. Coldness is 1 / temperature.
struct Path {
    double transmission, air_share, window_share;
    double reflected_coldness, air_coldness, window_coldness;
};

// One pixel behind one path: counts + offset = scale / (exp(B / T) - F).
struct Response {
    double scale, offset;
};

struct Limits {
    float coldest, hottest, fewest, most;
};

TP_INLINE Path path_of(const double* conditions) {
    const double air = conditions[kThroughAir], window = conditions[kThroughWindow];
    Path path = {air * window, window * (1 - air), 1 - window, 0, 0, 0};
    path.reflected_coldness = 1 / conditions[kReflected];
    if (path.air_share != 0) path.air_coldness = 1 / conditions[kAir];
    if (path.window_share != 0) path.window_coldness = 1 / conditions[kWindow];
    return path;
}

// Whether this frame's row of conditions equals the one before, so that its Response still holds.
TP_INLINE bool repeats(const double* conditions) {
    bool same = true;
    for (int k = 0; k < kConditions; ++k) same &= conditions[k] == conditions[k - kConditions];
    return same;
}

TP_INLINE Response response_of(const Sensor& sensor, const Path& path) {
    // The three stray signals go over one denominator, which the bound keeps finite.
    const auto divisor = [&](double share, double coldness) {
        const double power = exponential(greater(-200.0, lesser(200.0, sensor.b * coldness)));
        return share == 0 ? 1.0 : power - sensor.f;
    };
    const double seen = path.transmission * sensor.emissivity;
    const double mirrored = path.transmission * (1 - sensor.emissivity);
    const double reflected = divisor(mirrored, path.reflected_coldness);
    const double air = divisor(path.air_share, path.air_coldness);
    const double window = divisor(path.window_share, path.window_coldness);
    const double stray =
        mirrored * air * window + reflected * (path.air_share * window + path.window_share * air);
    return {seen > 0 ? sensor.r * seen : double(not_a_number()),
            sensor.o - sensor.r * stray / (reflected * air * window)};
}

// NaN where there is no solution.
TP_INLINE float kelvin_of(float counts, const Response& response, double b, double f) {
    const double signal = counts + response.offset, top = response.scale + f * signal;
    const double found = over_log_ratio(b, top, signal);
    const float kelvin = float((signal > 0) & (top > signal) ? found : 0.0);
    return (kelvin > 0) & (kelvin < infinity()) ? kelvin : not_a_number();
}

TP_INLINE int temperature_flags(float kelvin, float counts, const Limits& limits) {
    return ((kelvin < limits.coldest) | (counts < limits.fewest) ? kBelowRange : 0) |
           ((kelvin > limits.hottest) | (counts > limits.most) ? kAboveRange : 0) |
           (is_number(kelvin) ? 0 : kNoSolution);
}

}  // namespace thermopiv
