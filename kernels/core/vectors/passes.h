// Between the passes. backends/reference/vectors/passes.py defines each stage.
#pragma once

#include "../layout.h"
#include "../stage.h"

namespace thermopiv {

constexpr float kTrustedRatio = 1.75f, kTrustedSignificance = 5.0f;
enum Scale { kSide, kBinning, kReach, kScales };  // the table of a pass

template <class V> TP_INLINE auto is_trusted(const Node<V>& node, int peaks, V flag, float side) {
    return flag == 0.0f && node.in(peaks, kHeight) * side >= kTrustedSignificance &&
           node.in(peaks, kRatio) >= kTrustedRatio;
}

// Whether a block of 2 x 2 windows is lost. The peaks are the first input.
template <class V> TP_INLINE auto is_lost(V lanes, const StageJob& job, int y, int x) {
    const auto doubtful = [&](int down, int across) {
        const auto node = node_at(lanes, job, y + down, x + across);
        return is_number(node.in(0, kHeight)) &&
               !is_trusted(node, 0, node.marks(0), job.table[kSide]);
    };
    return doubtful(0, 0) && doubtful(0, 1) && doubtful(1, 0) && doubtful(1, 1);
}

// peaks; flags; the scales -> blocks
template <class Crew> TP_FUNCTION void count_lost(Crew& crew, const StageJob& job) {
    float blocks[1];
    crew.sum(job.rows - 1, job.columns - 1, blocks, [=](auto lanes, int y, int x, auto& sums) {
        sums[0] += one_if<decltype(lanes)>(is_lost(lanes, job, y, x));
    });
    report(crew, job.out[0], blocks);
}

// shifts before and after; their flags; the tolerance -> settled
template <class Crew> TP_FUNCTION void find_settled(Crew& crew, const StageJob& job) {
    float totals[2];
    crew.sum(job.rows, job.columns, totals, [=](auto lanes, int y, int x, auto& sums) {
        using V = decltype(lanes);
        const auto node = node_at(lanes, job, y, x);
        const V u = node.in(1, 0) - node.in(0, 0), v = node.in(1, 1) - node.in(0, 1);
        const auto accepted = node.marks(0) + node.marks(1) == 0.0f;
        sums[0] += accepted ? u * u + v * v : V{};
        sums[1] += one_if<V>(accepted);
    });
    const float settled[] = {
        float(square_root(totals[0] / greater(totals[1], 1.0f)) <= job.table[0])};
    report(crew, job.out[0], settled);
}

// shifts and peaks before, the same after, settled; both flags -> shifts, peaks; flags
template <class Crew> TP_FUNCTION void keep_settled(Crew& crew, const StageJob& job) {
    const bool settled = *job.in[4] != 0;
    crew.each_singly(job.rows, job.columns, [=](int y, int x) {
        const auto node = node_at(0.0f, job, y, x);
        for (int k = 0; k < 2; ++k) node.set(0, k, settled ? node.in(0, k) : node.in(2, k));
        for (int k = 0; k < kPeakChannels; ++k)
            node.set(1, k, settled ? node.in(1, k) : node.in(3, k));
        job.marks_out[node.place] = (settled ? job.marks[0] : job.marks[1])[node.place];
    });
}

}  // namespace thermopiv
