// A morphological opening by a 15 x 15 square, one row at a time.
#pragma once

#include "../../core/conditioning.h"
#include "../parallel.h"
#include "../simd.h"

namespace thermopiv {
namespace {

// Rows are handled in whole vectors of the pixel's own type, so narrow integers go faster.
template <class Pixel> struct PixelRows {
    typedef Pixel Lanes __attribute__((vector_size(sizeof(Floats))));
    static constexpr int kCount = sizeof(Floats) / sizeof(Pixel);
    static constexpr Pixel kHighest = sizeof(Pixel) == 4 ? Pixel(__builtin_inff()) : Pixel(-1);
    static constexpr Pixel kLowest = sizeof(Pixel) == 4 ? Pixel(-__builtin_inff()) : Pixel(0);

    // An odd number of vectors, so that rows do not share cache sets.
    static int pitch(int width) {
        return ((ceil_div(width + 4 * kFloorReach, kCount) + 1) | 1) * kCount;
    }

    static Lanes at(const Pixel* from) {
        Lanes x;
        __builtin_memcpy(&x, from, sizeof x);
        return x;
    }
    static void put(Pixel* to, Lanes x) { __builtin_memcpy(to, &x, sizeof x); }
    static void fill(Pixel* to, int count, Pixel value) {
        for (int x = 0; x < count; ++x) to[x] = value;
    }
};

// The least or the greatest of 15 values.
template <class Pixel, bool Least> class Extreme {
    using Rows = PixelRows<Pixel>;
    using Lanes = typename Rows::Lanes;
    static_assert(kFloorReach == 7);
    static constexpr int kRun = 2 * kFloorReach;

  public:
    static constexpr Pixel kNeutral = Least ? Rows::kHighest : Rows::kLowest;

    Extreme(Arena& arena, int width)
        : width_(width),
          pitch_(Rows::pitch(width)),
          ends_(arena.take<Pixel>(Index(kRun) * pitch_)),
          start_(arena.take<Pixel>(pitch_)),
          triples_(arena.take<Pixel>(pitch_)) {}

    void reset() {
        Rows::fill(ends_, kRun * pitch_, kNeutral);
        Rows::fill(triples_, pitch_, kNeutral);
        place_ = 0;
    }

    // Takes the newest row, and gives the extreme of the newest 15. By van Herk's method, that is
    // the end of one run of 14 rows and the start of the next, which takes its place row by row.
    __attribute__((noinline)) void down(const Pixel* row, Pixel* out) {
        const Index width = width_, pitch = pitch_;
        Pixel *const ends = ends_, *const end = ends + place_ * pitch, *const start = start_;
        const Pixel* before = place_ ? start : row;
        for (Index x = 0; x < width; x += Rows::kCount) {
            const Lanes newest = Rows::at(row + x), now = pick(Rows::at(before + x), newest);
            Rows::put(out + x, pick(Rows::at(end + x), now));
            Rows::put(start + x, now);
            Rows::put(end + x, newest);
        }
        if (++place_ < kRun) return;
        place_ = 0;
        for (Index x = 0; x < width; x += Rows::kCount) {
            Lanes rest = Rows::at(ends + (kRun - 1) * pitch + x);
            TP_UNROLL
            for (int k = kRun - 2; k >= 0; --k) {
                rest = pick(Rows::at(ends + k * pitch + x), rest);
                Rows::put(ends + k * pitch + x, rest);
            }
        }
    }

    // As that of five triples.
    // `row` needs room for kFloorReach pixels before it, and is overwritten beyond its ends.
    __attribute__((noinline)) void across(Pixel* row, Pixel* out) {
        const int width = width_;
        Rows::fill(row - kFloorReach, kFloorReach, kNeutral);
        Rows::fill(row + width, kFloorReach, kNeutral);
        const Pixel* from = row - kFloorReach;
        Pixel* t = triples_;
        for (int x = 0; x < width + 12; x += Rows::kCount)
            Rows::put(t + x, pick(pick(Rows::at(from + x), Rows::at(from + x + 1)),
                                  Rows::at(from + x + 2)));
        for (int x = 0; x < width; x += Rows::kCount)
            Rows::put(out + x, pick(pick(pick(Rows::at(t + x), Rows::at(t + x + 3)),
                                         pick(Rows::at(t + x + 6), Rows::at(t + x + 9))),
                                    Rows::at(t + x + 12)));
    }

  private:
    static Lanes pick(Lanes a, Lanes b) { return Least ? lesser(a, b) : greater(a, b); }

    int width_, pitch_, place_ = 0;
    Pixel *ends_, *start_, *triples_;
};

template <class Pixel> class Opening {
    using Rows = PixelRows<Pixel>;
    static constexpr int kKept = 16;

  public:
    static constexpr int kDelay = 2 * kFloorReach;

    Opening(Arena& arena, int height, int width)
        : height_(height),
          width_(width),
          pitch_(Rows::pitch(width)),
          least_(arena, width),
          greatest_(arena, width),
          values_(arena.take<Pixel>(Index(kKept) * pitch_)),
          lines_(arena.take<Pixel>(2 * Index(pitch_) + Rows::kCount)) {}

    void reset() {
        least_.reset();
        greatest_.reset();
        Rows::fill(values_, kKept * pitch_, Rows::kHighest);
        Rows::fill(lines_, 2 * pitch_ + Rows::kCount, 0);
    }

    // Where row y goes before `advance(y)`; it stays until the floor under it is known.
    // A pixel that is missing, or beyond the image, is kHighest.
    Pixel* values(int y) { return values_ + (y + 2 * kKept) % kKept * pitch_; }

    // The floor under row y - kDelay, which is right once 2 * kDelay rows have gone before y.
    const Pixel* advance(int y) {
        Pixel *first = lines_ + Rows::kCount, *second = first + pitch_;
        least_.down(values(y), first);
        if (y >= kFloorReach && y - kFloorReach < height_) {
            least_.across(first, second);
            greatest_.across(second, first);
        } else {
            Rows::fill(first, width_, Rows::kLowest);
        }
        greatest_.down(first, second);
        return second;
    }

  private:
    int height_, width_, pitch_;
    Extreme<Pixel, true> least_;
    Extreme<Pixel, false> greatest_;
    Pixel *values_, *lines_;
};

}  // namespace
}  // namespace thermopiv
