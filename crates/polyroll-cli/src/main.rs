//! The `polyroll` command.

fn main() -> std::process::ExitCode {
    // With a handler, a limit on file size is an error like a full disk. Without, it still is fatal.
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Default::default());
    polyroll_cli::run(std::env::args_os()).into()
}
