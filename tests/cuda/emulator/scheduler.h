// What a kernel asks of the scheduler.
#pragma once

struct uint3 {
    unsigned x, y, z;
};

extern uint3 threadIdx, blockIdx, blockDim, gridDim;
constexpr int warpSize = 32;

namespace emulator {

// `site` is the file and line: threads that wait at different ones have diverged.
int count_at_barrier(const char* site, bool predicate);
unsigned long long exchange(const char* site, unsigned mask, unsigned long long bits, int source);

}  // namespace emulator
