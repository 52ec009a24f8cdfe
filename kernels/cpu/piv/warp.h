// Deforming both exposures with B-splines.
//
// Neighbouring pixels nearly always share their whole-pixel shift, or differ in it by one. So
// plain loads with one more tap serve a whole vector, and nothing is gathered. The rows of a strip
// share their shift, and so their weights and most of their sums along x.
#pragma once

#include "../../core/layout.h"
#include "../../core/spline.h"
#include "../parallel.h"
#include "../simd.h"
#include "operations.h"
#include "resample.h"

namespace thermopiv {
namespace {

constexpr unsigned kAllLanes = (1u << kLanes) - 1;

// Weights along one axis. If Wide, the lanes in `late` start one tap later than the others.
template <int Order, bool Wide> struct Stencil {
    Floats weights[Order + 1];
    unsigned late;

    __attribute__((always_inline)) Stencil(Floats fraction, unsigned late_) : late(late_) {
        Floats w[Order + 1];
        spline_weights<Order>(fraction, w);
        TP_UNROLL
        for (int k = 0; k <= Order; ++k)
            weights[k] = Wide ? choose(late, w[k ? k - 1 : Order], w[k]) : w[k];
    }

    // A late lane takes the last tap in place of the first. Weighting by zero would let NaN in.
    template <class At> __attribute__((always_inline)) Floats apply(At at) const {
        Floats sum = weights[0] * (Wide ? choose(late, at(Order + Wide), at(0)) : at(0));
        TP_UNROLL
        for (int k = 1; k <= Order; ++k) sum += weights[k] * at(k);
        return sum;
    }
};

// Lanes of one vector whose whole-pixel shifts are within one of each other.
struct Patch {
    int moved;  // from the pixel to the second exposure's first tap
    unsigned short vector, served, late_x, late_y;
};

// Where deformed rows go. Each has room for whole vectors.
struct Canvas {
    float* first;  // exposure's row 0
    Index pitch, exposure;
};

// Plans a run of pixels and then samples it, since waiting on each plan would stall the loads.
template <int Order, int Strip> class Warper {
    static constexpr int kRun = 512, kVectors = kRun / kLanes, kDescent = 64;

  public:
    Warper(const Deformation& job, int pair, Canvas canvas)
        : job_(job),
          canvas_(canvas),
          pitch_(job.width + 2 * kPad),
          size_(Index(job.height + 2 * kPad) * pitch_),
          images_(job.images + 2 * pair * size_ + kPad * pitch_ + kPad),
          shifts_(job.shifts ? job.shifts + Index(2 * pair) * job.shift_rows * job.width
                             : nullptr) {}

    // A run goes down a few strips, so that the rows that they share are in the nearest cache.
    void rows(int top, int bottom) {
        for (int first = top; first < bottom; first += kDescent)
            for (int begin = 0; begin < job_.width; begin += kRun)
                for (int y = first; y < lesser(first + kDescent, bottom); y += Strip)
                    strip(y, begin, canvas_.first + (y - top) * canvas_.pitch + begin);
    }

  private:
    void strip(int y, int begin, float* out) {
        const int height = job_.height, width = job_.width, count = lesser(kRun, width - begin);
        for (Index k = 0; shifts_ && k < 2; ++k) {
            const float* field = shifts_ + k * job_.shift_rows * width + begin;
            combine_rows(job_.down, y / Strip, field, width, count,
                         reinterpret_cast<float*>(shift_[k]));
            const float* next = field + Index(job_.down.first[y / Strip] + job_.down.band) * width;
            for (int x = 0; x < count; x += kWidestVector) __builtin_prefetch(next + x, 0, 2);
        }
        const float* here = images_ + Index(y) * pitch_ + begin;
        if (plan<Strip>(begin, count, lesser(y, height - y - Strip), out))
            return sample_all<Strip>(here, out);
        for (int row = 0; row < lesser(Strip, height - y); ++row) {
            float* line = out + row * canvas_.pitch;
            plan<1>(begin, count, lesser(y + row, height - 1 - y - row), line);
            sample_all<1>(here + row * pitch_, line);
        }
    }

    // Sorts the run into patches of four kinds, and writes NaN where they leave gaps. Gives up at
    // the top and the bottom, where a lane has `room` for some of its rows only.
    template <int Rows> bool plan(int begin, int count, int room, float* out) {
        if (room < 0) return false;
        const int pitch = pitch_, corner = Order / 2 * (pitch + 1),
                  vectors = ceil_div(count, kLanes);
        const Floats last = splat<Floats>(job_.width - 1), room_y = splat<Floats>(room);
        Floats place = to_floats(begin + lane_numbers());
        Ints short_of_room{}, whole_x[kVectors], whole_y[kVectors];
        unsigned inside[kVectors];
        for (int k = 0; k < vectors; ++k, place += float(kLanes)) {
            const Ints within_x = is_within(shift_[0][k], lesser(place, last - place)),
                       within_y = is_within(shift_[1][k], room_y);
            const Floats dx = keep(within_x, shift_[0][k]), dy = keep(within_y, shift_[1][k]);
            const Floats low_x = round_down(dx), low_y = round_down(dy);
            fraction_[0][k] = dx - low_x;
            fraction_[1][k] = dy - low_y;
            whole_x[k] = to_ints(low_x);
            whole_y[k] = to_ints(low_y);
            inside[k] = lane_bits(within_x & within_y);
            short_of_room |= within_x & ~within_y;
        }
        if (Rows > 1 && lane_bits(short_of_room)) return false;
        for (int kind = 0; kind < 4; ++kind) ends_[kind] = patches_[kind];
        const auto add = [&](int k, int x, int y, unsigned served, unsigned late_x,
                             unsigned late_y) {
            *ends_[(late_x != 0) + 2 * (late_y != 0)]++ = {
                y * pitch + x - corner, narrow(k), narrow(served), narrow(late_x), narrow(late_y)};
        };
        for (int k = 0; k < vectors; ++k) {
            const Ints &ix = whole_x[k], &iy = whole_y[k];
            // The usual case: the shifts rise or fall along the vector, by one at the most.
            const Ints low_x = lesser(Ints{} + ix[0], Ints{} + ix[kLanes - 1]),
                       low_y = lesser(Ints{} + iy[0], Ints{} + iy[kLanes - 1]);
            const unsigned early_x = lane_bits(ix == low_x), late_x = lane_bits(ix - 1 == low_x),
                           early_y = lane_bits(iy == low_y), late_y = lane_bits(iy - 1 == low_y);
            if ((inside[k] & (early_x | late_x) & (early_y | late_y)) == kAllLanes) {
                add(k, low_x[0], low_y[0], kAllLanes, late_x, late_y);
                continue;
            }
            for (int row = 0; row < Rows; ++row)
                for (Index exposure = 0; exposure < 2; ++exposure)
                    store(out + exposure * canvas_.exposure + row * canvas_.pitch + k * kLanes,
                          splat<Floats>(not_a_number()));
            for (unsigned left = inside[k], served; left; left &= ~served) {
                const Neighbours across(ix, left), down(iy, left);
                served = left & across.either & down.either;
                add(k, across.base, down.base, served, served & across.late, served & down.late);
            }
        }
        return true;
    }

    template <int Rows> void sample_all(const float* here, float* out) const {
        sample_kind<Rows, false, false>(here, out);
        sample_kind<Rows, true, false>(here, out);
        sample_kind<Rows, false, true>(here, out);
        sample_kind<Rows, true, true>(here, out);
    }

    template <int Rows, bool WideX, bool WideY>
    __attribute__((noinline, flatten)) void sample_kind(const float* here, float* out) const {
        constexpr int kKind = WideX + 2 * WideY;
        for (const Patch *patch = patches_[kKind], *end = ends_[kKind]; patch < end; ++patch)
            sample<Rows, WideX, WideY>(here, *patch, out);
    }

    static unsigned short narrow(unsigned x) { return static_cast<unsigned short>(x); }

    // Two successive whole shifts, one of which is the first remaining lane's.
    struct Neighbours {
        int base;
        unsigned late, either;
        Neighbours(const Ints& whole, unsigned left) {
            const int first = whole[__builtin_ctz(left)];
            const unsigned below = lanes_equal(whole, first - 1) & left,
                           same = lanes_equal(whole, first), above = lanes_equal(whole, first + 1);
            const unsigned lower = -unsigned(below != 0);
            base = first + int(lower);
            late = (same & lower) | (above & ~lower);
            either = below | same | late;
        }
    };

    // The first exposure's taps mirror the second's through the pixel itself. A served lane
    // reads at most 2 px beyond the image. Its vector reads at most one more row, and less than
    // a row's length past either end of that, so all stays within the kPad rows of padding.
    template <int Rows, bool WideX, bool WideY>
    void sample(const float* here, const Patch& patch, float* out) const {
        constexpr int kLast = Order + WideX, kLines = Order + Rows + WideY;
        const Index pitch = pitch_, x = patch.vector * kLanes;
        const float* a = here + x + (Rows - 1) * pitch - patch.moved - kLast;
        const float* b = here + x + size_ + patch.moved;
        TP_UNROLL
        for (int row = 1; row <= Rows; ++row) {  // what the next strip adds
            __builtin_prefetch(a + row * pitch, 0, 3);
            __builtin_prefetch(b + (Order + Rows - 1 + row) * pitch, 0, 3);
        }
        const Stencil<Order, WideX> across(fraction_[0][patch.vector], patch.late_x);
        Floats first[kLines], second[kLines], taps[kLast + 1];
        TP_UNROLL
        for (int j = 0; j < kLines; ++j, a = opaque(a - pitch), b = opaque(b + pitch)) {
            load_sliding(a, taps);
            first[j] = across.apply([&](int k) { return taps[kLast - k]; });
            load_sliding(b, taps);
            second[j] = across.apply([&](int k) { return taps[k]; });
        }
        const Stencil<Order, WideY> down(fraction_[1][patch.vector], patch.late_y);
        const unsigned served = patch.served;
        const Index exposure = canvas_.exposure, out_pitch = canvas_.pitch;
        out += x;
        TP_UNROLL
        for (int row = 0; row < Rows; ++row, out += out_pitch) {
            Floats one = down.apply([&](int j) { return first[Rows - 1 - row + j]; });
            Floats other = down.apply([&](int j) { return second[row + j]; });
            const Ints missing = !is_number(one + other);  // all bits set is a NaN
            one = Floats(Ints(one) | missing);
            other = Floats(Ints(other) | missing);
            if (__builtin_expect(served != kAllLanes, 0)) {
                one = choose(served, one, load(out));
                other = choose(served, other, load(out + exposure));
            }
            store(out, one);
            store(out + exposure, other);
        }
    }

    const Deformation job_;
    const Canvas canvas_;
    const int pitch_;
    const Index size_;
    const float *images_, *shifts_;
    Floats shift_[2][kVectors] = {}, fraction_[2][kVectors];
    Patch patches_[4][kRun], *ends_[4];
};

template <int Order, int Strip>
void warp_strips(const Deformation& job, int pair, int begin, int end, Canvas canvas) {
    Warper<Order, Strip>(job, pair, canvas).rows(begin, end);
}

template <int Order> auto warp_strips_of(int strip) {
    return strip == 1   ? warp_strips<Order, 1>
           : strip == 2 ? warp_strips<Order, 2>
                        : warp_strips<Order, 4>;
}

// The rows from `begin`, which starts a strip, to the end of the strip that holds row `end - 1`.
void warp_rows(const Deformation& job, int pair, int begin, int end, Canvas canvas) {
    const auto strips = job.order == 1   ? warp_strips_of<1>(job.strip)
                        : job.order == 3 ? warp_strips_of<3>(job.strip)
                                         : warp_strips_of<5>(job.strip);
    strips(job, pair, begin, end, canvas);
}

void warp(Team& team, const Warp& job) {
    const Deformation& deformation = job.deformation;
    const Bands bands(team, deformation.height, 4, 2 * kTallestStrip);
    const Index pitch = job.pitch, exposure = deformation.height * pitch;
    parallel(team, deformation.pairs * bands.count, [&](int item) {
        const int pair = item / bands.count, band = item % bands.count, begin = bands.begin(band);
        warp_rows(deformation, pair, begin, bands.end(band),
                  {job.out + 2 * pair * exposure + begin * pitch, pitch, exposure});
    });
}

}  // namespace
}  // namespace thermopiv
