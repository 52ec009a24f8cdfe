// The correlation plane of one window in each lane, and its two highest peaks.
#pragma once

#include "../../core/peak.h"
#include "../parallel.h"
#include "../simd.h"
#include "operations.h"
#include "spectrum.h"
#include "tile.h"

namespace thermopiv {
namespace {

// It lies in its tile, in the second exposure's place.
class Plane {
  public:
    explicit Plane(const Tile& tile)
        : tile_(tile),
          rows_(tile.rows),
          columns_(tile.columns),
          sweeps_(rows_.fft_size, columns_.fft_size) {}

    // Of the windows that the tile has loaded. Gives their direct sums, which are the plane's
    // own values but for the products that wrap round the window.
    WindowSums<Floats> correlate() const {
        const Index second = columns_.fft_size, pitch = tile_.pitch;
        const int last_x = columns_.size - 1, last_y = rows_.size - 1;
        Floats wrapped[4] = {};
        const auto add_wrapped = [&](Floats* sums, int y, int x, int far_y, int far_x) {
            const Floats *near = tile_.values + y * pitch + x,
                         *far = tile_.values + far_y * pitch + far_x;
            const float taper = tile_.taper[y * second + x] * tile_.taper[far_y * second + far_x];
            sums[0] += taper * (near[0] - tile_.mean[0]) * (far[second] - tile_.mean[1]);
            sums[1] += taper * (far[0] - tile_.mean[0]) * (near[second] - tile_.mean[1]);
        };
        if (columns_.size == columns_.fft_size)
            for (int y = 0; y <= last_y; ++y) add_wrapped(wrapped, y, 0, y, last_x);
        if (rows_.size == rows_.fft_size)
            for (int x = 0; x <= last_x; ++x) add_wrapped(wrapped + 2, 0, x, last_y, x);

        const Floats energy_a = sweeps_.rows(tile_, 0), energy_b = sweeps_.rows(tile_, 1);
        sweeps_.columns(tile_);
        sweeps_.rows_back(tile_, rows_.radius + 1);
        const Floats* zero = at(0, 0);
        const float scale = this->scale();
        return tile_.sums(
            tile_.weight, energy_a, energy_b,
            {scale * zero[0], scale * zero[-1] - wrapped[0], scale * zero[1] - wrapped[1],
             scale * zero[-pitch] - wrapped[2], scale * zero[pitch] - wrapped[3]});
    }

    void find_peaks(const DoubleExposure& exposure, int pair, const Group& group,
                    Candidate<Floats>& first, Candidate<Floats>& second) const {
        if (!exposure.given)
            return find_peaks([](Floats value, Floats, Floats) { return value; }, first, second);
        const SelfPeak<Floats> self = self_peak(exposure, pair, group);
        const auto allowed = [self](Floats value, Floats x, Floats y) {
            return self.allows(x, y) ? value : splat<Floats>(-infinity());
        };
        find_peaks(allowed, first, second);
    }

    SelfPeak<Floats> self_peak(const DoubleExposure& exposure, int pair, const Group& group) const {
        const Index nodes = Index(rows_.count) * columns_.count;
        float shifts[2][kLanes] = {};
        for (int k = 0; k < 2 && exposure.predicted; ++k)
            for (int lane = 0; lane < group.count; ++lane)
                shifts[k][lane] = exposure.predicted[(2 * pair + k) * nodes + group.windows[lane]];
        return {load(shifts[0]), load(shifts[1]), exposure.along_x, exposure.along_y};
    }

    // For shifts up to one beyond the radius. Times `scale`, it is the correlation.
    Floats* at(int y, int x) const {
        return tile_.values + (y + rows_.radius + 1) * tile_.pitch + x + columns_.fft_size / 2 * 3;
    }
    float scale() const { return 1 / float(rows_.fft_size * columns_.fft_size); }

  private:
    // `allowed(value, x, y)` gives minus infinity at the shifts that may not peak.
    template <class Allowed>
    __attribute__((noinline)) void find_peaks(Allowed allowed, Candidate<Floats>& first,
                                              Candidate<Floats>& second) const {
        // The first exposure's place is free, and takes the local maxima.
        const Index pitch = tile_.pitch, back = columns_.fft_size;
        first = highest(-infinity(), [=](Floats* value, Floats x, Floats y) {
            const Floats here = allowed(*value, x, y);
            const Floats sides =
                greater(greater(value[-1], value[1]), greater(value[-pitch], value[pitch]));
            value[-back] = keep(here >= sides, here);
            return here;
        });
        const Ints xs = to_ints(first.x), ys = to_ints(first.y);
        for (int lane = 0; lane < kLanes; ++lane) {
            Floats* touching = at(ys[lane] - 1, xs[lane] - 1) - back;
            for (int j = 0; j < 3; ++j)
                for (int i = 0; i < 3; ++i)
                    reinterpret_cast<float*>(touching + j * pitch + i)[lane] = 0;
        }
        second = highest(0, [=](const Floats* value, Floats, Floats) { return value[-back]; });
    }

    // The first of the highest scores above `least`, in reading order.
    template <class Score>
    __attribute__((always_inline)) Candidate<Floats> highest(float least, Score score) const {
        const int down = rows_.radius, across = columns_.radius;
        const Index pitch = tile_.pitch;
        const Floats leftmost = splat<Floats>(-across);
        Floats best = splat<Floats>(least), y = splat<Floats>(-down), best_x = leftmost, best_y = y;
        Floats* row = at(-down, -across);
        for (int j = -down; j <= down; ++j, y += 1.0f, row += pitch) {
            Floats row_best = score(row, leftmost, y), row_x = leftmost, x = leftmost;
            for (Floats* value = row + 1; value <= row + 2 * across; value += 2) {
                for (int k = 0; k < 2; ++k) {
                    const Floats here = score(value + k, x += 1.0f, y);
                    row_x = here > row_best ? x : row_x;
                    row_best = maximum(here, row_best);
                }
            }
            best_x = row_best > best ? row_x : best_x;
            best_y = row_best > best ? y : best_y;
            best = greater(row_best, best);
        }
        return {best_x, best_y, best * scale(), around(to_ints(best_x), to_ints(best_y))};
    }

    // Each lane keeps its own place in the vectors round its peak, so no float is moved alone.
    Cross<Floats> around(Ints xs, Ints ys) const {
        const Index pitch = tile_.pitch;
        const Floats* zero = at(0, 0);
        Floats values[5] = {}, across[3] = {}, down[3] = {};
        const auto take = [&](int lane, unsigned lanes) __attribute__((always_inline)) {
            const int x = xs[lane], y = ys[lane];
            const Floats* value = zero + y * pitch + x;
            const Index offsets[] = {0, -1, 1, -pitch, pitch};
            TP_UNROLL
            for (int k = 0; k < 5; ++k) values[k] = choose(lanes, value[offsets[k]], values[k]);
            TP_UNROLL
            for (int k = 0; k < 3; ++k) {
                across[k] =
                    choose(lanes, splat<Floats>(columns_.overlap[magnitude(x + k - 1)]), across[k]);
                down[k] =
                    choose(lanes, splat<Floats>(rows_.overlap[magnitude(y + k - 1)]), down[k]);
            }
        };
        // First peaks mostly lie at the same shift. No turn waits for the one before.
        const unsigned same = lanes_equal(xs, xs[0]) & lanes_equal(ys, ys[0]);
        take(0, same);
        for (unsigned left = kAllLanes & ~same; left; left &= left - 1)
            take(__builtin_ctz(left), left & -left);
        const float scale = this->scale();
        const auto unbiased = [&](int k, int i, int j) {
            return values[k] * scale / (across[i] * down[j]);
        };
        return {unbiased(0, 1, 1), unbiased(1, 0, 1), unbiased(2, 2, 1), unbiased(3, 1, 0),
                unbiased(4, 1, 2)};
    }

    const Tile& tile_;
    const WindowAxis rows_, columns_;
    const Sweeps sweeps_;
};

}  // namespace
}  // namespace thermopiv
