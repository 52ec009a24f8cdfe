// The direct sums of whole windows, without a tile.
//
// The taper is separable. So one sweep down each column serves every window that holds it, and the
// means come out afterwards.
#pragma once

#include "../../core/peak.h"
#include "../parallel.h"
#include "../simd.h"
#include "operations.h"
#include "slab.h"
#include "tile.h"

namespace thermopiv {
namespace {

class DirectSums {
    // Where less than this is left of an energy without its mean, so is too little precision.
    static constexpr float kLeastLeft = 0.02f;

    // Down a column: of the pixels, of their products with those to the right, and of the upper
    // and the lower of two pixels, one above the other.
    enum Sum {
        kA,
        kB,
        kAA,
        kBB,
        kAB,
        kLeft,
        kRight,
        kAbove,
        kBelow,
        kUpperA,
        kLowerA,
        kUpperB,
        kLowerB,
        kSums
    };

    // The weight of each pixel, and that of each with the next and with the one before.
    struct Weights {
        float *own, *onward, *backward, own_total = 0, onward_total = 0;
        int padded;

        Weights(Arena& arena, const WindowAxis& axis) : padded(round_up(axis.size, kSquare)) {
            own = arena.take<float>(padded);
            onward = arena.take<float>(padded);
            backward = arena.take<float>(padded);
            const auto taper = [&](int k) { return k >= 0 && k < axis.size ? axis.taper[k] : 0; };
            for (int k = 0; own && k < padded; ++k) {
                own_total += own[k] = taper(k) * taper(k);
                onward_total += onward[k] = taper(k) * taper(k + 1);
                backward[k] = taper(k) * taper(k - 1);
            }
        }
    };

  public:
    DirectSums(Arena& arena, const Windows& job)
        : job_(job),
          down_(arena, job.rows),
          across_(arena, job.columns),
          pitch_(((ceil_div(job.width, kWidestVector) + 1) | 1) * kWidestVector),
          columns_(arena.take<float>(kSums * pitch_)) {
        if (columns_) __builtin_memset(columns_, 0, kSums * pitch_ * sizeof(float));
    }

    __attribute__((noinline)) void sum_columns(const Deformed& images, int row) {
        const float* top = images.row(job_.rows.starts[row]);
        const Index pitch = images.pitch, second = images.exposure, out_pitch = pitch_;
        const float *own = down_.own, *backward = down_.backward;
        for (int x = 0, width = job_.width, height = job_.rows.size; x < width; x += kLanes) {
            Floats s[kSums] = {};
            images.ahead->fetch(kLanes / 2);
            const float* pixel = top + x;
            _Pragma("GCC unroll 2") for (int y = 0; y < height; ++y, pixel += pitch) {
                const Floats a = held(load(pixel)), b = held(load(pixel + second));
                const Floats weighted_a = held(own[y] * a), weighted_b = held(own[y] * b);
                s[kA] += weighted_a;
                s[kB] += weighted_b;
                s[kAA] += weighted_a * a;
                s[kBB] += weighted_b * b;
                s[kAB] += weighted_a * b;
                s[kLeft] += weighted_b * load(pixel + 1);
                s[kRight] += weighted_a * load(pixel + second + 1);
            }
            pixel = top + x;
            Floats upper_a = load(pixel), upper_b = load(pixel + second);
            _Pragma("GCC unroll 2") for (int y = 1; y < height; ++y) {
                pixel += pitch;
                const Floats a = held(load(pixel)), b = held(load(pixel + second));
                const Floats weighted_a = held(backward[y] * upper_a),
                             weighted_b = held(backward[y] * upper_b);
                s[kUpperA] += weighted_a;
                s[kUpperB] += weighted_b;
                s[kLowerA] += backward[y] * a;
                s[kLowerB] += backward[y] * b;
                s[kAbove] += weighted_b * a;
                s[kBelow] += weighted_a * b;
                upper_a = a;
                upper_b = b;
            }
            TP_UNROLL
            for (int k = 0; k < kSums; ++k) store(columns_ + k * out_pitch + x, s[k]);
        }
    }

    // For that row's windows from `first` on. Gives the lanes whose sums hold: those with no
    // missing pixel in or just beside them.
    __attribute__((noinline)) unsigned of_windows(const Tile& tile, int first,
                                                  WindowSums<Floats>& sums) const {
        const float* corners[kLanes];
        TP_UNROLL
        for (int lane = 0; lane < kLanes; ++lane)
            corners[lane] =
                columns_ + job_.columns.starts[lesser(first + lane, job_.columns.count - 1)];
        const auto total = [&](Sum sum, const float* weights) {
            Floats totals[2] = {}, square[kSquare];
            for (int x = 0; x < across_.padded; x += kSquare) {
                load_transposed(corners, opaque(sum * pitch_ + x), square);
                TP_UNROLL
                for (int k = 0; k < kSquare; ++k) totals[k % 2] += weights[x + k] * square[k];
            }
            return totals[0] + totals[1];
        };
        const float *own = across_.own, *onward = across_.onward, *backward = across_.backward;
        const Floats a = total(kA, own), b = total(kB, own);
        const Floats mean_a = a * (1 / tile.full_weight), mean_b = b * (1 / tile.full_weight);
        const auto centred = [&](Floats products, Floats sum_a, Floats sum_b, float weight) {
            return products - mean_b * sum_a - mean_a * (sum_b - weight * mean_b);
        };
        const float beside = down_.own_total * across_.onward_total,
                    upon = down_.onward_total * across_.own_total;
        const Floats aa = total(kAA, own), bb = total(kBB, own);
        sums = tile.sums(
            splat<Floats>(tile.full_weight), aa - mean_a * a, bb - mean_b * b,
            {total(kAB, own) - mean_a * b,
             centred(total(kLeft, onward), total(kA, backward), total(kB, onward), beside),
             centred(total(kRight, onward), total(kA, onward), total(kB, backward), beside),
             centred(total(kAbove, own), total(kLowerA, own), total(kUpperB, own), upon),
             centred(total(kBelow, own), total(kUpperA, own), total(kLowerB, own), upon)});
        return lane_bits(sums.energy_a >= kLeastLeft * aa && sums.energy_b >= kLeastLeft * bb &&
                         is_number(sums.at_zero.left + sums.at_zero.right));
    }

  private:
    const Windows& job_;
    Weights down_, across_;
    Index pitch_;
    float* columns_;
};

}  // namespace
}  // namespace thermopiv
