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
    static constexpr int kVectors = 32, kRun = kVectors * kLanes;

  public:
    Warper(const Deformation& job, int pair, Canvas canvas)
        : job_(job),
          canvas_(canvas),
          pitch_(job.width + 2 * kPad),
          size_(Index(job.height + 2 * kPad) * pitch_),
          images_(job.images + 2 * pair * size_ + kPad * pitch_ + kPad),
          shifts_(job.shifts ? job.shifts + Index(2 * pair) * job.shift_rows * job.width
                             : nullptr) {}

    // `out` is the canvas's row for the strip that starts at the image's row y.
    void strip(int y, float* out) {
        const int rows = lesser(Strip, job_.height - y);
        for (int begin = 0; begin < job_.width; begin += kRun) {
            const int vectors = ceil_div(lesser(kRun, job_.width - begin), kLanes);
            const float* here = images_ + Index(y) * pitch_ + begin;
            const int room = lesser(y, job_.height - y - Strip);
            if (predict(y / Strip, begin, vectors, room) || Strip == 1) {
                run<Strip>(vectors, room, here, out + begin);
                continue;
            }
            // At the top or the bottom, some of the strip's rows are outside for some lanes.
            for (int row = 0; row < rows; ++row)
                run<1>(vectors, lesser(y + row, job_.height - 1 - y - row), here + row * pitch_,
                       out + begin + row * canvas_.pitch);
        }
    }

  private:
    // Whether every sample that is inside along x has `room` along y.
    bool predict(int strip, int begin, int vectors, int room) {
        const int width = job_.width;
        const Index plane = Index(job_.shift_rows) * width;
        const Taps down = job_.down;
        Floats place = to_floats(begin + lane_numbers());
        Ints short_of_room{};
        for (int k = 0, x = begin; k < vectors; ++k, x += kLanes, place += float(kLanes)) {
            Floats dx{}, dy{};
            if (shifts_) {
                dx = combine_rows(down, strip, shifts_ + x, width, width - x);
                dy = combine_rows(down, strip, shifts_ + plane + x, width, width - x);
            }
            const Ints inside = is_within(dx, lesser(place, float(width - 1) - place));
            dx_[k] = keep(inside, dx);
            dy_[k] = inside ? dy : splat<Floats>(not_a_number());
            short_of_room |= inside & ~is_within(dy, splat<Floats>(room));
        }
        return room >= 0 && !lane_bits(short_of_room);
    }

    template <int Rows> void run(int vectors, int room, const float* here, float* out) {
        const int patches = plan<Rows>(vectors, room, out);
        for (const Patch* patch = patches_; patch < patches_ + patches; ++patch) {
            if (patch->late_x)
                patch->late_y ? sample<Rows, true, true>(here, *patch, out)
                              : sample<Rows, true, false>(here, *patch, out);
            else
                patch->late_y ? sample<Rows, false, true>(here, *patch, out)
                              : sample<Rows, false, false>(here, *patch, out);
        }
    }

    template <int Rows> int plan(int vectors, int room, float* out) {
        const int pitch = pitch_, corner = Order / 2 * (pitch + 1);
        unsigned inside[kVectors];
        for (int k = 0; k < vectors; ++k) {
            const Ints is_inside = is_within(dy_[k], splat<Floats>(room));
            const Floats dx = dx_[k], dy = keep(is_inside, dy_[k]);
            whole_x_[k] = floor_to_ints(dx);
            whole_y_[k] = floor_to_ints(dy);
            fraction_x_[k] = dx - to_floats(whole_x_[k]);
            fraction_y_[k] = dy - to_floats(whole_y_[k]);
            inside[k] = lane_bits(is_inside);
        }
        Patch* patch = patches_;
        for (int k = 0; k < vectors; ++k) {
            const Ints &ix = whole_x_[k], &iy = whole_y_[k];
            // The usual case: the shifts rise or fall along the vector, by one at the most.
            const int low_x = lesser(ix[0], ix[kLanes - 1]), low_y = lesser(iy[0], iy[kLanes - 1]);
            const Ints late_x = ix - low_x, late_y = iy - low_y;
            if ((inside[k] & lanes_equal((late_x | late_y) & ~1, 0)) == kAllLanes) {
                *patch++ = {low_y * pitch + low_x - corner, narrow(k), narrow(kAllLanes),
                            narrow(lane_bits(-late_x)), narrow(lane_bits(-late_y))};
                continue;
            }
            for (int row = 0; row < Rows; ++row)
                for (Index exposure = 0; exposure < 2; ++exposure)
                    store(out + exposure * canvas_.exposure + row * canvas_.pitch + k * kLanes,
                          splat<Floats>(not_a_number()));
            for (unsigned left = inside[k]; left; left &= ~patch++->served) {
                const Neighbours across(ix, left), down(iy, left);
                const unsigned served = left & across.either & down.either;
                *patch = {down.base * pitch + across.base - corner, narrow(k), narrow(served),
                          narrow(served & across.late), narrow(served & down.late)};
            }
        }
        return int(patch - patches_);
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
    __attribute__((noinline)) void sample(const float* here, const Patch& patch, float* out) const {
        constexpr int kLast = Order + WideX, kLines = Order + Rows + WideY;
        const Index pitch = pitch_, x = patch.vector * kLanes;
        const float* a = here + x + (Rows - 1) * pitch - patch.moved - kLast;
        const float* b = here + x + size_ + patch.moved;
        TP_UNROLL
        for (int row = 1; row <= Rows; ++row) {  // what the next strip adds
            __builtin_prefetch(a + row * pitch, 0, 2);
            __builtin_prefetch(b + (Order + Rows - 1 + row) * pitch, 0, 2);
        }
        const Stencil<Order, WideX> across(fraction_x_[patch.vector], patch.late_x);
        Floats first[kLines], second[kLines], taps[kLast + 1];
        TP_UNROLL
        for (int j = 0; j < kLines; ++j, a = opaque(a - pitch), b = opaque(b + pitch)) {
            load_sliding(a, taps);
            first[j] = across.apply([&](int k) { return taps[kLast - k]; });
            load_sliding(b, taps);
            second[j] = across.apply([&](int k) { return taps[k]; });
        }
        const Stencil<Order, WideY> down(fraction_y_[patch.vector], patch.late_y);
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
    Floats dx_[kVectors], dy_[kVectors], fraction_x_[kVectors], fraction_y_[kVectors];
    Ints whole_x_[kVectors], whole_y_[kVectors];
    Patch patches_[kRun];
};

template <int Order, int Strip>
void warp_strips(const Deformation& job, int pair, int begin, int end, Canvas canvas) {
    Warper<Order, Strip> warper(job, pair, canvas);
    for (int y = begin; y < end; y += Strip)
        warper.strip(y, canvas.first + (y - begin) * canvas.pitch);
}

template <int Order> auto warp_strips_of(int strip) {
    return strip == 1   ? warp_strips<Order, 1>
           : strip == 2 ? warp_strips<Order, 2>
                        : warp_strips<Order, 4>;
}

// The rows from `begin`, which starts a strip, to the end of the strip that holds row `end - 1`.
void warp_rows(const Deformation& job, int pair, int begin, int end, Canvas canvas) {
    const auto strips = job.order == 1   ? warp_strips<1, 1>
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
