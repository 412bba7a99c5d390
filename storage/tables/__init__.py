"""Tables: columns with names and types, which become a matrix of numbers."""
