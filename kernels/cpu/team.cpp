#include "team.h"

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace thermopiv {
namespace {

constexpr std::size_t kAlignment = 64;

// Operations follow each other within microseconds, which is less than waking a thread takes.
constexpr int kYieldsBeforeSleep = 400;

class Scratch {
  public:
    void reserve(std::size_t bytes) {
#ifdef __SANITIZE_ADDRESS__
        capacity_ = 0;  // an exact fit, so that any overrun is seen
#endif
        if (memory_ && bytes <= capacity_) return;
        memory_.reset(new char[bytes + kAlignment]);
        capacity_ = bytes;
    }
    char* get() const {
        return memory_.get() + -reinterpret_cast<std::uintptr_t>(memory_.get()) % kAlignment;
    }

  private:
    std::unique_ptr<char[]> memory_;
    std::size_t capacity_ = 0;
};

}  // namespace

struct Team::State {
    std::vector<std::thread> helpers;
    std::vector<Scratch> scratch;
    std::mutex one_run, mutex;
    std::condition_variable changed;
    std::atomic<unsigned> round{0};
    std::atomic<int> next{0}, busy{0};
    bool closing = false;
    int items = 0;
    Body body = nullptr;
    const void* context = nullptr;

    template <class Ready> void wait(Ready ready) {
        for (int k = 0; k < kYieldsBeforeSleep; ++k) {
            if (ready()) return;
            std::this_thread::yield();
        }
        std::unique_lock<std::mutex> lock(mutex);
        changed.wait(lock, ready);
    }

    void announce() {
        {
            std::lock_guard<std::mutex> lock(mutex);
        }
        changed.notify_all();
    }

    void work(int member) {
        for (int item; (item = next++) < items;) body(context, item, scratch[member].get());
    }

    void serve(int member) {
        for (unsigned seen = 0;; ++seen) {
            wait([&] { return round != seen; });
            if (closing) return;
            work(member);
            if (--busy == 0) announce();
        }
    }
};

Team::Team(int threads) : state_(new State) {
    state_->scratch.resize(std::max(threads, 1));
    try {
        for (int member = 1; member < threads; ++member)
            state_->helpers.emplace_back(&State::serve, state_, member);
    } catch (const std::system_error&) {
        // The system limits threads: go on with those that started.
    }
}

Team::~Team() {
    state_->closing = true;
    ++state_->round;
    state_->announce();
    for (std::thread& helper : state_->helpers) helper.join();
    delete state_;
}

int Team::threads() const { return int(state_->helpers.size()) + 1; }

void Team::run(int items, std::size_t scratch_bytes, Body body, const void* context) {
    State& s = *state_;
    std::lock_guard<std::mutex> lock(s.one_run);
    for (Scratch& scratch : s.scratch) scratch.reserve(scratch_bytes);
    s.items = items;
    s.body = body;
    s.context = context;
    s.next = 0;
    if (s.helpers.empty() || items < 2) return s.work(0);
    s.busy = int(s.helpers.size());
    ++s.round;
    s.announce();
    s.work(0);
    s.wait([&] { return s.busy == 0; });
}

}  // namespace thermopiv
