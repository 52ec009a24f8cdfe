// The three sweeps that turn a tile into its correlation plane, each built for one FFT size.
#pragma once

#include "../parallel.h"
#include "../simd.h"
#include "fourier.h"
#include "tile.h"

namespace thermopiv {
namespace {

// Centres, tapers and transforms the rows of one exposure. Gives their energy.
template <int Width> __attribute__((flatten)) Floats transform_rows(const Tile& tile, int side) {
    const Floats mean = tile.mean[side];
    const int used = tile.columns.size, height = tile.rows.size;
    const float* taper = tile.taper;
    Floats *row = tile.values + side * Width, energy{};
    for (int y = 0; used < Width && y < height; ++y)
        for (int x = used; x < Width; ++x) row[y * tile_pitch(Width) + x] = Floats{};
    for (int y = 0; y < height; ++y, row += tile_pitch(Width), taper += Width) {
        Floats squares[2] = {};
        real_dft<Width>(
            [&](int x) {
                const Floats value = (row[x] - mean) * taper[x];
                squares[x % 2] += value * value;
                return value;
            },
            row);
        energy += squares[0] + squares[1];
    }
    for (int y = height; y < tile.rows.fft_size; ++y, row += tile_pitch(Width))
        for (int x = 0; x < Width; ++x) row[x] = Floats{};
    return energy;
}

// `lines` holds four transformed columns: the first exposure's cosines along x, its sines, and the
// same of the second. The correlation's spectrum takes the place of the first two.
template <int Height, bool Sines>
__attribute__((noinline, flatten)) void multiply_lines(Floats* lines) {
    const auto quartet = [&](int side, int up, int down) -> Quartet {
        const Floats *cosines = lines + 2 * side * Height, *sines = cosines + Height;
        const Floats none = -Floats{};  // which the compiler may leave out of a sum
        return {cosines[up], up == down ? none : cosines[down], Sines ? sines[up] : none,
                Sines && up != down ? sines[down] : none};
    };
    _Pragma("GCC unroll 17") for (int up = 0; up <= Height / 2; ++up) {
        const int down = up ? Height - up : 0;
        const Quartet product = correlated(quartet(0, up, down), quartet(1, up, down));
        lines[down] = product.cos_sin;
        lines[up] = product.cos_cos;
        if constexpr (Sines) {
            lines[Height + down] = product.sin_sin;
            lines[Height + up] = product.sin_cos;
        }
    }
}

// A square tile's pitch is known, which saves working out each address.
template <int Height, bool Square> struct Column {
    static Index step(Index pitch) { return Square ? tile_pitch(Height) : pitch; }

    __attribute__((noinline, flatten)) static void transform(const Floats* column, Index pitch,
                                                             Floats* line) {
        real_dft<Height>([&](int y) { return held(column[y * step(pitch)]); }, line);
    }

    __attribute__((noinline, flatten)) static void restore(const Floats* line, Floats* column,
                                                           Index pitch) {
        hartley<Height>(line, [&](int y, Floats value) {
            column[(y < 0 ? y + Height : y) * step(pitch)] = value;
        });
    }
};

// Down each column, through the product of the spectra, and back into the first exposure's place.
template <int Height, bool Square> void correlate_columns(const Tile& tile) {
    using Line = Column<Height, Square>;
    const Index width = tile.columns.fft_size, pitch = tile.pitch;
    Floats *const first = tile.values, *const second = first + width;
    Floats lines[4 * Height];
    for (Index k = 0; 2 * k <= width; ++k) {
        Line::transform(first + k, pitch, lines);
        Line::transform(second + k, pitch, lines + 2 * Height);
        if (k == 0 || 2 * k == width) {
            multiply_lines<Height, false>(lines);
        } else {
            Line::transform(first + width - k, pitch, lines + Height);
            Line::transform(second + width - k, pitch, lines + 3 * Height);
            multiply_lines<Height, true>(lines);
            Line::restore(lines + Height, first + width - k, pitch);
        }
        Line::restore(lines, first + k, pitch);
    }
}

// Back along the rows within `reach`, into the second exposure's place, from the top.
template <int Width> __attribute__((flatten)) void finish_rows(const Tile& tile, int reach) {
    Floats* const values = tile.values;
    Floats* middle = values + Width + Width / 2;
    for (int y = -reach, height = tile.rows.fft_size; y <= reach; ++y, middle += tile_pitch(Width))
        hartley<Width>(values + (y < 0 ? y + height : y) * tile_pitch(Width),
                       [&](int x, Floats value) { middle[x] = value; });
}

struct Sweeps {
    Floats (*rows)(const Tile&, int side);
    void (*columns)(const Tile&);
    void (*rows_back)(const Tile&, int reach);

    Sweeps(int height, int width) : rows(), columns(), rows_back() {
        choose_among<8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256>(height, width);
    }

  private:
    template <int N, int... Others> void choose_among(int height, int width) {
        if (width == N) rows = transform_rows<N>, rows_back = finish_rows<N>;
        if (height == N)
            columns = width == N ? correlate_columns<N, (N <= kLongestInRegisters)>
                                 : correlate_columns<N, false>;
        if constexpr (sizeof...(Others) > 0) choose_among<Others...>(height, width);
    }
};

}  // namespace
}  // namespace thermopiv
