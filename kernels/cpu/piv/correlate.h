// Correlating windows, one in each lane.
#pragma once

#include "../../core/peak.h"
#include "../parallel.h"
#include "../simd.h"
#include "operations.h"
#include "plane.h"
#include "tile.h"

namespace thermopiv {
namespace {

class Correlator {
  public:
    Correlator(Arena& arena, const Correlate& job)
        : job_(job),
          nodes_(job.windows.rows.count * job.windows.columns.count),
          tile_(arena, job.windows.rows, job.windows.columns),
          plane_(tile_) {}

    void run(const Deformed& images, int pair, int begin, int end) {
        images_ = images;
        pair_ = pair;
        Group unsettled;
        for (; begin < end; begin += kLanes) {
            const Group group = Group::from(begin, end);
            if (!job_.previous_peaks) {
                search(group);
                continue;
            }
            const unsigned done = settle(group);
            for (int lane = 0; lane < group.count; ++lane) {
                if (done >> lane & 1) continue;
                unsettled.windows[unsettled.count++] = begin + lane;
                if (unsettled.count < kLanes) continue;
                search(unsettled);
                unsettled.count = 0;
            }
        }
        if (unsettled.count) search(unsettled);
    }

  private:
    void search(const Group& group) {
        tile_.load(images_, group);
        WindowSums<Floats> sums{};
        Candidate<Floats> first{}, second{};
        if (lane_bits(tile_.weight > 0.0f)) {
            sums = plane_.correlate();
            plane_.find_peaks(job_.exposure, pair_, group, first, second);
        }
        Floats peaks[kPeakChannels];
        searched_peaks(sums, first, second, tile_.full_weight, tile_.area, peaks);
        write(group, peaks);
    }

    // By direct sums alone. Gives the lanes whose result is final.
    unsigned settle(const Group& group) {
        tile_.load(images_, group);
        const WindowSums<Floats> sums = tile_.centre_and_sum();
        const float* ratios =
            job_.previous_peaks + (Index(pair_) * kPeakChannels + kRatio) * nodes_;
        const unsigned char* flags = job_.previous_flags + Index(pair_) * nodes_;
        float known[kLanes] = {};
        for (int lane = 0; lane < group.count; ++lane)
            known[lane] = flags[group.windows[lane]] ? not_a_number() : ratios[group.windows[lane]];
        Floats peaks[kPeakChannels];
        settled_peaks(sums, load(known), tile_.full_weight, tile_.area, peaks);
        write(group, peaks);
        return lane_bits(is_settled(sums, load(known)) || !has_texture(sums, tile_.full_weight));
    }

    void write(const Group& group, const Floats (&peaks)[kPeakChannels]) const {
        const bool in_a_row = group.windows[group.count - 1] - group.windows[0] == group.count - 1;
        for (int k = 0; k < kPeakChannels; ++k) {
            float* out = job_.peaks + (Index(pair_) * kPeakChannels + k) * nodes_;
            if (in_a_row)
                store(out + group.windows[0], peaks[k], group.count);
            else
                for (int lane = 0; lane < group.count; ++lane)
                    out[group.windows[lane]] = peaks[k][lane];
        }
    }

    const Correlate& job_;
    int nodes_, pair_ = 0;
    Tile tile_;
    Plane plane_;
    Deformed images_{};
};

void correlate(Team& team, const Correlate& job) { for_all_windows<Correlator>(team, job); }

}  // namespace
}  // namespace thermopiv
