// Kernels with known results and known faults, for testing the emulator itself.
extern __shared__ int scratch[];

// Gives each thread its turn, counted through the whole grid.
__global__ void take_turns(int* counter, int* turns) {
    const int block = (blockIdx.z * gridDim.y + blockIdx.y) * gridDim.x + blockIdx.x;
    turns[block * blockDim.x + threadIdx.x] = atomicAdd(counter, 1);
}

// Each thread reads what the one `apart` places on has written.
__global__ void pass_on(int apart, int wait, int* out) {
    scratch[threadIdx.x] = threadIdx.x;
    if (wait) __syncthreads();
    out[threadIdx.x] =
        scratch[threadIdx.x + apart < blockDim.x ? threadIdx.x + apart : threadIdx.x];
}

// `out` is (8, threads).
__global__ void cooperate(int* extremes, int* out) {
    const int me = threadIdx.x, threads = blockDim.x;
    out[me] = __shfl_xor_sync(0xffffffffu, me, 5);
    out[threads + me] = __shfl_down_sync(0xffffffffu, me, 3);
    out[2 * threads + me] = __shfl_up_sync(0xffffffffu, me, 3);
    out[3 * threads + me] =
        int(__shfl_sync(me % 32 < 16 ? 0xffffu : 0xffff0000u, 1.0 * me, me & 16));
    out[4 * threads + me] = __syncthreads_count(me % 3 == 0);
    out[5 * threads + me] = __syncthreads_or(me == 40);
    out[6 * threads + me] = __syncthreads_or(me < 0);
    out[7 * threads + me] = __syncthreads_and(me != 40);
    atomicMin(extremes, me + 7);
    atomicMax(extremes + 1, me);
    atomicCAS(extremes + 2, me - 100, me);
}

__global__ void diverge(int how) {
    if (how == 0 && threadIdx.x < 40) __syncthreads();
    if (how == 1 && threadIdx.x < 32) __syncthreads();
    if (how == 1 && threadIdx.x >= 32) __syncthreads();
    if (how == 2 && threadIdx.x != 3) __shfl_xor_sync(0xffffffffu, 0, 1);
    if (how == 3 && threadIdx.x < 16) __shfl_xor_sync(0xffffu, 0, 16);
}

// With no array, it reaches into shared memory.
__global__ void reach(int* array, int place, int write, int* out) {
    __syncthreads();
    int* target = (array ? array : scratch) + place;
    if (write) *target = 1;
    *out = *target;
}
