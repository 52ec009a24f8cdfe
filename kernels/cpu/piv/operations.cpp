// Built once for each instruction set, with THERMOPIV_ISA as its name.
#include "operations.h"

#include "correlate.h"
#include "ensemble.h"
#include "equalize.h"
#include "minimum.h"
#include "prepare.h"
#include "resample.h"
#include "scatter.h"
#include "validate.h"
#include "warp.h"

namespace thermopiv::THERMOPIV_ISA {

extern const PivOperations piv = {minimum, prepare,  resample, warp,       correlate,  validate,
                                  fill,    equalize, scatter,  add_planes, search_sums};

}  // namespace thermopiv::THERMOPIV_ISA
