//! The small pieces of DER, of TLS's presentation language and of C2SP text that logs use.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use der::asn1::AnyRef;
use der::{Decode, Encode, Reader, SliceReader, Tag};

use crate::Hash;

/// The DER values that follow one another in `bytes`, with nothing left over.
pub(crate) fn der_values(bytes: &[u8]) -> Option<Vec<AnyRef<'_>>> {
    let mut reader = SliceReader::new(bytes).ok()?;
    let mut values = Vec::new();
    while !reader.is_finished() {
        values.push(AnyRef::decode(&mut reader).ok()?);
    }
    Some(values)
}

/// The values within the one constructed value that `bytes` is.
pub(crate) fn der_children(bytes: &[u8]) -> Option<Vec<AnyRef<'_>>> {
    der_values(AnyRef::from_der(bytes).ok()?.value())
}

/// DER has one encoding for each value, so `children` keep every byte that they were read from.
pub(crate) fn der_join(tag: Tag, children: &[AnyRef]) -> Option<Vec<u8>> {
    let encoded: Vec<Vec<u8>> =
        children.iter().map(|child| child.to_der().ok()).collect::<Option<_>>()?;
    AnyRef::new(tag, &encoded.concat()).ok()?.to_der().ok()
}

/// Takes `N` bytes off the front.
pub(crate) fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (taken, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*taken)
}

/// Takes a vector with a 16-bit length off the front.
pub(crate) fn take_vector<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u16::from_be_bytes(take(bytes)?);
    bytes.split_off(..usize::from(length))
}

pub(crate) fn to_base64(bytes: &[u8]) -> String {
    BASE64_STANDARD.encode(bytes)
}

pub(crate) fn from_base64(text: &str) -> Option<Vec<u8>> {
    BASE64_STANDARD.decode(text).ok()
}

pub(crate) fn hash_from_base64(text: &str) -> Option<Hash> {
    from_base64(text)?.try_into().ok().map(Hash)
}

/// Digits only, and no leading zero.
pub(crate) fn from_decimal(text: &str) -> Option<u64> {
    text.parse().ok().filter(|number: &u64| number.to_string() == text)
}
