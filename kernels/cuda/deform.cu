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

// One column of a strip, in both exposures. The first's taps mirror the second's through the pixel.
template <int Order> struct Column {
    const float *a, *b;  // the top pixel's first tap
    int pitch;
    float across[Order + 1], down[Order + 1];

    // These rows, from `top` on, share their sums along x.
    template <int Rows> TP_METHOD void sample(int top, float* out, int width, int pixels) const {
        const float *row_a = a + (top + Rows - 1) * pitch, *row_b = b + top * pitch;
        float first[Rows] = {}, second[Rows] = {};
        TP_UNROLL
        for (int j = 0; j < Order + Rows; ++j, row_a -= pitch, row_b += pitch) {
            float line_a = across[0] * row_a[0], line_b = across[0] * row_b[0];
            TP_UNROLL
            for (int k = 1; k <= Order; ++k) {
                line_a += across[k] * row_a[-k];
                line_b += across[k] * row_b[k];
            }
            TP_UNROLL
            for (int row = 0; row < Rows; ++row) {
                if (j < row || j > row + Order) continue;
                first[Rows - 1 - row] += down[j - row] * line_a;
                second[row] += down[j - row] * line_b;
            }
        }
        TP_UNROLL
        for (int row = 0; row < Rows; ++row) {
            const bool usable = is_number(first[row] + second[row]);
            out[(top + row) * width] = usable ? first[row] : not_a_number();
            out[(top + row) * width + pixels] = usable ? second[row] : not_a_number();
        }
    }
};

// Grid: (columns, strips, pairs).
template <int Order>
__global__ void warp(const float* __restrict__ images, int height, int width,
                     const float* __restrict__ shifts, int shift_rows, const int* first,
                     const float* weights, int band, int strip, float* __restrict__ warped) {
    const int x = blockIdx.x * blockDim.x + threadIdx.x, y = blockIdx.y * strip,
              pixels = height * width;
    if (x >= width) return;
    const Index pair = blockIdx.z;
    float dx = 0, dy = 0;
    if (shifts) {
        const float* u = shifts + (2 * pair * shift_rows + first[blockIdx.y]) * width + x;
        const float *v = u + shift_rows * width, *weight = weights + blockIdx.y * band;
        const auto add = [&](int k) {
            dx += weight[k] * u[k * width];
            dy += weight[k] * v[k * width];
        };
        if (band == 4)  // a cubic spline's, and worth unrolling
            add(0), add(1), add(2), add(3);
        else
            _Pragma("unroll 1") for (int k = 0; k < band; ++k) add(k);
    }
    const auto has_room = [&](int top, int rows) {
        return is_within(dx, float(lesser(x, width - 1 - x))) &&
               is_within(dy, float(lesser(top, height - top - rows)));
    };
    // A shift beyond the image is never used, but has to fit an int.
    const float whole_x = floorf(clamp(dx, -float(width), float(width))),
                whole_y = floorf(clamp(dy, -float(height), float(height)));
    const int pitch = width + 2 * kPad,
              moved = (int(whole_y) - Order / 2) * pitch + int(whole_x) - Order / 2;
    const Index size = Index(height + 2 * kPad) * pitch;
    const float* here = images + 2 * pair * size + ((y + kPad) * pitch + x + kPad);
    Column<Order> column = {here - moved, here + size + moved, pitch, {}, {}};
    spline_weights<Order>(dx - whole_x, column.across);
    spline_weights<Order>(dy - whole_y, column.down);
    float* out = warped + 2 * pair * pixels + (y * width + x);
    if (strip == 4 && has_room(y, 4)) return column.template sample<4>(0, out, width, pixels);
    if (strip == 2 && has_room(y, 2)) return column.template sample<2>(0, out, width, pixels);
    _Pragma("unroll 1") for (int row = 0; row < lesser(strip, height - y); ++row) {
        if (has_room(y + row, 1))
            column.template sample<1>(row, out, width, pixels);
        else
            out[row * width] = out[row * width + pixels] = not_a_number();
    }
}

}  // namespace thermopiv
