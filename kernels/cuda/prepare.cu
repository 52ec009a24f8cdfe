// From raw frames to spline coefficients. An image is one exposure of one pair.
#include "../core/conditioning.h"
#include "../core/layout.h"
#include "team.h"

namespace thermopiv {

// One block's pixels. backends/cuda/operations.py sizes the grid and shared memory from these.
constexpr int kTileWidth = 64, kTileHeight = 32;

template <class Pixel> struct Frame {
    const Pixel *pixels, *background;
    const unsigned char* mask;
    int height, width;

    // Less its background; infinite where it is masked, not finite or beyond the image.
    __device__ float at(int y, int x) const {
        if (y < 0 || y >= height || x < 0 || x >= width) return infinity();
        const int place = y * width + x;
        if (mask && mask[place]) return infinity();
        return background ? usable_value(pixels[place], background[place])
                          : usable_value(pixels[place]);
    }
};

// `mask_step` leads from one pair's mask to the next. It is zero if they share one, or have none.
template <class Pixel>
TP_INLINE Frame<Pixel> frame_of(int image, const Pixel* a, const Pixel* b, const Pixel* background,
                                const unsigned char* mask, int mask_step, int height, int width) {
    const Index size = Index(height) * width;
    return {(image % 2 ? b : a) + image / 2 * size,
            background ? background + image % 2 * size : nullptr,
            mask + Index(image / 2) * mask_step, height, width};
}

template <class Pixel>
__global__ void fold_minimum(const Pixel* frames, int count, int pixels, Pixel* lowest) {
    const Index place = thread_number();
    if (place >= pixels) return;
    Pixel low = lowest[place];
    for (int frame = 0; frame < count; ++frame) {
        const Pixel value = frames[Index(frame) * pixels + place];
        low = is_number(low) ? lesser(value, low) : value;
    }
    lowest[place] = low;
}

// One warp for each sampled row. Grid: (rows, images). `textures` is (images, rows, kTextureSums).
template <class Pixel>
__global__ void measure_texture(const Pixel* a, const Pixel* b, const Pixel* background,
                                const unsigned char* mask, int mask_step, int height, int width,
                                float* textures) {
    const Frame<Pixel> frame =
        frame_of(blockIdx.y, a, b, background, mask, mask_step, height, width);
    const Team warp = team_of(kWarp);
    const int y = blockIdx.x * kTextureRowStep + kTextureRowStep / 2;
    float texture[kTextureSums] = {};
    for (int begin = 0; begin < width - kTextureLag; begin += kTextureSegment) {
        float sums[kSegmentSums] = {};
        for (int x = begin + warp.rank; x < begin + kTextureSegment; x += kWarp)
            add_differences(sums, frame.at(y, x), frame.at(y, x + 1), frame.at(y, x + kTextureLag));
        add_up(warp, sums);
        add_segment(texture, sums);
    }
    if (warp.rank > 0) return;
    float* out = textures + (Index(blockIdx.y) * gridDim.x + blockIdx.x) * kTextureSums;
    TP_UNROLL
    for (int k = 0; k < kTextureSums; ++k) out[k] = texture[k];
}

// One warp for each image. `filters` is (images, 8): a Treatment each.
__global__ void choose_filter(const float* textures, int rows, const float* prefilter, float cap,
                              const float* compression, float* filters) {
    const Team warp = team_of(kWarp);
    float texture[kTextureSums] = {};
    for (int row = warp.rank; row < rows; row += kWarp) {
        TP_UNROLL
        for (int k = 0; k < kTextureSums; ++k)
            texture[k] += textures[(Index(blockIdx.x) * rows + row) * kTextureSums + k];
    }
    add_up(warp, texture);
    if (warp.rank == 0)
        reinterpret_cast<Treatment*>(filters)[blockIdx.x] = treatment_for(
            texture, prefilter, cap, compression ? compression + blockIdx.x / 2 : nullptr);
}

// The least or greatest of every 15 successive values, along `lines` lines of `count` results.
// A thread makes four, which share most of their values. The last four may repeat two, alike.
template <bool Least, class Store>
TP_INLINE void slide(const float* in, int lines, int line_step, int count, int step, Store store) {
    constexpr int kSpan = 2 * kFloorReach + 1;
    const auto pick = [](float a, float b) { return Least ? fminf(a, b) : fmaxf(a, b); };
    for (int item = threadIdx.x; item < lines * ((count + 3) / 4); item += blockDim.x) {
        const int line = item % lines, first = lesser(item / lines * 4, count - 4);
        const float* from = in + line * line_step + first * step;
        float common = from[3 * step];
        TP_UNROLL
        for (int k = 4; k < kSpan; ++k) common = pick(common, from[k * step]);
        const float before = pick(from[step], from[2 * step]);
        const float after = pick(from[kSpan * step], from[(kSpan + 1) * step]);
        store(line, first, pick(common, pick(from[0], before)));
        store(line, first + 1, pick(common, pick(before, from[kSpan * step])));
        store(line, first + 2, pick(common, pick(from[2 * step], after)));
        store(line, first + 3, pick(common, pick(after, from[(kSpan + 2) * step])));
    }
}

// Subtracts the opening and applies the gain. Grid: (tiles across, tiles down, images).
template <class Pixel>
__global__ void remove_floor(const Pixel* a, const Pixel* b, const Pixel* background,
                             const unsigned char* mask, int mask_step, int height, int width,
                             const float* filters, float* particles) {
    constexpr int kHalo = 2 * kFloorReach;
    constexpr int kColumns = kTileWidth + 2 * kHalo, kRows = kTileHeight + 2 * kHalo;
    constexpr int kPitch = kColumns + 1;  // odd, so that a column lies in every bank
    const Frame<Pixel> frame =
        frame_of(blockIdx.z, a, b, background, mask, mask_step, height, width);
    const int top = blockIdx.y * kTileHeight, left = blockIdx.x * kTileWidth;
    float *one = shared_memory, *other = one + kRows * kPitch;

    for (int k = threadIdx.x; k < kRows * kColumns; k += blockDim.x)
        one[k / kColumns * kPitch + k % kColumns] =
            frame.at(top - kHalo + k / kColumns, left - kHalo + k % kColumns);
    __syncthreads();
    slide<true>(one, kColumns, 1, kRows - kHalo, kPitch,
                [&](int x, int y, float low) { other[y * kPitch + x] = low; });
    __syncthreads();
    slide<true>(other, kRows - kHalo, kPitch, kColumns - kHalo, 1, [&](int y, int x, float low) {
        const int row = top - kFloorReach + y, column = left - kFloorReach + x;
        const bool inside = row >= 0 && row < height && column >= 0 && column < width;
        one[y * kPitch + x] = inside ? low : -infinity();
    });
    __syncthreads();
    slide<false>(one, kRows - kHalo, kPitch, kTileWidth, 1,
                 [&](int y, int x, float high) { other[y * kPitch + x] = high; });
    __syncthreads();
    const Treatment treatment = reinterpret_cast<const Treatment*>(filters)[blockIdx.z];
    float* out = particles + Index(blockIdx.z) * height * width;
    slide<false>(other, kTileWidth, 1, kTileHeight, kPitch, [&](int x, int y, float floor) {
        if (top + y < height && left + x < width)
            out[(top + y) * width + left + x] = compressed_particle(
                treatment, scaled_particle(treatment, frame.at(top + y, left + x) - floor));
    });
}

// Writes the padding too. Grid: (tiles across, tiles down, images) of the padded image.
__global__ void prefilter_image(const float* particles, int height, int width, const float* filters,
                                float* fine) {
    constexpr int kColumns = kTileWidth + 2 * kPrefilterReach,
                  kRows = kTileHeight + 2 * kPrefilterReach;
    const float* in = particles + Index(blockIdx.z) * height * width;
    const Treatment treatment = reinterpret_cast<const Treatment*>(filters)[blockIdx.z];
    const int top = int(blockIdx.y) * kTileHeight - kPad,
              left = int(blockIdx.x) * kTileWidth - kPad;
    const auto inside = [&](int y, int x) { return y >= 0 && y < height && x >= 0 && x < width; };
    float *tile = shared_memory, *across = tile + kRows * kColumns;

    for (int k = threadIdx.x; k < kRows * kColumns; k += blockDim.x) {
        const int y = top - kPrefilterReach + k / kColumns,
                  x = left - kPrefilterReach + k % kColumns;
        const float value = inside(y, x) ? in[y * width + x] : 0.0f;
        tile[k] = value < infinity() ? value : 0.0f;
    }
    __syncthreads();
    for (int k = threadIdx.x; k < kRows * kTileWidth; k += blockDim.x) {
        const float* centre = tile + k / kTileWidth * kColumns + k % kTileWidth + kPrefilterReach;
        across[k] = prefilter(treatment.taps, [&](int i) { return centre[i]; });
    }
    __syncthreads();
    float* out = fine + Index(blockIdx.z) * (height + 2 * kPad) * (width + 2 * kPad);
    for (int k = threadIdx.x; k < kTileHeight * kTileWidth; k += blockDim.x) {
        const int y = top + k / kTileWidth, x = left + k % kTileWidth;
        if (y >= height + kPad || x >= width + kPad) continue;
        float value = prefilter(
            treatment.taps, [&](int j) { return across[k + (kPrefilterReach + j) * kTileWidth]; });
        if (!inside(y, x))
            value = 0;
        else if (!(in[y * width + x] < infinity()))
            value = not_a_number();
        out[(y + kPad) * (width + 2 * kPad) + x + kPad] = value;
    }
}

// Writes the padding too. Grid: (padded binned pixels, images).
__global__ void bin_image(const float* particles, int height, int width, float* binned) {
    const int rows = height / 2, columns = width / 2, pitch = columns + 2 * kPad;
    const int size = (rows + 2 * kPad) * pitch, place = int(thread_number());
    if (place >= size) return;
    const int y = place / pitch - kPad, x = place % pitch - kPad;
    float value = 0;
    if (y >= 0 && y < rows && x >= 0 && x < columns) {
        const float* in = particles + (Index(blockIdx.y) * height + 2 * y) * width + 2 * x;
        value = compress_bin((in[0] + in[width]) + (in[1] + in[width + 1]));
    }
    binned[Index(blockIdx.y) * size + place] = value;
}

// Writes the padding too. Grid: (padded pixels, images).
__global__ void equalize(const float* images, int height, int width, int reach, int normalize,
                         float* out) {
    const int pitch = width + 2 * kPad, size = (height + 2 * kPad) * pitch,
              place = int(thread_number());
    if (place >= size) return;
    const int y = place / pitch - kPad, x = place % pitch - kPad;
    const float* in = images + Index(blockIdx.y) * size + kPad * pitch + kPad;
    float value = 0;
    if (y >= 0 && y < height && x >= 0 && x < width) {
        float count = 0, sum = 0, squares = 0;
        for (int j = greater(y - reach, 0); j <= lesser(y + reach, height - 1); ++j) {
            for (int i = greater(x - reach, 0); i <= lesser(x + reach, width - 1); ++i) {
                const float pixel = in[j * pitch + i];
                if (is_number(pixel)) count += 1, sum += pixel, squares += pixel * pixel;
            }
        }
        value = equalized(in[y * pitch + x], count, sum, squares, normalize);
    }
    out[Index(blockIdx.y) * size + place] = value;
}

}  // namespace thermopiv
