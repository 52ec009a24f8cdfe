// More about each window than its peak: the scatter of its shift, or the sum of its planes.
#pragma once

#include "../../core/scatter.h"
#include "plane.h"
#include "tile.h"

namespace thermopiv {
namespace {

class Scatter {
    static_assert(kScatterBox == 3);

  public:
    Scatter(Arena& arena, const Survey& job)
        : job_(job),
          tile_(arena, job.windows),
          above_(arena.take<Floats>(2 * job.windows.columns.size)) {}

    void run(int pair, int begin, int end) {
        const WindowAxis &rows = job_.windows.rows, &columns = job_.windows.columns;
        const Index nodes = Index(rows.count) * columns.count;
        for (; begin < end; begin += kLanes) {
            const Cross<Floats> c = tile_.load_and_sum(pair, Group::from(begin, end)).at_zero;
            const Floats along_x = squares(rows.size, columns.size - 1, 1);
            const Floats along_y = squares(rows.size - 1, columns.size, tile_.pitch());
            float* out = job_.out + 2 * pair * nodes + begin;
            store(out, shift_scatter(along_x, c.left, c.centre, c.right, columns.overlap[1]),
                  end - begin);
            store(out + nodes, shift_scatter(along_y, c.above, c.centre, c.below, rows.overlap[1]),
                  end - begin);
        }
    }

  private:
    Floats squares(int height, int width, Index next) {
        for (int x = 0; x < 2 * width; ++x) above_[x] = Floats{};
        Floats total{};
        for (int y = 0; y < height + 2; ++y) {
            const Lanes* row = tile_.values() + lesser(y, height - 1) * tile_.pitch();
            Floats one_back{}, two_back{}, row_total{};
            for (int x = 0; x < width; ++x) {
                const Floats here = y < height ? imbalance(row[x], row[x + next]) : Floats{};
                const Floats column = here + above_[2 * x] + above_[2 * x + 1],
                             box = column + one_back + two_back;
                above_[2 * x + y % 2] = here;
                row_total += box * box;
                two_back = one_back;
                one_back = column;
            }
            total +=
                row_total + (one_back + two_back) * (one_back + two_back) + one_back * one_back;
        }
        return total;
    }

    const Survey& job_;
    Tile tile_;
    Floats* above_;  // the imbalances of the last two rows
};

static_assert(sizeof(WindowSums<Floats>) == kPlaneExtras * sizeof(Floats));

// Adds each of `lanes` lanes of the values, times `scale`, to its own row of `out`.
void add_to_rows(const Floats* values, int count, float scale, float* out, Index pitch, int lanes) {
    int k = 0;
    for (; k + kLanes <= count && lanes == kLanes; k += kLanes) {
        Floats block[kLanes];
        TP_UNROLL
        for (int j = 0; j < kLanes; ++j) block[j] = values[k + j];
        transpose(block);
        TP_UNROLL
        for (int lane = 0; lane < kLanes; ++lane)
            store(out + lane * pitch + k, load(out + lane * pitch + k) + scale * block[lane]);
    }
    for (; k < count; ++k)
        for (int lane = 0; lane < lanes; ++lane) out[lane * pitch + k] += scale * values[k][lane];
}

class AddPlanes {
  public:
    AddPlanes(Arena& arena, const Survey& job)
        : job_(job),
          tile_(arena, job.windows),
          plane_(arena, job.windows.rows, job.windows.columns) {}

    void run(int pair, int begin, int end) {
        const Index length = plane_length(job_.windows.rows, job_.windows.columns);
        for (; begin < end; begin += kLanes) {
            const Group group = Group::from(begin, end);
            const WindowSums<Floats> sums = tile_.load_and_sum(pair, group);
            Floats extras[kPlaneExtras];
            __builtin_memcpy(extras, &sums, sizeof sums);
            plane_.correlate(tile_.values(), tile_.pitch());
            float* out = job_.out + begin * length;
            add_to_rows(plane_.values(), plane_.count(), plane_.scale(), out, length, group.count);
            add_to_rows(extras, kPlaneExtras, 1, out + plane_.count(), length, group.count);
        }
    }

  private:
    const Survey& job_;
    Tile tile_;
    Plane plane_;
};

class SumSearcher {
  public:
    SumSearcher(Arena& arena, const SearchSums& job)
        : job_(job), plane_(arena, job.windows.rows, job.windows.columns) {}

    void run(int pair, int begin, int end) {
        const WindowAxis &rows = job_.windows.rows, &columns = job_.windows.columns;
        const Index length = plane_length(rows, columns), nodes = Index(rows.count) * columns.count;
        const float full_weight = total_weight(rows) * total_weight(columns);
        for (; begin < end; begin += kLanes) {
            const Group group = Group::from(begin, end);
            const auto gathered = [&](int k) {
                float values[kLanes] = {};
                for (int lane = 0; lane < group.count; ++lane)
                    values[lane] = job_.total[(begin + lane) * length + k];
                return load(values);
            };
            for (int k = 0; k < plane_.count(); ++k)
                plane_.values()[k] = gathered(k) / plane_.scale();
            Floats extras[kPlaneExtras], peaks[kPeakChannels];
            for (int k = 0; k < kPlaneExtras; ++k) extras[k] = gathered(plane_.count() + k);
            WindowSums<Floats> sums;
            __builtin_memcpy(&sums, extras, sizeof sums);
            Candidate<Floats> first, second;
            plane_.find_peaks(job_.exposure, pair, group, first, second);
            searched_peaks(sums, first, second, full_weight, float(rows.size * columns.size),
                           peaks);
            for (int k = 0; k < kPeakChannels; ++k)
                store(job_.peaks + k * nodes + begin, peaks[k], group.count);
        }
    }

  private:
    const SearchSums& job_;
    Plane plane_;
};

void scatter(Team& team, const Survey& job) { for_all_windows<Scatter>(team, job); }

// One pair after another, so that the sum does not depend on the threads.
void add_planes(Team& team, const Survey& job) {
    Survey one = job;
    one.windows.pairs = 1;
    for (Index pair = 0; pair < job.windows.pairs; ++pair) {
        one.windows.warped = job.windows.warped + 2 * pair * job.windows.height * job.windows.pitch;
        for_all_windows<AddPlanes>(team, one);
    }
}

void search_sums(Team& team, const SearchSums& job) { for_all_windows<SumSearcher>(team, job); }

}  // namespace
}  // namespace thermopiv
