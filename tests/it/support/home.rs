//! A temporary installation, and the commands run on it.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub(crate) const ADMIN_PASSWORD: &str = "first-admin-secret";

pub(crate) struct Home {
    folder: tempfile::TempDir,
    demo: bool,
    program: PathBuf,
    /// Given to every command and to the server.
    pub(crate) variables: Vec<(String, String)>,
}

/// How a program ended.
#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) code: i32,
    pub(crate) out: String,
    pub(crate) err: String,
}

impl Home {
    /// Empty, on SQLite.
    pub(crate) fn new() -> Self {
        let variables = vec![("PALISADE_ADMIN_PASSWORD".into(), ADMIN_PASSWORD.into())];
        Self {
            folder: tempfile::tempdir().unwrap(),
            demo: false,
            program: env!("CARGO_BIN_EXE_palisade").into(),
            variables,
        }
    }

    /// With the demo's data.
    pub(crate) fn demo() -> Self {
        Self { demo: true, ..Self::new() }
    }

    pub(crate) fn with_program(self, program: PathBuf) -> Self {
        Self { program, ..self }
    }

    pub(crate) fn on_postgres(self) -> Self {
        self.with("PALISADE_DATABASE", &super::postgres::new_database())
    }

    pub(crate) fn with(mut self, variable: &str, value: &str) -> Self {
        self.variables.push((variable.into(), value.into()));
        self
    }

    pub(crate) fn path(&self) -> &Path {
        self.folder.path()
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path().join(name);
        std::fs::write(&path, content).unwrap();
        path
    }

    /// The program, run inside the folder and with no variables but ours.
    pub(crate) fn command(&self) -> Command {
        let mut command = Command::new(&self.program);
        command.env_clear().envs(self.variables.clone()).current_dir(self.path()).args(self.demo.then_some("--demo"));
        command
    }

    pub(crate) fn run(&self, arguments: &[&str], input: &str) -> Ran {
        Ran::of(self.command().args(arguments), input)
    }

    /// Runs a command that must succeed, given as words without spaces in them, and returns its output.
    #[track_caller]
    pub(crate) fn ok(&self, line: &str) -> String {
        self.run(&line.split_whitespace().collect::<Vec<_>>(), "").success()
    }

    #[track_caller]
    pub(crate) fn apply(&self, toml: &str) -> String {
        self.run(&["apply", "-"], toml).success()
    }
}

impl Ran {
    pub(crate) fn of(command: &mut Command, input: &str) -> Self {
        let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child =
            spawned.unwrap_or_else(|error| panic!("{:?}: {error}; scripts/test installs it", command.get_program()));
        // A program may end without reading.
        drop(child.stdin.take().unwrap().write_all(input.as_bytes()));
        let output = child.wait_with_output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { code: output.status.code().unwrap_or(-1), out: text(&output.stdout), err: text(&output.stderr) }
    }

    #[track_caller]
    pub(crate) fn success(self) -> String {
        assert_eq!(self.code, 0, "{}\n{}", self.out, self.err);
        self.out
    }

    /// Asserts exit code 1 and a message that holds `cause`.
    #[track_caller]
    pub(crate) fn refused(&self, cause: &str) {
        assert!(
            self.code == 1 && (self.err.contains(cause) || self.out.contains(cause)),
            "expected {cause:?}: {self:?}"
        );
    }
}
