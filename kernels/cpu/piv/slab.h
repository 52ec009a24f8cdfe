// Going through the windows of a grid, and deforming their rows just before they are needed.
#pragma once

#include "../parallel.h"
#include "../simd.h"
#include "lookahead.h"
#include "operations.h"
#include "warp.h"

namespace thermopiv {
namespace {

// Some rows of a deformed pair.
struct Deformed {
    const float* first;  // exposure's row `top`
    int top;
    Index pitch, exposure;
    Lookahead* ahead;  // over the rows that the warp will take next
    const float* row(int y) const { return first + (y - top) * pitch; }
};

// Holds few enough rows to stay in the cache between the warp and the windows.
class Slab {
    static constexpr int kNewRows = 24;

  public:
    Slab(Arena& arena, const Windows& job)
        : job_(job),
          capacity_(round_up(job.rows.size, kTallestStrip) + kNewRows),
          exposure_((ceil_div(job.width + 1, kWidestVector) | 1) *
                    kWidestVector),  // odd, to spread over cache sets
          rows_(arena.take<float>(2 * exposure_ * capacity_ + kSquare)) {
        // Whole vectors are read past the end of a row.
        for (Index row = 0; rows_ && row < 2 * capacity_; ++row)
            for (Index x = job.width; x < exposure_; ++x) rows_[row * exposure_ + x] = 0;
    }

    // Calls visit(images, first row, last row + 1) until those rows of the grid are covered.
    template <class Visit> void sweep(int pair, int begin, int end, Visit visit) const {
        const int *starts = job_.rows.starts, size = job_.rows.size,
                  strip = job_.warped ? 1 : job_.deformation.strip;
        const Index pitch = 2 * exposure_;
        for (int old_top = 0, old_bottom = 0, stop; begin < end; begin = stop) {
            const int top = starts[begin] / strip * strip;
            for (stop = begin + 1; stop < end && starts[stop] + size <= top + capacity_;) ++stop;
            const int bottom = lesser(round_up(starts[stop - 1] + size, strip), job_.height);
            const int kept = greater(old_bottom - top, 0);
            if (kept)
                __builtin_memmove(rows_, rows_ + (top - old_top) * pitch,
                                  kept * pitch * sizeof(float));
            fill(pair, top + kept, bottom, {rows_ + kept * pitch, pitch, exposure_});
            Lookahead ahead = rows_after(pair, bottom);
            visit(Deformed{rows_, top, pitch, exposure_, &ahead}, begin, stop);
            old_top = top;
            old_bottom = bottom;
        }
    }

  private:
    Lookahead rows_after(int pair, int bottom) const {
        if (job_.warped) return {};
        const Index pitch = job_.width + 2 * kPad, size = (job_.height + 2 * kPad) * pitch;
        const float* first = job_.deformation.images + 2 * pair * size + 2 * kPad * pitch;
        const Index count = lesser(kNewRows, job_.height - bottom) * pitch;
        return {first + bottom * pitch, first + size + bottom * pitch,
                count * Index(sizeof(float))};
    }

    void fill(int pair, int begin, int end, Canvas canvas) const {
        if (!job_.warped) return warp_rows(job_.deformation, pair, begin, end, canvas);
        for (Index side = 0; side < 2; ++side)
            for (Index y = begin; y < end; ++y)
                __builtin_memcpy(canvas.first + (y - begin) * canvas.pitch + side * canvas.exposure,
                                 job_.warped + ((2 * pair + side) * job_.height + y) * job_.pitch,
                                 job_.width * sizeof(float));
    }

    const Windows& job_;
    int capacity_;
    Index exposure_;
    float* rows_;
};

// Calls worker.run(images, pair, first window, last window + 1) over every pair's grid.
template <class Worker, class Job> void for_all_windows(Team& team, const Job& job) {
    struct Kit {
        Slab slab;
        Worker worker;
    };
    const Windows& windows = job.windows;
    const Bands bands(team, windows.rows.count, 3, 1);
    const int columns = windows.columns.count;
    parallel(
        team, bands.count, [&](Arena& arena) { return Kit{{arena, windows}, {arena, job}}; },
        [&](int band, Kit& kit) {
            for (int pair = 0; pair < windows.pairs; ++pair)
                kit.slab.sweep(pair, bands.begin(band), bands.end(band),
                               [&](const Deformed& images, int begin, int end) {
                                   kit.worker.run(images, pair, begin * columns, end * columns);
                               });
        });
}

}  // namespace
}  // namespace thermopiv
