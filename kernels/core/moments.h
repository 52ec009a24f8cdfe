// One pixel's mean, and then its squared deviations, over the frames in which it is finite.
#pragma once

#include "lanes.h"

namespace thermopiv {

TP_INLINE void add_value(double value, double& count, double& sum) {
    const bool finite = magnitude(value) < double(infinity());
    count += finite ? 1.0 : 0.0;
    sum += finite ? value : 0.0;
}

TP_INLINE void add_deviation(double value, double mean, double& squares) {
    const double deviation = magnitude(value) < double(infinity()) ? value - mean : 0.0;
    squares += deviation * deviation;
}

}  // namespace thermopiv
