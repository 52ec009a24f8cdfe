// Counts to kelvin: every pixel in float, and again in double each block where that fell short.
#pragma once

#include "../../core/radiometry.h"
#include "elementary.h"
#include "pixelwise.h"

namespace thermopiv {
namespace {

constexpr int kPiece = 128;   // px whose intermediate values stay in the nearest cache
constexpr int kRefined = 32;  // px in a block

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

// One run of pixels on its way through the frames. Responses are kept while the conditions last.
class Converter {
  public:
    static constexpr int kRows = 13;  // runs of doubles that it needs as room

    Converter(const Temperature& job, int first, int count, double* room)
        : job_(job),
          first_(first),
          count_(count),
          scale_(room),
          offset_(room + kRun),
          floats_(reinterpret_cast<float*>(room + 7 * kRun)) {
        const Field fields[] = {job.r, job.b, job.f, job.o, job.emissivity};
        for (int n = kR; n <= kEmissivity; ++n)
            maps_[n] = run_of(fields[n], 0, job.pixels, first, count, room + (2 + n) * kRun);
        TP_INDEPENDENT
        for (int k = 0; k < count; ++k) {
            TP_UNROLL
            for (int n = kR; n <= kEmissivity; ++n) row(n)[k] = float(maps_[n][k]);
            row(kReflectance)[k] = float(1 - maps_[kEmissivity][k]);
        }
    }

    void convert(Index frame) {
        const double* conditions = job_.conditions + frame * kConditions;
        if (frame == 0 || !repeats(conditions)) respond(conditions);
        const Index at = frame * job_.pixels + first_;
        for (int begin = 0; begin < count_; begin += kPiece) {
            if (frame + 1 < job_.frames && begin + kPiece <= count_)
                fetch(at + job_.pixels + begin);
            convert_piece(at + begin, begin, lesser(count_ - begin, kPiece));
        }
    }

  private:
    enum Row { kR, kB, kF, kO, kEmissivity, kReflectance, kScale, kOffset, kDoubt, kCounts, kLog };

    // Staggered, so that the rows do not share cache sets.
    float* row(int which) const { return floats_ + which * (kRun + 80); }

    // The next frame's piece is too far away for the processor to foresee.
    __attribute__((always_inline)) void fetch(Index at) const {
        const auto lines = [&](const void* array, int bytes) __attribute__((always_inline)) {
            for (int k = 0; k < kPiece * bytes; k += 64)
                __builtin_prefetch(static_cast<const char*>(array) + at * bytes + k, 0, 2);
        };
        lines(job_.counts, job_.count_bytes);
        lines(job_.kelvin, sizeof(float));
        lines(job_.flags, 1);
    }

    // `at` is its place in the batch, and `first` in the run.
    void convert_piece(Index at, int first, int count) {
        const float* counts = counts_of(job_, at, count, row(kCounts));
        const float *scale = row(kScale) + first, *offset = row(kOffset) + first,
                    *doubt = row(kDoubt) + first;
        const float *b = row(kB) + first, *f = row(kF) + first;
        float* kelvin = job_.kelvin + at;
        // Two loops: the processor overlaps short chains of dependent steps better than a long one.
        float* logs = row(kLog);
        TP_INDEPENDENT
        for (int k = 0; k < count; ++k) {
            const float signal = counts[k] + offset[k];
            logs[k] = log_ratio(scale[k] + f[k] * signal, signal);
        }
        const Limits limits = {job_.coldest, job_.hottest, job_.fewest, job_.most};
        int unusual = 0;
        TP_INDEPENDENT
        for (int k = 0; k < count; ++k) {
            const float found = b[k] / logs[k];
            const bool precise = is_precise(found, logs[k], counts[k] + offset[k], doubt[k]);
            kelvin[k] = precise ? found : not_a_number();
            unusual |= -int(!(precise & is_within(found, counts[k], limits)));
        }
        unsigned char* flags = job_.flags + at;
        __builtin_memset(flags, 0, unsigned(count));
        if (!unusual) return;

        for (int begin = 0; begin < count; begin += kRefined)
            refine(counts + begin, kelvin + begin, first + begin, lesser(count - begin, kRefined));

        TP_INDEPENDENT
        for (int k = 0; k < count; ++k) flags[k] = temperature_flags(kelvin[k], counts[k], limits);
    }

    void respond(const double* conditions) {
        path_ = path_of<double>(conditions);
        for (bool& known : has_response_) known = false;
        const Path<float> path = path_of<float>(conditions);
        const int count = count_;
        TP_INDEPENDENT
        for (int k = 0; k < count; ++k) {
            const Sensor<float> sensor = {row(kR)[k], row(kB)[k],          row(kF)[k],
                                          row(kO)[k], row(kEmissivity)[k], row(kReflectance)[k]};
            const Response<float> response = response_of(sensor, path);
            row(kScale)[k] = response.scale;
            row(kOffset)[k] = response.offset;
            row(kDoubt)[k] = offset_doubt(sensor, path, response.offset);
        }
    }

    // Works out the block's NaN pixels in double.
    void refine(const float* counts, float* kelvin, int first, int count) {
        int unsure = 0;
        for (int k = 0; k < count; ++k) unsure += !is_number(kelvin[k]);
        if (!unsure) return;
        const double *r = maps_[kR] + first, *b = maps_[kB] + first, *f = maps_[kF] + first,
                     *o = maps_[kO] + first;
        const double* e = maps_[kEmissivity] + first;
        double *scale = scale_ + first, *offset = offset_ + first;
        if (!has_response_[first / kRefined]) {
            has_response_[first / kRefined] = true;
            const Path<double> path = path_;
            TP_INDEPENDENT
            for (int k = 0; k < count; ++k) {
                const auto response = response_of({r[k], b[k], f[k], o[k], e[k], 1 - e[k]}, path);
                scale[k] = response.scale;
                offset[k] = response.offset;
            }
        }
        TP_INDEPENDENT
        for (int k = 0; k < count; ++k) {
            const float found = kelvin_of(counts[k], {scale[k], offset[k]}, b[k], f[k]);
            kelvin[k] = is_number(kelvin[k]) ? kelvin[k] : found;
        }
    }

    const Temperature& job_;
    const int first_, count_;
    double *const scale_, *const offset_;
    float* const floats_;
    const double* maps_[kEmissivity + 1] = {};
    Path<double> path_ = {};
    bool has_response_[kRun / kRefined] = {};
};

void temperature(Team& team, const Temperature& job) {
    for_runs(team, job.pixels, Converter::kRows, [&](int first, int count, double* room) {
        Converter converter(job, first, count, room);
        for (int frame = 0; frame < job.frames; ++frame) converter.convert(frame);
    });
}

}  // namespace
}  // namespace thermopiv
