// Lambdas and typed scratch memory on top of Team.
#pragma once

#include <cstddef>

#include "team.h"

namespace thermopiv {
namespace {

using Index = std::ptrdiff_t;

constexpr int ceil_div(int a, int b) { return (a + b - 1) / b; }
constexpr int round_up(int a, int b) { return ceil_div(a, b) * b; }

// Hands out aligned pieces of scratch. With no memory behind it, it only adds up their sizes.
class Arena {
  public:
    explicit Arena(char* memory = nullptr) : memory_(memory) {}
    template <class T> T* take(Index count) {
        T* piece = memory_ ? reinterpret_cast<T*>(memory_ + used_) : nullptr;
        used_ += (count * sizeof(T) + 63) / 64 * 64;
        return piece;
    }
    std::size_t used() const { return used_; }

  private:
    char* memory_;
    std::size_t used_ = 0;
};

// Calls body(item, buffers) for each item; `lay_out(arena)` gives a thread's buffers.
template <class LayOut, class Body>
void parallel(Team& team, int items, LayOut lay_out, Body body) {
    Arena measure;
    lay_out(measure);
    const auto call = [&](int item, char* scratch) {
        Arena arena(scratch);
        auto buffers = lay_out(arena);
        body(item, buffers);
    };
    team.run(
        items, measure.used(),
        [](const void* context, int item, char* scratch) {
            (*static_cast<decltype(&call)>(context))(item, scratch);
        },
        &call);
}

template <class Body> void parallel(Team& team, int items, Body body) {
    parallel(team, items, [](Arena&) { return 0; }, [&](int item, int) { body(item); });
}

// Runs of rows: few for one thread, and enough for a team to share evenly.
struct Bands {
    int rows, height, count;
    Bands(const Team& team, int rows_, int each_thread, int least_height) : rows(rows_) {
        const int wanted = team.threads() == 1 ? 1 : team.threads() * each_thread;
        height = round_up(ceil_div(rows, wanted), least_height);
        count = ceil_div(rows, height);
    }
    int begin(int band) const { return band * height; }
    int end(int band) const { return (band + 1) * height < rows ? (band + 1) * height : rows; }
};

}  // namespace
}  // namespace thermopiv
