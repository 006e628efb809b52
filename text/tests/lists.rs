//! Lists as people save them give the same records, or an error with the line.

use treepir_merkle::Hash;
use treepir_text::{Error, Records};

const HEX: &str = "6e340b9cffb37a989ca544e6bb780a2c78901d3fb33738768511a30617afa01d";
const BASE64: &str = "bjQLnP+zepicpUTmu3gKLHiQHT+zNzh2hRGjBhevoB0=";

fn read(bytes: &[u8]) -> Result<Vec<(Option<u64>, Hash)>, Error> {
    Records::new(bytes)
        .map(|record| record.map(|record| (record.index.map(|index| index.0), record.hash)))
        .collect()
}

fn encodings(text: &str) -> Vec<Vec<u8>> {
    let wide =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let texts = ["\n", "\r\n", "\r"].map(|end| text.replace('\n', end));
    let marked = texts.iter().flat_map(|text| [text.clone(), format!("\u{feff}{text}")]);
    marked
        .flat_map(|text| {
            [wide(&text, u16::to_le_bytes), wide(&text, u16::to_be_bytes), text.into_bytes()]
        })
        .collect()
}

#[test]
fn every_spelling_of_a_list_gives_the_same_records() {
    let hash: Hash = HEX.parse().unwrap();
    let spellings = [
        HEX.into(),
        format!("0x{}", HEX.to_uppercase()),
        format!("\"{BASE64}\""),
        BASE64[..43].into(),
    ];

    for title in [
        "",
        "index,leaf_hash\n",
        "sep=;\nAudit of 2026-12-20\n\n\"Index\";\"Hash\"\n",
        "# a comment\n",
    ] {
        for (spelling, separator) in
            spellings.iter().zip([",", ";", "\t", " "]).chain(spellings.iter().zip([" , "; 4]))
        {
            let text = format!("{title} 7{separator}{spelling} # mine\n\n{separator}\n{spelling}");
            for bytes in encodings(&text) {
                assert_eq!(read(&bytes).unwrap(), [(Some(7), hash), (None, hash)], "{text}");
            }
        }
    }
}

#[test]
fn the_output_of_sha256sum_is_a_list() {
    let text = format!(
        "{HEX}  a file, #1\n{HEX} *12\n\\{HEX}  new\\nline\nSHA256 (a) = {HEX}\n{HEX}  {HEX}\n"
    );
    assert_eq!(read(text.as_bytes()).unwrap(), [(None, HEX.parse().unwrap()); 5]);
}

#[test]
fn a_damaged_line_is_an_error_with_its_number_even_where_a_title_could_be() {
    for (line, words) in [
        (format!("1.2E+07,{HEX}"), "spreadsheet"),
        (format!("-1,{HEX}"), "not an index"),
        (format!("\"1,200\",{HEX}"), "thousands"),
        (format!("{HEX},{HEX}"), "more than one"),
        (HEX[1..].to_owned(), "64 hex digits"),
        (HEX.replace('e', "g"), "64 hex digits"),
        (BASE64[2..].to_owned(), "64 hex digits"),
        ("deadbeef".to_owned(), "64 hex digits"),
        ("6.34E+63".to_owned(), "64 hex digits"),
        ("0,not a hash".to_owned(), "64 hex digits"),
        (format!("12.000,{HEX}"), "not an index"),
        ("#NAME?".to_owned(), "64 hex digits"),
        (format!("#N/A,{HEX}"), "not an index"),
        (format!("####,{HEX}"), "not an index"),
        (format!("{HEX},1.2E+07,a note"), "spreadsheet"),
        ("q1w2e3r4t5y6u7-i8o9p0a1s2d3f4_g5h6j7k8l9z0".to_owned(), "64 hex digits"),
        ("5,oops".to_owned(), "64 hex digits"),
        ("x".repeat(70_000), "limit"),
    ] {
        for (before, number) in [(String::new(), 1), (format!("{HEX}\r\n\r\n"), 3)] {
            let error =
                read(format!("{before}{line}\n{HEX}\n").as_bytes()).unwrap_err().to_string();
            assert!(
                error.starts_with(&format!("line {number}: ")) && error.contains(words),
                "{error}"
            );
        }
    }
    assert!(read(format!("{HEX}\nTotal\n").as_bytes()).is_err());
}
