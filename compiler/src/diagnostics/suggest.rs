//! "Did you mean" for misspelt names.

/// The candidate closest to `wrong`, if one is close enough to be a likely typo.
pub fn nearest<'a>(wrong: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let allowed = wrong.len().div_ceil(3).min(wrong.len().saturating_sub(1));
    let distance = |candidate: &str| {
        if candidate.eq_ignore_ascii_case(wrong) {
            0
        } else {
            strsim::osa_distance(wrong, candidate)
        }
    };
    candidates
        .into_iter()
        .filter(|candidate| *candidate != wrong && candidate.len().abs_diff(wrong.len()) <= allowed)
        .map(|candidate| (distance(candidate), candidate))
        .filter(|&(distance, _)| distance <= allowed)
        .min()
        .map(|(_, candidate)| candidate)
}
