//! Recovers the coverage counters of a program that stopped before it could send them.

use super::conversation::Observer;
use super::image::Image;
use super::wire::COUNTER_TABLE;

/// `read` gives so many 64-bit words from a link address. The runtime zeroes each counter as it
/// sends it, so nothing counts twice.
pub fn recover(
    image: &Image,
    mut read: impl FnMut(u64, u64) -> Option<Vec<u64>>,
    observer: &mut dyn Observer,
) -> Option<()> {
    const WORDS_AT_ONCE: u64 = 1024;
    let [first, count] = read(image.symbol(&[COUNTER_TABLE])?, 2)?[..] else { return None };
    // A program that went astray may have written over the table.
    image.physical(first.checked_add(count.checked_sub(1)?.checked_mul(8)?)?)?;
    for start in (0..count).step_by(WORDS_AT_ONCE as usize) {
        let amounts = read(first + 8 * start, WORDS_AT_ONCE.min(count - start))?;
        (start..).zip(amounts).for_each(|(counter, amount)| observer.counted(counter, amount));
    }
    Some(())
}
