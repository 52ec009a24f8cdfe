// The refinement's stages by number, as in backends/stages.py, and the sizes of their arrays.
#pragma once

#include "../vectors/masks.h"
#include "evidence.h"
#include "multigrid.h"
#include "stiffness.h"
#include "whitening.h"

namespace thermopiv {

enum StageNumber {
    kChooseCompression,
    kChooseWhitening,
    kFilterImages,
    kRegressMismatch,
    kFindResidual,
    kWeighPixels,
    kJudgeEvidence,
    kMeasureAgreement,
    kMeasureRoughness,
    kCountFreedom,
    kAdaptCompliance,
    kImproveKnots,
    kMaskWindows,
    kFindWalls,
    kStages
};

// In elements: for each pair, except the table, which they share.
struct StageSizes {
    int in[kInputs], table, out[kOutputs], marks[kMarks] = {}, marks_out = 0;
};

TP_INLINE StageSizes sizes_of(int stage, const StageJob& job) {
    const int rows = job.rows, columns = job.columns, pitch = job.pitch;
    const int plane = rows * columns, warped = 2 * rows * pitch, cells = cells_of(rows) * columns;
    const int shifts = 2 * (cells + 2 * kMargin * columns), fit = kCauses + 1;
    switch (stage) {
        case kChooseCompression:
            return {{warped}, 0, {1}};
        case kChooseWhitening:
            return {{warped}, kWhiteningTable, {kTaps * kTaps, kWhiteningScratch}};
        case kFilterImages:
            return {{2 * plane, kTaps * kTaps}, 0, {2 * plane}};
        case kRegressMismatch:
            return {{warped, shifts}, 0, {fit}};
        case kFindResidual:
            return {{warped, shifts, fit}, 0, {plane, 2 * cells}};
        case kWeighPixels:
            return {{warped, plane, 2 * cells, fit}, 0, {4 * cells, 4 * cells}};
        case kJudgeEvidence:
            return {{4 * plane, 4 * plane}, 0, {2 * plane}};
        case kMeasureAgreement:
            return {{4 * plane, 2 * plane, 2 * plane}, 0, {4 * plane}};
        case kMeasureRoughness:
            return {{2 * plane, 0, 0, 0, 0, plane}, 0, {kTerms * plane}};
        case kCountFreedom:
            return {{kTerms * plane, 2 * plane},
                    kWaves * kWaveChannels,
                    {kTerms * plane, kVariances * plane}};
        case kAdaptCompliance:
            return {{2 * plane, kTerms * plane, kTerms * plane, kTerms * plane},
                    kLimits * kTerms,
                    {kTerms * plane}};
        case kMaskWindows:
            return {{},
                    0,
                    {},
                    {plane},
                    windows_along(rows, job.steps[0], job.steps[2]) *
                        windows_along(columns, job.steps[1], job.steps[3])};
        case kFindWalls:
            return {{},
                    0,
                    {(cells_of(rows) + 2 * kMargin) * (cells_of(columns) + 2 * kMargin)},
                    {plane}};
        default:
            return {{2 * plane, 2 * plane, 4 * plane, 2 * plane, kTerms * plane, plane},
                    0,
                    {2 * plane, level_of(rows, columns, kLevels - 1).end}};
    }
}

// `job` holds the arrays of a whole batch.
template <int Stage, class Crew>
TP_INLINE void run_stage(Crew& crew, StageJob job, long long pair) {
    const StageSizes sizes = sizes_of(Stage, job);
    TP_UNROLL
    for (int k = 0; k < kInputs; ++k)
        if (job.in[k] && !(job.common >> k & 1)) job.in[k] += pair * sizes.in[k];
    TP_UNROLL
    for (int k = 0; k < kMarks; ++k)
        if (job.marks[k] && !(job.common >> (kInputs + k) & 1))
            job.marks[k] += pair * sizes.marks[k];
    job.marks_out += pair * sizes.marks_out;
    TP_UNROLL
    for (int k = 0; k < kOutputs; ++k) job.out[k] += pair * sizes.out[k];
    if constexpr (Stage == kChooseCompression) choose_compression(crew, job);
    if constexpr (Stage == kChooseWhitening) choose_whitening(crew, job);
    if constexpr (Stage == kFilterImages) filter_images(crew, job);
    if constexpr (Stage == kRegressMismatch) regress_mismatch(crew, job);
    if constexpr (Stage == kFindResidual) find_residual(crew, job);
    if constexpr (Stage == kWeighPixels) weigh_pixels(crew, job);
    if constexpr (Stage == kJudgeEvidence) judge_evidence(crew, job);
    if constexpr (Stage == kMeasureAgreement) measure_agreement(crew, job);
    if constexpr (Stage == kMeasureRoughness) measure_roughness(crew, job);
    if constexpr (Stage == kCountFreedom) count_freedom(crew, job);
    if constexpr (Stage == kAdaptCompliance) adapt_compliance(crew, job);
    if constexpr (Stage == kImproveKnots) improve_knots(crew, job);
    if constexpr (Stage == kMaskWindows) mask_windows(crew, job);
    if constexpr (Stage == kFindWalls) find_walls(crew, job);
}

}  // namespace thermopiv
