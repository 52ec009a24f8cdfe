// Deforming both exposures with B-splines.
//
// Neighbouring pixels nearly always share their whole-pixel shift, or differ in it by one. So
// plain loads with one more tap serve a whole vector, and nothing is gathered.
#pragma once

#include "../../core/layout.h"
#include "../../core/spline.h"
#include "../parallel.h"
#include "../simd.h"
#include "operations.h"
#include "resample.h"

namespace thermopiv {
namespace {

// Weights along one axis. If Wide, the lanes in `late` start one tap later than the others.
template <int Order, bool Wide> struct Stencil {
    static constexpr int kTaps = Order + 1 + Wide;
    Floats weights[kTaps];
    unsigned late;

    __attribute__((always_inline)) Stencil(Floats fraction, unsigned late_) : late(late_) {
        Floats w[Order + 1];
        spline_weights<Order>(fraction, w);
        TP_UNROLL
        for (int k = 0; k < kTaps; ++k)
            weights[k] =
                Wide && k > 0 && k <= Order ? choose(late, w[k - 1], w[k]) : w[lesser(k, Order)];
    }

    // A tap that a lane does not use is left out, not weighted by zero, since it may be NaN.
    template <class At> __attribute__((always_inline)) Floats apply(At at) const {
        Floats sum = weights[0] * at(0);
        if constexpr (Wide) sum = choose(late, weights[Order + 1] * at(Order + 1), sum);
        TP_UNROLL
        for (int k = 1; k <= Order; ++k) sum += weights[k] * at(k);
        return sum;
    }
};

// Lanes of one vector whose whole-pixel shifts are within one of each other.
struct Patch {
    Index moved;  // from the pixel to the second exposure's first tap
    int x;
    unsigned short served, late_x, late_y;
};

// Plans a run of pixels and then samples it, since waiting on each plan would stall the loads.
template <int Order> class Warper {
    static constexpr int kRun = 256;

  public:
    Warper(const Warp& job, int pair)
        : job_(job),
          pair_(pair),
          pitch_(job.width + 2 * kPad),
          size_((job.height + 2 * kPad) * pitch_) {}

    void row(int y) {
        float* out_a = job_.out + (Index(2 * pair_) * job_.height + y) * job_.out_pitch;
        float* out_b = out_a + Index(job_.height) * job_.out_pitch;
        for (int begin = 0; begin < job_.width; begin += kRun) {
            const int count = lesser(kRun, job_.width - begin), patches = plan(y, begin, count);
            const float* here =
                job_.images + 2 * pair_ * size_ + (y + kPad) * pitch_ + kPad + begin;
            for (const Patch* patch = patches_; patch < patches_ + patches; ++patch) {
                __builtin_prefetch(out_a + job_.out_pitch + begin + patch->x, 1, 2);
                __builtin_prefetch(out_b + job_.out_pitch + begin + patch->x, 1, 2);
                if (patch->late_x)
                    patch->late_y ? sample<true, true>(here, *patch)
                                  : sample<true, false>(here, *patch);
                else
                    patch->late_y ? sample<false, true>(here, *patch)
                                  : sample<false, false>(here, *patch);
            }
            for (int x = 0; x < count; x += kLanes) {
                const Floats a = load(a_ + x), b = load(b_ + x),
                             none = splat<Floats>(not_a_number());
                store(out_a + begin + x, is_number(a + b) ? a : none, count - x);
                store(out_b + begin + x, is_number(a + b) ? b : none, count - x);
            }
        }
    }

  private:
    int plan(int y, int begin, int count) {
        const int width = job_.width, height = job_.height;
        const Index plane = Index(job_.shift_rows) * width, pitch = pitch_;
        const float* shifts = job_.shifts ? job_.shifts + 2 * pair_ * plane + begin : nullptr;
        const Taps down = job_.down;
        unsigned inside[kRun / kLanes];
        for (int x = 0; x < count; x += kLanes) {
            Floats dx{}, dy{};
            if (shifts) {
                dx = bounded_shift(combine_rows(down, y, shifts + x, width, count - x));
                dy = bounded_shift(combine_rows(down, y, shifts + plane + x, width, count - x));
            }
            const Ints ix = whole_x_[x / kLanes] = floor_to_ints(dx);
            const Ints iy = whole_y_[x / kLanes] = floor_to_ints(dy);
            store(fraction_x_ + x, dx - to_floats(ix));
            store(fraction_y_ + x, dy - to_floats(iy));
            store(a_ + x, splat<Floats>(not_a_number()));
            store(b_ + x, Floats{});
            inside[x / kLanes] = lane_bits(both_inside(ix, begin + x + lane_numbers(), width) &&
                                           both_inside(iy, y + Ints{}, height));
        }
        Patch* patch = patches_;
        for (int x = 0; x < count; x += kLanes) {
            const Ints &ix = whole_x_[x / kLanes], &iy = whole_y_[x / kLanes];
            // The usual case: one whole shift for the vector.
            const int first_x = ix[0], first_y = iy[0];
            if (const unsigned all = inside[x / kLanes];
                all && !(all & ~(lanes_equal(ix, first_x) & lanes_equal(iy, first_y)))) {
                *patch++ = {(first_y - Order / 2) * pitch + first_x - Order / 2, x,
                            static_cast<unsigned short>(all), 0, 0};
                continue;
            }
            for (unsigned left = inside[x / kLanes]; left; left &= ~patch++->served) {
                const Neighbours across(ix, left), down(iy, left);
                const unsigned short served = left & across.either & down.either;
                *patch = {(down.base - Order / 2) * pitch + across.base - Order / 2, x, served,
                          static_cast<unsigned short>(served & across.late),
                          static_cast<unsigned short>(served & down.late)};
            }
        }
        return int(patch - patches_);
    }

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
    template <bool WideX, bool WideY>
    __attribute__((noinline)) void sample(const float* here, const Patch& patch) {
        const Stencil<Order, WideX> across(load(fraction_x_ + patch.x), patch.late_x);
        const Stencil<Order, WideY> down(load(fraction_y_ + patch.x), patch.late_y);
        constexpr int kLast = Order + WideX, kRows = Order + 1 + WideY;
        const float* a = here + patch.x - patch.moved - kLast;
        const float* b = here + size_ + patch.x + patch.moved;
        const Index pitch = pitch_;
        __builtin_prefetch(a + 2 * pitch, 0, 2);
        __builtin_prefetch(b + (Order + 3) * pitch, 0, 2);
        Floats lines[kRows], taps[kLast + 1];
        TP_UNROLL
        for (int j = 0; j < kRows; ++j, a = opaque(a - pitch)) {
            load_sliding(a, taps);
            lines[j] = across.apply([&](int k) { return taps[kLast - k]; });
        }
        store(a_ + patch.x, choose(patch.served, down.apply([&](int j) { return lines[j]; }),
                                   load(a_ + patch.x)));
        TP_UNROLL
        for (int j = 0; j < kRows; ++j, b = opaque(b + pitch)) {
            load_sliding(b, taps);
            lines[j] = across.apply([&](int k) { return taps[k]; });
        }
        store(b_ + patch.x, choose(patch.served, down.apply([&](int j) { return lines[j]; }),
                                   load(b_ + patch.x)));
    }

    const Warp job_;
    const int pair_;
    const Index pitch_, size_;
    alignas(64) float fraction_x_[kRun], fraction_y_[kRun], a_[kRun], b_[kRun];
    Ints whole_x_[kRun / kLanes], whole_y_[kRun / kLanes];
    Patch patches_[kRun];
};

template <int Order> void warp_with(Team& team, const Warp& job) {
    const Bands bands(team, job.height, 4, 8);
    parallel(team, job.pairs * bands.count, [&](int item) {
        Warper<Order> warper(job, item / bands.count);
        const int band = item % bands.count;
        for (int y = bands.begin(band); y < bands.end(band); ++y) warper.row(y);
    });
}

void warp(Team& team, const Warp& job) {
    if (job.order == 1) return warp_with<1>(team, job);
    if (job.order == 3) return warp_with<3>(team, job);
    warp_with<5>(team, job);
}

}  // namespace
}  // namespace thermopiv
