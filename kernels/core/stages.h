// The stages by number, as in backends/stages/base.py, and the sizes of their arrays.
#pragma once

#include "refinement/evidence.h"
#include "refinement/multigrid.h"
#include "refinement/stiffness.h"
#include "refinement/whitening.h"
#include "vectors/chance.h"
#include "vectors/errors.h"
#include "vectors/masks.h"
#include "vectors/passes.h"
#include "vectors/results.h"
#include "vectors/search.h"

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
    kCountLost,
    kFindSettled,
    kKeepSettled,
    kFindSupported,
    kSuspectChance,
    kLogScatter,
    kEstimateNoise,
    kAddBias,
    kTrustShifts,
    kFindMissed,
    kSplitBand,
    kKeepBand,
    kJudgeFit,
    kCountFar,
    kFinishVectors,
    kBeginSearch,
    kReviewSearch,
    kFindStreams,
    kChooseGuesses,
    kAimGuess,
    kCorrectPeaks,
    kKeepHigher,
    kFindShear,
    kFollowStreaks,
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
    const int peaks = kPeakChannels * plane;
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
            return {{2 * plane, 0, 0, 0, 0, 2 * plane}, 0, {kTerms * plane}};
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
                    {2 * (cells_of(rows) + 2 * kMargin) * (cells_of(columns) + 2 * kMargin)},
                    {plane}};
        case kCountLost:
            return {{peaks}, kScales, {1}, {plane}};
        case kFindSettled:
            return {{2 * plane, 2 * plane}, 1, {1}, {plane, plane}};
        case kKeepSettled:
            return {{2 * plane, peaks, 2 * plane, peaks, 1},
                    0,
                    {2 * plane, peaks},
                    {plane, plane},
                    plane};
        case kFindSupported:
            return {{2 * plane}, 2, {plane}, {plane}};
        case kSuspectChance:
            return {
                {2 * plane, peaks, 2 * plane, plane}, 0, {1, 2 * kTallies * plane}, {plane}, plane};
        case kLogScatter:
            return {{2 * plane}, 0, {(job.steps[0] ? 2 : 4) * plane}, {plane}};
        case kEstimateNoise:
            return {{2 * plane, 4 * plane, 2 * plane, plane}, 3, {2 * plane, 2 * plane}, {plane}};
        case kAddBias:
            return {{2 * plane, 2 * plane, 2 * plane, plane}, 0, {4 * plane}};
        case kTrustShifts:
            return {{2 * plane, 2 * plane, 2 * plane}, 0, {3 * plane, plane}, {plane}};
        case kFindMissed:
            return {{3 * plane, 3 * plane}, 0, {2 * plane}};
        case kSplitBand:
            return {{3 * plane, 3 * plane, 2 * plane, 2 * plane}, 0, {2 * plane, 2 * plane}};
        case kKeepBand:
            return {
                {2 * plane, 2 * plane, 2 * plane, 2 * plane, plane, plane}, 2, {2 * plane, plane}};
        case kJudgeFit:
            return {{4 * plane, 4 * plane, 4 * plane}, 0, {4 * plane, 1}, {plane, plane}, plane};
        case kCountFar:
            return {{2 * plane}, 2, {2}, {plane}};
        case kFinishVectors:
            return {{2 * plane, peaks, job.steps[1] ? 4 * plane : 0},
                    1,
                    {(job.steps[1] ? 8 : 4) * plane},
                    {plane},
                    plane};
        case kBeginSearch:
            return {{peaks, 2 * plane}, kScales, {peaks, plane}, {plane}, plane};
        case kReviewSearch:
            return {{peaks, 2 * plane, 2 * plane}, kScales, {2}, {plane, plane}, plane};
        case kFindStreams:
            return {{peaks}, kScales, {2 * kStreamVotes * plane}, {plane}};
        case kChooseGuesses:
            return {{2 * plane, 2 * job.steps[0], 2 * job.steps[1]},
                    kScales,
                    {2 * kMostGuesses,
                     kVoteCells * kVoteCells + 2 * (plane + job.steps[0] + job.steps[1])},
                    {plane, plane}};
        case kAimGuess:
            return {{2 * plane, 2 * kMostGuesses}, kScales, {2 * plane, 1}, {plane, plane}, plane};
        case kCorrectPeaks:
            return {{2 * plane, peaks, kPeakChannels * job.steps[0] * job.steps[1], 2 * plane,
                     rows + columns},
                    kScales,
                    {peaks}};
        case kKeepHigher:
            return {{2 * plane, peaks, peaks, peaks}, kScales, {peaks}, {plane, plane}};
        case kFindShear:
            return {{2 * plane}, kScales, {2 * plane, 1}, {plane}};
        case kFollowStreaks:
            return {{2 * plane, 2 * plane, peaks, 1}, 0, {2 * plane}, {plane, plane}};
        default:
            return {{2 * plane, 2 * plane, 4 * plane, 2 * plane, kTerms * plane, 2 * plane},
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
    if constexpr (Stage == kCountLost) count_lost(crew, job);
    if constexpr (Stage == kFindSettled) find_settled(crew, job);
    if constexpr (Stage == kKeepSettled) keep_settled(crew, job);
    if constexpr (Stage == kFindSupported) find_supported(crew, job);
    if constexpr (Stage == kSuspectChance) suspect_chance(crew, job);
    if constexpr (Stage == kLogScatter) log_scatter(crew, job);
    if constexpr (Stage == kEstimateNoise) estimate_noise(crew, job);
    if constexpr (Stage == kAddBias) add_bias(crew, job);
    if constexpr (Stage == kTrustShifts) trust_shifts(crew, job);
    if constexpr (Stage == kFindMissed) find_missed(crew, job);
    if constexpr (Stage == kSplitBand) split_band(crew, job);
    if constexpr (Stage == kKeepBand) keep_band(crew, job);
    if constexpr (Stage == kJudgeFit) judge_fit(crew, job);
    if constexpr (Stage == kCountFar) count_far(crew, job);
    if constexpr (Stage == kFinishVectors) finish_vectors(crew, job);
    if constexpr (Stage == kBeginSearch) begin_search(crew, job);
    if constexpr (Stage == kReviewSearch) review_search(crew, job);
    if constexpr (Stage == kFindStreams) find_streams(crew, job);
    if constexpr (Stage == kChooseGuesses) choose_guesses(crew, job);
    if constexpr (Stage == kAimGuess) aim_guess(crew, job);
    if constexpr (Stage == kCorrectPeaks) correct_peaks(crew, job);
    if constexpr (Stage == kKeepHigher) keep_higher(crew, job);
    if constexpr (Stage == kFindShear) find_shear(crew, job);
    if constexpr (Stage == kFollowStreaks) follow_streaks(crew, job);
}

}  // namespace thermopiv
