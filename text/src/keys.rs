//! Files of public keys.

use treepir_merkle::{KeyError, VerifierKey};

use crate::lines::trim_line;
use crate::records::fields;
use crate::{Error, decode, pem_text};

/// The keys of a file that has PEM blocks, lines with verifier keys, or both.
///
/// Other columns are passed over. So are titles above the first key, each with a warning.
pub fn keys(bytes: &[u8]) -> Result<Vec<VerifierKey>, Error> {
    let (text, mut keys) = (decode(bytes), Vec::new());
    let (has_pem, mut in_pem) = (text.contains("-----BEGIN"), false);
    if has_pem {
        keys = VerifierKey::all_from_pem(&pem_text(bytes))
            .map_err(|error| Error::File(error.to_string()))?;
    }

    for (line, text) in (1..).zip(text.lines()) {
        in_pem |= text.contains("-----BEGIN");
        if in_pem {
            in_pem = !text.contains("-----END");
            continue;
        }

        let fields = fields(trim_line(text));
        let candidates =
            fields.iter().filter(|field| field.matches('+').count() >= 2 || field.len() > 56);
        let found: Result<Vec<VerifierKey>, KeyError> =
            candidates.map(|field| field.parse()).collect();

        match found.map_err(|error| Error::Line { line, problem: error.to_string() })? {
            _ if fields.is_empty() => {}
            found if !found.is_empty() => keys.extend(found),
            // PEM allows any text between its blocks.
            _ if has_pem => {}
            _ if keys.is_empty() => tracing::warn!("line {line} is taken for a title or header"),
            _ => {
                return Err(Error::Line { line, problem: "no key (NAME+ID+KEY) on it".to_owned() });
            }
        }
    }

    if keys.is_empty() {
        return Err(Error::File(
            "there is no verifier key (NAME+ID+KEY) or PEM public key in it".to_owned(),
        ));
    }
    Ok(keys)
}
