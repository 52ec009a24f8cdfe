// What the bindings share: array types, their checks, and the choice of instruction set.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <climits>
#include <initializer_list>
#include <stdexcept>
#include <string>

#include "team.h"

namespace thermopiv {

namespace nb = nanobind;

// Arguments are never converted: a copy would be slow, and as an output it would be lost.
template <class... Traits> using Array = nb::ndarray<nb::device::cpu, nb::c_contig, Traits...>;
// Rows may lie further apart than they are wide, which keeps them out of each other's cache sets.
template <class T> using Pitched = nb::ndarray<nb::device::cpu, T, nb::ndim<4>>;

enum class InstructionSet { kBaseline, kAvx2, kAvx512 };

// A team of threads and the instruction set that it runs.
struct Engine {
    Engine(const std::string& instruction_set, int threads);
    InstructionSet instruction_set;
    Team team;
};

inline void require(bool holds, const char* name, const char* fault) {
    if (!holds) throw std::invalid_argument(std::string(name) + " " + fault);
}

template <class A> int extent(const A& array, int axis, const char* name) {
    require(int(array.ndim()) > axis, name, "has too few axes");
    require(array.shape(axis) > 0, name, "is empty");
    require(array.shape(axis) < INT_MAX / 4, name, "is too large");
    return int(array.shape(axis));
}

// The data of an array that must have this shape; null for None.
template <class A>
auto checked(const A& array, std::initializer_list<int> shape, const char* name) {
    if (!array.is_valid()) return decltype(array.data())(nullptr);
    require(array.ndim() == shape.size(), name, "has the wrong number of axes");
    int axis = 0;
    for (int size : shape)
        require(array.shape(axis++) == std::size_t(size), name, "has the wrong shape");
    return array.data();
}

template <class A> int pitch_of(const A& images, int pairs, int height, int width) {
    checked(images, {pairs, 2, height, width}, "warped");
    const auto pitch = images.stride(2);
    require(images.stride(3) == 1 && pitch >= width && pitch < INT_MAX &&
                images.stride(1) == height * pitch &&
                (pairs == 1 || images.stride(0) == 2 * height * pitch),
            "warped", "is not made of evenly spaced rows");
    return int(pitch);
}

void bind_piv(nb::class_<Engine>& engine);
void bind_stages(nb::class_<Engine>& engine);
void bind_thermal(nb::class_<Engine>& engine);

}  // namespace thermopiv
