// Correlating windows: in one kernel where they fit shared memory, else round CuPy's FFT.
// Windows are numbered through the whole batch: (pair, grid row, grid column).
#include "../core/scatter.h"
#include "tile.h"

namespace thermopiv {

// One stage of the transforms along one axis: `groups` butterflies on each of `lines` lines.
struct Stage {
    int lines, line_step, radix, step, groups, group_step;
    const Complex<float>* roots;  // of the whole line's length; null for no twiddle
};

template <int Radix>
TP_INLINE void butterflies(const Team& team, Complex<float>* values, const Stage& stage) {
    for (int item = team.rank; item < stage.lines * stage.groups; item += team.size) {
        const int group = item / stage.lines;
        Complex<float>* first =
            values + item % stage.lines * stage.line_step + group * stage.group_step;
        Complex<float> x[Radix];
        TP_UNROLL
        for (int k = 0; k < Radix; ++k) x[k] = first[k * stage.step];
        dft(x);
        TP_UNROLL
        for (int k = 0; k < Radix; ++k)
            first[k * stage.step] =
                stage.roots && k > 0 ? rotated(x[k], stage.roots[group * k]) : x[k];
    }
}

// In place. From natural order it leaves the order of `mirror_place`; `back` starts from that
// and ends in natural order, so nothing is ever permuted.
TP_INLINE void transform(const Team& team, const Tile& tile, const float* row_roots,
                         const float* column_roots, bool back) {
#pragma unroll 1
    for (int number = 0; number < 4; ++number) {
        const bool down = number >= 2, opens = number % 2 == 0;
        const int n = down ? tile.rows.fft_size : tile.columns.fft_size,
                  step = down ? tile.pitch : 1;
        const int first = first_radix(n), second = n / first;
        Stage stage = {down ? tile.columns.fft_size : tile.rows.fft_size,
                       down ? 1 : tile.pitch,
                       first,
                       second * step,
                       second,
                       step,
                       nullptr};
        if (opens == back) {
            stage.radix = second, stage.step = step;
            stage.groups = first, stage.group_step = second * step;
        }
        if (stage.radix == 1) continue;
        if (opens && second > 1)
            stage.roots = reinterpret_cast<const Complex<float>*>(down ? row_roots : column_roots);
        switch (stage.radix) {
            case 4:
                butterflies<4>(team, tile.values, stage);
                break;
            case 6:
                butterflies<6>(team, tile.values, stage);
                break;
            case 8:
                butterflies<8>(team, tile.values, stage);
                break;
            case 12:
                butterflies<12>(team, tile.values, stage);
                break;
            default:
                butterflies<16>(team, tile.values, stage);
        }
        __syncthreads();
    }
}

// One axis of the grid: `shape` is its window count, size, search radius and FFT size, followed
// by the windows' starts; `weights` is the taper followed by the overlap.
TP_INLINE Axis axis_of(const int* shape, const float* weights) {
    return {weights, weights + shape[1], shape[1], shape[2], shape[3]};
}

struct Window {
    Index pair;
    int node, nodes;

    __device__ Window(Index number, const int* rows, const int* columns)
        : pair(number / (rows[0] * columns[0])),
          node(int(number % (rows[0] * columns[0]))),
          nodes(rows[0] * columns[0]) {}

    __device__ const float* corner(const float* warped, int height, int width, const int* rows,
                                   const int* columns) const {
        return warped + (2 * pair * height + rows[4 + node / columns[0]]) * width +
               columns[4 + node % columns[0]];
    }

    __device__ float known_ratio(const float* peaks, const unsigned char* flags) const {
        if (!peaks || flags[pair * nodes + node]) return not_a_number();
        return peaks[(pair * kPeakChannels + kRatio) * nodes + node];
    }

    __device__ SelfPeak<float> self_peak(float along_x, float along_y,
                                         const float* predicted) const {
        if (!predicted) return {0, 0, along_x, along_y};
        predicted += 2 * pair * nodes + node;
        return {predicted[0], predicted[nodes], along_x, along_y};
    }

    __device__ void write(const Tile& tile, const WindowSums<float>& sums, float ratio,
                          const Candidate<float>& first, const Candidate<float>& second,
                          float full_weight, float* peaks) const {
        const float area = float(tile.rows.size * tile.columns.size);
        float out[kPeakChannels];
        if (is_settled(sums, ratio))
            settled_peaks(sums, ratio, full_weight, area, out);
        else
            searched_peaks(sums, first, second, full_weight, area, out);
        TP_UNROLL
        for (int k = 0; k < kPeakChannels; ++k)
            peaks[(pair * kPeakChannels + k) * nodes + node] = out[k];
    }
};

// A team for each window, and as many teams in a block as fill it. Asking for two blocks at once
// allows 128 registers; left to itself, the compiler may aim for three and spill.
__global__ void __launch_bounds__(256, 2)
    correlate_fused(const float* warped, int height, int width, const int* rows,
                    const float* row_weights, const int* columns, const float* column_weights,
                    const float* row_roots, const float* column_roots, float full_weight,
                    const float* previous_peaks, const unsigned char* previous_flags, float along_x,
                    float along_y, const float* predicted, long long windows, int team_size,
                    float* peaks) {
    const Team team = team_of(team_size);
    const Index number = thread_number() / team_size;
    // A spare team repeats the last window, so that it meets every barrier.
    const Window window(lesser(number, windows - 1), rows, columns);
    Tile tile = {reinterpret_cast<Complex<float>*>(after_exchange()), columns[3] + 1,
                 axis_of(rows, row_weights), axis_of(columns, column_weights)};
    tile.values += threadIdx.x / team_size * tile.rows.fft_size * tile.pitch;

    const WindowSums<float> sums = load_and_sum(
        team, tile, window.corner(warped, height, width, rows, columns), width, height * width);
    const float ratio = window.known_ratio(previous_peaks, previous_flags);
    Candidate<float> first = {}, second = {};
    if (__syncthreads_or(has_texture(sums, full_weight) && !is_settled(sums, ratio))) {
#pragma unroll 1
        for (int back = 0; back < 2; ++back) {
            transform(team, tile, row_roots, column_roots, back);
            if (back) break;
            to_cross_spectrum(tile, team.rank, team.size, first_radix(tile.rows.fft_size),
                              first_radix(tile.columns.fft_size));
            __syncthreads();
        }
        find_peaks(
            team, tile, [&](int y, int x) { return plane_at(tile, y, x); },
            window.self_peak(along_x, along_y, predicted), first, second);
    }
    if (team.rank == 0 && number < windows)
        window.write(tile, sums, ratio, first, second, full_weight, peaks);
}

// The kernels below take a block for each window, and its tile in global memory.

TP_INLINE Tile global_tile(float* tiles, const int* rows, const float* row_weights,
                           const int* columns, const float* column_weights) {
    return {reinterpret_cast<Complex<float>*>(tiles) + Index(blockIdx.x) * rows[3] * columns[3],
            columns[3], axis_of(rows, row_weights), axis_of(columns, column_weights)};
}

// `sums` is (blocks, 8).
__global__ void load_tiles(const float* warped, int height, int width, const int* rows,
                           const float* row_weights, const int* columns,
                           const float* column_weights, long long first_window, float* tiles,
                           float* sums) {
    const Team team = team_of(blockDim.x);
    const Window window(first_window + blockIdx.x, rows, columns);
    const WindowSums<float> own =
        load_and_sum(team, global_tile(tiles, rows, row_weights, columns, column_weights),
                     window.corner(warped, height, width, rows, columns), width, height * width);
    if (team.rank == 0) reinterpret_cast<WindowSums<float>*>(sums)[blockIdx.x] = own;
}

__global__ void multiply_spectra(const int* rows, const float* row_weights, const int* columns,
                                 const float* column_weights, float* tiles) {
    to_cross_spectrum(global_tile(tiles, rows, row_weights, columns, column_weights), threadIdx.x,
                      blockDim.x, rows[3], columns[3]);
}

__global__ void search_planes(const int* rows, const float* row_weights, const int* columns,
                              const float* column_weights, float* tiles, const float* sums,
                              float full_weight, const float* previous_peaks,
                              const unsigned char* previous_flags, float along_x, float along_y,
                              const float* predicted, long long first_window, float* peaks) {
    const Team team = team_of(blockDim.x);
    const Window window(first_window + blockIdx.x, rows, columns);
    const Tile tile = global_tile(tiles, rows, row_weights, columns, column_weights);
    Candidate<float> first, second;
    find_peaks(
        team, tile, [&](int y, int x) { return plane_at(tile, y, x); },
        window.self_peak(along_x, along_y, predicted), first, second);
    if (team.rank == 0)
        window.write(tile, reinterpret_cast<const WindowSums<float>*>(sums)[blockIdx.x],
                     window.known_ratio(previous_peaks, previous_flags), first, second, full_weight,
                     peaks);
}

// `out` is (pairs, 2, grid rows, grid columns).
__global__ void measure_scatter(const int* rows, const float* row_weights, const int* columns,
                                const float* column_weights, float* tiles, const float* sums,
                                long long first_window, float* out) {
    const Team team = team_of(blockDim.x);
    const Tile tile = global_tile(tiles, rows, row_weights, columns, column_weights);
    const int height = tile.rows.size, width = tile.columns.size, across = width + kScatterBox - 1;
    float squares[2] = {0, 0};
    for (int k = team.rank; k < (height + kScatterBox - 1) * across; k += team.size) {
        float along_x = 0, along_y = 0;
        for (int y = greater(k / across - kScatterBox + 1, 0); y <= lesser(k / across, height - 1);
             ++y) {
            for (int x = greater(k % across - kScatterBox + 1, 0);
                 x <= lesser(k % across, width - 1); ++x) {
                if (x + 1 < width) along_x += imbalance(tile.at(y, x), tile.at(y, x + 1));
                if (y + 1 < height) along_y += imbalance(tile.at(y, x), tile.at(y + 1, x));
            }
        }
        squares[0] += along_x * along_x;
        squares[1] += along_y * along_y;
    }
    add_up(team, squares);
    if (team.rank > 0) return;
    const Window window(first_window + blockIdx.x, rows, columns);
    const Cross<float> c = reinterpret_cast<const WindowSums<float>*>(sums)[blockIdx.x].at_zero;
    out += 2 * window.pair * window.nodes + window.node;
    out[0] = shift_scatter(squares[0], c.left, c.centre, c.right, tile.columns.overlap[1]);
    out[window.nodes] = shift_scatter(squares[1], c.above, c.centre, c.below, tile.rows.overlap[1]);
}

// `out` is (windows, the plane within reach followed by kPlaneExtras).
__global__ void add_planes(const int* rows, const float* row_weights, const int* columns,
                           const float* column_weights, float* tiles, const float* sums,
                           long long first_window, float* out) {
    const Tile tile = global_tile(tiles, rows, row_weights, columns, column_weights);
    const int reach_y = tile.rows.radius + 1, reach_x = tile.columns.radius + 1,
              across = 2 * reach_x + 1;
    const int values = (2 * reach_y + 1) * across;
    out += (first_window + blockIdx.x) * (values + kPlaneExtras);
    for (int k = threadIdx.x; k < values; k += blockDim.x)
        out[k] += plane_at(tile, k / across - reach_y, k % across - reach_x);
    if (threadIdx.x < kPlaneExtras)
        out[values + threadIdx.x] += sums[Index(blockIdx.x) * kPlaneExtras + threadIdx.x];
}

__global__ void search_sums(const int* rows, const float* row_weights, const int* columns,
                            const float* column_weights, const float* total, float full_weight,
                            float along_x, float along_y, const float* predicted, float* peaks) {
    const Team team = team_of(blockDim.x);
    const Window window(blockIdx.x, rows, columns);
    const Tile tile = {nullptr, 0, axis_of(rows, row_weights), axis_of(columns, column_weights)};
    const int across = 2 * tile.columns.radius + 3, values = (2 * tile.rows.radius + 3) * across;
    total += Index(blockIdx.x) * (values + kPlaneExtras);
    Candidate<float> first, second;
    find_peaks(
        team, tile, [&](int y, int x) { return total[values / 2 + y * across + x]; },
        window.self_peak(along_x, along_y, predicted), first, second);
    if (team.rank == 0)
        window.write(tile, *reinterpret_cast<const WindowSums<float>*>(total + values),
                     not_a_number(), first, second, full_weight, peaks);
}

}  // namespace thermopiv
