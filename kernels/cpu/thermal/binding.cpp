// The infrared operations for Python. Every shape is checked here.
#include "../binding.h"

#include <algorithm>

#include "../../core/filters.h"
#include "../../core/foil.h"
#include "../../core/radiometry.h"
#include "elementary.h"
#include "operations.h"

namespace thermopiv {

namespace baseline {
extern const ThermalOperations thermal;
}
namespace avx2 {
extern const ThermalOperations thermal;
}
namespace avx512 {
extern const ThermalOperations thermal;
}

namespace {

using Floats = Array<const float>;
using Doubles = Array<const double>;

const ThermalOperations& operations([[maybe_unused]] const Engine& engine) {
#ifdef THERMOPIV_X86
    if (engine.instruction_set == InstructionSet::kAvx512) return avx512::thermal;
    if (engine.instruction_set == InstructionSet::kAvx2) return avx2::thermal;
#endif
    return baseline::thermal;
}

template <class Job>
void run(Engine& engine, void (*ThermalOperations::*operation)(Team&, const Job&), const Job& job) {
    nb::gil_scoped_release unlocked;
    (operations(engine).*operation)(engine.team, job);
}

// The shape of the frames, which every other array is held to.
struct Batch {
    int frames, height, width;

    template <class A>
    explicit Batch(const A& images)
        : frames(extent(images, 0, "frames")),
          height(extent(images, 1, "frames")),
          width(extent(images, 2, "frames")) {
        require(1LL * height * greater(width, frames) < INT_MAX / 4, "frames", "is too large");
    }

    int pixels() const { return height * width; }

    template <class A> auto stack(const A& array, const char* name) const {
        return checked(array, {frames, height, width}, name);
    }

    template <class A> auto image(const A& array, const char* name) const {
        return checked(array, {height, width}, name);
    }

    // Its array outlives the call, since the caller holds the tuple that it is in.
    Field field(nb::handle item, bool may_vary, const char* name) const {
        const auto array = nb::cast<Doubles>(item, false);
        const bool varies = may_vary && extent(array, 0, name) > 1;
        const bool is_map = extent(array, 1, name) > 1 || extent(array, 2, name) > 1;
        return {
            checked(array, {varies ? frames : 1, is_map ? height : 1, is_map ? width : 1}, name),
            is_map, varies};
    }
};

void temperature(Engine& engine, Array<nb::ro> counts, nb::tuple sensor, Doubles conditions,
                 float coldest, float hottest, float fewest, float most, Array<float> kelvin,
                 Array<unsigned char> flags) {
    const Batch batch(counts);
    const auto type = counts.dtype();
    require(type == nb::dtype<unsigned char>() || type == nb::dtype<unsigned short>() ||
                type == nb::dtype<float>(),
            "counts", "must be uint8, uint16 or float32");
    require(sensor.size() == 5, "sensor", "must hold R, B, F, O and the emissivity");
    const auto field = [&](int k) { return batch.field(sensor[k], false, "sensor"); };
    run(engine, &ThermalOperations::temperature,
        {batch.stack(counts, "counts"), type.bits / 8, field(0), field(1), field(2), field(3),
         field(4), checked(conditions, {batch.frames, kConditions}, "conditions"), coldest, hottest,
         fewest, most, batch.stack(kelvin, "kelvin"), batch.stack(flags, "flags"), batch.frames,
         batch.pixels()});
}

void accumulate(Engine& engine, Floats frames, Array<double> count, Array<double> mean,
                Array<double> squares) {
    const Batch batch(frames);
    run(engine, &ThermalOperations::accumulate,
        {batch.stack(frames, "frames"), batch.image(count, "count"), batch.image(mean, "mean"),
         batch.image(squares, "squares"), batch.frames, batch.pixels()});
}

void median(Engine& engine, Floats frames, int size, Array<const unsigned char> only,
            Array<float> out) {
    const Batch batch(frames);
    require(size > 0 && size <= kLargestMedian && size % 2, "size", "must be odd, and up to 9");
    const unsigned char* listed = batch.image(only, "only");
    require(!listed || *std::max_element(listed, listed + batch.pixels()) <= 1, "only",
            "must hold 0 and 1");
    run(engine, &ThermalOperations::median,
        {batch.stack(frames, "frames"), listed, batch.stack(out, "out"), batch.frames, batch.height,
         batch.width, size});
}

void separable(Engine& engine, Floats frames, Floats along_y, Floats along_x, Array<float> out) {
    const Batch batch(frames);
    const int terms = extent(along_y, 0, "taps");
    const int y_length = extent(along_y, 1, "taps"), x_length = extent(along_x, 1, "taps");
    require(terms <= 2 && y_length % 2 && x_length % 2, "taps", "must be one or two odd rows");
    run(engine, &ThermalOperations::separable,
        {batch.stack(frames, "frames"), checked(along_y, {terms, y_length}, "taps"),
         checked(along_x, {terms, x_length}, "taps"), batch.stack(out, "out"), batch.frames,
         batch.height, batch.width, terms, y_length, x_length});
}

void balance(Engine& engine, Floats frames, nb::tuple foil, Floats conduction, Floats rate,
             nb::tuple terms, Array<unsigned char> flags) {
    const Batch batch(frames);
    require(foil.size() == kFoilFields, "foil", "has the wrong number of fields");
    require(terms.size() == kBalanceTerms, "terms", "has the wrong number of arrays");
    Field fields[kFoilFields];
    for (int k = 0; k < kFoilFields; ++k) fields[k] = batch.field(foil[k], true, "foil");
    float* outputs[kBalanceTerms];
    for (int k = 0; k < kBalanceTerms; ++k) {
        outputs[k] = batch.stack(nb::cast<Array<float>>(terms[k], false), "terms");
        require(outputs[k], "terms", "must hold arrays");
    }
    run(engine, &ThermalOperations::balance,
        {batch.stack(frames, "frames"), batch.stack(conduction, "conduction"),
         batch.stack(rate, "rate"), fields, outputs, batch.stack(flags, "flags"), batch.frames,
         batch.pixels()});
}

}  // namespace

void bind_thermal(nb::class_<Engine>& engine) {
    const auto needed = nb::arg().noconvert();
    const auto optional = nb::arg().noconvert().none();
    engine
        .def("temperature", temperature, needed, needed, needed, needed, needed, needed, needed,
             needed, needed)
        .def("accumulate", accumulate, needed, needed, needed, needed)
        .def("median", median, needed, needed, optional, needed)
        .def("separable", separable, needed, needed, needed, needed)
        .def("balance", balance, needed, needed, optional, optional, needed, needed);
}

}  // namespace thermopiv
