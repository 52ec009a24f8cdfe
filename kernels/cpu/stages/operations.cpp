// Built once for each instruction set, with THERMOPIV_ISA as its name.
#include "operations.h"

#include "../../core/stages.h"
#include "crew.h"

namespace thermopiv::THERMOPIV_ISA {
namespace {

template <int Stage = 0> void run(Team& team, int stage, const StageJob& job, int pairs) {
    if constexpr (Stage < kStages) {
        if (stage != Stage) return run<Stage + 1>(team, stage, job, pairs);
        Crew crew{team};
        for (int pair = 0; pair < pairs; ++pair) run_stage<Stage>(crew, job, pair);
    }
}

}  // namespace

extern const RunStage stages = run;

}  // namespace thermopiv::THERMOPIV_ISA
