// Windows in global memory, a block for each: those too large for fused.cu, which go round CuPy's
// FFT in runs, and an ensemble's sums. They are numbered through the batch: (pair, row, column).
#include "window.h"

namespace thermopiv {

struct Unfused {
    Tile tile;
    Window window;

    TP_METHOD Unfused(const int* rows, const float* row_weights, const int* columns,
                      const float* column_weights, float* tiles, Index first_window)
        : tile(team_of(blockDim.x), reinterpret_cast<Cell*>(tiles), columns[3],
               axis_of(rows, row_weights, rows[3]), axis_of(columns, column_weights, columns[3])) {
        if (tiles) tile.cells += Index(blockIdx.x) * tile.rows.fft_size * tile.pitch;
        const unsigned nodes = tile.rows.count * tile.columns.count;
        const Index number = first_window + blockIdx.x;
        window = {number / nodes, unsigned(number % nodes), nodes};
    }
};

TP_INLINE WindowSums<float> own_sums(const float* sums) {
    return reinterpret_cast<const WindowSums<float>*>(sums)[blockIdx.x];
}

// `sums` is (blocks, kPlaneExtras).
__global__ void load_tiles(const float* warped, int height, int width, const int* rows,
                           const float* row_weights, const int* columns,
                           const float* column_weights, float* tiles, long long first_window,
                           float* sums) {
    const Unfused own(rows, row_weights, columns, column_weights, tiles, first_window);
    const WindowSums<float> found = own.window.load(own.tile, warped, height, width);
    if (threadIdx.x == 0) reinterpret_cast<WindowSums<float>*>(sums)[blockIdx.x] = found;
}

__global__ void multiply_spectra(const int* rows, const float* row_weights, const int* columns,
                                 const float* column_weights, float* tiles) {
    const Tile tile = Unfused(rows, row_weights, columns, column_weights, tiles, 0).tile;
    to_cross_spectrum(tile, tile.rows.fft_size, tile.columns.fft_size);
}

__global__ void search_tiles(const int* rows, const float* row_weights, const int* columns,
                             const float* column_weights, float* tiles, long long first_window,
                             const float* sums, const float* previous_peaks,
                             const unsigned char* previous_flags, float along_x, float along_y,
                             const float* predicted, float* peaks) {
    const Unfused own(rows, row_weights, columns, column_weights, tiles, first_window);
    const Window& window = own.window;
    Candidate<float> first, second;
    const SelfPeak<float> self = window.self_peak(along_x, along_y, predicted);
    find_peaks(own.tile, own.tile.plane(), self, first, second);
    const float ratio = window.known_ratio(previous_peaks, previous_flags, self);
    window.write_peaks(own.tile, own_sums(sums), ratio, first, second, peaks);
}

__global__ void scatter_tiles(const int* rows, const float* row_weights, const int* columns,
                              const float* column_weights, float* tiles, long long first_window,
                              const float* sums, float* out) {
    const Unfused own(rows, row_weights, columns, column_weights, tiles, first_window);
    float squares[2] = {0, 0};
    add_box_squares(own.tile, squares);
    own.window.write_scatter(own.tile, own_sums(sums).at_zero, squares, out);
}

// The run must lie within one pair.
__global__ void add_tiles(const int* rows, const float* row_weights, const int* columns,
                          const float* column_weights, float* tiles, long long first_window,
                          const float* sums, float* total) {
    const Unfused own(rows, row_weights, columns, column_weights, tiles, first_window);
    add_plane(own.tile, own_sums(sums), own.window.part(own.tile, total));
}

__global__ void search_sums(const int* rows, const float* row_weights, const int* columns,
                            const float* column_weights, const float* total, float along_x,
                            float along_y, const float* predicted, float* peaks) {
    const Unfused own(rows, row_weights, columns, column_weights, nullptr, 0);
    const Tile& tile = own.tile;
    const int pitch = 2 * tile.columns.radius + 3, values = (2 * tile.rows.radius + 3) * pitch;
    total = own.window.part(tile, total);
    const Plane plane = {total + values / 2, pitch, 1, 0, 0};
    Candidate<float> first, second;
    find_peaks(tile, plane, own.window.self_peak(along_x, along_y, predicted), first, second);
    const WindowSums<float> sums = *reinterpret_cast<const WindowSums<float>*>(total + values);
    own.window.write_peaks(tile, sums, not_a_number(), first, second, peaks);
}

}  // namespace thermopiv
