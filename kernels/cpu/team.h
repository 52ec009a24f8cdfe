// Threads that share the items of one operation, each with scratch memory of its own.
#pragma once

#include <cstddef>

namespace thermopiv {

// Defined out of line: code built for one instruction set must not instantiate standard
// templates, which the linker would share with the others.
class Team {
  public:
    using Body = void (*)(const void* context, int item, char* scratch);

    explicit Team(int threads);
    ~Team();
    Team(const Team&) = delete;
    Team& operator=(const Team&) = delete;

    int threads() const;

    // Returns when every item is done. Scratch is aligned to 64 bytes and not cleared.
    void run(int items, std::size_t scratch_bytes, Body body, const void* context);

  private:
    struct State;
    State* state_;
};

}  // namespace thermopiv
