// Conditioning the images for the fit: how far to compress them, and a filter that whitens them.
#pragma once

#include "../layout.h"
#include "job.h"

namespace thermopiv {

constexpr float kLeastKnee = 0.06f, kKneeOverNoise = 20.0f, kInterpolationNoise = 0.05f;
constexpr int kLags = 7, kFrequencies = 16, kTaps = 4;  // along each axis, from zero
constexpr int kLowFrequencies = 4;
constexpr float kNoiseFloor = 1e-5f, kUnaliased = 0.05f, kAliased = 0.08f;
// The table: the cosine transform of the lags, that of the frequencies, and the low pass.
constexpr int kSynthesis = kFrequencies * kLags, kLowPass = kSynthesis + kTaps * kFrequencies;
constexpr int kWhiteningTable = kLowPass + kFrequencies;
constexpr int kSpectrum = kFrequencies * kFrequencies;
constexpr int kWhiteningScratch = 2 * kLags * kLags + 3 * kSpectrum;

// warped -> compression
template <class Crew> TP_FUNCTION void choose_compression(Crew& crew, const StageJob& job) {
    const Sample sample = sample_of(job, 1);
    float ceiling = infinity(), noise = 0;
    for (int round = 0; round < 3; ++round) {
        float totals[3];
        crew.sum(sample.rows, sample.columns, totals, [&](auto lanes, int y, int x, auto& sums) {
            using V = decltype(lanes);
            const auto pair = exposures_at<V>(job, sample.y(y), sample.x(x));
            V level{};
            TP_UNROLL
            for (int k = 0; k < 9; ++k) level += pair.mean(k / 3 - 1, k % 3 - 1);
            const auto dark = level > 0.0f && level <= ceiling;
            sums[0] += dark ? splat<V>(1.0f) : V{};
            sums[1] += dark ? level : V{};
            sums[2] += dark ? magnitude(pair.difference(0, 0)) : V{};
        });
        ceiling = totals[1] / greater(totals[0], 1.0f);
        noise = totals[2] / greater(totals[0], 1.0f);
    }
    crew.each_singly(1, 1, [&](int, int) {
        *job.out[0] =
            1 / (kLeastKnee + kKneeOverNoise * greater(noise - kInterpolationNoise, 0.0f));
    });
}

// Of the exposures' sum, and then of their difference.
template <class Crew>
TP_FUNCTION void find_covariances(Crew& crew, const StageJob& job, float* covariances) {
    const Sample sample = sample_of(job, kLags - 1);
    for (int part = 0; part < 2; ++part) {
        const float sign = part ? -1.0f : 1.0f;
        float moments[2];
        crew.sum(sample.rows, sample.columns, moments, [&](auto lanes, int y, int x, auto& sums) {
            using V = decltype(lanes);
            const auto pair = exposures_at<V>(job, sample.y(y), sample.x(x));
            const V value = pair.b(0, 0) + sign * pair.a(0, 0);
            sums[0] += is_number(value) ? splat<V>(1.0f) : V{};
            sums[1] += or_zero(value);
        });
        const float count = greater(moments[0], 1.0f), mean = moments[1] / count;
        for (int down = 0; down < kLags; ++down) {
            float row[kLags];
            crew.sum(sample.rows, sample.columns, row, [&](auto lanes, int y, int x, auto& sums) {
                const auto pair = exposures_at<decltype(lanes)>(job, sample.y(y), sample.x(x));
                const auto at = [&](int j, int i) {
                    return or_zero(pair.b(j, i) + sign * pair.a(j, i) - mean);
                };
                TP_UNROLL
                for (int k = 0; k < kLags; ++k) sums[k] += at(0, 0) * (at(down, k) + at(down, -k));
            });
            crew.each_singly(1, 1, [&](int, int) {
                TP_UNROLL
                for (int k = 0; k < kLags; ++k)
                    covariances[(part * kLags + down) * kLags + k] = row[k] / count;
            });
        }
    }
}

// One entry of M Z Mᵀ, from two rows of M.
template <int Size>
TP_INLINE float transformed(const float* square, const float* down, const float* across) {
    float total = 0;
    for (int j = 0; j < Size; ++j) {
        float line = 0;
        for (int i = 0; i < Size; ++i) line += square[j * Size + i] * across[i];
        total += down[j] * line;
    }
    return total;
}

// warped, table -> taps, scratch
template <class Crew> TP_FUNCTION void choose_whitening(Crew& crew, const StageJob& job) {
    float *covariances = job.out[1], *noise = covariances + 2 * kLags * kLags;
    float *signal = noise + kSpectrum, *gain = signal + kSpectrum, *taps = job.out[0];
    find_covariances(crew, job, covariances);
    float levels[2];
    crew.each_singly(kFrequencies, kFrequencies, [&](int j, int i) {
        const float *down = job.table + j * kLags, *across = job.table + i * kLags;
        const float total = transformed<kLags>(covariances, down, across);
        const float own = transformed<kLags>(covariances + kLags * kLags, down, across);
        const float floored = greater(own, 0.0f) + kNoiseFloor * covariances[0];
        noise[j * kFrequencies + i] = floored;
        signal[j * kFrequencies + i] = greater(total - floored, 0.0f) / 2;
    });
    crew.sum_singly(kLowFrequencies, kLowFrequencies, levels, [&](int j, int i, auto& sums) {
        constexpr int kLast = kFrequencies - 1;
        sums[0] += signal[j * kFrequencies + i];
        sums[1] += (signal[kLast * kFrequencies + i] + signal[j * kFrequencies + kLast]) / 2;
    });
    const float at_nyquist = levels[0] > 0 ? levels[1] / levels[0] : 0;
    const float aliased = clamp((at_nyquist - kUnaliased) / (kAliased - kUnaliased), 0.0f, 1.0f);
    crew.each_singly(kFrequencies, kFrequencies, [&](int j, int i) {
        const auto roll = [&](int k) { return 1 + aliased * (job.table[kLowPass + k] - 1); };
        const float s = signal[j * kFrequencies + i], n = noise[j * kFrequencies + i];
        gain[j * kFrequencies + i] =
            s > 0 ? square_root(s / (2 * s + n) / n) * roll(j) * roll(i) : 0;
    });
    crew.each_singly(kTaps, kTaps, [&](int j, int i) {
        const float* synthesis = job.table + kSynthesis;
        taps[j * kTaps + i] = transformed<kFrequencies>(gain, synthesis + j * kFrequencies,
                                                        synthesis + i * kFrequencies);
    });
    float energy[1];
    crew.sum_singly(kTaps, kTaps, energy, [&](int j, int i, auto& sums) {
        sums[0] += (j ? 2 : 1) * (i ? 2 : 1) * taps[j * kTaps + i] * taps[j * kTaps + i];
    });
    crew.each_singly(1, kTaps * kTaps, [&](int, int k) {
        taps[k] = energy[0] > 0 ? taps[k] / square_root(energy[0]) : float(k == 0);
    });
}

// images, taps -> images. The grid includes the padding.
template <class Crew> TP_FUNCTION void filter_images(Crew& crew, const StageJob& job) {
    static_assert(kTaps <= kPad, "the filter must stay within the padding");
    const int lines = 2 * job.rows;
    // A cell's rows at once, since they share most of what they read.
    crew.each(cells_of(lines), job.columns, [=](auto lanes, int cell, int x) {
        using V = decltype(lanes);
        const int top = kCell * cell;
        V totals[kCell] = {};
        TP_UNROLL
        for (int line = 1 - kTaps; line < kCell + kTaps - 1; ++line) {
            const int safe = lesser(greater(top + line, 1), lines - 2);  // the others are padding
            const Around<V> row = {job.in[0] + safe * job.columns + x, 0};
            V sides[kTaps] = {or_zero(row(0, 0))};
            TP_UNROLL
            for (int i = 1; i < kTaps; ++i) sides[i] = or_zero(row(0, i)) + or_zero(row(0, -i));
            TP_UNROLL
            for (int k = 0; k < kCell; ++k) {
                const int j = greater(line - k, k - line);
                TP_UNROLL
                for (int i = 0; i < kTaps; ++i)
                    if (j < kTaps) totals[k] += job.in[1][j * kTaps + i] * sides[i];
            }
        }
        TP_UNROLL
        for (int k = 0; k < kCell; ++k) {
            const int line = top + k, y = line < job.rows ? line : line - job.rows;
            if (line >= lines) break;
            const int columns = y >= kPad && y < job.rows - kPad ? job.columns : 0;
            const V own = fetch<V>(job.in[0] + line * job.columns + x);
            const V value = is_number(own) ? totals[k] : own;
            put(job.out[0] + line * job.columns + x,
                within<V>(x, kPad, kPad, columns) ? value : V{});
        }
    });
}

}  // namespace thermopiv
