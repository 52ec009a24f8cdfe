// Each pixel's minimum over a run of frames.
#pragma once

#include "../parallel.h"
#include "../simd.h"
#include "operations.h"

namespace thermopiv {
namespace {

template <class Pixel> void minimum_of(Team& team, const Minimum& job) {
    constexpr int kPiece = 4096;  // stays in the nearest cache while the frames stream past
    parallel(team, ceil_div(job.pixels, kPiece), [&](int piece) {
        const int begin = piece * kPiece, count = lesser(kPiece, job.pixels - begin);
        Pixel* __restrict lowest = static_cast<Pixel*>(job.lowest) + begin;
        for (int frame = 0; frame < job.count; ++frame) {
            const Pixel* __restrict pixels =
                static_cast<const Pixel*>(job.frames) + Index(frame) * job.pixels + begin;
            for (int k = 0; k < count; ++k)
                lowest[k] = is_number(lowest[k]) ? lesser(pixels[k], lowest[k]) : pixels[k];
        }
    });
}

void minimum(Team& team, const Minimum& job) {
    if (job.type == PixelType::kUint8) return minimum_of<unsigned char>(team, job);
    if (job.type == PixelType::kUint16) return minimum_of<unsigned short>(team, job);
    minimum_of<float>(team, job);
}

}  // namespace
}  // namespace thermopiv
