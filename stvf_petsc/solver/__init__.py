"""One implicit step through SNES and KSP."""
