// Fetching from memory during work that needs none.
#pragma once

#include "../parallel.h"

namespace thermopiv {
namespace {

// Images outgrow the cache. Asked for all at once, their next rows would hold the core up as long
// as missing them does, so two runs of bytes are fetched a few lines at a time.
struct Lookahead {
    static constexpr int kLine = 64;  // bytes
    const void *first = nullptr, *second = nullptr;
    Index bytes = 0, done = 0;

    __attribute__((always_inline)) void fetch(int lines) {
        if (done >= bytes) return;
        for (int k = 0; k < lines; ++k, done += kLine) {
            __builtin_prefetch(static_cast<const char*>(first) + done, 0, 2);
            __builtin_prefetch(static_cast<const char*>(second) + done, 0, 2);
        }
    }
};

}  // namespace
}  // namespace thermopiv
