"""Tables of numbers in CSV and other text files."""
