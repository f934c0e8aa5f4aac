/// librdkafka allocates each message on one thread and frees it on another, which glibc's `malloc` does under a
/// lock. mimalloc takes its place for the C code too.
#[cfg(target_os = "linux")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    rectivol::cli::main()
}
