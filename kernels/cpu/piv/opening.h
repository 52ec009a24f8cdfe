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

// The least or the greatest of 15 values, as that of five triples.
template <class Pixel, bool Least> class Extreme {
    using Rows = PixelRows<Pixel>;
    using Lanes = typename Rows::Lanes;
    static_assert(kFloorReach == 7);
    static constexpr int kTriples = 13;

  public:
    static constexpr Pixel kNeutral = Least ? Rows::kHighest : Rows::kLowest;

    Extreme(Arena& arena, int width)
        : width_(width),
          pitch_(Rows::pitch(width)),
          triples_(arena.take<Pixel>(Index(kTriples + 1) * pitch_)) {}

    void reset() { Rows::fill(triples_, (kTriples + 1) * pitch_, kNeutral); }

    // Takes the newest three rows, and gives the extreme of the newest 15.
    __attribute__((noinline)) void down(const Pixel* a, const Pixel* b, const Pixel* c,
                                        Pixel* out) {
        newest_ = (newest_ + 1) % kTriples;
        Pixel* triple[5];
        for (int k = 0; k < 5; ++k)
            triple[k] = triples_ + (newest_ + kTriples - 3 * k) % kTriples * pitch_;
        for (int x = 0, width = width_; x < width; x += Rows::kCount) {
            const Lanes now = pick(pick(Rows::at(a + x), Rows::at(b + x)), Rows::at(c + x));
            Rows::put(triple[0] + x, now);
            Rows::put(out + x, pick(pick(pick(Rows::at(triple[1] + x), Rows::at(triple[2] + x)),
                                         pick(Rows::at(triple[3] + x), Rows::at(triple[4] + x))),
                                    now));
        }
    }

    // `row` needs room for kFloorReach pixels before it, and is overwritten beyond its ends.
    __attribute__((noinline)) void across(Pixel* row, Pixel* out) {
        const int width = width_;
        Rows::fill(row - kFloorReach, kFloorReach, kNeutral);
        Rows::fill(row + width, kFloorReach, kNeutral);
        const Pixel* from = row - kFloorReach;
        Pixel* t = triples_ + kTriples * pitch_;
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

    int width_, pitch_, newest_ = 0;
    Pixel* triples_;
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
          eroded_(arena.take<Pixel>(3 * Index(pitch_))),
          lines_(arena.take<Pixel>(3 * Index(pitch_) + Rows::kCount)) {}

    void reset() {
        least_.reset();
        greatest_.reset();
        Rows::fill(values_, kKept * pitch_, Rows::kHighest);
        Rows::fill(eroded_, 3 * pitch_, Rows::kLowest);
        Rows::fill(lines_, 3 * pitch_ + Rows::kCount, 0);
    }

    // Where row y goes before `advance(y)`; it stays until the floor under it is known.
    // A pixel that is missing, or beyond the image, is kHighest.
    Pixel* values(int y) { return values_ + (y + 2 * kKept) % kKept * pitch_; }

    // The floor under row y - kDelay, which is right once 2 * kDelay rows have gone before y.
    const Pixel* advance(int y) {
        Pixel *first = lines_ + Rows::kCount, *second = first + pitch_, *floor = second + pitch_;
        least_.down(values(y), values(y - 1), values(y - 2), first);
        Pixel* newest = eroded_ + (y + 3 * kKept) % 3 * pitch_;
        if (y >= kFloorReach && y - kFloorReach < height_) {
            least_.across(first, second);
            greatest_.across(second, newest);
        } else {
            Rows::fill(newest, width_, Rows::kLowest);
        }
        greatest_.down(eroded_, eroded_ + pitch_, eroded_ + 2 * pitch_, floor);
        return floor;
    }

  private:
    int height_, width_, pitch_;
    Extreme<Pixel, true> least_;
    Extreme<Pixel, false> greatest_;
    Pixel *values_, *eroded_, *lines_;
};

}  // namespace
}  // namespace thermopiv
