"""The operations on the grid of vectors. Constants match kernels/core/vectors."""

from thermopiv.backends.reference.vectors import chance, errors, masks, passes, results, search


class NumpyVectors:
    mask_windows = staticmethod(masks.mask_windows)
    find_walls = staticmethod(masks.find_walls)
    find_supported = staticmethod(chance.find_supported)
    suspect_chance = staticmethod(chance.suspect_chance)
    log_scatter = staticmethod(errors.log_scatter)
    estimate_noise = staticmethod(errors.estimate_noise)
    add_bias = staticmethod(errors.add_bias)
    trust_shifts = staticmethod(errors.trust_shifts)
    find_missed = staticmethod(errors.find_missed)
    split_band = staticmethod(errors.split_band)
    keep_band = staticmethod(errors.keep_band)
    find_settled = staticmethod(passes.find_settled)
    keep_settled = staticmethod(passes.keep_settled)
    judge_fit = staticmethod(results.judge_fit)
    count_far = staticmethod(results.count_far)
    finish_vectors = staticmethod(results.finish_vectors)
    count_lost = staticmethod(search.count_lost)
    begin_search = staticmethod(search.begin_search)
    review_search = staticmethod(search.review_search)
    find_streams = staticmethod(search.find_streams)
    choose_guesses = staticmethod(search.choose_guesses)
    aim_guess = staticmethod(search.aim_guess)
    correct_peaks = staticmethod(search.correct_peaks)
    keep_higher = staticmethod(search.keep_higher)
    find_shear = staticmethod(search.find_shear)
    follow_streaks = staticmethod(search.follow_streaks)
