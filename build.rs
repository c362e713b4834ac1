//! The migrations are compiled in, and cargo does not notice a new one by itself.

fn main() {
    println!("cargo::rerun-if-changed=schema");
}
