// Adding up the windows' planes over many pairs, and searching the sums.
#pragma once

#include "plane.h"
#include "tile.h"

namespace thermopiv {
namespace {

static_assert(sizeof(WindowSums<Floats>) == kPlaneExtras * sizeof(Floats));

// Lays each lane's values end to end. Both arrays have room for a further square, whose overrun
// into the next lane's row is overwritten because the squares go backwards.
TP_INLINE void to_rows(const Floats* values, int count, float* rows) {
    for (int k = (count - 1) / kSquare * kSquare; k >= 0; k -= kSquare) {
        Floats square[kSquare];
        TP_UNROLL
        for (int j = 0; j < kSquare; ++j) square[j] = values[k + j];
        transpose_squares(square);
        float* place = rows + k;
        TP_UNROLL
        for (int lane = 0; lane < kLanes; ++lane, place = opaque(place + count)) {
            const SquareRow row = square_row(square[lane % kSquare], lane / kSquare);
            __builtin_memcpy(place, &row, sizeof row);
        }
    }
}

class AddPlanes {
  public:
    AddPlanes(Arena& arena, const Survey& job)
        : total_(job.out),
          length_(plane_length(job.windows.rows, job.windows.columns)),
          tile_(arena, job.windows.rows, job.windows.columns),
          plane_(tile_),
          line_(arena.take<Floats>(length_ + kSquare)),
          rows_(arena.take<float>(Index(length_) * kLanes + kSquare)) {}

    void run(const Deformed& images, int, int begin, int end) {
        const int down = tile_.rows.radius + 1, across = tile_.columns.radius + 1;
        for (; begin < end; begin += kLanes) {
            const Group group = Group::from(begin, end);
            float* out = total_ + Index(begin) * length_;
            for (int k = 0; k < group.count * length_; k += 16) __builtin_prefetch(out + k, 1, 2);
            tile_.load(images, group);
            const WindowSums<Floats> sums = plane_.correlate();
            Floats* next = line_;
            for (int y = -down; y <= down; ++y) {
                const Floats* row = plane_.at(y, 0);
                for (int x = -across; x <= across; ++x) *next++ = plane_.scale() * row[x];
            }
            __builtin_memcpy(next, &sums, sizeof sums);
            to_rows(line_, length_, rows_);
            in_aligned_steps(out, group.count * length_, [&](int k, int count) {
                store(out + k, load(out + k, count) + load(rows_ + k, count), count);
            });
        }
    }

  private:
    float* total_;
    int length_;
    Tile tile_;
    Plane plane_;
    Floats* line_;  // in the order of the total
    float* rows_;
};

// A band of windows takes the pairs one after another, so the sum does not depend on the threads.
void add_planes(Team& team, const Survey& job) { for_all_windows<AddPlanes>(team, job); }

void search_group(const SearchSums& job, const Tile& tile, const Group& group) {
    const Plane plane(tile);
    const int down = tile.rows.radius + 1, across = tile.columns.radius + 1;
    const Index length = plane_length(tile.rows, tile.columns), begin = group.windows[0];
    const float* total = job.total + begin * length;
    const auto next = [&] {
        Floats values{};
        for (int lane = 0; lane < group.count; ++lane) values[lane] = total[lane * length];
        ++total;
        return values;
    };
    for (int y = -down; y <= down; ++y)
        for (int x = -across; x <= across; ++x) *plane.at(y, x) = next() / plane.scale();
    const WindowSums<Floats> sums = {
        next(), next(), next(), {next(), next(), next(), next(), next()}};
    Candidate<Floats> first, second;
    plane.find_peaks(job.exposure, 0, group, first, second);
    Floats peaks[kPeakChannels];
    searched_peaks(sums, first, second, tile.full_weight, tile.area, peaks);
    for (Index k = 0; k < kPeakChannels; ++k)
        store(job.peaks + k * tile.rows.count * tile.columns.count + begin, peaks[k], group.count);
}

void search_sums(Team& team, const SearchSums& job) {
    const WindowAxis &rows = job.windows.rows, &columns = job.windows.columns;
    const Bands bands(team, rows.count * columns.count, 4, kLanes);
    parallel(
        team, bands.count, [&](Arena& arena) { return Tile(arena, rows, columns); },
        [&](int band, const Tile& tile) {
            for (int begin = bands.begin(band); begin < bands.end(band); begin += kLanes)
                search_group(job, tile, Group::from(begin, bands.end(band)));
        });
}

}  // namespace
}  // namespace thermopiv
