// One window in the hands of a team: loading it, its spectrum, and what is read from either.
// Everything is inlined, so where a kernel knows the FFT size, so does each loop and address.
#pragma once

#include "../core/scatter.h"
#include "team.h"

namespace thermopiv {

constexpr int kLargestFft = 256;

TP_CONSTEXPR int power_of_two_from(int n) {
    int power = 1;
    while (power < n) power *= 2;
    return power;
}

// Aligned, so that one instruction moves both parts.
struct alignas(8) Cell {
    float re, im;

    TP_METHOD Complex<float> get() const {
        const Cell both = *this;
        return {both.re, both.im};
    }
    TP_METHOD void set(Complex<float> z) { *this = {z.re, z.im}; }
};

struct Axis {
    const int* starts;
    const Cell* roots;
    const float *taper, *gain;  // zero beyond `size`; one over the overlap at each shift
    float weight;
    int count, size, radius, fft_size;
};

// From the two tables of `_packed` in backends/cuda/correlation.py.
TP_INLINE Axis axis_of(const int* shape, const float* weights, int fft_size) {
    const float* taper = weights + 2 * fft_size;
    return {shape + 4,       reinterpret_cast<const Cell*>(weights),
            taper,           taper + fft_size + 1,
            taper[fft_size], shape[0],
            shape[1],        shape[2],
            fft_size};
}

// A correlation, by shift. Negative shifts lie a whole `height` or `width` further on.
struct Plane {
    const float* zero;
    int pitch, step, height, width;

    TP_METHOD const float* row(int y) const { return zero + (y < 0 ? y + height : y) * pitch; }
    TP_METHOD int column(int x) const { return (x < 0 ? x + width : x) * step; }
    TP_METHOD float at(int y, int x) const { return row(y)[column(x)]; }
};

// a + ib, in shared memory or, for CuPy's FFT, in global memory. Each thread has one of the
// `strips` equal parts of column `x`, unless that lies beyond the tile.
struct Tile {
    Team team;
    Cell* cells;
    int pitch;
    Axis rows, columns;
    int x, strip, strips, run;

    TP_METHOD Tile(const Team& team_, Cell* cells_, int pitch_, const Axis& rows_,
                   const Axis& columns_)
        : team(team_), cells(cells_), pitch(pitch_), rows(rows_), columns(columns_) {
        const unsigned across = power_of_two_from(columns.fft_size);
        strips = team.size / across;
        x = team.rank % across;
        strip = strips > 1 ? team.rank / across : 0;
        run = rows.fft_size / strips;
    }

    TP_METHOD Cell& at(int y, int column) const { return cells[y * pitch + column]; }
    TP_METHOD bool has_column() const { return x < columns.fft_size; }
    TP_METHOD float full_weight() const { return rows.weight * columns.weight; }

    // Zero beyond the tile.
    TP_METHOD Complex<float> padded(int y, int column) const {
        const bool inside =
            unsigned(y) < unsigned(rows.fft_size) && unsigned(column) < unsigned(columns.fft_size);
        return inside ? at(y, column).get() : Complex<float>{0, 0};
    }

    // Once the tile holds the correlation.
    TP_METHOD Plane plane() const {
        return {&cells->re, 2 * pitch, 2, rows.fft_size, columns.fft_size};
    }
};

// Leaves the window in the tile, with its means removed, tapered and padded with zeros.
// `a` is its first pixel, and the second exposure lies `pixels` further on.
TP_INLINE WindowSums<float> load_and_sum(const Tile& tile, const float* a, int width, int pixels) {
    const Axis &rows = tile.rows, &columns = tile.columns;
    const int x = tile.x, top = tile.strip * tile.run;
    // The padding repeats the window's edge, and has no weight. A short strip is read only once,
    // since the compiler keeps it in registers.
    a += lesser(top, rows.size - 1) * width + lesser(x, columns.size - 1);
    const auto pixel = [&](const float*& place, int y) {
        const Complex<float> z = {place[0], place[pixels]};
        place += y + 1 < rows.size ? width : 0;
        return z;
    };
    const float *place = a, across = tile.has_column() ? columns.taper[x] : 0;
    float means[3] = {0, 0, 0};
#pragma unroll 16
    for (int k = 0; k < tile.run; ++k) {
        const Complex<float> z = pixel(place, top + k);
        const float taper = rows.taper[top + k] * across, weight = taper * taper;
        if (!is_number(z.re + z.im)) continue;
        means[0] += weight * z.re;
        means[1] += weight * z.im;
        means[2] += weight;
    }
    add_up(tile.team, means);
    const float share = 1 / means[2];
    const Complex<float> mean = {means[0] * share, means[1] * share};
    if (tile.has_column()) {
#pragma unroll 16
        for (int k = 0; k < tile.run; ++k) {
            const Complex<float> z = pixel(a, top + k);
            const float taper = rows.taper[top + k] * across;
            Complex<float> centred = {0, 0};
            if (is_number(z.re + z.im))
                centred = {(z.re - mean.re) * taper, (z.im - mean.im) * taper};
            tile.at(top + k, x).set(centred);
        }
    }
    __syncthreads();
    float sums[7] = {0, 0, 0, 0, 0, 0, 0};
    if (tile.has_column()) {
        Complex<float> over = tile.padded(top - 1, x);
#pragma unroll 16
        for (int k = 0; k < tile.run; ++k) {
            const Complex<float> z = tile.at(top + k, x).get(),
                                 before = tile.at(top + k, greater(x - 1, 0)).get();
            sums[0] += z.re * z.re;
            sums[1] += z.im * z.im;
            sums[2] += z.re * z.im;
            sums[3] += z.re * before.im;
            sums[4] += before.re * z.im;
            sums[5] += z.re * over.im;
            sums[6] += over.re * z.im;
            over = z;
        }
        if (x == 0) sums[3] = sums[4] = 0;
    }
    add_up(tile.team, sums);
    const float wide = columns.gain[1], tall = rows.gain[1];
    return {means[2],
            sums[0],
            sums[1],
            {sums[2], sums[3] * wide, sums[4] * wide, sums[5] * tall, sums[6] * tall}};
}

// Where a frequency lies after two stages of which the first has `radix`; n is the natural order.
TP_INLINE int place_of(unsigned frequency, unsigned n, unsigned radix) {
    return radix == n ? frequency : frequency % radix * (n / radix) + frequency / radix;
}

// Turns the transform of a + ib into the mirrored spectrum of their correlation, whose forward
// transform is the plane. One thread owns both k and -k.
TP_INLINE void to_cross_spectrum(const Tile& tile, int row_radix, int column_radix) {
    if (!tile.has_column()) return;
    const int height = tile.rows.fft_size, width = tile.columns.fft_size;
    const int opposite = tile.x ? width - tile.x : 0;
    const int x = place_of(tile.x, width, column_radix),
              mirror_x = place_of(opposite, width, column_radix);
    const float scale = 1 / (kSpectrumScale * float(height * width));
#pragma unroll 9
    for (int f = tile.strip; 2 * f <= height; f += tile.strips) {
        const int other = f ? height - f : 0;
        if (other == f && opposite < tile.x) continue;
        Cell &own = tile.at(place_of(f, height, row_radix), x),
             &mirror = tile.at(place_of(other, height, row_radix), mirror_x);
        const Complex<float> product = cross_spectrum(own.get(), mirror.get());
        mirror.set({scale * product.re, scale * product.im});
        own.set({scale * product.re, -scale * product.im});
    }
}

// The squared totals of every box of imbalances that touches the window, along x and along y.
TP_INLINE void add_box_squares(const Tile& tile, float (&squares)[2]) {
    static_assert(kScatterBox == 3, "a thread sees one column to either side");
    const int x = tile.x, top = tile.strip * tile.run;
    // A thread takes the boxes round its own pixels. Those one beyond the tile's sides hold its
    // outermost columns alone, and are the second of each two sums here.
    float totals[4] = {}, one_back[4] = {}, two_back[4] = {};
    Complex<float> row[4], next[4];
    TP_UNROLL
    for (int i = 0; i < 4; ++i) next[i] = tile.padded(top - 1, x + i - 1);
#pragma unroll 6
    for (int k = -1; k <= tile.run; ++k) {
        TP_UNROLL
        for (int i = 0; i < 4; ++i) row[i] = next[i], next[i] = tile.padded(top + k + 1, x + i - 1);
        const float along_x = imbalance(row[1], row[2]), along_y = imbalance(row[1], next[1]);
        const float here[4] = {
            imbalance(row[0], row[1]) + along_x + imbalance(row[2], row[3]), along_x,
            imbalance(row[0], next[0]) + along_y + imbalance(row[2], next[2]), along_y};
        TP_UNROLL
        for (int i = 0; i < 4; ++i) {
            const float box = here[i] + one_back[i] + two_back[i];
            if (k > 0 || top == 0) totals[i] += box * box;
            two_back[i] = one_back[i];
            one_back[i] = here[i];
        }
    }
    TP_UNROLL
    for (int i = 0; i < 4; ++i) {
        if (tile.strip == tile.strips - 1) totals[i] += two_back[i] * two_back[i];
        const bool counts = i % 2 ? x == 0 || x == tile.columns.fft_size - 1 : tile.has_column();
        if (counts) squares[i / 2] += totals[i];
    }
    add_up(tile.team, squares);
}

// This thread's share of the rows of shifts from -reach to reach.
struct OwnRows {
    int first, last;

    TP_METHOD OwnRows(const Tile& tile, int reach) {
        const int each = unsigned(2 * reach + tile.strips) / tile.strips;
        first = tile.strip * each - reach;
        last = lesser(first + each - 1, reach);
    }
};

// Adds the correlation within reach and the sums to one window's part of an ensemble's total.
TP_INLINE void add_plane(const Tile& tile, const WindowSums<float>& sums, float* total) {
    const int reach_y = tile.rows.radius + 1, reach_x = tile.columns.radius + 1;
    const int pitch = 2 * reach_x + 1, values = (2 * reach_y + 1) * pitch;
    const OwnRows own(tile, reach_y);
    // The widest reach has one column more than the tile.
    for (int x = tile.x - reach_x; x <= reach_x; x += tile.team.size / tile.strips) {
        float* out = total + values / 2 + own.first * pitch + x;
#pragma unroll 1
        for (int y = own.first; y <= own.last; ++y, out += pitch) *out += tile.plane().at(y, x);
    }
    if (tile.team.rank > 0) return;
    const Cross<float>& c = sums.at_zero;
    const float extras[kPlaneExtras] = {sums.weight, sums.energy_a, sums.energy_b, c.centre,
                                        c.left,      c.right,       c.above,       c.below};
    TP_UNROLL
    for (int k = 0; k < kPlaneExtras; ++k) total[values + k] += extras[k];
}

// The first of the highest scores above `least`, in reading order. `score` takes a value, the
// highest of its four sides, and its shift. Only a double exposure's `self` has a direction.
template <class Score>
TP_INLINE Candidate<float> highest(const Tile& tile, const Plane& plane,
                                   const SelfPeak<float>& self, float least, Score score) {
    const Axis &rows = tile.rows, &columns = tile.columns;
    const OwnRows own(tile, rows.radius);
    const int across = tile.x - columns.radius;
    float top = least, top_y = float(-rows.radius);
    const auto walk = [&](bool limited) {
        const int left = plane.column(across - 1), middle = plane.column(across),
                  right = plane.column(across + 1);
        const float* row = plane.row(own.first);
        float above = plane.at(own.first - 1, across), value = row[middle], y = float(own.first);
#pragma unroll 1
        for (int next = own.first + 1; next <= own.last + 1; ++next, ++y) {
            const float* lower = plane.row(next);
            const float below = lower[middle];
            const float sides = fmaxf(fmaxf(row[left], row[right]), fmaxf(above, below));
            const float here = score(value, sides, float(across), y);
            if (here > top && (!limited || self.allows(float(across), y))) top = here, top_y = y;
            row = lower, above = value, value = below;
        }
    };
    if (across <= columns.radius && own.first <= own.last)
        self.along_x == 0 && self.along_y == 0 ? walk(false) : walk(true);
    float best[2] = {top, (top_y + float(rows.radius)) * kLargestFft + float(tile.x)};
    reduce(tile.team, best, [](float (&a)[2], const float (&b)[2]) {
        const bool better = (b[0] > a[0]) | ((b[0] == a[0]) & (b[1] < a[1]));
        a[0] = better ? b[0] : a[0], a[1] = better ? b[1] : a[1];
    });
    const unsigned place = unsigned(best[1]);
    const int y = int(place / kLargestFft) - rows.radius,
              x = int(place % kLargestFft) - columns.radius;
    const auto unbiased = [&](int j, int i) {
        return plane.at(j, i) * rows.gain[magnitude(j)] * columns.gain[magnitude(i)];
    };
    return {float(x),
            float(y),
            best[0],
            {unbiased(y, x), unbiased(y, x - 1), unbiased(y, x + 1), unbiased(y - 1, x),
             unbiased(y + 1, x)}};
}

TP_INLINE void find_peaks(const Tile& tile, const Plane& plane, const SelfPeak<float>& self,
                          Candidate<float>& first, Candidate<float>& second) {
    first = highest(tile, plane, self, -infinity(),
                    [](float value, float, float, float) { return value; });
    second = highest(tile, plane, self, 0.0f, [&](float value, float sides, float x, float y) {
        return second_peak_score(value, sides, x - first.x, y - first.y);
    });
}

}  // namespace thermopiv
