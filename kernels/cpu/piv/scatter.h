// The scatter of each window's shift.
#pragma once

#include "../../core/scatter.h"
#include "tile.h"

namespace thermopiv {
namespace {

class Scatter {
    static_assert(kScatterBox == 3);

  public:
    Scatter(Arena& arena, const Survey& job)
        : job_(job),
          tile_(arena, job.windows.rows, job.windows.columns),
          above_(arena.take<Floats>(2 * job.windows.columns.size)) {}

    void run(const Deformed& images, int pair, int begin, int end) {
        const WindowAxis &rows = job_.windows.rows, &columns = job_.windows.columns;
        const Index nodes = Index(rows.count) * columns.count;
        for (; begin < end; begin += kLanes) {
            tile_.load(images, Group::from(begin, end));
            const Cross<Floats> c = tile_.centre_and_sum().at_zero;
            const Floats along_x = squares(rows.size, columns.size - 1, 1);
            const Floats along_y = squares(rows.size - 1, columns.size, tile_.pitch);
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
        const Index second = tile_.columns.fft_size;
        Floats total{};
        for (int y = 0; y < height + 2; ++y) {
            const Floats* row = tile_.values + lesser(y, height - 1) * tile_.pitch;
            const auto both = [=](Index x) { return Complex<Floats>{row[x], row[second + x]}; };
            Floats one_back{}, two_back{}, row_total{};
            for (int x = 0; x < width; ++x) {
                const Floats here = y < height ? imbalance(both(x), both(x + next)) : Floats{};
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

void scatter(Team& team, const Survey& job) { for_all_windows<Scatter>(team, job); }

}  // namespace
}  // namespace thermopiv
