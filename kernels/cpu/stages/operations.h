// The stages, between the binding and each instruction set's code.
#pragma once

#include "../../core/stage.h"
#include "../team.h"

namespace thermopiv {

using RunStage = void (*)(Team&, int stage, const StageJob&, int pairs);

}  // namespace thermopiv
