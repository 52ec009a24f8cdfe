// More about each window than its peak: the scatter of its shift, or its whole plane.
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

class Planes {
  public:
    Planes(Arena& arena, const Survey& job)
        : job_(job),
          tile_(arena, job.windows),
          plane_(arena, job.windows.rows, job.windows.columns) {}

    void run(int pair, int begin, int end) {
        const WindowAxis &rows = job_.windows.rows, &columns = job_.windows.columns;
        float* out = job_.out + (Index(pair) * rows.count * columns.count + begin) *
                                    plane_length(rows, columns);
        for (; begin < end; begin += kLanes) {
            const Group group = Group::from(begin, end);
            const WindowSums<Floats> sums = tile_.load_and_sum(pair, group);
            Floats extras[kPlaneExtras];
            static_assert(sizeof extras == sizeof sums);
            __builtin_memcpy(extras, &sums, sizeof sums);
            plane_.correlate(tile_.values(), tile_.pitch());
            for (int lane = 0; lane < group.count; ++lane) {
                out = plane_.copy(lane, out);
                for (const Floats& extra : extras) *out++ = extra[lane];
            }
        }
    }

  private:
    const Survey& job_;
    Tile tile_;
    Plane plane_;
};

void scatter(Team& team, const Survey& job) { for_all_windows<Scatter>(team, job); }
void planes(Team& team, const Survey& job) { for_all_windows<Planes>(team, job); }

}  // namespace
}  // namespace thermopiv
