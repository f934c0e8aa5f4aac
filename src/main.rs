fn main() -> std::process::ExitCode {
    rectivol::cli::main()
}
