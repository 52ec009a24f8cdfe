// The refinement's stages for Python. The size of every array is checked here.
#include "../binding.h"

#include <nanobind/stl/array.h>

#include "../../core/refinement/stages.h"
#include "operations.h"

namespace thermopiv {

namespace baseline {
extern const RunStage refinement;
}
namespace avx2 {
extern const RunStage refinement;
}
namespace avx512 {
extern const RunStage refinement;
}

namespace {

constexpr int kSmallestGrid = 2;

RunStage stages([[maybe_unused]] const Engine& engine) {
#ifdef THERMOPIV_X86
    if (engine.instruction_set == InstructionSet::kAvx512) return avx512::refinement;
    if (engine.instruction_set == InstructionSet::kAvx2) return avx2::refinement;
#endif
    return baseline::refinement;
}

template <class T> T* data_of(nb::handle array, long long floats, const char* name) {
    if (array.is_none()) {
        require(floats == 0, name, "is missing");
        return nullptr;
    }
    const auto values = nb::cast<Array<T>>(array, false);
    require(static_cast<long long>(values.size()) == floats, name, "has the wrong size");
    return values.data();
}

bool reads_warped(int stage) { return stage <= kWeighPixels && stage != kFilterImages; }

// A solid has no shifts to regress on, and the first compliance has only the evidence.
bool may_lack(int stage, int input, const nb::tuple& inputs) {
    if (stage == kAdaptCompliance) return input > 0 && inputs[1].is_none();
    return input == 1 && (stage == kRegressMismatch || stage == kFindResidual);
}

// The caller's tuples keep the arrays alive.
void run(Engine& engine, int stage, nb::tuple inputs, nb::handle table, nb::tuple outputs,
         std::array<int, 3> grid) {
    const auto [pairs, rows, columns] = grid;
    require(stage >= 0 && stage < kStages, "stage", "is unknown");
    require(inputs.size() == kInputs && outputs.size() == kOutputs, "stage", "lacks arrays");
    require(pairs > 0 && lesser(rows, columns) >= kSmallestGrid, "the grid", "is too small");
    StageJob job = {{}, nullptr, {}, rows, columns, columns};
    if (reads_warped(stage)) {
        const auto warped = nb::cast<Pitched<const float>>(inputs[0], false);
        job.pitch = pitch_of(warped, pairs, rows, columns);
        job.in[0] = warped.data();
    }
    const int planes = stage < kJudgeEvidence ? 4 : 4 * kFinestPlanes;
    require((rows + 16LL) * (job.pitch + 16LL) < INT_MAX / planes, "the grid", "is too large");
    const StageSizes sizes = sizes_of(stage, rows, columns, job.pitch);
    const bool may_lack_table = stage == kMeasureRoughness || stage == kImproveKnots;
    if (!(may_lack_table && table.is_none()))
        job.table = data_of<const float>(table, sizes.table, "table");
    for (int k = reads_warped(stage); k < kInputs; ++k)
        if (!(inputs[k].is_none() && may_lack(stage, k, inputs)))
            job.in[k] = data_of<const float>(inputs[k], 1LL * pairs * sizes.in[k], "an input");
    for (int k = 0; k < kOutputs; ++k)
        job.out[k] = data_of<float>(outputs[k], 1LL * pairs * sizes.out[k], "an output");
    nb::gil_scoped_release unlocked;
    stages(engine)(engine.team, stage, job, pairs);
}

}  // namespace

void bind_refinement(nb::class_<Engine>& engine) {
    engine.def("run_stage", run, nb::arg(), nb::arg(), nb::arg().none(), nb::arg(), nb::arg());
}

}  // namespace thermopiv
