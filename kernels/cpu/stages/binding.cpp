// The stages for Python. The size of every array is checked here.
#include "../binding.h"

#include <nanobind/stl/array.h>

#include "../../core/stages.h"
#include "operations.h"

namespace thermopiv {

namespace baseline {
extern const RunStage stages;
}
namespace avx2 {
extern const RunStage stages;
}
namespace avx512 {
extern const RunStage stages;
}

namespace {

constexpr int kSmallestGrid = 2;  // of the refinement
constexpr int kMostPlanes = 16;   // in one array on the grid of vectors

RunStage runner([[maybe_unused]] const Engine& engine) {
#ifdef THERMOPIV_X86
    if (engine.instruction_set == InstructionSet::kAvx512) return avx512::stages;
    if (engine.instruction_set == InstructionSet::kAvx2) return avx2::stages;
#endif
    return baseline::stages;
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
// The marks are numbered after the inputs.
bool may_lack(int stage, int input, const nb::tuple& inputs) {
    if (stage == kAdaptCompliance) return input > 0 && inputs[1].is_none();
    if (stage == kMeasureRoughness || stage == kImproveKnots) return input == kWalls;
    if (stage == kKeepBand) return input == 4;
    if (stage == kEstimateNoise || stage == kAddBias) return input == 3;
    if (stage == kKeepHigher) return input == kInputs;
    if (stage == kJudgeFit) return input == kInputs + 1;
    return input == 1 && (stage == kRegressMismatch || stage == kFindResidual);
}

// The caller's tuples keep the arrays alive.
void run(Engine& engine, int stage, nb::tuple inputs, nb::handle table, nb::tuple outputs,
         std::array<int, 3> grid, std::array<int, kSteps> steps) {
    const auto [pairs, rows, columns] = grid;
    require(stage >= 0 && stage < kStages, "stage", "is unknown");
    require(inputs.size() == kInputs + kMarks && outputs.size() == kOutputs + 1, "stage",
            "lacks arrays");
    require(pairs > 0 && lesser(rows, columns) >= (stage <= kImproveKnots ? kSmallestGrid : 1),
            "the grid", "is too small");
    StageJob job = {};
    job.rows = rows, job.columns = job.pitch = columns;
    for (int k = 0; k < kSteps; ++k) {
        require(steps[k] >= 0 && steps[k] < INT_MAX / 16, "a step", "is negative or too large");
        job.steps[k] = steps[k];
    }
    require(stage != kCorrectPeaks || (steps[0] <= rows && steps[1] <= columns), "a step",
            "is beyond the grid");
    if (reads_warped(stage)) {
        const auto warped = nb::cast<Pitched<const float>>(inputs[0], false);
        job.pitch = pitch_of(warped, pairs, rows, columns);
        job.in[0] = warped.data();
    }
    const bool on_pixels = stage < kJudgeEvidence || stage == kMaskWindows || stage == kFindWalls;
    const int planes = on_pixels ? 4 : stage <= kImproveKnots ? 4 * kFinestPlanes : kMostPlanes;
    require((rows + 16LL) * (job.pitch + 16LL) < INT_MAX / planes, "the grid", "is too large");
    const StageSizes sizes = sizes_of(stage, job);
    job.table = data_of<const float>(table, sizes.table, "table");
    const auto take = [&, pairs = pairs](auto& pointer, int k, long long size) {
        using T = std::remove_reference_t<decltype(*pointer)>;
        if (inputs[k].is_none() && may_lack(stage, k, inputs)) return;
        const bool common = !inputs[k].is_none() && nb::len(nb::handle(inputs[k])) == 1;
        job.common |= common << k;
        pointer = data_of<T>(inputs[k], (common ? 1 : pairs) * size, "an input");
    };
    for (int k = reads_warped(stage); k < kInputs; ++k) take(job.in[k], k, sizes.in[k]);
    for (int k = 0; k < kMarks; ++k) take(job.marks[k], kInputs + k, sizes.marks[k]);
    for (int k = 0; k < kOutputs; ++k)
        job.out[k] = data_of<float>(outputs[k], 1LL * pairs * sizes.out[k], "an output");
    job.marks_out =
        data_of<unsigned char>(outputs[kOutputs], 1LL * pairs * sizes.marks_out, "an output");
    nb::gil_scoped_release unlocked;
    runner(engine)(engine.team, stage, job, pairs);
}

}  // namespace

void bind_stages(nb::class_<Engine>& engine) {
    engine.def("run_stage", run, nb::arg(), nb::arg(), nb::arg().none(), nb::arg(), nb::arg(),
               nb::arg());
}

}  // namespace thermopiv
