// Finding the penalty's weights from the data. A compliance is one over such a weight.
#pragma once

#include "penalty.h"

namespace thermopiv {

// The table of wavenumbers: each one's share of the spectrum, and the operators' squared symbols.
constexpr int kWaves = 48;
enum WaveChannel { kShare, kThird, kSlopeX = kThird + 4, kSlopeY, kGram, kWaveChannels };
// The table of limits: each term's compliance at first, at least and at most, for unit information.
enum Limit { kFirst, kLeast, kMost, kLimits };

constexpr int kVariances = 4;  // of the whole error in u and v, and then of the noise
constexpr float kWindowKnots = 113.1f, kMostPaid = 3.0f, kLargestChange = 20.0f;
constexpr float kLevelPrior = 1.0f, kTermPrior = 2.0f, kBelievedCoherence = 0.35f;

// knots, walls -> squared terms, zero in the margin
template <class Crew> TP_FUNCTION void measure_roughness(Crew& crew, const StageJob& job) {
    const int plane = job.rows * job.columns;
    crew.each(job.rows, job.columns, [=](auto lanes, int y, int x) {
        using V = decltype(lanes);
        const int place = y * job.columns + x;
        V terms[kTerms] = {};
        if (y >= kMargin && y < job.rows - kMargin)
            penalty_terms<V>({job.in[0] + place, job.columns},
                             {job.in[0] + plane + place, job.columns}, terms);
        const V share = share_of_penalty<V>(job, y, x);
        const auto inside = within<V>(x, kMargin, kMargin, job.columns);
        TP_UNROLL
        for (int k = 0; k < kTerms; ++k)
            put(job.out[0] + k * plane + place, inside ? share * terms[k] * terms[k] : V{});
    });
}

// The inverse of diag(a, c) + divergence d dᵀ, in a form that cancels nothing.
template <class V> struct Inverse {
    V uu, vv, along, scale;
    TP_METHOD Inverse(V a, V c, V divergence, float d_x, float d_y) {
        const V mixed = c * d_x + a * d_y;
        scale = 1.0f / (a * c + divergence * mixed);
        uu = (c + divergence * d_y) * scale;
        vv = (a + divergence * d_x) * scale;
        along = mixed * scale;
    }
};

// compliance, evidence, table -> degrees of freedom, variances
template <class Crew> TP_FUNCTION void count_freedom(Crew& crew, const StageJob& job) {
    const int plane = job.rows * job.columns;
    crew.each(1, plane, [=](auto lanes, int, int x) {
        using V = decltype(lanes);
        const V information = fetch<V>(job.in[1] + x);
        V weights[kTerms], freedom[kTerms] = {}, variances[kVariances] = {};
        TP_UNROLL
        for (int k = 0; k < kTerms; ++k)
            weights[k] = 1.0f / (fetch<V>(job.in[0] + k * plane + x) * information);
        for (int number = 0; number < kWaves; ++number) {
            const float* wave = job.table + number * kWaveChannels;
            const float share = wave[kShare], gram = wave[kGram];
            const float d_x = wave[kSlopeX], d_y = wave[kSlopeY];
            V a{}, c{};
            TP_UNROLL
            for (int k = 0; k < 4; ++k) {
                a += weights[k] * wave[kThird + k];
                c += weights[4 + k] * wave[kThird + k];
            }
            const Inverse<V> before(a, c, weights[kDivergence], d_x, d_y);
            const Inverse<V> after(a + gram, c + gram, weights[kDivergence], d_x, d_y);
            TP_UNROLL
            for (int k = 0; k < 4; ++k) {
                freedom[k] += share * wave[kThird + k] * (before.uu - after.uu);
                freedom[4 + k] += share * wave[kThird + k] * (before.vv - after.vv);
            }
            freedom[kDivergence] += share * (before.along - after.along);
            const V coupling = weights[kDivergence] * after.scale;
            const V crossed = coupling * coupling * (d_x * d_y);
            variances[0] += share * gram * after.uu;
            variances[1] += share * gram * after.vv;
            variances[2] += share * gram * gram * (after.uu * after.uu + crossed);
            variances[3] += share * gram * gram * (after.vv * after.vv + crossed);
        }
        TP_UNROLL
        for (int k = 0; k < kTerms; ++k)
            put(job.out[0] + k * plane + x, greater(weights[k] * freedom[k], splat<V>(1e-12f)));
        TP_UNROLL
        for (int k = 0; k < kVariances; ++k)
            put(job.out[1] + k * plane + x, variances[k] / information);
    });
}

// evidence, compliance, freedom, roughness, table -> compliance. At first, from the evidence alone.
template <class Crew> TP_FUNCTION void adapt_compliance(Crew& crew, const StageJob& job) {
    const int plane = job.rows * job.columns;
    const float *compliance = job.in[1], *freedom = job.in[2], *roughness = job.in[3];
    const auto total = [&](auto value) {
        float totals[1];
        crew.sum(job.rows, job.columns, totals, [&](auto lanes, int y, int x, auto& sums) {
            sums[0] += value(lanes, y * job.columns + x);
        });
        return totals[0];
    };
    const float typical =
        total([&](auto lanes, int x) { return fetch<decltype(lanes)>(job.in[0] + x); }) / plane;
    const auto limit = [&](int which, int k) { return job.table[which * kTerms + k] / typical; };
    if (!compliance)
        return crew.each(kTerms, plane, [=](auto lanes, int k, int x) {
            put(job.out[0] + k * plane + x, splat<decltype(lanes)>(limit(kFirst, k)));
        });

    const auto belief = [=](auto lanes, int x) {
        const auto coherence = fetch<decltype(lanes)>(job.in[0] + plane + x);
        const auto share = clamp(coherence * (1 / kBelievedCoherence), 0.0f, 1.0f);
        return share * share * share;
    };
    const float believed = total(belief);
    const auto mean = [&](auto value) {
        return total([&](auto lanes, int x) { return belief(lanes, x) * value(lanes, x); }) /
               believed;
    };
    float overall[kTerms];
    TP_UNROLL
    for (int k = 0; k < kTerms; ++k) {
        const auto term = [&](const float* values, auto lanes, int x) {
            return fetch<decltype(lanes)>(values + k * plane + x);
        };
        const float allowed = mean([&](auto lanes, int x) { return term(freedom, lanes, x); });
        const float paid = mean([&](auto lanes, int x) {
            const auto own =
                belief(lanes, x) * term(roughness, lanes, x) / term(compliance, lanes, x);
            return lesser(own, splat<decltype(lanes)>(kMostPaid * allowed));
        });
        const float level =
            mean([&](auto lanes, int x) { return logarithm(term(compliance, lanes, x)); });
        overall[k] = power_of_e(level) * clamp(paid / allowed, 1 / kLargestChange, kLargestChange);
    }
    crew.each(1, plane, [=](auto lanes, int, int x) {
        using V = decltype(lanes);
        const auto freed = [&](int k) { return kWindowKnots * fetch<V>(freedom + k * plane + x); };
        const auto rough = [&](int k) {
            return kWindowKnots * belief(lanes, x) * fetch<V>(roughness + k * plane + x);
        };
        V allowed = splat<V>(kLevelPrior), paid = allowed;
        TP_UNROLL
        for (int k = 0; k < kDivergence; ++k) {
            allowed += freed(k);
            paid += rough(k) / overall[k];
        }
        TP_UNROLL
        for (int k = 0; k < kTerms; ++k) {
            const V wanted =
                (rough(k) + kTermPrior * overall[k] * paid / allowed) / (freed(k) + kTermPrior);
            const V hastened = wanted * square_root(wanted / fetch<V>(compliance + k * plane + x));
            put(job.out[0] + k * plane + x, clamp(hastened, limit(kLeast, k), limit(kMost, k)));
        }
    });
}

}  // namespace thermopiv
