// The outlier test, a vector of grid nodes at a time, and gap filling.
#pragma once

#include "../../core/filling.h"
#include "../../core/validation.h"
#include "../parallel.h"
#include "../simd.h"
#include "operations.h"

namespace thermopiv {
namespace {

class Validator {
  public:
    Validator(Arena& arena, const Validate& job)
        : job_(job),
          nodes_(Index(job.rows) * job.columns),
          pitch_(round_up(job.columns, kLanes) + 2),
          lines_(arena.take<float>(8 * pitch_)) {}

    void run(int pair, int begin, int end) {
        pair_ = pair;
        masked_ = job_.masked + (job_.masked_each ? pair * nodes_ : 0);
        for (Index k = 0; k < 8 * pitch_; ++k) lines_[k] = not_a_number();
        for (int y = begin - 1; y <= end; ++y) {
            read(y, kU, line(y, 0), line(y, 1));
            if (y > begin) test(y - 1);
        }
    }

  private:
    // Three rows of first peaks, with NaN round them, and then one of second peaks.
    float* line(int y, int component) {
        return lines_ + ((y + 3) % 3 * 2 + component) * pitch_ + 1;
    }

    const float* channel(int k, int y) const {
        return job_.peaks + (Index(pair_) * kPeakChannels + k) * nodes_ + Index(y) * job_.columns;
    }

    void read(int y, int first_channel, float* u, float* v) const {
        const int columns = job_.columns;
        for (int component = 0; component < 2; ++component) {
            float* __restrict out = component ? v : u;
            if (y < 0 || y >= job_.rows) {
                for (int x = 0; x < columns; ++x) out[x] = not_a_number();
                continue;
            }
            const Index row = Index(y) * columns;
            const float *shift = channel(first_channel + component, y),
                        *significance = channel(kSignificance, y);
            const unsigned char* masked = masked_ + row;
            const float binning = job_.binning;
            for (int x = 0; x < columns; ++x) {
                const float value = binning * shift[x];
                out[x] = is_measured(significance[x], masked[x]) ? value : not_a_number();
            }
            if (!job_.predicted) continue;
            const float* predicted = job_.predicted + (2 * pair_ + component) * nodes_ + row;
            for (int x = 0; x < columns; ++x) out[x] += predicted[x];
        }
    }

    void test(int y) {
        float *second_u = lines_ + 6 * pitch_, *second_v = second_u + pitch_;
        read(y, kSecondU, second_u, second_v);
        const int columns = job_.columns;
        const Index row = Index(y) * columns;
        const float *significance = channel(kSignificance, y), *ratio = channel(kRatio, y);
        float *u = job_.field + 2 * pair_ * nodes_ + row, *v = u + nodes_;
        for (int x = 0; x < columns; x += kLanes) {
            Floats around_u[8], around_v[8];
            TP_UNROLL
            for (int k = 0; k < 8; ++k) {
                const int place = k + (k >= 4), j = y + place / 3 - 1, i = x + place % 3 - 1;
                around_u[k] = load(line(j, 0) + i);
                around_v[k] = load(line(j, 1) + i);
            }
            const Vector<Floats> accepted = accepted_vector<Floats>(
                {load(line(y, 0) + x), load(line(y, 1) + x)},
                {load(second_u + x), load(second_v + x)}, load(significance + x, columns - x),
                load(ratio + x, columns - x), around_u, around_v,
                {job_.threshold, job_.noise, job_.weak_spread});
            store(u + x, accepted.u, columns - x);
            store(v + x, accepted.v, columns - x);
        }
        unsigned char* __restrict flags = job_.flags + pair_ * nodes_ + row;
        const unsigned char* masked = masked_ + row;
        for (int x = 0; x < columns; ++x) flags[x] = flag_for(masked[x], significance[x], u[x]);
    }

    const Validate& job_;
    Index nodes_, pitch_;
    float* lines_;
    const unsigned char* masked_ = nullptr;
    int pair_ = 0;
};

void validate(Team& team, const Validate& job) {
    const Bands bands(team, job.rows, 1, 16);
    parallel(
        team, job.pairs * bands.count, [&](Arena& arena) { return Validator(arena, job); },
        [&](int item, Validator& validator) {
            const int band = item % bands.count;
            validator.run(item / bands.count, bands.begin(band), bands.end(band));
        });
}

void fill(Team& team, const Fill& job) {
    const Bands bands(team, job.rows, 2, 16);
    parallel(team, job.pairs * bands.count, [&](int item) {
        const Index first = Index(item / bands.count) * job.rows * job.columns;
        const Filling filling = {job.field + 2 * first,
                                 job.flags + first,
                                 job.predicted ? job.predicted + 2 * first : nullptr,
                                 job.filled + 2 * first,
                                 job.filled_flags + first,
                                 job.rows,
                                 job.columns,
                                 job.reach};
        const int band = item % bands.count;
        for (int y = bands.begin(band); y < bands.end(band); ++y)
            for (int x = 0; x < filling.columns; ++x) fill_node(filling, y, x);
    });
}

}  // namespace
}  // namespace thermopiv
