// The operations in which pixels do not meet. A run of pixels goes through all the frames, so
// that its maps and sums stay in the cache. The compiler vectorises the loops over a run.
#pragma once

#include "../../core/foil.h"
#include "../../core/moments.h"
#include "../parallel.h"
#include "operations.h"

// Says that no output overlaps an input, which the compiler cannot check for so many arrays.
#if defined(__clang__)
#pragma clang diagnostic ignored "-Wpass-failed"
#define TP_INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define TP_INDEPENDENT _Pragma("GCC ivdep")
#endif

namespace thermopiv {
namespace {

constexpr int kRun = 4096;

// Calls body(first pixel, pixels, room) for each run; there is room for `rows` runs of doubles.
template <class Body> void for_runs(Team& team, int pixels, int rows, Body body) {
    parallel(
        team, ceil_div(pixels, kRun), [&](Arena& arena) { return arena.take<double>(rows * kRun); },
        [&](int run, double* room) { body(run * kRun, lesser(pixels - run * kRun, kRun), room); });
}

// The field's values for one run. A number is spread over `room`.
__attribute__((noinline)) const double* run_of(const Field& field, Index frame, int pixels,
                                               int first, int count, double* room) {
    if (!field.varies) frame = 0;
    if (field.is_map) return field.values + frame * pixels + first;
    const double value = field.values[frame];
    for (int k = 0; k < count; ++k) room[k] = value;
    return room;
}

void accumulate(Team& team, const Accumulate& job) {
    for_runs(team, job.pixels, 0, [&](int first, int pixels, double*) {
        double *count = job.count + first, *mean = job.mean + first, *squares = job.squares + first;
        for (int k = 0; k < pixels; ++k) count[k] = mean[k] = squares[k] = 0;
        for (Index frame = 0; frame < job.frames; ++frame) {
            const float* values = job.images + frame * job.pixels + first;
            TP_INDEPENDENT
            for (int k = 0; k < pixels; ++k) add_value(values[k], count[k], mean[k]);
        }
        for (int k = 0; k < pixels; ++k) mean[k] /= count[k];
        for (Index frame = 0; frame < job.frames; ++frame) {
            const float* values = job.images + frame * job.pixels + first;
            TP_INDEPENDENT
            for (int k = 0; k < pixels; ++k) add_deviation(values[k], mean[k], squares[k]);
        }
    });
}

void balance(Team& team, const Balance& job) {
    static const float zeros[kRun] = {};
    for_runs(team, job.pixels, kFoilFields + 1, [&](int first, int count, double* room) {
        // Bytes in the main loop would make the compiler unroll it eightfold.
        int* wide_flags = reinterpret_cast<int*>(room + kFoilFields * kRun);
        const double* foil[kFoilFields];
        for (Index frame = 0; frame < job.frames; ++frame) {
            for (int n = 0; n < kFoilFields; ++n)
                if (frame == 0 || job.foil[n].varies)
                    foil[n] = run_of(job.foil[n], frame, job.pixels, first, count, room + n * kRun);
            const Index at = frame * job.pixels + first;
            const float* seen = job.images + at;
            const float* conduction = job.conduction ? job.conduction + at : zeros;
            const float* rate = job.rate ? job.rate + at : zeros;
            float* terms[kBalanceTerms];
            for (int n = 0; n < kBalanceTerms; ++n) terms[n] = job.terms[n] + at;
            TP_INDEPENDENT
            for (int k = 0; k < count; ++k)
                wide_flags[k] = balance_pixel(
                    seen[k], conduction[k], rate[k], [&](int field) { return foil[field][k]; },
                    [&](int term, float value) { terms[term][k] = value; });
            unsigned char* flags = job.flags + at;
            TP_INDEPENDENT
            for (int k = 0; k < count; ++k) flags[k] = wide_flags[k];
        }
    });
}

}  // namespace
}  // namespace thermopiv
