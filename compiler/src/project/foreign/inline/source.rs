//! Writes the C file that holds a program's `asm`. It says nothing of MerC's lines: each piece is
//! in a "file" named for its index, which `messages` maps back.

use crate::codegen::linker_name;
use crate::frontend::assembly::{Assembly, Code, Operand, Passing, Role};
use crate::ir::{Definition, Linkage, Scalar, Symbol, arith::Number};
use crate::target::Arch;

/// A piece's file is this and its index.
pub const PIECE_PREFIX: &str = "merc-asm-";

/// The line of its file on which a piece's text starts.
pub const FIRST_LINE: usize = 1000;

/// gcc must be told to keep functions in order, and to give each the frame record that a backtrace
/// needs. It does not quote a symbol, and on AArch64 does not tell its assembler where text is from.
/// An operand may be named `linux`.
const PRELUDE: &str = r#"#ifdef __clang__
#define IN_ORDER
#define KEEP_FRAME
#define MARK(line)
#define SYMBOL(name) __asm__(name)
#else
#define IN_ORDER __attribute__((no_reorder))
#define KEEP_FRAME __asm__ volatile("" : : "r"(__builtin_frame_address(0)));
#define MARK(line) "\n# " line "\n"
#define SYMBOL(name) __asm__("\"" name "\"")
#endif
#undef linux
#undef unix
"#;

pub fn write(pieces: &[&Assembly], arch: Arch) -> String {
    let mut text = String::from(PRELUDE);
    let mut symbols = Vec::new();
    for input in pieces.iter().flat_map(|piece| &piece.code.inputs) {
        if let Passing::Address { symbol, .. } = input.passing
            && !symbols.contains(&symbol)
        {
            let name = literal(linker_name(&symbol).as_bytes());
            text += &format!("extern char symbol{}[] SYMBOL({name});\n", symbols.len());
            symbols.push(symbol);
        }
    }
    for (index, piece) in pieces.iter().enumerate() {
        let writer = Writer { index, code: &piece.code, symbols: &symbols, arch };
        text += &format!("#line 1 \"{PIECE_PREFIX}{index}\"\n");
        text += &match &piece.role {
            Role::Item => writer.free_standing(".pushsection .text; ", ".popsection"),
            Role::Naked(definition, _) => writer.naked(definition),
            Role::Statement(symbol) => writer.function(*symbol),
        };
    }
    text
}

/// A C string literal.
fn literal(bytes: &[u8]) -> String {
    let spell = |&byte: &u8| match byte {
        b'"' | b'\\' | b'?' => format!("\\{}", byte as char),
        b' '..=b'~' => (byte as char).to_string(),
        _ => format!("\\{byte:03o}"),
    };
    format!("\"{}\"", bytes.iter().map(spell).collect::<String>())
}

fn c_type(Number { ty, signed }: Number) -> String {
    let name = match ty {
        Scalar::I8 => "char",
        Scalar::I16 => "short",
        Scalar::I32 => "int",
        Scalar::I64 => "long",
        Scalar::I128 | Scalar::Vector => "__int128",
        Scalar::F32 => return "float".into(),
        Scalar::F64 => return "double".into(),
    };
    format!("{} {name}", if signed { "signed" } else { "unsigned" })
}

struct Writer<'a> {
    index: usize,
    code: &'a Code,
    symbols: &'a [Symbol],
    arch: Arch,
}

/// The parts of a function around its `asm`.
#[derive(Default)]
struct Frame {
    parameters: Vec<String>,
    before: String,
    after: String,
}

impl Writer<'_> {
    /// Weak, since each object built with `-c` has its own copy.
    fn function(&self, symbol: Symbol) -> String {
        let mut frame = Frame::default();
        let statement = self.statement("", "", &mut frame);
        let Frame { parameters, before, after } = frame;
        let parameters = if parameters.is_empty() { "void".into() } else { parameters.join(", ") };
        let (result, end) = match self.code.outputs.first().map(|first| first.passing) {
            Some(Passing::Result(number)) => (c_type(number), "return operand0;"),
            _ => ("void".into(), ""),
        };
        format!(
            "IN_ORDER __attribute__((weak)) {result} {symbol}({parameters}) {{\n\
             KEEP_FRAME {before}\n{statement} {after} {end} }}\n"
        )
    }

    /// Text that goes to a section of its choice. It stands in a function that nothing calls,
    /// because only there can it have operands, and do its errors have a place.
    fn free_standing(&self, opening: &str, closing: &str) -> String {
        let closing = match self.arch {
            // The text may have left the assembler in another mode.
            Arch::X86_64 => format!("\n.att_syntax; .code64; {closing}"),
            Arch::Aarch64 => format!("\n{closing}"),
        };
        let statement = self.statement(opening, &closing, &mut Frame::default());
        format!(
            "IN_ORDER __attribute__((used)) static void holder{}(void) {{\n{statement} }}\n",
            self.index
        )
    }

    fn naked(&self, definition: &Definition) -> String {
        let quote = |name: &str| format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\""));
        let name = quote(&linker_name(&definition.symbol));
        let section =
            definition.section.map_or(format!(".text.naked{}", self.index), |it| quote(&it));
        let flags = if definition.keep || definition.section.is_some() { "axR" } else { "ax" };
        let binding = match definition.linkage {
            Linkage::Local | Linkage::Export => ".globl",
            Linkage::Merged | Linkage::Weak => ".weak",
        };
        let (least_align, trap) = match self.arch {
            Arch::X86_64 => (1, "ud2"),
            Arch::Aarch64 => (4, "brk #1"),
        };
        let align = definition.align.max(least_align);
        self.free_standing(
            &format!(
                ".pushsection {section}, \"{flags}\", %progbits; .balign {align}; \
                 {binding} {name}; .type {name}, %function; {name}: "
            ),
            &format!("{trap}; .size {name}, . - {name}; .popsection"),
        )
    }

    /// Each line of the text is a line of C, so that both compilers count them alike.
    fn statement(&self, opening: &str, closing: &str, frame: &mut Frame) -> String {
        let Code { text, is_extended, outputs, inputs, clobbers } = self.code;
        let lines: Vec<_> = text.split_inclusive(|&byte| byte == b'\n').map(literal).collect();
        let place = format!("{FIRST_LINE} \"{PIECE_PREFIX}{}\"", self.index);
        let mut statement = format!(
            "#line {place}\n__asm__ volatile({} MARK({}) {}\n{}",
            self.plain_text(opening),
            literal(place.as_bytes()),
            lines.join("\n"),
            self.plain_text(closing),
        );
        if *is_extended {
            let operands = outputs.iter().chain(inputs).enumerate();
            let operands: Vec<_> =
                operands.map(|(number, it)| self.operand(number, it, frame)).collect();
            let (outputs, inputs) = operands.split_at(outputs.len());
            let clobbers: Vec<_> = clobbers.iter().map(|name| literal(name.as_bytes())).collect();
            for list in [outputs, inputs, &clobbers] {
                statement += &format!(" : {}", list.join(", "));
            }
        }
        statement + ");"
    }

    /// A literal that puts `text` in the assembly as it is.
    fn plain_text(&self, text: &str) -> String {
        let special = match self.arch {
            _ if !self.code.is_extended => "",
            Arch::X86_64 => "%{|}",
            Arch::Aarch64 => "%",
        };
        let escaped =
            text.chars().flat_map(|it| special.contains(it).then_some('%').into_iter().chain([it]));
        literal(escaped.collect::<String>().as_bytes())
    }

    /// Adds to `frame` what the operand needs there.
    fn operand(&self, number: usize, operand: &Operand, frame: &mut Frame) -> String {
        let is_output = number < self.code.outputs.len();
        let (is_read, given) = (!is_output || operand.is_updated(), format!("given{number}"));
        let mut in_variable = |ty: Number, source: &str| {
            let (ty, name) = (c_type(ty), format!("operand{number}"));
            frame.before += &match operand.register {
                Some(register) => {
                    format!("register {ty} {name} __asm__({})", literal(register.as_bytes()))
                }
                None => format!("{ty} {name}"),
            };
            frame.before += &if is_read { format!(" = {source}; ") } else { "; ".into() };
            name
        };
        let expression = match operand.passing {
            Passing::Value(ty) | Passing::Result(ty) => {
                frame.parameters.extend(is_read.then(|| format!("{} {given}", c_type(ty))));
                in_variable(ty, &given)
            }
            Passing::Memory { ty, size, is_volatile } => {
                frame.parameters.push(format!("void *{given}"));
                let field = ty.map_or(format!("struct {{ char all[{}]; }}", size.max(1)), c_type);
                let qualifier = if is_volatile { "volatile" } else { "" };
                // The object may be packed, and may overlap another operand of any type.
                let holder = format!("struct __attribute__((packed, may_alias)) {{ {field} it; }}");
                let object = format!("(({qualifier} {holder} *){given})->it");
                match ty.filter(|_| operand.register.is_some()) {
                    Some(ty) => {
                        let variable = in_variable(ty, &object);
                        frame.after.extend(is_output.then(|| format!("{object} = {variable}; ")));
                        variable
                    }
                    None => object,
                }
            }
            Passing::Constant(ty, bits) => {
                let (high, low) = ((bits >> 64) as u64, bits as u64);
                format!("({})((unsigned __int128){high:#x} << 64 | {low:#x})", c_type(ty))
            }
            Passing::Address { symbol, addend } => {
                let index = self.symbols.iter().position(|&known| known == symbol);
                format!("symbol{} + {addend}", index.expect("each has been declared"))
            }
        };
        let name = operand.name.map_or(String::new(), |name| format!("[{name}] "));
        format!("{name}{}({expression})", literal(operand.constraint.as_bytes()))
    }
}
