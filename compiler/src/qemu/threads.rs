//! Reads the list of a program's threads out of its memory.

use super::thread_list::{MAX_THREAD_TEXT, MAX_THREADS, ThreadRecord};
use rustc_hash::{FxHashMap, FxHashSet};

/// Gives so many 64-bit words from an address of a stopped program, if they are mapped.
pub type Read<'a> = dyn FnMut(u64, u64) -> Option<Vec<u64>> + 'a;

pub struct Thread {
    pub record: ThreadRecord,
    /// Such as `thread 2 (reader)`.
    pub name: String,
    /// Such as `joining thread 3`. A thread that is running has none.
    pub activity: Option<String>,
}

/// `head` is the address of the symbol `THREAD_LIST`. A damaged list ends early.
pub fn list(head: u64, read: &mut Read) -> Vec<Thread> {
    let (mut threads, mut seen, mut texts) = (Vec::new(), FxHashSet::default(), Texts::default());
    let mut next = read_word(head, read).unwrap_or(0);
    while next != 0 && threads.len() < MAX_THREADS && seen.insert(next) {
        let Some(record) = read_record(next, read) else { break };
        let name = match texts.at(record.name, read).as_str() {
            "" => format!("thread {}", record.id),
            name => format!("thread {} ({name})", record.id),
        };
        let activity = (record.activity != 0).then(|| texts.at(record.activity, read));
        threads.push(Thread { record, name, activity });
        next = record.next;
    }
    for index in 0..threads.len() {
        let Some(awaited) = awaited_name(&threads, &threads[index], read) else { continue };
        if let Some(activity) = &mut threads[index].activity {
            *activity = format!("{activity} {awaited}");
        }
    }
    threads
}

fn awaited_name(threads: &[Thread], waiter: &Thread, read: &mut Read) -> Option<String> {
    let address = read_word(Some(waiter.record.awaited).filter(|&word| word != 0)?, read)?;
    let other = threads.iter().find(|other| other.record.has_on_stack(address));
    Some(other.map_or("a thread that has ended", |other| &other.name).to_owned())
}

fn read_word(address: u64, read: &mut Read) -> Option<u64> {
    read(address, 1)?.pop()
}

fn read_record(address: u64, read: &mut Read) -> Option<ThreadRecord> {
    let words = read(address, size_of::<ThreadRecord>() as u64 / 8)?;
    let [guard, bottom, top, id, name, next, activity, awaited, processor, frame] =
        words.try_into().ok()?;
    Some(ThreadRecord { guard, bottom, top, id, name, next, activity, awaited, processor, frame })
}

/// Most threads share their activity's text.
#[derive(Default)]
struct Texts(FxHashMap<u64, String>);

impl Texts {
    fn at(&mut self, address: u64, read: &mut Read) -> String {
        let read_text = || {
            // A word at a time, since the text may end just before an unmapped page.
            let words =
                (0..).map_while(|index| read_word((address & !7).checked_add(8 * index)?, read));
            let bytes = words.flat_map(u64::to_le_bytes).skip(address as usize % 8);
            let text: Vec<u8> = bytes.take_while(|&byte| byte != 0).take(MAX_THREAD_TEXT).collect();
            String::from_utf8_lossy(&text).into_owned()
        };
        if address == 0 {
            String::new()
        } else {
            self.0.entry(address).or_insert_with(read_text).clone()
        }
    }
}
