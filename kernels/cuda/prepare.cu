// From raw frames to spline coefficients. An image is one exposure of one pair.
#include "../core/conditioning.h"
#include "../core/layout.h"
#include "team.h"

namespace thermopiv {

// One block's pixels. backends/cuda/operations.py sizes the grid and shared memory from these.
constexpr int kFloorWidth = 96, kFloorHeight = 70, kFloorThreads = 128;
constexpr int kTileWidth = 64, kTileHeight = 32;  // of the prefilter
constexpr int kEqualizedRun = 1024;

template <class Pixel> struct Frame {
    const Pixel *pixels, *background;
    const unsigned char* mask;
    int height, width;

    // Less its background; infinite where it is masked, not finite or beyond the image.
    // With no early return, the loads of several pixels can be under way at once.
    __device__ float at(int y, int x) const {
        const bool inside = unsigned(y) < unsigned(height) && unsigned(x) < unsigned(width);
        const int place = inside ? y * width + x : 0;
        const float pixel = pixels[place], below = background ? background[place] : 0;
        const bool masked = mask && mask[place];
        const float value = background ? usable_value(pixel, below) : usable_value(pixel);
        return inside && !masked ? value : infinity();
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

constexpr int kHalo = 2 * kFloorReach;

// The least or greatest of every kHalo + 1 successive values of a line, by van Herk's method: each
// span is the end of one run of kHalo and the start of the next. It makes whole runs of results,
// and reads a value before it stores that place's result, so a line may be overwritten.
template <bool Least, class Load, class Store>
TP_INLINE void slide(int results, Load load, Store store) {
    const auto pick = [](float a, float b) { return Least ? fminf(a, b) : fmaxf(a, b); };
    float ends[kHalo], next[kHalo];
    TP_UNROLL
    for (int k = 0; k < kHalo; ++k) next[k] = load(k);
#pragma unroll 1
    for (int first = 0; first < results; first += kHalo) {
        ends[kHalo - 1] = next[kHalo - 1];
        TP_UNROLL
        for (int k = kHalo - 2; k >= 0; --k) ends[k] = pick(next[k], ends[k + 1]);
        TP_UNROLL
        for (int k = 0; k < kHalo; ++k) next[k] = load(first + kHalo + k);
        float start = next[0];
        TP_UNROLL
        for (int k = 0; k < kHalo; ++k) {
            if (k > 0) start = pick(start, next[k]);
            store(first + k, pick(ends[k], start));
        }
    }
}

// Subtracts the opening and applies the gain. Grid: (tiles across, tiles down, images).
// A thread erodes a column, erodes and dilates a row, and dilates a column, all in one tile.
template <class Pixel>
__global__ void remove_floor(const Pixel* a, const Pixel* b, const Pixel* background,
                             const unsigned char* mask, int mask_step, int height, int width,
                             const float* filters, float* particles) {
    constexpr int kRows = kFloorHeight + kHalo;
    constexpr int kPitch = kFloorThreads + 1;  // odd, so that a column lies in every bank
    static_assert(kFloorHeight % kHalo == 0 && kRows <= kFloorThreads &&
                      kFloorWidth + 2 * kHalo <= kFloorThreads / kHalo * kHalo,
                  "the tile must hold whole runs, and each line needs a thread");
    const Frame<Pixel> frame =
        frame_of(blockIdx.z, a, b, background, mask, mask_step, height, width);
    const int top = blockIdx.y * kFloorHeight, left = blockIdx.x * kFloorWidth, own = threadIdx.x;
    float *column = shared_memory + own, *row = shared_memory + own * kPitch;

    slide<true>(
        kRows, [&](int y) { return frame.at(top - kHalo + y, left - kHalo + own); },
        [&](int y, float low) { column[y * kPitch] = low; });
    __syncthreads();
    if (own < kRows) {
        const auto along = [&](int x) { return row[x]; };
        const bool in_image = unsigned(top - kFloorReach + own) < unsigned(height);
        slide<true>(kFloorWidth + kHalo, along, [&](int x, float low) {
            const bool inside = in_image && unsigned(left - kFloorReach + x) < unsigned(width);
            row[x] = inside ? low : -infinity();
        });
        slide<false>(kFloorWidth, along, [&](int x, float high) { row[x] = high; });
    }
    __syncthreads();
    if (own >= lesser(kFloorWidth, width - left)) return;
    slide<false>(
        kFloorHeight, [&](int y) { return column[y * kPitch]; },
        [&](int y, float floor) { column[y * kPitch] = frame.at(top + y, left + own) - floor; });
    // Apart, since the branches of a division would keep the loads above from overlapping.
    const Treatment treatment = reinterpret_cast<const Treatment*>(filters)[blockIdx.z];
    float* out = particles + (Index(blockIdx.z) * height + top) * width + left + own;
    for (int y = 0; y < lesser(kFloorHeight, height - top); ++y)
        out[y * width] =
            compressed_particle(treatment, scaled_particle(treatment, column[y * kPitch]));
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

// Writes the padding too. Grid: (padded rows x runs, images). A block sums down the columns of its
// run and the margins into shared memory, and from there along the row.
__global__ void equalize(const float* images, int height, int width, int reach, int normalize,
                         float* out) {
    struct Sums {
        float count, sum, squares;
    };
    const int pitch = width + 2 * kPad, rows = height + 2 * kPad;
    const int y = int(blockIdx.x % rows) - kPad;
    const int start = int(blockIdx.x / rows) * kEqualizedRun - kPad,
              stop = lesser(start + kEqualizedRun, width + kPad), left = greater(start - reach, 0);
    const Index origin = (Index(blockIdx.y) * rows + kPad) * pitch + kPad;
    const float* in = images + origin;
    Sums* columns = reinterpret_cast<Sums*>(shared_memory);

    for (int x = left + threadIdx.x; x < lesser(stop + reach, width); x += blockDim.x) {
        Sums down = {};
        for (int j = greater(y - reach, 0); j <= lesser(y + reach, height - 1); ++j) {
            const float pixel = in[j * pitch + x];
            if (is_number(pixel)) down.count += 1, down.sum += pixel, down.squares += pixel * pixel;
        }
        columns[x - left] = down;
    }
    __syncthreads();
    for (int x = start + int(threadIdx.x); x < stop; x += blockDim.x) {
        float value = 0;
        if (y >= 0 && y < height && x >= 0 && x < width) {
            Sums box = {};
            for (int i = greater(x - reach, 0); i <= lesser(x + reach, width - 1); ++i) {
                const Sums down = columns[i - left];
                box.count += down.count, box.sum += down.sum, box.squares += down.squares;
            }
            value = equalized(in[y * pitch + x], box.count, box.sum, box.squares, normalize);
        }
        out[origin + y * pitch + x] = value;
    }
}

}  // namespace thermopiv
