// Regions that may not correlate. backends/reference/vectors/chance.py defines each stage.
#pragma once

#include "../layout.h"
#include "../stage.h"

namespace thermopiv {

constexpr float kMostAccepted = 0.65f, kMostRejected = 0.35f, kMostConfirmed = 0.35f,
                kMostMatch = 0.38f;
constexpr float kConfirming = 1.5f;
enum Suspicion { kInCore = 1, kConfirmed = 2 };
// The scratch has what each node counts for, and then its sums.
enum Tally { kAccepted, kRoom, kMatch, kConfirmations, kTallies };

// shifts; flags; the tolerances down and across -> supported. The steps are the reach.
template <class Crew> TP_FUNCTION void find_supported(Crew& crew, const StageJob& job) {
    const int down = job.steps[0], across = job.steps[1];
    crew.each_singly(job.rows, job.columns, [=](int y, int x) {
        const auto node = node_at(0.0f, job, y, x);
        const auto agrees = [&](int j, int i, float tolerance) {
            if (j < 0 || j >= job.rows || i < 0 || i >= job.columns) return false;
            const auto other = node_at(0.0f, job, j, i);
            return other.marks(0) == 0 && magnitude(other.in(0, 0) - node.in(0, 0)) < tolerance &&
                   magnitude(other.in(0, 1) - node.in(0, 1)) < tolerance;
        };
        const bool no_room = job.rows <= down && job.columns <= across;
        node.set(0, 0,
                 node.marks(0) == 0 &&
                     (no_room || agrees(y - down, x, job.table[0]) ||
                      agrees(y + down, x, job.table[0]) || agrees(y, x - across, job.table[1]) ||
                      agrees(y, x + across, job.table[1])));
    });
}

// Sums each tally over so many rows to either side, and then from the start of each row.
template <class Crew> TP_FUNCTION void sum_tallies(Crew& crew, const StageJob& job, int reach) {
    const int rows = job.rows, columns = job.columns;
    crew.each(kTallies, columns, [=](auto lanes, int k, int x) {
        using V = decltype(lanes);
        float *in = job.out[1] + k * rows * columns + x, *out = in + kTallies * rows * columns;
        V sum{};
        for (int y = 0; y < lesser(reach, rows); ++y) sum += fetch<V>(in + y * columns);
        for (int y = 0; y < rows; ++y) {
            if (y + reach < rows) sum += fetch<V>(in + (y + reach) * columns);
            put(out + y * columns, sum);
            if (y >= reach) sum -= fetch<V>(in + (y - reach) * columns);
        }
    });
    crew.each_singly(1, rows, [=](int, int y) {
        float sums[kTallies] = {};
        for (int x = 0; x < columns; ++x) {
            const auto node = node_at(0.0f, job, y, x);
            TP_UNROLL
            for (int k = 0; k < kTallies; ++k)
                node.set(1, kTallies + k, sums[k] += node.out(1, kTallies + k));
        }
    });
}

// shifts, peaks, expected, supported; flags -> the core's nodes, scratch; suspicions.
// The steps are a region's reach down and across.
template <class Crew> TP_FUNCTION void suspect_chance(Crew& crew, const StageJob& job) {
    const int down = job.steps[0], across = job.steps[1];
    float totals[2], core[1] = {0};
    crew.sum(job.rows, job.columns, totals, [=](auto lanes, int y, int x, auto& sums) {
        using V = decltype(lanes);
        const auto node = node_at(lanes, job, y, x);
        const V flag = node.marks(0), accepted = one_if<V>(flag == 0.0f),
                room = one_if<V>(flag != float(kMasked));
        const auto near = [&](int k) {
            return magnitude(node.in(0, k) - node.in(2, k)) < kConfirming;
        };
        node.set(1, kAccepted, accepted);
        node.set(1, kRoom, room);
        node.set(1, kMatch, flag == 0.0f ? node.in(1, kHeight) : V{});
        node.set(1, kConfirmations, near(0) && near(1) ? accepted * node.in(3) : V{});
        sums[0] += accepted, sums[1] += room;
    });
    const float least = lesser((2.0f * down + 1) * (2.0f * across + 1) / 2, totals[1] / 4);
    if (totals[1] - totals[0] <= kMostRejected * least) {
        crew.each_singly(1, job.rows * job.columns,
                         [=](int, int place) { job.marks_out[place] = 0; });
        return report(crew, job.out[0], core);
    }
    sum_tallies(crew, job, down);
    crew.sum_singly(job.rows, job.columns, core, [=](int y, int x, auto& sums) {
        const auto node = node_at(0.0f, job, y, x);
        const auto around = [&](int k) {
            const float* row = job.out[1] + ((kTallies + k) * job.rows + y) * job.columns;
            return row[lesser(x + across, job.columns - 1)] -
                   (x > across ? row[x - across - 1] : 0);
        };
        const float count = around(kAccepted), room = around(kRoom);
        const bool in_core = count < kMostAccepted * room && node.out(1, kRoom) != 0 &&
                             float(int(around(kMatch) + 0.5f)) < kMostMatch * room &&
                             around(kConfirmations) < kMostConfirmed * count;
        job.marks_out[node.place] =
            in_core * kInCore | (node.out(1, kConfirmations) != 0) * kConfirmed;
        sums[0] += in_core;
    });
    if (core[0] < least) core[0] = 0;
    report(crew, job.out[0], core);
}

}  // namespace thermopiv
