// One Gauss-Newton step: conjugate gradients, each preconditioned by a V-cycle.
//
// A plane is swept as one line, with zeros before it, after it and between its rows. Where a
// term would leave the grid, its weight is zero.
#pragma once

#include "evidence.h"
#include "penalty.h"

namespace thermopiv {

constexpr int kLevels = 4, kConjugateSteps = 3, kStepsWithWalls = 6;
constexpr float kLongestStep = 3.0f;  // px
// One over the roots of Chebyshev's quadratic on [0.08, 1].
constexpr float kFirstSweep = 1.155711f, kSecondSweep = 4.656990f;
constexpr int kRun = 64;  // floats; a whole number of vectors

enum LevelPlane {
    kData = 0,  // the evidence's 2 x 2 matrix: xx, xy, yy
    kWeights = kData + 3,
    kScale = kWeights + kTerms,
    kWanted = kScale + 2,
    kGuess = kWanted + 2,
    kLeft = kGuess + 2,
    kForces = kLeft + 2,  // of each term, and then of the evidence
    kLevelPlanes = kForces + kTerms + 2,
    kDirection = kLevelPlanes,  // these only on the finest level
    kStep = kDirection + 2,
    kFinestPlanes = kStep + 2
};

struct Level {
    int rows, columns, pitch, runs, stride;
    int start, end;  // of its planes, in the scratch
};

TP_INLINE Level level_of(int rows, int columns, int depth) {
    Level level = {};
    for (int k = 0; k <= depth; ++k, rows = rows / 2 + 2, columns = columns / 2 + 2) {
        const int pitch = (columns + 11) / 8 * 8,
                  guard = 4 * pitch + 16;  // pooling reaches 4 knots
        const int runs = (rows * pitch + kRun - 1) / kRun;
        const int stride = (runs * kRun + guard) | 16;  // odd in cache lines, to spread the sets
        const int start = level.end + guard;
        level = {rows,
                 columns,
                 pitch,
                 runs,
                 stride,
                 start,
                 start + (k ? int(kLevelPlanes) : int(kFinestPlanes)) * stride};
    }
    return level;
}

// One level's planes.
struct Planes {
    Level level;
    float* first;
    TP_METHOD Planes(const StageJob& job, int depth)
        : level(level_of(job.rows, job.columns, depth)), first(job.out[1] + level.start) {}
    TP_METHOD float* at(int plane, int place) const { return first + plane * level.stride + place; }
    template <class V> TP_METHOD Around<V> around(int plane, int place) const {
        return {at(plane, place), level.pitch};
    }
    template <class V> TP_METHOD V get(int plane, int place) const {
        return fetch<V>(at(plane, place));
    }
};

template <class Crew, class Body> TP_INLINE void sweep(Crew& crew, const Planes planes, Body body) {
    crew.each(planes.level.runs, kRun,
              [&](auto lanes, int run, int x) { body(lanes, run * kRun + x); });
}

// `with_data` is 1, or 0 for the penalty alone.
template <class Crew>
TP_FUNCTION void find_forces(Crew& crew, const Planes planes, int field, float with_data) {
    sweep(crew, planes, [=](auto lanes, int place) {
        using V = decltype(lanes);
        const Around<V> u = planes.around<V>(field, place), v = planes.around<V>(field + 1, place);
        V forces[kTerms];
        penalty_terms(u, v, forces);
        const V along = with_data * knot_value_2d(u), down = with_data * knot_value_2d(v);
        const auto given = [&](int plane) { return planes.get<V>(plane, place); };
        TP_UNROLL
        for (int k = 0; k < kTerms; ++k)
            put(planes.at(kForces + k, place), given(kWeights + k) * forces[k]);
        put(planes.at(kForces + kTerms, place), given(kData) * along + given(kData + 1) * down);
        put(planes.at(kForces + kTerms + 1, place),
            given(kData + 1) * along + given(kData + 2) * down);
    });
}

// Calls `use(component, place, sum)` with the forces on each knot; see `third_differences_back`.
template <int Sign, class Crew, class Use>
TP_INLINE void gather_forces(Crew& crew, const Planes planes, Use use) {
    sweep(crew, planes, [=](auto lanes, int place) {
        using V = decltype(lanes);
        const auto forces = [&](int k) { return planes.around<V>(kForces + k, place); };
        const Around<V> swell = forces(kDivergence);
        constexpr float s = Sign;
        const V u = third_differences_back<Sign>(forces(0), planes.level.stride) +
                    knot_value_2d(forces(kTerms)) +
                    0.5f * knot_value([&](int j) { return swell(j, -1) + s * swell(j, 1); });
        const V v = third_differences_back<Sign>(forces(4), planes.level.stride) +
                    knot_value_2d(forces(kTerms + 1)) +
                    0.5f * knot_value([&](int i) { return swell(-1, i) + s * swell(1, i); });
        use(0, place, u);
        use(1, place, v);
    });
}

// One over the sum of the magnitudes in each row of the matrix.
template <class Crew> TP_FUNCTION void find_scale(Crew& crew, const Planes planes) {
    sweep(crew, planes, [=](auto lanes, int place) {
        using V = decltype(lanes);
        const auto given = [&](int plane) { return planes.get<V>(plane, place); };
        TP_UNROLL
        for (int k = 0; k < kTerms; ++k)
            put(planes.at(kForces + k, place),
                (k == kDivergence ? 2.0f : 8.0f) * given(kWeights + k));
        put(planes.at(kForces + kTerms, place), given(kData) + magnitude(given(kData + 1)));
        put(planes.at(kForces + kTerms + 1, place), given(kData + 2) + magnitude(given(kData + 1)));
    });
    gather_forces<1>(crew, planes, [=](int c, int place, auto sum) {
        put(planes.at(kScale + c, place), sum > 0.0f ? 1.0f / sum : decltype(sum){});
    });
}

// Knot j of a coarse level lies on knot 2 j - 1 of the finer one. `pool` filters along one axis.
template <class V, class Pool>
TP_INLINE V pooled(const Planes& fine, int plane, int j, int i, Pool pool) {
    const Around<V> z = fine.around<V>(plane, (2 * j - 1) * fine.level.pitch + 2 * i - 1);
    const auto column = [&](int across) { return pool([&](int down) { return z(down, across); }); };
    return pool([&](int k) {
        const V low = column(k & ~1), high = column((k & ~1) + kLanesOf<V>);
        return k & 1 ? alternate<1>(low, high) : alternate<0>(low, high);
    });
}

// The same terms on every second knot. A third difference is 8 times as large there.
template <class Crew> TP_FUNCTION void coarsen(Crew& crew, const Planes fine, const Planes coarse) {
    const Level level = coarse.level;
    for (int plane = kData; plane < kScale; ++plane) {
        const int term = plane < kWeights ? kDivergence : plane - kWeights;
        const float factor = plane < kWeights ? 1 : term == kDivergence ? 1.0f / 4 : 1.0f / 64;
        crew.each(level.rows, level.pitch, [=](auto lanes, int j, int i) {
            using V = decltype(lanes);
            const auto hat = [](auto at) { return at(0) + 0.5f * (at(-1) + at(1)); };
            const V sum = factor * pooled<V>(fine, plane, j, i, hat);
            put(coarse.at(plane, j * level.pitch + i),
                term_fits<V>(term, j, i, level.rows, level.columns) ? sum : V{});
        });
    }
}

template <class Crew>
TP_FUNCTION void restrict_left(Crew& crew, const Planes fine, const Planes coarse) {
    const Level level = coarse.level;
    for (int c = 0; c < 2; ++c)
        crew.each(level.rows, level.pitch, [=](auto lanes, int j, int i) {
            using V = decltype(lanes);
            const V sum = pooled<V>(fine, kLeft + c, j, i, [](auto at) {
                return 0.75f * at(0) + 0.5f * (at(-1) + at(1)) + 0.125f * (at(-2) + at(2));
            });
            put(coarse.at(kWanted + c, j * level.pitch + i),
                within<V>(i, 0, 0, level.columns) ? sum : V{});
        });
}

// The same spline on twice the knots: at knot 2 j, or 2 j + 1, from the coarse ones from j on.
template <class At> TP_INLINE auto subdivided(bool odd, At at) {
    return odd ? 0.75f * at(1) + 0.125f * (at(0) + at(2)) : 0.5f * (at(0) + at(1));
}

template <class Crew>
TP_FUNCTION void add_correction(Crew& crew, const Planes fine, const Planes coarse) {
    for (int c = 0; c < 2; ++c)
        crew.each(fine.level.rows, fine.level.pitch / 2, [=](auto lanes, int y, int i) {
            using V = decltype(lanes);
            const Around<V> z = coarse.around<V>(kGuess + c, y / 2 * coarse.level.pitch + i);
            const auto column = [&](int across) {
                return subdivided(y & 1, [&](int down) { return z(down, across); });
            };
            const V even = subdivided(false, column), odd = subdivided(true, column);
            float* first = fine.at(kGuess + c, y * fine.level.pitch + 2 * i);
            put(first, fetch<V>(first) + zipped<0>(even, odd));
            put(first + kLanesOf<V>, fetch<V>(first + kLanesOf<V>) + zipped<1>(even, odd));
        });
}

template <class Crew> TP_FUNCTION void smooth(Crew& crew, const Planes planes, float length) {
    find_forces(crew, planes, kGuess, 1);
    gather_forces<-1>(crew, planes, [=](int c, int place, auto product) {
        const auto given = [&](int k) { return planes.get<decltype(product)>(k + c, place); };
        put(planes.at(kGuess + c, place),
            given(kGuess) + length * given(kScale) * (given(kWanted) - product));
    });
}

// `kLeft` becomes `with_wanted` times `kWanted`, less the matrix times the field.
template <class Crew>
TP_FUNCTION void find_left(Crew& crew, const Planes planes, int field, float with_data,
                           float with_wanted) {
    find_forces(crew, planes, field, with_data);
    gather_forces<-1>(crew, planes, [=](int c, int place, auto product) {
        put(planes.at(kLeft + c, place),
            with_wanted * planes.get<decltype(product)>(kWanted + c, place) - product);
    });
}

// From the finest level's `kWanted` to its `kGuess`.
template <class Crew> TP_FUNCTION void v_cycle(Crew& crew, const StageJob& job) {
    for (int depth = 0; depth < kLevels; ++depth) {
        const Planes planes(job, depth);
        sweep(crew, planes, [=](auto lanes, int place) {
            const auto given = [&](int k) { return planes.get<decltype(lanes)>(k, place); };
            put(planes.at(kGuess, place), kFirstSweep * given(kScale) * given(kWanted));
            put(planes.at(kGuess + 1, place), kFirstSweep * given(kScale + 1) * given(kWanted + 1));
        });
        smooth(crew, planes, kSecondSweep);
        if (depth + 1 == kLevels) break;
        find_left(crew, planes, kGuess, 1, 1);
        restrict_left(crew, planes, Planes(job, depth + 1));
    }
    for (int depth = kLevels - 1; depth >= 0; --depth) {
        const Planes planes(job, depth);
        if (depth + 1 < kLevels) add_correction(crew, planes, Planes(job, depth + 1));
        for (int k = 0; k < 2; ++k) smooth(crew, planes, k ? kSecondSweep : kFirstSweep);
    }
}

template <class Crew> TP_FUNCTION float dot(Crew& crew, const Planes planes, int one, int other) {
    float total[1];
    crew.sum(planes.level.runs, kRun, total, [=](auto lanes, int run, int x, auto& sums) {
        const auto given = [&](int k) { return planes.get<decltype(lanes)>(k, run * kRun + x); };
        sums[0] += given(one) * given(other) + given(one + 1) * given(other + 1);
    });
    return total[0];
}

// Both components of `to` become `kept` times themselves, plus `added` times `from`.
template <class Crew>
TP_FUNCTION void combine(Crew& crew, const Planes planes, int to, float kept, int from,
                         float added) {
    sweep(crew, planes, [=](auto lanes, int place) {
        const auto given = [&](int k) { return planes.get<decltype(lanes)>(k, place); };
        put(planes.at(to, place), kept * given(to) + added * given(from));
        put(planes.at(to + 1, place), kept * given(to + 1) + added * given(from + 1));
    });
}

// The finest level's matrix, with the knots in `kGuess` and the images' pull in `kWanted`.
template <class Crew> TP_FUNCTION void load_problem(Crew& crew, const StageJob& job) {
    const Planes planes(job, 0);
    const int rows = job.rows, columns = job.columns;
    crew.each(level_of(rows, columns, kLevels - 1).end / 16, 16, [=](auto lanes, int run, int x) {
        put(job.out[1] + 16 * run + x, decltype(lanes){});
    });
    crew.each(rows, columns, [=](auto lanes, int y, int x) {
        using V = decltype(lanes);
        const int place = y * planes.level.pitch + x;
        const auto given = [&](int input, int k) {
            return fetch<V>(job.in[input] + (k * rows + y) * columns + x);
        };
        const auto fitting = [&](int term, V weight) {
            return term_fits<V>(term, y, x, rows, columns) ? weight : V{};
        };
        const V coherence = given(3, 1), trust = trust_of(coherence);
        const V share = share_of_penalty<V>(job, y, x);
        TP_UNROLL
        for (int c = 0; c < 2; ++c) {
            put(planes.at(kGuess + c, place), given(0, c));
            put(planes.at(kWanted + c, place), -trust * given(1, c));
        }
        TP_UNROLL
        for (int k = 0; k < 3; ++k) {
            const V data = trust * coherence * given(2, k) + (k == kXY ? 0 : kLeastInformation);
            put(planes.at(kData + k, place), fitting(kDivergence, data));
        }
        TP_UNROLL
        for (int k = 0; k < kTerms; ++k)
            put(planes.at(kWeights + k, place), fitting(k, share / given(4, k)));
    });
}

template <class Crew> TP_FUNCTION bool has_walls(Crew& crew, const StageJob& job) {
    if (!job.in[kWalls]) return false;
    float masked[1];
    crew.sum(job.rows, job.columns, masked, [=](auto lanes, int y, int x, auto& sums) {
        sums[0] += node_at(lanes, job, y, x).in(kWalls, 1);
    });
    return masked[0] > 0;
}

// knots, score, tensor, evidence, compliance, walls -> knots, scratch
template <class Crew> TP_FUNCTION void improve_knots(Crew& crew, const StageJob& job) {
    load_problem(crew, job);
    for (int depth = 0; depth < kLevels; ++depth) {
        if (depth > 0) coarsen(crew, Planes(job, depth - 1), Planes(job, depth));
        find_scale(crew, Planes(job, depth));
    }
    const Planes finest(job, 0);
    find_left(crew, finest, kGuess, 0, 1);
    combine(crew, finest, kWanted, 0, kLeft, 1);
    float before = 0;
    const int steps = has_walls(crew, job) ? kStepsWithWalls : kConjugateSteps;
    for (int k = 0; k < steps; ++k) {
        v_cycle(crew, job);
        const float now = dot(crew, finest, kWanted, kGuess);
        combine(crew, finest, kDirection, before > 0 ? now / before : 0, kGuess, 1);
        find_left(crew, finest, kDirection, 1, 0);
        const float curvature = -dot(crew, finest, kDirection, kLeft);
        const float length = curvature > 0 ? now / curvature : 0;
        combine(crew, finest, kStep, 1, kDirection, length);
        combine(crew, finest, kWanted, 1, kLeft, length);
        before = now;
    }
    crew.each(job.rows, job.columns, [=](auto lanes, int y, int x) {
        using V = decltype(lanes);
        TP_UNROLL
        for (int c = 0; c < 2; ++c) {
            const V step = finest.get<V>(kStep + c, y * finest.level.pitch + x);
            const int place = (c * job.rows + y) * job.columns + x;
            put(job.out[0] + place,
                fetch<V>(job.in[0] + place) + clamp(step, -kLongestStep, kLongestStep));
        }
    });
}

}  // namespace thermopiv
