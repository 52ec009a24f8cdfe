// What a pair's mask covers. backends/reference/vectors/masks.py defines each stage.
#pragma once

#include "../refinement/job.h"

namespace thermopiv {

constexpr float kInAWall = 1e-4f;

TP_CONSTEXPR int windows_along(int pixels, int size, int step) {
    return size > 1 && size <= pixels && step > 0 ? (pixels - size) / step + 1 : 0;
}

// mask -> masked windows. The steps are their height and width, and their spacing down and across.
template <class Crew> TP_FUNCTION void mask_windows(Crew& crew, const StageJob& job) {
    const int height = job.steps[0], width = job.steps[1], pitch = job.columns;
    const int rows = windows_along(job.rows, height, job.steps[2]),
              columns = windows_along(job.columns, width, job.steps[3]);
    crew.each_singly(rows, columns, [=](int y, int x) {
        const unsigned char* window = job.marks[0] + y * job.steps[2] * pitch + x * job.steps[3];
        const unsigned char* centre = window + height / 2 * pitch + width / 2;
        bool masked = centre[0] | centre[-1] | centre[-pitch] | centre[-pitch - 1];
        // Once half the rows are clear, the rest cannot tip it.
        for (int j = 0, count = 0; !masked && 2 * (count + (height - j) * width) > height * width;
             ++j) {
            for (int i = 0; i < width; ++i) count += window[j * pitch + i] != 0;
            masked = 2 * count > height * width;
        }
        job.marks_out[y * columns + x] = masked;
    });
}

// mask -> the penalty's share at each knot, and its cell's masked pixels
template <class Crew> TP_FUNCTION void find_walls(Crew& crew, const StageJob& job) {
    const int down = cells_of(job.rows), across = cells_of(job.columns);
    const int rows = down + 2 * kMargin, columns = across + 2 * kMargin;
    crew.each_singly(rows, columns, [=](int y, int x) {
        const int top = kCell * lesser(greater(y - kMargin, 0), down - 1),
                  left = kCell * lesser(greater(x - kMargin, 0), across - 1);
        int count = 0;
        TP_UNROLL
        for (int k = 0; k < kCell * kCell; ++k)
            count += job.marks[0][lesser(top + k / kCell, job.rows - 1) * job.columns +
                                  lesser(left + k % kCell, job.columns - 1)] != 0;
        float* out = job.out[0] + y * columns + x;
        out[0] = count > kCell ? kInAWall : 1.0f;
        out[rows * columns] = float(count);
    });
}

}  // namespace thermopiv
