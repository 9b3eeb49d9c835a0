//! Reads a flattened device tree (Devicetree Specification, chapter 5). Every read is bounds-checked:
//! a damaged tree gives fewer nodes, never a fault or an endless walk.

use core::iter;
use core::ops::Range;

const MAGIC: u32 = 0xd00d_feed;
const BEGIN_NODE: u32 = 1;
const END_NODE: u32 = 2;
const PROPERTY: u32 = 3;
const NOP: u32 = 4;

/// The walk ends at a node nested deeper than this.
const MAX_DEPTH: usize = 16;

/// The part of a blob that is still to be read.
#[derive(Clone, Copy)]
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn word(&mut self) -> Option<u32> {
        let (word, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(u32::from_be_bytes(*word))
    }

    /// A number of `cells` words, if it fits 64 bits.
    fn number(&mut self, cells: u32) -> Option<u64> {
        (0..cells)
            .try_fold(0u64, |high, _| Some(high.checked_mul(1 << 32)? | u64::from(self.word()?)))
    }

    fn range(&mut self, cells: Cells) -> Option<Range<u64>> {
        let start = self.number(cells.address)?;
        Some(start..start.saturating_add(self.number(cells.size)?))
    }

    /// `length` bytes, and the padding that follows them.
    fn bytes(&mut self, length: usize) -> Option<&'a [u8]> {
        let bytes = self.0.get(..length)?;
        self.0 = self.0.get(length.next_multiple_of(4)..)?;
        Some(bytes)
    }

    fn name(&mut self) -> Option<&'a [u8]> {
        let length = self.0.iter().position(|&byte| byte == 0)?;
        self.bytes(length + 1)?.get(..length)
    }

    /// The next property's name offset and value. Stays put at any other token.
    fn property(&mut self) -> Option<(usize, &'a [u8])> {
        let mut ahead = *self;
        let token = iter::from_fn(|| ahead.word()).find(|&token| token != NOP)?;
        if token != PROPERTY {
            return None;
        }
        let (length, name_offset) = (ahead.word()?, ahead.word()?);
        let value = ahead.bytes(length as usize)?;
        *self = ahead;
        Some((name_offset as usize, value))
    }
}

/// How many words a node's children use for an address and for a size.
#[derive(Clone, Copy)]
struct Cells {
    address: u32,
    size: u32,
}

impl Cells {
    const DEFAULT: Cells = Cells { address: 2, size: 1 };
}

#[derive(Clone, Copy)]
pub struct DeviceTree<'a> {
    structure: &'a [u8],
    strings: &'a [u8],
    reservations: &'a [u8],
}

impl<'a> DeviceTree<'a> {
    /// The size of the blob that starts with these bytes, if they start one.
    pub fn total_size(header: &[u8]) -> Option<usize> {
        let mut header = Reader(header);
        (header.word()? == MAGIC).then_some(header.word()? as usize)
    }

    pub fn new(blob: &'a [u8]) -> Option<Self> {
        let blob = blob.get(..Self::total_size(blob)?)?;
        let field = |index: usize| Some(Reader(blob.get(4 * index..)?).word()? as usize);
        let block = |offset, size| blob.get(field(offset)?..)?.get(..field(size)?);
        // Version 17 added the structure block's size, and later ones say if they are compatible.
        if field(5)? < 17 || field(6)? > 17 {
            return None;
        }
        Some(DeviceTree {
            structure: block(2, 9)?,
            strings: block(3, 8)?,
            reservations: blob.get(field(4)?..)?,
        })
    }

    /// Every node, parents first.
    pub fn nodes(self) -> impl Iterator<Item = Node<'a>> {
        let mut reader = Reader(self.structure);
        let mut open_nodes: [Option<Node>; MAX_DEPTH] = [None; MAX_DEPTH];
        let mut depth = 0usize;
        iter::from_fn(move || {
            loop {
                match reader.word()? {
                    BEGIN_NODE => break,
                    END_NODE => depth = depth.checked_sub(1)?,
                    NOP => {}
                    _ => return None,
                }
            }
            let parent = open_nodes.get(depth.wrapping_sub(1)).copied().flatten();
            let node = Node {
                name: reader.name()?,
                depth,
                parent_name: parent.map_or(b"", |parent| parent.name),
                properties: reader,
                parent_properties: parent.map_or(Reader(b""), |parent| parent.properties),
                strings: self.strings,
            };
            while reader.property().is_some() {}
            *open_nodes.get_mut(depth)? = Some(node);
            depth += 1;
            Some(node)
        })
        .fuse()
    }

    /// The machine's RAM.
    pub fn memory(self) -> impl Iterator<Item = Range<u64>> {
        self.nodes()
            .filter(|node| node.depth == 1 && node.lists("device_type", "memory"))
            .filter(Node::is_enabled)
            .flat_map(Node::regions)
    }

    /// The parts of RAM that the firmware keeps.
    pub fn reserved_memory(self) -> impl Iterator<Item = Range<u64>> {
        let mut reader = Reader(self.reservations);
        let listed = iter::from_fn(move || reader.range(Cells { address: 2, size: 2 }));
        let nodes = self
            .nodes()
            .filter(|node| node.depth == 2 && node.parent_name == b"reserved-memory")
            .filter(Node::is_enabled);
        listed.take_while(|range| *range != (0..0)).chain(nodes.flat_map(Node::regions))
    }
}

#[derive(Clone, Copy)]
pub struct Node<'a> {
    /// With its unit address, as in `memory@40000000`.
    pub name: &'a [u8],
    /// The root's is 0.
    pub depth: usize,
    parent_name: &'a [u8],
    properties: Reader<'a>,
    parent_properties: Reader<'a>,
    strings: &'a [u8],
}

impl<'a> Node<'a> {
    pub fn property(&self, name: &str) -> Option<&'a [u8]> {
        self.find(self.properties, name)
    }

    /// A property that is one number, of one cell or two.
    pub fn number(&self, property: &str) -> Option<u64> {
        let value = self.property(property)?;
        Reader(value).number((value.len() / 4) as u32)
    }

    /// Whether a property is, or is a list that holds, this string.
    pub fn lists(&self, property: &str, text: &str) -> bool {
        self.property(property).is_some_and(|value| {
            let mut items = value.split(|&byte| byte == 0);
            items.any(|item| item == text.as_bytes())
        })
    }

    pub fn is_enabled(&self) -> bool {
        matches!(self.property("status"), None | Some(b"okay\0" | b"ok\0"))
    }

    /// The `reg` property, in the parent's address space.
    pub fn regions(self) -> impl Iterator<Item = Range<u64>> + use<'a> {
        let count = |name| Reader(self.find(self.parent_properties, name)?).word();
        let cells = Cells {
            address: count("#address-cells").unwrap_or(Cells::DEFAULT.address),
            size: count("#size-cells").unwrap_or(Cells::DEFAULT.size),
        };
        let mut reader = Reader(self.property("reg").unwrap_or_default());
        iter::from_fn(move || (cells.address > 0).then(|| reader.range(cells))?).fuse()
    }

    #[inline(never)]
    fn find(&self, mut properties: Reader<'a>, name: &str) -> Option<&'a [u8]> {
        iter::from_fn(|| properties.property()).find_map(|(name_offset, value)| {
            let stored = self.strings.get(name_offset..)?;
            (stored.get(name.len()) == Some(&0) && stored.starts_with(name.as_bytes()))
                .then_some(value)
        })
    }
}
