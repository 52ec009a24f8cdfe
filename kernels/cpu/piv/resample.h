// Banded matrices along both axes of a vector field.
#pragma once

#include "../parallel.h"
#include "../simd.h"
#include "operations.h"

namespace thermopiv {
namespace {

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
    float* line;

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

    void apply(const float* source, int outputs, float* out) const {
        const Floats* weight = weights;
        for (int begin = 0; begin < outputs; begin += kLanes) {
            const Span span = spans[begin / kLanes];
            Floats sum{};
            for (int k = 0; k < span.count; ++k) sum += *weight++ * source[span.first + k];
            store(out + begin, sum, outputs - begin);
        }
    }
};

// Row y of the matrix applied to the rows of `field`, at `count` columns from its start.
TP_INLINE Floats combine_rows(const Taps& taps, int y, const float* field, int pitch, int count) {
    const float *weights = taps.weights + Index(y) * taps.band,
                *row = field + Index(taps.first[y]) * pitch;
    if (taps.band == 4 && count >= kLanes)  // a cubic spline's, and worth unrolling
        return (weights[0] * load(row) + weights[1] * load(row + pitch)) +
               (weights[2] * load(row + 2 * pitch) + weights[3] * load(row + 3 * pitch));
    Floats sum{};
    for (int k = 0; k < taps.band; ++k, row += pitch) sum += weights[k] * load(row, count);
    return sum;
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
                          arena.take<float>(round_up(job.columns, kLanes))};
        },
        [&](int band, Blocks& blocks) {
            blocks.build(job.across);
            for (int line = bands.begin(band); line < bands.end(band); ++line) {
                const float* plane = job.field + Index(line / rows) * job.rows * job.columns;
                const int y = line % rows;
                if (job.down.first)
                    for (int x = 0; x < job.columns; x += kLanes)
                        store(blocks.line + x,
                              combine_rows(job.down, y, plane + x, job.columns, job.columns - x));
                blocks.apply(job.down.first ? blocks.line : plane + Index(y) * job.columns, outputs,
                             job.out + Index(line) * outputs);
            }
        });
}

}  // namespace
}  // namespace thermopiv
