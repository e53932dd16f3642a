"""A small language, compiler and solver for deciding who gets what."""
