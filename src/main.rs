fn main() -> std::process::ExitCode {
    wptd::cli::main()
}
