// The PIV operations for Python. Every shape and every index in a table is checked here.
#include "../binding.h"

#include <algorithm>

#include "../../core/layout.h"
#include "operations.h"

namespace thermopiv {

namespace baseline {
extern const PivOperations piv;
}
namespace avx2 {
extern const PivOperations piv;
}
namespace avx512 {
extern const PivOperations piv;
}

namespace {

using Floats = Array<const float>;
using Bytes = Array<const unsigned char>;
using Pixels = Array<nb::ro>;

constexpr int kSmallestImage = 8;

const PivOperations& operations([[maybe_unused]] const Engine& engine) {
#ifdef THERMOPIV_X86
    if (engine.instruction_set == InstructionSet::kAvx512) return avx512::piv;
    if (engine.instruction_set == InstructionSet::kAvx2) return avx2::piv;
#endif
    return baseline::piv;
}

template <class Job>
void run(Engine& engine, void (*PivOperations::*operation)(Team&, const Job&), const Job& job) {
    nb::gil_scoped_release unlocked;
    (operations(engine).*operation)(engine.team, job);
}

template <class A> A field_of(nb::handle table, const char* name) {
    return nb::cast<A>(table.attr(name), false);
}

PixelType pixel_type(nb::dlpack::dtype dtype) {
    if (dtype == nb::dtype<unsigned char>()) return PixelType::kUint8;
    if (dtype == nb::dtype<unsigned short>()) return PixelType::kUint16;
    require(dtype == nb::dtype<float>(), "frames", "must be uint8, uint16 or float32");
    return PixelType::kFloat32;
}

int area(int rows, int columns, const char* name) {
    require(static_cast<long long>(rows) * columns < INT_MAX / 4, name, "is too large");
    return rows * columns;
}

void require_within(const int* starts, int count, int span, int size, const char* name) {
    require(std::all_of(starts, starts + count,
                        [&](int start) { return start >= 0 && start <= size - span; }),
            name, "reaches outside its source");
}

// The table's arrays outlive the call, since the caller holds the table.
Taps taps_of(nb::handle table, int sources, const char* name) {
    if (table.is_none()) return {};
    const auto weights = field_of<Floats>(table, "weights");
    const int outputs = extent(weights, 0, name), band = extent(weights, 1, name);
    const int* first = checked(field_of<Array<const int>>(table, "first"), {outputs}, name);
    require_within(first, outputs, band, sources, name);
    return {first, checked(weights, {outputs, band}, name), outputs, band};
}

WindowAxis axis_of(nb::handle table, int pixels, const char* name) {
    const auto starts = field_of<Array<const int>>(table, "starts");
    const auto taper = field_of<Floats>(table, "taper"),
               overlap = field_of<Floats>(table, "overlap");
    const int count = extent(starts, 0, name), size = extent(taper, 0, name);
    const int radius = extent(overlap, 0, name) - 2, fft_size = field_of<int>(table, "fft_size");
    const auto sizes = {8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256};
    require(std::count(sizes.begin(), sizes.end(), fft_size) && size <= fft_size, name,
            "has a wrong FFT size");
    require(radius >= 0 && 2 * radius < fft_size, name, "has a wrong search radius");
    require_within(starts.data(), count, size, pixels, name);
    require(std::is_sorted(starts.data(), starts.data() + count), name, "is out of order");
    return {starts.data(), taper.data(), overlap.data(), count, size, radius, fft_size};
}

// Masks are (1, rows, columns) for all pairs, or one for each.
bool one_each(const Bytes& masks) { return masks.is_valid() && extent(masks, 0, "masks") > 1; }

void minimum(Engine& engine, Pixels frames, Array<> lowest) {
    const int count = extent(frames, 0, "frames"), height = extent(frames, 1, "frames"),
              width = extent(frames, 2, "frames");
    require(lowest.dtype() == frames.dtype(), "lowest", "differs from the frames in dtype");
    run(engine, &PivOperations::minimum,
        {pixel_type(frames.dtype()), checked(frames, {count, height, width}, "frames"),
         checked(lowest, {height, width}, "lowest"), count, area(height, width, "a frame")});
}

void prepare(Engine& engine, Pixels a, Pixels b, Pixels background, Bytes mask, Floats prefilter,
             float cap, Floats compression, Array<float> fine, Array<float> binned) {
    const int pairs = extent(a, 0, "a"), height = extent(a, 1, "a"), width = extent(a, 2, "a");
    require(height >= kSmallestImage && width >= kSmallestImage, "a", "is too small");
    area(height, width, "a frame");
    require(b.dtype() == a.dtype() && (!background.is_valid() || background.dtype() == a.dtype()),
            "b or background", "differs from a in dtype");
    run(engine, &PivOperations::prepare,
        {pixel_type(a.dtype()),
         {checked(a, {pairs, height, width}, "a"), checked(b, {pairs, height, width}, "b")},
         checked(background, {2, height, width}, "background"),
         checked(mask, {one_each(mask) ? pairs : 1, height, width}, "mask"),
         checked(prefilter, {2, 4}, "prefilter"),
         checked(compression, {pairs}, "compression"),
         checked(fine, {pairs, 2, height + 2 * kPad, width + 2 * kPad}, "fine"),
         checked(binned, {pairs, 2, height / 2 + 2 * kPad, width / 2 + 2 * kPad}, "binned"),
         pairs,
         height,
         width,
         cap,
         one_each(mask)});
}

void resample(Engine& engine, Floats field, nb::handle row_taps, nb::handle column_taps,
              Array<float> out) {
    const int pairs = extent(field, 0, "field"), channels = extent(field, 1, "field"),
              rows = extent(field, 2, "field"), columns = extent(field, 3, "field"),
              planes = area(pairs, channels, "field");
    const Taps down = taps_of(row_taps, rows, "rows"),
               across = taps_of(column_taps, columns, "columns");
    const int out_rows = down.first ? down.outputs : rows;
    area(planes, out_rows, "out");
    run(engine, &PivOperations::resample,
        {checked(field, {pairs, channels, rows, columns}, "field"),
         checked(out, {pairs, channels, out_rows, across.outputs}, "out"), down, across, planes,
         rows, columns});
}

// None, or an array of this type.
template <class A> A optional_field_of(nb::handle table, const char* name) {
    return table.attr(name).is_none() ? A() : field_of<A>(table, name);
}

Deformation deformation_of(nb::handle table) {
    const auto images = field_of<Floats>(table, "images"),
               shifts = optional_field_of<Floats>(table, "shifts");
    const int order = field_of<int>(table, "order"), strip = field_of<int>(table, "strip");
    const int pairs = extent(images, 0, "images");
    const int height = extent(images, 2, "images") - 2 * kPad,
              width = extent(images, 3, "images") - 2 * kPad;
    require(height >= kSmallestImage && width >= kSmallestImage, "images", "is too small");
    area(height, width, "an image");
    require(order == 1 || order == 3 || order == 5, "order", "must be 1, 3 or 5");
    require(strip == 1 || strip == 2 || strip == kTallestStrip, "strip", "must be 1, 2 or 4");
    const int shift_rows = shifts.is_valid() ? extent(shifts, 2, "shifts") : 0;
    const Taps down = taps_of(table.attr("rows"), shift_rows, "rows");
    require(!shifts.is_valid() || down.outputs == (height + strip - 1) / strip, "rows",
            "must have one entry for each strip of the image");
    return {checked(images, {pairs, 2, height + 2 * kPad, width + 2 * kPad}, "images"),
            checked(shifts, {pairs, 2, shift_rows, width}, "shifts"),
            down,
            pairs,
            height,
            width,
            shift_rows,
            order,
            strip};
}

// The rows of `out` are longer than the images', so that they take whole vectors.
void warp(Engine& engine, nb::handle table, Array<float> out) {
    const Deformation d = deformation_of(table);
    const int pitch = extent(out, 3, "out");
    require(pitch >= d.width && pitch % kWidestVector == 0, "out", "has rows of a wrong length");
    run(engine, &PivOperations::warp,
        {d, checked(out, {d.pairs, 2, d.height, pitch}, "out"), pitch});
}

// `source` is the warped images, or a Deformation.
Windows windows_of(nb::handle source, nb::handle row_axis, nb::handle column_axis) {
    Windows w{};
    if (nb::hasattr(source, "images")) {
        w.deformation = deformation_of(source);
        w.pairs = w.deformation.pairs, w.height = w.deformation.height,
        w.width = w.deformation.width;
    } else {
        const auto warped = nb::cast<Pitched<const float>>(source, false);
        w.pairs = extent(warped, 0, "warped"), w.height = extent(warped, 2, "warped"),
        w.width = extent(warped, 3, "warped");
        w.warped = warped.data(), w.pitch = pitch_of(warped, w.pairs, w.height, w.width);
    }
    w.rows = axis_of(row_axis, w.height, "rows");
    w.columns = axis_of(column_axis, w.width, "columns");
    area(w.rows.count, w.columns.count, "the grid");
    return w;
}

// None, or a SelfPeak.
DoubleExposure exposure_of(nb::handle self_peak, const Windows& w) {
    if (self_peak.is_none()) return {};
    return {true, nb::cast<float>(self_peak.attr("along_x")),
            nb::cast<float>(self_peak.attr("along_y")),
            checked(optional_field_of<Floats>(self_peak, "predicted"),
                    {w.pairs, 2, w.rows.count, w.columns.count}, "predicted")};
}

void correlate(Engine& engine, nb::handle warped, nb::handle row_axis, nb::handle column_axis,
               Floats previous_peaks, Bytes previous_flags, nb::handle self_peak,
               Array<float> peaks) {
    const Windows windows = windows_of(warped, row_axis, column_axis);
    const int pairs = windows.pairs, rows = windows.rows.count, columns = windows.columns.count;
    require(previous_peaks.is_valid() == previous_flags.is_valid(), "previous",
            "needs both peaks and flags");
    run(engine, &PivOperations::correlate,
        {windows, checked(previous_peaks, {pairs, kPeakChannels, rows, columns}, "previous peaks"),
         checked(previous_flags, {pairs, rows, columns}, "previous flags"),
         exposure_of(self_peak, windows),
         checked(peaks, {pairs, kPeakChannels, rows, columns}, "peaks")});
}

void scatter(Engine& engine, nb::handle warped, nb::handle row_axis, nb::handle column_axis,
             Array<float> out) {
    const Windows w = windows_of(warped, row_axis, column_axis);
    run(engine, &PivOperations::scatter,
        {w, checked(out, {w.pairs, 2, w.rows.count, w.columns.count}, "out")});
}

void add_planes(Engine& engine, nb::handle warped, nb::handle row_axis, nb::handle column_axis,
                Array<float> out) {
    const Windows w = windows_of(warped, row_axis, column_axis);
    run(engine, &PivOperations::add_planes,
        {w, checked(out, {w.rows.count, w.columns.count, plane_length(w.rows, w.columns)}, "out")});
}

void search_sums(Engine& engine, Floats total, nb::handle row_axis, nb::handle column_axis,
                 nb::handle self_peak, Array<float> peaks) {
    const WindowAxis rows = axis_of(row_axis, INT_MAX, "rows"),
                     columns = axis_of(column_axis, INT_MAX, "columns");
    area(rows.count, columns.count, "the grid");
    const Windows w = {nullptr, {}, rows, columns, 1, 0, 0, 0};
    run(engine, &PivOperations::search_sums,
        {w, checked(total, {rows.count, columns.count, plane_length(rows, columns)}, "total"),
         exposure_of(self_peak, w),
         checked(peaks, {1, kPeakChannels, rows.count, columns.count}, "peaks")});
}

void equalize(Engine& engine, Floats images, int box, bool normalize, Array<float> out) {
    const int pairs = extent(images, 0, "images"), rows = extent(images, 2, "images"),
              columns = extent(images, 3, "images");
    require(rows > 2 * kPad && columns > 2 * kPad, "images", "is too small");
    require(box > 0 && box < 256 && box % 2 == 1, "width", "must be odd and below 256");
    run(engine, &PivOperations::equalize,
        {checked(images, {pairs, 2, rows, columns}, "images"),
         checked(out, {pairs, 2, rows, columns}, "out"), 2 * pairs, rows - 2 * kPad,
         columns - 2 * kPad, box / 2, normalize});
}

void validate(Engine& engine, Floats peaks, Floats predicted, nb::handle test, Bytes masked,
              Array<float> field, Array<unsigned char> flags) {
    const int pairs = extent(peaks, 0, "peaks"), rows = extent(peaks, 2, "peaks"),
              columns = extent(peaks, 3, "peaks");
    const auto number = [&](const char* name) { return nb::cast<float>(test.attr(name)); };
    run(engine, &PivOperations::validate,
        {checked(peaks, {pairs, kPeakChannels, rows, columns}, "peaks"),
         checked(predicted, {pairs, 2, rows, columns}, "predicted"),
         checked(masked, {one_each(masked) ? pairs : 1, rows, columns}, "masked"),
         checked(field, {pairs, 2, rows, columns}, "field"),
         checked(flags, {pairs, rows, columns}, "flags"), pairs, rows, columns, number("binning"),
         number("threshold"), number("noise"), number("weak_spread"), one_each(masked)});
}

void fill(Engine& engine, Floats field, Bytes flags, Floats predicted, int reach,
          Array<float> filled, Array<unsigned char> filled_flags) {
    const int pairs = extent(field, 0, "field"), rows = extent(field, 2, "field"),
              columns = extent(field, 3, "field");
    area(rows, columns, "the grid");
    run(engine, &PivOperations::fill,
        {checked(field, {pairs, 2, rows, columns}, "field"),
         checked(predicted, {pairs, 2, rows, columns}, "predicted"),
         checked(flags, {pairs, rows, columns}, "flags"),
         checked(filled, {pairs, 2, rows, columns}, "filled"),
         checked(filled_flags, {pairs, rows, columns}, "filled flags"), pairs, rows, columns,
         reach});
}

}  // namespace

void bind_piv(nb::class_<Engine>& engine) {
    const auto needed = nb::arg().noconvert();
    const auto optional = nb::arg().noconvert().none();
    engine.def("minimum", minimum, needed, needed)
        .def("prepare", prepare, needed, needed, optional, optional, needed, nb::arg(), optional,
             optional, optional)
        .def("equalize", equalize, needed, needed, needed, needed)
        .def("scatter", scatter, needed, needed, needed, needed)
        .def("add_planes", add_planes, needed, needed, needed, needed)
        .def("search_sums", search_sums, needed, needed, needed, optional, needed)
        .def("resample", resample, needed, optional, needed, needed)
        .def("warp", warp, needed, needed)
        .def("correlate", correlate, needed, needed, needed, optional, optional, optional, needed)
        .def("validate", validate, needed, optional, needed, needed, needed, needed)
        .def("fill", fill, needed, needed, optional, needed, needed, needed);
}

}  // namespace thermopiv
