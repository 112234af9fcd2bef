"""A package, so that its browser and its devnet stop before the tests of other areas start."""
