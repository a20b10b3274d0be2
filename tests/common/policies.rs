/// Every built-in policy, by its name in a config.
pub const POLICIES: [&str; 10] = [
    "oco",
    "best-safe",
    "max-weight",
    "whittle",
    "virtual-queue",
    "max-deficit",
    "round-robin",
    "static",
    "edf",
    "static-weighted",
];
