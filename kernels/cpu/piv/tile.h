// Loading windows, one into each lane, and their direct sums.
#pragma once

#include "../../core/fft.h"
#include "../../core/peak.h"
#include "../parallel.h"
#include "../simd.h"
#include "operations.h"

namespace thermopiv {
namespace {

using Lanes = Complex<Floats>;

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

// a + ib, with room for the FFT size.
class Tile {
  public:
    Tile(Arena& arena, const Windows& job)
        : job_(job),
          pitch_(round_up(job.columns.fft_size, kLanes) + 1),  // odd, to spread over cache sets
          tile_(arena.take<Lanes>(job.rows.fft_size * pitch_)) {}

    Lanes* values() const { return tile_; }
    Index pitch() const { return pitch_; }

    // Leaves the windows in the tile, with their means removed and tapered.
    WindowSums<Floats> load_and_sum(int pair, const Group& group) {
        load_tile(pair, group);
        const int width = job_.columns.size, height = job_.rows.size;
        const float *across = job_.columns.taper, *down = job_.rows.taper;
        Floats weight{}, mean_a{}, mean_b{};
        for (int y = 0; y < height; ++y) {
            const Lanes* row = tile_ + y * pitch_;
            Floats row_weight{}, row_a{}, row_b{};
            for (int x = 0; x < width; ++x) {
                const Ints usable = is_number(row[x].re + row[x].im);
                const float w = across[x] * across[x];
                row_weight = usable ? row_weight + w : row_weight;
                row_a = usable ? row_a + w * row[x].re : row_a;
                row_b = usable ? row_b + w * row[x].im : row_b;
            }
            weight += down[y] * down[y] * row_weight;
            mean_a += down[y] * down[y] * row_a;
            mean_b += down[y] * down[y] * row_b;
        }
        mean_a /= weight;
        mean_b /= weight;

        Floats energy_a{}, energy_b{}, centre{}, left{}, right{}, above{}, below{};
        for (int y = 0; y < height; ++y) {
            Lanes* row = tile_ + y * pitch_;
            Lanes before{};
            for (int x = 0; x < width; ++x) {
                const Ints usable = is_number(row[x].re + row[x].im);
                const float taper = down[y] * across[x];
                const Floats a = usable ? (row[x].re - mean_a) * taper : Floats{};
                const Floats b = usable ? (row[x].im - mean_b) * taper : Floats{};
                energy_a += a * a;
                energy_b += b * b;
                centre += a * b;
                left += a * before.im;
                right += before.re * b;
                if (y > 0) {
                    above += a * row[x - pitch_].im;
                    below += row[x - pitch_].re * b;
                }
                row[x] = before = {a, b};
            }
        }
        const float x_scale = 1 / job_.columns.overlap[1], y_scale = 1 / job_.rows.overlap[1];
        return {weight,
                energy_a,
                energy_b,
                {centre, left * x_scale, right * x_scale, above * y_scale, below * y_scale}};
    }

  private:
    void load_tile(int pair, const Group& group) {
        Index corners[kLanes];
        int rightmost = 0;
        for (int lane = 0; lane < kLanes; ++lane) {
            const int window = group.windows[lane < group.count ? lane : 0];
            const int x = job_.columns.starts[window % job_.columns.count];
            corners[lane] = Index(job_.rows.starts[window / job_.columns.count]) * job_.pitch + x;
            rightmost = greater(rightmost, x);
        }
        const int width = job_.columns.size, height = job_.rows.size;
        const Index pitch = job_.pitch, size = job_.height * pitch;
        const Index ahead = corners[kLanes - 1] - corners[0] + width;
        for (int y = 0; y < height; ++y) {
            const float* row = job_.warped + 2 * pair * size + y * pitch;
            // The next row of windows mostly begins half a window down.
            if (2 * y >= height && ahead <= kLanes * width)
                for (Index x = 0; x < ahead; x += 16) {
                    __builtin_prefetch(row + height / 2 * pitch + corners[0] + x, 0, 2);
                    __builtin_prefetch(row + height / 2 * pitch + size + corners[0] + x, 0, 2);
                }
            for (int x = 0; x < width; x += kLanes) {
                Lanes* out = tile_ + y * pitch_ + x;
                const bool whole = rightmost + x + kLanes <= job_.width;
                load_block<&Lanes::re>(row + x, corners, whole ? kLanes : width - x, out);
                load_block<&Lanes::im>(row + size + x, corners, whole ? kLanes : width - x, out);
            }
        }
    }

    template <Floats Lanes::* Part>
    static void load_block(const float* row, const Index* corners, int count, Lanes* out) {
        if (count >= kLanes) return transpose_block<Part>(row, corners, out);
        // At the image's right edge: go through a copy, to read nothing beyond it.
        float copy[kLanes * kLanes] = {};
        Index places[kLanes];
        for (int lane = 0; lane < kLanes; ++lane) {
            places[lane] = lane * kLanes;
            __builtin_memcpy(copy + places[lane], row + corners[lane], count * sizeof(float));
        }
        transpose_block<Part>(copy, places, out);
    }

    template <Floats Lanes::* Part>
    __attribute__((noinline)) static void transpose_block(const float* row, const Index* corners,
                                                          Lanes* out) {
        Floats block[kLanes];
        TP_UNROLL
        for (int lane = 0; lane < kLanes; ++lane) block[lane] = load(row + corners[lane]);
        transpose(block);
        TP_UNROLL
        for (int k = 0; k < kLanes; ++k) out[k].*Part = block[k];
    }

    const Windows& job_;
    Index pitch_;
    Lanes* tile_;
};

// Calls worker.run(pair, first window, last window + 1) over every pair's grid.
template <class Worker, class Job> void for_all_windows(Team& team, const Job& job) {
    const Windows& windows = job.windows;
    const Bands bands(team, windows.rows.count * windows.columns.count, 8, kLanes);
    parallel(
        team, windows.pairs * bands.count, [&](Arena& arena) { return Worker(arena, job); },
        [&](int item, Worker& worker) {
            const int band = item % bands.count;
            worker.run(item / bands.count, bands.begin(band), bands.end(band));
        });
}

}  // namespace
}  // namespace thermopiv
