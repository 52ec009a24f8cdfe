// Loading windows, one into each lane, and their direct sums.
#pragma once

#include "../../core/peak.h"
#include "../parallel.h"
#include "../simd.h"
#include "operations.h"
#include "slab.h"

namespace thermopiv {
namespace {

// Windows of one pair, by their number in the grid. Spare lanes repeat the first.
struct Group {
    int windows[kLanes];
    int count = 0;

    static Group from(int begin, int end) {
        Group group;
        for (; group.count < lesser(kLanes, end - begin); ++group.count)
            group.windows[group.count] = begin + group.count;
        return group;
    }
};

float total_weight(const WindowAxis& axis) {
    float sum = 0;
    for (int k = 0; k < axis.size; ++k) sum += axis.taper[k] * axis.taper[k];
    return sum;
}

// A row holds both exposures, each at the FFT's width. One more place spreads rows over cache sets.
constexpr int tile_pitch(int fft_width) { return 2 * fft_width + 1; }

class Tile {
  public:
    Tile(Arena& arena, const WindowAxis& rows, const WindowAxis& columns)
        : rows(rows),
          columns(columns),
          pitch(tile_pitch(columns.fft_size)),
          values(arena.take<Floats>((rows.fft_size + 1) * pitch)),
          taper(arena.take<float>(Index(rows.size) * columns.fft_size)),
          weights_(arena.take<float>(Index(rows.size) * columns.fft_size)) {
        for (int y = 0; taper && y < rows.size; ++y) {
            for (int x = 0, at = y * columns.fft_size; x < columns.fft_size; ++x, ++at) {
                taper[at] = x < columns.size ? rows.taper[y] * columns.taper[x] : 0;
                weights_[at] = taper[at] * taper[at];
            }
        }
    }

    // Leaves the windows as they are, but that a missing pixel takes the mean.
    void load(const Deformed& images, const Group& group) {
        const float* corners[kLanes];
        for (int lane = 0, row = 0; lane < kLanes; ++lane) {
            const int window = group.windows[lane < group.count ? lane : 0];
            // Dividing is slow, and most lanes are in the row of the one before.
            if (window < row * columns.count || window >= (row + 1) * columns.count)
                row = window / columns.count;
            corners[lane] =
                images.row(rows.starts[row]) + columns.starts[window - row * columns.count];
        }
        gather(corners, images.pitch, images.exposure, *images.ahead);
        weight = splat<Floats>(full_weight);
        for (Floats& sum : mean) sum *= 1 / full_weight;
        if (lane_bits(!is_number(mean[0] + mean[1]))) fill_missing();
    }

    // Removes the means and applies the taper, in place.
    WindowSums<Floats> centre_and_sum() {
        const int width = columns.size, second = columns.fft_size;
        const Floats mean_a = mean[0], mean_b = mean[1];
        Floats energy_a{}, energy_b{}, centre{}, left{}, right{}, above{}, below{};
        Floats* spare = values + rows.fft_size * pitch;
        for (int x = 0; x < width; ++x) spare[x] = spare[second + x] = Floats{};
        const Floats* previous = spare;
        for (int y = 0, height = rows.size; y < height; ++y) {
            Floats* row = values + y * pitch;
            const float* factors = taper + y * second;
            Floats before_a{}, before_b{};
            _Pragma("GCC unroll 4") for (int x = 0; x < width; ++x) {
                const Floats a = (row[x] - mean_a) * factors[x],
                             b = (row[second + x] - mean_b) * factors[x];
                energy_a += a * a;
                energy_b += b * b;
                centre += a * b;
                left += a * before_b;
                right += before_a * b;
                above += a * previous[second + x];
                below += previous[x] * b;
                row[x] = before_a = a;
                row[second + x] = before_b = b;
            }
            previous = row;
        }
        return sums(weight, energy_a, energy_b, {centre, left, right, above, below});
    }

    WindowSums<Floats> sums(Floats usable, Floats energy_a, Floats energy_b,
                            const Cross<Floats>& c) const {
        const float x_scale = 1 / columns.overlap[1], y_scale = 1 / rows.overlap[1];
        return {
            usable,
            energy_a,
            energy_b,
            {c.centre, c.left * x_scale, c.right * x_scale, c.above * y_scale, c.below * y_scale}};
    }

    const WindowAxis rows, columns;
    const Index pitch;
    const float full_weight = total_weight(rows) * total_weight(columns);
    const float area = float(rows.size * columns.size);
    Floats* const values;  // with one spare row
    float* const taper;    // in rows of the FFT's width
    Floats weight{}, mean[2] = {};

  private:
    // Also leaves the weighted sums in `mean`.
    __attribute__((noinline)) void gather(const float* const (&lanes)[kLanes], Index image_pitch,
                                          Index exposure, Lookahead& ahead) {
        const int width = columns.size, second = columns.fft_size;
        const float* corners[kLanes];
        TP_UNROLL
        for (int lane = 0; lane < kLanes; ++lane) corners[lane] = lanes[lane];
        for (int side = 0; side < 2; ++side) {
            Floats sums[4] = {};
            for (int y = 0, height = rows.size; y < height; ++y) {
                Floats* out = values + y * pitch + side * second;
                const float* weights = weights_ + y * second;
                Index at = side * exposure + y * image_pitch;
                Floats square[kSquare];
                ahead.fetch(kLanes / 8);
                for (int whole = width / kSquare; whole;
                     --whole, at = opaque(at + kSquare), out += kSquare, weights += kSquare) {
                    load_transposed(corners, at, square);
                    TP_UNROLL
                    for (int k = 0; k < kSquare; ++k) sums[k % 4] += weights[k] * square[k];
                    TP_UNROLL
                    for (int k = 0; k < kSquare; ++k) out[k] = square[k];
                }
                if (const int left = width % kSquare) {
                    load_transposed(corners, at, square);  // the slab has room for that
                    TP_UNROLL
                    for (int k = 0; k < kSquare - 1; ++k)
                        if (k < left) sums[k % 4] += weights[k] * (out[k] = square[k]);
                }
            }
            mean[side] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        }
    }

    __attribute__((noinline)) void fill_missing() {
        const int width = columns.size, height = rows.size, second = columns.fft_size;
        Floats total{}, sum_a{}, sum_b{};
        for (int y = 0; y < height; ++y) {
            const Floats* row = values + y * pitch;
            for (int x = 0; x < width; ++x) {
                const Ints usable = is_number(row[x] + row[second + x]);
                const float w = weights_[y * second + x];
                total += keep(usable, splat<Floats>(w));
                sum_a += w * keep(usable, row[x]);
                sum_b += w * keep(usable, row[second + x]);
            }
        }
        const Floats divisor = greater(total, splat<Floats>(1e-30f));
        // A whole window keeps its sums, so that no bit of it depends on the other lanes.
        const Ints whole = is_number(mean[0] + mean[1]);
        const Floats mean_a = whole ? mean[0] : sum_a / divisor,
                     mean_b = whole ? mean[1] : sum_b / divisor;
        for (int y = 0; y < height; ++y) {
            Floats* row = values + y * pitch;
            for (int x = 0; x < width; ++x) {
                const Ints usable = is_number(row[x] + row[second + x]);
                row[x] = usable ? row[x] : mean_a;
                row[second + x] = usable ? row[second + x] : mean_b;
            }
        }
        weight = whole ? weight : total;
        mean[0] = mean_a;
        mean[1] = mean_b;
    }

    float* const weights_;
};

}  // namespace
}  // namespace thermopiv
