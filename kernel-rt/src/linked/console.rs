//! The frames that tell merc how a run is going, mixed into the console's output.

use super::global::Global;
use super::platform;
use crate::channel::{Launch, Tag};

/// The most that one frame carries.
pub const MAX_PAYLOAD: usize = u8::MAX as usize;

static LAUNCH: Global<Option<Launch>> = Global::new(None);

/// Records whether merc is listening, and greets it.
pub fn start(launch: Option<Launch>) {
    LAUNCH.set(launch);
    send(Tag::Started, b"", b"");
}

pub fn launch() -> Option<Launch> {
    LAUNCH.get()
}

/// Sends a frame if merc is listening. The payload's two parts together must fit `MAX_PAYLOAD`.
#[inline(never)]
pub fn send(tag: Tag, head: &[u8], tail: &[u8]) {
    let Some(launch) = launch() else { return };
    // A handler that printed now would break the frame.
    let were_on = platform::mask_interrupts();
    platform::write(&launch.opener());
    platform::write(&[tag as u8, (head.len() + tail.len()) as u8]);
    platform::write(head);
    platform::write(tail);
    platform::flush();
    platform::restore_interrupts(were_on);
}
