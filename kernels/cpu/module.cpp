// The extension module. Built for the baseline instruction set, so that it loads everywhere.
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <utility>
#include <vector>

#include "binding.h"

namespace thermopiv {
namespace {

// Best first.
std::vector<std::pair<std::string, InstructionSet>> supported() {
    std::vector<std::pair<std::string, InstructionSet>> sets;
#ifdef THERMOPIV_X86
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"))
        sets.emplace_back("avx512", InstructionSet::kAvx512);
    if (avx2) sets.emplace_back("avx2", InstructionSet::kAvx2);
#endif
#ifdef __aarch64__
    sets.emplace_back("neon", InstructionSet::kBaseline);
#else
    sets.emplace_back("baseline", InstructionSet::kBaseline);
#endif
    return sets;
}

InstructionSet named(const std::string& wanted) {
    for (const auto& [name, set] : supported())
        if (name == wanted) return set;
    throw std::invalid_argument("this processor has no instruction set " + wanted);
}

}  // namespace

Engine::Engine(const std::string& name, int threads)
    : instruction_set(named(name)), team(threads) {}

}  // namespace thermopiv

NB_MODULE(_native, module) {
    using namespace thermopiv;
    nb::set_leak_warnings(false);  // a daemon thread may hold an engine at exit
    module.def("instruction_sets", [] {
        std::vector<std::string> names;
        for (const auto& set : supported()) names.push_back(set.first);
        return names;
    });
    nb::class_<Engine> engine(module, "Engine");
    engine.def(nb::init<const std::string&, int>());
    bind_piv(engine);
    bind_stages(engine);
    bind_thermal(engine);
}
