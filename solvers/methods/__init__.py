"""One package a method; none imports another."""
