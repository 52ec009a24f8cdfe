// From raw frames to the images that are correlated; see backends/reference/conditioning.py.
#pragma once

#include "lanes.h"

namespace thermopiv {

constexpr int kFloorReach = 7;  // px to each side, for the morphological opening
constexpr int kPrefilterReach = 3;
constexpr int kTextureRowStep = 8;
constexpr int kTextureSegment = 64;
constexpr int kTextureLag = 4;

// Infinity marks a pixel that is not finite: a minimum filter then passes over it.
TP_INLINE float usable_value(float pixel) {
    return magnitude(pixel) < infinity() ? pixel : infinity();
}

TP_INLINE float usable_value(float pixel, float background) {
    return greater(0.0f, usable_value(pixel - background));
}

// Sums over the segments that have any texture.
struct Texture {
    float contrast, smoothness, segments;
};

// `near` and `far` sum `count` squared differences at lags of 1 and kTextureLag.
TP_INLINE void add_segment(Texture& texture, float near, float far, float count) {
    if (far > 0) {
        texture.contrast += square_root(far / (2 * count));
        texture.smoothness += greater(1 - near / far, 0.0f);
        texture.segments += 1;
    }
}

TP_INLINE float gain_for(const Texture& texture) {
    return texture.segments > 0 ? texture.segments / texture.contrast : 1.0f;
}

TP_INLINE float sharpening_for(const Texture& texture) {
    if (texture.segments == 0) return 0.0f;
    return clamp(0.8f * (texture.smoothness / texture.segments - 0.38f), 0.0f, 0.3f);
}

// `at(k)` is the pixel k places away.
template <class At> TP_INLINE auto prefilter(const float (&taps)[kPrefilterReach + 1], At at) {
    return taps[0] * at(0) + taps[1] * (at(-1) + at(1)) + taps[2] * (at(-2) + at(2)) +
           taps[3] * (at(-3) + at(3));
}

// A binned pixel from the sum of its four, compressed. Infinity becomes NaN.
template <class V> TP_INLINE V compress_bin(V sum) { return 2.0f * sum / (sum + 8.0f); }

}  // namespace thermopiv
