// Banded matrices along both axes of a vector field.
#pragma once

#include "../parallel.h"
#include "../simd.h"
#include "operations.h"

namespace thermopiv {
namespace {

constexpr int kLinesAtOnce = 6;

// The sources that one vector of outputs draws on.
struct Span {
    int first, count;
};

Span span_of(const Taps& taps, int begin) {
    int low = taps.first[begin], high = low;
    for (int i = begin; i < lesser(begin + kLanes, taps.outputs); ++i) {
        low = lesser(low, taps.first[i]);
        high = greater(high, taps.first[i]);
    }
    return {low, high - low + taps.band};
}

// The same matrix with a vector of weights for each source, so that nothing is gathered.
struct Blocks {
    Span* spans;
    Floats* weights;
    float* lines;

    void build(const Taps& taps) {
        Floats* block = weights;
        for (int begin = 0; begin < taps.outputs; begin += kLanes) {
            const Span span = spans[begin / kLanes] = span_of(taps, begin);
            for (int k = 0; k < span.count; ++k) block[k] = Floats{};
            for (int i = begin; i < lesser(begin + kLanes, taps.outputs); ++i)
                for (int k = 0; k < taps.band; ++k)
                    block[taps.first[i] + k - span.first][i - begin] =
                        taps.weights[Index(i) * taps.band + k];
            block += span.count;
        }
    }

    // On several lines at once, which share the weights and hide each other's latency.
    template <int Lines>
    void apply(const float* source, int columns, int outputs, float* out) const {
        const Floats* weight = weights;
        for (int begin = 0; begin < outputs; begin += kLanes) {
            const Span span = spans[begin / kLanes];
            Floats sums[Lines] = {};
            for (int k = 0; k < span.count; ++k, ++weight) {
                TP_UNROLL
                for (int line = 0; line < Lines; ++line)
                    sums[line] += *weight * source[Index(line) * columns + span.first + k];
            }
            TP_UNROLL
            for (int line = 0; line < Lines; ++line)
                store(out + Index(line) * outputs + begin, sums[line], outputs - begin);
        }
    }
};

// Row y of the matrix applied to `count` columns of `field`. `out` has room for whole vectors.
TP_INLINE void combine_rows(const Taps& taps, int y, const float* field, Index pitch, int count,
                            float* out) {
    const float *weights = taps.weights + Index(y) * taps.band,
                *top = field + taps.first[y] * pitch;
    int x = 0;
    if (taps.band == 4) {  // a cubic spline's, and worth unrolling
        const float w[] = {weights[0], weights[1], weights[2], weights[3]};
        for (; x + kLanes <= count; x += kLanes)
            store(out + x,
                  (w[0] * load(top + x) + w[1] * load(top + pitch + x)) +
                      (w[2] * load(top + 2 * pitch + x) + w[3] * load(top + 3 * pitch + x)));
    }
    for (; x < count; x += kLanes) {
        Floats sum{};
        for (int k = 0; k < taps.band; ++k)
            sum += weights[k] * load(top + k * pitch + x, count - x);
        store(out + x, sum);
    }
}

void resample(Team& team, const Resample& job) {
    const int rows = job.down.first ? job.down.outputs : job.rows, outputs = job.across.outputs;
    Index vectors = 0;
    for (int begin = 0; begin < outputs; begin += kLanes)
        vectors += span_of(job.across, begin).count;
    const Bands bands(team, job.planes * rows, 1, 32);
    parallel(
        team, bands.count,
        [&](Arena& arena) {
            return Blocks{arena.take<Span>(ceil_div(outputs, kLanes)), arena.take<Floats>(vectors),
                          arena.take<float>(Index(kLinesAtOnce) * job.columns + kLanes)};
        },
        [&](int band, Blocks& blocks) {
            blocks.build(job.across);
            for (int first = bands.begin(band); first < bands.end(band); first += kLinesAtOnce) {
                const int count = lesser(kLinesAtOnce, bands.end(band) - first);
                for (int k = 0; job.down.first && k < count; ++k) {
                    const int line = first + k, y = line % rows;
                    const float* plane = job.field + Index(line / rows) * job.rows * job.columns;
                    combine_rows(job.down, y, plane, job.columns, job.columns,
                                 blocks.lines + Index(k) * job.columns);
                }
                const float* source =
                    job.down.first ? blocks.lines : job.field + Index(first) * job.columns;
                float* out = job.out + Index(first) * outputs;
                if (count == kLinesAtOnce) {
                    blocks.apply<kLinesAtOnce>(source, job.columns, outputs, out);
                    continue;
                }
                for (Index k = 0; k < count; ++k)
                    blocks.apply<1>(source + k * job.columns, job.columns, outputs,
                                    out + k * outputs);
            }
        });
}

}  // namespace
}  // namespace thermopiv
