// Reductions over a team: a run of threads in a block, whose size is a power of two.
#pragma once

#include "../core/lanes.h"

// All shared memory is dynamic, so the launcher knows every byte and can opt in above 48 KiB.
extern __shared__ float shared_memory[];

namespace thermopiv {

using Index = long long;

constexpr int kWarp = 32;
constexpr int kMostReduced = 8;  // values in one reduction

struct Team {
    int size, rank;
    float* exchange;  // shared: kMostReduced floats for each warp of the block
};

TP_INLINE Team team_of(int size) { return {size, int(threadIdx.x % unsigned(size)), shared_memory}; }

// The shared memory that reductions leave free.
TP_INLINE float* after_exchange() { return shared_memory + blockDim.x / kWarp * kMostReduced; }

// Gives every member the same result, in a fixed order. The whole block must call it.
// `fold(a, b)` folds b into a, and must not depend on which is which.
template <int N, class Fold>
TP_INLINE void reduce(const Team& team, float (&values)[N], Fold fold) {
    static_assert(N <= kMostReduced, "the exchange has no room");
    float other[N];
    for (int apart = 1; apart < lesser(team.size, kWarp); apart *= 2) {
        TP_UNROLL
        for (int k = 0; k < N; ++k) other[k] = __shfl_xor_sync(0xffffffffu, values[k], apart);
        fold(values, other);
    }
    if (team.size <= kWarp) return;
    if (threadIdx.x % kWarp == 0) {
        TP_UNROLL
        for (int k = 0; k < N; ++k)
            team.exchange[threadIdx.x / kWarp * kMostReduced + k] = values[k];
    }
    __syncthreads();
    const float* warps = team.exchange + (threadIdx.x - team.rank) / kWarp * kMostReduced;
    TP_UNROLL
    for (int k = 0; k < N; ++k) values[k] = warps[k];
    for (int warp = 1; warp < team.size / kWarp; ++warp) {
        TP_UNROLL
        for (int k = 0; k < N; ++k) other[k] = warps[warp * kMostReduced + k];
        fold(values, other);
    }
    __syncthreads();  // before the next reduction writes the exchange
}

template <int N> TP_INLINE void add_up(const Team& team, float (&values)[N]) {
    reduce(team, values, [](float (&a)[N], const float (&b)[N]) {
        TP_UNROLL
        for (int k = 0; k < N; ++k) a[k] += b[k];
    });
}

TP_INLINE Index thread_number() { return Index(blockIdx.x) * blockDim.x + threadIdx.x; }

}  // namespace thermopiv
