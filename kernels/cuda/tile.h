// One window in the hands of a team: loading it, its spectrum, and the search of its plane.
#pragma once

#include "../core/fft.h"
#include "../core/peak.h"
#include "team.h"

namespace thermopiv {

struct Axis {
    const float *taper, *overlap;
    int size, radius, fft_size;
};

// a + ib, in shared memory or, for CuPy's FFT, in global memory.
struct Tile {
    Complex<float>* values;
    int pitch;
    Axis rows, columns;

    __device__ Complex<float>& at(int y, int x) const { return values[y * pitch + x]; }
};

// Leaves the window in the tile, with its means removed, tapered and padded with zeros.
// `a` is its first pixel, and the second exposure lies `pixels` further on.
TP_INLINE WindowSums<float> load_and_sum(const Team& team, const Tile& tile, const float* a,
                                         int width, int pixels) {
    const Axis &rows = tile.rows, &columns = tile.columns;
    const int area = rows.fft_size * columns.fft_size;
    float means[3] = {0, 0, 0};
    for (int k = team.rank; k < area; k += team.size) {
        const int y = k / columns.fft_size, x = k % columns.fft_size;
        Complex<float> z = {not_a_number(), 0};
        if (y < rows.size && x < columns.size) z = {a[y * width + x], a[pixels + y * width + x]};
        tile.at(y, x) = z;
        if (!is_number(z.re + z.im)) continue;
        const float taper = rows.taper[y] * columns.taper[x], weight = taper * taper;
        means[0] += weight * z.re;
        means[1] += weight * z.im;
        means[2] += weight;
    }
    add_up(team, means);
    const Complex<float> mean = {means[0] / means[2], means[1] / means[2]};
    for (int k = team.rank; k < area; k += team.size) {  // each thread's own pixels again
        const int y = k / columns.fft_size, x = k % columns.fft_size;
        Complex<float> z = tile.at(y, x), centred = {0, 0};
        if (is_number(z.re + z.im)) {
            const float taper = rows.taper[y] * columns.taper[x];
            centred = {(z.re - mean.re) * taper, (z.im - mean.im) * taper};
        }
        tile.at(y, x) = centred;
    }
    __syncthreads();
    float sums[7] = {0, 0, 0, 0, 0, 0, 0};
    for (int k = team.rank; k < area; k += team.size) {
        const int y = k / columns.fft_size, x = k % columns.fft_size;
        const Complex<float> z = tile.at(y, x), none = {0, 0};
        const Complex<float> before = x > 0 ? tile.at(y, x - 1) : none,
                             over = y > 0 ? tile.at(y - 1, x) : none;
        sums[0] += z.re * z.re;
        sums[1] += z.im * z.im;
        sums[2] += z.re * z.im;
        sums[3] += z.re * before.im;
        sums[4] += before.re * z.im;
        sums[5] += z.re * over.im;
        sums[6] += over.re * z.im;
    }
    add_up(team, sums);
    const float across = 1 / columns.overlap[1], down = 1 / rows.overlap[1];
    return {means[2],
            sums[0],
            sums[1],
            {sums[2], sums[3] * across, sums[4] * across, sums[5] * down, sums[6] * down}};
}

// Where frequency -f lies, given where f does, after two stages of which the first has `radix`.
// Frequency f lies at f % radix * (n / radix) + f / radix; a radix of n is the natural order.
TP_INLINE int mirror_place(int place, int n, int radix) {
    const int second = n / radix, mirror = (n - (place % second * radix + place / second)) % n;
    return mirror % radix * second + mirror / radix;
}

// Turns the transform of a + ib into the mirrored spectrum of their correlation, whose forward
// transform is the plane. One thread owns both k and -k.
TP_INLINE void to_cross_spectrum(const Tile& tile, int first, int step, int row_radix,
                                 int column_radix) {
    const int height = tile.rows.fft_size, width = tile.columns.fft_size;
    for (int k = first; k < height * width; k += step) {
        const int y = k / width, x = k % width;
        const int mirror_y = mirror_place(y, height, row_radix),
                  mirror_x = mirror_place(x, width, column_radix);
        if (mirror_y * width + mirror_x < k) continue;
        const Complex<float> product = cross_spectrum(tile.at(y, x), tile.at(mirror_y, mirror_x));
        tile.at(mirror_y, mirror_x) = product;
        tile.at(y, x) = {product.re, -product.im};
    }
}

TP_INLINE float plane_at(const Tile& tile, int y, int x) {
    const float scale = 1 / (kSpectrumScale * float(tile.rows.fft_size * tile.columns.fft_size));
    return scale *
           tile.at(y < 0 ? y + tile.rows.fft_size : y, x < 0 ? x + tile.columns.fft_size : x).re;
}

// The first of the highest scores above `least`, in reading order.
template <class Plane, class Score>
TP_INLINE Candidate<float> highest(const Team& team, const Tile& tile, Plane plane,
                                   const SelfPeak<float>& self, float least, Score score) {
    const Axis &rows = tile.rows, &columns = tile.columns;
    const int across = 2 * columns.radius + 1, count = (2 * rows.radius + 1) * across;
    float best[2] = {least, 0};  // a score, and its place
    for (int k = team.rank; k < count; k += team.size) {
        const int y = k / across - rows.radius, x = k % across - columns.radius;
        if ((self.along_x != 0 || self.along_y != 0) && !self.allows(float(x), float(y))) continue;
        const float here = score(y, x);
        if (here > best[0]) best[0] = here, best[1] = float(k);
    }
    reduce(team, best, [](float (&a)[2], const float (&b)[2]) {
        if (b[0] > a[0] || (b[0] == a[0] && b[1] < a[1])) a[0] = b[0], a[1] = b[1];
    });
    const int y = int(best[1]) / across - rows.radius, x = int(best[1]) % across - columns.radius;
    const auto unbiased = [&](int j, int i) {
        return plane(j, i) / (rows.overlap[magnitude(j)] * columns.overlap[magnitude(i)]);
    };
    return {float(x),
            float(y),
            best[0],
            {unbiased(y, x), unbiased(y, x - 1), unbiased(y, x + 1), unbiased(y - 1, x),
             unbiased(y + 1, x)}};
}

template <class Plane>
TP_INLINE void find_peaks(const Team& team, const Tile& tile, Plane plane,
                          const SelfPeak<float>& self, Candidate<float>& first,
                          Candidate<float>& second) {
    first = highest(team, tile, plane, self, -infinity(), plane);
    second = highest(team, tile, plane, self, 0.0f, [&](int y, int x) {
        const float sides = greater(greater(plane(y, x - 1), plane(y, x + 1)),
                                    greater(plane(y - 1, x), plane(y + 1, x)));
        return second_peak_score(plane(y, x), sides, float(x) - first.x, float(y) - first.y);
    });
}

}  // namespace thermopiv
