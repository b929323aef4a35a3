"""One level of a bank, with its taps built for the current call."""
