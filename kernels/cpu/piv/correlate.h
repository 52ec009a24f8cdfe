// Correlating windows, one in each lane.
#pragma once

#include "../../core/peak.h"
#include "../parallel.h"
#include "../simd.h"
#include "direct.h"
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
          plane_(tile_),
          direct_(arena, job.windows) {}

    void run(const Deformed& images, int pair, int begin, int end) {
        images_ = images;
        pair_ = pair;
        if (!job_.previous_peaks) {
            for (; begin < end; begin += kLanes) search(Group::from(begin, end));
            return;
        }
        const int columns = job_.windows.columns.count;
        for (; begin < end; begin += columns) {
            direct_.sum_columns(images, begin / columns);
            for (int first = 0; first < columns; first += kLanes) {
                const Group group = Group::from(begin + first, begin + columns);
                WindowSums<Floats> sums;
                const unsigned whole = direct_.of_windows(tile_, first, sums),
                               done = settle(group, sums);
                queue(group, ~whole, broken_, &Correlator::settle_in_tile);
                queue(group, whole & ~done, unsettled_, &Correlator::search);
            }
        }
        flush(broken_, &Correlator::settle_in_tile);
        flush(unsettled_, &Correlator::search);
    }

  private:
    using Treat = void (Correlator::*)(const Group&);

    void queue(const Group& group, unsigned lanes, Group& waiting, Treat treat) {
        for (lanes &= (1u << group.count) - 1; lanes; lanes &= lanes - 1) {
            waiting.windows[waiting.count++] = group.windows[__builtin_ctz(lanes)];
            if (waiting.count == kLanes) flush(waiting, treat);
        }
    }

    void flush(Group& waiting, Treat treat) {
        if (waiting.count) (this->*treat)(waiting);
        waiting.count = 0;
    }

    void settle_in_tile(const Group& group) {
        tile_.load(images_, group);
        queue(group, ~settle(group, tile_.centre_and_sum()), unsettled_, &Correlator::search);
    }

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
    unsigned settle(const Group& group, const WindowSums<Floats>& sums) {
        const float* ratios =
            job_.previous_peaks + (Index(pair_) * kPeakChannels + kRatio) * nodes_;
        const unsigned char* flags = job_.previous_flags + Index(pair_) * nodes_;
        float known[kLanes] = {};
        for (int lane = 0; lane < group.count; ++lane)
            known[lane] = flags[group.windows[lane]] ? not_a_number() : ratios[group.windows[lane]];
        Floats ratio = load(known), peaks[kPeakChannels];
        if (job_.exposure.given)
            ratio = plane_.self_peak(job_.exposure, pair_, group).unless_at_zero(ratio);
        settled_peaks(sums, ratio, tile_.full_weight, tile_.area, peaks);
        write(group, peaks);
        return lane_bits(is_settled(sums, ratio) || !has_texture(sums, tile_.full_weight));
    }

    void write(const Group& group, const Floats (&peaks)[kPeakChannels]) const {
        bool in_a_row = true;
        for (int lane = 1; lane < group.count; ++lane)
            in_a_row &= group.windows[lane] == group.windows[0] + lane;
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
    DirectSums direct_;
    Group broken_, unsettled_;  // windows that wait for a tile
    Deformed images_{};
};

void correlate(Team& team, const Correlate& job) { for_all_windows<Correlator>(team, job); }

}  // namespace
}  // namespace thermopiv
