"""The phase files of HASH and SKHASH: first motions and S/P ratios of many events."""
