// The infrared operations, each over a whole batch; see backends/cuda/thermal.py.
//
// A field is a number or a map. Bit k of `maps` is set where the kth field is a map, and bit k of
// `varying` where it has a value for each frame.
#include "../core/filters.h"
#include "../core/foil.h"
#include "../core/moments.h"
#include "../core/radiometry.h"
#include "team.h"

namespace thermopiv {

constexpr int kSegment = 1024;  // px of a row for one block of `separable`
constexpr int kNarrowMend = 3, kWideMend = 7;

// In a grid of (pixels, frames).
TP_INLINE Index place_in_batch(int pixels) { return Index(blockIdx.y) * pixels + thread_number(); }

// Of the window round a pixel, less those that are `left_out`. Each thread sorts in a column of
// shared memory that is its own.
TP_INLINE float median_around(const float* image, int height, int width, int pixel, int size,
                              const unsigned char* left_out) {
    return window_median(size, shared_memory + threadIdx.x, blockDim.x, [&](int dy, int dx) {
        const int y = pixel / width + dy, x = pixel % width + dx;
        if (y < 0 || y >= height || x < 0 || x >= width) return not_a_number();
        return left_out && left_out[y * width + x] ? not_a_number() : image[y * width + x];
    });
}

// One thread for each pixel, through all the frames.
template <class Pixel>
__global__ void temperature(const Pixel* counts, int frames, int pixels, const double* r,
                            const double* b, const double* f, const double* o,
                            const double* emissivity, int maps, const double* conditions,
                            float coldest, float hottest, float fewest, float most, float* kelvin,
                            unsigned char* flags) {
    const Index pixel = thread_number();
    if (pixel >= pixels) return;
    const auto own = [&](const double* field, int k) { return field[maps >> k & 1 ? pixel : 0]; };
    const double e = own(emissivity, 4);
    const Sensor<double> sensor = {own(r, 0), own(b, 1), own(f, 2), own(o, 3), e, 1 - e};
    Response<double> response = {};
    for (Index frame = 0; frame < frames; ++frame, conditions += kConditions) {
        if (frame == 0 || !repeats(conditions))
            response = response_of(sensor, path_of<double>(conditions));
        const Index at = frame * pixels + pixel;
        const float seen = counts[at], found = kelvin_of(seen, response, sensor.b, sensor.f);
        kelvin[at] = found;
        flags[at] = temperature_flags(found, seen, {coldest, hottest, fewest, most});
    }
}

// Grid: (pixels, frames), as for all down to `median`.
template <class Pixel>
__global__ void rescale(const Pixel* values, int pixels, double factor, double offset,
                        float* kelvin, unsigned char* flags) {
    if (thread_number() >= pixels) return;
    const Index at = place_in_batch(pixels);
    const float found = float(values[at] * factor + offset);
    const bool known = found > 0 && found < infinity();
    kelvin[at] = known ? found : not_a_number();
    flags[at] = known ? 0 : kNoSolution;
}

// `limits` is (2, pixels), or null.
template <class Pixel>
__global__ void screen(const Pixel* counts, int pixels, const float* limits, float full_scale,
                       float* kelvin, unsigned char* flags) {
    const Index pixel = thread_number(), at = place_in_batch(pixels);
    if (pixel >= pixels) return;
    const float seen = counts[at];
    if (limits && seen < limits[pixel]) flags[at] |= kBelowRange;
    if (limits && seen > limits[pixels + pixel]) flags[at] |= kAboveRange;
    if (seen >= full_scale) kelvin[at] = not_a_number(), flags[at] = kSaturated;
}

// In place: only bad pixels are written, and only good ones read.
__global__ void mend(float* kelvin, int height, int width, const unsigned char* bad,
                     unsigned char* flags) {
    const int pixel = int(thread_number());
    if (pixel >= height * width || !bad[pixel]) return;
    const Index at = place_in_batch(height * width);
    const float* image = kelvin + (at - pixel);
    float found = median_around(image, height, width, pixel, kNarrowMend, bad);
    if (!is_number(found)) found = median_around(image, height, width, pixel, kWideMend, bad);
    kelvin[at] = found;
    flags[at] = is_number(found) ? kMended : kNoSolution;
}

__global__ void mark(float* kelvin, int pixels, const unsigned char* marks, unsigned char* flags) {
    if (thread_number() >= pixels) return;
    const Index at = place_in_batch(pixels);
    if (marks[blockIdx.y] & kUnreadableFrame) kelvin[at] = not_a_number(), flags[at] = 0;
    flags[at] |= marks[blockIdx.y];
}

// `pixels` are those of `out`.
__global__ void subtract(float* out, int pixels, const float* images, const float* others,
                         int height, int width, int step) {
    const int pixel = int(thread_number()), columns = (width + step - 1) / step;
    if (pixel >= pixels) return;
    const Index row = Index(blockIdx.y) * height + pixel / columns * step;
    const Index at = row * width + pixel % columns * step;
    out[place_in_batch(pixels)] = images[at] - others[at];
}

__global__ void median(const float* images, int height, int width, int size,
                       const unsigned char* only, float* out) {
    const int pixel = int(thread_number());
    if (pixel >= height * width) return;
    const Index at = place_in_batch(height * width);
    out[at] = only && !only[pixel]
                  ? images[at]
                  : median_around(images + (at - pixel), height, width, pixel, size, only);
}

// One thread for each pixel. `skipped` has a byte for each frame, or is null.
__global__ void accumulate(const float* images, const unsigned char* skipped, int frames,
                           int pixels, long long* counts, double* means, double* all_squares) {
    const Index pixel = thread_number();
    if (pixel >= pixels) return;
    const auto value = [&](Index frame) {
        return skipped && skipped[frame] ? not_a_number() : images[frame * pixels + pixel];
    };
    double count = 0, sum = 0, squares = 0;
    for (Index frame = 0; frame < frames; ++frame) add_value(value(frame), count, sum);
    const double mean = sum / count;
    for (Index frame = 0; frame < frames; ++frame) add_deviation(value(frame), mean, squares);
    counts[pixel] = Index(count);
    means[pixel] = mean;
    all_squares[pixel] = squares;
}

// Grid: (rows x segments, frames). A block filters its segment and the margins along y into
// shared memory, and from there along x.
template <int Terms>
__global__ void separable(const float* images, int height, int width, const float* along_y,
                          int y_length, const float* along_x, int x_length, float* out) {
    const int y = blockIdx.x % height, start = blockIdx.x / height * kSegment;
    const int stop = lesser(start + kSegment, width), reach = x_length / 2;
    const int left = greater(start - reach, 0), span = lesser(stop + reach, width) - left;
    const Index row = (Index(blockIdx.y) * height + y) * width;
    for (int x = threadIdx.x; x < span; x += blockDim.x) {
        float sums[Terms][1] = {};
        add_taps(sums, along_y, y_length, first_tap(y, y_length), end_tap(y, y_length, height),
                 [&](int k, int) { return images[row + (k - y_length / 2) * width + left + x]; });
        TP_UNROLL
        for (int term = 0; term < Terms; ++term) shared_memory[term * span + x] = sums[term][0];
    }
    __syncthreads();
    for (int x = start + threadIdx.x; x < stop; x += blockDim.x) {
        float sum[1][1] = {};
        for (int term = 0; term < Terms; ++term)
            add_taps(sum, along_x + term * x_length, x_length, first_tap(x, x_length),
                     end_tap(x, x_length, width),
                     [&](int k, int) { return shared_memory[term * span + x - left + k - reach]; });
        out[row + x] = sum[0][0];
    }
}

// Grid: (pixels, frames). `terms` is (kBalanceTerms, frames, pixels).
__global__ void balance(const float* images, const float* conduction, const float* rate, int pixels,
                        const double* heat_flux, const double* fluid, const double* ambient,
                        const double* emissivity, const double* sides, const double* back,
                        const double* capacity, const double* resistance, const double* threshold,
                        int maps, int varying, float* terms, unsigned char* flags) {
    const Index pixel = thread_number(), at = place_in_batch(pixels);
    if (pixel >= pixels) return;
    const double* fields[kFoilFields] = {heat_flux, fluid,    ambient,    emissivity, sides,
                                         back,      capacity, resistance, threshold};
    const auto foil = [&](int k) {
        const Index frame = varying >> k & 1 ? blockIdx.y : 0;
        return fields[k][maps >> k & 1 ? frame * pixels + pixel : frame];
    };
    flags[at] = balance_pixel(
        images[at], conduction ? conduction[at] : 0.0f, rate ? rate[at] : 0.0f, foil,
        [&](Index term, float value) { terms[term * gridDim.y * pixels + at] = value; });
}

}  // namespace thermopiv
