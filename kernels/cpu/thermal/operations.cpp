// Built once for each instruction set, with THERMOPIV_ISA as its name.
#include "operations.h"

#include "filters.h"
#include "pixelwise.h"
#include "temperature.h"

namespace thermopiv::THERMOPIV_ISA {

extern const ThermalOperations thermal = {temperature, accumulate, median, separable, balance};

}  // namespace thermopiv::THERMOPIV_ISA
