//! Every change to a store on disk is a step, so that tests can stop a build at each in turn.

use std::io;
use std::path::Path;

use crate::Error;

pub(super) fn step<T>(
    action: &'static str,
    path: &Path,
    change: impl FnOnce() -> io::Result<T>,
) -> Result<T, Error> {
    #[cfg(test)]
    tests::interfere(path).map_err(Error::io(action, path))?;

    change().map_err(Error::io(action, path))
}

#[cfg(test)]
mod tests {
    use std::path::PathBuf;
    use std::sync::Mutex;

    use treepir_merkle::{Hash, TreeKind, reference};

    use super::*;
    use crate::{BuildOptions, Source, Store};

    #[derive(Clone, Copy, Debug)]
    enum Mishap {
        /// Unwinds past all cleaning up, as a kill would skip it.
        Crash,
        FullDisk,
    }

    /// In which folder, after how many more steps, and what.
    static PLANNED: Mutex<Option<(PathBuf, usize, Mishap)>> = Mutex::new(None);

    pub fn interfere(path: &Path) -> io::Result<()> {
        let due = PLANNED.lock().unwrap().take_if(|(folder, steps, _)| {
            *steps -= usize::from(path.starts_with(folder));
            *steps == 0
        });
        match due {
            None => Ok(()),
            Some((_, _, Mishap::FullDisk)) => Err(io::ErrorKind::StorageFull.into()),
            Some((_, _, Mishap::Crash)) => std::panic::resume_unwind(Box::new(())),
        }
    }

    fn leaves(range: std::ops::Range<u8>) -> Vec<Hash> {
        range.map(|entry| TreeKind::Rfc6962.leaf_hash(&[entry])).collect()
    }

    #[test]
    fn a_mishap_at_any_step_leaves_the_earlier_store_or_the_new_one() {
        let cases = [(None, 0..9, false), (Some(0..5), 0..9, false), (Some(0..5), 3..6, true)];
        for ((earlier, new, replace), mishap) in
            cases.iter().flat_map(|case| [(case, Mishap::Crash), (case, Mishap::FullDisk)])
        {
            let root = |range: &std::ops::Range<u8>| {
                reference::root(TreeKind::Rfc6962, &leaves(range.clone()))
            };
            let options = BuildOptions { replace: *replace, ..BuildOptions::default() };

            for steps in 1.. {
                let folder = tempfile::tempdir().unwrap();
                let path = folder.path().join("store");
                let build = |range: &std::ops::Range<u8>| {
                    Store::build(&path, &Source::from_leaves(leaves(range.clone())), &options)
                };
                earlier.iter().for_each(|range| drop(build(range).unwrap()));

                *PLANNED.lock().unwrap() = Some((folder.path().to_owned(), steps, mishap));
                let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| build(new)));
                if PLANNED.lock().unwrap().take().is_some() {
                    assert!(
                        steps > 7 && result.unwrap().is_ok(),
                        "a build has more steps than {steps}"
                    );
                    break;
                }
                assert!(!result.is_ok_and(|result| result.is_ok()));

                let left = path.exists().then(|| Store::open(&path).unwrap());
                left.iter().for_each(|store| store.check().unwrap());
                let left = left.map(|store| store.head().root.clone());
                assert!(
                    left == earlier.as_ref().map(root) || left == Some(root(new)),
                    "{mishap:?} at {steps}"
                );

                let recovered = build(new).unwrap();
                recovered.check().unwrap();
                assert_eq!(recovered.head().root, root(new));
                assert_eq!(folder.path().read_dir().unwrap().count(), 1);
                assert_eq!(path.read_dir().unwrap().count(), 2);
            }
        }
    }
}
