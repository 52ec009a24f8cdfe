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
    Ints late;

    __attribute__((always_inline)) Stencil(const Floats (&w)[Order + 1], Ints late_) : late(late_) {
        TP_UNROLL
        for (int k = 0; k < kTaps; ++k) {
            if constexpr (Wide)
                weights[k] = late ? w[k > 0 ? k - 1 : 0] : w[k <= Order ? k : Order];
            else
                weights[k] = w[k];
        }
    }

    // A tap that a lane does not use is cleared, not weighted by zero, since it may be NaN.
    template <class At> __attribute__((always_inline)) Floats apply(At at) const {
        Floats sum = weights[0] * (Wide ? keep(~late, at(0)) : at(0));
        TP_UNROLL
        for (int k = 1; k <= Order; ++k) sum += weights[k] * at(k);
        if constexpr (Wide) sum += weights[Order + 1] * keep(late, at(Order + 1));
        return sum;
    }
};

template <int Order> class Warper {
  public:
    Warper(const Warp& job, int pair)
        : height_(job.height),
          width_(job.width),
          pitch_(job.width + 2 * kPad),
          size_((job.height + 2 * kPad) * pitch_),
          images_(job.images + 2 * pair * size_) {}

    // Both exposures at the vector of pixels from (x, y).
    __attribute__((always_inline)) void sample(int x, int y, Floats dx, Floats dy, Floats& a,
                                               Floats& b) const {
        dx = bounded_shift(dx);
        dy = bounded_shift(dy);
        const Ints ix = floor_to_ints(dx), iy = floor_to_ints(dy);
        Floats wx[Order + 1], wy[Order + 1];
        spline_weights<Order>(dx - to_floats(ix), wx);
        spline_weights<Order>(dy - to_floats(iy), wy);
        // The second exposure is read from +i on and the first from -i - 1 on.
        const Ints column = x + lane_numbers();
        Ints left = (ix ^ (ix >> 31)) < lesser(column, width_ - 1 - column) &&
                    (iy ^ (iy >> 31)) < lesser(y, height_ - 1 - y);
        a = b = splat<Floats>(not_a_number());
        for (unsigned bits; (bits = lane_bits(left));) {
            const int lane = __builtin_ctz(bits);
            const int base_x = ix[lane] - ((lane_bits(ix == ix[lane] - 1) & bits) != 0);
            const int base_y = iy[lane] - ((lane_bits(iy == iy[lane] - 1) & bits) != 0);
            const Ints late_x = ix == base_x + 1, late_y = iy == base_y + 1;
            const Ints served = left & (late_x | (ix == base_x)) & (late_y | (iy == base_y));
            const Index here = (y + kPad) * pitch_ + x + kPad;
            const Index moved = (base_y - Order / 2) * pitch_ + base_x - Order / 2;
            Floats first, second;
            if (lane_bits(served & late_x)) {
                if (lane_bits(served & late_y))
                    both<true, true>(here, moved, wx, wy, late_x, late_y, first, second);
                else
                    both<true, false>(here, moved, wx, wy, late_x, late_y, first, second);
            } else {
                if (lane_bits(served & late_y))
                    both<false, true>(here, moved, wx, wy, late_x, late_y, first, second);
                else
                    both<false, false>(here, moved, wx, wy, late_x, late_y, first, second);
            }
            const Ints usable = served & is_number(first + second);
            a = usable ? first : a;
            b = usable ? second : b;
            left &= ~served;
        }
    }

  private:
    // The first exposure's taps mirror the second's through the pixel itself. A served lane
    // reads at most 2 px beyond the image, and the vector's other lanes at most one tap and
    // kLanes floats further, which is within the kPad rows above and below it.
    template <bool WideX, bool WideY>
    __attribute__((always_inline)) void both(Index here, Index moved, const Floats (&wx)[Order + 1],
                                             const Floats (&wy)[Order + 1], Ints late_x,
                                             Ints late_y, Floats& first, Floats& second) const {
        const Stencil<Order, WideX> across(wx, late_x);
        const Stencil<Order, WideY> down(wy, late_y);
        const float *a = images_ + here - moved, *b = images_ + size_ + here + moved;
        const Index pitch = pitch_;
        first = down.apply([&](int j) __attribute__((always_inline)) {
            return across.apply([&](int k) { return load(a - j * pitch - k); });
        });
        second = down.apply([&](int j) __attribute__((always_inline)) {
            return across.apply([&](int k) { return load(b + j * pitch + k); });
        });
    }

    int height_, width_;
    Index pitch_, size_;
    const float* images_;
};

template <int Order> void warp_with(Team& team, const Warp& job) {
    const Bands bands(team, job.height, 4, 8);
    parallel(team, job.pairs * bands.count, [job, bands](int item) {
        const int pair = item / bands.count, band = item % bands.count, width = job.width;
        const Warper<Order> warper(job, pair);
        const Index plane = Index(job.shift_rows) * width;
        for (int y = bands.begin(band); y < bands.end(band); ++y) {
            float* out_a = job.out + (Index(2 * pair) * job.height + y) * job.out_pitch;
            float* out_b = out_a + Index(job.height) * job.out_pitch;
            for (int x = 0; x < width; x += kLanes) {
                Floats dx{}, dy{}, a, b;
                if (job.shifts) {
                    const float* shifts = job.shifts + 2 * pair * plane + x;
                    dx = combine_rows(job.down, y, shifts, width, width - x);
                    dy = combine_rows(job.down, y, shifts + plane, width, width - x);
                }
                warper.sample(x, y, dx, dy, a, b);
                store(out_a + x, a, width - x);
                store(out_b + x, b, width - x);
            }
        }
    });
}

void warp(Team& team, const Warp& job) {
    if (job.order == 1) return warp_with<1>(team, job);
    if (job.order == 3) return warp_with<3>(team, job);
    warp_with<5>(team, job);
}

}  // namespace
}  // namespace thermopiv
