//! The heap and strings, against a list of what should be live.

use crate::Random;
use kernel_rt::heap::{Allocator, BadPointer, Heap};
use kernel_rt::string::{self, RawString, Text};
use std::ptr::NonNull;
use std::sync::Mutex;

const SIZE: usize = 1 << 20;

/// Over dirty memory, as RAM is.
fn heap() -> Heap {
    let memory = vec![u128::MAX; SIZE / 16].leak();
    let mut heap = Heap::EMPTY;
    // SAFETY: the memory is aligned, and leaked for this heap alone.
    unsafe { heap.init_fixed(memory.as_mut_ptr().expose_provenance(), SIZE) };
    heap
}

fn bytes<'a>(block: NonNull<u8>, size: usize) -> &'a mut [u8] {
    // SAFETY: callers pass a live block and its size, and hold one slice at a time.
    unsafe { NonNull::slice_from_raw_parts(block, size).as_mut() }
}

#[test]
fn blocks_are_zeroed_aligned_and_apart_and_all_come_back() {
    let (mut heap, mut random) = (heap(), Random(5));
    let mut live: Vec<(NonNull<u8>, usize, u8)> = Vec::new();
    for step in 0..30_000 {
        if live.is_empty() || random.below(2) == 0 {
            let scale = 1 << random.below(13);
            let (size, align) = (1 + random.below(scale), 1 << random.below(13));
            let Some(block) = heap.allocate_zeroed(size, align) else { continue };
            assert!(
                block.addr().get().is_multiple_of(align)
                    && bytes(block, size).iter().all(|&byte| byte == 0)
            );
            bytes(block, size).fill(step as u8);
            live.push((block, size, step as u8));
        } else {
            let (block, size, mark) = live.swap_remove(random.below(live.len()));
            assert!(bytes(block, size).iter().all(|&byte| byte == mark));
            let wanted = 1 + random.below(2 * size);
            if random.below(4) == 0 && heap.resize_in_place(block, wanted) {
                bytes(block, wanted).fill(mark);
                live.push((block, wanted, mark));
            } else {
                heap.free(block).unwrap();
            }
        }
        assert_eq!(heap.live_bytes(), live.iter().map(|block| block.1).sum());
    }
    live.into_iter().for_each(|(block, ..)| heap.free(block).unwrap());
    assert!(heap.allocate(SIZE - 16).is_some());
}

#[test]
fn bad_requests_are_refused() {
    let mut heap = heap();
    assert!([SIZE, usize::MAX].iter().all(|&size| heap.allocate_zeroed(size, 4096).is_none()));
    let [first, second, third] = [(); 3].map(|()| heap.allocate_zeroed(64, 8).unwrap());
    assert_eq!(
        heap.free(first.map_addr(|address| address.saturating_add(32))),
        Err(BadPointer::NotABlock)
    );
    assert_eq!(heap.free(NonNull::dangling()), Err(BadPointer::NotABlock));
    for block in [first, second, third] {
        assert_eq!([heap.free(block), heap.free(block)], [Ok(()), Err(BadPointer::AlreadyFree)]);
    }
}

#[test]
fn strings_grow_even_from_their_own_text() {
    let (mut heap, mut random) = (heap(), Random(6));
    let mut strings: [(RawString, Vec<u8>); 4] = Default::default();
    for _ in 0..5_000 {
        let (to, from) = (random.below(4), random.below(4));
        let count = random.below(strings[from].1.len().min(40) + 1);
        let (start, added) = match strings[from].0 {
            Some(text) if count > 0 => {
                (text.as_ptr().cast_const(), strings[from].1[..count].to_vec())
            }
            _ => (b"seed".as_ptr(), b"seed".to_vec()),
        };
        let (string, model) = &mut strings[to];
        // SAFETY: the string is live, and the text is a literal or the start of a live string.
        *string = unsafe {
            string::append(&mut heap, *string, Text { start, count: added.len(), unit: 1 })
        }
        .unwrap();
        model.extend(added);
        assert_eq!(bytes(string.unwrap(), model.len() + 1).split_last(), Some((&0, &model[..])));
    }
    strings.into_iter().for_each(|(string, _)| string::free(&mut heap, string).unwrap());
    assert_eq!(heap.live_bytes(), 0);
}

struct Shared(Mutex<Heap>, std::cell::Cell<usize>);

impl kernel_rt::heap::Central for Shared {
    fn with<R>(&self, action: impl FnOnce(&mut Heap) -> R) -> R {
        self.1.update(|visits| visits + 1);
        action(&mut self.0.lock().unwrap())
    }
}

#[test]
fn caches_count_exactly_catch_a_second_free_and_give_all_back() {
    let (central, mut random) = (Shared(heap().into(), 0.into()), Random(7));
    let mut caches = [const { kernel_rt::heap::Cache::EMPTY }; 3];
    let mut live: Vec<(NonNull<u8>, usize, u8)> = Vec::new();
    for step in 0..30_000 {
        let (cache, other) = (random.below(3), random.below(3));
        if live.is_empty() || random.below(2) == 0 {
            let size = 1 + random.below(600);
            let block = caches[cache].allocate(size, &central);
            let block = block.or_else(|| central.0.lock().unwrap().allocate(size)).unwrap();
            bytes(block, size).fill(step as u8);
            live.push((block, size, step as u8));
        } else {
            let (block, size, mark) = live.swap_remove(random.below(live.len()));
            assert!(bytes(block, size).iter().all(|&byte| byte == mark));
            let wanted = 1 + random.below(2 * size);
            if random.below(4) == 0 && caches[cache].resize_in_place(block, wanted, &central) {
                bytes(block, wanted).fill(mark);
                live.push((block, wanted, mark));
            } else {
                caches[cache].free(block, &central).unwrap();
                assert_eq!(caches[other].free(block, &central), Err(BadPointer::AlreadyFree));
            }
        }
        let counted = central.0.lock().unwrap().live_bytes();
        let counted =
            caches.iter().fold(counted, |sum, cache| sum.wrapping_add(cache.live_bytes()));
        assert_eq!(counted, live.iter().map(|block| block.1).sum());
    }
    live.into_iter().for_each(|(block, ..)| caches[0].free(block, &central).unwrap());
    caches.iter_mut().for_each(|cache| cache.empty(&central));
    assert!(central.0.lock().unwrap().allocate(SIZE - 16).is_some());
}

#[test]
fn small_blocks_need_no_visit_to_the_shared_heap() {
    let (central, mut cache) = (Shared(heap().into(), 0.into()), kernel_rt::heap::Cache::EMPTY);
    for _ in 0..1000 {
        let block = cache.allocate(40, &central).unwrap();
        cache.free(block, &central).unwrap();
    }
    // One to stock up, and one to learn where blocks lie.
    assert_eq!(central.1.get(), 2);
}
