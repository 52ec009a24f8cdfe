// The search for lost regions. backends/reference/vectors/search.py defines each stage.
// Every table is a pass's scales. "Doubts" are the flags of the windows that are not trusted.
#pragma once

#include "passes.h"

namespace thermopiv {

constexpr float kSame = 2.0f, kClearly = 1.3f, kHighPeak = 0.6f;
constexpr int kMostGuesses = 6, kFewestVotes = 3, kStreakReach = 8;
constexpr int kVoteCells = 129;  // along u and v
constexpr int kStreamVotes = 4;  // for each window: two peaks, shared down or across

TP_INLINE bool differ(float u, float v, float other_u, float other_v, float limit) {
    return magnitude(u - other_u) > limit || magnitude(v - other_v) > limit;
}

// Whether a peak is another than the checked pass gave, and not clearly higher. That pass's shifts
// and peaks are the first two inputs.
TP_INLINE bool is_tie(const Node<float>& node, float u, float v, float height) {
    const float binning = node.job.table[kBinning];
    return height < kClearly * node.in(1, kHeight) &&
           differ(binning * u, binning * v, node.in(0, 0), node.in(0, 1), kSame);
}

// peaks, shifts; flags -> best peaks, scratch; wanted
template <class Crew> TP_FUNCTION void begin_search(Crew& crew, const StageJob& job) {
    crew.each(job.rows - 1, job.columns - 1, [=](auto lanes, int y, int x) {
        node_at(lanes, job, y, x).set(1, 0, one_if<decltype(lanes)>(is_lost(lanes, job, y, x)));
    });
    crew.each_singly(job.rows, job.columns, [=](int y, int x) {
        const auto node = node_at(0.0f, job, y, x);
        float blocks = 0;
        for (int j = greater(y - 2, 0); j < lesser(y + 2, job.rows - 1); ++j)
            for (int i = greater(x - 2, 0); i < lesser(x + 2, job.columns - 1); ++i)
                blocks += job.out[1][j * job.columns + i];
        job.marks_out[node.place] = blocks > 0;
        const float kept = node.marks(0) == 0 ? 1 : not_a_number();
        for (int k = 0; k < 2; ++k) {
            node.set(0, kU + k, node.in(1, k) / job.table[kBinning]);
            node.set(0, kSecondU + k, not_a_number());
        }
        node.set(0, kHeight, kept * node.in(0, kHeight));
        node.set(0, kRatio, kept * node.in(0, kRatio));
        node.set(0, kSignificance, kept * node.in(0, kHeight) * job.table[kSide]);
    });
}

// best peaks, their field, the checked shifts; flags, wanted -> found and trusted windows; doubts
template <class Crew> TP_FUNCTION void review_search(Crew& crew, const StageJob& job) {
    float counts[2];
    crew.sum_singly(job.rows, job.columns, counts, [=](int y, int x, auto& sums) {
        const auto node = node_at(0.0f, job, y, x);
        const bool trusted = is_trusted(node, 0, node.marks(0), job.table[kSide]);
        job.marks_out[node.place] = trusted ? 0 : kOutlier;
        sums[0] += trusted && node.marks(1) != 0 &&
                   differ(node.in(1, 0), node.in(1, 1), node.in(2, 0), node.in(2, 1), kSame);
        sums[1] += trusted;
    });
    report(crew, job.out[0], counts);
}

// peaks; chosen -> the votes' u, and then their v
template <class Crew> TP_FUNCTION void find_streams(Crew& crew, const StageJob& job) {
    crew.each_singly(job.rows, job.columns, [=](int y, int x) {
        const auto node = node_at(0.0f, job, y, x);
        // A component of the first or second peak, or NaN if that does not count.
        const auto shift = [&](int j, int i, int second, int k) {
            if (j >= job.rows || i >= job.columns) return not_a_number();
            const auto one = node_at(0.0f, job, j, i);
            const float height =
                one.in(0, kHeight) * job.table[kSide] / (second ? one.in(0, kRatio) : 1);
            return one.marks(0) != 0 && height >= kTrustedSignificance
                       ? job.table[kBinning] * one.in(0, 2 * second + k)
                       : not_a_number();
        };
        for (int vote = 0; vote < kStreamVotes; ++vote) {
            const int j = y + vote / 2, i = x + 1 - vote / 2;
            const float u = shift(y, x, vote % 2, 0), v = shift(y, x, vote % 2, 1);
            const auto shared = [&](int second) {
                return magnitude(u - shift(j, i, second, 0)) < kSame &&
                       magnitude(v - shift(j, i, second, 1)) < kSame;
            };
            const bool counts = is_number(u) && (shared(0) || shared(1));
            node.set(0, vote, counts ? u : not_a_number());
            node.set(0, kStreamVotes + vote, counts ? v : not_a_number());
        }
    });
}

// The votes that are left, as u and v in turn, and how many lie in each cell.
struct Ballot {
    float *cells, *votes, reach;
    int count;

    TP_METHOD int cell(int vote) const {
        const auto along = [&](int k) {
            constexpr float kRounding = 12582912;  // floats this large are whole
            const float place =
                clamp(2 / reach * votes[2 * vote + k], -(kVoteCells / 2), kVoteCells / 2);
            return int(place + kRounding - kRounding) + kVoteCells / 2;
        };
        return along(0) * kVoteCells + along(1);
    }

    TP_METHOD void add(float u, float v) {
        if (!is_number(u)) return;
        votes[2 * count] = u, votes[2 * count + 1] = v;
        cells[cell(count++)] += 1;
    }

    // The mean of the fullest cell, whose surroundings then vote no more. NaN if it has too few.
    TP_METHOD void elect(float* guess) {
        int best = 0, left = 0;
        for (int k = 0; k < count; ++k) {
            const int own = cell(k);
            if (cells[own] > cells[best] || (cells[own] == cells[best] && own < best)) best = own;
        }
        const float size = cells[best];
        double u = 0, v = 0;
        for (int k = 0; k < count; ++k)
            if (cell(k) == best) u += votes[2 * k], v += votes[2 * k + 1];
        guess[0] = size >= kFewestVotes ? float(u / size) : not_a_number();
        guess[1] = size >= kFewestVotes ? float(v / size) : not_a_number();
        for (int k = 0; k < count; ++k) {
            if (differ(votes[2 * k], votes[2 * k + 1], guess[0], guess[1], reach))
                votes[2 * left] = votes[2 * k], votes[2 * left++ + 1] = votes[2 * k + 1];
            else
                cells[cell(k)] -= 1;
        }
        count = left;
    }
};

// field, two lists of votes; doubts, wanted -> guesses, scratch. The steps are the lists' lengths.
template <class Crew> TP_FUNCTION void choose_guesses(Crew& crew, const StageJob& job) {
    crew.each(1, kVoteCells * kVoteCells,
              [=](auto lanes, int, int x) { put(job.out[1] + x, decltype(lanes){}); });
    crew.each_singly(1, 1, [=](int, int) {
        Ballot ballot = {job.out[1], job.out[1] + kVoteCells * kVoteCells, job.table[kReach], 0};
        const int nodes = job.rows * job.columns;
        for (int k = 0; k < nodes; ++k)
            if (!job.marks[0][k] && job.marks[1][k]) ballot.add(job.in[0][k], job.in[0][nodes + k]);
        TP_UNROLL
        for (int list = 0; list < 2; ++list)
            for (int k = 0; k < job.steps[list]; ++k)
                ballot.add(job.in[1 + list][k], job.in[1 + list][job.steps[list] + k]);
        for (int k = 0; k < kMostGuesses; ++k) ballot.elect(job.out[0] + 2 * k);
    });
}

// expected, guesses; doubts, wanted -> uniform predictor, chosen windows; those to correlate.
// The first step is the guess's number.
template <class Crew> TP_FUNCTION void aim_guess(Crew& crew, const StageJob& job) {
    const float* guess = job.in[1] + 2 * lesser(job.steps[0], kMostGuesses - 1);
    const float u = guess[0], v = guess[1];
    const auto chosen = [=](int y, int x) {
        const auto node = node_at(0.0f, job, y, x);
        return node.marks(1) != 0 && node.marks(0) != 0 &&
               differ(u, v, node.in(0, 0), node.in(0, 1), job.table[kReach]);
    };
    float count[1];
    crew.sum_singly(job.rows, job.columns, count, [=](int y, int x, auto& sums) {
        const auto node = node_at(0.0f, job, y, x);
        node.set(0, 0, or_zero(u)), node.set(0, 1, or_zero(v));
        bool near = false;
        for (int j = greater(y - 1, 0); node.marks(1) != 0 && j < lesser(y + 2, job.rows); ++j)
            for (int i = greater(x - 1, 0); i < lesser(x + 2, job.columns); ++i)
                near = near || chosen(j, i);
        job.marks_out[node.place] = near;
        sums[0] += chosen(y, x);
    });
    report(crew, job.out[1], count);
}

// checked shifts and peaks, found peaks, averaged predictor, places -> peaks.
// The steps are the rows and columns of the found peaks.
template <class Crew> TP_FUNCTION void correct_peaks(Crew& crew, const StageJob& job) {
    const int rows = job.steps[0], columns = job.steps[1];
    crew.each_singly(job.rows, job.columns, [=](int y, int x) {
        const auto node = node_at(0.0f, job, y, x);
        const float j = job.in[4][y], i = job.in[4][job.rows + x];
        const bool tried = j >= 0 && j < float(rows) && i >= 0 && i < float(columns);
        float peak[kPeakChannels];
        TP_UNROLL
        for (int k = 0; k < kSignificance; ++k) {
            peak[k] = tried ? job.in[2][(k * rows + int(j)) * columns + int(i)] : not_a_number();
            if (k < kHeight) peak[k] += node.in(3, k % 2) / job.table[kBinning];
        }
        peak[kSignificance] = peak[kHeight] * job.table[kSide];
        const bool tie =
            node.in(1, kHeight) > kHighPeak && is_tie(node, peak[kU], peak[kV], peak[kHeight]);
        TP_UNROLL
        for (int k = 0; k < kPeakChannels; ++k) node.set(0, k, tie ? not_a_number() : peak[k]);
    });
}

// checked shifts and peaks, best peaks, found peaks; a guess's flags, doubts -> best peaks
template <class Crew> TP_FUNCTION void keep_higher(Crew& crew, const StageJob& job) {
    crew.each_singly(job.rows, job.columns, [=](int y, int x) {
        const auto node = node_at(0.0f, job, y, x);
        const float height = node.in(3, kHeight);
        bool higher = height > greater(node.in(2, kHeight), 0.0f);
        if (higher && job.marks[0])
            higher = is_trusted(node, 3, node.marks(0), job.table[kSide]) && node.marks(1) != 0 &&
                     !is_tie(node, node.in(3, kU), node.in(3, kV), height);
        TP_UNROLL
        for (int k = 0; k < kPeakChannels; ++k)
            node.set(0, k, higher ? node.in(3, k) : node.in(2, k));
    });
}

// shifts; wanted -> the gradients' doubled angles as complex numbers, sheared
template <class Crew> TP_FUNCTION void find_shear(Crew& crew, const StageJob& job) {
    crew.each_singly(job.rows, job.columns, [=](int y, int x) {
        const auto node = node_at(0.0f, job, y, x);
        float real = 0, imaginary = 0;
        for (int k = 0; k < 2; ++k) {
            const auto slope = [&](int place, int count, int pitch) {
                const int before = place > 0, after = place < count - 1;
                const float* at = job.in[0] + node.at(k);
                return (at[after * pitch] - at[-before * pitch]) * (before && after ? 0.5f : 1.0f);
            };
            const float down = slope(y, job.rows, job.columns), across = slope(x, job.columns, 1);
            real += across * across - down * down, imaginary += 2 * across * down;
        }
        node.set(0, 0, real), node.set(0, 1, imaginary);
    });
    float components[1];
    crew.sum_singly(1, 2, components, [=](int, int k, auto& sums) {
        const int nodes = job.rows * job.columns;
        float low = infinity(), high = -infinity();
        for (int place = 0; place < nodes; ++place) {
            const float shift = job.marks[0][place] ? job.in[0][k * nodes + place] : not_a_number();
            low = lesser(shift, low), high = greater(shift, high);
        }
        sums[0] += high - low > job.table[kReach];
    });
    const float sheared[] = {float(components[0] > 0)};
    report(crew, job.out[1], sheared);
}

// shifts, blurred angles, best peaks, sheared; doubts, wanted -> shifts
template <class Crew> TP_FUNCTION void follow_streaks(Crew& crew, const StageJob& job) {
    crew.each_singly(job.rows, job.columns, [=](int y, int x) {
        const auto node = node_at(0.0f, job, y, x);
        if (*job.in[3] == 0 || node.marks(1) == 0)
            return node.set(0, 0, node.in(0, 0)), node.set(0, 1, node.in(0, 1));
        // The cosine and sine of half the angle, from whichever is the larger.
        const float real = node.in(1, 0), imaginary = node.in(1, 1),
                    size = square_root(real * real + imaginary * imaginary);
        const float larger = size > 0 ? square_root((1 + magnitude(real) / size) / 2) : 1;
        const float smaller = size > 0 ? imaginary / (2 * size * larger) : 0;
        const float down = real < 0 ? smaller : larger, across = real < 0 ? -larger : -smaller;
        float u = 0, v = 0, total = 0;
        for (int step = -kStreakReach; step <= kStreakReach; step += 2) {
            const float j = float(y) + float(step) * down, i = float(x) + float(step) * across;
            if (!(j >= 0 && j <= float(job.rows - 1) && i >= 0 && i <= float(job.columns - 1)))
                continue;
            float there[3] = {};
            TP_UNROLL
            for (int corner = 0; corner < 4; ++corner) {
                const int row = int(j) + corner / 2, column = int(i) + corner % 2;
                const float share =
                    (1 - magnitude(j - float(row))) * (1 - magnitude(i - float(column)));
                const auto one =
                    node_at(0.0f, job, lesser(row, job.rows - 1), lesser(column, job.columns - 1));
                there[0] += share * one.in(0, 0), there[1] += share * one.in(0, 1);
                if (one.marks(0) == 0) there[2] += share * one.in(2, kHeight);
            }
            const float weight = there[2] * there[2] * there[2] * there[2] + (step ? 0 : 1e-9f);
            u += weight * there[0], v += weight * there[1], total += weight;
        }
        node.set(0, 0, u / total), node.set(0, 1, v / total);
    });
}

}  // namespace thermopiv
