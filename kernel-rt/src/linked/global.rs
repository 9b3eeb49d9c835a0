//! Mutable statics. Each has one owner at a time: boot, one processor, or the holder of a lock.

use core::cell::UnsafeCell;

#[repr(transparent)]
pub struct Global<T>(UnsafeCell<T>);

// SAFETY: each global says who owns it, and only its owner writes it. One that boot or a first use
// sets is only read once other processors run, or is a single word.
unsafe impl<T> Sync for Global<T> {}

impl<T> Global<T> {
    pub const fn new(value: T) -> Self {
        Global(UnsafeCell::new(value))
    }

    pub fn address(&self) -> *mut T {
        self.0.get()
    }

    /// # Safety
    /// Nothing may use this global while `action` runs. A fault may, since it never returns.
    #[inline(always)]
    pub unsafe fn with<R>(&self, action: impl FnOnce(&mut T) -> R) -> R {
        // SAFETY: the caller vouches that this is the only reference.
        action(unsafe { &mut *self.0.get() })
    }
}

impl<T: Copy> Global<T> {
    pub fn get(&self) -> T {
        // SAFETY: no other owner is writing, and `with` rules out a live reference.
        unsafe { self.0.get().read_volatile() }
    }

    pub fn set(&self, value: T) {
        // SAFETY: as in `get`. Volatile, so that a CPU exception finds the value stored.
        unsafe { self.0.get().write_volatile(value) }
    }
}
