// Runs a grid: one block at a time, each of its threads a fiber.
//
// A warp runs on to the next barrier before any other starts, and a thread to its next shuffle.
// That is as far apart as CUDA lets them drift, so a missing barrier shows in one of the orders.
#include "scheduler.h"

#include <cstdio>
#include <cstring>

#include "fiber.h"

uint3 threadIdx, blockIdx, blockDim, gridDim;

// The linker makes every `extern __shared__` array a name for this one.
extern "C" {
alignas(64) unsigned char emulator_shared[512 << 10];
}

namespace emulator {
namespace {

constexpr int kMostThreads = 1024;
constexpr unsigned kSharedGuard = 1024;  // bytes

enum Order { kForward, kReverse, kShuffled };
enum State { kReady, kAtShuffle, kAtBarrier, kExited };

struct Thread {
    State state;
    Fiber* fiber;
    const char* site;
    unsigned mask;
    int source;
    unsigned long long given, received;
};

Thread threads[kMostThreads], *running;
// A thread that exits hands its fiber on, so a kernel without barriers needs only one.
Fiber* idle[kMostThreads];
int idle_count, fiber_count;

void (*kernel)(void**);
void** arguments;
Order order;
unsigned long long random_state;
char fault[512];

template <class... Values> bool fail(const char* format, Values... values) {
    const int length = std::snprintf(fault, sizeof fault, "block (%u, %u, %u): ", blockIdx.x,
                                     blockIdx.y, blockIdx.z);
    std::snprintf(fault + length, sizeof fault - length, format, values...);
    return false;
}

void arrange(unsigned* places, unsigned count) {
    for (unsigned k = 0; k < count; ++k) places[k] = order == kReverse ? count - 1 - k : k;
    for (unsigned k = count; order == kShuffled && k > 1; --k) {
        random_state = random_state * 6364136223846793005ull + 1442695040888963407ull;
        const unsigned other = (random_state >> 32) * k >> 32, held = places[k - 1];
        places[k - 1] = places[other];
        places[other] = held;
    }
}

__attribute__((always_inline)) inline void wait(State state, const char* site) {
    running->state = state;
    running->site = site;
    running->fiber->suspend();
}

void fiber_body() {
    running->fiber->entered();
    for (;;) {
        kernel(arguments);
        wait(kExited, "the end of the kernel");
    }
}

__attribute__((always_inline)) inline void advance(Thread& thread) {
    if (!thread.fiber)
        thread.fiber = idle_count ? idle[--idle_count] : new Fiber(fiber_body, fiber_count++);
    running = &thread;
    threadIdx.x = &thread - threads;
    thread.fiber->resume();
    if (thread.state != kExited) return;
    idle[idle_count++] = thread.fiber;
    thread.fiber = nullptr;
}

bool together(const Thread& a, const Thread& b) {
    return a.state == b.state && (a.site == b.site || !std::strcmp(a.site, b.site));
}

// Completes the shuffle at which `first` waits, if all that it names have come.
bool complete_shuffle(Thread* warp, unsigned lanes, const Thread& first) {
    const unsigned mask = first.mask;
    const auto named = [&](unsigned lane) { return lane < lanes && mask >> lane & 1; };
    for (unsigned lane = 0; lane < lanes; ++lane)
        if (named(lane) &&
            !(together(warp[lane], first) && warp[lane].mask == mask && named(warp[lane].source)))
            return false;
    if (!named(&first - warp)) return false;
    for (unsigned lane = 0; lane < lanes; ++lane) {
        if (!named(lane)) continue;
        warp[lane].received = warp[warp[lane].source].given;
        warp[lane].state = kReady;
    }
    return true;
}

bool run_warp(Thread* warp, unsigned lanes) {
    unsigned places[warpSize];
    arrange(places, lanes);
    for (;;) {
        for (unsigned k = 0; k < lanes; ++k)
            if (warp[places[k]].state == kReady) advance(warp[places[k]]);
        bool moved = false;
        const Thread* stuck = nullptr;
        for (unsigned lane = 0; lane < lanes; ++lane) {
            if (warp[lane].state != kAtShuffle) continue;
            if (complete_shuffle(warp, lanes, warp[lane]))
                moved = true;
            else
                stuck = &warp[lane];
        }
        if (moved) continue;
        return !stuck || fail("the warp diverges from the mask of the shuffle at %s", stuck->site);
    }
}

bool run_block() {
    const unsigned count = blockDim.x, warps = (count + warpSize - 1) / warpSize;
    for (unsigned k = 0; k < count; ++k) threads[k].state = kReady;
    for (;;) {
        unsigned places[kMostThreads / warpSize];
        arrange(places, warps);
        for (unsigned k = 0; k < warps; ++k) {
            const unsigned first = places[k] * warpSize, left = count - first;
            if (!run_warp(threads + first, left < warpSize ? left : warpSize)) return false;
        }
        unsigned long long votes = 0;
        for (unsigned k = 0; k < count; ++k) {
            if (!together(threads[k], threads[0]))
                return fail("a barrier diverges: thread 0 is at %s, and thread %u at %s",
                            threads[0].site, k, threads[k].site);
            votes += threads[k].given;
        }
        if (threads[0].state == kExited) return true;
        for (unsigned k = 0; k < count; ++k) threads[k].state = kReady, threads[k].received = votes;
    }
}

// As floats these are +7e7 and -7e7 in turn: neither a minimum nor a test for NaN hides them.
alignas(64) unsigned char garbage[sizeof emulator_shared];

bool run_block_on_garbage(unsigned shared) {
    const unsigned long long pattern = 0xcc8583b04c8583b0;
    if (!garbage[0])
        for (unsigned k = 0; k < sizeof garbage; k += 8) std::memcpy(garbage + k, &pattern, 8);
#ifdef EMULATOR_SANITIZE
    std::memcpy(emulator_shared, garbage, shared);
    return run_block();
#else
    std::memcpy(emulator_shared, garbage, shared + kSharedGuard);
    return run_block() && (!std::memcmp(emulator_shared + shared, garbage + shared, kSharedGuard) ||
                           fail("a write beyond the %u bytes of shared memory", shared));
#endif
}

// CuPy compiles with -ftz=true.
struct FlushToZero {
#ifdef __x86_64__
    const unsigned before = __builtin_ia32_stmxcsr();
    FlushToZero() { __builtin_ia32_ldmxcsr(before | 0x8040); }
    ~FlushToZero() { __builtin_ia32_ldmxcsr(before); }
#endif
};

}  // namespace

int count_at_barrier(const char* site, bool predicate) {
    running->given = predicate;
    wait(kAtBarrier, site);
    return int(running->received);
}

unsigned long long exchange(const char* site, unsigned mask, unsigned long long bits, int source) {
    running->mask = mask;
    running->given = bits;
    running->source = source;
    wait(kAtShuffle, site);
    return running->received;
}

// Gives null, or what went wrong. One launch at a time.
extern "C" __attribute__((visibility("default"))) const char* emulator_launch(
    void (*entry)(void**), void** values, const uint3* grid, unsigned block, unsigned shared,
    Order wanted, unsigned seed) {
    kernel = entry, arguments = values, order = wanted, random_state = seed;
    gridDim = *grid, blockDim = {block, 1, 1};
    [[maybe_unused]] const FlushToZero flushing;
    ASAN_UNPOISON_MEMORY_REGION(emulator_shared, shared);
    ASAN_POISON_MEMORY_REGION(emulator_shared + shared, sizeof emulator_shared - shared);

    const unsigned blocks = grid->x * grid->y * grid->z;
    unsigned* places = new unsigned[blocks];
    arrange(places, blocks);
    bool well = true;
    for (unsigned k = 0; well && k < blocks; ++k) {
        const unsigned place = places[k];
        blockIdx = {place % grid->x, place / grid->x % grid->y, place / grid->x / grid->y};
        well = run_block_on_garbage(shared);
    }
    delete[] places;
    for (Thread& thread : threads) {  // those that a fault left waiting
        delete thread.fiber;
        thread.fiber = nullptr;
    }
    return well ? nullptr : fault;
}

}  // namespace emulator
