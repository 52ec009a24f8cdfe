// High-pass filtering and local contrast normalisation of prepared images.
#pragma once

#include "../../core/conditioning.h"
#include "../parallel.h"
#include "../simd.h"
#include "operations.h"
#include "prepare.h"

namespace thermopiv {
namespace {

// Sums down the columns for one row, with room for the box beyond either end.
struct ColumnSums {
    float *count, *sum, *squares;
};

void equalize_row(const Equalize& job, const float* image, int y, const ColumnSums& columns,
                  float* out) {
    const int width = job.width, reach = job.reach;
    const Index pitch = width + 2 * kPad;
    for (int x = 0; x < width; x += kLanes) {
        Floats count{}, sum{}, squares{};
        for (int j = greater(y - reach, 0); j <= lesser(y + reach, job.height - 1); ++j) {
            const Floats pixel = load(image + j * pitch + x, width - x),
                         value = keep(is_number(pixel), pixel);
            count += keep(is_number(pixel), splat<Floats>(1));
            sum += value;
            squares += value * value;
        }
        store(columns.count + reach + x, count, width - x);
        store(columns.sum + reach + x, sum, width - x);
        store(columns.squares + reach + x, squares, width - x);
    }
    for (int x = 0; x < width; x += kLanes) {
        Floats count{}, sum{}, squares{};
        for (int i = x; i <= x + 2 * reach; ++i) {
            count += load(columns.count + i);
            sum += load(columns.sum + i);
            squares += load(columns.squares + i);
        }
        store(out + x,
              equalized(load(image + y * pitch + x, width - x), count, sum, squares, job.normalize),
              width - x);
    }
}

void equalize(Team& team, const Equalize& job) {
    const Index pitch = job.width + 2 * kPad, line = job.width + 2 * job.reach + kLanes;
    const Bands bands(team, job.height, 2, 8);
    for (int image = 0; image < job.images; ++image) {
        float* out = cleared_padding(job.out, image, job.height, job.width);
        parallel(
            team, bands.count, [&](Arena& arena) { return arena.take<float>(3 * line); },
            [&](int band, float* lines) {
                __builtin_memset(lines, 0, 3 * line * sizeof(float));
                for (int y = bands.begin(band); y < bands.end(band); ++y)
                    equalize_row(job, job.in + (out - job.out), y,
                                 {lines, lines + line, lines + 2 * line}, out + y * pitch);
            });
    }
}

}  // namespace
}  // namespace thermopiv
