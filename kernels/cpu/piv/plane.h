// The correlation plane of one window in each lane, by FFT, and its two highest peaks.
#pragma once

#include "../../core/fft.h"
#include "../../core/peak.h"
#include "../parallel.h"
#include "../simd.h"
#include "operations.h"
#include "tile.h"

namespace thermopiv {
namespace {

template <int N> struct Roots {
    Complex<float> of[N];
    constexpr Roots() : of() {
        for (int k = 0; k < N; ++k) of[k] = root_of_unity(k, N);
    }
};

// One line's transform. `in` and `out` may be the same.
template <int N> void transform(const Lanes* in, Index in_step, Lanes* out, Index out_step) {
    constexpr int kFirst = first_radix(N), kSecond = N / kFirst;
    if constexpr (kSecond == 1) {
        Lanes x[N];
        TP_UNROLL
        for (int k = 0; k < N; ++k) x[k] = in[k * in_step];
        dft(x);
        TP_UNROLL
        for (int k = 0; k < N; ++k) out[k * out_step] = x[k];
    } else {
        static constexpr Roots<N> roots;
        Lanes between[kFirst][kSecond];
        for (int j = 0; j < kSecond; ++j) {
            Lanes x[kFirst];
            TP_UNROLL
            for (int k = 0; k < kFirst; ++k) x[k] = in[(k * kSecond + j) * in_step];
            dft(x);
            TP_UNROLL
            for (int k = 0; k < kFirst; ++k)
                between[k][j] = k ? rotated(x[k], roots.of[j * k]) : x[k];
        }
        for (int k = 0; k < kFirst; ++k) {
            Lanes x[kSecond];
            TP_UNROLL
            for (int j = 0; j < kSecond; ++j) x[j] = between[k][j];
            dft(x);
            TP_UNROLL
            for (int j = 0; j < kSecond; ++j) out[(j * kFirst + k) * out_step] = x[j];
        }
    }
}

using Transform = void (*)(const Lanes*, Index, Lanes*, Index);

Transform transform_of(int size) {
    switch (size) {
        case 8:
            return transform<8>;
        case 12:
            return transform<12>;
        case 16:
            return transform<16>;
        case 24:
            return transform<24>;
        case 32:
            return transform<32>;
        case 48:
            return transform<48>;
        case 64:
            return transform<64>;
        case 96:
            return transform<96>;
        case 128:
            return transform<128>;
        case 192:
            return transform<192>;
        default:
            return transform<256>;
    }
}

class Plane {
  public:
    Plane(Arena& arena, const WindowAxis& rows, const WindowAxis& columns)
        : rows_(rows),
          columns_(columns),
          reach_y_(rows.radius + 1),
          reach_x_(columns.radius + 1),
          pitch_(2 * reach_x_ + 1),
          lines_(arena.take<Lanes>(2 * greater(rows.fft_size, columns.fft_size))),
          values_(arena.take<Floats>(Index(2 * reach_y_ + 2) * pitch_)) {}

    // `tile` holds a + ib, in rows `pitch` apart with room for the FFT size, and is destroyed.
    void correlate(Lanes* tile, Index pitch) {
        const int height = rows_.fft_size, width = columns_.fft_size;
        const Transform down = transform_of(height), across = transform_of(width);
        for (int y = 0; y < height; ++y) {
            Lanes* row = tile + y * pitch;
            for (int x = y < rows_.size ? columns_.size : 0; x < width; ++x) row[x] = Lanes{};
            if (y < rows_.size) across(row, 1, row, 1);
        }
        // The plane is real, so half its spectrum is enough. A second forward transform stands
        // in for the inverse, and so mirrors the shifts; exchanging k and -k undoes that.
        Lanes *line = lines_, *other = lines_ + height;
        for (int x = 0; 2 * x <= width; ++x) {
            const bool own_mirror = x == 0 || 2 * x == width;
            down(tile + x, pitch, other, 1);
            const Lanes* mirror = other;
            if (!own_mirror) {
                down(tile + width - x, pitch, line, 1);
                mirror = line;
            }
            for (int y = 0; y < height; ++y)
                tile[y * pitch + x] = cross_spectrum(mirror[y ? height - y : 0], other[y]);
            down(tile + x, pitch, tile + x, pitch);
        }
        // Two real rows at a time, and only those within reach.
        for (int y = -reach_y_; y <= reach_y_; y += 2) {
            const Lanes* p = tile + (y + height) % height * pitch;
            const Lanes* q = tile + (y + 1 + height) % height * pitch;
            line[0] = {p[0].re, q[0].re};
            for (int x = 1; 2 * x <= width; ++x) {
                line[x] = {p[x].re - q[x].im, p[x].im + q[x].re};
                line[width - x] = {p[x].re + q[x].im, q[x].re - p[x].im};
            }
            across(line, 1, line, 1);
            Floats* out = at(y, 0);
            for (int x = -reach_x_; x <= reach_x_; ++x) {
                const Lanes value = line[x < 0 ? x + width : x];
                out[x] = value.re;
                out[x + pitch_] = value.im;
            }
        }
    }

    void find_peaks(const DoubleExposure& exposure, int pair, const Group& group,
                    Candidate<Floats>& first, Candidate<Floats>& second) const {
        if (!exposure.given)
            return find_peaks([](Floats score, Floats, Floats, float) { return score; }, first,
                              second);
        const Index nodes = Index(rows_.count) * columns_.count;
        float shifts[2][kLanes] = {};
        for (int k = 0; k < 2 && exposure.predicted; ++k)
            for (int lane = 0; lane < group.count; ++lane)
                shifts[k][lane] = exposure.predicted[(2 * pair + k) * nodes + group.windows[lane]];
        const SelfPeak<Floats> self = {load(shifts[0]), load(shifts[1]), exposure.along_x,
                                       exposure.along_y};
        const auto limited = [&](Floats score, Floats x, Floats y, float least) {
            return self.allows(x, y) ? score : splat<Floats>(least);
        };
        find_peaks(limited, first, second);
    }

    // The values within reach, row by row. Times `scale` they are the correlation.
    Floats* values() const { return values_; }
    int count() const { return int((2 * reach_y_ + 1) * pitch_); }
    float scale() const { return 1 / (kSpectrumScale * float(rows_.fft_size * columns_.fft_size)); }

  private:
    // `limited(score, x, y, least)` gives `least` at the shifts that may not peak.
    template <class Limited>
    void find_peaks(Limited limited, Candidate<Floats>& first, Candidate<Floats>& second) const {
        first = highest(-infinity(), [&](const Floats* value, Floats x, Floats y) {
            return limited(*value, x, y, -infinity());
        });
        const Index pitch = pitch_;
        second = highest(0, [&](const Floats* value, Floats x, Floats y) {
            const Floats sides =
                greater(greater(value[-1], value[1]), greater(value[-pitch], value[pitch]));
            return limited(second_peak_score(*value, sides, x - first.x, y - first.y), x, y, 0);
        });
    }

    Floats* at(int y, int x) const { return values_ + (y + reach_y_) * pitch_ + x + reach_x_; }

    // The first of the highest scores above `least`, in reading order.
    template <class Score> Candidate<Floats> highest(float least, Score score) const {
        Floats best = splat<Floats>(least), y = splat<Floats>(-rows_.radius);
        Floats best_x = splat<Floats>(-columns_.radius), best_y = y;
        for (int j = -rows_.radius; j <= rows_.radius; ++j, y += 1.0f) {
            Floats row_best = splat<Floats>(least), row_x{}, x = splat<Floats>(-columns_.radius);
            for (const Floats *value = at(j, -columns_.radius), *last = at(j, columns_.radius);
                 value <= last; ++value, x += 1.0f) {
                const Floats here = score(value, x, y);
                row_x = here > row_best ? x : row_x;
                row_best = greater(here, row_best);
            }
            best_x = row_best > best ? row_x : best_x;
            best_y = row_best > best ? y : best_y;
            best = greater(row_best, best);
        }
        const float scale = this->scale();
        return {best_x, best_y, best * scale, around(to_ints(best_x), to_ints(best_y), scale)};
    }

    Cross<Floats> around(Ints xs, Ints ys, float scale) const {
        float values[5][kLanes], across[3][kLanes], down[3][kLanes];
        for (int lane = 0; lane < kLanes; ++lane) {
            const int x = xs[lane], y = ys[lane];
            const Floats* value = at(y, x);
            const Index offsets[] = {0, -1, 1, -pitch_, pitch_};
            for (int k = 0; k < 5; ++k) values[k][lane] = value[offsets[k]][lane];
            for (int k = 0; k < 3; ++k) {
                across[k][lane] = columns_.overlap[magnitude(x + k - 1)];
                down[k][lane] = rows_.overlap[magnitude(y + k - 1)];
            }
        }
        const auto unbiased = [&](int k, int i, int j) {
            return load(values[k]) * scale / (load(across[i]) * load(down[j]));
        };
        return {unbiased(0, 1, 1), unbiased(1, 0, 1), unbiased(2, 2, 1), unbiased(3, 1, 0),
                unbiased(4, 1, 2)};
    }

    WindowAxis rows_, columns_;
    int reach_y_, reach_x_;
    Index pitch_;
    Lanes* lines_;
    Floats* values_;
};

}  // namespace
}  // namespace thermopiv
