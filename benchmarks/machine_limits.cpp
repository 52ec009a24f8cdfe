// One core's limits, for stages.py: multiply-adds a second, and bytes a second over an image.
#include <algorithm>
#include <chrono>
#include <cstdio>
#include <vector>

#include "../kernels/cpu/simd.h"

using namespace thermopiv;

template <class Work> double best_seconds(Work work) {
    double best = 1e9;
    for (int repeat = 0; repeat < 20; ++repeat) {
        const auto start = std::chrono::steady_clock::now();
        work();
        best = std::min(
            best, std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
    }
    return best;
}

int main(int count, char**) {
    constexpr int kChains = 12, kSteps = 1 << 20, kFloats = 2 << 20;
    volatile float sink;
    const double arithmetic = best_seconds([&] {
        Floats x[kChains], half = splat<Floats>(0.5f * count), sum{};
        for (int k = 0; k < kChains; ++k) x[k] = splat<Floats>(float(k));
        for (int step = 0; step < kSteps; ++step) {
            TP_UNROLL
            for (int k = 0; k < kChains; ++k) x[k] = x[k] * half + half;
        }
        for (int k = 0; k < kChains; ++k) sum += x[k];
        sink = sum_of_lanes(sum);
    });
    std::vector<float> from(kFloats, 1), to(kFloats);
    const double memory = best_seconds([&] {
        for (int k = 0; k < kFloats; k += kLanes) store(&to[k], load(&from[k]) + 1.0f);
        sink = to[count];
    });
    std::printf("%g %g\n", double(kChains) * kSteps * kLanes / arithmetic, 8.0 * kFloats / memory);
    return sink == 0;
}
