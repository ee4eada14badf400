//! The binary encoding of RFC 4251: big-endian numbers, and strings with their length in front.

/// Reads fields from the front of a slice. Each method returns `None` if the field is malformed.
pub(super) struct Reader<'a>(pub(super) &'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    pub(super) fn string(&mut self) -> Option<&'a [u8]> {
        let length = usize::try_from(u32::from_be_bytes(self.bytes()?)).ok()?;
        self.0.split_off(..length)
    }

    /// Reads a string that must be `expected`.
    pub(super) fn exactly(&mut self, expected: &str) -> Option<()> {
        (self.string()? == expected.as_bytes()).then_some(())
    }

    /// Reads a positive `mpint` of at most 32 bytes, in its shortest form.
    pub(super) fn scalar(&mut self) -> Option<[u8; 32]> {
        let digits = match self.string()? {
            [0, digits @ ..] if *digits.first()? >= 0x80 => digits,
            digits @ [1..0x80, ..] => digits,
            _ => return None,
        };
        let mut scalar = [0; 32];
        scalar[32_usize.checked_sub(digits.len())?..].copy_from_slice(digits);
        Some(scalar)
    }

    /// Checks that nothing is left.
    pub(super) fn end(&self) -> Option<()> {
        self.0.is_empty().then_some(())
    }
}

/// Encodes each part as a string.
pub(super) fn strings(parts: &[&[u8]]) -> Vec<u8> {
    let length = |part: &[u8]| u32::try_from(part.len()).unwrap_or(u32::MAX).to_be_bytes();
    parts.iter().flat_map(|part| [&length(part)[..], part].concat()).collect()
}

/// The bytes of the `mpint` for a big-endian number.
pub(super) fn mpint(number: &[u8]) -> Vec<u8> {
    let digits = &number[number.iter().take_while(|byte| **byte == 0).count()..];
    let sign: &[u8] = if digits.first().is_some_and(|byte| *byte >= 0x80) { &[0] } else { &[] };
    [sign, digits].concat()
}
