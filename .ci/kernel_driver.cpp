// Runs every PIV operation on fixed input and prints what it gives, to compare two processors
// where one of them has no Python.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <random>
#include <vector>

#include "core/layout.h"
#include "cpu/piv/operations.h"

namespace thermopiv::baseline {
extern const PivOperations piv;
}

namespace {

using namespace thermopiv;
using baseline::piv;
using Floats = std::vector<float>;
using Bytes = std::vector<unsigned char>;

constexpr int kHeight = 263, kWidth = 277, kPixels = kHeight * kWidth, kNodes = 5;
constexpr int kPitch = (kWidth / kWidestVector + 1) * kWidestVector;

template <class T> void print(const char* stage, const std::vector<T>& values) {
    for (double value : values)
        std::isfinite(value) ? std::printf("%s %.9g\n", stage, value)
                             : std::printf("%s missing\n", stage);
}

// Two exposures of 3 x 3 px particles, which move by (2, 1). Integers are the same everywhere.
template <class T> std::vector<T> exposures() {
    std::mt19937 random(1);
    std::vector<T> frames(2 * kPixels);
    for (T& pixel : frames) pixel = T(random() % 8);
    for (int particle = 0; particle < kPixels / 20; ++particle) {
        const int at = random() % (kPixels - 4 * kWidth), light = 3 + random() % 12;
        for (int j = 0; j < 3; ++j)
            for (int i = 0; i < 3; ++i)
                for (int start : {at, kPixels + at + kWidth + 2})
                    frames[start + j * kWidth + i] += T(light << (j % 2 + i % 2));
    }
    return frames;
}

template <class T> Floats prepared(Team& team, PixelType type) {
    const std::vector<T> frames = exposures<T>(), background(2 * kPixels, 2);
    std::vector<T> lowest(kPixels, 255);
    piv.minimum(team, {type, frames.data(), lowest.data(), 2, kPixels});
    print("minimum", lowest);

    Bytes mask(kPixels);
    for (int y = 100; y < 160; ++y) std::fill_n(&mask[y * kWidth + 90], 70, 1);
    const float prefilter[] = {2.5f, -1, 0.3f, -0.05f, 6, -4, 1.3f, -0.3f};
    Floats fine(2 * (kHeight + 2 * kPad) * (kWidth + 2 * kPad));
    Floats binned(2 * (kHeight / 2 + 2 * kPad) * (kWidth / 2 + 2 * kPad));
    piv.prepare(team, {type,
                       {&frames[0], &frames[kPixels]},
                       background.data(),
                       mask.data(),
                       prefilter,
                       nullptr,
                       fine.data(),
                       binned.data(),
                       1,
                       kHeight,
                       kWidth,
                       50,
                       false});
    print("prepare", fine);
    print("prepare", binned);
    return fine;
}

// Linear interpolation from kNodes, in steps that keep every sum exact.
struct Ramp {
    std::vector<int> first;
    Floats weights;
    explicit Ramp(int outputs) {
        for (int k = 0; k < outputs; ++k) {
            const int place = k * 64 * (kNodes - 1) / outputs;
            first.push_back(place / 64);
            weights.insert(weights.end(), {1 - place % 64 / 64.f, place % 64 / 64.f});
        }
    }
    Taps taps() const { return {first.data(), weights.data(), int(first.size()), 2}; }
};

Floats warped(Team& team, const Floats& fine, int order, int strip) {
    Floats field(2 * kNodes * kNodes), shifts(2 * kNodes * kWidth), out(2 * kHeight * kPitch);
    for (int k = 0; k < int(field.size()); ++k)
        field[k] = (k < kNodes * kNodes ? 0.75f : 0.25f) + k * 7 % 11 / 32.f;
    piv.resample(team, {field.data(), shifts.data(), {}, Ramp(kWidth).taps(), 2, kNodes, kNodes});
    print("resample", shifts);
    shifts[kWidth + 30] = NAN;
    shifts[kWidth + 50] = INFINITY;
    shifts[kWidth + 70] = -1e30f;
    const Ramp down((kHeight + strip - 1) / strip);
    piv.warp(team,
             {{fine.data(), shifts.data(), down.taps(), 1, kHeight, kWidth, kNodes, order, strip},
              out.data(),
              kPitch});
    for (int y = 0; y < 2 * kHeight; ++y)  // how much is written beyond a row depends on the lanes
        std::fill_n(&out[y * kPitch + kWidth], kPitch - kWidth, 0);
    print("warp", out);
    return out;
}

void measure(Team& team, const Floats& images, int size) {
    std::vector<int> starts;
    for (int start = 0; start + size <= kHeight; start += 23) starts.push_back(start);
    const int count = int(starts.size()), nodes = count * count, radius = size / 2 - 1;
    Floats taper(size, 1), overlap;
    for (int k = 0; k < radius + 2; ++k) overlap.push_back(1 - float(k) / size);
    const WindowAxis axis{starts.data(), taper.data(), overlap.data(), count, size, radius, size};

    Floats peaks(kPeakChannels * nodes), again(peaks), field(2 * nodes), filled(field);
    Bytes masked(nodes), flags(nodes), filled_flags(nodes);
    const Windows windows{images.data(), {}, axis, axis, 1, kHeight, kWidth, kPitch};
    piv.correlate(team, {windows, nullptr, nullptr, {}, peaks.data()});
    piv.validate(team, {peaks.data(), nullptr, masked.data(), field.data(), flags.data(), 1, count,
                        count, 1, 2, 0.15f, 0.4f, false});
    piv.fill(team, {field.data(), nullptr, flags.data(), filled.data(), filled_flags.data(), 1,
                    count, count, 6});
    piv.correlate(team, {windows, peaks.data(), flags.data(), {}, again.data()});
    print("correlate", peaks);
    print("correlate", again);
    print("validate", field);
    print("validate", flags);
    print("fill", filled);
    print("fill", filled_flags);
}

}  // namespace

int main() {
    Team team(2);
    warped(team, prepared<unsigned char>(team, PixelType::kUint8), 1, 1);
    warped(team, prepared<float>(team, PixelType::kFloat32), 3, 2);
    const Floats images = warped(team, prepared<unsigned short>(team, PixelType::kUint16), 5, 4);
    for (int size : {8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256}) measure(team, images, size);
}
