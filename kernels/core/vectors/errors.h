// Errors, and the filter for noise. backends/reference/vectors/errors.py defines each stage.
#pragma once

#include "../stage.h"

namespace thermopiv {

constexpr float kScatterCalibration = 1.14f, kWindowLocking = 0.002f, kNoiseMargin = 3.5f;
constexpr float kOverallWeight = 1e-3f;

// Of one component, or the mean of both. Zero where it is not known.
template <class V> TP_INLINE V own_variance(const Node<V>& node, int k, bool joint) {
    const V u = node.in(0, 0), v = node.in(0, 1), one = k ? v : u;
    const V variance = joint ? 0.5f * (u * u + v * v) : one * one;
    return node.marks(0) == 0.0f && (joint ? variance : one) > 0.0f ? variance : V{};
}

// scatter; flags -> logarithms, and then their weights. The first step says whether it is joint.
template <class Crew> TP_FUNCTION void log_scatter(Crew& crew, const StageJob& job) {
    const int channels = job.steps[0] ? 1 : 2;
    const auto log_of = [](auto variance) {
        using V = decltype(variance);
        return variance > 0.0f ? logarithm(greater(variance, splat<V>(1e-12f))) : V{};
    };
    float totals[2];
    crew.sum(job.rows, job.columns, totals, [=](auto lanes, int y, int x, auto& sums) {
        for (int k = 0; k < channels; ++k) {
            const auto variance = own_variance(node_at(lanes, job, y, x), k, channels == 1);
            sums[0] += log_of(variance), sums[1] += one_if<decltype(lanes)>(variance > 0.0f);
        }
    });
    const float overall = totals[1] > 0   ? totals[0] / totals[1]
                          : channels == 1 ? not_a_number()
                                          : 0;
    crew.each(job.rows, job.columns, [=](auto lanes, int y, int x) {
        const auto node = node_at(lanes, job, y, x);
        for (int k = 0; k < channels; ++k) {
            const auto variance = own_variance(node, k, channels == 1);
            node.set(0, k, log_of(variance) + kOverallWeight * overall);
            node.set(0, channels + k, one_if<decltype(lanes)>(variance > 0.0f) + kOverallWeight);
        }
    });
}

// scatter, blurred logarithms, shifts, left; flags; the factors down and across, and the leak
// -> noise, squared bias. The steps are those of the second differences.
template <class Crew> TP_FUNCTION void estimate_noise(Crew& crew, const StageJob& job) {
    crew.each_singly(job.rows, job.columns, [=](int y, int x) {
        const auto node = node_at(0.0f, job, y, x);
        const float left = job.in[3] ? node.in(3) : 1;
        TP_UNROLL
        for (int k = 0; k < 2; ++k) {
            const auto bend = [&](int place, int count, int apart, int pitch) {
                if (count <= 2 * apart) return 0.0f;
                const int middle = lesser(greater(place, apart), count - 1 - apart);
                const float* at = job.in[2] + node.at(k) + (middle - place) * pitch;
                return at[apart * pitch] - 2 * at[0] + at[-apart * pitch];
            };
            const float own = own_variance(node, k, false),
                        pooled = power_of_e(node.in(1, k) / node.in(1, 2 + k));
            const float noise = kScatterCalibration * kScatterCalibration *
                                (own > 0 ? (own + pooled) / 2 : 4 * pooled);
            const float bias = job.table[0] * bend(y, job.rows, job.steps[0], job.columns) +
                               job.table[1] * bend(x, job.columns, job.steps[1], 1);
            node.set(0, k, noise);
            node.set(1, k, greater(bias * bias - job.table[2] * left * left * left * noise, 0.0f));
        }
    });
}

// noise, squared bias, that blurred, left -> variances
template <class Crew> TP_FUNCTION void add_bias(Crew& crew, const StageJob& job) {
    crew.each_singly(job.rows, job.columns, [=](int y, int x) {
        const auto node = node_at(0.0f, job, y, x);
        const float left = job.in[3] ? node.in(3) : 1,
                    slower = job.in[3] ? power_of_e(0.6f * logarithm(left)) : 1;
        TP_UNROLL
        for (int k = 0; k < 2; ++k) {
            const float bias = 0.8f * node.in(1, k) + 0.35f * node.in(2, k);
            node.set(0, k, slower * node.in(0, k) + bias + kWindowLocking * kWindowLocking);
            node.set(0, 2 + k, left * node.in(0, k));
        }
    });
}

// scatter, blurred logarithms, shifts; flags -> weighted shifts and their trust, typical variance
template <class Crew> TP_FUNCTION void trust_shifts(Crew& crew, const StageJob& job) {
    crew.each_singly(job.rows, job.columns, [=](int y, int x) {
        const auto node = node_at(0.0f, job, y, x);
        const float own = own_variance(node, 0, true),
                    typical = power_of_e(node.in(1, 0) / node.in(1, 1));
        const float trust = square_root(clamp(own > 0 ? typical / own : 0.0f, 0.1f, 4.0f));
        for (int k = 0; k < 2; ++k) node.set(0, k, trust * node.in(2, k));
        node.set(0, 2, trust);
        node.set(1, 0, typical);
    });
}

// weighted shifts, those blurred -> what the blur missed
template <class Crew> TP_FUNCTION void find_missed(Crew& crew, const StageJob& job) {
    crew.each(job.rows, job.columns, [=](auto lanes, int y, int x) {
        const auto node = node_at(lanes, job, y, x);
        const auto share = node.in(0, 2) / node.in(1, 2);
        for (int k = 0; k < 2; ++k) node.set(0, k, node.in(0, k) - share * node.in(1, k));
    });
}

// weighted shifts, those blurred, the missed blurred, finer -> coarser, the band's energy and
// weight
template <class Crew> TP_FUNCTION void split_band(Crew& crew, const StageJob& job) {
    crew.each(job.rows, job.columns, [=](auto lanes, int y, int x) {
        using V = decltype(lanes);
        const auto node = node_at(lanes, job, y, x);
        const V weight = node.in(0, 2) * node.in(0, 2);
        V energy{};
        for (int k = 0; k < 2; ++k) {
            const V coarser = (node.in(1, k) + node.in(2, k)) / node.in(1, 2),
                    band = node.in(3, k) - coarser;
            node.set(0, k, coarser);
            energy += 0.5f * band * band;
        }
        node.set(1, 0, weight * energy);
        node.set(1, 1, weight);
    });
}

// shifts, finer, coarser, blurred energy, left, typical variance; the band's share of the noise,
// and what is left at first -> shifts, left
template <class Crew> TP_FUNCTION void keep_band(Crew& crew, const StageJob& job) {
    crew.each(job.rows, job.columns, [=](auto lanes, int y, int x) {
        using V = decltype(lanes);
        const auto node = node_at(lanes, job, y, x);
        const V noise = kNoiseMargin * job.table[0] * node.in(5) * node.in(3, 1);
        const V ratio = or_zero(noise / greater(node.in(3, 0), noise)), loss = ratio * ratio;
        for (int k = 0; k < 2; ++k)
            node.set(0, k, node.in(0, k) - loss * (node.in(1, k) - node.in(2, k)));
        const V left =
            (job.in[4] ? node.in(4) : splat<V>(job.table[1])) + (1.0f - loss) * job.table[0];
        node.set(1, 0, is_number(noise) ? left : splat<V>(1.0f));
    });
}

}  // namespace thermopiv
