// The heated thin foil's balance at one pixel; see backends/thermal.py.
#pragma once

#include "lanes.h"

namespace thermopiv {

constexpr double kStefanBoltzmann = 5.670374419e-8;

enum BalanceFlag { kNearFluid = 1, kMissing = 2 };

enum FoilField {
    kHeatFlux,
    kFluidTemperature,
    kAmbientTemperature,
    kEmissivity,
    kRadiatingSides,
    kBackCoefficient,
    kHeatCapacity,
    kResistance,
    kThreshold,
    kFoilFields
};

enum BalanceTerm { kH, kConvection, kRadiation, kBackLoss, kStorage, kWall, kBalanceTerms };

// `foil(field)` gives an input, and `put(term, value)` takes a result. Returns the flags.
template <class Foil, class Put>
TP_INLINE int balance_pixel(double seen, double conduction, double rate, Foil foil, Put put) {
    const double ambient = foil(kAmbientTemperature), threshold = foil(kThreshold);
    const double fourth_powers =
        (seen - ambient) * (seen + ambient) * (seen * seen + ambient * ambient);
    const double radiation =
        foil(kRadiatingSides) * foil(kEmissivity) * kStefanBoltzmann * fourth_powers;
    const double back_loss = foil(kBackCoefficient) * (seen - ambient);
    const double storage = foil(kHeatCapacity) * rate;
    const double passed_on = foil(kHeatFlux) - radiation;
    const double convection = passed_on - back_loss + conduction - storage;
    const double wall = seen - passed_on * foil(kResistance);
    const double excess = wall - foil(kFluidTemperature);

    const double unless_missing = 0 * convection + 0 * excess + 0 * threshold;  // else NaN
    const double margin = magnitude(excess) - greater(threshold, 0.0) + unless_missing;
    put(kH, float(margin > 0 ? convection / excess : double(not_a_number())));
    put(kConvection, float(convection));
    put(kRadiation, float(radiation));
    put(kBackLoss, float(back_loss));
    put(kStorage, float(storage));
    put(kWall, float(wall));
    return (margin <= 0 ? kNearFluid : 0) | (is_number(margin) ? 0 : kMissing);
}

}  // namespace thermopiv
