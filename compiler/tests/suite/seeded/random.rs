//! A stream of choices that is the same for a seed on every machine and in every release (SplitMix64).

pub struct Random(pub u64);

impl Random {
    pub fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    pub fn below(&mut self, limit: usize) -> usize {
        (self.next() % limit as u64) as usize
    }

    pub fn one_in(&mut self, chances: usize) -> bool {
        self.below(chances) == 0
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    /// Often small or next to a power of two, where arithmetic goes wrong.
    pub fn bits(&mut self) -> u128 {
        let bits = match self.below(4) {
            0 => self.below(4) as u128,
            1 => self.below(140) as u128,
            2 => {
                (1 << self.pick(&[7, 8, 15, 16, 24, 31, 32, 53, 63, 64, 127]))
                    + self.below(3) as u128
                    - 1
            }
            _ => (u128::from(self.next()) << 64 | u128::from(self.next())) >> self.below(128),
        };
        if self.one_in(4) { bits.wrapping_neg() } else { bits }
    }
}
