// The refinement's stages, between the binding and each instruction set's code.
#pragma once

#include "../../core/refinement/job.h"
#include "../team.h"

namespace thermopiv {

using RunStage = void (*)(Team&, int stage, const StageJob&, int pairs);

}  // namespace thermopiv
