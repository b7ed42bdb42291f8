//! Dictionaries in GNU Radio's serialised polymorphic types (PMT): a tag byte, then the value, big-endian.

const TRUE: u8 = 0x00;
const FALSE: u8 = 0x01;
const SYMBOL: u8 = 0x02;
const INT32: u8 = 0x03;
const DOUBLE: u8 = 0x04;
const COMPLEX: u8 = 0x05;
const NULL: u8 = 0x06;
const PAIR: u8 = 0x07;
const VECTOR: u8 = 0x08;
const DICT: u8 = 0x09;
const UNIFORM_VECTOR: u8 = 0x0a;
const UINT64: u8 = 0x0b;
const TUPLE: u8 = 0x0c;
const INT64: u8 = 0x0d;
/// The size of a uniform vector's items, by their type code.
const ITEM_BYTES: [usize; 12] = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Pmt {
    Bool(bool),
    Number(f64),
    /// Whole seconds and their fraction.
    Time(f64, f64),
    Other,
}

/// The bytes that are still to be parsed.
pub(super) struct Parser<'a>(pub &'a [u8]);

impl<'a> Parser<'a> {
    /// The key of a dictionary's next entry. `None` at its end, or at anything else.
    pub fn key(&mut self) -> Option<&'a [u8]> {
        // Older releases write a dictionary as a plain list of pairs.
        let [DICT | PAIR, PAIR, SYMBOL, high, low, rest @ ..] = self.0 else { return None };
        let (key, rest) = rest.split_at_checked(u16::from_be_bytes([*high, *low]).into())?;
        self.0 = rest;
        Some(key)
    }

    /// Passes the mark that ends a dictionary, if that comes next.
    pub fn end(&mut self) -> Option<()> {
        self.0 = self.0.strip_prefix(&[NULL])?;
        Some(())
    }

    pub fn value(&mut self) -> Option<Pmt> {
        if let [TUPLE, 0, 0, 0, 2, rest @ ..] = self.0 {
            let mut inner = Parser(rest);
            if let (Some(seconds), Some(fraction)) = (inner.number(), inner.number()) {
                self.0 = inner.0;
                return Some(Pmt::Time(seconds, fraction));
            }
        }
        if let [tag @ (TRUE | FALSE), rest @ ..] = self.0 {
            self.0 = rest;
            return Some(Pmt::Bool(*tag == TRUE));
        }
        self.number().map(Pmt::Number).or_else(|| self.skip().map(|()| Pmt::Other))
    }

    fn number(&mut self) -> Option<f64> {
        let (&tag, rest) = self.0.split_first()?;
        let mut inner = Parser(rest);
        let number = match tag {
            INT32 => i32::from_be_bytes(inner.take()?).into(),
            INT64 => i64::from_be_bytes(inner.take()?) as f64,
            UINT64 => u64::from_be_bytes(inner.take()?) as f64,
            DOUBLE => f64::from_be_bytes(inner.take()?),
            _ => return None,
        };
        self.0 = inner.0;
        Some(number)
    }

    /// Passes over one value. It counts the values still owed, so nesting needs no stack.
    fn skip(&mut self) -> Option<()> {
        let mut owed = 1u64;
        while owed > 0 {
            let (inner, bytes) = match self.take()? {
                [TRUE | FALSE | NULL] => (0, 0),
                [SYMBOL] => (0, u16::from_be_bytes(self.take()?).into()),
                [INT32] => (0, 4),
                [DOUBLE | UINT64 | INT64] => (0, 8),
                [COMPLEX] => (0, 16),
                [PAIR | DICT] => (2, 0),
                [VECTOR | TUPLE] => (u32::from_be_bytes(self.take()?), 0),
                [UNIFORM_VECTOR] => {
                    let ([code], count, [padding]) = (self.take()?, self.take()?, self.take()?);
                    let item_bytes = ITEM_BYTES.get(usize::from(code & 0x7f))?;
                    (
                        0,
                        item_bytes
                            .checked_mul(u32::from_be_bytes(count) as usize)?
                            .checked_add(padding.into())?,
                    )
                }
                _ => return None,
            };
            self.0 = self.0.get(bytes..)?;
            owed = owed - 1 + u64::from(inner);
        }
        Some(())
    }

    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (bytes, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*bytes)
    }
}
