//! The `lockbench` command, with this crate's additions.

fn main() -> std::process::ExitCode {
    lockbench::cli::run(&lockbench_extension::catalogue())
}
