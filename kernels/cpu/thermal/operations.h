// The infrared operations as plain data, between the binding and each instruction set's code.
// Arrays are contiguous and shaped as in backends/thermal_inputs.py; the binding has checked them.
#pragma once

#include "../team.h"

namespace thermopiv {

// A number or a map, for all frames or for each.
struct Field {
    const double* values;
    bool is_map, varies;
};

struct Temperature {
    const void* counts;
    int count_bytes;  // 1 and 2 are unsigned, and 4 is float
    Field r, b, f, o, emissivity;
    const double* conditions;
    float coldest, hottest, fewest, most;
    float* kelvin;
    unsigned char* flags;
    int frames, pixels;
};

struct Accumulate {
    const float* images;
    double *count, *mean, *squares;
    int frames, pixels;
};

struct Median {
    const float* images;
    const unsigned char* only;
    float* out;
    int frames, height, width, size;
};

struct Separable {
    const float *images, *along_y, *along_x;
    float* out;
    int frames, height, width, terms, y_length, x_length;
};

struct Balance {
    const float *images, *conduction, *rate;
    const Field* foil;
    float* const* terms;
    unsigned char* flags;
    int frames, pixels;
};

struct ThermalOperations {
    void (*temperature)(Team&, const Temperature&);
    void (*accumulate)(Team&, const Accumulate&);
    void (*median)(Team&, const Median&);
    void (*separable)(Team&, const Separable&);
    void (*balance)(Team&, const Balance&);
};

}  // namespace thermopiv
