// Windows that fit shared memory, each from its pixels to its result in one kernel.
// Every FFT size is an instance of its own, which is compiled when a job first uses it.
#include "window.h"

namespace thermopiv {

// As `team_size` in backends/cuda/correlation.py.
TP_CONSTEXPR int team_size(int rows, int columns) {
    const int wanted = rows < 16 ? columns : rows * columns / 16;
    return wanted < 256 ? power_of_two_from(wanted) : 256;
}

// One stage of the transforms of `Lines` lines, each `Step` cells between its values: `Groups`
// butterflies, which start `GroupStep` values apart and take every `Stride`th.
template <int Lines, int LineStep, int Step, int Radix, int Stride, int Groups, int GroupStep>
TP_INLINE void butterflies(const Tile& tile, const Cell* roots, bool twiddled) {
#pragma unroll 1
    for (unsigned item = tile.team.rank; item < Lines * Groups; item += tile.team.size) {
        const int group = Groups > 1 ? item / Lines : 0;
        Cell* first = tile.cells + (item - group * Lines) * LineStep + group * GroupStep * Step;
        Complex<float> x[Radix];
        TP_UNROLL
        for (int k = 0; k < Radix; ++k) x[k] = first[k * Stride * Step].get();
        dft(x);
        TP_UNROLL
        for (int k = 0; k < Radix; ++k)
            first[k * Stride * Step].set(twiddled && k ? rotated(x[k], roots[group * k].get())
                                                       : x[k]);
    }
    __syncthreads();
}

// In place, on lines of length N. From natural order it leaves the order of `place_of`; `Back`
// starts from that and ends in natural order, so nothing is ever permuted.
template <int N, int Lines, int LineStep, int Step, bool Back>
TP_INLINE void transform(const Tile& tile, const Cell* roots) {
    constexpr int kFirst = first_radix(N), kSecond = N / kFirst;
    if constexpr (Back && kSecond > 1)
        butterflies<Lines, LineStep, Step, kSecond, 1, kFirst, kSecond>(tile, roots, true);
    butterflies<Lines, LineStep, Step, kFirst, kSecond, kSecond, 1>(tile, roots,
                                                                    !Back && kSecond > 1);
    if constexpr (!Back && kSecond > 1)
        butterflies<Lines, LineStep, Step, kSecond, 1, kFirst, kSecond>(tile, roots, false);
}

// A block holds as many teams as fill it, and each takes one window of the grid.
template <int Rows, int Columns> struct Fused {
    static constexpr int kTeam = team_size(Rows, Columns);
    static constexpr int kPitch = Columns + 1;  // odd, so that a column lies in different banks

    Tile tile;
    Window window;
    bool spare;  // such a team repeats the last window, so that it meets every barrier

    TP_METHOD Fused(const int* rows, const float* row_weights, const int* columns,
                    const float* column_weights)
        : tile(team_of(kTeam),
               reinterpret_cast<Cell*>(after_exchange()) + threadIdx.x / kTeam * Rows * kPitch,
               kPitch, axis_of(rows, row_weights, Rows),
               axis_of(columns, column_weights, Columns)) {
        const unsigned nodes = tile.rows.count * tile.columns.count;
        const unsigned node = blockIdx.x * (blockDim.x / kTeam) + threadIdx.x / kTeam;
        window = {blockIdx.y, lesser(node, nodes - 1), nodes};
        spare = node >= nodes;
    }

    // From a + ib to their correlation.
    TP_METHOD void correlate() const {
        transform<Columns, Rows, kPitch, 1, false>(tile, tile.columns.roots);
        transform<Rows, Columns, 1, kPitch, false>(tile, tile.rows.roots);
        to_cross_spectrum(tile, first_radix(Rows), first_radix(Columns));
        __syncthreads();
        transform<Rows, Columns, 1, kPitch, true>(tile, tile.rows.roots);
        transform<Columns, Rows, kPitch, 1, true>(tile, tile.columns.roots);
    }
};

// Asking for two blocks of 256 at once allows 128 registers; left to itself, the compiler may aim
// for three and spill.
template <int Rows, int Columns>
__global__ void __launch_bounds__(256, 2)
    correlate_fused(const float* __restrict__ warped, int height, int width, const int* rows,
                    const float* __restrict__ row_weights, const int* columns,
                    const float* column_weights, const float* previous_peaks,
                    const unsigned char* previous_flags, float along_x, float along_y,
                    const float* predicted, float* peaks) {
    const Fused<Rows, Columns> own(rows, row_weights, columns, column_weights);
    const Tile& tile = own.tile;
    const WindowSums<float> sums = own.window.load(tile, warped, height, width);
    const auto self = [&] { return own.window.self_peak(along_x, along_y, predicted); };
    const float ratio = own.window.known_ratio(previous_peaks, previous_flags, self());
    Candidate<float> first = {}, second = {};
    if (__syncthreads_or(has_texture(sums, tile.full_weight()) && !is_settled(sums, ratio))) {
        own.correlate();
        find_peaks(tile, tile.plane(), self(), first, second);
    }
    if (!own.spare) own.window.write_peaks(tile, sums, ratio, first, second, peaks);
}

template <int Rows, int Columns>
__global__ void __launch_bounds__(256, 2)
    scatter_fused(const float* __restrict__ warped, int height, int width, const int* rows,
                  const float* __restrict__ row_weights, const int* columns,
                  const float* column_weights, float* out) {
    const Fused<Rows, Columns> own(rows, row_weights, columns, column_weights);
    const WindowSums<float> sums = own.window.load(own.tile, warped, height, width);
    float squares[2] = {0, 0};
    add_box_squares(own.tile, squares);
    if (!own.spare) own.window.write_scatter(own.tile, sums.at_zero, squares, out);
}

// One launch for each pair, so that they are added in order. A loop here would cost 50 registers.
template <int Rows, int Columns>
__global__ void __launch_bounds__(256, 2)
    add_fused(const float* __restrict__ warped, int height, int width, const int* rows,
              const float* __restrict__ row_weights, const int* columns,
              const float* column_weights, int pair, float* total) {
    Fused<Rows, Columns> own(rows, row_weights, columns, column_weights);
    own.window.pair = pair;
    const WindowSums<float> sums = own.window.load(own.tile, warped, height, width);
    own.correlate();
    if (!own.spare) add_plane(own.tile, sums, own.window.part(own.tile, total));
}

}  // namespace thermopiv
