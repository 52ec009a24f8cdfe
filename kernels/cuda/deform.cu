// Interpolating the predictor, and deforming both exposures by it.
#include "../core/layout.h"
#include "../core/spline.h"
#include "team.h"

namespace thermopiv {

// With no `row_first`, the rows stay as they are. Grid: (outputs, planes).
__global__ void resample(const float* field, int rows, int columns, const int* row_first,
                         const float* row_weights, int row_band, int out_rows,
                         const int* column_first, const float* column_weights, int column_band,
                         int out_columns, float* out) {
    const int place = int(thread_number());
    if (place >= out_rows * out_columns) return;
    const int y = place / out_columns, x = place % out_columns;
    const float* corner = field +
                          (Index(blockIdx.y) * rows + (row_first ? row_first[y] : y)) * columns +
                          column_first[x];
    float sum = 0;
    for (int k = 0; k < column_band; ++k) {
        float value = row_first ? 0.0f : corner[k];
        for (int j = 0; j < row_band; ++j)
            value += row_weights[y * row_band + j] * corner[j * columns + k];
        sum += column_weights[x * column_band + k] * value;
    }
    out[Index(blockIdx.y) * out_rows * out_columns + place] = sum;
}

// Grid: (pixels, pairs).
template <int Order>
__global__ void warp(const float* __restrict__ images, int height, int width,
                     const float* __restrict__ shifts, int shift_rows, const int* first,
                     const float* weights, int band, float* __restrict__ warped) {
    const int pixels = height * width, place = int(thread_number());
    if (place >= pixels) return;
    const int y = place / width, x = place % width;
    const Index pair = blockIdx.y;
    float dx = 0, dy = 0;
    if (shifts) {
        const float* u = shifts + (2 * pair * shift_rows + first[y]) * width + x;
        for (int k = 0; k < band; ++k) {
            dx += weights[y * band + k] * u[k * width];
            dy += weights[y * band + k] * u[(shift_rows + k) * width];
        }
    }
    dx = bounded_shift(dx);
    dy = bounded_shift(dy);
    const int ix = int(floorf(dx)), iy = int(floorf(dy));
    float a = not_a_number(), b = a;
    if (both_inside(ix, x, width) && both_inside(iy, y, height)) {
        float across[Order + 1], down[Order + 1];
        spline_weights<Order>(dx - float(ix), across);
        spline_weights<Order>(dy - float(iy), down);
        // The first exposure's taps mirror the second's through the pixel itself.
        const int pitch = width + 2 * kPad, moved = (iy - Order / 2) * pitch + ix - Order / 2;
        const Index size = Index(height + 2 * kPad) * pitch;
        const float* here = images + 2 * pair * size + (y + kPad) * pitch + x + kPad;
        a = b = 0;
        TP_UNROLL
        for (int j = 0; j <= Order; ++j) {
            const float *row_a = here - moved - j * pitch, *row_b = here + size + moved + j * pitch;
            float line_a = 0, line_b = 0;
            TP_UNROLL
            for (int k = 0; k <= Order; ++k) {
                line_a += across[k] * row_a[-k];
                line_b += across[k] * row_b[k];
            }
            a += down[j] * line_a;
            b += down[j] * line_b;
        }
        if (!is_number(a + b)) a = b = not_a_number();
    }
    warped[2 * pair * pixels + place] = a;
    warped[(2 * pair + 1) * pixels + place] = b;
}

}  // namespace thermopiv
