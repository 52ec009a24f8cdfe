// Background, floor, prefilter and binning in one sweep, whose rows stay in the cache.
#pragma once

#include "../../core/conditioning.h"
#include "../../core/layout.h"
#include "../parallel.h"
#include "../simd.h"
#include "lookahead.h"
#include "opening.h"
#include "operations.h"

namespace thermopiv {
namespace {

// One exposure of one pair.
template <class Pixel> struct Frame {
    const Pixel *pixels, *background;
    const unsigned char* mask;
    int height, width;

    Frame(const Prepare& job, int image) : mask(job.mask), height(job.height), width(job.width) {
        const Index size = Index(height) * width;
        pixels = static_cast<const Pixel*>(job.frames[image % 2]) + image / 2 * size;
        background = static_cast<const Pixel*>(job.background);
        if (background) background += image % 2 * size;
        if (job.mask_each) mask += image / 2 * size;
    }

    // Row y less its background; a missing pixel is the type's highest value.
    __attribute__((noinline)) void read(int y, Pixel* __restrict out) const {
        const int count = width;
        if (y < 0 || y >= height)
            return PixelRows<Pixel>::fill(out, count, PixelRows<Pixel>::kHighest);
        const Index at = Index(y) * count;
        const Pixel* __restrict in = pixels + at;
        const Pixel* __restrict under = background ? background + at : nullptr;
        if constexpr (sizeof(Pixel) == sizeof(float)) {
            if (under)
                for (int x = 0; x < count; ++x) out[x] = usable_value(in[x], under[x]);
            else
                for (int x = 0; x < count; ++x) out[x] = usable_value(in[x]);
        } else {
            if (under)
                for (int x = 0; x < count; ++x) out[x] = greater(in[x], under[x]) - under[x];
            else
                __builtin_memcpy(out, in, count * sizeof(Pixel));
        }
        if (const unsigned char* __restrict masked = mask ? mask + at : nullptr)
            for (int x = 0; x < count; ++x)
                out[x] = masked[x] ? PixelRows<Pixel>::kHighest : out[x];
    }

    Lookahead row_ahead(int y) const {
        if (y < 0 || y >= height) return {};
        const Index at = Index(y) * width;
        return {pixels + at, (background ? background : pixels) + at, width * Index(sizeof(Pixel))};
    }

    // An integer cannot tell masked from saturated, so the mask is applied again to floats.
    void mark_masked(int y, float* __restrict row) const {
        if (const unsigned char* __restrict masked = mask ? mask + Index(y) * width : nullptr)
            for (int x = 0, count = width; x < count; ++x) row[x] = masked[x] ? infinity() : row[x];
    }
};

struct Texture {
    float sums[kTextureSums];
};

template <class Pixel> Texture measure_texture(const Frame<Pixel>& frame, Pixel* raw, float* row) {
    const int width = frame.width;
    for (int x = width; x < width + kLanes; ++x) row[x] = infinity();
    Texture texture{};
    for (int y = kTextureRowStep / 2; y < frame.height; y += kTextureRowStep) {
        frame.read(y, raw);
        Lookahead ahead = frame.row_ahead(y + kTextureRowStep);
        for (int x = 0; x < width; ++x) row[x] = raw[x];
        frame.mark_masked(y, row);
        for (int begin = 0; begin < width - kTextureLag; begin += kTextureSegment) {
            Floats sums[kSegmentSums] = {};
            ahead.fetch(kTextureSegment * sizeof(Pixel) / Lookahead::kLine);
            for (int x = begin; x < lesser(begin + kTextureSegment, width - kTextureLag);
                 x += kLanes)
                add_differences(sums, load(row + x), load(row + x + 1),
                                load(row + x + kTextureLag));
            float segment[kSegmentSums];
            for (int k = 0; k < kSegmentSums; ++k) segment[k] = sum_of_lanes(sums[k]);
            add_segment(texture.sums, segment);
        }
    }
    return texture;
}

template <class Pixel> class Sweep {
    static constexpr int kKept = 8;  // rows that the prefilter spans, rounded up
    static constexpr bool kInteger = sizeof(Pixel) < sizeof(float);

  public:
    Sweep(Arena& arena, int height, int width)
        : pitch_(((ceil_div(width, kLanes) + 2) | 1) * kLanes),
          opening_(arena, height, width),
          particles_(arena.take<float>(4 * Index(pitch_) + kLanes)),
          across_(arena.take<float>(Index(kKept) * pitch_)),
          line_(arena.take<float>(pitch_ + kLanes)) {}

    Texture texture(const Frame<Pixel>& frame) {
        return measure_texture(frame, opening_.values(0), line_);
    }

    // `fine` and `binned` point at pixel (0, 0) within their padding, or are null if not wanted.
    void run(const Frame<Pixel>& frame, const Treatment& treatment, int begin, int end, float* fine,
             float* binned) {
        constexpr int kDelay = Opening<Pixel>::kDelay;
        opening_.reset();
        __builtin_memset(line_, 0, (pitch_ + kLanes) * sizeof(float));
        __builtin_memset(particles_, 0, (4 * pitch_ + kLanes) * sizeof(float));
        const int width = frame.width,
                  third = ceil_div(width * sizeof(Pixel), 3 * Lookahead::kLine);
        const bool whole = kInteger && !frame.mask;  // no pixel is missing
        for (int newest = begin - kPrefilterReach - kDelay; newest < end + kPrefilterReach + kDelay;
             ++newest) {
            frame.read(newest, opening_.values(newest));
            Lookahead ahead = frame.row_ahead(newest + 2);
            ahead.fetch(third);
            const Pixel* floor = opening_.advance(newest);
            ahead.fetch(third);
            const int y = newest - kDelay;
            if (y < begin - kPrefilterReach) continue;
            if (y >= 0 && y < frame.height) {
                if (treatment.compression > 0)
                    subtract<true>(opening_.values(y), floor, treatment, width, particles(y));
                else
                    subtract<false>(opening_.values(y), floor, treatment, width, particles(y));
                frame.mark_masked(y, particles(y));
                ahead.fetch(third);
                if (fine)
                    filter_across(whole ? particles(y) : without_gaps(y, width), width,
                                  treatment.taps, across(y));
            } else {
                __builtin_memset(across(y), 0, pitch_ * sizeof(float));
            }
            if (binned && y >= begin && y < end && y % 2 == 1)
                bin(particles(y - 1), particles(y), width / 2,
                    binned + Index(y / 2) * (width / 2 + 2 * kPad));
            if (const int done = y - kPrefilterReach; fine && done >= begin) {
                float* out = fine + Index(done) * (width + 2 * kPad);
                whole ? filter_down<true>(done, width, treatment.taps, out)
                      : filter_down<false>(done, width, treatment.taps, out);
            }
        }
    }

  private:
    float* particles(int y) { return particles_ + kLanes + y % 4 * pitch_; }
    float* across(int y) { return across_ + (y + kKept) % kKept * pitch_; }

    template <bool Compress>
    __attribute__((noinline)) static void subtract(const Pixel* __restrict values,
                                                   const Pixel* __restrict floor,
                                                   const Treatment treatment, int width,
                                                   float* __restrict out) {
        for (int x = 0; x < width; ++x) {
            const float height = Pixel(values[x] - floor[x]);
            const float scaled = kInteger ? lesser(treatment.gain * height, treatment.cap)
                                          : scaled_particle(treatment, height);
            out[x] = Compress ? compressed_particle(treatment, scaled) : scaled;
        }
    }

    __attribute__((noinline)) static void bin(const float* a, const float* b, int width,
                                              float* out) {
        for (int x = 0; x < width; x += kLanes, a += 2 * kLanes, b += 2 * kLanes) {
            const Floats low = load(a) + load(b), high = load(a + kLanes) + load(b + kLanes);
            store(out + x, compress_bin(neighbours_added(low, high)), width - x);
        }
    }

    __attribute__((noinline)) const float* without_gaps(int y, int width) {
        const float* in = particles(y);
        for (int x = 0; x < width; x += kLanes)
            store(line_ + kLanes + x, keep(load(in + x) < infinity(), load(in + x)));
        return line_ + kLanes;
    }

    __attribute__((noinline)) static void filter_across(const float* line, int width,
                                                        const float (&shared)[kPrefilterReach + 1],
                                                        float* out) {
        const float taps[] = {shared[0], shared[1], shared[2], shared[3]};
        for (int x = 0; x < width; x += kLanes) {
            Floats near[2 * kPrefilterReach + 1];
            load_sliding(line + x - kPrefilterReach, near);
            store(out + x, prefilter(taps, [&](int k) { return near[k + kPrefilterReach]; }));
        }
    }

    template <bool Whole>
    __attribute__((noinline)) void filter_down(int y, int width,
                                               const float (&shared)[kPrefilterReach + 1],
                                               float* out) {
        const float taps[] = {shared[0], shared[1], shared[2], shared[3]};
        const float *rows[2 * kPrefilterReach + 1], *centre = particles(y),
                                                    *next = out + width + 2 * kPad;
        for (int k = 0; k <= 2 * kPrefilterReach; ++k) rows[k] = across(y + k - kPrefilterReach);
        const auto filtered = [&](Index x) {
            const Floats value =
                prefilter(taps, [&](int k) { return load(rows[k + kPrefilterReach] + x); });
            return Whole                           ? value
                   : load(centre + x) < infinity() ? value
                                                   : splat<Floats>(not_a_number());
        };
        in_aligned_steps(out, width, [&](Index x, int count) {
            __builtin_prefetch(next + x, 1, 2);
            store(out + x, filtered(x), count);
        });
    }

    int pitch_;
    Opening<Pixel> opening_;
    float *particles_, *across_, *line_;
};

// Zeroes the padding of one image, and gives its pixel (0, 0).
float* cleared_padding(float* images, int image, int height, int width) {
    if (!images) return nullptr;
    const Index pitch = width + 2 * kPad;
    float* first = images + image * (height + 2 * kPad) * pitch;
    float* inside = first + kPad * pitch + kPad;
    __builtin_memset(first, 0, (inside - first) * sizeof(float));
    for (int y = 0; y < height; ++y)
        __builtin_memset(inside + y * pitch + width, 0, 2 * kPad * sizeof(float));
    __builtin_memset(first + (height + kPad) * pitch, 0, kPad * pitch * sizeof(float));
    return inside;
}

// A frame that was exposed twice is given as both exposures, each with the same background.
template <class Pixel> bool is_one_frame(const Prepare& job) {
    const Index size = Index(job.height) * job.width;
    const Pixel* background = static_cast<const Pixel*>(job.background);
    return job.frames[0] == job.frames[1] &&
           !(background && __builtin_memcmp(background, background + size, size * sizeof(Pixel)));
}

void copy_rows(const float* from, float* to, int begin, int end, int width) {
    const Index pitch = width + 2 * kPad;
    if (to)
        __builtin_memcpy(to + begin * pitch, from + begin * pitch,
                         (end - begin) * pitch * sizeof(float));
}

template <class Pixel> void prepare_of(Team& team, const Prepare& job) {
    const auto lay_out = [&](Arena& arena) { return Sweep<Pixel>(arena, job.height, job.width); };
    const int exposures = is_one_frame<Pixel>(job) ? 1 : 2;
    // Each band reads 17 rows beyond either end, so there are no more bands than threads need.
    const int band_height = round_up(ceil_div(job.height, ceil_div(team.threads(), exposures)), 32);
    const int bands = ceil_div(job.height, band_height);
    for (int pair = 0; pair < job.pairs; ++pair) {
        Texture textures[2];
        parallel(team, exposures, lay_out, [&](int exposure, Sweep<Pixel>& sweep) {
            textures[exposure] = sweep.texture(Frame<Pixel>(job, 2 * pair + exposure));
        });
        const float* given = job.compression ? job.compression + pair : nullptr;
        float *fine[2], *binned[2];
        for (int exposure = 0; exposure < 2; ++exposure) {
            const int image = 2 * pair + exposure;
            fine[exposure] = cleared_padding(job.fine, image, job.height, job.width);
            binned[exposure] = cleared_padding(job.binned, image, job.height / 2, job.width / 2);
        }
        parallel(team, exposures * bands, lay_out, [&](int item, Sweep<Pixel>& sweep) {
            const int exposure = item % exposures, begin = item / exposures * band_height,
                      end = lesser(begin + band_height, job.height);
            sweep.run(Frame<Pixel>(job, 2 * pair + exposure),
                      treatment_for(textures[exposure].sums, job.prefilter, job.cap, given), begin,
                      end, fine[exposure], binned[exposure]);
            if (exposures == 2) return;
            copy_rows(fine[0], fine[1], begin, end, job.width);
            copy_rows(binned[0], binned[1], begin / 2, end / 2, job.width / 2);
        });
    }
}

void prepare(Team& team, const Prepare& job) {
    if (job.type == PixelType::kUint8) return prepare_of<unsigned char>(team, job);
    if (job.type == PixelType::kUint16) return prepare_of<unsigned short>(team, job);
    prepare_of<float>(team, job);
}

}  // namespace
}  // namespace thermopiv
