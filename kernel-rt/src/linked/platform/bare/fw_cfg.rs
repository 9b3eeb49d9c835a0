//! Finds the launch value in QEMU's firmware configuration device (QEMU's `docs/specs/fw_cfg`).

use crate::channel::{LAUNCH_FILE, Launch};
use crate::launch;

const SIGNATURE: u16 = 0x00;
const DIRECTORY: u16 = 0x19;

pub trait Device {
    fn select(&self, item: u16);
    /// The selected item's next byte.
    fn next(&self) -> u8;
}

fn read<const N: usize>(device: &impl Device) -> [u8; N] {
    let mut bytes = [0; N];
    fill(device, &mut bytes);
    bytes
}

#[inline(never)]
fn fill(device: &impl Device, bytes: &mut [u8]) {
    bytes.fill_with(|| device.next());
}

pub fn find_launch(device: &impl Device) -> Option<Launch> {
    device.select(SIGNATURE);
    if read(device) != *b"QEMU" {
        return None;
    }
    device.select(DIRECTORY);
    let (size, item) = (0..u32::from_be_bytes(read(device))).find_map(|_| {
        let size = u32::from_be_bytes(read(device));
        let [high, low, _, _] = read(device);
        let name: [u8; 56] = read(device);
        let found = name.starts_with(LAUNCH_FILE.as_bytes()) && name[LAUNCH_FILE.len()] == 0;
        found.then_some((size, u16::from_be_bytes([high, low])))
    })?;
    device.select(item);
    let value: [u8; 64] = read(device);
    launch::parse(value.get(..size as usize)?)
}
