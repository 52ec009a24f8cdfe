// What the user is given. backends/reference/vectors/results.py defines each stage.
#pragma once

#include "../layout.h"
#include "../stage.h"

namespace thermopiv {

constexpr float kMeasuredSigma = 1.3f, kBridgedSigma = 2.2f, kLeastNear = 0.15f,
                kBeyondChance = 0.7f;
constexpr float kRimOfPerfect = 0.75f, kRimSlope = 1.6f, kLeastUsable = 0.3f;
constexpr float kFitCalibration = 1.75f, kFitLocking = 0.003f;

template <class V> TP_INLINE V agreement_of(const Node<V>& node, int input) {
    return node.in(input, 0) / greater(node.in(input, 1), splat<V>(1e-6f));
}

// The best of five places along an axis, of which the steps give the nearer and the further.
template <class At> TP_INLINE float best_of_five(int place, int count, int near, int far, At at) {
    const auto either = [&](int step) {
        return greater(at(greater(place - step, 0)), at(lesser(place + step, count - 1)));
    };
    return greater(at(place), greater(either(near), either(far)));
}

// near and wide agreement, variances; masked, by chance -> variances, the count by chance; flags
template <class Crew> TP_FUNCTION void judge_fit(Crew& crew, const StageJob& job) {
    // Until the last sweep, the variances' first channel is scratch.
    crew.each_singly(job.rows, job.columns, [=](int y, int x) {
        node_at(0.0f, job, y, x)
            .set(0, 0, best_of_five(y, job.rows, job.steps[0], job.steps[1], [&](int j) {
                     return agreement_of(node_at(0.0f, job, j, x), 1);
                 }));
    });
    float count[1];
    crew.sum_singly(job.rows, job.columns, count, [=](int y, int x, auto& sums) {
        const auto node = node_at(0.0f, job, y, x);
        const float best = best_of_five(x, job.columns, job.steps[2], job.steps[3],
                                        [&](int i) { return node_at(0.0f, job, y, i).out(0, 0); });
        const float wide = agreement_of(node, 1),
                    sigma = square_root((node.in(2, 0) + node.in(2, 1)) / 2);
        const float rim = greater(kRimOfPerfect - kRimSlope * (1 - best), kLeastNear);
        const bool masked = node.marks(0) != 0;
        const bool by_chance =
            job.marks[1] && node.marks(1) != 0 && wide < kBeyondChance && !masked;
        const bool lost = by_chance || !(sigma < kBridgedSigma * wide);
        const bool bridged = sigma > kMeasuredSigma * wide || agreement_of(node, 0) < rim ||
                             node.in(0, 1) < kLeastUsable;
        job.marks_out[node.place] = masked    ? kMasked
                                    : lost    ? kNoSignal
                                    : bridged ? kNoSignal | kReplaced
                                              : 0;
        sums[0] += by_chance;
    });
    report(crew, job.out[1], count);
    crew.each(job.rows, job.columns, [=](auto lanes, int y, int x) {
        const auto node = node_at(lanes, job, y, x);
        const auto scale = kFitCalibration * (node.in(1, 2) / (node.in(1, 3) + 1e-6f));
        TP_UNROLL
        for (int k = 0; k < 4; ++k)
            node.set(0, k, scale * node.in(2, k) + (k < 2 ? kFitLocking * kFitLocking : 0));
    });
}

// shifts; flags; the limits of u and v -> far vectors, accepted vectors
template <class Crew> TP_FUNCTION void count_far(Crew& crew, const StageJob& job) {
    float counts[2];
    crew.sum(job.rows, job.columns, counts, [=](auto lanes, int y, int x, auto& sums) {
        using V = decltype(lanes);
        const auto node = node_at(lanes, job, y, x);
        const auto beyond = [&](int k) { return magnitude(node.in(0, k)) > job.table[k]; };
        const V accepted = one_if<V>(node.marks(0) == 0.0f);
        sums[0] += beyond(0) || beyond(1) ? accepted : V{};
        sums[1] += accepted;
    });
    report(crew, job.out[0], counts);
}

// shifts, peaks, variances; flags; a pixel's speed -> values; flags.
// The steps say whether y is upward, and whether there are variances.
template <class Crew> TP_FUNCTION void finish_vectors(Crew& crew, const StageJob& job) {
    const bool upward = job.steps[0];
    const float speed = job.table[0];
    crew.each(job.rows, job.columns, [=](auto lanes, int y, int x) {
        using V = decltype(lanes);
        const auto node = node_at(lanes, job, y, x),
                   to = node_at(lanes, job, upward ? job.rows - 1 - y : y, x);
        const V flag = node.marks(0), none = splat<V>(not_a_number());
        // No bit lies above that of a replaced vector.
        const V factor = flag == 0.0f || flag >= float(kReplaced) ? splat<V>(speed) : none;
        to.set(0, 0, node.in(0, 0) * factor);
        to.set(0, 1, node.in(0, 1) * (upward ? -factor : factor));
        to.set(0, 2, flag == float(kMasked) ? none : node.in(1, kHeight));
        to.set(0, 3, flag == float(kMasked) ? none : node.in(1, kRatio));
        for (int k = 0; job.steps[1] && k < 2; ++k) {
            to.set(0, 4 + k, square_root(node.in(2, k)) * factor);
            to.set(0, 6 + k, node.in(2, 2 + k) * (factor * factor));
        }
        TP_UNROLL
        for (int lane = 0; lane < kLanesOf<V>; ++lane)
            job.marks_out[to.place + lane] = job.marks[0][node.place + lane];
    });
}

}  // namespace thermopiv
