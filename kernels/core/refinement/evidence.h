// What the warped images say about the displacement, summed over each cell's rows.
#pragma once

#include "job.h"

namespace thermopiv {

constexpr int kCauses = 3;  // of a mismatch that is no displacement
constexpr double kRidge = 1e-3;
constexpr float kWideShare = 0.3f, kMeanShare = 1e-3f, kLeastMismatch = 1e-12f;
constexpr float kLeastEnergy = 0.3f, kLeastCoherence = 0.05f, kNearMargin = 0.1f;

enum Tensor { kXX, kXY, kYY, kUnshared, kTensorChannels };

// Returns the mismatch, or NaN. The stage's second input is the shifts at each row of knots.
template <class V>
TP_INLINE V mismatch_causes(const StageJob& job, int cell, int y, int x, V (&causes)[kCauses]) {
    const auto pair = exposures_at<V>(job, y, x);
    const V centre = pair.mean(0, 0);
    V u_x{}, u_y{}, v_x{}, v_y{};
    if (job.in[1]) {
        const float* first = job.in[1] + (cell + kMargin) * job.columns + x;
        const int plane = (cells_of(job.rows) + 2 * kMargin) * job.columns;
        const Around<V> u = {first, job.columns}, v = {first + plane, job.columns};
        u_x = 0.5f * (u(0, 1) - u(0, -1)), u_y = (0.5f / kCell) * (u(1, 0) - u(-1, 0));
        v_x = 0.5f * (v(0, 1) - v(0, -1)), v_y = (0.5f / kCell) * (v(1, 0) - v(-1, 0));
    }
    const V twist = (pair.mean(1, 1) + pair.mean(-1, -1)) - (pair.mean(1, -1) + pair.mean(-1, 1));
    causes[0] = u_x * (pair.mean(0, 1) + pair.mean(0, -1) - 2.0f * centre) +
                v_y * (pair.mean(1, 0) + pair.mean(-1, 0) - 2.0f * centre) +
                0.25f * (u_y + v_x) * twist;
    causes[1] = (u_x + v_y) * centre;
    causes[2] = centre;
    return is_number(causes[0]) ? pair.difference(0, 0) : causes[0];
}

// warped, shifts -> fit: the causes' coefficients, and the mean square mismatch
template <class Crew> TP_FUNCTION void regress_mismatch(Crew& crew, const StageJob& job) {
    const Sample sample = sample_of(job, 1);
    float totals[11];  // the normal matrix's lower triangle, the right side, squares and count
    crew.sum(sample.rows, sample.columns, totals, [&](auto lanes, int y, int x, auto& sums) {
        using V = decltype(lanes);
        V causes[kCauses];
        const V mismatch =
            mismatch_causes(job, sample.y(y) / kCell, sample.y(y), sample.x(x), causes);
        const auto usable = is_number(mismatch);
        TP_UNROLL
        for (int j = 0; j < kCauses; ++j) {
            causes[j] = usable ? causes[j] : V{};
            TP_UNROLL
            for (int i = 0; i <= j; ++i) sums[j * (j + 1) / 2 + i] += causes[j] * causes[i];
            sums[6 + j] += causes[j] * or_zero(mismatch);
        }
        sums[9] += or_zero(mismatch * mismatch);
        sums[10] += usable ? splat<V>(1.0f) : V{};
    });
    crew.each_singly(1, 1, [&](int, int) {
        const auto ridged = [](double diagonal) { return (1 + kRidge) * diagonal + 1e-9; };
        const double a = ridged(totals[0]), b = totals[1], c = ridged(totals[2]);
        const double d = totals[3], e = totals[4], f = ridged(totals[5]);
        // The cofactors of [a b d; b c e; d e f].
        const double aa = c * f - e * e, bb = d * e - b * f, dd = b * e - c * d;
        const double cc = a * f - d * d, ee = b * d - a * e, ff = a * c - b * b;
        const double determinant = a * aa + b * bb + d * dd;
        job.out[0][0] = float((aa * totals[6] + bb * totals[7] + dd * totals[8]) / determinant);
        job.out[0][1] = float((bb * totals[6] + cc * totals[7] + ee * totals[8]) / determinant);
        job.out[0][2] = float((dd * totals[6] + ee * totals[7] + ff * totals[8]) / determinant);
        job.out[0][kCauses] = totals[9] / greater(totals[10], 1.0f);
    });
}

// Calls body(k) for row top + k of a cell and `Halo` more, unless it is within two of the edge.
// Further in, reading past a row's end stays within the images.
template <int Halo, class Body>
TP_INLINE void for_inner_rows(const StageJob& job, int top, Body body) {
    const auto is_inner = [&](int k) { return top + k >= 2 && top + k < job.rows - 2; };
    if (is_inner(-Halo) && is_inner(kCell + Halo - 1)) {  // unbranched, the rows share their loads
        TP_UNROLL
        for (int k = -Halo; k < kCell + Halo; ++k) body(k);
        return;
    }
    TP_UNROLL
    for (int k = -Halo; k < kCell + Halo; ++k)
        if (is_inner(k)) body(k);
}

// warped, shifts, fit -> residual, its squares and count
template <class Crew> TP_FUNCTION void find_residual(Crew& crew, const StageJob& job) {
    const int cells = cells_of(job.rows);
    crew.each(cells, job.columns, [=](auto lanes, int cell, int x) {
        using V = decltype(lanes);
        const auto inside = within<V>(x, 1, 1, job.columns);
        const int top = kCell * cell;
        V squares{}, count{}, residuals[kCell] = {};
        for_inner_rows<0>(job, top, [&](int k) {
            V causes[kCauses];
            V residual = mismatch_causes(job, cell, top + k, x, causes);
            TP_UNROLL
            for (int j = 0; j < kCauses; ++j) residual -= job.in[2][j] * causes[j];
            const auto usable = inside && is_number(residual);
            residuals[k] = usable ? residual : V{};
            squares += residuals[k] * residuals[k];
            count += usable ? splat<V>(1.0f) : V{};
        });
        TP_UNROLL
        for (int k = 0; k < kCell; ++k)
            if (top + k < job.rows) put(job.out[0] + (top + k) * job.columns + x, residuals[k]);
        put(job.out[1] + cell * job.columns + x, squares);
        put(job.out[1] + (cells + cell) * job.columns + x, count);
    });
}

// Over five places, with half the weight at each end.
template <class At> TP_INLINE auto box_mean(At at) {
    return 0.25f * (at(-1) + at(0) + at(1)) + 0.125f * (at(-2) + at(2));
}

template <class At> TP_INLINE auto five_point_slope(At at) {
    return (2.0f / 3) * (at(1) - at(-1)) - (1.0f / 12) * (at(2) - at(-2));
}

// warped, residual, its blurred squares and count, fit -> score (half cells), tensor (cells)
template <class Crew> TP_FUNCTION void weigh_pixels(Crew& crew, const StageJob& job) {
    const int cells = cells_of(job.rows), plane = cells * job.columns;
    const float floor = kMeanShare * job.in[3][kCauses] + kLeastMismatch;
    crew.each(cells, job.columns, [=](auto lanes, int cell, int x) {
        using V = decltype(lanes);
        const int top = kCell * cell, place = cell * job.columns + x;
        V lines[kCell + 4] = {};
        for_inner_rows<2>(job, top, [&](int k) {
            const Around<V> residual = {job.in[1] + (top + k) * job.columns + x, 0};
            lines[k + 2] = box_mean([&](int i) { return residual(0, i) * residual(0, i); });
        });
        const V wide = fetch<V>(job.in[2] + place) / (fetch<V>(job.in[2] + plane + place) + 1e-3f);
        const auto inside = within<V>(x, 2, 2, job.columns);
        V score[4] = {}, tensor[kTensorChannels] = {};
        for_inner_rows<0>(job, top, [&](int k) {
            const auto pair = exposures_at<V>(job, top + k, x);
            const V a_x = five_point_slope([&](int i) { return pair.a(0, i); });
            const V a_y = five_point_slope([&](int j) { return pair.a(j, 0); });
            const V b_x = five_point_slope([&](int i) { return pair.b(0, i); });
            const V b_y = five_point_slope([&](int j) { return pair.b(j, 0); });
            const auto usable = inside && is_number(a_x + a_y + pair.a(0, 0));
            const auto half = [&](V twice) { return usable ? 0.5f * twice : V{}; };
            const V g_x = half(b_x + a_x), g_y = half(b_y + a_y);
            const V r_x = half(b_x - a_x), r_y = half(b_y - a_y);
            const V near = box_mean([&](int j) { return lines[k + 2 + j]; });
            const V weight = (1 + kWideShare) / (near + kWideShare * wide + floor);
            const V pull = weight * fetch<V>(job.in[1] + (top + k) * job.columns + x);
            score[k / 2] += pull * g_x;
            score[2 + k / 2] += pull * g_y;
            tensor[kXX] += weight * g_x * g_x;
            tensor[kXY] += weight * g_x * g_y;
            tensor[kYY] += weight * g_y * g_y;
            tensor[kUnshared] += weight * (r_x * r_x + r_y * r_y);
        });
        TP_UNROLL
        for (int k = 0; k < 4; ++k) {
            put(job.out[0] + k / 2 * 2 * plane + (2 * cell + k % 2) * job.columns + x, score[k]);
            put(job.out[1] + k * plane + place, tensor[k]);
        }
    });
}

// The share of the gradients' energy that both exposures have.
template <class V> TP_INLINE V coherence_of(const float* tensor, int plane) {
    const V energy = fetch<V>(tensor + kXX * plane) + fetch<V>(tensor + kYY * plane);
    return (energy - fetch<V>(tensor + kUnshared * plane)) / (energy + kLeastEnergy);
}

// What a weight counts for. The half allows for neighbouring pixels' shared noise.
template <class V> TP_INLINE V trust_of(V coherence) { return 0.5f * coherence * coherence; }

// near tensor, wide tensor -> information and coherence
template <class Crew> TP_FUNCTION void judge_evidence(Crew& crew, const StageJob& job) {
    const int plane = job.rows * job.columns;
    crew.each(1, plane, [=](auto lanes, int, int x) {
        using V = decltype(lanes);
        const V near = coherence_of<V>(job.in[0] + x, plane) + kNearMargin;
        const V coherence =
            clamp(lesser(coherence_of<V>(job.in[1] + x, plane), near), kLeastCoherence, 1.0f);
        const V energy =
            fetch<V>(job.in[0] + kXX * plane + x) + fetch<V>(job.in[0] + kYY * plane + x);
        put(job.out[0] + x, 0.5f * energy * coherence * trust_of(coherence) + kLeastInformation);
        put(job.out[0] + plane + x, coherence);
    });
}

// tensor, squares and count, score -> coherence times the usable share, that share, score², energy
template <class Crew> TP_FUNCTION void measure_agreement(Crew& crew, const StageJob& job) {
    const int plane = job.rows * job.columns;
    crew.each(1, plane, [=](auto lanes, int, int x) {
        using V = decltype(lanes);
        const V usable = fetch<V>(job.in[1] + plane + x) * (1.0f / (kCell * kCell));
        put(job.out[0] + x, usable * coherence_of<V>(job.in[0] + x, plane));
        put(job.out[0] + plane + x, usable);
        const auto given = [&](int input, int k) {
            return fetch<V>(job.in[input] + k * plane + x);
        };
        put(job.out[0] + 2 * plane + x, given(2, 0) * given(2, 0) + given(2, 1) * given(2, 1));
        put(job.out[0] + 3 * plane + x, given(0, kXX) + given(0, kYY));
    });
}

}  // namespace thermopiv
