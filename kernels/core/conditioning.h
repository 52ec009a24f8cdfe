// From raw frames to the images that are correlated; see backends/reference/conditioning.py.
#pragma once

#include "lanes.h"

namespace thermopiv {

constexpr int kFloorReach = 7;  // px to each side, for the morphological opening
constexpr int kPrefilterReach = 3;
constexpr int kTextureRowStep = 8;
constexpr int kTextureSegment = 64;
constexpr int kTextureLag = 4;
constexpr float kMostCompression = 2.8f;
constexpr float kLeastLocalVariance = 0.1f;

// Infinity marks a pixel that is not finite: a minimum filter then passes over it.
TP_INLINE float usable_value(float pixel) {
    return magnitude(pixel) < infinity() ? pixel : infinity();
}

TP_INLINE float usable_value(float pixel, float background) {
    return greater(0.0f, usable_value(pixel - background));
}

// Sums over one segment of a row: of differences at lags of 1 (near) and kTextureLag (far).
enum SegmentSum { kNearEnergy, kFarEnergy, kLeastStep, kFarStep, kCount, kSegmentSums };

template <class V>
TP_INLINE void add_differences(V (&sums)[kSegmentSums], V here, V next, V beyond) {
    const auto usable = magnitude((next - here) + (beyond - here)) < infinity();
    const V near = usable ? magnitude(next - here) : V{},
            far = usable ? magnitude(beyond - here) : V{};
    sums[kNearEnergy] += near * near;
    sums[kFarEnergy] += far * far;
    sums[kLeastStep] += lesser(near, far);
    sums[kFarStep] += far;
    sums[kCount] += usable ? splat<V>(1.0f) : V{};
}

// Sums over the segments that have any texture.
enum TextureSum { kContrast, kSmoothness, kRoughness, kDensity, kSegments, kTextureSums };

TP_INLINE void add_segment(float (&texture)[kTextureSums], const float (&sums)[kSegmentSums]) {
    if (!(sums[kFarEnergy] > 0)) return;
    const float contrast = square_root(sums[kFarEnergy] / (2 * sums[kCount]));
    texture[kContrast] += contrast;
    texture[kSmoothness] += greater(1 - sums[kNearEnergy] / sums[kFarEnergy], 0.0f);
    texture[kRoughness] += sums[kLeastStep] / (sums[kCount] * contrast);
    texture[kDensity] += sums[kFarStep] / (sums[kCount] * contrast);
    texture[kSegments] += 1;
}

// What is done to one image.
struct Treatment {
    float taps[kPrefilterReach + 1];
    float gain, cap, compression, restoring_gain;
};

TP_INLINE float ramp(float x, float zero, float one) {
    return clamp((x - zero) / (one - zero), 0.0f, 1.0f);
}

// `given` is null, or the pair's compression, which then goes without sharpening.
TP_INLINE Treatment treatment_for(const float (&texture)[kTextureSums], const float* prefilter,
                                  float cap, const float* given) {
    float gain = 1, compression = 0, sharpening = 0;
    if (const float segments = texture[kSegments]; segments > 0) {
        const float smoothness = texture[kSmoothness] / segments;
        gain = segments / texture[kContrast];
        compression = kMostCompression * ramp(texture[kRoughness] / segments, 0.52f, 0.44f) *
                      ramp(texture[kDensity] / segments, 0.78f, 0.93f) *
                      ramp(smoothness, 0.8f, 0.35f);
        sharpening = 0.3f * ramp(smoothness + 0.04f * compression, 0.38f, 0.755f);
    }
    if (given) compression = *given, sharpening = 0;
    Treatment treatment = {{}, gain, cap, compression, 2 * square_root(1 + compression)};
    TP_UNROLL
    for (int k = 0; k <= kPrefilterReach; ++k)
        treatment.taps[k] = prefilter[k] + sharpening * prefilter[kPrefilterReach + 1 + k];
    return treatment;
}

// A pixel's height above the floor, scaled and capped. A missing one stays infinite or NaN.
TP_INLINE float scaled_particle(const Treatment& treatment, float above_floor) {
    const float scaled = treatment.gain * above_floor;
    return scaled < infinity() ? lesser(scaled, treatment.cap) : scaled;
}

TP_INLINE float compressed_particle(const Treatment& treatment, float scaled) {
    return treatment.restoring_gain * scaled /
           (1 + square_root(1 + treatment.compression * scaled));
}

// A pixel less the local mean, from sums over the usable pixels round it.
template <class V> TP_INLINE V equalized(V pixel, V count, V sum, V squares, bool normalize) {
    const V mean = sum / count;
    if (!normalize) return pixel - mean;
    return (pixel - mean) /
           square_root(greater(squares / count - mean * mean, V{}) + kLeastLocalVariance);
}

// `at(k)` is the pixel k places away.
template <class At> TP_INLINE auto prefilter(const float (&taps)[kPrefilterReach + 1], At at) {
    return taps[0] * at(0) + taps[1] * (at(-1) + at(1)) + taps[2] * (at(-2) + at(2)) +
           taps[3] * (at(-3) + at(3));
}

// A binned pixel from the sum of its four, compressed. Infinity becomes NaN.
template <class V> TP_INLINE V compress_bin(V sum) { return 2.0f * sum / (sum + 8.0f); }

}  // namespace thermopiv
