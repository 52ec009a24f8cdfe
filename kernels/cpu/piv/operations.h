// The PIV operations as plain data, between the binding and each instruction set's code.
// Arrays are contiguous and shaped as in backends/interface.py; the binding has checked them.
#pragma once

#include "../../core/layout.h"
#include "../team.h"

namespace thermopiv {

constexpr int kWidestVector = 16, kTallestStrip = 4;

enum class PixelType { kUint8, kUint16, kFloat32 };

struct Taps {
    const int* first;  // null for the identity
    const float* weights;
    int outputs, band;
};

struct WindowAxis {
    const int* starts;
    const float *taper, *overlap;
    int count, size, radius, fft_size;
};

struct Minimum {
    PixelType type;
    const void* frames;
    void* lowest;
    int count, pixels;
};

struct Prepare {
    PixelType type;
    const void *frames[2], *background;
    const unsigned char* mask;
    const float *prefilter, *compression;
    float *fine, *binned;  // null if not wanted
    int pairs, height, width;
    float cap;
    bool mask_each;  // one for each pair, not one for all
};

struct Equalize {
    const float* in;
    float* out;
    int images, height, width, reach;
    bool normalize;
};

struct Resample {
    const float* field;
    float* out;
    Taps down, across;
    int planes, rows, columns;
};

struct Deformation {
    const float *images, *shifts;
    Taps down;
    int pairs, height, width, shift_rows, order, strip;
};

struct Warp {
    Deformation deformation;
    float* out;
    int pitch;  // a multiple of kWidestVector
};

struct Windows {
    const float* warped;  // null if the deformation is yet to be made
    Deformation deformation;
    WindowAxis rows, columns;
    int pairs, height, width, pitch;
};

struct DoubleExposure {
    bool given;
    float along_x, along_y;
    const float* predicted;  // null for no shift
};

struct Correlate {
    Windows windows;
    const float* previous_peaks;
    const unsigned char* previous_flags;
    DoubleExposure exposure;
    float* peaks;
};

struct SearchSums {
    Windows windows;  // of one pair, without its images
    const float* total;
    DoubleExposure exposure;
    float* peaks;
};

struct Survey {
    Windows windows;
    float* out;
};

static inline int plane_length(const WindowAxis& rows, const WindowAxis& columns) {
    return (2 * rows.radius + 3) * (2 * columns.radius + 3) + kPlaneExtras;
}

struct Validate {
    const float *peaks, *predicted;
    const unsigned char* masked;
    float* field;
    unsigned char* flags;
    int pairs, rows, columns;
    float binning, threshold, noise, weak_spread;
    bool masked_each;  // one for each pair, not one for all
};

struct Fill {
    const float *field, *predicted;
    const unsigned char* flags;
    float* filled;
    unsigned char* filled_flags;
    int pairs, rows, columns, reach;
};

struct PivOperations {
    void (*minimum)(Team&, const Minimum&);
    void (*prepare)(Team&, const Prepare&);
    void (*resample)(Team&, const Resample&);
    void (*warp)(Team&, const Warp&);
    void (*correlate)(Team&, const Correlate&);
    void (*validate)(Team&, const Validate&);
    void (*fill)(Team&, const Fill&);
    void (*equalize)(Team&, const Equalize&);
    void (*scatter)(Team&, const Survey&);
    void (*add_planes)(Team&, const Survey&);
    void (*search_sums)(Team&, const SearchSums&);
};

}  // namespace thermopiv
