// The stages: the spline refinement, and the work on the grid of vectors.
#include "../core/stages.h"
#include "team.h"

namespace thermopiv {

// All the threads that work on one pair. Only those of one block can wait for each other, so a
// stage of several sweeps must be launched with one block a pair.
struct Crew {
    template <class Body> TP_METHOD void each_singly(int rows, int columns, Body body) {
        for (int place = int(thread_number()); place < rows * columns;
             place += gridDim.x * blockDim.x)
            body(place / columns, place % columns);
        __syncthreads();
    }

    template <class Body> TP_METHOD void each(int rows, int columns, Body body) {
        each_singly(rows, columns, [&](int y, int x) { body(0.0f, y, x); });
    }

    template <int N, class Body>
    TP_METHOD void sum_singly(int rows, int columns, float (&totals)[N], Body body) {
        TP_UNROLL
        for (int k = 0; k < N; ++k) totals[k] = 0;
        each_singly(rows, columns, [&](int y, int x) { body(y, x, totals); });
        TP_UNROLL
        for (int k = 0; k < N; ++k) {
            float one[1] = {totals[k]};
            add_up(team_of(blockDim.x), one);
            totals[k] = one[0];
        }
    }

    template <int N, class Body>
    TP_METHOD void sum(int rows, int columns, float (&totals)[N], Body body) {
        sum_singly(rows, columns, totals,
                   [&](int y, int x, auto& sums) { body(0.0f, y, x, sums); });
    }
};

// Grid: (blocks, pairs).
template <int Stage>
__global__ void stage(const float* first, const float* second, const float* third,
                      const float* fourth, const float* fifth, const float* sixth,
                      const unsigned char* marks, const unsigned char* other_marks,
                      const float* table, float* out, float* other_out, unsigned char* marks_out,
                      int rows, int columns, int first_step, int second_step, int third_step,
                      int fourth_step, int common) {
    const StageJob job = {{first, second, third, fourth, fifth, sixth},
                          {marks, other_marks},
                          table,
                          {out, other_out},
                          marks_out,
                          rows,
                          columns,
                          columns,
                          {first_step, second_step, third_step, fourth_step},
                          common};
    Crew crew;
    run_stage<Stage>(crew, job, blockIdx.y);
}

}  // namespace thermopiv
