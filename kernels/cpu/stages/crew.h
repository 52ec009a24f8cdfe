// The sweeps of kernels/core/stages.h on a CPU: vectors along a row, and a team over the rows.
#pragma once

#include "../parallel.h"
#include "../simd.h"

namespace thermopiv {
namespace {

// Each loop works on its own copy of the body, whose captures no store can then be taken to alter.
#define TP_LOOP __attribute__((flatten, noinline))

struct Crew {
    static constexpr int kLeastShared = 1 << 14;  // places; fewer are done before a thread wakes
    Team& team;

    template <class Body> void each(int rows, int columns, Body body) {
        share(rows, columns, [&](int begin, int end) { in_lanes(begin, end, columns, body); });
    }

    template <class Body> void each_singly(int rows, int columns, Body body) {
        share(rows, columns, [&](int begin, int end) { singly(begin, end, columns, body); });
    }

    // On one thread, so that a result does not depend on their number.
    template <int N, class Body>
    TP_LOOP void sum(int rows, int columns, float (&totals)[N], Body body) {
        Floats wide[N] = {};
        float rest[N] = {};
        const int whole = columns / kLanes * kLanes;
        for (int y = 0; y < rows; ++y) {
            for (int x = 0; x < whole; x += kLanes) body(Floats{}, y, x, wide);
            for (int x = whole; x < columns; ++x) body(0.0f, y, x, rest);
        }
        for (int k = 0; k < N; ++k) totals[k] = sum_of_lanes(wide[k]) + rest[k];
    }

    template <int N, class Body>
    void sum_singly(int rows, int columns, float (&totals)[N], Body body) {
        for (float& total : totals) total = 0;
        singly(0, rows, columns, [&](int y, int x) { body(y, x, totals); });
    }

  private:
    template <class Rows> void share(int rows, int columns, Rows run) {
        if (team.threads() == 1 || rows * columns < kLeastShared) return run(0, rows);
        const Bands bands(team, rows, 1, 1);
        parallel(team, bands.count, [&](int band) { run(bands.begin(band), bands.end(band)); });
    }

    template <class Body>
    TP_LOOP static void in_lanes(int begin, int end, int columns, const Body& shared) {
        const Body body = shared;
        const int whole = columns / kLanes * kLanes;
        for (int y = begin; y < end; ++y) {
            for (int x = 0; x < whole; x += kLanes) body(Floats{}, y, x);
            for (int x = whole; x < columns; ++x) body(0.0f, y, x);
        }
    }

    template <class Body>
    TP_LOOP static void singly(int begin, int end, int columns, const Body& shared) {
        const Body body = shared;
        for (int y = begin; y < end; ++y)
            for (int x = 0; x < columns; ++x) body(y, x);
    }
};

#undef TP_LOOP

}  // namespace
}  // namespace thermopiv
