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

// One thread for each pixel. `moments` is (3, pixels): count, mean and squares.
__global__ void accumulate(const float* images, int frames, int pixels, double* moments) {
    const Index pixel = thread_number();
    if (pixel >= pixels) return;
    double count = 0, sum = 0, squares = 0;
    for (Index frame = 0; frame < frames; ++frame)
        add_value(images[frame * pixels + pixel], count, sum);
    const double mean = sum / count;
    for (Index frame = 0; frame < frames; ++frame)
        add_deviation(images[frame * pixels + pixel], mean, squares);
    moments[pixel] = count;
    moments[pixels + pixel] = mean;
    moments[2 * pixels + pixel] = squares;
}

// Grid: (pixels, frames). Each thread sorts in a column of shared memory that is its own.
__global__ void median(const float* images, int height, int width, int size,
                       const unsigned char* only, float* out) {
    const int pixel = int(thread_number());
    if (pixel >= height * width) return;
    const Index first = Index(blockIdx.y) * height * width;
    const auto at = [&](int dy, int dx) {
        const int y = pixel / width + dy, x = pixel % width + dx;
        if (y < 0 || y >= height || x < 0 || x >= width) return not_a_number();
        return only && only[y * width + x] ? not_a_number() : images[first + y * width + x];
    };
    out[first + pixel] = only && !only[pixel]
                             ? images[first + pixel]
                             : window_median(size, shared_memory + threadIdx.x, blockDim.x, at);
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
    const Index pixel = thread_number(), at = Index(blockIdx.y) * pixels + pixel;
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
