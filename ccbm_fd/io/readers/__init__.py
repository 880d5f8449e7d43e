"""The parts of `load_case`: one reader for each thing that a case file can name."""
