// The operations in which pixels do not meet. A run of pixels goes through all the frames, so
// that its maps and sums stay in the cache. The compiler vectorises the loops over a run.
#pragma once

#include "../../core/foil.h"
#include "../../core/moments.h"
#include "../../core/radiometry.h"
#include "../parallel.h"
#include "elementary.h"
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

template <class Pixel> const float* as_floats(const void* from, Index at, int count, float* room) {
    const Pixel* pixels = static_cast<const Pixel*>(from) + at;
    TP_INDEPENDENT
    for (int k = 0; k < count; ++k) room[k] = pixels[k];
    return room;
}

const float* counts_of(const Temperature& job, Index at, int count, float* room) {
    if (job.count_bytes == 1) return as_floats<unsigned char>(job.counts, at, count, room);
    if (job.count_bytes == 2) return as_floats<unsigned short>(job.counts, at, count, room);
    return static_cast<const float*>(job.counts) + at;
}

void temperature(Team& team, const Temperature& job) {
    for_runs(team, job.pixels, 8, [&](int first, int count, double* room) {
        const auto row = [&] { return (room += kRun) - kRun; };
        const auto map = [&](const Field& field) {
            return run_of(field, 0, job.pixels, first, count, row());
        };
        const double *r = map(job.r), *b = map(job.b), *f = map(job.f), *o = map(job.o);
        const double* emissivity = map(job.emissivity);
        double *scale = row(), *offset = row();
        float* converted = reinterpret_cast<float*>(row());
        const Limits limits = {job.coldest, job.hottest, job.fewest, job.most};

        for (Index frame = 0; frame < job.frames; ++frame) {
            const double* conditions = job.conditions + frame * kConditions;
            if (frame == 0 || !repeats(conditions)) {
                const Path path = path_of(conditions);
                TP_INDEPENDENT
                for (int k = 0; k < count; ++k) {
                    const Response response =
                        response_of({r[k], b[k], f[k], o[k], emissivity[k]}, path);
                    scale[k] = response.scale;
                    offset[k] = response.offset;
                }
            }
            const Index at = frame * job.pixels + first;
            const float* counts = counts_of(job, at, count, converted);
            float* kelvin = job.kelvin + at;
            unsigned char* flags = job.flags + at;
            TP_INDEPENDENT
            for (int k = 0; k < count; ++k)
                kelvin[k] = kelvin_of(counts[k], {scale[k], offset[k]}, b[k], f[k]);
            TP_INDEPENDENT
            for (int k = 0; k < count; ++k)
                flags[k] = temperature_flags(kelvin[k], counts[k], limits);
        }
    });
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
