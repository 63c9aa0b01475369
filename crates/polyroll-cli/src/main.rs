//! The `polyroll` command.

fn main() -> std::process::ExitCode {
    polyroll_cli::run(std::env::args_os()).into()
}
