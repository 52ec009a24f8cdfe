// Stacks that take turns on one thread of the host.
#pragma once

#include <sys/mman.h>
#include <ucontext.h>

#include <cstddef>
#include <cstdlib>

#ifdef EMULATOR_SANITIZE
#include <sanitizer/asan_interface.h>
#include <sanitizer/common_interface_defs.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size)
#define ASAN_UNPOISON_MEMORY_REGION(start, size)
#endif

// swapcontext makes a system call at every switch, so it is only the fallback.
#if defined(__x86_64__) && !defined(EMULATOR_PORTABLE)
#define EMULATOR_OWN_SWITCH
#endif

namespace emulator {

class Fiber {
  public:
    // `body` must call `entered` first, and never return.
    Fiber(void (*body)(), int number) {
        void* memory = mmap(nullptr, kGuard + kStack, PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (memory == MAP_FAILED || mprotect(memory, kGuard, PROT_NONE)) std::abort();
        stack_ = static_cast<char*>(memory) + kGuard;
        // Staggered, or the tops of all stacks would share a few sets of the cache.
        const std::size_t size = kStack - number % 64 * 448;
#ifdef EMULATOR_OWN_SWITCH
        void** top = reinterpret_cast<void**>(stack_ + size);
        top[-2] = reinterpret_cast<void*>(body);  // entered as if by a call
        own_ = top - 2;
#else
        getcontext(&own_);
        own_.uc_stack.ss_sp = stack_;
        own_.uc_stack.ss_size = size;
        own_.uc_link = nullptr;
        makecontext(&own_, body, 0);
#endif
    }

    Fiber(const Fiber&) = delete;

    ~Fiber() {
        ASAN_UNPOISON_MEMORY_REGION(stack_, kStack);
        munmap(stack_ - kGuard, kGuard + kStack);
    }

    void resume() {
#ifdef EMULATOR_SANITIZE
        void* frames;
        __sanitizer_start_switch_fiber(&frames, stack_, kStack);
        swap(caller_, own_);
        __sanitizer_finish_switch_fiber(frames, nullptr, nullptr);
#else
        swap(caller_, own_);
#endif
    }

    void suspend() {
#ifdef EMULATOR_SANITIZE
        __sanitizer_start_switch_fiber(&frames_, caller_stack_, caller_size_);
#endif
        swap(own_, caller_);
        entered();
    }

    void entered() {
#ifdef EMULATOR_SANITIZE
        __sanitizer_finish_switch_fiber(frames_, &caller_stack_, &caller_size_);
#endif
    }

  private:
    static constexpr std::size_t kGuard = 64 << 10, kStack = 192 << 10;

#ifdef EMULATOR_OWN_SWITCH
    using Context = void*;
    // Inline, since a call that returns elsewhere spoils the prediction of every later return.
    // The compiler saves what it needs, given the clobbers; the 128 bytes are its red zone.
    __attribute__((always_inline)) static void swap(Context& from, Context& to) {
        void *save = &from, *load = to;
        asm volatile(
            "lea -128(%%rsp), %%rsp; push %%rbp; lea 1f(%%rip), %%rax; push %%rax\n"
            "mov %%rsp, (%0); mov %1, %%rsp; pop %%rax; jmp *%%rax\n"
            "1: pop %%rbp; lea 128(%%rsp), %%rsp"
            : "+D"(save), "+S"(load)
            :
            : "rax", "rbx", "rcx", "rdx", "r8", "r9", "r10", "r11", "r12", "r13", "r14", "r15",
              "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9",
              "xmm10", "xmm11", "xmm12", "xmm13", "xmm14", "xmm15", "memory", "cc");
    }
#else
    using Context = ucontext_t;
    static void swap(Context& from, Context& to) { swapcontext(&from, &to); }
#endif

    Context own_, caller_;
    char* stack_;
#ifdef EMULATOR_SANITIZE
    void* frames_ = nullptr;
    const void* caller_stack_;
    std::size_t caller_size_;
#endif
};

}  // namespace emulator
