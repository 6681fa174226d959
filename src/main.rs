fn main() -> std::process::ExitCode {
    sentinel::run()
}
