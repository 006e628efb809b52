use std::path::PathBuf;

use clap::{Args, Command};
use clap_complete::Shell;

use crate::failure::Failure;
use crate::output;

/// Print a script that completes treepir's arguments in a shell
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  source <(treepir completions bash)")]
pub struct Completions {
    /// The shell
    shell: Shell,
}

/// Print the manual page, or write one for each command
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  treepir man | man -l -")]
pub struct Man {
    /// Write treepir.1, treepir-build.1 and so on here
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,
}

impl Completions {
    pub fn run(self, mut command: Command) -> Result<(), Failure> {
        // The generator panics if it cannot write, so it writes to memory.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, "treepir", &mut script);
        output::write(|out| out.write_all(&script))
    }
}

impl Man {
    pub fn run(self, command: Command) -> Result<(), Failure> {
        let Some(folder) = self.out else {
            return output::write(|out| clap_mangen::Man::new(command).render(out));
        };

        let written = std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(command, &folder));
        written.map_err(Failure::in_file(&folder))
    }
}
