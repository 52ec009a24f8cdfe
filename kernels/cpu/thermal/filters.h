// The median and the separable filters: neighbouring pixels of a row share a vector.
#pragma once

#include "../../core/filters.h"
#include "../parallel.h"
#include "../simd.h"
#include "operations.h"

namespace thermopiv {
namespace {

constexpr int kBandRows = 32;

// Calls body(frame, y, buffers) for each row. A thread takes a band, whose rows share their input.
template <class Job, class LayOut, class Body>
void for_rows(Team& team, const Job& job, LayOut lay_out, Body body) {
    const int bands = ceil_div(job.height, kBandRows);
    parallel(team, job.frames * bands, lay_out, [&](int item, auto buffers) {
        const int top = item % bands * kBandRows;
        for (int y = top; y < lesser(top + kBandRows, job.height); ++y)
            body(Index(item / bands), y, buffers);
    });
}

// The pixels from (y, x) on. NaN stands for those beyond the image.
TP_INLINE Floats neighbours(const Median& job, const float* image, int y, int x) {
    Floats values = splat<Floats>(not_a_number());
    if (y < 0 || y >= job.height) return values;
    const int at = y * job.width + x;
    if (x >= 0 && x + kLanes <= job.width) return load(image + at);
    for (int lane = greater(-x, 0); lane < lesser(job.width - x, kLanes); ++lane)
        values[lane] = image[at + lane];
    return values;
}

// Listed pixels are few and far apart, so each lane takes one from anywhere.
void replace_listed(Team& team, const Median& job) {
    const int pixels = job.height * job.width;
    const auto lay_out = [&](Arena& arena) { return arena.take<Floats>(job.size * job.size); };
    parallel(team, job.frames, lay_out, [&](Index frame, Floats* room) {
        const float* image = job.images + frame * pixels;
        float* out = job.out + frame * pixels;
        __builtin_memcpy(out, image, sizeof(float) * pixels);
        const auto listed_from = [&](int pixel) {
            const void* found = __builtin_memchr(job.only + pixel, 1, pixels - pixel);
            return found ? int(static_cast<const unsigned char*>(found) - job.only) : pixels;
        };
        for (int next = listed_from(0); next < pixels;) {
            int rows[kLanes], columns[kLanes], held = 0;
            for (; held < kLanes && next < pixels; ++held, next = listed_from(next + 1)) {
                rows[held] = next / job.width;
                columns[held] = next % job.width;
            }
            const Floats medians = window_median(job.size, room, 1, [&](int dy, int dx) {
                Floats values = splat<Floats>(not_a_number());
                for (int lane = 0; lane < held; ++lane) {
                    const int y = rows[lane] + dy, x = columns[lane] + dx;
                    if (y < 0 || y >= job.height || x < 0 || x >= job.width) continue;
                    if (!job.only[y * job.width + x]) values[lane] = image[y * job.width + x];
                }
                return values;
            });
            for (int lane = 0; lane < held; ++lane)
                out[rows[lane] * job.width + columns[lane]] = medians[lane];
        }
    });
}

void median(Team& team, const Median& job) {
    if (job.only) return replace_listed(team, job);
    const auto lay_out = [&](Arena& arena) { return arena.take<Floats>(job.size * job.size); };
    for_rows(team, job, lay_out, [&](Index frame, int y, Floats* room) {
        const Index first = frame * job.height * job.width;
        for (int x = 0; x < job.width; x += kLanes) {
            const Floats medians = window_median(job.size, room, 1, [&](int dy, int dx) {
                return neighbours(job, job.images + first, y + dy, x + dx);
            });
            store(job.out + first + y * job.width + x, medians, job.width - x);
        }
    });
}

// Eight independent sums keep the multipliers busy.
constexpr int kSums = 8;

// One row of each term, filtered along y, into lines that are `pitch` apart.
template <int Terms>
void filter_down(const Separable& job, const float* image, int y, float* lines, int pitch) {
    constexpr int kVectors = kSums / Terms, kBlock = kVectors * kLanes;
    const int width = job.width, length = job.y_length, top = y - length / 2;
    const int begin = first_tap(y, length), end = end_tap(y, length, job.height);
    if (width < kBlock) {
        for (int x = 0; x < width; x += kLanes) {
            Floats sums[Terms][1] = {};
            add_taps(sums, job.along_y, length, begin, end, [&](int k, int) {
                return load(image + Index(top + k) * width + x, width - x);
            });
            for (int term = 0; term < Terms; ++term)
                store(lines + term * pitch + x, sums[term][0], width - x);
        }
        return;
    }
    for (int start = 0; start < width; start += kBlock) {
        const int x = lesser(start, width - kBlock);  // the last block steps back
        Floats sums[Terms][kVectors] = {};
        add_taps(sums, job.along_y, length, begin, end, [&](int k, int n) {
            return load(image + Index(top + k) * width + x + n * kLanes);
        });
        TP_UNROLL
        for (int k = 0; k < kSums; ++k)
            store(lines + k / kVectors * pitch + x + k % kVectors * kLanes,
                  sums[k / kVectors][k % kVectors]);
    }
}

void separable(Team& team, const Separable& job) {
    constexpr int kBlock = kSums * kLanes;
    const int width = job.width, length = job.x_length, reach = length / 2;
    const int margin = round_up(reach, kLanes), pitch = round_up(width, kBlock) + 2 * margin;
    const auto lay_out = [&](Arena& arena) { return arena.take<float>(Index(job.terms) * pitch); };
    for_rows(team, job, lay_out, [&](Index frame, int y, float* room) {
        if (y % kBandRows == 0) __builtin_memset(room, 0, sizeof(float) * job.terms * pitch);
        const Index first = frame * job.height * width;
        float *lines = room + margin, *out = job.out + first + y * width;
        (job.terms == 1 ? filter_down<1> : filter_down<2>)(job, job.images + first, y, lines,
                                                           pitch);
        for (int x = 0; x < width; x += kBlock) {
            Floats sums[1][kSums] = {};
            for (int term = 0; term < job.terms; ++term) {
                const float* line = lines + term * pitch + x - reach;
                add_taps(sums, job.along_x + term * length, length, 0, length,
                         [&](int k, int n) { return load(line + k + n * kLanes); });
            }
            float block[kBlock];
            float* to = x + kBlock <= width ? out + x : block;
            TP_UNROLL
            for (int n = 0; n < kSums; ++n) store(to + n * kLanes, sums[0][n]);
            if (to == block) __builtin_memcpy(out + x, block, sizeof(float) * (width - x));
        }
    });
}

}  // namespace
}  // namespace thermopiv
